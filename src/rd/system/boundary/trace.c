/* Values, slopes and fluxes on a boundary, as seen from the cell beside it.

   Where a condition holds fields, their values on the boundary are extrapolated from the inside. That has order 2 for
   any condition, however nonlinear and whichever fields it couples, and leaves no equation to solve on the boundary. */
#include "rd/system/discretisation/reductions.h"

static RDNode NormalSlope(const RDDomain *domain, RDNode e, int boundary);

static PetscBool IsHeld(const RDDomain *domain, RDNode e, int boundary)
{
  return (PetscBool)((domain->graph->node[e].fields & domain->held[boundary]) != 0);
}

/* Whether each field that has a value on the boundary has a slope too */
static PetscBool IsClamped(const RDDomain *domain, RDNode e, int boundary)
{
  const RDFieldSet held = domain->graph->node[e].fields & domain->held[boundary];

  return (PetscBool)(held && !(held & ~domain->sloped[boundary]) && !RDOrder(domain->graph, e));
}

RDNode RDAlongMeasure(const RDDomain *domain, int measure, RDNode a)
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    sum = RDAdd(g, sum, RDMultiply(g, RDMeasureOf(domain, measure + axis), RDInnerSlope(domain, a, axis)));
  return sum;
}

RDNode RDLastSlope(const RDDomain *domain, RDNode a, int boundary)
{
  RDGraph *g = domain->graph;

  return RDScale(g, RDOutward(boundary),
                 RDIf(g, RDOpening(domain, boundary ^ 1), RDAcross(domain, a, boundary ^ 1), RD_ZERO));
}

/* The outward slope where no condition gives it; in a box, that of the parabola through three points */
static RDNode ExtrapolatedSlope(const RDDomain *domain, RDNode a, int boundary)
{
  RDGraph *g = domain->graph;

  if (boundary == RD_REGION_BOUNDARY) return RDAlongMeasure(domain, RD_MEASURE_NORMAL, a);
  const RDNode last = RDLastSlope(domain, a, boundary);

  return RDIf(g, RDOpening(domain, boundary ^ 1),
              RDSubtract(g, RDScale(g, 2, last), RDBeyond(domain, last, boundary ^ 1)), RD_ZERO);
}

/* As a front arrives, the line through the last points may cross 0 before the boundary. A concentration must not, or a
   root would be undefined there and a reaction of second order would drain an empty cell. */
RDNode RDKeepPositive(const RDDomain *domain, RDNode field, RDNode value)
{
  RDGraph     *g     = domain->graph;
  const RDNode least = RDScale(g, 1e-12, field);

  if (value == field || !(g->node[field].fields & domain->positive)) return value;
  return RDIf(g, RDBinary(g, RD_OP_LESS_EQUAL, RD_ZERO, field), RDBinary(g, RD_OP_MAX, value, least), value);
}

/* Along the line from the point to the boundary, with a slope that is given if it holds no field */
static RDNode Extrapolate(const RDDomain *domain, RDNode e, RDNode slope, int boundary)
{
  RDGraph *g = domain->graph;
  RDNode   rise;

  if (boundary == RD_REGION_BOUNDARY) rise = RDAlongMeasure(domain, RD_MEASURE_BOUNDARY_OFFSET, e);
  else {
    rise =
      slope == RD_NONE || g->node[slope].fields ? RDLastSlope(domain, e, boundary) : RDTrace(domain, slope, boundary);
    rise = RDMultiply(g, RDScale(g, 0.5, RDCellWidth(domain, boundary / 2)), rise);
  }
  return RDKeepPositive(domain, e, RDAdd(g, e, rise));
}

