/* The values, at the two ends of a step, of what a pointwise formula takes from other points: means, convolutions,
   derivatives, and the fields on a boundary. */
#pragma once

#include "rd/system/typed.h"

typedef struct {
  RDSystem      system;
  RDEngine      engine;
  PetscInt      n;
  RDNode       *node;
  PetscScalar **value; /* by node: at each point at the start, and then at the end; NULL for other nodes */
} RDOperands;

/* For the operators on the fields that these parts hold outside other operators. Collective. */
PETSC_INTERN PetscErrorCode RDOperandsSetUp(RDOperands *operands, RDSystem system, PetscInt n, const RDNode part[]);
PETSC_INTERN PetscErrorCode RDOperandsReset(RDOperands *operands);
/* Collective. */
PETSC_INTERN PetscErrorCode RDOperandsEvaluate(const RDOperands *operands, const PetscReal t[2],
                                               const PetscScalar *const u[2]);
