/* A sink that switches off at some value of its own field, as -k (u > 0) does, leaves a step no root once a point runs
   out; one of an order below 1 has an infinite slope there. Each gets a straight ramp across the field's margin, which
   is as wide as the run's tolerance. The limit of a narrow ramp is the right solution: a point rests at the threshold,
   and the sink takes just what arrives.

   A boundary's flux or slope is treated alike, and so is a threshold of a mean or a scalar, as in a thermostat.

   Only terms that push a field toward the threshold are changed. To tell, the fields are taken to be positive. */
#include "rd/system/analysis/survey.h"
#include "rd/grid/schemes.h"

/* What an equation does as a node rises; with TIED, a factor on the way holds the field, or may have a ramp too */
enum { RISES = 1, FALLS = 2, TIED = 4 };

enum { MAX_VISITS = 64, INTERIOR = -1 };

static const PetscReal LEEWAY = 10; /* margins below its foot at which a root is undefined after all */

typedef struct {
  RDSystem   system;
  RDGraph   *g;
  RDBounds   bounds;
  int       *effect;  /* by node: what the equation at hand does as the node rises */
  RDNode    *image;   /* by node; RD_ZERO if it has no ramp of its own */
  PetscBool *blurred; /* by node: a truth value that may now lie between 0 and 1 */
  PetscBool *rough;   /* by node: it holds a jump or a root of the fields */
  PetscBool  noisy;
  int        boundary; /* whose conditions are at hand, or INTERIOR */
} Ramps;

/* Adds `factor` times the slopes of e by the fields; false unless they are constants. */
static PetscBool AddSlopes(const RDGraph *g, RDNode e, PetscReal factor, PetscReal slope[], int *visits)
{
  PetscReal   c;
  const RDKey key = RDKeyOf(g, RDSplit(g, e, &c));

  if (!RDDepends(g, e, RD_ON_STATE)) return (PetscBool)!RDDepends(g, e, RD_ON_OLD | RD_ON_NOISE | RD_ON_SLOPE);
  if (key.op == RD_OP_MEAN) return AddSlopes(g, key.operand[0], factor * c, slope, visits);
  if (key.op == RD_OP_FIELD || key.op == RD_OP_SCALAR) {
    slope[key.tag] += factor * c;
    return PETSC_TRUE;
  }
  if (key.op != RD_OP_ADD || ++*visits > MAX_VISITS) return PETSC_FALSE;
  return (PetscBool)(AddSlopes(g, key.operand[0], factor * c, slope, visits) &&
                     AddSlopes(g, key.operand[1], factor * c, slope, visits));
}

/* The margin of `a`, with the sign of its slope by the field. RD_ZERO unless `a` is linear in the fields and the effect
   of a rise in it opposes the field's rise. */
static RDNode Margin(const Ramps *ramps, RDNode a, PetscInt field, int effect)
{
  PetscReal slope[RD_MAX_FIELDS] = {0};
  RDNode    margin               = RD_ZERO;

  if (!AddSlopes(ramps->g, a, 1, slope, &(int){0}) || slope[field] == 0 ||
      (effect & ~TIED) != (slope[field] > 0 ? FALLS : RISES))
    return RD_ZERO;
  for (int f = 0; f < RDUnknowns(ramps->system->grid); f++)
    if (slope[f] != 0)
      margin = RDAdd(ramps->g, margin, RDScale(ramps->g, fabs(slope[f]), RDLeaf(ramps->g, RD_OP_MARGIN, f)));
  return RDScale(ramps->g, slope[field] > 0 ? 1 : -1, margin);
}

/* Whether a linear function of the fields takes values from other points */
static PetscBool IsShared(const Ramps *ramps, RDNode a)
{
  return (PetscBool)(ramps->boundary != INTERIOR || RDHoldsOperator(ramps->g, a));
}

