/* The fields that have constraints, before the first step and after each. All functions are collective. */
#pragma once

#include "rd/solver/preconditioner.h"
#include "rd/solver/scales.h"

/* Solves for them in u, with the other fields held. A constraint that cannot be met, or that does not fix its field, is
   an error of input. */
PETSC_INTERN PetscErrorCode RDConstraintsSolve(RDEquation equation, RDPreconditionerKind kind, PetscReal t, Vec u);
/* Whether the sources of each floating field still balance, in the solution u of a step. If not, `cause` says so, and
   is otherwise empty. */
PETSC_INTERN PetscErrorCode RDConstraintsCheckBalance(RDEquation equation, PetscReal accuracy, PetscReal t, Vec u,
                                                      const RDStatistics field[], size_t size, char cause[]);
