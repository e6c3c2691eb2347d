/* Builders of nodes. Constant factors move outward, so that 2*u*v and u*(3*v) share the product u*v. */
#include "rd/formula/graph.h"

enum { MAX_WHOLE_POWER = 64, MAX_VISITS = 4096 };

static RDNode Pair(RDGraph *g, RDOp op, RDNode a, RDNode b)
{
  const PetscBool swap = (PetscBool)(RDIs(g, b, RD_OP_CONSTANT) || (b < a && !RDIs(g, a, RD_OP_CONSTANT)));

  return RDIntern(g, (RDKey){.op = op, .operand = {swap ? b : a, swap ? a : b}});
}

RDNode RDConstant(RDGraph *g, PetscReal value)
{
  return RDIntern(g, (RDKey){.op = RD_OP_CONSTANT, .value = value == 0 ? 0 : value});
}

RDNode RDLeaf(RDGraph *g, RDOp op, int tag)
{
  return RDIntern(g, (RDKey){.op = op, .tag = tag});
}

RDNode RDSplit(const RDGraph *g, RDNode e, PetscReal *c)
{
  const RDKey key = RDKeyOf(g, e);

  if (key.op == RD_OP_MULTIPLY && RDIs(g, key.operand[0], RD_OP_CONSTANT)) {
    *c = RDKeyOf(g, key.operand[0]).value;
    return key.operand[1];
  }
  *c = key.op == RD_OP_CONSTANT ? key.value : 1;
  return key.op == RD_OP_CONSTANT ? RD_ONE : e;
}

RDNode RDScale(RDGraph *g, PetscReal c, RDNode a)
{
  PetscReal    d;
  const RDNode x = RDSplit(g, a, &d);

  if (x == RD_ONE || c * d == 0) return RDConstant(g, c * d);
  return c * d == 1 ? x : Pair(g, RD_OP_MULTIPLY, RDConstant(g, c * d), x);
}

RDNode RDAdd(RDGraph *g, RDNode a, RDNode b)
{
  PetscReal    c, d;
  const RDNode x = RDSplit(g, a, &c), y = RDSplit(g, b, &d);

  if (a == RD_ZERO || b == RD_ZERO) return a == RD_ZERO ? b : a;
  return x == y ? RDScale(g, c + d, x) : Pair(g, RD_OP_ADD, a, b);
}

RDNode RDSubtract(RDGraph *g, RDNode a, RDNode b)
{
  return RDAdd(g, a, RDScale(g, -1, b));
}

RDNode RDMultiply(RDGraph *g, RDNode a, RDNode b)
{
  PetscReal    c, d;
  const RDNode x = RDSplit(g, a, &c), y = RDSplit(g, b, &d);

  if (x == RD_ONE || y == RD_ONE) return RDScale(g, c * d, x == RD_ONE ? y : x);
  if (x == y && RDIs(g, x, RD_OP_HYPOT)) { /* as in abs(A)^2, which needs no root */
    const RDKey  key   = RDKeyOf(g, x);
    const RDNode first = RDMultiply(g, key.operand[0], key.operand[0]);

    return RDScale(g, c * d, RDAdd(g, first, RDMultiply(g, key.operand[1], key.operand[1])));
  }
  return RDScale(g, c * d, Pair(g, RD_OP_MULTIPLY, x, y));
}

/* A sum may share its parts, and so have far more terms than nodes. What is not visited stays in it. */
static RDNode Take(RDGraph *g, RDNode e, RDNode term, PetscReal *taken, int *visits)
{
  PetscReal    c, part[2];
  const RDNode x   = RDSplit(g, e, &c);
  const RDKey  key = RDKeyOf(g, x);

  *taken = x == term ? c : 0;
  if (x == term) return RD_ZERO;
  if (key.op != RD_OP_ADD || x < term || ++*visits > MAX_VISITS) return e;
  const RDNode a = Take(g, key.operand[0], term, &part[0], visits), b = Take(g, key.operand[1], term, &part[1], visits);

  *taken = c * (part[0] + part[1]);
  return RDScale(g, c, RDAdd(g, a, b));
}

RDNode RDTakeTerm(RDGraph *g, RDNode e, RDNode term, PetscReal *c)
{
  int visits = 0;

  return Take(g, e, term, c, &visits);
}

