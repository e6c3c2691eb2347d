/* What lies between two states: a narrow peak of a coefficient, a pole, or the ramp of a sink that stops.

   All functions are collective, and take NULL, which stands for equations with none of these. */
#pragma once

#include "rd/system/system.h"

typedef struct _n_RDHazards *RDHazards;

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. */
PETSC_INTERN PetscErrorCode RDHazardsCreate(RDSystem system, PetscReal start, PetscReal end, RDHazards *hazards);
PETSC_INTERN PetscErrorCode RDHazardsDestroy(RDHazards *hazards);

/* Whether a step from u0 at t0 to u1 at t1 has carried some point over a peak that neither end shows */
PETSC_INTERN PetscErrorCode RDHazardsSkipPeak(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1,
                                              PetscBool *skips);
/* How far a field moves across the narrowest peak that depends on it alone; infinite if there is none. Not collective.
 */
PETSC_INTERN PetscReal RDHazardsPeakWidth(RDHazards hazards, PetscInt field);
/* Whether a pole lies between u0 at t0 and u1 at t1 at some point */
PETSC_INTERN PetscErrorCode RDHazardsSkipPole(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1,
                                              PetscBool *skips);
/* Whether RDHazardsHoldBack() can ever change anything */
PETSC_INTERN PetscBool RDHazardsMayHold(RDHazards hazards);
/* Moves each point of an iterate u1 back toward the last, until it is short of any pole between them, and within any
 * ramp. */
PETSC_INTERN PetscErrorCode RDHazardsHoldBack(RDHazards hazards, PetscReal t, Vec u0, Vec u1, PetscBool *moved);
/* The same for a first guess, whose points beyond a pole go all the way back to the step's start. */
PETSC_INTERN PetscErrorCode RDHazardsHoldGuess(RDHazards hazards, PetscReal t0, Vec u0, PetscReal t1, Vec u1);
/* Puts the points of u that lie below the foot (side 0) or above the top of a field's ramps onto it, and gives the
   greatest distance in margins. It gives up once that is above `limit`. Not for NULL. */
PETSC_INTERN PetscErrorCode RDHazardsProject(RDHazards hazards, PetscInt field, int side, PetscReal t, Vec u,
                                             PetscReal limit, PetscReal *depth);
/* Whether the Jacobian at u1 is far from that at u0: at some point a divisor has doubled or halved. */
PETSC_INTERN PetscErrorCode RDHazardsDiffer(RDHazards hazards, PetscReal t, Vec u0, Vec u1, PetscBool *differ);
