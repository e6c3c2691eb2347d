/* Rules about the terms of a sum. A term's factor may be anything that is uniform in space. */
#include "rd/system/calculus.h"

typedef struct Rule {
  RDNode (*apply)(const struct Rule *rule, RDNode term);
  RDGraph        *graph;
  const RDDomain *domain;
  int             closed;        /* Close() */
  RDKey           like;          /* Merge(): the operator, whatever its operand */
  const int      *uses;          /* of each node */
  PetscBool       take_operands; /* or else the other terms */
  int            *found;
} Rule;

static RDNode Visit(const Rule *rule, RDNode e)
{
  RDGraph *g   = rule->graph;
  RDKey    key = RDKeyOf(g, e);
  RDNode   image;

  if (g->node[e].image[RD_MAP_TERMS] != RD_NONE) return g->node[e].image[RD_MAP_TERMS];
  const int scaled = key.op == RD_OP_MULTIPLY && !RDDepends(g, key.operand[0], RD_ON_SPACE);

  if (key.op == RD_OP_ADD) {
    for (int i = 0; i < 2; i++) key.operand[i] = Visit(rule, key.operand[i]);
    image = RDBuild(g, key);
  } else if (scaled || (key.op == RD_OP_MULTIPLY && !RDDepends(g, key.operand[1], RD_ON_SPACE))) {
    image = RDMultiply(g, key.operand[!scaled], Visit(rule, key.operand[scaled]));
  } else image = rule->apply(rule, e);
  return RDRemember(g, e, RD_MAP_TERMS, image);
}

/* e with a rule applied to each term */
static RDNode MapTerms(const Rule *rule, RDNode e)
{
  if (!RDGraphSpend(rule->graph, e)) return RD_ZERO;
  for (RDNode i = 0; i <= e; i++) rule->graph->node[i].image[RD_MAP_TERMS] = RD_NONE;
  return Visit(rule, e);
}

static RDNode Close(const Rule *rule, RDNode term)
{
  RDKey key = RDKeyOf(rule->graph, term);

  if (key.op != RD_OP_FLUX) return term;
  key.mask = rule->closed & RDHeldAxes(rule->domain->grid, rule->graph->node[term].fields);
  return RDIntern(rule->graph, key);
}

RDNode RDCloseWalls(const RDDomain *domain, PetscInt field, RDNode equation)
{
  const int closed = ~RDHeldAxes(domain->grid, RDFieldBit(field));

  return MapTerms(&(Rule){.apply = Close, .graph = domain->graph, .domain = domain, .closed = closed}, equation);
}

/* Something simpler with the same mean */
static RDNode SameMean(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term);

  if (key.op == RD_OP_MEAN) return Visit(rule, key.operand[0]);
  if (key.op == RD_OP_FLUX && !RDOpenAxes(rule->domain, term)) return RD_ZERO;
  if (key.op == RD_OP_SLOPE && !RDWalledAxes(rule->domain->grid, key.tag)) return RD_ZERO;
  return term;
}

PetscBool RDHasZeroMean(const RDDomain *domain, RDNode e)
{
  return (PetscBool)(MapTerms(&(Rule){.apply = SameMean, .graph = domain->graph, .domain = domain}, e) == RD_ZERO);
}

/* Whether the walls add nothing when this potential is summed by parts */
static PetscBool IsHomogeneous(const RDDomain *domain, RDNode e)
{
  const int walled = RDWalledAxes(domain->grid, RD_ALL_AXES);
  const int held   = RDHeldAxes(domain->grid, domain->graph->node[e].fields);

  for (int wall = 0; wall < 6; wall++)
    if (walled >> wall / 2 & 1 && RDWallValue(domain, e, wall / 2, wall % 2) != (held >> wall / 2 & 1 ? RD_ZERO : e))
      return PETSC_FALSE;
  return PETSC_TRUE;
}

static RDNode ByParts(const Rule *rule, RDNode term)
{
  RDGraph     *g    = rule->graph;
  const RDGrid grid = rule->domain->grid;
  const RDKey  key  = RDKeyOf(g, term);
  const RDNode a = key.operand[0], b = key.operand[1];

  if (key.op != RD_OP_DOT || !IsHomogeneous(rule->domain, a) || !IsHomogeneous(rule->domain, b)) return term;
  if (RDHeldAxes(grid, g->node[a].fields) != RDHeldAxes(grid, g->node[b].fields)) return term;
  return RDScale(g, -1, RDMultiply(g, a, RDFlux(g, RD_ONE, b, RD_ALL_AXES)));
}

/* The equations then fall along this energy's gradient under either Laplacian, and have usually computed lap(b). */
RDNode RDIntegrateByParts(const RDDomain *domain, RDNode density)
{
  return MapTerms(&(Rule){.apply = ByParts, .graph = domain->graph, .domain = domain}, density);
}

static RDNode Merge(const Rule *rule, RDNode term)
{
  const RDKey key = RDKeyOf(rule->graph, term), *like = &rule->like;

  if (key.op != like->op || key.tag != like->tag || key.mask != like->mask || rule->uses[term] != 1 ||
      !RDDepends(rule->graph, term, RD_ON_STATE))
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
