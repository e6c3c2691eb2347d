/* What the grid's points miss of the formulas that are read at them. */
#pragma once

#include "rd/formula/graph.h"
#include "rd/system/system.h"

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. Warns of it. Collective. */
PETSC_INTERN PetscErrorCode RDSystemCheckSampling(RDSystem system, PetscReal start, PetscReal end);
/* The fewest points along each axis that see every peak, layer and island of the coefficients, the boundary values and
   the formulas `others` of the graph g; 0 if any number does. What cell means deliver needs none. */
PETSC_INTERN PetscErrorCode RDSystemFindPoints(RDSystem system, RDGraph *g, RDRoots others, PetscInt points[3]);