/* Lists a ramp that runs across `width` from a = 0, and returns the place of a on it: 0 at its foot, 1 at its top. */
static RDNode Place(const Ramps *ramps, RDNode a, RDNode width, PetscInt field)
{
  RDTyped     *typed   = ramps->system->data;
  RDGraph     *g       = ramps->g;
  const RDNode place   = RDMultiply(g, a, RDBinary(g, RD_OP_DIVIDE, RD_ONE, width));
  const RDNode centred = RDSubtract(g, RDScale(g, 2, place), RD_ONE);

  if (IsShared(ramps, a)) RDNoteScheme(ramps->system->grid, RD_SCHEME_SHARED_RAMP);
  typed->ramp_field[typed->ramps] = field;
  typed->ramp[typed->ramps++]     = ramps->boundary == INTERIOR ? centred : RDOnTraces(g, centred, ramps->boundary);
  return place;
}

/* Where a ramp levels off. The run may move that away (solver/safeguards), unless another factor may change its sign
 * there too. */
static RDNode End(const Ramps *ramps, RDMargin end, PetscInt field, int effect)
{
  if (effect & TIED) return end == RD_MARGIN_TOP ? RD_ONE : RD_ZERO;
  return RDIntern(ramps->g, (RDKey){.op = RD_OP_MARGIN, .tag = (int)field, .mask = (int)end});
}

/* For a > 0. The ramp lies where the field is above the threshold, so that a concentration stays positive. */
static RDNode Step(const Ramps *ramps, RDNode a, PetscInt field, int effect, PetscBool centred)
{
  RDGraph     *g      = ramps->g;
  const RDNode margin = Margin(ramps, a, field, effect);

  if (margin == RD_ZERO) return RD_ZERO;
  if (IsShared(ramps, a)) effect |= TIED;
  const RDNode place = Place(ramps, centred ? RDAdd(g, a, RDScale(g, 0.5, margin)) : a, margin, field);
  const RDNode step  = RDBinary(g, RD_OP_MAX, End(ramps, RD_MARGIN_FOOT, field, effect),
                                RDBinary(g, RD_OP_MIN, End(ramps, RD_MARGIN_TOP, field, effect), place));

  return effect & FALLS ? step : RDSubtract(g, RD_ONE, step);
}

/* For a^p, where a is linear in the fields, or the positive part or the size of what is */
static RDNode Root(const Ramps *ramps, RDNode e, PetscReal p, PetscInt field)
{
  RDGraph     *g = ramps->g;
  PetscReal    c;
  const RDNode a     = RDKeyOf(g, e).operand[0];
  const RDKey  inner = RDKeyOf(g, RDSplit(g, a, &c));
  RDNode       line  = a;

  if (inner.op == RD_OP_ABS || (inner.op == RD_OP_MAX && (inner.operand[0] == RD_ZERO || inner.operand[1] == RD_ZERO)))
    line = RDScale(g, c, inner.operand[inner.operand[0] == RD_ZERO]);
  const RDNode margin = RDUnary(g, RD_OP_ABS, Margin(ramps, line, field, ramps->effect[e]));

  if (margin == RD_ZERO) return RD_ZERO;
  const int    tied = IsShared(ramps, line) ? TIED : 0;
  const RDNode foot = RDMultiply(g, margin, End(ramps, RD_MARGIN_FOOT, field, ramps->effect[e] | tied));
  const RDNode ramp =
    RDBinary(g, RD_OP_DIVIDE, line != a && inner.op == RD_OP_MAX ? RDBinary(g, RD_OP_MAX, foot, line) : a,
             RDBinary(g, RD_OP_POWER, RDBinary(g, RD_OP_MAX, a, margin), RDConstant(g, 1 - p)));

  (void)Place(ramps, line, margin, field);
  return line != a ? ramp
                   : RDIf(g,
                          RDBinary(g, RD_OP_LESS, a,
                                   RDSubtract(g, RDMultiply(g, margin, End(ramps, RD_MARGIN_FOOT, field, tied)),
                                              RDScale(g, LEEWAY, margin))),
                          e, ramp);
}

static PetscBool IsRoot(RDOp op)
{
  return (PetscBool)(op == RD_OP_SQRT || op == RD_OP_CBRT || op == RD_OP_POWER);
}

