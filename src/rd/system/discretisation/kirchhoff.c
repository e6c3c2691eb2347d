/* Kirchhoff's transform of a conductivity that jumps at some values of its field, as at a melting point.

   With the coefficient taken at the points, a flux would jump whenever a point crosses such a value, and a step might
   have no solution. Between two thresholds the coefficient is a continuous a_k, and with u_k = u clipped to them,

     div(a(u) grad b(u)) = sum over k of div(a_k(u_k) grad b(u_k))

   in which each term is continuous. For constant a_k that is the Laplacian of the integral of a. */
#include "rd/grid/schemes.h"
#include "rd/system/discretisation/rewrites.h"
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
    if (image[e] != RD_NONE) RDNoteScheme(system->grid, RD_SCHEME_KIRCHHOFF);
    else image[e] = memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;
  }
  for (PetscInt f = 0; f < system->fields; f++) typed->equation[f] = image[typed->equation[f]];
  PetscCall(PetscFree(image));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
