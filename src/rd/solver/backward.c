/* Backward Euler, and BDF with error control, as TS types that solve in place.

   A step takes few iterations, and then PETSc's own copies of past solutions, and its vector u' for each residual, cost
   a fifth to a third as much again. Here past solutions are read from the stepper's history, and the model's sweep
   forms u' = shift (u - base) itself. `-ts_type theta -ts_theta_theta 1` is the first in PETSc's code, and TSBDF is the
   second without its choice of order. */
#include <petsc/private/tsimpl.h>
#include "rd/solver/stepper.h"

typedef struct {
  RDStepper stepper;
  PetscReal t, shift; /* of the solve under way */
  PetscInt  order;
  PetscReal error; /* its estimate, over the tolerance */
  Vec       base;  /* NULL for backward Euler, whose base is the last solution */
} TS_RD;

static PetscErrorCode TSEvaluateWLTE_RD(TS ts, NormType type PETSC_UNUSED, PetscInt *order, PetscReal *norm)
{
  TS_RD   *data = (TS_RD *)ts->data;
  PetscInt stored;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorGetHistory(data->stepper->predictor, &stored, NULL, NULL));

  const PetscInt estimated = PetscMin(data->order, stored - 1);

  PetscCall(RDBDFError(data->stepper, data->t, estimated, &data->error));
  *norm = data->error;
  if (order) *order = estimated + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SNESTSFormFunction_RD(SNES snes PETSC_UNUSED, Vec u, Vec f, TS ts)
{
  const TS_RD *data = (TS_RD *)ts->data;

  return RDEquationResidual(data->stepper, data->t, u, data->order > 1 ? data->base : data->stepper->old, data->shift,
                            f);
}

static PetscErrorCode SNESTSFormJacobian_RD(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, TS ts)
{
  const TS_RD *data = (TS_RD *)ts->data;

  return RDEquationLinearize(data->stepper, data->t, u, data->shift, A, B);
}

static PetscErrorCode Solve(TS ts, PetscReal dt, PetscInt order, PetscBool *accept)
{
  TS_RD   *data = (TS_RD *)ts->data;
  PetscInt iterations, linear_iterations;

  PetscFunctionBegin;
  data->t     = ts->ptime + dt;
  data->shift = 1 / dt;
  data->order = order;
  if (order > 1) PetscCall(RDBDFBase(data->stepper, data->t, order, &data->shift, data->base));
  PetscCall(TSPreStage(ts, data->t));
  PetscCall(SNESSolve(ts->snes, NULL, ts->vec_sol));
  PetscCall(SNESGetIterationNumber(ts->snes, &iterations));
  PetscCall(SNESGetLinearSolveIterations(ts->snes, &linear_iterations));
  ts->snes_its += iterations;
  ts->ksp_its += linear_iterations;
  PetscCall(TSPostStage(ts, data->t, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, data->t, ts->vec_sol, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(TS ts, PetscBool *accept)
{
  const TS_RD *data    = (TS_RD *)ts->data;
  RDStepper    stepper = data->stepper;
  PetscInt     order   = stepper->state.order > 0 ? PetscMin(stepper->state.order, stepper->order) : stepper->order;
  PetscReal    next;

  PetscFunctionBegin;
  *accept = PETSC_TRUE;
  /* The first step's error needs a third node. The stepper adds this half step to its history, as it does TSBDF's. */
  if (stepper->is_bdf && !stepper->record->step) PetscCall(Solve(ts, ts->time_step / 2, 1, accept));
  if (*accept) PetscCall(Solve(ts, ts->time_step, order, accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, &next, accept));
  if (*accept && stepper->order > 2) {
    PetscCall(RDBDFChooseOrder(stepper, data->t, data->error, next / ts->time_step, &order));
    stepper->state.order = order;
  }
  if (*accept) ts->ptime = data->t;
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSStep_RD(TS ts)
{
  PetscFunctionBegin;
  for (PetscInt rejections = 1; !ts->reason; rejections++) {
    PetscBool accept = PETSC_FALSE;

    PetscCall(Attempt(ts, &accept));
    if (accept) break;
    PetscCall(VecCopy(((TS_RD *)ts->data)->stepper->old, ts->vec_sol));
    ts->reject++;
    if (!ts->reason && ts->max_reject >= 0 && rejections > ts->max_reject) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSView_RD(TS ts, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  greatest order %" PetscInt_FMT "\n", ((TS_RD *)ts->data)->stepper->order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_RD(TS ts)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&((TS_RD *)ts->data)->base));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RD(TS ts)
{
  TS_RD *data;

  PetscFunctionBegin;
  PetscCall(PetscNew(&data));
  ts->data               = data;
  ts->ops->step          = TSStep_RD;
  ts->ops->evaluatewlte  = TSEvaluateWLTE_RD;
  ts->ops->snesfunction  = SNESTSFormFunction_RD;
  ts->ops->snesjacobian  = SNESTSFormJacobian_RD;
  ts->ops->view          = TSView_RD;
  ts->ops->destroy       = TSDestroy_RD;
  ts->default_adapt_type = TSADAPTNONE;
  ts->usessnes           = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUseLeanType(RDStepper stepper)
{
  TS        ts = stepper->ts;
  TSAdapt   adapt;
  PetscBool beuler, needs_no_error;

  PetscFunctionBegin;
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBEULER, &beuler));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)adapt, &needs_no_error, TSADAPTNONE, TSADAPTITERATIONS, ""));

  const PetscBool bdf  = (PetscBool)(stepper->is_bdf && stepper->rd->plan->accuracy > 0 && adapt->wnormtype == NORM_2);
  const char     *type = bdf ? "rdbdf" : "rdbeuler";

  if (!bdf && !(beuler && needs_no_error)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSRegister(type, TSCreate_RD));
  PetscCall(TSSetType(ts, type));
  ((TS_RD *)ts->data)->stepper = stepper;
  if (stepper->order > 1) PetscCall(VecDuplicate(stepper->u, &((TS_RD *)ts->data)->base));
  PetscFunctionReturn(PETSC_SUCCESS);
}
