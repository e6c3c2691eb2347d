/* Where a constraint leaves a constant free, its sources must balance. All functions are collective. */
#pragma once

#include "rd/solver/linearisation.h"

typedef struct {
  RDWarnings *warnings;
  PetscReal   accuracy;   /* of the other fields; 0 for the initial condition */
  char        cause[512]; /* why they do not; else empty */

  /* Private */
  PetscReal allowed[RD_MAX_FIELDS];
  PetscBool warned;
} RDBalance;

/* For the solution u at time t. */
PETSC_INTERN PetscErrorCode RDBalanceCheck(RDBalance *balance, RDEquation equation, PetscReal t, Vec u);
/* Gives those fields mean 0. */
PETSC_INTERN PetscErrorCode RDBalanceRemoveMeans(RDSystem system, Vec u);
/* The mean size of what its own field puts into each equation at J's point, and of what the others do. */
PETSC_INTERN PetscErrorCode RDBalanceSizeTerms(const RDLinearisation *J, Vec v, Vec image, PetscReal own[],
                                               PetscReal others[]);
