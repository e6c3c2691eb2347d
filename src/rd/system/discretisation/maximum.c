/* The greatest value of a formula. Under differences it is taken over the points and the boundaries, which has order 2
   and never passes a bound that they keep. A spectral grid is too coarse for that, so the peak of the series is sought
   between its points. */
#include "rd/system/discretisation/reductions.h"
#include "rd/grid/sizes.h"

/* Values that differ by less than this fraction are tied. Round-off would else make the Jacobian of a symmetric
   solution jump from one of its peaks to another. */
static const PetscReal TIE = 1e-12;
/* In cells: how far to either side of a peak the series is probed for its slope */
static const PetscReal PROBE = 0.02;
/* Along a ridge the curvature is taken to be at least this fraction of that across it. */
static const PetscReal FLATTEST = 1e-3;
/* On a plateau it is this, whose square is still a number. */
static const PetscReal TINY = 1e-150;

/* True where a is greatest */
static RDNode IsGreatest(RDGraph *g, RDNode a)
{
  const RDNode greatest = RDUnary(g, RD_OP_GREATEST, a);

  return RDAmongPieces(g, RD_OP_LESS_EQUAL, RDSubtract(g, greatest, RDScale(g, TIE, RDUnary(g, RD_OP_ABS, greatest))),
                       a);
}

/* The second term is 0 but for round-off, and carries the derivative: the mean of that of a over the points where it is
 * greatest. */
static RDNode Greatest(RDGraph *g, RDNode a)
{
  const RDNode greatest = RDUnary(g, RD_OP_GREATEST, a), there = IsGreatest(g, a);
  const RDNode excess = RDUnary(g, RD_OP_MEAN, RDIf(g, there, RDSubtract(g, a, greatest), RD_ZERO));

  return RDAdd(g, greatest, RDBinary(g, RD_OP_DIVIDE, excess, RDUnary(g, RD_OP_MEAN, there)));
}

static RDNode Raise(RDGraph *g, RDNode a, RDNode where, RDNode b)
{
  return a == b ? a : RDIf(g, where, RDBinary(g, RD_OP_MAX, a, b), a);
}

/* The greatest of e at each cell's point and on its boundaries */
static RDNode InCells(const RDDomain *domain, RDNode e)
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  const RDNode own  = RDLower(domain, e);
  RDNode       a = grid->region ? RDIf(g, RDMeasureOf(domain, RD_MEASURE_INSIDE), own, RDConstant(g, -INFINITY)) : own;

  for (int axes = 1; axes < 1 << grid->dim; axes++) {
    RDNode beside = RD_ONE;

    for (int axis = 0; axis < grid->dim; axis++) {
      RDNode either = RD_ZERO;

      for (int boundary = 2 * axis; boundary < 2 * axis + 2; boundary++)
        either = RDAdd(g, either, RDMultiply(g, RDBesideBoundary(domain, boundary), RDAperture(domain, boundary)));
      if (axes >> axis & 1) beside = RDMultiply(g, beside, either);
    }
    if (grid->region) beside = RDMultiply(g, beside, RDMeasureOf(domain, RD_MEASURE_INSIDE));
    if (beside == RD_ZERO) continue;

    const RDNode there = RDOnBoundaries(domain, e, RDBoundariesAcross(grid, axes));

    if (there != own) a = Raise(g, a, beside, there);
  }
  if (!grid->region) return a;
  return Raise(g, a, RDWithin(domain, RDBesideBoundary(domain, RD_REGION_BOUNDARY)),
               RDOnBoundaries(domain, e, 1 << RD_REGION_BOUNDARY));
}

static RDNode Clip(RDGraph *g, RDNode a, PetscReal least, PetscReal greatest)
{
  return RDBinary(g, RD_OP_MIN, RDBinary(g, RD_OP_MAX, a, RDConstant(g, least)), RDConstant(g, greatest));
}

/* The slopes of a formula near its peak, and minus its second derivatives; both with the cell as the unit of length */
typedef struct {
  RDNode slope[3], bend[3][3];
} Paraboloid;

/* Moves a point toward the top by Newton's method, and by at most a cell along each axis. */
static void Climb(const RDDomain *domain, Paraboloid p, RDNode point[3])
{
  RDGraph     *g     = domain->graph;
  const RDGrid grid  = domain->grid;
  RDNode       least = RDConstant(g, TINY), step[3];

  for (int i = 0; i < grid->dim; i++) {
    const RDNode size = RDAdd(g, RDUnary(g, RD_OP_ABS, p.bend[i][i]), RDUnary(g, RD_OP_ABS, p.slope[i]));

    least = RDAdd(g, least, RDScale(g, FLATTEST, size));
  }
  for (int i = 0; i < grid->dim; i++) { /* Gauss's elimination, in the upper triangle */
    p.bend[i][i] = RDBinary(g, RD_OP_MAX, p.bend[i][i], least);
    for (int j = i + 1; j < grid->dim; j++) {
      const RDNode ratio = RDBinary(g, RD_OP_DIVIDE, p.bend[i][j], p.bend[i][i]);

      p.slope[j] = RDSubtract(g, p.slope[j], RDMultiply(g, ratio, p.slope[i]));
      for (int k = j; k < grid->dim; k++)
        p.bend[j][k] = RDSubtract(g, p.bend[j][k], RDMultiply(g, ratio, p.bend[i][k]));
    }
  }
  for (int i = (int)grid->dim - 1; i >= 0; i--) {
    for (int j = i + 1; j < grid->dim; j++)
      p.slope[i] = RDSubtract(g, p.slope[i], RDMultiply(g, p.bend[i][j], step[j]));
    step[i]  = Clip(g, RDBinary(g, RD_OP_DIVIDE, p.slope[i], p.bend[i][i]), -1, 1);
    point[i] = RDAdd(g, point[i], RDScale(g, RDGridEvenWidth(grid, i), step[i]));
    if (RDGridHasBoundary(grid, 2 * i)) point[i] = Clip(g, point[i], grid->lo[i], grid->hi[i]);
  }
}