/* As abs(e), or as sqrt(e^2) */
static PetscBool IsSizeOf(const RDGraph *g, RDNode size, RDNode e)
{
  const RDKey key = RDKeyOf(g, size);

  if (key.op != RD_OP_SQRT) return (PetscBool)(key.op == RD_OP_ABS && !key.tag && key.operand[0] == e);

  const RDKey square = RDKeyOf(g, key.operand[0]);

  return (PetscBool)(square.op == RD_OP_MULTIPLY && square.operand[0] == e && square.operand[1] == e);
}

/* k |e| / e and k e / |e| as k sign(e), whose jump steps and derivatives can see. RD_NONE for other quotients. */
static RDNode QuotientAsSign(RDGraph *g, RDNode a, RDNode b)
{
  const RDKey key = RDKeyOf(g, a);

  if (IsSizeOf(g, a, b)) return RDUnary(g, RD_OP_SIGN, b);
  if (IsSizeOf(g, b, a)) return RDUnary(g, RD_OP_SIGN, a);
  for (int i = 0; key.op == RD_OP_MULTIPLY && i < 2; i++)
    if (IsSizeOf(g, key.operand[i], b) || IsSizeOf(g, b, key.operand[i]))
      return RDMultiply(g, key.operand[1 - i], QuotientAsSign(g, key.operand[i], b));
  return RD_NONE;
}

static RDNode Divide(RDGraph *g, RDNode a, RDNode b)
{
  PetscReal    c, d;
  const RDNode x = RDSplit(g, a, &c), y = RDSplit(g, b, &d);
  const RDNode sign = RDDepends(g, y, RD_ON_SLOPE) ? RD_NONE : QuotientAsSign(g, x, y); /* a slope's is a flux */

  if (sign != RD_NONE) return RDScale(g, c / d, sign);
  return RDScale(g, c / d, y == RD_ONE ? x : RDIntern(g, (RDKey){.op = RD_OP_DIVIDE, .operand = {x, y}}));
}

static RDNode Power(RDGraph *g, RDNode a, RDNode b)
{
  const PetscReal p       = RDIs(g, b, RD_OP_CONSTANT) ? RDKeyOf(g, b).value : NAN;
  RDNode          product = RD_ONE;

  if (p == 0.5) return RDUnary(g, RD_OP_SQRT, a);
  if (p != floor(p) || fabs(p) > MAX_WHOLE_POWER) return RDIntern(g, (RDKey){.op = RD_OP_POWER, .operand = {a, b}});
  for (int n = (int)fabs(p); n; n /= 2) {
    if (n % 2) product = RDMultiply(g, product, a);
    if (n > 1) a = RDMultiply(g, a, a);
  }
  return p < 0 ? Divide(g, RD_ONE, product) : product;
}

/* By the evaluator's own kernel, so that folding changes no result. RD_NONE unless all operands are constants. */
static RDNode Fold(RDGraph *g, const RDKey *key)
{
  PetscScalar              value[3]   = {0}, result;
  const PetscScalar *const operand[3] = {&value[0], &value[1], &value[2]};

  for (int i = 0; i < RDFunctions[key->op].operands; i++) {
    if (!RDIs(g, key->operand[i], RD_OP_CONSTANT)) return RD_NONE;
    value[i] = RDKeyOf(g, key->operand[i]).value;
  }
  RDPointwiseApply(g, key, 1, operand, &result);
  return RDConstant(g, result);
}

static RDNode Pointwise(RDGraph *g, RDKey key)
{
  const RDNode a = key.operand[0], b = key.operand[1], c = key.operand[2], folded = Fold(g, &key);

  if (folded != RD_NONE) return folded;
  if (key.op == RD_OP_ADD) return RDAdd(g, a, b);
  if (key.op == RD_OP_MULTIPLY) return RDMultiply(g, a, b);
  if (key.op == RD_OP_DIVIDE) return Divide(g, a, b);
  if (key.op == RD_OP_POWER) return Power(g, a, b);
  if (key.op == RD_OP_IF && (RDIs(g, a, RD_OP_CONSTANT) || b == c)) return a == RD_ZERO ? c : b;
  return RDIntern(g, key);
}

