/* Values, slopes and fluxes on a wall, as seen from the cell beside it.

   Where a condition holds fields, their values on the wall are extrapolated from the inside. That has order 2 for any
   condition, however nonlinear and whichever fields it couples, and leaves no equation to solve on the wall. */
#include "rd/system/faces.h"

static RDNode NormalSlope(const RDDomain *domain, RDNode e, int wall);

static PetscBool IsHeld(const RDDomain *domain, RDNode e, int wall)
{
  return (PetscBool)((domain->graph->node[e].fields & domain->held[wall]) != 0);
}

/* Whether each field that has a value on the wall has a slope too */
static PetscBool IsClamped(const RDDomain *domain, RDNode e, int wall)
{
  const RDFieldSet held = domain->graph->node[e].fields & domain->held[wall];

  return (PetscBool)(held && !(held & ~domain->sloped[wall]) && !RDOrder(domain->graph, e));
}

/* The sum over the axes of a measure of the region's wall times the derivative of a */
static RDNode Along(const RDDomain *domain, int measure, RDNode a)
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    sum = RDAdd(g, sum, RDMultiply(g, RDMeasureOf(domain, measure + axis), RDInnerSlope(domain, a, axis)));
  return sum;
}

/* Outward, on the face that lies opposite a wall of the box; 0 if that is closed */
static RDNode LastSlope(const RDDomain *domain, RDNode a, int wall)
{
  RDGraph *g = domain->graph;

  return RDScale(g, RDOutward(wall), RDIf(g, RDOpening(domain, wall ^ 1), RDAcross(domain, a, wall ^ 1), RD_ZERO));
}

/* The outward slope where no condition gives it; in a box, that of the parabola through three points */
static RDNode ExtrapolatedSlope(const RDDomain *domain, RDNode a, int wall)
{
  RDGraph *g = domain->graph;

  if (wall == RD_REGION_WALL) return Along(domain, RD_MEASURE_NORMAL, a);
  const RDNode last = LastSlope(domain, a, wall);

  return RDIf(g, RDOpening(domain, wall ^ 1), RDSubtract(g, RDScale(g, 2, last), RDBeyond(domain, last, wall ^ 1)),
              RD_ZERO);
}

/* As a front arrives, the line through the last points may cross 0 before the wall. A concentration must not, or a
   root would be undefined there and a reaction of second order would drain an empty cell. */
static RDNode KeepPositive(const RDDomain *domain, RDNode field, RDNode value)
{
  RDGraph     *g     = domain->graph;
  const RDNode least = RDScale(g, 1e-12, field);

  if (value == field || !(g->node[field].fields & domain->positive)) return value;
  return RDIf(g, RDBinary(g, RD_OP_LESS_EQUAL, RD_ZERO, field), RDBinary(g, RD_OP_MAX, value, least), value);
}

static RDNode FieldTrace(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph      *g       = domain->graph;
  const int     field   = RDKeyOf(g, e).tag;
  const RDNode *formula = domain->wall[field][wall].formula, slope = formula[RD_SLOPE];
  RDNode        rise;

  if (formula[RD_VALUE] != RD_NONE) return RDTrace(domain, formula[RD_VALUE], wall);
  if (domain->grid->wall[field][wall].kind == RD_WALL_OUTFLOW) return e;
  if (wall == RD_REGION_WALL) rise = Along(domain, RD_MEASURE_WALL_OFFSET, e);
  else {
    rise = slope == RD_NONE || g->node[slope].fields ? LastSlope(domain, e, wall) : RDTrace(domain, slope, wall);
    rise = RDScale(g, domain->grid->h[wall / 2] / 2, rise);
  }
  return KeepPositive(domain, e, RDAdd(g, e, rise));
}

/* One over the distance across which HeldSlope() takes its difference */
static RDNode Pull(const RDDomain *domain, int wall)
{
  if (wall == RD_REGION_WALL) return RDMeasureOf(domain, RD_MEASURE_PULL);
  return RDConstant(domain->graph, 2 / domain->grid->h[wall / 2]);
}

/* The value of a at that distance from the wall */
static RDNode Inner(const RDDomain *domain, RDNode a, int wall)
{
  RDGraph *g = domain->graph;

  if (wall != RD_REGION_WALL || !RDDepends(g, a, RD_ON_SPACE)) return a;
  return RDMultiply(g, RDBinary(g, RD_OP_DIVIDE, RD_ONE, Pull(domain, wall)),
                    RDStencilOf(g, RD_OPERATOR_FIT, 0, 0, RDWithin(domain, a)));
}

