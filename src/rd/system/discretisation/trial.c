#include "rd/system/discretisation/trial.h"

/* A flow crosses a boundary if its normal part is at least this fraction of its greatest speed. Data and cut cells give
   values on a boundary only to order 1. */
static const PetscReal CROSSING = 1e-6, ROUGH_CROSSING = 0.25;
/* The moments of the run at which a formula of time is tried. They lie at multiples of the golden ratio, so that no
   period hides from all of them. */
enum { MOMENTS = 8 };

typedef struct {
  int        n;
  PetscReal *greatest;
} Trial;

static void Measure(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Trial *trial = ctx;

  for (int k = 0; k < trial->n; k++)
    for (PetscInt i = 0; i < n; i++)
      if (isfinite(value[k][i]) && value[k][i] > trial->greatest[k]) trial->greatest[k] = value[k][i];
}

static PetscErrorCode Evaluate(RDSystem system, const RDGraph *g, RDRoots roots, unsigned depends, Trial *trial)
{
  const RDGrid    grid     = system->grid;
  const int       times    = depends & RD_ON_TIME ? MOMENTS : 1;
  const PetscReal duration = system->end < PETSC_MAX_REAL ? system->end - system->start : 1;
  RDEngine        engine   = NULL;
  PetscScalar    *u;
  PetscErrorCode  code;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(RDGridEntries(grid), &u));
  for (PetscInt k = 0; k < grid->own_scalars; k++) u[grid->points * grid->fields + k] = 0.5 + 0.2 * sin(1.0 + k);
  for (PetscInt i = 0; i < grid->points * grid->fields && depends & (RD_ON_STATE | RD_ON_OLD); i++) {
    const PetscReal k = (PetscReal)((RDGlobalPoint(grid, i / grid->fields) * grid->fields + i % grid->fields) % 1009);

    u[i] = 0.5 + 0.2 * sin(k * k);
  }
  code = RDEngineCreate(grid, system->options->scope, g, RD_MODEL_STREAM, 1, &roots, &engine);
  for (int i = 0; i < times && !code; i++) {
    const RDState state = {.t = system->start + duration * fmod(i * PETSC_PHI, 1), .u = u, .old = u};

    code = RDEngineRun(engine, 0, &state, NULL, Measure, trial);
  }
  PetscCall(RDEngineDestroy(&engine));
  PetscCall(PetscFree(u));
  PetscCall(code);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, trial->greatest, trial->n, MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDForgetLowered(RDGraph *g)
{
  for (RDNode e = 0; e < g->n; e++) {
    g->node[e].image[RD_MAP_LOWER] = RD_NONE;
    for (int map = RD_MAP_BOUNDARY; map < RD_MAP_TRAITS; map++) g->node[e].image[map] = RD_NONE;
  }
}

PetscErrorCode RDTry(RDSystem system, const RDDomain *domain, int n, const RDNode root[], PetscReal greatest[])
{
  RDGraph *g       = domain->graph;
  unsigned depends = 0;

  PetscFunctionBegin;
  for (int k = 0; k < n; k++) {
    greatest[k] = RDIs(g, root[k], RD_OP_CONSTANT) ? fmax(RDKeyOf(g, root[k]).value, 0) : 0;
    depends |= g->node[root[k]].depends;
  }
  if (depends && !g->full) PetscCall(Evaluate(system, g, (RDRoots){n, root}, depends, &(Trial){n, greatest}));
  RDForgetLowered(g);
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDNode RDAlongNormal(const RDDomain *domain, const RDNode vector[3], int boundary)
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    sum = RDAdd(g, sum, RDMultiply(g, RDNormal(domain, boundary, axis), vector[axis]));
  return sum;
}

PetscErrorCode RDFindCrossings(RDSystem system, const RDDomain *domain, const RDNode vector[3], int boundaries,
                               PetscBool as_tried, RDCrossings *crossings)
{
  enum { LEAVING = 0, ENTERING = RD_BOUNDARIES, SPEED = 2 * RD_BOUNDARIES };
  RDGraph  *g                  = domain->graph;
  RDNode    root[RD_MAX_TRIED] = {RD_ZERO};
  PetscReal greatest[RD_MAX_TRIED];
  int       rough = 0, tried = 0;

  PetscFunctionBegin;
  *crossings = (RDCrossings){0};
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    if (!(boundaries >> boundary & 1) || !RDGridHasBoundary(system->grid, boundary)) continue;
    const RDNode normal = RDAlongNormal(domain, vector, boundary);

    if (normal == RD_ZERO) continue;
    tried          = 1;
    root[boundary] = RDTrace(domain, normal, boundary);
    if (system->grid->region || RDDepends(g, root[boundary], RD_ON_SPACE))
      root[boundary] = RDIf(g, RDThroughBoundary(domain, boundary, PETSC_TRUE, RD_ONE), root[boundary], RD_ZERO);
    if (RDDepends(g, normal, RD_ON_STATE | RD_ON_OLD | RD_ON_TIME) && !as_tried)
      root[ENTERING + boundary] = root[boundary] = RDUnary(g, RD_OP_ABS, root[boundary]);
    else root[ENTERING + boundary] = RDScale(g, -1, root[boundary]);
  }
  if (!tried) PetscFunctionReturn(PETSC_SUCCESS);
  for (int axis = 0; axis < system->grid->dim; axis++) {
    root[SPEED] = RDBinary(g, RD_OP_HYPOT, root[SPEED], RDWithin(domain, RDLower(domain, vector[axis])));
    rough |= (int)RDHasTrait(g, vector[axis], RD_JUMPS) && RDDepends(g, vector[axis], RD_ON_GRID);
  }
  PetscCall(RDTry(system, domain, RD_MAX_TRIED, root, greatest));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const PetscReal least = (rough || boundary == RD_REGION_BOUNDARY ? ROUGH_CROSSING : CROSSING) * greatest[SPEED];

    crossings->leaves |= (greatest[LEAVING + boundary] > least) << boundary;
    crossings->enters |= (greatest[ENTERING + boundary] > least) << boundary;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
