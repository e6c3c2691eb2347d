/* The sizes of cells. Code outside this folder asks here, and does not read the grid's `h` or `volume`; so it says
   which width it means, and whether it needs them all to be equal. The areas and volumes of single cells are these
   widths times RDGridGirth() and the measures of region.h. */
#pragma once

#include "rd/grid/grid.h"

/* Whether any axis has a -rd_spacing_. That is known before the grid is set up. */
static inline PetscBool RDGridIsStretched(const struct _n_RDGrid *grid)
{
  return (PetscBool)(grid->spacing[0] || grid->spacing[1] || grid->spacing[2]);
}

/* The width of every cell along an axis, for what holds only if they are equal: stencils, transforms and lattices */
static inline PetscReal RDGridEvenWidth(const struct _n_RDGrid *grid, PetscInt axis)
{
  return grid->h[axis];
}

/* That of the cell with a global index. Beyond an end, the last cell's goes on. */
static inline PetscReal RDGridWidth(const struct _n_RDGrid *grid, PetscInt axis, PetscInt i)
{
  const PetscReal *face = grid->face[axis];

  i = PetscClipInterval(i, 0, grid->n[axis] - 1);
  return face ? face[i + 1] - face[i] : grid->h[axis];
}

/* From point i to the next */
static inline PetscReal RDGridPointSpacing(const struct _n_RDGrid *grid, PetscInt axis, PetscInt i)
{
  return (RDGridWidth(grid, axis, i) + RDGridWidth(grid, axis, i + 1)) / 2;
}

PETSC_INTERN PetscReal RDGridLeastWidth(const struct _n_RDGrid *grid, PetscInt axis);
PETSC_INTERN PetscReal RDGridGreatestWidth(const struct _n_RDGrid *grid, PetscInt axis);
/* Gives those of a local point's cell, and returns their product. */
PETSC_INTERN PetscReal RDGridCellWidths(const struct _n_RDGrid *grid, PetscInt p, PetscReal width[3]);

/* The root of a bound on the eigenvalues of minus the Laplacian along an axis */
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
PETSC_INTERN PetscReal RDGridLocate(const struct _n_RDGrid *grid, PetscInt axis, PetscReal x);
/* Which of n cells between n + 1 rising faces holds x, or is nearest to it */
PETSC_INTERN PetscInt RDCellAmong(PetscInt n, const PetscReal face[], PetscReal x);

/* Gives an axis with boundaries its n + 1 faces, from `lo` to `hi`, before any region is cut. Collective. */
PETSC_INTERN PetscErrorCode RDGridStretch(RDGrid grid, PetscInt axis, const PetscReal face[]);
/* Sets the weights of a whole box whose cells differ, by a radius or by their widths. Collective. */
PETSC_INTERN PetscErrorCode RDGridWeighBox(RDGrid grid);
