/* The entropy of mixing at a pure phase. In a deep quench log(c) - log(1 - c) holds c within exp(-60) of 1, where no
   number lies. So the logarithm of a fraction is continued by its tangent below a negligible delta, as in Elliott and
   Luckhaus's regularisation, and a mobility sees the fraction no further than delta:

     L(a) = log(a) for a > delta,   L(a) = log(delta) + a/delta - 1 below.

   A fraction is an affine formula of fields that the logarithms bound on both sides. Any other logarithm is left. */
#include "rd/system/typed.h"

/* Of the greatest value of a fraction. It is far below any tolerance, and leaves 1 - c six digits. */
static const PetscReal DELTA = 1e-10;

enum { MAX_FACTORS = 8, MAX_DEPTH = 2 * RD_MAX_FIELDS }; /* of one logarithm's argument, and of one factor's sum */
enum { MAX_ARGUMENTS = 4 * RD_MAX_FIELDS };              /* that are watched; each costs a pass over the grid */

/* weight log(constant times the product of factor[i]^power[i]), with powers of 1 or -1 */
typedef struct {
  int       n;
  RDNode    factor[MAX_FACTORS];
  PetscReal power[MAX_FACTORS], constant, weight;
} Product;

typedef struct {
  RDGraph      *g;
  PetscInt      fields;
  RDLogarithms *logs;
} Mixture;

static PetscBool AddAffine(const RDGraph *g, RDNode e, PetscReal weight, int depth, RDAffine *sum)
{
  PetscReal   c;
  const RDKey key = RDKeyOf(g, RDSplit(g, e, &c));

  if (key.op == RD_OP_CONSTANT) sum->constant += weight * c;
  else if (key.op == RD_OP_FIELD) sum->slope[key.tag] += weight * c;
  else if (key.op != RD_OP_ADD || depth > MAX_DEPTH) return PETSC_FALSE;
  else
    return (PetscBool)(AddAffine(g, key.operand[0], weight * c, depth + 1, sum) &&
                       AddAffine(g, key.operand[1], weight * c, depth + 1, sum));
  return PETSC_TRUE;
}

static PetscBool AddFactors(const RDGraph *g, RDNode e, PetscReal power, Product *product)
{
  PetscReal    c;
  const RDNode rest = RDSplit(g, e, &c);
  const RDKey  key  = RDKeyOf(g, rest);

  product->constant *= pow(c, power);
  if (rest == RD_ONE) return PETSC_TRUE;
  if (key.op == RD_OP_MULTIPLY || key.op == RD_OP_DIVIDE)
    return (PetscBool)(AddFactors(g, key.operand[0], power, product) &&
                       AddFactors(g, key.operand[1], key.op == RD_OP_DIVIDE ? -power : power, product));
  if (product->n == MAX_FACTORS || !AddAffine(g, rest, 1, 0, &(RDAffine){0})) return PETSC_FALSE;
  product->factor[product->n]  = rest;
  product->power[product->n++] = power;
  return PETSC_TRUE;
}

/* Whether e is the logarithm of a product of affine formulas */
static PetscBool Factorise(RDGraph *g, RDNode e, Product *product)
{
  const RDKey key = RDKeyOf(g, e);

  *product = (Product){.constant = 1, .weight = key.op == RD_OP_ATANH ? 0.5 : 1};
  if ((key.op != RD_OP_LOG && key.op != RD_OP_ATANH) || !RDDepends(g, e, RD_ON_STATE)) return PETSC_FALSE;
  if (key.op == RD_OP_LOG) return (PetscBool)(AddFactors(g, key.operand[0], 1, product) && product->constant > 0);
  return (PetscBool)(AddFactors(g, RDAdd(g, RD_ONE, key.operand[0]), 1, product) &&
                     AddFactors(g, RDSubtract(g, RD_ONE, key.operand[0]), -1, product) && product->constant > 0);
}

