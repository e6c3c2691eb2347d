/* A PC for M may compose these two, to apply G^-1 = M^-T M^-1 faster than by two applications. The split lets the
   solver test for convergence half way. */
#pragma once

#include <petscpc.h>

/* Takes x, and gives the 2-norms of x and of M^-1 x. */
#define PC_NORMAL_BEGIN "PCNormalBegin_C"
typedef PetscErrorCode PCNormalBeginFn(PC pc, Vec x, PetscReal *norm, PetscReal *solution_norm);

/* y = beta y + alpha G^-1 x for the same x; y is not read if beta is 0. */
#define PC_NORMAL_END "PCNormalEnd_C"
typedef PetscErrorCode PCNormalEndFn(PC pc, Vec x, PetscReal alpha, PetscReal beta, Vec y);
