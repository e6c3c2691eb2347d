/* The proximal form of SNESPDHG, for problems that are not smooth.

   It solves F(u, m) = 0, where the multiplier m lies in the subdifferential of a convex g at K u. For bounds K = I, and
   g is 0 within them and infinite outside; for total variation K is the gradient and g a norm. With a penalty rho and
   the relaxation gamma, an iteration is

     dual:    s = z + gamma K u,    v = prox of g / rho at s,    z = s - gamma v,    m = rho (s - v)
     primal:  u = u - tau G^-1 F(u, m + rho (K u - v))

   G^-1 is the SNES's PC. G approximates the derivative of that function at fixed m and v, which is
   dF/du + dF/dm rho K. If it is exact this is Douglas and Rachford's splitting. The solution has K u = v. */
#pragma once

#include <petscsnes.h>

#define PDHG_RELAXATION 1.7
/* The error that goes with a gap, over it: from 1 to 2.5 in trials with obstacles, on any grid. */
#define PDHG_ERROR_OF_GAP 2

/* Of one dual step */
typedef struct {
  PetscReal
    relaxation; /* in: the gamma of s = z + gamma K u. It is 1 in the first step of a solve, whose z is m / rho */
  PetscInt         iteration; /* in */
  const PetscReal *moved;     /* in, but for the first: the 2-norm of each field of the last primal step */
  PetscBool        mixed;     /* in: u and z are a mixture of several iterates */
  PetscReal        gap;       /* out: the norm of K u - v over all ranks, as `weigh` would scale it */
  PetscBool        anew;      /* out: rho or G has changed, so that earlier iterates say nothing of the next */
  /* out, or 0: at least so many of the last primal step are still to come. With that known, the gap is not summed over
     the iterations to come, in which it would move only the multiplier. */
  PetscReal lag;
} PDHGDualStep;

/* The solver keeps the address. All functions are collective. */
typedef struct {
  void     *ctx;
  PetscBool long_cycles; /* z is several times as long as u, and so mixtures are to be half as frequent */
  Vec       z;           /* in any layout */
  /* By field of u, or NULL: what turns the 2-norm of an error into a multiple of what is allowed. It is read after each
     dual step. The SNES's convergence test is given the estimated error in the place of the update's length; with
     weights, F is not evaluated at an iterate at which that is 1 or less. */
  const PetscReal *weight;

  /* Updates z, and leaves m - rho v = rho (s - 2 v) where F will find it. */
  PetscErrorCode (*dual)(void *ctx, Vec u, Vec z, PDHGDualStep *step);
  /* The rest may be NULL. This scales a change of z in place, so that its 2-norm compares with the weighted one of u.
   */
  PetscErrorCode (*weigh)(void *ctx, Vec change);
  /* The iteration gains nothing: makes G anew at u. It may also change u and z, and a dual step follows. */
  PetscErrorCode (*renew)(void *ctx, Vec u);
  /* In the place of the SNES's function, and of its norm */
  PetscErrorCode (*function)(void *ctx, Vec u, Vec f, PetscReal *norm);
} PDHGProximal;

/* Composed with a SNESPDHG: PetscErrorCode (SNES, const PDHGProximal *). NULL goes back to the smooth iteration. */
#define PDHG_SET_PROXIMAL "SNESPDHGSetProximal_C"
