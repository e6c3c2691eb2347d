/* The values that a resume may change. A checkpoint keeps them as lines of a name, a space and a value. */
#include "rd/results/identity.h"
#include <inttypes.h>

#define VALUES RD_CHECKPOINT_GROUP "/problem/values"

typedef struct {
  const char *prefix;
  const char *fallback;  /* the value that is as good as none */
  PetscBool   equations; /* it is part of them, and not of how they are solved */
  PetscBool   released;  /* version 0.1.0 kept a hash of these, and no more */
} Family;

static const Family families[] = {
  {"rd_param_", "", PETSC_TRUE, PETSC_TRUE},        {"rd_let_", "", PETSC_TRUE, PETSC_TRUE},
  {"rd_boundary_", "0", PETSC_TRUE, PETSC_TRUE},    {"rd_laplacian", "fd", PETSC_TRUE, PETSC_TRUE},
  {"rd_splitting", "none", PETSC_TRUE, PETSC_TRUE}, {"rd_wall_", "noflux", PETSC_TRUE, PETSC_FALSE},
  {"rd_data_", "", PETSC_TRUE, PETSC_FALSE},        {"rd_table_", "", PETSC_TRUE, PETSC_FALSE},
  {"rd_seed", "0", PETSC_TRUE, PETSC_FALSE},        {"ts_dt", "", PETSC_FALSE, PETSC_TRUE},
  {"rd_accuracy", "", PETSC_FALSE, PETSC_TRUE},     {"ts_type", "", PETSC_FALSE, PETSC_TRUE},
  {"rd_initial_", "0", PETSC_FALSE, PETSC_FALSE},   {"rd_drift", "", PETSC_TRUE, PETSC_FALSE},
  {"rd_lower_", "", PETSC_TRUE, PETSC_FALSE},       {"rd_upper_", "", PETSC_TRUE, PETSC_FALSE},
  {"rd_simplex", "", PETSC_TRUE, PETSC_FALSE},
};

/* A resume does not read -rd_initial_file. */
static const Family *FamilyOf(const RDSetting *setting)
{
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(families) && !RDSettingSuffix(setting, "rd_initial_file"); i++)
    if (RDSettingSuffix(setting, families[i].prefix)) return &families[i];
  return NULL;
}

/* A file is known by its contents, wherever it lies, and an array by those of the file that it becomes. */
static RDPath Fingerprint(const RDOptions *options, const RDSetting *setting)
{
  const RDHeld held = RDHeldFind(options->held, setting->name, RDSettingsGet(&options->settings, setting->name, ""));
  uint64_t     hash = held ? RDInputHash(held) : 0;

  return held || RDHashFile(setting->value, &hash) ? RDPathOf("#%016" PRIx64, hash) : RDPathOf("unknown");
}

