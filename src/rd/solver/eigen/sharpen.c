/* A few steps of GMRES, in the form of reduced rank extrapolation (Smith, Ford and Sidi, SIAM Review 29, 1987).

   Richardson's iteration has the preconditioned residuals v_0 = t and v_(j+1) = v_j - M^-1 J v_j, and the iterates
   x_(j+1) = x_j + v_j. The weights that sum to 1 and make the sum of the v_j least are applied to the x_(j+1). So no
   application of M is wasted, and a step takes one pass over the vectors, where KSPGMRES would take longer than M and J
   together. */
#include "rd/solver/eigen/pencil.h"
#include <petscblaslapack.h>

enum { MOST = RD_SHARPENING_STEPS + 1 };

/* It stops once the residual has fallen to this fraction. */
static const PetscReal ENOUGH = 0.1;

/* Makes v_n from v_(n-1) less `out`, unless n is 0; and gives its products with v_0 to v_n, in the pencil's units. */
static PetscErrorCode Advance(RDPencil *pencil, PetscInt n, PetscScalar product[])
{
  const PetscInt     size = RDGridEntries(pencil->system->grid);
  const PetscScalar *scale, *change;
  PetscScalar       *v[MOST], weighted[RD_TILE];

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(pencil->scale, &scale));
  PetscCall(VecGetArrayRead(pencil->out, &change));
  for (PetscInt j = 0; j <= n; j++) PetscCall(VecGetArray(pencil->residual[j], &v[j]));
  PetscCall(PetscArrayzero(product, n + 1));
  for (PetscInt first = 0; first < size; first += RD_TILE) {
    const PetscInt     count = PetscMin(RD_TILE, size - first);
    const PetscScalar *last = v[PetscMax(n - 1, 0)] + first, *s = scale + first, *z = change + first;
    PetscScalar       *next = v[n] + first;

#pragma omp simd
    for (PetscInt i = 0; i < count; i++) weighted[i] = s[i] * s[i] * (next[i] = n ? last[i] - z[i] : last[i]);
    for (PetscInt j = 0; j <= n; j++) {
      const PetscScalar *other = v[j] + first;
      PetscScalar        sum   = 0;

#pragma omp simd reduction(+ : sum) simdlen(32)
      for (PetscInt i = 0; i < count; i++) sum += weighted[i] * other[i];
      product[j] += sum;
    }
  }
  for (PetscInt j = 0; j <= n; j++) PetscCall(VecRestoreArray(pencil->residual[j], &v[j]));
  PetscCall(VecRestoreArrayRead(pencil->out, &change));
  PetscCall(VecRestoreArrayRead(pencil->scale, &scale));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, product, (int)n + 1, MPIU_SCALAR, MPI_SUM, pencil->system->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of n vectors from the upper triangle of their Gram matrix, and the square of the least sum. If the
   vectors are dependent, the weights are left alone and that is 0. */
static PetscReal Weigh(PetscBLASInt n, PetscScalar gram[MOST][MOST], PetscScalar weight[])
{
  const PetscBLASInt ld = MOST, one = 1;
  PetscScalar        factors[MOST][MOST], solution[MOST], sum = 0;
  PetscBLASInt       info;

  memcpy(factors, gram, sizeof factors);
  for (int j = 0; j < n; j++) solution[j] = 1;
  LAPACKpotrf_("U", &n, factors[0], &ld, &info);
  if (!info) LAPACKpotrs_("U", &n, &one, factors[0], &ld, solution, &ld, &info);
  for (int j = 0; j < n; j++) sum += solution[j];
  if (info || !(sum > 0 && isfinite(sum))) return 0;
  for (int j = 0; j < n; j++) weight[j] = solution[j] / sum;
  return 1 / sum;
}

PetscErrorCode RDPencilSharpen(RDPencil *pencil, PetscReal shift, Vec t)
{
  const RDLinearisation J                = RDLinearisationAt(pencil->A.equation, pencil->A.t, pencil->A.u, shift);
  PetscScalar           gram[MOST][MOST] = {{0}}, weight[MOST] = {1};
  PetscInt              n = 0;

  PetscFunctionBegin;
  for (PetscBool rough = PETSC_TRUE; n <= RD_SHARPENING_STEPS && rough; n++) {
    if (!pencil->residual[n]) PetscCall(VecDuplicate(pencil->in, &pencil->residual[n]));
    if (!n) PetscCall(VecPointwiseMult(pencil->residual[0], pencil->inverse, t));
    else {
      PetscCall(RDLinearisationApply(&J, RD_ACTION_JACOBIAN, pencil->residual[n - 1], NULL, pencil->in));
      PetscCall(RDPreconditionerApply(pencil->M, pencil->in, pencil->out));
      pencil->iterations++;
    }
    PetscCall(Advance(pencil, n, gram[n]));
    rough = (PetscBool)(Weigh((PetscBLASInt)n + 1, gram, weight) > ENOUGH * ENOUGH * gram[0][0]);
  }
  for (PetscInt j = n - 2; j >= 0; j--) weight[j] += weight[j + 1];
  PetscCall(VecMAXPY(pencil->residual[0], n - 1, weight + 1, pencil->residual + 1)); /* the first weight is now 1 */
  PetscCall(VecPointwiseMult(t, pencil->scale, pencil->residual[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
