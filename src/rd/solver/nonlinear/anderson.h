/* A SNES type: Anderson's acceleration of U <- U - M^-1 F(U). An iteration is one residual and one application of M,
   and needs no Jacobian. Unlike PETSc's SNESANDERSON it estimates the error of its last update, and so ends without a
   closing residual; most solves take one or two iterations, so that saves a third to a half. */
#pragma once

#include "rd/solver/nonlinear/nonlinear.h"

#define SNESRDANDERSON "rdanderson"

enum { RD_ANDERSON_DEPTH = 7 }; /* unless -snes_anderson_m is given */

PETSC_INTERN PetscErrorCode RDAndersonRegister(void);
/* Gives it the solver that it serves. Does nothing on another type. */
PETSC_INTERN PetscErrorCode RDAndersonSet(SNES snes, RDNonlinear nonlinear);
/* SNESSolve() for any type, with a short cut for this one */
PETSC_INTERN PetscErrorCode RDAndersonSolve(SNES snes, Vec u);
