/* The user's names, and constant formulas. */
#include "base/text.h"
#include "rd/formula/parser.h"
#include <ctype.h>
#include <strings.h>

static const char *const FAMILIES[] = {
  [RD_NAME_PARAMETER] = "rd_param_", [RD_NAME_LET] = "rd_let_", [RD_NAME_DATA] = "rd_data_"};

static PetscBool IsMu(const char text[])
{
  return (PetscBool)(TextStartsWith(text, "\u03BC") || TextStartsWith(text, "\u00B5"));
}

/* Keyboards give the micro sign for a mu, and the two look alike. */
static PetscBool SameName(const char a[], const char b[])
{
  while (*a) {
    const int mu = *a & 0x80 && IsMu(a) && IsMu(b);

    if (!mu && strncasecmp(a, b, 1) != 0) return PETSC_FALSE;
    a += 1 + mu;
    b += 1 + mu;
  }
  return (PetscBool) !*b;
}

PetscInt RDScopeFind(RDScope scope, const char name[])
{
  for (PetscInt i = 0; i < scope->n; i++)
    if (SameName(name, scope->name[i].name)) return i;
  return -1;
}

PetscBool RDIsName(const char name[])
{
  return (PetscBool)(*name && !isdigit((unsigned char)*name) && !name[RDNameLength(name)] &&
                     strlen(name) <= RD_MAX_NAME);
}

