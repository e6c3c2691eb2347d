/* Rewrites of the formulas as typed, which leave their meaning alone and make their discrete form solvable. */
#pragma once

#include "rd/system/discretisation/calculus.h"

/* kirchhoff.c: a flux whose coefficient jumps with its own field becomes one that is continuous in that field. */
PETSC_INTERN PetscErrorCode RDSystemTransformJumps(RDSystem system);
/* limits.c: an indeterminate form such as u log u or 0/0 takes its limit. */
PETSC_INTERN PetscErrorCode RDSystemTakeLimits(RDSystem system);
/* The same for any n formulas */
PETSC_INTERN PetscErrorCode RDTakeLimits(RDGraph *g, PetscInt n, RDNode *const formula[]);
/* fractions.c: within a mean, a comparison of the fields counts by the fraction of each cell in which it holds. */
PETSC_INTERN RDNode RDWeighCutCells(const RDDomain *domain, RDNode e);
