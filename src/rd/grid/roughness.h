/* How much a solution varies from one point to the next. */
#pragma once

#include "rd/grid/grid.h"

/* RMS values over the domain, of differences along one axis */
typedef struct {
  PetscReal curvature; /* the second difference */
  /* A higher one that keeps the grid's shortest wave as it is, and a wave of angle a times sin(a/2)^4; under the
     spectral Laplacian, which is right for shorter waves, times sin(a/2)^12. */
  PetscReal tail;
} RDRoughness;

/* By axis and field. Collective. */
PETSC_INTERN PetscErrorCode RDMeasureRoughness(RDGrid grid, const PetscScalar u[],
                                               RDRoughness roughness[3][RD_MAX_FIELDS]);
/* Adds c times the fourth difference along each axis to the fields, wherever its five points lie in the domain.
 * Collective. */
PETSC_INTERN PetscErrorCode RDAddFourthDifferences(RDGrid grid, PetscReal c, PetscScalar u[]);
