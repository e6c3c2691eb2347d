/* The linear solves of a sequence of steps, with J or its transpose, each from a good guess. All functions are
   collective. */
#pragma once

#include "rd/solver/pc/preconditioner.h"

/* What is known of one sequence of solutions. It starts as zeros. */
typedef struct {
  PetscReal size[RD_MAX_FIELDS]; /* of late, as an RMS value */
  PetscReal unit[RD_MAX_FIELDS]; /* what makes the unknowns comparable, or 0; to be set before each solve */
  PetscReal rate;                /* of convergence, or 0 */
  PetscInt  rate_age;
  PetscReal miss;                 /* of the last guess, over the sizes */
  PetscReal moved[RD_MAX_FIELDS]; /* the distance from that guess to its solution; or more, after a slow solve */
} RDLinearMemory;

typedef struct {
  const RDLinearisation *J;
  RDAction               action;
  PetscReal              tolerance; /* of each unknown's size */
  RDPreconditioner       lent;      /* NULL, or an M that suits J and is to be left as it is */
  RDPreconditionerKind   kind;      /* for the solver's own M */
} RDLinearProblem;

typedef struct _n_RDLinearSolver *RDLinearSolver;

PETSC_INTERN PetscErrorCode RDLinearSolverCreate(RDLinearSolver *solver);
PETSC_INTERN PetscErrorCode RDLinearSolverDestroy(RDLinearSolver *solver);
/* Makes J x + f zero, from the guess in x. Not converging is no error. */
PETSC_INTERN PetscErrorCode RDLinearSolve(RDLinearSolver solver, const RDLinearProblem *problem, RDLinearMemory *memory,
                                          Vec f, Vec x, PetscBool *solved);
/* Applications of M so far */
PETSC_INTERN PetscInt64 RDLinearSolverGetIterations(RDLinearSolver solver);

/* The greatest size of an unknown, in its unit */
PETSC_INTERN PetscReal RDLinearMemoryCommonSize(const RDLinearMemory *memory, PetscInt unknowns);
/* One over each unknown's size, which counts as at least `floor` times the common size. All are 0 if the sizes are. */
PETSC_INTERN void RDLinearMemoryWeigh(const RDLinearMemory *memory, PetscInt unknowns, PetscReal floor,
                                      PetscReal weight[]);
