#include "rd/system/boundary/seam.h"
#include "rd/formula/bounds.h"
#include "rd/system/boundary/boundaries.h"

/* The places that are evaluated at once, and the most along one axis and in one plane across it */
enum { BATCH = 32, LINE = 256, SQUARE = 24 };

/* A jump below this fraction of a formula's range is the tail of something that lies well inside. */
static const PetscReal NEGLIGIBLE = 1e-2;
/* The distance from the seam, over the length of the axis; and what a continuous formula may change by across twice
   that, over its size */
static const PetscReal BESIDE = 1e-12, CONTINUOUS = 1e-9;
/* The fractions of the run at which a formula of time is looked at */
static const PetscReal MOMENTS[] = {0, 0.47, 0.93};

typedef struct {
  RDSystem  system;
  RDGraph  *graph;
  RDReader  reader;
  int       axes; /* a bit for each that is periodic by default, and that the domain wraps around */
  PetscReal start, duration;
  RDNode    equation[RD_MAX_FIELDS];

  /* The formula at hand */
  PetscInt     n;
  RDNode      *list;
  PetscScalar *value; /* BATCH for each node up to the formula's */
} Seam;

/* The places along `across` in a plane at right angles to `axis` */
static PetscInt Places(const struct _n_RDGrid *grid, int axis, int across)
{
  return across == axis ? 1 : PetscMin(grid->n[across], grid->dim == 3 ? SQUARE : LINE);
}

static PetscInt PlaneSize(const struct _n_RDGrid *grid, int axis)
{
  return Places(grid, axis, 0) * Places(grid, axis, 1) * Places(grid, axis, 2);
}

static PetscReal Coordinate(const struct _n_RDGrid *grid, int axis, int across, PetscInt place)
{
  const PetscInt places = Places(grid, axis, across);

  for (int a = 0; a < across; a++) place /= Places(grid, axis, a);
  return grid->lo[across] + (grid->hi[across] - grid->lo[across]) * (place % places + 0.1) / places;
}

/* The formula at n places from `first` in the plane that lies a fraction `s` along an axis. Its fields, operators and
   data have arbitrary values that are the same everywhere. */
static void Evaluate(const Seam *seam, PetscReal t, int axis, PetscReal s, PetscInt first, PetscInt n,
                     PetscScalar result[])
{
  const RDGrid    grid = seam->system->grid;
  const PetscReal x    = grid->lo[axis] + s * (grid->hi[axis] - grid->lo[axis]);

  for (PetscInt k = 0; k < seam->n; k++) {
    const RDNode       e   = seam->list[k];
    const RDKey        key = RDKeyOf(seam->graph, e);
    PetscScalar       *out = seam->value + (size_t)e * BATCH;
    const PetscScalar *operand[3];

    for (int i = 0; i < 3; i++) operand[i] = seam->value + (size_t)key.operand[i] * BATCH;
    if (RDIsPointwise(key.op)) RDPointwiseApply(seam->graph, &key, n, operand, out);
    else if (key.op == RD_OP_COORDINATE)
      for (PetscInt i = 0; i < n; i++) out[i] = key.tag == axis ? x : Coordinate(grid, axis, key.tag, first + i);
    else {
      const PetscReal uniform = key.op == RD_OP_CONSTANT ? key.value : key.op == RD_OP_TIME ? t : 0.5 + 0.2 * sin(e);

      for (PetscInt i = 0; i < n; i++) out[i] = uniform;
    }
  }
  memcpy(result, seam->value + (size_t)seam->list[seam->n - 1] * BATCH, n * sizeof *result);
}

static void Widen(RDRange *range, PetscInt n, const PetscScalar value[])
{
  for (PetscInt i = 0; i < n; i++)
    if (isfinite(value[i])) *range = RDHull(*range, RDExactly(value[i]));
}

/* The greatest jump at the seam. A formula that repeats, such as a square wave, may have one of its own there. */
static PetscReal Jump(const Seam *seam, PetscReal t, int axis, RDRange *range)
{
  const PetscInt places = PlaneSize(seam->system->grid, axis);
  PetscReal      jump   = 0;

  for (PetscInt first = 0; first < places; first += BATCH) {
    const PetscInt n     = PetscMin(BATCH, places - first);
    PetscBool      jumps = PETSC_FALSE;
    PetscScalar    low[BATCH], high[BATCH], below[BATCH], above[BATCH];

    Evaluate(seam, t, axis, BESIDE, first, n, low);
    Evaluate(seam, t, axis, 1 - BESIDE, first, n, high);
    Widen(range, n, low);
    Widen(range, n, high);
    const PetscReal least = CONTINUOUS * RDGreatest(*range);

    for (PetscInt i = 0; i < n; i++) jumps = (PetscBool)(jumps || fabs(high[i] - low[i]) > least);
    if (!jumps) continue;
    Evaluate(seam, t, axis, -BESIDE, first, n, below);
    Evaluate(seam, t, axis, 1 + BESIDE, first, n, above);
    for (PetscInt i = 0; i < n; i++)
      if (!(fabs(above[i] - low[i]) + fabs(below[i] - high[i]) <= least)) jump = fmax(jump, fabs(high[i] - low[i]));
  }
  return jump;
}

