#pragma once

#include "rd/system/system.h"

/* Refuses a field whose diffusion is negative in some direction, anywhere in the domain. Coefficients that hold a field
   or the time are not judged. The system's Jacobian must have been frozen. */
PETSC_INTERN PetscErrorCode RDSystemCheckParabolic(RDSystem system);
