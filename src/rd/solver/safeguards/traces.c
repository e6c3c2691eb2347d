/* On an unstable state a trace grows as exp(r t), and its relative error lasts until it is all that counts; yet it is
   too small for the norm to see. So it is with the leading edge of a pulled front, and with a small population beside a
   large one. A formula of order q makes a relative error of about (r dt)^q in each e-folding, so while a trace grows
   the steps stay below accuracy^(1/q) / r, at the greatest order. */
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/analysis/roundoff.h"

/* Below this fraction of its field's greatest value, a trace's relative error may be 100 times the accuracy. A field of
   both signs also passes through such values, so there the fraction is squared. */
static const PetscReal TRACE = 1e-2;
/* A look costs a product with J for each field. It is taken once in so many steps or fields, and whenever the step
   grows by the factor. */
enum { PERIOD = 8 };
static const PetscReal LEAP = 1.3;
enum { GREATEST_POWER = 5 };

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

  if (run->system->algebraic[f] || run->system->conserved[f] || other < -TRACE * size) return 0;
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

/* Diffusion alone also makes a tail grow, and a trace may lie on an unstable state without growing. So r is the lesser
   of the rate that is seen and the rate of the reactions. */
static PetscErrorCode Limit(RDSafeguard safeguard, RDStepLimit *limit)
{
  const RDWatchedRun      *run     = safeguard->run;
  const RDSolutionHistory *history = run->history;
  PetscReal                seen    = 0, reactions;
  RDState                  state;

  PetscFunctionBegin;
  if (history->n < 2) PetscFunctionReturn(PETSC_SUCCESS);
  if (run->record->step % PetscMax(PERIOD, run->system->fields) && limit->dt < LEAP * (history->t[0] - history->t[1]))
    PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal reach = pow(run->accuracy, 1.0 / PetscMin(run->order + 1, GREATEST_POWER));

  limit->blind = PETSC_FALSE;
  PetscCall(ObservedRate(run, &seen));
  if (seen * limit->dt * PERIOD < reach) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationGetState(run->equation, run->t, run->u, &state));
  PetscCall(RDRoundOffGrowthRate(run->system, &state, TRACE, &reactions));
  PetscCall(RDEquationRestoreState(run->equation, run->u, &state));
  if (reactions * limit->dt * PERIOD < reach) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal longest = reach / fmin(seen, reactions);

  limit->blind   = PETSC_TRUE;
  limit->dt      = fmin(limit->dt, longest);
  limit->ceiling = limit->ceiling > 0 ? fmin(limit->ceiling, longest) : longest;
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
