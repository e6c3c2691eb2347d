/* The inside of SNESPDHG. */
#pragma once

#include <petsc/private/snesimpl.h>
#include <slepceps.h>
#include "pdhg/pdhgpackage.h"
#include "pdhg/snes/estimate.h"
#include "pdhg/fft/normal.h"

typedef struct {
  PetscReal tau_u, tau_p, omega, theta;
} PDHGSteps;

typedef struct {
  SNESPDHGTuning tuning;
  PDHGSteps      given, steps; /* by the user, and in use */
  PetscReal      rate;         /* by which the error should fall in an iteration */
  PetscBool      extrapolate, monitor_spectrum, from_options;
  PetscBool      lag_given; /* -snes_lag_jacobian */

  PDHGEstimate estimate;
  EPS          eps;
  PetscInt     estimates, restarts;
  PetscReal    estimate_seconds;

  PC               pc;
  PCNormalBeginFn *normal_begin; /* NULL if the PC has no shortcut to G^-1 */
  PCNormalEndFn   *normal_end;
  Vec              dual; /* -tau_u P, so that the primal step is a plain multiply-add */
  Vec              best, work, half;
} SNES_PDHG;

/* operators.c: J, and G^-1 in two halves as in normal.h */
PETSC_INTERN PetscErrorCode PDHGLinearize(SNES snes, PetscBool with_preconditioner);
PETSC_INTERN PetscErrorCode PDHGNormalBegin(SNES snes, Vec x, PetscReal *norm, PetscReal *solution_norm);
PETSC_INTERN PetscErrorCode PDHGNormalEnd(SNES snes, Vec x, PetscReal alpha, PetscReal beta, Vec y);
PETSC_INTERN PetscErrorCode PDHGIsMatrixFree(SNES snes, PetscBool *is);
/* The TS that this SNES serves, or NULL. */
PETSC_INTERN PetscErrorCode PDHGGetTS(SNES snes, TS *ts);

/* spectrum.c: sets the ends and the cost of the estimate; sigma_max is 0 if the operator is not finite.
   It stops early once kappa is above `hopeless`. */
PETSC_INTERN PetscErrorCode PDHGEstimateSpectrum(SNES snes, PetscReal hopeless);
PETSC_INTERN PetscErrorCode PDHGGetEPS(SNES snes, EPS *eps);

/* tuning.c: sets `steps` and `rate`, with a new estimate if one is due. `restart` asks for a new and wider one, and
   `caution` >= 1 stretches its upper end. */
PETSC_INTERN PetscErrorCode PDHGTune(SNES snes, PetscBool restart, PetscReal caution);
/* Books the iterations of a solve against the budget for estimates. */
PETSC_INTERN PetscErrorCode PDHGSpend(SNES snes, PetscInt iterations);

/* solve.c */
PETSC_INTERN PetscErrorCode SNESSolve_PDHG(SNES snes);
