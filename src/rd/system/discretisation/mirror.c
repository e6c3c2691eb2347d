/* Calculus in a plain box, by the grid's own stencils and transforms.

   The grid's operators mirror their operand at a boundary, evenly or oddly. A value W on the boundary asks for the
   ghost 2 W - e, so an operator on e is the one with odd ghosts plus a fixed profile times W. Since W is itself a node,
   the derivatives of an equation need to know nothing of boundaries. */
#include "rd/system/discretisation/reductions.h"
#include "rd/grid/sizes.h"

static PetscBool Covers(int along, int axis)
{
  return (PetscBool)(along == axis || along == RD_ALL_AXES);
}

int RDBoundedAxes(const struct _n_RDGrid *grid, int along)
{
  int axes = 0;

  for (int axis = 0; axis < grid->dim; axis++)
    if (Covers(along, axis) && grid->boundaries[0].axis[axis] != RD_PERIODIC) axes |= 1 << axis;
  return axes;
}

/* One Dirichlet field among them is enough. A value made of no field has Dirichlet boundaries where all fields do. */
int RDHeldAxes(const struct _n_RDGrid *grid, RDFieldSet fields)
{
  int any = 0, all = RDBoundedAxes(grid, RD_ALL_AXES);

  for (int i = 0; i < grid->fields; i++) {
    for (int axis = 0; axis < grid->dim; axis++) {
      if (grid->boundaries[i].axis[axis] != RD_DIRICHLET) all &= ~(1 << axis);
      else if (fields >> i & 1) any |= 1 << axis;
    }
  }
  return fields ? any : all;
}

int RDOpenAxes(const RDDomain *domain, RDNode flux)
{
  const RDNodeData *node   = &domain->graph->node[flux];
  int               closed = 0;

  for (int axis = 0; axis < 3; axis++) closed |= (node->key.mask >> 2 * axis & 1) << axis;
  return RDHeldAxes(domain->grid, node->fields) & RDBoundedAxes(domain->grid, node->key.tag) & ~closed;
}

static RDNode FindBoundaryValue(const RDDomain *domain, RDNode e, int axis, int side)
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  RDKey        key  = RDKeyOf(g, e);

  switch (key.op) {
  case RD_OP_COORDINATE:
    return key.tag == axis ? RDConstant(g, side ? grid->hi[axis] : grid->lo[axis]) : e;
  case RD_OP_FIELD:
  case RD_OP_OLD: {
    const RDNode value = domain->boundary[key.tag][2 * axis + side].formula[RD_VALUE];

    return value != RD_NONE ? RDBoundaryValue(domain, value, axis, side) : e;
  }
  case RD_OP_FLUX: /* zero is the second condition of a problem of fourth order */
    if (Covers(key.tag, axis)) return RDOpenAxes(domain, e) >> axis & 1 ? RD_ZERO : e;
    break;
  case RD_OP_CONVOLUTION:
    return RDMultiplierOnBoundary(domain, e, 2 * axis + side);
  case RD_OP_SLOPE:
    if (key.tag != axis) break;
    return RDScale(g, (side ? 2 : -2) / RDGridWidth(grid, axis, side * grid->n[axis]),
                   RDSubtract(g, RDBoundaryValue(domain, key.operand[0], axis, side), key.operand[0]));
  default:
    if (!RDIsPointwise(key.op)) return e;
  }
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDBoundaryValue(domain, key.operand[i], axis, side);
  return RDBuild(g, key);
}

RDNode RDBoundaryValue(const RDDomain *domain, RDNode e, int axis, int side)
{
  RDGraph  *g   = domain->graph;
  const int map = RD_MAP_BOUNDARY + 2 * axis + side;

  if (!RDDepends(g, e, RD_ON_SPACE)) return e;
  if (g->node[e].image[map] != RD_NONE) return g->node[e].image[map];
  return RDRemember(g, e, map, FindBoundaryValue(domain, e, axis, side));
}

