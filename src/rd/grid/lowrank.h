/* A linear map on the grid that is a sum of a few outer products, as a convolution with a polynomial or with a few
   harmonics is. All functions are collective. */
#pragma once

#include "rd/grid/grid.h"

typedef struct _n_RDLowRank *RDLowRank;

/* On arrays of one component; `out` may be `in`. */
typedef PetscErrorCode RDMapFn(void *ctx, PetscBool transpose, const PetscScalar in[], PetscScalar out[]);

/* NULL unless the map has a rank of at most 8, but for round-off. */
PETSC_INTERN PetscErrorCode RDLowRankFind(RDGrid grid, RDMapFn *map, void *ctx, RDLowRank *low);
PETSC_INTERN PetscErrorCode RDLowRankDestroy(RDLowRank *low);
PETSC_INTERN PetscErrorCode RDLowRankApply(RDLowRank low, PetscBool transpose, const PetscScalar in[],
                                           PetscScalar out[]);
