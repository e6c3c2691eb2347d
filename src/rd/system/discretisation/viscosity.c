/* Nonlinear equations of first order. Central differences would keep a false shock or a false kink, so these get the
   numerical viscosity that picks the viscosity solution. It falls as h^3 where the solution is smooth.

   If the equations are linear in the derivatives, u' = A(u) u_x, it is Rusanov's, with Jameson's symmetric limiter
   (1995). If not, hamiltonian.c takes over. The graph's derivatives give A. */
#include "rd/system/discretisation/schemes.h"

typedef struct {
  RDGraph *graph;
  RDFluxes list;
} Listing;

static RDNode Note(RDNode e, void *ctx)
{
  Listing *listing = ctx;

  if (!RDOrder(listing->graph, e)) return e;
  if (RDIsPointwise(RDKeyOf(listing->graph, e).op)) return RD_NONE;
  if (listing->list.n < RD_MAX_FLUXES) listing->list.node[listing->list.n++] = e;
  return e;
}

/* The operators of e that hold a derivative, and stand in no other */
static RDFluxes Derivatives(RDGraph *g, RDNode e)
{
  Listing listing = {.graph = g};

  (void)RDRewrite(g, e, Note, &listing);
  return listing.list;
}

static PetscBool Differentiates(RDGraph *g, RDNode e, RDFieldSet fields)
{
  const RDFluxes list = Derivatives(g, e);

  for (int i = 0; i < list.n; i++)
    if (g->node[list.node[i]].fields & fields) return PETSC_TRUE;
  return PETSC_FALSE;
}

RDFieldSet RDStandIns(const struct _n_RDSystem *system, const RDDomain *domain, const RDNode equation[], PetscInt field,
                      int order)
{
  RDGraph   *g     = domain->graph;
  RDFieldSet found = 0;

  for (PetscInt f = 0; f < system->fields; f++) {
    if (!system->structure.algebraic[f] || f == field || Differentiates(g, equation[f], RDFieldBit(f))) continue;
    if (order ? Differentiates(g, equation[f], RDFieldBit(field)) : g->node[equation[f]].fields >> field & 1)
      found |= RDFieldBit(f);
  }
  return found;
}

static RDNode ExpandDot(RDNode e, void *ctx)
{
  const RDDomain *domain = ctx;
  RDGraph        *g      = domain->graph;
  const RDKey     key    = RDKeyOf(g, e);
  RDNode          sum    = RD_ZERO;

  if (!RDOrder(g, e)) return e;
  if (key.op != RD_OP_DOT) return RD_NONE;
  for (int axis = 0; axis < domain->grid->dim; axis++) {
    const RDNode first = RDSlope(g, key.operand[0], axis);

    sum = RDAdd(g, sum, RDMultiply(g, first, RDSlope(g, key.operand[1], axis)));
  }
  return sum;
}

typedef struct {
  RDSystem   system;
  RDDomain  *domain;
  RDNode     equation[RD_MAX_FIELDS]; /* with slopes in the place of dot */
  RDFieldSet first_order[3];          /* the fields whose equations are of first order along each axis */
} Waves;

/* What a derivative differentiates along an axis */
static RDNode Operand(RDGraph *g, RDNode derivative, int axis)
{
  const RDKey key = RDKeyOf(g, derivative);

  if (key.op > RD_OP_DIVERGENCE || (key.tag != axis && key.tag != RD_ALL_AXES)) return RD_ZERO;
  return key.op == RD_OP_FLUX ? RDMultiply(g, key.operand[0], RDSlope(g, key.operand[1], axis)) : key.operand[0];
}

/* A flow along the gradient of another field is of first order, as in div(f(s) grad(p)). */
static PetscBool IsFirstOrder(const Waves *waves, PetscInt f, int axis, const RDFluxes *derivatives,
                              RDFieldSet stand_ins)
{
  RDGraph     *g   = waves->domain->graph;
  const RDNode u   = RDLeaf(g, RD_OP_FIELD, (int)f);
  PetscBool    any = PETSC_FALSE;

  for (const RDNode *term = derivatives->node; term < derivatives->node + derivatives->n; term++) {
    const RDKey key = RDKeyOf(g, *term);

    if (key.op == RD_OP_FLUX && key.operand[1] == u && (key.tag == axis || key.tag == RD_ALL_AXES)) return PETSC_FALSE;
    const RDNode e = Operand(g, *term, axis);

    if (e == RD_ZERO || !RDDepends(g, e, RD_ON_STATE)) continue;
    if (g->node[e].fields & stand_ins || RDHasTrait(g, e, RD_FACES_ONLY)) return PETSC_FALSE;
    if (RDOrder(g, e) && (Differentiates(g, e, RDFieldBit(f)) || RDPartialBy(g, e, u) == RD_ZERO)) return PETSC_FALSE;
    any = PETSC_TRUE;
  }
  return any;
}

