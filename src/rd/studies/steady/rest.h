/* The study of a problem without time: one steady state, or branches of them. All functions are collective. */
#pragma once

#include "rd/solver/steady/steady.h"
#include "rd/studies/study.h"

/* A state that outlives its grid */
typedef struct {
  struct _n_RDGrid grid; /* a copy with the layout and the weights alone */
  PetscScalar     *values;
} RDKeptState;

/* One pass over the problem, on the grid that it is set up with */
typedef struct {
  RDRun              run;
  const RDKeptState *guess;  /* NULL, or what to start from in the place of the initial condition */
  PetscBool          sample; /* the initial condition is random, so only that guess has the right totals */

  /* What it leaves for the estimate of its error */
  RDKeptState  first, last;                                  /* the first steady state, and the end of its branch */
  RDStatistics initial[RD_MAX_FIELDS], field[RD_MAX_FIELDS]; /* of the initial condition, and of that end */
  PetscReal    rate;                                         /* the slowest of the equations, roughly */

  /* While it runs */
  RDSteady       steady;
  RDSteadyCounts counted;
  PetscReal      clock, fraction; /* when the record's time was last brought up to date; and how much is done */
  Vec            given; /* of a branch: a copy of an initial condition that formulas would not give again; else NULL */
} RDRest;

/* Of a diagram */
static inline PetscInt RDRestColumns(const struct _n_RDSystem *system)
{
  return RD_FIRST_COLUMNS + 4 * system->fields + !!system->ops.energy + system->records.numbers;
}

/* steady.c */
/* Solves, and writes the results unless the run is a trial. */
PETSC_INTERN PetscErrorCode RDRestSolve(RDRest *rest);
PETSC_INTERN PetscErrorCode RDRestReset(RDRest *rest);
/* Enters the solution in the record, with the work that it took. */
PETSC_INTERN PetscErrorCode RDRestMeasure(RDRest *rest);
/* Gives the results the record's step, with its snapshot. */
PETSC_INTERN PetscErrorCode RDRestWrite(RDRest *rest);
/* Keeps the solution as `last`. */
PETSC_INTERN PetscErrorCode RDRestKeepLast(RDRest *rest);
/* Tells the program how far it has come, and says whether it is to end; `rest` is an RDRest. */
PETSC_INTERN PetscBool RDRestIsInterrupted(void *rest);

/* diagram.c: from the steady state in the solution, or from where a resumed diagram ends */
PETSC_INTERN PetscErrorCode RDFollowBranches(RDRest *rest);
/* Refuses a parameter that moves a region's edge. */
PETSC_INTERN PetscErrorCode RDCheckRegionStays(RDRun run);
PETSC_INTERN PetscErrorCode RDViewBranches(RDRun run, PetscViewer viewer);

/* error.c: solves on grids until the target is met, and enters the error in the record. */
PETSC_INTERN PetscErrorCode RDRestSolveToTarget(RDRun run);
