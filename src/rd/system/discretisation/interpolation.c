/* A value between the points, as a weighted sum over the grid. The weights are formulas of the point, which may so move
   with time or with the state.

   Under differences the interpolant is multilinear between the points and the boundaries, plus a parabola along each
   axis. That has order 4 where the field is smooth, so the error is the field's own and falls regularly with the grid.
   It has no limiter, whose kinks a stiff feedback would magnify. Under transforms it is the series.
 */
#include "rd/system/discretisation/reductions.h"
#include "rd/grid/sizes.h"

/* A concentration is at least this fraction of what the straight line gives. */
static const PetscReal LEAST_PART = 1e-3;

/* Along one axis: the weights of the points, of the boundary beside a point, and of the curvature at the face above */
typedef struct {
  RDNode inner, boundary, curvature;
  int    boundaries; /* those that may have a weight; a bit for each */
} Weights;

static RDNode Quotient(RDGraph *g, RDNode a, RDNode b)
{
  return RDBinary(g, RD_OP_DIVIDE, a, b);
}

/* x less a whole number of periods, from `start` on */
static RDNode Wrapped(RDGraph *g, RDNode x, PetscReal start, PetscReal period)
{
  const RDNode turns = RDScale(g, 1 / period, RDSubtract(g, x, RDConstant(g, start)));

  return RDSubtract(g, x, RDScale(g, period, RDAmongPieces(g, RD_OP_FLOOR, turns, RD_ZERO)));
}

static Weights LocalWeights(const RDDomain *domain, int axis, RDNode at)
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  const int    low = 2 * axis, high = low + 1;
  const RDNode x = RDLeaf(g, RD_OP_COORDINATE, axis), half = RDScale(g, 0.5, RDCellWidth(domain, axis));
  Weights      w = {.boundaries = RDBoundariesAcross(grid, 1 << axis)};

  if (!w.boundaries) {
    at = Wrapped(g, at, grid->lo[axis], grid->hi[axis] - grid->lo[axis]);
    at = RDBinary(g, RD_OP_MAX, at, RDConstant(g, grid->lo[axis]));
  }
  if (RDIs(g, at, RD_OP_CONSTANT)) {
    if (RDKeyOf(g, at).value >= RDGridCoordinate(grid, axis, 0)) w.boundaries &= ~(1 << low);
    if (RDKeyOf(g, at).value <= RDGridCoordinate(grid, axis, grid->n[axis] - 1)) w.boundaries &= ~(1 << high);
  }

  /* One comparison for each point finds exactly one interval, whatever the round-off. */
  const RDNode passed = RDAmongPieces(g, RD_OP_LESS_EQUAL, x, at), offset = RDSubtract(g, at, x);
  const RDNode next   = RDIf(g, RDBesideEdge(domain, high), RD_ZERO, RDStencilOf(g, RD_OPERATOR_NEXT, axis, 0, passed));
  const RDNode starts = RDSubtract(g, passed, next), beside = RDBesideBoundary(domain, high);
  const RDNode length = RDIf(g, beside, half, RDSpacing(domain, high));
  const RDNode upper  = RDIf(g, starts, Quotient(g, offset, length), RD_ZERO);
  const RDNode before = RDMultiply(g, RDBesideBoundary(domain, low), RDSubtract(g, RD_ONE, passed));
  const RDNode lower  = RDIf(g, before, RDScale(g, -1, Quotient(g, offset, half)), RD_ZERO);

  w.inner     = RDAdd(g, RDSubtract(g, starts, upper), RDStencilOf(g, RD_OPERATOR_PREVIOUS, axis, 0, upper));
  w.inner     = RDAdd(g, w.inner, RDSubtract(g, before, lower));
  w.boundary  = w.boundaries ? RDAdd(g, RDIf(g, beside, upper, RD_ZERO), lower) : RD_ZERO;
  w.curvature = RDIf(g, starts, RDScale(g, 0.5, RDMultiply(g, offset, RDSubtract(g, offset, length))), RD_ZERO);
  return w;
}

/* The series through n points of a ring that is 1 at the distance 0, and 0 at the others (Trefethen, Spectral Methods
   in MATLAB, chapter 3). Near 0 its Taylor series keeps the derivative accurate. */
static RDNode Cardinal(RDGraph *g, RDNode distance, PetscInt n, PetscReal period)
{
  const PetscReal m     = (PetscReal)n;
  const RDNode    angle = RDScale(g, PETSC_PI / period, Wrapped(g, distance, -period / 2, period));
  const RDNode    above = RDUnary(g, RD_OP_SIN, RDScale(g, m, angle));
  const RDNode    whole = RDScale(g, 1 / m, Quotient(g, above, RDUnary(g, n % 2 ? RD_OP_SIN : RD_OP_TAN, angle)));
  const RDNode    drop  = RDScale(g, (m * m + (n % 2 ? -1 : 2)) / 6, RDMultiply(g, angle, angle));

  return RDIf(g, RDAmongPieces(g, RD_OP_LESS, drop, RDConstant(g, PETSC_SQRT_MACHINE_EPSILON)),
              RDSubtract(g, RD_ONE, drop), whole);
}

