/* The same problem under several solvers. */
#include "rd/rdimpl.h"
#include "rd/solver/time/diagnostics.h"

/* A solver is stopped once it has taken this many times as long as the first one to finish, or this many seconds if
   that is more. */
static const PetscReal PATIENCE = 200, LEAST_SECONDS = 60;

PetscErrorCode RDChooseSolver(RD rd)
{
  const RDPlan plan = rd->plan;
  const char  *why  = NULL;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < plan->solvers && !rd->stepper; i++)
    PetscCall(
      RDStepperCreate(&rd->system, plan, plan->solver[i], PETSC_TRUE, rd->solution, &rd->record, &rd->stepper, &why));
  PetscCheck(rd->stepper, rd->grid->comm, PETSC_ERR_USER_INPUT, "-%s %s does not apply: %s%s",
             plan->compare ? "rd_compare" : "rd_solver", RDSolvers[plan->solver[plan->solvers - 1]], why,
             rd->grid->spectral ? "; try -rd_laplacian fd" : "");
  if (!plan->compare && !plan->verify) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(rd->solution, &rd->initial_condition));
  PetscCall(VecCopy(rd->solution, rd->initial_condition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FillRow(const RDRecord *record, RDComparisonRow *row)
{
  PetscFunctionBegin;
  row->ran               = PETSC_TRUE;
  row->steps             = record->step;
  row->iterations        = record->iterations;
  row->linear_iterations = record->linear_iterations;
  row->solve_seconds     = record->solve_seconds;
  if (*row->status) PetscFunctionReturn(PETSC_SUCCESS);
  if (record->status == RD_STATUS_FAILED)
    PetscCall(PetscSNPrintf(row->status, sizeof(row->status), "failed: did not converge at t = %g", record->time));
  else
    PetscCall(PetscStrncpy(row->status, record->status == RD_STATUS_INTERRUPTED ? "interrupted" : "finished",
                           sizeof(row->status)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the first solver took every fixed step as it was, another that cannot is not solving the same problem. */
static PetscErrorCode RunRival(RD rd, RDStepper stepper, RDRecord *record, PetscReal seconds, RDComparisonRow *row)
{
  const TS   ts = RDStepperGetTS(stepper);
  RDProgress progress;

  PetscFunctionBegin;
  if (RDStepperHasFixedSteps(stepper) && !rd->record.failed_solves) PetscCall(TSSetMaxStepRejections(ts, 0));
  PetscCall(RDStepperBegin(stepper, NULL));
  PetscCall(RDProgressWatch(ts, record, rd->plan, RDGetAudience(rd), PETSC_FALSE, &progress));
  PetscCall(RDStepperSolve(stepper, &rd->interrupt, seconds));
  if (record->status == RD_STATUS_INTERRUPTED) rd->record.status = RD_STATUS_INTERRUPTED;
  if (record->status == RD_STATUS_NOT_RUN)
    PetscCall(PetscSNPrintf(row->status, sizeof(row->status), "stopped: too slow (at t = %g after %.0f s)",
                            record->time, seconds));
  PetscCall(FillRow(record, row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  Vec       u; /* the result of the first solver to finish */
  PetscReal time, seconds;
} Reference;

static PetscErrorCode Judge(Reference *reference, Vec u, const RDRecord *record, RDComparisonRow *row)
{
  PetscFunctionBegin;
  if (strcmp(row->status, "finished") != 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (!reference->u) {
    *reference = (Reference){u, record->time, record->solve_seconds};
    PetscCall(PetscObjectReference((PetscObject)u));
  }
  row->comparable = (PetscBool)(PetscAbsReal(record->time - reference->time) <= 1e-9 * PetscAbsReal(reference->time));
  if (row->comparable) PetscCall(RDDistance(u, reference->u, &row->max_difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareOne(RD rd, RDSolver solver, Reference *reference, RDComparisonRow *row)
{
  const PetscReal seconds =
    PetscMax(LEAST_SECONDS, PATIENCE * (reference->u ? reference->seconds : rd->record.solve_seconds));
  RDRecord    record = {0};
  RDStepper   stepper;
  const char *why;
  Vec         u;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(rd->initial_condition, &u));
  PetscCall(VecCopy(rd->initial_condition, u));
  PetscCall(RDStepperCreate(&rd->system, rd->plan, solver, PETSC_FALSE, u, &record, &stepper, &why));
  if (stepper) {
    PetscCall(RunRival(rd, stepper, &record, seconds, row));
    PetscCall(Judge(reference, u, &record, row));
  } else PetscCall(PetscSNPrintf(row->status, sizeof(row->status), "does not apply: %s", why));
  PetscCall(RDStepperDestroy(&stepper));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCompare(RD rd)
{
  Reference reference = {0};
  PetscBool first     = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rd->plan->solvers; i++) {
    const RDSolver   solver = rd->plan->solver[i];
    RDComparisonRow *row    = &rd->record.comparison[rd->record.comparisons++];

    *row = (RDComparisonRow){.solver = RDSolvers[solver]};
    if (first && (RDSolvers[solver] == rd->record.solver || RDIntegratorIsExplicit(rd->plan->integrator))) {
      first = PETSC_FALSE;
      PetscCall(FillRow(&rd->record, row));
      PetscCall(Judge(&reference, rd->solution, &rd->record, row));
    } else if (rd->record.status == RD_STATUS_INTERRUPTED)
      PetscCall(PetscStrncpy(row->status, "not run", sizeof(row->status)));
    else PetscCall(CompareOne(rd, solver, &reference, row));
  }
  PetscCall(VecDestroy(&reference.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
