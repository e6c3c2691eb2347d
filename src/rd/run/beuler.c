/* Backward Euler as a TS type that solves in place.

   A step often takes one iteration, and then TSBEULER's copies of the solution, and its vector u' for each residual,
   cost a third as much again. Here the last solution is read from the stepper's history, and the model's sweep forms
   (u - old) / h itself. `-ts_type theta -ts_theta_theta 1` takes the same steps with PETSc's own code. */
#include <petsc/private/tsimpl.h>
#include "rd/run/stepper.h"

static PetscErrorCode SNESTSFormFunction_RD(SNES snes PETSC_UNUSED, Vec u, Vec f, TS ts)
{
  RDStepper stepper = (RDStepper)ts->data;

  return RDEquationResidual(stepper, ts->ptime + ts->time_step, u, stepper->old, 1 / ts->time_step, f);
}

static PetscErrorCode SNESTSFormJacobian_RD(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, TS ts)
{
  return RDEquationLinearize((RDStepper)ts->data, ts->ptime + ts->time_step, u, 1 / ts->time_step, A, B);
}

static PetscErrorCode Attempt(TS ts, PetscBool *accept)
{
  const PetscReal t = ts->ptime + ts->time_step;
  PetscReal       next;
  PetscInt        iterations, linear_iterations;

  PetscFunctionBegin;
  PetscCall(TSPreStage(ts, t));
  PetscCall(SNESSolve(ts->snes, NULL, ts->vec_sol));
  PetscCall(SNESGetIterationNumber(ts->snes, &iterations));
  PetscCall(SNESGetLinearSolveIterations(ts->snes, &linear_iterations));
  ts->snes_its += iterations;
  ts->ksp_its += linear_iterations;
  PetscCall(TSPostStage(ts, t, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, t, ts->vec_sol, accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, &next, accept));
  if (*accept) ts->ptime = t;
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
    PetscCall(VecCopy(((RDStepper)ts->data)->old, ts->vec_sol));
    ts->reject++;
    if (!ts->reason && ts->max_reject >= 0 && rejections > ts->max_reject) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RD(TS ts)
{
  PetscFunctionBegin;
  ts->ops->step          = TSStep_RD;
  ts->ops->snesfunction  = SNESTSFormFunction_RD;
  ts->ops->snesjacobian  = SNESTSFormJacobian_RD;
  ts->default_adapt_type = TSADAPTNONE;
  ts->usessnes           = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUseLeanEuler(RDStepper stepper)
{
  static const char type[] = "rdbeuler";
  TSAdapt           adapt;
  PetscBool         beuler, needs_no_error;

  PetscFunctionBegin;
  PetscCall(TSGetAdapt(stepper->ts, &adapt));
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->ts, TSBEULER, &beuler));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)adapt, &needs_no_error, TSADAPTNONE, TSADAPTITERATIONS, ""));
  if (!beuler || !needs_no_error) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSRegister(type, TSCreate_RD));
  PetscCall(TSSetType(stepper->ts, type));
  stepper->ts->data = stepper;
  PetscFunctionReturn(PETSC_SUCCESS);
}
