/* When M is made anew, and of which kind. Every choice rests on counts of iterations and on costs that are known before
   the run, so a run repeats exactly. Costs are in evaluations of the residual. All functions are collective. */
#pragma once

#include "rd/solver/pc/preconditioner.h"
#include "rd/solver/record.h"

typedef struct {
  RDEquation       equation;
  RDPreconditioner M;
  PetscBool        chooses; /* the kind is ours to change */
  PetscBool        serves;  /* M preconditions the solver, and does not only estimate its error */
  PetscReal        effort;  /* applications of M in an iteration */
  RDUpkeepState    state;

  PetscInt fresh_at; /* the iteration of this solve at which M was frozen; -1 if it is older */
} RDUpkeep;

/* Before a step of length dt from the accepted state u. `early` says that the solution may still be changing fast. */
PETSC_INTERN PetscErrorCode RDUpkeepBeforeStep(RDUpkeep *upkeep, PetscReal t, Vec u, PetscReal dt, PetscBool early);
/* After a solution that no step has led to. */
PETSC_INTERN void RDUpkeepForget(RDUpkeep *upkeep);
/* Before a solve, with its first guess. */
PETSC_INTERN PetscErrorCode RDUpkeepBeforeSolve(RDUpkeep *upkeep, PetscReal t, Vec x);
/* Within it: freezes a local M at the iterate, if that costs less than the iterations that it is expected to save,
   or if a divisor has changed much. */
PETSC_INTERN PetscErrorCode RDUpkeepWithinSolve(RDUpkeep *upkeep, PetscInt iteration, PetscReal saved, Vec x,
                                                PetscBool *frozen);
PETSC_INTERN PetscErrorCode RDUpkeepAfterSolve(RDUpkeep *upkeep, PetscInt iterations, PetscBool failed);
/* After a failed solve: improves M if it can, so that the solve is worth trying again. Unless it is `needed`, a costly
   kind is taken only once the cheap one has wasted as much. */
PETSC_INTERN PetscErrorCode RDUpkeepMend(RDUpkeep *upkeep, PetscBool needed, PetscBool *mended);
