/* Removable singularities. Each part of a divisor, of a logarithm's argument or of the base of a negative power is set
   to 0 in turn, and so are all its fields or gradients together, while everything else has some arbitrary value. Where
   a node then has an indeterminate form, its values close by tell the limit:

   - A smooth 0/0, such as u/(1 - exp(-u)), follows l'Hopital's rule.
   - What tends to 0, such as u log u, u v/(u + v) or the flux |grad u|^(p - 2) grad u, is 0 there with slope 0. So is
     the direction of a gradient that vanishes.
   - What is undefined below 0 goes on as 0, since an iterate beside an empty region has values just below it.

   A true pole is left alone. */
#include "rd/system/rewriting/rewrites.h"
#include "rd/formula/bounds.h"
#include "rd/system/typed.h"

enum { AT_ZERO, NEAR, NEARER, BELOW, PROBES, MAX_TRIALS = 256, MAX_ORDER = 3, MAX_FACTORS = 64 };

static const PetscReal PROBE[PROBES] = {0, 1e-20, 1e-40, -1e-20};
/* L'Hopital's rule at half the argument errs by its square, and a difference that cancels by 1e-16 over its size. */
static const PetscReal CANCELS = 1e-5;
/* A divisor beyond these, squared in a derivative, would overflow. */
static const PetscReal TINY = 1e-140, HUGE_DIVISOR = 1e140;

typedef struct {
  PetscScalar value[PROBES];
  PetscBool   zero, tried;
  PetscBool   rough;        /* it holds a function that is not smooth at this zero */
  RDNode      cancels;      /* a sum within it whose terms cancel at this zero */
  RDNode      where, limit; /* it is `limit` where `where` holds; RD_ZERO for neither */
  PetscBool   exponential;
  RDNode      image;
} Entry;

typedef struct {
  RDGraph  *g;
  PetscInt  n;
  RDNode   *list;
  Entry    *entry;
  RDNode    z;      /* what vanishes */
  PetscBool single; /* it has been set to 0, and not its atoms */
  PetscBool sloped; /* all that has is a gradient */
  int       trials;
  RDBounds  bounds; /* for any state */
} Limits;

static PetscBool Varies(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDDepends(g, e, RD_ON_STATE | RD_ON_OLD) ||
                     (RDDepends(g, e, RD_ON_TIME) && !RDDepends(g, e, RD_ON_SPACE)));
}

static PetscBool IsGradient(RDOp op)
{
  return (PetscBool)(op == RD_OP_SLOPE || op == RD_OP_DOT);
}

static void Evaluate(const Limits *limits, RDNode e, PetscReal scale)
{
  const RDKey              key = RDKeyOf(limits->g, e);
  Entry                   *own = &limits->entry[e];
  const Entry             *a = &limits->entry[key.operand[0]], *b = &limits->entry[key.operand[1]];
  const PetscScalar *const operand[] = {a->value, b->value, limits->entry[key.operand[2]].value};

  own->rough   = PETSC_FALSE;
  own->cancels = RD_ZERO;
  if (own->zero || !RDIsPointwise(key.op)) {
    for (int p = 0; p < PROBES; p++) {
      if (own->zero) own->value[p] = key.op == RD_OP_DOT ? PetscSqr(PROBE[p]) : PROBE[p];
      else own->value[p] = key.op == RD_OP_CONSTANT ? key.value : scale * (1 + fmod(e * 0.6180339887, 1));
    }
    return;
  }
  RDPointwiseApply(limits->g, &key, PROBES, operand, own->value);
  const PetscBool kinks = (PetscBool)(key.op == RD_OP_POWER || key.op == RD_OP_IF || key.op == RD_OP_CBRT ||
                                      (key.op >= RD_OP_LOG && key.op <= RD_OP_LOG2));

  own->rough = (PetscBool)(a->rough || b->rough ||
                           (kinks && (a->value[AT_ZERO] == 0 || own->value[AT_ZERO] == 0) &&
                            !(key.op == RD_OP_LOG && a->value[AT_ZERO] == 1)));
  if (own->value[AT_ZERO] != 0) return;
  if (key.op == RD_OP_LOG || (key.op == RD_OP_ADD && a->value[AT_ZERO] != 0)) own->cancels = e;
  else own->cancels = b->cancels ? b->cancels : a->cancels;
}