/* What flows out of a cut cell is its own value: a sliver that gave more than it holds would not be stable. */
static RDNode FieldTrace(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph            *g          = domain->graph;
  const int           field      = RDKeyOf(g, e).tag;
  const RDConditions *conditions = &domain->boundary[field][boundary];
  const RDNode        value      = conditions->formula[RD_VALUE];
  RDNode              given      = e;

  if (conditions->trace != RD_ZERO)
    return RDIs(g, e, RD_OP_OLD) ? RDAtOldState(g, conditions->trace) : conditions->trace;
  if (value != RD_NONE) given = RDTrace(domain, value, boundary);
  else if (domain->grid->boundary[field][boundary].kind != RD_BOUNDARY_OUTFLOW)
    given = Extrapolate(domain, e, conditions->formula[RD_SLOPE], boundary);
  if (conditions->leaves == RD_ZERO) return given;
  return RDIf(g, RDTrace(domain, conditions->leaves, boundary),
              boundary == RD_REGION_BOUNDARY ? e : Extrapolate(domain, e, RD_NONE, boundary), given);
}

RDNode RDPull(const RDDomain *domain, int boundary)
{
  if (boundary == RD_REGION_BOUNDARY) return RDMeasureOf(domain, RD_MEASURE_PULL);
  return RDBinary(domain->graph, RD_OP_DIVIDE, RDConstant(domain->graph, 2), RDCellWidth(domain, boundary / 2));
}

RDNode RDInner(const RDDomain *domain, RDNode a, int boundary)
{
  RDGraph *g = domain->graph;

  if (boundary != RD_REGION_BOUNDARY || !RDDepends(g, a, RD_ON_SPACE)) return a;
  return RDMultiply(g, RDBinary(g, RD_OP_DIVIDE, RD_ONE, RDPull(domain, boundary)),
                    RDStencilOf(g, RD_OPERATOR_FIT, 0, 0, RDWithin(domain, a)));
}

/* The outward slope that follows from the value on the boundary */
static RDNode HeldSlope(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLowerPotential(domain, e), value = RDTrace(domain, e, boundary);

  return RDMultiply(g, RDPull(domain, boundary), RDSubtract(g, value, RDInner(domain, a, boundary)));
}

/* The chain rule. A branch that is not taken may be undefined. */
static RDNode PointwiseSlope(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);
  RDNode      sum = RD_ZERO;

  for (int i = 0; i < g->node[e].operands; i++) {
    const RDNode slope = NormalSlope(domain, key.operand[i], boundary);

    if (slope == RD_ZERO) continue;
    const RDNode factor = RDTrace(domain, RDSlopeByOperand(g, e, i), boundary), term = RDMultiply(g, factor, slope);

    sum = RDAdd(g, sum, key.op == RD_OP_IF ? RDIf(g, factor, term, RD_ZERO) : term);
  }
  return sum;
}

static RDNode FindNormalSlope(const RDDomain *domain, RDNode e, int boundary)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  if (key.op == RD_OP_SLOPE || (IsHeld(domain, e, boundary) && !IsClamped(domain, e, boundary)))
    return HeldSlope(domain, e, boundary);
  if (RDIsPointwise(key.op)) return PointwiseSlope(domain, e, boundary);
  if (key.op == RD_OP_COORDINATE) return RDNormal(domain, boundary, key.tag);
  if (key.op == RD_OP_FIELD || key.op == RD_OP_OLD) {
    const RDNode slope = domain->boundary[key.tag][boundary].formula[RD_SLOPE];

    return slope != RD_NONE ? RDTrace(domain, slope, boundary) : ExtrapolatedSlope(domain, e, boundary);
  }
  return key.op == RD_OP_DATA || key.op == RD_OP_CONVOLUTION ? ExtrapolatedSlope(domain, RDLower(domain, e), boundary)
                                                             : RD_ZERO;
}

static RDNode NormalSlope(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RD_ZERO;
  if (g->node[e].image[RD_MAP_NORMAL + boundary] != RD_NONE) return g->node[e].image[RD_MAP_NORMAL + boundary];
  return RDRemember(g, e, RD_MAP_NORMAL + boundary, FindNormalSlope(domain, e, boundary));
}

