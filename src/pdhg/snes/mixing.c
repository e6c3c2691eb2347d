/* Anderson's acceleration (J. ACM 12, 1965) of the proximal iteration.

   The map that is accelerated is a cycle of several iterations, which spreads the cost of a mixture over them. Once the
   active set has settled the map is linear, and this is GMRES. Until then a mixture may lose ground, and is undone if
   the next cycle moves further than the last did. */
#include "pdhg/snes/pdhgimpl.h"
#include <petscblaslapack.h>

/* Of each change's square, added to the normal equations: it bounds the coefficients where changes are nearly alike. */
static const PetscReal REGULARISATION = 1e-8;
/* A mixture is undone if the next change is this many times the last. */
static const PetscReal SETBACK = 2;

static PetscErrorCode Store(const Vec x[2], Vec copy[2])
{
  PetscFunctionBegin;
  for (PetscInt part = 0; part < 2; part++) {
    if (!copy[part]) PetscCall(VecDuplicate(x[part], &copy[part]));
    PetscCall(VecCopy(x[part], copy[part]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weighted change over the cycle that has led to x, and its products with the others */
static PetscErrorCode Record(PDHGMixing *mixing, const PDHGProximal *proximal, const Vec x[2], PetscInt slot)
{
  const PetscInt n = PetscMin(mixing->cycles + 1, PDHG_DEPTH);
  PetscScalar    product[2][PDHG_DEPTH];
  PetscInt       fields, further;

  PetscFunctionBegin;
  for (PetscInt part = 0; part < 2; part++) {
    if (!mixing->change[part][slot]) PetscCall(VecDuplicate(x[part], &mixing->change[part][slot]));
    PetscCall(VecWAXPY(mixing->change[part][slot], -1, mixing->start[part], x[part]));
  }
  PetscCall(PDHGCountFields(x[0], &fields, &further));
  if (proximal->weight)
    PetscCall(
      PDHGFieldAXPBY(mixing->change[0][slot], fields + further, proximal->weight, NULL, mixing->change[0][slot], 0));
  if (proximal->weigh) PetscCall(proximal->weigh(proximal->ctx, mixing->change[1][slot]));
  for (PetscInt part = 0; part < 2; part++)
    PetscCall(VecMDot(mixing->change[part][slot], n, mixing->change[part], product[part]));
  for (PetscInt j = 0; j < n; j++) mixing->gram[slot][j] = mixing->gram[j][slot] = product[0][j] + product[1][j];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The coefficients with sum 1 that make the mixture of the changes least; false if there are none. */
static PetscBool Fit(const PDHGMixing *mixing, PetscScalar fraction[])
{
  const PetscBLASInt n = (PetscBLASInt)PetscMin(mixing->cycles, PDHG_DEPTH), stride = PDHG_DEPTH, one = 1;
  PetscScalar        normal[PDHG_DEPTH][PDHG_DEPTH], sum = 0;
  PetscBLASInt       info;

  memcpy(normal, mixing->gram, sizeof(normal));
  for (PetscInt j = 0; j < n; j++) {
    normal[j][j] *= 1 + REGULARISATION;
    fraction[j] = 1;
  }
  LAPACKpotrf_("U", &n, normal[0], &stride, &info);
  if (!info) LAPACKpotrs_("U", &n, &one, normal[0], &stride, fraction, &n, &info);
  for (PetscInt j = 0; j < n; j++) sum += fraction[j];
  for (PetscInt j = 0; j < n; j++) fraction[j] /= sum;
  return (PetscBool)(!info && sum > 0 && !PetscIsInfOrNanReal(sum));
}

PetscErrorCode PDHGMixingStart(PDHGMixing *mixing, Vec u, Vec z)
{
  mixing->cycles = 0;
  return Store((const Vec[]){u, z}, mixing->start);
}

PetscErrorCode PDHGMix(PDHGMixing *mixing, const PDHGProximal *proximal, Vec u)
{
  const Vec      x[2] = {u, proximal->z};
  const PetscInt slot = mixing->cycles % PDHG_DEPTH, last = (slot + PDHG_DEPTH - 1) % PDHG_DEPTH;
  PetscScalar    fraction[PDHG_DEPTH];

  PetscFunctionBegin;
  PetscCall(Record(mixing, proximal, x, slot));
  if (mixing->cycles > 1 && !(mixing->gram[slot][slot] <= PetscSqr(SETBACK) * mixing->gram[last][last])) {
    for (PetscInt part = 0; part < 2; part++) PetscCall(VecCopy(mixing->image[part][last], x[part]));
    PetscFunctionReturn(PDHGMixingStart(mixing, u, proximal->z));
  }
  for (PetscInt part = 0; part < 2; part++) {
    if (!mixing->image[part][slot]) PetscCall(VecDuplicate(x[part], &mixing->image[part][slot]));
    PetscCall(VecCopy(x[part], mixing->image[part][slot]));
  }
  if (++mixing->cycles > 1 && Fit(mixing, fraction)) {
    for (PetscInt part = 0; part < 2; part++) {
      PetscCall(VecZeroEntries(x[part]));
      PetscCall(VecMAXPY(x[part], PetscMin(mixing->cycles, PDHG_DEPTH), fraction, mixing->image[part]));
    }
  }
  PetscCall(Store(x, mixing->start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGMixingReset(PDHGMixing *mixing)
{
  PetscFunctionBegin;
  for (PetscInt part = 0; part < 2; part++) {
    PetscCall(VecDestroy(&mixing->start[part]));
    for (PetscInt j = 0; j < PDHG_DEPTH; j++) {
      PetscCall(VecDestroy(&mixing->image[part][j]));
      PetscCall(VecDestroy(&mixing->change[part][j]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