/* Multiplies a product's factors into part[0], and its divisors into part[1]. */
static void Gather(const Limits *limits, RDNode e, int below, RDNode part[2], int *factors)
{
  const RDKey key = RDKeyOf(limits->g, e);

  if ((key.op == RD_OP_MULTIPLY || key.op == RD_OP_DIVIDE) && !limits->entry[e].zero && ++*factors < MAX_FACTORS)
    for (int i = 0; i < 2; i++) Gather(limits, key.operand[i], below ^ (i && key.op == RD_OP_DIVIDE), part, factors);
  else part[below] = RDMultiply(limits->g, part[below], e);
}

static RDNode Scaled(const Limits *limits, RDNode e, PetscReal factor)
{
  return RDSubstitute(limits->g, e, limits->z, RDScale(limits->g, factor, limits->z));
}

static RDNode Size(RDGraph *g, RDNode e)
{
  return RDUnary(g, RD_OP_ABS, e);
}

/* Where round-off spoils a node that cancels at z = 0. It may cancel elsewhere too, but then not at 0.618 z. */
static RDNode Spoilt(const Limits *limits, RDNode cancels)
{
  RDGraph     *g     = limits->g;
  const RDNode terms = RDIs(g, cancels, RD_OP_ADD) ? Size(g, RDKeyOf(g, cancels).operand[0]) : RD_ONE;

  return RDBinary(g, RD_OP_LESS_EQUAL, RDAdd(g, Size(g, cancels), Size(g, Scaled(limits, cancels, 0.618))),
                  RDScale(g, CANCELS, terms));
}

/* By the mean value theorem n/d is n'/d' at z/2 to order 2, which makes the slope right too. */
static PetscBool ApplyHopital(const Limits *limits, RDNode e)
{
  RDGraph    *g       = limits->g;
  Entry      *own     = &limits->entry[e];
  const RDKey key     = RDKeyOf(g, e);
  RDNode      part[2] = {RD_ONE, RD_ONE}, cancels = RD_ZERO;
  int         order = 0;

  if (!limits->single || own->rough || (key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE)) return PETSC_FALSE;
  Gather(limits, e, 0, part, &(int){0});
  for (PetscInt i = 0; i < limits->n && limits->list[i] < e; i++) {
    const RDNode c = limits->entry[limits->list[i]].cancels;

    if (c && !cancels && RDSubstitute(g, e, c, RD_ONE) != e) cancels = c;
  }
  for (; Scaled(limits, part[1], 0) == RD_ZERO; order++) {
    if (order == MAX_ORDER || Scaled(limits, part[0], 0) != RD_ZERO) return PETSC_FALSE;
    for (int i = 0; i < 2; i++) part[i] = RDPartialBy(g, part[i], limits->z);
  }
  if (!order) return PETSC_FALSE;
  own->limit = Scaled(limits, RDBinary(g, RD_OP_DIVIDE, part[0], part[1]), 1.0 / (order + 1));
  own->where = cancels ? Spoilt(limits, cancels)
                       : RDBinary(g, RD_OP_LESS_EQUAL, Size(g, limits->z), RDConstant(g, pow(TINY, 1.0 / order)));
  return PETSC_TRUE;
}

/* e is 0 where z is so small that its greatest power, up to the fourth, is TINY. */
static void Vanish(const Limits *limits, RDNode e)
{
  RDGraph  *g     = limits->g;
  Entry    *own   = &limits->entry[e];
  PetscReal power = 1;

  for (PetscInt i = 0; limits->single && i < limits->n && limits->list[i] <= e; i++) {
    const PetscScalar *value = limits->entry[limits->list[i]].value;
    const PetscReal    order = fabs(log(fabs(value[NEARER] / value[NEAR])) / log(PROBE[NEARER] / PROBE[NEAR]));

    if (isfinite(order)) power = fmax(power, fmin(round(order), 4));
  }
  own->where =
    RDBinary(g, RD_OP_LESS_EQUAL, isnan(own->value[BELOW]) && limits->single ? limits->z : Size(g, limits->z),
             RDConstant(g, pow(TINY, 1 / power)));
}

