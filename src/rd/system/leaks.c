/* A wall may not do what it says: one that sounds closed may leak, and a condition may reach nothing. Whether a flow
   crosses a wall is found by trying, since sin(pi*x) is 0 on a wall only in value. */
#include "rd/system/faces.h"
#include "rd/system/walls.h"

/* The greatest size of each root, at random positive fields */
typedef struct {
  PetscInt  n;
  RDNode    root[RD_WALLS + 1];
  PetscReal size[RD_WALLS + 1];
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

/* The first of the walls that a vector crosses, or -1. Data and cut cells give a wall's values only to order 1. */
static PetscErrorCode FindCrossing(RDSystem system, const RDDomain *domain, const RDNode vector[3], int walls,
                                   int *crossed)
{
  RDGraph *g     = domain->graph;
  Trial    trial = {.n = RD_WALLS + 1};
  int      rough = 0, any = 0;

  PetscFunctionBegin;
  *crossed = -1;
  for (int axis = 0; axis < system->grid->dim && walls; axis++) {
    trial.root[RD_WALLS] =
      RDBinary(g, RD_OP_HYPOT, trial.root[RD_WALLS], RDWithin(domain, RDLower(domain, vector[axis])));
    rough |= (int)RDHasTrait(g, vector[axis], RD_JUMPS);
    for (int wall = 0; wall < RD_WALLS; wall++)
      if ((walls & RDCrossedWalls(system->grid, axis)) >> wall & 1)
        trial.root[wall] =
          RDAdd(g, trial.root[wall], RDMultiply(g, RDNormal(domain, wall, axis), RDTrace(domain, vector[axis], wall)));
  }
  for (int wall = 0; wall < RD_WALLS; wall++) {
    if (trial.root[wall] == RD_ZERO) continue;
    trial.root[wall] = RDIf(g, RDThroughWall(domain, wall, PETSC_TRUE, RD_ONE), trial.root[wall], RD_ZERO);
    any              = 1;
  }
  if (!any || g->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(system, domain, &trial));
  for (int wall = RD_WALLS - 1; wall >= 0; wall--)
    if (trial.size[wall] > (rough || wall == RD_REGION_WALL ? 0.25 : 1e-6) * trial.size[RD_WALLS]) *crossed = wall;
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
  int          neumann = 0, noflux = 0, wall;

  PetscFunctionBegin;
  for (wall = 0; wall < RD_WALLS; wall++) {
    if (!RDGridHasWall(grid, wall) || domain->held[wall] >> f & 1) continue;
    neumann |= (grid->wall[f][wall].kind == RD_WALL_MIRROR) << wall;
    noflux |= (grid->wall[f][wall].kind == RD_WALL_NOFLUX) << wall;
  }
  for (int axis = 0; axis < grid->dim && neumann; axis++) drift[axis] = RDDrift(domain, equation, axis);
  PetscCall(FindCrossing(system, domain, drift, neumann, &wall));
  if (wall >= 0)
    PetscCall(RDWarn(system->options->warnings,
                     "neumann only sets the slope of %s to 0, and a drift or a cross term of its equation still passes "
                     "the wall %s; use "
                     "-rd_bc noflux to close it, or -rd_wall_%s_%s outflow if it is meant to be open",
                     field, RDWallNames[wall], RDWallNames[wall], field));
  if (noflux) PetscCall(FindAdvection(domain, f, equation, velocity));
  PetscCall(FindCrossing(system, domain, velocity, noflux, &wall));
  if (wall >= 0)
    PetscCall(RDWarn(system->options->warnings,
                     "noflux cannot close the wall %s to a term c*d%c(%s) that is no divergence, so the total of %s "
                     "may change; write the "
                     "term with div, or use -rd_wall_%s_%s \"slope = 0\" if that is meant",
                     RDWallNames[wall], "xyzx"[wall / 2], field, field, RDWallNames[wall], field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindTouched(RDSystem system, RDDomain *domain)
{
  Trial trial = {.n = RD_WALLS};

  PetscFunctionBegin;
  domain->touched = ~0;
  if (!system->grid->region) PetscFunctionReturn(PETSC_SUCCESS);
  trial.root[RD_REGION_WALL] = RDBesideWall(domain, RD_REGION_WALL);
  for (int wall = 0; wall < 2 * system->grid->dim; wall++)
    trial.root[wall] = RDMultiply(domain->graph, RDBesideEdge(domain, wall), RDAperture(domain, wall));
  if (domain->graph->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Try(system, domain, &trial));
  for (int wall = 0; wall < RD_WALLS; wall++)
    if (trial.size[wall] == 0) domain->touched &= ~(1 << wall);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each wall, the fields whose value or slope there enters an open term, or another field's condition */
static PetscErrorCode FindRead(RDSystem system, const RDDomain *domain, const RDNode equation[], RDFieldSet read[])
{
  const RDGraph *g = domain->graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(domain->graph, system->fields, equation, &n, &list));
  for (int wall = 0; wall < RD_WALLS; wall++) {
    for (PetscInt i = 0; i < n; i++) {
      const RDKey key = RDKeyOf(g, list[i]);

      if (key.op < RD_OP_FLUX || key.op > RD_OP_DIVERGENCE) continue;
      if (key.op == RD_OP_DOT || (RDCrossedWalls(system->grid, key.tag) & ~key.mask) >> wall & 1)
        read[wall] |= g->node[list[i]].fields;
    }
    for (PetscInt k = 0; k < system->fields * RD_CONDITIONS; k++) {
      const RDNode formula = domain->wall[k / RD_CONDITIONS][wall].formula[k % RD_CONDITIONS];

      if (formula != RD_NONE) read[wall] |= g->node[formula].fields & ~RDFieldBit(k / RD_CONDITIONS);
    }
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A value, or a slope or a flux other than 0, must act on one of the walls that its option names. */
static PetscErrorCode CheckActs(RDSystem system, const RDDomain *domain, PetscInt f, int wall, const RDFieldSet read[])
{
  const RDWall *given   = system->grid->wall[f];
  const RDNode *formula = domain->wall[f][wall].formula;
  const char   *field = system->field[f], *option = given[wall].option;
  const int     shapes = formula[RD_VALUE] != RD_NONE || (formula[RD_SLOPE] != RD_NONE && formula[RD_SLOPE] != RD_ZERO);
  int           walls = 0, acts = 0;

  PetscFunctionBegin;
  if (!shapes && (formula[RD_FLUX] == RD_NONE || formula[RD_FLUX] == RD_ZERO)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int w = 0; w < RD_WALLS; w++) {
    if (given[w].option != option || (!option && !(domain->held[w] >> f & 1))) continue;
    walls |= 1 << w;
    acts |= (int)(read[w] >> f & 1);
  }
  PetscCheck(acts || !shapes || !option, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s has too many conditions, and would have no effect: no derivative of %s crosses that wall, but in "
             "the equation of a field whose own wall is closed or has a flux. Remove it, or give that field a value "
             "or a slope there",
             option, field);
  if (walls & domain->touched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(wall != RD_REGION_WALL, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s: there is no such wall, since -rd_region fills the box; use -rd_wall_all_%s, or a wider -rd_domain",
             option, field);
  if (given[RD_REGION_WALL].option || walls & ((1 << wall) - 1)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!option, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s: there is no such wall, since -rd_region does not reach it; the region's own is -rd_wall_region_%s",
             option, field);
  PetscCall(RDWarn(system->options->warnings,
                   "-rd_region reaches no dirichlet wall of %s, and its own wall is noflux; -rd_wall_region_%s "
                   "\"value = 0\" would hold it",
                   field, field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWallsCheck(RDSystem system, RDDomain *domain, const RDNode equation[])
{
  RDFieldSet read[RD_WALLS] = {0};

  PetscFunctionBegin;
  PetscCall(FindTouched(system, domain));
  PetscCall(FindRead(system, domain, equation, read));
  for (PetscInt k = 0; k < system->fields * RD_WALLS && !domain->graph->full; k++)
    PetscCall(CheckActs(system, domain, k / RD_WALLS, k % RD_WALLS, read));
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(WarnOfField(system, domain, f, equation[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