/* What a boundary value of 1 adds to an operator with odd ghosts. The spectral Laplacian of a ramp from that boundary
   to the other is zero, so there it is minus what the odd operator makes of the ramp. */
static RDNode Profile(const RDDomain *domain, RDOperatorKind kind, int axis, int side)
{
  RDGraph        *g    = domain->graph;
  const RDGrid    grid = domain->grid;
  const PetscReal h = RDGridEvenWidth(grid, axis), length = grid->hi[axis] - grid->lo[axis], outward = side ? 1 : -1;
  const RDNode    x     = RDLeaf(g, RD_OP_COORDINATE, axis);
  const RDNode    depth = RDScale(g, outward, RDSubtract(g, RDBoundaryValue(domain, x, axis, side), x));

  if (kind == RD_OPERATOR_LAPLACIAN)
    return RDStencilOf(g, kind, RD_ALL_AXES, 1 << axis, RDSubtract(g, RDScale(g, 1 / length, depth), RD_ONE));
  return RDScale(g, kind == RD_OPERATOR_CENTRAL_DIFFERENCE ? outward / h : 2 / (h * h),
                 RDBinary(g, RD_OP_LESS, depth, RDConstant(g, h)));
}

/* An operator on e that takes e's boundary values on the given axes, and mirrors it evenly on the others. */
static RDNode Difference(const RDDomain *domain, RDOperatorKind kind, int along, int axes, RDNode e)
{
  RDGraph *g          = domain->graph;
  RDNode   boundaries = RD_ZERO;
  int      odd        = 0;

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    if (!(axes >> axis & 1) || (RDBoundaryValue(domain, e, axis, 0) == e && RDBoundaryValue(domain, e, axis, 1) == e))
      continue;
    odd |= 1 << axis;
    for (int side = 0; side < 2; side++) {
      const RDNode value = RDLower(domain, RDBoundaryValue(domain, e, axis, side));

      boundaries = RDAdd(g, boundaries, RDMultiply(g, Profile(domain, kind, axis, side), value));
    }
  }
  return RDAdd(g, RDStencilOf(g, kind, along, odd, RDLower(domain, e)), boundaries);
}

static PetscBool IsSpectral(const RDDomain *domain, int axis)
{
  return (PetscBool)(domain->grid->spectral && !RDBoundedAxes(domain->grid, axis));
}

/* A series would ring at a jump or a kink, and its ripples would turn a diffusivity that vanishes negative. */
static PetscBool IsSmoothProduct(const RDDomain *domain, RDNode e)
{
  RDGraph     *g   = domain->graph;
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];

  if (domain->published || RDHasTrait(g, a, RD_ROUGH) || RDHasTrait(g, b, RD_ROUGH) || RDIsTilted(domain, e))
    return PETSC_FALSE;
  return (PetscBool)(key.op == RD_OP_DOT || !(g->node[a].fields & g->node[b].fields) || !RDVanishesWithFields(g, a));
}

PetscBool RDHasSpectralForm(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  if (key.op != RD_OP_DOT && key.tag != RD_ALL_AXES) return (PetscBool)!RDBoundedAxes(domain->grid, key.tag);
  if (key.op == RD_OP_FLUX && !RDDepends(domain->graph, key.operand[0], RD_ON_SPACE)) return PETSC_TRUE;
  return (PetscBool)(!RDBoundedAxes(domain->grid, RD_ALL_AXES) && IsSmoothProduct(domain, e));
}

/* The spectral profile reaches across the box, so it needs boundary values that are known away from the boundary too.
 */
RDOperatorKind RDFluxKind(const RDDomain *domain, RDNode flux)
{
  const RDKey key      = RDKeyOf(domain->graph, flux);
  const int   open     = RDOpenAxes(domain, flux);
  PetscBool   spectral = (PetscBool)(domain->grid->spectral && RDHasSpectralForm(domain, flux));

  if (key.tag != RD_ALL_AXES)
    return IsSpectral(domain, key.tag) ? RD_OPERATOR_SECOND_DERIVATIVE : RD_OPERATOR_SECOND_DIFFERENCE;
  for (int boundary = 0; spectral && boundary < 6; boundary++)
    if (open >> boundary / 2 & 1)
      spectral = (PetscBool)!RDDepends(domain->graph,
                                       RDBoundaryValue(domain, key.operand[1], boundary / 2, boundary % 2), RD_ON_GRID);
  return spectral ? RD_OPERATOR_LAPLACIAN : RD_OPERATOR_DIFFERENCE_LAPLACIAN;
}

