/* The discrete form of variation.h. The slopes and the divergence are those of a diffusion of b, with its boundary
   conditions; with these weights each is minus the other's adjoint. */
#include "rd/grid/sizes.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/variation/lowering.h"

PetscBool RDIsUnitTerm(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDIs(g, e, RD_OP_FLUX) && RDUnitOf(g, RDKeyOf(g, e).operand[0]) >= 0);
}

/* Outward, or RD_ZERO if nothing passes there */
static RDNode BoundarySlope(const RDDomain *domain, RDNode e, int boundary)
{
  RDKey key = RDKeyOf(domain->graph, e);

  key.operand[0] = RD_ONE;
  return RDBoundaryFlux(domain, RDIntern(domain->graph, key), boundary);
}

static RDNode GivenFlux(const RDDomain *domain, RDNode e, int component)
{
  RDGraph *g = domain->graph;

  return RDLeaf(g, RD_OP_UNIT_FLUX, RDUnitOf(g, RDKeyOf(g, e).operand[0]) * RD_UNIT_FLUXES + component);
}

/* Equal cells need no areas, and so no pass of their own: the shifts give half of what passes a boundary. */
RDNode RDLowerUnitTerm(const RDDomain *domain, RDNode e)
{
  RDGraph        *g       = domain->graph;
  const int       faces   = 2 * (int)domain->grid->dim;
  const PetscBool radial  = RDIsRadial(domain, e);
  const PetscBool even    = (PetscBool)!domain->grid->weight;
  RDNode          flux[3] = {RD_ZERO}, sum = RD_ZERO;

  for (int face = 1; face < faces; face += 2) {
    const RDNode low = GivenFlux(domain, e, face - 1), high = GivenFlux(domain, e, face);
    const RDNode above = RDAdd(g, high, RDStencilOf(g, RD_OPERATOR_NEXT, face / 2, 0, low));
    const RDNode below = RDAdd(g, low, RDStencilOf(g, RD_OPERATOR_PREVIOUS, face / 2, 0, high));

    if (even)
      sum = RDAdd(g, sum, RDScale(g, 0.5 / RDGridEvenWidth(domain->grid, face / 2), RDSubtract(g, above, below)));
    else flux[face / 2] = RDScale(g, 0.5, above);
  }
  for (int k = 0; k <= faces; k++) {
    const int boundary = k < faces ? k : RD_REGION_BOUNDARY;

    if (BoundarySlope(domain, e, boundary) == RD_ZERO) continue;
    const RDNode outward = RDScale(g, (even ? 0.5 : 1) * (k < faces ? RDOutward(k) : 1), GivenFlux(domain, e, k));

    sum = RDAdd(g, sum, RDThroughBoundary(domain, boundary, radial, outward));
  }
  return RDAdd(g, RDSumOverFaces(domain, flux, radial), sum);
}

/* Twice the volume that a flux stands for, over the cell's; and 1 where all cells are alike */
static RDNode Weight(const RDDomain *domain, int face)
{
  RDGraph        *g      = domain->graph;
  const int       axis   = face / 2;
  const PetscBool radial = (PetscBool)(domain->grid->geometry != RD_CARTESIAN);

  if (!domain->grid->weight) return RD_ONE;
  const RDNode upper = RDMultiply(g, RDFaceArea(domain, axis, radial), RDSpacing(domain, 2 * axis + 1));
  const RDNode inner = face % 2 ? upper : RDStencilOf(g, RD_OPERATOR_PREVIOUS, axis, 0, upper);
  const RDNode width = RDCellWidth(domain, axis), size = RDMultiply(g, width, RDVolume(domain, radial));
  const RDNode outer = RDMultiply(g, width, RDThroughBoundary(domain, face, radial, RD_ONE));

  return RDWithin(domain, RDAdd(g, RDBinary(g, RD_OP_DIVIDE, inner, size), outer));
}

/* Between equal cells and closed boundaries, from the mirrored differences, which need no masks; else RD_NONE */
static RDNode MirroredSlope(const RDDomain *domain, RDNode e, int face)
{
  RDGraph     *g = domain->graph;
  const RDNode b = RDLower(domain, RDKeyOf(g, e).operand[1]);

  if (domain->grid->weight || RDIsTilted(domain, e) || BoundarySlope(domain, e, face) != RD_ZERO ||
      BoundarySlope(domain, e, face ^ 1) != RD_ZERO)
    return RD_NONE;
  const RDNode bend = RDStencilOf(g, RD_OPERATOR_SECOND_DIFFERENCE, face / 2, 0, b);

  return RDAdd(g, RDStencilOf(g, RD_OPERATOR_CENTRAL_DIFFERENCE, face / 2, 0, b),
               RDScale(g, RDOutward(face) * RDGridEvenWidth(domain->grid, face / 2) / 2, bend));
}

