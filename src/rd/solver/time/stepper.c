/* Puts a stepper together, and gives the TS and its SNES their callbacks. */
#include "base/text.h"
#include "rd/solver/time/guess.h"
#include "rd/solver/time/stepperimpl.h"

static const char STEPPER[] = "RDStepper";

enum { ACCURATE_ORDER = 5 }; /* of PETSc's own BDF under -rd_accuracy */
/* A solve's error may be this fraction of a step's, unless the integrator knows better. */
static const PetscReal SOLVER_SHARE = 0.01;

PetscErrorCode RDStepperOf(TS ts, RDStepper *stepper)
{
  return CompatAttached((PetscObject)ts, STEPPER, stepper);
}

static PetscErrorCode IFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return RDEquationResidual(((RDStepper)ctx)->equation, t, u, udot, 0, f);
}

static PetscErrorCode RHSFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec n, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual(((RDStepper)ctx)->equation, t, u, NULL, 0, n));
  PetscCall(VecScale(n, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot PETSC_UNUSED, PetscReal shift, Mat A,
                                Mat B, void *ctx)
{
  return RDNonlinearJacobian(((RDStepper)ctx)->nonlinear, t, u, shift, A, B);
}

static PetscErrorCode StartSolve(SNES snes, Vec x, void *ctx)
{
  RDStepper             stepper   = (RDStepper)ctx;
  const RDNonlinear     nonlinear = stepper->nonlinear;
  const RDStepperState *state     = stepper->replayed;
  const RDBDF          *bdf       = RDBDFGet(stepper->ts);
  PetscBool             linear;
  PetscInt              nearest = 0;
  Vec                   f;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->ts, TSROSW, &linear));

  const PetscBool exact = (PetscBool)(!linear && (state || !stepper->staged));

  stepper->solving = PETSC_TRUE;
  RDNonlinearSetGoal(nonlinear, stepper->plan->accuracy > 0 ? RDAccuracyOf(stepper->ts) : 0,
                     bdf && bdf->share > 0 ? bdf->share : SOLVER_SHARE, exact);
  /* A linear stage's unknown is an increment. That, and one whose solution is known, take M at the step's start. */
  if (linear || exact) PetscCall(RDNonlinearBegin(nonlinear, stepper->ts->ptime, stepper->equation->old));
  if (linear) PetscFunctionReturn(PETSC_SUCCESS);
  /* Before its first stage, ARKIMEX solves F = 0 for u'. */
  if (!stepper->staged) PetscFunctionReturn(RHSFunction(stepper->ts, stepper->ts->ptime, stepper->u, x, stepper));
  for (PetscInt j = 1; state && j < state->states; j++)
    if (PetscAbsReal(state->state_time[j] - stepper->stage_time) <
        PetscAbsReal(state->state_time[nearest] - stepper->stage_time))
      nearest = j;
  if (state) PetscFunctionReturn(VecCopy(state->state[nearest], x));
  PetscCall(SNESGetFunction(snes, &f, NULL, NULL));
  PetscCall(RDGuessMake(stepper->guess, stepper->equation, nonlinear, stepper->past, bdf, stepper->ts->ptime,
                        stepper->stage_time, f, x));
  if (stepper->guard.false_roots) PetscCall(RDSignsClip(stepper, x));
  if (stepper->guard.false_roots) RDNonlinearOutdate(nonlinear);
  PetscCall(
    RDHazardsHoldGuess(stepper->guard.hazards, stepper->ts->ptime, stepper->equation->old, stepper->stage_time, x));
  PetscCall(RDNonlinearBegin(nonlinear, stepper->stage_time, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restrain(void *ctx, PetscReal t, Vec from, Vec to, PetscBool *moved)
{
  return RDHazardsHoldBack(((RDStepper)ctx)->guard.hazards, t, from, to, moved);
}

static PetscErrorCode Differ(void *ctx, PetscReal t, Vec u0, Vec u1, PetscBool *differ)
{
  return RDHazardsDiffer(((RDStepper)ctx)->guard.hazards, t, u0, u1, differ);
}

static PetscErrorCode Admit(void *ctx, PetscReal t, PetscReal shift, Vec u, RDRoot *root)
{
  RDStepper stepper = ctx;
  PetscBool false_root;

  PetscFunctionBegin;
  PetscCall(RDSignsIsFalseRoot(stepper, t, shift, u, &false_root));
  if (false_root) *root = stepper->guard.false_roots++ ? RD_ROOT_FALSE : RD_ROOT_RETRY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDStepperGuardSolves(RDStepper stepper)
{
  const RDNonlinearSafeguards safeguards = {stepper, RDHazardsMayHold(stepper->guard.hazards) ? Restrain : NULL, Differ,
                                            Admit};

  RDNonlinearSetSafeguards(stepper->nonlinear, &safeguards);
}

PetscErrorCode RDStepperEndSolve(RDStepper stepper)
{
  const TS            ts = stepper->ts;
  SNESConvergedReason reason;
  PetscBool           bdf;
  Vec                 x;

  PetscFunctionBegin;
  if (!stepper->solving) PetscFunctionReturn(PETSC_SUCCESS);
  stepper->solving = PETSC_FALSE;
  PetscCall(RDNonlinearEnd(stepper->nonlinear));
  if (stepper->replayed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetConvergedReason(ts->snes, &reason));
  PetscCall(SNESGetSolution(ts->snes, &x));
  if (!ts->steprestart || reason < 0 || stepper->stage_time > ts->ptime + 0.75 * ts->time_step)
    PetscFunctionReturn(PETSC_SUCCESS);
  /* PETSc's BDF begins with a half step, and keeps it in its history. So must a checkpoint. */
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBDF, &bdf));
  if (bdf) PetscCall(RDPastPush(stepper->past, stepper->stage_time, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An explicit type refuses an implicit function, and an implicit one would count both. */
static PetscErrorCode SetFunctions(RDStepper stepper, PetscBool implicit)
{
  const TS ts = stepper->ts;
  DMTS     callbacks;
  Vec      f;

  PetscFunctionBegin;
  stepper->implicit = implicit;
  PetscCall(DMGetDMTSWrite(stepper->dm, &callbacks));
  callbacks->ops->ifunction   = NULL;
  callbacks->ops->rhsfunction = NULL;
  if (!implicit) PetscFunctionReturn(TSSetRHSFunction(ts, NULL, RHSFunction, stepper));
  PetscCall(VecDuplicate(stepper->u, &f));
  PetscCall(TSSetIFunction(ts, f, IFunction, stepper));
  PetscCall(VecDestroy(&f));
  if (stepper->nonlinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSSetIJacobian(ts, NULL, NULL, IJacobian, stepper));
  PetscCall(RDNonlinearCreate(stepper->equation, &stepper->scales, stepper->plan, stepper->solver, ts->snes,
                              &stepper->nonlinear));
  PetscCall(SNESSetComputeInitialGuess(ts->snes, StartSolve, stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc would read the run's own options too, and knows neither formulas, capitals nor both names of the time step. So
   they are out of its sight meanwhile. */
static PetscErrorCode SetFromOptions(TS ts, const RDOptions *options)
{
  static const char *const own[] = {"ts_dt",        "ts_time_step", "ts_init_time", "ts_max_time",
                                    "ts_max_steps", "ts_type",      "ts_rtol",      "snes_atol"};
  enum { N = PETSC_STATIC_ARRAY_LENGTH(own) };
  char        name[N][256], *kept[N] = {NULL};
  const char *value;
  PetscBool   set;

  PetscFunctionBegin;
  for (int i = 0; i < N; i++) {
    PetscCall(PetscSNPrintf(name[i], sizeof(name[i]), "-%s%s", options->prefix ? options->prefix : "", own[i]));
    PetscCall(PetscOptionsFindPair(options->database, NULL, name[i], &value, &set));
    if (set) PetscCall(PetscStrallocpy(value, &kept[i]));
    if (kept[i]) PetscCall(PetscOptionsClearValue(options->database, name[i]));
  }

  const PetscErrorCode code = TSSetFromOptions(ts);

  for (int i = 0; i < N; i++) {
    if (!kept[i]) continue;
    PetscCall(PetscOptionsSetValue(options->database, name[i], kept[i]));
    PetscCall(PetscOptionsHasName(options->database, NULL, name[i], &set)); /* marks it as read */
    PetscCall(PetscFree(kept[i]));
  }
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Puts ours in the place of PETSc's backward Euler, or of its BDF under -rd_accuracy. */
static PetscErrorCode UseOwnType(RDStepper stepper)
{
  const TS  ts = stepper->ts;
  PetscBool beuler, bdf, needs_no_error;
  PetscInt  order;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBEULER, &beuler));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBDF, &bdf));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->adapt, &needs_no_error, TSADAPTNONE, TSADAPTITERATIONS, ""));
  if (beuler && needs_no_error) PetscCall(TSSetType(ts, TSRDBEULER));
  if (!bdf || stepper->plan->accuracy == 0 || ts->adapt->wnormtype != NORM_2) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSBDFGetOrder(ts, &order));
  PetscCall(TSSetType(ts, TSRDBDF));
  PetscCall(TSBDFSetOrder(ts, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Refuses an integrator that would give a wrong answer. */
static PetscErrorCode CheckType(RDStepper stepper, PetscBool *implicit)
{
  const RDSystem  system = stepper->system;
  const TS        ts     = stepper->ts;
  const char     *type   = ((PetscObject)ts)->type_name;
  const MPI_Comm  comm   = system->grid->comm;
  const PetscBool own = (PetscBool)(RDBDFGet(ts) != NULL), controlled = (PetscBool)(stepper->plan->accuracy > 0);
  PetscBool       blind, euler, backward;

  PetscFunctionBegin;
  *implicit = (PetscBool)!RDIntegratorIsExplicit(type);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &blind, TSEULER, TSSSP, TSRDBEULER, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &euler, TSEULER, TSBEULER, TSRDBEULER, ""));
  PetscCheck(own || TextIsOneOf(type, RDIntegrators), comm, PETSC_ERR_USER_INPUT,
             "The TS type %s does not suit an equation of first order in time with one right-hand side", type);
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &backward, TSBEULER, TSBDF, ""));
  PetscCheck(RDFirstConstraint(system) < 0 || own || backward, comm, PETSC_ERR_USER_INPUT,
             "-ts_type %s does not suit -rd_constraint_%s, which must hold at the end of each step: use beuler or bdf",
             type, system->field[RDFirstConstraint(system)]);
  PetscCheck(!system->noisy || (euler && stepper->pace.fixed && !controlled), comm, PETSC_ERR_USER_INPUT,
             "noise() needs fixed steps of beuler or euler, whose error -rd_accuracy cannot estimate: leave out "
             "-rd_accuracy, -ts_type and -ts_adapt_type");
  PetscCheck(!controlled || !system->uses_old, comm, PETSC_ERR_USER_INPUT,
             "-rd_accuracy cannot see the error of terms taken from the last step: leave out -rd_splitting or old()");
  PetscCheck(!controlled || !blind || stepper->pace.fixed, comm, PETSC_ERR_USER_INPUT,
             "-rd_accuracy needs an estimate of the error, which -ts_type %s lacks", type);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindOrder(TS ts, PetscInt *order)
{
  PetscBool theta, first, bdf;
  PetscReal value = 1;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &bdf, TSBDF, TSRDBDF, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &theta, TSTHETA, TSCN, TSBEULER, ""));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &first, TSEULER, TSRDBEULER, ""));
  if (theta) PetscCall(TSThetaGetTheta(ts, &value));
  *order = theta || first ? 1 + (value == 0.5) : 4; /* no Runge-Kutta method in use here is far above 4 */
  if (bdf) PetscCall(TSBDFGetOrder(ts, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TSSetTimeStep() names a step as -ts_dt does: it is a fixed one, unless a tolerance is named too. */
static PetscErrorCode KeepProgramsStep(RDStepper stepper)
{
  const TS     ts   = stepper->ts;
  const RDPlan plan = stepper->plan;
  PetscBool    own;

  PetscFunctionBegin;
  if (stepper->begun || plan->named.accuracy || plan->accuracy == 0 || ts->time_step == plan->dt ||
      RDAccuracyOf(ts) != plan->accuracy)
    PetscFunctionReturn(PETSC_SUCCESS);
  RDPlanDropErrorControl(plan, ts->time_step);
  plan->named.dt = PETSC_TRUE;
  PetscCall(TSAdaptSetType(ts->adapt, TSADAPTNONE));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSRDBDF, &own));
  if (own) PetscCall(TSSetType(ts, plan->named.integrator ? TSBDF : TSRDBEULER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperAdapt(RDStepper stepper)
{
  const TS     ts   = stepper->ts;
  const RDPlan plan = stepper->plan;
  PetscBool    implicit, linear;

  PetscFunctionBegin;
  PetscCall(KeepProgramsStep(stepper));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts->adapt, TSADAPTNONE, &stepper->pace.fixed));
  if (ts->ops->step == RDStepperStep && stepper->begun) PetscFunctionReturn(PETSC_SUCCESS);

  RDBDF *bdf = RDBDFGet(ts);

  if (bdf && !bdf->predicted && ts->setupcalled) { /* backward Euler in place has no estimate for another adapter */
    PetscBool needs_no_error;

    PetscCall(PetscObjectTypeCompareAny((PetscObject)ts->adapt, &needs_no_error, TSADAPTNONE, TSADAPTITERATIONS, ""));
    if (!needs_no_error) PetscCall(TSSetType(ts, TSBEULER));
    bdf = RDBDFGet(ts);
  }
  PetscCall(CheckType(stepper, &implicit));
  if (implicit != stepper->implicit) PetscCall(SetFunctions(stepper, implicit));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSROSW, &linear));
  if (implicit) PetscCall(RDNonlinearSetUp(stepper->nonlinear, linear));
  if (bdf) {
    bdf->equation      = stepper->equation;
    bdf->past.fft      = RDGridIsWhole(stepper->system->grid) ? stepper->system->fft : NULL;
    bdf->nonlinear     = stepper->nonlinear;
    bdf->fixed         = &stepper->pace.fixed;
    bdf->scales        = &stepper->scales;
    bdf->negligible_dt = plan->max_time < PETSC_MAX_REAL ? 1e-7 * (plan->max_time - plan->init_time) : 0.1 * plan->dt;
  }
  stepper->past = bdf ? &bdf->past : &stepper->own_past;
  if (stepper->system->noisy) PetscCall(TSSetMaxStepRejections(ts, 0)); /* to retry a step would bias the noise */
  PetscCall(FindOrder(ts, &stepper->order));
  PetscCall(TSSetUp(ts));
  if (implicit) PetscCall(SNESSetUp(ts->snes));
  if (ts->ops->step != RDStepperStep) stepper->step = ts->ops->step;
  ts->ops->step = RDStepperStep;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDStepper stepper)
{
  const RDOptions *options = stepper->system->options;
  const RDPlan     plan    = stepper->plan;

  PetscFunctionBegin;
  PetscCall(RDBDFRegister());
  PetscCall(RDEquationCreate(stepper->system, stepper->u, &stepper->equation));
  PetscCall(TSCreate(options->comm, &stepper->ts));

  const TS ts = stepper->ts;

  PetscCall(CompatAttach((PetscObject)ts, STEPPER, stepper, NULL));
  PetscCall(PetscObjectSetOptions((PetscObject)ts, options->database));
  PetscCall(TSSetOptionsPrefix(ts, options->prefix));
  PetscCall(TSSetDM(ts, stepper->dm));
  PetscCall(TSSetType(ts, plan->integrator));
  PetscCall(TSSetSolution(ts, stepper->u));
  PetscCall(SetFunctions(stepper, (PetscBool)!RDIntegratorIsExplicit(plan->integrator)));
  PetscCall(RDPaceCreate(ts, plan, &stepper->pace));
  if (plan->accuracy > 0) PetscCall(TSBDFSetOrder(ts, ACCURATE_ORDER));
  if (options->from_options || options->database) {
    PetscCall(SetFromOptions(ts, options));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));
  }
  PetscCall(UseOwnType(stepper));
  PetscCall(RDStepperAdapt(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperCreate(RDSystem system, RDPlan plan, RDSolver solver, PetscBool main, Vec u, RDRecord *record,
                               RDStepper *result, const char *why[])
{
  const PetscBool is_explicit = RDIntegratorIsExplicit(plan->integrator);
  RDStepper       stepper;

  PetscFunctionBegin;
  *result = NULL;
  PetscCall(RDPlanSuit(system->options, system->noisy, system->uses_old, plan));
  *why = is_explicit ? NULL : RDNonlinearObstacle(system, plan, solver);
  if (*why) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&stepper));
  *result           = stepper;
  stepper->system   = system;
  stepper->plan     = plan;
  stepper->solver   = solver;
  stepper->u        = u;
  stepper->record   = record;
  stepper->warnings = main ? system->options->warnings : NULL;
  stepper->seconds  = PETSC_MAX_REAL;
  stepper->guess    = plan->guess;
  if (plan->guess == RD_GUESS_DEFAULT)
    stepper->guess = solver == RD_PDHG_PAPER || system->noisy ? RD_GUESS_PREVIOUS : RD_GUESS_EXTRAPOLATE;
  record->solver = is_explicit ? "none" : RDSolvers[solver];
  if (main) { /* a TS keeps its callbacks in its DM, so each needs its own */
    stepper->dm = system->grid->da;
    PetscCall(PetscObjectReference((PetscObject)stepper->dm));
  } else PetscCall(DMClone(system->grid->da, &stepper->dm));
  PetscCall(SetUp(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperDestroy(RDStepper *handle)
{
  RDStepper stepper = *handle;

  PetscFunctionBegin;
  if (!stepper) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSDestroy(&stepper->ts));
  PetscCall(RDNonlinearDestroy(&stepper->nonlinear));
  PetscCall(RDGuardReset(stepper));
  PetscCall(RDEquationDestroy(&stepper->equation));
  PetscCall(RDPastReset(&stepper->own_past));
  for (int i = 0; i < 2; i++) PetscCall(VecDestroy(&stepper->tolerance[i]));
  PetscCall(DMDestroy(&stepper->dm));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

TS RDStepperGetTS(RDStepper stepper)
{
  return stepper->ts;
}

PetscBool RDStepperHasFixedSteps(RDStepper stepper)
{
  return stepper->pace.fixed;
}

PetscInt RDStepperGetOrder(RDStepper stepper)
{
  return stepper->order;
}
