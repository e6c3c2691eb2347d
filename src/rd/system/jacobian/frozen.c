/* The Jacobian as a sum of coefficients times products of operators, as if each coefficient commuted with them.

   Coefficients are multiplied point by point and frozen only at the end, so that a mobility u (1 - u) and a curvature
   1 / (u (1 - u)) give 1, and not the product of two mid-ranges. Convolutions with a kernel are left out, and so are
   the terms of lower order that come from a derivative of a coefficient. */
#include "rd/formula/bounds.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/jacobian/symbol.h"

enum { MAX_TERMS = 1024, MAX_COUPLINGS = 16 }; /* of one equation; those that are pointwise and vary, on average */

/* The power of the wave number, along one axis or RD_ALL_AXES; -1 if the term vanishes for waves along that axis */
static PetscInt Order(const RDSymbolTerm *term, int along)
{
  PetscInt order = 2 * (term->laplacian + term->difference_laplacian);

  for (int axis = 0; axis < 3; axis++) {
    const PetscInt own = 2 * term->second[axis] + term->central[axis];

    if (own && along != axis && along != RD_ALL_AXES) return -1;
    order += own;
  }
  return order;
}

/* The sign of a term's symbol: 0 if it is imaginary, or may take both signs. */
static int Sign(const RDSymbolTerm *term)
{
  if (term->fourier.graph || term->central[0] % 2 || term->central[1] % 2 || term->central[2] % 2) return 0;
  return Order(term, RD_ALL_AXES) % 4 ? -1 : 1;
}

static PetscBool Alike(const RDSymbolTerm *a, const RDSymbolTerm *b)
{
  return (PetscBool)(a->row == b->row && a->column == b->column && a->laplacian == b->laplacian &&
                     a->difference_laplacian == b->difference_laplacian && a->mean == b->mean &&
                     RDSameWaveFormula(a->fourier, b->fourier) && !memcmp(a->second, b->second, sizeof a->second) &&
                     !memcmp(a->central, b->central, sizeof a->central));
}

