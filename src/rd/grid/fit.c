/* The slope at a region's boundary where the value W is given. A plane through W at the boundary's centroid is fitted
   to the points nearby, which makes the outward slope a sum of weight (W - u). That has order 1, and gives solutions
   order 2.

   The nearest point alone will not do, since it may lie on the boundary or beyond it. */
#include "rd/grid/regionimpl.h"
#include "rd/grid/sizes.h"
#include <petscblaslapack.h>

/* The block without the corners of a cube, so that the fit reaches two steps */
enum { MOST_POINTS = 19 };

/* In cells from the boundary's centroid */
typedef struct {
  PetscInt  n, self, ghost[MOST_POINTS];
  PetscReal at[MOST_POINTS][3], trust[MOST_POINTS], normal[3];
} Points;

/* Near points count most. One that is a cell or more beyond the boundary belongs to the far side of a thin solid. */
static void GatherPoints(const struct _n_RDGrid *grid, PetscInt p, Points *points)
{
  PetscScalar *const *measure = grid->region->measure;
  PetscReal           length  = 0, h[3];
  PetscInt            index[3];

  *points = (Points){0};
  (void)RDGridCellWidths(grid, p, h);
  RDGridIndices(grid, p, index);
  for (int a = 0; a < grid->dim; a++) {
    points->normal[a] = measure[RD_MEASURE_NORMAL + a][p] / h[a];
    length            = hypot(length, points->normal[a]);
  }
  for (int k = 0; k < RD_BLOCK; k++) {
    const PetscInt ghost = RDRegionGhost(grid, p, k);
    PetscReal     *at = points->at[points->n], squared = 0, beyond = 0;

    if (ghost < 0 || grid->region->ghosted[ghost] == 0 || (RDBlockStep(k, 0) && RDBlockStep(k, 1) && RDBlockStep(k, 2)))
      continue;
    for (int a = 0; a < grid->dim; a++) {
      const int step = RDBlockStep(k, a);

      at[a] = step * (RDGridPointSpacing(grid, a, index[a] - (step < 0)) / h[a]) -
              measure[RD_MEASURE_BOUNDARY_OFFSET + a][p] / h[a];
      squared += at[a] * at[a];
      beyond += at[a] * points->normal[a];
    }
    if (k == RD_SELF) points->self = points->n;
    else if (beyond > 0.5 * length) continue;
    points->ghost[points->n]   = ghost;
    points->trust[points->n++] = grid->region->ghosted[ghost] / PetscSqr(0.1 + squared);
  }
}

/* Weighted least squares. Returns whether the points fix the slope. */
static PetscBool Fit(const Points *points, PetscScalar weight[])
{
  const PetscBLASInt three = 3, one = 1;
  PetscBLASInt       info;
  PetscReal          m[3][3] = {{0}}, x[3], sum = 0, size = 0, error = 0, length = 0;

  for (int a = 0; a < 3; a++) {
    for (int b = 0; b < 3; b++)
      for (PetscInt k = 0; k < points->n; k++) m[a][b] += points->trust[k] * points->at[k][a] * points->at[k][b];
    m[a][a] += 1e-12;
    x[a] = -points->normal[a];
  }
  LAPACKpotrf_("U", &three, m[0], &three, &info);
  if (info) return PETSC_FALSE;
  LAPACKpotrs_("U", &three, &one, m[0], &three, x, &three, &info);
  for (PetscInt k = 0; k < points->n; k++) {
    weight[k] = 0;
    for (int a = 0; a < 3; a++) weight[k] += points->trust[k] * points->at[k][a] * x[a];
    sum += weight[k];
    size += fabs(weight[k]);
  }
  for (int a = 0; a < 3; a++) {
    PetscReal slope = points->normal[a];

    for (PetscInt k = 0; k < points->n; k++) slope += weight[k] * points->at[k][a];
    error  = hypot(error, slope);
    length = hypot(length, points->normal[a]);
  }
  return (PetscBool)(error < 0.3 * length && sum > 0.2 * size && size < 30 * length && weight[points->self] >= 0);
}

/* A cell's own weight must not be negative, or a sliver would run away from the boundary's value. Where the boundary
   has no one direction, as in a channel one cell wide, the point is taken to lie at the cell's mean depth. */
static void FindWeights(const struct _n_RDGrid *grid, PetscInt p, Points *points, PetscScalar weight[])
{
  PetscScalar *const *measure = grid->region->measure;
  PetscReal           length  = 0, h[3];

  (void)RDGridCellWidths(grid, p, h);
  GatherPoints(grid, p, points);
  for (int a = 0; a < grid->dim; a++) length = hypot(length, measure[RD_MEASURE_NORMAL + a][p]);
  for (int attempt = 0; attempt < 2 && length > 0.5; attempt++) {
    if (Fit(points, weight)) return;
    points->trust[points->self] = 0;
  }
  points->ghost[0] = points->ghost[points->self];
  points->n        = 1;
  weight[0]        = PetscMax(measure[RD_MEASURE_BOUNDARY][p] / measure[RD_MEASURE_FRACTION][p], 1 / h[0]);
}

PetscErrorCode RDRegionFitBoundary(RDGrid grid)
{
  const RDRegion         region   = grid->region;
  const PetscScalar     *boundary = region->measure[RD_MEASURE_BOUNDARY];
  ISLocalToGlobalMapping numbering;
  PetscInt              *own, *others;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(grid->points, &own, grid->points, &others));
  for (PetscInt p = 0; p < grid->points; p++) {
    own[p]    = boundary[p] > 0 ? PetscMin(MOST_POINTS, grid->points) : 0;
    others[p] = boundary[p] > 0 ? (PetscInt)PetscMin(MOST_POINTS, grid->total - grid->points) : 0;
  }
  PetscCall(MatCreateAIJ(grid->comm, grid->points, grid->points, PETSC_DETERMINE, PETSC_DETERMINE, 0, own, 0, others,
                         &region->fit));
  PetscCall(PetscFree2(own, others));
  PetscCall(DMGetLocalToGlobalMapping(region->da, &numbering));
  PetscCall(MatSetLocalToGlobalMapping(region->fit, numbering, numbering));
  PetscCall(RDRegionSpread(grid, 1, region->measure[RD_MEASURE_FRACTION]));
  for (PetscInt p = 0; p < grid->points; p++) {
    Points      points;
    PetscScalar weight[MOST_POINTS];

    if (boundary[p] == 0) continue;
    const PetscInt row = RDRegionGhost(grid, p, RD_SELF);

    FindWeights(grid, p, &points, weight);
    for (PetscInt k = 0; k < points.n; k++) region->measure[RD_MEASURE_PULL][p] += weight[k];
    PetscCall(MatSetValuesLocal(region->fit, 1, &row, points.n, points.ghost, weight, ADD_VALUES));
  }
  PetscCall(MatAssemblyBegin(region->fit, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(region->fit, MAT_FINAL_ASSEMBLY));
  PetscFunctionReturn(PETSC_SUCCESS);
}
