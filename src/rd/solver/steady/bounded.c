/* A steady state under bounds, or with unit(). It is one solve for the multipliers with a shift of 0. Where that fails,
   or would lose the conserved totals, it is the limit of ever longer implicit steps: the proximal point method
   (Rockafellar, SIAM J. Control Optim. 14, 1976). */
#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/solver/steady/steadyimpl.h"
#include "rd/system/feasible/feasible.h"

enum { MOST_STEPS = 400 };

static const PetscReal GROWTH = 2, RETREAT = 8; /* of the shift, after a step and after a failure */
static const PetscReal FIRST_SHIFT = 100, LEAST_SHIFT = 1e-2, COLLAPSE = 1e12; /* over the rate */
/* A step that is no shorter than one over the rate has arrived if it changes this fraction of each field. */
static const PetscReal ARRIVED = 1e-7;
/* A step is solved to this fraction of the last one's change, but no worse than the second. */
static const PetscReal FORCING = 1e-2, LOOSEST = 1e-3;

typedef struct {
  RDSteady         steady;
  struct _n_RDPlan plan;
  RDNonlinear      nonlinear;
  Vec              next;
} Search;

/* A step from u into `next`; `change` is negative if it fails. */
static PetscErrorCode Step(Search *search, Vec u, PetscReal shift, PetscReal *change)
{
  const RDSteady steady = search->steady;
  const RDStage  stage  = {.t = steady->plan->init_time, .shift = shift, .base = u, .firm = (PetscBool)(shift == 0)};
  RDStatistics   size[RD_MAX_FIELDS], moved[RD_MAX_FIELDS];
  RDOutcome      outcome;

  PetscFunctionBegin;
  *change = -1;
  PetscCall(VecCopy(u, search->next));
  PetscCall(RDNonlinearSolve(search->nonlinear, &stage, search->next, &outcome));
  steady->counts.iterations += outcome.iterations;
  steady->counts.failures += outcome.reason <= 0;
  steady->counts.method       = RDNonlinearGetMethod(search->nonlinear);
  steady->counts.method.steps = 1;
  if (outcome.reason <= 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(u, -1, search->next));
  PetscCall(RDMeasure(steady->grid, u, moved));
  PetscCall(RDMeasure(steady->grid, search->next, size));
  PetscCall(VecCopy(search->next, u));
  *change = 0;
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) {
    steady->greatest[f] = fmax(steady->greatest[f], size[f].rms);
    if (moved[f].rms > 0) *change = fmax(*change, moved[f].rms / steady->greatest[f]);
  }
  PetscCall(RDInfo(steady->grid->comm,
                   "steady: a step at the shift %.3g changes %.2g, in %" PetscInt_FMT " iterations\n", shift, *change,
                   outcome.iterations));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Approach(Search *search, Vec u, PetscBool *arrived)
{
  const RDSteady steady = search->steady;
  PetscReal      shift = FIRST_SHIFT * steady->rate, change = 1, last = 1;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < MOST_STEPS && !*arrived && shift < COLLAPSE * steady->rate; i++) {
    const PetscReal accuracy = PetscClipInterval(FORCING * last, ARRIVED / 10, LOOSEST);

    if (RDSteadyIsInterrupted(steady)) break;
    RDNonlinearSetGoal(search->nonlinear, accuracy, 1, PETSC_FALSE);
    PetscCall(Step(search, u, shift, &change));
    *arrived = (PetscBool)(change >= 0 && fmax(change, accuracy) <= ARRIVED && shift <= steady->rate);
    if (change >= 0) last = change;
    shift = change < 0 ? RETREAT * shift : fmax(shift / GROWTH, LEAST_SHIFT * steady->rate);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RestoreMeans(RDSystem system, const RDStatistics first[], Vec u)
{
  PetscReal    mean[RD_MAX_FIELDS];
  RDFieldSet   kept = 0;
  PetscScalar *array;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    mean[f] = first[f].mean;
    kept |= system->structure.conserved[f] ? RDFieldBit(f) : 0;
  }
  PetscCall(VecGetArray(u, &array));
  if (system->feasible) PetscCall(RDFeasibleKeepMeans(system->feasible, kept, mean, array));
  PetscCall(VecRestoreArray(u, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyTouchesBounds(RDSteady steady, Vec u, PetscBool *touches)
{
  const RDFeasible   set = steady->system->feasible;
  const PetscScalar *array;
  int                any = set->simplices > 0;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &array));
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    for (PetscInt p = 0, i = *f; p < steady->grid->points; p++, i += steady->grid->fields)
      any |= array[i] == set->bound[RD_LOWER][*f][p] || array[i] == set->bound[RD_UPPER][*f][p];
  PetscCall(VecRestoreArrayRead(u, &array));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, steady->grid->comm));
  *touches = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyIsWithinBounds(RDSteady steady, Vec u, PetscBool *within)
{
  PetscReal    moved[RD_MAX_FIELDS], worst = 0;
  PetscScalar *array;

  PetscFunctionBegin;
  PetscCall(VecGetArray(u, &array));
  RDFeasibleProject(steady->system->feasible, array, moved);
  PetscCall(VecRestoreArray(u, &array));
  for (PetscInt f = 0; f < steady->system->fields; f++)
    if (moved[f] > 0) worst = fmax(worst, moved[f] / steady->size[f]);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPIU_REAL, MPI_MAX, steady->grid->comm));
  *within = (PetscBool)(worst <= steady->tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The totals were found with the multipliers at 0. One that is just subtracted breaks those of its own field. */
static PetscBool KeepsTotals(RDSteady steady)
{
  const RDFeasible set = steady->system->feasible;

  for (PetscInt k = 0; k < steady->invariants.totals; k++) {
    PetscBool broken = PETSC_FALSE;

    for (PetscInt f = 0; f < steady->system->fields; f++)
      if (set && steady->invariants.coefficient[k][f] != 0 && (set->subtracted & ~set->in_simplex) >> f & 1)
        broken = PETSC_TRUE;
    if (!broken) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

PetscErrorCode RDSteadySolveBounded(RDSteady steady, Vec u, RDSteadyOutcome *outcome)
{
  const RDSystem system = steady->system;
  const char    *why    = RDNonlinearObstacle(system, steady->plan, steady->plan->solver[0]);
  Search         search = {.steady = steady, .plan = *steady->plan};
  RDStatistics   first[RD_MAX_FIELDS];
  PetscReal      change = -1;

  PetscFunctionBegin;
  PetscCheck(!why, steady->grid->comm, PETSC_ERR_USER_INPUT, "-rd_solver %s does not apply: %s",
             RDSolvers[steady->plan->solver[0]], why);
  PetscCall(RDMeasure(steady->grid, u, first));
  PetscCall(RDSteadyLinearise(steady, u, 0));
  PetscCall(RDSteadyMeasureRate(steady));
  PetscCall(VecDuplicate(u, &search.next));
  PetscCall(RDNonlinearCreate(steady->equation, NULL, &search.plan, steady->plan->solver[0], NULL, &search.nonlinear));
  PetscCall(RDNonlinearSetUp(search.nonlinear, PETSC_FALSE));
  if (!KeepsTotals(steady) || RDHasOnlyConstraints(system)) PetscCall(Step(&search, u, 0, &change));
  *outcome = (RDSteadyOutcome){.converged = (PetscBool)(change >= 0)};
  if (!outcome->converged && !RDHasOnlyConstraints(system)) PetscCall(Approach(&search, u, &outcome->converged));
  PetscCall(RestoreMeans(system, first, u));
  PetscCall(RDNonlinearDestroy(&search.nonlinear));
  PetscCall(VecDestroy(&search.next));
  if (!outcome->converged)
    PetscCall(PetscStrncpy(outcome->cause,
                           "the solution does not settle; it may grow, oscillate, travel or coarsen. "
                           "Run in time to see which",
                           sizeof(outcome->cause)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
