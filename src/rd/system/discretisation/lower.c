/* Makes a formula discrete: picks the scheme for its calculus, and weighs what sums over the domain. */
#include "rd/system/discretisation/reductions.h"
#include "rd/system/variation/lowering.h"

static RDNode AtCentroid(const RDDomain *domain, RDNode e)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (key.op == RD_OP_COORDINATE) return RDAdd(g, e, RDMeasureOf(domain, RD_MEASURE_CENTROID + key.tag));
  if (g->node[e].image[RD_MAP_CENTROID] != RD_NONE) return g->node[e].image[RD_MAP_CENTROID];
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = AtCentroid(domain, key.operand[i]);
  return RDRemember(g, e, RD_MAP_CENTROID, RDBuild(g, key));
}

/* The point of a cut cell may lie beyond the boundary. Smooth formulas and the fields continue to it. But a formula
   that jumps is read within the cell, and a root or a logarithm of what has just passed 0 is taken of its size. */
static RDNode Pointwise(const RDDomain *domain, RDNode e, RDKey key)
{
  RDGraph *g = domain->graph;

  if (!domain->grid->region) return RDBuild(g, key);
  const RDNode inside = RDMeasureOf(domain, RD_MEASURE_INSIDE), a = key.operand[0];

  if (RDIsSpatialJump(g, e) && !RDDepends(g, e, RD_ON_GRID)) return RDIf(g, inside, e, AtCentroid(domain, e));
  if (RDNeedsPositive(key.op) && RDDepends(g, a, RD_ON_SPACE))
    key.operand[0] = RDIf(g, inside, a, RDUnary(g, RD_OP_ABS, a));
  return RDBuild(g, key);
}

/* Beyond a boundary that absorbs, a concentration's continuation is negative, which a nonlinear formula may not bear.
   These say what is read there in its place. */
typedef enum {
  LINEAR,   /* the same in linear terms, and CLIPPED in the others */
  CLIPPED,  /* 0, which costs order 1 in a layer of one cell */
  REFLECTED /* its size */
} Reading;

static RDNode Read(const RDDomain *domain, RDNode e, Reading reading);

static RDNode FindReading(const RDDomain *domain, RDNode e, Reading reading)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (reading != LINEAR && (key.op == RD_OP_FIELD || key.op == RD_OP_OLD)) {
    const RDNode least   = RDBinary(g, RD_OP_MIN, RDTrace(domain, e, RD_REGION_BOUNDARY), RD_ZERO);
    const RDNode clipped = RDIf(g, RDMeasureOf(domain, RD_MEASURE_INSIDE), e, RDBinary(g, RD_OP_MAX, least, e));

    return reading == CLIPPED ? clipped : RDSubtract(g, RDScale(g, 2, clipped), e);
  }
  if (!RDIsPointwise(key.op)) return RDLower(domain, e);
  const PetscBool scaled =
    (PetscBool)(key.op == RD_OP_MULTIPLY && !(g->node[key.operand[0]].fields && g->node[key.operand[1]].fields));

  if (reading == LINEAR && key.op != RD_OP_ADD && !scaled) reading = CLIPPED;
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = Read(domain, key.operand[i], reading);
  return Pointwise(domain, e, key);
}

static RDNode Read(const RDDomain *domain, RDNode e, Reading reading)
{
  RDGraph  *g   = domain->graph;
  const int map = RD_MAP_BEYOND + (int)reading;

  if (!domain->grid->region || !(g->node[e].fields & ~domain->mirrored[RD_REGION_BOUNDARY])) return RDLower(domain, e);
  if (g->node[e].image[map] != RD_NONE) return g->node[e].image[map];
  return RDRemember(g, e, map, FindReading(domain, e, reading));
}

RDNode RDLowerFactor(const RDDomain *domain, RDNode e)
{
  return domain->graph->node[e].fields & domain->held[RD_REGION_BOUNDARY] ? Read(domain, e, CLIPPED)
                                                                          : RDLower(domain, e);
}

