/* The peak of the Fourier, cosine or sine series through an array's values. */
#pragma once

#include "rd/grid/grid.h"

typedef struct _n_RDPeak *RDPeak;

/* For equal cells, and boundaries that are of one kind at both ends of an axis */
PETSC_INTERN PetscErrorCode RDPeakCreate(RDGrid grid, const RDBoundaries *boundaries, RDPeak *peak);
PETSC_INTERN PetscErrorCode RDPeakDestroy(RDPeak *peak);
/* Climbs the series of `values` from the point where `merit` is greatest, and gives the weights with which the values
   sum to it at the top. The slope there is 0, so they are also the derivative of its height. Collective. */
PETSC_INTERN PetscErrorCode RDPeakFind(RDPeak peak, const PetscScalar values[], const PetscScalar merit[],
                                       PetscScalar weight[]);

/* Values that differ by less than this fraction are tied. Round-off would else make the Jacobian of a symmetric
   solution jump from one of its peaks to another. */
#define RD_TIE 1e-12
