/* The dual step of a term with unit(), on one tile. */
#pragma once

#include "rd/grid/grid.h"

/* rho; and the factors in s = z + relaxation K u and in z = s - gamma v */
typedef struct {
  PetscReal penalty, relaxation, gamma;
} RDDualStep;

/* A cell has a component of the gradient on each of its faces, and on a region's boundary; see variation.h. */
typedef struct {
  PetscInt           dim;
  PetscBool          cut;    /* there is a component on the region's boundary */
  PetscBool          uneven; /* the faces have weights */
  RDDualStep         step;
  const PetscScalar *radius, *slope[RD_BOUNDARIES], *weight[RD_BOUNDARIES];
  PetscScalar       *z[RD_BOUNDARIES], *multiplier[RD_BOUNDARIES], *flux[RD_BOUNDARIES];
} RDBallTile;

/* Sums of squares: of K u - v, of v and of m / rho, and of the changes of v and of K u */
enum { RD_BALL_GAP, RD_BALL_PROX, RD_BALL_MULTIPLIER, RD_BALL_PROX_CHANGE, RD_BALL_SLOPE_CHANGE, RD_BALL_SUMS };

/* The dual step of pdhg/snes/proximal.h at n points. `flux` gets m + rho (K u - v), and the sums are added to. */
PETSC_INTERN void RDBallStep(const RDBallTile *tile, PetscInt n, PetscReal sum[RD_BALL_SUMS]);