int RDUnitSlopes(const RDDomain *domain, RDNode e, RDNode slope[], RDNode weight[])
{
  RDGraph     *g     = domain->graph;
  const int    faces = 2 * (int)domain->grid->dim;
  const RDNode b     = RDKeyOf(g, e).operand[1];

  for (int face = 0; face < faces; face++) {
    const RDNode mirrored = MirroredSlope(domain, e, face);
    const RDNode inner    = RDSlopeAcross(domain, b, RDLowerPotential(domain, b), face);
    const RDNode outer    = RDScale(g, RDOutward(face), BoundarySlope(domain, e, face));

    slope[face] = RDWithin(
      domain, RDIf(g, RDAperture(domain, face), RDIf(g, RDBesideBoundary(domain, face), outer, inner), RD_ZERO));
    if (mirrored != RD_NONE) slope[face] = mirrored;
    weight[face] = Weight(domain, face);
  }
  slope[faces] = BoundarySlope(domain, e, RD_REGION_BOUNDARY);
  if (slope[faces] == RD_ZERO) return faces;
  slope[faces]  = RDWithin(domain, RDIf(g, RDBesideBoundary(domain, RD_REGION_BOUNDARY), slope[faces], RD_ZERO));
  weight[faces] = RDThroughBoundary(domain, RD_REGION_BOUNDARY, RDIsRadial(domain, e),
                                    RDBinary(g, RD_OP_DIVIDE, RD_ONE, RDPull(domain, RD_REGION_BOUNDARY)));
  return faces + 1;
}

/* The mean of the squares on the faces, which dot() is, would make a jump sqrt(2) times as long.

   Where the factor holds another field, this length in that field's equation is the transpose of the factor's slope,
   which M lacks. It is then left out too: on a plateau its signs are those of the noise, and would upset the iteration.
 */
RDNode RDLowerUnitLength(const RDDomain *domain, RDNode e)
{
  RDGraph    *g     = domain->graph;
  const RDKey root  = RDKeyOf(g, e);
  const int   faces = 2 * (int)domain->grid->dim;
  PetscReal   c;
  RDNode      slope[RD_UNIT_FLUXES], weight[RD_UNIT_FLUXES], length = RD_ZERO;
  RDFieldSet  others = 0;
  PetscBool   known  = PETSC_FALSE;

  if (root.op != RD_OP_SQRT) return RD_NONE;
  const RDKey dot = RDKeyOf(g, RDSplit(g, root.operand[0], &c));

  for (int k = 0; k < g->units; k++)
    if (dot.op == RD_OP_DOT && dot.operand[0] == g->unit[k].potential && dot.operand[1] == dot.operand[0]) {
      known = PETSC_TRUE;
      others |= g->node[g->unit[k].factor].fields & ~g->node[dot.operand[0]].fields;
    }
  if (!known) return RD_NONE;
  const int components = RDUnitSlopes(domain, RDFlux(g, RD_ONE, dot.operand[0], RD_ALL_AXES), slope, weight);

  for (int k = 0; k < components; k++)
    slope[k] =
      RDMultiply(g, weight[k], RDBuild(g, (RDKey){.op = RD_OP_ABS, .tag = others != 0, .operand = {slope[k]}}));
  for (int face = 0; face < faces; face += 2) {
    const RDNode mean = RDScale(g, 0.5, RDAdd(g, slope[face], slope[face + 1]));

    length = face ? RDBinary(g, RD_OP_HYPOT, length, mean) : mean;
  }
  return RDScale(g, sqrt(c), components > faces ? RDAdd(g, length, slope[faces]) : length);
}

PetscErrorCode RDRefuseUnit(MPI_Comm comm, const RDGraph *g, RDNode e, const char option[])
{
  PetscBool found = PETSC_FALSE;
  PetscInt  n;
  RDNode   *list;

  PetscFunctionBegin;
  if (!g->units) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDGraphList(g, 1, &e, &n, &list));
  for (PetscInt i = 0; i < n; i++)
    if (RDIsUnitTerm(g, list[i])) found = PETSC_TRUE;
  PetscCall(PetscFree(list));
  PetscCheck(!found, comm, PETSC_ERR_USER_INPUT,
             "%s: unit() has a value only in an equation, which decides it where the gradient is 0; the length of a "
             "gradient is sqrt(dot(grad(u), grad(u)))",
             option);
  PetscFunctionReturn(PETSC_SUCCESS);
}
