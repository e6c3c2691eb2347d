/* The models by name. */
#pragma once

#include "rd/rdimpl.h"

/* Creates the model that the settings ask for: -rd_model, or typed equations. The grid has only its dimension yet. */
PETSC_INTERN PetscErrorCode RDModelCreate(RD rd);
/* Once the grid and the scope are complete. */
PETSC_INTERN PetscErrorCode RDModelSetUp(RD rd);
PETSC_INTERN PetscErrorCode RDModelReset(RD rd);