static PetscBool JumpsAlong(const Seam *seam, int axis, int moments)
{
  const RDGrid   grid   = seam->system->grid;
  const PetscInt places = PlaneSize(grid, axis), planes = PetscMax(PetscMin(grid->n[axis], 16 * LINE / grid->dim), 16);
  RDRange        range = RDExactly(NAN);
  PetscReal      jump  = 0;
  PetscScalar    value[BATCH];

  for (int m = 0; m < moments; m++)
    jump = fmax(jump, Jump(seam, seam->start + MOMENTS[m] * seam->duration, axis, &range));
  /* In the order of the golden ratio's multiples, the planes soon meet whatever lies inside. */
  for (PetscInt k = 0; k < planes * moments && jump > NEGLIGIBLE * RDWidth(range); k++) {
    const PetscReal t     = seam->start + MOMENTS[k % moments] * seam->duration;
    const PetscInt  plane = k / moments;

    for (PetscInt first = 0; first < places; first += BATCH) {
      Evaluate(seam, t, axis, fmod(0.5 + plane * PETSC_PHI, 1), first, PetscMin(BATCH, places - first), value);
      Widen(&range, PetscMin(BATCH, places - first), value);
    }
  }
  return (PetscBool)(jump > NEGLIGIBLE * RDWidth(range));
}

