/* A PC for M may compose these two, to apply G^-1 = M^-T W M^-1 faster than by two applications. W weighs the fields,
   which are interleaved. The split lets the solver test for convergence half way. */
#pragma once

#include <petscpc.h>

/* Takes x. `norms`, which stays the PC's, has the 2-norm of each field of M^-1 x, and then that of x. */
#define PC_NORMAL_BEGIN "PCNormalBegin_C"
typedef PetscErrorCode PCNormalBeginFn(PC pc, Vec x, PetscInt *fields, const PetscReal *norms[]);

/* y = beta y + alpha G^-1 x for the same x; y is not read if beta is 0. `weight` is W, or NULL for the identity. */
#define PC_NORMAL_END "PCNormalEnd_C"
typedef PetscErrorCode PCNormalEndFn(PC pc, Vec x, const PetscReal weight[], PetscReal alpha, PetscReal beta, Vec y);

/* With those it may compose this, for a diagonal S by which its applications multiply M^-1, or NULL. G^-1 leaves S out,
   and the solver takes S^2 as the metric of its primal step, which needs no transform. The vector stays the PC's. */
#define PC_NORMAL_SCALE "PCNormalScale_C"
typedef PetscErrorCode PCNormalScaleFn(PC pc, Vec *scale);
