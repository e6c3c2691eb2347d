/* The first guess of each solve, which is the same for every solver. */
#pragma once

#include "rd/solver/past.h"
#include "rd/solver/preconditioner.h"

/* Sets x to the guess at time t, from the past up to the step's start at `start`. `predicted` is the integrator's own
   extrapolation, or NULL. `work` is overwritten. */
PETSC_INTERN PetscErrorCode RDGuessMake(RDGuess kind, RDEquation equation, RDPreconditioner M, const RDPast *past,
                                        Vec predicted, PetscReal start, PetscReal t, Vec work, Vec x);
