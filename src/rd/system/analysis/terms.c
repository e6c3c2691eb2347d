/* Rules about the terms of a sum. A term's factor may be anything that is uniform in space, and that of a flux may
   vary. */
#include "rd/system/discretisation/reductions.h"

typedef struct Rule {
  RDNode (*apply)(const struct Rule *rule, RDNode term);
  RDGraph        *graph;
  const RDDomain *domain;
  PetscBool       of_fluxes; /* factors may vary */
  int             closed;    /* Close(): the boundaries */
  RDNode          chosen;    /* the term that Choose() picks, and the field whose first derivatives Close() leaves */
  RDNode          by;        /* what Replace() puts in the place of that term */
  int             axis;      /* Drift() */
  RDFluxes       *fluxes;    /* List() */
  RDKey           like;      /* Merge(): the operator, whatever its operand */
  const int      *uses;      /* of each node */
  PetscBool       take_operands; /* or else the other terms */
  int            *found;
} Rule;

/* Whether operand i of a product or a quotient holds terms, and the other is their factor. A first derivative is a
   flux only if its factor does not vary along it. */
static PetscBool HoldsTerms(const Rule *rule, const RDKey *key, int i)
{
  RDGraph     *g     = rule->graph;
  const RDNode terms = key->operand[i], factor = key->operand[1 - i];

  if (key->op != RD_OP_MULTIPLY && (key->op != RD_OP_DIVIDE || i)) return PETSC_FALSE;
  if (!RDDepends(g, factor, RD_ON_SPACE)) return PETSC_TRUE;
  if (!rule->of_fluxes || RDOrder(g, terms) <= RDOrder(g, factor)) return PETSC_FALSE;
  for (int axis = 0; axis < 3 && RDOrder(g, terms) == 1; axis++)
    if (RDHasTrait(g, terms, RD_SLOPED << axis) && RDHasTrait(g, factor, RD_VARIES << axis)) return PETSC_FALSE;
  return PETSC_TRUE;
}

static RDNode Visit(const Rule *rule, RDNode e)
{
  RDGraph *g   = rule->graph;
  RDKey    key = RDKeyOf(g, e);
  int      holders; /* a bit for each operand that holds terms */

  if (g->node[e].image[RD_MAP_TERMS] != RD_NONE) return g->node[e].image[RD_MAP_TERMS];
  if (key.op == RD_OP_ADD) holders = 3;
  else if (key.op == RD_OP_IF)
    holders = rule->of_fluxes && (!RDDepends(g, key.operand[0], RD_ON_SPACE) || RDOrder(g, e) > 1) ? 6 : 0;
  else holders = HoldsTerms(rule, &key, 1) ? 2 : HoldsTerms(rule, &key, 0);
  for (int i = 0; i < 3; i++)
    if (holders >> i & 1) key.operand[i] = Visit(rule, key.operand[i]);
  return RDRemember(g, e, RD_MAP_TERMS, holders ? RDBuild(g, key) : rule->apply(rule, e));
}

/* e with a rule applied to each term */
static RDNode MapTerms(const Rule *rule, RDNode e)
{
  if (!RDGraphSpend(rule->graph, e)) return RD_ZERO;
  for (RDNode i = 0; i <= e; i++) rule->graph->node[i].image[RD_MAP_TERMS] = RD_NONE;
  return Visit(rule, e);
}

int RDCrossedBoundaries(const struct _n_RDGrid *grid, int along)
{
  int boundaries = 0;

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (RDGridHasBoundary(grid, boundary) &&
        (boundary == RD_REGION_BOUNDARY || along == RD_ALL_AXES || along == boundary / 2))
      boundaries |= 1 << boundary;
  return boundaries;
}

int RDMirroredBoundaries(const RDDomain *domain, RDNode e)
{
  const RDFieldSet fields     = domain->graph->node[e].fields;
  int              boundaries = 0;

  for (int boundary = 0; boundary < RD_BOUNDARIES && fields && RDIs(domain->graph, e, RD_OP_FLUX); boundary++)
    if (!(fields & ~domain->mirrored[boundary])) boundaries |= 1 << boundary;
  return boundaries;
}

/* Along a radius, dx is no divergence. */
static PetscBool IsFlux(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term);

  if (key.op == RD_OP_SLOPE) return (PetscBool)(key.tag || rule->domain->grid->geometry == RD_CARTESIAN);
  return (PetscBool)(key.op == RD_OP_FLUX || key.op == RD_OP_DIVERGENCE);
}

static Rule FluxRule(const RDDomain *domain, RDNode (*apply)(const Rule *, RDNode))
{
  return (Rule){.apply = apply, .graph = domain->graph, .domain = domain, .of_fluxes = PETSC_TRUE};
}

