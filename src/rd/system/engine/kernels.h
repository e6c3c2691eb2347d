/* Loops over one tile, shaped so that the compiler vectorises them. */
#pragma once

#include "base/compat.h"

/* out[i] = in[i * stride] */
PETSC_INTERN void RDTileGather(PetscInt n, PetscInt stride, const PetscScalar in[], PetscScalar out[]);
/* out[i * components + c] = in[c][i] */
PETSC_INTERN void RDTileInterleave(PetscInt n, PetscInt components, const PetscScalar *const in[], PetscScalar out[]);
PETSC_INTERN PetscScalar RDTileSum(PetscInt n, const PetscScalar in[]);
