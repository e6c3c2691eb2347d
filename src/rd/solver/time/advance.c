/* What surrounds each step of the TS: its length, M, and the checks of its result. */
#include <petsc/private/snesimpl.h>
#include "pdhg/fft/twin.h"
#include "rd/solver/time/diagnostics.h"
#include "rd/solver/time/stepperimpl.h"

enum { EARLY_STEPS = 8 };

static PetscErrorCode Monitor(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED,
                              Vec u PETSC_UNUSED, void *ctx)
{
  RDStepper       stepper = (RDStepper)ctx;
  const PetscReal began   = RDClock();

  PetscFunctionBegin;
  FFTDoubtPlans();
  PetscCall(RDStepperAdapt(stepper));
  PetscCall(RDRecordFollow(stepper));
  stepper->record->solve_seconds += RDClock() - began;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own types take the scales as absolute tolerances, unless the program has given them its own. They cannot look
   ahead for a dormant field, which is measured against its size or the greatest scale until it moves. */
static PetscErrorCode SetTolerances(RDStepper stepper)
{
  const TS        ts       = stepper->ts;
  const RDScales *scales   = &stepper->scales;
  const PetscReal accuracy = RDAccuracyOf(ts);
  PetscReal       greatest = 0;

  PetscFunctionBegin;
  if (ts->vatol != stepper->tolerance[0] || ts->vrtol != stepper->tolerance[1]) PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 2 && !stepper->tolerance[i]; i++) {
    PetscCall(VecDuplicate(stepper->u, &stepper->tolerance[i]));
    PetscCall(VecZeroEntries(stepper->tolerance[i]));
  }
  for (PetscInt f = 0; f < stepper->system->fields; f++) greatest = PetscMax(greatest, scales->present[f]);
  for (PetscInt f = 0; f < stepper->system->fields; f++) {
    const PetscReal size = scales->present[f] > 0 ? scales->present[f] : greatest > 0 ? greatest : 1;

    PetscCall(
      VecStrideSet(stepper->tolerance[0], f,
                   RDScalesIsDormant(scales, f) ? 1e-3 * accuracy * size : RDScalesTolerance(scales, f, accuracy)));
  }
  PetscCall(TSSetTolerances(ts, ts->atol, stepper->tolerance[0], ts->rtol, stepper->tolerance[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreStage(TS ts, PetscReal t)
{
  RDStepper stepper;

  PetscFunctionBegin;
  PetscCall(RDStepperOf(ts, &stepper));
  PetscCall(RDStepperEndSolve(stepper));
  stepper->staged       = PETSC_TRUE;
  stepper->stage_time   = t;
  stepper->equation->dt = ts->time_step;
  if (stepper->prestage && !stepper->replayed) PetscCallBack("TS callback prestage", stepper->prestage(ts, t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStage(TS ts, PetscReal t, Vec u, PetscBool *accept)
{
  RDStepper           stepper;
  SNESConvergedReason reason = SNES_CONVERGED_ITERATING;

  PetscFunctionBegin;
  PetscCall(RDStepperOf(ts, &stepper));
  PetscCall(RDStepperEndSolve(stepper));
  if (stepper->implicit) PetscCall(SNESGetConvergedReason(ts->snes, &reason));
  *accept = (PetscBool)(reason >= 0);
  if (*accept && stepper->guard.hazards) PetscCall(RDGuardCheckStage(stepper, t, u, accept));
  if (*accept && stepper->domain) PetscCallBack("TS callback domain", stepper->domain(ts, t, u, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The type's own step. The first guess needs the time of each stage, which only the pre-stage hook is told; and only
   the hook for the domain can refuse a stage of any type. */
static PetscErrorCode StepOfType(RDStepper stepper)
{
  const TS ts = stepper->ts;

  PetscFunctionBegin;
  stepper->staged   = PETSC_FALSE;
  stepper->prestage = ts->prestage;
  ts->prestage      = PreStage;
  stepper->domain   = ts->functiondomainerror;
  if (!stepper->replayed) ts->functiondomainerror = CheckStage;

  const PetscErrorCode code = stepper->step(ts);

  ts->prestage            = stepper->prestage;
  ts->functiondomainerror = stepper->domain;
  PetscCall(code);
  PetscCall(RDStepperEndSolve(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The same, with its costs entered in the record. PETSc's counters may wrap in a very long run; their differences do
 * not. */
static PetscErrorCode CountedStep(RDStepper stepper, RDEffort *effort)
{
  const TS            ts         = stepper->ts;
  RDRecord           *record     = stepper->record;
  const PetscInt      iterations = ts->snes_its, linear_iterations = ts->ksp_its, rejections = ts->reject;
  const RDSolveCounts counts = RDNonlinearGetCounts(stepper->nonlinear);
  PetscReal           before = 0, after = 0;

  PetscFunctionBegin;
  stepper->pending.failures  = 0;
  stepper->equation->step    = record->step + 1;
  stepper->equation->dt      = ts->time_step;
  stepper->equation->watched = (PetscBool)(stepper->implicit && ts->snes->numbermonitors > 0);
  PetscCall(RDNonlinearGetSpectrumSeconds(stepper->nonlinear, &before));
  PetscCall(StepOfType(stepper));
  PetscCall(RDNonlinearGetSpectrumSeconds(stepper->nonlinear, &after));

  const RDSolveCounts now = RDNonlinearGetCounts(stepper->nonlinear);

  record->failed_solves += now.failed - counts.failed;
  record->stalled_solves += now.stalled - counts.stalled;
  stepper->pending.failures += (PetscInt)(now.failed - counts.failed - (now.retried - counts.retried));
  stepper->pending.iterations = (PetscInt)((PetscInt64)ts->snes_its - iterations);
  record->iterations += stepper->pending.iterations;
  record->linear_iterations += (PetscInt)((PetscInt64)ts->ksp_its - linear_iterations);
  record->rejected_steps += ts->reject - rejections;
  record->spectrum_seconds += after - before;
  *effort = (RDEffort){.retried    = (PetscBool)(ts->reject != rejections),
                       .failed     = (PetscBool)(stepper->pending.failures > 0),
                       .iterations = stepper->solver == RD_PDHG ? stepper->pending.iterations : 0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperMeasure(RDStepper stepper, Vec u)
{
  RDPending *pending = &stepper->pending;

  PetscFunctionBegin;
  if (RDStampIs(pending->measured, u)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTTwinSync(u));
  PetscCall(RDMeasure(stepper->system->grid, u, pending->field));
  pending->measured = RDStampOf(u);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measures the step's result, and puts conserved means right. */
static PetscErrorCode Inspect(RDStepper stepper, PetscBool *finite)
{
  const RDSystem  system  = stepper->system;
  const PetscReal steady  = stepper->plan->steady_tolerance;
  RDPending      *pending = &stepper->pending;
  PetscReal       allowed[RD_MAX_FIELDS], change = 0;

  PetscFunctionBegin;
  PetscCall(RDStepperMeasure(stepper, stepper->u));
  *finite = PETSC_TRUE;
  for (PetscInt f = 0; f < system->fields; f++) {
    if (PetscIsInfOrNanReal(pending->field[f].rms)) *finite = PETSC_FALSE;
    allowed[f] = PetscMax(1e-5, 10 * stepper->plan->accuracy) * pending->field[f].rms;
  }
  if (!*finite) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDKeepMeans(system, stepper->u, allowed, stepper->conserved_mean, pending->field));
  stepper->balance.accuracy = stepper->plan->accuracy;
  PetscCall(RDBalanceCheck(&stepper->balance, stepper->equation, stepper->ts->ptime, stepper->u));
  *finite = (PetscBool)!stepper->balance.cause[0];
  if (!*finite) PetscFunctionReturn(RDRecordFailFor(stepper->record, stepper->balance.cause));
  pending->residual = 0;
  if (stepper->implicit) PetscCall(SNESGetFunctionNorm(stepper->ts->snes, &pending->residual));
  if (steady > 0) PetscCall(RDDistance(stepper->u, stepper->equation->old, &change));
  pending->steady = (PetscBool)(steady > 0 && change <= steady * pending->dt &&
                                RDEventsAreOver(stepper->pace.events, stepper->pace.start, PetscMin(steady, 1e-4)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranks' clocks and signals differ, so they agree on whether to stop. */
static PetscErrorCode CheckForEnd(RDStepper stepper)
{
  const TS ts     = stepper->ts;
  int      stop[] = {stepper->interrupt && *stepper->interrupt, stepper->record->solve_seconds > stepper->seconds};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, stop, 2, MPI_INT, MPI_LOR, stepper->system->grid->comm));
  if (ts->reason || ts->steps + 1 >= ts->max_steps || ts->ptime >= ts->max_time) PetscFunctionReturn(PETSC_SUCCESS);
  stepper->cut_short = (PetscBool)(!stepper->pending.steady && (stop[0] || stop[1]));
  if (stepper->cut_short && stop[0]) stepper->record->status = RD_STATUS_INTERRUPTED;
  if (stepper->cut_short || stepper->pending.steady) ts->reason = TS_CONVERGED_USER;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the run at the last good state. */
static PetscErrorCode GiveUp(RDStepper stepper, PetscBool finite)
{
  const TS ts = stepper->ts;

  PetscFunctionBegin;
  if (ts->reason >= 0) ts->reason = TS_DIVERGED_STEP_REJECTED;
  ts->ptime = stepper->record->time;
  PetscCall(RDPastFollow(stepper->past, stepper->equation, ts->ptime, NULL, PETSC_FALSE));
  PetscCall(VecCopy(stepper->past->u[0], stepper->u));
  if (stepper->record->status != RD_STATUS_FAILED) PetscCall(RDRecordFail(stepper, finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(RDStepper stepper)
{
  const TS   ts      = stepper->ts;
  RDPending *pending = &stepper->pending;
  RDEffort   effort;
  PetscBool  finite = PETSC_TRUE;

  PetscFunctionBegin;
  FFTDoubtPlans(); /* the program's hooks may have cleaned FFTW up */
  PetscCall(RDRecordFollow(stepper));
  if (stepper->record->status == RD_STATUS_FAILED || RDPaceIsStuck(&stepper->pace) || RDGuardIsAtPole(stepper))
    PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  PetscCall(RDGuardSetUp(stepper));
  if (stepper->implicit) RDStepperGuardSolves(stepper);
  PetscCall(RDGuardFirstStep(stepper));
  PetscCall(RDPaceFit(&stepper->pace, ts));
  PetscCall(RDGuardBeforeStep(stepper));
  if (stepper->plan->accuracy > 0 && !RDBDFGet(ts)) PetscCall(SetTolerances(stepper));
  if (stepper->implicit)
    PetscCall(RDNonlinearBeforeStep(stepper->nonlinear, ts->ptime, stepper->past->u[0], ts->time_step,
                                    (PetscBool)(ts->steps < EARLY_STEPS)));
  PetscCall(CountedStep(stepper, &effort));
  if (ts->reason < 0) PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  if (effort.retried)
    RDScalesSuspectNoise(&stepper->scales, stepper->system->fields,
                         stepper->plan->accuracy > 0 ? stepper->plan->accuracy : 1e-10);
  PetscCall(RDPaceSettle(&stepper->pace, ts, effort, &pending->dt));
  if (ts->ptime > stepper->record->time) PetscCall(Inspect(stepper, &finite));
  if (ts->ptime <= stepper->record->time || !finite) PetscFunctionReturn(GiveUp(stepper, finite));
  pending->taken = PETSC_TRUE;
  pending->time  = ts->ptime;
  PetscCall(CheckForEnd(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperStep(TS ts)
{
  const PetscReal began = RDClock();
  RDStepper       stepper;

  PetscFunctionBegin;
  PetscCall(RDStepperOf(ts, &stepper));
  if (stepper->replayed) PetscFunctionReturn(StepOfType(stepper));
  if (!stepper->begun)
    PetscCall(RDStepperBegin(stepper, NULL)); /* the program has called TSStep() or TSSolve() itself */
  PetscCall(Step(stepper));
  stepper->record->solve_seconds += RDClock() - began;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckStart(RDStepper stepper)
{
  const RDSystem system = stepper->system;
  PetscReal      norm   = 0;
  Vec            n;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++)
    PetscCheck(!PetscIsInfOrNanReal(stepper->record->field[f].rms), system->grid->comm, PETSC_ERR_USER_INPUT,
               "The initial condition is NaN or too large: check -rd_initial_%s", system->field[f]);
  PetscCall(VecDuplicate(stepper->u, &n));
  /* A source may be singular at the first time itself, where an implicit step never takes it. */
  for (PetscInt i = 0; i < 2 && (!i || PetscIsInfOrNanReal(norm)); i++) {
    PetscCall(
      RDEquationResidual(stepper->equation, stepper->ts->ptime + i * stepper->ts->time_step, stepper->u, NULL, 0, n));
    PetscCall(VecNorm(n, NORM_1, &norm));
  }
  PetscCall(VecDestroy(&n));
  PetscCheck(
    !PetscIsInfOrNanReal(norm), system->grid->comm, PETSC_ERR_USER_INPUT,
    "The equation gives NaN or infinity at the initial condition: check -rd_initial_%s against its logarithms, "
    "roots and divisions",
    system->field[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperBegin(RDStepper stepper, RDStepperState *state)
{
  const TS ts = stepper->ts;

  PetscFunctionBegin;
  if (stepper->begun) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(ts->vec_sol, stepper->system->grid->comm, PETSC_ERR_ARG_WRONGSTATE,
             "The TS of an RD needs a solution: call TSSetSolution() after TSReset()");
  if (ts->vec_sol != stepper->u) PetscCall(VecCopy(ts->vec_sol, stepper->u));
  PetscCall(TSSetSolution(ts, stepper->u));
  PetscCall(RDStepperAdapt(stepper));
  stepper->begun            = PETSC_TRUE;
  stepper->balance.warnings = stepper->warnings;
  stepper->guard.unasked =
    (PetscBool)(stepper->warnings && stepper->pace.fixed && !stepper->system->noisy &&
                ts->time_step == stepper->plan->dt && !RDSettingsGet(&stepper->system->options->settings, "ts_dt", ""));
  PetscCall(TSRestartStep(ts));
  if (state && state->states) PetscCall(RDStepperLoad(stepper, state));
  else {
    stepper->plan->init_time = ts->ptime;
    stepper->record->step    = ts->steps;
    PetscCall(
      RDConstraintsSolve(&stepper->balance, stepper->equation, stepper->plan->preconditioner, ts->ptime, stepper->u));
    PetscCall(RDRecordAdopt(stepper, PETSC_TRUE));
    PetscCall(CheckStart(stepper));
  }
  stepper->plan->max_time  = ts->max_time;
  stepper->plan->max_steps = ts->max_steps;
  stepper->first_size      = RDRecordSize(stepper);
  PetscCall(TSMonitorSet(ts, Monitor, stepper, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperSolve(RDStepper stepper, const volatile sig_atomic_t *interrupt, PetscReal seconds)
{
  RDRecord *record = stepper->record;

  PetscFunctionBegin;
  stepper->interrupt = interrupt;
  stepper->seconds   = seconds;
  PetscCall(TSSolve(stepper->ts, NULL));
  if (record->status == RD_STATUS_NOT_RUN && stepper->ts->reason < 0) PetscCall(RDRecordFail(stepper, PETSC_TRUE));
  if (record->status != RD_STATUS_NOT_RUN || stepper->cut_short) PetscFunctionReturn(PETSC_SUCCESS);
  record->status = RD_STATUS_FINISHED;
  if (stepper->warnings && record->step)
    PetscCall(RDCheckResolution(stepper->system, record->time, stepper->u, record->field, &stepper->scales,
                                stepper->plan->accuracy, &stepper->warned_resolution));
  PetscFunctionReturn(PETSC_SUCCESS);
}
