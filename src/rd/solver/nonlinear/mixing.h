/* The least mixture of the updates M^-1 F of an iteration, as in Anderson's method and reduced rank extrapolation */
#pragma once

#include "rd/solver/combine.h"

enum { RD_MAX_MIXED = RD_MAX_TERMS_OF_SUM - 1 };

/* From the products of n updates, newest first: their fractions in the mixture, which add up to 1. Returns its norm.
   That is a difference of squares, and so is not to be believed far below the updates' own. */
PETSC_INTERN PetscReal RDMix(PetscInt n, PetscReal gram[][RD_MAX_MIXED], PetscReal fraction[]);
/* The fraction of the first update by which to go beyond a mixture of two, from the norms of both */
PETSC_INTERN PetscReal RDShortfall(PetscReal first, PetscReal mixed);
