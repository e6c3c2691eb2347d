/* The transpose of RDGridFillOutside(). */
#include "rd/grid/regionimpl.h"

/* The sum of the finite values in the block around p of the array that was spread, and their number */
static PetscScalar BlockSum(const struct _n_RDGrid *grid, PetscInt p, int *n)
{
  PetscScalar sum = 0;

  *n = 0;
  for (int k = 0; k < RD_BLOCK; k++) {
    const PetscInt ghost = RDRegionGhost(grid, p, k);

    if (ghost < 0 || !isfinite(grid->region->ghosted[ghost])) continue;
    sum += grid->region->ghosted[ghost];
    ++*n;
  }
  return sum;
}

PetscErrorCode RDGridFoldOutside(RDGrid grid, PetscScalar given[], PetscScalar gradient[])
{
  PetscScalar sums[2] = {0}; /* of the gradient in the values that are the region's mean; and of the weights in that */
  int         n;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++)
    if (grid->inside[p] == 0 && grid->weight[p] == 0) given[p] = NAN;
  PetscCall(RDRegionSpread(grid, 1, given));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscBool filled = (PetscBool)!isfinite(given[p]);

    given[p] = NAN;
    if (grid->inside[p] != 0) sums[1] += grid->weight[p];
    if (!filled) continue;
    (void)BlockSum(grid, p, &n);
    given[p] = grid->weight[p] != 0 && n ? gradient[p] / n : 0;
    if (grid->weight[p] == 0 || !n) sums[0] += gradient[p];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPIU_SCALAR, MPI_SUM, grid->comm));
  PetscCall(RDRegionSpread(grid, 1, given));
  for (PetscInt p = 0; p < grid->points; p++) {
    if (isfinite(given[p])) gradient[p] = 0;
    else gradient[p] += BlockSum(grid, p, &n) + (grid->inside[p] != 0 ? grid->weight[p] * sums[0] / sums[1] : 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
