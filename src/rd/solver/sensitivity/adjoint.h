/* The adjoint of a run's stages as they were taken: the transpose of what tangent.h does, from the last stage to the
   first. Each is one linear solve,

     (shift D - N')^T lambda = dL/du + what later stages took from this solution,

   and adds lambda^T dN to the gradient in each input. Collective. */
#pragma once

#include "rd/solver/sensitivity/inputs.h"
#include "rd/solver/sensitivity/tape.h"

typedef struct {
  /* For each step, from the last to step 0: adds dL/du to the zeros in `slope` and sets `added`, if L holds that state.
     It may end the sweep with `stop`. */
  PetscErrorCode (*loss)(void *ctx, PetscInt step, PetscReal t, Vec u, Vec slope, PetscBool *added, PetscBool *stop);
  void *ctx;

  PetscScalar *const *gradient; /* added to, for each input, as by RDInputAddTranspose() */
  Vec                 initial;  /* is given the gradient in the initial condition */

  /* Results */
  PetscBool  whole;      /* it came to step 0 */
  char       cause[160]; /* why not, unless it was stopped */
  PetscInt64 iterations;
  PetscReal  amplified[2]; /* its greatest size, times the solution's, in the second half of the run and in the first */
} RDAdjoint;

PETSC_INTERN PetscErrorCode RDAdjointSweep(RDAdjoint *adjoint, RDTape tape, const RDInputs *inputs);
/* The transpose of RDLevelTangent() */
PETSC_INTERN PetscErrorCode RDLevelSlope(RDSystem system, Vec slope);