/* A potential such as u^2 must go on falling below 0, and keep order 2. So it is continued as an odd function. */
RDNode RDLowerPotential(const RDDomain *domain, RDNode e)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLower(domain, e);

  if (!(g->node[e].fields & domain->held[RD_REGION_BOUNDARY]) || RDOrder(g, e) || Read(domain, e, LINEAR) == a)
    return a;
  const RDNode clipped = Read(domain, e, CLIPPED);

  return RDSubtract(g, RDScale(g, 2, clipped), Read(domain, e, REFLECTED));
}

RDNode RDLowerTerms(const RDDomain *domain, RDNode e)
{
  return Read(domain, e, LINEAR);
}

/* A cell's, over RDGridUnitVolume() */
static RDNode Volume(const RDDomain *domain)
{
  return RDMultiply(domain->graph, RDVolume(domain, PETSC_TRUE), RDStretching(domain));
}

RDNode RDLowerDensity(const RDDomain *domain, RDNode e)
{
  return RDWithin(domain, RDMultiply(domain->graph, Volume(domain), Read(domain, e, LINEAR)));
}

/* Boundary conditions may hold fluxes and reductions, which in turn read boundary conditions. This marks a node as
   under way on a boundary, or inside for RD_BOUNDARIES, and is false if it already was. */
static PetscBool Begin(RDGraph *g, RDNode e, int where)
{
  if (g->node[e].pending >> where & 1) {
    g->misfit = "-rd_wall_: the boundary conditions are circular: through flux(), boundary() or a derivative, one of "
                "them needs itself. Solve it for the flux, as in \"flux = h*(c - u)\"";
    return PETSC_FALSE;
  }
  g->node[e].pending |= 1U << where;
  return PETSC_TRUE;
}

static RDNode End(RDGraph *g, RDNode e, int where, RDNode result)
{
  g->node[e].pending &= ~(1U << where);
  return result;
}

static RDNode FindLowered(const RDDomain *domain, RDNode e)
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (key.op >= RD_OP_FLUX && key.op <= RD_OP_DIVERGENCE) {
    const RDNode mirrored = domain->plain ? RDLowerByMirrors(domain, e) : RD_NONE;
    const RDNode own      = mirrored != RD_NONE ? mirrored : RDLowerByFaces(domain, e);

    return RDIsUnitTerm(g, e) ? RDAdd(g, own, RDLowerUnitTerm(domain, e)) : own;
  }
  const RDNode length = RDLowerUnitLength(domain, e);

  if (length != RD_NONE) return length;
  if (RDIsReduction(key.op))
    return Begin(g, e, RD_BOUNDARIES) ? End(g, e, RD_BOUNDARIES, RDLowerReduction(domain, e)) : RD_ZERO;
  switch (key.op) {
  case RD_OP_INFLOW: /* for an analysis that looks at the operands of boundary() */
    return RD_ZERO;
  case RD_OP_UPSTREAM:
    return RDLower(domain, key.operand[0]);
  case RD_OP_NOISE:
    return RDWithin(domain, RDBinary(g, RD_OP_DIVIDE, e, RDUnary(g, RD_OP_SQRT, Volume(domain))));
  case RD_OP_CONVOLUTION:
    if (RDIsMultiplier(g, e)) return RDLowerMultiplier(domain, e);
    key.operand[0] = RDLowerDensity(domain, key.operand[0]);
    return RDBuild(g, key);
  default:
    for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDLower(domain, key.operand[i]);
    return Pointwise(domain, e, key);
  }
}

RDNode RDLower(const RDDomain *domain, RDNode e)
{
  RDGraph *g = domain->graph;

  if (!RDDepends(g, e, domain->grid->region ? RD_ON_GRID | RD_ON_SPACE : RD_ON_GRID)) return e;
  if (g->node[e].image[RD_MAP_LOWER] != RD_NONE) return g->node[e].image[RD_MAP_LOWER];
  return RDRemember(g, e, RD_MAP_LOWER, FindLowered(domain, e));
}

