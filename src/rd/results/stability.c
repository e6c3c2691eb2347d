#include "rd/results/stability.h"
#include "rd/results/ownership.h"
#include "rd/results/pictures/picture.h"

/* The eigenvalues, and each scalar's part of the modes: arrays with a row of two numbers for each mode */
static PetscErrorCode WriteNumbers(RDOutput output, RDStore *store)
{
  const RDGrid   grid = output->grid;
  const PetscInt n    = output->record->spectrum.n;
  PetscReal     *pairs;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)2 * n * (1 + grid->scalars), &pairs));
  for (PetscInt i = 0; i < 2 * n; i++) {
    const RDEigenvalue *value = &output->record->spectrum.value[i / 2];
    RDStatistics        unknown[RD_MAX_FIELDS];

    pairs[i] = i % 2 ? value->imag : value->real;
    if (grid->scalars) PetscCall(RDMeasure(grid, output->record->mode[i / 2][i % 2], unknown));
    for (PetscInt k = 0; k < grid->scalars; k++) pairs[2 * n * (k + 1) + i] = unknown[grid->fields + k].mean;
  }
  for (PetscInt k = 0; k <= grid->scalars && output->root; k++)
    RDStoreArray(store, k ? RDPathOf("of_scalars/%s", output->system->field[grid->fields + k - 1]).text : "eigenvalues",
                 RD_REAL, n, 2, pairs + (ptrdiff_t)2 * n * k);
  PetscCall(PetscFree(pairs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModesWrite(RDOutput output)
{
  const RDSpectrum *spectrum = &output->record->spectrum;
  RDStore           store;

  PetscFunctionBegin;
  RDStoreBegin(output, RD_MODES_NAME, &store);
  PetscCall(WriteNumbers(output, &store));
  PetscCall(RDStoreReserve(&store, 2 * spectrum->n, 1)); /* the room of one more array is that of a group */
  for (PetscInt i = 0; i < 2 * spectrum->n; i++)
    PetscCall(RDStoreFields(&store, RDPathOf(RD_MODE_GROUP, i / 2, i % 2 ? "imag" : "real").text,
                            output->record->mode[i / 2][i % 2], PETSC_TRUE));
  PetscCall(RDStoreCommit(&store, PETSC_FALSE));
  if (output->root) RDWriteModePictures(output);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDWriteDispersion(RDOutput output)
{
  const RDDispersion *dispersion = output->record->dispersion;
  RDDraft             draft;

  if (!dispersion) return;
  RDFileBegin(output, "dispersion.csv", &draft);
  if (!draft.file) return;
  (void)fputs(RD_DISPERSION_MARK "\n", draft.file);
  for (const RDWave *wave = dispersion->row; wave < dispersion->row + RD_DISPERSION_ROWS; wave++)
    if (isfinite(wave->growth))
      (void)fprintf(draft.file, "%s,%s,%s\n", RDNumeralOf(wave->k).text, RDNumeralOf(wave->growth).text,
                    RDNumeralOf(wave->frequency).text);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
}

json_t *RDJSONDispersion(RDSystem system, const RDDispersion *d)
{
  json_t *state = json_object();

  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    json_object_set_new(state, system->field[f], RDJSONNumber(d->state[f]));
  return json_pack("{so so so ss so so so}", "k", RDJSONNumber(d->fastest.k), "growth", RDJSONNumber(d->fastest.growth),
                   "frequency", RDJSONNumber(d->fastest.frequency), "kind", RDInstabilityName(d->kind), "band",
                   d->kind ? RDJSONNumbers(2, d->band) : json_null(), "direction",
                   d->isotropic ? json_null() : RDJSONNumbers(system->grid->dim, d->direction), "state", state);
}

void RDJSONAddStability(RDOutput output, json_t *summary)
{
  static const char *const reasons[] = {NULL, "symmetry", "conservation"};
  const RDRecord          *record    = output->record;
  const RDSpectrum        *spectrum  = &record->spectrum;

  if (output->grid->scalars) { /* with which a program can tell the unknowns of a mode or a Jacobian from the records */
    json_t *names = json_array();

    for (PetscInt f = output->grid->fields; f < RDUnknowns(output->grid); f++)
      json_array_append_new(names, RDJSONText(output->system->field[f]));
    json_object_set_new(summary, "scalars", names);
  }
  if (record->dispersion)
    json_object_set_new(summary, "dispersion", RDJSONDispersion(output->system, record->dispersion));
  if (!spectrum->n) return;

  json_t *values = json_array();

  for (const RDEigenvalue *v = spectrum->value; v < spectrum->value + spectrum->n; v++)
    json_array_append_new(values, json_pack("{so so ss?}", "real", RDJSONNumber(v->real), "imag", RDJSONNumber(v->imag),
                                            "neutral", reasons[v->neutral]));
  json_object_set_new(summary, "eigenvalues", values);
  json_object_set_new(summary, "unstable", json_integer(spectrum->unstable));
  json_object_set_new(summary, "eigenvalue_seconds", RDJSONNumber(record->eigenvalue_seconds));
}