/* The derivative of a at the region's boundary to order 2, from the inside alone */
static RDNode FineSlope(const RDDomain *domain, RDNode a, int axis)
{
  RDGraph *g = domain->graph;
  RDNode   open[2], across[2], sided[2];

  for (int side = 0; side < 2; side++) {
    const int face = 2 * axis + side;

    open[side]        = RDOpening(domain, face);
    across[side]      = RDIf(g, open[side], RDAcross(domain, a, face), RD_ZERO);
    const RDNode bend = RDSubtract(g, across[side], RDBeyond(domain, across[side], face));

    sided[side] =
      RDAdd(g, across[side],
            RDIf(g, RDMultiply(g, open[side], RDBeyond(domain, open[side], face)), RDScale(g, 0.5, bend), RD_ZERO));
  }
  const RDNode own = RDIf(g, RDMultiply(g, open[0], open[1]), RDScale(g, 0.5, RDAdd(g, across[0], across[1])),
                          RDAdd(g, sided[0], sided[1]));

  return RDAdd(g, own, RDAlongMeasure(domain, RD_MEASURE_BOUNDARY_OFFSET, own));
}

/* The gradient from the inside, with its normal part put right. Only a given slope needs it to order 2. */
static RDNode RegionSlopeTrace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g       = domain->graph;
  RDNode   squares = RD_ZERO, error = NormalSlope(domain, e, RD_REGION_BOUNDARY), slope[3] = {RD_ZERO};

  for (int b = 0; b < domain->grid->dim; b++) {
    const RDNode normal = RDNormal(domain, RD_REGION_BOUNDARY, b);

    slope[b] = (g->node[e].fields & domain->sloped[RD_REGION_BOUNDARY] ? FineSlope
                                                                       : RDInnerSlope)(domain, RDLower(domain, e), b);
    squares  = RDAdd(g, squares, RDMultiply(g, normal, normal));
    error    = RDSubtract(g, error, RDMultiply(g, normal, slope[b]));
  }
  const RDNode fraction = RDBinary(g, RD_OP_DIVIDE, RDNormal(domain, RD_REGION_BOUNDARY, axis),
                                   RDBinary(g, RD_OP_MAX, squares, RDConstant(g, 0.25)));

  return RDAdd(g, slope[axis], RDMultiply(g, fraction, error));
}

/* The derivative of e along an axis. Along a boundary of the box it is the cell's own plus that of the rise to the
   boundary, which keeps order 2 in a corner. */
static RDNode SlopeTrace(const RDDomain *domain, RDNode e, int axis, int boundary)
{
  RDGraph *g = domain->graph;

  if (boundary == RD_REGION_BOUNDARY) return RegionSlopeTrace(domain, e, axis);
  if (boundary / 2 == axis) return RDScale(g, RDOutward(boundary), NormalSlope(domain, e, boundary));
  const RDNode value = RDTrace(domain, e, boundary);

  if (!RDDepends(g, value, RD_ON_SPACE)) return RD_ZERO;
  const RDNode rise = RDIf(g, RDBesideBoundary(domain, boundary), RDSubtract(g, value, RDLower(domain, e)), RD_ZERO);
  const RDNode own  = RDLower(domain, RDBuild(g, (RDKey){.op = RD_OP_SLOPE, .tag = axis, .operand = {e}}));

  return RDAdd(g, own, RDInnerSlope(domain, rise, axis));
}

/* A second derivative within another operator. Where the field has a value it is 0, the second condition of a hinge.
   With a slope too, it is the curvature of the parabola that has both and passes through the points. */
