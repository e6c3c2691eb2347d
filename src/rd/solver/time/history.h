/* The latest solutions of a run, for multistep formulas, first guesses, crossings, going back and checkpoints. */
#pragma once

#include "pdhg/lent.h"
#include "rd/solver/equation.h"

typedef struct {
  PDHGPredictor predictor; /* which holds them */
  FFT           fft;       /* if they keep the spectra that their solves ended with; else NULL */

  PetscInt         n; /* newest first */
  const PetscReal *t;
  const Vec       *u;
} RDPast;

/* Adds u, and forgets all from t on. */
PETSC_INTERN PetscErrorCode RDPastPush(RDPast *past, PetscReal t, Vec u);
/* Has the past end at t, where the equation's next step starts, with u unless it holds that time already. `restart`
   forgets all else. */
PETSC_INTERN PetscErrorCode RDPastFollow(RDPast *past, RDEquation equation, PetscReal t, Vec u, PetscBool restart);
PETSC_INTERN PetscErrorCode RDPastReset(RDPast *past);
