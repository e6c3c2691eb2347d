/* The root of the condition's margin along the dense output, by the Illinois method, as in the root finder of SUNDIALS
   (Hiebert and Shampine, 1980). As there, each comparison is watched by itself, so that a condition which holds only
   between two of them is not passed over. A sum of solutions whose weights add up to 1 keeps all linear invariants. */
#include "rd/solver/time/stop.h"
#include "base/lagrange.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/combine.h"
#include "rd/system/records.h"

static const PetscReal RESOLUTION = 1e-10;       /* of the step: how closely the root is bracketed */
enum { SECANT_TRIALS = 20 };                     /* a margin that needs more has a jump, and is bisected */
enum { MOST_CHANGES = 16, MOST_PARABOLAS = 16 }; /* of comparisons, and toward a peak, within one step */

/* A solution is at rest once it has moved by less than the first fraction of its size for the second multiple of the
   time in which it did move. One that never moved is given the third time, in any units. */
static const PetscReal MOTION = 1e-9, PATIENCE = 1e4, EVER = 1e30;

static PetscErrorCode Interpolate(const RDDenseOutput *step, PetscReal t, Vec out)
{
  const RDNodes nodes                     = RDNodesOf(step->history, step->t, step->warped, step->origin);
  PetscReal     node[RD_MAX_TERMS_OF_SUM] = {nodes.now};
  Vec           x[RD_MAX_TERMS_OF_SUM]    = {step->u};
  RDSum         sum                       = {.total = 1};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(node + 1, nodes.earlier, step->degree));
  PetscCall(PetscArraycpy(x + 1, step->history->u, step->degree));
  Lagrange(step->degree + 1, node, RDNodesOf(step->history, t, step->warped, step->origin).now, sum.c);
  PetscCall(RDCombine(step->system, step->degree + 1, x, 1, &sum, &out));
  PetscCall(FFTTwinSync(out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Try(const RDDenseOutput *step, PetscReal t, Vec work, RDStopTrial *trial)
{
  PetscFunctionBegin;
  trial->t = t;
  PetscCall(Interpolate(step, t, work));
  PetscCall(RDRecordsTestStop(step->system, t, work, &trial->test));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Differ(const RDStopTrial *a, const RDStopTrial *b)
{
  return (PetscBool)(a->test.holds != b->test.holds || fabs(a->test.branch - b->test.branch) > 0);
}

/* Brings `upper` to just after the first change since `lower`, where the condition does not hold. */
static PetscErrorCode Narrow(const RDDenseOutput *step, Vec work, RDStopTrial lower, RDStopTrial *upper)
{
  const PetscReal least = fmax(RESOLUTION * (step->t - step->start), 4 * PETSC_MACHINE_EPSILON * fabs(step->t));
  RDStopTrial    *moved = NULL, trial;

  PetscFunctionBegin;
  for (int i = 0; upper->t - lower.t > 2 * least; i++) {
    const PetscReal secant   = lower.test.margin / (lower.test.margin - upper->test.margin);
    const PetscReal fraction = upper->test.holds && i < SECANT_TRIALS && secant >= 0 && secant <= 1 ? secant : 0.5;
    const PetscReal t        = lower.t + fraction * (upper->t - lower.t);

    PetscCall(Try(step, PetscClipInterval(t, lower.t + least, upper->t - least), work, &trial));

    RDStopTrial *const end = Differ(&lower, &trial) ? upper : &lower;

    if (end == moved) (end == upper ? &lower : upper)->test.margin /= 2;
    *(moved = end) = trial;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Goes from change to change, and brings `upper` back to the first after which the condition holds. */
static PetscErrorCode FollowChanges(const RDDenseOutput *step, Vec work, RDStopTrial lower, RDStopTrial *upper)
{
  PetscFunctionBegin;
  for (int i = 0; i < MOST_CHANGES && Differ(&lower, upper); i++) {
    RDStopTrial change = *upper;

    PetscCall(Narrow(step, work, lower, &change));
    if (change.test.holds) *upper = change;
    lower = change;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time at which the parabola through three margins has a peak within the step, if that comes at least half way up
   to 0; else NaN. */
static PetscReal Peak(const RDDenseOutput *step, const RDStopTrial p[3])
{
  const PetscReal slope = (p[0].test.margin - p[1].test.margin) / (p[0].t - p[1].t);
  const PetscReal bend  = (slope - (p[1].test.margin - p[2].test.margin) / (p[1].t - p[2].t)) / (p[0].t - p[2].t);
  const PetscReal at    = (p[0].t + p[1].t - slope / bend) / 2;
  const PetscReal top   = p[1].test.margin + (at - p[1].t) * (slope + bend * (at - p[0].t));

  return bend < 0 && at > step->start && at < step->t && top > fmax(p[0].test.margin, p[1].test.margin) / 2 ? at : NAN;
}

/* The condition may hold only about a peak of its margin. This climbs that by successive parabolas, from the ends of
   the last steps, and puts a point where it holds in the place of `upper`. */
static PetscErrorCode Climb(const RDStopWatch *watch, const RDDenseOutput *step, Vec work, RDStopTrial *upper)
{
  RDStopTrial point[] = {*upper, watch->end[0], watch->end[1]}, trial;

  PetscFunctionBegin;
  for (int i = 0; i < MOST_PARABOLAS && watch->known == 2 && !upper->test.holds && !isnan(Peak(step, point)); i++) {
    PetscCall(Try(step, Peak(step, point), work, &trial));
    if (trial.test.holds) *upper = trial;
    point[2] = point[point[0].test.margin < point[1].test.margin ? 0 : 1];
    point[1] = point[point[0].test.margin < point[1].test.margin ? 1 : 0];
    point[0] = trial;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStopLocate(RDStopWatch *watch, RDDenseOutput *step, Vec work, PetscBool *stopped)
{
  RDStopTrial end = {.t = step->t}, upper;

  PetscFunctionBegin;
  if (!watch->known || watch->end[0].t != step->start) {
    watch->known = 1;
    PetscCall(Try(step, step->start, work, &watch->end[0]));
  }
  PetscCall(RDRecordsTestStop(step->system, step->t, step->u, &end.test));
  upper = end;
  PetscCall(Climb(watch, step, work, &upper));
  PetscCall(FollowChanges(step, work, watch->end[0], &upper));
  watch->end[1] = watch->end[0];
  watch->end[0] = end;
  watch->known  = 2;
  *stopped      = upper.test.holds;
  if (upper.t == step->t) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Interpolate(step, upper.t, work));
  PetscCall(VecCopy(work, step->u));
  step->t = upper.t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDStopIsOutOfReach(RDStopWatch *watch, PetscInt unknowns, const RDStatistics field[], PetscReal elapsed)
{
  const PetscReal margin = watch->end[0].test.margin;
  PetscBool       moves  = (PetscBool)(fabs(margin - watch->moved_margin) > MOTION * fabs(margin));

  for (PetscInt f = 0; f < unknowns; f++)
    if (fabs(field[f].mean - watch->moved[f].mean) + fabs(field[f].rms - watch->moved[f].rms) > MOTION * field[f].rms)
      moves = PETSC_TRUE;
  if (!moves) return (PetscBool)(elapsed > (watch->moved_at > 0 ? PATIENCE * watch->moved_at : EVER));
  watch->moved_at     = watch->looked ? elapsed : 0; /* the first look only takes the values down */
  watch->looked       = PETSC_TRUE;
  watch->moved_margin = margin;
  memcpy(watch->moved, field, unknowns * sizeof(*field));
  return PETSC_FALSE;
}
