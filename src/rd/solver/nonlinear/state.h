/* What a nonlinear solver gives to records and checkpoints. */
#pragma once

#include "base/limits.h"
#include "pdhg/snes/estimate.h"

enum { RD_TRACE_LENGTH = 128 };

/* The decay of the residual within one solve; thinned out if the solve was long. */
typedef struct {
  PetscInt  step, n;
  PetscReal time;
  PetscReal iteration[RD_TRACE_LENGTH], residual[RD_TRACE_LENGTH];
  PetscReal sigma_min, sigma_max, tau_u, tau_p, theta, omega; /* 0 where the solver has none */
} RDTrace;

/* A solver and a preconditioner that have run, and for how many steps. */
typedef struct {
  PetscInt solver, preconditioner; /* an index of RDSolvers; one of RDPreconditioners, or -1 for PETSc's own */
  PetscInt steps;
} RDMethod;

/* What is known of M. */
typedef struct {
  PetscReal step_cost, cost; /* of the last step, and of recent ones on average */
  PetscReal rival_cost;  /* that average with the kind before this one; 0 if the system itself called for this one */
  PetscReal waste, debt; /* what a stronger kind, and the iterations that a newer M, would have saved so far */
  PetscInt  iterations;  /* of the last step */
  PetscInt age, fewest; /* steps since the FFT was frozen; or solves since a local M was, and their fewest iterations */
  PetscInt steps, regrets; /* taken with this kind; and the times that a stronger kind was given up */
  PetscInt kind;           /* these last three only in a checkpoint */
  PetscReal time, shift;
} RDLaggingState;

/* What the nonlinear solver has learnt. */
typedef struct {
  PDHGEstimate estimate;
  PetscReal    rate;         /* by which an iteration of Anderson's method has lately cut the error; 0 if unknown */
  PetscInt     rate_age;     /* solves since that was measured */
  PetscInt     newton_steps; /* for which auto will keep to Newton-Krylov */
  PetscInt     doublings;    /* of the penalty of bounds, by residual balancing */
  PetscInt     engaged;      /* whether the last solve had multipliers; this and the next only in a checkpoint */
  PetscReal    penalty[RD_MAX_PENALTIES];
  PetscInt     fluxes; /* the arrays of unit() that a checkpoint has */
  /* For each term with unit(): the binary logarithm of the penalty that is wanted; and the width of its plateaus, or 0
     at first */
  PetscReal      level[RD_MAX_UNITS], width[RD_MAX_UNITS];
  RDLaggingState lagging;
} RDNonlinearState;
