/* What the equations say of the time between two steps, which no error estimate can see: where they switch, how long a
   step may be that passes over no pulse, and whether anything is yet to come.

   All functions are collective, and take NULL, which stands for equations without the time. */
#pragma once

#include "rd/system/system.h"

typedef struct _n_RDEvents *RDEvents;

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. */
PETSC_INTERN PetscErrorCode RDEventsCreate(RDSystem system, PetscReal start, PetscReal end, RDEvents *events);
PETSC_INTERN PetscErrorCode RDEventsDestroy(RDEvents *events);

/* The first time after t, and up to `until`, at which a formula of the time alone jumps or kinks; PETSC_MAX_REAL if
   there is none. Times that differ by round-off are one. */
PETSC_INTERN PetscReal RDEventsNextSwitch(RDEvents events, PetscReal t, PetscReal until);
PETSC_INTERN PetscBool RDEventsSwitchAt(RDEvents events, PetscReal t);
/* The times at which to evaluate the equations at the two ends of a step, so that they are on its side of a switch */
PETSC_INTERN void RDEventsInside(RDEvents events, PetscReal t, PetscReal h, PetscReal inside[2]);
/* Shortens a step from t, which holds no switch, until its ends show all that happens within it. */
PETSC_INTERN PetscErrorCode RDEventsLimit(RDEvents events, PetscReal t, PetscReal *h);
/* Whether a step of a fixed length from t is longer than a pulse that it meets */
PETSC_INTERN PetscErrorCode RDEventsOutrun(RDEvents events, PetscReal t, PetscReal h, PetscBool *outrun);
/* Whether the equations stay as they are at t until the end, within this fraction of what they do in the whole run */
PETSC_INTERN PetscBool RDEventsAreOver(RDEvents events, PetscReal t, PetscReal fraction);
/* Roughly the least that any of a field's sources, at its height, adds to it in a step of length h; 0 if unknown. */
PETSC_INTERN PetscReal RDEventsForcing(RDEvents events, PetscInt field, PetscReal h);
