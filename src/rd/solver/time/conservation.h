/* Totals that a system with scalars conserves, such as the amount in a tank and in the field that it feeds. An inexact
   solve moves them by its tolerance, so each step is projected back onto them (Hairer, Lubich and Wanner, IV.4). */
#pragma once

#include "rd/solver/equation.h"
#include "rd/solver/scales.h"

enum { RD_MAX_CONSERVED = RD_MAX_FIELDS / 2 };

/* Starts as zeros. A total is the sum over the unknowns of a coefficient times the mean. */
typedef struct {
  PetscBool sought;
  PetscInt  n;
  PetscReal coefficient[RD_MAX_CONSERVED][RD_MAX_FIELDS];
} RDConservation;

/* A step that has ended at time t with the solution u */
typedef struct {
  PetscReal        t, dt;
  Vec              u;
  const PetscReal *before;  /* the mean of each unknown at its start */
  const PetscReal *allowed; /* the most that a solve may have moved each */
  RDStatistics    *field;   /* of u */
} RDStepTaken;

/* Puts the totals back, in u and in its statistics. Collective. */
PETSC_INTERN PetscErrorCode RDConservationKeep(RDConservation *conservation, RDEquation equation,
                                               const RDScales *scales, const RDStepTaken *step);
