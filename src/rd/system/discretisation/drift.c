/* Drift beside diffusion, D u' + W u, by Scharfetter and Gummel's flux (1969). It is
   the central flux, with the drift carrying

     (u0 + u1)/2 + L(W h / 2 D) (u1 - u0)/2,   L(x) = coth(x) - 1/x

   in the place of the mean. That keeps u positive and is exact at equilibrium, but it smears a fast flow as upwinding
   does. So the weight L is capped by about the relative rise of u downstream. The cap is never met at equilibrium, nor
   where a cell runs empty, and it falls as h where u is resolved: the order is 2 at any Peclet number.

   An equation's terms are gathered first, so that it does not matter how the flux was typed. */
#include "rd/system/discretisation/faces.h"
#include "rd/system/discretisation/schemes.h"

/* Floors for a diffusivity and for a square of the field, whose quotients' derivatives are still finite */
static const PetscReal LEAST_DIFFUSIVITY = 1e-100, LEAST_SQUARE = 1e-290;

/* The cap is lifted within so many cells of a value that the flow runs into. A thinner layer there would make wiggles,
   and a thicker one has a Peclet number too small for that. */
enum { LAYER_CELLS = 4 };

/* A term `factor` div(`along` u), or `factor` div(`along` grad u) */
typedef struct {
  RDNode node, factor;
  RDKey  along;
  RDNode rest;  /* a drift: the terms that its node holds besides */
  RDNode slope; /* of its potential, in u. A drift that has one is a whole flux, as in u grad(log(u) + V). */
} Term;

typedef struct {
  const RDDomain *domain;
  RDNode          u;
  PetscBool       algebraic; /* so that the sign of the equation means nothing */
  int             drifts, diffusions;
  Term            drift[RD_MAX_FLUXES], diffusion[RD_MAX_FLUXES];
} Transport;

/* Returns w, and gives the rest, such that e = u w + rest. */
static RDNode Cofactor(RDGraph *g, RDNode e, RDNode u, RDNode *rest)
{
  const RDKey key = RDKeyOf(g, e);
  RDNode      w[2], r[2];

  *rest = e == u ? RD_ZERO : e;
  if (e == u) return RD_ONE;
  if (!(g->node[e].fields & g->node[u].fields) || !RDGraphSpend(g, 4)) return RD_ZERO;
  if (key.op != RD_OP_ADD && key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE && key.op != RD_OP_IF) return RD_ZERO;
  for (int i = 0; i < 2; i++) w[i] = Cofactor(g, key.operand[i + (key.op == RD_OP_IF)], u, &r[i]);
  switch (key.op) {
  case RD_OP_ADD:
    *rest = RDAdd(g, r[0], r[1]);
    return RDAdd(g, w[0], w[1]);
  case RD_OP_MULTIPLY:
    *rest = RDMultiply(g, r[0], r[1]);
    w[0]  = RDMultiply(g, w[0], key.operand[1]);
    return RDAdd(g, w[0], RDMultiply(g, r[0], w[1]));
  case RD_OP_DIVIDE:
    *rest = RDBinary(g, RD_OP_DIVIDE, r[0], key.operand[1]);
    return RDBinary(g, RD_OP_DIVIDE, w[0], key.operand[1]);
  default:
    *rest = RDIf(g, key.operand[0], r[0], r[1]);
    return RDIf(g, key.operand[0], w[0], w[1]);
  }
}

/* Whether a potential is a function of u alone, at one point */
static PetscBool IsOwn(RDGraph *g, RDNode potential, RDNode u)
{
  return (PetscBool)!RDDepends(g, RDSubstitute(g, potential, u, RDLeaf(g, RD_OP_TIME, 0)), RD_ON_SPACE);
}

/* The flow of a stream function that is solved for has no divergence. It piles nothing up, so that its only equilibrium
   is uniform, and central differences keep that. */
static PetscBool IsCurl(RDGraph *g, RDNode velocity, int axis)
{
  return (PetscBool)(g->node[velocity].fields && RDHasTrait(g, velocity, (7 ^ 1 << axis) * RD_SLOPED));
}

