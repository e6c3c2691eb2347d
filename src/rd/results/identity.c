/* Each aspect of a problem is kept as text, which can be compared and shown. Its form is part of the file format. */
#include "rd/results/identity.h"
#include "rd/grid/sizes.h"
#include <inttypes.h>

static void PutModel(RDOutput output, FILE *text)
{
  (void)fputs(output->system->name ? output->system->name : "", text);
}

static void PutFields(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++)
    (void)fprintf(text, "%s%s", f ? "," : "", output->system->field[f]);
}

static void PutScalars(RDOutput output, FILE *text)
{
  for (PetscInt f = output->system->fields; f < RDUnknowns(output->grid); f++)
    (void)fprintf(text, "%s%s", ftell(text) ? "," : "", output->system->field[f]);
}

/* Without white space, which run.opts may have changed. */
static void PutFormula(const char formula[], FILE *text)
{
  for (const char *c = formula; c && *c; c++)
    if (!strchr(" \t\r\n", *c)) (void)fputc(*c, text);
}

static void PutEquations(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < RDUnknowns(output->grid); f++) {
    const char *formula = RDSettingsGet(&output->options->settings, "rd_equation_", RDGivenName(output->system, f));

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

static void PutBoundaries(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < output->system->fields; f++)
    for (PetscInt a = 0; a < output->grid->dim; a++)
      (void)fprintf(text, "%s%s", a ? "," : f ? ";" : "", RDExtensions[output->grid->boundaries[f].axis[a]]);
}

static void PutProbes(RDOutput output, FILE *text)
{
  for (PetscInt p = 0; p < output->record->probes; p += output->system->fields)
    for (PetscInt a = 0; a < output->grid->dim; a++)
      (void)fprintf(text, "%s%.12g", a ? "," : p ? ";" : "", output->record->probe[p].at[a]);
}

static void PutRecords(RDOutput output, FILE *text)
{
  const RDRecords *records = &output->system->records;

  for (PetscInt i = 0; i < records->numbers + records->fields; i++) {
    const RDRecorded record = i < records->numbers ? &records->number[i] : &records->field[i - records->numbers];

    if (record->formula) (void)fprintf(text, "%s%s:", ftell(text) ? ";" : "", record->name);
    PutFormula(record->formula, text);
  }
}

static void PutConstraints(RDOutput output, FILE *text)
{
  for (PetscInt f = 0; f < RDUnknowns(output->grid); f++) {
    const char *formula = RDSettingsGet(&output->options->settings, "rd_constraint_", RDGivenName(output->system, f));

    if (formula) (void)fprintf(text, "%s%s:", ftell(text) ? ";" : "", output->system->field[f]);
    PutFormula(formula, text);
  }
}

/* The kinds of boundary condition that PutBoundaries() does not tell. Their formulas may change. */
static void PutConditions(RDOutput output, FILE *text)
{
  static const char *const conditions[] = {[RD_VALUE] = " value", [RD_SLOPE] = " slope", [RD_FLUX] = " flux"};

  for (PetscInt f = 0; f < output->system->fields; f++)
    for (int w = 0; w < RD_BOUNDARIES; w++) {
      const RDBoundary *boundary = &output->grid->boundary[f][w];

      if (!RDGridHasBoundary(output->grid, w) || boundary->kind == RD_BOUNDARY_MIRROR ||
          boundary->kind == RD_BOUNDARY_CENTRE)
        continue;
      (void)fprintf(text, "%s%s_%s", ftell(text) ? "; " : "", RDBoundaryNames[w], output->system->field[f]);
      if (boundary->kind != RD_BOUNDARY_GIVEN)
        (void)fputs(boundary->kind == RD_BOUNDARY_NOFLUX ? " noflux" : " outflow", text);
      for (int c = 0; c < RD_CONDITIONS && boundary->kind == RD_BOUNDARY_GIVEN; c++)
        if (boundary->formula[c]) (void)fputs(conditions[c], text);
    }
}

static void PutGeometry(RDOutput output, FILE *text)
{
  if (output->grid->geometry != RD_CARTESIAN) (void)fputs(RDGeometries[output->grid->geometry], text);
}

/* A parameter may move the cells, while the formula stays. */
static void PutSpacings(RDOutput output, FILE *text)
{
  const RDGrid grid = output->grid;

  for (int a = 0; a < grid->dim; a++) {
    if (!grid->spacing[a]) continue;
    (void)fprintf(text, "%s%c:", ftell(text) ? "; " : "", 'x' + a);
    PutFormula(grid->spacing[a], text);
    (void)fprintf(text, " with cells from %.6g to %.6g wide and the middle one at %.6g", RDGridLeastWidth(grid, a),
                  RDGridGreatestWidth(grid, a), RDGridCoordinate(grid, a, grid->n[a] / 2) - grid->lo[a]);
  }
}

PetscErrorCode RDNoteRegion(RDOutput output)
{
  RDGrid grid = output->grid;

  PetscFunctionBegin;
  if (!grid->inside) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0, at[3]; p < grid->points; p++) {
    uint64_t place;

    if (grid->inside[p] == 0) continue;
    RDGridIndices(grid, p, at);
    place = ((uint64_t)at[2] * grid->n[1] + at[1]) * grid->n[0] + at[0];
    output->region[0]++;
    output->region[1] += place * place * place + place;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, output->region, 2, MPI_UINT64_T, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter or a picture may move the region, while its formula stays. */
static void PutRegion(RDOutput output, FILE *text)
{
  PutFormula(output->grid->shape, text);
  if (output->grid->shape)
    (void)fprintf(text, " with %" PRIu64 " points (#%" PRIx64 ")", output->region[0], output->region[1]);
}

static void PutStart(RDOutput output, FILE *text)
{
  const char *time = RDSettingsGet(&output->options->settings, "ts_init_time", "");

  if (time && strcmp(time, "0") != 0) PutFormula(time, text);
}

typedef struct {
  const char *key, *name, *option; /* in the file; in messages */
  void (*put)(RDOutput, FILE *);
} Aspect;

static const Aspect aspects[] = {
  {"model", "model", "-rd_model", PutModel},
  {"fields", "fields", "-rd_fields", PutFields},
  {"scalars", "scalars", "-rd_scalars", PutScalars},
  {"equations", "equations", "-rd_equation_FIELD", PutEquations},
  {"energy", "energy", "-rd_energy", PutEnergy},
  {"grid", "grid", "-rd_dim, -da_grid_x/_y/_z", PutGrid},
  {"domain", "domain", "-rd_domain", PutDomain},
  {"spacing", "spacing", "-rd_spacing_x/_y/_z", PutSpacings},
  {"geometry", "geometry", "-rd_geometry", PutGeometry},
  {"region", "region", "-rd_region", PutRegion},
  {"walls", "boundary conditions", "-rd_bc", PutBoundaries},
  {"probes", "probes", "-rd_probe", PutProbes},
  {"records", "records", "-rd_record_NAME", PutRecords},
  {"constraints", "constraints", "-rd_constraint_FIELD", PutConstraints},
  {"conditions", "boundary conditions", "-rd_bc, -rd_wall_SIDE_FIELD", PutConditions},
  {"start", "initial time", "-ts_init_time", PutStart},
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
  return RDPathOf(RD_CHECKPOINT_GROUP "/problem/%s", aspect->key);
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
