/* summary.json and compare.csv */
#include "rd/results/diagram.h"
#include "rd/results/json.h"
#include "rd/results/derivatives.h"
#include "rd/results/ownership.h"
#include "rd/results/stability.h"
#include <errno.h>

json_t *RDJSONNumber(PetscReal value)
{
  return isfinite(value) ? json_real(value) : json_null();
}

json_t *RDJSONNumbers(PetscInt n, const PetscReal value[])
{
  json_t *array = json_array();

  for (PetscInt i = 0; i < n; i++) json_array_append_new(array, RDJSONNumber(value[i]));
  return array;
}

json_t *RDJSONText(const char text[])
{
  json_t *string = text ? json_string(text) : json_null();
  char   *copy   = string || !text ? NULL : strdup(text);

  if (!copy) return string;
  for (char *c = copy; *c; c++)
    if ((unsigned char)*c > 127) *c = '?';
  string = json_string(copy);
  free(copy);
  return string;
}

static json_t *Statistics(const RDStatistics *field)
{
  return json_pack("{so so so so}", "mean", RDJSONNumber(field->mean), "rms", RDJSONNumber(field->rms), "min",
                   RDJSONNumber(field->min), "max", RDJSONNumber(field->max));
}

static json_t *Fields(RDOutput output)
{
  json_t *fields = json_object();

  for (PetscInt f = 0; f < output->system->fields; f++)
    json_object_set_new(fields, output->system->field[f], Statistics(&output->record->field[f]));
  for (PetscInt i = 0; i < output->system->records.fields; i++) {
    const RDRecorded field = &output->system->records.field[i];

    json_object_set_new(fields, field->name,
                        Statistics(&(RDStatistics){field->mean, field->rms, field->min, field->max}));
  }
  return fields;
}

static void AddRecords(RDOutput output, json_t *summary)
{
  const RDRecords *records = &output->system->records;
  json_t          *values = json_object(), *derived = json_array(), *wholes = json_array();
  char             name[RD_RECORD_NAME];

  for (PetscInt i = 0; i < records->numbers; i++)
    json_object_set_new(values, records->number[i].name, RDJSONNumber(output->record->value[i]));
  for (PetscInt i = 0; i < records->fields; i++) json_array_append_new(derived, RDJSONText(records->field[i].name));
  for (PetscInt i = 0; RDComplexName(output->system, i, name); i++) json_array_append_new(wholes, RDJSONText(name));
  if (json_array_size(wholes)) json_object_set(summary, "complex", wholes);
  json_decref(wholes);
  json_object_set_new(summary, "values", values);
  if (records->fields) json_object_set(summary, "derived", derived);
  if (records->stop) json_object_set_new(summary, "stopped", json_boolean(output->record->stopped));
  json_decref(derived);
}

static json_t *Probes(RDOutput output, PetscInt crossings)
{
  json_t *probes = json_array();

  for (PetscInt p = 0; p < output->record->probes; p++) {
    const RDProbe *probe = &output->record->probe[p];

    json_array_append_new(probes, json_pack("{so so so}", "at", RDJSONNumbers(output->grid->dim, probe->at), "field",
                                            RDJSONText(output->system->field[probe->field]), "crossings",
                                            RDJSONNumbers(PetscMin(probe->crossings, crossings), probe->crossing)));
  }
  return probes;
}

static json_t *Warnings(const RDWarnings *warnings)
{
  json_t *texts = json_array();

  for (PetscInt i = 0; warnings && i < warnings->n; i++) json_array_append_new(texts, RDJSONText(warnings->text[i]));
  return texts;
}

static json_t *Methods(const RDRecord *record)
{
  json_t *methods = json_array();

  for (const RDMethod *method = record->method; method < record->method + record->methods; method++)
    json_array_append_new(
      methods,
      json_pack("{ss ss? sI}", "solver", method->solver < 0 ? RDFormulaName(method) : RDSolvers[method->solver],
                "preconditioner", method->preconditioner < 0 ? NULL : RDPreconditioners[method->preconditioner],
                "steps", (json_int_t)method->steps));
  return methods;
}

static json_t *Errors(RDOutput output)
{
  const RDVerdict *verdict = &output->record->verdict;
  const RDRecords *records = &output->system->records;
  json_t          *errors  = json_object();

  for (PetscInt f = 0; f < output->system->fields; f++)
    json_object_set_new(
      errors, output->system->field[f],
      json_pack("{so so}", "time", RDJSONNumber(verdict->time[f]), "grid", RDJSONNumber(verdict->grid[f])));
  for (PetscInt i = 0; i < records->numbers + (output->record->stopped && !output->plan->steady); i++)
    json_object_set_new(
      errors, i < records->numbers ? records->number[i].name : "t",
      json_pack("{so so}", "time", RDJSONNumber(verdict->record[i][0]), "grid", RDJSONNumber(verdict->record[i][1])));
  for (PetscInt j = 0; j < records->fields && !output->plan->steady; j++) {
    const PetscReal *error = verdict->record[records->numbers + 1 + j];

    json_object_set_new(errors, records->field[j].name,
                        json_pack("{so so}", "time", RDJSONNumber(error[0]), "grid", RDJSONNumber(error[1])));
  }
  return errors;
}

