#include "rd/formula/derivative.h"
#include "rd/formula/translate.h"

/* Where `base` is 0 a root or a power has no finite slope. Taking 0 lets a solve go on through an empty region. */
static RDNode UnlessZero(RDGraph *g, RDNode base, RDNode slope)
{
  return RDIf(g, base, slope, RD_ZERO);
}

static RDNode Reciprocal(RDGraph *g, RDNode a)
{
  return RDBinary(g, RD_OP_DIVIDE, RD_ONE, a);
}

static RDNode Square(RDGraph *g, RDNode a)
{
  return RDMultiply(g, a, a);
}

static RDNode InverseRoot(RDGraph *g, RDNode a)
{
  return UnlessZero(g, a, Reciprocal(g, RDUnary(g, RD_OP_SQRT, a)));
}

static RDNode PowerSlope(RDGraph *g, RDNode e, int i)
{
  const RDNode a = RDKeyOf(g, e).operand[0], b = RDKeyOf(g, e).operand[1];

  if (i) return UnlessZero(g, a, RDMultiply(g, e, RDUnary(g, RD_OP_LOG, a)));
  const RDNode at_zero = RDBinary(g, RD_OP_EQUAL, b, RD_ONE);

  return RDIf(g, a, RDMultiply(g, b, RDBinary(g, RD_OP_DIVIDE, e, a)), at_zero);
}

/* The derivative of a smooth pointwise node by its i-th operand */
static RDNode Slope(RDGraph *g, RDNode e, int i)
{
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];

  switch (key.op) {
  case RD_OP_ADD:
  case RD_OP_SPREAD:
    return RD_ONE;
  case RD_OP_MULTIPLY:
    return key.operand[1 - i];
  case RD_OP_DIVIDE:
    return i ? RDScale(g, -1, RDMultiply(g, e, Reciprocal(g, b))) : Reciprocal(g, b);
  case RD_OP_POWER:
    return PowerSlope(g, e, i);
  case RD_OP_LANGEVIN:
    return RDUnary(g, RD_OP_LANGEVIN_SLOPE, a);
  case RD_OP_SIN:
    return RDUnary(g, RD_OP_COS, a);
  case RD_OP_COS:
    return RDScale(g, -1, RDUnary(g, RD_OP_SIN, a));
  case RD_OP_TAN:
    return RDAdd(g, RD_ONE, Square(g, e));
  case RD_OP_ATAN:
    return Reciprocal(g, RDAdd(g, RD_ONE, Square(g, a)));
  case RD_OP_ATAN2: {
    const RDNode a2 = Square(g, a), r2 = RDAdd(g, a2, Square(g, b));

    return UnlessZero(g, r2, RDBinary(g, RD_OP_DIVIDE, i ? RDScale(g, -1, a) : b, r2));
  }
  case RD_OP_SINH:
    return RDUnary(g, RD_OP_COSH, a);
  case RD_OP_COSH:
    return RDUnary(g, RD_OP_SINH, a);
  case RD_OP_TANH:
    return RDSubtract(g, RD_ONE, Square(g, e));
  case RD_OP_SECH:
    return RDScale(g, -1, RDMultiply(g, e, RDUnary(g, RD_OP_TANH, a)));
  case RD_OP_EXP:
    return e;
  case RD_OP_LOG:
    return Reciprocal(g, a);
  case RD_OP_SQRT:
    return RDScale(g, 0.5, UnlessZero(g, e, Reciprocal(g, e)));
  case RD_OP_ABS:
    return key.tag ? RD_ZERO : RDUnary(g, RD_OP_SIGN, a);
  case RD_OP_HYPOT:
    return UnlessZero(g, e, RDBinary(g, RD_OP_DIVIDE, key.operand[i], e));
  case RD_OP_LOG10:
  case RD_OP_LOG2:
    return RDScale(g, 1 / log(key.op == RD_OP_LOG2 ? 2 : 10), Reciprocal(g, a));
  case RD_OP_CBRT:
    return RDScale(g, 1.0 / 3, UnlessZero(g, e, Reciprocal(g, Square(g, e))));
  case RD_OP_ASIN:
  case RD_OP_ACOS:
    return RDScale(g, key.op == RD_OP_ASIN ? 1 : -1, InverseRoot(g, RDSubtract(g, RD_ONE, Square(g, a))));
  case RD_OP_ASINH:
    return Reciprocal(g, RDBinary(g, RD_OP_HYPOT, a, RD_ONE));
  case RD_OP_ACOSH:
    return InverseRoot(g, RDSubtract(g, Square(g, a), RD_ONE));
  case RD_OP_ATANH:
    return Reciprocal(g, RDSubtract(g, RD_ONE, Square(g, a)));
  case RD_OP_ERF:
  case RD_OP_ERFC:
    return RDScale(g, (key.op == RD_OP_ERF ? 2 : -2) / sqrt(PETSC_PI),
                   RDUnary(g, RD_OP_EXP, RDScale(g, -1, Square(g, a))));
  case RD_OP_MOD:
    return i ? RDBinary(g, RD_OP_DIVIDE, RDSubtract(g, e, a), b) : RD_ONE;
  case RD_OP_TABLE:
    return key.mask ? RD_ZERO : RDBuild(g, (RDKey){.op = RD_OP_TABLE, .tag = key.tag, .mask = 1, .operand = {a}});
  default: /* piecewise constant */
    return RD_ZERO;
  }
}

