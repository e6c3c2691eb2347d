/* Each cell is cut by itself. Neighbours then agree on the face between them, and what one of them alone found open
   becomes a piece of its boundary. */
#include "rd/grid/regionimpl.h"
#include "rd/grid/sizes.h"
#include "rd/grid/modes.h"

/* A sliver below the first fraction of a cell is dropped. One below the second counts as that large, which bounds the
   stiffness of its equation and adds about 1e-4 of a cell to the mean cut cell. */
static const PetscReal NEGLIGIBLE = 1e-7, LEAST_FRACTION = 1e-3;

const PetscScalar *RDGridMeasure(const struct _n_RDGrid *grid, int measure)
{
  if (measure < RD_MEASURE_WEIGHT) return grid->width[measure - RD_MEASURE_WIDTH];
  return measure == RD_MEASURE_WEIGHT ? grid->weight : grid->region->measure[measure];
}

PetscInt RDRegionLeaks(RDRegion region)
{
  return region->leaks;
}

static PetscBool IsNeeded(PetscInt dim, int m)
{
  if (m >= RD_MEASURE_FACE_OFFSET) {
    const int a = (m - RD_MEASURE_FACE_OFFSET) / 3, b = (m - RD_MEASURE_FACE_OFFSET) % 3;

    return (PetscBool)(a != b && a < dim && b < dim);
  }
  if (m >= RD_MEASURE_APERTURE) return (PetscBool)(m - RD_MEASURE_APERTURE < 2 * dim);
  return (PetscBool)(m >= RD_MEASURE_NORMAL ? (m - RD_MEASURE_NORMAL) % 3 < dim : m > RD_MEASURE_WEIGHT);
}

