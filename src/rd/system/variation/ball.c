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
enum { RUN = 32, LINE = 8 }; /* cells that are projected together, and that share a line of the cache */

/* Floors that keep quotients finite: of the radius over the vector's length, of a weight, and of anything */
static const PetscReal LEAST_RADIUS = 1e-30, LEAST_WEIGHT = 1e-30, TINY = 1e-150;

#define EACH_AXIS(a) _Pragma("GCC unroll 3") for (int(a) = 0; (a) < dim; (a)++)

SPECIALISED PetscReal Greater(PetscReal a, PetscReal b)
{
  return a > b ? a : b;
}

/* A run of cells. Each pass over it is short, so that the divisions of many cells are under way at once. */
typedef struct {
  PetscReal lo[3][RUN], one[3][RUN], both[3][RUN]; /* the last two are the numerators of t, */
  PetscReal w_one[3][RUN], w_both[3][RUN];         /* and these its weights, if the faces have any */
  PetscReal per_radius[RUN], mu[RUN];
} Cells;

/* Gives mu a lower bound. */
SPECIALISED void Sort(int dim, PetscBool uneven, const RDBallTile *tile, PetscInt first, PetscInt n,
                      PetscScalar s[][RUN], const PetscScalar radius[], Cells *cells)
{
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    PetscReal ones = 0, boths = 0, most_one = 0, most_both = 0;

    EACH_AXIS(a)
    {
      const PetscReal low = fabs(s[2 * a][i]), high = fabs(s[2 * a + 1][i]);
      const PetscReal w_low  = uneven ? tile->weight[2 * a][first + i] + LEAST_WEIGHT : 1;
      const PetscReal w_high = uneven ? tile->weight[2 * a + 1][first + i] + LEAST_WEIGHT : 1;
      const PetscReal w_one  = low > high ? w_low : w_high;

      cells->lo[a][i]   = low > high ? high : low;
      cells->one[a][i]  = w_one * Greater(low, high);
      cells->both[a][i] = w_low * low + w_high * high;
      if (uneven) cells->w_one[a][i] = w_one;
      if (uneven) cells->w_both[a][i] = w_low + w_high;
      ones += PetscSqr(cells->one[a][i]);
      boths += PetscSqr(cells->both[a][i]);
      most_one  = Greater(most_one, w_one);
      most_both = Greater(most_both, w_low + w_high);
    }
    ones = sqrt(ones);

    const PetscReal per_radius = 1 / (radius[i] + LEAST_RADIUS * ones + TINY);

    cells->per_radius[i] = per_radius;
    cells->mu[i]         = Greater(Greater(ones * per_radius - most_one, sqrt(boths) * per_radius - most_both), 0);
  }
}

/* The lengths at mu, and a step of Newton's method from there; or at `last`, those lengths as they fit the radius */
SPECIALISED void Improve(int dim, PetscBool uneven, PetscBool last, PetscInt n, const PetscScalar radius[],
                         Cells *cells, PetscScalar length[][RUN])
{
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    const PetscReal mu     = cells->mu[i];
    PetscReal       square = 0, slope = TINY;

    EACH_AXIS(a)
    {
      const PetscReal w_one = uneven ? cells->w_one[a][i] : 1, w_both = uneven ? cells->w_both[a][i] : 2;
      const PetscReal one = cells->one[a][i], both = cells->both[a][i];
      const PetscBool clips_both = (PetscBool)(cells->lo[a][i] * (w_one + mu) > one);
      const PetscReal per = 1 / ((clips_both ? w_both : w_one) + mu), t = (clips_both ? both : one) * per;

      if (last) length[a][i] = t;
      square += t * t;
      slope += t * t * per;
    }
    if (last) {
      const PetscReal fit = radius[i] / (Greater(sqrt(square), radius[i]) + TINY);

      EACH_AXIS(a) length[a][i] *= fit;
    } else cells->mu[i] = Greater(mu + (sqrt(square) * cells->per_radius[i] - 1) * square / slope, 0);
  }
}

