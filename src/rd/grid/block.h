/* A box of a grid's values that one rank holds for a while, wherever they belong. */
#pragma once

#include "rd/grid/grid.h"

/* Beyond the grid's ends it wraps around, or between boundaries holds the mirror image. */
typedef struct {
  PetscInt     start[3], count[3], components;
  PetscScalar *value; /* with x fastest */
} RDBlock;

/* Allocates and fills `value`, with NaN at the points whose `weight` is 0; that may be NULL. Collective. */
PETSC_INTERN PetscErrorCode RDBlockFetch(RDGrid grid, const PetscScalar weight[], const PetscScalar in[],
                                         RDBlock *block);

/* Whether the mirror image continues every field smoothly along an axis, or the axis is periodic */
static inline PetscBool RDGridContinues(const struct _n_RDGrid *grid, PetscInt axis)
{
  for (PetscInt f = 0; f < grid->fields; f++)
    if (grid->boundaries[f].axis[axis] != RD_PERIODIC &&
        (grid->boundaries[f].axis[axis] != RD_NEUMANN || !grid->spectral))
      return PETSC_FALSE;
  return PETSC_TRUE;
}
