/* The same problem under several solvers. */
#include "rd/studies/study.h"
#include "rd/solver/time/diagnostics.h"

/* A solver is stopped once it has taken this many times as long as the first one to finish, or this many seconds if
   that is more. */
static const PetscReal PATIENCE = 200, LEAST_SECONDS = 60;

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
static PetscErrorCode RunRival(RDRun run, RDStepper stepper, RDRecord *record, PetscReal seconds, RDComparisonRow *row)
{
  const TS   ts = RDStepperGetTS(stepper);
  RDProgress progress;

  PetscFunctionBegin;
  if (RDStepperHasFixedSteps(stepper) && !run->record.failed_solves) PetscCall(TSSetMaxStepRejections(ts, 0));
  PetscCall(RDStepperBegin(stepper, NULL));
  PetscCall(RDProgressWatch(ts, record, run->problem->plan, RDRunGetAudience(run), PETSC_FALSE, &progress));
  PetscCall(RDStepperSolve(stepper, &run->interrupt, seconds));
  if (record->status == RD_STATUS_INTERRUPTED) run->record.status = RD_STATUS_INTERRUPTED;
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
  row->comparable = (PetscBool)(record->stopped ||
                                PetscAbsReal(record->time - reference->time) <= 1e-9 * PetscAbsReal(reference->time));
  if (row->comparable) PetscCall(RDDistance(u, reference->u, &row->max_difference));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareOne(RDRun run, RDSolver solver, Reference *reference, RDComparisonRow *row)
{
  const PetscReal seconds =
    PetscMax(LEAST_SECONDS, PATIENCE * (reference->u ? reference->seconds : run->record.solve_seconds));
  RDRecord    record = {0};
  RDStepper   stepper;
  const char *why;
  Vec         u;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(run->initial, &u));
  PetscCall(VecCopy(run->initial, u));
  PetscCall(
    RDStepperCreate(&run->problem->system, run->problem->plan, solver, PETSC_FALSE, u, &record, &stepper, &why));
  if (stepper) {
    PetscCall(RunRival(run, stepper, &record, seconds, row));
    PetscCall(Judge(reference, u, &record, row));
  } else PetscCall(PetscSNPrintf(row->status, sizeof(row->status), "does not apply: %s", why));
  PetscCall(RDStepperDestroy(&stepper));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run)
{
  Reference reference = {0};
  PetscBool first     = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < run->problem->plan->solvers; i++) {
    const RDSolver   solver = run->problem->plan->solver[i];
    RDComparisonRow *row    = &run->record.comparison[run->record.comparisons++];

    *row = (RDComparisonRow){.solver = RDSolvers[solver]};
    if (first && (RDSolvers[solver] == run->record.solver || RDIntegratorIsExplicit(run->problem->plan->integrator))) {
      first = PETSC_FALSE;
      PetscCall(FillRow(&run->record, row));
      PetscCall(Judge(&reference, run->problem->solution, &run->record, row));
    } else if (run->record.status == RD_STATUS_INTERRUPTED)
      PetscCall(PetscStrncpy(row->status, "not run", sizeof(row->status)));
    else PetscCall(CompareOne(run, solver, &reference, row));
  }
  PetscCall(VecDestroy(&reference.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDRun run, PetscViewer viewer)
{
  PetscFunctionBegin;
  if (!run->record.comparisons) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDViewerPrintf(viewer, "\n%-14s %8s %11s %11s %9s %11s  %s\n", "solver", "steps", "iterations", "linear",
                           "seconds", "difference", "status"));
  for (const RDComparisonRow *row = run->record.comparison; row < run->record.comparison + run->record.comparisons;
       row++) {
    char difference[32] = "-";

    if (row->comparable) (void)snprintf(difference, sizeof(difference), "%.1e", row->max_difference);
    if (row->ran)
      PetscCall(RDViewerPrintf(
        viewer, "%-14s %8" PetscInt_FMT " %11" PetscInt64_FMT " %11" PetscInt64_FMT " %9.3f %11s  %s\n", row->solver,
        row->steps, row->iterations, row->linear_iterations, row->solve_seconds, difference, row->status));
    else
      PetscCall(RDViewerPrintf(viewer, "%-14s %8s %11s %11s %9s %11s  %s\n", row->solver, "-", "-", "-", "-", "-",
                               row->status));
  }
  PetscCall(RDViewerPrintf(viewer, "\n"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Asked(const struct _n_RDPlan *plan)
{
  return plan->compare;
}

const RDStudy RDStudyCompare = {.asked = Asked, .solve = Solve, .view = View};