/* False, without any lengths, if all the cells' vectors lie in the ball, as they do on a plateau. */
SPECIALISED PetscBool FindLengths(int dim, PetscBool uneven, const RDBallTile *tile, PetscInt first, PetscInt n,
                                  PetscScalar s[][RUN], const PetscScalar radius[], PetscScalar length[][RUN])
{
  Cells   cells;
  int64_t outside = 0;

#pragma omp simd reduction(| : outside)
  for (PetscInt i = 0; i < n; i++) {
    PetscReal square = 0;

    /* NOLINTNEXTLINE(clang-analyzer-core.UndefinedBinaryOperatorResult): it does not follow the loop that fills s */
    EACH_AXIS(a) square += Greater(PetscSqr(s[2 * a][i]), PetscSqr(s[2 * a + 1][i]));
    outside |= square > PetscSqr(radius[i]);
  }
  if (!outside) return PETSC_FALSE;
  Sort(dim, uneven, tile, first, n, s, radius, &cells);
  for (int step = 0; step < (uneven ? UNEVEN_STEPS : EVEN_STEPS); step++)
    Improve(dim, uneven, PETSC_FALSE, n, radius, &cells, length);
  Improve(dim, uneven, PETSC_TRUE, n, radius, &cells, length);
  return PETSC_TRUE;
}

/* Gives each component its length on a whole tile. Within the ball, the radius will do. */
SPECIALISED void Project(int dim, PetscBool uneven, const RDBallTile *tile, PetscInt n, const PetscScalar radius[],
                         PetscScalar length[][RD_TILE])
{
  const PetscReal relaxation = tile->step.relaxation;

  for (PetscInt first = 0; first < n; first += RUN) {
    const PetscInt count = PetscMin(RUN, n - first);
    PetscScalar    s[6][RUN], own[3][RUN];

    for (int k = 0; k < 2 * dim; k++) {
      for (PetscInt i = first; i < first + count;
           i += LINE) { /* a tile is too short a stream for the processor to see */
        __builtin_prefetch(tile->multiplier[k] + i, 1);
        __builtin_prefetch(tile->flux[k] + i, 1);
      }
#pragma omp simd
      for (PetscInt i = 0; i < count; i++) s[k][i] = tile->z[k][first + i] + relaxation * tile->slope[k][first + i];
    }

    const PetscBool found = FindLengths(dim, uneven, tile, first, count, s, radius + first, own);

    EACH_AXIS(a)
    {
      const PetscScalar *from = found ? own[a] : radius + first;

#pragma omp simd
      for (PetscInt i = 0; i < count; i++) length[a][first + i] = from[i];
    }
  }
}

/* Before the step, z is m / rho + (1 - gamma) v. */
static void Finish(const RDBallTile *tile, int k, PetscInt n, const PetscScalar length[], PetscReal sum[])
{
  const PetscReal    rho = tile->step.penalty, per_rho = 1 / rho, gamma = tile->step.gamma, per_rest = 1 / (1 - gamma);
  const PetscReal    relaxation = tile->step.relaxation;
  const PetscScalar *slope      = tile->slope[k];
  PetscScalar       *z = tile->z[k], *multiplier = tile->multiplier[k], *flux = tile->flux[k];
  PetscReal          gap = 0, vs = 0, ys = 0, prox = 0, primal = 0;

#pragma omp simd reduction(+ : gap, vs, ys, prox, primal)
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar s = z[i] + relaxation * slope[i], y = -Greater(-Greater(s, -length[i]), -length[i]), v = s - y;
    const PetscScalar last_y = multiplier[i] * per_rho, last_v = (z[i] - last_y) * per_rest;

    gap += PetscSqr(slope[i] - v);
    vs += v * v;
    ys += y * y;
    prox += PetscSqr(v - last_v);
    primal += PetscSqr(slope[i] - (flux[i] * per_rho - last_y + last_v));
    z[i]          = s - gamma * v;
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
  const PetscReal per_rho = 1 / tile->step.penalty;
  PetscScalar     radius[RD_TILE], length[3][RD_TILE];

#pragma omp simd
  for (PetscInt i = 0; i < n; i++) radius[i] = (tile->radius[i] < 0 ? 0 : tile->radius[i]) * per_rho;
  if (tile->dim == 2 && tile->uneven) Project(2, PETSC_TRUE, tile, n, radius, length);
  else if (tile->dim == 2) Project(2, PETSC_FALSE, tile, n, radius, length);
  else if (tile->dim == 3 && tile->uneven) Project(3, PETSC_TRUE, tile, n, radius, length);
  else if (tile->dim == 3) Project(3, PETSC_FALSE, tile, n, radius, length);
  for (int k = 0; k < faces + (int)tile->cut; k++)
    Finish(tile, k, n, tile->dim == 1 || k == faces ? radius : length[k / 2], sum);
}
