#include "rd/solver/linearisation.h"

PetscErrorCode RDLinearisationMove(RDLinearisation *J, RDEquation equation, PetscReal t, Vec u, PetscReal shift)
{
  PetscFunctionBegin;
  J->equation = equation;
  J->t        = t;
  J->u        = u;
  J->shift    = shift;
  J->scale    = 1;
  if (J->jacobian) PetscCall(RDStampRenew(J->jacobian));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Copy(Vec v, Vec *copy)
{
  PetscFunctionBegin;
  if (!*copy) PetscCall(VecDuplicate(v, copy));
  PetscCall(VecCopy(v, *copy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearisationKeep(RDLinearisation *J)
{
  const RDEquation borrowed = J->equation;

  PetscFunctionBegin;
  PetscCall(Copy(J->u, &J->own_u));
  if (borrowed->system->structure.uses_old) PetscCall(Copy(borrowed->old, &J->own_old));
  if (!J->own_equation) PetscCall(RDEquationCreate(borrowed->system, J->own_u, &J->own_equation));
  J->u                   = J->own_u;
  J->equation            = J->own_equation;
  J->equation->step      = borrowed->step;
  J->equation->dt        = borrowed->dt;
  J->equation->inside[0] = borrowed->inside[0];
  J->equation->inside[1] = borrowed->inside[1];
  RDEquationSetOld(J->equation, borrowed->system->structure.uses_old ? J->own_old : J->own_u);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearisationReset(RDLinearisation *J)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&J->jacobian));
  PetscCall(MatDestroy(&J->mass));
  PetscCall(RDEquationDestroy(&J->own_equation));
  PetscCall(VecDestroy(&J->own_u));
  PetscCall(VecDestroy(&J->own_old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearisationApply(const RDLinearisation *J, RDAction action, Vec v, Vec base, Vec y)
{
  return RDEquationDerivative(J->equation, J->t, J->u, J->shift, action, v, base, y);
}

PetscErrorCode RDLinearisationAssemble(const RDLinearisation *J, RDMatrix matrix)
{
  RDState state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(J->equation, J->t, J->u, &state));
  PetscCall(RDMatrixAssemble(matrix, &state, J->shift));
  PetscCall(RDEquationRestoreState(J->equation, J->u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearisationByParameter(const RDLinearisation *J, RDParameterDerivative derivative, Vec y)
{
  RDState      state;
  PetscScalar *out;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(J->equation, J->t, J->u, &state));
  PetscCall(VecGetArrayWrite(y, &out));

  const PetscErrorCode refusal = RDParameterDerivativeApply(derivative, &state, out);

  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(RDEquationRestoreState(J->equation, J->u, &state));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellAction(Mat shell, RDAction action, Vec v, Vec base, Vec y)
{
  RDLinearisation *J;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &J));
  PetscCheck(!base || J->scale == 1, PETSC_COMM_SELF, PETSC_ERR_SUP, "A scaled Jacobian cannot add to a vector");
  PetscCall(RDEquationDerivative(J->equation, J->t, J->chord ? J->chord : J->u, J->shift, action, v, base, y));
  if (J->scale != 1) PetscCall(VecScale(y, J->scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Jacobian(Mat shell, Vec v, Vec y)
{
  return ShellAction(shell, RD_ACTION_JACOBIAN, v, NULL, y);
}

static PetscErrorCode MatMultTranspose_Jacobian(Mat shell, Vec v, Vec y)
{
  return ShellAction(shell, RD_ACTION_TRANSPOSE, v, NULL, y);
}

static PetscErrorCode MatMultTransposeAdd_Jacobian(Mat shell, Vec v, Vec base, Vec y)
{
  return ShellAction(shell, RD_ACTION_TRANSPOSE, v, base, y);
}

static PetscErrorCode MatScale_Jacobian(Mat shell, PetscScalar factor)
{
  RDLinearisation *J;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &J));
  J->scale *= factor;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Mass(Mat shell, Vec v, Vec y)
{
  RDLinearisation *J;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &J));
  PetscCall(RDMatrixGetMass(J->equation->system, 1, y));
  PetscCall(VecPointwiseMult(y, y, v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateShell(RDLinearisation *J, Mat *shell)
{
  const RDGrid   grid = J->equation->system->grid;
  const PetscInt n    = RDGridEntries(grid);

  return MatCreateShell(grid->comm, n, n, PETSC_DETERMINE, PETSC_DETERMINE, J, shell);
}

PetscErrorCode RDLinearisationGetJacobian(RDLinearisation *J, Mat *jacobian)
{
  PetscFunctionBegin;
  if (!J->jacobian) {
    PetscCall(CreateShell(J, &J->jacobian));
    PetscCall(MatShellSetManageScalingShifts(J->jacobian));
    PetscCall(MatShellSetOperation(J->jacobian, MATOP_MULT, (void (*)(void))MatMult_Jacobian));
    PetscCall(MatShellSetOperation(J->jacobian, MATOP_MULT_TRANSPOSE, (void (*)(void))MatMultTranspose_Jacobian));
    PetscCall(
      MatShellSetOperation(J->jacobian, MATOP_MULT_TRANSPOSE_ADD, (void (*)(void))MatMultTransposeAdd_Jacobian));
    PetscCall(MatShellSetOperation(J->jacobian, MATOP_SCALE, (void (*)(void))MatScale_Jacobian));
  }
  *jacobian = J->jacobian;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearisationGetMass(RDLinearisation *J, Mat *mass)
{
  PetscFunctionBegin;
  if (!J->mass) {
    PetscCall(CreateShell(J, &J->mass));
    PetscCall(MatShellSetOperation(J->mass, MATOP_MULT, (void (*)(void))MatMult_Mass));
    PetscCall(MatShellSetOperation(J->mass, MATOP_MULT_TRANSPOSE, (void (*)(void))MatMult_Mass));
  }
  *mass = J->mass;
  PetscFunctionReturn(PETSC_SUCCESS);
}