static PetscBool LevelsOff(RDOp op)
{
  return (PetscBool)(op == RD_OP_MIN || op == RD_OP_MAX || op == RD_OP_TANH || op == RD_OP_ERF || op == RD_OP_ATAN ||
                     op == RD_OP_EXP);
}

static RDNode FindRamp(const Ramps *ramps, RDNode e, PetscInt field)
{
  RDGraph     *g   = ramps->g;
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];
  const int    effect = ramps->effect[e];

  /* A step with noise cannot be tried again, and is no more exact than Euler's: it takes a switch from its start. */
  if (ramps->noisy && RDJumps(key.op)) return RDDepends(g, e, RD_ON_TIME) ? RD_ZERO : RDAtOldState(g, e);
  if (ramps->noisy && key.op == RD_OP_ADD) return RD_ZERO;
  if (key.op == RD_OP_LESS || key.op == RD_OP_LESS_EQUAL)
    return Step(ramps, RDSubtract(g, b, a), field, effect, PETSC_FALSE);
  if (key.op == RD_OP_ADD && a == RD_ONE && RDIs(g, b, RD_OP_SIGN)) /* twice heaviside */
    return RDScale(g, 2, Step(ramps, RDKeyOf(g, b).operand[0], field, effect, PETSC_FALSE));
  if (key.op == RD_OP_SIGN) {
    const RDNode step = Step(ramps, a, field, effect, PETSC_TRUE);

    return step == RD_ZERO ? step : RDSubtract(g, RDScale(g, 2, step), RD_ONE);
  }
  const PetscReal p = key.op == RD_OP_SQRT ? 0.5 : key.op == RD_OP_CBRT ? 1.0 / 3 : RDKeyOf(g, b).value;

  if (IsRoot(key.op) && p > 0 && p < 1) return Root(ramps, e, p, field);
  return RD_ZERO;
}

/* The effect of an operand, given that of its user and the range of the user's slope by it */
static int Through(int effect, RDRange slope)
{
  if (RDGreatest(slope) == 0) return 0;
  return (effect & TIED) | (slope.hi > 0 ? effect : 0) |
         (slope.lo < 0 ? (effect & RISES ? FALLS : 0) | (effect & FALLS ? RISES : 0) : 0);
}

static RDRange SignOfSlope(const Ramps *ramps, const RDKey *key, int i)
{
  const RDRange *range = ramps->bounds.range, b = range[key->operand[1]], c = range[key->operand[2]];

  switch (key->op) {
  case RD_OP_MULTIPLY:
    return range[key->operand[1 - i]];
  case RD_OP_DIVIDE:
    return i ? RD_ANY_VALUE : b;
  case RD_OP_IF:
    return i ? RDExactly(1) : (RDRange){b.lo - c.hi, b.hi - c.lo};
  case RD_OP_EQUAL: /* not */
    return key->operand[1 - i] == RD_ZERO ? RDExactly(-1) : RD_ANY_VALUE;
  case RD_OP_ADD:
  case RD_OP_AND:
  case RD_OP_OR:
  case RD_OP_MIN:
  case RD_OP_MAX:
    return RDExactly(1);
  default:
    return RDExactly(0);
  }
}

static int Tie(const Ramps *ramps, const RDKey *key, int i, PetscInt field)
{
  for (int k = 0; k < 3 && key->op != RD_OP_ADD; k++)
    if ((k != i || key->operand[0] == key->operand[1]) && RDDepends(ramps->g, key->operand[k], RD_ON_STATE) &&
        (ramps->g->node[key->operand[k]].fields & RDFieldBit(field) || ramps->rough[key->operand[k]]))
      return TIED;
  return 0;
}

