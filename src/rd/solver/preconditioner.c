#include <pdhg.h>
#include "rd/solver/preconditioner.h"
#include "rd/system/matrix.h"
#include "rd/system/symbol.h"

/* M comes from the system's symbol, or else is read from the assembled Jacobian. */
struct _n_RDPreconditioner {
  RDEquation equation;
  RDSymbol   symbol;
  RDMatrix   matrix;
  PC         reader;
  PetscReal  shift; /* of the reader's matrix; 0 if that is out of date */
  Vec        work;
};

const char *RDPreconditionerObstacle(RDSystem system, RDPreconditionerKind kind)
{
  if (kind > RD_PRECONDITIONER_FFT) return "this preconditioner is not available";
  if (system->ops.symbol || !RDMatrixObstacle(system)) return NULL;
  return "this model has no sparse Jacobian (it is nonlocal, or its Laplacian spectral), and so needs "
         "RDSetJacobianActions() and RDSetSymbol()";
}

PetscErrorCode RDPreconditionerCreate(RDEquation equation, RDPreconditionerKind kind PETSC_UNUSED, PetscBool paper,
                                      RDPreconditioner *result)
{
  const RDSystem   system = equation->system;
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PetscNew(&M));
  *result     = M;
  M->equation = equation;
  if (system->ops.symbol) PetscFunctionReturn(RDSymbolCreate(system, paper, &M->symbol));
  PetscCall(RDMatrixCreate(equation, PETSC_FALSE, &M->matrix));
  PetscCall(VecDuplicate(equation->old, &M->work));
  PetscCall(PCCreate(system->grid->comm, &M->reader));
  PetscCall(PCSetType(M->reader, PCFFT));
  PetscCall(PCSetDM(M->reader, system->grid->da));
  PetscCall(PCSetOperators(M->reader, RDMatrixGet(M->matrix), RDMatrixGet(M->matrix)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerDestroy(RDPreconditioner *M)
{
  PetscFunctionBegin;
  if (!*M) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSymbolDestroy(&(*M)->symbol));
  PetscCall(PCDestroy(&(*M)->reader));
  PetscCall(RDMatrixDestroy(&(*M)->matrix));
  PetscCall(VecDestroy(&(*M)->work));
  PetscCall(PetscFree(*M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDPreconditionerKind RDPreconditionerGetKind(RDPreconditioner M PETSC_UNUSED)
{
  return RD_PRECONDITIONER_FFT;
}

static PetscErrorCode Update(RDPreconditioner M)
{
  const PetscReal shift = M->equation->shift;

  PetscFunctionBegin;
  if (M->symbol) PetscFunctionReturn(RDSymbolUpdate(M->symbol, shift));
  if (PetscAbsReal(shift - M->shift) <= 0.01 * shift) PetscFunctionReturn(PETSC_SUCCESS);
  M->shift = shift;
  PetscCall(RDMatrixAssemble(M->matrix));
  PetscCall(PCSetUp(M->reader));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerFreeze(RDPreconditioner M, PetscReal t, Vec u)
{
  RDState state;

  PetscFunctionBegin;
  M->shift = 0;
  if (!M->symbol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEquationGetState(M->equation, t, u, &state));

  RDState own = state; /* so that the symbol depends on this one state, which a checkpoint has */

  own.old         = own.u;
  own.old_version = own.version;
  own.dt          = 0;
  PetscCall(RDSymbolFreeze(M->symbol, &own));
  PetscCall(RDEquationRestoreState(M->equation, u, &state));
  RDEquationSetOld(M->equation, M->equation->old); /* what the system has kept is of another `old` */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (M->symbol) PetscCall(FFTSymbolSolve(RDSymbolOperator(M->symbol), transpose, x, y));
  else PetscCall(transpose ? PCApplyTranspose(M->reader, x, y) : PCApply(M->reader, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerApply(RDPreconditioner M, Vec f, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Update(M));
  PetscCall(Solve(M, PETSC_FALSE, f, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerNorms(RDPreconditioner M, Vec f, PetscReal norms[])
{
  const PetscReal *known;

  PetscFunctionBegin;
  if (M->symbol) {
    PetscCall(Update(M));
    PetscCall(FFTSymbolSolutionNorms(RDSymbolOperator(M->symbol), f, &known));
    PetscCall(PetscArraycpy(norms, known, M->equation->system->fields));
  } else {
    PetscCall(RDPreconditionerApply(M, f, M->work));
    PetscCall(VecStrideNormAll(M->work, NORM_2, norms));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCSetUp_RD(PC pc)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  PetscCall(Update(M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ShellSolve(PC pc, PetscBool transpose, Vec x, Vec y)
{
  RDPreconditioner M;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &M));
  PetscCall(Solve(M, transpose, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_RD(PC pc, Vec x, Vec y)
{
  return ShellSolve(pc, PETSC_FALSE, x, y);
}

static PetscErrorCode PCApplyTranspose_RD(PC pc, Vec x, Vec y)
{
  return ShellSolve(pc, PETSC_TRUE, x, y);
}

static PetscErrorCode PCDestroy_RD(PC pc)
{
  return FFTSymbolAttach(NULL, pc);
}

PetscErrorCode RDPreconditionerServe(RDPreconditioner M, PC pc)
{
  PetscFunctionBegin;
  PetscCall(PCShellSetName(pc, "the model's symbol, by FFT"));
  PetscCall(PCShellSetContext(pc, M));
  PetscCall(PCShellSetSetUp(pc, PCSetUp_RD));
  PetscCall(PCShellSetApply(pc, PCApply_RD));
  PetscCall(PCShellSetApplyTranspose(pc, PCApplyTranspose_RD));
  PetscCall(PCShellSetDestroy(pc, PCDestroy_RD));
  if (M->symbol) PetscCall(FFTSymbolAttach(RDSymbolOperator(M->symbol), pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
