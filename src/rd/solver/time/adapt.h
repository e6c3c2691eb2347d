/* The length of each step. The TS's adapter proposes one; here it is fitted to the stops and to the solver's troubles.
 */
#pragma once

#include "rd/solver/record.h"
#include "rd/system/analysis/events.h"

typedef struct {
  RDPlan      plan;
  RDEvents    events;
  RDPaceState state;
  PetscBool   fixed; /* the adapter proposes nothing */

  /* Of the step under way */
  PetscReal start, stop; /* the second is the time of the next snapshot or switch, or the end */
  PetscReal planned_dt;  /* as first tried */
  PetscBool at_stop;     /* it ends there */
  PetscBool due;         /* the stop is not just a switch */
  PetscInt  crawling;    /* steps in a row that were far shorter than asked for */
} RDPace;

/* What a step went through. */
typedef struct {
  PetscBool retried, failed; /* a longer one was tried first; a solve of that failed */
  PetscInt  iterations;      /* of PDHG; 0 for another solver */
} RDEffort;

/* Gives a TS the plan's steps and limits. */
PETSC_INTERN PetscErrorCode RDPaceCreate(TS ts, RDPlan plan, RDPace *pace);
/* Before a step: fits the TS's step, whoever has set it. */
PETSC_INTERN PetscErrorCode RDPaceFit(RDPace *pace, TS ts);
/* After it: rids the TS's time of round-off, leaves it the step to try next, and gives the length of this one. */
PETSC_INTERN PetscErrorCode RDPaceSettle(RDPace *pace, TS ts, RDEffort effort, PetscReal *dt);
/* Whether the steps have been negligible for so long that the run will never end. */
PETSC_INTERN PetscBool RDPaceIsStuck(const RDPace *pace);
