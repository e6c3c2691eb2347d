/* A Fourier series converges as fast as the continued solution is smooth (Boyd, Chebyshev and Fourier Spectral Methods,
   chapter 2), and spreads its error over the whole box. The equations are judged as typed, since the system's own may
   have been rewritten for differences. */
#include "rd/system/analysis/spectral.h"
#include "rd/grid/totals.h"
#include "rd/system/analysis/plateaus.h"
#include "rd/system/analysis/roundoff.h"
#include "rd/system/boundary/boundaries.h"
#include "rd/system/jacobian/symbol.h"

/* A series that is just good enough leaves ripples of this size, which show once they have grown by e^FOLDINGS. */
static const PetscReal RIPPLE = 1e-5, FOLDINGS = 7;
/* A diffusivity that falls below this fraction of its greatest value is as good as degenerate. */
static const PetscReal CONTRAST = 1e-2;

typedef struct {
  RDSystem        system;
  const RDDomain *domain;
  RDGraph        *g;
  RDNode          equation[RD_MAX_FIELDS], *node; /* the list of all that they hold */
  PetscInt        nodes;
  RDFrozen        frozen;
  RDRange         field[RD_MAX_FIELDS]; /* at the start */
} Equations;

/* Bounds of some formulas over the box and the run, with the fields in these ranges, or NULL for any */
static PetscErrorCode Bound(const Equations *q, RDRoots roots, const RDRange field[], RDBounds *bounds)
{
  const RDGrid grid = q->system->grid;

  PetscFunctionBegin;
  PetscCall(RDBoundsSetUp(bounds, q->g, roots.n, roots.node, ~0U, PETSC_TRUE));
  for (PetscInt i = 0; i < bounds->inputs; i++) {
    const RDKey key = RDKeyOf(q->g, bounds->input[i]);

    bounds->range[bounds->input[i]] = key.op == RD_OP_FIELD && field ? field[key.tag]
                                      : key.op == RD_OP_COORDINATE   ? (RDRange){grid->lo[key.tag], grid->hi[key.tag]}
                                      : key.op == RD_OP_TIME         ? (RDRange){q->system->start, q->system->end}
                                                                     : RD_ANY_VALUE;
  }
  RDBoundsEvaluate(bounds);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a root or a logarithm may reach its branch point */
static PetscBool MayBranch(const RDGraph *g, RDNode e, const RDRange range[])
{
  const RDKey key = RDKeyOf(g, e);

  if (!RDDepends(g, key.operand[0], RD_ON_SPACE)) return PETSC_FALSE;
  const RDRange a = range[key.operand[0]], b = range[key.operand[1]];

  if (key.op == RD_OP_POWER && b.lo == b.hi && b.lo == floor(b.lo)) return PETSC_FALSE;
  if (key.op == RD_OP_HYPOT || key.op == RD_OP_ATAN2) return (PetscBool)(RDLeast(a) == 0 && RDLeast(b) == 0);
  return (PetscBool)((RDNeedsPositive(key.op) || key.op == RD_OP_CBRT) && RDLeast(a) == 0);
}

static PetscErrorCode CheckFormulas(const Equations *q, PetscBool *suits)
{
  RDBounds bounds;

  PetscFunctionBegin;
  PetscCall(Bound(q, (RDRoots){q->system->fields, q->equation}, NULL, &bounds));
  for (const RDNode *e = q->node; e < q->node + q->nodes; e++) {
    if (RDHasTrait(q->g, *e, RD_ROUGH) || MayBranch(q->g, *e, bounds.range)) *suits = PETSC_FALSE;
    if (RDIsDerivative(q->g, *e) && !RDHasSpectralForm(q->domain, *e)) *suits = PETSC_FALSE;
  }
  PetscCall(RDBoundsReset(&bounds));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { NEITHER, EVEN, ODD, BOTH } Parity;

static Parity Times(Parity a, Parity b)
{
  return !a || !b ? NEITHER : a == BOTH || b == BOTH ? BOTH : a == b ? EVEN : ODD;
}

/* That of a node about the ends of an axis, from those of its operands. Formulas of the place count as even. */
static Parity ParityOf(const RDGraph *g, RDNode e, int axis, RDFieldSet odd, const Parity parity[])
{
  const RDKey key = RDKeyOf(g, e);

  if (e == RD_ZERO) return BOTH;
  if (key.op == RD_OP_FIELD || key.op == RD_OP_OLD) return odd >> key.tag & 1 ? ODD : EVEN;
  if (!g->node[e].operands || !RDDepends(g, e, RD_ON_SPACE)) return EVEN;
  const Parity a = parity[key.operand[0]], b = g->node[e].operands > 1 ? parity[key.operand[1]] : EVEN;

  switch (key.op) {
  case RD_OP_ADD:
    return (Parity)(a & b);
  case RD_OP_MULTIPLY:
  case RD_OP_DIVIDE:
  case RD_OP_FLUX:
  case RD_OP_DOT:
    return Times(a, b);
  case RD_OP_SLOPE:
  case RD_OP_DIVERGENCE:
    return key.tag == axis ? Times(a, ODD) : a;
  case RD_OP_POWER:
    if (a != ODD || !RDIs(g, key.operand[1], RD_OP_CONSTANT)) break;
    return fmod(RDKeyOf(g, key.operand[1]).value, 2) == 0 ? EVEN : ODD;
  case RD_OP_CONVOLUTION:
    if (!RDIsMultiplier(g, e)) break;
    return a;
  case RD_OP_SIN:
  case RD_OP_SINH:
  case RD_OP_TANH:
  case RD_OP_ATAN:
    return a;
  case RD_OP_COS:
  case RD_OP_COSH:
  case RD_OP_SECH:
    return a ? EVEN : NEITHER;
  default:
    break;
  }
  return (Parity)(a & b & EVEN);
}

static PetscBool KeepsParity(const Equations *q, int axis, RDFieldSet odd, Parity parity[])
{
  for (PetscInt i = 0; i < q->nodes; i++) parity[q->node[i]] = ParityOf(q->g, q->node[i], axis, odd, parity);
  for (PetscInt f = 0; f < q->system->fields; f++)
    if (!(parity[q->equation[f]] & (odd >> f & 1 ? ODD : EVEN))) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* Whether a field is held at 0 at both ends of an axis, or has no slope at either */
static PetscBool IsMirrored(const RDDomain *domain, PetscInt f, int boundary)
{
  const RDNode *formula = domain->boundary[f][boundary].formula;

  if (!((domain->held[boundary] & domain->held[boundary ^ 1]) >> f & 1))
    return (PetscBool)(domain->mirrored[boundary] >> f & 1);
  return (PetscBool)(formula[RD_VALUE] == RD_ZERO && formula[RD_SLOPE] == RD_NONE && formula[RD_FLUX] == RD_NONE);
}

/* The mirrored solution is smooth if it solves the same equations: those of the fields that are held at 0 are odd, and
   the others even. A field of which no derivative is taken may be either. */
static PetscErrorCode CheckBoundaries(const Equations *q, PetscBool *suits)
{
  const RDDomain *domain = q->domain;
  RDFieldSet      either = ~(RDFieldSet)0;
  Parity         *parity;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(q->g->n, &parity));
  for (const RDNode *e = q->node; e < q->node + q->nodes; e++)
    if (RDIsDerivative(q->g, *e) || RDIsMultiplier(q->g, *e)) either &= ~q->g->node[*e].fields;
  for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++) {
    const RDFieldSet held = domain->held[boundary];

    if (!RDGridHasBoundary(domain->grid, boundary)) continue;
    for (PetscInt f = 0; f < q->system->fields; f++)
      if (!IsMirrored(domain, f, boundary) &&
          (!(either >> f & 1) || domain->grid->boundary[f][boundary].naming == RD_NAMED_FOR_SIDE))
        *suits = PETSC_FALSE;
    if (!KeepsParity(q, boundary / 2, held, parity) && !KeepsParity(q, boundary / 2, held | either, parity))
      *suits = PETSC_FALSE;
  }
  PetscCall(PetscFree(parity));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The terms of highest order keep a solution smooth, unless they are nonlinear and of first order, which makes shocks,
   or a diffusion that vanishes somewhere, which makes edges. Fields often reach 0, wherever they start. A field that an
   elliptic constraint gives is smoother than its source, and makes no shock. Only differences keep a density positive
   under a drift that follows the fields. */
static PetscErrorCode CheckLeadingTerms(const Equations *q, PetscBool *suits)
{
  PetscInt highest[RD_MAX_FIELDS] = {0}, any = 0;
  RDRange  field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < q->system->fields; f++) field[f] = RDHull(q->field[f], RDExactly(0));
  for (PetscInt i = 0; i < q->frozen.n; i++) {
    const RDSymbolTerm *term = &q->frozen.entry[i].term;

    highest[term->row] = PetscMax(highest[term->row], RDTermOrder(term));
    any                = PetscMax(any, RDTermOrder(term));
  }
  if (!any) *suits = PETSC_FALSE;
  for (PetscInt i = 0; i < q->frozen.n && *suits; i++) {
    const RDSymbolTerm *term = &q->frozen.entry[i].term;
    const RDNode        c    = q->frozen.entry[i].coefficient;
    RDBounds            bounds;

    if (RDUsesScheme(q->system->grid, RD_SCHEME_DRIFT) && RDTermOrder(term) && RDDepends(q->g, c, RD_ON_STATE))
      *suits = PETSC_FALSE;
    if (q->system->structure.algebraic[term->column] && term->row != term->column &&
        RDTermOrder(term) < highest[term->column])
      continue;
    if (!RDTermOrder(term) || RDTermOrder(term) < highest[term->row] || !RDDepends(q->g, c, RD_ON_SPACE)) continue;
    if (RDTermOrder(term) == 1 && RDDepends(q->g, c, RD_ON_STATE)) *suits = PETSC_FALSE;
    if (term->row != term->column || term->central[0] || term->central[1] || term->central[2]) continue;
    PetscCall(Bound(q, (RDRoots){1, &c}, field, &bounds));
    if (!(RDLeast(bounds.range[c]) > CONTRAST * RDGreatest(bounds.range[c]))) *suits = PETSC_FALSE;
    PetscCall(RDBoundsReset(&bounds));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ahead of a front the ripples would grow, whether all fields are uniform there or just one is absent. */
static PetscErrorCode CheckFronts(const Equations *q, const PetscScalar u[], PetscBool *suits)
{
  const RDSystem   system  = q->system;
  const PetscInt64 version = ++system->versions;
  const RDState    state   = {.t = system->start, .u = u, .old = u, .version = version, .old_version = version};
  PetscReal        uniform, absent;

  PetscFunctionBegin;
  PetscCall(RDPlateauGrowthRate(system, &q->frozen, u, q->field, RIPPLE, &uniform));
  PetscCall(RDRoundOffGrowthRate(system, &state, RIPPLE, &absent));
  if (PetscMax(uniform, absent) > FOLDINGS / (system->end - system->start)) *suits = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A jump is sampled no better than to order 2, whatever follows. A start from random() is only a sample. */
static PetscErrorCode CheckInitial(RDGraph *g, RDRoots initial, PetscBool *suits)
{
  PetscBool rough = PETSC_FALSE, random = PETSC_FALSE;
  PetscInt  n;
  RDNode   *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, initial.n, initial.node, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    if (RDIs(g, list[i], RD_OP_RANDOM)) random = PETSC_TRUE;
    if (RDHasTrait(g, list[i], RD_ROUGH)) rough = PETSC_TRUE;
  }
  PetscCall(PetscFree(list));
  if (rough && !random) *suits = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(RDSystem system, const PetscScalar u[], Equations *q)
{
  const RDTyped *typed = system->data;
  RDTotals       totals;

  PetscFunctionBegin;
  *q = (Equations){.system = system, .domain = &typed->domain, .g = typed->domain.graph};
  RDTotalsBegin(&totals, system->fields);
  RDTotalsAddOnGrid(&totals, system->grid, 0, system->grid->points, u);
  PetscCall(RDTotalsEnd(&totals, system->grid->comm));
  for (PetscInt f = 0; f < system->fields; f++) {
    q->field[f] = (RDRange){-totals.negated_min[f], totals.max[f]};
    PetscCall(RDReaderReadFor(typed->reader, f, system->structure.algebraic[f] ? RD_PLACE_EQUATION : RD_PLACE_RATE,
                              RDFormulaOption(system, f), system->equation[f], &q->equation[f]));
  }
  PetscCall(RDGraphList(q->g, system->fields, q->equation, &q->nodes, &q->node));
  PetscCall(RDFreeze(&typed->domain, q->equation, &q->frozen));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Only differences keep a shock monotone, and balance what passes the boundaries. A series rings where a field meets a
 * bound. */
PetscErrorCode RDSystemSuitsSpectral(RDSystem system, RDGraph *g, RDRoots initial, Vec u, PetscBool *suits)
{
  const PetscScalar *values;
  Equations          q;

  PetscFunctionBegin;
  *suits =
    (PetscBool)(system->equation[0] && !system->grid->weight && !system->feasible && !system->variation &&
                !RDUsesScheme(system->grid, RD_SCHEME_VISCOSITY) && !system->options->scope->integrates_boundary);
  if (*suits) PetscCall(CheckInitial(g, initial, suits));
  if (!*suits) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u, &values));
  PetscCall(Read(system, values, &q));
  PetscCall(CheckFormulas(&q, suits));
  if (*suits) PetscCall(CheckBoundaries(&q, suits));
  if (*suits) PetscCall(CheckLeadingTerms(&q, suits));
  if (*suits) PetscCall(CheckFronts(&q, values, suits));
  PetscCall(VecRestoreArrayRead(u, &values));
  PetscCall(PetscFree(q.node));
  PetscCall(PetscFree(q.frozen.entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}
