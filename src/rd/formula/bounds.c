#include "rd/formula/bounds.h"

static const RDRange EITHER = {0, 1};

/* The functions of one operand that rise or fall, each with its domain */
static const RDRange MONOTONE[RD_OP_FLUX] = {
  [RD_OP_SPREAD]   = {-INFINITY, INFINITY},
  [RD_OP_LANGEVIN] = {-INFINITY, INFINITY},
  [RD_OP_AVERAGE]  = {-INFINITY, INFINITY},
  [RD_OP_ATAN]     = {-INFINITY, INFINITY},
  [RD_OP_SINH]     = {-INFINITY, INFINITY},
  [RD_OP_TANH]     = {-INFINITY, INFINITY},
  [RD_OP_EXP]      = {-INFINITY, INFINITY},
  [RD_OP_SIGN]     = {-INFINITY, INFINITY},
  [RD_OP_CBRT]     = {-INFINITY, INFINITY},
  [RD_OP_ASINH]    = {-INFINITY, INFINITY},
  [RD_OP_ERF]      = {-INFINITY, INFINITY},
  [RD_OP_ERFC]     = {-INFINITY, INFINITY},
  [RD_OP_FLOOR]    = {-INFINITY, INFINITY},
  [RD_OP_CEIL]     = {-INFINITY, INFINITY},
  [RD_OP_ROUND]    = {-INFINITY, INFINITY},
  [RD_OP_LOG]      = {0, INFINITY},
  [RD_OP_LOG10]    = {0, INFINITY},
  [RD_OP_LOG2]     = {0, INFINITY},
  [RD_OP_SQRT]     = {0, INFINITY},
  [RD_OP_ACOSH]    = {1, INFINITY},
  [RD_OP_ASIN]     = {-1, 1},
  [RD_OP_ACOS]     = {-1, 1},
  [RD_OP_ATANH]    = {-1, 1},
};

PetscBool RDIsMonotone(RDOp op)
{
  return (PetscBool)(op < RD_OP_FLUX && RDWidth(MONOTONE[op]) > 0);
}

PetscBool RDJumps(RDOp op)
{
  return (PetscBool)(op == RD_OP_LESS || op == RD_OP_LESS_EQUAL || op == RD_OP_SIGN || op == RD_OP_FLOOR ||
                     op == RD_OP_CEIL || op == RD_OP_ROUND || op == RD_OP_MOD);
}

static PetscReal At(const RDGraph *g, const RDKey *key, PetscScalar a, PetscScalar b)
{
  const PetscScalar *const operand[] = {&a, &b, &b};
  PetscScalar              value;

  RDPointwiseApply(g, key, 1, operand, &value);
  return value;
}

static RDRange Ends(const RDGraph *g, const RDKey *key, RDRange a)
{
  return RDBetween(At(g, key, a.lo, 0), At(g, key, a.hi, 0));
}

static RDRange Within(RDRange a, RDRange domain)
{
  if (a.hi < domain.lo || a.lo > domain.hi) return RDExactly(NAN);
  return (RDRange){PetscMax(a.lo, domain.lo), PetscMin(a.hi, domain.hi)};
}

static RDRange Absolute(RDRange a)
{
  return (RDRange){RDLeast(a), RDGreatest(a)};
}

/* An infinite end stands for large numbers, whose product with 0 is 0. */
static PetscReal Times(PetscReal a, PetscReal b)
{
  return a == 0 || b == 0 ? 0 : a * b;
}

static RDRange Product(RDRange a, RDRange b)
{
  return RDHull(RDBetween(Times(a.lo, b.lo), Times(a.lo, b.hi)), RDBetween(Times(a.hi, b.lo), Times(a.hi, b.hi)));
}

static RDRange Quotient(RDRange a, RDRange b)
{
  if (b.lo < 0 && b.hi > 0) return Product(a, RD_ANY_VALUE);
  return Product(a, (RDRange){b.hi == 0 ? -INFINITY : 1 / b.hi, b.lo == 0 ? INFINITY : 1 / b.lo});
}

