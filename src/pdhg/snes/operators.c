/* The linear operators of the iteration: the Jacobian, and G^-1 = M^-T M^-1 from the preconditioner. */
#include "pdhg/snes/pdhgimpl.h"

static PetscErrorCode CheckTransposes(SNES snes, PC pc)
{
  MPI_Comm  comm = PetscObjectComm((PetscObject)snes);
  PetscBool has;

  PetscFunctionBegin;
  PetscCall(MatHasOperation(snes->jacobian, MATOP_MULT_TRANSPOSE, &has));
  PetscCheck(has, comm, PETSC_ERR_SUP,
             "PDHG needs the Jacobian's transpose, which this matrix of type %s lacks. Assemble the Jacobian "
             "(-snes_fd_color in place of -snes_mf or -snes_mf_operator), or give the shell MATOP_MULT_TRANSPOSE",
             ((PetscObject)snes->jacobian)->type_name);
  if (!pc) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCApplyTransposeExists(pc, &has));
  PetscCheck(has, comm, PETSC_ERR_SUP,
             "PDHG needs the preconditioner's transpose, which this PC of type %s lacks. Choose another (-pc_type fft, "
             "lu, ilu, jacobi or none), or call PCShellSetApplyTranspose()",
             ((PetscObject)pc)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPreconditioner(SNES snes)
{
  SNES_PDHG     *pdhg = (SNES_PDHG *)snes->data;
  DM             dm;
  PCFailedReason failure;

  PetscFunctionBegin;
  PetscCall(CheckTransposes(snes, NULL));
  PetscCall(KSPSetOperators(snes->ksp, snes->jacobian, snes->jacobian_pre));
  PetscCall(KSPGetPC(snes->ksp, &pdhg->pc));
  PetscCall(PCGetDM(pdhg->pc, &dm));
  if (!dm && !snes->dmAuto) PetscCall(PCSetDM(pdhg->pc, snes->dm));
  PetscCall(PCSetUp(pdhg->pc));
  PetscCall(PCSetUpOnBlocks(pdhg->pc));
  PetscCall(CheckTransposes(snes, pdhg->pc));
  PetscCall(PetscObjectQueryFunction((PetscObject)pdhg->pc, PC_NORMAL_BEGIN, &pdhg->normal_begin));
  PetscCall(PetscObjectQueryFunction((PetscObject)pdhg->pc, PC_NORMAL_END, &pdhg->normal_end));
  if (pdhg->normal_begin) PetscFunctionReturn(PETSC_SUCCESS);

  if (!pdhg->half) PetscCall(VecDuplicate(snes->vec_sol, &pdhg->half));
  PetscCall(PCGetFailedReason(pdhg->pc, &failure));

  int failed = failure != PC_NOERROR;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)snes)));
  if (failed) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsMatrixFree(Mat matrix, PetscBool *is)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)matrix, is, MATSHELL, MATPYTHON, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G stays fixed from one (re)start to the next. A stale J does not move the root and an assembly costs several
   iterations, so in between only a matrix-free J is updated, unless the user has asked for some lag. */
PetscErrorCode PDHGLinearize(SNES snes, PetscBool with_preconditioner)
{
  const SNES_PDHG *pdhg   = (SNES_PDHG *)snes->data;
  PetscBool        update = (PetscBool)(with_preconditioner || pdhg->lag_given || snes->lagjacobian != 1);

  PetscFunctionBegin;
  if (!update) PetscCall(IsMatrixFree(snes->jacobian_pre, &update));
  if (!update) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESComputeJacobian(snes, snes->vec_sol, snes->jacobian, snes->jacobian_pre));
  SNESCheckJacobianDomainerror(snes);
  if (with_preconditioner) PetscCall(SetUpPreconditioner(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGNormalBegin(SNES snes, Vec x, PetscReal *norm, PetscReal *solution_norm)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  if (pdhg->normal_begin) {
    PetscCall(pdhg->normal_begin(pdhg->pc, x, norm, solution_norm));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(VecNorm(x, NORM_2, norm));
  *solution_norm = *norm;
  if (PetscIsInfOrNanReal(*norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCApply(pdhg->pc, x, pdhg->half));
  PetscCall(VecNorm(pdhg->half, NORM_2, solution_norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGNormalEnd(SNES snes, Vec x, PetscReal alpha, PetscReal beta, Vec y)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  if (pdhg->normal_end) PetscCall(pdhg->normal_end(pdhg->pc, x, alpha, beta, y));
  else {
    PetscCall(PCApplyTranspose(pdhg->pc, pdhg->half, snes->vec_sol_update));
    PetscCall(VecAXPBY(y, alpha, beta, snes->vec_sol_update));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGGetTS(SNES snes, TS *ts)
{
  PetscErrorCode (*function)(SNES, Vec, Vec, void *);
  void *ctx;

  PetscFunctionBegin;
  *ts = NULL;
  PetscCall(SNESGetFunction(snes, NULL, &function, &ctx));
  if (function == SNESTSFormFunction) *ts = (TS)ctx;
  PetscFunctionReturn(PETSC_SUCCESS);
}