static RDNode CurvatureTrace(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!IsHeld(domain, e, boundary) || key.mask >> boundary & 1) return RDLower(domain, e);
  if (boundary != RD_REGION_BOUNDARY && key.tag != RD_ALL_AXES && key.tag != boundary / 2)
    return RDLower(domain, RDBoundaryValue(domain, e, boundary / 2, boundary % 2));
  if (key.op != RD_OP_FLUX || !IsClamped(domain, key.operand[1], boundary)) return RD_ZERO;
  const RDNode slope = NormalSlope(domain, key.operand[1], boundary),
               bend  = RDSubtract(g, slope, HeldSlope(domain, key.operand[1], boundary));
  const RDNode a     = RDTrace(domain, key.operand[0], boundary);

  return RDScale(g, 2, RDMultiply(g, RDMultiply(g, a, RDPull(domain, boundary)), bend));
}

/* What flows out comes from the inside, whatever value the boundary has. */
static RDNode UpstreamTrace(const RDDomain *domain, const RDKey *key, int boundary)
{
  RDGraph     *g     = domain->graph;
  const RDNode value = RDTrace(domain, key->operand[0], boundary);

  if (key->mask == 1 || !IsHeld(domain, key->operand[0], boundary)) return value;
  for (PetscInt f = 0; f < domain->grid->fields; f++)
    if (g->node[key->operand[0]].fields >> f & 1 && domain->boundary[f][boundary].leaves != RD_ZERO) return value;
  const RDNode outward =
    RDMultiply(g, RDNormal(domain, boundary, key->tag), RDTrace(domain, key->operand[1], boundary));

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, outward), RDLower(domain, key->operand[0]), value);
}

static RDNode FindTrace(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  switch (key.op) {
  case RD_OP_COORDINATE:
    if (boundary == RD_REGION_BOUNDARY) return RDAdd(g, e, RDMeasureOf(domain, RD_MEASURE_BOUNDARY_OFFSET + key.tag));
    return RDBoundaryValue(domain, e, boundary / 2, boundary % 2);
  case RD_OP_FIELD:
  case RD_OP_OLD:
    return FieldTrace(domain, e, boundary);
  case RD_OP_INFLOW:
    return RDLowerInflow(domain, e, boundary);
  case RD_OP_CONVOLUTION:
    return RDLower(domain, RDMultiplierOnBoundary(domain, e, boundary));
  case RD_OP_NOISE:
    return RD_ZERO;
  case RD_OP_SLOPE:
    return SlopeTrace(domain, key.operand[0], key.tag, boundary);
  case RD_OP_UPSTREAM:
    return UpstreamTrace(domain, &key, boundary);
  case RD_OP_FLUX:
  case RD_OP_DIVERGENCE:
    return RDOrder(g, e) > 1 ? CurvatureTrace(domain, e, boundary) : RDLower(domain, e);
  default:
    if (!RDIsPointwise(key.op)) return RDLower(domain, e);
  }
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDTrace(domain, key.operand[i], boundary);
  return RDBuild(g, key);
}

RDNode RDTrace(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (g->node[e].image[RD_MAP_TRACE + boundary] != RD_NONE) return g->node[e].image[RD_MAP_TRACE + boundary];
  return RDRemember(g, e, RD_MAP_TRACE + boundary, FindTrace(domain, e, boundary));
}

RDNode RDBoundaryFlux(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!(RDCrossedBoundaries(domain->grid, key.tag) & ~key.mask & ~RDMirroredBoundaries(domain, e) & 1 << boundary))
    return RD_ZERO;
  if (key.op == RD_OP_DIVERGENCE)
    return RDMultiply(g, RDNormal(domain, boundary, key.tag), RDTrace(domain, key.operand[0], boundary));
  RDNode slope = RD_ZERO;

  if (key.tag == RD_ALL_AXES) slope = NormalSlope(domain, key.operand[1], boundary);
  else
    slope = RDMultiply(g, RDNormal(domain, boundary, key.tag), SlopeTrace(domain, key.operand[1], key.tag, boundary));
  return slope == RD_ZERO ? RD_ZERO : RDMultiply(g, RDBoundaryCoefficient(domain, &key, boundary), slope);
}
