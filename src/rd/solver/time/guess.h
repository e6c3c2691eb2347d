/* The first guess of each solve, which is the same for every solver. */
#pragma once

#include "rd/solver/time/bdf.h"
#include "rd/solver/nonlinear/nonlinear.h"

/* Sets x to the guess at time t, from the history up to the step's start at `start`. `bdf`, which may be NULL, may have
   an extrapolation of its own. `work` is overwritten. */
PETSC_INTERN PetscErrorCode RDGuessMake(RDGuess kind, RDEquation equation, RDNonlinear nonlinear,
                                        const RDSolutionHistory *history, const RDBDF *bdf, PetscReal start,
                                        PetscReal t, Vec work, Vec x);
