#include "rd/results/fit.h"
#include "rd/results/ownership.h"

enum { MOST_SHOWN = 1000 }; /* measurements of a record, in the report */

void RDWriteFit(RDOutput output)
{
  const RDFitResult *fit = output->record->fit;
  RDDraft            draft;

  if (!fit) return;
  RDFileBegin(output, "fit.csv", &draft);
  if (!draft.file) return;
  (void)fputs(RD_FIT_MARK "\n", draft.file);
  for (const RDMeasurements *own = fit->measured; own < fit->measured + fit->series; own++)
    for (PetscInt r = 0; r < own->times && own->size == 1; r++)
      (void)fprintf(draft.file, "%s,%s,%s,%s,%s\n", own->name, RDNumeralOf(own->time[r]).text,
                    RDNumeralOf(own->value[r]).text, own->error ? RDNumeralOf(own->error[r]).text : "",
                    RDNumeralOf(own->model[r]).text);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
}

void RDJSONAddFit(RDOutput output, json_t *summary)
{
  const RDFitResult *fit = output->record->fit;

  if (!fit) return;

  json_t *values = json_object(), *covariance = fit->covariance ? json_array() : json_null();

  for (PetscInt k = 0; k < fit->unknowns; k++) {
    const RDFitted *own = &fit->unknown[k];

    json_object_set_new(values, own->name,
                        json_pack("{so so sb sb}", "value", RDJSONNumber(own->value), "error", RDJSONNumber(own->error),
                                  "undetermined", own->undetermined, "at_bound", own->at_bound));
    if (fit->covariance)
      json_array_append_new(covariance, RDJSONNumbers(fit->unknowns, fit->covariance + k * fit->unknowns));
  }
  json_object_set_new(summary, "fit", values);
  json_object_set_new(summary, "fit_statistics",
                      json_pack("{sb sI so so so sI sI so}", "converged", fit->converged, "measurements",
                                (json_int_t)fit->observations, "chi_square", RDJSONNumber(fit->chi_square), "scatter",
                                RDJSONNumber(fit->scatter), "covariance", covariance, "runs", (json_int_t)fit->runs,
                                "failed_runs", (json_int_t)fit->failed_runs, "seconds", RDJSONNumber(fit->seconds)));
}

static json_t *Thinned(const RDMeasurements *own, const PetscReal value[])
{
  json_t *list = value ? json_array() : json_null();

  for (PetscInt r = 0; r < own->times && value; r += 1 + (own->times - 1) / MOST_SHOWN)
    json_array_append_new(list, RDJSONNumber(value[r]));
  return list;
}

json_t *RDJSONMeasurements(RDOutput output)
{
  const RDFitResult *fit  = output->record->fit;
  json_t            *list = json_array();

  for (PetscInt s = 0; fit && s < fit->series; s++) {
    const RDMeasurements *own = &fit->measured[s];

    if (own->size == 1)
      json_array_append_new(list, json_pack("{so so so so so}", "name", RDJSONText(own->name), "time",
                                            Thinned(own, own->time), "measured", Thinned(own, own->value), "error",
                                            Thinned(own, own->error), "model", Thinned(own, own->model)));
  }
  return list;
}