static RDRange Power(RDRange a, RDRange b)
{
  const PetscBool whole = (PetscBool)(b.lo == b.hi && b.lo == floor(b.lo));

  if (whole && fmod(b.lo, 2) != 0)
    return b.lo < 0 && RDLeast(a) == 0 ? RD_ANY_VALUE : RDBetween(pow(a.lo, b.lo), pow(a.hi, b.lo));
  if (a.lo < 0 && b.lo < b.hi) return RD_ANY_VALUE;
  a = whole ? Absolute(a) : Within(a, (RDRange){0, INFINITY});
  return RDHull(RDBetween(pow(a.lo, b.lo), pow(a.lo, b.hi)), RDBetween(pow(a.hi, b.lo), pow(a.hi, b.hi)));
}

/* Whether the range holds `place` plus a whole number of periods */
static PetscBool Passes(RDRange a, PetscReal place, PetscReal period)
{
  return (PetscBool)(floor((a.hi - place) / period) >= ceil((a.lo - place) / period));
}

static RDRange Wave(const RDGraph *g, const RDKey *key, RDRange a)
{
  const PetscReal crest = key->op == RD_OP_SIN ? PETSC_PI / 2 : 0;

  if (!(RDWidth(a) < 2 * PETSC_PI)) return (RDRange){-1, 1};
  const RDRange ends = Ends(g, key, a);

  return (RDRange){Passes(a, crest + PETSC_PI, 2 * PETSC_PI) ? -1 : ends.lo,
                   Passes(a, crest, 2 * PETSC_PI) ? 1 : ends.hi};
}

static RDRange Angle(RDRange y, RDRange x)
{
  if (x.lo <= 0 && RDLeast(y) == 0) return (RDRange){-PETSC_PI, PETSC_PI};
  return RDHull(RDBetween(atan2(y.lo, x.lo), atan2(y.lo, x.hi)), RDBetween(atan2(y.hi, x.lo), atan2(y.hi, x.hi)));
}

static RDRange Remainder(const RDGraph *g, const RDKey *key, RDRange a, RDRange b)
{
  const RDRange all = RDHull(b, RDExactly(0)), turns = Quotient(a, b);

  if (b.lo == b.hi) {
    const RDRange ends = {At(g, key, a.lo, b.lo), At(g, key, a.hi, b.lo)};

    return RDWidth(a) < fabs(b.lo) && RDWidth(ends) > RDWidth(a) - fabs(b.lo) / 2 ? ends : all;
  }
  if (floor(turns.lo) != floor(turns.hi)) return all;
  const RDRange taken = Product(b, RDExactly(floor(turns.lo)));

  return Within((RDRange){a.lo - taken.hi, a.hi - taken.lo}, all);
}

/* The first knot above x */
static PetscInt KnotAbove(const RDTable *table, PetscReal x)
{
  PetscInt lo = 0, hi = table->n;

  while (lo < hi) {
    const PetscInt middle = lo + (hi - lo) / 2;

    if (table->x[middle] > x) hi = middle;
    else lo = middle + 1;
  }
  return lo;
}

PetscReal RDTableNextKnot(const RDTable *table, PetscReal x)
{
  const PetscInt k = KnotAbove(table, x);

  return k < table->n ? table->x[k] : INFINITY;
}

static RDRange Table(const RDGraph *g, const RDKey *key, RDRange a)
{
  const RDTable *table = &g->table[key->tag];
  RDRange        range = Ends(g, key, a);

  for (PetscInt k = KnotAbove(table, a.lo); k < table->n && table->x[k] < a.hi; k++)
    range = RDHull(range, RDExactly(key->mask ? At(g, key, table->x[k], 0) : table->y[k]));
  return range;
}

