/* A boundary may not do what it says: one that sounds closed may leak, and a condition may reach nothing. Whether a
   flow crosses a boundary is found by trying, since sin(pi*x) is 0 on a boundary only in value. */
#include "rd/system/discretisation/faces.h"
#include "rd/system/discretisation/boundaries.h"

/* The greatest size of each root, at random positive fields */
typedef struct {
  PetscInt  n;
  RDNode    root[RD_BOUNDARIES + 1];
  PetscReal size[RD_BOUNDARIES + 1];
} Trial;

static void Measure(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  Trial *trial = ctx;

  for (PetscInt k = 0; k < trial->n; k++)
    for (PetscInt i = 0; i < n; i++)
      if (isfinite(value[k][i])) trial->size[k] = fmax(trial->size[k], fabs(value[k][i]));
}

static PetscErrorCode Try(RDSystem system, const RDDomain *domain, Trial *trial)
{
  const RDGrid   grid   = system->grid;
  RDEngine       engine = NULL;
  PetscScalar   *u;
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(grid->points * grid->fields, &u));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) {
    const PetscReal k = (PetscReal)((RDGlobalPoint(grid, i / grid->fields) * grid->fields + i % grid->fields) % 1009);

    u[i] = 0.5 + 0.2 * sin(k * k);
  }
  code = RDEngineCreate(grid, system->options->scope, domain->graph, RD_MODEL_STREAM, 1,
                        &(RDRoots){trial->n, trial->root}, &engine);
  for (int later = 0; later < 2 && !code; later++)
    code = RDEngineRun(engine, 0, &(RDState){.t = 0.73 * later, .u = u, .old = u}, NULL, Measure, trial);
  PetscCall(RDEngineDestroy(&engine));
  PetscCall(PetscFree(u));
  PetscCall(code);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, trial->size, (int)trial->n, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first of the boundaries that a vector crosses, or -1. Data and cut cells give a boundary's values only to
 * order 1. */
static PetscErrorCode FindCrossing(RDSystem system, const RDDomain *domain, const RDNode vector[3], int boundaries,
                                   int *crossed)
{
  RDGraph *g     = domain->graph;
  Trial    trial = {.n = RD_BOUNDARIES + 1};
  int      rough = 0, any = 0;

  PetscFunctionBegin;
  *crossed = -1;
  for (int axis = 0; axis < system->grid->dim && boundaries; axis++) {
    trial.root[RD_BOUNDARIES] =
      RDBinary(g, RD_OP_HYPOT, trial.root[RD_BOUNDARIES], RDWithin(domain, RDLower(domain, vector[axis])));
    rough |= (int)RDHasTrait(g, vector[axis], RD_JUMPS);
    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
      if ((boundaries & RDCrossedBoundaries(system->grid, axis)) >> boundary & 1)
        trial.root[boundary] =
          RDAdd(g, trial.root[boundary],
                RDMultiply(g, RDNormal(domain, boundary, axis), RDTrace(domain, vector[axis], boundary)));
  }
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    if (trial.root[boundary] == RD_ZERO) continue;
    trial.root[boundary] =
      RDIf(g, RDThroughBoundary(domain, boundary, PETSC_TRUE, RD_ONE), trial.root[boundary], RD_ZERO);
    any = 1;
  }
  if (!any || g->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(system, domain, &trial));
  for (int boundary = RD_BOUNDARIES - 1; boundary >= 0; boundary--)
    if (trial.size[boundary] > (rough || boundary == RD_REGION_BOUNDARY ? 0.25 : 1e-6) * trial.size[RD_BOUNDARIES])
      *crossed = boundary;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The velocity of the terms c*dx(u) that are no fluxes */
