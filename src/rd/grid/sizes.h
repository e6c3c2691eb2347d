/* The sizes of cells. Code outside this folder asks here, and does not read the grid's `h` or `volume`; so it says
   which width it means, and whether it needs them all to be equal. The areas and volumes of single cells are these
   widths times RDGridGirth() and the measures of region.h. */
#pragma once

#include "rd/grid/grid.h"

/* The width of every cell along an axis, for what holds only if they are equal: stencils, transforms and lattices */
static inline PetscReal RDGridEvenWidth(const struct _n_RDGrid *grid, PetscInt axis)
{
  return grid->h[axis];
}

static inline PetscReal RDGridLeastWidth(const struct _n_RDGrid *grid, PetscInt axis)
{
  return grid->h[axis];
}

/* The root of the greatest eigenvalue of minus the Laplacian along an axis */
static inline PetscReal RDGridGreatestWaveNumber(const struct _n_RDGrid *grid, PetscInt axis)
{
  return (grid->spectral ? PETSC_PI : 2) / RDGridLeastWidth(grid, axis);
}

/* The box's volume over its number of cells, without the radius. The volumes of single cells are multiples of it. */
static inline PetscReal RDGridUnitVolume(const struct _n_RDGrid *grid)
{
  return grid->volume;
}

/* The inverse of RDGridCoordinate(), with a fraction between the points */
static inline PetscReal RDGridLocate(const struct _n_RDGrid *grid, PetscInt axis, PetscReal x)
{
  return (x - RDGridCoordinate(grid, axis, 0)) / grid->h[axis];
}
