/* Calculus by finite volumes. A divergence is the sum of what passes a cell's faces and boundaries, over its volume. */
#include "rd/system/discretisation/faces.h"

static RDNode OnFace(const RDDomain *domain, RDNode e, int axis);

static RDNode Mean(const RDDomain *domain, RDNode a, int axis)
{
  return RDScale(domain->graph, 0.5, RDAdd(domain->graph, a, RDBeyond(domain, a, 2 * axis + 1)));
}

/* Two half cells in series. It is 0 beside a perfect insulator, and has no meaning across a change of sign. */
static RDNode HarmonicMean(const RDDomain *domain, RDNode a, int axis)
{
  RDGraph     *g = domain->graph;
  const RDNode b = RDBeyond(domain, a, 2 * axis + 1), product = RDMultiply(g, a, b), mean = Mean(domain, a, axis);

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, product), RDBinary(g, RD_OP_DIVIDE, product, mean),
              RDIf(g, product, mean, RD_ZERO));
}

/* The derivative along the axis on one of a cell's faces. On a boundary of the box it spans half a cell. */
static RDNode FaceSlope(const RDDomain *domain, RDNode e, int face)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLower(domain, e), inner = RDAcross(domain, a, face);

  if (!RDGridHasBoundary(domain->grid, face)) return inner;
  const RDNode rise = RDSubtract(g, RDTrace(domain, e, face), a);

  return RDIf(g, RDBesideBoundary(domain, face), RDScale(g, 2 * RDOutward(face) / domain->grid->h[face / 2], rise),
              inner);
}

/* The mean over a cell's two faces of the derivative of e, times that of `other` if there is one */
static RDNode CellSlope(const RDDomain *domain, RDNode e, RDNode other, int axis)
{
  RDNode share[2], slope[2];

  for (int side = 0; side < 2; side++) {
    share[side] = RDAperture(domain, 2 * axis + side);
    slope[side] = FaceSlope(domain, e, 2 * axis + side);
    if (other != RD_NONE)
      slope[side] = RDMultiply(domain->graph, slope[side], FaceSlope(domain, other, 2 * axis + side));
  }
  return RDMeanOfFaces(domain->graph, share, slope);
}

/* The same beside a boundary of the box, to order 2. A cross term needs that, though it reaches one point further. */
static RDNode FineCellSlope(const RDDomain *domain, RDNode slope)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, slope);
  RDNode      sum = RDLower(domain, slope);

  for (int boundary = 2 * key.tag; boundary < 2 * key.tag + 2 && !domain->grid->region; boundary++) {
    if (!RDGridHasBoundary(domain->grid, boundary) ||
        !(g->node[slope].fields & ~domain->held[boundary] & ~domain->sloped[boundary]))
      continue;
    const RDNode error = RDSubtract(g, RDTrace(domain, slope, boundary), FaceSlope(domain, key.operand[0], boundary));

    sum = RDAdd(g, sum, RDIf(g, RDBesideBoundary(domain, boundary), RDScale(g, 0.5, error), RD_ZERO));
  }
  return sum;
}

/* From the point to its upper face, with van Leer's slope: the harmonic mean of those on the two faces, and 0 at an
   extreme. No face value then passes the neighbour's. Of the boundaries, only one with a given value is a neighbour. */
static RDNode LimitedRise(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g = domain->graph;
  RDNode   slope[2];

  for (int side = 0; side < 2; side++) {
    const int face = 2 * axis + side;

    if (g->node[e].fields & domain->held[face])
      slope[side] = RDIf(g, RDAperture(domain, face), FaceSlope(domain, e, face), RD_ZERO);
    else slope[side] = RDIf(g, RDOpening(domain, face), RDAcross(domain, RDLower(domain, e), face), RD_ZERO);
  }
  const RDNode product = RDMultiply(g, slope[0], slope[1]);
  const RDNode rise =
    RDScale(g, domain->grid->h[axis], RDBinary(g, RD_OP_DIVIDE, product, RDAdd(g, slope[0], slope[1])));

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, product), rise, RD_ZERO);
}

static RDNode Upstream(const RDDomain *domain, RDNode e, RDNode velocity, int axis)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLower(domain, e), rise = LimitedRise(domain, e, axis), below = RDAdd(g, a, rise);
  const RDNode above = RDBeyond(domain, RDSubtract(g, a, rise), 2 * axis + 1);

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, OnFace(domain, velocity, axis)), below, above);
}

/* The volume that a face's noise belongs to is its area times the spacing. */
static RDNode FaceNoise(const RDDomain *domain, RDKey key, int axis)
{
  RDGraph     *g    = domain->graph;
  const RDNode area = RDFaceArea(domain, axis, PETSC_TRUE);

  key.axis = axis + 1;
  return RDIf(g, area, RDBinary(g, RD_OP_DIVIDE, RDIntern(g, key), RDUnary(g, RD_OP_SQRT, area)), RD_ZERO);
}

/* A smooth formula of the place is read on the face itself, so that a flow keeps its divergence and is 0 where it
   should be. A function of the fields is the mean of its values in the two cells. */
