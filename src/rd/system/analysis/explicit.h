/* What the formulas say of steps without a nonlinear solve. */
#pragma once

#include "rd/system/system.h"

/* What N may do between the last stage of a step and its end */
typedef enum {
  RD_N_SMOOTH,
  RD_N_STEEP, /* grow by decades, or leave its domain */
  RD_N_ROUGH  /* jump or turn a corner, other than at a switch in time alone, which ends a step */
} RDRoughness;

PETSC_INTERN PetscErrorCode RDSystemFindRoughness(RDSystem system, RDRoughness *roughness);
/* Whether explicit steps may take the place of implicit ones unasked */
PETSC_INTERN PetscBool RDExplicitStepsSuit(RDSystem system);
/* Whether Rosenbrock steps may, given that explicit ones do */
PETSC_INTERN PetscBool RDRosenbrockStepsSuit(RDSystem system);
