/* On an unstable state a trace grows as exp(r t), and its relative error lasts until it is all that counts; yet it is
   too small for the norm to see. So it is with the leading edge of a pulled front, and with a small population beside a
   large one. A formula of order q makes a relative error of about (r dt)^q in each e-folding, so while a trace grows
   the steps stay below accuracy^(1/q) / r, at the greatest order. */
#include "pdhg/fft/twin.h"
#include "rd/solver/linearisation.h"
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/analysis/roundoff.h"

/* Below this fraction of its field's greatest value, a trace's relative error may be 100 times the accuracy. A field of
   both signs also passes through such values, so there the fraction is squared. */
static const PetscReal TRACE = 1e-2;
/* On a plateau a point differs from its neighbours by less than the first fraction of the field's range. Its change in
   a step is round-off below the second fraction of its value. */
static const PetscReal FLAT = 1e-5, STILL = 1e-14;
/* A departure grows by its own instability if it does so at that rate, within this factor; a pulled front's has 2. */
static const PetscReal ALIKE = 3;
/* A look costs a product with J for each field. It is taken once in so many steps, or in two for each field, and
   whenever the step grows by the factor. */
enum { PERIOD = 8 };
static const PetscReal LEAP = 1.3;
enum { GREATEST_POWER = 5 };
/* ROCK4 is off by only 0.003 (r dt)^4 in an e-folding. That is below the error of BDF if (r dt)^4 is so many times the
   accuracy, and it makes no more between two looks that are the second factor further apart. Nor do the exponential
   steps, whose error is about a quarter of BDF's. */
static const PetscReal ROCK_REACH = 30;
enum { EXPLICIT_PERIODS = 2 };
/* Rodas5P is off by at most 1e-5 (r dt)^5, up to the second r dt. Beyond that the far tail of a front, which grows
 * several times as fast, nears the method's pole. Its steps are long, and are looked at the more often. */
static const PetscReal RODAS_REACH = 1000, RODAS_FARTHEST = 0.5;
enum { RODAS_LOOKS = 3 };

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDWatchedRun *run = safeguard->run;

  *needed = (PetscBool)(run->plan->accuracy > 0 && !run->fixed && run->system->ops.action);
  return PETSC_SUCCESS;
}

/* The greatest value of a trace; 0 for a field that has none, or that keeps its total and so cannot multiply */
static PetscReal Bound(const RDWatchedRun *run, PetscInt f)
{
  const RDStatistics *field = &run->record->field[f];
  const PetscReal     size = fmax(field->max, -field->min), other = fmin(field->max, -field->min);

  if (run->system->structure.algebraic[f] || run->system->structure.conserved[f] || other < -TRACE * size) return 0;
  return (other > TRACE * size ? TRACE * TRACE : TRACE) * size;
}

