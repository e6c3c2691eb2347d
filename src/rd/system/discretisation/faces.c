/* Calculus by finite volumes. A divergence is the sum of what passes a cell's faces and boundaries, over its volume. */
#include "rd/system/boundary/boundaries.h"
#include "rd/grid/sizes.h"

RDNode RDFaceSlope(const RDDomain *domain, RDNode e, int face)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLower(domain, e), inner = RDSlopeAcross(domain, e, a, face);

  if (!RDGridHasBoundary(domain->grid, face)) return inner;
  const RDNode rise = RDScale(g, 2 * RDOutward(face), RDSubtract(g, RDTrace(domain, e, face), a));

  return RDIf(g, RDBesideBoundary(domain, face), RDBinary(g, RD_OP_DIVIDE, rise, RDCellWidth(domain, face / 2)), inner);
}

/* The mean over a cell's two faces of the derivative of e, times that of `other` if there is one */
static RDNode CellSlope(const RDDomain *domain, RDNode e, RDNode other, int axis)
{
  RDNode fraction[2], slope[2];

  for (int side = 0; side < 2; side++) {
    fraction[side] = RDAperture(domain, 2 * axis + side);
    slope[side]    = RDFaceSlope(domain, e, 2 * axis + side);
    if (other != RD_NONE)
      slope[side] = RDMultiply(domain->graph, slope[side], RDFaceSlope(domain, other, 2 * axis + side));
  }
  return RDMeanOfFaces(domain->graph, fraction, slope);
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
    const RDNode error = RDSubtract(g, RDTrace(domain, slope, boundary), RDFaceSlope(domain, key.operand[0], boundary));

    sum = RDAdd(g, sum, RDIf(g, RDBesideBoundary(domain, boundary), RDScale(g, 0.5, error), RD_ZERO));
  }
  return sum;
}

/* The slope on one of a cell's faces. Of the boundaries, only one with a given value is a neighbour. */
static RDNode NeighbourSlope(const RDDomain *domain, RDNode e, int face)
{
  RDGraph *g = domain->graph;

  if (g->node[e].fields & domain->held[face])
    return RDIf(g, RDAperture(domain, face), RDFaceSlope(domain, e, face), RD_ZERO);
  return RDIf(g, RDOpening(domain, face), RDAcross(domain, RDLower(domain, e), face), RD_ZERO);
}

/* From a point to its faces with van Leer's slope, so that no face value passes the neighbour's; or in the linear
   scheme, with the slope on the opposite face if a cell lies there. */
static RDNode Upstream(const RDDomain *domain, const RDKey *key, int axis)
{
  RDGraph     *g = domain->graph;
  const RDNode e = key->operand[0], a = RDLower(domain, e), half = RDScale(g, 0.5, RDCellWidth(domain, axis));
  const RDNode slope[2] = {NeighbourSlope(domain, e, 2 * axis), NeighbourSlope(domain, e, 2 * axis + 1)};
  RDNode       rise[2];

  for (int side = 0; side < 2; side++)
    rise[side] = RDMultiply(g, half,
                            key->mask == RD_UPSTREAM_LINEAR
                              ? RDIf(g, RDOpening(domain, 2 * axis + side), slope[side], slope[1 - side])
                              : RDLimitedMean(g, slope[0], slope[1]));
  const RDNode below = RDAdd(g, a, rise[0]), above = RDBeyond(domain, RDSubtract(g, a, rise[1]), 2 * axis + 1);

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, RDOnFace(domain, key->operand[1], axis)), below, above);
}

/* The volume that a face's noise belongs to is its area times the spacing. */
static RDNode FaceNoise(const RDDomain *domain, RDKey key, int axis)
{
  RDGraph     *g      = domain->graph;
  const RDNode area   = RDFaceArea(domain, axis, PETSC_TRUE);
  const RDNode length = RDBinary(g, RD_OP_DIVIDE, RDSpacing(domain, 2 * axis + 1), RDCellWidth(domain, axis));
  const RDNode volume = RDMultiply(g, area, RDMultiply(g, length, RDStretching(domain)));

  key.axis = axis + 1;
  return RDIf(g, area, RDBinary(g, RD_OP_DIVIDE, RDIntern(g, key), RDUnary(g, RD_OP_SQRT, volume)), RD_ZERO);
}

