/* The beginning of a run, and its end. */
#include "rd/solver/nonlinear/constraints.h"
#include "rd/solver/time/stepperimpl.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/records.h"
#include "rd/system/variation/variation.h"

static PetscErrorCode CheckStart(RDStepper stepper)
{
  const RDSystem   system = stepper->system;
  const RDStanding now    = RDStandingOf(stepper->ts);
  PetscReal        norm[RD_MAX_FIELDS];
  const PetscInt   unknowns = RDUnknowns(system->grid);
  PetscInt         bad      = 0;
  RDState          state;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < unknowns; f++)
    PetscCheck(!PetscIsInfOrNanReal(stepper->recorder.record->field[f].rms), system->grid->comm, PETSC_ERR_USER_INPUT,
               "The initial condition is NaN or too large: check -rd_initial_%s", system->field[f]);
  if (!stepper->work) PetscCall(VecDuplicate(stepper->u, &stepper->work));
  /* A source may be singular at the first time itself, where an implicit step never takes it. */
  for (PetscInt i = 0; i < 2 && bad < unknowns; i++) {
    PetscCall(RDEquationResidual(stepper->equation, now.t + i * now.dt, stepper->u, NULL, 0, stepper->work));
    PetscCall(RDUnknownsNorm(system->grid, stepper->work, NORM_1, norm));
    for (bad = 0; bad < unknowns && !PetscIsInfOrNanReal(norm[bad]);) bad++;
  }
  PetscCheck(bad == unknowns, system->grid->comm, PETSC_ERR_USER_INPUT,
             "The equation of %s gives NaN or infinity at the initial condition: check -rd_initial_%s and the other "
             "fields against its logarithms, roots and divisions",
             system->field[bad], system->field[bad]);
  PetscCall(RDEquationGetState(stepper->equation, now.t, stepper->u, &state));

  const PetscErrorCode refusal = RDVariationCheck(system->variation, &state, PETSC_TRUE);

  PetscCall(RDEquationRestoreState(stepper->equation, stepper->u, &state));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The records of the first state, which a checkpoint need not hold */
