/* The Jacobian of an RDEquation as a sparse matrix, with convolutions and means held fixed. */
#pragma once

#include "rd/system/equation.h"

typedef struct _n_RDMatrix *RDMatrix;

/* NULL, or why the system can have none. */
PETSC_INTERN const char *RDMatrixObstacle(RDSystem system);
/* `differences` has it made from the residual, as it is anyway for a system without the Jacobian's action. */
PETSC_INTERN PetscErrorCode RDMatrixCreate(RDEquation equation, PetscBool differences, RDMatrix *matrix);
PETSC_INTERN PetscErrorCode RDMatrixDestroy(RDMatrix *matrix);
PETSC_INTERN Mat            RDMatrixGet(RDMatrix matrix);
/* At the equation's point. */
PETSC_INTERN PetscErrorCode RDMatrixAssemble(RDMatrix matrix);