/* The derivative of a pointwise node, given those of its operands in d. A choice selects among derivatives and does
   not multiply them by 0 or 1, so that a branch not taken may be undefined. */
static RDNode Chain(RDGraph *g, RDNode e, const RDNode d[])
{
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];
  RDNode       sum = RD_ZERO;

  if (d[a] == RD_ZERO && d[b] == RD_ZERO && d[key.operand[2]] == RD_ZERO) return RD_ZERO;
  if (key.op == RD_OP_IF) return RDIf(g, a, d[b], d[key.operand[2]]);
  if (key.op == RD_OP_MIN) return RDIf(g, RDBinary(g, RD_OP_LESS, a, b), d[a], d[b]);
  if (key.op == RD_OP_MAX) return RDIf(g, RDBinary(g, RD_OP_LESS, b, a), d[a], d[b]);
  for (int i = 0; i < g->node[e].operands; i++)
    if (d[key.operand[i]] != RD_ZERO) sum = RDAdd(g, sum, RDMultiply(g, Slope(g, e, i), d[key.operand[i]]));
  return sum;
}

static RDNode Differentiate(RDGraph *g, RDNode e, RDNode atom, RDNode d[])
{
  const RDKey key = RDKeyOf(g, e);

  if (d[e] != RD_NONE) return d[e];
  if (e <= atom || !RDIsPointwise(key.op)) return d[e] = e == atom ? RD_ONE : RD_ZERO;
  for (int i = 0; i < 3; i++) (void)Differentiate(g, key.operand[i], atom, d);
  return d[e] = Chain(g, e, d);
}

RDNode RDPartialBy(RDGraph *g, RDNode e, RDNode atom)
{
  if (e <= atom) return e == atom ? RD_ONE : RD_ZERO;
  RDNode      *d      = RDGraphNewMap(g, e);
  const RDNode result = d ? Differentiate(g, e, atom, d) : RD_ZERO;

  (void)PetscFree(d);
  return result;
}

RDNode RDSlopeByOperand(RDGraph *g, RDNode e, int i)
{
  const RDKey  key = RDKeyOf(g, e);
  const RDNode a = key.operand[0], b = key.operand[1];

  if (key.op == RD_OP_IF) return RDIf(g, a, i == 1 ? RD_ONE : RD_ZERO, i == 2 ? RD_ONE : RD_ZERO);
  if (key.op != RD_OP_MIN && key.op != RD_OP_MAX) return Slope(g, e, i);
  return RDIf(g, key.op == RD_OP_MIN ? RDBinary(g, RD_OP_LESS, a, b) : RDBinary(g, RD_OP_LESS, b, a),
              i ? RD_ZERO : RD_ONE, i ? RD_ONE : RD_ZERO);
}

/* The derivative of a kernel must be read at the points, or by cell means, as the kernel itself is. */
static RDNode ReadLike(RDGraph *g, RDNode kernel, RDNode derivative)
{
  RDTranslate(g, g, 1, &kernel, RDBindParameter, NULL);
  if (derivative == RD_ZERO || kernel == RD_ZERO) return derivative;
  return RDCellMean(g, (RDKey){.op = RD_OP_AVERAGE, .tag = kernel, .mask = RD_ONE, .operand = {derivative}});
}

static RDNode ByParameter(RDGraph *g, RDNode e, RDNode d[])
{
  const RDKey key     = RDKeyOf(g, e);
  RDKey       changed = key;

  if (d[e] != RD_NONE) return d[e];
  if (!g->node[e].operands || RDSelects(key.op)) return d[e] = key.op == RD_OP_PARAMETER ? RD_ONE : RD_ZERO;
  for (int i = 0; i < 3; i++) (void)ByParameter(g, key.operand[i], d);
  changed.operand[0] = d[key.operand[0]];
  if (key.op == RD_OP_AVERAGE) changed.tag = ByParameter(g, key.tag, d);
  if (key.op == RD_OP_AVERAGE) return d[e] = RDCellMean(g, changed);
  if (RDIsPointwise(key.op)) return d[e] = Chain(g, e, d);
  const RDNode through = changed.operand[0] == RD_ZERO ? RD_ZERO : RDBuild(g, changed);

  changed     = key;
  changed.tag = key.op == RD_OP_CONVOLUTION ? ByParameter(g, key.tag, d) : RD_ZERO;
  if (key.op == RD_OP_CONVOLUTION && !RDIsMultiplier(g, e)) changed.tag = ReadLike(g, key.tag, changed.tag);
  return d[e] = changed.tag == RD_ZERO ? through : RDAdd(g, through, RDBuild(g, changed));
}