/* The outward slope that follows from the value on the wall */
static RDNode HeldSlope(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLowerPotential(domain, e), value = RDTrace(domain, e, wall);

  return RDMultiply(g, Pull(domain, wall), RDSubtract(g, value, Inner(domain, a, wall)));
}

/* The chain rule. A branch that is not taken may be undefined. */
static RDNode PointwiseSlope(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);
  RDNode      sum = RD_ZERO;

  for (int i = 0; i < g->node[e].operands; i++) {
    const RDNode slope = NormalSlope(domain, key.operand[i], wall);

    if (slope == RD_ZERO) continue;
    const RDNode factor = RDTrace(domain, RDSlopeByOperand(g, e, i), wall), term = RDMultiply(g, factor, slope);

    sum = RDAdd(g, sum, key.op == RD_OP_IF ? RDIf(g, factor, term, RD_ZERO) : term);
  }
  return sum;
}

static RDNode FindNormalSlope(const RDDomain *domain, RDNode e, int wall)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  if (key.op == RD_OP_SLOPE || (IsHeld(domain, e, wall) && !IsClamped(domain, e, wall)))
    return HeldSlope(domain, e, wall);
  if (RDIsPointwise(key.op)) return PointwiseSlope(domain, e, wall);
  if (key.op == RD_OP_COORDINATE) return RDNormal(domain, wall, key.tag);
  if (key.op == RD_OP_FIELD || key.op == RD_OP_OLD) {
    const RDNode slope = domain->wall[key.tag][wall].formula[RD_SLOPE];

    return slope != RD_NONE ? RDTrace(domain, slope, wall) : ExtrapolatedSlope(domain, e, wall);
  }
  return key.op == RD_OP_DATA || key.op == RD_OP_CONVOLUTION ? ExtrapolatedSlope(domain, RDLower(domain, e), wall)
                                                             : RD_ZERO;
}

static RDNode NormalSlope(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RD_ZERO;
  if (g->node[e].image[RD_MAP_NORMAL + wall] != RD_NONE) return g->node[e].image[RD_MAP_NORMAL + wall];
  return RDRemember(g, e, RD_MAP_NORMAL + wall, FindNormalSlope(domain, e, wall));
}

/* The derivative of a at the region's wall to order 2, from the inside alone */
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

  return RDAdd(g, own, Along(domain, RD_MEASURE_WALL_OFFSET, own));
}

/* The gradient from the inside, with its normal part put right. Only a given slope needs it to order 2. */
static RDNode RegionSlopeTrace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g       = domain->graph;
  RDNode   squares = RD_ZERO, error = NormalSlope(domain, e, RD_REGION_WALL), slope[3] = {RD_ZERO};

  for (int b = 0; b < domain->grid->dim; b++) {
    const RDNode normal = RDNormal(domain, RD_REGION_WALL, b);

    slope[b] =
      (g->node[e].fields & domain->sloped[RD_REGION_WALL] ? FineSlope : RDInnerSlope)(domain, RDLower(domain, e), b);
    squares = RDAdd(g, squares, RDMultiply(g, normal, normal));
    error   = RDSubtract(g, error, RDMultiply(g, normal, slope[b]));
  }
  const RDNode share = RDBinary(g, RD_OP_DIVIDE, RDNormal(domain, RD_REGION_WALL, axis),
                                RDBinary(g, RD_OP_MAX, squares, RDConstant(g, 0.25)));

  return RDAdd(g, slope[axis], RDMultiply(g, share, error));
}

/* The derivative of e along an axis. Along a wall of the box it is the cell's own plus that of the rise to the wall,
   which keeps order 2 in a corner. */
static RDNode SlopeTrace(const RDDomain *domain, RDNode e, int axis, int wall)
{
  RDGraph *g = domain->graph;

  if (wall == RD_REGION_WALL) return RegionSlopeTrace(domain, e, axis);
  if (wall / 2 == axis) return RDScale(g, RDOutward(wall), NormalSlope(domain, e, wall));
  const RDNode value = RDTrace(domain, e, wall);

  if (!RDDepends(g, value, RD_ON_SPACE)) return RD_ZERO;
  const RDNode rise = RDIf(g, RDBesideWall(domain, wall), RDSubtract(g, value, RDLower(domain, e)), RD_ZERO);
  const RDNode own  = RDLower(domain, RDBuild(g, (RDKey){.op = RD_OP_SLOPE, .tag = axis, .operand = {e}}));

  return RDAdd(g, own, RDInnerSlope(domain, rise, axis));
}

