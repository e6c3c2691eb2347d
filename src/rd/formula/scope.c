/* The user's names, and the formulas that need no model: constants and first states. */
#include "rd/formula/engine.h"
#include "rd/io/input.h"
#include <ctype.h>
#include <strings.h>

static const char *const FAMILIES[] = {
  [RD_NAME_PARAMETER] = "rd_param_", [RD_NAME_LET] = "rd_let_", [RD_NAME_DATA] = "rd_data_"};

PetscInt RDScopeFind(RDScope scope, const char name[])
{
  for (PetscInt i = 0; i < scope->n; i++)
    if (!strcasecmp(name, scope->name[i].name)) return i;
  return -1;
}

static PetscBool IsName(const char name[])
{
  for (const char *c = name; *c; c++)
    if (!isascii(*c) || !(isalnum(*c) || *c == '_')) return PETSC_FALSE;
  return (PetscBool)(*name && !isdigit(*name) && strlen(name) <= RD_MAX_NAME);
}

/* `origin` says in messages where the name came from, and is followed by the name. */
static PetscErrorCode AddName(RDScope scope, RDNameKind kind, const char origin[], const char name[], const char text[])
{
  const PetscInt twin  = RDScopeFind(scope, name);
  RDName         entry = {.kind = kind};

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(entry.option, sizeof entry.option, "-%s%s", origin, name));
  PetscCheck(IsName(name), scope->comm, PETSC_ERR_USER_INPUT,
             "%s: a name is a letter followed by letters, digits or _, at most %d in all; rename it", entry.option,
             RD_MAX_NAME);
  PetscCheck(!RDNameIsReserved(name), scope->comm, PETSC_ERR_USER_INPUT,
             "%s: '%s' is reserved by the formula language; choose another name, such as %s0", entry.option, name,
             name);
  PetscCheck(twin < 0, scope->comm, PETSC_ERR_USER_INPUT, "%s: the name is taken by %s%s; rename one of them",
             entry.option, scope->name[twin].option,
             strcmp(name, scope->name[twin].name) ? ", since names that differ only in case are the same" : "");
  PetscCall(PetscStrncpy(entry.name, name, sizeof entry.name));
  if (!(scope->n & (scope->n - 1))) PetscCall(PetscRealloc((2 * scope->n + 1) * sizeof(RDName), &scope->name));
  PetscCall(PetscStrallocpy(text, &entry.text));
  scope->name[scope->n++] = entry;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddSettings(RDScope scope)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < scope->settings->n; i++) {
    const RDSetting *setting = &scope->settings->entry[i];

    for (RDNameKind kind = RD_NAME_PARAMETER; kind <= RD_NAME_DATA; kind++) {
      const char *name = RDSettingSuffix(setting, FAMILIES[kind]);

      if (name) PetscCall(AddName(scope, kind, FAMILIES[kind], name, setting->value));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeCreate(MPI_Comm comm, const RDSettings *settings, RDScope *scope)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(scope));
  (*scope)->comm               = comm;
  (*scope)->settings           = settings;
  const PetscErrorCode refusal = AddSettings(*scope);
  if (refusal) PetscCall(RDScopeDestroy(scope));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeDestroy(RDScope *scope)
{
  PetscFunctionBegin;
  if (!*scope) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < (*scope)->n; i++) {
    PetscCall(PetscFree((*scope)->name[i].text));
    PetscCall(PetscFree((*scope)->name[i].array));
  }
  PetscCall(PetscFree((*scope)->name));
  PetscCall(PetscFree(*scope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One use of a scope, with all that it needs, so that a refusal leaves nothing behind */
typedef struct {
  RDScope      scope;
  RDGraph     *graph;
  RDReader     reader;
  RDEngine     engine;
  const char  *option, *text;
  PetscReal    t, value;
  PetscInt     field, invalid; /* the first local point whose value is not finite */
  PetscScalar *array;
} Job;

static PetscErrorCode Do(PetscErrorCode (*work)(Job *), Job *job)
{
  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&job->graph));
  PetscCall(RDReaderCreate(job->scope, job->graph, &job->reader));
  const PetscErrorCode refusal = work(job);
  PetscCall(RDEngineDestroy(&job->engine));
  PetscCall(RDReaderDestroy(&job->reader));
  PetscCall(RDGraphDestroy(&job->graph));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadConstant(Job *job)
{
  RDNode node;

  PetscFunctionBegin;
  PetscCall(RDReaderRead(job->reader, RD_PLACE_CONSTANT, job->option, job->text, &node));
  job->value = RDKeyOf(job->graph, node).value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeConstant(RDScope scope, const char option[], const char text[], PetscReal *value)
{
  Job job = {.scope = scope, .option = option, .text = text};

  PetscFunctionBegin;
  PetscCall(Do(ReadConstant, &job));
  *value = job.value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeDeclare(RDScope scope, const char name[], PetscReal fallback, PetscReal *value)
{
  PetscInt index = RDScopeFind(scope, name);

  PetscFunctionBegin;
  if (index < 0) {
    index = scope->n;
    PetscCall(AddName(scope, RD_NAME_PARAMETER, FAMILIES[RD_NAME_PARAMETER], name, NULL));
    scope->name[index].value = fallback;
  }
  PetscCheck(scope->name[index].kind == RD_NAME_PARAMETER, scope->comm, PETSC_ERR_USER_INPUT,
             "%s: the model has a parameter of that name; set it with -rd_param_%s, or choose another name",
             scope->name[index].option, name);
  PetscCall(RDScopeConstant(scope, scope->name[index].option, name, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckDefinitions(Job *job)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < job->scope->n; i++)
    if (job->scope->name[i].text && job->scope->name[i].kind != RD_NAME_DATA) PetscCall(RDReaderCheck(job->reader, i));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeSetGrid(RDScope scope, RDGrid grid, const char *const fields[], PetscInt seed)
{
  PetscFunctionBegin;
  scope->grid = grid;
  scope->seed = seed;
  for (PetscInt i = 0; i < grid->fields; i++) {
    PetscCall(AddName(scope, RD_NAME_FIELD, "rd_fields ", fields[i], NULL));
    scope->name[scope->n - 1].field = i;
  }
  PetscCall(Do(CheckDefinitions, &(Job){.scope = scope}));
  for (PetscInt i = 0; i < scope->n; i++) {
    RDName           *name    = &scope->name[i];
    const char *const names[] = {name->name};

    if (name->kind != RD_NAME_DATA) continue;
    PetscCall(PetscMalloc1(grid->points, &name->array));
    PetscCall(RDReadArray(grid, name->option, name->text, 1, names, name->array));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void KeepSamples(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  Job *job = ctx;

  for (PetscInt i = 0; i < n; i++) {
    job->array[(first + i) * job->scope->grid->fields + job->field] = value[0][i];
    if (job->invalid < 0 && !isfinite(value[0][i])) job->invalid = first + i;
  }
}

static PetscErrorCode Sample(Job *job)
{
  RDNode node;

  PetscFunctionBegin;
  PetscCall(RDReaderRead(job->reader, RD_PLACE_POINTWISE, job->option, job->text, &node));
  PetscCall(RDEngineCreate(job->scope, job->graph, job->field, 1, &(RDRoots){1, &node}, &job->engine));
  PetscCall(RDEngineRun(job->engine, 0, &(RDState){.t = job->t}, NULL, KeepSamples, job));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeSample(RDScope scope, const char option[], const char text[], PetscReal t, PetscInt field,
                             PetscScalar array[])
{
  const RDGrid grid = scope->grid;
  Job job = {.scope = scope, .option = option, .text = text, .t = t, .field = field, .invalid = -1, .array = array};
  PetscInt64 first      = INT64_MAX;
  char       place[128] = "";

  PetscFunctionBegin;
  PetscCall(Do(Sample, &job));
  if (job.invalid >= 0) first = RDGlobalPoint(grid, job.invalid);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPIU_INT64, MPI_MIN, scope->comm));
  if (first == INT64_MAX) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt axis = 0; axis < grid->dim; first /= grid->n[axis++])
    PetscCall(PetscSNPrintf(place + strlen(place), sizeof place - strlen(place), "%s%c = %g", axis ? ", " : "",
                            "xyz"[axis], (double)RDGridCoordinate(grid, axis, (PetscInt)(first % grid->n[axis]))));
  SETERRQ(scope->comm, PETSC_ERR_USER_INPUT,
          "%s: the formula is not finite (NaN or infinity) at %s; guard divisions, roots and logarithms with if() or "
          "max()\n  %.200s",
          option, place, text);
}

PetscBool RDScopeIsUsed(RDScope scope, const char name[])
{
  const PetscInt index = RDScopeFind(scope, name);

  return (PetscBool)(index >= 0 && scope->name[index].used);
}
