/* Sums over the domain and over its boundaries. */
#include "rd/system/discretisation/reductions.h"

RDNode RDVolumeMean(const RDDomain *domain, RDNode a)
{
  RDGraph *g = domain->graph;

  if (domain->grid->weight) a = RDWithin(domain, RDMultiply(g, RDMeasureOf(domain, RD_MEASURE_WEIGHT), a));
  return RDUnary(g, RD_OP_MEAN, a);
}

RDNode RDSumOverPoints(const RDDomain *domain, RDNode a)
{
  RDGraph *g = domain->graph;

  return RDScale(g, domain->grid->total, RDUnary(g, RD_OP_MEAN, RDWithin(domain, a)));
}

int RDBoundariesAcross(const struct _n_RDGrid *grid, int axes)
{
  int boundaries = 0;

  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++)
    if (axes >> boundary / 2 & 1 && RDGridHasBoundary(grid, boundary)) boundaries |= 1 << boundary;
  return boundaries;
}

/* From the inside alone. In a box the slope is limited, so that a jump near the boundary makes no new extreme. */
static RDNode Continued(const RDDomain *domain, RDNode a, int boundary)
{
  RDGraph *g = domain->graph;

  if (boundary == RD_REGION_BOUNDARY) return RDAdd(g, a, RDAlongMeasure(domain, RD_MEASURE_BOUNDARY_OFFSET, a));
  const RDNode last  = RDLastSlope(domain, a, boundary);
  const RDNode slope = RDLimitedMean(g, last, RDBeyond(domain, last, boundary ^ 1));

  return RDAdd(g, a, RDMultiply(g, RDScale(g, 0.5, RDCellWidth(domain, boundary / 2)), slope));
}

/* Whether a field's conditions say nothing of its value on a boundary: they wait for a reduction, which may be the one
   that asks; or they go without saying, and the field's equation has no boundary layer to meet them with. */
static PetscBool IsContinued(const RDDomain *domain, int field, int boundary)
{
  const RDBoundary *given   = &domain->grid->boundary[field][boundary];
  const RDNode     *formula = domain->boundary[field][boundary].formula;

  for (int c = RD_VALUE; c <= RD_SLOPE; c++)
    if (formula[c] != RD_NONE && RDDepends(domain->graph, formula[c], RD_ON_TRACES)) return PETSC_TRUE;
  return (PetscBool)(domain->mirrored[boundary] >> field & 1 && given->naming <= RD_NAMED_FOR_ALL &&
                     given->kind != RD_BOUNDARY_CENTRE && !RDOrder(domain->graph, domain->equation[field]));
}

static PetscBool IsField(RDOp op)
{
  return (PetscBool)(op == RD_OP_FIELD || op == RD_OP_OLD);
}

/* A node that is not pointwise, on one boundary */
static RDNode OnBoundary(const RDDomain *domain, RDNode e, int boundary)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  if (IsField(key.op) ? IsContinued(domain, key.tag, boundary)
                      : key.op >= RD_OP_FLUX && key.op != RD_OP_SLOPE && key.op != RD_OP_INFLOW)
    return Continued(domain, RDLower(domain, e), boundary);
  return RDTrace(domain, e, boundary);
}

typedef struct {
  const RDDomain *domain;
  int             boundaries;
} Corner;

static RDNode CoordinateInCorner(RDNode e, void *ctx)
{
  const Corner *corner = ctx;
  RDGraph      *g      = corner->domain->graph;
  const RDKey   key    = RDKeyOf(g, e);
  RDNode        x      = e;

  if (key.op != RD_OP_COORDINATE) return RD_NONE;
  for (int boundary = 2 * key.tag; boundary < 2 * key.tag + 2; boundary++)
    if (corner->boundaries >> boundary & 1)
      x = RDIf(g, RDBesideBoundary(corner->domain, boundary), RDTrace(corner->domain, e, boundary), x);
  return x;
}

/* The rises toward the boundaries add up, unless one of them gives the value. */
static RDNode InCorner(RDNode e, void *ctx)
{
  const Corner   *corner = ctx;
  const RDDomain *domain = corner->domain;
  RDGraph        *g      = domain->graph;
  const RDKey     key    = RDKeyOf(g, e);
  int             held   = 0;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (RDIsPointwise(key.op)) return RD_NONE;
  if (!(corner->boundaries & (corner->boundaries - 1)))
    return OnBoundary(domain, e, __builtin_ctz((unsigned)corner->boundaries));
  if (key.op == RD_OP_COORDINATE) return CoordinateInCorner(e, ctx);

  const RDNode own = RDLower(domain, e);
  RDNode       sum = own;

  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++) {
    if (!(corner->boundaries >> boundary & 1)) continue;
    if (IsField(key.op) && domain->boundary[key.tag][boundary].formula[RD_VALUE] != RD_NONE &&
        !IsContinued(domain, key.tag, boundary))
      held |= 1 << boundary;
    else {
      const RDNode rise = RDSubtract(g, OnBoundary(domain, e, boundary), own);

      sum = RDAdd(g, sum, RDIf(g, RDBesideBoundary(domain, boundary), rise, RD_ZERO));
    }
  }
  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++) {
    if (!(held >> boundary & 1)) continue;
    const RDNode value = domain->boundary[key.tag][boundary].formula[RD_VALUE];
    const RDNode moved =
      RDRewrite(g, value, CoordinateInCorner, &(Corner){domain, corner->boundaries & ~(3 << (boundary & ~1))});
    const RDNode there = RDTrace(domain, moved, boundary),
                 rise  = RDSubtract(g, there, RDTrace(domain, value, boundary));

    sum = RDIf(g, RDBesideBoundary(domain, boundary), RDAdd(g, RDTrace(domain, e, boundary), rise), sum);
  }
  return sum;
}

RDNode RDOnBoundaries(const RDDomain *domain, RDNode e, int boundaries)
{
  return boundaries ? RDRewrite(domain->graph, e, InCorner, &(Corner){domain, boundaries}) : RDLower(domain, e);
}

/* With the areas that the fluxes have, so that what a field loses through a boundary is counted to round-off. */
static RDNode BoundaryIntegral(const RDDomain *domain, RDNode e, int boundaries)
{
  RDGraph *g       = domain->graph;
  RDNode   density = RD_ZERO;

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (boundaries >> boundary & 1 && RDGridHasBoundary(domain->grid, boundary))
      density =
        RDAdd(g, density, RDThroughBoundary(domain, boundary, PETSC_TRUE, RDOnBoundaries(domain, e, 1 << boundary)));
  return RDScale(g, domain->grid->size, RDVolumeMean(domain, density));
}

RDNode RDLowerReduction(const RDDomain *domain, RDNode e)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);
  RDNode      point[3];

  if (key.op == RD_OP_MEAN) return RDVolumeMean(domain, RDLowerTerms(domain, key.operand[0]));
  if (key.op == RD_OP_BOUNDARY) return BoundaryIntegral(domain, key.operand[0], key.tag);
  if (key.op == RD_OP_MAXIMUM) return RDLowerMaximum(domain, key.operand[0]);
  if (key.op == RD_OP_WAVELENGTH) return RDLowerWavelength(domain, key.operand[0]);
  if (key.op != RD_OP_AT) return e;
  for (int axis = 0; axis < 3; axis++) point[axis] = RDLower(domain, RDKeyOf(g, key.operand[1]).operand[axis]);
  return RDInterpolate(domain, key.operand[0], point);
}