static RDNode Finite(RDNode e, void *graph)
{
  return isfinite(RDKeyOf(graph, e).value) ? RD_NONE : RD_ZERO;
}

/* In u grad(p(u) + V), the potential at u = 0 drives the drift, and the rest is diffusion. But with p = log(u) there is
   no such potential. That flux is exact at equilibrium as it stands, and all of it drifts. */
static void SplitPotential(Transport *t, Term *drift)
{
  RDGraph     *g = t->domain->graph;
  const RDNode b = drift->along.operand[1], empty = RDSubstitute(g, b, t->u, RD_ZERO);
  Term         diffusion = {.factor = drift->factor, .along = RDKeyOf(g, drift->node), .slope = drift->slope};

  if (!RDDepends(g, empty, RD_ON_SPACE) || RDRewrite(g, empty, Finite, g) != empty) return;
  diffusion.along.operand[1]    = RDSubtract(g, b, empty);
  t->diffusion[t->diffusions++] = diffusion;
  drift->along.operand[1]       = empty;
  drift->slope                  = RD_ZERO;
  drift->rest                   = RDIntern(g, diffusion.along);
}

/* The fields `hidden` stand for derivatives of u, as a chemical potential does. */
static void Sort(Transport *t, RDNode equation, RDNode node, RDFieldSet hidden)
{
  RDGraph     *g    = t->domain->graph;
  Term         term = {.node = node, .along = RDKeyOf(g, node)};
  const RDNode a = term.along.operand[0], b = term.along.operand[1];
  RDNode       rest;

  if (g->node[node].fields & hidden || RDHasTrait(g, a, RD_FACES_ONLY)) return;
  if (term.along.op == RD_OP_SLOPE && RDIsTilted(t->domain, node)) return;
  const RDNode w = Cofactor(g, a, t->u, &rest);

  if (term.along.op != RD_OP_FLUX && IsCurl(g, w, term.along.tag)) return;
  term.slope = RDPartialBy(g, b, t->u);
  if (w == RD_ZERO && term.slope == RD_ZERO) return;
  term.factor = RDFluxFactor(t->domain, equation, node);
  if (w == RD_ZERO || (term.along.op == RD_OP_FLUX && IsOwn(g, b, t->u))) {
    t->diffusion[t->diffusions++] = term;
    return;
  }
  if (term.along.op == RD_OP_SLOPE) term.along.op = RD_OP_DIVERGENCE;
  term.along.operand[0] = w;
  if (term.slope != RD_ZERO) SplitPotential(t, &term);

  RDKey other = term.along;

  other.operand[0]      = rest;
  term.rest             = RDAdd(g, term.rest, RDBuild(g, other));
  t->drift[t->drifts++] = term;
}

static PetscBool Covers(const Term *term, int axis)
{
  return (PetscBool)(term->along.tag == axis || term->along.tag == RD_ALL_AXES);
}

/* A flow without diffusion along it has no equilibrium, and is left to the schemes for first-order terms. */
static void KeepFitted(Transport *t)
{
  int kept = 0;

  for (const Term *drift = t->drift; drift < t->drift + t->drifts; drift++) {
    PetscBool fitted = (PetscBool)(drift->along.op == RD_OP_FLUX && !t->algebraic);

    for (int i = 0; i < t->diffusions; i++)
      if (drift->along.tag == RD_ALL_AXES || Covers(&t->diffusion[i], drift->along.tag)) fitted = PETSC_TRUE;
    if (fitted) t->drift[kept++] = *drift;
  }
  t->drifts = kept;
}

/* W h / 2 D, with the sign of W in a flux whose D is positive */
static RDNode HalfPeclet(const Transport *t, RDNode w, RDNode d, RDNode distance)
{
  RDGraph     *g    = t->domain->graph;
  const RDNode size = RDAdd(g, RDUnary(g, RD_OP_ABS, d), RDConstant(g, LEAST_DIFFUSIVITY));

  if (t->algebraic) w = RDMultiply(g, RDUnary(g, RD_OP_SIGN, d), w);
  return RDMultiply(g, w, RDBinary(g, RD_OP_DIVIDE, RDScale(g, 0.5, distance), size));
}