/* Between boundaries the ring holds the mirror image too. An odd series is that of the field less the line through
   its boundary values. */
static Weights SeriesWeights(const RDDomain *domain, int axis, RDNode at, PetscBool odd)
{
  RDGraph        *g    = domain->graph;
  const RDGrid    grid = domain->grid;
  const PetscInt  n    = grid->n[axis];
  const PetscReal lo = grid->lo[axis], length = grid->hi[axis] - lo;
  const RDNode    x = RDLeaf(g, RD_OP_COORDINATE, axis), offset = RDSubtract(g, at, x);

  if (!RDGridHasBoundary(grid, 2 * axis)) return (Weights){.inner = Cardinal(g, offset, n, length)};

  const RDNode image = Cardinal(g, RDAdd(g, RDAdd(g, at, RDConstant(g, -2 * lo)), x), 2 * n, 2 * length);
  Weights      w     = {.inner = RDAdd(g, Cardinal(g, offset, 2 * n, 2 * length), RDScale(g, odd ? -1 : 1, image))};

  for (int boundary = 2 * axis; odd && boundary < 2 * axis + 2; boundary++) {
    const RDNode    far   = RDConstant(g, boundary % 2 ? lo : lo + length);
    const PetscReal slope = RDOutward(boundary) / length;
    const RDNode    line  = RDMultiply(g, w.inner, RDSubtract(g, x, far));
    const RDNode rest = RDSubtract(g, RDSubtract(g, at, far), RDScale(g, (PetscReal)n, RDUnary(g, RD_OP_MEAN, line)));

    w.boundary = RDIf(g, RDBesideBoundary(domain, boundary), RDScale(g, slope, rest), w.boundary);
    w.boundaries |= 1 << boundary;
  }
  return w;
}

/* The second derivative at the upper face; the mean of those at its two points, as far as they are known */
static RDNode Curvature(const RDDomain *domain, RDNode a, int axis)
{
  RDGraph     *g   = domain->graph;
  const int    low = 2 * axis, high = low + 1;
  const RDNode bend = RDSubtract(g, RDAcross(domain, a, high), RDAcross(domain, a, low));
  const RDNode span = RDScale(g, 0.5, RDAdd(g, RDSpacing(domain, low), RDSpacing(domain, high)));
  const RDNode open = RDMultiply(g, RDOpening(domain, low), RDOpening(domain, high));
  const RDNode own  = RDIf(g, open, RDMultiply(g, Quotient(g, RD_ONE, span), bend), RD_ZERO);

  return RDMeanOfFaces(g, (RDNode[]){open, RDBeyond(domain, open, high)}, (RDNode[]){own, RDBeyond(domain, own, high)});
}

typedef struct {
  const RDDomain *domain;
  const RDNode   *point;

  Weights along[3];
} Probe;

/* The terms of the multilinear sum for e */
static RDNode Multilinear(const Probe *probe, RDNode e)
{
  RDGraph  *g     = probe->domain->graph;
  const int dim   = (int)probe->domain->grid->dim;
  RDNode    terms = RD_ZERO;

  for (int axes = 0; axes < 1 << dim; axes++) {
    RDNode weight     = RD_ONE;
    int    boundaries = 0;

    for (int axis = 0; axis < dim; axis++) {
      weight = RDMultiply(g, weight, axes >> axis & 1 ? probe->along[axis].boundary : probe->along[axis].inner);
      if (axes >> axis & 1) boundaries |= probe->along[axis].boundaries;
    }
    if (weight != RD_ZERO) terms = RDAdd(g, terms, RDMultiply(g, weight, RDOnBoundaries(probe->domain, e, boundaries)));
  }
  return terms;
}

/* Beside a region's boundary some of the points are missing. The others give the value at their centroid, and the
   gradient leads on from there. */