static RDNode FindOnFace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (key.op == RD_OP_COORDINATE) return RDFacePosition(domain, axis, key.tag);
  if (key.op == RD_OP_NOISE) return FaceNoise(domain, key, axis);
  if (key.op == RD_OP_UPSTREAM) return Upstream(domain, key.operand[0], key.operand[1], axis);
  if (key.op == RD_OP_SLOPE && key.tag == axis) return RDAcross(domain, RDLower(domain, key.operand[0]), 2 * axis + 1);
  if (key.op == RD_OP_SLOPE) return Mean(domain, FineCellSlope(domain, e), axis);

  const PetscBool smooth     = (PetscBool)(!RDDepends(g, e, RD_ON_GRID) && !RDHasTrait(g, e, RD_JUMPS));
  const PetscBool arithmetic = (PetscBool)(key.op <= RD_OP_DIVIDE && RDHasTrait(g, e, 7 * RD_PLACED));

  if (!RDIsPointwise(key.op) || !(smooth || arithmetic || RDHasTrait(g, e, RD_FACE_VALUED)))
    return Mean(domain, RDLower(domain, e), axis);
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = OnFace(domain, key.operand[i], axis);
  return RDBuild(g, key);
}

static RDNode OnFace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (g->node[e].image[RD_MAP_FACE + axis] != RD_NONE) return g->node[e].image[RD_MAP_FACE + axis];
  return RDRemember(g, e, RD_MAP_FACE + axis, FindOnFace(domain, e, axis));
}

/* A factor that holds a field keeps the arithmetic mean, or a degenerate front would never move. */
static RDNode FaceFlux(const RDDomain *domain, const RDKey *key, int axis)
{
  RDGraph *g = domain->graph;
  RDNode   rest;

  if (key->op == RD_OP_DIVERGENCE) return OnFace(domain, key->operand[0], axis);
  const RDNode jump   = RDSplitJump(g, key->operand[0], &rest);
  const RDNode smooth = key->axis ? OnFace(domain, rest, axis) : Mean(domain, RDLowerFactor(domain, rest), axis);
  const RDNode a      = RDMultiply(g, HarmonicMean(domain, RDLower(domain, jump), axis), smooth);

  return RDMultiply(g, a, RDAcross(domain, RDLowerPotential(domain, key->operand[1]), 2 * axis + 1));
}

PetscBool RDIsRadial(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  return (PetscBool)(domain->grid->geometry != RD_CARTESIAN && (key.op != RD_OP_FLUX || key.tag || key.axis));
}

/* Through the faces between cells */
static RDNode InnerDivergence(const RDDomain *domain, RDNode e)
{
  RDGraph        *g      = domain->graph;
  const RDGrid    grid   = domain->grid;
  const RDKey     key    = RDKeyOf(g, e);
  const PetscBool radial = RDIsRadial(domain, e);
  RDNode          sum    = RD_ZERO;

  if (key.op == RD_OP_FLUX && !radial && !grid->region && !RDDepends(g, key.operand[0], RD_ON_SPACE)) {
    const RDOperatorKind kind =
      key.tag == RD_ALL_AXES ? RD_OPERATOR_DIFFERENCE_LAPLACIAN : RD_OPERATOR_SECOND_DIFFERENCE;
    const RDNode a = RDLower(domain, key.operand[0]);

    return RDMultiply(g, a, RDStencilOf(g, kind, key.tag, 0, RDLower(domain, key.operand[1])));
  }
  for (int axis = 0; axis < grid->dim; axis++) {
    if (key.tag != axis && key.tag != RD_ALL_AXES) continue;
    const RDNode area  = RDFaceArea(domain, axis, radial);
    const RDNode upper = RDIf(g, area, RDMultiply(g, area, FaceFlux(domain, &key, axis)), RD_ZERO);
    const RDNode lower = RDStencilOf(g, RD_OPERATOR_PREVIOUS, axis, 0, upper);

    sum = RDAdd(g, sum, RDScale(g, 1 / grid->h[axis], RDSubtract(g, upper, lower)));
  }
  return RDMultiply(g, RDWithin(domain, RDBinary(g, RD_OP_DIVIDE, RD_ONE, RDVolume(domain, radial))), sum);
}

RDNode RDLowerByFaces(const RDDomain *domain, RDNode e)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);
  RDNode      sum = RD_ZERO;

  if (key.op == RD_OP_SLOPE) return CellSlope(domain, key.operand[0], RD_NONE, key.tag);
  if (key.op == RD_OP_DOT) {
    for (int axis = 0; axis < domain->grid->dim; axis++)
      sum = RDAdd(g, sum, CellSlope(domain, key.operand[0], key.operand[1], axis));
    return sum;
  }
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    sum =
      RDAdd(g, sum, RDThroughBoundary(domain, boundary, RDIsRadial(domain, e), RDBoundaryFlux(domain, e, boundary)));
  return RDAdd(g, InnerDivergence(domain, e), sum);
}
