/* The nodes of the terms of variation.h. */
#pragma once

#include "rd/system/discretisation/calculus.h"

/* Whether a node is such a term, as typed; for the next two it is. */
PETSC_INTERN PetscBool RDIsUnitTerm(const RDGraph *g, RDNode e);
/* The divergence of its given fluxes */
PETSC_INTERN RDNode RDLowerUnitTerm(const RDDomain *domain, RDNode e);
/* Gives the slope of b and the weight of each flux, and returns their number. */
PETSC_INTERN int RDUnitSlopes(const RDDomain *domain, RDNode e, RDNode slope[], RDNode weight[]);
/* For sqrt(dot(grad b, grad b)) of such a potential, the |grad b| that the term belongs to; else RD_NONE */
PETSC_INTERN RDNode RDLowerUnitLength(const RDDomain *domain, RDNode e);

/* Refuses a formula, of the option's, that holds such a term and is no equation. */
PETSC_INTERN PetscErrorCode RDRefuseUnit(MPI_Comm comm, const RDGraph *g, RDNode e, const char option[]);
