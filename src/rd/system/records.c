#include "rd/system/records.h"
#include <ctype.h>
#include <strings.h>
#include "base/text.h"
#include "rd/formula/scope.h"

static const char FAMILY[] = "rd_record_";

/* The kind of unknown that has this name; NULL if none has */
static const char *Unknown(RDSystem system, const char name[])
{
  for (PetscInt f = 0; f < RD_MAX_FIELDS && system->field[f]; f++)
    if (!strcasecmp(name, system->field[f]) || !strcasecmp(name, RDGivenName(system, f)))
      return f < system->fields ? "a field" : "a scalar";
  return NULL;
}

PetscErrorCode RDRecordsDefineNames(RDSystem system)
{
  const RDSettings *settings = &system->options->settings;

  PetscFunctionBegin;
  for (const RDSetting *setting = settings->entry; setting < settings->entry + settings->n; setting++) {
    const char *name = RDSettingSuffix(setting, FAMILY);

    if (name && !Unknown(system, name)) PetscCall(RDScopeOffer(system->options->scope, FAMILY, name, setting->value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether history.csv has a column of this name in any case */
static PetscBool IsColumn(RDSystem system, const char name[])
{
  if (TextIsOneOf(name, (const char *const[]){"step", "time", "dt", "iterations", "residual", NULL})) return PETSC_TRUE;
  if (system->ops.energy && !strcasecmp(name, "energy")) return PETSC_TRUE;
  for (PetscInt f = 0; f < system->fields; f++) {
    if (!TextStartsWith(name, system->field[f])) continue;

    const char *rest = name + strlen(system->field[f]);

    if (!strcasecmp(rest, "_mean") || (TextStartsWith(rest, "_probe") && isdigit((unsigned char)rest[6])))
      return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* What else the results call by this name; NULL if nothing */
static const char *Namesake(RDSystem system, const char name[])
{
  const RDRecords *records = &system->records;

  for (PetscInt i = 0; i < records->numbers + records->fields; i++)
    if (!strcasecmp(name, i < records->numbers ? records->number[i].name : records->field[i - records->numbers].name) &&
        !Unknown(system, name))
      return "another record's part";
  if (!name[1] && strchr("xyzt", *name)) return "a coordinate";
  return IsColumn(system, name) ? "a column of history.csv" : Unknown(system, name);
}

/* Takes over the quantity. */
static PetscErrorCode Append(RDSystem system, const char name[], RDPart part, const char formula[], RDQuantity quantity)
{
  RDRecords      *records = &system->records;
  const PetscBool number  = RDQuantityIsNumber(quantity);
  RDRecorded     *list    = number ? &records->number : &records->field, entry;
  PetscInt       *n       = number ? &records->numbers : &records->fields;

  PetscFunctionBegin;
  PetscCall(PetscRealloc((*n + 1) * sizeof(**list), list));
  entry  = *list + (*n)++;
  *entry = (struct _n_RDRecorded){.part = part, .formula = formula, .quantity = quantity};
  PetscCall(PetscStrncpy(entry->name, name, sizeof entry->name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckName(RDSystem system, const char option[], const char name[])
{
  const char *namesake = Namesake(system, name);

  PetscFunctionBegin;
  PetscCheck(!namesake, system->grid->comm, PETSC_ERR_USER_INPUT, "%s: %s is the name of %s; give the record another",
             option, name, namesake);
  PetscCheck(system->records.numbers + system->records.fields + 1 < RD_MAX_RECORDS, system->grid->comm,
             PETSC_ERR_USER_INPUT, "%s: a run has fewer than %d records and scalars", option, RD_MAX_RECORDS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRecord(RDSystem system, const char name[], const char formula[])
{
  char           option[RD_MAX_NAME + 32], part[2][RD_RECORD_NAME];
  RDQuantity     quantity[2];
  PetscErrorCode refusal = PETSC_SUCCESS;

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof option, "-%s%s", FAMILY, name));
  PetscCheck(RDIsName(name), system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s: a name is a letter (Latin or Greek) followed by letters, digits or _, at most %d in all; rename it",
             option, RD_MAX_NAME);
  PetscCall(CheckName(system, option, name));
  PetscCall(RDQuantityCreateParts(system, option, formula, quantity));
  if (!quantity[1]) PetscFunctionReturn(Append(system, name, RD_PART_WHOLE, formula, quantity[0]));
  for (int i = 0; i < 2; i++) {
    PetscCall(PetscSNPrintf(part[i], sizeof part[i], "%s_%s", name, i ? "im" : "re"));
    if (!refusal) refusal = CheckName(system, option, part[i]);
  }
  for (int i = 0; i < 2; i++) /* even after a refusal, so that they are destroyed */
    PetscCall(Append(system, part[i], i ? RD_PART_IMAGINARY : RD_PART_REAL, formula, quantity[i]));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordsSetUp(RDSystem system)
{
  const RDSettings *settings = &system->options->settings;
  const char       *stop     = RDSettingsGet(settings, "rd_stop", "");

  PetscFunctionBegin;
  for (PetscInt f = system->fields; f < RDUnknowns(system->grid); f++) {
    RDQuantity quantity;

    PetscCall(RDQuantityCreate(system, "-rd_scalars", system->field[f], &quantity));
    PetscCall(Append(system, system->field[f], system->part[f], NULL, quantity));
  }
  for (const RDSetting *setting = settings->entry; setting < settings->entry + settings->n; setting++)
    if (RDSettingSuffix(setting, FAMILY))
      PetscCall(AddRecord(system, RDSettingSuffix(setting, FAMILY), setting->value));
  if (stop) PetscCall(RDQuantityCreateCondition(system, "-rd_stop", stop, &system->records.stop));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordsReset(RDRecords *records)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < records->numbers; i++) PetscCall(RDQuantityDestroy(&records->number[i].quantity));
  for (PetscInt i = 0; i < records->fields; i++) {
    PetscCall(RDQuantityDestroy(&records->field[i].quantity));
    PetscCall(PetscFree(records->field[i].value));
  }
  PetscCall(RDQuantityDestroy(&records->stop));
  PetscCall(PetscFree(records->number));
  PetscCall(PetscFree(records->field));
  *records = (RDRecords){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordsEvaluate(RDSystem system, PetscReal t, Vec u, PetscReal value[])
{
  const RDRecords   *records = &system->records;
  const PetscScalar *array;

  PetscFunctionBegin;
  if (!records->numbers) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u, &array));
  for (PetscInt i = 0; i < records->numbers; i++)
    PetscCall(RDQuantityEvaluate(records->number[i].quantity, t, array, &value[i]));
  PetscCall(VecRestoreArrayRead(u, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Measure(RDGrid grid, RDRecorded field)
{
  PetscReal sum[2] = {0}, range[2] = {-INFINITY, -INFINITY};

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal value = field->value[p], weight = grid->weight ? grid->weight[p] : 1;

    sum[0] += weight * value;
    sum[1] += weight * value * value;
    if (grid->inside && grid->inside[p] == 0) continue;
    range[0] = PetscMax(-value, range[0]);
    range[1] = PetscMax(value, range[1]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 2, MPIU_REAL, MPI_SUM, grid->comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, range, 2, MPIU_REAL, MPI_MAX, grid->comm));
  field->mean = sum[0] / grid->total;
  field->rms  = sqrt(sum[1] / grid->total);
  field->min  = isnan(sum[1]) ? NAN : -range[0];
  field->max  = isnan(sum[1]) ? NAN : range[1];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordsDerive(RDSystem system, PetscReal t, Vec u)
{
  RDRecords         *records = &system->records;
  const PetscScalar *array;

  PetscFunctionBegin;
  if (!records->fields || (RDStampIs(records->derived_from, u) && records->derived_at == t))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u, &array));
  for (RDRecorded field = records->field; field < records->field + records->fields; field++) {
    if (!field->value) PetscCall(PetscMalloc1(system->grid->points, &field->value));
    PetscCall(RDQuantityEvaluate(field->quantity, t, array, field->value));
    PetscCall(Measure(system->grid, field));
  }
  PetscCall(VecRestoreArrayRead(u, &array));
  records->derived_from = RDStampOf(u);
  records->derived_at   = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordsTestStop(RDSystem system, PetscReal t, Vec u, RDTest *test)
{
  const PetscScalar *array;

  PetscFunctionBegin;
  *test = (RDTest){.margin = -1};
  if (!system->records.stop) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetArrayRead(u, &array));
  PetscCall(RDQuantityTest(system->records.stop, t, array, test));
  PetscCall(VecRestoreArrayRead(u, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDComplexName(const struct _n_RDSystem *system, PetscInt i, char name[RD_RECORD_NAME])
{
  const PetscInt shown = RDShownFields(system);

  for (PetscInt k = 0; k < shown + system->records.numbers; k++) {
    const char  *own  = k < shown ? RDShownName(system, k) : system->records.number[k - shown].name;
    const RDPart part = k < shown ? RDShownPart(system, k) : system->records.number[k - shown].part;

    if (part != RD_PART_REAL || i--) continue;
    (void)snprintf(name, RD_RECORD_NAME, "%.*s", RDWholeLength(own, part), own);
    return PETSC_TRUE;
  }
  return PETSC_FALSE;
}
