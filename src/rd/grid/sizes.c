/* Stretched axes. Every rank has all the faces of one, and a point lies in the middle of its cell. */
#include "rd/grid/sizes.h"

PetscReal RDGridLeastWidth(const struct _n_RDGrid *grid, PetscInt axis)
{
  return grid->face[axis] ? grid->width_range[axis][0] : grid->h[axis];
}

PetscReal RDGridGreatestWidth(const struct _n_RDGrid *grid, PetscInt axis)
{
  return grid->face[axis] ? grid->width_range[axis][1] : grid->h[axis];
}

PetscReal RDGridCellWidths(const struct _n_RDGrid *grid, PetscInt p, PetscReal width[3])
{
  for (int a = 0; a < 3; a++) width[a] = grid->width[a] ? grid->width[a][p] : grid->h[a];
  return width[0] * width[1] * width[2];
}

PetscInt RDCellAmong(PetscInt n, const PetscReal face[], PetscReal x)
{
  PetscInt low = 0, high = n;

  while (high - low > 1) {
    const PetscInt middle = low + (high - low) / 2;

    if (face[middle] <= x) low = middle;
    else high = middle;
  }
  return low;
}

PetscReal RDGridLocate(const struct _n_RDGrid *grid, PetscInt axis, PetscReal x)
{
  if (!grid->face[axis]) return (x - RDGridCoordinate(grid, axis, 0)) / grid->h[axis];
  const PetscInt  cell   = RDCellAmong(grid->n[axis], grid->face[axis], x);
  const PetscReal offset = x - RDGridCoordinate(grid, axis, cell);

  return cell + offset / RDGridPointSpacing(grid, axis, cell - (offset < 0));
}

PetscErrorCode RDGridWeighBox(RDGrid grid)
{
  PetscFunctionBegin;
  if (!grid->weight) PetscCall(PetscMalloc1(grid->points, &grid->weight));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal radius = RDGridCoordinate(grid, 0, grid->start[0] + p % grid->count[0]);
    PetscReal       width[3];
    const PetscReal volume = RDGridCellWidths(grid, p, width);

    grid->weight[p] = volume * RDGridMeanGirth(grid, radius, width[0]);
  }
  PetscCall(RDGridWeigh(grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridStretch(RDGrid grid, PetscInt axis, const PetscReal face[])
{
  PetscReal *range = grid->width_range[axis];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(grid->n[axis] + 1, &grid->face[axis]));
  PetscCall(PetscArraycpy(grid->face[axis], face, grid->n[axis] + 1));
  range[0] = range[1] = face[1] - face[0];
  for (PetscInt i = 1; i < grid->n[axis]; i++) {
    range[0] = fmin(range[0], face[i + 1] - face[i]);
    range[1] = fmax(range[1], face[i + 1] - face[i]);
  }
  PetscCall(PetscMalloc1(grid->points, &grid->width[axis]));
  for (PetscInt p = 0, index[3]; p < grid->points; p++) {
    RDGridIndices(grid, p, index);
    grid->width[axis][p] = RDGridWidth(grid, axis, index[axis]);
  }
  PetscCall(RDGridWeighBox(grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}
