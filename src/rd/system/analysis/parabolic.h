#pragma once

#include "rd/system/system.h"

/* Refuses a field whose diffusion is negative in some direction, anywhere in the domain. Coefficients that hold a field
   or the time are not judged. The system's Jacobian must have been frozen. */
PETSC_INTERN PetscErrorCode RDSystemCheckParabolic(RDSystem system);
/* Whether a field's equation rules out a lasting jump: it is of second order or more, with coefficients that neither
   jump nor vanish. A model in C is taken to be so. */
PETSC_INTERN PetscBool RDSystemKeepsContinuous(RDSystem system, PetscInt field);
