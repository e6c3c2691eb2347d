#include "rd/grid/flux.h"

struct _n_RDFlux {
  RDGrid       grid;
  RDOperator   laplacian[3]; /* of a, b and their product */
  PetscScalar *product;
};

PetscErrorCode RDFluxCreate(RDGrid grid, RDFlux *flux)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(flux));
  (*flux)->grid = grid;
  for (PetscInt i = 0; i < 3; i++)
    PetscCall(
      RDOperatorCreate(grid, RD_OPERATOR_DIFFERENCE_LAPLACIAN, 0, grid->fields, grid->walls, &(*flux)->laplacian[i]));
  PetscCall(PetscMalloc1(grid->points * grid->fields, &(*flux)->product));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFluxDestroy(RDFlux *flux)
{
  PetscFunctionBegin;
  if (!*flux) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < 3; i++) PetscCall(RDOperatorDestroy(&(*flux)->laplacian[i]));
  PetscCall(PetscFree((*flux)->product));
  PetscCall(PetscFree(*flux));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out += (sign (L(ab) - b L a) + a L b) / 2 */
static PetscErrorCode Add(RDFlux flux, PetscReal sign, const PetscScalar a[], const PetscScalar b[], PetscScalar out[])
{
  const PetscInt           points = flux->grid->points, fields = flux->grid->fields;
  const PetscScalar *const operand[3] = {a, b, flux->product};
  PetscScalar              scratch[3][RD_TILE * fields];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < points * fields; i++) flux->product[i] = a[i] * b[i];
  for (PetscInt k = 0; k < 3; k++) PetscCall(RDOperatorLoad(flux->laplacian[k], operand[k]));
  for (PetscInt first = 0; first < points; first += RD_TILE) {
    const PetscInt     n = PetscMin(RD_TILE, points - first), at = first * fields;
    const PetscScalar *lap[3];

    for (PetscInt k = 0; k < 3; k++) lap[k] = RDOperatorTile(flux->laplacian[k], first, n, scratch[k]);
#pragma omp simd
    for (PetscInt i = 0; i < n * fields; i++)
      out[at + i] += 0.5 * (sign * (lap[2][i] - b[at + i] * lap[0][i]) + a[at + i] * lap[1][i]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFluxAddDivergence(RDFlux flux, const PetscScalar a[], const PetscScalar b[], PetscScalar out[])
{
  return Add(flux, 1, a, b, out);
}

PetscErrorCode RDFluxSubtractDot(RDFlux flux, const PetscScalar a[], const PetscScalar b[], PetscScalar out[])
{
  return Add(flux, -1, a, b, out);
}