/* At every point, by differences. Returns an estimate of the top of its cell. */
static RDNode FitParaboloids(const RDDomain *domain, RDNode e, Paraboloid *p)
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  const RDNode a    = RDLower(domain, e);
  RDNode       top  = a;

  for (int i = 0; i < grid->dim; i++) {
    const PetscReal h = RDGridEvenWidth(grid, i);
    RDNode          rise[2];

    for (int side = 0, face = 2 * i; side < 2; side++, face++) {
      const RDNode beside = RDBesideBoundary(domain, face);
      const RDNode outer  = beside == RD_ZERO ? a : RDOnBoundaries(domain, e, 1 << face);

      rise[side] = RDIf(g, beside, RDScale(g, 2, RDSubtract(g, outer, a)), RDSubtract(g, RDBeyond(domain, a, face), a));
    }
    p->slope[i]   = RDScale(g, 0.5, RDSubtract(g, rise[1], rise[0]));
    p->bend[i][i] = RDScale(g, -1, RDAdd(g, rise[0], rise[1]));
    for (int j = 0; j < i; j++) p->bend[j][i] = RDScale(g, -h, RDInnerSlope(domain, p->slope[j], i));

    const RDNode peaks =
      RDAmongPieces(g, RD_OP_LESS, RDUnary(g, RD_OP_ABS, p->slope[i]), RDScale(g, 0.5, p->bend[i][i]));
    const RDNode gain = RDBinary(g, RD_OP_DIVIDE, RDMultiply(g, p->slope[i], p->slope[i]), p->bend[i][i]);

    top = RDAdd(g, top, RDIf(g, peaks, RDScale(g, 0.5, gain), RD_ZERO));
  }
  return top;
}

/* a at the one point that is chosen */
static RDNode Pick(const RDDomain *domain, RDNode chosen, RDNode a)
{
  return RDSumOverPoints(domain, RDIf(domain->graph, chosen, a, RD_ZERO), RD_MINOR_MEAN);
}

/* Two steps from the best point: one with the slope of the differences, and one with that of the series. The value's
   error is the square of the place's. */
static RDNode PeakOfSeries(const RDDomain *domain, RDNode e)
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  Paraboloid   p;
  RDNode       number = RD_ZERO, point[3] = {RD_ZERO};
  const RDNode top = FitParaboloids(domain, e, &p);

  for (int i = 0; i < grid->dim; i++)
    number = RDAdd(g, RDScale(g, (PetscReal)grid->n[i], number),
                   RDScale(g, 1 / RDGridEvenWidth(grid, i), RDLeaf(g, RD_OP_COORDINATE, i)));

  const RDNode chosen = IsGreatest(g, RDIf(g, IsGreatest(g, top), number, RDConstant(g, -INFINITY)));

  for (int i = 0; i < grid->dim; i++) {
    point[i]   = Pick(domain, chosen, RDLeaf(g, RD_OP_COORDINATE, i));
    p.slope[i] = Pick(domain, chosen, p.slope[i]);
    for (int j = i; j < grid->dim; j++) p.bend[i][j] = Pick(domain, chosen, p.bend[i][j]);
  }
  Climb(domain, p, point);
  for (int i = 0; i < grid->dim; i++) {
    RDNode value[2], probe[3] = {point[0], point[1], point[2]};

    for (int side = 0; side < 2; side++) {
      probe[i] = RDAdd(g, point[i], RDConstant(g, RDOutward(side) * PROBE * RDGridEvenWidth(grid, i)));
      if (RDGridHasBoundary(grid, 2 * i)) probe[i] = Clip(g, probe[i], grid->lo[i], grid->hi[i]);
      value[side] = RDInterpolate(domain, e, probe, RD_MINOR_MEAN);
    }
    p.slope[i] = RDScale(g, 0.5 / PROBE, RDSubtract(g, value[1], value[0]));
  }
  Climb(domain, p, point);
  return RDInterpolate(domain, e, point, 0);
}

RDNode RDLowerMaximum(const RDDomain *domain, RDNode e)
{
  RDGraph     *g        = domain->graph;
  const RDNode greatest = Greatest(g, InCells(domain, e));

  if (!domain->grid->spectral) return greatest;
  const RDNode peak = PeakOfSeries(domain, e); /* which may be undefined where the series dips below 0 */

  return RDIf(g, RDAmongPieces(g, RD_OP_LESS, greatest, peak), peak, greatest);
}
