/* Bounds of every part of the equations and their boundary conditions, over the whole grid and any state, for a stretch
   of time. They cost nothing for each point, and are the same on all ranks. */
#pragma once

#include "rd/formula/bounds.h"
#include "rd/system/typed.h"

typedef struct {
  RDBounds   bounds;
  PetscBool  timed; /* some formula holds the time */
  PetscInt   formulas, roots;
  RDNode    *root;  /* the formulas of the equations and the boundaries; then the reciprocals of their divisors */
  RDRange   *whole; /* by node: its range in the whole run */
  PetscBool *live;  /* by node: it may change an equation in the stretch last surveyed */
} RDSurvey;

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. Collective. */
PETSC_INTERN PetscErrorCode RDSurveySetUp(RDSurvey *survey, RDSystem system, PetscReal start, PetscReal end);
PETSC_INTERN PetscErrorCode RDSurveyReset(RDSurvey *survey);
/* Fills bounds.range and `live`. */
PETSC_INTERN void RDSurveyOver(const RDSurvey *survey, PetscReal from, PetscReal to);
/* Tighter bounds for a long stretch, gathered from pieces of it. `range` is by node. */
PETSC_INTERN void RDSurveyInPieces(const RDSurvey *survey, PetscReal from, PetscReal to, RDRange range[]);
/* e with each field outside operators as an RD_OP_TRACE on this boundary */
PETSC_INTERN RDNode RDOnTraces(RDGraph *g, RDNode e, int boundary);
/* Whether a short formula holds an operator on the fields, or a scalar */
PETSC_INTERN PetscBool RDHoldsOperator(const RDGraph *g, RDNode e);
/* What a leaf may be anywhere on the grid. Collective. */
PETSC_INTERN PetscErrorCode RDLeafRange(RDSystem system, RDKey leaf, RDRange *range);