static PetscReal Greatest(const Mixture *mixture, const RDAffine *a, PetscInt without)
{
  return RDAffineGreatest(a, mixture->fields, mixture->logs->lo, mixture->logs->hi, without);
}

/* Narrows the bounds to where a factor can be positive. */
static void Narrow(Mixture *mixture, RDNode factor)
{
  RDAffine a = {0};

  (void)AddAffine(mixture->g, factor, 1, 0, &a);
  for (PetscInt f = 0; f < mixture->fields; f++) {
    if (a.slope[f] > 0) mixture->logs->lo[f] = fmax(mixture->logs->lo[f], -Greatest(mixture, &a, f) / a.slope[f]);
    if (a.slope[f] < 0) mixture->logs->hi[f] = fmin(mixture->logs->hi[f], -Greatest(mixture, &a, f) / a.slope[f]);
  }
}

static PetscBool IsBounded(const Mixture *mixture, PetscInt f)
{
  return (PetscBool)(isfinite(mixture->logs->hi[f] - mixture->logs->lo[f]) &&
                     mixture->logs->hi[f] > mixture->logs->lo[f]);
}

/* The greatest value of a fraction; 0 if the factor is none */
static PetscReal Size(const Mixture *mixture, RDNode factor)
{
  RDAffine a = {0};

  (void)AddAffine(mixture->g, factor, 1, 0, &a);
  for (PetscInt f = 0; f < mixture->fields; f++)
    if (a.slope[f] != 0 && !IsBounded(mixture, f)) return 0;
  return fmax(Greatest(mixture, &a, -1), 0);
}

/* L of the logarithm e; or, unless `tangent`, a function that levels off at delta. RD_NONE if e is not of fractions. */
static RDNode Continue(const Mixture *mixture, RDNode e, PetscBool tangent)
{
  RDGraph *g = mixture->g;
  Product  product;

  if (!Factorise(g, e, &product)) return RD_NONE;
  RDNode argument = RDConstant(g, product.constant), slopes = RD_ZERO;

  for (int i = 0; i < product.n; i++) {
    const RDNode    a    = product.factor[i];
    const PetscReal size = Size(mixture, a), delta = DELTA * size;

    if (size == 0) return RD_NONE;
    const RDNode level = RDBinary(g, RD_OP_MAX, a, RDConstant(g, delta));
    const RDNode below = RDBinary(g, RD_OP_MIN, RDAdd(g, a, RDConstant(g, -delta)), RD_ZERO);

    argument = RDBinary(g, product.power[i] > 0 ? RD_OP_MULTIPLY : RD_OP_DIVIDE, argument, level);
    if (tangent) slopes = RDAdd(g, slopes, RDScale(g, product.power[i] / delta, below));
  }
  return RDScale(g, product.weight, RDAdd(g, RDUnary(g, RD_OP_LOG, argument), slopes));
}

static RDNode Clamp(RDNode e, void *ctx)
{
  const Mixture *mixture = ctx;
  RDGraph       *g       = mixture->g;
  const RDKey    key     = RDKeyOf(g, e);

  if (key.op != RD_OP_FIELD || !IsBounded(mixture, key.tag)) return RD_NONE;
  const PetscReal lo = mixture->logs->lo[key.tag], hi = mixture->logs->hi[key.tag], delta = DELTA * (hi - lo);

  return RDBinary(g, RD_OP_MIN, RDBinary(g, RD_OP_MAX, e, RDConstant(g, lo + delta)), RDConstant(g, hi - delta));
}

/* A mobility's factors that are fractions stop at delta, which costs nothing beside their logarithms. In any other
   part the fields stop short of their bounds. */