/* Other than 0 on the faces near a boundary that holds u */
static RDNode InLayer(const Transport *t, int boundary)
{
  RDGraph       *g     = t->domain->graph;
  const RDGrid   grid  = t->domain->grid;
  const int      axis  = boundary / 2;
  const PetscInt cells = PetscMin(LAYER_CELLS, grid->n[axis]);

  if (!(t->domain->held[boundary] & g->node[t->u].fields)) return RD_ZERO;
  const RDNode face = RDFacePosition(t->domain, axis, axis);
  const RDNode edge = RDConstant(g, RDGridCoordinate(grid, axis, boundary % 2 ? grid->n[axis] - cells : cells - 1));

  return boundary % 2 ? RDBinary(g, RD_OP_LESS, edge, face) : RDBinary(g, RD_OP_LESS, face, edge);
}

/* With r = up / down the cap is (1 - r) / (1 + 3 r^2). At equilibrium r = exp(-2 |x|), and L(|x|) is less than that. */
static RDNode Carried(const Transport *t, RDNode x, int axis)
{
  RDGraph     *g    = t->domain->graph;
  const RDNode next = RDBeyond(t->domain, t->u, 2 * axis + 1), falls = RDBinary(g, RD_OP_LESS, RD_ZERO, x);
  const RDNode up = RDIf(g, falls, next, t->u), down = RDIf(g, falls, t->u, next), rise = RDSubtract(g, down, up);
  const RDNode ups     = RDScale(g, 3, RDMultiply(g, up, up));
  const RDNode squares = RDAdd(g, RDAdd(g, ups, RDMultiply(g, down, down)), RDConstant(g, LEAST_SQUARE));
  const RDNode below = InLayer(t, 2 * axis), layer = RDIf(g, falls, below, InLayer(t, 2 * axis + 1));
  const RDNode cap    = RDBinary(g, RD_OP_MAX, RDBinary(g, RD_OP_DIVIDE, RDMultiply(g, rise, down), squares), layer);
  const RDNode weight = RDBinary(g, RD_OP_MIN, RDUnary(g, RD_OP_ABS, RDUnary(g, RD_OP_LANGEVIN, x)), cap);
  const RDNode shift  = RDScale(g, 0.5, RDMultiply(g, weight, rise));

  return RDSubtract(g, RDFaceMean(t->domain, t->u, axis), shift);
}

/* Where a diffusivity jumps, a velocity that jumps with it crosses the same resistances. */
static RDNode FaceVelocity(const Transport *t, const Term *drift, int axis)
{
  RDKey key = drift->along;

  for (int i = 0; i < t->diffusions && key.op == RD_OP_DIVERGENCE && Covers(drift, axis); i++) {
    key.axis = 1;
    if (RDHasTrait(t->domain->graph, t->diffusion[i].along.operand[0], RD_JUMPS))
      return RDFaceCoefficient(t->domain, &key, axis);
  }
  return RDFaceFlux(t->domain, &drift->along, axis);
}

/* The value that the drifts carry through the upper face */
static RDNode CarriedOnFace(const Transport *t, int axis)
{
  const RDDomain *domain = t->domain;
  RDGraph        *g      = domain->graph;
  RDNode          w = RD_ZERO, d = RD_ZERO;

  for (const Term *term = t->drift; term < t->drift + t->drifts; term++) {
    const RDNode velocity = FaceVelocity(t, term, axis);

    w = RDAdd(g, w, RDMultiply(g, RDOnFace(domain, term->factor, axis), velocity));
  }
  for (const Term *term = t->diffusion; term < t->diffusion + t->diffusions; term++) {
    if (!Covers(term, axis)) continue;
    const RDNode a = RDFaceCoefficient(domain, &term->along, axis), factor = RDOnFace(domain, term->factor, axis);
    const RDNode own = RDLowerFactor(domain, term->slope), next = RDBeyond(domain, own, 2 * axis + 1);
    const RDNode slope = own == next ? own : RDLimitedMean(g, own, next); /* which does not overrate a power's secant */

    d = RDAdd(g, d, RDMultiply(g, RDMultiply(g, factor, a), slope));
  }
  if (w == RD_ZERO) return RD_ZERO;
  const RDNode x = HalfPeclet(t, w, d, RDSpacing(domain, 2 * axis + 1));

  /* L is cheaper in a tile whose numbers are all small. */
  return Carried(t, RDIf(g, RDOpening(domain, 2 * axis + 1), x, RD_ZERO), axis);
}