static PetscErrorCode FindAdvection(const RDDomain *domain, PetscInt f, RDNode equation, RDNode velocity[3])
{
  RDGraph        *g = domain->graph;
  RDLinearization linear;

  PetscFunctionBegin;
  if (!RDDepends(g, equation, RD_ON_SLOPE)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLinearize(g, (RDRoots){1, &equation}, &linear));
  for (const RDPartial *p = linear.partial; p && p < linear.partial + linear.n; p++) {
    const RDKey key = RDKeyOf(g, p->by);

    if (p->of == equation && key.op == RD_OP_SLOPE && key.operand[0] == RDLeaf(g, RD_OP_FIELD, (int)f))
      velocity[key.tag] = p->value;
  }
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WarnOfField(RDSystem system, const RDDomain *domain, PetscInt f, RDNode equation)
{
  const RDGrid grid     = system->grid;
  const char  *field    = system->field[f];
  RDNode       drift[3] = {RD_ZERO}, velocity[3] = {RD_ZERO};
  int          neumann = 0, noflux = 0, boundary;

  PetscFunctionBegin;
  for (boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    if (!RDGridHasBoundary(grid, boundary) || domain->held[boundary] >> f & 1) continue;
    neumann |= (grid->boundary[f][boundary].kind == RD_BOUNDARY_MIRROR) << boundary;
    noflux |= (grid->boundary[f][boundary].kind == RD_BOUNDARY_NOFLUX) << boundary;
  }
  for (int axis = 0; axis < grid->dim && neumann; axis++) drift[axis] = RDDrift(domain, equation, axis);
  PetscCall(FindCrossing(system, domain, drift, neumann, &boundary));
  if (boundary >= 0)
    PetscCall(RDWarn(system->options->warnings,
                     "neumann only sets the slope of %s to 0, and a drift or a cross term of its equation still passes "
                     "the boundary %s; use "
                     "-rd_bc noflux to close it, or -rd_wall_%s_%s outflow if it is meant to be open",
                     field, RDBoundaryNames[boundary], RDBoundaryNames[boundary], field));
  if (noflux) PetscCall(FindAdvection(domain, f, equation, velocity));
  PetscCall(FindCrossing(system, domain, velocity, noflux, &boundary));
  if (boundary >= 0)
    PetscCall(
      RDWarn(system->options->warnings,
             "noflux cannot close the boundary %s to a term c*d%c(%s) that is no divergence, so the total of %s "
             "may change; write the "
             "term with div, or use -rd_wall_%s_%s \"slope = 0\" if that is meant",
             RDBoundaryNames[boundary], "xyzx"[boundary / 2], field, field, RDBoundaryNames[boundary], field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindTouched(RDSystem system, RDDomain *domain)
{
  Trial trial = {.n = RD_BOUNDARIES};

  PetscFunctionBegin;
  domain->touched = ~0;
  if (!system->grid->region) PetscFunctionReturn(PETSC_SUCCESS);
  trial.root[RD_REGION_BOUNDARY] = RDBesideBoundary(domain, RD_REGION_BOUNDARY);
  for (int boundary = 0; boundary < 2 * system->grid->dim; boundary++)
    trial.root[boundary] = RDMultiply(domain->graph, RDBesideEdge(domain, boundary), RDAperture(domain, boundary));
  if (domain->graph->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(system, domain, &trial));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (trial.size[boundary] == 0) domain->touched &= ~(1 << boundary);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each boundary, the fields whose value or slope there enters an open term, or another field's condition */
static PetscErrorCode FindRead(RDSystem system, const RDDomain *domain, const RDNode equation[], RDFieldSet read[])
{
  const RDGraph *g = domain->graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(domain->graph, system->fields, equation, &n, &list));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    for (PetscInt i = 0; i < n; i++) {
      const RDKey key = RDKeyOf(g, list[i]);

      if (key.op < RD_OP_FLUX || key.op > RD_OP_DIVERGENCE) continue;
      if (key.op == RD_OP_DOT || (RDCrossedBoundaries(system->grid, key.tag) & ~key.mask) >> boundary & 1)
        read[boundary] |= g->node[list[i]].fields;
    }
    for (PetscInt k = 0; k < system->fields * RD_CONDITIONS; k++) {
      const RDNode formula = domain->boundary[k / RD_CONDITIONS][boundary].formula[k % RD_CONDITIONS];

      if (formula != RD_NONE) read[boundary] |= g->node[formula].fields & ~RDFieldBit(k / RD_CONDITIONS);
    }
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A value, or a slope or a flux other than 0, must act on one of the boundaries that its option names. */
static PetscErrorCode CheckActs(RDSystem system, const RDDomain *domain, PetscInt f, int boundary,
                                const RDFieldSet read[])
{
  const RDBoundary *given   = system->grid->boundary[f];
  const RDNode     *formula = domain->boundary[f][boundary].formula;
  const char       *field = system->field[f], *option = given[boundary].option;
  const PetscBool   named = (PetscBool)(given[boundary].naming == RD_NAMED_FOR_SIDE);
  const int shapes     = formula[RD_VALUE] != RD_NONE || (formula[RD_SLOPE] != RD_NONE && formula[RD_SLOPE] != RD_ZERO);
  int       boundaries = 0, acts = 0;

  PetscFunctionBegin;
  if (!shapes && (formula[RD_FLUX] == RD_NONE || formula[RD_FLUX] == RD_ZERO)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int w = 0; w < RD_BOUNDARIES; w++) {
    if (given[w].option != option || (!option && !(domain->held[w] >> f & 1))) continue;
    boundaries |= 1 << w;
    acts |= (int)(read[w] >> f & 1);
  }
  PetscCheck(
    acts || !shapes || !named, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s has too many conditions, and would have no effect: no derivative of %s crosses that boundary, but in "
    "the equation of a field whose own boundary is closed or has a flux. Remove it, or give that field a value "
    "or a slope there",
    option, field);
  if (boundaries & domain->touched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(
    boundary != RD_REGION_BOUNDARY, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s: there is no such boundary, since -rd_region fills the box; use -rd_wall_all_%s, or a wider -rd_domain",
    option, field);
  if (given[RD_REGION_BOUNDARY].option || boundaries & ((1 << boundary) - 1)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(
    !named, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s: there is no such boundary, since -rd_region does not reach it; the region's own is -rd_wall_region_%s",
    option, field);
  PetscCall(RDWarn(system->options->warnings,
                   "-rd_region reaches no dirichlet boundary of %s, and its own boundary is noflux; -rd_wall_region_%s "
                   "\"value = 0\" would hold it",
                   field, field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundariesCheck(RDSystem system, RDDomain *domain, const RDNode equation[])
{
  RDFieldSet read[RD_BOUNDARIES] = {0};

  PetscFunctionBegin;
  PetscCall(FindTouched(system, domain));
  PetscCall(FindRead(system, domain, equation, read));
  for (PetscInt k = 0; k < system->fields * RD_BOUNDARIES && !domain->graph->full; k++)
    PetscCall(CheckActs(system, domain, k / RD_BOUNDARIES, k % RD_BOUNDARIES, read));
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(WarnOfField(system, domain, f, equation[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
