/* How the problem is to be run, as the settings say. */
#pragma once

#include <petscts.h>
#include "rd/settings/options.h"

enum { RD_MAX_SOLVERS = 16 };

typedef struct _n_RDPlan *RDPlan;

typedef enum {
  RD_PDHG,
  RD_PDHG_THEOREM,
  RD_PDHG_PAPER,
  RD_NEWTON_SOR,
  RD_NEWTON_KRYLOV,
  RD_NEWTON_ILU,
  RD_ANDERSON,
  RD_AUTO,
  RD_SOLVERS
} RDSolver;
PETSC_INTERN const char *const RDSolvers[];

typedef enum {
  RD_PRECONDITIONER_AUTO,
  RD_PRECONDITIONER_FFT,
  RD_PRECONDITIONER_LU,
  RD_PRECONDITIONER_MULTIGRID,
  RD_PRECONDITIONER_ILU,
  RD_PRECONDITIONERS
} RDPreconditionerKind;
PETSC_INTERN const char *const RDPreconditioners[];

/* The TS types that suit u' = N(t, u). The list ends with NULL. */
PETSC_INTERN const char *const RDIntegrators[];
PETSC_INTERN PetscBool         RDIntegratorIsExplicit(const char type[]);

typedef enum { RD_GUESS_PREVIOUS, RD_GUESS_EULER, RD_GUESS_IMEX, RD_GUESS_EXTRAPOLATE, RD_GUESS_DEFAULT } RDGuess;

struct _n_RDPlan {
  const char          *integrator;
  PetscReal            init_time, dt, max_time;
  PetscInt             max_steps;
  PetscReal            accuracy, atol, steady_tolerance; /* 0 if not asked for */
  PetscReal            paper_tau;
  RDGuess              guess;
  RDPreconditionerKind preconditioner;
  PetscBool            compare, verify, resume, quiet;
  PetscInt             solvers;
  RDSolver             solver[RD_MAX_SOLVERS];
  PetscInt             output_times;
  PetscReal           *output_time, output_interval, checkpoint_seconds;
};

PETSC_INTERN PetscErrorCode RDPlanRead(RDOptions *options, RDPlan plan);

/* The first time after t that a step must end on: that of a snapshot, or the end. */
PETSC_INTERN PetscReal RDPlanNextStop(const struct _n_RDPlan *plan, PetscReal t);