static PetscErrorCode RecordStart(RDStepper stepper)
{
  RDRecord *record = stepper->recorder.record;
  RDTest    stop;

  PetscFunctionBegin;
  PetscCall(RDRecordsEvaluate(stepper->system, record->time, stepper->u, record->value));
  PetscCall(RDRecordsTestStop(stepper->system, record->time, stepper->u, &stop));
  record->stopped = stop.holds;
  if (record->stopped && !record->step)
    PetscCall(RDWarn(stepper->recorder.warnings, "-rd_stop is true of the initial condition, so no step is taken"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first solution may be a program's own, or that of a run with other bounds. */
static PetscErrorCode EnterBounds(RDFeasible set, PetscReal t, Vec u)
{
  PetscScalar *array;

  PetscFunctionBegin;
  RDFeasibleSetMultipliers(set, NULL);
  PetscCall(RDFeasibleMove(set, t));
  PetscCheck(!set->cause[0], set->system->grid->comm, PETSC_ERR_USER_INPUT, "%s", set->cause);
  PetscCall(VecGetArray(u, &array));

  const PetscErrorCode refusal = RDFeasibleCheckInitial(set, NULL, array);

  if (!refusal) RDFeasibleProject(set, array, NULL);
  PetscCall(VecRestoreArray(u, &array));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDStepperSetInterruption(RDStepper stepper, RDInterruption *interruption)
{
  stepper->equation->interruption = interruption;
}

PetscErrorCode RDStepperBegin(RDStepper stepper, RDStepperState *state)
{
  const TS    ts       = stepper->ts;
  RDRecorder *recorder = &stepper->recorder;
  Vec         solution;

  PetscFunctionBegin;
  if (stepper->begun) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetSolution(ts, &solution));
  PetscCheck(solution, stepper->system->grid->comm, PETSC_ERR_ARG_WRONGSTATE,
             "The TS of an RD needs a solution: call TSSetSolution() after TSReset()");
  if (solution != stepper->u) PetscCall(VecCopy(solution, stepper->u));
  PetscCall(TSSetSolution(ts, stepper->u));
  PetscCall(RDStepperAdapt(stepper));
  stepper->begun = PETSC_TRUE;
  PetscCall(TSRestartStep(ts));

  const RDStanding now = RDStandingOf(ts);

  PetscCheck(!stepper->plan->needs_dt || stepper->plan->named.dt || now.steps >= now.max_steps || now.t >= now.end,
             stepper->system->grid->comm, PETSC_ERR_USER_INPUT, "%s: give the step with -ts_dt",
             stepper->plan->needs_dt);
  RDVariationSettle(stepper->system->variation, (PetscBool)(state && state->states && !state->changed));
  if (stepper->system->feasible && !(state && state->states && !state->changed))
    PetscCall(
      EnterBounds(stepper->system->feasible, state && state->states ? recorder->record->time : now.t, stepper->u));
  if (state && state->states) PetscCall(RDStepperLoad(stepper, state));
  else {
    stepper->plan->init_time = now.t;
    recorder->record->step   = now.steps;
    PetscCall(
      RDConstraintsSolve(&recorder->balance, stepper->equation, stepper->plan->preconditioner, now.t, stepper->u));
    RDNonlinearOutdate(stepper->stages.nonlinear);
    PetscCall(RDRecorderAdopt(recorder, now.t, PETSC_TRUE));
    if (!(stepper->equation->interruption && stepper->equation->interruption->seen)) PetscCall(CheckStart(stepper));
  }
  PetscCall(RecordStart(stepper));
  stepper->plan->max_time  = now.end;
  stepper->plan->max_steps = now.max_steps;
  recorder->first_size     = RDRecorderSize(recorder);
  PetscCall(RDStepperWatch(stepper));
  PetscCall(RDSafeguardsBegin(&stepper->safeguards, RDStandingOf(ts).dt));
  if (!stepper->stages.implicit && !RDBDFGet(ts) && !stepper->lent &&
      (stepper->schedule.fixed || stepper->plan->accuracy > 0))
    PetscCall(RDFusedCreate(ts, stepper->equation, (PetscBool)!stepper->schedule.fixed, &stepper->fused));
  PetscCall(TSMonitorSet(ts, RDStepperMonitor, stepper, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperSolve(RDStepper stepper, const volatile sig_atomic_t *interrupt, PetscReal seconds)
{
  RDRecord *record = stepper->recorder.record;

  PetscFunctionBegin;
  stepper->deadline = (RDDeadline){.interrupt = interrupt, .seconds = seconds};
  PetscCall(record->stopped ? TSMonitor(stepper->ts, record->step, record->time, stepper->u)
                            : TSSolve(stepper->ts, NULL));

  const RDStanding now = RDStandingOf(stepper->ts);

  if (record->status == RD_STATUS_NOT_RUN && now.reason < 0) PetscCall(RDStepperExplainFailure(stepper, PETSC_TRUE));
  if (record->status != RD_STATUS_NOT_RUN || stepper->deadline.cut_short) PetscFunctionReturn(PETSC_SUCCESS);
  record->status = RD_STATUS_FINISHED;
  if (now.reason == TS_CONVERGED_ITS && !record->steady && !record->stopped && now.t < now.end &&
      (now.end < PETSC_MAX_REAL || stepper->plan->steady_tolerance > 0 || stepper->system->records.stop)) {
    char goal[64] = "a steady state";

    if (stepper->system->records.stop) (void)snprintf(goal, sizeof(goal), "-rd_stop held");
    if (now.end < PETSC_MAX_REAL) (void)snprintf(goal, sizeof(goal), "-ts_max_time %g", now.end);
    PetscCall(RDWarn(stepper->recorder.warnings,
                     "the run was cut short by -ts_max_steps %" PetscInt_FMT " at t = %g, before %s", now.max_steps,
                     now.t, goal));
  }
  if (record->step) PetscCall(RDRecorderCheckResolution(&stepper->recorder));
  PetscFunctionReturn(PETSC_SUCCESS);
}
