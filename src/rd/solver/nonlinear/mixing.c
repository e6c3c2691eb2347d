#include "rd/solver/nonlinear/mixing.h"
#include <petscblaslapack.h>

/* Of the updates' squares: their products' round-off, with room for sums over a large grid */
static const PetscReal DEPENDENT = 1e-11;
/* M^-1 J is taken to be near I while an iteration leaves less than this of the update. */
static const PetscReal NEAR_IDENTITY = 0.5;

/* These are the normal equations in the differences d[0] - d[j], up to one that adds no new direction. */
PetscReal RDMix(PetscInt updates, PetscReal gram[][RD_MAX_MIXED], PetscReal fraction[])
{
  const PetscBLASInt all = (PetscBLASInt)updates - 1, stride = RD_MAX_MIXED, one = 1;
  const PetscReal    newest = gram[0][0];
  PetscReal          normal[RD_MAX_MIXED][RD_MAX_MIXED], *x = fraction + 1, square = newest;
  PetscBLASInt       info = 0, n = 0;

  for (PetscInt i = 1; i <= all; i++) {
    x[i - 1] = newest - gram[0][i];
    for (PetscInt j = 1; j <= i; j++) normal[i - 1][j - 1] = gram[i][j] - gram[0][i] - gram[0][j] + newest;
  }
  if (all) LAPACKpotrf_("U", &all, normal[0], &stride, &info);
  while (n < (info ? info - 1 : all) && PetscSqr(normal[n][n]) > DEPENDENT * (gram[n + 1][n + 1] + newest)) n++;
  if (n) LAPACKpotrs_("U", &n, &one, normal[0], &stride, x, &n, &info);
  fraction[0] = 1;
  for (PetscInt i = 1; i <= all; i++) {
    if (i > n) x[i - 1] = 0;
    fraction[0] -= x[i - 1];
    square -= x[i - 1] * (newest - gram[0][i]);
  }
  return square < 0 ? 0 : PetscSqrtReal(square);
}

/* Most solves end with their second update. Their error is then always towards the guess, and so adds up over a run:
   where M^-1 J is symmetric and near I, it holds the fraction |mixed|^2 / |first|^2 of the first update. */
PetscReal RDShortfall(PetscReal first, PetscReal mixed)
{
  return mixed < NEAR_IDENTITY * first ? PetscSqr(mixed / first) : 0;
}
