/* Finds the formulas of the place in which an equation is linear: sources, and factors of the fields. Those that
   multiply one term are averaged as one product. The factor of a derivative is left at the points, there and wherever
   else it stands, since it may be a capacity by which the whole equation was divided. */
#include "rd/formula/features.h"
#include "rd/grid/schemes.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/typed.h"
#include "rd/grid/sizes.h"

enum { MAX_VISITS = 20000, MAX_COMPARISONS = 3, VOLUME = -1 };

/* A smooth formula that is steep at a boundary, or at the centre of a sphere, is averaged if its sum over the points is
   off by this fraction. That error is about (k h)^2 / 24, so below this k h it need not be measured. */
static const PetscReal SUM_ERROR = 3e-3, FINE = 0.25;
/* The error of a smooth formula that moves changes its sign as it goes, and its means are dear. So it keeps its values
   on cells that are this many times wider. */
static const PetscReal MOVING = 1.5;
static const PetscReal SHELL  = 1e-3; /* of a cell: half the thickness of a region's boundary */

/* What the terms above have gathered: a factor of the place, which counts where `mask` is not 0 */
typedef struct {
  RDNode mask, factor;
} Weight;

static const Weight UNIT = {RD_ONE, RD_ONE};

typedef struct {
  RDSystem       system;
  RDRange        t; /* over which a formula that moves is looked at */
  RDDomain      *domain;
  RDGraph       *g;
  RDNode         nodes;    /* of the graph at the start, which the arrays are by */
  PetscBool     *placed;   /* it holds a coordinate outside any derivative */
  PetscBool     *capacity; /* it is a factor of a derivative */
  RDNode        *image[2]; /* of Inner() and of Weigh() with no weight, over the volume */
  RDNode         region;   /* RD_ONE without a formula for one */
  int            boundary; /* over whose faces the means are taken, or VOLUME */
  int            averaged, visits;
  PetscErrorCode error; /* builders return nodes */
} Rewrite;

static PetscBool IsPlain(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDDepends(g, e, RD_ON_SPACE) && !RDDepends(g, e, RD_ON_GRID | RD_ON_OLD));
}

/* A thin shell about the region's boundary: where a small move along some axis enters or leaves the region */
static RDNode Shell(const Rewrite *r)
{
  const RDGrid grid  = r->system->grid;
  RDGraph     *g     = r->g;
  RDNode       shell = RD_ZERO, inside[2];

  for (int a = 0; a < grid->dim; a++) {
    const RDNode x = RDLeaf(g, RD_OP_COORDINATE, a);

    for (int side = 0; side < 2; side++) {
      const RDNode moved = RDAdd(g, x, RDConstant(g, RDOutward(side) * SHELL * RDGridLeastWidth(grid, 0)));

      inside[side] = RDSubstitute(g, RDIf(g, r->region, RD_ONE, RD_ZERO), x, moved);
    }
    shell = RDBinary(g, RD_OP_OR, shell, RDBinary(g, RD_OP_UNEQUAL, inside[0], inside[1]));
  }
  return shell;
}

static RDNode OnBoundary(const Rewrite *r, RDNode e)
{
  if (r->boundary == VOLUME || r->boundary == RD_REGION_BOUNDARY) return e;
  const RDGrid grid = r->system->grid;
  const int    axis = r->boundary / 2;

  return RDSubstitute(r->g, e, RDLeaf(r->g, RD_OP_COORDINATE, axis),
                      RDConstant(r->g, r->boundary % 2 ? grid->hi[axis] : grid->lo[axis]));
}

/* The mean of e over the part of a cell or a face that is in the domain, by volume or area */
static RDNode Average(const Rewrite *r, RDNode e)
{
  RDGraph *g      = r->g;
  RDNode   within = OnBoundary(r, r->region), girth = RD_ONE;

  if (r->boundary == RD_REGION_BOUNDARY && within != RD_ONE) within = Shell(r);
  if (r->boundary == VOLUME || r->boundary > 1)
    girth = RDBinary(g, RD_OP_POWER, RDLeaf(g, RD_OP_COORDINATE, 0), RDConstant(g, r->system->grid->geometry));
  const RDNode weight = RDIf(g, within, girth, RD_ZERO);
  const RDNode whole  = RDIf(g, within, RDMultiply(g, girth, OnBoundary(r, e)), RD_ZERO);

  return RDIntern(g, (RDKey){.op = RD_OP_AVERAGE, .tag = whole, .mask = weight, .operand = {e}});
}