PetscReal RDTableBend(const RDTable *table, RDRange a)
{
  const RDGraph   g     = {.table = table};
  const RDKey     key   = {.op = RD_OP_TABLE};
  const PetscInt  first = KnotAbove(table, a.lo), last = KnotAbove(table, a.hi);
  const PetscReal start = At(&g, &key, a.lo, 0), slope = (At(&g, &key, a.hi, 0) - start) / RDWidth(a);
  PetscReal       bend = 0;

  for (PetscInt k = first; k < last && last - first > 1; k++)
    bend = fmax(bend, fabs(table->y[k] - start - slope * (table->x[k] - a.lo)));
  return bend;
}

static RDRange Truth(RDRange a)
{
  return (RDRange){RDLeast(a) > 0, RDGreatest(a) > 0};
}

/* Of an op whose operands are all defined, and not all exact */
static RDRange Apply(const RDGraph *g, const RDKey *key, RDRange a, RDRange b)
{
  switch (key->op) {
  case RD_OP_DIVIDE:
    return Quotient(a, b);
  case RD_OP_POWER:
    return Power(a, b);
  case RD_OP_LESS:
  case RD_OP_LESS_EQUAL:
    return (RDRange){At(g, key, a.hi, b.lo), At(g, key, a.lo, b.hi)};
  case RD_OP_EQUAL:
  case RD_OP_UNEQUAL:
    return a.hi < b.lo || b.hi < a.lo ? RDExactly(key->op == RD_OP_UNEQUAL) : EITHER;
  case RD_OP_AND:
  case RD_OP_OR:
    return (RDRange){At(g, key, Truth(a).lo, Truth(b).lo), At(g, key, Truth(a).hi, Truth(b).hi)};
  case RD_OP_MIN:
  case RD_OP_MAX:
    return (RDRange){At(g, key, a.lo, b.lo), At(g, key, a.hi, b.hi)};
  case RD_OP_HYPOT:
    return (RDRange){hypot(RDLeast(a), RDLeast(b)), hypot(RDGreatest(a), RDGreatest(b))};
  case RD_OP_SIN:
  case RD_OP_COS:
    return Wave(g, key, a);
  case RD_OP_TAN:
    return Passes(a, PETSC_PI / 2, PETSC_PI) ? RD_ANY_VALUE : Ends(g, key, a);
  case RD_OP_ATAN2:
    return Angle(a, b);
  case RD_OP_ABS:
  case RD_OP_COSH:
  case RD_OP_SECH:
  case RD_OP_LANGEVIN_SLOPE:
    return Ends(g, key, Absolute(a));
  case RD_OP_MOD:
    return Remainder(g, key, a, b);
  case RD_OP_TABLE:
    return Table(g, key, a);
  default:
    return RDIsMonotone(key->op) ? Ends(g, key, Within(a, MONOTONE[key->op])) : RD_ANY_VALUE;
  }
}

static RDRange Bound(const RDGraph *g, const RDKey *key, const RDRange range[])
{
  const RDRange a = range[key->operand[0]], b = range[key->operand[1]], c = range[key->operand[2]];

  if (key->op == RD_OP_ADD) return (RDRange){a.lo + b.lo, a.hi + b.hi};
  if (key->op == RD_OP_IF) return RDLeast(a) > 0 ? b : RDGreatest(a) == 0 ? c : RDHull(b, c);
  if (key->op == RD_OP_MEAN || key->op == RD_OP_TRACE || key->op == RD_OP_AT || key->op == RD_OP_MAXIMUM) return a;
  if (key->op == RD_OP_WAVELENGTH) return (RDRange){0, INFINITY};
  if (key->op == RD_OP_INFLOW) return RD_ANY_VALUE;
  if (key->op == RD_OP_DOT && key->operand[0] == key->operand[1] && RDGreatest(a) > 0) return (RDRange){0, INFINITY};
  if (!RDIsPointwise(key->op)) return RDGreatest(RDHull(a, RDHull(b, c))) == 0 ? a : RD_ANY_VALUE;
  if (isnan(a.lo) || isnan(b.lo)) return RDExactly(At(g, key, a.lo, b.lo));
  if (key->op == RD_OP_MULTIPLY)
    return key->operand[0] == key->operand[1] ? (RDRange){PetscSqr(RDLeast(a)), PetscSqr(RDGreatest(a))}
                                              : Product(a, b);
  return a.lo == a.hi && b.lo == b.hi ? RDExactly(At(g, key, a.lo, b.lo)) : Apply(g, key, a, b);
}

