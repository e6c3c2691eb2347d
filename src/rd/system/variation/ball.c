/* By Moreau's identity, the proximal map of a norm is what the projection on the dual ball leaves. That ball is

     the sum over the axes of max(|y_low|, |y_high|)^2 <= radius^2.

   The projection clips the two components along an axis to a common length t. With the greater of them `hi`, the lesser
   `lo`, their weights w, and the Lagrange multiplier mu of the constraint,

     t = w_hi hi / (w_hi + mu),   or if that is below lo,   t = (w_hi hi + w_lo lo) / (w_hi + w_lo + mu).

   1 / |t| is nearly linear in mu, so Newton's method finds |t| = radius from below in very few steps, as it does for a
   trust region. Their number is fixed, so that the loops fill the vector registers. */
#include "base/quad.h"
#include "rd/system/variation/ball.h"

/* On random cells they leave at most 1e-6 of the radius with equal weights, and 3e-4 with weights that span decades. */
enum { EVEN_STEPS = 2, UNEVEN_STEPS = 6 };

/* Floors that keep quotients finite: of the radius over the vector's length, of a weight, and of anything */
static const PetscReal LEAST_RADIUS = 1e-30, LEAST_WEIGHT = 1e-30, TINY = 1e-150;

#define EACH_AXIS(a) _Pragma("GCC unroll 3") for (int a = 0; a < dim; a++)

SPECIALISED PetscReal Greater(PetscReal a, PetscReal b)
{
  return a > b ? a : b;
}

/* The length t along each axis, for the cells' vectors s */
SPECIALISED void FindLengths(int dim, PetscBool uneven, const RDBallTile *tile, PetscInt n, PetscScalar s[][RD_TILE],
                             const PetscScalar radius[], PetscScalar length[][RD_TILE])
{
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    PetscReal lo[3], one[3], both[3], w_one[3], w_both[3], t[3];
    PetscReal ones = 0, boths = 0, most_one = 0, most_both = 0, square = 0;

    EACH_AXIS(a)
    {
      const PetscReal low = fabs(s[2 * a][i]), high = fabs(s[2 * a + 1][i]);
      const PetscReal w_low  = uneven ? tile->weight[2 * a][i] + LEAST_WEIGHT : 1;
      const PetscReal w_high = uneven ? tile->weight[2 * a + 1][i] + LEAST_WEIGHT : 1;

      lo[a]     = low > high ? high : low;
      w_one[a]  = low > high ? w_low : w_high;
      w_both[a] = w_low + w_high;
      one[a]    = w_one[a] * Greater(low, high);
      both[a]   = w_low * low + w_high * high;
      ones += one[a] * one[a];
      boths += both[a] * both[a];
      most_one  = Greater(most_one, w_one[a]);
      most_both = Greater(most_both, w_both[a]);
    }
    ones = sqrt(ones);

    const PetscReal inverse = 1 / (radius[i] + LEAST_RADIUS * ones + TINY);
    PetscReal       mu      = Greater(Greater(ones * inverse - most_one, sqrt(boths) * inverse - most_both), 0);

#pragma GCC unroll 8
    for (int step = uneven ? UNEVEN_STEPS : EVEN_STEPS; step >= 0; step--) {
      PetscReal slope = TINY;

      square = 0;
      EACH_AXIS(a)
      {
        const PetscBool clips_both = (PetscBool)(lo[a] * (w_one[a] + mu) > one[a]);
        const PetscReal per        = 1 / ((clips_both ? w_both[a] : w_one[a]) + mu);

        t[a] = (clips_both ? both[a] : one[a]) * per;
        square += t[a] * t[a];
        slope += t[a] * t[a] * per;
      }
      if (step) mu = Greater(mu + (sqrt(square) * inverse - 1) * square / slope, 0);
    }

    const PetscReal fit = radius[i] / (Greater(sqrt(square), radius[i]) + TINY);

    EACH_AXIS(a) length[a][i] = fit * t[a];
  }
}

/* Before the step, z is m / rho + (1 - gamma) v. */
static void Finish(const RDBallTile *tile, int k, PetscInt n, const PetscScalar s[], const PetscScalar length[],
                   PetscReal sum[])
{
  const PetscReal    rho = tile->step.penalty, per_rho = 1 / rho, gamma = tile->step.gamma, per_rest = 1 / (1 - gamma);
  const PetscScalar *slope = tile->slope[k];
  PetscScalar       *z = tile->z[k], *multiplier = tile->multiplier[k], *flux = tile->flux[k];
  PetscReal          gap = 0, vs = 0, ys = 0, prox = 0, primal = 0;

#pragma omp simd reduction(+ : gap, vs, ys, prox, primal)
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar y = -Greater(-Greater(s[i], -length[i]), -length[i]), v = s[i] - y;
    const PetscScalar last_y = multiplier[i] * per_rho, last_v = (z[i] - last_y) * per_rest;

    gap += PetscSqr(slope[i] - v);
    vs += v * v;
    ys += y * y;
    prox += PetscSqr(v - last_v);
    primal += PetscSqr(slope[i] - (flux[i] * per_rho - last_y + last_v));
    z[i]          = s[i] - gamma * v;
    multiplier[i] = rho * y;
    flux[i]       = rho * (y + (slope[i] - v));
  }
  sum[RD_BALL_GAP] += gap;
  sum[RD_BALL_PROX] += vs;
  sum[RD_BALL_MULTIPLIER] += ys;
  sum[RD_BALL_PROX_CHANGE] += prox;
  sum[RD_BALL_SLOPE_CHANGE] += primal;
}

void RDBallStep(const RDBallTile *tile, PetscInt n, PetscReal sum[RD_BALL_SUMS])
{
  const int       faces   = 2 * (int)tile->dim;
  const PetscReal per_rho = 1 / tile->step.penalty, relaxation = tile->step.relaxation;
  PetscScalar     s[RD_BOUNDARIES][RD_TILE], radius[RD_TILE], length[3][RD_TILE];

  for (PetscInt i = 0; i < n; i++) radius[i] = (tile->radius[i] < 0 ? 0 : tile->radius[i]) * per_rho;
  for (int k = 0; k < faces + (int)tile->cut; k++)
    for (PetscInt i = 0; i < n; i++) s[k][i] = tile->z[k][i] + relaxation * tile->slope[k][i];
  if (tile->dim == 2 && tile->uneven) FindLengths(2, PETSC_TRUE, tile, n, s, radius, length);
  else if (tile->dim == 2) FindLengths(2, PETSC_FALSE, tile, n, s, radius, length);
  else if (tile->dim == 3 && tile->uneven) FindLengths(3, PETSC_TRUE, tile, n, s, radius, length);
  else if (tile->dim == 3) FindLengths(3, PETSC_FALSE, tile, n, s, radius, length);
  for (int k = 0; k < faces + (int)tile->cut; k++)
    Finish(tile, k, n, s[k], tile->dim == 1 || k == faces ? radius : length[k / 2], sum);
}