/* Outward, at a boundary that holds u. A potential's slope spans the same half cell as that of u. */
static RDNode BoundaryVelocity(const RDDomain *domain, const Term *drift, int boundary)
{
  RDGraph     *g = domain->graph;
  const RDNode b = drift->along.operand[1];

  if (!((RDCrossedBoundaries(domain->grid, drift->along.tag) & ~drift->along.mask) >> boundary & 1)) return RD_ZERO;
  if (drift->along.op != RD_OP_FLUX || g->node[b].fields || boundary == RD_REGION_BOUNDARY)
    return RDBoundaryFlux(domain, RDIntern(g, drift->along), boundary);
  const RDNode rise  = RDSubtract(g, RDTrace(domain, b, boundary), RDLower(domain, b));
  const RDNode slope = RDMultiply(g, RDPull(domain, boundary), rise);

  return RDMultiply(g, RDBoundaryCoefficient(domain, &drift->along, boundary), slope);
}

/* The same through the half cell to a given value. Without a cap, a fast flow brings that value in. */
static RDNode CarriedOnBoundary(const Transport *t, int boundary)
{
  const RDDomain *domain = t->domain;
  RDGraph        *g      = domain->graph;
  RDNode          w = RD_ZERO, d = RD_ZERO;

  for (const Term *term = t->drift; term < t->drift + t->drifts; term++) {
    const RDNode velocity = BoundaryVelocity(domain, term, boundary);

    w = RDAdd(g, w, RDMultiply(g, RDLower(domain, term->factor), velocity));
  }
  for (const Term *term = t->diffusion; term < t->diffusion + t->diffusions; term++) {
    const RDNode normal = term->along.tag == RD_ALL_AXES ? RD_ONE : RDNormal(domain, boundary, term->along.tag);
    const RDNode outer  = RDTrace(domain, term->slope, boundary);
    const RDNode slope  = RDScale(g, 0.5, RDAdd(g, outer, RDLowerFactor(domain, term->slope)));
    const RDNode a      = RDMultiply(g, RDBoundaryCoefficient(domain, &term->along, boundary), slope);
    const RDNode factor = RDLower(domain, term->factor);

    d = RDAdd(g, d, RDMultiply(g, RDMultiply(g, factor, RDMultiply(g, normal, normal)), a));
  }
  const RDNode x    = HalfPeclet(t, w, d, RDBinary(g, RD_OP_DIVIDE, RD_ONE, RDPull(domain, boundary)));
  const RDNode rise = RDSubtract(g, RDTrace(domain, t->u, boundary), t->u);
  const RDNode part = RDScale(g, 0.5, RDAdd(g, RD_ONE, RDUnary(g, RD_OP_LANGEVIN, x)));

  return RDAdd(g, t->u, RDMultiply(g, part, rise));
}

/* What a drift's u w lets in */
static RDNode Inflow(const Transport *t, const Term *drift, int boundary)
{
  const RDDomain *domain = t->domain;
  RDGraph        *g      = domain->graph;
  RDKey           key    = drift->along;

  if (domain->held[boundary] & g->node[t->u].fields && drift->slope == RD_ZERO) {
    const RDNode velocity = BoundaryVelocity(domain, drift, boundary);

    return RDMultiply(g, velocity, CarriedOnBoundary(t, boundary));
  }
  key.operand[0] = RDMultiply(g, t->u, key.operand[0]);
  return RDBoundaryFlux(domain, RDIntern(g, key), boundary);
}

