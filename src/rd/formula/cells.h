/* A formula on a lattice of cells: its mean over each, or its value at each one's middle. */
#pragma once

#include "rd/formula/quadrature.h"

/* The cells from `first` on each axis. An array over them has x fastest. */
typedef struct {
  PetscInt first[3], count[3];
} RDBlock;

typedef struct {
  PetscReal        origin[3], h[3]; /* cell i has its middle at origin + i h */
  const PetscReal *face[3]; /* or, unless this is NULL, lies between face[i] and the next, and is at most h wide */
  RDBox            domain;  /* outside of which the formula counts as 0 */
  PetscReal        scale;   /* the formula's mean size there: what is small beside it may be less exact */
  PetscBool        points;  /* values, and not means */
} RDLattice;

/* Adds to each cell of `window`, which is the part of `block` that this rank has. No result depends on the window. A
   cell without an integral gets NaN. f must have been focused. */
PETSC_INTERN PetscErrorCode RDAddToCells(RDIntegrand f, const RDLattice *lattice, RDBlock block, RDBlock window,
                                         PetscScalar array[]);