static PetscErrorCode Append(RDFrozen *sum, RDFrozenTerm added)
{
  PetscFunctionBegin;
  if (!(sum->n & (sum->n - 1))) PetscCall(PetscRealloc((2 * sum->n + 1) * sizeof added, &sum->entry));
  sum->entry[sum->n++] = added;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Add(RDGraph *g, RDFrozen *sum, RDFrozenTerm added)
{
  PetscFunctionBegin;
  if (sum->n == MAX_TERMS) g->full = PETSC_TRUE;
  if (!RDGraphSpend(g, sum->n + 100) ||
      (added.term.mean && (added.term.fourier.graph || Order(&added.term, RD_ALL_AXES))))
    PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < sum->n; i++) {
    if (!Alike(&sum->entry[i].term, &added.term)) continue;
    sum->entry[i].coefficient = RDAdd(g, sum->entry[i].coefficient, added.coefficient);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(Append(sum, added));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A product of two multipliers is one, unless either is only a part of its symbol; then it is left out. */
static void ApplyMultiplier(RDGraph *g, const RDKey *key, RDFrozenTerm *entry)
{
  RDWaveFormula *own  = &entry->term.fourier;
  const int      part = key->axis & (RD_EVEN_PART | RD_ODD_PART);

  if (own->graph && (own->part || part)) entry->coefficient = RD_ZERO;
  *own                      = (RDWaveFormula){g, own->graph ? RDMultiply(g, own->node, key->tag) : key->tag, part};
  entry->term.fourier_order = RDWaveFormulaOrder(*own);
}

static void ApplyAtom(const RDDomain *domain, RDNode atom, RDFrozenTerm *entry)
{
  const RDKey key = RDKeyOf(domain->graph, atom);

  if (key.op == RD_OP_MEAN) entry->term.mean = PETSC_TRUE;
  else if (key.op == RD_OP_CONVOLUTION) ApplyMultiplier(domain->graph, &key, entry);
  else if (key.op == RD_OP_SLOPE || key.op == RD_OP_DIVERGENCE) entry->term.central[key.tag]++;
  else if (key.op == RD_OP_FLUX) {
    const RDOperatorKind kind = RDFluxKind(domain, atom);

    if (key.tag != RD_ALL_AXES) entry->term.second[key.tag]++;
    else if (kind == RD_OPERATOR_LAPLACIAN || !domain->grid->spectral) entry->term.laplacian++;
    else entry->term.difference_laplacian++;
    entry->coefficient = RDMultiply(domain->graph, key.operand[0], entry->coefficient);
  }
}

/* div(a grad V) for a given V is a drift of what a holds, just as div(a vec(...)) is. */
static PetscErrorCode PropagateDrift(const RDDomain *domain, const RDPartial *p, RDFrozen sum[])
{
  RDGraph        *g     = domain->graph;
  const RDKey     key   = RDKeyOf(g, p->by);
  const RDFrozen *inner = &sum[key.operand[0]];

  PetscFunctionBegin;
  for (PetscInt k = 0; k < inner->n * domain->grid->dim && !g->full; k++) {
    RDFrozenTerm entry = inner->entry[k % inner->n];
    const int    axis  = (int)(k / inner->n);

    if ((key.tag != axis && key.tag != RD_ALL_AXES) || !RDHasTrait(g, key.operand[1], RD_PLACED << axis)) continue;
    const RDNode velocity = RDMultiply(g, p->value, RDSlope(g, key.operand[1], axis));

    entry.term.central[axis]++;
    entry.coefficient = RDMultiply(g, velocity, entry.coefficient);
    PetscCall(Add(g, &sum[p->of], entry));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The chain rule for one partial derivative. sum[e] gathers the terms of node e. */
static PetscErrorCode Propagate(const RDDomain *domain, const RDPartial *p, RDFrozen sum[])
{
  RDGraph        *g     = domain->graph;
  const RDKey     key   = RDKeyOf(g, p->by);
  const RDFrozen *inner = &sum[key.operand[key.op == RD_OP_FLUX]];

  PetscFunctionBegin;
  if (key.op == RD_OP_FIELD) PetscCall(Add(g, &sum[p->of], (RDFrozenTerm){{.column = key.tag}, p->value}));
  if (key.op == RD_OP_MULTIPLIER)
    PetscCall(Add(g, &sum[p->of],
                  (RDFrozenTerm){{.column = key.tag}, RDMultiply(g, p->value, RDLeaf(g, RD_OP_PENALTY, key.tag))}));
  if (key.op < RD_OP_FLUX || key.op == RD_OP_DOT || (key.op == RD_OP_CONVOLUTION && !key.axis))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (key.op >= RD_OP_INFLOW && key.op < RD_OP_MEAN) PetscFunctionReturn(PETSC_SUCCESS);
  if (key.op == RD_OP_FLUX) PetscCall(PropagateDrift(domain, p, sum));
  for (PetscInt i = 0; i < inner->n && !g->full; i++) {
    RDFrozenTerm entry = inner->entry[i];

    ApplyAtom(domain, p->by, &entry);
    entry.coefficient = RDMultiply(g, p->value, entry.coefficient);
    PetscCall(Add(g, &sum[p->of], entry));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A bit for each field that is coupled to another through a derivative */
static RDFieldSet CoupledFields(const RDFrozen *frozen)
{
  RDFieldSet coupled = 0;

  for (PetscInt i = 0; i < frozen->n; i++) {
    const RDSymbolTerm *term = &frozen->entry[i].term;

    if (term->row != term->column && RDTermOrder(term)) coupled |= RDFieldBit(term->row) | RDFieldBit(term->column);
  }
  return coupled;
}

/* A block for each wave number costs more than a division. It pays where derivatives couple the fields, and where a
   coupling is constant, so that freezing it loses nothing. The others may pay in a long step. */
static void Prune(const RDGraph *g, PetscInt fields, RDFrozen *frozen)
{
  const RDFieldSet coupled = CoupledFields(frozen);
  PetscInt         kept = 0, varying = 0;

  for (PetscInt i = 0; i < frozen->n; i++) {
    RDSymbolTerm *term = &frozen->entry[i].term;

    term->long_step = (PetscBool)(term->row != term->column && !(coupled >> term->row & coupled >> term->column & 1) &&
                                  !RDIs(g, frozen->entry[i].coefficient, RD_OP_CONSTANT));
    varying += term->long_step;
  }
  frozen->incomplete = (PetscBool)(varying > MAX_COUPLINGS * fields);
  for (PetscInt i = 0; i < frozen->n; i++)
    if (!frozen->incomplete || !frozen->entry[i].term.long_step) frozen->entry[kept++] = frozen->entry[i];
  frozen->n = kept;
}

/* The values that the coefficient may take with its row's field, while all else is positive */
static PetscErrorCode FindRange(const RDGraph *g, const RDFrozenTerm *entry, RDRange *range)
{
  RDBounds bounds;

  PetscFunctionBegin;
  PetscCall(RDBoundsSetUp(&bounds, g, 1, &entry->coefficient, RD_ON_STATE, PETSC_FALSE));
  for (PetscInt i = 0; i < bounds.inputs; i++) {
    const RDKey key = RDKeyOf(g, bounds.input[i]);

    bounds.range[bounds.input[i]] =
      key.op == RD_OP_FIELD && key.tag == entry->term.row ? RD_ANY_VALUE : (RDRange){0, INFINITY};
  }
  RDBoundsEvaluate(&bounds);
  *range = bounds.range[entry->coefficient];
  PetscCall(RDBoundsReset(&bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindRest(const RDGraph *g, const RDFrozen *frozen, RDFrozenTerm *coupling)
{
  RDSymbolTerm *term = &coupling->term;
  RDRange       range;

  PetscFunctionBegin;
  PetscCall(FindRange(g, coupling, &range));
  term->has_root = (PetscBool)(range.lo < 0 && range.hi > 0);
  for (const RDFrozenTerm *own = frozen->entry; own < frozen->entry + frozen->n && term->has_root; own++) {
    if (own->term.row != term->row || own->term.column != term->row || !RDTermIsPointwise(&own->term)) continue;
    PetscCall(FindRange(g, own, &range));
    term->may_grow = (PetscBool)(range.hi > 0);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFreeze(const RDDomain *domain, const RDNode equation[], RDFrozen *frozen)
{
  RDLinearization linear;
  RDFrozen       *sum;

  PetscFunctionBegin;
  PetscCall(RDLinearize(domain->graph, (RDRoots){domain->grid->fields, equation}, &linear));
  PetscCall(PetscCalloc1(linear.nodes, &sum));
  PetscCall(PetscMalloc1(1, &frozen->entry)); /* an empty list has an end too */
  for (PetscInt i = 0; i < linear.n; i++) PetscCall(Propagate(domain, &linear.partial[i], sum));
  for (PetscInt row = 0; row < domain->grid->fields; row++) {
    for (PetscInt i = 0; i < sum[equation[row]].n; i++) {
      RDFrozenTerm entry = sum[equation[row]].entry[i];

      entry.term.row = row;
      if (entry.coefficient != RD_ZERO) PetscCall(Append(frozen, entry));
    }
  }
  Prune(domain->graph, domain->grid->fields, frozen);
  for (RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    if (entry->term.row == entry->term.column || !RDTermIsPointwise(&entry->term)) continue;
    if (entry->term.long_step && domain->grid->fields > 2) continue; /* M holds no such coupling if it is wide */
    if (!RDIs(domain->graph, entry->coefficient, RD_OP_CONSTANT)) PetscCall(FindRest(domain->graph, frozen, entry));
  }
  for (RDNode e = 0; e < linear.nodes; e++) PetscCall(PetscFree(sum[e].entry));
  PetscCall(PetscFree(sum));
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The mid-range, except that a term which makes waves grow counts only as far as it does so at every point: to
   overrate growth would bring the symbol near zero where the Jacobian is not. */
PetscReal RDFrozenValue(const RDFrozen *frozen, PetscInt i, PetscReal least, PetscReal greatest)
{
  const RDSymbolTerm *term   = &frozen->entry[i].term;
  const PetscReal     middle = least / 2 + greatest / 2;
  const int           sign   = term->row == term->column ? Sign(term) : 0;

  if (!isfinite(middle)) return 0;
  if (sign * middle <= 0) return middle;
  return sign > 0 ? PetscMax(least, 0) : PetscMin(greatest, 0);
}

RDSymbolTerm RDFrozenGrowth(const RDSymbolTerm *term, PetscReal middle)
{
  const PetscBool pointwise = (PetscBool)(term->row == term->column && RDTermIsPointwise(term));

  return (RDSymbolTerm){.row         = term->row,
                        .column      = term->column,
                        .coefficient = pointwise ? middle - term->coefficient : 0,
                        .long_step   = PETSC_TRUE,
                        .has_root    = term->has_root,
                        .may_grow    = term->may_grow,
                        .varies      = PETSC_TRUE};
}

/* The order of a field's equation, if it holds a multiplier and the rate of growth along an axis has no bound */
static PetscInt UnboundedOrder(const RDGraph *g, const RDFrozen *frozen, int axis, PetscInt field)
{
  PetscReal growth[2] = {0}, size = 0; /* NaN if a coefficient varies */
  PetscInt  highest = 0;

  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    const PetscInt  order = Order(&entry->term, axis);
    const PetscReal c     = RDIs(g, entry->coefficient, RD_OP_CONSTANT) ? RDKeyOf(g, entry->coefficient).value : NAN;

    if (entry->term.row != field || order < 0 || RDTermOddPowers(&entry->term) % 2 || !RDTermOrder(&entry->term))
      continue;
    highest = PetscMax(highest, RDTermOrder(&entry->term));
    for (int i = 0; i < 2; i++) {
      PetscReal k[3] = {0};

      k[axis] = (i + 1) * RD_VAST_WAVE_NUMBER;

      const PetscReal rate = c * RDWaveFormulaAt(entry->term.fourier, k) * PetscPowRealInt(k[axis], order);

      growth[i] += (order + (entry->term.fourier.part == RD_ODD_PART)) % 4 ? -rate : rate;
      size += fabs(rate);
    }
  }
  return growth[0] > 0 && growth[1] - growth[0] > PETSC_SQRT_MACHINE_EPSILON * size ? highest : 0;
}

PetscBool RDFrozenIsFractional(const RDFrozen *frozen, PetscInt field)
{
  PetscInt highest[2] = {0}; /* without a multiplier, and with one */

  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    const int kind = entry->term.fourier.graph != NULL;

    if (entry->term.row == field) highest[kind] = PetscMax(highest[kind], RDTermOrder(&entry->term));
  }
  return (PetscBool)(highest[1] && highest[1] >= highest[0]);
}

PetscInt RDFrozenIllPosedOrder(const RDGraph *g, const RDFrozen *frozen, PetscInt dim, PetscInt field)
{
  if (CoupledFields(frozen) >> field & 1) return 0;
  if (RDFrozenIsFractional(frozen, field)) {
    PetscInt order = 0;

    for (int axis = 0; axis < dim && !order; axis++) order = UnboundedOrder(g, frozen, axis, field);
    return order;
  }
  for (int axis = 0; axis < dim; axis++) {
    PetscInt  highest = 0;
    PetscReal growth = 0, size = 0; /* NaN if a coefficient varies */

    for (PetscInt i = 0; i < frozen->n; i++) {
      const RDFrozenTerm *entry = &frozen->entry[i];
      const PetscInt      order = Order(&entry->term, axis);
      const PetscReal     c = RDIs(g, entry->coefficient, RD_OP_CONSTANT) ? RDKeyOf(g, entry->coefficient).value : NAN;

      if (entry->term.row != field || order < highest || order % 2) continue;
      if (order > highest) growth = size = 0;
      highest = order;
      growth += Sign(&entry->term) * c;
      size += fabs(c);
    }
    if (highest && growth > PETSC_SQRT_MACHINE_EPSILON * size) return highest;
  }
  return 0;
}