static PetscErrorCode Append(RDScope scope, const RDName *entry)
{
  PetscFunctionBegin;
  if (!(scope->n & (scope->n - 1))) PetscCall(PetscRealloc((2 * scope->n + 1) * sizeof(RDName), &scope->name));
  scope->name[scope->n++] = *entry;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `origin` says in messages where the name came from, and is followed by the name. */
static PetscErrorCode AddName(RDScope scope, RDNameKind kind, const char origin[], const char name[], const char text[])
{
  const PetscInt twin  = RDScopeFind(scope, name);
  RDName         entry = {.kind = kind};

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(entry.option, sizeof entry.option, "-%s%s", origin, name));
  PetscCheck(RDIsName(name), scope->comm, PETSC_ERR_USER_INPUT,
             "%s: a name is a letter (Latin or Greek) followed by letters, digits or _, at most %d in all; rename it",
             entry.option, RD_MAX_NAME);
  PetscCheck(!RDNameIsReserved(name), scope->comm, PETSC_ERR_USER_INPUT,
             "%s: '%s' is reserved by the formula language; choose another name, such as %s0", entry.option, name,
             name);
  PetscCheck(twin < 0, scope->comm, PETSC_ERR_USER_INPUT, "%s: the name is taken by %s%s; rename one of them",
             entry.option, scope->name[twin].option,
             strcmp(name, scope->name[twin].name) ? ", since names that differ only in case are the same" : "");
  PetscCall(PetscStrncpy(entry.name, name, sizeof entry.name));
  PetscCall(PetscStrallocpy(text, &entry.text));
  PetscCall(Append(scope, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeDefine(RDScope scope, const char option[], const char text[])
{
  PetscFunctionBegin;
  for (RDNameKind kind = RD_NAME_PARAMETER; kind <= RD_NAME_DATA; kind++)
    if (TextStartsWith(option, FAMILIES[kind]))
      PetscCall(AddName(scope, kind, FAMILIES[kind], option + strlen(FAMILIES[kind]), text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeOffer(RDScope scope, const char family[], const char name[], const char text[])
{
  RDBuiltin builtin;

  if (!RDIsName(name) || RDNameIsReserved(name) || RDBuiltinFind(name, &builtin) || RDScopeFind(scope, name) >= 0)
    return PETSC_SUCCESS;
  return AddName(scope, RD_NAME_LET, family, name, text);
}

PetscErrorCode RDScopeDefineComplex(RDScope scope, const char name[], PetscInt unknown)
{
  char text[2 * RD_MAX_NAME + sizeof "_re + 1j*_im"];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(text, sizeof text, "%s_re + 1j*%s_im", name, name));
  PetscCall(AddName(scope, RD_NAME_LET, "rd_complex ", name, text));
  scope->part[unknown]     = RD_PART_REAL;
  scope->part[unknown + 1] = RD_PART_IMAGINARY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeAddImaginary(RDScope scope, PetscInt data)
{
  RDName entry = {.kind = RD_NAME_DATA};

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(entry.name, sizeof entry.name, "im(%s)", scope->name[data].name));
  scope->name[data].imaginary = scope->n;
  PetscCall(Append(scope, &entry));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeDefineTable(RDScope scope, const char option[], PetscInt n, const PetscReal x[],
                                  const PetscReal y[])
{
  static const char family[] = "rd_table_";

  PetscFunctionBegin;
  PetscCall(AddName(scope, RD_NAME_TABLE, family, option + strlen(family), NULL));
  PetscCall(PetscRealloc((scope->tables + 1) * sizeof(RDTable), &scope->table));
  RDTable *table = &scope->table[scope->tables];

  table->n = n;
  PetscCall(PetscMalloc2(n, &table->x, n, &table->y));
  PetscCall(PetscArraycpy(table->x, x, n));
  PetscCall(PetscArraycpy(table->y, y, n));
  scope->name[scope->n - 1].field = scope->tables++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeDefineScalar(RDScope scope, const char name[], PetscInt unknown)
{
  PetscFunctionBegin;
  PetscCall(AddName(scope, RD_NAME_SCALAR, "rd_scalars ", name, NULL));
  scope->name[scope->n - 1].field = unknown;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeCreate(MPI_Comm comm, RDScope *scope)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(scope));
  (*scope)->comm = comm;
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
  for (PetscInt i = 0; i < (*scope)->tables; i++) PetscCall(PetscFree2((*scope)->table[i].x, (*scope)->table[i].y));
  PetscCall(PetscFree((*scope)->table));
  PetscCall(PetscFree((*scope)->name));
  PetscCall(PetscFree(*scope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One use of a scope, with all that it needs, so that a refusal leaves nothing behind */
typedef struct {
  RDScope     scope;
  RDGraph    *graph;
  RDReader    reader;
  const char *option, *text;
  PetscInt    unknown; /* that the text is for, or -1 */
  PetscReal   value;
} Job;

static PetscErrorCode Do(PetscErrorCode (*work)(Job *), Job *job)
{
  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&job->graph));
  PetscCall(RDReaderCreate(job->scope, job->graph, &job->reader));
  const PetscErrorCode refusal = work(job);
  PetscCall(RDReaderDestroy(&job->reader));
  PetscCall(RDGraphDestroy(&job->graph));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadConstant(Job *job)
{
  RDNode node;

  PetscFunctionBegin;
  PetscCall(RDReaderReadFor(job->reader, job->unknown, RD_PLACE_CONSTANT, job->option, job->text, &node));
  job->value = RDKeyOf(job->graph, node).value;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDScopeConstant(RDScope scope, const char option[], const char text[], PetscReal *value)
{
  return RDScopeConstantFor(scope, -1, option, text, value);
}

PetscErrorCode RDScopeConstantFor(RDScope scope, PetscInt unknown, const char option[], const char text[],
                                  PetscReal *value)
{
  Job job = {.scope = scope, .option = option, .text = text, .unknown = unknown};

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

PetscErrorCode RDScopeComplete(RDScope scope, PetscInt dim, PetscInt fields, const char *const names[], PetscInt seed)
{
  PetscFunctionBegin;
  scope->dim  = dim;
  scope->seed = seed;
  for (PetscInt i = 0; i < fields; i++) {
    PetscCall(AddName(scope, RD_NAME_FIELD, "rd_fields ", names[i], NULL));
    scope->name[scope->n - 1].field = i;
  }
  PetscCall(Do(CheckDefinitions, &(Job){.scope = scope}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDScopeIsUsed(RDScope scope, const char name[])
{
  const PetscInt index = RDScopeFind(scope, name);

  return (PetscBool)(index >= 0 && scope->name[index].used);
}
