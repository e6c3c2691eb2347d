/* The arithmetic of the exponential Adams methods (Norsett 1969; Cox and Matthews, J. Comput. Phys. 176, 2002), for a
   system with the form u' = L u + g(t, u) of semilinear.h. A step of order q takes g for the polynomial P through its
   last q values, and is exact for that:

       u(t + h) = exp(h L) (u(t) + d) + the integral of exp((h - s) L) P(t + s) over s from 0 to h.

   The new g then shows by how much P was off, and so gives the correction d of order q + 1. That is the step's error,
   and is added at the start of the next. So there is one evaluation a step (the mode PEC), and each solution is the one
   at which g was taken: the history alone decides how a run goes on. All functions are collective. */
#pragma once

#include "rd/solver/equation.h"

typedef struct _n_RDExponential *RDExponential;

typedef struct {
  PetscReal t;     /* at its end */
  PetscInt  order; /* at most the number of solutions */
  PetscInt  last;  /* that of the step before, and below that number; 0 if it was of another method */

  PetscInt         n; /* solutions, newest first */
  const PetscReal *time;
  const Vec       *u;
} RDAdamsStep;

/* Whether the system has that form */
PETSC_INTERN PetscBool RDExponentialSuits(RDSystem system);
/* That of a step, in evaluations of the residual */
PETSC_INTERN PetscReal      RDExponentialWork(RDSystem system);
PETSC_INTERN PetscErrorCode RDExponentialCreate(RDEquation equation, RDExponential *exponential);
PETSC_INTERN PetscErrorCode RDExponentialDestroy(RDExponential *exponential);

/* Makes the new solution. Each field gets its bend, the RMS value of exp(h L) - 1 times its change, and its RMS errors
   at the orders q - 1, q and q + 1; the last is not finite if the history is too short for it, or q is the greatest, 6.
   The values of g are kept by their times while `last` is not 0. */
PETSC_INTERN PetscErrorCode RDExponentialStep(RDExponential exponential, const RDAdamsStep *step, Vec u,
                                              PetscReal bend[], PetscReal error[][3]);
/* The even step that would make the error of this one, over this one */
PETSC_INTERN PetscReal RDExponentialEvenStep(const RDAdamsStep *step);
