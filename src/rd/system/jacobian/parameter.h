/* The derivative of the discrete N by a parameter. All functions are collective. */
#pragma once

#include "rd/system/system.h"

typedef struct _n_RDParameterDerivative *RDParameterDerivative;

/* Refuses, by name, a parameter whose derivative it cannot give. It must be destroyed even then, and before the system
   is set up again. */
PETSC_INTERN PetscErrorCode RDParameterDerivativeCreate(RDSystem system, const char name[],
                                                        RDParameterDerivative *derivative);
PETSC_INTERN PetscErrorCode RDParameterDerivativeDestroy(RDParameterDerivative *derivative);
PETSC_INTERN PetscErrorCode RDParameterDerivativeApply(RDParameterDerivative derivative, const RDState *state,
                                                       PetscScalar out[]);
