/* What a run has found of its derivatives, for its results. */
#pragma once

#include "base/compat.h"

enum { RD_MAX_VARIABLES = 64 };

typedef struct {
  const char  *of, *by; /* the first is NULL for the objective, or a program's loss */
  PetscBool    array;   /* it has a value for each local point, and else one */
  PetscScalar *value;
} RDDerivative;

/* The names and values belong to the study. */
typedef struct {
  PetscBool     has_objective;
  PetscReal     objective;
  PetscInt      parts, sensitivities; /* 0 until they are known */
  RDDerivative *part, *sensitivity;   /* of the gradient; of the last state */

  /* What they cost */
  PetscInt64 iterations, adjoint_iterations, repeated_steps;
  PetscReal  seconds; /* of the sweep backward */
} RDDerivatives;
