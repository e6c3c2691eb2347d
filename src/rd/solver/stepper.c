/* Puts a stepper together. */
#include "rd/settings/options.h"
#include "rd/solver/stepper.h"

static const char *Obstacle(RD rd, RDSolver solver)
{
  const char *obstacle = RDMatrixObstacle(rd);

  if (!obstacle || rd->plan->is_explicit) return NULL;
  if (!rd->system.ops.action || !rd->system.ops.symbol)
    return "this model has no sparse Jacobian (it is nonlocal, or its Laplacian spectral), and so needs "
           "RDSetJacobianActions() and RDSetSymbol()";
  return solver == RD_NEWTON_SOR || solver == RD_NEWTON_ILU ? obstacle : NULL;
}

/* PETSc reads these options too, and knows neither formulas nor capitals. */
static PetscErrorCode SpellForPetsc(RD rd)
{
  const RDPlan plan = rd->plan;
  char         numbers[4][RD_NUMBER_LENGTH];
  const char  *pairs[][2] = {{"ts_dt", RDFormatNumber(plan->dt, numbers[0])},
                             {"ts_max_time", RDFormatNumber(plan->max_time, numbers[1])},
                             {"ts_max_steps", RDFormatNumber(plan->max_steps, numbers[2])},
                             {"snes_atol", RDFormatNumber(plan->atol, numbers[3])},
                             {"ts_type", plan->integrator}};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(pairs); i++) {
    char      name[PETSC_MAX_PATH_LEN];
    PetscBool set;

    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", ((PetscObject)rd)->prefix ? ((PetscObject)rd)->prefix : "",
                            pairs[i][0]));
    PetscCall(PetscOptionsHasName(NULL, NULL, name, &set));
    if (set) PetscCall(PetscOptionsSetValue(NULL, name, pairs[i][1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindOrder(RDStepper stepper)
{
  PetscBool theta, first;
  PetscReal value = 1;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->ts, TSBDF, &stepper->is_bdf));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)stepper->ts, &theta, TSTHETA, TSCN, TSBEULER, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->ts, TSEULER, &first));
  if (theta) PetscCall(TSThetaGetTheta(stepper->ts, &value));
  stepper->order = theta || first ? 1 + (value == 0.5) : 4; /* no Runge-Kutta method in use here is far above 4 */
  if (stepper->is_bdf) PetscCall(TSBDFGetOrder(stepper->ts, &stepper->order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDStepper stepper)
{
  RD              rd       = stepper->rd;
  const PetscBool implicit = (PetscBool)!rd->plan->is_explicit;
  TSAdapt         adapt;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorCreate(&stepper->predictor));
  PetscCall(TSCreate(rd->grid->comm, &stepper->ts));
  PetscCall(TSSetOptionsPrefix(stepper->ts, ((PetscObject)rd)->prefix));
  PetscCall(TSSetDM(stepper->ts, stepper->dm));
  PetscCall(TSSetType(stepper->ts, rd->plan->integrator));
  PetscCall(TSSetSolution(stepper->ts, stepper->u));
  PetscCall(TSGetSNES(stepper->ts, &stepper->snes));
  PetscCall(RDEquationSetUp(stepper));
  PetscCall(RDStepsSetUp(stepper));
  if (implicit) {
    PetscCall(RDPresetApply(stepper));
    PetscCall(RDStoppingSetUp(stepper));
    PetscCall(RDGuessSetUp(stepper));
  }
  if (rd->options.from_options) {
    PetscCall(SpellForPetsc(rd));
    PetscCall(TSSetFromOptions(stepper->ts));
  }
  PetscCall(TSSetExactFinalTime(stepper->ts, TS_EXACTFINALTIME_STEPOVER)); /* the run lands on its stops itself */
  PetscCall(TSGetAdapt(stepper->ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTNONE, &stepper->fixed));
  PetscCall(FindOrder(stepper));
  PetscCall(RDUseLeanType(stepper));
  if (implicit) {
    PetscCall(RDPresetFinish(stepper));
    PetscCall(RDPreconditionerSetUp(stepper));
  }
  PetscCall(TSSetUp(stepper->ts));
  if (implicit) PetscCall(SNESSetUp(stepper->snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperCreate(RD rd, RDSolver solver, Vec u, RDRecord *record, RDStepper *result, const char *why[])
{
  const PetscBool first = (PetscBool)(u == rd->solution);
  RDStepper       stepper;

  PetscFunctionBegin;
  *result = NULL;
  *why    = Obstacle(rd, solver);
  if (*why) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&stepper));
  *result         = stepper;
  stepper->rd     = rd;
  stepper->solver = solver;
  stepper->u      = u;
  stepper->old    = u;
  stepper->record = record;
  record->solver  = rd->plan->is_explicit ? "none" : RDSolvers[solver];
  if (first) { /* a TS keeps its callbacks in its DM, so each needs its own */
    stepper->dm = rd->grid->da;
    PetscCall(PetscObjectReference((PetscObject)stepper->dm));
  } else PetscCall(DMClone(rd->grid->da, &stepper->dm));
  PetscCall(SetUp(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperDestroy(RDStepper *handle)
{
  RDStepper stepper = *handle;

  PetscFunctionBegin;
  if (!stepper) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j < stepper->state.states; j++) PetscCall(VecDestroy(&stepper->state.state[j]));
  PetscCall(TSDestroy(&stepper->ts));
  PetscCall(PCDestroy(&stepper->estimator));
  PetscCall(MatDestroy(&stepper->shell));
  PetscCall(RDMatrixDestroy(&stepper->matrix));
  PetscCall(RDSymbolDestroy(&stepper->symbol));
  PetscCall(PDHGPredictorDestroy(&stepper->predictor));
  PetscCall(VecDestroy(&stepper->work));
  PetscCall(VecDestroy(&stepper->tolerances));
  PetscCall(DMDestroy(&stepper->dm));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}
