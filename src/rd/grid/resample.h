/* Values from one grid on another of the same box. The grids may be split differently. All functions are collective. */
#pragma once

#include "rd/grid/grid.h"

/* Interpolates arrays of `components` values a point by cubics, and takes the nearest value beside a jump or a
   point whose `weight` is 0; that may be NULL. The result is NaN where no other point is near. */
PETSC_INTERN PetscErrorCode RDResample(RDGrid from, const PetscScalar weight[], const PetscScalar in[],
                                       PetscInt components, RDGrid to, PetscScalar out[]);
/* The same for a state, with a degree that suits the grid's Laplacian */
PETSC_INTERN PetscErrorCode RDResampleSolution(RDGrid from, const PetscScalar in[], RDGrid to, PetscScalar out[]);

/* A copy that outlives its grid, and serves for these functions alone. Not collective. */
PETSC_INTERN PetscErrorCode RDGridCopyLayout(RDGrid grid, RDGrid copy);
PETSC_INTERN PetscErrorCode RDGridFreeLayout(RDGrid copy);
