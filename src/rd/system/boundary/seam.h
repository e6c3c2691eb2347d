#pragma once

#include "rd/system/system.h"

/* An axis for which no boundary condition is named is periodic. Refuses that guess where the problem tells against it:
   a formula jumps at the seam during the run, or a region ends there. Collective. */
PETSC_INTERN PetscErrorCode RDSystemCheckSeams(RDSystem system);
