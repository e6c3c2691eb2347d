/* A matrix A with a border of n columns B, n rows C^T and a corner D:

       [ A    B ] [ x ]   [ f ]
       [ C^T  D ] [ y ] = [ g ]

   It is solved by mixed block elimination (Govaerts, SIAM J. Matrix Anal. Appl. 12, 1991), with one solve with A. That
   is stable where A is nearly singular, and its error is of second order in those of Z = A^-1 B and Y = A^-T C, which
   may therefore lag behind A. All functions are collective, and the small arrays are the same on all ranks. */
#pragma once

#include <petscvec.h>
#include <petscblaslapack.h>
#include "base/compat.h"

/* x = A^-1 f, or A^-T f */
typedef PetscErrorCode RDInnerSolveFn(void *ctx, PetscBool transpose, Vec f, Vec x);

typedef struct {
  PetscInt     n;
  Vec         *column, *row; /* B and C, which the caller fills in */
  PetscScalar *corner;       /* D, by rows; the same */

  /* If A is well conditioned, and one of Z and Y is kept up to date, the caller may do without the other. That is
     Crout's or Doolittle's block elimination, and saves half the passes. */
  PetscBool without[2];

  /* VecDot(x, y) and VecWAXPY(w, c, x, y), where w may be y. The caller may put others in their place, which get `ctx`.
   */
  PetscErrorCode (*dot)(void *ctx, Vec x, Vec y, PetscScalar *dot);
  PetscErrorCode (*add)(void *ctx, Vec w, PetscScalar c, Vec x, Vec y);
  /* If it is not NULL, this takes the place of the inner solve for column j of Z, or of Y: x from that of B, or C. */
  PetscErrorCode (*find_image)(void *ctx, PetscBool transpose, PetscInt j, Vec f, Vec x);

  /* Its own. Each pair is for the matrix and for its transpose. */
  RDInnerSolveFn *solve;
  void           *ctx;
  Vec            *image[2], work;         /* Z and Y */
  PetscBool       eliminated;             /* or else they count as 0 */
  PetscScalar    *product[2], *factor[2]; /* C^T Z and B^T Y; and the factors of the Schur complements */
  PetscBLASInt   *pivot[2];
  PetscScalar    *small;
} RDBorder;

/* The vectors are made like `model`. They and the corner start as 0. */
PETSC_INTERN PetscErrorCode RDBorderSetUp(RDBorder *border, Vec model, PetscInt n, RDInnerSolveFn *solve, void *ctx);
PETSC_INTERN PetscErrorCode RDBorderReset(RDBorder *border);

/* Finds Z and Y, by n solves each, after a change of A, B or C. Without that the border is taken by a sweep of Gauss
   and Seidel's, which is exact if B or C is 0, and good if D is great beside C^T A^-1 B. */
PETSC_INTERN PetscErrorCode RDBorderEliminate(RDBorder *border);
/* Goes back to such sweeps. */
PETSC_INTERN void RDBorderForget(RDBorder *border);
/* After either, and after a change of the corner. A border that is `singular` must not be solved. */
PETSC_INTERN PetscErrorCode RDBorderFactor(RDBorder *border, PetscBool *singular);

/* y = (D - C^T Z)^-1 y. Not collective. */
PETSC_INTERN void RDBorderSolveCorner(const RDBorder *border, PetscScalar y[]);
/* With the bordered matrix, or its transpose. g may be NULL for 0, or y itself; x must not be f. */
PETSC_INTERN PetscErrorCode RDBorderSolve(RDBorder *border, PetscBool transpose, Vec f, const PetscScalar g[], Vec x,
                                          PetscScalar y[]);