static RDNode LowerDrift(const Transport *t, const Term *drift, const RDNode carried[3])
{
  const RDDomain *domain  = t->domain;
  RDGraph        *g       = domain->graph;
  const PetscBool radial  = RDIsRadial(domain, drift->node);
  RDNode          flux[3] = {RD_ZERO};

  for (int axis = 0; axis < domain->grid->dim; axis++)
    flux[axis] = RDMultiply(g, FaceVelocity(t, drift, axis), carried[axis]);
  RDNode sum = RDSumOverFaces(domain, flux, radial);

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    sum = RDAdd(g, sum, RDThroughBoundary(domain, boundary, radial, Inflow(t, drift, boundary)));
  return RDAdd(g, sum, RDLower(domain, drift->rest));
}

/* The scheme is remembered with the term, so that another equation which holds it gets the same numbers. A first
   derivative also stands outside fluxes, and so is made a divergence first. */
static RDNode Fit(const Transport *t, RDNode equation)
{
  RDGraph *g          = t->domain->graph;
  RDNode   carried[3] = {RD_ZERO};

  for (int axis = 0; axis < t->domain->grid->dim; axis++) carried[axis] = CarriedOnFace(t, axis);
  for (const Term *drift = t->drift; drift < t->drift + t->drifts; drift++) {
    RDKey key = RDKeyOf(g, drift->node);

    key.op            = drift->along.op;
    const RDNode node = RDIntern(g, key);

    if (node != drift->node) equation = RDReplaceFlux(t->domain, equation, drift->node, node);
    (void)RDRemember(g, node, RD_MAP_LOWER, LowerDrift(t, drift, carried));
    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
      if (!RDGridHasBoundary(t->domain->grid, boundary)) continue;
      const RDNode rest = RDEntering(t->domain, drift->rest, boundary);

      (void)RDRemember(g, node, RD_MAP_INFLOW + boundary, RDAdd(g, Inflow(t, drift, boundary), rest));
    }
  }
  return equation;
}

/* The built-in models keep the paper's central differences, and transforms have no faces. A field with both signs is no
   density, and the cap would take each of its zeros for an empty cell. */
PetscErrorCode RDFitDrifts(RDSystem system, const RDDomain *domain, RDNode equation[])
{
  static const char *const schemes[] = {"fitted", "central", NULL};
  const char              *named     = RDSettingsGet(&system->options->settings, "rd_drift", "");
  RDGraph                 *g         = domain->graph;
  PetscInt  central = domain->grid->spectral || RDSettingsGet(&system->options->settings, "rd_model", "");
  Transport t;

  PetscFunctionBegin;
  PetscCall(RDOptionChoice(system->options, "rd_drift", schemes, &central));
  PetscCheck(central || !domain->grid->spectral, domain->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_drift fitted is a difference of fluxes, and is not supported with -rd_laplacian spectral: use "
             "-rd_laplacian fd");
  for (PetscInt f = 0; f < system->fields && !central; f++) {
    if (RDOrder(g, equation[f]) != 2) continue;
    const RDFluxes   fluxes = RDListFluxes(domain, equation[f]);
    const RDFieldSet hidden = RDStandIns(system, domain, equation, f, 1);
    PetscBool        both   = PETSC_FALSE;

    t.domain    = domain;
    t.u         = RDLeaf(g, RD_OP_FIELD, (int)f);
    t.algebraic = system->structure.algebraic[f];
    t.drifts = t.diffusions = 0;
    for (int i = 0; i < fluxes.n; i++) Sort(&t, equation[f], fluxes.node[i], hidden);
    KeepFitted(&t);
    if (t.drifts && !named) PetscCall(RDTakesBothSigns(system, domain, f, &both));
    if (!t.drifts || both) continue;
    RDNoteScheme(domain->grid, RD_SCHEME_DRIFT);
    equation[f]                 = Fit(&t, equation[f]);
    system->structure.irregular = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
