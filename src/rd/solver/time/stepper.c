/* Puts a stepper together, and takes it back to its start. */
#include "rd/solver/exponential.h"
#include "rd/solver/time/integrator.h"
#include "rd/solver/time/stepperimpl.h"

static PetscErrorCode PreStage(void *ctx, PetscReal t)
{
  return RDStagesBegin(&((RDStepper)ctx)->stages, t);
}

static PetscErrorCode CheckStage(void *ctx, PetscReal t, Vec u, PetscBool *accept)
{
  return RDStagesCheck(&((RDStepper)ctx)->stages, t, u, accept);
}

static PetscErrorCode View(void *ctx, PetscViewer viewer)
{
  return RDSafeguardsView(&((RDStepper)ctx)->safeguards, viewer);
}

static RDConfiguration ConfigurationOf(RDStepper stepper)
{
  return (RDConfiguration){stepper->plan->integrator, stepper->plan->accuracy, stepper->system->behaviour.noisy};
}

/* A switch of the fields leaves explicit steps a greater error than it does BDF. A spectral run that meets a target has
   few steps, and to measure their error again after a move costs more than ROCK4 saves. */
static PetscErrorCode ChooseFormulas(RDStepper stepper, RDBDF *bdf)
{
  const PetscBool may =
    (PetscBool)(stepper->plan->switches && !stepper->keeps_implicit && RDExplicitStepsSuit(stepper->system) &&
                !(stepper->plan->target > 0 && stepper->system->grid->spectral &&
                  !RDExponentialSuits(stepper->system)));

  PetscFunctionBegin;
  if (may || !stepper->stages.implicit) PetscCall(RDSystemFindRoughness(stepper->system, &bdf->roughness));
  bdf->formulas    = !stepper->stages.implicit             ? RD_EXPLICIT_STEPS
                     : may && bdf->roughness != RD_N_ROUGH ? RD_EITHER_STEPS
                                                           : RD_IMPLICIT_STEPS;
  bdf->linear      = (PetscBool)(bdf->formulas == RD_EITHER_STEPS && RDRosenbrockStepsSuit(stepper->system));
  bdf->exponential = (PetscBool)(bdf->formulas == RD_EITHER_STEPS && RDExponentialSuits(stepper->system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperAdapt(RDStepper stepper)
{
  const TS     ts   = stepper->ts;
  const RDPlan plan = stepper->plan;

  PetscFunctionBegin;
  if (!stepper->begun) PetscCall(RDIntegratorKeepProgramsStep(ts, plan));
  PetscCall(RDIntegratorHasFixedSteps(ts, &stepper->schedule.fixed));
  if (RDWrapperIsInstalled(ts) && stepper->begun) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDIntegratorCheck(ts, stepper->system, plan, &stepper->recorder.order));
  PetscCall(RDStagesSetUp(&stepper->stages));
  PetscCall(RDWrapperInstall(&stepper->wrapper, ts));
  stepper->configuration    = ConfigurationOf(stepper);
  stepper->safeguards.ready = PETSC_FALSE;

  RDBDF *bdf = RDBDFGet(ts);

  stepper->stages.history = stepper->recorder.history = bdf ? &bdf->history : &stepper->history;
  if (!bdf) PetscFunctionReturn(PETSC_SUCCESS);
  bdf->equation     = stepper->equation;
  bdf->history.fft  = RDGridIsWhole(stepper->system->grid) ? stepper->system->fft : NULL;
  bdf->nonlinear    = stepper->stages.implicit ? stepper->stages.nonlinear : NULL;
  bdf->measurement  = &stepper->recorder.measurement;
  bdf->interpolated = (PetscBool)(stepper->system->records.stop || stepper->recorder.record->probes);
  bdf->scales       = &stepper->recorder.scales;
  PetscCall(ChooseFormulas(stepper, bdf));
  bdf->negligible_dt = plan->max_time < PETSC_MAX_REAL ? 1e-7 * (plan->max_time - plan->init_time) : 0.1 * plan->dt;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the user's choices carry errors across the whole box. auto keeps clear of such an M by itself. */
static PetscBool SpreadsErrors(RDStepper stepper)
{
  const RDPreconditionerKind kind      = stepper->plan->preconditioner;
  const RDNonlinear          nonlinear = stepper->stages.nonlinear;

  return (PetscBool)(stepper->stages.implicit && RDNonlinearGetMethod(nonlinear).preconditioner >= 0 &&
                     (kind == RD_PRECONDITIONER_FFT || kind == RD_PRECONDITIONER_MULTIGRID ||
                      kind == RD_PRECONDITIONER_SCHWARZ ||
                      (kind == RD_PRECONDITIONER_AUTO && !RDNonlinearChooses(nonlinear))));
}

PetscErrorCode RDStepperWatch(RDStepper stepper)
{
  const RDStanding now      = RDStandingOf(stepper->ts);
  RDRecorder      *recorder = &stepper->recorder;
  RDWatchedRun    *run      = &stepper->safeguards.run;

  PetscFunctionBegin;
  run->t        = now.t;
  run->accuracy = stepper->plan->accuracy > 0 ? RDAccuracyOf(stepper->ts) : 0;
  if (stepper->safeguards.ready && run->end == now.end && run->fixed == stepper->schedule.fixed)
    PetscFunctionReturn(PETSC_SUCCESS);
  run->system      = stepper->system;
  run->equation    = stepper->equation;
  run->plan        = stepper->plan;
  run->ts          = stepper->ts;
  run->u           = stepper->u;
  run->record      = recorder->record;
  run->history     = recorder->history;
  run->scales      = &recorder->scales;
  run->measurement = &recorder->measurement;
  run->warnings    = recorder->warnings;
  run->end         = now.end;
  run->order       = recorder->order;
  run->implicit    = stepper->stages.implicit;
  run->in_place    = (PetscBool)(RDBDFGet(stepper->ts) != NULL);
  run->fixed       = stepper->schedule.fixed;
  run->unnamed     = (PetscBool)(run->fixed && !stepper->plan->named.dt);
  run->spreads     = SpreadsErrors(stepper);
  PetscCall(RDSafeguardsSetUp(&stepper->safeguards));

  const RDNonlinearSafeguards methods = RDSafeguardsOfSolves(&stepper->safeguards);

  if (run->implicit) RDNonlinearSetSafeguards(stepper->stages.nonlinear, &methods);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The parts that last for one run */
static void Clear(RDStepper stepper, RDRecord *record, RDWarnings *warnings)
{
  stepper->recorder = (RDRecorder){.equation = stepper->equation,
                                   .plan     = stepper->plan,
                                   .u        = stepper->u,
                                   .record   = record,
                                   .warnings = warnings,
                                   .balance  = {.warnings = warnings}};
  stepper->schedule = (RDSchedule){.plan = stepper->plan};
  stepper->deadline = (RDDeadline){.seconds = PETSC_MAX_REAL};
  stepper->begun = stepper->keep_history = stepper->keeps_implicit = PETSC_FALSE;
  record->solver = RDIntegratorIsExplicit(stepper->plan->integrator) ? "none" : RDSolvers[stepper->stages.solver];
}

static PetscErrorCode Configure(RDStepper stepper)
{
  PetscFunctionBegin;
  PetscCall(RDStagesConnect(&stepper->stages, (PetscBool)!RDIntegratorIsExplicit(stepper->plan->integrator)));
  PetscCall(RDIntegratorConfigure(stepper->ts, stepper->system, stepper->plan));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *Obstacle(RDSystem system, RDPlan plan, RDSolver solver)
{
  return RDIntegratorIsExplicit(plan->integrator) ? NULL : RDNonlinearObstacle(system, plan, solver);
}

PetscErrorCode RDStepperCreate(RDSystem system, RDPlan plan, RDSolver solver, PetscBool main, Vec u, RDRecord *record,
                               RDStepper *result, const char *why[])
{
  RDOptions *options = system->options;
  RDStepper  stepper;

  PetscFunctionBegin;
  *result = NULL;
  PetscCall(RDIntegratorChoose(system, plan));
  *why = Obstacle(system, plan, solver);
  if (*why) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&stepper));
  *result         = stepper;
  stepper->system = system;
  stepper->plan   = plan;
  stepper->u      = u;
  PetscCall(RDSafeguardsCreate(&stepper->safeguards, options));
  if (main) { /* a TS keeps its callbacks in its DM, so each needs its own */
    stepper->dm = system->grid->states;
    PetscCall(PetscObjectReference((PetscObject)stepper->dm));
  } else PetscCall(RDGridCreateStateDM(system->grid, &stepper->dm));
  PetscCall(RDEquationCreate(system, u, &stepper->equation));
  PetscCall(TSCreate(options->comm, &stepper->ts));
  PetscCall(PetscObjectSetOptions((PetscObject)stepper->ts, options->database));
  PetscCall(TSSetDM(stepper->ts, stepper->dm));
  PetscCall(TSSetOptionsPrefix(stepper->ts, options->prefix));
  PetscCall(RDBDFRegister());
  PetscCall(TSSetType(stepper->ts, plan->integrator));
  PetscCall(TSSetSolution(stepper->ts, u));
  stepper->wrapper =
    (RDWrapper){.ctx = stepper, .step = RDStepperStep, .prestage = PreStage, .check = CheckStage, .view = View};
  stepper->stages = (RDStages){.ts         = stepper->ts,
                               .equation   = stepper->equation,
                               .plan       = plan,
                               .solver     = solver,
                               .scales     = &stepper->recorder.scales,
                               .safeguards = &stepper->safeguards};
  Clear(stepper, record, main ? options->warnings : NULL);
  PetscCall(Configure(stepper));
  PetscCall(RDStepperAdapt(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperRestart(RDStepper stepper)
{
  const TS              ts     = stepper->ts;
  RDRecord             *record = stepper->recorder.record;
  const RDConfiguration was    = stepper->configuration;
  TSAdapt               adapt;

  PetscFunctionBegin;
  PetscCall(RDIntegratorChoose(stepper->system, stepper->plan));

  const RDConfiguration is  = ConfigurationOf(stepper);
  const char           *why = Obstacle(stepper->system, stepper->plan, stepper->stages.solver);

  PetscCheck(!why, stepper->system->grid->comm, PETSC_ERR_USER_INPUT, "-rd_solver %s does not apply: %s",
             RDSolvers[stepper->stages.solver], why);
  PetscCall(RDSafeguardsReset(&stepper->safeguards));
  PetscCall(RDFusedDestroy(&stepper->fused));
  PetscCall(RDEquationRestart(stepper->equation, stepper->u));
  stepper->history.n = 0;
  PetscCall(RDBDFRestart(ts));
  *record = (RDRecord){.probes = record->probes, .probe = record->probe};
  for (PetscInt i = 0; i < record->probes; i++) record->probe[i].value = record->probe[i].crossings = 0;
  Clear(stepper, record, stepper->recorder.warnings);
  if (stepper->stages.nonlinear) PetscCall(RDNonlinearRestart(stepper->stages.nonlinear));
  if (strcmp(is.integrator, was.integrator) != 0 || is.accuracy != was.accuracy || is.noisy != was.noisy)
    PetscCall(Configure(stepper));
  PetscCall(RDIntegratorSetTimes(ts, stepper->plan));
  PetscCall(TSSetStepNumber(ts, 0));
  PetscCall(TSSetConvergedReason(ts, TS_CONVERGED_ITERATING));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptReset(adapt));
  PetscCall(RDStepperAdapt(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperDestroy(RDStepper *handle)
{
  RDStepper stepper = *handle;

  PetscFunctionBegin;
  if (!stepper) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDFusedDestroy(&stepper->fused));
  PetscCall(TSDestroy(&stepper->ts));
  PetscCall(RDNonlinearDestroy(&stepper->stages.nonlinear));
  PetscCall(RDSafeguardsDestroy(&stepper->safeguards));
  PetscCall(RDEquationDestroy(&stepper->equation));
  PetscCall(RDSolutionHistoryReset(&stepper->history));
  PetscCall(VecDestroy(&stepper->work));
  PetscCall(VecDestroy(&stepper->multipliers));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&stepper->tolerance[i]));
  PetscCall(DMDestroy(&stepper->dm));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

TS RDStepperGetTS(RDStepper stepper)
{
  return stepper->ts;
}

TS RDStepperLendTS(RDStepper stepper)
{
  stepper->lent = PETSC_TRUE;
  return stepper->ts;
}

void RDStepperKeepImplicit(RDStepper stepper)
{
  stepper->keeps_implicit = PETSC_TRUE;
}

PetscBool RDStepperHasFixedSteps(RDStepper stepper)
{
  return stepper->schedule.fixed;
}

PetscInt RDStepperGetOrder(RDStepper stepper)
{
  return stepper->recorder.order;
}

PetscBool RDStepperHasMonitors(TS ts)
{
  return (PetscBool)(RDWrapperCountMonitors(ts) > 1);
}
