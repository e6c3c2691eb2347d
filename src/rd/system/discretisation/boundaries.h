/* The region and the boundaries of a model made of formulas. */
#pragma once

#include "rd/system/discretisation/calculus.h"

/* shape.c: cuts -rd_region from the grid, once the data have been read. */
PETSC_INTERN PetscErrorCode RDSystemCutRegion(RDSystem system);

/* boundaries.c. Reads each boundary's formulas into the domain. */
PETSC_INTERN PetscErrorCode RDBoundariesRead(RDSystem system, RDReader reader, RDDomain *domain);
/* Refuses conditions that do not fit the equations, completes the others, and closes the equations' fluxes. */
PETSC_INTERN PetscErrorCode RDBoundariesApply(RDSystem system, RDDomain *domain, RDNode equation[]);
/* Refuses, for a model that is C code, all that needs formulas. */
PETSC_INTERN PetscErrorCode RDBoundariesRefuse(RDSystem system);

/* degenerate.c: gives a root within a flux the value 0 below 0. */
PETSC_INTERN PetscErrorCode RDClampDegenerateRoots(RDSystem system, RDGraph *g, RDNode equation[]);

/* leaks.c: refuses a condition that has no effect, and warns where a boundary that sounds closed lets something
 * through. */
PETSC_INTERN PetscErrorCode RDBoundariesCheck(RDSystem system, RDDomain *domain, const RDNode equation[]);