/* D(a D b) is symmetric and conservative, and no wave grows where a >= 0. But D does not see the shortest wave, which
   so takes the mean m of a (S. G. Johnson, Notes on FFT-based differentiation, 2011): D((a - m) D b) + m L b. */
static RDNode SpectralFlux(const RDDomain *domain, RDOperatorKind kind, int along, RDNode a, RDNode b)
{
  RDGraph     *g    = domain->graph;
  const RDNode mean = RDUnary(g, RD_OP_MEAN, a);
  RDNode       sum  = RDMultiply(g, mean, RDStencilOf(g, kind, along, 0, b));

  RDNoteScheme(domain->grid, RD_SCHEME_SPECTRAL_PRODUCT);
  for (int axis = 0; axis < domain->grid->dim; axis++) {
    if (!Covers(along, axis)) continue;
    const RDNode slope = RDStencilOf(g, RD_OPERATOR_FIRST_DERIVATIVE, axis, 0, b);
    const RDNode flux  = RDMultiply(g, RDSubtract(g, a, mean), slope);

    sum = RDAdd(g, sum, RDStencilOf(g, RD_OPERATOR_FIRST_DERIVATIVE, axis, 0, flux));
  }
  return sum;
}

/* With a averaged to the faces, the difference of the fluxes between cells is exactly (L(a b) + a L b - b L a) / 2.
   The flux through a boundary crosses half a cell, and a is averaged over that half. */
static RDNode LowerFlux(const RDDomain *domain, RDNode e)
{
  RDGraph             *g    = domain->graph;
  const RDKey          key  = RDKeyOf(g, e);
  const RDOperatorKind kind = RDFluxKind(domain, e);
  const int            open = RDOpenAxes(domain, e);
  const RDNode         a = RDLower(domain, key.operand[0]), b = RDLower(domain, key.operand[1]);

  if (!RDDepends(g, a, RD_ON_SPACE)) return RDMultiply(g, a, Difference(domain, kind, key.tag, open, key.operand[1]));
  if (kind == RD_OPERATOR_LAPLACIAN || kind == RD_OPERATOR_SECOND_DERIVATIVE)
    return SpectralFlux(domain, kind, key.tag, a, b);
  RDNode twice = RDStencilOf(g, kind, key.tag, 0, RDMultiply(g, a, b));

  twice = RDAdd(g, twice, RDMultiply(g, a, RDStencilOf(g, kind, key.tag, 0, b)));
  twice = RDSubtract(g, twice, RDMultiply(g, b, RDStencilOf(g, kind, key.tag, 0, a)));
  for (int boundary = 0; boundary < 6; boundary++) {
    const int axis = boundary / 2, side = boundary % 2;

    if (!(open >> axis & 1)) continue;
    const RDNode sum  = RDAdd(g, RDLower(domain, RDBoundaryValue(domain, key.operand[0], axis, side)), a);
    const RDNode jump = RDSubtract(g, RDLower(domain, RDBoundaryValue(domain, key.operand[1], axis, side)), b);
    const RDNode flux = RDMultiply(g, sum, jump);

    twice = RDAdd(g, twice, RDMultiply(g, Profile(domain, kind, axis, side), flux));
  }
  return RDScale(g, 0.5, twice);
}

/* The product of the differences across a face, averaged over a cell's two faces on each axis. With the central
   difference C and the second difference S that is Ca Cb + h^2 Sa Sb / 4, which is never negative for a = b. Nor is
   the product of spectral derivatives. */
