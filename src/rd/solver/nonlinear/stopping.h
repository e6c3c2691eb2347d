/* When a solve ends. Every solver has the same rule: the paper's |F| < delta if -snes_atol is given, and otherwise an
   estimated error that is small beside each field. PETSc's other tolerances apply too, if the user sets them. */
#pragma once

#include "rd/solver/nonlinear/nonlinear.h"

/* Of the solve under way */
typedef struct {
  PetscReal accuracy,
    fraction;                /* its error may be this fraction of what the accuracy allows a step; 0 for fixed steps */
  PetscBool           exact; /* its first guess is the solution */
  PetscReal           weight[RD_MAX_FIELDS]; /* one over the RMS error that each field may have; 0 if it is held */
  PetscReal           error;     /* as the solver itself estimates it, over what is allowed; negative if it does not */
  PetscReal           shortfall; /* the factor by which the residual has yet to fall */
  PetscReal           size[RD_MAX_FIELDS];  /* of each field, as the weights took it */
  PetscReal           floor[RD_MAX_FIELDS]; /* see RDNonlinearLeastTolerance() */
  SNESConvergedReason verdict;              /* of a line search that could not move */
  PetscReal           last_fnorm;
  RDTrace             trace;
  PetscInt            trace_stride;
} RDStopping;

/* A convergence test for a SNES, whose context is an RDNonlinear. */
PETSC_INTERN PetscErrorCode RDStoppingTest(SNES snes, PetscInt it, PetscReal xnorm, PetscReal ynorm, PetscReal fnorm,
                                           SNESConvergedReason *reason, void *ctx);
/* M^-1 F is taken for this fraction of the error. */
PETSC_INTERN PetscReal RDStoppingTrust(RDNonlinear nonlinear);
/* Sets the weights, for an iterate x; cheap unless a field is dormant. */
PETSC_INTERN PetscErrorCode RDStoppingWeigh(RDNonlinear nonlinear, Vec x);
/* Raises an error that would end the solve at x, if J has drifted from M there and the last update may say little. */
PETSC_INTERN PetscErrorCode RDStoppingConfirm(RDNonlinear nonlinear, Vec x, PetscReal *error);
/* Whether the error that a residual stands for is round-off, beside the greatest field. */
PETSC_INTERN PetscErrorCode RDStoppingIsRoundOff(RDNonlinear nonlinear, Vec f, PetscBool *is);
