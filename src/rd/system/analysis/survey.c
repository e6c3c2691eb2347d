#include "rd/system/analysis/survey.h"
#include "rd/grid/totals.h"

enum { PIECES = 64 };

/* A factor this far below its greatest size switches the other one off. */
static const PetscReal NEGLIGIBLE = 1e-12;

typedef struct {
  RDGraph *g;
  int      boundary;
} Tracer;

static RDNode Trace(RDNode e, void *ctx)
{
  const Tracer *tracer = ctx;

  if (!RDIs(tracer->g, e, RD_OP_FIELD)) return tracer->g->node[e].fields ? RD_NONE : e;
  return RDIntern(tracer->g, (RDKey){.op = RD_OP_TRACE, .tag = tracer->boundary, .operand = {e}});
}

RDNode RDOnTraces(RDGraph *g, RDNode e, int boundary)
{
  return RDRewrite(g, e, Trace, &(Tracer){g, boundary});
}

PetscBool RDHoldsOperator(const RDGraph *g, RDNode e)
{
  const RDNodeData *node = &g->node[e];

  if (!(node->depends & RD_ON_STATE)) return PETSC_FALSE;
  if (node->key.op == RD_OP_SCALAR) return PETSC_TRUE;
  for (int k = 0; k < node->operands; k++)
    if (!RDIsPointwise(node->key.op) || RDHoldsOperator(g, node->key.operand[k])) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode RDLeafRange(RDSystem system, RDKey leaf, RDRange *range)
{
  const RDGrid grid = system->grid;
  RDTotals     totals;

  PetscFunctionBegin;
  *range = RD_ANY_VALUE;
  if (leaf.op == RD_OP_MARGIN) *range = leaf.mask ? RDExactly(leaf.mask == RD_MARGIN_TOP) : (RDRange){0, INFINITY};
  if (leaf.op == RD_OP_RANDOM) *range = (RDRange){0, 1};
  if (leaf.op == RD_OP_COORDINATE) *range = (RDRange){grid->lo[leaf.tag], grid->hi[leaf.tag]};
  if (leaf.op != RD_OP_DATA) PetscFunctionReturn(PETSC_SUCCESS);
  RDTotalsBegin(&totals, 1);
  RDTotalsAdd(&totals, grid->points, system->options->scope->name[leaf.tag].array);
  PetscCall(RDTotalsEnd(&totals, grid->comm));
  *range = (RDRange){-totals.negated_min[0], totals.max[0]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Evaluate(const RDBounds *bounds, PetscReal from, PetscReal to)
{
  for (PetscInt i = 0; i < bounds->inputs; i++)
    if (RDIs(bounds->graph, bounds->input[i], RD_OP_TIME)) bounds->range[bounds->input[i]] = (RDRange){from, to};
  RDBoundsEvaluate(bounds);
}

/* Whether a node's value depends on its i-th operand */
static PetscBool Heeds(const RDSurvey *survey, const RDKey *key, int i)
{
  const RDRange *range = survey->bounds.range;

  if (key->op == RD_OP_IF && i)
    return (PetscBool)(i == 1 ? RDGreatest(range[key->operand[0]]) != 0 : RDLeast(range[key->operand[0]]) == 0);
  if (key->op != RD_OP_MULTIPLY && key->op != RD_OP_AND) return PETSC_TRUE;
  const RDNode    other    = key->operand[1 - i];
  const PetscReal greatest = RDGreatest(survey->whole[other]);

  return (PetscBool) !(RDGreatest(range[other]) <= (isfinite(greatest) ? NEGLIGIBLE * greatest : 0));
}

void RDSurveyOver(const RDSurvey *survey, PetscReal from, PetscReal to)
{
  const RDBounds *bounds = &survey->bounds;

  Evaluate(bounds, from, to);
  for (PetscInt i = 0; i < bounds->n; i++) survey->live[bounds->node[i]] = PETSC_FALSE;
  for (PetscInt i = 0; i < survey->roots; i++) survey->live[survey->root[i]] = PETSC_TRUE;
  for (PetscInt i = bounds->n - 1; i >= 0; i--) {
    const RDNodeData *node = &bounds->graph->node[bounds->node[i]];

    if (RDWidth(bounds->range[bounds->node[i]]) == 0) continue;
    for (int k = 0; survey->live[bounds->node[i]] && k < node->operands; k++)
      if (Heeds(survey, &node->key, k)) survey->live[node->key.operand[k]] = PETSC_TRUE;
  }
}

/* Without an end the pieces double, from 2^-PIECES to 2^PIECES. */
void RDSurveyInPieces(const RDSurvey *survey, PetscReal from, PetscReal to, RDRange range[])
{
  const RDBounds *bounds  = &survey->bounds;
  const PetscBool endless = (PetscBool)(to >= PETSC_MAX_REAL);
  const int       pieces  = !survey->timed ? 1 : endless ? 2 * PIECES : PIECES;
  PetscReal       a       = from;

  for (int k = 1; k <= pieces; k++) {
    const PetscReal b = from + (endless ? ldexp(1, k - PIECES) : (to - from) * k / PIECES);

    Evaluate(bounds, a, b);
    for (PetscInt i = 0; i < bounds->inputs + bounds->n; i++) {
      const RDNode e = i < bounds->inputs ? bounds->input[i] : bounds->node[i - bounds->inputs];

      range[e] = k == 1 ? bounds->range[e] : RDHull(range[e], bounds->range[e]);
    }
    a = b;
  }
}

/* A narrow peak of a quotient is one of the reciprocal, whose bounds are tighter. */
static PetscErrorCode FindRoots(RDSurvey *survey, RDSystem system)
{
  const RDTyped *typed = system->data;
  RDGraph       *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((1 + 2 * RD_BOUNDARIES * RD_CONDITIONS) * RDUnknowns(system->grid) +
                           (1 + RD_BOUNDARIES) * g->n + typed->latents + typed->moving_bounds + g->units,
                         &survey->root));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    survey->root[survey->roots++] = typed->equation[f];
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);) {
      if (b.formula != RD_ZERO) survey->root[survey->roots++] = b.formula;
      if (g->node[b.formula].fields) survey->root[survey->roots++] = RDOnTraces(g, b.formula, b.boundary);
    }
  }
  for (int k = 0; k < g->units; k++) survey->root[survey->roots++] = g->unit[k].factor;
  for (PetscInt i = 0; i < typed->moving_bounds; i++) survey->root[survey->roots++] = typed->moving_bound[i];
  survey->formulas = survey->roots;
  for (PetscInt i = 0; i < typed->latents; i++) survey->root[survey->roots++] = typed->latent[i];
  for (PetscInt i = 0; i < survey->roots; i++)
    if (RDDepends(g, survey->root[i], RD_ON_TIME)) survey->timed = PETSC_TRUE;
  PetscCall(RDGraphList(g, survey->roots, survey->root, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(g, list[i]);

    if (key.op == RD_OP_DIVIDE) survey->root[survey->roots++] = RDBinary(g, RD_OP_DIVIDE, RD_ONE, key.operand[1]);
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSurveySetUp(RDSurvey *survey, RDSystem system, PetscReal start, PetscReal end)
{
  const RDGraph *g      = ((const RDTyped *)system->data)->domain.graph;
  RDBounds      *bounds = &survey->bounds;

  PetscFunctionBegin;
  *survey = (RDSurvey){0};
  PetscCall(FindRoots(survey, system));
  PetscCall(RDBoundsSetUp(bounds, g, survey->roots, survey->root, ~0U, PETSC_TRUE));
  PetscCall(PetscCalloc2(g->n, &survey->whole, g->n, &survey->live));
  for (PetscInt i = 0; i < bounds->inputs; i++)
    PetscCall(RDLeafRange(system, RDKeyOf(g, bounds->input[i]), &bounds->range[bounds->input[i]]));
  RDSurveyInPieces(survey, start, end, survey->whole);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSurveyReset(RDSurvey *survey)
{
  PetscFunctionBegin;
  PetscCall(RDBoundsReset(&survey->bounds));
  PetscCall(PetscFree2(survey->whole, survey->live));
  PetscCall(PetscFree(survey->root));
  PetscFunctionReturn(PETSC_SUCCESS);
}