/* A smooth formula of the place is read on the face itself, so that a flow keeps its divergence and is 0 where it
   should be. A function of the fields is the mean of its values in the two cells. */
static RDNode FindOnFace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (key.op == RD_OP_COORDINATE) return RDFacePosition(domain, axis, key.tag);
  if (key.op == RD_OP_NOISE) return FaceNoise(domain, key, axis);
  if (key.op == RD_OP_UPSTREAM) return Upstream(domain, &key, axis);
  if (key.op == RD_OP_SLOPE && key.tag == axis)
    return RDSlopeAcross(domain, key.operand[0], RDLower(domain, key.operand[0]), 2 * axis + 1);
  if (key.op == RD_OP_SLOPE) return RDFaceMean(domain, FineCellSlope(domain, e), axis);

  const PetscBool smooth     = (PetscBool)(!RDDepends(g, e, RD_ON_GRID) && !RDHasTrait(g, e, RD_JUMPS));
  const PetscBool arithmetic = (PetscBool)(key.op <= RD_OP_DIVIDE && RDHasTrait(g, e, 7 * RD_PLACED));

  if (!RDIsPointwise(key.op) || !(smooth || arithmetic || RDHasTrait(g, e, RD_FACE_VALUED)))
    return RDFaceMean(domain, RDLower(domain, e), axis);
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDOnFace(domain, key.operand[i], axis);
  return RDBuild(g, key);
}

RDNode RDOnFace(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, RD_ON_SPACE)) return RDLower(domain, e);
  if (g->node[e].image[RD_MAP_FACE + axis] != RD_NONE) return g->node[e].image[RD_MAP_FACE + axis];
  return RDRemember(g, e, RD_MAP_FACE + axis, FindOnFace(domain, e, axis));
}

RDNode RDFaceFlux(const RDDomain *domain, const RDKey *key, int axis)
{
  const RDNode b = key->operand[1];

  if (key->tag != axis && key->tag != RD_ALL_AXES) return RD_ZERO;
  if (key->op == RD_OP_DIVERGENCE) return RDOnFace(domain, key->operand[0], axis);
  const RDNode a = RDFaceCoefficient(domain, key, axis);

  return RDMultiply(domain->graph, a, RDSlopeAcross(domain, b, RDLowerPotential(domain, b), 2 * axis + 1));
}

PetscBool RDIsRadial(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  return (PetscBool)(domain->grid->geometry != RD_CARTESIAN && (key.op != RD_OP_FLUX || key.tag || key.axis));
}

/* Through the faces between cells */
static RDNode InnerDivergence(const RDDomain *domain, RDNode e)
{
  RDGraph        *g       = domain->graph;
  const RDGrid    grid    = domain->grid;
  const RDKey     key     = RDKeyOf(g, e);
  const PetscBool radial  = RDIsRadial(domain, e);
  RDNode          flux[3] = {RD_ZERO};

  if (key.op == RD_OP_FLUX && !radial && !grid->region && !RDGridIsStretched(grid) &&
      !RDDepends(g, key.operand[0], RD_ON_SPACE) && !RDIsTilted(domain, e)) {
    const RDOperatorKind kind =
      key.tag == RD_ALL_AXES ? RD_OPERATOR_DIFFERENCE_LAPLACIAN : RD_OPERATOR_SECOND_DIFFERENCE;
    const RDNode a = RDLower(domain, key.operand[0]);

    return RDMultiply(g, a, RDStencilOf(g, kind, key.tag, 0, RDLower(domain, key.operand[1])));
  }
  for (int axis = 0; axis < grid->dim; axis++) flux[axis] = RDFaceFlux(domain, &key, axis);
  return RDSumOverFaces(domain, flux, radial);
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
  if (key.mask && RDIs(g, key.operand[0], RD_OP_SPREAD)) RDNoteScheme(domain->grid, RD_SCHEME_UNIFORM_FLUX);
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    sum =
      RDAdd(g, sum, RDThroughBoundary(domain, boundary, RDIsRadial(domain, e), RDBoundaryFlux(domain, e, boundary)));
  return RDAdd(g, InnerDivergence(domain, e), sum);
}
