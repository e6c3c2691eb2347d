/* The region and the boundaries of a model made of formulas. */
#pragma once

#include "rd/system/discretisation/faces.h"

/* The `mask` of an RD_OP_UPSTREAM node that has no limiter */
enum { RD_UPSTREAM_LINEAR = 2 };

static inline PetscBool RDIsDerivative(const RDGraph *g, RDNode e)
{
  return (PetscBool)(g->node[e].key.op >= RD_OP_FLUX && g->node[e].key.op <= RD_OP_DIVERGENCE);
}

/* spacing.c: gives the grid the faces of its stretched axes, before anything is read onto it. */
PETSC_INTERN PetscErrorCode RDSystemStretchAxes(RDSystem system);

/* shape.c: cuts -rd_region from the grid, once the data have been read. */
PETSC_INTERN PetscErrorCode RDSystemCutRegion(RDSystem system);

/* boundaries.c. Reads each boundary's formulas into the domain. */
PETSC_INTERN PetscErrorCode RDBoundariesRead(RDSystem system, RDReader reader, RDDomain *domain);
/* Refuses conditions that do not fit the equations, completes the others, and closes the equations' fluxes. */
PETSC_INTERN PetscErrorCode RDBoundariesApply(RDSystem system, RDDomain *domain, RDNode equation[]);
/* Takes away a field's boundary conditions at one boundary, so that it is extrapolated there and its terms pass. */
PETSC_INTERN void RDLeaveOpen(RDDomain *domain, PetscInt f, int boundary);
/* Refuses, for a model that is C code, all that needs formulas. */
PETSC_INTERN PetscErrorCode RDBoundariesRefuse(RDSystem system);

/* partners.c: the fields of which some fluxes take a second derivative */
PETSC_INTERN RDFieldSet RDDiffusedFields(RDGraph *g, const RDFluxes *fluxes);
/* Leaves open the fields that something reads at a boundary, if their own equations hold no derivative across it. */
PETSC_INTERN PetscErrorCode RDOpenLocalFields(RDSystem system, RDDomain *domain, const RDNode equation[],
                                              const RDFluxes fluxes[]);

/* pairs.c: shares a field's two boundary conditions with the partner that makes its problem one of fourth order. */
PETSC_INTERN PetscErrorCode RDShareConditions(RDSystem system, RDDomain *domain, const RDNode equation[],
                                              const RDFluxes fluxes[], PetscInt f, int boundary, PetscBool *shared);

/* interfaces.c: works out the boundary values of the fields that share a boundary through flux(). */
PETSC_INTERN void RDSolveInterfaces(RDDomain *domain);

/* degenerate.c: gives a root within a flux the value 0 below 0. */
PETSC_INTERN PetscErrorCode RDClampDegenerateRoots(RDSystem system, RDGraph *g, RDNode equation[]);

/* leaks.c: refuses a condition that has no effect, and warns where a boundary that sounds closed lets something
 * through. */
PETSC_INTERN PetscErrorCode RDBoundariesCheck(RDSystem system, RDDomain *domain, const RDNode equation[]);
