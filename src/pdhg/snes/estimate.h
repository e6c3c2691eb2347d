/* What SNESPDHG remembers from solve to solve. librdsolve keeps it in checkpoints. */
#pragma once

#include <petscsnes.h>

typedef struct {
  PetscReal sigma_min, sigma_max; /* as estimated; before that, what conjugate steps have shown, or 0 */
  PetscReal margin;               /* the factor by which both ends are widened */
  PetscReal shift;                /* of the TS's Jacobian at the estimate; 0 without a TS */
  PetscReal cost, spent;          /* iterations that the estimate cost (0 if there is none), and made since */
} PDHGEstimate;

/* Composed with a SNESPDHG: PetscErrorCode (SNES, PDHGEstimate **) gives the solver's own copy. */
#define PDHG_GET_ESTIMATE "SNESPDHGGetEstimate_C"
