/* The Jacobian shift D - N' of a system as a sparse matrix, with convolutions, means and scalars held
   fixed. A scalar's own row has only the shift, or 1 for a constraint. */
#pragma once

/* In PETSc 3.26 petscbt.h cannot come first. */
#include <petscsys.h>

#include <petscbt.h>
#include "rd/system/jacobian/diagonals.h"

typedef struct _n_RDMatrix *RDMatrix;

/* NULL, or why the system can have none. */
PETSC_INTERN const char *RDMatrixObstacle(RDSystem system);
/* `differences` has it made from the residual, as it is anyway for a system without the Jacobian's action. */
PETSC_INTERN PetscErrorCode RDMatrixCreate(RDSystem system, PetscBool differences, RDMatrix *matrix);
PETSC_INTERN PetscErrorCode RDMatrixDestroy(RDMatrix *matrix);
PETSC_INTERN Mat            RDMatrixGet(RDMatrix matrix);
PETSC_INTERN PetscErrorCode RDMatrixAssemble(RDMatrix matrix, const RDState *state, PetscReal shift);

/* A matrix to which MatSetValuesCOO() can give the diagonals' values: all of them with the scalars' 0s, or for the
 * fields alone those that are `kept`. */
PETSC_INTERN PetscErrorCode RDMatrixLayOut(const RDDiagonals *diagonals, PetscBT kept, Mat *mat);
/* d = shift times the diagonal of the mass D, for a state or for its fields */
PETSC_INTERN PetscErrorCode RDMatrixGetMass(RDSystem system, PetscReal shift, Vec d);