static PetscErrorCode Refuse(const Waves *waves, PetscInt f, PetscBool supported, const char where[])
{
  const RDSystem system = waves->system;

  PetscFunctionBegin;
  PetscCheck(
    supported, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s%s is nonlinear and of first order, so it has many solutions, and choosing the viscosity solution is "
    "not supported %s; add diffusion, such as a small multiple of lap(%s), or write a flux with upwind()\n  %.200s",
    RDFormulaOption(system, f), system->field[f], where, system->field[f], system->equation[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRegion(const Waves *waves, PetscInt f)
{
  return Refuse(waves, f, (PetscBool) !(waves->domain->held[RD_REGION_BOUNDARY] >> f & 1),
                "with a value on the boundary of a region");
}

/* Gives a field whose equation is nonlinear in its own slopes a monotone Hamiltonian. */
static PetscErrorCode TakeHamiltonian(Waves *waves, PetscInt f, const RDFluxes *derivatives)
{
  RDGraph     *g = waves->domain->graph;
  const RDNode u = RDLeaf(g, RD_OP_FIELD, (int)f), equation = waves->equation[f];
  RDFluxes     slopes    = {0};
  PetscBool    nonlinear = PETSC_FALSE;

  PetscFunctionBegin;
  for (const RDNode *term = derivatives->node; term < derivatives->node + derivatives->n; term++) {
    const RDKey key = RDKeyOf(g, *term);

    if (key.op != RD_OP_SLOPE || !(waves->first_order[key.tag] >> f & 1) ||
        RDPartialBy(g, key.operand[0], u) == RD_ZERO)
      continue;
    if (Differentiates(g, RDPartialBy(g, equation, *term), RDFieldBit(f))) nonlinear = PETSC_TRUE;
    slopes.node[slopes.n++] = *term;
  }
  if (!nonlinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Refuse(waves, f, (PetscBool)!waves->system->structure.algebraic[f], "in a constraint"));
  PetscCall(CheckRegion(waves, f));
  waves->domain->hamiltonian[f] = RDLowerHamiltonian(waves->domain, equation, u, &slopes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields of one hyperbolic system along an axis, and a path between the states on the two sides of a face */
typedef struct {
  const Waves  *waves;
  int           axis;
  RDFieldSet    fields;
  const RDNode *matrix;   /* A, as typed, for all fields */
  int           boundary; /* at which the face lies; -1 for the upper face between cells */
  PetscReal     along;    /* from 0 at the cell's own state to 1 */
} Path;

/* Simpson's rule */
enum { NODES = 3 };
static const PetscReal WEIGHT[NODES] = {1.0 / 6, 4.0 / 6, 1.0 / 6};

static RDNode Entry(const Path *path, PetscInt i, PetscInt j)
{
  return path->fields >> i & path->fields >> j & 1 ? path->matrix[i * path->waves->system->fields + j] : RD_ZERO;
}

static RDNode Jump(const Path *path, RDNode field)
{
  const RDDomain *domain = path->waves->domain;
  const RDNode    other =
    path->boundary < 0 ? RDBeyond(domain, field, 2 * path->axis + 1) : RDTrace(domain, field, path->boundary);

  return RDSubtract(domain->graph, other, field);
}

static RDNode OnPath(RDNode e, void *ctx)
{
  const Path     *path   = ctx;
  const RDDomain *domain = path->waves->domain;
  RDGraph        *g      = domain->graph;

  if (g->node[e].fields & path->fields) {
    if (RDIsPointwise(RDKeyOf(g, e).op)) return RD_NONE;
    if (RDIs(g, e, RD_OP_FIELD)) return RDAdd(g, e, RDScale(g, path->along, Jump(path, e)));
  }
  return path->boundary < 0 ? RDOnFace(domain, e, path->axis) : RDTrace(domain, e, path->boundary);
}

static RDNode AtNode(Path *path, RDNode e, int node)
{
  path->along = node / (NODES - 1.0);
  return RDRewrite(path->waves->domain->graph, e, OnPath, path);
}

static RDNode MeanOnPath(Path *path, RDNode e)
{
  RDGraph *g   = path->waves->domain->graph;
  RDNode   sum = RD_ZERO;

  for (int node = 0; node < NODES; node++) sum = RDAdd(g, sum, RDScale(g, WEIGHT[node], AtNode(path, e, node)));
  return sum;
}

/* The greatest on the path between cells, and the mean on that to a boundary. Real eigenvalues are at most the root of
   the trace of A^2, whatever the fields' units. */
static RDNode Speed(Path *path)
{
  RDGraph       *g      = path->waves->domain->graph;
  const PetscInt fields = path->waves->system->fields, alone = __builtin_popcountll(path->fields) == 1;
  RDNode         speed = RD_ZERO;

  for (PetscInt k = 0; k < fields * fields; k++) {
    const RDNode entry = Entry(path, k / fields, k % fields);

    speed = RDAdd(g, speed, alone ? entry : RDMultiply(g, entry, Entry(path, k % fields, k / fields)));
  }
  speed = RDUnary(g, RD_OP_ABS, speed);
  if (!alone) speed = RDUnary(g, RD_OP_SQRT, speed);
  if (path->boundary >= 0) return MeanOnPath(path, speed);
  RDNode most = AtNode(path, speed, 0);

  for (int node = 1; node < NODES; node++) most = RDBinary(g, RD_OP_MAX, most, AtNode(path, speed, node));
  return most;
}

/* The flux is speed/2 times what the jump at a face has beyond the limited mean of its neighbours. At a given value it
   turns the boundary's own flux into Engquist and Osher's, so that the value acts only on waves that enter. */
static RDNode Viscosity(Path *path, PetscInt f)
{
  const RDDomain *domain  = path->waves->domain;
  RDGraph        *g       = domain->graph;
  const int       axis    = path->axis;
  const RDNode    u       = RDLeaf(g, RD_OP_FIELD, (int)f);
  RDNode          flux[3] = {RD_ZERO};

  path->boundary    = -1;
  const RDNode rise = Jump(path, u), jump = RDIf(g, RDOpening(domain, 2 * axis + 1), rise, RD_ZERO);
  const RDNode below = RDBeyond(domain, jump, 2 * axis);
  const RDNode rough = RDSubtract(g, jump, RDLimitedMean(g, below, RDBeyond(domain, jump, 2 * axis + 1)));

  flux[axis] = RDMultiply(g, Speed(path), rough);
  RDNode sum = RDSumOverFaces(domain, flux, PETSC_TRUE);

  for (path->boundary = 2 * axis; path->boundary < 2 * axis + 2; path->boundary++) {
    if (!(domain->held[path->boundary] >> f & 1)) continue;
    const RDNode speed  = Speed(path);
    RDNode       inflow = RDMultiply(g, speed, Jump(path, u));

    for (PetscInt j = 0; j < path->waves->system->fields; j++) {
      const RDNode mean = RDScale(g, RDOutward(path->boundary), MeanOnPath(path, Entry(path, f, j)));

      if (mean != RD_ZERO)
        inflow = RDSubtract(g, inflow, RDMultiply(g, mean, Jump(path, RDLeaf(g, RD_OP_FIELD, (int)j))));
    }
    sum = RDAdd(g, sum, RDThroughBoundary(domain, path->boundary, PETSC_TRUE, inflow));
  }
  return RDScale(g, 0.5, sum);
}

/* A shock of c(u) dx(e) has the right speed only if c is averaged along the path across each face (Dal Maso, LeFloch
   and Murat, 1995). This is what that adds to the cell's own c. */
static RDNode PathCorrection(Path *path, RDNode c, RDNode e)
{
  const RDDomain *domain = path->waves->domain;
  RDGraph        *g      = domain->graph;
  RDNode          fraction[2], change[2];

  path->boundary     = -1;
  const RDNode upper = MeanOnPath(path, c);

  for (int side = 0; side < 2; side++) {
    const int face = 2 * path->axis + side;
    RDNode    mean = side ? upper : RDBeyond(domain, upper, face);

    if (RDGridHasBoundary(domain->grid, face)) {
      path->boundary     = face;
      const RDNode outer = MeanOnPath(path, c);

      mean = RDIf(g, RDBesideBoundary(domain, face), outer, mean);
    }
    mean           = RDSubtract(g, mean, RDLower(domain, c));
    fraction[side] = RDAperture(domain, face);
    change[side]   = RDMultiply(g, mean, RDFaceSlope(domain, e, face));
  }
  return RDMeanOfFaces(g, fraction, change);
}

static PetscErrorCode AddViscosity(Path *path, PetscInt f)
{
  RDDomain      *domain      = path->waves->domain;
  RDGraph       *g           = domain->graph;
  const RDNode   equation    = path->waves->equation[f];
  const RDFluxes derivatives = Derivatives(g, equation);
  RDNode         sum         = Viscosity(path, f);

  PetscFunctionBegin;
  PetscCall(CheckRegion(path->waves, f));
  for (const RDNode *term = derivatives.node; term < derivatives.node + derivatives.n; term++) {
    const RDKey key = RDKeyOf(g, *term);

    if (key.op != RD_OP_SLOPE || key.tag != path->axis) continue;
    const RDNode c = RDPartialBy(g, equation, *term);

    if (g->node[c].fields & path->fields) sum = RDAdd(g, sum, PathCorrection(path, c, key.operand[0]));
  }
  domain->viscosity[f] = RDAdd(g, domain->viscosity[f], sum);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills A, and for each field the set of those that drive it, directly or not. */
static void FindMatrix(const Waves *waves, int axis, RDNode matrix[], RDFieldSet drivers[])
{
  RDGraph         *g      = waves->domain->graph;
  const PetscInt   n      = waves->system->fields;
  const RDFieldSet fields = waves->first_order[axis];

  for (PetscInt i = 0; i < n; i++) {
    const RDFluxes derivatives = Derivatives(g, fields >> i & 1 ? waves->equation[i] : RD_ZERO);

    for (const RDNode *term = derivatives.node; term < derivatives.node + derivatives.n; term++) {
      const RDNode e = Operand(g, *term, axis), c = RDPartialBy(g, waves->equation[i], *term);

      for (PetscInt j = 0; j < n; j++) {
        if (!((g->node[e].fields & fields) >> j & 1)) continue;
        const RDNode slope = RDPartialBy(g, e, RDLeaf(g, RD_OP_FIELD, (int)j));

        matrix[i * n + j] = RDAdd(g, matrix[i * n + j], RDMultiply(g, c, slope));
        if (slope != RD_ZERO) drivers[i] |= RDFieldBit(j);
      }
    }
  }
  for (PetscInt k = 0; k < n * n; k++)
    if (drivers[k % n] >> k / n & 1) drivers[k % n] |= drivers[k / n];
}

/* A system is a set of fields that all drive each other. It is nonlinear if they stand in its A. */
static PetscErrorCode TakeSystems(const Waves *waves, int axis, RDNode matrix[])
{
  const RDGraph *g                      = waves->domain->graph;
  const PetscInt n                      = waves->system->fields;
  RDFieldSet     drivers[RD_MAX_FIELDS] = {0};

  PetscFunctionBegin;
  FindMatrix(waves, axis, matrix, drivers);
  for (PetscInt f = 0; f < n; f++) {
    Path       path   = {.waves = waves, .axis = axis, .matrix = matrix};
    RDFieldSet within = 0;

    for (PetscInt j = 0; j < n; j++)
      if (drivers[f] >> j & drivers[j] >> f & 1) path.fields |= RDFieldBit(j);
    for (PetscInt k = 0; k < n * n && path.fields; k++) {
      const RDNode entry = Entry(&path, k / n, k % n);

      if (RDDepends(g, entry, RD_ON_STATE)) within |= g->node[entry].fields;
    }
    if (within & path.fields) PetscCall(AddViscosity(&path, f));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDChooseMonotoneSchemes(RDSystem system, RDDomain *domain, const RDNode equation[])
{
  RDGraph *g     = domain->graph;
  Waves    waves = {.system = system, .domain = domain};
  RDNode  *matrix;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    if (!RDOrder(g, equation[f])) continue;
    waves.equation[f]            = RDRewrite(g, equation[f], ExpandDot, domain);
    const RDFluxes   derivatives = Derivatives(g, waves.equation[f]);
    const RDFieldSet stand_ins   = RDStandIns(system, domain, equation, f, 0);

    for (int axis = 0; axis < system->grid->dim; axis++)
      if (IsFirstOrder(&waves, f, axis, &derivatives, stand_ins)) waves.first_order[axis] |= RDFieldBit(f);
    PetscCall(TakeHamiltonian(&waves, f, &derivatives));
    for (int axis = 0; axis < 3 && (system->structure.algebraic[f] || domain->hamiltonian[f]); axis++)
      waves.first_order[axis] &= ~RDFieldBit(f);
  }
  for (int axis = 0; axis < system->grid->dim; axis++) {
    if (!waves.first_order[axis]) continue;
    PetscCall(PetscCalloc1(system->fields * system->fields, &matrix));
    const PetscErrorCode refusal = TakeSystems(&waves, axis, matrix);

    PetscCall(PetscFree(matrix));
    PetscCall(refusal);
  }
  for (PetscInt f = 0; f < system->fields; f++) {
    if (!domain->hamiltonian[f] && !domain->viscosity[f]) continue;
    RDNoteScheme(system->grid, RD_SCHEME_VISCOSITY);
    system->structure.irregular = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
