/* For banded.c: its fast way, without exchanges of rows. The functions are like those of banded.h. */
#pragma once

#include "rd/solver/preconditioner/banded.h"

enum { RD_TWISTED_WIDTH = 12 }; /* the greatest */

/* The greatest multiplier, between rows of one size, that elimination without exchanges may need */
#define RD_BANDED_LAX 1e3

PETSC_INTERN PetscBool      RDTwistedSuits(const RDBanded *A);
PETSC_INTERN PetscErrorCode RDTwistedSetUp(RDBanded *A);
PETSC_INTERN PetscErrorCode RDTwistedReset(RDBanded *A);
/* False if that would be unstable. */
PETSC_INTERN PetscBool RDTwistedFactor(RDBanded *A, PetscReal shift);
PETSC_INTERN void      RDTwistedSolve(const RDBanded *A, PetscBool transpose, const PetscScalar b[], PetscScalar x[]);
