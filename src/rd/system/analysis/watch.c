#include "rd/system/analysis/watch.h"
#include "base/hash.h"

enum { SAMPLES = 512, DECADES = 40 }; /* of a divisor of gradients; and those about 1 that their sizes span */

/* How a node varies along a straight line of states. A part can have a narrow peak only if it is BENT. An operator on
   the fields counts as STRAIGHT between its values at the two ends. */
typedef enum { STILL, STRAIGHT, POLYNOMIAL, MONOTONE, BENT, OPAQUE } Shape;

typedef struct {
  Shape     shape;
  PetscBool shared, sloped; /* it holds an operator on the fields, or a scalar; a derivative */
  PetscBool seen;           /* as a divisor */
} Part;

typedef struct {
  PetscInt n;
  RDNode  *node;
} List;

typedef struct {
  RDWatch *watch;
  RDGraph *g;
  Part    *part;
  List     peaks, sums, divisors[2]; /* the last by `shared` */
} Finder;

static void Append(List *list, RDNode e)
{
  for (PetscInt i = 0; i < list->n; i++)
    if (list->node[i] == e) return;
  list->node[list->n++] = e;
}

/* Returns whether the node may have a peak. Those of a gradient are left to the error control: the slope passes 0
   beside each extreme that moves, and to follow that would cost steps for nothing. */
static PetscBool Classify(const Finder *finder, RDNode e)
{
  const RDNodeData *node = &finder->g->node[e];
  const RDOp        op   = node->key.op;
  const Part       *a = &finder->part[node->key.operand[0]], *b = &finder->part[node->key.operand[1]];
  Part             *own  = &finder->part[e];
  int               vary = 0;

  for (int i = 0; i < node->operands; i++) {
    const Part *operand = &finder->part[node->key.operand[i]];

    own->shape = PetscMax(own->shape, operand->shape);
    own->shared |= operand->shared;
    own->sloped |= operand->sloped;
    vary += operand->shape != STILL;
  }
  if (!vary || own->shape == OPAQUE) return PETSC_FALSE;
  if (!RDIsPointwise(op)) {
    own->shape  = node->depends & RD_ON_STATE ? STRAIGHT : OPAQUE;
    own->shared = PETSC_TRUE;
    own->sloped = (PetscBool)(op < RD_OP_TRACE);
    return PETSC_FALSE;
  }
  const PetscBool divides = (PetscBool)(op == RD_OP_DIVIDE && b->shape != STILL);

  if (op == RD_OP_ADD || op == RD_OP_MULTIPLY || (op == RD_OP_DIVIDE && !divides)) {
    if (vary > 1 && op != RD_OP_ADD) own->shape = PetscMax(own->shape, POLYNOMIAL);
    if (vary == 1 || own->shape <= POLYNOMIAL) return PETSC_FALSE;
  } else if (vary == 1 && (own->shape == STRAIGHT || own->shape == MONOTONE) &&
             (RDIsMonotone(op) || divides || op == RD_OP_POWER || op == RD_OP_LESS || op == RD_OP_LESS_EQUAL ||
              op == RD_OP_MIN || op == RD_OP_MAX || (op == RD_OP_IF && a->shape != STILL))) {
    own->shape = MONOTONE;
    return PETSC_FALSE;
  }
  own->shape = BENT;
  return (PetscBool)(node->depends & RD_ON_STATE && !own->sloped &&
                     (op == RD_OP_EXP || isfinite(RDWidth(finder->watch->survey.whole[e]))));
}

static void Divide(Finder *finder, const Part *part, RDNode divisor, PetscBool wavy)
{
  Append(&finder->divisors[part->shared], divisor);
  if (wavy) (part->shared ? &finder->watch->shared : &finder->watch->local)->wavy = PETSC_TRUE;
}

