/* The model as TS sees it: F = u' - N(t, u), with the Jacobian shift - N'. */
#include "pdhg/fft/twin.h"
#include "rd/solver/stepper.h"

PetscErrorCode RDStateGet(RDStepper stepper, PetscReal t, Vec u, RDState *state)
{
  const PetscObject object = (PetscObject)u;
  RD                rd     = stepper->rd;

  PetscFunctionBegin;
  if (stepper->seen.id != object->id || stepper->seen.state != object->state || stepper->seen.t != t) {
    stepper->seen.id      = object->id;
    stepper->seen.state   = object->state;
    stepper->seen.t       = t;
    stepper->seen.version = ++rd->system.versions;
  }
  *state = (RDState){.t = t, .version = stepper->seen.version, .old_version = stepper->old_version};
  PetscCall(VecGetArrayRead(u, &state->u));
  PetscCall(VecGetArrayRead(stepper->old, &state->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStateRestore(RDStepper stepper, Vec u, RDState *state)
{
  PetscFunctionBegin;
  PetscCall(VecRestoreArrayRead(u, &state->u));
  PetscCall(VecRestoreArrayRead(stepper->old, &state->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If the model can, the result stays in transform space for M to take, or the direction comes from there. */
static PetscErrorCode SinkGet(FFT fft, PetscBool transpose, Vec base, Vec direction, Vec out, RDSink *sink)
{
  PetscFunctionBegin;
  if (base) {
    PetscCall(VecGetArrayRead(base, &sink->base));
    sink->base_stamp = (RDStamp){((PetscObject)base)->id, ((PetscObject)base)->state};
  }
  if (fft && transpose) PetscCall(FFTTwinRead(direction, &sink->direction_spectrum));
  if (direction && !sink->direction_spectrum) PetscCall(VecGetArrayRead(direction, &sink->direction));
  if (fft && !transpose) PetscCall(FFTTwinWrite(out, fft, PETSC_FALSE, &sink->spectrum));
  if (sink->spectrum) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(out == base ? VecGetArray(out, &sink->out) : VecGetArrayWrite(out, &sink->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SinkRestore(Vec base, Vec direction, Vec out, RDSink *sink)
{
  PetscFunctionBegin;
  if (base) PetscCall(VecRestoreArrayRead(base, &sink->base));
  if (sink->direction) PetscCall(VecRestoreArrayRead(direction, &sink->direction));
  if (sink->out) PetscCall(out == base ? VecRestoreArray(out, &sink->out) : VecRestoreArrayWrite(out, &sink->out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDEquationResidual(RDStepper stepper, PetscReal t, Vec u, Vec base, PetscReal shift, Vec y)
{
  RD      rd        = stepper->rd;
  Vec     direction = shift != 0 ? u : NULL;
  RDState state;
  RDSink  sink = {.shift = shift, .from_base = (PetscBool)(shift != 0)};

  PetscFunctionBegin;
  PetscCall(RDStateGet(stepper, t, u, &state));
  PetscCall(SinkGet(rd->system.fft, PETSC_FALSE, base, direction, y, &sink));
  PetscCall(rd->system.ops.residual(&rd->system, &state, &sink));
  PetscCall(SinkRestore(base, direction, y, &sink));
  PetscCall(RDStateRestore(stepper, u, &state));
  /* A user's monitor may read the residual on one rank alone, which must not start a transform. */
  if (rd->grid->points < rd->grid->total) PetscCall(FFTTwinSync(y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDEquationAction(RDStepper stepper, RDAction action, Vec v, Vec base, Vec y)
{
  RD      rd = stepper->rd;
  RDState state;
  RDSink  sink = {.shift = stepper->shift};

  PetscFunctionBegin;
  PetscCall(RDStateGet(stepper, stepper->t, stepper->x, &state));
  PetscCall(SinkGet(rd->system.fft, (PetscBool)(action == RD_ACTION_TRANSPOSE), base, v, y, &sink));
  PetscCall(rd->system.ops.action(&rd->system, &state, action, sink.direction, &sink));
  PetscCall(SinkRestore(base, v, y, &sink));
  PetscCall(RDStateRestore(stepper, stepper->x, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellAction(Mat shell, RDAction action, Vec v, Vec base, Vec y)
{
  RDStepper stepper;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &stepper));
  PetscCall(RDEquationAction(stepper, action, v, base, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_RD(Mat shell, Vec v, Vec y)
{
  return ShellAction(shell, RD_ACTION_JACOBIAN, v, NULL, y);
}

static PetscErrorCode MatMultTranspose_RD(Mat shell, Vec v, Vec y)
{
  return ShellAction(shell, RD_ACTION_TRANSPOSE, v, NULL, y);
}

static PetscErrorCode MatMultTransposeAdd_RD(Mat shell, Vec v, Vec base, Vec y)
{
  return ShellAction(shell, RD_ACTION_TRANSPOSE, v, base, y);
}

static PetscErrorCode IFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return RDEquationResidual((RDStepper)ctx, t, u, udot, 0, f);
}

static PetscErrorCode RHSFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec n, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual((RDStepper)ctx, t, u, NULL, 0, n));
  PetscCall(VecScale(n, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDEquationLinearize(RDStepper stepper, PetscReal t, Vec u, PetscReal shift, Mat A, Mat B)
{
  PetscFunctionBegin;
  stepper->x     = u;
  stepper->t     = t;
  stepper->shift = shift;
  PetscCall(PetscObjectStateIncrease((PetscObject)stepper->shell));
  if (B != stepper->shell) PetscCall(RDMatrixAssemble(stepper));
  if (A != stepper->shell && A != B) { /* from -snes_mf_operator */
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot PETSC_UNUSED, PetscReal shift, Mat A,
                                Mat B, void *ctx)
{
  return RDEquationLinearize((RDStepper)ctx, t, u, shift, A, B);
}

PetscErrorCode RDEquationSetUp(RDStepper stepper)
{
  RDGrid         grid = stepper->rd->grid;
  const PetscInt n    = grid->points * grid->fields;
  Vec            f;

  PetscFunctionBegin;
  if (stepper->rd->plan->is_explicit) PetscFunctionReturn(TSSetRHSFunction(stepper->ts, NULL, RHSFunction, stepper));
  if (stepper->rd->system.fft) PetscCall(FFTTwinCreate(stepper->u)); /* its duplicates inherit that */
  PetscCall(MatCreateShell(grid->comm, n, n, PETSC_DETERMINE, PETSC_DETERMINE, stepper, &stepper->shell));
  PetscCall(MatShellSetManageScalingShifts(stepper->shell));
  PetscCall(MatShellSetOperation(stepper->shell, MATOP_MULT, (void (*)(void))MatMult_RD));
  PetscCall(MatShellSetOperation(stepper->shell, MATOP_MULT_TRANSPOSE, (void (*)(void))MatMultTranspose_RD));
  PetscCall(MatShellSetOperation(stepper->shell, MATOP_MULT_TRANSPOSE_ADD, (void (*)(void))MatMultTransposeAdd_RD));
  PetscCall(VecDuplicate(stepper->u, &f));
  PetscCall(TSSetIFunction(stepper->ts, f, IFunction, stepper));
  PetscCall(VecDestroy(&f));
  PetscCall(TSSetIJacobian(stepper->ts, stepper->shell, stepper->shell, IJacobian, stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}