/* By the mean value theorem, for the functions that smooth forcing is usually made of */
static PetscReal Change(const RDKey *key, RDRange value, const RDRange range[], const PetscReal change[])
{
  const RDRange   a = range[key->operand[0]], b = range[key->operand[1]];
  const PetscReal da = change[key->operand[0]], db = change[key->operand[1]];

  if (da + db + change[key->operand[2]] == 0) return 0;
  switch (key->op) {
  case RD_OP_MULTIPLY:
    return Times(RDGreatest(a), db) + Times(RDGreatest(b), da);
  case RD_OP_DIVIDE:
    return (da + Times(RDGreatest(value), db)) / RDLeast(b);
  case RD_OP_EXP:
    return Times(value.hi, da);
  case RD_OP_ERF:
  case RD_OP_ERFC:
    return M_2_SQRTPI * da;
  case RD_OP_ADD:
  case RD_OP_AVERAGE:
  case RD_OP_SIN:
  case RD_OP_COS:
  case RD_OP_TANH:
  case RD_OP_SECH:
  case RD_OP_ATAN:
  case RD_OP_ABS:
  case RD_OP_MIN:
  case RD_OP_MAX:
  case RD_OP_HYPOT:
    return da + db;
  default:
    return INFINITY;
  }
}

void RDBoundsChange(const RDBounds *bounds, PetscReal change[])
{
  for (PetscInt i = 0; i < bounds->n; i++) {
    const RDNode e = bounds->node[i];

    change[e] =
      fmin(Change(&bounds->graph->node[e].key, bounds->range[e], bounds->range, change), RDWidth(bounds->range[e]));
  }
}

void RDBoundsEvaluate(const RDBounds *bounds)
{
  for (PetscInt i = 0; i < bounds->n; i++)
    bounds->range[bounds->node[i]] = Bound(bounds->graph, &bounds->graph->node[bounds->node[i]].key, bounds->range);
}

PetscErrorCode RDBoundsSetUp(RDBounds *bounds, const RDGraph *g, PetscInt roots, const RDNode root[], unsigned varying,
                             PetscBool operators)
{
  enum { UNUSED, INPUT, COMPUTED } * role;

  PetscFunctionBegin;
  *bounds = (RDBounds){.graph = g};
  PetscCall(PetscCalloc3(g->n, &bounds->range, g->n, &bounds->input, g->n, &bounds->node));
  PetscCall(PetscCalloc1(g->n, &role));
  for (PetscInt i = 0; i < roots; i++) role[root[i]] = INPUT;
  for (RDNode e = g->n - 1; e >= 0; e--) {
    const RDNodeData *node = &g->node[e];

    if (!role[e] || !node->operands || !(node->depends & varying) || !(operators || RDIsPointwise(node->key.op)))
      continue;
    role[e] = COMPUTED;
    for (int i = 0; i < node->operands; i++) role[node->key.operand[i]] = INPUT;
  }
  for (RDNode e = 0; e < g->n; e++) {
    if (RDIs(g, e, RD_OP_CONSTANT) || RDIs(g, e, RD_OP_PARAMETER)) bounds->range[e] = RDExactly(RDKeyOf(g, e).value);
    else if (role[e] == INPUT) bounds->input[bounds->inputs++] = e;
    else if (role[e] == COMPUTED) bounds->node[bounds->n++] = e;
  }
  PetscCall(PetscFree(role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundsReset(RDBounds *bounds)
{
  PetscFunctionBegin;
  PetscCall(PetscFree3(bounds->range, bounds->input, bounds->node));
  PetscFunctionReturn(PETSC_SUCCESS);
}
