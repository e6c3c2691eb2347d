/* A wall that sounds closed may not be. Whether a flow crosses it is found by trying, since sin(pi*x) is 0 on a wall
   only in value. */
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
  for (const RDPartial *p = linear.partial; p < linear.partial + linear.n; p++) {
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

PetscErrorCode RDWallsWarn(RDSystem system, const RDDomain *domain, const RDNode equation[])
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(WarnOfField(system, domain, f, equation[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
