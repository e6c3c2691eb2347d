/* Questions about formulas that only their values can answer: sin(pi*x) is 0 on a boundary, but not by its form.
   Formulas are tried on the grid, with irregular positive fields and at a few times. All is collective. */
#pragma once

#include "rd/system/discretisation/faces.h"

enum { RD_MAX_TRIED = 2 * RD_BOUNDARIES + 1 };

/* The greatest finite value of each of n <= RD_MAX_TRIED lowered nodes, or 0 if that is greater. The graph then forgets
   what it has lowered, so the boundary conditions may still change. */
PETSC_INTERN PetscErrorCode RDTry(RDSystem system, const RDDomain *domain, int n, const RDNode root[],
                                  PetscReal greatest[]);

PETSC_INTERN void RDForgetLowered(RDGraph *g);

/* Sets of boundaries, a bit for each */
typedef struct {
  int leaves, enters;
} RDCrossings;

/* Which of some boundaries a vector, as typed, points out of and into, at any place. One that depends on the fields or
   on time may turn at any moment, and so does both, unless it is taken `as_tried`. */
PETSC_INTERN PetscErrorCode RDFindCrossings(RDSystem system, const RDDomain *domain, const RDNode vector[3],
                                            int boundaries, PetscBool as_tried, RDCrossings *crossings);

/* As typed: a vector's component along the outward normal */
PETSC_INTERN RDNode RDAlongNormal(const RDDomain *domain, const RDNode vector[3], int boundary);

/* The first of a set of boundaries that is not empty */
static inline int RDFirstBoundary(int boundaries)
{
  return __builtin_ctz((unsigned)boundaries);
}