/* Factor by factor, since the square of a divisor never changes its sign. A gradient's own zero is no barrier. */
static void AddDivisor(Finder *finder, RDNode e)
{
  const RDGraph *g     = finder->g;
  const RDKey    key   = RDKeyOf(g, e);
  const RDRange *whole = finder->watch->survey.whole;
  Part          *part  = &finder->part[e];

  if (part->seen || !RDDepends(g, e, RD_ON_STATE) || RDLeast(whole[e]) > 0) return;
  part->seen = PETSC_TRUE;
  if (key.op == RD_OP_MULTIPLY || key.op == RD_OP_ABS)
    for (int i = 0; i < g->node[e].operands; i++) AddDivisor(finder, key.operand[i]);
  else if ((key.op == RD_OP_SQRT || key.op == RD_OP_POWER) && whole[key.operand[0]].lo >= 0)
    AddDivisor(finder, key.operand[0]);
  else if (part->shape != OPAQUE && whole[e].lo < 0 &&
           (!part->sloped || (key.op == RD_OP_ADD && RDIs(g, key.operand[0], RD_OP_CONSTANT))))
    Divide(finder, part, e, (PetscBool)(part->shape == POLYNOMIAL || part->shape == BENT));
}

/* A power or a logarithm of what may be negative needs no watch: it is undefined beyond its pole. */
static void FindPoles(Finder *finder, RDNode e)
{
  const RDKey    key   = RDKeyOf(finder->g, e);
  const RDNode   a     = key.operand[0];
  const RDRange *whole = finder->watch->survey.whole;

  if (key.op == RD_OP_DIVIDE) AddDivisor(finder, key.operand[1]);
  if (!RDDepends(finder->g, a, RD_ON_STATE) || isfinite(RDWidth(whole[e]))) return;
  if (key.op == RD_OP_TAN && finder->part[a].shape != OPAQUE)
    Divide(finder, &finder->part[a], RDUnary(finder->g, RD_OP_COS, a), PETSC_TRUE);
  if (whole[a].lo >= 0 &&
      (key.op == RD_OP_POWER ? finder->watch->survey.bounds.range[key.operand[1]].lo < 0
                             : key.op == RD_OP_LOG || key.op == RD_OP_LOG10 || key.op == RD_OP_LOG2))
    AddDivisor(finder, a);
}

static void FindParts(Finder *finder, RDSystem system)
{
  const RDSurvey *survey = &finder->watch->survey;
  const RDBounds *bounds = &survey->bounds;
  const RDGraph  *g      = finder->g;

  for (PetscInt f = 0; f < system->fields; f++)
    finder->sums.node[finder->sums.n++] = ((const RDTyped *)system->data)->equation[f];
  for (PetscInt i = 0; i < survey->formulas; i++) Append(&finder->sums, survey->root[i]);
  for (PetscInt i = 0; i < bounds->inputs; i++) {
    const RDNode e = bounds->input[i];

    finder->part[e].shared = RDHoldsOperator(g, e);
    if (RDDepends(g, e, RD_ON_STATE | RD_ON_TIME)) finder->part[e].shape = STRAIGHT;
    else if (RDDepends(g, e, RD_ON_OLD | RD_ON_NOISE) && !RDIs(g, e, RD_OP_MARGIN)) finder->part[e].shape = OPAQUE;
  }
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e   = bounds->node[i];
    const RDKey  key = RDKeyOf(g, e);

    if (Classify(finder, e)) finder->peaks.node[finder->peaks.n++] = e;
    FindPoles(finder, e);
    for (int k = 0; !RDIsPointwise(key.op) && k < g->node[e].operands; k++) Append(&finder->sums, key.operand[k]);
  }
}

/* Bounds cannot tell that a quotient of gradients is bounded, as the cosine in an anisotropy 1 + e cos(4 theta) is. But
   where a smooth divisor has the other sign, it has it for a whole cone of gradients, which samples find. */
