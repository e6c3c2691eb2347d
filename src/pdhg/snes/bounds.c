/* The variational inequality of SNESVISetVariableBounds() as a proximal problem: F(u) + m = 0, where K = I and the
   proximal map is a clip. The SNES's solution always lies within the bounds, and F is evaluated only there. */
#include "pdhg/snes/pdhgimpl.h"

/* The penalty over the geometric mean of the ends of J's spectrum. The active set cuts off the longest waves, so the
   best lies above 1; on obstacle problems from 1.5 to 3 serve alike. */
static const PetscReal PENALTY = 2;
/* No spectrum is taken to be wider; that of a singular J would leave no penalty at all. */
static const PetscReal WIDEST = 1e8;

/* rho is 0 for a field without any finite bound, which a penalty would only hold back. */
static PetscErrorCode SetPenalties(SNES snes, PetscReal rho)
{
  const PDHGBounds  *bounds = &((SNES_PDHG *)snes->data)->bounds;
  const PetscScalar *lower, *upper;
  PetscScalar       *penalty;
  PetscInt           n, fields, *bounded;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(snes->vec_sol, &n));
  PetscCall(VecGetBlockSize(snes->vec_sol, &fields));
  PetscCall(PetscCalloc1(fields, &bounded));
  PetscCall(VecGetArrayRead(snes->xl, &lower));
  PetscCall(VecGetArrayRead(snes->xu, &upper));
  for (PetscInt i = 0; i < n; i++) bounded[i % fields] |= lower[i] > PETSC_NINFINITY || upper[i] < PETSC_INFINITY;
  PetscCall(VecRestoreArrayRead(snes->xu, &upper));
  PetscCall(VecRestoreArrayRead(snes->xl, &lower));
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, bounded, (int)fields, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)snes)));
  PetscCall(VecGetArrayWrite(bounds->penalty, &penalty));
  for (PetscInt i = 0; i < n; i++) penalty[i] = bounded[i % fields] ? rho : 0;
  PetscCall(VecRestoreArrayWrite(bounds->penalty, &penalty));
  PetscCall(PetscFree(bounded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUpPC(SNES snes, Mat matrix)
{
  PetscFunctionBegin;
  PetscCall(PDHGSetUpPC(snes, matrix, matrix));
  PetscCall(PDHGCheckPC(snes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Jacobian(SNES snes, Vec x, Vec y)
{
  return MatMult(snes->jacobian, x, y);
}

static PetscErrorCode Inverse(SNES snes, Vec x, Vec y)
{
  return PCApply(((SNES_PDHG *)snes->data)->pc, x, y);
}

/* G^-1 (J + rho) */
static PetscErrorCode Preconditioned(SNES snes, Vec x, Vec y)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(snes->vec_sol_update, pdhg->bounds.penalty, x));
  PetscCall(MatMultAdd(snes->jacobian, x, snes->vec_sol_update, snes->vec_sol_update));
  PetscCall(Inverse(snes, snes->vec_sol_update, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* G from the preconditioning matrix plus rho. A matrix without entries stays as it is, and tau makes up for that. */
static PetscErrorCode SetUpMetric(SNES snes, PetscReal rho)
{
  PDHGBounds *bounds      = &((SNES_PDHG *)snes->data)->bounds;
  PetscBool   matrix_free = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(SetPenalties(snes, rho));
  PetscCall(PDHGIsMatrixFree(snes, &matrix_free));
  if (matrix_free) PetscFunctionReturn(SetUpPC(snes, snes->jacobian_pre));
  if (!bounds->shifted) PetscCall(MatDuplicate(snes->jacobian_pre, MAT_DO_NOT_COPY_VALUES, &bounds->shifted));
  PetscCall(MatSetNullSpace(bounds->shifted, NULL));
  PetscCall(MatSetOption(bounds->shifted, MAT_NEW_NONZERO_ALLOCATION_ERR, PETSC_FALSE));
  PetscCall(MatCopy(snes->jacobian_pre, bounds->shifted, UNKNOWN_NONZERO_PATTERN));
  PetscCall(MatDiagonalSet(bounds->shifted, bounds->penalty, ADD_VALUES));
  PetscCall(SetUpPC(snes, bounds->shifted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The lower end of J's spectrum comes from the PC, whose own is all that the iteration can tell apart. */
static PetscErrorCode ChoosePenalty(SNES snes, PetscReal *rho)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  PetscReal  greatest, inverse = 0;

  PetscFunctionBegin;
  PetscCall(PDHGSpectralRadius(snes, Jacobian, &greatest));
  if (!(greatest > 0)) greatest = 1;
  PetscCall(SetUpMetric(snes, greatest / WIDEST));
  if (!snes->reason) PetscCall(PDHGSpectralRadius(snes, Inverse, &inverse));
  pdhg->estimate.sigma_max = greatest;
  pdhg->estimate.sigma_min = PetscClipInterval(1 / inverse, greatest / WIDEST, greatest);
  *rho                     = PENALTY * PetscSqrtReal(pdhg->estimate.sigma_min * greatest);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* J, G and the step sizes at the SNES's solution. The dual step size is rho. */
static PetscErrorCode Linearize(SNES snes)
{
  SNES_PDHG *pdhg   = (SNES_PDHG *)snes->data;
  PetscReal  radius = 1;

  PetscFunctionBegin;
  PetscCall(SNESComputeJacobian(snes, snes->vec_sol, snes->jacobian, snes->jacobian_pre));
  SNESCheckJacobianDomainError(snes);
  pdhg->steps = (PDHGSteps){.tau_u = pdhg->given.tau_u, .tau_p = pdhg->given.tau_p, .omega = 1, .theta = 1};
  if (pdhg->tuning != SNES_PDHG_TUNING_NONE) PetscCall(ChoosePenalty(snes, &pdhg->steps.tau_p));
  if (!snes->reason) PetscCall(SetUpMetric(snes, pdhg->steps.tau_p));
  if (snes->reason || pdhg->tuning == SNES_PDHG_TUNING_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PDHGSpectralRadius(snes, Preconditioned, &radius));
  pdhg->steps.tau_u = 1 / radius;
  pdhg->estimates++;
  if (pdhg->monitor_spectrum)
    PetscCall(PetscPrintf(PetscObjectComm((PetscObject)snes),
                          "  PDHG spectrum: J in [%.4g, %.4g], rho %.4g, tau %.4g\n", pdhg->estimate.sigma_min,
                          pdhg->estimate.sigma_max, pdhg->steps.tau_p, pdhg->steps.tau_u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the SNES's solution. The multiplier is the part of -F that pushes against a bound, which makes a solution a
   fixed point. */
static PetscErrorCode Start(SNES snes)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  PetscCall(VecCopy(snes->vec_sol, pdhg->bounds.u));
  PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  PetscCall(VecNorm(snes->vec_func, NORM_2, &snes->norm));
  PetscCall(PDHGCheckFinite(snes, snes->norm));
  if (!snes->reason) PetscCall(Linearize(snes));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecBoundGradientProjection(snes->vec_func, snes->vec_sol, snes->xl, snes->xu, pdhg->dual));
  PetscCall(VecAXPBY(pdhg->dual, -1 / pdhg->steps.tau_p, 1 / pdhg->steps.tau_p, snes->vec_func));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Renew(void *snes, Vec u)
{
  PetscFunctionBegin;
  PetscCall(Start(snes));
  PetscCall(VecAXPY(((SNES_PDHG *)((SNES)snes)->data)->dual, 1 - PDHG_RELAXATION, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The solution is on a bound where v is, and elsewhere is the clipped u. */
static PetscErrorCode Dual(void *ctx, Vec u, Vec z, PDHGDualStep *step)
{
  const SNES         snes   = ctx;
  const PDHGBounds  *bounds = &((SNES_PDHG *)snes->data)->bounds;
  const PetscScalar *lower, *upper, *primal;
  PetscScalar       *dual, *reflection, *solution;
  PetscReal          square = 0;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(u, &n));
  PetscCall(VecGetArrayRead(snes->xl, &lower));
  PetscCall(VecGetArrayRead(snes->xu, &upper));
  PetscCall(VecGetArrayRead(u, &primal));
  PetscCall(VecGetArray(z, &dual));
  PetscCall(VecGetArrayWrite(bounds->reflection, &reflection));
  PetscCall(VecGetArrayWrite(snes->vec_sol, &solution));
#pragma omp simd reduction(+ : square)
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar s = dual[i] + step->relaxation * primal[i], v = PetscClipInterval(s, lower[i], upper[i]);

    dual[i]       = s - PDHG_RELAXATION * v;
    reflection[i] = s - 2 * v;
    solution[i]   = v != s ? v : PetscClipInterval(primal[i], lower[i], upper[i]);
    square += PetscSqr(primal[i] - v);
  }
  PetscCall(VecRestoreArrayWrite(snes->vec_sol, &solution));
  PetscCall(VecRestoreArrayWrite(bounds->reflection, &reflection));
  PetscCall(VecRestoreArray(z, &dual));
  PetscCall(VecRestoreArrayRead(u, &primal));
  PetscCall(VecRestoreArrayRead(snes->xu, &upper));
  PetscCall(VecRestoreArrayRead(snes->xl, &lower));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &square, 1, MPIU_REAL, MPI_SUM, PetscObjectComm((PetscObject)snes)));
  step->gap = PetscSqrtReal(square);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* F is continued linearly from the solution x to u. The norm is that of PETSc's own solvers for bounds: of F(x) without
   the entries that push x against a bound. */
static PetscErrorCode Function(void *ctx, Vec u, Vec f, PetscReal *norm)
{
  const SNES       snes = ctx;
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  PetscCall(SNESComputeFunction(snes, snes->vec_sol, f));
  PetscCall(VecBoundGradientProjection(f, snes->vec_sol, snes->xl, snes->xu, snes->vec_sol_update));
  PetscCall(VecNorm(snes->vec_sol_update, NORM_2, norm));
  PetscCall(VecWAXPY(snes->vec_sol_update, -1, snes->vec_sol, u));
  PetscCall(MatMultAdd(snes->jacobian, snes->vec_sol_update, f, f));
  PetscCall(VecWAXPY(snes->vec_sol_update, 1, pdhg->bounds.reflection, u));
  PetscCall(VecPointwiseMult(snes->vec_sol_update, pdhg->bounds.penalty, snes->vec_sol_update));
  PetscCall(VecAXPY(f, 1, snes->vec_sol_update));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetBounds(SNES snes)
{
  PetscReal room;

  PetscFunctionBegin;
  if (snes->ops->computevariablebounds && !snes->usersetbounds) {
    if (!snes->xl) PetscCall(VecDuplicate(snes->vec_sol, &snes->xl));
    if (!snes->xu) PetscCall(VecDuplicate(snes->vec_sol, &snes->xu));
    PetscUseTypeMethod(snes, computevariablebounds, snes->xl, snes->xu);
  }
  PetscCall(VecWAXPY(snes->vec_sol_update, -1, snes->xl, snes->xu));
  PetscCall(VecMin(snes->vec_sol_update, NULL, &room));
  PetscCheck(room >= 0, PetscObjectComm((PetscObject)snes), PETSC_ERR_ARG_OUTOFRANGE,
             "A lower bound lies above its upper bound, by %g", -room);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGSolveWithBounds(SNES snes)
{
  SNES_PDHG  *pdhg   = (SNES_PDHG *)snes->data;
  PDHGBounds *bounds = &pdhg->bounds;
  PetscBool   differenced;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)snes->jacobian, MATMFFD, &differenced));
  PetscCheck(
    !differenced, PetscObjectComm((PetscObject)snes), PETSC_ERR_SUP,
    "PDHG keeps one Jacobian while the solution moves. Assemble it, with -snes_fd_color in place of -snes_mf or "
    "-snes_mf_operator, or give a shell");
  if (!bounds->u) {
    PetscCall(VecDuplicate(snes->vec_sol, &bounds->u));
    PetscCall(VecDuplicate(snes->vec_sol, &bounds->reflection));
    PetscCall(VecDuplicate(snes->vec_sol, &bounds->penalty));
  }
  bounds->problem = (PDHGProximal){.ctx = snes, .z = pdhg->dual, .dual = Dual, .renew = Renew, .function = Function};
  PetscCall(GetBounds(snes));
  PetscCall(VecMedian(snes->xl, snes->vec_sol, snes->xu, snes->vec_sol));
  PetscCall(Start(snes));
  PetscCall(PDHGIterateProximally(snes, &bounds->problem, bounds->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGBoundsReset(PDHGBounds *bounds)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&bounds->u));
  PetscCall(VecDestroy(&bounds->reflection));
  PetscCall(VecDestroy(&bounds->penalty));
  PetscCall(MatDestroy(&bounds->shifted));
  PetscFunctionReturn(PETSC_SUCCESS);
}
