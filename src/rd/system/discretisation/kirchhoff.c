/* Kirchhoff's transform of a conductivity that jumps at some values of its field, as at a melting point.

   With the coefficient taken at the points, a flux would jump whenever a point crosses such a value, and a step might
   have no solution. Between two thresholds the coefficient is a continuous a_k, and with u_k = u clipped to them,

     div(a(u) grad b(u)) = sum over k of div(a_k(u_k) grad b(u_k))

   in which each term is continuous. For constant a_k that is the Laplacian of the integral of a.

   A threshold that varies, or a potential that holds more than the field, has no such form. There each face weighs the
   two sides by the fractions of the way between its points that lie on each, which is the same for constant a_k. */
#include "rd/grid/schemes.h"
#include "rd/system/rewriting/rewrites.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/typed.h"

enum { MAX_THRESHOLDS = 16 };

typedef struct {
  RDGraph  *g;
  RDNode    u;
  PetscInt  n;
  PetscReal threshold[MAX_THRESHOLDS];
  PetscReal within; /* a value of u between the two thresholds at hand */
  RDNode    clipped;
} Phases;

/* The value of u at which e switches; NaN unless it compares a linear function of u with a constant */
static PetscReal Threshold(const Phases *phases, RDNode e)
{
  RDGraph    *g   = phases->g;
  const RDKey key = RDKeyOf(g, e);
  PetscReal   slope;

  if (key.op != RD_OP_LESS && key.op != RD_OP_LESS_EQUAL && key.op != RD_OP_SIGN) return NAN;
  const RDNode rest = RDTakeTerm(g, RDSubtract(g, key.operand[0], key.operand[1]), phases->u, &slope);

  return slope != 0 && RDIs(g, rest, RD_OP_CONSTANT) ? -RDKeyOf(g, rest).value / slope : NAN;
}

static RDNode Collect(RDNode e, void *ctx)
{
  Phases *phases = ctx;

  if (!RDDepends(phases->g, e, RD_ON_STATE)) return e;
  const PetscReal threshold = Threshold(phases, e);

  if (isfinite(threshold) && phases->n < MAX_THRESHOLDS) phases->threshold[phases->n++] = threshold;
  return RD_NONE;
}

static RDNode At(const Phases *phases, RDNode e, PetscReal u)
{
  return RDSubstitute(phases->g, e, phases->u, RDConstant(phases->g, u));
}

static RDNode Decide(RDNode e, void *ctx)
{
  const Phases *phases = ctx;

  if (e == phases->u) return phases->clipped;
  if (!RDDepends(phases->g, e, RD_ON_STATE)) return e;
  return isfinite(Threshold(phases, e)) ? At(phases, e, phases->within) : RD_NONE;
}

/* Makes the k-th range the one at hand. At a threshold itself only the range above it has a slope. */
static void Select(Phases *phases, PetscInt k)
{
  RDGraph         *g         = phases->g;
  const PetscReal *threshold = phases->threshold;

  phases->clipped = phases->u;
  if (k) phases->clipped = RDBinary(g, RD_OP_MAX, RDConstant(g, threshold[k - 1]), phases->clipped);
  if (k < phases->n) phases->clipped = RDBinary(g, RD_OP_MIN, phases->clipped, RDConstant(g, threshold[k]));
  if (k && k < phases->n) phases->within = threshold[k - 1] / 2 + threshold[k] / 2;
  else phases->within = k ? threshold[k - 1] + 1 + fabs(threshold[k - 1]) : threshold[0] - 1 - fabs(threshold[0]);
}

/* Whether the coefficient jumps at some threshold, and is finite on both sides of each */
static PetscBool Jumps(const Phases *phases, const RDNode a[])
{
  PetscBool jumps = PETSC_FALSE;

  for (PetscInt k = 0; k < phases->n; k++) {
    const RDNode below = At(phases, a[k], phases->threshold[k]), above = At(phases, a[k + 1], phases->threshold[k]);

    if (!isfinite(RDKeyOf(phases->g, below).value + RDKeyOf(phases->g, above).value)) return PETSC_FALSE;
    if (below != above) jumps = PETSC_TRUE;
  }
  return jumps;
}

/* RD_NONE for a flux that needs no transform. Ranges whose coefficients differ by a constant factor share one term. */
static PetscErrorCode Transform(RDGraph *g, RDKey flux, RDNode *sum)
{
  const RDFieldSet fields = g->node[flux.operand[1]].fields;
  Phases           phases = {.g = g};
  RDNode           a[MAX_THRESHOLDS + 1], b[MAX_THRESHOLDS + 1], potential = RD_ZERO;

  PetscFunctionBegin;
  *sum = RD_NONE;
  if (!(fields & g->node[flux.operand[0]].fields)) PetscFunctionReturn(PETSC_SUCCESS);
  phases.u = RDLeaf(g, RD_OP_FIELD, __builtin_ctzll(fields));
  (void)RDRewrite(g, flux.operand[0], Collect, &phases);
  if (!phases.n || phases.n == MAX_THRESHOLDS || RDDepends(g, At(&phases, flux.operand[1], 1), RD_ON_SPACE))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSortRemoveDupsReal(&phases.n, phases.threshold));
  for (PetscInt k = 0; k <= phases.n; k++) {
    Select(&phases, k);
    a[k] = RDRewrite(g, flux.operand[0], Decide, &phases);
    b[k] = RDSubstitute(g, flux.operand[1], phases.u, phases.clipped);
  }
  if (!Jumps(&phases, a)) PetscFunctionReturn(PETSC_SUCCESS);
  *sum = RD_ZERO;
  for (PetscInt k = 0; k <= phases.n; k++) {
    PetscReal c;

    flux.operand[0] = RDSplit(g, a[k], &c);
    flux.operand[1] = potential = RDAdd(g, potential, RDScale(g, c, b[k]));
    if (k < phases.n && RDSplit(g, a[k + 1], &c) == flux.operand[0]) continue;
    *sum      = RDAdd(g, *sum, RDBuild(g, flux));
    potential = RD_ZERO;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDGraph *g;
  RDNode   u, comparison, threshold;
} Switch;

