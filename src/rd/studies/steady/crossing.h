/* A branch point, while the branches through it are sought. All functions are collective. */
#pragma once

#include "rd/studies/steady/branch.h"

enum { RD_MOST_MODES = 24, RD_MOST_DIRECTIONS = 64 };

/* What tells a first point from others, whatever symmetry does to it: the change of the parameter, and those of each
   field's mean, RMS value, and mean towards the boundaries */
typedef struct {
  PetscReal change[1 + 3 * RD_MAX_FIELDS];
} RDSignature;

typedef struct {
  RDTracer    *tracer;
  PetscInt     point;
  RDExtended   origin; /* borrowed */
  RDExtended   slope;  /* of the known branch, with a parameter of 1 */
  PetscBool    turns;  /* that has none, since it is the arms of a pitchfork */
  RDExtended   direction, normal, trial;
  PetscInt     modes, directions, seen;
  Vec          mode[RD_MOST_MODES]; /* orthonormal */
  PetscReal    mixture[RD_MOST_DIRECTIONS][RD_MOST_MODES], moments[RD_MOST_DIRECTIONS][3];
  RDSignature *signature; /* of the branches that have been followed from here, or to here */
} RDCrossing;

/* modes.c: finds the critical modes, and lists the mixtures of them that may lead to a branch. */
PETSC_INTERN PetscErrorCode RDCrossingFindModes(RDCrossing *crossing);
/* Normalises c, and makes the direction that mixture of the modes. */
PETSC_INTERN PetscErrorCode RDCrossingMix(RDCrossing *crossing, PetscReal c[]);