void RDDifferentiateAlong(RDGraph *g, RDRoots roots, RDNode leaf, RDNode change, RDNode derivative[])
{
  RDNode *d = RDGraphNewMap(g, g->n);

  if (d) d[leaf] = change;
  for (PetscInt i = 0; i < roots.n; i++) derivative[i] = d ? ByParameter(g, roots.node[i], d) : RD_ZERO;
  (void)PetscFree(d);
}

void RDDifferentiateByParameter(RDGraph *g, RDRoots roots, RDNode derivative[])
{
  RDDifferentiateAlong(g, roots, RD_ZERO, RD_ZERO, derivative);
  RDTranslate(g, g, roots.n, derivative, RDBindParameter, NULL);
}

static PetscErrorCode AddPartial(RDLinearization *linear, RDPartial partial)
{
  PetscFunctionBegin;
  if (!(linear->n & (linear->n - 1))) PetscCall(PetscRealloc((2 * linear->n + 1) * sizeof partial, &linear->partial));
  linear->partial[linear->n++] = partial;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What a node is to a linearization */
typedef struct {
  PetscBool wanted, atom;
  PetscBool stored;     /* a stencil takes it */
  PetscBool polynomial; /* in the fields, so that its derivatives are finite even in a branch that is not taken */
  int       uses;
} Role;

/* A sum of this many fields is worth a stage of its own. */
enum { WIDE = 4 };

static void FindRoles(const RDGraph *g, PetscInt n, const RDNode list[], PetscBool staged, Role role[])
{
  for (PetscInt i = 0; i < n; i++) {
    const RDNodeData *node = &g->node[list[i]];
    const RDOp        op   = node->key.op;
    Role             *own  = &role[list[i]];

    own->atom = (PetscBool)(!RDIsPointwise(op) && op != RD_OP_PENALTY && op != RD_OP_UNIT_FLUX && !RDSelects(op) &&
                            node->depends & RD_ON_STATE);
    own->polynomial = (PetscBool)(op == RD_OP_CONSTANT || op == RD_OP_FIELD || op == RD_OP_ADD || op == RD_OP_MULTIPLY);
    for (int k = 0; k < node->operands; k++) {
      const RDNode    a       = node->key.operand[k];
      Role           *operand = &role[a];
      const PetscBool last    = (PetscBool)(operand->uses++ || op != RD_OP_ADD); /* not just part of a longer sum */

      if (!operand->polynomial) own->polynomial = PETSC_FALSE;
      if (op >= RD_OP_FLUX) operand->wanted = PETSC_TRUE;
      if (staged && last && operand->polynomial && RDIs(g, a, RD_OP_ADD) &&
          __builtin_popcountll(g->node[a].fields) >= WIDE)
        operand->wanted = operand->atom = PETSC_TRUE;
      if (op == RD_OP_STENCIL && RDIsPointwise(RDKeyOf(g, a).op) && RDDepends(g, a, RD_ON_STATE))
        operand->stored = PETSC_TRUE;
      if (staged && operand->stored && operand->uses > 1) operand->atom = PETSC_TRUE;
    }
  }
}

static PetscErrorCode Linearize(RDGraph *g, RDRoots roots, PetscBool staged, RDLinearization *linear)
{
  PetscInt n;
  RDNode  *list, *d;
  Role    *role;

  PetscFunctionBegin;
  *linear = (RDLinearization){.roots = roots, .nodes = g->n};
  PetscCall(RDGraphList(g, roots.n, roots.node, &n, &list));
  PetscCall(PetscCalloc2(g->n, &d, g->n, &role));
  for (PetscInt i = 0; i < roots.n; i++) role[roots.node[i]].wanted = PETSC_TRUE;
  FindRoles(g, n, list, staged, role);
  for (PetscInt i = 0; i < n; i++) {
    const RDNode atom = list[i];

    if (!role[atom].atom || !RDGraphSpend(g, n - i)) continue;
    d[atom] = RD_ONE;
    if (role[atom].wanted && !RDIsPointwise(RDKeyOf(g, atom).op))
      PetscCall(AddPartial(linear, (RDPartial){atom, atom, RD_ONE}));
    for (PetscInt k = i + 1; k < n; k++) {
      const RDNode e = list[k], slope = RDIsPointwise(RDKeyOf(g, e).op) ? Chain(g, e, d) : RD_ZERO;

      if (role[e].wanted && slope != RD_ZERO) PetscCall(AddPartial(linear, (RDPartial){e, atom, slope}));
      d[e] = role[e].atom ? RD_ZERO : slope;
    }
    for (PetscInt k = i; k < n; k++) d[list[k]] = RD_ZERO;
  }
  PetscCall(PetscFree2(d, role));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearize(RDGraph *g, RDRoots roots, RDLinearization *linear)
{
  return Linearize(g, roots, PETSC_FALSE, linear);
}

PetscErrorCode RDLinearizeInStages(RDGraph *g, RDRoots roots, RDLinearization *linear)
{
  return Linearize(g, roots, PETSC_TRUE, linear);
}