/* Whether the values times the probe to this power fall toward 0, or at least do not grow if it is a gradient */
static PetscBool Fades(const Limits *limits, const PetscScalar value[], int power)
{
  const PetscReal near = fabs(value[NEAR]), nearer = fabs(value[NEARER]) * pow(PROBE[NEARER] / PROBE[NEAR], power);

  return (PetscBool)(isfinite(near) && nearer <= (limits->sloped ? 2 : 0.5) * near);
}

static void Judge(const Limits *limits, RDNode e)
{
  const RDGraph *g   = limits->g;
  const RDKey    key = RDKeyOf(g, e);
  Entry         *own = &limits->entry[e];
  const Entry   *a = &limits->entry[key.operand[0]], *b = &limits->entry[key.operand[1]];

  if (key.op == RD_OP_FLUX && limits->sloped && !a->where && isinf(a->value[AT_ZERO]) && Fades(limits, a->value, 1) &&
      g->node[limits->z].fields & g->node[key.operand[1]].fields)
    Vanish(limits, key.operand[0]);
  if (!RDIsPointwise(key.op) || own->zero || (key.op >= RD_OP_LESS && key.op <= RD_OP_IF)) return;
  /* Arithmetic finds the limit of 1/(1 + 1/u), but not that of its derivative. */
  const PetscBool through_infinity =
    (PetscBool)(own->value[AT_ZERO] == 0 && isinf(a->value[AT_ZERO] + b->value[AT_ZERO]));

  if (!isnan(own->value[AT_ZERO]) && !through_infinity) return;
  if (!own->where && (through_infinity || !ApplyHopital(limits, e)) && Fades(limits, own->value, 0)) Vanish(limits, e);
  if (own->limit)
    for (int p = 0; p < PROBES; p++) own->value[p] = 1; /* any value will do for the nodes above */
  else if (own->where && Fades(limits, own->value, 0)) own->value[AT_ZERO] = 0;
}

/* With the nodes marked `zero`. Two sizes of the others give more formulas a place where they are defined. */
static void Try(Limits *limits, RDNode z)
{
  static const PetscReal scales[] = {0.3, 300};

  limits->z      = z;
  limits->single = limits->entry[z].zero;
  limits->sloped = PETSC_TRUE;
  for (PetscInt i = 0; i < limits->n; i++)
    if (limits->entry[limits->list[i]].zero && !IsGradient(RDKeyOf(limits->g, limits->list[i]).op))
      limits->sloped = PETSC_FALSE;
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(scales); k++) {
    for (PetscInt i = 0; i < limits->n && !(limits->list[i] > z && limits->entry[z].value[AT_ZERO] != 0); i++) {
      Evaluate(limits, limits->list[i], scales[k]);
      if (limits->list[i] > z && Varies(limits->g, limits->list[i])) Judge(limits, limits->list[i]);
    }
  }
  for (PetscInt i = 0; i < limits->n; i++) limits->entry[limits->list[i]].zero = PETSC_FALSE;
}

/* From the atoms up */
static void TryParts(Limits *limits, RDNode e)
{
  Entry *own = &limits->entry[e];

  if (own->tried || !Varies(limits->g, e)) return;
  own->tried = PETSC_TRUE;
  for (int k = 0; k < 3 && RDIsPointwise(RDKeyOf(limits->g, e).op); k++)
    TryParts(limits, RDKeyOf(limits->g, e).operand[k]);
  if (RDLeast(limits->bounds.range[e]) > 0 || ++limits->trials > MAX_TRIALS) return;
  own->zero = PETSC_TRUE;
  Try(limits, e);
}

typedef struct {
  const Limits *limits;
  PetscBool     gradients;
} Marker;

static RDNode MarkAtom(RDNode e, void *ctx)
{
  const Marker *marker = ctx;
  const RDOp    op     = RDKeyOf(marker->limits->g, e).op;

  if (marker->gradients ? IsGradient(op) : op == RD_OP_FIELD || op == RD_OP_OLD)
    marker->limits->entry[e].zero = PETSC_TRUE;
  return Varies(marker->limits->g, e) ? RD_NONE : e;
}