/* White space is dropped, since run.opts may have changed it. */
PetscErrorCode RDNoteValues(RDOutput output)
{
  RDSettings settings = {0}, earlier = output->values;

  PetscFunctionBegin;
  output->values = (RDSettings){0};
  PetscCall(RDSettingsInForce(output, &settings));
  for (PetscInt i = 0; i < settings.n; i++) {
    const RDSetting *setting = &settings.entry[i];
    char            *end     = setting->value;

    if (!FamilyOf(setting)) continue;
    if (RDSettingIsPath(setting)) {
      const char *known = RDSettingsGet(&earlier, setting->name, "");

      PetscCall(
        RDSettingsSet(&output->values, setting->name, known ? known : Fingerprint(output->options, setting).text));
      continue;
    }
    for (const char *c = setting->value; *c; c++)
      if (!strchr(" \t\r\n", *c)) *end++ = *c;
    *end = 0;
    PetscCall(RDSettingsSet(&output->values, setting->name, setting->value));
  }
  PetscCall(RDSettingsClear(&settings));
  PetscCall(RDSettingsClear(&earlier));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDWriteValues(RDStore *store)
{
  const RDSettings *values = &store->output->values;
  char             *text   = NULL;
  size_t            size;
  FILE             *stream = open_memstream(&text, &size);

  for (PetscInt i = 0; stream && i < values->n; i++)
    (void)fprintf(stream, "%s %s\n", values->entry[i].name, values->entry[i].value);
  if (!stream || fclose(stream)) RDStoreFail(store, VALUES);
  else RDStoreWriteText(store, VALUES, text);
  free(text);
}

static PetscErrorCode ParseValues(char text[], RDSettings *values)
{
  char *rest = NULL;

  PetscFunctionBegin;
  for (char *line = strtok_r(text, "\n", &rest), *space; line && (space = strchr(line, ' '));
       line       = strtok_r(NULL, "\n", &rest)) {
    *space = 0;
    PetscCall(RDSettingsSet(values, line, space + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As 0.02 and 2e-2 are. */
static PetscBool AreSame(const char a[], const char b[])
{
  char        *a_end, *b_end;
  const double x = TextToNumber(a, &a_end), y = TextToNumber(b, &b_end);

  return (PetscBool)(!strcmp(a, b) || (*a && *b && !*a_end && !*b_end && x == y));
}

static PetscErrorCode Compare(RDOutput output, const RDSettings *before, const RDSetting *setting, PetscBool *changed)
{
  const Family *family = FamilyOf(setting);
  const char *then = RDSettingsGet(before, setting->name, ""), *now = RDSettingsGet(&output->values, setting->name, "");
  RDPath      what;

  PetscFunctionBegin;
  if (!family) PetscFunctionReturn(PETSC_SUCCESS);
  then = then ? then : family->fallback;
  now  = now ? now : family->fallback;
  if (AreSame(then, now)) PetscFunctionReturn(PETSC_SUCCESS);
  if (family->equations) *changed = PETSC_TRUE;
  if (RDSettingSuffix(setting, "rd_initial_")) what = RDPathOf("has changed, which has no effect on a resume");
  else if (RDSettingIsPath(setting)) what = RDPathOf("has changed: the file is not as it was");
  else what = RDPathOf("changes from %.100s to %.100s", *then ? then : "unset", *now ? now : "unset");
  PetscCall(RDWarn(output->options->warnings, "at t = %g, -%s %s; run.opts no longer repeats the run up to there",
                   (double)output->record->time, setting->name, what.text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Format version 1 left out the defaults that it ran under. */
static PetscErrorCode AddOldSteps(RDOutput output, RDSettings *before)
{
  const char *step = RDSettingsGet(&output->values, "ts_dt", ""), *accuracy = RDSettingsGet(before, "rd_accuracy", "");
  const RDNumeral first = RDNumeralOf(output->first_dt);

  PetscFunctionBegin;
  if (!accuracy && !RDSettingsGet(before, "ts_dt", ""))
    PetscCall(RDSettingsSet(before, "ts_dt", step && output->plan->dt == output->first_dt ? step : first.text));
  if (!RDSettingsGet(before, "ts_type", "")) PetscCall(RDSettingsSet(before, "ts_type", accuracy ? TSBDF : TSBEULER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a setting has the value that release 0.1 took if it was left out */
static PetscBool WasDefault(RDOutput output, const RDSetting *setting)
{
  const RDPlan plan = output->plan;

  if (!strcmp(setting->name, "ts_dt")) return (PetscBool)(plan->dt == output->first_dt);
  if (!strcmp(setting->name, "ts_type"))
    return (PetscBool)!strcmp(setting->value, plan->accuracy > 0 ? TSBDF : TSBEULER);
  return (PetscBool)(!strcmp(setting->name, "rd_laplacian") && !strcmp(setting->value, "fd"));
}

/* Whether the hashes of the values from the i-th on can add up to `sum`, when each default may be there or not */
static PetscBool AddUpTo(RDOutput output, PetscInt i, uint64_t sum)
{
  for (; i < output->values.n; i++) {
    const RDSetting *setting = &output->values.entry[i];

    if (WasDefault(output, setting) && AddUpTo(output, i + 1, sum)) return PETSC_TRUE;
    if (FamilyOf(setting)->released) sum -= RDHashSetting(setting);
  }
  return (PetscBool)!sum;
}

static PetscErrorCode CompareReleased(RDStore *store, PetscBool *changed)
{
  uint64_t then = 0;

  PetscFunctionBegin;
  RDStoreArray(store, RD_CHECKPOINT_GROUP "/problem/coefficients", RD_UINT64, 1, 1, &then);
  *changed = (PetscBool)(!AddUpTo(store->output, 0, then) && !store->fault->code);
  if (*changed)
    PetscCall(RDWarn(store->output->options->warnings,
                     "at t = %g, parameters or step settings change; run.opts no longer repeats the run up to there",
                     (double)store->output->record->time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CompareAll(RDStore *store, PetscBool *changed)
{
  RDOutput   output = store->output;
  RDSettings before = {0};
  char      *text   = RDStoreReadText(store, VALUES);

  PetscFunctionBegin;
  if (text) {
    PetscCall(ParseValues(text, &before));
    if (store->release < RD_RELEASE_0_3) PetscCall(AddOldSteps(output, &before));
    for (PetscInt i = 0; i < output->values.n; i++)
      PetscCall(Compare(output, &before, &output->values.entry[i], changed));
    for (PetscInt i = 0; i < before.n; i++)
      if (!RDSettingsGet(&output->values, before.entry[i].name, ""))
        PetscCall(Compare(output, &before, &before.entry[i], changed));
  } else PetscCall(CompareReleased(store, changed));
  PetscCall(RDSettingsClear(&before));
  free(text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindChanges(RDStore *store, PetscBool *changed)
{
  PetscBool found = PETSC_FALSE;
  int       roots;

  PetscFunctionBegin;
  if (store->output->root) PetscCall(CompareAll(store, &found));
  if (store->output->root) PetscCall(RDFindRevisions(store, &found));
  roots = found;
  PetscCallMPI(MPI_Bcast(&roots, 1, MPI_INT, 0, store->output->grid->comm));
  *changed = (PetscBool)roots;
  PetscFunctionReturn(PETSC_SUCCESS);
}
