/* Products of tall, thin matrices, as SLEPc's BVDot() and BVMult() make them from the active columns. A BLAS copies
   such matrices into panels first, which for so few columns takes three times as long as the product. Both are
   collective. */
#pragma once

#include <slepcbv.h>
#include "base/compat.h"

/* M = Y^T X */
PETSC_INTERN PetscErrorCode RDTallDot(BV X, BV Y, Mat M);
/* The first n columns of Y become alpha X Q, or are increased by that. Y may be X, whose first column is active. */
PETSC_INTERN PetscErrorCode RDTallMult(BV Y, PetscInt n, PetscReal alpha, PetscBool add, BV X, Mat Q);