/* The operand at whose zero a node is singular; RD_ZERO if there is none */
static RDNode Singular(const RDGraph *g, RDKey key)
{
  if (key.op == RD_OP_DIVIDE) return key.operand[1];
  if (key.op == RD_OP_POWER) return RDKeyOf(g, key.operand[1]).value > 0 ? RD_ZERO : key.operand[0];
  return key.op == RD_OP_LOG || key.op == RD_OP_LOG10 || key.op == RD_OP_LOG2 ? key.operand[0] : RD_ZERO;
}

static void FindLimits(Limits *limits)
{
  RDGraph *g = limits->g;

  for (PetscInt i = 0; i < limits->n; i++) {
    const RDNode base = Singular(g, RDKeyOf(g, limits->list[i]));

    if (!Varies(g, base) || RDLeast(limits->bounds.range[base]) > 0) continue;
    TryParts(limits, base);
    for (int gradients = 0; gradients < 2 && ++limits->trials <= MAX_TRIALS; gradients++) {
      (void)RDRewrite(g, base, MarkAtom, &(Marker){limits, (PetscBool)gradients});
      Try(limits, base);
    }
  }
}

static RDNode ImageOf(RDNode e, void *ctx)
{
  const Limits *limits = ctx;

  return e <= limits->list[limits->n - 1] && limits->entry[e].image ? limits->entry[e].image : RD_NONE;
}

/* Each condition is false for a NaN, which thus still shows. A sigmoid such as 1/(1 + exp(-k u)) has the limit 0 where
   its divisor overflows, and needs it for its slope. */
static void Rebuild(Limits *limits, RDNode e)
{
  RDGraph     *g   = limits->g;
  RDKey        key = RDKeyOf(g, e);
  Entry       *own = &limits->entry[e];
  const Entry *a = &limits->entry[key.operand[0]], *b = &limits->entry[key.operand[1]];

  own->exponential = (PetscBool)(RDIsPointwise(key.op) && RDDepends(g, e, RD_ON_STATE) &&
                                 (key.op == RD_OP_EXP || a->exponential || b->exponential));
  for (int k = 0; k < g->node[e].operands; k++) key.operand[k] = limits->entry[key.operand[k]].image;
  RDNode image = memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;

  if (key.op == RD_OP_DIVIDE && b->exponential && !a->exponential)
    image = RDIf(g, RDBinary(g, RD_OP_LESS, RDConstant(g, HUGE_DIVISOR), Size(g, key.operand[1])), RD_ZERO, image);
  if (own->where)
    image = RDIf(g, RDRewrite(g, own->where, ImageOf, limits), RDRewrite(g, own->limit, ImageOf, limits), image);
  own->image = image;
}

PetscErrorCode RDTakeLimits(RDGraph *g, PetscInt n, RDNode *const formula[])
{
  Limits  limits = {.g = g};
  RDNode *root;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &root));
  for (PetscInt i = 0; i < n; i++) root[i] = *formula[i];
  PetscCall(RDGraphList(g, n, root, &limits.n, &limits.list));
  PetscCall(PetscCalloc1(g->n, &limits.entry));
  PetscCall(RDBoundsSetUp(&limits.bounds, g, n, root, ~0U, PETSC_TRUE));
  for (PetscInt i = 0; i < limits.bounds.inputs; i++) limits.bounds.range[limits.bounds.input[i]] = RD_ANY_VALUE;
  RDBoundsEvaluate(&limits.bounds);
  FindLimits(&limits);
  PetscCall(RDBoundsReset(&limits.bounds));
  for (PetscInt i = 0; i < limits.n; i++) Rebuild(&limits, limits.list[i]);
  for (PetscInt i = 0; i < n; i++) *formula[i] = limits.entry[root[i]].image;
  PetscCall(PetscFree(limits.entry));
  PetscCall(PetscFree(limits.list));
  PetscCall(PetscFree(root));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemTakeLimits(RDSystem system)
{
  enum { MAX_ROOTS = 1 + RD_MAX_FIELDS * (1 + RD_BOUNDARIES * RD_CONDITIONS) };
  RDTyped *typed            = system->data;
  RDNode  *place[MAX_ROOTS] = {&typed->energy};
  PetscInt n                = 1;

  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    place[n++] = &typed->equation[f];
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);)
      if (b.formula > RD_ONE) place[n++] = &typed->domain.boundary[f][b.boundary].formula[b.condition];
  }
  return RDTakeLimits(typed->domain.graph, n, place);
}
