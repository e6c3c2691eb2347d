/* From the options to the set, and the checks of both. */
#include "rd/system/feasible/feasible.h"
#include "rd/system/discretisation/calculus.h"
#include <float.h>
#include <strings.h>

static const char *const OPTION[] = {[RD_LOWER] = "rd_lower_", [RD_UPPER] = "rd_upper_"};

/* Of a field's greatest value: the round-off of a file in single precision */
static const PetscReal ROUND_OFF = 2 * FLT_EPSILON;

static PetscInt FindField(RDSystem system, const char name[])
{
  for (PetscInt f = 0; f < system->fields; f++)
    if (!strcasecmp(system->field[f], name)) return f;
  return -1;
}

static PetscErrorCode ReadSimplex(RDFeasible set, const char text[])
{
  const RDSystem system  = set->system;
  MPI_Comm       comm    = system->grid->comm;
  RDFieldSet     simplex = 0;
  RDList         names;

  PetscFunctionBegin;
  PetscCall(RDSplitList(system->options, text, ", ", &names));
  for (PetscInt i = 0; i < names.n; i++) {
    const PetscInt f = FindField(system, names.item[i]);

    PetscCheck(f >= 0, comm, PETSC_ERR_USER_INPUT, "-rd_simplex: there is no field \"%.80s\"", names.item[i]);
    PetscCheck(!(simplex >> f & 1), comm, PETSC_ERR_USER_INPUT, "-rd_simplex names %s twice in one simplex",
               system->field[f]);
    PetscCheck(!(set->in_simplex >> f & 1), comm, PETSC_ERR_USER_INPUT,
               "-rd_simplex: %s is in two simplices, and a field can be in only one", system->field[f]);
    PetscCheck(!system->structure.algebraic[f], comm, PETSC_ERR_USER_INPUT,
               "-rd_simplex: %s has a constraint, and the fields of a simplex need equations in time",
               system->field[f]);
    simplex |= RDFieldBit(f);
  }
  PetscCheck(names.n > 1, comm, PETSC_ERR_USER_INPUT,
             "-rd_simplex needs two fields or more, as in a,b,c; a semicolon begins another simplex");
  set->simplex[set->simplices++] = simplex;
  set->in_simplex |= simplex;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFeasibleReadBound(RDFeasible set, RDReader reader, RDSide side, PetscInt f, RDNode *node)
{
  const RDSystem system = set->system;
  const char    *text   = RDSettingsGet(&system->options->settings, OPTION[side], system->field[f]);
  char           option[RD_MAX_NAME + 32];

  PetscFunctionBegin;
  *node = RD_ZERO;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(option, sizeof option, "-%s%s", OPTION[side], system->field[f]));
  PetscCall(RDReaderRead(reader, RD_PLACE_POINTWISE, option, text, node));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compile(RDFeasible set)
{
  const RDSystem system  = set->system;
  PetscErrorCode refusal = PETSC_SUCCESS;
  RDNode         root[2 * RD_MAX_FIELDS];
  RDReader       reader;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&set->graph));
  PetscCall(RDReaderCreate(system->options->scope, set->graph, &reader));
  for (PetscInt i = 0; i < 2 * set->count && !refusal; i++)
    refusal = RDFeasibleReadBound(set, reader, (RDSide)(i % 2), set->field[i / 2], &root[i]);
  PetscCall(RDReaderDestroy(&reader));
  PetscCall(refusal);
  for (PetscInt i = 0; i < 2 * set->count; i++) {
    if (RDDepends(set->graph, root[i], RD_ON_TIME)) set->moves = PETSC_TRUE;
    root[i] = RDLower(&(RDDomain){.graph = set->graph, .grid = system->grid}, root[i]);
  }
  PetscCall(RDEngineCreate(system->grid, system->options->scope, set->graph, RD_MODEL_STREAM, 1,
                           &(RDRoots){2 * set->count, root}, &set->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Allocate(RDFeasible set)
{
  const size_t points = (size_t)set->system->grid->points;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(3 * points * set->count, &set->block));
  PetscCall(FFTAllocate((size_t)RD_TILE * set->count, &set->scratch));
  for (PetscInt k = 0; k < set->count; k++) {
    const PetscInt f = set->field[k];

    set->bound[RD_LOWER][f]                    = set->block + 3 * points * k;
    set->bound[RD_UPPER][f]                    = set->bound[RD_LOWER][f] + points;
    set->multiplier[f]                         = set->bound[RD_UPPER][f] + points;
    set->system->options->scope->multiplier[f] = set->multiplier[f];
  }
  RDFeasibleSetMultipliers(set, NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first option that asks for a set, or NULL */
static const char *FirstOption(const RDSettings *settings)
{
  for (const RDSetting *setting = settings->entry; setting < settings->entry + settings->n; setting++)
    if (RDSettingSuffix(setting, OPTION[RD_LOWER]) || RDSettingSuffix(setting, OPTION[RD_UPPER]) ||
        RDSettingSuffix(setting, "rd_simplex"))
      return setting->name;
  return NULL;
}

static PetscErrorCode FindFields(RDFeasible set)
{
  const RDSystem    system   = set->system;
  const RDSettings *settings = &system->options->settings;
  const char       *text     = RDSettingsGet(settings, "rd_simplex", "");
  RDList            simplices;

  PetscFunctionBegin;
  PetscCall(RDSplitList(system->options, text, ";", &simplices));
  if (text && !simplices.n) PetscCall(ReadSimplex(set, text));
  for (PetscInt i = 0; i < simplices.n; i++) PetscCall(ReadSimplex(set, simplices.item[i]));
  set->fields = set->in_simplex;
  for (const RDSetting *setting = settings->entry; setting < settings->entry + settings->n; setting++) {
    for (RDSide side = RD_LOWER; side <= RD_UPPER; side++) {
      const char *name = RDSettingSuffix(setting, OPTION[side]);

      if (!name) continue;

      const PetscInt f = FindField(system, name);

      PetscCheck(f >= 0, system->grid->comm, PETSC_ERR_USER_INPUT,
                 "-%s: there is no field \"%.80s\", and only fields take bounds", setting->name, name);
      set->given[side][f] = PETSC_TRUE;
      set->fields |= RDFieldBit(f);
    }
  }
  for (PetscInt f = 0; f < system->fields; f++)
    if (set->fields >> f & 1) set->field[set->count++] = f;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemReadBounds(RDSystem system)
{
  const char *option = FirstOption(&system->options->settings);
  RDFeasible  set;

  PetscFunctionBegin;
  if (!option) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(system->equation[0], system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s needs equations that are formulas, and the model %s is C code", option, system->name);
  PetscCall(PetscNew(&set));
  system->feasible = set;
  set->system      = system;
  set->t           = NAN;
  PetscCall(FindFields(set));
  PetscCall(Allocate(set));
  PetscCall(Compile(set));
  PetscCall(RDFeasibleMove(set, system->start));
  PetscCheck(!set->cause[0], system->grid->comm, PETSC_ERR_USER_INPUT, "The bounds cannot be met: %s", set->cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFeasibleDestroy(RDFeasible *set)
{
  PetscFunctionBegin;
  if (!*set) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEngineDestroy(&(*set)->engine));
  PetscCall(RDGraphDestroy(&(*set)->graph));
  FFTFree(&(*set)->block);
  FFTFree(&(*set)->scratch);
  PetscCall(PetscFree(*set));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A cut cell whose point lies beyond a boundary with a value holds the field's continuation, which may pass a bound. */
static PetscBool IsBoundedAt(RDFeasible set, PetscInt f, PetscInt point)
{
  const RDGrid      grid     = set->system->grid;
  const RDBoundary *boundary = &grid->boundary[f][RD_REGION_BOUNDARY];

  if (!grid->inside || grid->inside[point] != 0) return PETSC_TRUE;
  return (PetscBool)(RDFeasibleHoldsAt(set, point) && (set->in_simplex >> f & 1 || !boundary->formula[RD_VALUE]));
}

static void KeepBounds(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  const RDFeasible set = ctx;

  for (PetscInt k = 0; k < set->count; k++, value += 2) {
    const PetscInt  f     = set->field[k];
    const PetscReal least = set->in_simplex >> f & 1 ? 0 : -INFINITY;

    for (PetscInt p = 0; p < n; p++) {
      const PetscBool bounded = IsBoundedAt(set, f, first + p);
      const PetscReal lower   = set->given[RD_LOWER][f] && !(value[RD_LOWER][p] < least) ? value[RD_LOWER][p] : least;

      set->bound[RD_LOWER][f][first + p] = bounded ? lower : -INFINITY;
      set->bound[RD_UPPER][f][first + p] = bounded && set->given[RD_UPPER][f] ? value[RD_UPPER][p] : INFINITY;
    }
  }
}

/* The first point of the whole grid at which something is wrong, and two numbers that show it */
typedef struct {
  PetscInt64 point;
  PetscReal  value[2];
} Fault;

static const Fault NO_FAULT = {INT64_MAX, {0, 0}};

static void Note(RDGrid grid, Fault *fault, PetscInt point, PetscReal a, PetscReal b)
{
  if (fault->point == INT64_MAX) *fault = (Fault){RDGlobalPoint(grid, point), {a, b}};
}

/* Gives every rank the fault, and its place in words; which are empty if there is none. */
static PetscErrorCode Locate(RDGrid grid, Fault *fault, size_t size, char place[])
{
  PetscInt64 first = fault->point;

  PetscFunctionBegin;
  place[0] = 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPIU_INT64, MPI_MIN, grid->comm));
  if (first == INT64_MAX) PetscFunctionReturn(PETSC_SUCCESS);
  if (first != fault->point) *fault = NO_FAULT;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, fault->value, 2, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt axis = 0; axis < grid->dim; first /= grid->n[axis++])
    (void)snprintf(place + strlen(place), size - strlen(place), "%s%c = %g", axis ? ", " : "", "xyz"[axis],
                   RDGridCoordinate(grid, axis, (PetscInt)(first % grid->n[axis])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char *FirstOf(RDFeasible set, RDFieldSet simplex)
{
  return set->system->field[__builtin_ctzll(simplex)];
}

static PetscErrorCode CheckOrder(RDFeasible set, PetscInt f)
{
  const RDGrid       grid  = set->system->grid;
  const PetscScalar *lower = set->bound[RD_LOWER][f], *upper = set->bound[RD_UPPER][f];
  const char        *name  = set->system->field[f];
  Fault              fault = NO_FAULT;
  char               place[128];

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++)
    if (!(lower[p] <= upper[p] && lower[p] < INFINITY && upper[p] > -INFINITY))
      Note(grid, &fault, p, lower[p], upper[p]);
  PetscCall(Locate(grid, &fault, sizeof place, place));
  if (!place[0]) PetscFunctionReturn(PETSC_SUCCESS);
  if (isfinite(fault.value[0]) && isfinite(fault.value[1]))
    (void)snprintf(set->cause, sizeof set->cause, "the lower bound of %s, %g, is above its upper bound, %g, at %s",
                   name, fault.value[0], fault.value[1], place);
  else
    (void)snprintf(set->cause, sizeof set->cause, "-%s%s is not finite at %s",
                   OPTION[fault.value[0] < INFINITY ? RD_UPPER : RD_LOWER], name, place);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRoom(RDFeasible set, RDFieldSet simplex)
{
  const RDGrid grid  = set->system->grid;
  Fault        fault = NO_FAULT;
  char         place[128];

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++) {
    PetscReal sum[2] = {0, 0};

    for (RDFieldSet rest = simplex; rest; rest &= rest - 1)
      for (RDSide side = RD_LOWER; side <= RD_UPPER; side++) sum[side] += set->bound[side][__builtin_ctzll(rest)][p];
    if (sum[RD_LOWER] > 1 + RD_MAX_FIELDS * DBL_EPSILON || sum[RD_UPPER] < 1 - RD_MAX_FIELDS * DBL_EPSILON)
      Note(grid, &fault, p, sum[RD_LOWER], sum[RD_UPPER]);
  }
  PetscCall(Locate(grid, &fault, sizeof place, place));
  if (place[0])
    (void)snprintf(set->cause, sizeof set->cause,
                   "the fields in the simplex of %s cannot add up to 1 at %s, where their %s bounds add up to %g",
                   FirstOf(set, simplex), place, fault.value[RD_LOWER] > 1 ? "lower" : "upper",
                   fault.value[fault.value[RD_LOWER] > 1 ? RD_LOWER : RD_UPPER]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFeasibleMove(RDFeasible set, PetscReal t)
{
  PetscFunctionBegin;
  if (t == set->t || (!set->moves && !isnan(set->t))) PetscFunctionReturn(PETSC_SUCCESS);
  set->t        = t;
  set->cause[0] = 0;
  PetscCall(RDEngineRun(set->engine, 0, &(RDState){.t = t}, NULL, KeepBounds, set));
  for (PetscInt k = 0; k < set->count && !set->cause[0]; k++) PetscCall(CheckOrder(set, set->field[k]));
  for (PetscInt i = 0; i < set->simplices && !set->cause[0]; i++) PetscCall(CheckRoom(set, set->simplex[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckField(RDFeasible set, const char option[], PetscInt f, const PetscScalar u[])
{
  const RDGrid grid  = set->system->grid;
  const char  *name  = set->system->field[f];
  PetscReal    size  = set->in_simplex >> f & 1 ? 1 : 0;
  Fault        fault = NO_FAULT;
  char         place[128];

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++) size = fmax(size, fabs(u[p * grid->fields + f]));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &size, 1, MPIU_REAL, MPI_MAX, grid->comm));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal value   = u[p * grid->fields + f];
    const PetscReal nearest = PetscClipInterval(value, set->bound[RD_LOWER][f][p], set->bound[RD_UPPER][f][p]);

    if (fabs(value - nearest) > ROUND_OFF * size && !(grid->inside && grid->inside[p] == 0))
      Note(grid, &fault, p, value, nearest);
  }
  PetscCall(Locate(grid, &fault, sizeof place, place));
  PetscCheck(!place[0], grid->comm, PETSC_ERR_USER_INPUT,
             "%s%s%s initial condition of %s is %.9g at %s, which is %s bound, %.9g", option ? option : "",
             option && option[strlen(option) - 1] == '_' ? name : "", option ? ": the" : "The", name, fault.value[0],
             place, fault.value[0] < fault.value[1] ? "below its lower" : "above its upper", fault.value[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSum(RDFeasible set, RDFieldSet simplex, const PetscScalar u[])
{
  const RDGrid grid  = set->system->grid;
  Fault        fault = NO_FAULT;
  char         place[128];

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++) {
    PetscReal sum = 0;

    for (RDFieldSet rest = simplex; rest; rest &= rest - 1) sum += u[p * grid->fields + __builtin_ctzll(rest)];
    if (fabs(sum - 1) > ROUND_OFF && !(grid->inside && grid->inside[p] == 0)) Note(grid, &fault, p, sum, 0);
  }
  PetscCall(Locate(grid, &fault, sizeof place, place));
  PetscCheck(!place[0], grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_simplex: the initial conditions in the simplex of %s add up to %.9g at %s, and not to 1",
             FirstOf(set, simplex), fault.value[0], place);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The value of a field with a constraint is only a guess. */
PetscErrorCode RDFeasibleCheckInitial(RDFeasible set, const char option[], const PetscScalar u[])
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < set->count; k++)
    if (!set->system->structure.algebraic[set->field[k]]) PetscCall(CheckField(set, option, set->field[k], u));
  for (PetscInt i = 0; i < set->simplices; i++) PetscCall(CheckSum(set, set->simplex[i], u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
