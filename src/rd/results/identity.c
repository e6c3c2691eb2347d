/* Each aspect of a problem is kept as text, which can be compared and shown. Its form is part of the file format. */
#include "rd/results/identity.h"

static void PutModel(RDOutput output, FILE *text)
{
  (void)fputs(output->system->name ? output->system->name : "", text);
}

static void PutFields(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++)
    (void)fprintf(text, "%s%s", f ? "," : "", output->system->field[f]);
}

/* Without white space, which run.opts may have changed. */
static void PutFormula(const char formula[], FILE *text)
{
  for (const char *c = formula; c && *c; c++)
    if (!strchr(" \t\r\n", *c)) (void)fputc(*c, text);
}

static void PutEquations(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++) {
    const char *formula = RDSettingsGet(&output->options->settings, "rd_equation_", output->system->field[f]);

    if (formula && f) (void)fputc(';', text);
    PutFormula(formula, text);
  }
}

static void PutEnergy(RDOutput output, FILE *text)
{
  const char *formula = RDSettingsGet(&output->options->settings, "rd_energy", "");

  PutFormula(formula ? formula : output->system->ops.energy ? "built-in" : "", text);
}

static void PutGrid(RDOutput output, FILE *text)
{
  for (PetscInt a = 0; a < output->grid->dim; a++)
    (void)fprintf(text, "%s%" PetscInt_FMT, a ? " x " : "", output->grid->n[a]);
}

/* Positions may come from formulas, whose last digits differ between machines. */
static void PutDomain(RDOutput output, FILE *text)
{
  for (PetscInt a = 0; a < output->grid->dim; a++)
    (void)fprintf(text, "%s%.12g,%.12g", a ? "," : "", output->grid->lo[a], output->grid->hi[a]);
}

static void PutWalls(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++)
    for (PetscInt a = 0; a < output->grid->dim; a++)
      (void)fprintf(text, "%s%s", a ? "," : f ? ";" : "", RDBoundaries[output->grid->walls[f].axis[a]]);
}

static void PutProbes(RDOutput output, FILE *text)
{
  for (PetscInt p = 0; p < output->record->probes; p += output->system->fields)
    for (PetscInt a = 0; a < output->grid->dim; a++)
      (void)fprintf(text, "%s%.12g", a ? "," : p ? ";" : "", output->record->probe[p].at[a]);
}

typedef struct {
  const char *name, *option;
  void (*put)(RDOutput, FILE *);
} Aspect;

static const Aspect aspects[] = {
  {"model", "-rd_model", PutModel},
  {"fields", "-rd_fields", PutFields},
  {"equations", "-rd_equation_FIELD", PutEquations},
  {"energy", "-rd_energy", PutEnergy},
  {"grid", "-rd_dim, -da_grid_x/_y/_z", PutGrid},
  {"domain", "-rd_domain", PutDomain},
  {"walls", "-rd_bc", PutWalls},
  {"probes", "-rd_probe", PutProbes},
  {0},
};

/* Free it with free(). NULL after a fault. */
static char *Describe(RDStore *store, const Aspect *aspect)
{
  char  *description = NULL;
  size_t size;
  FILE  *text = store->fault->code ? NULL : open_memstream(&description, &size);

  if (!text) {
    RDStoreFail(store, aspect->name);
    return NULL;
  }
  aspect->put(store->output, text);
  (void)fclose(text);
  return description;
}

static RDPath AspectName(const Aspect *aspect)
{
  return RDPathOf(RD_CHECKPOINT_GROUP "/problem/%s", aspect->name);
}

/* Whether a setting bears on the numbers, and is not already an aspect. */
static PetscBool IsCoefficient(const RDSetting *setting)
{
  static const char *const families[] = {"rd_param_", "rd_let_",     "rd_boundary_", "rd_laplacian",
                                         "ts_dt",     "rd_accuracy", "ts_type",      "rd_splitting"};

  for (size_t i = 0; i < sizeof families / sizeof families[0]; i++)
    if (RDSettingSuffix(setting, families[i])) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* Of those settings in force, in any order. */
static PetscErrorCode HashCoefficients(RDOutput output, uint64_t *sum)
{
  RDSettings settings = {0};

  PetscFunctionBegin;
  *sum = 0;
  PetscCall(RDSettingsInForce(output, &settings));
  for (PetscInt i = 0; i < settings.n; i++) {
    uint64_t hash = RDHash(RD_HASH_START, settings.entry[i].name, strlen(settings.entry[i].name) + 1);

    for (const char *c = settings.entry[i].value; *c; c++)
      if (!strchr(" \t\r\n", *c)) hash = RDHash(hash, c, 1);
    if (IsCoefficient(&settings.entry[i])) *sum += hash;
  }
  PetscCall(RDSettingsClear(&settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWriteIdentity(RDStore *store)
{
  uint64_t hash;

  PetscFunctionBegin;
  for (const Aspect *aspect = aspects; aspect->name; aspect++) {
    char *description = Describe(store, aspect);

    if (description) RDStoreText(store, AspectName(aspect).text, 0, description);
    free(description);
  }
  PetscCall(HashCoefficients(store->output, &hash));
  RDStoreArray(store, RD_CHECKPOINT_GROUP "/problem/coefficients", RD_UINT64, 1, 1, &hash);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDCheckIdentity(RDStore *store)
{
  enum { SHOWN = 200 };

  for (const Aspect *aspect = aspects; aspect->name; aspect++) {
    char        *now  = Describe(store, aspect);
    const size_t size = now ? strlen(now) + SHOWN : 0;
    char        *then = RDAllocate(store->fault, size, 1);

    if (now && then) {
      RDStoreText(store, AspectName(aspect).text, size, then);
      if (strcmp(then, now) != 0)
        RDFaultSet(store->fault, PETSC_ERR_USER_INPUT,
                   "%s/checkpoint.h5 is of another problem: it has the %s %.*s, and this run has %.*s (%s). A resume "
                   "cannot change that; start a new run",
                   store->output->folder.text, aspect->name, SHOWN, then[0] ? then : "none", SHOWN,
                   now[0] ? now : "none", aspect->option);
    }
    free(then);
    free(now);
  }
}

PetscErrorCode RDWarnOfChanges(RDStore *store)
{
  uint64_t then = 0, now;

  PetscFunctionBegin;
  RDStoreArray(store, RD_CHECKPOINT_GROUP "/problem/coefficients", RD_UINT64, 1, 1, &then);
  PetscCall(HashCoefficients(store->output, &now));
  if (then != now && !store->fault->code)
    PetscCall(RDWarn(store->output->options->warnings,
                     "parameters or step settings change at t = %g, and run.opts will hold only the new ones",
                     (double)store->output->record->time));
  PetscFunctionReturn(PETSC_SUCCESS);
}
