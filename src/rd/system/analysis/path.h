/* Pointwise parts of the equations along a step: at each point, on the straight line from its time and fields at the
   step's start (s = 0) to those at its end (s = 1). */
#pragma once

#include "rd/system/analysis/survey.h"

enum { RD_PATH_BLOCK = 64 }; /* points that are bounded together, before any is looked at alone */

typedef struct {
  PetscReal           t[2];
  const PetscScalar  *u[2];    /* NULL if the parts hold no field */
  PetscScalar *const *operand; /* NULL, or the values of an RDOperands */
} RDSegment;

typedef struct {
  RDGrid        grid;
  RDScope       scope;
  PetscInt      n, points; /* 1 if the parts are uniform */
  RDNode       *part;
  RDBounds      bounds;
  PetscScalar **fixed; /* the values of each input that depends on space alone; NULL for the others */
  RDRange      *band;  /* for each part */
  PetscScalar (*ends)[2 * RD_PATH_BLOCK]; /* by node */
  PetscBool rim;                          /* RDPathHides() looks only beside the boundaries of the box */
  PetscInt  suspect;                      /* the point that last hid something */
} RDPath;

/* A point outside the region holds no value of the field, but at most its continuation. */
static inline PetscBool RDPathSkips(const RDPath *path, PetscInt point)
{
  return (PetscBool)(path->grid->inside && path->grid->inside[point] == 0);
}

/* Old values, noise, and operators on what varies count as 1, unless a segment has their values. Collective. */
PETSC_INTERN PetscErrorCode RDPathSetUp(RDPath *path, RDSystem system, PetscInt n, const RDNode part[]);
PETSC_INTERN PetscErrorCode RDPathReset(RDPath *path);
/* Fills bounds.range for n points from `first`, and the stretch s of the segment. */
PETSC_INTERN void RDPathEvaluate(const RDPath *path, const RDSegment *segment, PetscInt first, PetscInt n, RDRange s);
/* Fills `band` with the range between each part's values at the two ends. */
PETSC_INTERN void RDPathAtEnds(const RDPath *path, const RDSegment *segment, PetscInt point);
/* Fills `ends` for a block of n points: their values at the start, and then those at the end. */
PETSC_INTERN void RDPathTabulate(const RDPath *path, const RDSegment *segment, PetscInt first, PetscInt n);
/* Whether a live part takes values within the segment that its values at the ends do not betray, at any point of any
   rank. Collective. */
PETSC_INTERN PetscErrorCode RDPathHides(RDPath *path, const RDSurvey *survey, const RDSegment *segment,
                                        PetscBool *hides);