static PetscErrorCode CheckFormula(Seam *seam, const char family[], const char name[], RDNode e)
{
  RDGraph  *g = seam->graph;
  const int moments =
    RDDepends(g, e, RD_ON_TIME) && strcmp(family, "rd_initial_") != 0 ? (int)PETSC_STATIC_ARRAY_LENGTH(MOMENTS) : 1;

  PetscFunctionBegin;
  for (int axis = 0; axis < 3; axis++) {
    if (!(seam->axes >> axis & 1) || !RDHasTrait(g, e, RD_PLACED << axis)) continue;
    PetscCall(PetscFree(seam->list));
    PetscCall(PetscFree(seam->value));
    PetscCall(RDGraphList(g, 1, &e, &seam->n, &seam->list));
    PetscCall(PetscMalloc1((size_t)(e + 1) * BATCH, &seam->value));
    PetscCheck(
      !JumpsAlong(seam, axis, moments), seam->system->grid->comm, PETSC_ERR_USER_INPUT,
      "-%s%s differs between the two ends of %c, and so jumps where the box wraps around, as it does unless a "
      "boundary condition is named: add -rd_bc noflux, or another kind, or -rd_bc periodic if the jump is meant",
      family, name, 'x' + axis);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The equation's own terms, and what its operators act on. The gradient of a plain formula is not a difference of it.
 */
static PetscErrorCode CheckEquation(Seam *seam, PetscInt f, PetscInt n, const RDNode list[])
{
  const char *family = RDFormulaOption(seam->system, f);

  PetscFunctionBegin;
  PetscCall(CheckFormula(seam, family, seam->system->field[f], seam->equation[f]));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(seam->graph, list[i]);

    if (key.op < RD_OP_FLUX || key.op == RD_OP_INFLOW || RDIsReduction(key.op)) continue;
    for (int k = 0; k < seam->graph->node[list[i]].operands; k++) {
      const PetscBool potential =
        (PetscBool)(key.op == RD_OP_SLOPE || key.op == RD_OP_DOT || (key.op == RD_OP_FLUX && k));

      if (!potential || RDDepends(seam->graph, key.operand[k], RD_ON_GRID))
        PetscCall(CheckFormula(seam, family, seam->system->field[f], key.operand[k]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The boundary conditions of one field, each on its own side of the box */
static PetscErrorCode CheckConditions(Seam *seam, PetscInt f)
{
  const RDGrid grid = seam->system->grid;
  RDGraph     *g    = seam->graph;

  PetscFunctionBegin;
  for (int k = 0; k < RD_REGION_BOUNDARY * RD_CONDITIONS; k++) {
    const int         boundary = k / RD_CONDITIONS, axis = boundary / 2;
    const RDBoundary *given = &grid->boundary[f][boundary];
    RDNode            e;

    if (!given->option || !given->formula[k % RD_CONDITIONS]) continue;
    PetscCall(
      RDReaderReadFor(seam->reader, f, RD_PLACE_BOUNDARY, given->option, given->formula[k % RD_CONDITIONS], &e));
    e = RDSubstitute(g, e, RDLeaf(g, RD_OP_COORDINATE, axis),
                     RDConstant(g, boundary % 2 ? grid->hi[axis] : grid->lo[axis]));
    PetscCall(CheckFormula(seam, given->option, "", e));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Along an axis that no operator acts on, the points know nothing of one another. */
static PetscErrorCode ReadEquations(Seam *seam)
{
  const RDSystem system  = seam->system;
  int            coupled = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++)
    PetscCall(
      RDReaderReadFor(seam->reader, f, RD_PLACE_RATE, "-rd_equation_", system->equation[f], &seam->equation[f]));
  for (RDNode e = 0; e < seam->graph->n; e++) {
    const RDKey key = RDKeyOf(seam->graph, e);

    if (key.op < RD_OP_FLUX || key.op == RD_OP_INFLOW || RDIsReduction(key.op) ||
        !RDDepends(seam->graph, e, RD_ON_STATE | RD_ON_OLD))
      continue;
    coupled |= key.op == RD_OP_DOT || key.op == RD_OP_CONVOLUTION || key.tag == RD_ALL_AXES ? 7 : 1 << key.tag;
  }
  seam->axes &= coupled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first cell of a periodic axis lies across the seam. Holes that keep clear of it leave the box as it was. */
static PetscErrorCode CheckRegion(Seam *seam)
{
  const RDGrid       grid     = seam->system->grid;
  const PetscScalar *fraction = RDGridMeasure(grid, RD_MEASURE_FRACTION);
  int                found[2] = {0}; /* the axes whose seam has some of the region, and some of its outside */

  PetscFunctionBegin;
  for (PetscInt p = 0, index[3]; p < grid->points; p++) {
    RDGridIndices(grid, p, index);
    for (int axis = 0; axis < grid->dim; axis++) {
      if (!index[axis] && fraction[p] > 0) found[0] |= 1 << axis;
      if (!index[axis] && fraction[p] < 1 - CONTINUOUS) found[1] |= 1 << axis;
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, found, 2, MPI_INT, MPI_BOR, grid->comm));
  seam->axes &= found[0];
  PetscCheck(!(seam->axes & found[1]), grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_region reaches an end of %c, where the box wraps around unless a boundary condition is named: add "
             "-rd_bc noflux, or another kind, or widen -rd_domain; or add -rd_bc periodic if the region goes on there",
             'x' + __builtin_ctz((unsigned)(seam->axes & found[1])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Check(Seam *seam)
{
  const RDSystem    system   = seam->system;
  const RDSettings *settings = &system->options->settings;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&seam->graph));
  PetscCall(RDReaderCreate(system->options->scope, seam->graph, &seam->reader));
  if (system->equation[0]) PetscCall(ReadEquations(seam));
  if (system->grid->region) PetscCall(CheckRegion(seam));
  for (PetscInt f = 0; f < system->fields && seam->axes && !RDSettingsGet(settings, "rd_initial_file", ""); f++) {
    const char *text = RDSettingsGet(settings, "rd_initial_", RDGivenName(system, f));
    RDNode      initial;

    if (!text || system->structure.algebraic[f]) continue; /* a constraint's is only a first guess */
    PetscCall(RDReaderReadFor(seam->reader, f, RD_PLACE_POINTWISE, "-rd_initial_", text, &initial));
    PetscCall(CheckFormula(seam, "rd_initial_", RDGivenName(system, f), initial));
  }
  for (PetscInt f = 0; f < system->fields && seam->axes && system->equation[0]; f++) {
    PetscInt n;
    RDNode  *list;

    PetscCall(RDGraphList(seam->graph, 1, &seam->equation[f], &n, &list));
    const PetscErrorCode refusal = CheckEquation(seam, f, n, list);

    PetscCall(PetscFree(list));
    PetscCall(refusal);
    PetscCall(CheckConditions(seam, f));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckSeams(RDSystem system)
{
  const RDGrid grid = system->grid;
  Seam         seam = {.system   = system,
                       .start    = system->start,
                       .duration = system->end < PETSC_MAX_REAL ? system->end - system->start : 1};

  PetscFunctionBegin;
  for (int axis = 0, low = 0; axis < grid->dim; axis++, low += 2) {
    if (!RDGridHasBoundary(grid, low) && grid->n[axis] > 1) seam.axes |= 1 << axis;
    for (PetscInt f = 0; f < system->fields; f++)
      if (grid->boundary[f][low].naming != RD_UNNAMED) seam.axes &= ~(1 << axis);
  }
  if (!seam.axes) PetscFunctionReturn(PETSC_SUCCESS);
  system->options->scope->any_axis = PETSC_TRUE; /* as for a model; the formulas have been checked */

  const PetscErrorCode refusal = Check(&seam);

  system->options->scope->any_axis = PETSC_FALSE;
  PetscCall(PetscFree(seam.list));
  PetscCall(PetscFree(seam.value));
  PetscCall(RDReaderDestroy(&seam.reader));
  PetscCall(RDGraphDestroy(&seam.graph));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}