RDNode RDLowerCoefficient(const RDDomain *domain, RDNode e)
{
  RDGraph     *g = domain->graph;
  const RDNode a = RDLower(domain, e);

  if (!domain->grid->region || !RDDepends(g, a, RD_ON_SPACE)) return a;
  return RDIf(g, RDMeasureOf(domain, RD_MEASURE_INSIDE), a, RDLower(domain, RDUnary(g, RD_OP_MEAN, e)));
}

/* In c*div(J) the given flux is c J on the boundary, while the cell takes J times its own c. The term of highest order
   decides. */
static RDNode Inflow(const RDDomain *domain, RDNode equation, int boundary, RDNode flux)
{
  RDGraph       *g      = domain->graph;
  const RDFluxes fluxes = RDListFluxes(domain, equation);
  RDNode         lead = RD_ZERO, factor, inflow = RDTrace(domain, flux, boundary);

  for (int i = 0; i < fluxes.n; i++)
    if (RDCrossedBoundaries(domain->grid, RDKeyOf(g, fluxes.node[i]).tag) >> boundary & 1 &&
        RDOrder(g, fluxes.node[i]) > RDOrder(g, lead))
      lead = fluxes.node[i];
  (void)RDSplitJump(g, RDFluxFactor(domain, equation, lead), &factor);
  if (RDDepends(g, factor, RD_ON_SPACE)) {
    const RDNode own = RDLower(domain, factor), on_boundary = RDTrace(domain, factor, boundary);

    inflow = RDMultiply(g, RDIf(g, on_boundary, RDBinary(g, RD_OP_DIVIDE, own, on_boundary), RD_ONE), inflow);
  }
  return RDThroughBoundary(domain, boundary, RDIsRadial(domain, lead), inflow);
}

RDNode RDEntering(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph       *g      = domain->graph;
  const RDFluxes fluxes = RDListFluxes(domain, e);
  RDNode         sum    = RD_ZERO, smooth;

  for (int i = 0; i < fluxes.n; i++) {
    RDKey  key  = RDKeyOf(g, fluxes.node[i]);
    RDNode flux = g->node[fluxes.node[i]].image[RD_MAP_INFLOW + boundary]; /* if it has a scheme of its own */

    if (key.op == RD_OP_SLOPE) key.op = RD_OP_DIVERGENCE;
    if (flux == RD_NONE) flux = RDBoundaryFlux(domain, RDIntern(g, key), boundary);
    if (flux == RD_ZERO) continue;
    const RDNode jump = RDLower(domain, RDSplitJump(g, RDFluxFactor(domain, e, fluxes.node[i]), &smooth));

    sum = RDAdd(g, sum, RDMultiply(g, RDMultiply(g, jump, RDTrace(domain, smooth, boundary)), flux));
  }
  return sum;
}

RDNode RDLowerInflow(const RDDomain *domain, RDNode e, int boundary)
{
  RDGraph     *g     = domain->graph;
  const int    field = RDKeyOf(g, e).tag;
  const RDNode given = domain->boundary[field][boundary].formula[RD_FLUX];

  if (!Begin(g, e, boundary)) return RD_ZERO;
  const RDNode flux =
    given != RD_NONE ? RDTrace(domain, given, boundary) : RDEntering(domain, domain->equation[field], boundary);

  return End(g, e, boundary, RDDepends(g, e, RD_ON_STATE) ? flux : RDAtOldState(g, flux));
}

RDNode RDLowerEquation(const RDDomain *domain, PetscInt field, RDNode equation)
{
  RDNode sum = domain->hamiltonian[field];

  if (field >= domain->grid->fields) return RDLower(domain, equation);
  if (sum == RD_ZERO) sum = RDAdd(domain->graph, Read(domain, equation, LINEAR), domain->viscosity[field]);
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDNode flux = domain->boundary[field][boundary].formula[RD_FLUX];

    if (flux != RD_NONE && flux != RD_ZERO) sum = RDAdd(domain->graph, sum, Inflow(domain, equation, boundary, flux));
  }
  return RDWithin(domain, sum);
}
