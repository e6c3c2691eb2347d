/* One step of a run: PETSc takes it, and this keeps the record and explains a failure. */
#include "rd/solver/run.h"

enum { SYMBOL_LIFE = RD_HISTORY - 1, CHEAP_STEP = 6, MAX_CRAWLING = 100, MAX_WARNINGS = 3 };

typedef struct {
  PetscInt  iterations, linear_iterations, rejections, failures;
  PetscReal spectrum_seconds;
} Counters;

static PetscErrorCode ReadCounters(RDStepper stepper, Counters *counters)
{
  PetscFunctionBegin;
  *counters = (Counters){0};
  PetscCall(TSGetSNESIterations(stepper->ts, &counters->iterations));
  PetscCall(TSGetKSPIterations(stepper->ts, &counters->linear_iterations));
  PetscCall(TSGetStepRejections(stepper->ts, &counters->rejections));
  PetscCall(TSGetSNESFailures(stepper->ts, &counters->failures));
  if (stepper->is_pdhg) PetscCall(SNESPDHGGetStatistics(stepper->snes, NULL, &counters->spectrum_seconds, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Size(RDStepper stepper)
{
  PetscReal size = 0;

  for (PetscInt f = 0; f < stepper->rd->grid->fields; f++)
    size = PetscMax(size, PetscMax(stepper->record->field[f].max, -stepper->record->field[f].min));
  return size;
}

static PetscErrorCode Fail(RDStepper stepper, PetscBool finite)
{
  RDRecord           *record = stepper->record;
  const PetscReal     size   = Size(stepper);
  SNESConvergedReason reason;
  char                cause[512];

  PetscFunctionBegin;
  PetscCall(SNESGetConvergedReason(stepper->snes, &reason));
  if (reason == SNES_DIVERGED_FNORM_NAN || reason == SNES_DIVERGED_FUNCTION_DOMAIN ||
      reason == SNES_DIVERGED_JACOBIAN_DOMAIN)
    finite = PETSC_FALSE;
  if (size > 1e3 * PetscMax(stepper->first_size, stepper->first_size > 0 ? 0 : 1))
    PetscCall(PetscSNPrintf(cause, sizeof(cause), "the solution blows up: its size has grown from %.3g to %.3g. %s",
                            stepper->first_size, size,
                            stepper->rd->plan->is_explicit ? "An explicit -ts_type needs a smaller -ts_dt"
                                                           : "Check the signs and parameters of the equation"));
  else if (!finite)
    PetscCall(PetscStrncpy(cause,
                           "the equation gives NaN or infinity however short the step. The solution has probably left "
                           "the domain of a logarithm, a root or a division",
                           sizeof(cause)));
  else
    PetscCall(
      PetscSNPrintf(cause, sizeof(cause),
                    "the time step shrank to nothing, as %s%s%s. The equation may be ill-posed or discontinuous "
                    "there; if not, try another -rd_solver or -rd_guess",
                    reason < 0 ? "the solver did not converge (" : "the error or the solver's failures demanded",
                    reason < 0 ? SNESConvergedReasons[reason] : "", reason < 0 ? ")" : ""));
  PetscCall(PetscSNPrintf(record->cause, sizeof(record->cause),
                          "The run failed at t = %.9g, after step %" PetscInt_FMT ": %s", record->time, record->step,
                          cause));
  record->status = RD_STATUS_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperAccept(RDStepper stepper, PetscReal t, Vec u)
{
  const Vec *history;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorPush(stepper->predictor, t, u));
  PetscCall(PDHGPredictorGetHistory(stepper->predictor, NULL, NULL, &history));
  stepper->old         = history[0];
  stepper->old_version = ++stepper->rd->system.versions;
  stepper->seen.id     = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPowerOfTen(PetscInt n)
{
  while (n > 1 && n % 10 == 0) n /= 10;
  return (PetscBool)(n == 1);
}

/* The record has the traces of steps 1, 10, 100, ... and of each stop until the next takes its place. */
static PetscErrorCode KeepTrace(RDStepper stepper)
{
  RDRecord *record = stepper->record;
  RDTrace  *trace  = &stepper->trace;

  PetscFunctionBegin;
  if (!trace->n || !(IsPowerOfTen(record->step) || stepper->at_stop || RDStepperIsDone(stepper)))
    PetscFunctionReturn(PETSC_SUCCESS);
  trace->step = record->step;
  trace->time = record->time;
  if (stepper->is_pdhg) {
    PetscCall(SNESPDHGGetSpectrum(stepper->snes, &trace->sigma_min, &trace->sigma_max));
    PetscCall(SNESPDHGGetStepSizes(stepper->snes, &trace->tau_u, &trace->tau_p));
    PetscCall(SNESPDHGGetDamping(stepper->snes, &trace->theta));
    PetscCall(SNESPDHGGetOmega(stepper->snes, &trace->omega));
  }
  if (record->traces == RD_MAX_TRACES || (record->traces && !IsPowerOfTen(record->trace[record->traces - 1].step)))
    record->traces--;
  record->trace[record->traces++] = *trace;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WarnOfSolves(RDStepper stepper, PetscInt failures, PetscInt64 stalled_before)
{
  const RDRecord *record = stepper->record;

  PetscFunctionBegin;
  if (stepper->u != stepper->rd->solution) PetscFunctionReturn(PETSC_SUCCESS); /* a comparison has its table */
  if (failures && record->failed_solves - failures < MAX_WARNINGS)
    PetscCall(RDWarn(&stepper->rd->warnings,
                     "step %" PetscInt_FMT " did not converge with dt = %.3g, and was retried with dt = %.3g",
                     record->step, stepper->planned_dt, record->dt));
  if (record->stalled_solves && !stalled_before)
    PetscCall(RDWarn(&stepper->rd->warnings,
                     "step %" PetscInt_FMT " stalled at round-off, with a residual of %.2g, short of its "
                     "tolerance; the solution is as exact as the arithmetic allows",
                     record->step, record->residual));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A cheap step does not pay for a new symbol. */
static PetscErrorCode RefreshSymbol(RDStepper stepper)
{
  const RDRecord *record = stepper->record;

  PetscFunctionBegin;
  if (stepper->state.symbol_age < SYMBOL_LIFE && record->step >= RD_HISTORY && record->step_iterations < CHEAP_STEP &&
      record->linear_iterations <= (PetscInt64)CHEAP_STEP * record->step)
    PetscFunctionReturn(PETSC_SUCCESS);
  stepper->state.symbol_age = 0;
  PetscCall(RDPreconditionerFreeze(stepper, record->time, stepper->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeStep(RDStepper stepper, Counters *spent)
{
  RDRecord *record = stepper->record;
  Counters  before, after;

  PetscFunctionBegin;
  *spent = (Counters){0};
  PetscCall(RDStepsBefore(stepper));
  PetscCall(TSMonitor(stepper->ts, record->step, record->time, stepper->u));
  PetscCall(TSPreStep(stepper->ts));
  PetscCall(RefreshSymbol(stepper));
  PetscCall(ReadCounters(stepper, &before));
  PetscCall(TSStep(stepper->ts));
  PetscCall(ReadCounters(stepper, &after));
  /* PETSc's counters may wrap in a very long run; their differences do not. */
  spent->iterations = (PetscInt)((PetscInt64)after.iterations - before.iterations);
  spent->rejections = after.rejections - before.rejections;
  spent->failures   = after.failures - before.failures;
  record->iterations += spent->iterations;
  record->linear_iterations += (PetscInt)((PetscInt64)after.linear_iterations - before.linear_iterations);
  record->rejected_steps += spent->rejections;
  record->failed_solves += spent->failures;
  record->spectrum_seconds += after.spectrum_seconds - before.spectrum_seconds;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSteady(RDStepper stepper)
{
  const PetscReal tolerance = stepper->rd->plan->steady_tolerance;
  PetscReal       change    = 0;

  PetscFunctionBegin;
  if (tolerance == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDDistance(stepper->u, stepper->old, &change));
  stepper->steady = (PetscBool)(change <= tolerance * stepper->record->dt);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(RDStepper stepper)
{
  RDRecord         *record = stepper->record;
  const PetscReal   time = record->time, dt = record->dt, residual = record->residual;
  const PetscInt    step_iterations = record->step_iterations;
  const PetscInt64  stalled         = record->stalled_solves;
  TSConvergedReason reason;
  Counters          spent;
  PetscBool         finite = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TakeStep(stepper, &spent));
  PetscCall(TSGetConvergedReason(stepper->ts, &reason));
  if (reason < 0) PetscFunctionReturn(Fail(stepper, PETSC_TRUE));
  record->step_iterations = spent.iterations;
  PetscCall(SNESGetFunctionNorm(stepper->snes, &record->residual));
  PetscCall(RDStepsAfter(stepper, (PetscBool)(spent.rejections > 0), (PetscBool)(spent.failures > 0)));
  PetscCall(TSPostEvaluate(stepper->ts));
  PetscCall(TSPostStep(stepper->ts));
  if (record->time > time) PetscCall(RDDiagnose(stepper, &finite));
  if (!finite) { /* take the step back */
    const PetscBool stuck = (PetscBool)(record->time <= time);

    record->step--;
    record->time            = time;
    record->dt              = dt;
    record->residual        = residual;
    record->step_iterations = step_iterations;
    PetscCall(VecCopy(stepper->old, stepper->u));
    PetscCall(RDDiagnose(stepper, &finite));
    PetscFunctionReturn(Fail(stepper, stuck));
  }
  PetscCall(CheckSteady(stepper));
  PetscCall(RDStepperAccept(stepper, record->time, stepper->u));
  stepper->state.symbol_age++;
  PetscCall(RDProbesUpdate(stepper));
  PetscCall(KeepTrace(stepper));
  PetscCall(WarnOfSolves(stepper, spent.failures, stalled));

  const PetscReal slow = stepper->fixed ? 1e-3 * stepper->state.next_dt : 1e-11 * record->time;

  stepper->crawling = record->dt < slow && !stepper->at_stop ? stepper->crawling + 1 : 0;
  if (stepper->crawling > MAX_CRAWLING) PetscCall(Fail(stepper, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperStep(RDStepper stepper)
{
  const PetscReal began = RDClock();

  PetscFunctionBegin;
  PetscCall(Step(stepper));
  stepper->record->solve_seconds += RDClock() - began;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStart(RDStepper stepper)
{
  PetscReal norm = 0;
  Vec       n;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(stepper->u, &n));
  stepper->old_version = ++stepper->rd->system.versions;
  /* A source may be singular at t = 0 itself, where an implicit step never takes it. */
  for (PetscInt i = 0; i < 2 && (!i || PetscIsInfOrNanReal(norm)); i++) {
    PetscCall(RDEquationResidual(stepper, i * stepper->rd->plan->dt, stepper->u, NULL, 0, n));
    PetscCall(VecNorm(n, NORM_1, &norm));
  }
  PetscCall(VecDestroy(&n));
  PetscCheck(!PetscIsInfOrNanReal(norm), stepper->rd->grid->comm, PETSC_ERR_USER_INPUT,
             "The equation gives NaN or infinity at the first state: check -rd_initial_%s against its logarithms, "
             "roots and divisions",
             stepper->rd->system.field[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperBegin(RDStepper stepper)
{
  RDRecord *record = stepper->record;
  PetscBool finite = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSRestartStep(stepper->ts));
  if (stepper->state.states) PetscCall(RDStepperResume(stepper));
  else {
    stepper->state.next_dt = stepper->rd->plan->dt;
    PetscCall(CheckStart(stepper));
    PetscCall(TSSetTime(stepper->ts, 0));
    PetscCall(RDDiagnose(stepper, &finite));
    PetscCheck(finite, stepper->rd->grid->comm, PETSC_ERR_USER_INPUT,
               "The first state or its energy is NaN or too large: check -rd_initial_%s against the equation's domain",
               stepper->rd->system.field[0]);
    PetscCall(RDStepperAccept(stepper, record->time, stepper->u));
    PetscCall(RDProbesUpdate(stepper));
  }
  stepper->first_size = Size(stepper);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDStepperIsDone(RDStepper stepper)
{
  const RDRecord   *record = stepper->record;
  const RDPlan      plan   = stepper->rd->plan;
  TSConvergedReason reason = TS_CONVERGED_ITERATING;

  if (TSGetConvergedReason(stepper->ts, &reason)) return PETSC_TRUE;
  return (PetscBool)(record->status == RD_STATUS_FAILED || record->step >= plan->max_steps ||
                     record->time >= plan->max_time || stepper->steady || reason == TS_CONVERGED_USER);
}
