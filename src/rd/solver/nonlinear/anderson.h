/* A SNES type: Anderson's acceleration of U <- U - M^-1 F(U). An iteration is one residual and one application of M,
   and needs no Jacobian. Unlike PETSc's SNESANDERSON it estimates the error of its last update, and so ends without a
   closing residual; most solves take one or two iterations, so that saves a third to a half. */
#pragma once

#include "rd/solver/nonlinear/stopping.h"

#define SNESRDANDERSON "rdanderson"

PETSC_INTERN PetscErrorCode RDAndersonRegister(void);
/* Gives it its equation and M, and a place for what it remembers. Does nothing on another type. */
PETSC_INTERN void RDAndersonSet(SNES snes, RDStopping *stopping, RDUpkeep *upkeep, RDNonlinearState *memory);
