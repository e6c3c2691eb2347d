/* How librdsolve keeps the iterates of SNESPDHG from the poles of an equation. */
#pragma once

#include <petscsnes.h>

/* Is shown each new iterate before F is taken there. If it moves that, or changes the PC, it sets `anew`. */
typedef PetscErrorCode PDHGRestraintFn(Vec x, void *ctx, PetscBool *anew);

/* Composed with a SNESPDHG: PetscErrorCode (SNES, PDHGRestraintFn *, void *ctx) */
#define PDHG_SET_RESTRAINT "SNESPDHGSetRestraint_C"
