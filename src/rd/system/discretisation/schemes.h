/* Schemes that look at a whole equation, where central differences of its terms would give a wrong answer. */
#pragma once

#include "rd/system/discretisation/faces.h"

/* drift.c: gives the drifts of equations of second order a fitted flux. The equations must have their boundary
   conditions, and not yet be lowered. */
PETSC_INTERN PetscErrorCode RDFitDrifts(RDSystem system, const RDDomain *domain, RDNode equation[]);

/* signs.c: whether a field's initial condition, and its boundary values that vary in time, have both signs */
PETSC_INTERN PetscErrorCode RDTakesBothSigns(RDSystem system, const RDDomain *domain, PetscInt f, PetscBool *both);

/* hamiltonian.c: the monotone form of an equation that is nonlinear in these slopes of its field u */
PETSC_INTERN RDNode RDLowerHamiltonian(const RDDomain *domain, RDNode equation, RDNode u, const RDFluxes *slopes);

/* viscosity.c: fills the domain's `hamiltonian` and `viscosity` for nonlinear equations of first order. */
PETSC_INTERN PetscErrorCode RDChooseMonotoneSchemes(RDSystem system, RDDomain *domain, const RDNode equation[]);
/* The constrained fields that are just a formula of a field; with an `order` of 1, of its derivatives */
PETSC_INTERN RDFieldSet RDStandIns(const struct _n_RDSystem *system, const RDDomain *domain, const RDNode equation[],
                                   PetscInt field, int order);
