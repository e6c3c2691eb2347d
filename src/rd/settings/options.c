/* The names of options. */
#include "rd/settings/options.h"
#include "base/nearest.h"
#include "base/text.h"
#include <strings.h>

static const char *const SOLVER_FAMILIES[] = {"ts_", "snes_", "ksp_", "pc_", "sub_", "mg_", "pdhg_", NULL};

static const char *Family(const char name[], const char *const families[])
{
  for (; *families; families++)
    if (TextStartsWith(name, *families) && name[strlen(*families)]) return *families;
  return NULL;
}

/* PETSc can list the names in its database only within one string, values and all; a word that is no name finds
   nothing. `unused` takes only those that nobody has read yet, without marking them as read. */
static PetscErrorCode Import(RDOptions *options, PetscBool (*wanted)(const char[]), PetscBool mark)
{
  const char *prefix = options->prefix ? options->prefix : "";
  char       *all, *rest = NULL, **left_names, **left_values;
  PetscInt    left;

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &left, &left_names, &left_values));
  PetscCall(PetscOptionsGetAll(NULL, &all));
  for (const char *word = strtok_r(all, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    const char *value = NULL;
    PetscBool   set   = PETSC_FALSE;

    if (*word != '-' || !TextStartsWith(word + 1, prefix) || !wanted(word + 1 + strlen(prefix))) continue;
    for (PetscInt i = 0; i < left && !mark && !set; i++) {
      set   = (PetscBool)!strcasecmp(left_names[i], word + 1);
      value = left_values[i];
    }
    if (!set) PetscCall(PetscOptionsFindPair(NULL, NULL, word, &value, &set));
    if (set) PetscCall(RDSettingsSet(&options->settings, word + 1 + strlen(prefix), value));
  }
  PetscCall(PetscFree(all));
  PetscCall(PetscOptionsLeftRestore(NULL, &left, &left_names, &left_values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsOwn(const char name[])
{
  return (PetscBool)(RDOptionIsOwn(name));
}

static PetscBool IsSolvers(const char name[])
{
  return (PetscBool)(Family(name, SOLVER_FAMILIES) && !RDOptionIsOwn(name) && !strcasestr(name, "monitor") &&
                     !strcasestr(name, "view") && !strcasestr(name, "converged_reason"));
}

/* PETSc's database keeps no order, so the command line says which of the step's two names came later. */
static PetscErrorCode ImportLaterStep(RDOptions *options)
{
  const char *prefix = options->prefix ? options->prefix : "", *value;
  char      **words;
  int         n;
  PetscBool   set;

  PetscFunctionBegin;
  PetscCall(PetscGetArgs(&n, &words));
  for (int i = 1; i < n; i++) {
    if (*words[i] != '-' || !TextStartsWith(words[i] + 1, prefix)) continue;
    if (strcasecmp(RDOptionKeptName(words[i] + 1 + strlen(prefix)), "ts_dt") != 0) continue;
    PetscCall(PetscOptionsFindPair(NULL, NULL, words[i], &value, &set));
    if (set) PetscCall(RDSettingsSet(&options->settings, "ts_dt", value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsImport(RDOptions *options)
{
  PetscFunctionBegin;
  PetscCall(Import(options, IsOwn, PETSC_TRUE));
  PetscCall(ImportLaterStep(options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsImportSolvers(RDOptions *options)
{
  return Import(options, IsSolvers, PETSC_FALSE);
}

PetscErrorCode RDOptionsCheckNames(RDOptions *options)
{
  MPI_Comm comm = options->comm;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = options->settings.entry[i].name;
    char        nearest[128];

    PetscCheck(RDOptionFind(name), comm, PETSC_ERR_USER_INPUT, "There is no option -%.80s; did you mean -%s?", name,
               RDOptionNearest(name, nearest, sizeof(nearest)));
    PetscCheck(*options->settings.entry[i].value || RDOptionIs(name, RD_OPTION_SWITCH), comm, PETSC_ERR_USER_INPUT,
               "-%.80s needs a value", name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What stands in a name for the FIELD or NAME of its row; NULL if the row has no such `placeholder`. */
static const char *Placed(const char name[], const char placeholder[])
{
  const RDOptionRow *row = RDOptionFind(name);

  return row && !strcmp(row->name + RDOptionStem(row), placeholder) ? name + RDOptionStem(row) : NULL;
}

/* The field that an option is for, or NULL. Refuses a wall that no domain has. */
static PetscErrorCode FindField(RDOptions *options, const char name[], const char *field[])
{
  static const char *const sides[] = {"xlo", "xhi", "ylo", "yhi", "zlo", "zhi", "x", "y", "z", "all", "region", NULL};
  const char              *rest = Placed(name, "SIDE_FIELD"), *gap = rest ? strchr(rest, '_') : NULL;
  char                     side[64];
  PetscInt                 which;

  PetscFunctionBegin;
  *field = gap ? gap + 1 : Placed(name, "FIELD");
  if (!rest) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(gap, options->comm, PETSC_ERR_USER_INPUT, "-%.80s: name a side and a field, as in -rd_wall_xlo_u", name);
  (void)snprintf(side, sizeof(side), "%.*s", (int)(gap - rest), rest);
  PetscCall(RDParseChoice(options, name, side, sides, &which));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsCheckFields(RDOptions *options, PetscInt n, const char *const fields[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = options->settings.entry[i].name, *field;
    char        known[512];

    PetscCall(FindField(options, name, &field));
    if (!field) continue;

    const char *nearest = NameNearest(field, n, fields);

    if (NameDistance(name, "rd_initial_file") < PetscMin(3, NameDistance(field, nearest))) nearest = "file";
    RDJoinNames(n, fields, known, sizeof(known));
    PetscCheck(!strcasecmp(field, nearest), options->comm, PETSC_ERR_USER_INPUT,
               "-%.80s: there is no field \"%.80s\"; did you mean -%.*s%s? The fields are %s", name, field,
               (int)(field - name), name, nearest, known);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsCheckUse(RDOptions *options, const char model[])
{
  const char    *declared[64];
  const PetscInt n = PetscMin(options->parameters.n, (PetscInt)PETSC_STATIC_ARRAY_LENGTH(declared));
  char           known[512];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) declared[i] = options->parameters.entry[i].name;
  RDJoinNames(n, declared, known, sizeof(known));
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = options->settings.entry[i].name, *defined = Placed(name, "NAME");

    if (!defined || RDScopeIsUsed(options->scope, defined)) continue;
    PetscCheck(!n || !TextStartsWith(name, "rd_param_"), options->comm, PETSC_ERR_USER_INPUT,
               "-%.80s: %s has no parameter \"%.80s\", and no formula uses it; did you mean -rd_param_%s? Its "
               "parameters are %s",
               name, model, defined, NameNearest(defined, n, declared), known);
    PetscCall(RDWarn(options->warnings, "-%.80s is not used by any formula", name));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsDefineNames(RDOptions *options)
{
  PetscFunctionBegin;
  PetscCall(RDScopeCreate(options->comm, &options->scope));
  for (PetscInt i = 0; i < options->settings.n; i++)
    PetscCall(RDScopeDefine(options->scope, options->settings.entry[i].name, options->settings.entry[i].value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsReset(RDOptions *options)
{
  PetscFunctionBegin;
  while (options->lists) {
    void *block = options->lists;

    options->lists = *(void **)block;
    PetscCall(PetscFree(block));
  }
  PetscCall(RDScopeDestroy(&options->scope));
  PetscCall(RDSettingsClear(&options->settings));
  PetscCall(RDSettingsClear(&options->parameters));
  PetscFunctionReturn(PETSC_SUCCESS);
}
