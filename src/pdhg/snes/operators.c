/* The linear operators of the iteration: the Jacobian, and G^-1 = M^-T M^-1 from the preconditioner. */
#include "pdhg/snes/pdhgimpl.h"

static PetscErrorCode CheckJacobian(SNES snes)
{
  PetscBool has;

  PetscFunctionBegin;
  PetscCall(MatHasOperation(snes->jacobian, MATOP_MULT_TRANSPOSE, &has));
  PetscCheck(has, PetscObjectComm((PetscObject)snes), PETSC_ERR_SUP,
             "PDHG needs the Jacobian's transpose, which this matrix of type %s lacks. Assemble the Jacobian "
             "(-snes_fd_color in place of -snes_mf or -snes_mf_operator), or give the shell MATOP_MULT_TRANSPOSE",
             ((PetscObject)snes->jacobian)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Some PCs claim a transpose and then refuse it (SOR, also as a smoother) or return something else (hypre). So try it:
   with y = M^-1 F, the product F . M^-T y must be about y . y. */
static PetscErrorCode TryTranspose(SNES snes, PC pc, PetscBool *works)
{
  Vec         y = ((SNES_PDHG *)snes->data)->half;
  PetscScalar expected, found;

  PetscFunctionBegin;
  PetscCall(PCApply(pc, snes->vec_func, y));
  PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));

  const PetscErrorCode refused = PCApplyTranspose(pc, y, snes->vec_sol_update);

  PetscCall(PetscPopErrorHandler());
  *works = PETSC_FALSE;
  if (refused) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDot(y, y, &expected));
  PetscCall(VecDot(snes->vec_func, snes->vec_sol_update, &found));
  *works = (PetscBool)(PetscIsInfOrNanReal(expected) || PetscAbsReal(found - expected) <= expected / 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckPreconditioner(SNES snes, PC pc, PetscBool by_trial)
{
  PetscBool has, needs_ksp, shell;

  PetscFunctionBegin;
  PetscCall(PCApplyTransposeExists(pc, &has));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCEISENSTAT, &needs_ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSHELL, &shell));
  /* A shell has a transpose only if it was given one, and round-off would fail the trial of a very stiff M. */
  if (has && !needs_ksp && !shell && by_trial) PetscCall(TryTranspose(snes, pc, &has));
  PetscCheck(has && !needs_ksp, PetscObjectComm((PetscObject)snes), PETSC_ERR_SUP,
             "PDHG needs the preconditioner's transpose, which this PC of type %s, or a part of it, does not give. "
             "Choose another (-pc_type fft, lu, ilu, jacobi or none; -mg_levels_pc_type jacobi), or give a shell one "
             "by PCShellSetApplyTranspose()",
             ((PetscObject)pc)->type_name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGSetUpPC(SNES snes, Mat A, Mat B)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  DM         dm;

  PetscFunctionBegin;
  PetscCall(KSPSetOperators(snes->ksp, A, B));
  PetscCall(KSPGetPC(snes->ksp, &pdhg->pc));
  PetscCall(PCGetDM(pdhg->pc, &dm));
  if (!dm && !snes->dmAuto) PetscCall(PCSetDM(pdhg->pc, snes->dm));
  PetscCall(PCSetUp(pdhg->pc));
  PetscCall(PCSetUpOnBlocks(pdhg->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGCheckPC(SNES snes)
{
  PCFailedReason failure;

  PetscFunctionBegin;
  PetscCall(PCGetFailedReason(((SNES_PDHG *)snes->data)->pc, &failure));

  int failed = failure != PC_NOERROR;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)snes)));
  if (failed) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPreconditioner(SNES snes)
{
  SNES_PDHG       *pdhg = (SNES_PDHG *)snes->data;
  PCNormalScaleFn *get_scale;
  MatNullSpace     null;
  PetscInt         fields, further;

  PetscFunctionBegin;
  PetscCall(CheckJacobian(snes));
  PetscCall(PDHGSetUpPC(snes, snes->jacobian, snes->jacobian_pre));
  PetscCall(PetscObjectQueryFunction((PetscObject)pdhg->pc, PC_NORMAL_BEGIN, &pdhg->normal_begin));
  PetscCall(PetscObjectQueryFunction((PetscObject)pdhg->pc, PC_NORMAL_END, &pdhg->normal_end));
  PetscCall(PetscObjectQueryFunction((PetscObject)pdhg->pc, PC_NORMAL_SCALE, &get_scale));
  PetscCall(PDHGCountFields(snes->vec_sol, &fields, &further));
  PetscCall(MatGetNullSpace(snes->jacobian, &null));
  /* One field has no other's error to be spared, and a null space is orthogonal only in the plain metric. */
  pdhg->has_metric = (PetscBool)(pdhg->componentwise && fields > 1 && !null);
  pdhg->scale = pdhg->dual_scale = NULL;
  if (pdhg->has_metric) pdhg->normal_end = NULL; /* the weights between the two halves need the values there */
  if (pdhg->normal_end) PetscFunctionReturn(get_scale ? get_scale(pdhg->pc, &pdhg->scale) : PETSC_SUCCESS);

  const PetscBool first = (PetscBool)!pdhg->half;

  if (first) PetscCall(VecDuplicate(snes->vec_sol, &pdhg->half));
  PetscCall(PDHGCheckPC(snes));
  if (!snes->reason) PetscCall(CheckPreconditioner(snes, pdhg->pc, first));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGIsMatrixFree(SNES snes, PetscBool *is)
{
  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompareAny((PetscObject)snes->jacobian_pre, is, MATSHELL, MATPYTHON, ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G stays fixed from one (re)start to the next. A stale J does not move the root and an assembly costs several
   iterations, so in between only a matrix-free J is updated, unless the user has asked for some lag. */
PetscErrorCode PDHGLinearize(SNES snes, PetscBool with_preconditioner)
{
  const SNES_PDHG *pdhg   = (SNES_PDHG *)snes->data;
  PetscBool        update = (PetscBool)(with_preconditioner || pdhg->lag_given || snes->lagjacobian != 1);

  PetscFunctionBegin;
  if (!update) PetscCall(PDHGIsMatrixFree(snes, &update));
  if (!update) PetscFunctionReturn(PETSC_SUCCESS);

  /* Conjugate steps restart because J has changed, so that is no time to lag. */
  const PetscInt  lag = snes->lagjacobian;
  const PetscBool force =
    (PetscBool)(with_preconditioner && snes->iter && lag > 1 && pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE);

  if (force) snes->lagjacobian = 1;
  PetscCall(SNESComputeJacobian(snes, snes->vec_sol, snes->jacobian, snes->jacobian_pre));
  if (force) snes->lagjacobian = lag;
  SNESCheckJacobianDomainError(snes);
  if (with_preconditioner) PetscCall(SetUpPreconditioner(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGRemoveNullSpace(SNES snes, Vec x)
{
  MatNullSpace null;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(snes->jacobian, &null));
  if (null) PetscCall(MatNullSpaceRemove(null, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in a KSP, the null space is removed from what the PC gives, since a nearly singular M magnifies it. */
PetscErrorCode PDHGNormalBegin(SNES snes, Vec x, PetscReal *norm)
{
  SNES_PDHG       *pdhg   = (SNES_PDHG *)snes->data;
  PDHGFields      *fields = &pdhg->fields;
  const PetscReal *norms;
  PetscInt         n;

  PetscFunctionBegin;
  if (pdhg->normal_begin) {
    PetscCall(pdhg->normal_begin(pdhg->pc, x, &n, &norms));
    PetscCall(PDHGFieldsResize(fields, n));
    PetscCall(PetscArraycpy(fields->error, norms, n));
    *norm = norms[n];
    if (pdhg->normal_end) PetscFunctionReturn(PETSC_SUCCESS);
  } else {
    PetscInt further;

    PetscCall(PDHGCountFields(snes->vec_sol, &n, &further));
    PetscCall(PDHGFieldsResize(fields, n += further));
    fields->further = further;
    PetscCall(VecNorm(x, NORM_2, norm));
  }
  for (PetscInt f = 0; f < n; f++) fields->error[f] = *norm;
  if (PetscIsInfOrNanReal(*norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PCApply(pdhg->pc, x, pdhg->half));
  PetscCall(PDHGRemoveNullSpace(snes, pdhg->half));
  PetscCall(PDHGFieldNorms(pdhg->half, pdhg->dual_scale, n, fields->error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGNormalEnd(SNES snes, Vec x, PetscReal alpha, PetscReal beta, Vec y)
{
  const SNES_PDHG  *pdhg   = (SNES_PDHG *)snes->data;
  const PDHGFields *fields = &pdhg->fields;
  Vec               second = alpha == 1 && beta == 0 ? y : snes->vec_sol_update;

  PetscFunctionBegin;
  if (pdhg->normal_end)
    PetscFunctionReturn(pdhg->normal_end(pdhg->pc, x, fields->weighted ? fields->weight : NULL, alpha, beta, y));
  for (PetscInt f = 0; f < fields->n; f++) fields->work[f] = PDHGWeight(fields, f);
  PetscCall(PDHGFieldAXPBY(pdhg->half, fields->n, fields->work, pdhg->dual_scale, pdhg->half, 0));
  PetscCall(PCApplyTranspose(pdhg->pc, pdhg->half, second));
  if (second != y) PetscCall(VecAXPBY(y, alpha, beta, second));
  PetscFunctionReturn(PETSC_SUCCESS);
}
