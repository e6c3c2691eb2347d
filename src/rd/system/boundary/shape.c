/* From the formula of -rd_region to the grid's cut cells. A formula of the place is asked anywhere; one that holds data
   is known only at the points, and is interpolated. */
#include "rd/grid/totals.h"
#include "rd/grid/region.h"
#include "rd/system/boundary/boundaries.h"

typedef struct {
  RDSystem     system;
  RDGraph     *graph;
  RDReader     reader;
  RDEngine     engine;
  PetscInt     n;
  RDNode      *list;   /* the nodes of the formula, of which the last is its root */
  PetscScalar *values; /* RD_MAX_SAMPLES for each node of the graph, or the level at each point */
} Shape;

static void Ask(PetscInt n, const PetscReal *const at[3], PetscBool inside[], void *ctx)
{
  const Shape       *shape = ctx;
  const PetscScalar *root  = shape->values + (size_t)shape->list[shape->n - 1] * RD_MAX_SAMPLES;

  for (PetscInt k = 0; k < shape->n; k++) {
    const RDKey        key = RDKeyOf(shape->graph, shape->list[k]);
    PetscScalar       *out = shape->values + (size_t)shape->list[k] * RD_MAX_SAMPLES;
    const PetscScalar *operand[3];

    for (int i = 0; i < 3; i++) operand[i] = shape->values + (size_t)key.operand[i] * RD_MAX_SAMPLES;
    if (RDIsPointwise(key.op)) RDPointwiseApply(shape->graph, &key, n, operand, out);
    else
      for (PetscInt i = 0; i < n; i++) out[i] = key.op == RD_OP_COORDINATE ? at[key.tag][i] : key.value;
  }
  for (PetscInt i = 0; i < n; i++) inside[i] = (PetscBool)(fabs(root[i]) > 0);
}

/* Keeps the formula's truth, and after it the level. */
static void KeepLevels(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const Shape *shape = ctx;

  for (PetscInt i = 0; i < n; i++) {
    shape->values[first + i]                               = fabs(value[0][i]) > 0 ? 1 : -1;
    shape->values[shape->system->grid->points + first + i] = value[1][i];
  }
}

/* An inequality between shades places the boundary between the points. A mask, with two values, or labels, which lie
   on the threshold over whole areas, only say which points are inside. */
static PetscErrorCode IsShaded(RDGrid grid, const PetscScalar level[], PetscBool *shaded)
{
  PetscReal count[2] = {0};
  RDTotals  totals;

  PetscFunctionBegin;
  RDTotalsBegin(&totals, 1);
  RDTotalsAdd(&totals, grid->points, level);
  PetscCall(RDTotalsEnd(&totals, grid->comm));
  for (PetscInt p = 0; p < grid->points; p++) {
    count[0] += level[p] != totals.max[0] && level[p] != -totals.negated_min[0];
    count[1] += level[p] == 0;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, count, 2, MPIU_REAL, MPI_SUM, grid->comm));
  *shaded = (PetscBool)(isfinite(totals.sum[0]) && count[0] > 0 && count[1] <= 0.01 * grid->total + 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CutFromData(Shape *shape, RDNode formula)
{
  const RDGrid grid    = shape->system->grid;
  const RDKey  key     = RDKeyOf(shape->graph, formula);
  RDNode       root[2] = {formula, RD_ZERO};
  PetscBool    shaded;

  PetscFunctionBegin;
  if (key.op == RD_OP_LESS || key.op == RD_OP_LESS_EQUAL)
    root[1] = RDSubtract(shape->graph, key.operand[1], key.operand[0]);
  PetscCall(PetscMalloc1(2 * (size_t)grid->points, &shape->values));
  PetscCall(RDEngineCreate(grid, shape->system->options->scope, shape->graph, RD_MODEL_STREAM, 1, &(RDRoots){2, root},
                           &shape->engine));
  PetscCall(RDEngineRun(shape->engine, 0, &(RDState){0}, NULL, KeepLevels, shape));
  PetscCall(IsShaded(grid, shape->values + grid->points, &shaded));
  PetscCall(RDGridCutAtLevel(grid, shape->values + (shaded ? grid->points : 0), (PetscBool)!shaded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Cut(Shape *shape)
{
  const RDGrid  grid  = shape->system->grid;
  const RDScope scope = shape->system->options->scope;
  RDNode        formula;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&shape->graph));
  PetscCall(RDReaderCreate(scope, shape->graph, &shape->reader));
  PetscCall(RDReaderRead(shape->reader, RD_PLACE_POINTWISE, "-rd_region", grid->shape, &formula));
  PetscCheck(!RDDepends(shape->graph, formula, RD_ON_TIME), grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_region cannot hold t: a region that moves is not supported\n  %.200s", grid->shape);
  const PetscBool pictured = RDDepends(shape->graph, formula, RD_ON_GRID);

  PetscCall(RDGraphList(shape->graph, 1, &formula, &shape->n, &shape->list));
  if (pictured) PetscCall(CutFromData(shape, formula));
  else {
    PetscCall(PetscCalloc1((size_t)shape->graph->n * RD_MAX_SAMPLES, &shape->values));
    PetscCall(RDGridCut(grid, Ask, shape));
  }
  /* Beyond the edge of a picture's region, data tell of the outside. */
  for (const RDName *name = scope->name; name < scope->name + scope->n; name++)
    if (name->kind == RD_NAME_DATA)
      PetscCall(RDGridFillOutside(grid, name->option, 1, (PetscBool)!pictured, name->array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCutRegion(RDSystem system)
{
  Shape shape = {.system = system};

  PetscFunctionBegin;
  if (!system->grid->shape) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscErrorCode refusal = Cut(&shape);

  PetscCall(PetscFree(shape.values));
  PetscCall(PetscFree(shape.list));
  PetscCall(RDEngineDestroy(&shape.engine));
  PetscCall(RDReaderDestroy(&shape.reader));
  PetscCall(RDGraphDestroy(&shape.graph));
  PetscCall(refusal);
  if (RDRegionLeaks(system->grid->region))
    PetscCall(RDWarn(system->options->warnings,
                     "-rd_region has a gap thinner than a cell, whose two sides are joined in %" PetscInt_FMT
                     " cells; use more points, or "
                     "-rd_bc noflux if the region only touches itself across a periodic edge",
                     RDRegionLeaks(system->grid->region)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