/* Finds a comparison of u with a pointwise formula of anything else. */
static RDNode FindSwitch(RDNode e, void *ctx)
{
  Switch     *found = ctx;
  RDGraph    *g     = found->g;
  const RDKey key   = RDKeyOf(g, e);
  PetscReal   slope;

  if (found->comparison || !(g->node[e].fields & g->node[found->u].fields)) return e;
  if (key.op != RD_OP_LESS && key.op != RD_OP_LESS_EQUAL && key.op != RD_OP_SIGN) return RD_NONE;
  const RDNode rest = RDTakeTerm(g, RDSubtract(g, key.operand[0], key.operand[1]), found->u, &slope);

  if (slope == 0 || g->node[rest].fields & g->node[found->u].fields || RDOrder(g, rest)) return e;
  found->comparison = e;
  found->threshold  = RDScale(g, -1 / slope, rest);
  return e;
}

/* The coefficient on the faces across an axis; a itself unless it jumps at its first switch in u. */
static RDNode Blend(RDGraph *g, RDNode a, RDNode u, int axis)
{
  Switch found = {g, u, RD_ZERO, RD_ZERO};
  RDNode side[2], rise[2], meets[2];

  (void)RDRewrite(g, a, FindSwitch, &found);
  if (!found.comparison) return a;
  const RDKey  key   = RDKeyOf(g, found.comparison);
  const RDNode level = RDSubtract(g, u, found.threshold);
  PetscReal    slope;

  (void)RDTakeTerm(g, RDSubtract(g, key.operand[0], key.operand[1]), u, &slope);
  for (int above = 0; above < 2; above++) {
    const RDNode sign = RDConstant(g, (slope > 0) == above ? 1 : -1);

    side[above]  = RDSubstitute(g, a, found.comparison, RDBinary(g, key.op, sign, RD_ZERO));
    meets[above] = RDSubstitute(g, side[above], u, found.threshold);
    side[above]  = RDSubstitute(g, side[above], u, RDBinary(g, above ? RD_OP_MAX : RD_OP_MIN, u, found.threshold));
    rise[above]  = RDSlope(g, RDBinary(g, above ? RD_OP_MAX : RD_OP_MIN, level, RD_ZERO), axis);
  }
  if (meets[0] == meets[1] || !isfinite(RDKeyOf(g, meets[0]).value + RDKeyOf(g, meets[1]).value)) return a;
  const RDNode fraction = RDBinary(g, RD_OP_DIVIDE, rise[1], RDAdd(g, rise[0], rise[1]));
  const RDNode blend    = RDAdd(g, side[0], RDMultiply(g, fraction, RDSubtract(g, side[1], side[0])));

  return RDIf(g, RDBinary(g, RD_OP_AND, rise[0], rise[1]), blend,
              RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, level), side[1], side[0]));
}

/* RD_NONE for a flux whose coefficient does not jump with a field of its potential */
static RDNode BlendFaces(const RDDomain *domain, RDKey flux)
{
  RDGraph         *g      = domain->graph;
  const RDFieldSet fields = g->node[flux.operand[0]].fields & g->node[flux.operand[1]].fields;
  RDNode           sum    = RD_ZERO;

  if (!fields || domain->grid->spectral || RDOrder(g, flux.operand[1])) return RD_NONE;
  for (int axis = 0; axis < domain->grid->dim; axis++) {
    RDKey part = {.op = RD_OP_FLUX, .tag = axis, .axis = 1, .operand = {flux.operand[0], flux.operand[1]}};

    if (flux.tag != axis && flux.tag != RD_ALL_AXES) continue;
    part.operand[0] = Blend(g, flux.operand[0], RDLeaf(g, RD_OP_FIELD, __builtin_ctzll(fields)), axis);
    if (part.operand[0] == flux.operand[0] || (flux.tag == 0 && !flux.axis && domain->grid->geometry != RD_CARTESIAN))
      return RD_NONE;
    sum = RDAdd(g, sum, RDBuild(g, part));
  }
  return sum;
}

PetscErrorCode RDSystemTransformJumps(RDSystem system)
{
  RDTyped *typed = system->data;
  RDGraph *g     = typed->domain.graph;
  PetscInt n;
  RDNode  *list, *image;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, system->fields, typed->equation, &n, &list));
  PetscCall(PetscCalloc1(g->n, &image));
  for (PetscInt i = 0; i < n; i++) {
    const RDNode e   = list[i];
    RDKey        key = RDKeyOf(g, e);

    for (int k = 0; k < g->node[e].operands; k++) key.operand[k] = image[key.operand[k]];
    image[e] = RD_NONE;
    if (key.op == RD_OP_FLUX) PetscCall(Transform(g, key, &image[e]));
    if (key.op == RD_OP_FLUX && image[e] == RD_NONE) image[e] = BlendFaces(&typed->domain, key);
    if (image[e] != RD_NONE) RDNoteScheme(system->grid, RD_SCHEME_KIRCHHOFF);
    else image[e] = memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;
  }
  for (PetscInt f = 0; f < system->fields; f++) typed->equation[f] = image[typed->equation[f]];
  PetscCall(PetscFree(image));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