/* An operator that is linear in each of its operands, or a maximum, which gives up only a positive factor */
static RDNode Operator(RDGraph *g, RDKey key)
{
  const PetscBool pair = (PetscBool)(key.op == RD_OP_FLUX || key.op == RD_OP_DOT);
  PetscReal       c, d = 1;

  key.operand[0] = RDSplit(g, key.operand[0], &c);
  if (key.op == RD_OP_MAXIMUM && c < 0) {
    key.operand[0] = RDScale(g, -1, key.operand[0]);
    c              = -c;
  }
  if (pair) key.operand[1] = RDSplit(g, key.operand[1], &d);
  if (pair && !RDDepends(g, key.operand[1], RD_ON_SPACE)) return RD_ZERO;
  if (key.op != RD_OP_FLUX && key.op != RD_OP_DIVERGENCE && !RDDepends(g, key.operand[0], RD_ON_SPACE)) {
    if (key.op == RD_OP_SLOPE || key.op == RD_OP_DOT) return RD_ZERO;
    if (key.op == RD_OP_MEAN || key.op == RD_OP_UPSTREAM || key.op == RD_OP_AT || key.op == RD_OP_MAXIMUM)
      return RDScale(g, c, key.operand[0]);
    key.operand[0] = RDIntern(g, (RDKey){.op = RD_OP_SPREAD, .operand = {key.operand[0]}});
  }
  return RDScale(g, c * d, RDIntern(g, key));
}

RDNode RDBuild(RDGraph *g, RDKey key)
{
  if (key.op == RD_OP_GREATEST && !RDDepends(g, key.operand[0], RD_ON_SPACE)) return key.operand[0];
  if (key.op < RD_OP_ADD || key.op == RD_OP_SPREAD || key.op == RD_OP_POINT || key.op == RD_OP_WAVELENGTH ||
      RDSelects(key.op))
    return RDIntern(g, key);
  return RDIsPointwise(key.op) ? Pointwise(g, key) : Operator(g, key);
}

RDNode RDUnary(RDGraph *g, RDOp op, RDNode a)
{
  return RDBinary(g, op, a, RD_ZERO);
}

RDNode RDBinary(RDGraph *g, RDOp op, RDNode a, RDNode b)
{
  return RDBuild(g, (RDKey){.op = op, .operand = {a, b}});
}

RDNode RDIf(RDGraph *g, RDNode condition, RDNode a, RDNode b)
{
  return RDBuild(g, (RDKey){.op = RD_OP_IF, .operand = {condition, a, b}});
}

RDNode RDAmongPieces(RDGraph *g, RDOp op, RDNode a, RDNode b)
{
  return RDBuild(g, (RDKey){.op = op, .mask = 1, .operand = {a, b}});
}

RDNode RDFlux(RDGraph *g, RDNode a, RDNode b, int axis)
{
  return RDBuild(g, (RDKey){.op = RD_OP_FLUX, .tag = axis, .operand = {a, b}});
}

/* If e = a db/daxis, gives b and returns a; else returns RD_NONE. */
static RDNode SlopeCofactor(RDGraph *g, RDNode e, int axis, RDNode *b)
{
  const RDKey key        = RDKeyOf(g, e);
  const int   numerators = key.op == RD_OP_MULTIPLY ? 2 : key.op == RD_OP_DIVIDE;

  if (!RDDepends(g, e, RD_ON_SLOPE) || !RDGraphSpend(g, 4)) return RD_NONE;
  if (key.op == RD_OP_SLOPE && key.tag == axis) {
    *b = key.operand[0];
    return RD_ONE;
  }
  for (int i = 0; i < numerators; i++) {
    const RDNode a = SlopeCofactor(g, key.operand[i], axis, b);

    if (a != RD_NONE) return RDBinary(g, key.op, a, key.operand[1 - i]);
  }
  return RD_NONE;
}

static RDNode Derivative(RDGraph *g, RDOp op, RDNode a, int axis);

/* That of one term of a flux. A uniform term has no slope, but a closed boundary must see it. */
static RDNode TermDerivative(RDGraph *g, RDOp op, RDNode a, int axis)
{
  if (op == RD_OP_SLOPE && a != RD_ZERO && !RDDepends(g, a, RD_ON_SPACE))
    a = RDIntern(g, (RDKey){.op = RD_OP_SPREAD, .operand = {a}});
  return Derivative(g, op, a, axis);
}

