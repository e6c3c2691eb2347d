/* The names of options. */
#include "rd/settings/options.h"
#include "base/nearest.h"
#include "base/text.h"
#include <strings.h>

static const char *const SWITCHES[] = {"rd_overwrite", "rd_quiet", "rd_view", NULL};

static const char *const VALUED[] = {"rd_model",
                                     "rd_dim",
                                     "rd_domain",
                                     "rd_bc",
                                     "rd_laplacian",
                                     "rd_seed",
                                     "rd_initial_file",
                                     "rd_fields",
                                     "rd_energy",
                                     "rd_splitting",
                                     "rd_accuracy",
                                     "rd_solver",
                                     "rd_compare",
                                     "rd_guess",
                                     "rd_paper_tau",
                                     "rd_probe",
                                     "rd_case",
                                     "rd_output_dir",
                                     "rd_resume",
                                     "rd_output_times",
                                     "rd_output_interval",
                                     "rd_checkpoint_seconds",
                                     "rd_steady_tolerance",
                                     NULL};

/* PETSc's options that the run reads itself, so that they are checked and may be formulas. */
static const char *const BORROWED[] = {"da_grid_x", "da_grid_y",   "da_grid_z",    "da_refine", "ts_type",
                                       "ts_dt",     "ts_max_time", "ts_max_steps", "snes_atol", NULL};

static const char *const BY_FIELD[] = {"rd_initial_", "rd_equation_", "rd_bc_", "rd_boundary_", NULL};
static const char *const BY_NAME[]  = {"rd_param_", "rd_let_", "rd_data_", NULL};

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
  return (PetscBool)(TextStartsWith(name, "rd_") || TextIsOneOf(name, BORROWED));
}

static PetscBool IsSolvers(const char name[])
{
  return (PetscBool)(Family(name, SOLVER_FAMILIES) && !TextIsOneOf(name, BORROWED) && !strcasestr(name, "monitor") &&
                     !strcasestr(name, "view") && !strcasestr(name, "converged_reason"));
}

PetscErrorCode RDOptionsImport(RDOptions *options)
{
  return Import(options, IsOwn, PETSC_TRUE);
}

PetscErrorCode RDOptionsImportSolvers(RDOptions *options)
{
  return Import(options, IsSolvers, PETSC_FALSE);
}

static void Consider(const char name[], const char candidate[], char nearest[], size_t size)
{
  if (!*nearest || NameDistance(name, candidate) < NameDistance(name, nearest))
    (void)snprintf(nearest, size, "%s", candidate);
}

static void NearestOption(const char name[], char nearest[], size_t size)
{
  const char *const *const lists[] = {VALUED, SWITCHES, BORROWED, BY_FIELD, BY_NAME};
  const char              *second  = strlen(name) > 3 ? strchr(name + 3, '_') : NULL;

  *nearest = 0;
  for (size_t l = 0; l < PETSC_STATIC_ARRAY_LENGTH(lists); l++) {
    const char *suffix = l < 3 ? "" : second && second[1] ? second + 1 : l == 3 ? "FIELD" : "NAME";

    for (const char *const *known = lists[l]; *known; known++) {
      char candidate[128];

      (void)snprintf(candidate, sizeof(candidate), "%s%.80s", *known, suffix);
      Consider(name, candidate, nearest, size);
    }
  }
}

PetscErrorCode RDOptionsCheckNames(RDOptions *options)
{
  MPI_Comm comm = options->comm;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = options->settings.entry[i].name;
    char        nearest[128];

    if (TextIsOneOf(name, SWITCHES)) continue;
    if (!TextIsOneOf(name, VALUED) && !TextIsOneOf(name, BORROWED) && !Family(name, BY_FIELD) &&
        !Family(name, BY_NAME)) {
      NearestOption(name, nearest, sizeof(nearest));
      SETERRQ(comm, PETSC_ERR_USER_INPUT, "There is no option -%.80s; did you mean -%s?", name, nearest);
    }
    PetscCheck(*options->settings.entry[i].value, comm, PETSC_ERR_USER_INPUT, "-%.80s needs a value", name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionsCheckFields(RDOptions *options, PetscInt n, const char *const fields[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = options->settings.entry[i].name, *family = Family(name, BY_FIELD);
    char        known[512];

    if (!family || TextIsOneOf(name, VALUED)) continue;

    const char *field = name + strlen(family), *nearest = NameNearest(field, n, fields);

    if (NameDistance(name, "rd_initial_file") < PetscMin(3, NameDistance(field, nearest))) nearest = "file";
    RDJoinNames(n, fields, known, sizeof(known));
    PetscCheck(!strcasecmp(field, nearest), options->comm, PETSC_ERR_USER_INPUT,
               "-%.80s: there is no field \"%.80s\"; did you mean -%s%s? The fields are %s", name, field, family,
               nearest, known);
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
    const char *name = options->settings.entry[i].name, *family = Family(name, BY_NAME);

    if (!family || RDScopeIsUsed(options->scope, name + strlen(family))) continue;
    PetscCheck(!n || family != BY_NAME[0], options->comm, PETSC_ERR_USER_INPUT,
               "-%.80s: %s has no parameter \"%.80s\", and no formula uses it; did you mean -rd_param_%s? Its "
               "parameters are %s",
               name, model, name + strlen(family), NameNearest(name + strlen(family), n, declared), known);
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
