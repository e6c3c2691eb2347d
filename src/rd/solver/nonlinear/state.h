/* What a nonlinear solver gives to records and checkpoints. */
#pragma once

#include "base/limits.h"
#include "pdhg/snes/estimate.h"

enum { RD_TRACE_LENGTH = 128 };
enum { RD_MAX_KINDS = 8 };                          /* of M, for which a checkpoint has room */
enum { RD_BY_RODAS = -3, RD_BY_ADAMS, RD_BY_ROCK }; /* in the place of a solver, for steps that need none */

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

/* Of steps without a nonlinear solver */
static inline const char *RDFormulaName(const RDMethod *method)
{
  return method->solver == RD_BY_ROCK ? "rock4" : method->solver == RD_BY_ADAMS ? "etd" : "rodas5p";
}

/* How old M is, and what that has cost */
typedef struct {
  PetscReal step_cost;  /* the work of the last step */
  PetscReal debt;       /* the iterations that a newer M would have saved so far */
  PetscInt  iterations; /* of the last step */
  PetscInt age, fewest; /* steps since the FFT was frozen; or solves since a local M was, and their fewest iterations */
  PetscInt kind;        /* these last three only in a checkpoint */
  PetscReal time, shift;
} RDLaggingState;

/* What is known of the kinds of M */
typedef struct {
  /* Of the last step: where it began, its planned length, its solves that failed, and the others */
  PetscReal start, planned_dt;
  PetscInt  failures, solves;

  /* Of the kind in use: its steps, the length of the last, and running means of the work and the iterations of a solve,
     and of the logarithm of their growth */
  PetscInt  steps, calm; /* the second are those since one was shortened by a failure */
  PetscReal dt, work, iterations, growth;
  PetscReal free_dt; /* how long they might be but for failures; 0 if those do not hold them */

  /* Of each kind */
  PetscReal regret[RD_MAX_KINDS];
  PetscReal ceiling[RD_MAX_KINDS]; /* the step to which failures hold it, or held it when it was last in use; or 0 */
  PetscInt  left[RD_MAX_KINDS];    /* how often it has been given up */
  PetscReal last_dt[RD_MAX_KINDS], last_iterations[RD_MAX_KINDS]; /* of its last solves; 0 if it has had none */
} RDSelectionState;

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
  PetscInt     misled; /* a root has been false, as when a reactant runs out; so the drift is watched */
  /* For each term with unit(): the binary logarithm of the penalty that is wanted; and the width of its plateaus, or 0
     at first */
  PetscReal        level[RD_MAX_UNITS], width[RD_MAX_UNITS];
  RDLaggingState   lagging;
  RDSelectionState selection;
} RDNonlinearState;
