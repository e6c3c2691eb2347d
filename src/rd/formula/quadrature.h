/* The integral of a formula of the coordinates over a box, and its sum over a lattice, each with a fixed effort that
   the bounds direct to where the formula varies. No feature is too small to be found. */
#pragma once

#include "rd/formula/bounds.h"

/* The points origin + i h, for i from 0 to n - 1 on each axis. The box is that of their cells. */
typedef struct {
  PetscReal origin[3], h[3];
  PetscInt  n[3];
  PetscReal t;
} RDLattice;

/* Means over the box or the lattice, so that the two can be compared */
typedef struct {
  PetscReal mean, absolute; /* of the formula, and of its absolute value */
  PetscReal doubt;          /* the standard deviation of either; not finite if the formula is not */
  RDRange   seen;
} RDAverage;

/* `bounds` has the one root e, and no inputs but the coordinates and the time. `effort` counts evaluations. */
PETSC_INTERN RDAverage RDAverageOverBox(const RDBounds *bounds, RDNode e, const RDLattice *lattice, int effort);
PETSC_INTERN RDAverage RDAverageOverPoints(const RDBounds *bounds, RDNode e, const RDLattice *lattice, int effort);