static void FindRamps(const Ramps *ramps, RDNode equation, PetscInt field)
{
  for (PetscInt i = 0; i < ramps->bounds.n; i++) ramps->effect[ramps->bounds.node[i]] = 0;
  ramps->effect[equation] = RISES;
  for (PetscInt i = ramps->bounds.n - 1; i >= 0; i--) {
    const RDNode e   = ramps->bounds.node[i];
    const RDKey  key = RDKeyOf(ramps->g, e);

    if (!ramps->effect[e] || !RDDepends(ramps->g, e, RD_ON_STATE)) continue;
    if (ramps->image[e] == RD_ZERO) ramps->image[e] = FindRamp(ramps, e, field);
    for (int k = 0; ramps->image[e] == RD_ZERO && k < ramps->g->node[e].operands; k++)
      ramps->effect[key.operand[k]] |=
        Through(ramps->effect[e] | Tie(ramps, &key, k, field), SignOfSlope(ramps, &key, k));
  }
}

/* e with the images of its operands. Logic on a blurred truth value becomes arithmetic. */
static RDNode Rebuild(const Ramps *ramps, RDNode e)
{
  RDGraph        *g          = ramps->g;
  RDKey           key        = RDKeyOf(g, e);
  const PetscBool blurred[2] = {ramps->blurred[key.operand[0]], ramps->blurred[key.operand[1]]};
  RDNode         *operand    = key.operand;

  for (int i = 0; i < g->node[e].operands; i++) operand[i] = ramps->image[operand[i]];
  if (!memcmp(operand, g->node[e].key.operand, sizeof key.operand)) return e;
  if (key.op == RD_OP_IF && blurred[0]) { /* off the ramp, the branch not taken may still be undefined */
    const RDNode blend = RDAdd(g, operand[2], RDMultiply(g, operand[0], RDSubtract(g, operand[1], operand[2])));

    return RDIf(g, operand[0], RDIf(g, RDBinary(g, RD_OP_UNEQUAL, operand[0], RD_ONE), blend, operand[1]), operand[2]);
  }
  if (key.op == RD_OP_EQUAL && blurred[0] && operand[1] == RD_ZERO) {
    ramps->blurred[e] = PETSC_TRUE;
    return RDSubtract(g, RD_ONE, operand[0]);
  }
  if ((key.op == RD_OP_AND || key.op == RD_OP_OR) && (blurred[0] || blurred[1])) {
    for (int i = 0; i < 2; i++)
      if (!blurred[i]) operand[i] = RDBinary(g, RD_OP_UNEQUAL, operand[i], RD_ZERO);
    key.op            = key.op == RD_OP_AND ? RD_OP_MULTIPLY : RD_OP_MAX;
    ramps->blurred[e] = PETSC_TRUE;
  }
  return RDBuild(g, key);
}

static PetscErrorCode FindDips(const RDBounds *bounds, RDFieldSet *dipping)
{
  RDFieldSet *squared; /* by node */

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(bounds->graph->n, &squared));
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode      e       = bounds->node[i];
    const RDNodeData *node    = &bounds->graph->node[e];
    const RDNode     *operand = node->key.operand;

    for (int k = 0; k < node->operands; k++) squared[e] |= squared[operand[k]];
    if (node->key.op == RD_OP_MULTIPLY
          ? operand[0] == operand[1]
          : node->key.op == RD_OP_POWER && fmod(RDKeyOf(bounds->graph, operand[1]).value, 2) == 0)
      squared[e] |= node->fields;
    if (node->key.op == RD_OP_DIVIDE) *dipping |= squared[operand[1]];
    if (LevelsOff(node->key.op)) *dipping |= squared[e];
  }
  PetscCall(PetscFree(squared));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For n formulas, each of which adds to the rate of its field */