/* Under sines a resolved formula's values are exact, though their sum is not its integral. */
static PetscBool SumMatters(const Rewrite *r)
{
  const RDGrid grid = r->system->grid;

  return (PetscBool)(r->boundary != RD_REGION_BOUNDARY && !(grid->spectral && RDHeldAxes(grid, ~(RDFieldSet)0)));
}

static PetscErrorCode IsResolved(const Rewrite *r, RDNode e, PetscBool *resolved)
{
  const RDSystem  system  = r->system;
  const RDLattice lattice = RDGridLattice(system->grid);
  const RDRange   t       = RDDepends(r->g, e, RD_ON_TIME) ? r->t : RDExactly(r->t.lo);
  RDIntegrand     f, masked = NULL;
  RDFeatures      features;
  PetscReal       sum[2];

  PetscFunctionBegin;
  e = OnBoundary(r, e);
  PetscCall(RDIntegrandCreate(r->g, e, &f));
  if (r->region != RD_ONE)
    PetscCall(RDIntegrandCreate(r->g, RDIf(r->g, OnBoundary(r, r->region), e, RD_ZERO), &masked));
  const PetscReal leeway = t.lo < t.hi ? MOVING : 1, *width = lattice.h;
  const PetscReal h[] = {width[0] / leeway, width[1] / leeway, width[2] / leeway};

  PetscCall(RDFindFeatures(f, masked, &lattice.domain, t, h, &features));
  PetscCall(RDIntegrandDestroy(&f));
  PetscCall(RDIntegrandDestroy(&masked));
  const PetscReal kh = RDFeaturesPerCell(&features, lattice.h);

  *resolved = (PetscBool)(kh <= leeway * RD_RESOLVED);
  if (!*resolved || kh <= FINE || !SumMatters(r)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDAverageCompareSums(system->grid, r->g, Average(r, e), features.t, SUM_ERROR / 4, sum));
  *resolved = (PetscBool)(fabs(sum[0] - sum[1]) <= SUM_ERROR);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindMean(const Rewrite *r, RDNode e, RDNode *mean)
{
  const RDNode known    = r->boundary == VOLUME ? r->g->node[e].image[RD_MAP_AVERAGE] : RD_NONE;
  PetscBool    resolved = PETSC_TRUE;

  PetscFunctionBegin;
  *mean = known == RD_NONE ? e : known;
  if (known != RD_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(IsResolved(r, e, &resolved));
  if (!resolved) *mean = Average(r, e);
  if (r->boundary == VOLUME) (void)RDRemember(r->g, e, RD_MAP_AVERAGE, *mean);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weight, by its mean if need be, times `rest`. That may be undefined where the mask is 0. */
static RDNode Apply(Rewrite *r, Weight w, RDNode rest)
{
  RDGraph     *g = r->g;
  PetscReal    c;
  const RDNode e    = RDIf(g, w.mask, RDSplit(g, w.factor, &c), RD_ZERO);
  RDNode       mean = e;

  if (c == 0 || rest == RD_ZERO) return RD_ZERO;
  if (IsPlain(g, e) && !r->error && !g->full) r->error = FindMean(r, e, &mean);
  r->averaged += mean != e;
  const RDNode product = RDScale(g, c, RDMultiply(g, mean, rest));

  return w.mask == RD_ONE || RDIs(g, rest, RD_OP_CONSTANT) ? product : RDIf(g, mean, product, RD_ZERO);
}

static PetscBool IsPlaced(const Rewrite *r, RDNode e)
{
  const RDKey key = RDKeyOf(r->g, e);

  if (e < r->nodes) return r->placed[e];
  if (key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE) return RDHasTrait(r->g, e, 7 * RD_PLACED);
  return (PetscBool)(IsPlaced(r, key.operand[0]) || (key.operand[1] != key.operand[0] && IsPlaced(r, key.operand[1])));
}

static RDNode Truth(RDGraph *g, RDNode e)
{
  const RDOp op = RDKeyOf(g, e).op;

  return e == RD_ONE || (op >= RD_OP_LESS && op <= RD_OP_OR) ? e : RDBinary(g, RD_OP_UNEQUAL, e, RD_ZERO);
}

/* Parts a product, or a conjunction, into its formulas of the place and the rest. `marks` makes those capacities. */
static RDNode Split(Rewrite *r, RDNode e, PetscBool marks, RDNode *rest)
{
  RDGraph        *g     = r->g;
  const RDKey     key   = RDKeyOf(g, e);
  const PetscBool joins = (PetscBool)(key.op == RD_OP_AND && RDDepends(g, e, ~RD_ON_SPACE));
  RDNode          place[2], other[2];

  *rest = e;
  if (!IsPlaced(r, e) || ++r->visits > MAX_VISITS) return RD_ONE;
  if (key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE && !joins) {
    if (!IsPlain(g, e) || (e < r->nodes && (r->capacity[e] |= marks))) return RD_ONE;
    if (key.op == RD_OP_IF && RDDepends(g, e, RD_ON_TIME)) return RD_ONE; /* its time may yet come apart */
    *rest = RD_ONE;
    return e;
  }
  for (int i = 0; i < 2; i++) place[i] = Split(r, key.operand[i], marks, &other[i]);
  if (place[0] == RD_ONE && place[1] == RD_ONE) return RD_ONE;
  for (int i = 0; i < 2 && joins; i++) {
    place[i] = Truth(g, place[i]);
    other[i] = Truth(g, other[i]);
  }
  *rest = RDBinary(g, joins ? RD_OP_MULTIPLY : key.op, other[0], other[1]);
  return RDBinary(g, joins ? RD_OP_MULTIPLY : key.op, place[0], place[1]);
}

static RDNode Weigh(Rewrite *r, RDNode e, Weight w);

/* An integral over boundaries takes its means over the faces of each. */
static RDNode OverBoundaries(Rewrite *r, RDNode e)
{
  const RDGrid grid  = r->system->grid;
  const RDKey  key   = RDKeyOf(r->g, e);
  const int    outer = r->boundary, before = r->averaged;
  RDNode       sum = RD_ZERO;

  for (r->boundary = 0; r->boundary < RD_BOUNDARIES && grid->dim > 1; r->boundary++) {
    if (!(key.tag >> r->boundary & 1) || !RDGridHasBoundary(grid, r->boundary)) continue;
    const RDNode weighed = Weigh(r, key.operand[0], UNIT);

    sum = RDAdd(r->g, sum, RDBuild(r->g, (RDKey){.op = RD_OP_BOUNDARY, .tag = 1 << r->boundary, .operand = {weighed}}));
  }
  r->boundary = outer;
  return r->averaged == before ? e : sum;
}

/* e with averages only within its integrals and convolutions */
static RDNode Inner(Rewrite *r, RDNode e)
{
  RDKey     key      = RDKeyOf(r->g, e);
  const int boundary = r->boundary;

  if (key.op == RD_OP_BOUNDARY && IsPlaced(r, e)) return OverBoundaries(r, e);
  if (!IsPlaced(r, e) || !RDDepends(r->g, e, RD_ON_GRID) || (key.op >= RD_OP_FLUX && key.op < RD_OP_MEAN)) return e;
  if (e < r->nodes && r->image[0][e]) {
    r->averaged += r->image[0][e] != e;
    return r->image[0][e];
  }
  r->boundary = VOLUME;
  for (int i = 0; i < r->g->node[e].operands; i++)
    key.operand[i] = key.op < RD_OP_MEAN ? Inner(r, key.operand[i]) : Weigh(r, key.operand[i], UNIT);
  r->boundary        = boundary;
  const RDNode image = memcmp(key.operand, r->g->node[e].key.operand, sizeof key.operand) ? RDBuild(r->g, key) : e;

  if (e < r->nodes) r->image[0][e] = image;
  return image;
}

/* if(p and q, a, b) is a where the place p and the rest q hold, b where only p does, and b where p does not. */
static RDNode WeighChoice(Rewrite *r, RDNode e, Weight w)
{
  RDGraph     *g     = r->g;
  const RDKey  key   = RDKeyOf(g, e);
  RDNode       rest  = key.operand[0];
  const RDNode place = RDOrder(g, e) ? RD_ONE : Split(r, key.operand[0], PETSC_FALSE, &rest);
  const RDNode a = key.operand[1], b = key.operand[2];
  Weight       in = w, out = w;

  if (place != RD_ONE) {
    in.mask  = RDIf(g, place, w.mask, RD_ZERO);
    out.mask = RDIf(g, place, RD_ZERO, w.mask);
  }
  const RDNode condition = Inner(r, rest), first = Weigh(r, a, in);
  const RDNode chosen = rest == RD_ONE ? first : RDIf(g, condition, first, Weigh(r, b, in));

  return place == RD_ONE ? chosen : RDAdd(g, chosen, Weigh(r, b, out));
}

/* A sum of formulas of the place that is not resolved is taken term by term, so that a smooth term keeps its values
   and two equations agree on a term that they share. */
static RDNode WeighSum(Rewrite *r, RDNode e, Weight w)
{
  RDGraph    *g      = r->g;
  const RDKey key    = RDKeyOf(g, e);
  const int   before = r->averaged;
  RDNode      whole  = RD_NONE;

  if (IsPlain(g, e)) {
    whole = Apply(r, (Weight){w.mask, RDMultiply(g, w.factor, e)}, RD_ONE);
    if (r->averaged == before) return whole;
  }
  const int    between = r->averaged;
  const RDNode first = Weigh(r, key.operand[0], w), sum = RDAdd(g, first, Weigh(r, key.operand[1], w));

  return whole != RD_NONE && r->averaged == between ? whole : sum;
}

typedef struct {
  const Rewrite *r;
  RDNode         first;
  int            n;
} Comparisons;

static RDNode FindComparison(RDNode e, void *ctx)
{
  Comparisons   *found = ctx;
  const Rewrite *r     = found->r;
  const RDOp     op    = RDKeyOf(r->g, e).op;

  if (!IsPlaced(r, e) || (e < r->nodes && r->capacity[e])) return e;
  if (!IsPlain(r->g, e) || !((op >= RD_OP_LESS && op <= RD_OP_OR) || op == RD_OP_SIGN)) return RD_NONE;
  if (!found->n++) found->first = e;
  return e;
}

/* A function of the fields and of a comparison c of the place is f(true) where c holds and f(false) elsewhere, each of
   which is linear in its weight. RD_NONE if `within`, a part of e, has no comparison, or too many. */
static RDNode WeighCases(Rewrite *r, RDNode e, RDNode within, Weight w)
{
  RDGraph    *g     = r->g;
  Comparisons found = {r, RD_ZERO, 0};

  if (!RDDepends(g, within, RD_ON_STATE | RD_ON_OLD) || RDOrder(g, e) || RDDepends(g, e, RD_ON_NOISE)) return RD_NONE;
  (void)RDRewrite(g, within, FindComparison, &found);
  if (!found.n || found.n > MAX_COMPARISONS) return RD_NONE;
  const RDKey     key  = RDKeyOf(g, found.first);
  const PetscBool sign = (PetscBool)(key.op == RD_OP_SIGN);
  const RDNode    c    = sign ? RDBinary(g, RD_OP_LESS, RD_ZERO, key.operand[0]) : found.first;
  const RDNode    yes  = RDSubstitute(g, e, found.first, RD_ONE);
  const RDNode    no   = RDSubstitute(g, e, found.first, RDConstant(g, sign ? -1 : 0));
  const RDNode    in   = Weigh(r, yes, (Weight){RDIf(g, c, w.mask, RD_ZERO), w.factor});

  return RDAdd(g, in, Weigh(r, no, (Weight){RDIf(g, c, RD_ZERO, w.mask), w.factor}));
}

static RDNode WeighProduct(Rewrite *r, RDNode e, Weight w)
{
  RDGraph     *g = r->g;
  RDNode       rest;
  const RDNode place = Split(r, e, PETSC_FALSE, &rest);
  const RDKey  key   = RDKeyOf(g, e);

  if (RDIs(g, place, RD_OP_ADD) && w.factor == RD_ONE && w.mask == RD_ONE && !IsPlaced(r, rest))
    return RDMultiply(g, WeighSum(r, place, w), Weigh(r, rest, UNIT));
  if (place != RD_ONE) return Weigh(r, rest, (Weight){w.mask, RDMultiply(g, w.factor, place)});
  const RDNode cases =
    key.op == RD_OP_MULTIPLY ? RD_NONE : WeighCases(r, e, key.op == RD_OP_DIVIDE ? key.operand[1] : e, w);

  if (cases != RD_NONE) return cases;
  if (key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE) return Apply(r, w, Inner(r, e));
  const int    i     = key.op == RD_OP_MULTIPLY && !IsPlaced(r, key.operand[0]);
  const RDNode first = Weigh(r, key.operand[i], w);
  const RDNode other = key.op == RD_OP_DIVIDE ? Inner(r, key.operand[1]) : Weigh(r, key.operand[1 - i], UNIT);
  const RDNode whole = RDBinary(g, key.op, first, other);

  return w.mask == RD_ONE ? whole : RDIf(g, Apply(r, (Weight){w.mask, RD_ONE}, RD_ONE), whole, RD_ZERO);
}

/* The weight times e. Without a weight or an average that is e itself. */
static RDNode Weigh(Rewrite *r, RDNode e, Weight w)
{
  const PetscBool bare   = (PetscBool)(w.mask == RD_ONE && w.factor == RD_ONE);
  RDNode         *known  = bare && r->boundary == VOLUME && e < r->nodes ? &r->image[1][e] : NULL;
  const int       before = r->averaged;
  RDNode          image;

  if (known && *known) {
    r->averaged += *known != e;
    return *known;
  }
  if (!IsPlaced(r, e) || (e < r->nodes && r->capacity[e]) || ++r->visits > MAX_VISITS) return bare ? e : Apply(r, w, e);
  if (RDIs(r->g, e, RD_OP_ADD)) image = WeighSum(r, e, w);
  else if (RDIs(r->g, e, RD_OP_IF) && (RDDepends(r->g, e, ~RD_ON_SPACE) || !IsPlain(r->g, e)))
    image = WeighChoice(r, e, w);
  else image = WeighProduct(r, e, w);
  if (bare && r->averaged == before) image = e;
  if (known) *known = image;
  return image;
}

/* Whether any formula holds a coordinate */
static PetscBool Survey(Rewrite *r)
{
  RDGraph  *g   = r->g;
  PetscBool any = PETSC_FALSE;

  for (RDNode e = 0; e < r->nodes; e++) {
    const RDKey key = RDKeyOf(g, e);
    RDNode      rest;

    if (key.op == RD_OP_COORDINATE) any = r->placed[e] = PETSC_TRUE;
    for (int k = 0;
         k < g->node[e].operands && (key.op < RD_OP_FLUX || key.op == RD_OP_BOUNDARY || key.op >= RD_OP_MEAN); k++)
      if (r->placed[key.operand[k]]) r->placed[e] = PETSC_TRUE;
    r->visits = 0;
    if (r->placed[e] && (RDOrder(g, e) || RDDepends(g, e, RD_ON_NOISE))) (void)Split(r, e, PETSC_TRUE, &rest);
  }
  return any;
}

static RDNode Rewritten(Rewrite *r, RDNode e, int boundary)
{
  r->boundary = boundary;
  r->visits   = 0;
  return e > RD_ONE ? Weigh(r, e, UNIT) : e;
}

static void RewriteAll(Rewrite *r, RDTyped *typed)
{
  typed->energy = Rewritten(r, typed->energy, VOLUME);
  for (PetscInt f = 0; f < RDUnknowns(r->system->grid); f++) {
    typed->equation[f] = Rewritten(r, typed->equation[f], VOLUME);
    for (int boundary = 0; boundary < RD_BOUNDARIES && f < r->system->fields && r->system->grid->dim > 1; boundary++) {
      RDNode *formula = r->domain->boundary[f][boundary].formula;

      for (int c = RD_SLOPE; c <= RD_FLUX; c++) formula[c] = Rewritten(r, formula[c], boundary);
    }
  }
  if (r->averaged) RDNoteScheme(r->system->grid, RD_SCHEME_CELL_INTEGRAL);
}

/* Rewrites e, or the system's own formulas if that is NULL. */
static PetscErrorCode Run(Rewrite r, RDReader reader, RDNode *e)
{
  const char *shape = r.system->grid->shape;

  PetscFunctionBegin;
  r.nodes  = r.g->n;
  r.region = RD_ONE;
  PetscCall(PetscCalloc4(r.nodes, &r.placed, r.nodes, &r.capacity, r.nodes, &r.image[0], r.nodes, &r.image[1]));
  if (Survey(&r)) {
    if (shape) r.error = RDReaderRead(reader, RD_PLACE_POINTWISE, "-rd_region", shape, &r.region);
    if (!IsPlain(r.g, r.region)) r.region = RD_ONE; /* a picture says no more than which cells are inside */
    if (e) *e = Rewritten(&r, *e, VOLUME);
    else RewriteAll(&r, r.system->data);
  }
  PetscCall(PetscFree4(r.placed, r.capacity, r.image[0], r.image[1]));
  PetscCall(r.error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemAverageSources(RDSystem system)
{
  RDTyped *typed = system->data;

  return Run(
    (Rewrite){.system = system, .t = {system->start, system->end}, .domain = &typed->domain, .g = typed->domain.graph},
    typed->reader, NULL);
}

PetscErrorCode RDAverageFormula(RDSystem system, RDGraph *g, RDReader reader, PetscReal t, RDNode *e)
{
  return Run((Rewrite){.system = system, .t = RDExactly(t), .g = g}, reader, e);
}

PetscErrorCode RDAverageQuantity(RDSystem system, RDGraph *g, RDReader reader, RDNode *e)
{
  return Run((Rewrite){.system = system, .t = {system->start, system->end}, .g = g}, reader, e);
}