/* dx(a*dx(b)) becomes a difference of fluxes: two central differences would not see the grid's shortest wave. */
static RDNode FindDerivative(RDGraph *g, RDOp op, RDNode a, int axis)
{
  PetscReal    c;
  RDNode       b        = RD_ZERO;
  const RDNode cofactor = SlopeCofactor(g, a, axis, &b);
  const RDKey  key      = RDKeyOf(g, RDSplit(g, a, &c));

  if (cofactor != RD_NONE)
    return RDBuild(g, (RDKey){.op = RD_OP_FLUX, .tag = axis, .axis = op == RD_OP_DIVERGENCE, .operand = {cofactor, b}});
  if (key.op == RD_OP_ADD && RDDepends(g, a, RD_ON_SLOPE)) {
    const RDNode first = TermDerivative(g, op, key.operand[0], axis);

    return RDScale(g, c, RDAdd(g, first, TermDerivative(g, op, key.operand[1], axis)));
  }
  for (int i = 0; i < (key.op == RD_OP_MULTIPLY ? 2 : key.op == RD_OP_DIVIDE); i++) {
    const RDKey  sum    = RDKeyOf(g, key.operand[i]);
    const RDNode factor = key.operand[1 - i];

    if (sum.op != RD_OP_ADD || !RDDepends(g, key.operand[i], RD_ON_SLOPE) || RDDepends(g, factor, RD_ON_SLOPE))
      continue;
    if (op == RD_OP_SLOPE || key.op == RD_OP_DIVIDE) g->distributed = PETSC_TRUE;
    const RDNode first = TermDerivative(g, op, RDBinary(g, key.op, sum.operand[0], factor), axis);

    return RDScale(g, c, RDAdd(g, first, TermDerivative(g, op, RDBinary(g, key.op, sum.operand[1], factor), axis)));
  }
  return RDBuild(g, (RDKey){.op = op, .tag = axis, .operand = {a}});
}

static RDNode Derivative(RDGraph *g, RDOp op, RDNode a, int axis)
{
  const int    map   = RD_MAP_SLOPE + axis + (op == RD_OP_DIVERGENCE ? 3 : 0);
  const RDNode known = g->node[a].image[map];

  return known != RD_NONE ? known : RDRemember(g, a, map, FindDerivative(g, op, a, axis));
}

RDNode RDSlope(RDGraph *g, RDNode a, int axis)
{
  return Derivative(g, RD_OP_SLOPE, a, axis);
}

RDNode RDDivergence(RDGraph *g, RDNode component, int axis)
{
  return Derivative(g, RD_OP_DIVERGENCE, component, axis);
}

RDNode RDAtOldState(RDGraph *g, RDNode e)
{
  RDKey key = RDKeyOf(g, e);

  if (!RDDepends(g, e, RD_ON_STATE)) return e;
  if (g->node[e].image[RD_MAP_OLD] != RD_NONE) return g->node[e].image[RD_MAP_OLD];
  if (key.op == RD_OP_FIELD) key.op = RD_OP_OLD;
  if (key.op == RD_OP_SCALAR) key.mask = RD_VECTOR_OLD;
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = RDAtOldState(g, key.operand[i]);
  return RDRemember(g, e, RD_MAP_OLD, RDBuild(g, key));
}

static RDNode Rewrite(RDGraph *g, RDNode e, RDReplaceFn *replace, void *ctx, RDNode image[])
{
  RDKey key = RDKeyOf(g, e);

  if (image[e] == RD_NONE) image[e] = replace(e, ctx);
  if (image[e] != RD_NONE) return image[e];
  if (!RDIsPointwise(key.op)) return image[e] = e;
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = Rewrite(g, key.operand[i], replace, ctx, image);
  return image[e] = RDBuild(g, key);
}

RDNode RDRewrite(RDGraph *g, RDNode e, RDReplaceFn *replace, void *ctx)
{
  RDNode      *image  = RDGraphNewMap(g, e);
  const RDNode result = image ? Rewrite(g, e, replace, ctx, image) : RD_ZERO;

  (void)PetscFree(image);
  return result;
}

static RDNode Exchange(RDNode e, void *ctx)
{
  const RDNode *pair = ctx;

  return e == pair[0] ? pair[1] : e < pair[0] ? e : RD_NONE;
}

RDNode RDSubstitute(RDGraph *g, RDNode e, RDNode part, RDNode by)
{
  return RDRewrite(g, e, Exchange, (RDNode[]){part, by});
}
