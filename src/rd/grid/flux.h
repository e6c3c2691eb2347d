/* div(a grad b) and grad a . grad b for arrays of all fields, with no flux through walls.

   With a averaged to the faces, both are exactly sums of three difference Laplacians L:
     div(a grad b) = (L(ab) + a L b - b L a) / 2,    grad a . grad b = (L(ab) - a L b - b L a) / 2.
   The first is symmetric in b, and as a map of a its transpose is minus the second. */
#pragma once

#include "rd/grid/grid.h"

typedef struct _n_RDFlux *RDFlux;

PETSC_INTERN PetscErrorCode RDFluxCreate(RDGrid grid, RDFlux *flux);
PETSC_INTERN PetscErrorCode RDFluxDestroy(RDFlux *flux);
/* out += div(a grad b) */
PETSC_INTERN PetscErrorCode RDFluxAddDivergence(RDFlux flux, const PetscScalar a[], const PetscScalar b[],
                                                PetscScalar out[]);
/* out -= grad a . grad b */
PETSC_INTERN PetscErrorCode RDFluxSubtractDot(RDFlux flux, const PetscScalar a[], const PetscScalar b[],
                                              PetscScalar out[]);
