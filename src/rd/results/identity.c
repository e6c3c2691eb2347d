/* Each aspect of a problem is kept as text, which can be compared and shown. Its form is part of the file format. */
#include "rd/results/identity.h"
#include <ctype.h>
#include <strings.h>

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

static void PutConstraints(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++) {
    const char *formula = RDSettingsGet(&output->options->settings, "rd_constraint_", output->system->field[f]);

    if (formula) (void)fprintf(text, "%s%s:", ftell(text) ? ";" : "", output->system->field[f]);
    PutFormula(formula, text);
  }
}

/* The kinds alone: "value = 1; slope = 0" is "value,slope". */
static void PutKinds(const char conditions[], FILE *text)
{
  for (const char *c = conditions; *c; c += strcspn(c, ";")) {
    c += strspn(c, "; \t\r\n");
    if (*c && c > conditions + strcspn(conditions, ";")) (void)fputc(',', text);
    for (; isalpha((unsigned char)*c); c++) (void)fputc(tolower(*c), text);
  }
}

static void PutConditions(RDOutput output, FILE *text)
{
  static const char *const sides[] = {"all", "x", "xlo", "xhi", "y", "ylo", "yhi", "z", "zlo", "zhi", "region"};

  for (PetscInt f = 0; f < output->system->fields; f++)
    for (size_t s = 0; s < PETSC_STATIC_ARRAY_LENGTH(sides); s++) {
      const RDPath wall       = RDPathOf("%s_%s", sides[s], output->system->field[f]);
      const char  *conditions = RDSettingsGet(&output->options->settings, "rd_wall_", wall.text);

      if (!conditions) continue;
      (void)fprintf(text, "%s%s:", ftell(text) ? ";" : "", wall.text);
      PutKinds(conditions, text);
    }
}

static void PutGeometry(RDOutput output, FILE *text)
{
  const char *name = RDSettingsGet(&output->options->settings, "rd_geometry", "");

  for (const char *c = name; c && *c && strcasecmp(name, "cartesian") != 0; c++) (void)fputc(tolower(*c), text);
}

static void PutRegion(RDOutput output, FILE *text)
{
  PutFormula(RDSettingsGet(&output->options->settings, "rd_region", ""), text);
}

static void PutStart(RDOutput output, FILE *text)
{
  const char *time = RDSettingsGet(&output->options->settings, "ts_init_time", "");

  if (time && strcmp(time, "0") != 0) PutFormula(time, text);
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
  {"constraints", "-rd_constraint_FIELD", PutConstraints},
  {"conditions", "-rd_wall_SIDE_FIELD", PutConditions},
  {"geometry", "-rd_geometry", PutGeometry},
  {"region", "-rd_region", PutRegion},
  {"start", "-ts_init_time", PutStart},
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

void RDWriteIdentity(RDStore *store)
{
  for (const Aspect *aspect = aspects; aspect->name; aspect++) {
    char *description = Describe(store, aspect);

    if (description) RDStoreWriteText(store, AspectName(aspect).text, description);
    free(description);
  }
}

/* Long texts are shown from a little before the place where they part. */
static void Refuse(RDStore *store, const Aspect *aspect, const char then[], const char now[])
{
  enum { SHOWN = 200 };
  size_t same = 0;

  while (then[same] == now[same]) same++;

  const size_t from = same < SHOWN / 2 ? 0 : same - SHOWN / 4;
  const char  *dots = from ? "..." : "";

  RDFaultSet(store->fault, PETSC_ERR_USER_INPUT,
             "%s/checkpoint.h5 is of another problem: it has the %s %s%.*s, and this run has %s%.*s (%s). A resume "
             "cannot change that; start a new run",
             store->output->folder.text, aspect->name, dots, SHOWN, then[0] ? then + from : "none", dots, SHOWN,
             now[0] ? now + from : "none", aspect->option);
}

/* An aspect that is younger than the checkpoint was empty. */
void RDCheckIdentity(RDStore *store)
{
  for (const Aspect *aspect = aspects; aspect->name; aspect++) {
    char *now = Describe(store, aspect), *then = RDStoreReadText(store, AspectName(aspect).text);

    if (now && strcmp(then ? then : "", now) != 0) Refuse(store, aspect, then ? then : "", now);
    free(then);
    free(now);
  }
}