static PetscErrorCode KeepsSign(const Finder *finder, RDNode e, PetscBool *keeps)
{
  PetscInt signs[2] = {0};
  uint64_t draws    = 0;
  RDBounds bounds;

  PetscFunctionBegin;
  PetscCall(RDBoundsSetUp(&bounds, finder->g, 1, &e, ~0U, PETSC_FALSE));
  for (int k = 0; k < SAMPLES && !(signs[0] && signs[1]); k++) {
    const PetscReal size = pow(10, DECADES * (k / (PetscReal)SAMPLES - 0.5));

    for (PetscInt i = 0; i < bounds.inputs; i++) {
      const RDRange   whole = finder->watch->survey.whole[bounds.input[i]];
      const PetscReal draw  = HashUnit(HashMix(draws++));

      bounds.range[bounds.input[i]] =
        RDExactly(isfinite(RDWidth(whole)) ? whole.lo + draw * RDWidth(whole) : size * (2 * draw - 1));
    }
    RDBoundsEvaluate(&bounds);
    signs[0] += bounds.range[e].lo <= 0;
    signs[1] += bounds.range[e].hi >= 0;
  }
  *keeps = (PetscBool) !(signs[0] && signs[1]);
  PetscCall(RDBoundsReset(&bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* To watch a divisor of gradients takes two sweeps for each iterate, so that is kept for those that may need it. */
static PetscErrorCode DropHarmless(const Finder *finder, List *divisors)
{
  PetscInt kept = 0;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < divisors->n; i++) {
    const RDNode e        = divisors->node[i];
    PetscBool    harmless = PETSC_FALSE;

    if (RDIs(finder->g, e, RD_OP_ADD) && finder->part[e].sloped && finder->part[e].shape == BENT)
      PetscCall(KeepsSign(finder, e, &harmless));
    if (!harmless) divisors->node[kept++] = e;
  }
  divisors->n = kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the ramps to the list of divisors, which then has all parts of the barriers. */
static PetscErrorCode SetUpBarriers(RDBarriers *barriers, RDSystem system, PetscBool shared, List *parts, List sums)
{
  const RDTyped *typed    = system->data;
  const PetscInt divisors = parts->n;

  PetscFunctionBegin;
  if (typed->ramps) PetscCall(PetscMalloc1(typed->ramps, &barriers->ramp_field));
  for (PetscInt i = 0; i < typed->ramps; i++) {
    if (RDHoldsOperator(typed->domain.graph, typed->ramp[i]) != shared) continue;
    barriers->ramp_field[parts->n - divisors] = typed->ramp_field[i];
    parts->node[parts->n++]                   = typed->ramp[i];
  }
  PetscCall(RDPathSetUp(&barriers->divisors, system, divisors, parts->node));
  PetscCall(RDPathSetUp(&barriers->sums, system, divisors ? sums.n : 0, sums.node));
  PetscCall(RDPathSetUp(&barriers->ramps, system, parts->n - divisors, parts->node + divisors));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWatchSetUp(RDWatch *watch, RDSystem system, PetscReal start, PetscReal end)
{
  const RDTyped *typed  = system->data;
  Finder         finder = {.watch = watch, .g = typed->domain.graph};

  PetscFunctionBegin;
  PetscCall(RDSurveySetUp(&watch->survey, system, start, end));
  const PetscInt n = finder.g->n + typed->ramps + RDUnknowns(system->grid);

  PetscCall(PetscCalloc5(n, &finder.part, n, &finder.peaks.node, n, &finder.sums.node, n, &finder.divisors[0].node, n,
                         &finder.divisors[1].node));
  FindParts(&finder, system);
  PetscCall(DropHarmless(&finder, &finder.divisors[1]));
  PetscCall(RDPathSetUp(&watch->peaks, system, finder.peaks.n, finder.peaks.node));
  PetscCall(SetUpBarriers(&watch->local, system, PETSC_FALSE, &finder.divisors[0], finder.sums));
  PetscCall(SetUpBarriers(&watch->shared, system, PETSC_TRUE, &finder.divisors[1], finder.sums));
  PetscCall(RDOperandsSetUp(&watch->peak_operands, system, finder.peaks.n, finder.peaks.node));
  PetscCall(RDOperandsSetUp(&watch->shared_operands, system, finder.divisors[1].n, finder.divisors[1].node));
  PetscCall(
    PetscFree5(finder.part, finder.peaks.node, finder.sums.node, finder.divisors[0].node, finder.divisors[1].node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWatchReset(RDWatch *watch)
{
  PetscFunctionBegin;
  for (int i = 0; i < 2; i++) {
    RDBarriers *barriers = i ? &watch->shared : &watch->local;

    PetscCall(RDPathReset(&barriers->divisors));
    PetscCall(RDPathReset(&barriers->sums));
    PetscCall(RDPathReset(&barriers->ramps));
    PetscCall(PetscFree(barriers->ramp_field));
  }
  PetscCall(RDPathReset(&watch->peaks));
  PetscCall(RDOperandsReset(&watch->peak_operands));
  PetscCall(RDOperandsReset(&watch->shared_operands));
  PetscCall(RDSurveyReset(&watch->survey));
  PetscFunctionReturn(PETSC_SUCCESS);
}