static RDNode Confine(RDNode e, void *ctx)
{
  Mixture *mixture = ctx;
  RDGraph *g       = mixture->g;

  for (PetscInt i = 0; i < mixture->logs->n; i++) {
    const RDLogArgument *argument = &mixture->logs->argument[i];

    if (argument->node == e && argument->size > 0) return RDBinary(g, RD_OP_MAX, e, RDConstant(g, argument->delta));
  }
  return RDIs(g, e, RD_OP_MULTIPLY) ? RD_NONE : RDRewrite(g, e, Clamp, mixture);
}

static RDNode Rebuild(Mixture *mixture, RDNode e, const RDNode image[], PetscBool tangent)
{
  RDGraph     *g         = mixture->g;
  const RDKey  old       = RDKeyOf(g, e);
  const RDNode continued = Continue(mixture, e, tangent);
  RDKey        key       = old;

  if (continued != RD_NONE) return continued;
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = image[old.operand[i]];
  for (int i = 0; i < 2 && key.op == RD_OP_MULTIPLY; i++) { /* a log(a) has a limit */
    const RDNode level = RDKeyOf(g, old.operand[i]).operand[0] == old.operand[1 - i]
                           ? Continue(mixture, old.operand[i], PETSC_FALSE)
                           : RD_NONE;

    if (level != RD_NONE) key.operand[i] = level;
  }
  if (!memcmp(key.operand, old.operand, sizeof key.operand)) return e;
  if (key.op == RD_OP_FLUX) key.operand[0] = RDRewrite(g, key.operand[0], Confine, mixture);
  return RDBuild(g, key);
}

static PetscErrorCode Rewrite(Mixture *mixture, PetscInt roots, RDNode root[], PetscBool tangent)
{
  PetscInt n;
  RDNode  *list, *image;

  PetscFunctionBegin;
  PetscCall(RDGraphList(mixture->g, roots, root, &n, &list));
  PetscCall(PetscCalloc1(mixture->g->n, &image));
  for (PetscInt i = 0; i < n; i++) image[list[i]] = Rebuild(mixture, list[i], image, tangent);
  for (PetscInt i = 0; i < roots; i++) root[i] = image[root[i]];
  PetscCall(PetscFree(image));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Collect(const Mixture *mixture, RDNode factor)
{
  RDLogarithms   *logs = mixture->logs;
  const PetscReal size = Size(mixture, factor);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < logs->n; i++)
    if (logs->argument[i].node == factor) PetscFunctionReturn(PETSC_SUCCESS);
  if (logs->n == MAX_ARGUMENTS) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((logs->n + 1) * sizeof(RDLogArgument), &logs->argument));
  logs->argument[logs->n] = (RDLogArgument){.node = factor, .size = size, .delta = DELTA * size};
  (void)AddAffine(mixture->g, factor, 1, 0, &logs->argument[logs->n++].a);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemContinueEntropy(RDSystem system)
{
  RDTyped      *typed   = system->data;
  RDLogarithms *logs    = &typed->logarithms;
  Mixture       mixture = {typed->domain.graph, system->fields, logs};
  PetscInt      n, fractions = 0;
  RDNode       *list;
  Product       product;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    logs->lo[f] = -INFINITY;
    logs->hi[f] = INFINITY;
  }
  PetscCall(RDGraphList(mixture.g, system->fields, typed->equation, &n, &list));
  for (int pass = 0; pass < 3; pass++) { /* 1 - a - b bounds a only once b is bounded below */
    for (PetscInt i = 0; i < n; i++) {
      if (!Factorise(mixture.g, list[i], &product)) continue;
      for (int k = 0; k < product.n; k++) {
        if (pass < 2) Narrow(&mixture, product.factor[k]);
        else PetscCall(Collect(&mixture, product.factor[k]));
      }
    }
  }
  PetscCall(PetscFree(list));
  for (PetscInt i = 0; i < logs->n; i++) fractions += logs->argument[i].size > 0;
  if (!fractions) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Rewrite(&mixture, system->fields, typed->equation, PETSC_TRUE));
  PetscCall(Rewrite(&mixture, 1, &typed->energy, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