static PetscErrorCode AddRamps(RDSystem system, int boundary, PetscInt n, const PetscInt field[], RDNode formula[])
{
  RDTyped     *typed  = system->data;
  RDGraph     *g      = typed->domain.graph;
  const RDNode nodes  = g->n;
  Ramps        ramps  = {.system = system, .g = g, .boundary = boundary};
  RDBounds    *bounds = &ramps.bounds;

  PetscFunctionBegin;
  PetscCall(RDBoundsSetUp(bounds, g, n, formula, ~0U, PETSC_TRUE));
  PetscCall(PetscCalloc4(nodes, &ramps.rough, nodes, &ramps.effect, nodes, &ramps.image, nodes, &ramps.blurred));
  PetscCall(PetscRealloc((typed->ramps + bounds->n + 1) * sizeof(RDNode), &typed->ramp));
  PetscCall(PetscRealloc((typed->ramps + bounds->n + 1) * sizeof(PetscInt), &typed->ramp_field));
  for (PetscInt i = 0; i < bounds->inputs; i++) {
    const RDNode e = bounds->input[i];

    PetscCall(RDLeafRange(system, RDKeyOf(g, e), &bounds->range[e]));
    if (RDDepends(g, e, RD_ON_STATE | RD_ON_OLD | RD_ON_TIME)) bounds->range[e].lo = 0;
  }
  RDBoundsEvaluate(bounds);
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e   = bounds->node[i];
    const RDKey  key = RDKeyOf(g, e);

    if (boundary == INTERIOR && RDDepends(g, e, RD_ON_STATE) && LevelsOff(key.op))
      system->behaviour.saturates = PETSC_TRUE;
    ramps.rough[e] = (PetscBool)(RDDepends(g, e, RD_ON_STATE) && (RDJumps(key.op) || IsRoot(key.op)));
    for (int k = 0; k < g->node[e].operands; k++)
      if (ramps.rough[key.operand[k]]) ramps.rough[e] = PETSC_TRUE;
  }
  if (boundary == INTERIOR) PetscCall(FindDips(bounds, &system->behaviour.dipping));
  for (PetscInt f = 0; f < system->fields; f++)
    if (RDDepends(g, typed->equation[f], RD_ON_NOISE)) ramps.noisy = PETSC_TRUE;
  for (PetscInt i = 0; i < n; i++) FindRamps(&ramps, formula[i], field[i]);
  for (RDNode e = 0; e < nodes; e++)
    if (ramps.image[e] == RD_ZERO) ramps.image[e] = e;
    else ramps.blurred[e] = (PetscBool)(RDIs(g, e, RD_OP_LESS) || RDIs(g, e, RD_OP_LESS_EQUAL));
  for (PetscInt i = 0; i < bounds->n; i++)
    if (ramps.image[bounds->node[i]] == bounds->node[i])
      ramps.image[bounds->node[i]] = Rebuild(&ramps, bounds->node[i]);
  for (PetscInt i = 0; i < n; i++) formula[i] = ramps.image[formula[i]];
  PetscCall(PetscFree4(ramps.rough, ramps.effect, ramps.image, ramps.blurred));
  PetscCall(RDBoundsReset(bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemAddRamps(RDSystem system)
{
  RDTyped *typed = system->data;
  PetscInt field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  system->behaviour.margin = system->options->scope->margin[RD_MARGIN_WIDTH];
  for (int side = 0; side < 2; side++)
    system->behaviour.ramp_end[side] = system->options->scope->margin[RD_MARGIN_FOOT + side];
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    field[f]                         = f;
    system->behaviour.margin[f]      = RD_LEAST_MARGIN;
    system->behaviour.ramp_end[1][f] = 1;
  }
  PetscCall(AddRamps(system, INTERIOR, RDUnknowns(system->grid), field, typed->equation));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    RDNode  *place[2 * RD_MAX_FIELDS], formula[2 * RD_MAX_FIELDS];
    PetscInt own[2 * RD_MAX_FIELDS], n = 0;

    for (PetscInt k = 0; k < 2 * system->fields; k++) {
      place[n]   = &typed->domain.boundary[k / 2][boundary].formula[k % 2 ? RD_FLUX : RD_SLOPE];
      formula[n] = *place[n];
      own[n]     = k / 2;
      n += formula[n] != RD_NONE && RDDepends(typed->domain.graph, formula[n], RD_ON_STATE);
    }
    if (n) PetscCall(AddRamps(system, boundary, n, own, formula));
    for (PetscInt i = 0; i < n; i++) *place[i] = formula[i];
  }
  for (PetscInt i = 0; i < typed->ramps; i++) system->behaviour.ramped |= RDFieldBit(typed->ramp_field[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}
