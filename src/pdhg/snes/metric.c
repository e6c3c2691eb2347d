/* Componentwise scaling: a diagonal metric in which each unknown is moved in proportion to its own error.

   Newton's update J^-1 F keeps the structure of J. Where a field rests on a value that it keeps whatever the others do
   (no prey, or a medium that is fully excited), the others' errors do not reach it. J^T has each coupling the other way
   round, and so a gradient step carries them in. That is within any tolerance on a norm, but if the value later turns
   unstable, the trace grows and decides the solution.

   The cure is the adjoint in another inner product. With e an envelope of |r|, r = M^-1 F and A = M^-1 J, the step is
   along E A^T E^-1 r, where E = diag(e). Since r / e is of order 1, unknown i moves by O(e_i), however small that is.
   This is Pock and Chambolle's diagonal preconditioning (ICCV 2011), with a componentwise error bound in the manner of
   Skeel (J. ACM 26, 1979) as the diagonal. It is a similarity transformation of A, so an exact M still gives Newton's
   step. */
#include "pdhg/snes/pdhgimpl.h"

/* The least e over its field's RMS value. A transform leaves noise of 1e-16 of the RMS value in r, whose weight
   r^2 / e must stay small where e happens to vanish. */
static const PetscReal LEAST_WEIGHT = 1e-28;

/* e = |r| + |(A - I) |r||: an unknown's own error, and what the errors of its neighbours and of the other fields bring
   to it. The second term also fills the gaps where r changes sign. */
static PetscErrorCode Envelope(SNES snes, Vec e)
{
  const SNES_PDHG   *pdhg = (SNES_PDHG *)snes->data;
  const PetscScalar *r;
  PetscScalar       *x;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(e, &n));
  PetscCall(VecCopy(pdhg->half, e));
  PetscCall(VecAbs(e));
  PetscCall(MatMult(snes->jacobian, e, pdhg->work));
  PetscCall(PCApply(pdhg->pc, pdhg->work, e));
  PetscCall(VecGetArrayRead(pdhg->half, &r));
  PetscCall(VecGetArray(e, &x));
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) x[i] = fabs(r[i]) + fabs(x[i] - fabs(r[i]));
  PetscCall(VecRestoreArray(e, &x));
  PetscCall(VecRestoreArrayRead(pdhg->half, &r));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* S^2 = min(e / rms(e), 1), with the RMS value of each field. So the bulk of the error has the plain metric. */
PetscErrorCode PDHGChooseMetric(SNES snes)
{
  SNES_PDHG         *pdhg    = (SNES_PDHG *)snes->data;
  const PetscInt     further = pdhg->fields.further, fields = pdhg->fields.n - further;
  PetscReal         *rms = pdhg->fields.work;
  const PetscScalar *u;
  PetscScalar       *scale, *inverse;
  PetscInt           n, total, end;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < 2 && !pdhg->metric[1]; k++) PetscCall(VecDuplicate(snes->vec_sol, &pdhg->metric[k]));
  PetscCall(VecGetLocalSize(snes->vec_sol, &n));
  PetscCall(VecGetSize(snes->vec_sol, &total));
  PetscCall(VecGetOwnershipRange(snes->vec_sol, NULL, &end));
  PetscCall(Envelope(snes, pdhg->metric[0]));
  PetscCall(PDHGFieldNorms(pdhg->metric[0], NULL, fields + further, rms));
  PetscCall(VecGetArrayRead(snes->vec_sol, &u));
  PetscCall(VecGetArray(pdhg->metric[0], &scale));
  PetscCall(VecGetArrayWrite(pdhg->metric[1], &inverse));
  for (PetscInt f = 0; f < fields; f++) {
    const PetscReal unit = rms[f] * PetscSqrtReal((PetscReal)fields / (total - further));

    /* No error is known to be less than the round-off of its unknown. */
    for (PetscInt i = f; i < n; i += fields) scale[i] = (scale[i] + PETSC_MACHINE_EPSILON * fabs(u[i])) / unit;
  }
  for (PetscInt k = 1; k <= further && end == total; k++) scale[n - k] = 1;
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    scale[i]   = sqrt(scale[i] < 1 ? scale[i] + LEAST_WEIGHT : 1);
    inverse[i] = 1 / scale[i];
  }
  PetscCall(VecRestoreArrayWrite(pdhg->metric[1], &inverse));
  PetscCall(VecRestoreArray(pdhg->metric[0], &scale));
  PetscCall(VecRestoreArrayRead(snes->vec_sol, &u));
  pdhg->scale      = pdhg->metric[0];
  pdhg->dual_scale = pdhg->metric[1];
  PetscCall(PDHGFieldNorms(pdhg->half, pdhg->dual_scale, fields + further, pdhg->fields.error));
  PetscFunctionReturn(PETSC_SUCCESS);
}
