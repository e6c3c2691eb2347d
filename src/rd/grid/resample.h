/* Values from one grid on another of the same box. */
#pragma once

#include "rd/grid/grid.h"

/* Interpolates arrays of `components` values a point by cubics, and takes the nearest value beside a jump or a
   point whose `weight` is 0; that may be NULL. The result is NaN where no other point is near. The grids may be split
   differently. Collective. */
PETSC_INTERN PetscErrorCode RDResample(RDGrid from, const PetscScalar weight[], const PetscScalar in[],
                                       PetscInt components, RDGrid to, PetscScalar out[]);