static RDNode List(const Rule *rule, RDNode term)
{
  if (IsFlux(rule, term) && rule->fluxes->n < RD_MAX_FLUXES) rule->fluxes->node[rule->fluxes->n++] = term;
  return term;
}

RDFluxes RDListFluxes(const RDDomain *domain, RDNode equation)
{
  RDFluxes fluxes = {0};
  Rule     rule   = FluxRule(domain, List);

  rule.fluxes = &fluxes;
  (void)MapTerms(&rule, equation);
  return fluxes;
}

static RDNode Choose(const Rule *rule, RDNode term)
{
  return term == rule->chosen ? RD_ONE : RD_ZERO;
}

RDNode RDFluxFactor(const RDDomain *domain, RDNode equation, RDNode flux)
{
  Rule rule = FluxRule(domain, Choose);

  rule.chosen = flux;
  return MapTerms(&rule, equation);
}

static RDNode Replace(const Rule *rule, RDNode term)
{
  return term == rule->chosen ? rule->by : term;
}

RDNode RDReplaceFlux(const RDDomain *domain, RDNode equation, RDNode flux, RDNode by)
{
  Rule rule = FluxRule(domain, Replace);

  rule.chosen = flux;
  rule.by     = by;
  return MapTerms(&rule, equation);
}

static RDNode Drift(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term);

  return IsFlux(rule, term) && key.op != RD_OP_FLUX && key.tag == rule->axis ? key.operand[0] : RD_ZERO;
}

RDNode RDDrift(const RDDomain *domain, RDNode equation, int axis)
{
  Rule rule = FluxRule(domain, Drift);

  rule.axis = axis;
  return MapTerms(&rule, equation);
}

/* A term that is closed anyway stays the node that it is elsewhere, so that it is computed once. */
static RDNode Close(const Rule *rule, RDNode term)
{
  RDKey key = RDKeyOf(rule->graph, term);

  if (!IsFlux(rule, term) || (key.op != RD_OP_FLUX && !rule->of_fluxes)) return term;
  const int closed =
    rule->closed & RDCrossedBoundaries(rule->domain->grid, key.tag) & ~RDMirroredBoundaries(rule->domain, term);

  if (!closed || (key.op == RD_OP_SLOPE && key.operand[0] == rule->chosen)) return term;
  if (key.op == RD_OP_SLOPE) key.op = RD_OP_DIVERGENCE;
  key.mask |= closed;
  return RDIntern(rule->graph, key);
}

RDNode RDCloseBoundaries(const RDDomain *domain, PetscInt field, RDNode equation)
{
  Rule diffusion = {.apply = Close, .graph = domain->graph, .domain = domain}, all = FluxRule(domain, Close);

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    if (domain->boundary[field][boundary].formula[RD_FLUX] != RD_NONE ||
        domain->grid->boundary[field][boundary].kind == RD_BOUNDARY_CENTRE)
      all.closed |= 1 << boundary;
    else if (domain->mirrored[boundary] >> field & 1) diffusion.closed |= 1 << boundary;
  }
  equation = MapTerms(&diffusion, equation);
  if (!all.closed) return equation;
  const RDNode closed = MapTerms(&all, equation);

  /* A flow along a region's boundary crosses it in each component, so all of them are fluxes or none is. */
  if (!domain->grid->region || !RDDepends(domain->graph, closed, RD_ON_SLOPE)) return closed;
  all.chosen = RDLeaf(domain->graph, RD_OP_FIELD, (int)field);
  return MapTerms(&all, equation);
}

/* Whether a divergence sums to 0 over the domain */
static PetscBool IsClosed(const RDDomain *domain, RDNode term)
{
  if (domain->grid->geometry != RD_CARTESIAN && !RDIsRadial(domain, term)) return PETSC_FALSE;
  if (domain->plain && RDIs(domain->graph, term, RD_OP_FLUX) && RDOpenAxes(domain, term)) return PETSC_FALSE;
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (RDBoundaryFlux(domain, term, boundary) != RD_ZERO) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Something simpler with the same mean */
static RDNode SameMean(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term);

  if (key.op == RD_OP_MEAN) return Visit(rule, key.operand[0]);
  if (RDIsMultiplier(rule->graph, term) && !RDOddBoundaries(rule->domain, key.operand[0]))
    return RDMultiply(rule->graph, RDSymbolAtRest(rule->graph, term), Visit(rule, key.operand[0]));
  if (key.op == RD_OP_SLOPE)
    return RDCrossedBoundaries(rule->domain->grid, key.tag) || RDIsTilted(rule->domain, term) ? term : RD_ZERO;
  return IsFlux(rule, term) && IsClosed(rule->domain, term) ? RD_ZERO : term;
}

