/* What the files that build a region share. */
#pragma once

#include "rd/grid/region.h"

enum { RD_BLOCK = 27, RD_SELF = RD_BLOCK / 2 };

struct _n_RDRegion {
  PetscScalar *measure[RD_MEASURES]; /* NULL where the grid has the array, or lacks the axis */
  PetscInt     leaks;
  DM           da;  /* of one value, whose ghosts take in diagonal neighbours */
  Mat          fit; /* RD_OPERATOR_FIT */
  PetscInt     first_ghost[3], ghosts[3];
  PetscScalar *ghosted; /* the last array that was spread */
};

/* A point and its neighbours are a block, numbered with x fastest. This is the step to one along an axis. */
static inline int RDBlockStep(int k, int axis)
{
  return (axis == 0 ? k : axis == 1 ? k / 3 : k / 9) % 3 - 1;
}

/* Copies one of the interleaved components of an array, with its ghosts, to region->ghosted. Collective. */
PETSC_INTERN PetscErrorCode RDRegionSpread(RDGrid grid, PetscInt components, const PetscScalar array[]);
/* Where point k of the block around local point p lies in region->ghosted; -1 beyond the box. */
PETSC_INTERN PetscInt RDRegionGhost(const struct _n_RDGrid *grid, PetscInt p, int k);

/* fit.c: builds region->fit and RD_MEASURE_PULL. */
PETSC_INTERN PetscErrorCode RDRegionFitBoundary(RDGrid grid);