static PetscErrorCode Create(RDGrid grid)
{
  RDRegion region;

  PetscFunctionBegin;
  PetscCall(PetscNew(&region));
  grid->region = region;
  for (int m = 0; m < RD_MEASURES; m++)
    if (IsNeeded(grid->dim, m)) PetscCall(PetscCalloc1(grid->points, &region->measure[m]));
  grid->inside = region->measure[RD_MEASURE_INSIDE];
  if (!grid->weight) PetscCall(PetscMalloc1(grid->points, &grid->weight));
  PetscCall(RDGridCreateDM(grid, grid->n, 1, DMDA_STENCIL_BOX, &region->da));
  PetscCall(DMDAGetGhostCorners(region->da, &region->first_ghost[0], &region->first_ghost[1], &region->first_ghost[2],
                                &region->ghosts[0], &region->ghosts[1], &region->ghosts[2]));
  PetscCall(PetscMalloc1(region->ghosts[0] * region->ghosts[1] * region->ghosts[2], &region->ghosted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRegionDestroy(RDRegion *region)
{
  PetscFunctionBegin;
  if (!*region) PetscFunctionReturn(PETSC_SUCCESS);
  for (int m = 0; m < RD_MEASURES; m++) PetscCall(PetscFree((*region)->measure[m]));
  PetscCall(PetscFree((*region)->ghosted));
  PetscCall(MatDestroy(&(*region)->fit));
  PetscCall(DMDestroy(&(*region)->da));
  PetscCall(PetscFree(*region));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRegionSpread(RDGrid grid, PetscInt components, const PetscScalar array[])
{
  const RDRegion region = grid->region;
  Vec            global, local;
  PetscScalar   *values;

  PetscFunctionBegin;
  PetscCall(DMGetGlobalVector(region->da, &global));
  PetscCall(DMGetLocalVector(region->da, &local));
  PetscCall(VecGetArrayWrite(global, &values));
  for (PetscInt p = 0; p < grid->points; p++) values[p] = array[p * components];
  PetscCall(VecRestoreArrayWrite(global, &values));
  PetscCall(VecPlaceArray(local, region->ghosted));
  PetscCall(DMGlobalToLocal(region->da, global, INSERT_VALUES, local));
  PetscCall(VecResetArray(local));
  PetscCall(DMRestoreLocalVector(region->da, &local));
  PetscCall(DMRestoreGlobalVector(region->da, &global));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt RDRegionGhost(const struct _n_RDGrid *grid, PetscInt p, int k)
{
  PetscInt index[3], ghost = 0;

  RDGridIndices(grid, p, index);
  for (int a = 2; a >= 0; a--) {
    const PetscInt i = index[a] + RDBlockStep(k, a) - grid->region->first_ghost[a];

    if (i < 0 || i >= grid->region->ghosts[a]) return -1;
    ghost = ghost * grid->region->ghosts[a] + i;
  }
  return ghost;
}

/* The shape as one cell sees it */
typedef struct {
  RDGrid     grid;
  PetscInt   p;
  RDShapeFn *shape;
  void      *ctx;
} View;

/* The first cell of a periodic axis reaches across the seam. */
static void SeeShape(PetscInt n, const PetscReal *const offset[3], PetscBool inside[], void *ctx)
{
  const View  *view = ctx;
  const RDGrid grid = view->grid;
  PetscReal    at[3][RD_MAX_SAMPLES];
  PetscInt     index[3];

  RDGridIndices(grid, view->p, index);
  for (int a = 0; a < 3; a++) {
    const PetscReal point = RDGridCoordinate(grid, a, index[a]);
    const PetscReal wrap  = index[a] || RDGridHasBoundary(grid, 2 * a) ? 0 : grid->hi[a] - grid->lo[a];

    for (PetscInt i = 0; i < n; i++) at[a][i] = point + offset[a][i] + (offset[a][i] < 0 ? wrap : 0);
  }
  view->shape(n, (const PetscReal *[]){at[0], at[1], at[2]}, inside, view->ctx);
}

static void SeeLevel(PetscInt n, const PetscReal *const offset[3], PetscBool inside[], void *ctx)
{
  const View  *view = ctx;
  const RDGrid grid = view->grid;
  PetscScalar  level[RD_BLOCK];
  int          signs = 0;
  PetscInt     index[3];

  RDGridIndices(grid, view->p, index);
  /* Beyond a boundary of the box the level is that of the nearest point. */
  for (int k = 0; k < RD_BLOCK; k++) {
    int nearest = k;

    for (int a = 0, stride = 1; a < 3; a++, stride *= 3)
      if (a >= grid->dim || RDRegionGhost(grid, view->p, RD_SELF + RDBlockStep(k, a) * stride) < 0)
        nearest -= RDBlockStep(k, a) * stride;
    level[k] = grid->region->ghosted[RDRegionGhost(grid, view->p, nearest)];
    signs |= level[k] > 0 ? 1 : 2;
  }
  for (PetscInt i = 0; i < n; i++) {
    PetscScalar sum = signs == 1;

    for (int corner = 0; signs == 3 && corner < 1 << grid->dim; corner++) {
      PetscReal weight = 1;
      int       k      = RD_SELF;

      for (int a = 0, stride = 1; a < grid->dim; a++, stride *= 3) {
        const PetscReal fraction = fabs(offset[a][i]) / RDGridPointSpacing(grid, a, index[a] - (offset[a][i] < 0));

        weight *= corner >> a & 1 ? fraction : 1 - fraction;
        if (corner >> a & 1) k += offset[a][i] < 0 ? -stride : stride;
      }
      sum += weight * level[k];
    }
    inside[i] = (PetscBool)(sum > 0);
  }
}

/* Until FinishBoundaries(), the boundary's offsets are times its measure. */
static void KeepCell(RDGrid grid, PetscInt p, const RDCell *cell)
{
  PetscScalar *const *measure = grid->region->measure;
  PetscReal           h[3];
  const PetscReal     volume = RDGridCellWidths(grid, p, h), fraction = cell->volume.size / volume;

  grid->weight[p] = 0;
  if (fraction < NEGLIGIBLE) return;
  measure[RD_MEASURE_INSIDE][p]   = cell->inside;
  measure[RD_MEASURE_FRACTION][p] = PetscMax(fraction, LEAST_FRACTION);
  measure[RD_MEASURE_BOUNDARY][p] = cell->boundary.size / volume;
  for (int a = 0; a < grid->dim; a++) {
    const RDPiece *upper = &cell->face[2 * a + 1];

    measure[RD_MEASURE_CENTROID + a][p]        = cell->volume.moment[a] / cell->volume.size;
    measure[RD_MEASURE_BOUNDARY_OFFSET + a][p] = cell->boundary.moment[a] / volume;
    for (int face = 2 * a; face < 2 * a + 2; face++)
      measure[RD_MEASURE_APERTURE + face][p] = cell->face[face].size * h[a] / volume;
    for (int b = 0; b < grid->dim; b++)
      if (b != a && upper->size > 0) measure[RD_MEASURE_FACE_OFFSET + 3 * a + b][p] = upper->moment[b] / upper->size;
  }
  const PetscReal radius =
    RDGridCoordinate(grid, 0, grid->start[0] + p % grid->count[0]) + measure[RD_MEASURE_CENTROID][p];

  grid->weight[p] = measure[RD_MEASURE_FRACTION][p] * volume * RDGridMeanGirth(grid, radius, fraction * h[0]);
}

/* Narrows each cell's face to what its neighbour has open. */
static PetscErrorCode MatchFaces(RDGrid grid, int face)
{
  PetscScalar *const *measure  = grid->region->measure;
  PetscScalar        *aperture = measure[RD_MEASURE_APERTURE + face];
  const int axis = face / 2, outward = face % 2 ? 1 : -1, k = RD_SELF + outward * (axis == 2 ? 9 : 1 + 2 * axis);

  PetscFunctionBegin;
  PetscCall(RDRegionSpread(grid, 1, measure[RD_MEASURE_APERTURE + (face ^ 1)]));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscInt  ghost  = RDRegionGhost(grid, p, k);
    const PetscReal closed = ghost < 0 ? 0 : aperture[p] - grid->region->ghosted[ghost];
    PetscReal       h[3];

    if (closed <= 0) continue;
    (void)RDGridCellWidths(grid, p, h);
    aperture[p] = grid->region->ghosted[ghost];
    measure[RD_MEASURE_BOUNDARY][p] += closed / h[axis];
    measure[RD_MEASURE_BOUNDARY_OFFSET + axis][p] += closed * outward / 2;
    for (int b = 0; b < grid->dim; b++)
      if (b != axis)
        measure[RD_MEASURE_BOUNDARY_OFFSET + b][p] += closed / h[axis] * measure[RD_MEASURE_CENTROID + b][p];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The integral of the outward normal over a cell's boundary, over the whole cell's volume. It is what closes the cell,
   so that a constant vector has no divergence. */
static PetscReal Closure(const struct _n_RDGrid *grid, PetscInt p, int axis)
{
  PetscScalar *const *aperture = grid->region->measure + RD_MEASURE_APERTURE + 2 * axis;
  PetscReal           h[3];

  (void)RDGridCellWidths(grid, p, h);
  return (aperture[0][p] - aperture[1][p]) / h[axis];
}

static PetscReal ClosureLength(const struct _n_RDGrid *grid, PetscInt p)
{
  PetscReal length = 0;

  for (int a = 0; a < grid->dim; a++) length = hypot(length, Closure(grid, p, a));
  return length;
}

/* A cell with boundaries that face each other, though all its faces are well open, has a barrier within it. */
static void FinishBoundaries(RDGrid grid)
{
  PetscScalar *const *measure = grid->region->measure;

  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal boundary = measure[RD_MEASURE_BOUNDARY][p];
    PetscReal       least = 1, width = 0, h[3];

    (void)RDGridCellWidths(grid, p, h);
    for (int a = 0; a < grid->dim && boundary > 0; a++) measure[RD_MEASURE_BOUNDARY_OFFSET + a][p] /= boundary;
    for (int face = 0; face < 2 * grid->dim; face++) {
      least = PetscMin(least, measure[RD_MEASURE_APERTURE + face][p]);
      width = PetscMax(width, h[face / 2]);
    }
    grid->region->leaks += least > 0.4 && (boundary - ClosureLength(grid, p)) * width > 1.5;
  }
}

/* Replaces each value by the sum over its block. */
static PetscErrorCode Blur(RDGrid grid, PetscScalar array[])
{
  PetscFunctionBegin;
  PetscCall(RDRegionSpread(grid, 1, array));
  for (PetscInt p = 0; p < grid->points; p++) {
    array[p] = 0;
    for (int k = 0; k < RD_BLOCK; k++) {
      const PetscInt ghost = RDRegionGhost(grid, p, k);

      if (ghost >= 0) array[p] += grid->region->ghosted[ghost];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The steps of a mask make its boundary too long on any grid. Each cell keeps the shadow of its boundary along the mean
   normal of the 5 cells around it on each axis; a feature too thin to have such a normal keeps its own boundary. */
static PetscErrorCode SmoothBoundaries(RDGrid grid)
{
  PetscScalar *const *normal   = grid->region->measure + RD_MEASURE_NORMAL;
  PetscScalar        *boundary = grid->region->measure[RD_MEASURE_BOUNDARY];

  PetscFunctionBegin;
  for (int a = 0; a < grid->dim; a++) {
    for (PetscInt p = 0; p < grid->points; p++) normal[a][p] = Closure(grid, p, a);
    for (int pass = 0; pass < 2; pass++) PetscCall(Blur(grid, normal[a]));
  }
  for (PetscInt p = 0; p < grid->points; p++) {
    PetscReal shadow = 0, length = 0;

    for (int a = 0; a < grid->dim; a++) {
      shadow += Closure(grid, p, a) * normal[a][p];
      length = hypot(length, normal[a][p]);
    }
    if (shadow > 0.6 * boundary[p] * length) boundary[p] = shadow / length;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cut(View *view, RDShapeFn *see, PetscBool stepped)
{
  const RDGrid        grid    = view->grid;
  PetscScalar *const *measure = grid->region->measure;
  int                 any     = 0;

  PetscFunctionBegin;
  for (view->p = 0; view->p < grid->points; view->p++) {
    RDCell    cell;
    PetscReal h[3];

    (void)RDGridCellWidths(grid, view->p, h);
    RDCellCut(grid->dim, h, see, view, &cell);
    KeepCell(grid, view->p, &cell);
    any |= grid->inside[view->p] != 0;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, grid->comm));
  PetscCheck(any, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_region is empty: it is true at no point of the grid; check it against -rd_domain, or use more "
             "points\n  %.200s",
             grid->shape);
  PetscCall(RDGridWeigh(grid));
  for (int face = 0; face < 2 * grid->dim; face++) PetscCall(MatchFaces(grid, face));
  FinishBoundaries(grid);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &grid->region->leaks, 1, MPIU_INT, MPI_SUM, grid->comm));
  if (stepped) PetscCall(SmoothBoundaries(grid));
  for (int a = 0; a < grid->dim; a++)
    for (PetscInt p = 0; p < grid->points; p++)
      measure[RD_MEASURE_NORMAL + a][p] =
        measure[RD_MEASURE_BOUNDARY][p] > 0 ? Closure(grid, p, a) / measure[RD_MEASURE_BOUNDARY][p] : 0;
  PetscCall(RDRegionFitBoundary(grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridCut(RDGrid grid, RDShapeFn *shape, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(Create(grid));
  PetscCall(Cut(&(View){.grid = grid, .shape = shape, .ctx = ctx}, SeeShape, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridCutAtLevel(RDGrid grid, const PetscScalar level[], PetscBool stepped)
{
  PetscFunctionBegin;
  PetscCall(Create(grid));
  PetscCall(RDRegionSpread(grid, 1, level));
  PetscCall(Cut(&(View){.grid = grid}, SeeLevel, stepped));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Of the finite values in the block around p */
static PetscScalar BlockMean(const struct _n_RDGrid *grid, PetscInt p, PetscScalar fallback)
{
  PetscScalar sum = 0;
  int         n   = 0;

  for (int k = 0; k < RD_BLOCK; k++) {
    const PetscInt ghost = RDRegionGhost(grid, p, k);

    if (ghost < 0 || !isfinite(grid->region->ghosted[ghost])) continue;
    sum += grid->region->ghosted[ghost];
    n++;
  }
  return n ? sum / n : fallback;
}

PetscErrorCode RDGridFillOutside(RDGrid grid, const char option[], PetscInt components, PetscBool keep,
                                 PetscScalar array[])
{
  PetscFunctionBegin;
  for (PetscInt c = 0; grid->region && c < components; c++) {
    PetscScalar *x = array + c, sums[2] = {0};

    for (PetscInt p = 0; p < grid->points; p++) {
      if (grid->inside[p] == 0 && (!keep || grid->weight[p] == 0)) x[p * components] = NAN;
      if (grid->inside[p] == 0) continue;
      sums[0] += grid->weight[p] * x[p * components];
      sums[1] += grid->weight[p];
    }
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2, MPIU_SCALAR, MPI_SUM, grid->comm));
    PetscCheck(isfinite(sums[0]), grid->comm, PETSC_ERR_USER_INPUT,
               "%s: a value within -rd_region is missing or not finite; only points outside it may be NaN", option);
    PetscCall(RDRegionSpread(grid, components, x));
    for (PetscInt p = 0; p < grid->points; p++)
      if (!isfinite(x[p * components]))
        x[p * components] = grid->weight[p] == 0 ? sums[0] / sums[1] : BlockMean(grid, p, sums[0] / sums[1]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
