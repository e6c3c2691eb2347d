/* The root of the condition's margin along the dense output, by the Illinois method, as in the root finder of SUNDIALS
   (Hiebert and Shampine, 1980). A sum of solutions whose weights add up to 1 keeps all linear invariants. */
#include "rd/solver/time/stop.h"
#include "base/lagrange.h"
#include "pdhg/fft/twin.h"
#include "rd/solver/combine.h"
#include "rd/system/records.h"

static const PetscReal RESOLUTION = 1e-10; /* of the step: how closely the root is bracketed */
enum { SECANT_TRIALS = 20 };               /* a margin that needs more has a jump, and is bisected */

/* A solution is at rest once it has moved by less than the first fraction of its size for the second multiple of the
   time in which it did move. One that never moved is given the third time, in any units. */
static const PetscReal MOTION = 1e-9, PATIENCE = 1e4, EVER = 1e30;

typedef struct {
  PetscReal t, margin;
  PetscBool holds;
} Trial;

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

static PetscErrorCode Try(const RDDenseOutput *step, PetscReal t, Vec work, Trial *trial)
{
  PetscFunctionBegin;
  trial->t = t;
  PetscCall(Interpolate(step, t, work));
  PetscCall(RDRecordsTestStop(step->system, t, work, &trial->holds, &trial->margin));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Narrows a bracket whose condition holds only at its upper end. */
static PetscErrorCode Narrow(const RDDenseOutput *step, Vec work, Trial lower, Trial *upper)
{
  const PetscReal least = fmax(RESOLUTION * (step->t - step->start), 4 * PETSC_MACHINE_EPSILON * fabs(step->t));
  Trial          *moved = NULL, trial;

  PetscFunctionBegin;
  for (int i = 0; upper->t - lower.t > 2 * least; i++) {
    const PetscReal secant   = lower.margin / (lower.margin - upper->margin);
    const PetscReal fraction = i < SECANT_TRIALS && secant >= 0 && secant <= 1 ? secant : 0.5;
    const PetscReal t        = lower.t + fraction * (upper->t - lower.t);

    PetscCall(Try(step, PetscClipInterval(t, lower.t + least, upper->t - least), work, &trial));

    Trial *const end = trial.holds ? upper : &lower;

    if (end == moved) (trial.holds ? &lower : upper)->margin /= 2;
    *(moved = end) = trial;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The condition may hold only about a peak of its margin, between the ends of a step. This gives the time at which the
   parabola through the last three margins has one, if that comes at least half way up to 0; else NaN. */
static PetscReal Peak(const RDStopWatch *watch, const Trial *end)
{
  if (watch->known < 2) return NAN;

  const PetscReal *t = watch->time, *m = watch->margin;
  const PetscReal  slope = (end->margin - m[0]) / (end->t - t[0]);
  const PetscReal  bend  = (slope - (m[0] - m[1]) / (t[0] - t[1])) / (end->t - t[1]);
  const PetscReal  at    = (t[0] + end->t - slope / bend) / 2;
  const PetscReal  top   = m[0] + (at - t[0]) * (slope + bend * (at - end->t));

  return bend < 0 && at > t[0] && at < end->t && top > fmax(m[0], end->margin) / 2 ? at : NAN;
}

PetscErrorCode RDStopLocate(RDStopWatch *watch, RDDenseOutput *step, Vec work, PetscBool *stopped)
{
  Trial lower, upper = {.t = step->t};

  PetscFunctionBegin;
  if (watch->time[0] != step->start) watch->known = 0;
  PetscCall(RDRecordsTestStop(step->system, step->t, step->u, &upper.holds, &upper.margin));

  const PetscReal peak = upper.holds ? NAN : Peak(watch, &upper);

  watch->time[1]   = watch->time[0];
  watch->margin[1] = watch->margin[0];
  watch->time[0]   = upper.t;
  watch->margin[0] = upper.margin;
  watch->known     = PetscMin(watch->known + 1, 2);
  if (!isnan(peak)) PetscCall(Try(step, peak, work, &upper));
  *stopped = upper.holds;
  if (!*stopped) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(step, step->start, work, &lower));
  PetscCall(Narrow(step, work, lower, &upper));
  if (upper.t == step->t) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Interpolate(step, upper.t, work));
  PetscCall(VecCopy(work, step->u));
  step->t = upper.t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDStopIsOutOfReach(RDStopWatch *watch, PetscInt unknowns, const RDStatistics field[], PetscReal elapsed)
{
  PetscBool moves = (PetscBool)(fabs(watch->margin[0] - watch->moved_margin) > MOTION * fabs(watch->margin[0]));

  for (PetscInt f = 0; f < unknowns; f++)
    if (fabs(field[f].mean - watch->moved[f].mean) + fabs(field[f].rms - watch->moved[f].rms) > MOTION * field[f].rms)
      moves = PETSC_TRUE;
  if (!moves) return (PetscBool)(elapsed > (watch->moved_at > 0 ? PATIENCE * watch->moved_at : EVER));
  watch->moved_at     = watch->known > 1 ? elapsed : 0; /* the first look only takes the values down */
  watch->moved_margin = watch->margin[0];
  memcpy(watch->moved, field, unknowns * sizeof(*field));
  return PETSC_FALSE;
}