/* A second derivative within another operator. Where the field has a value it is 0, the second condition of a hinge.
   With a slope too, it is the curvature of the parabola that has both and passes through the points. */
static RDNode CurvatureTrace(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!IsHeld(domain, e, wall) || key.mask >> wall & 1) return RDLower(domain, e);
  if (wall != RD_REGION_WALL && key.tag != RD_ALL_AXES && key.tag != wall / 2)
    return RDLower(domain, RDWallValue(domain, e, wall / 2, wall % 2));
  if (key.op != RD_OP_FLUX || !IsClamped(domain, key.operand[1], wall)) return RD_ZERO;
  const RDNode slope = NormalSlope(domain, key.operand[1], wall),
               bend  = RDSubtract(g, slope, HeldSlope(domain, key.operand[1], wall));
  const RDNode a     = RDTrace(domain, key.operand[0], wall);

  return RDScale(g, 2, RDMultiply(g, RDMultiply(g, a, Pull(domain, wall)), bend));
}

/* What flows out comes from the inside, whatever value the wall has. */
static RDNode UpstreamTrace(const RDDomain *domain, const RDKey *key, int wall)
{
  RDGraph     *g     = domain->graph;
  const RDNode value = RDTrace(domain, key->operand[0], wall);

  if (key->mask || !IsHeld(domain, key->operand[0], wall)) return value;
  const RDNode outward = RDMultiply(g, RDNormal(domain, wall, key->tag), RDTrace(domain, key->operand[1], wall));

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, outward), RDLower(domain, key->operand[0]), value);
}

static RDNode FindTrace(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  switch (key.op) {
  case RD_OP_COORDINATE:
    if (wall == RD_REGION_WALL) return RDAdd(g, e, RDMeasureOf(domain, RD_MEASURE_WALL_OFFSET + key.tag));
    return RDWallValue(domain, e, wall / 2, wall % 2);
  case RD_OP_FIELD:
  case RD_OP_OLD:
    return FieldTrace(domain, e, wall);
  case RD_OP_NOISE:
    return RD_ZERO;
  case RD_OP_SLOPE:
    return SlopeTrace(domain, key.operand[0], key.tag, wall);
  case RD_OP_UPSTREAM:
    return UpstreamTrace(domain, &key, wall);
  case RD_OP_FLUX:
  case RD_OP_DIVERGENCE:
    return RDOrder(g, e) > 1 ? CurvatureTrace(domain, e, wall) : RDLower(domain, e);
  default:
    if (!RDIsPointwise(key.op)) return RDLower(domain, e);
  }
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDTrace(domain, key.operand[i], wall);
  return RDBuild(g, key);
}

RDNode RDTrace(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (g->node[e].image[RD_MAP_TRACE + wall] != RD_NONE) return g->node[e].image[RD_MAP_TRACE + wall];
  return RDRemember(g, e, RD_MAP_TRACE + wall, FindTrace(domain, e, wall));
}

/* A factor that may jump is the cell's own. Across the half cell to a given value the rest is a mean, since at the
   wall's own value a degenerate coefficient would let nothing out. */
static RDNode WallCoefficient(const RDDomain *domain, const RDKey *key, int wall)
{
  RDGraph     *g = domain->graph;
  RDNode       rest;
  const RDNode jump = RDLower(domain, RDSplitJump(g, key->operand[0], &rest));
  RDNode       a    = RDTrace(domain, rest, wall);

  if (IsHeld(domain, key->operand[1], wall) && !RDHasTrait(g, rest, RD_FACE_VALUED))
    a = RDScale(g, 0.5, RDAdd(g, a, Inner(domain, RDLowerFactor(domain, rest), wall)));
  return RDMultiply(g, jump, a);
}

RDNode RDWallFlux(const RDDomain *domain, RDNode e, int wall)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!(RDCrossedWalls(domain->grid, key.tag) & ~key.mask & ~RDMirroredWalls(domain, e) & 1 << wall)) return RD_ZERO;
  if (key.op == RD_OP_DIVERGENCE)
    return RDMultiply(g, RDNormal(domain, wall, key.tag), RDTrace(domain, key.operand[0], wall));
  RDNode slope = RD_ZERO;

  if (key.tag == RD_ALL_AXES) slope = NormalSlope(domain, key.operand[1], wall);
  else slope = RDMultiply(g, RDNormal(domain, wall, key.tag), SlopeTrace(domain, key.operand[1], key.tag, wall));
  return slope == RD_ZERO ? RD_ZERO : RDMultiply(g, WallCoefficient(domain, &key, wall), slope);
}
