/* The state of a PETSc object, for which PETSc 3.18 has no public function. */
#pragma once

#include <petscmat.h>
#include "base/compat.h"

/* Tells one content of a vector from any other. */
typedef struct {
  PetscObjectId    id;
  PetscObjectState state;
} RDStamp;

PETSC_INTERN RDStamp   RDStampOf(Vec v);
PETSC_INTERN PetscBool RDStampIs(RDStamp stamp, Vec v);
/* Tells a PC that a shell matrix has changed. */
PETSC_INTERN PetscErrorCode RDStampRenew(Mat shell);
