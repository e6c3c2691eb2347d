/* The fields that have constraints, before the first step and after each. All functions are collective. */
#pragma once

#include "rd/solver/preconditioner.h"
#include "rd/solver/scales.h"

/* Where a constraint leaves a constant free, its sources must balance. */
typedef struct {
  RDWarnings *warnings;
  PetscReal   accuracy;   /* of the other fields; 0 for the first state */
  char        cause[512]; /* why they do not; else empty */

  /* Private */
  PetscReal allowed[RD_MAX_FIELDS];
  PetscBool warned;
} RDBalance;

/* Solves for those fields in u, with the others held. A constraint that cannot be met, or that does not fix its field,
   is an error of input. */
PETSC_INTERN PetscErrorCode RDConstraintsSolve(RDBalance *balance, RDEquation equation, RDPreconditionerKind kind,
                                               PetscReal t, Vec u);
/* For the solution u of a step. */
PETSC_INTERN PetscErrorCode RDConstraintsCheckBalance(RDBalance *balance, RDEquation equation, PetscReal t, Vec u);
