/* Finds where, within a step, the condition of -rd_stop becomes true. All functions are collective. */
#pragma once

#include "rd/solver/scales.h"
#include "rd/solver/time/nodes.h"
#include "rd/system/quantity.h"

typedef struct {
  PetscReal t;
  RDTest    test;
} RDStopTrial;

/* What is remembered from step to step; it starts as zeros. */
typedef struct {
  PetscInt    known;  /* of the next two */
  RDStopTrial end[2]; /* at the ends of the last steps, newest first */

  /* When the solution or the margin was last seen to move, and what they were then */
  PetscBool    looked;
  PetscReal    moved_at, moved_margin;
  RDStatistics moved[RD_MAX_FIELDS];
} RDStopWatch;

/* The polynomial through the result of a step, u at time t, and `degree` solutions of the history */
typedef struct {
  RDSystem                 system;
  const RDSolutionHistory *history;
  PetscInt                 degree;
  PetscBool                warped; /* as in nodes.h */
  PetscReal                origin;
  PetscReal                start, t; /* of the step */
  Vec                      u;
} RDDenseOutput;

/* If the condition has become true within the step, takes the step's `t` and `u` back to that point. */
PETSC_INTERN PetscErrorCode RDStopLocate(RDStopWatch *watch, RDDenseOutput *step, Vec work, PetscBool *stopped);
/* After a step that did not stop: whether the solution has come to rest, so that none ever will. `elapsed` is the time
   since the start. Not collective. */
PETSC_INTERN PetscBool RDStopIsOutOfReach(RDStopWatch *watch, PetscInt unknowns, const RDStatistics field[],
                                          PetscReal elapsed);