static RDNode LowerDot(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);
  RDGraph    *g   = domain->graph;
  RDNode      sum = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    const int bounded = RDBoundedAxes(domain->grid, axis);

    if (IsSpectral(domain, axis) && IsSmoothProduct(domain, e)) {
      const RDNode a = Difference(domain, RD_OPERATOR_FIRST_DERIVATIVE, axis, 0, key.operand[0]);
      const RDNode b = Difference(domain, RD_OPERATOR_FIRST_DERIVATIVE, axis, 0, key.operand[1]);

      RDNoteScheme(domain->grid, RD_SCHEME_SPECTRAL_PRODUCT);
      sum = RDAdd(g, sum, RDMultiply(g, a, b));
      continue;
    }
    for (int second = 0; second < 2; second++) {
      const RDOperatorKind kind = second ? RD_OPERATOR_SECOND_DIFFERENCE : RD_OPERATOR_CENTRAL_DIFFERENCE;
      const RDNode         a    = Difference(domain, kind, axis, bounded, key.operand[0]);
      const RDNode         b    = Difference(domain, kind, axis, bounded, key.operand[1]);

      sum =
        RDAdd(g, sum, RDScale(g, second ? PetscSqr(RDGridEvenWidth(domain->grid, axis) / 2) : 1, RDMultiply(g, a, b)));
    }
  }
  return sum;
}

/* A transform takes a tilted formula less its ramp, which repeats. RD_NONE for all else, which needs faces. */
static RDNode LowerTilted(const RDDomain *domain, RDNode e)
{
  RDGraph        *g     = domain->graph;
  const RDGrid    grid  = domain->grid;
  RDKey           key   = RDKeyOf(g, e);
  const PetscBool slope = (PetscBool)(key.op == RD_OP_SLOPE);
  RDNode         *b = &key.operand[!slope], rise = RD_ZERO;

  if (!grid->spectral || (!slope && (key.op != RD_OP_FLUX || RDDepends(g, key.operand[0], RD_ON_SPACE))))
    return RD_NONE;
  for (int axis = 0; axis < grid->dim; axis++) {
    if (!Covers(key.tag, axis)) continue;
    rise = RDScale(g, 1 / (grid->hi[axis] - grid->lo[axis]), RDTilt(domain, *b, axis));
    if (key.tag == RD_ALL_AXES && RDDepends(g, rise, RD_ON_SPACE)) return RD_NONE;
    *b = RDSubtract(g, *b, RDMultiply(g, rise, RDLeaf(g, RD_OP_COORDINATE, axis)));
  }
  if (!slope) return LowerFlux(domain, RDIntern(g, key));
  return RDAdd(g, rise, Difference(domain, RD_OPERATOR_FIRST_DERIVATIVE, key.tag, 0, *b));
}

RDNode RDLowerByMirrors(const RDDomain *domain, RDNode e)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (RDIsTilted(domain, e)) return LowerTilted(domain, e);
  if (key.op == RD_OP_DOT) return LowerDot(domain, e);
  if (key.op == RD_OP_FLUX) {
    if (RDHasTrait(g, key.operand[0], RD_JUMPS)) return RD_NONE;
    return key.axis && RDDepends(g, key.operand[0], RD_ON_SPACE) &&
               (!IsSpectral(domain, key.tag) || RDHasTrait(g, key.operand[0], RD_FACES_ONLY))
             ? RD_NONE
             : LowerFlux(domain, e);
  }
  const PetscBool spectral = IsSpectral(domain, key.tag);

  if (key.op == RD_OP_DIVERGENCE && (!spectral || RDHasTrait(g, key.operand[0], RD_FACES_ONLY))) return RD_NONE;
  if (spectral) RDNoteScheme(domain->grid, RD_SCHEME_SPECTRAL_SLOPE);
  return Difference(domain, spectral ? RD_OPERATOR_FIRST_DERIVATIVE : RD_OPERATOR_CENTRAL_DIFFERENCE, key.tag,
                    RDBoundedAxes(domain->grid, key.tag), key.operand[0]);
}
