/* fourier() and wavelength(): the choice of a basis between boundaries. A value on a boundary asks for sines there, and
   a mirror for cosines. */
#include "rd/system/discretisation/reductions.h"

static RDNode Multiplied(RDGraph *g, RDKey key, int odd, RDNode a)
{
  key.axis |= odd;
  key.operand[0] = a;
  return RDBuild(g, key);
}

int RDOddBoundaries(const RDDomain *domain, RDNode e)
{
  const RDFieldSet fields = domain->graph->node[e].fields;
  int              odd    = 0;

  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++)
    if (RDGridHasBoundary(domain->grid, boundary) &&
        (fields ? (fields & domain->held[boundary]) != 0
                : __builtin_popcountll(domain->held[boundary]) == domain->grid->fields))
      odd |= 1 << boundary;
  return odd;
}

int RDVanishingBoundaries(const RDDomain *domain, RDNode e)
{
  int odd = RDOddBoundaries(domain, e);

  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++)
    if (odd >> boundary & 1 && RDBoundaryValue(domain, e, boundary / 2, boundary % 2) != RD_ZERO)
      odd &= ~(1 << boundary);
  return odd;
}

static PetscBool HasBasis(const RDDomain *domain, RDFieldSet fields)
{
  for (int k = 0; k < RD_REGION_BOUNDARY * domain->grid->fields; k++) {
    const int     f = k / RD_REGION_BOUNDARY, boundary = k % RD_REGION_BOUNDARY;
    const RDNode *formula = domain->boundary[f][boundary].formula;

    if (!(fields >> f & 1) || !RDGridHasBoundary(domain->grid, boundary) || domain->mirrored[boundary] >> f & 1)
      continue;
    if (formula[RD_SLOPE] != RD_NONE || formula[RD_FLUX] != RD_NONE) return PETSC_FALSE;
    if (formula[RD_VALUE] == RD_NONE && domain->grid->boundary[f][boundary].naming > RD_NAMED_FOR_ALL)
      return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* As typed: a constant, or a line along one axis, with e's values on these boundaries; RD_NONE if there is none */
static RDNode Lifting(const RDDomain *domain, RDNode e, int odd)
{
  RDGraph     *g     = domain->graph;
  const RDGrid grid  = domain->grid;
  const int    first = __builtin_ctz((unsigned)odd), axis = first / 2;
  const RDNode level = RDBoundaryValue(domain, e, axis, first % 2);
  RDNode       rise  = RD_ZERO;

  for (int boundary = first; boundary < RD_REGION_BOUNDARY; boundary++) {
    const RDNode value = odd >> boundary & 1 ? RDBoundaryValue(domain, e, boundary / 2, boundary % 2) : level;

    if (RDDepends(g, value, RD_ON_SPACE) || (value != level && odd != 3 << 2 * axis)) return RD_NONE;
    if (value != level) rise = RDSubtract(g, value, level);
  }
  const RDNode way = RDSubtract(g, RDLeaf(g, RD_OP_COORDINATE, axis), RDConstant(g, grid->lo[axis]));

  return RDAdd(g, level, RDMultiply(g, RDScale(g, 1 / (grid->hi[axis] - grid->lo[axis]), rise), way));
}

static RDNode AtRest(RDNode e, void *graph)
{
  return RDIs(graph, e, RD_OP_WAVE) ? RD_ZERO : RD_NONE;
}

RDNode RDSymbolAtRest(RDGraph *g, RDNode e)
{
  const RDKey key = RDKeyOf(g, e);

  return key.axis & RD_ODD_PART ? RD_ZERO : RDRewrite(g, key.tag, AtRest, g);
}

RDNode RDMultiplierOnBoundary(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!RDIsMultiplier(g, e) || !(g->node[e].fields & domain->held[boundary])) return e;
  const RDNode value = RDBoundaryValue(domain, key.operand[0], boundary / 2, boundary % 2);

  return value == RD_ZERO ? RD_ZERO : RDMultiply(g, RDSymbolAtRest(g, e), value);
}

/* The sines take e less its lifting, which is harmonic and so counts as a wave with k = 0. */
RDNode RDLowerMultiplier(const RDDomain *domain, RDNode e)
{
  RDGraph         *g       = domain->graph;
  const RDKey      key     = RDKeyOf(g, e);
  const RDNode     operand = key.operand[0], a = RDLower(domain, operand);
  const RDFieldSet fields  = g->node[operand].fields;
  const int        odd     = RDOddBoundaries(domain, operand);
  const RDNode     lifting = odd && fields ? Lifting(domain, operand, odd) : RD_ZERO;

  if (!HasBasis(domain, fields))
    g->misfit =
      "fourier() needs a cosine or a sine basis, so each boundary must give its fields a value, or no slope; a "
      "flux, a slope, an outflow and a drift at a closed boundary are not supported";
  else if (lifting == RD_NONE)
    g->misfit =
      "fourier() needs a sine basis, so the values on the boundaries must be one number, or one at each end of a "
      "single axis; subtract from the field a function that has those values";
  if (g->misfit || lifting == RD_ZERO) return Multiplied(g, key, odd, a);

  const RDNode line = RDLower(domain, lifting), rest = RDSymbolAtRest(g, e);

  if (!isfinite(RDKeyOf(g, rest).value))
    g->misfit =
      "The symbol of fourier(symbol, e) is not finite at k = 0, which e holds since it is not 0 on the boundaries";
  return RDAdd(g, Multiplied(g, key, odd, RDSubtract(g, a, line)), RDMultiply(g, rest, line));
}

/* By Parseval's identity, the sums over the waves of S and of k S are those over the points of a a and of a (k a). */
RDNode RDLowerWavelength(const RDDomain *domain, RDNode e)
{
  RDGraph  *g = domain->graph;
  RDNode    a = RDLower(domain, e), squares = RD_ZERO;
  const int odd = RDVanishingBoundaries(domain, e);
  for (int axis = 0; axis < domain->grid->dim; axis++)
    squares = RDAdd(g, squares, RDMultiply(g, RDLeaf(g, RD_OP_WAVE, axis), RDLeaf(g, RD_OP_WAVE, axis)));
  if (!odd) a = RDSubtract(g, a, RDUnary(g, RD_OP_MEAN, a));

  const RDKey  k      = {.op = RD_OP_CONVOLUTION, .tag = RDUnary(g, RD_OP_SQRT, squares), .axis = RD_MULTIPLIER};
  const RDNode power  = RDUnary(g, RD_OP_MEAN, RDMultiply(g, a, a));
  const RDNode moment = RDUnary(g, RD_OP_MEAN, RDMultiply(g, a, Multiplied(g, k, odd, a)));

  return RDScale(g, 2 * PETSC_PI, RDBinary(g, RD_OP_DIVIDE, power, moment));
}
