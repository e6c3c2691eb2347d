/* The sizes of cells, faces and boundaries, and the values in neighbouring cells, as lowered nodes. */
#include "rd/system/discretisation/faces.h"
#include "rd/grid/sizes.h"

RDNode RDWithin(const RDDomain *domain, RDNode a)
{
  return domain->grid->region ? RDIf(domain->graph, RDMeasureOf(domain, RD_MEASURE_WEIGHT), a, RD_ZERO) : a;
}

RDNode RDCellWidth(const RDDomain *domain, int axis)
{
  return domain->grid->spacing[axis] ? RDMeasureOf(domain, RD_MEASURE_WIDTH + axis)
                                     : RDConstant(domain->graph, RDGridEvenWidth(domain->grid, axis));
}

RDNode RDSpacing(const RDDomain *domain, int face)
{
  const RDNode width = RDCellWidth(domain, face / 2);

  return RDScale(domain->graph, 0.5, RDAdd(domain->graph, width, RDBeyond(domain, width, face)));
}

RDNode RDStretching(const RDDomain *domain)
{
  RDGraph *g       = domain->graph;
  RDNode   product = RD_ONE;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    if (domain->grid->spacing[axis])
      product = RDMultiply(g, product, RDScale(g, 1 / RDGridEvenWidth(domain->grid, axis), RDCellWidth(domain, axis)));
  return product;
}

/* The reciprocal of a length is computed once. */
static RDNode Per(RDGraph *g, RDNode a, RDNode length)
{
  return RDMultiply(g, RDBinary(g, RD_OP_DIVIDE, RD_ONE, length), a);
}

static RDNode Girth(const RDDomain *domain, RDNode radius)
{
  RDGraph *g = domain->graph;

  return RDScale(g, RDGridGirth(domain->grid, 1),
                 RDBinary(g, RD_OP_POWER, radius, RDConstant(g, domain->grid->geometry)));
}

RDNode RDVolume(const RDDomain *domain, PetscBool radial)
{
  const RDGrid grid = domain->grid;

  if (!radial || grid->geometry == RD_CARTESIAN)
    return grid->region ? RDMeasureOf(domain, RD_MEASURE_FRACTION) : RD_ONE;
  const RDNode volume =
    RDScale(domain->graph, grid->size / (grid->total * RDGridUnitVolume(grid)), RDMeasureOf(domain, RD_MEASURE_WEIGHT));

  return RDBinary(domain->graph, RD_OP_DIVIDE, volume, RDStretching(domain));
}

RDNode RDBesideEdge(const RDDomain *domain, int boundary)
{
  RDGraph       *g     = domain->graph;
  const RDGrid   grid  = domain->grid;
  const int      axis  = boundary / 2;
  const RDNode   x     = RDLeaf(g, RD_OP_COORDINATE, axis);
  const PetscInt first = boundary % 2 ? grid->n[axis] - 2 : 0;
  const RDNode   inner =
    RDConstant(g, (RDGridCoordinate(grid, axis, first) + RDGridCoordinate(grid, axis, first + 1)) / 2);

  return boundary % 2 ? RDBinary(g, RD_OP_LESS, inner, x) : RDBinary(g, RD_OP_LESS, x, inner);
}

RDNode RDBesideBoundary(const RDDomain *domain, int boundary)
{
  if (boundary == RD_REGION_BOUNDARY) return RDMeasureOf(domain, RD_MEASURE_BOUNDARY);
  return RDGridHasBoundary(domain->grid, boundary) ? RDBesideEdge(domain, boundary) : RD_ZERO;
}

RDNode RDAperture(const RDDomain *domain, int face)
{
  return domain->grid->region ? RDMeasureOf(domain, RD_MEASURE_APERTURE + face) : RD_ONE;
}

RDNode RDOpening(const RDDomain *domain, int face)
{
  return RDIf(domain->graph, RDBesideBoundary(domain, face), RD_ZERO, RDAperture(domain, face));
}

RDNode RDFacePosition(const RDDomain *domain, int axis, int coordinate)
{
  RDGraph     *g = domain->graph;
  const RDNode x = RDLeaf(g, RD_OP_COORDINATE, coordinate);

  if (coordinate == axis) return RDAdd(g, x, RDScale(g, 0.5, RDCellWidth(domain, axis)));
  return domain->grid->region ? RDAdd(g, x, RDMeasureOf(domain, RD_MEASURE_FACE_OFFSET + 3 * axis + coordinate)) : x;
}

