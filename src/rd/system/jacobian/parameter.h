/* The derivative of the discrete N by a parameter, at a fixed time: a switch that it moves adds a term, which is
   in smoothness.h. All functions are collective. */
#pragma once

#include "rd/system/analysis/degree.h"

typedef struct _n_RDParameterDerivative *RDParameterDerivative;

/* Refuses, by name, a parameter whose derivative it cannot give. It must be destroyed even then, and before the system
   is set up again. */
PETSC_INTERN PetscErrorCode RDParameterDerivativeCreate(RDSystem system, const char name[],
                                                        RDParameterDerivative *derivative);
PETSC_INTERN PetscErrorCode RDParameterDerivativeDestroy(RDParameterDerivative *derivative);
PETSC_INTERN PetscErrorCode RDParameterDerivativeApply(RDParameterDerivative derivative, const RDState *state,
                                                       PetscScalar out[]);
/* Adds a multiple of it to a state, or takes its Euclidean product with one. */
PETSC_INTERN PetscErrorCode RDParameterDerivativeAdd(RDParameterDerivative derivative, const RDState *state,
                                                     PetscReal factor, PetscScalar out[]);
PETSC_INTERN PetscErrorCode RDParameterDerivativeDot(RDParameterDerivative derivative, const RDState *state,
                                                     const PetscScalar weight[], PetscScalar *dot);
/* As RDSystemFindTerms() has them; one counts even if the parameter makes it 0. */
PETSC_INTERN PetscErrorCode RDParameterDerivativeGetTerms(RDParameterDerivative derivative, RDTerms *terms);
/* Whether it is 0 at every state. Not collective. */
PETSC_INTERN PetscBool RDParameterDerivativeIsZero(RDParameterDerivative derivative);
