/* Gaussian elimination within a band. At widths of 1 to 12, LAPACK's routines spend most of their time in calls. */
#pragma once

#include <petscsys.h>
#include "base/compat.h"

typedef struct RDBanded {
  PetscInt     n, width; /* rows, and the diagonals on each side of the main one */
  PetscScalar *entries;  /* 2 width + 1 to a row, with the main diagonal in the middle */
  PetscScalar *mass;     /* the matrix is the entries plus a shift times this diagonal */
  PetscReal   *unit;     /* of each unknown; rows are compared by their greatest entry in these units */

  /* Private */
  PetscBool    pivoted;
  PetscScalar *factors;
  PetscReal   *greatest, *size;
  PetscInt    *pivot;

  /* If it is narrow: the factors of its two halves, scratch for them, and what they leave of the rows in between */
  PetscScalar     *halves, *lanes;
  struct RDBanded *middle;
} RDBanded;

/* The arrays start as zeros. */
PETSC_INTERN PetscErrorCode RDBandedSetUp(RDBanded *A, PetscInt n, PetscInt width);
PETSC_INTERN PetscErrorCode RDBandedReset(RDBanded *A);
/* After the entries or the units have changed. */
PETSC_INTERN void RDBandedMeasure(RDBanded *A);
/* False if the matrix is singular. */
PETSC_INTERN PetscBool RDBandedFactor(RDBanded *A, PetscReal shift);
/* x may be b. */
PETSC_INTERN void RDBandedSolve(const RDBanded *A, PetscBool transpose, const PetscScalar b[], PetscScalar x[]);
