#include "rd/system/discretisation/transport.h"
#include "rd/system/boundary/boundaries.h"

typedef struct {
  const RDDomain *domain;
  RDLinearization linear;
  RDNode          field;
  RDTransport    *transport;
  int             higher; /* the axes along which the order is above 1 */
} Analysis;

static int Axes(int along)
{
  return along == RD_ALL_AXES ? 7 : 1 << along;
}

/* The derivative of an operator's operand by the field at the same place */
static RDNode Rate(const Analysis *analysis, RDNode e)
{
  RDGraph *g   = analysis->domain->graph;
  RDNode   sum = RD_ZERO;

  for (PetscInt i = 0; i < analysis->linear.n; i++) {
    const RDPartial p = analysis->linear.partial[i];

    if (p.of == e && p.by == analysis->field) sum = RDAdd(g, sum, p.value);
    else if (p.of == e && RDIs(g, p.by, RD_OP_UPSTREAM))
      sum = RDAdd(g, sum, RDMultiply(g, p.value, Rate(analysis, RDKeyOf(g, p.by).operand[0])));
  }
  return sum;
}

/* Whether an operator's operand holds a derivative of a tied field */
static PetscBool IsNested(const Analysis *analysis, RDNode e)
{
  const RDGraph *g = analysis->domain->graph;

  for (PetscInt i = 0; i < analysis->linear.n; i++) {
    const RDPartial p = analysis->linear.partial[i];

    if (p.of == e && RDIsDerivative(g, p.by) && g->node[p.by].fields & analysis->transport->tied) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

static void Move(const Analysis *analysis, int axis, RDNode speed, PetscBool is_flux)
{
  RDGraph     *g         = analysis->domain->graph;
  RDTransport *transport = analysis->transport;
  RDNode      *part      = NULL;

  if (!is_flux) part = transport->advected;
  else if (!RDDepends(g, speed, RD_ON_STATE | RD_ON_OLD)) part = transport->given;
  else if (!(g->node[speed].fields & transport->tied) && !RDOrder(g, speed)) part = transport->carried;
  if (part) part[axis] = RDSubtract(g, part[axis], speed);
  transport->velocity[axis] = RDSubtract(g, transport->velocity[axis], speed);
}

/* factor * div(a*grad(b)) */
static void TakeFlux(Analysis *analysis, const RDKey *key, RDNode factor, PetscBool is_flux, PetscBool algebraic)
{
  RDGraph     *g         = analysis->domain->graph;
  RDTransport *transport = analysis->transport;
  const RDNode a = key->operand[0], b = key->operand[1], rate = RDMultiply(g, factor, Rate(analysis, a));

  if (g->node[b].fields & transport->tied || IsNested(analysis, a) || (rate == RD_ZERO && !algebraic)) {
    const RDNode diffusivity = RDMultiply(g, RDMultiply(g, factor, a), Rate(analysis, b));

    transport->diffusivity = RDAdd(g, transport->diffusivity, diffusivity);
    analysis->higher |= Axes(key->tag);
    return;
  }
  for (int axis = 0; axis < analysis->domain->grid->dim && rate != RD_ZERO; axis++) {
    if (!(Axes(key->tag) >> axis & 1)) continue;
    const RDNode slope = RDSlope(g, b, axis);

    Move(analysis, axis, RDMultiply(g, rate, slope), is_flux);
    if (is_flux)
      transport->drift[axis] = RDAdd(g, transport->drift[axis], RDMultiply(g, RDMultiply(g, factor, a), slope));
  }
}

static void TakeTerm(Analysis *analysis, RDNode term, RDNode factor, const RDFluxes *fluxes, PetscBool algebraic)
{
  RDGraph         *g       = analysis->domain->graph;
  const RDKey      key     = RDKeyOf(g, term);
  const RDFieldSet others  = analysis->transport->tied & ~g->node[analysis->field].fields;
  PetscBool        is_flux = PETSC_FALSE;

  for (int i = 0; i < fluxes->n; i++)
    if (fluxes->node[i] == term) is_flux = PETSC_TRUE;
  if (key.op == RD_OP_FLUX) TakeFlux(analysis, &key, factor, is_flux, algebraic);
  else if (key.op == RD_OP_DOT) {
    for (int k = 0; k < 2 * analysis->domain->grid->dim; k++) {
      const RDNode rate = RDMultiply(g, factor, Rate(analysis, key.operand[k % 2]));

      if (rate != RD_ZERO)
        Move(analysis, k / 2, RDMultiply(g, rate, RDSlope(g, key.operand[1 - k % 2], k / 2)), PETSC_FALSE);
    }
  } else if (IsNested(analysis, key.operand[0])) analysis->higher |= Axes(key.tag);
  else {
    const RDNode rate = Rate(analysis, key.operand[0]);

    Move(analysis, key.tag, RDMultiply(g, factor, rate), is_flux);
    if (rate == RD_ZERO && g->node[term].fields & others && !algebraic) analysis->higher |= Axes(key.tag);
  }
}

/* `coupled`: the field is part of a system of first order, whose characteristics are not those of any one equation. */
static PetscErrorCode Analyse(const RDDomain *domain, PetscInt f, PetscBool algebraic, PetscBool coupled,
                              RDNode equation, const RDFluxes *fluxes, RDTransport *transport)
{
  RDGraph *g        = domain->graph;
  Analysis analysis = {.domain = domain, .field = RDLeaf(g, RD_OP_FIELD, (int)f), .transport = transport};

  PetscFunctionBegin;
  PetscCall(RDLinearize(g, (RDRoots){1, &equation}, &analysis.linear));
  for (PetscInt i = 0; i < analysis.linear.n; i++) {
    const RDPartial p   = analysis.linear.partial[i];
    const RDKey     key = RDKeyOf(g, p.by);

    if (key.op == RD_OP_UPSTREAM && !key.mask && g->node[key.operand[0]].fields >> f & 1)
      transport->stated[key.tag] = key.operand[1];
    if (p.of != equation) continue;
    if (p.by == analysis.field) transport->growth = p.value;
    if (RDIsDerivative(g, p.by)) TakeTerm(&analysis, p.by, p.value, fluxes, algebraic);
  }
  PetscCall(PetscFree(analysis.linear.partial));
  transport->linear = PETSC_TRUE;
  for (int axis = 0; axis < domain->grid->dim; axis++) {
    if (transport->velocity[axis] != RD_ZERO && !coupled) transport->axes |= 1 << axis & ~analysis.higher;
    if (g->node[transport->velocity[axis]].fields >> f & 1) transport->linear = PETSC_FALSE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields under an equation's derivatives, and whether any of those is more than a diffusion of them */
static PetscErrorCode Survey(const RDGraph *g, PetscInt f, RDNode equation, RDFieldSet *under, PetscBool *moves)
{
  PetscInt n;
  RDNode  *list;

  PetscFunctionBegin;
  *under = 0;
  *moves = PETSC_FALSE;
  PetscCall(RDGraphList(g, 1, &equation, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(g, list[i]);

    if (!RDIsDerivative(g, list[i])) continue;
    *under |= g->node[list[i]].fields;
    if (g->node[key.op == RD_OP_FLUX ? key.operand[0] : list[i]].fields >> f & 1) *moves = PETSC_TRUE;
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindTransport(const RDDomain *domain, const PetscBool algebraic[], const RDNode equation[],
                               const RDFluxes fluxes[], RDTransport transport[])
{
  const PetscInt fields = domain->grid->fields;
  RDFieldSet     under[RD_MAX_FIELDS];
  PetscBool      moves[RD_MAX_FIELDS];
  int            matters = RDCrossedBoundaries(domain->grid, RD_ALL_AXES);

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(transport, fields));
  for (PetscInt f = 0; f < fields; f++) matters |= (int)RDIsRoughConstraint(domain->graph, algebraic[f], equation[f]);
  if (!matters) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < fields; f++) PetscCall(Survey(domain->graph, f, equation[f], &under[f], &moves[f]));
  for (PetscInt f = 0; f < fields; f++) {
    PetscBool coupled = PETSC_FALSE;

    if (!moves[f]) continue;
    transport[f].tied = RDFieldBit(f);
    for (PetscInt k = 0; k < fields; k++) {
      const PetscBool mutual = (PetscBool)(k != f && under[f] >> k & 1 && under[k] >> f & 1);
      const PetscBool slaved =
        (PetscBool)(algebraic[k] && !(under[k] >> k & 1) && domain->graph->node[equation[k]].fields >> f & 1);

      if (mutual || slaved) transport[f].tied |= RDFieldBit(k);
      if (mutual && RDOrder(domain->graph, equation[k]) == 1) coupled = PETSC_TRUE;
    }
    PetscCall(Analyse(domain, f, algebraic[f], coupled, equation[f], &fluxes[f], &transport[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One axis's part of a term. If the direction is the same everywhere, all of a flux comes from upstream, which is exact
   across a jump in its factor. */
static RDNode UpwindPart(const Analysis *analysis, RDKey key, int axis, PetscBool algebraic)
{
  RDGraph     *g        = analysis->domain->graph;
  const RDNode velocity = analysis->transport->velocity[axis], operand = key.operand[0];
  RDKey        upstream = {.op = RD_OP_UPSTREAM, .tag = axis, .operand = {analysis->field, velocity}};
  RDNode       spread   = RD_ZERO; /* along a radius, dx(e) = div(e) - e div(1) */

  if (algebraic) upstream.mask = RD_UPSTREAM_LINEAR;
  if (key.op != RD_OP_FLUX && RDIs(g, velocity, RD_OP_CONSTANT) && !RDOrder(g, operand)) upstream.operand[0] = operand;
  if (key.op == RD_OP_SLOPE && !axis && analysis->domain->grid->geometry != RD_CARTESIAN)
    spread = RDMultiply(g, operand, RDDivergence(g, RD_ONE, axis));
  key.operand[0] = RDSubstitute(g, operand, upstream.operand[0], RDIntern(g, upstream));
  if (key.op == RD_OP_FLUX && key.tag == RD_ALL_AXES) key.axis = 1;
  if (key.op == RD_OP_SLOPE) key.op = RD_OP_DIVERGENCE;
  key.tag = axis;
  return RDSubtract(g, RDBuild(g, key), spread);
}

/* dot(grad(a), grad(b)) as products of first derivatives, where a holds the field */
static RDNode UpwindDot(const Analysis *analysis, RDNode a, RDNode b, PetscBool algebraic)
{
  RDGraph *g   = analysis->domain->graph;
  RDNode   sum = RD_ZERO;

  for (int axis = 0; axis < analysis->domain->grid->dim; axis++) {
    const RDNode slope = analysis->transport->axes >> axis & 1
                           ? UpwindPart(analysis, (RDKey){.op = RD_OP_SLOPE, .operand = {a}}, axis, algebraic)
                           : RDSlope(g, a, axis);

    sum = RDAdd(g, sum, RDMultiply(g, slope, RDSlope(g, b, axis)));
  }
  return sum;
}

PetscErrorCode RDUpwindTransport(const RDDomain *domain, PetscInt f, PetscBool algebraic, const RDTransport *transport,
                                 RDNode *equation)
{
  RDGraph     *g        = domain->graph;
  const RDNode typed    = *equation;
  RDTransport  copy     = *transport;
  Analysis     analysis = {.domain = domain, .field = RDLeaf(g, RD_OP_FIELD, (int)f), .transport = &copy};

  PetscFunctionBegin;
  if (!transport->upwind) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLinearize(g, (RDRoots){1, &typed}, &analysis.linear));
  for (PetscInt i = 0; i < analysis.linear.n; i++) {
    const RDNode term = analysis.linear.partial[i].by;
    const RDKey  key  = RDKeyOf(g, term);
    RDNode       sum  = RD_ZERO;

    if (analysis.linear.partial[i].of != typed || !RDIsDerivative(g, term)) continue;
    const int own  = key.op == RD_OP_DOT && Rate(&analysis, key.operand[0]) == RD_ZERO;
    const int axes = Axes(key.op == RD_OP_DOT ? RD_ALL_AXES : key.tag) & ((1 << domain->grid->dim) - 1);

    if (!(axes & transport->axes) || Rate(&analysis, key.operand[own]) == RD_ZERO ||
        RDHasTrait(g, key.operand[own], RD_FACES_ONLY))
      continue;
    if (key.op == RD_OP_DOT) sum = UpwindDot(&analysis, key.operand[own], key.operand[1 - own], algebraic);
    for (int axis = 0; axis < domain->grid->dim && key.op != RD_OP_DOT; axis++)
      if (axes >> axis & 1) sum = RDAdd(g, sum, UpwindPart(&analysis, key, axis, algebraic));
    *equation = RDSubstitute(g, *equation, term, sum);
    RDNoteScheme(domain->grid, RD_SCHEME_UPSTREAM);
  }
  PetscCall(PetscFree(analysis.linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}
