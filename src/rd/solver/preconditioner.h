/* M, a likeness of the Jacobian that is cheap to invert. It is the preconditioner of PDHG, Newton-Krylov and Anderson's
   method, and gives every solver its estimate of the error. All functions are collective. */
#pragma once

#include "rd/settings/plan.h"
#include "rd/system/equation.h"

typedef struct _n_RDPreconditioner *RDPreconditioner;

/* NULL, or why the system cannot have an M of this kind. */
PETSC_INTERN const char *RDPreconditionerObstacle(RDSystem system, RDPreconditionerKind kind);
/* `paper` asks for the paper's M. */
PETSC_INTERN PetscErrorCode RDPreconditionerCreate(RDEquation equation, RDPreconditionerKind kind, PetscBool paper,
                                                   RDPreconditioner *M);
PETSC_INTERN PetscErrorCode RDPreconditionerDestroy(RDPreconditioner *M);
/* The kind in use, which is never RD_PRECONDITIONER_AUTO. */
PETSC_INTERN RDPreconditionerKind RDPreconditionerGetKind(RDPreconditioner M);

/* Takes M's coefficients at this state. */
PETSC_INTERN PetscErrorCode RDPreconditionerFreeze(RDPreconditioner M, PetscReal t, Vec u);

/* Both take M at the equation's shift: y = M^-1 f, and the 2-norm of each field of that. */
PETSC_INTERN PetscErrorCode RDPreconditionerApply(RDPreconditioner M, Vec f, Vec y);
PETSC_INTERN PetscErrorCode RDPreconditionerNorms(RDPreconditioner M, Vec f, PetscReal norms[]);

/* Makes a PCSHELL apply M and its transpose. */
PETSC_INTERN PetscErrorCode RDPreconditionerServe(RDPreconditioner M, PC pc);
