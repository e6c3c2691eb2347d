/* M serves as the preconditioner of PDHG and Newton-Krylov, and gives every solver its estimate of the error. */
#include "rd/grid/totals.h"
#include "rd/solver/stepper.h"

static PetscErrorCode Update(RDStepper stepper)
{
  PetscFunctionBegin;
  if (stepper->symbol) PetscFunctionReturn(RDSymbolUpdate(stepper->symbol, stepper->shift));
  if (PetscAbsReal(stepper->shift - stepper->estimator_shift) <= 0.01 * stepper->shift)
    PetscFunctionReturn(PETSC_SUCCESS);
  stepper->estimator_shift = stepper->shift;
  PetscCall(RDMatrixAssemble(stepper));
  PetscCall(PCSetReusePreconditioner(stepper->estimator, PETSC_FALSE));
  PetscCall(PCSetUp(stepper->estimator));
  PetscCall(PCSetReusePreconditioner(stepper->estimator, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerFreeze(RDStepper stepper, PetscReal t, Vec u)
{
  RDState state;

  PetscFunctionBegin;
  stepper->estimator_shift = 0;
  if (!stepper->symbol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStateGet(stepper, t, u, &state));
  state.old         = state.u; /* so that the symbol depends on this one state, which a checkpoint has */
  state.old_version = state.version;
  PetscCall(RDSymbolFreeze(stepper->symbol, &state));
  PetscCall(RDStateRestore(stepper, u, &state));
  stepper->seen.id = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerApply(RDStepper stepper, Vec f, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Update(stepper));
  if (stepper->symbol) PetscCall(FFTSymbolSolve(RDSymbolOperator(stepper->symbol), PETSC_FALSE, f, y));
  else PetscCall(PCApply(stepper->estimator, f, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerNorms(RDStepper stepper, Vec f, PetscReal norms[])
{
  const PetscReal *known;

  PetscFunctionBegin;
  if (stepper->symbol) {
    PetscCall(Update(stepper));
    PetscCall(FFTSymbolSolutionNorms(RDSymbolOperator(stepper->symbol), f, &known));
    PetscCall(PetscArraycpy(norms, known, stepper->rd->grid->fields));
  } else {
    PetscCall(RDPreconditionerApply(stepper, f, stepper->work));
    PetscCall(VecStrideNormAll(stepper->work, NORM_2, norms));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_RD(PC pc)
{
  RDStepper stepper;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &stepper));
  PetscCall(Update(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(PC pc, PetscBool transpose, Vec x, Vec y)
{
  RDStepper stepper;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &stepper));
  PetscCall(FFTSymbolSolve(RDSymbolOperator(stepper->symbol), transpose, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_RD(PC pc, Vec x, Vec y)
{
  return Solve(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_RD(PC pc, Vec x, Vec y)
{
  return Solve(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode PCDestroy_RD(PC pc)
{
  return FFTSymbolAttach(NULL, pc);
}

static PetscErrorCode SetUpShell(RDStepper stepper, PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCShellSetName(pc, "the model's symbol, by FFT"));
  PetscCall(PCShellSetContext(pc, stepper));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_RD));
  PetscCall(PCShellSetApply(pc, PCApply_RD));
  PetscCall(PCShellSetApplyTranspose(pc, PCApplyTranspose_RD));
  PetscCall(PCShellSetDestroy(pc, PCDestroy_RD));
  PetscCall(FFTSymbolAttach(RDSymbolOperator(stepper->symbol), pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerSetUp(RDStepper stepper)
{
  RD        rd = stepper->rd;
  KSP       ksp;
  PC        pc;
  PetscBool shell;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(stepper->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSHELL, &shell));
  if (rd->system.ops.symbol) {
    const PetscBool paper = (PetscBool)(stepper->solver == RD_PDHG_PAPER || stepper->solver == RD_PDHG_THEOREM);

    PetscCall(RDSymbolCreate(&rd->system, paper, &stepper->symbol));
    if (shell) PetscCall(SetUpShell(stepper, pc));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RDMatrixCreate(stepper));
  if (!stepper->work) PetscCall(VecDuplicate(stepper->u, &stepper->work));
  PetscCall(PCCreate(rd->grid->comm, &stepper->estimator));
  PetscCall(PCSetType(stepper->estimator, PCFFT));
  PetscCall(PCSetDM(stepper->estimator, stepper->dm));
  PetscCall(PCSetOperators(stepper->estimator, RDMatrixGet(stepper->matrix), RDMatrixGet(stepper->matrix)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
