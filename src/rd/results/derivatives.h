/* The results of differentiating a run: gradient.h5, and their part of summary.json, with that of a fit. */
#pragma once

#include "rd/results/json.h"

#define RD_GRADIENT_NAME "gradient.h5"

/* Writes the derivatives that are arrays, if there are any. Collective; a failure is left in the fault. */
PETSC_INTERN PetscErrorCode RDDerivativesWrite(RDOutput output);
PETSC_INTERN void           RDJSONAddDerivatives(RDOutput output, json_t *summary);