static void AddNumerics(RDOutput output, json_t *summary)
{
  const RDVerdict *verdict = &output->record->verdict;
  json_t          *points = json_array(), *spacing = json_object();

  for (PetscInt a = 0; a < output->grid->dim; a++) json_array_append_new(points, json_integer(output->grid->n[a]));
  json_object_set_new(summary, "points", points);
  for (int a = 0; a < 3; a++)
    if (output->grid->spacing[a])
      json_object_set_new(spacing, (const char[]){(char)('x' + a), 0}, RDJSONText(output->grid->spacing[a]));
  if (json_object_size(spacing)) json_object_set(summary, "spacing", spacing);
  json_decref(spacing);
  json_object_set_new(summary, "laplacian", json_string(output->grid->spectral ? "spectral" : "fd"));
  json_object_set_new(summary, "accuracy",
                      output->plan->accuracy > 0 ? json_real(output->plan->accuracy) : json_null());
  if (verdict->target > 0) json_object_set_new(summary, "target_error", json_real(verdict->target));
  if (verdict->done) json_object_set_new(summary, "error", Errors(output));
  if (verdict->done) json_object_set_new(summary, "relative_error", RDJSONNumber(verdict->relative));
  if (verdict->chaotic) json_object_set_new(summary, "predictable_until", RDJSONNumber(verdict->predictable_until));
  if (!verdict->passes) return;
  json_object_set_new(summary, "passes", json_integer(verdict->passes));
  json_object_set_new(summary, "other_passes_seconds", RDJSONNumber(verdict->seconds));
}

json_t *RDJSONSummary(RDOutput output, PetscInt crossings)
{
  const RDRecord *record  = output->record;
  const char     *status  = record->status == RD_STATUS_FINISHED      ? "finished"
                            : record->status == RD_STATUS_INTERRUPTED ? "interrupted"
                                                                      : "failed";
  json_t         *summary = json_object();
  PetscMPIInt     ranks   = 1;

  (void)MPI_Comm_size(output->grid->comm, &ranks);
  json_object_set_new(summary, "status", json_string(status));
  if (record->status == RD_STATUS_FAILED) json_object_set_new(summary, "cause", RDJSONText(record->cause));
  json_object_set_new(summary, "model", RDJSONText(output->system->name));
  json_object_set_new(summary, "solver", RDJSONText(record->solver));
  json_object_set_new(summary, "methods", Methods(record));
  json_object_set_new(summary, "ranks", json_integer(ranks));
  json_object_set_new(summary, "time", RDJSONNumber(record->time));
  json_object_set_new(summary, "steps", json_integer(record->step));
  json_object_set_new(summary, "rejected_steps", json_integer(record->rejected_steps));
  json_object_set_new(summary, "failed_solves", json_integer(record->failed_solves));
  json_object_set_new(summary, "iterations", json_integer(record->iterations));
  json_object_set_new(summary, "linear_iterations", json_integer(record->linear_iterations));
  json_object_set_new(summary, "explicit_stages", json_integer(record->explicit_stages));
  json_object_set_new(summary, "solve_seconds", RDJSONNumber(record->solve_seconds));
  json_object_set_new(summary, "spectrum_seconds", RDJSONNumber(record->spectrum_seconds));
  json_object_set_new(summary, "fields", Fields(output));
  AddRecords(output, summary);
  json_object_set_new(summary, "energy", output->system->ops.energy ? RDJSONNumber(record->energy) : json_null());
  json_object_set_new(summary, "probes", Probes(output, crossings));
  json_object_set_new(summary, "warnings", Warnings(output->options->warnings));
  RDJSONAddDiagram(output, summary);
  AddNumerics(output, summary);
  RDJSONAddStability(output, summary);
  RDJSONAddDerivatives(output, summary);
  return summary;
}

void RDPutSummary(RDOutput output, FILE *file)
{
  json_t *summary = RDJSONSummary(output, PETSC_MAX_INT);

  if (json_dumpf(summary, file, JSON_INDENT(2)) || fputc('\n', file) == EOF)
    RDFaultSystem(&output->fault, "write", RDPathOf("%s/summary.json", output->folder.text).text, errno);
  json_decref(summary);
}

static void Write(RDOutput output, const char name[], void (*put)(RDOutput, FILE *))
{
  RDDraft draft;

  RDFileBegin(output, name, &draft);
  if (draft.file) put(output, draft.file);
  RDDraftEnd(&output->fault, &draft, PETSC_FALSE);
}

void RDWriteSummary(RDOutput output)
{
  Write(output, "summary.json", RDPutSummary);
}

/* A cell of one line, quoted if it has to be. */
static void PutCell(FILE *file, const char text[])
{
  const char *quote = strpbrk(text, ",\"") ? "\"" : "";

  (void)fputs(quote, file);
  for (const char *c = text; *c; c++) {
    if (*c == '"') (void)fputc('"', file);
    (void)fputc(*c == '\n' || *c == '\r' ? ' ' : *c, file);
  }
  (void)fprintf(file, "%s,", quote);
}

/* What is not known is left empty. */
void RDPutComparison(RDOutput output, FILE *file)
{
  if (!output->record->comparisons) return;
  (void)fputs(RD_COMPARISON_HEADING "\n", file);
  for (const RDComparisonRow *row = output->record->comparison;
       row < output->record->comparison + output->record->comparisons; row++) {
    PutCell(file, row->solver);
    PutCell(file, row->status);
    if (row->ran)
      (void)fprintf(file, "%" PetscInt_FMT ",%" PetscInt64_FMT ",%" PetscInt64_FMT ",%s", row->steps, row->iterations,
                    row->linear_iterations, RDNumeralOf(row->solve_seconds).text);
    else (void)fputs(",,,", file);
    (void)fprintf(file, ",%s\n", row->comparable ? RDNumeralOf(row->max_difference).text : "");
  }
}

void RDWriteComparison(RDOutput output)
{
  if (output->record->comparisons) Write(output, "compare.csv", RDPutComparison);
}
