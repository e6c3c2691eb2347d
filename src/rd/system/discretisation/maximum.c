/* The greatest value of a formula. Under differences it is taken over the points and the boundaries, which has order 2
   and never passes a bound that they keep. A spectral grid is too coarse for that, so the peak of the series is sought
   between its points, unless the formula jumps or kinks. */
#include "rd/system/discretisation/reductions.h"
#include "rd/grid/peak.h"
#include "rd/grid/sizes.h"

/* True where a is greatest */
static RDNode IsGreatest(RDGraph *g, RDNode a)
{
  const RDNode greatest = RDUnary(g, RD_OP_GREATEST, a);

  return RDAmongPieces(g, RD_OP_LESS_EQUAL,
                       RDSubtract(g, greatest, RDScale(g, RD_TIE, RDUnary(g, RD_OP_ABS, greatest))), a);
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

/* An estimate of the greatest value in each cell, from a parabola along each axis. It tells which peak is highest. */
static RDNode Merit(const RDDomain *domain, RDNode a, int odd)
{
  RDGraph *g   = domain->graph;
  RDNode   top = a;

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    const RDNode slope = RDStencilOf(g, RD_OPERATOR_CENTRAL_DIFFERENCE, axis, odd & 1 << axis, a);
    const RDNode bend  = RDScale(g, -1, RDStencilOf(g, RD_OPERATOR_SECOND_DIFFERENCE, axis, odd & 1 << axis, a));
    const RDNode reach = RDScale(g, RDGridEvenWidth(domain->grid, axis) / 2, bend);
    const RDNode gain  = RDScale(g, 0.5, RDBinary(g, RD_OP_DIVIDE, RDMultiply(g, slope, slope), bend));

    top = RDAdd(g, top, RDIf(g, RDAmongPieces(g, RD_OP_LESS, RDUnary(g, RD_OP_ABS, slope), reach), gain, RD_ZERO));
  }
  return top;
}

static RDNode PeakOfSeries(const RDDomain *domain, RDNode e)
{
  RDGraph     *g          = domain->graph;
  const RDNode a          = RDLower(domain, e);
  const int    boundaries = RDVanishingBoundaries(domain, e);
  int          odd        = 0;

  for (int axis = 0; axis < 3; axis++) odd |= ((boundaries >> 2 * axis & 3) == 3) << axis;

  const RDNode weight = RDBuild(g, (RDKey){.op = RD_OP_PEAK, .mask = odd, .operand = {a, Merit(domain, a, odd)}});

  return RDSumOverPoints(domain, RDMultiply(g, weight, a));
}

/* A series would ring at the kink of a modulus, but not at the zero of its square. RD_NONE for any other formula. */
static RDNode MaximumOfModulus(const RDDomain *domain, RDNode e)
{
  RDGraph     *g = domain->graph;
  PetscReal    c;
  const RDKey  key = RDKeyOf(g, RDSplit(g, e, &c));
  const RDNode a = key.operand[0], b = key.operand[1];

  if (key.op == RD_OP_ABS && c > 0) {
    const RDNode above = RDLowerMaximum(domain, a);

    return RDScale(g, c, RDBinary(g, RD_OP_MAX, above, RDLowerMaximum(domain, RDScale(g, -1, a))));
  }
  if (key.op != RD_OP_ABS && key.op != RD_OP_HYPOT) return RD_NONE;

  const RDNode square  = RDAdd(g, RDMultiply(g, a, a), RDMultiply(g, b, b));
  const RDNode extreme = RDScale(g, 1 / c, RDLowerMaximum(domain, RDScale(g, c, square)));

  return RDScale(g, c, RDUnary(g, RD_OP_SQRT, RDBinary(g, RD_OP_MAX, extreme, RD_ZERO)));
}

RDNode RDLowerMaximum(const RDDomain *domain, RDNode e)
{
  RDGraph     *g       = domain->graph;
  const RDNode modulus = domain->grid->spectral ? MaximumOfModulus(domain, e) : RD_NONE;

  if (modulus != RD_NONE) return modulus;
  const RDNode greatest = Greatest(g, InCells(domain, e));

  if (!domain->grid->spectral || RDHasTrait(g, e, RD_ROUGH) || !RDDepends(g, e, RD_ON_SPACE)) return greatest;
  const RDNode peak  = PeakOfSeries(domain, e),
               clear = RDSubtract(g, peak, RDScale(g, RD_TIE, RDUnary(g, RD_OP_ABS, peak)));

  return RDIf(g, RDAmongPieces(g, RD_OP_LESS, greatest, clear), peak, greatest);
}
