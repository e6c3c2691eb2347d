/* Between a run's options and PETSc's databases. */
#include "rd/settings/options.h"
#include "rd/settings/request.h"
#include <strings.h>

/* Copies the wanted options of the default database that have a prefix, without it. PETSc can list their names only
   within one string, values and all; a word that is no name finds nothing. Unless `mark`, unread ones stay unread. */
static PetscErrorCode Import(const char prefix[], bool (*wanted)(const char[]), PetscBool mark, RDSettings *settings)
{
  const size_t skip = 1 + (prefix ? strlen(prefix) : 0);
  char        *all, *rest = NULL, **left_names, **left_values;
  PetscInt     left;

  PetscFunctionBegin;
  PetscCall(PetscOptionsLeftGet(NULL, &left, &left_names, &left_values));
  PetscCall(PetscOptionsGetAll(NULL, &all));
  for (const char *word = strtok_r(all, " ", &rest); word; word = strtok_r(NULL, " ", &rest)) {
    const char *value = NULL;
    PetscBool   set   = PETSC_FALSE;

    if (*word != '-' || (prefix && !TextStartsWith(word + 1, prefix)) || !wanted(word + skip)) continue;
    for (PetscInt i = 0; i < left && !mark && !set; i++) {
      set   = (PetscBool)!strcasecmp(left_names[i], word + 1);
      value = left_values[i];
    }
    if (!set) PetscCall(PetscOptionsFindPair(NULL, NULL, word, &value, &set));
    if (set) PetscCall(RDSettingsSet(settings, word + skip, value));
  }
  PetscCall(PetscFree(all));
  PetscCall(PetscOptionsLeftRestore(NULL, &left, &left_names, &left_values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's database keeps no order, so the command line says which of an option's two names came later. */
static PetscErrorCode ImportLaterName(RDOptions *options)
{
  const char *prefix = options->prefix ? options->prefix : "", *value;
  char      **words;
  int         n;
  PetscBool   set;

  PetscFunctionBegin;
  PetscCall(PetscGetArgs(&n, &words));
  for (int i = 1; i < n; i++) {
    if (*words[i] != '-' || !TextStartsWith(words[i] + 1, prefix)) continue;

    const char *name = RDOptionKeptName(words[i] + 1 + strlen(prefix));

    if (!TextIsOneOf(name, (const char *const[]){"ts_dt", "rd_accuracy", NULL})) continue;
    PetscCall(PetscOptionsFindPair(NULL, NULL, words[i], &value, &set));
    if (set) PetscCall(RDSettingsSet(&options->settings, name, value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsImport(RDOptions *options)
{
  PetscFunctionBegin;
  PetscCall(Import(options->prefix, RDOptionIsOwn, PETSC_TRUE, &options->settings));
  PetscCall(ImportLaterName(options));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsSolvers(const char name[])
{
  static const char *const families[] = {"ts_", "snes_", "ksp_", "pc_", "sub_", "mg_", "pdhg_", NULL};

  if (TextStartsWith(name, "snes_pdhg_")) return true; /* only PDHG has this monitor */
  return TextStartOf(name, families) && !RDOptionIsOwn(name) && !strcasestr(name, "monitor") &&
         !strcasestr(name, "view") && !strcasestr(name, "converged_reason");
}

PetscErrorCode RDOptionsImportSolvers(RDOptions *options)
{
  return Import(options->prefix, IsSolvers, PETSC_FALSE, &options->settings);
}

PetscErrorCode RDOptionsSet(RDOptions *options, const char name[], const char value[])
{
  const bool petscs = NameHasFamily(name) && !RDOptionIsOwn(name);
  Complaint  complaint;

  PetscFunctionBegin;
  PetscCheck(!petscs || NameAcceptsValue(name, value ? value : "", &complaint), options->comm, PETSC_ERR_USER_INPUT,
             "%s", complaint.text);
  PetscCall(RDSettingsSet(petscs ? &options->petsc : &options->settings, name, value));
  PetscCheck(options->petsc.n <= OPTIONS_MAX_PETSC, options->comm, PETSC_ERR_USER_INPUT,
             "There are more than %d different options for PETSc", OPTIONS_MAX_PETSC);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Insert(PetscOptions database, const char prefix[], const RDSettings *settings)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < settings->n; i++) {
    const RDSetting *setting = &settings->entry[i];
    char             name[4 * OPTIONS_MAX_NAME];

    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s%s", prefix ? prefix : "", setting->name));
    PetscCall(PetscOptionsSetValue(database, name, setting->value));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static bool IsPetscs(const char name[])
{
  return !RDOptionIsOwn(name);
}

PetscErrorCode RDOptionsPush(RDOptions *options)
{
  PetscFunctionBegin;
  if (options->petsc.n && !options->database) {
    if (options->from_options) PetscCall(Import(NULL, IsPetscs, PETSC_FALSE, &options->global));
    PetscCall(PetscOptionsCreate(&options->database));
    PetscCall(Insert(options->database, options->prefix, &options->petsc));
    PetscCall(Insert(options->database, NULL, &options->global));
    options->from_options = PETSC_TRUE;
  }
  if (options->database) PetscCall(PetscOptionsPush(options->database));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsPop(RDOptions *options)
{
  PetscFunctionBegin;
  if (options->database) PetscCall(PetscOptionsPop());
  for (PetscInt i = 0; i < options->global.n; i++) { /* what was read of the copies counts for -options_left */
    char      name[4 * OPTIONS_MAX_NAME];
    PetscBool used;

    PetscCall(PetscSNPrintf(name, sizeof(name), "-%s", options->global.entry[i].name));
    PetscCall(PetscOptionsUsed(options->database, name + 1, &used));
    if (used) PetscCall(PetscOptionsHasName(NULL, NULL, name, &used));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Options of PETSc's families may be read late, so that only the end of the run shows which were not. */
PetscErrorCode RDOptionsCheckUnread(RDOptions *options, PetscBool at_end)
{
  Complaint  complaint = {""};
  RDSettings unread    = {0};
  PetscInt   n;
  char     **names, meant[2 * OPTIONS_MAX_NAME];

  PetscFunctionBegin;
  if (!options->database && !options->owns_process) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscOptionsLeftGet(options->database, &n, &names, NULL));
  for (PetscInt i = 0; i < n; i++) {
    if (RDSettingsGet(&options->global, names[i], "")) continue;

    const char *name = names[i] + (options->database && options->prefix ? strlen(options->prefix) : 0);

    if (!at_end && !RDOptionIsOwn(name) && NameIsMisspelled(name, meant, sizeof(meant)))
      ComplaintSet(&complaint, "there is no option -%s. Did you mean -%s?", name, meant);
    if (!(options->owns_process && NameIsReadLast(name)) && NameHasFamily(name) == (bool)at_end)
      PetscCall(RDSettingsSet(&unread, name, NULL));
  }
  PetscCall(PetscOptionsLeftRestore(options->database, &n, &names, NULL));
  /* Some options are read by rank 0 alone. */
  PetscCallMPI(MPI_Bcast(complaint.text, sizeof(complaint.text), MPI_CHAR, 0, options->comm));
  for (PetscInt i = 0; i < unread.n && !*complaint.text; i++)
    PetscCall(RDWarn(options->warnings, "-%s %s", unread.entry[i].name,
                     at_end ? "was not used: it is misspelled, or does not apply to this run"
                            : "is not an option that rdsolve knows; see rdsolve -help"));
  PetscCall(RDSettingsClear(&unread));
  PetscCheck(!*complaint.text, options->comm, PETSC_ERR_USER_INPUT, "%s", complaint.text);
  PetscFunctionReturn(PETSC_SUCCESS);
}