/* The greatest rate at which a trace has grown in the last step */
static PetscErrorCode ObservedRate(const RDWatchedRun *run, PetscReal *rate)
{
  const RDGrid       grid = run->system->grid;
  const PetscScalar *now, *before;
  PetscReal          ratio = 1;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(run->history->u[0], &now));
  PetscCall(VecGetArrayRead(run->history->u[1], &before));
  for (PetscInt f = 0; f < grid->fields; f++) {
    const PetscReal bound = Bound(run, f);

    for (PetscInt i = f; bound > 0 && i < grid->points * grid->fields; i += grid->fields)
      if (fabs(now[i]) <= bound && fabs(now[i]) > ratio * fabs(before[i]) && before[i] != 0)
        ratio = PetscMax(ratio, now[i] / before[i]);
  }
  PetscCall(VecRestoreArrayRead(run->history->u[0], &now));
  PetscCall(VecRestoreArrayRead(run->history->u[1], &before));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &ratio, 1, MPIU_REAL, MPI_MAX, grid->comm));
  *rate = log(ratio) / (run->history->t[0] - run->history->t[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of traces on the state 0, where several fields may feed one another; 0 if it is below `least`. Diffusion alone also
   makes a tail grow, and a trace may lie on an unstable state without growing. So it is the lesser of the rate that is
   seen and the rate of the reactions. */
static PetscErrorCode RateOnZero(const RDWatchedRun *run, PetscReal least, PetscReal *rate)
{
  PetscReal seen = 0, reactions;
  RDState   state;

  PetscFunctionBegin;
  PetscCall(ObservedRate(run, &seen));
  if (seen < least) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationGetState(run->equation, run->t, run->u, &state));
  PetscCall(RDRoundOffGrowthRate(run->system, &state, TRACE, &reactions));
  PetscCall(RDEquationRestoreState(run->equation, run->u, &state));
  if (reactions >= least) *rate = fmin(seen, reactions);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a value is within the bound of its neighbours along an axis, where it is at `place` of `count` */
static inline PetscBool IsFlat(const PetscScalar *u, ptrdiff_t stride, PetscInt place, PetscInt count, PetscReal bound)
{
  return (PetscBool)((place == 0 || fabs(u[-stride] - *u) <= bound) &&
                     (place + 1 == count || fabs(u[stride] - *u) <= bound));
}

/* The level of a plateau is not known, but a departure from it grows as its change in a step does. This gives the
   greatest such rate above `least` in field f. With `damping`, which is minus the field's own rate at each point, the
   two must be alike; without, any point will do. Only a point that could raise the rate is worth a logarithm. */
static PetscErrorCode Departure(const RDWatchedRun *run, PetscInt f, const PetscScalar damping[], PetscReal least,
                                PetscReal *rate)
{
  const RDGrid       grid = run->system->grid;
  const PetscReal   *t = run->history->t, range = run->record->field[f].max - run->record->field[f].min;
  const PetscReal    span = (t[0] - t[2]) / 2, steps = (t[0] - t[1]) / (t[1] - t[2]), flat = FLAT * range;
  const PetscInt     nx = grid->count[0], ny = grid->count[1], nz = grid->count[2];
  const ptrdiff_t    fields = grid->fields;
  PetscReal          factor = steps * exp(least * span), found = 0;
  const PetscScalar *u[3];

  PetscFunctionBegin;
  for (int j = 0; j < 3; j++) PetscCall(VecGetArrayRead(run->history->u[j], &u[j]));
  for (PetscInt row = 0; row < ny * nz && (damping || found == 0); row++) {
    const PetscInt y = row % ny, z = row / ny;
    ptrdiff_t      i = fields * nx * row + f;

    for (PetscInt x = 0; x < nx && (damping || found == 0); x++, i += fields) {
      if (!IsFlat(u[0] + i, fields, x, nx, flat) || fabs(u[0][i]) <= flat || (damping && damping[i] > -least)) continue;

      const PetscReal now = u[0][i] - u[1][i], before = u[1][i] - u[2][i];

      if (now * before <= factor * before * before || fabs(before) <= STILL * fabs(u[0][i])) continue;
      if (!IsFlat(u[0] + i, fields * nx, y, ny, flat) || !IsFlat(u[0] + i, fields * nx * ny, z, nz, flat)) continue;

      const PetscReal seen = log(now / before / steps) / span, own = damping ? -damping[i] : seen;

      if (seen < ALIKE * own && own < ALIKE * seen && fabs(now) < TRACE * range * seen * (t[0] - t[1])) {
        least = found = fmax(found, fmin(seen, own));
        factor        = steps * exp(least * span);
      }
    }
  }
  for (int j = 0; j < 3; j++) PetscCall(VecRestoreArrayRead(run->history->u[j], &u[j]));
  PetscCallMPI(MPI_Allreduce(&found, rate, 1, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Raises the rate to that of a departure of one field from any other constant. */
static PetscErrorCode RateOnPlateau(RDSafeguard safeguard, PetscReal least, PetscReal *rate)
{
  const RDWatchedRun   *run = safeguard->run;
  const RDLinearisation J   = RDLinearisationAt(run->equation, run->t, run->u, 0);
  const PetscScalar    *damping;
  PetscReal             found = 0, fastest;
  RDRange               range[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < run->system->fields; f++)
    range[f] = (RDRange){run->record->field[f].min, run->record->field[f].max};
  for (PetscInt f = 0; f < run->system->fields; f++) {
    if (run->system->structure.algebraic[f] || run->system->structure.conserved[f] ||
        run->system->structure.reach[f][f] < 0)
      continue;
    PetscCall(RDBoundOwnRate(run->system, f, range, &fastest));
    if (fastest < fmax(least, *rate)) continue;
    PetscCall(Departure(run, f, NULL, fmax(least, *rate), &found));
    if (found == 0) continue;
    PetscCall(RDSafeguardNeedWork(safeguard, 2));
    PetscCall(VecZeroEntries(run->work[0]));
    PetscCall(RDUnknownSet(run->system->grid, run->work[0], f, 1));
    PetscCall(RDLinearisationApply(&J, RDActionOnUniform(run->system), run->work[0], NULL, run->work[1]));
    PetscCall(FFTTwinSync(run->work[1]));
    PetscCall(VecGetArrayRead(run->work[1], &damping));
    PetscCall(Departure(run, f, damping, fmax(least, *rate), &found));
    PetscCall(VecRestoreArrayRead(run->work[1], &damping));
    *rate = fmax(*rate, found);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest r dt */
static PetscReal Reach(const RDWatchedRun *run)
{
  if (run->by == RD_BY_ROCK) return sqrt(sqrt(ROCK_REACH * run->accuracy));
  if (run->by == RD_BY_RODAS) return fmin(pow(RODAS_REACH * run->accuracy, 0.2), RODAS_FARTHEST);
  return pow(run->accuracy, 1.0 / PetscMin(run->order + 1, GREATEST_POWER));
}

static PetscErrorCode Limit(RDSafeguard safeguard, RDStepLimit *limit)
{
  const RDWatchedRun      *run     = safeguard->run;
  const RDSolutionHistory *history = run->history;
  PetscReal                rate    = 0;

  PetscFunctionBegin;
  if (history->n < 3) PetscFunctionReturn(PETSC_SUCCESS);

  /* The steps of ROCK4 hop between those that suit each number of stages. */
  const PetscInt  usual  = PetscMax(PERIOD, 2 * run->system->fields);
  const PetscInt  period = run->by == RD_BY_RODAS ? usual / RODAS_LOOKS : usual * (run->by ? EXPLICIT_PERIODS : 1);
  const PetscReal last = fmax(history->t[0] - history->t[1], run->by == RD_BY_ROCK ? history->t[1] - history->t[2] : 0);

  if (run->record->step % period && limit->dt < LEAP * last) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal reach = Reach(run);
  const PetscReal least = reach / (PERIOD * limit->dt); /* no slower rate can matter before the next look */

  PetscCall(RateOnZero(run, least, &rate));
  PetscCall(RateOnPlateau(safeguard, least, &rate));
  limit->blind = (PetscBool)(rate > 0);
  if (!limit->blind) PetscFunctionReturn(PETSC_SUCCESS);
  limit->dt      = fmin(limit->dt, reach / rate);
  limit->ceiling = limit->ceiling > 0 ? fmin(limit->ceiling, reach / rate) : reach / rate;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSafeguard safeguard PETSC_UNUSED, PetscViewer viewer)
{
  return PetscViewerASCIIPrintf(viewer, "a trace is below %g of its field's greatest value\n", TRACE);
}

const RDSafeguardType RDSafeguardTraces = {.name    = "traces",
                                           .purpose = "the steps follow the growth of values too small for the norm",
                                           .setup   = SetUp,
                                           .limit   = Limit,
                                           .view    = View};
