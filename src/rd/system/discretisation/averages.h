/* What falls between the points. A formula of the place that the grid resolves is taken at the points, as a spectral
   method needs. Any other is taken by its mean over each cell, so that it delivers its integral on any grid. */
#pragma once

#include "rd/formula/cells.h"
#include "rd/system/system.h"

/* sources.c: puts RD_OP_AVERAGE into the equations, the energy and the boundary fluxes as typed. Collective. */
PETSC_INTERN PetscErrorCode RDSystemAverageSources(RDSystem system);

/* averages.c: the values of an RD_OP_AVERAGE node on this rank */
typedef struct _n_RDAverage *RDAverage;

PETSC_INTERN PetscErrorCode RDAverageCreate(RDGrid grid, const RDGraph *g, RDNode e, RDAverage *average);
PETSC_INTERN PetscErrorCode RDAverageDestroy(RDAverage *average);
PETSC_INTERN PetscErrorCode RDAverageCompute(RDAverage average, PetscReal t);
/* At n points from `first`. A cell without a mean, as at a pole, takes `value`, that at its point. */
PETSC_INTERN void RDAverageGet(RDAverage average, PetscInt first, PetscInt n, const PetscScalar value[],
                               PetscScalar out[]);
/* The sum over the grid of the values of the node's operand at the points, and that of its means; each by volume, and
   as a fraction of the sum of the means' sizes. Collective. */
PETSC_INTERN PetscErrorCode RDAverageCompareSums(RDGrid grid, const RDGraph *g, RDNode e, PetscReal t,
                                                 PetscReal sum[2]);
/* The grid's box and cells */
PETSC_INTERN RDLattice RDGridLattice(const struct _n_RDGrid *grid);

/* images.c: the convolution with a kernel that is a formula of the offsets. Collective. */
PETSC_INTERN PetscErrorCode RDConvolutionFromFormula(RDGrid grid, const RDGraph *g, RDNode kernel,
                                                     RDConvolution *convolution);
