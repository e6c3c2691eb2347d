/* A stage under bounds as a mixed complementarity problem: H(x) = 0 where x lies on no bound, with H >= 0 on a lower
   bound and H <= 0 on an upper.

   If the multiplier is just subtracted from its field's equation, H is F without it. Otherwise the multiplier m is an
   unknown too, with the equation F, and the field has H = -m. A simplex adds an unknown s to each H of its fields, for
   the equation of their sum. All functions are collective. */
#pragma once

#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/system/jacobian/matrix.h"

/* Starts as zeros */
typedef struct {
  RDNonlinear nonlinear;
  RDMatrix    plain, penalised; /* J, and J + B for the multipliers that are unknowns */
  Mat         matrix;           /* the Jacobian of H; NULL if x is u, and the first of those serves */
  Vec         x, lower, upper, u, f;

  /* Where each unknown of a point lies among its `width`. Multipliers come first and sums last, which puts the pivots
     that are not 0 first. */
  PetscInt width, field[RD_MAX_FIELDS], multiplier[RD_MAX_FIELDS], sum[RD_MAX_FIELDS]; /* -1 for none */
  PetscInt row[RD_MAX_FIELDS]; /* where each field's F lies: with an unknown that it holds */
} RDComplementarity;

PETSC_INTERN PetscErrorCode RDComplementaritySetUp(RDComplementarity *problem, RDNonlinear nonlinear);
PETSC_INTERN PetscErrorCode RDComplementarityReset(RDComplementarity *problem);
/* Sets x and its bounds, from a guess that it projects into the feasible set. */
PETSC_INTERN PetscErrorCode RDComplementarityPack(RDComplementarity *problem, Vec guess);
/* x, where H is h, as a solution: u in the set, and multipliers in its normal cone. Gives how far each field of u has
 * moved for that. */
PETSC_INTERN PetscErrorCode RDComplementarityExtract(RDComplementarity *problem, Vec h, PetscReal moved[]);
/* H and its Jacobian for a SNES, with the problem as their context */
PETSC_INTERN PetscErrorCode RDComplementarityFunction(SNES snes, Vec x, Vec h, void *ctx);
PETSC_INTERN PetscErrorCode RDComplementarityJacobian(SNES snes, Vec x, Mat A, Mat B, void *ctx);