static RDNode SumInRegion(const Probe *probe, RDNode a, RDNode terms)
{
  const RDDomain *domain = probe->domain;
  RDGraph        *g      = domain->graph;
  const RDGrid    grid   = domain->grid;
  const RDNode    weight = Multilinear(probe, RD_ONE), total = RDSumOverPoints(domain, weight);

  for (int axis = 0; axis < grid->dim; axis++) {
    const PetscReal period = grid->hi[axis] - grid->lo[axis];
    const RDNode    x = RDLeaf(g, RD_OP_COORDINATE, axis), offset = RDSubtract(g, probe->point[axis], x);
    const RDNode    moment = RDGridHasBoundary(grid, 2 * axis)
                               ? RDSubtract(g, RDMultiply(g, probe->point[axis], weight), Multilinear(probe, x))
                               : RDMultiply(g, weight, Wrapped(g, offset, -period / 2, period));
    const RDNode    way    = Quotient(g, RDSumOverPoints(domain, moment), total);

    terms = RDAdd(g, terms, RDMultiply(g, RDMultiply(g, way, weight), RDInnerSlope(domain, a, axis)));
  }
  return Quotient(g, RDSumOverPoints(domain, terms), total);
}

/* Between boundaries only a field is known to be even or odd. Data need not be smooth. */
static PetscBool HasSeries(const RDDomain *domain, RDNode e, int axis)
{
  const RDOp op = RDKeyOf(domain->graph, e).op;

  if (!domain->grid->spectral) return PETSC_FALSE;
  return (PetscBool)(op == RD_OP_FIELD || op == RD_OP_OLD ||
                     (op >= RD_OP_FLUX && !RDGridHasBoundary(domain->grid, 2 * axis)));
}

/* Whether a root or a logarithm is taken of a field, anywhere or at a point */
static PetscBool IsConcentration(const RDDomain *domain, RDNode field)
{
  const RDGraph *g = domain->graph;

  if (!RDIs(g, field, RD_OP_FIELD)) return PETSC_FALSE;
  for (RDNode e = field; e < g->n; e++) {
    const RDKey key = RDKeyOf(g, e), inner = RDKeyOf(g, key.operand[0]);

    if (RDNeedsPositive(key.op) && inner.op == RD_OP_AT && inner.operand[0] == field) return PETSC_TRUE;
  }
  return (PetscBool)((g->node[field].fields & domain->positive) != 0);
}

static RDNode AtPoint(RDNode e, void *ctx)
{
  Probe          *probe  = ctx;
  const RDDomain *domain = probe->domain;
  RDGraph        *g      = domain->graph;
  const RDKey     key    = RDKeyOf(g, e);
  const int       dim    = (int)domain->grid->dim;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (key.op == RD_OP_COORDINATE) return probe->point[key.tag];
  if (key.op == RD_OP_SPREAD) return RDLower(domain, key.operand[0]);
  if (RDIsPointwise(key.op)) return RD_NONE;
  for (int axis = 0, low = 0; axis < dim; axis++, low += 2)
    probe->along[axis] =
      HasSeries(domain, e, axis)
        ? SeriesWeights(domain, axis, probe->point[axis], (PetscBool)((g->node[e].fields & domain->held[low]) != 0))
        : LocalWeights(domain, axis, probe->point[axis]);

  const RDNode a = RDLower(domain, e), linear = Multilinear(probe, e);
  RDNode       terms = linear;

  for (int axis = 0; axis < dim; axis++) {
    RDNode weight = probe->along[axis].curvature;

    for (int other = 0; other < dim; other++)
      if (other != axis) weight = RDMultiply(g, weight, probe->along[other].inner);
    if (weight != RD_ZERO) terms = RDAdd(g, terms, RDMultiply(g, weight, Curvature(domain, a, axis)));
  }
  const RDNode value = domain->grid->region ? SumInRegion(probe, a, terms) : RDSumOverPoints(domain, terms);

  if (terms == linear || !IsConcentration(domain, e)) return value;
  const RDNode straight = RDSumOverPoints(domain, linear);

  /* Ahead of a front the parabola dips below 0. */
  return RDBinary(g, RD_OP_MAX, value, RDBinary(g, RD_OP_MIN, straight, RDScale(g, LEAST_PART, straight)));
}

RDNode RDInterpolate(const RDDomain *domain, RDNode e, const RDNode point[3])
{
  RDGraph     *g     = domain->graph;
  const RDGrid grid  = domain->grid;
  RDNode       value = RDRewrite(g, e, AtPoint, &(Probe){.domain = domain, .point = point});

  for (int axis = 0; axis < grid->dim; axis++) {
    if (!RDGridHasBoundary(grid, 2 * axis)) continue;
    const RDNode middle = RDConstant(g, grid->lo[axis] / 2 + grid->hi[axis] / 2);
    const RDNode reach  = RDConstant(g, (grid->hi[axis] - grid->lo[axis]) * (0.5 + RD_POINT_SLACK));
    const RDNode inside =
      RDAmongPieces(g, RD_OP_LESS_EQUAL, RDUnary(g, RD_OP_ABS, RDSubtract(g, point[axis], middle)), reach);

    value = RDIf(g, inside, value, RDConstant(g, NAN));
  }
  return value;
}