RDNode RDNormal(const RDDomain *domain, int boundary, int axis)
{
  if (boundary == RD_REGION_BOUNDARY) return RDMeasureOf(domain, RD_MEASURE_NORMAL + axis);
  return RDConstant(domain->graph, boundary / 2 == axis ? RDOutward(boundary) : 0);
}

RDNode RDFaceArea(const RDDomain *domain, int axis, PetscBool radial)
{
  const RDNode opening = RDOpening(domain, 2 * axis + 1);

  return radial ? RDMultiply(domain->graph, opening, Girth(domain, RDFacePosition(domain, axis, 0))) : opening;
}

RDNode RDThroughBoundary(const RDDomain *domain, int boundary, PetscBool radial, RDNode flux)
{
  RDGraph *g    = domain->graph;
  RDNode   area = RDBesideBoundary(domain, boundary);

  if (flux == RD_ZERO) return RD_ZERO;
  if (boundary != RD_REGION_BOUNDARY)
    area =
      RDBinary(g, RD_OP_DIVIDE, RDMultiply(g, area, RDAperture(domain, boundary)), RDCellWidth(domain, boundary / 2));
  if (radial) area = RDMultiply(g, area, Girth(domain, RDTrace(domain, RDLeaf(g, RD_OP_COORDINATE, 0), boundary)));
  area = RDWithin(domain, RDBinary(g, RD_OP_DIVIDE, area, RDVolume(domain, radial)));
  return RDIf(g, area, RDMultiply(g, area, flux), RD_ZERO);
}

/* A formula may be undefined outside the region, where a field is not. */
RDNode RDBeyond(const RDDomain *domain, RDNode a, int face)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, a, RD_ON_SPACE)) return a;
  return RDStencilOf(g, face % 2 ? RD_OPERATOR_NEXT : RD_OPERATOR_PREVIOUS, face / 2, 0,
                     RDIs(g, a, RD_OP_FIELD) ? a : RDWithin(domain, a));
}

RDNode RDAcross(const RDDomain *domain, RDNode a, int face)
{
  RDGraph     *g    = domain->graph;
  const RDNode rise = RDScale(g, RDOutward(face), RDSubtract(g, RDBeyond(domain, a, face), a));

  return Per(g, rise, RDSpacing(domain, face));
}

RDNode RDFaceMean(const RDDomain *domain, RDNode a, int axis)
{
  return RDScale(domain->graph, 0.5, RDAdd(domain->graph, a, RDBeyond(domain, a, 2 * axis + 1)));
}

RDNode RDSumOverFaces(const RDDomain *domain, const RDNode flux[3], PetscBool radial)
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    if (flux[axis] == RD_ZERO) continue;
    const RDNode area  = RDFaceArea(domain, axis, radial);
    const RDNode upper = RDIf(g, area, RDMultiply(g, area, flux[axis]), RD_ZERO);
    const RDNode lower = RDStencilOf(g, RD_OPERATOR_PREVIOUS, axis, 0, upper);

    sum = RDAdd(g, sum, Per(g, RDSubtract(g, upper, lower), RDCellWidth(domain, axis)));
  }
  return RDMultiply(g, RDWithin(domain, RDBinary(g, RD_OP_DIVIDE, RD_ONE, RDVolume(domain, radial))), sum);
}

RDNode RDLimitedMean(RDGraph *g, RDNode a, RDNode b)
{
  const RDNode product = RDMultiply(g, a, b), mean = RDScale(g, 2, RDBinary(g, RD_OP_DIVIDE, product, RDAdd(g, a, b)));

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, product), mean, RD_ZERO);
}

RDNode RDMeanOfFaces(RDGraph *g, const RDNode fraction[2], const RDNode value[2])
{
  const RDNode both = RDAdd(g, fraction[0], fraction[1]);
  RDNode       sum  = RD_ZERO;

  for (int side = 0; side < 2; side++)
    sum = RDAdd(
      g, sum,
      RDIf(g, fraction[side], RDMultiply(g, RDBinary(g, RD_OP_DIVIDE, fraction[side], both), value[side]), RD_ZERO));
  return sum;
}

RDNode RDInnerSlope(const RDDomain *domain, RDNode a, int axis)
{
  RDNode fraction[2], slope[2];

  for (int side = 0; side < 2; side++) {
    fraction[side] = RDOpening(domain, 2 * axis + side);
    slope[side]    = RDAcross(domain, a, 2 * axis + side);
  }
  return RDMeanOfFaces(domain->graph, fraction, slope);
}