RDNode RDSameMean(const RDDomain *domain, RDNode e)
{
  return MapTerms(&(Rule){.apply = SameMean, .graph = domain->graph, .domain = domain}, e);
}

PetscBool RDKeepsMean(const RDDomain *domain, PetscInt field, RDNode equation)
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDNode flux = domain->boundary[field][boundary].formula[RD_FLUX];

    if (flux != RD_NONE && flux != RD_ZERO) return PETSC_FALSE;
  }
  return (PetscBool)(RDSameMean(domain, equation) == RD_ZERO);
}

/* Whether the boundaries add nothing when this potential is summed by parts */
static PetscBool IsHomogeneous(const RDDomain *domain, RDNode e)
{
  const int bounded = RDBoundedAxes(domain->grid, RD_ALL_AXES);
  const int held    = RDHeldAxes(domain->grid, domain->graph->node[e].fields);

  for (int boundary = 0; boundary < 6; boundary++)
    if (bounded >> boundary / 2 & 1 &&
        RDBoundaryValue(domain, e, boundary / 2, boundary % 2) != (held >> boundary / 2 & 1 ? RD_ZERO : e))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

static RDNode ByParts(const Rule *rule, RDNode term)
{
  RDGraph     *g    = rule->graph;
  const RDGrid grid = rule->domain->grid;
  const RDKey  key  = RDKeyOf(g, term);
  const RDNode a = key.operand[0], b = key.operand[1];

  if (key.op != RD_OP_DOT || RDIsTilted(rule->domain, term) || !IsHomogeneous(rule->domain, a) ||
      !IsHomogeneous(rule->domain, b))
    return term;
  if (RDHeldAxes(grid, g->node[a].fields) != RDHeldAxes(grid, g->node[b].fields)) return term;
  return RDScale(g, -1, RDMultiply(g, a, RDFlux(g, RD_ONE, b, RD_ALL_AXES)));
}

/* The equations then fall along this energy's gradient under either Laplacian, and have usually computed lap(b). */
RDNode RDIntegrateByParts(const RDDomain *domain, RDNode density)
{
  if (!domain->plain) return density;
  return MapTerms(&(Rule){.apply = ByParts, .graph = domain->graph, .domain = domain}, density);
}

static RDNode Merge(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term), *like = &rule->like;

  if (key.op != like->op || key.tag != like->tag || key.axis != like->axis || key.mask != like->mask ||
      rule->uses[term] != 1 || !RDDepends(rule->graph, term, RD_ON_STATE))
    return rule->take_operands ? RD_ZERO : term;
  ++*rule->found;
  return rule->take_operands ? key.operand[0] : RD_ZERO;
}

/* Counts the uses of each node. All that lies within a shared node counts as shared. */
static void CountUses(const RDGraph *g, PetscInt n, const RDNode root[], int uses[])
{
  for (PetscInt i = 0; i < n; i++) uses[root[i]]++;
  for (RDNode e = g->n - 1; e >= 0; e--)
    for (int i = 0; uses[e] && i < g->node[e].operands; i++)
      uses[g->node[e].key.operand[i]] += RDIsPointwise(g->node[e].key.op) ? PetscMin(uses[e], 2) : 1;
}

/* Merges one family of operators in one root, and returns whether there was any. */
static PetscBool MergeOnce(RDGraph *g, const int uses[], RDNode nodes, RDNode *root)
{
  for (RDNode e = 0; e < nodes; e++) {
    int  found = 0;
    Rule rule  = {
       .apply = Merge, .graph = g, .like = RDKeyOf(g, e), .uses = uses, .take_operands = PETSC_TRUE, .found = &found};

    if (uses[e] != 1 || (rule.like.op != RD_OP_CONVOLUTION &&
                         (rule.like.op != RD_OP_STENCIL || rule.like.tag != RD_OPERATOR_LAPLACIAN)))
      continue;
    rule.like.operand[0] = MapTerms(&rule, *root);
    if (found < 2) continue;
    rule.take_operands = PETSC_FALSE;
    const RDNode rest  = MapTerms(&rule, *root);

    *root = RDAdd(g, rest, RDBuild(g, rule.like));
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

PetscErrorCode RDMergeTransforms(RDGraph *g, PetscInt n, RDNode root[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n && RDGraphSpend(g, g->n);) {
    int *uses;

    PetscCall(PetscCalloc1(g->n, &uses));
    CountUses(g, n, root, uses);
    if (!MergeOnce(g, uses, g->n, &root[i])) i++;
    PetscCall(PetscFree(uses));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
