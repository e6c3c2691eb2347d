/* From a table, or a program's arrays, to the measurements of fields and records. */
#include <strings.h>
#include "base/nearest.h"
#include "rd/arrays/input.h"
#include "rd/studies/fit/fit.h"

static const PetscReal SAME = 1e-12; /* times this close are one */

static PetscErrorCode Copy(size_t n, const PetscReal from[], PetscReal *to[])
{
  PetscFunctionBegin;
  if (!from) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, to));
  PetscCall(PetscArraycpy(*to, from, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMeasurementsAdd(PetscInt *n, RDMeasurements *list[], const RDMeasurements *given)
{
  PetscFunctionBegin;
  PetscCall(PetscRealloc((*n + 1) * sizeof(**list), list));

  RDMeasurements *own = &(*list)[(*n)++];

  *own = (RDMeasurements){.times = given->times, .size = given->size};
  PetscCall(PetscStrallocpy(given->name, &own->name));
  PetscCall(Copy(given->times, given->time, &own->time));
  PetscCall(Copy(given->times * given->size, given->value, &own->value));
  PetscCall(Copy(given->times * given->size, given->error, &own->error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMeasurementsRemove(PetscInt *n, RDMeasurements list[], const char name[])
{
  PetscFunctionBegin;
  for (PetscInt s = *n - 1; s >= 0; s--) {
    if (name && strcmp(name, list[s].name) != 0) continue;
    PetscCall(PetscFree(list[s].name));
    PetscCall(PetscFree(list[s].time));
    PetscCall(PetscFree(list[s].value));
    PetscCall(PetscFree(list[s].error));
    PetscCall(PetscFree(list[s].model));
    list[s] = list[--*n];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDMeasurementsFree(PetscInt *n, RDMeasurements *list[])
{
  PetscFunctionBegin;
  PetscCall(RDMeasurementsRemove(n, *list, NULL));
  PetscCall(PetscFree(*list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first column after `after` of this name and suffix, in any case; or -1 */
static PetscInt FindColumn(const RDColumns *table, PetscInt after, const char name[], const char suffix[])
{
  const size_t length = strlen(name);

  for (PetscInt c = after + 1; c < table->columns; c++)
    if (!strncasecmp(table->name[c], name, length) && !strcasecmp(table->name[c] + length, suffix)) return c;
  return -1;
}

static PetscBool IsError(const RDColumns *table, PetscInt column)
{
  for (PetscInt c = 0; c < table->columns; c++)
    if (FindColumn(table, column - 1, table->name[c], "_error") == column) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* A column without a name counts the rows. */
static PetscErrorCode TakeColumns(RDFit fit, const RDColumns *table)
{
  const PetscInt time =
    FindColumn(table, -1, "time", "") >= 0 ? FindColumn(table, -1, "time", "") : FindColumn(table, -1, "t", "");

  PetscFunctionBegin;
  for (PetscInt c = 0; c < table->columns; c++) {
    const PetscInt error = FindColumn(table, -1, table->name[c], "_error");

    if (c == time || !table->name[c][0] || IsError(table, c)) continue;
    PetscCall(
      RDMeasurementsAdd(&fit->result.series, &fit->result.measured,
                        &(RDMeasurements){.name  = table->name[c],
                                          .times = table->rows,
                                          .size  = 1,
                                          .time  = time < 0 ? NULL : table->value + (size_t)time * table->rows,
                                          .value = table->value + (size_t)c * table->rows,
                                          .error = error < 0 ? NULL : table->value + (size_t)error * table->rows}));
  }
  fit->untimed = (PetscBool)(time < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitReadMeasurements(RDFit fit)
{
  const RDRun      run     = fit->run;
  RDOptions *const options = &run->problem->options;
  const char      *path    = RDSettingsGet(&options->settings, "rd_observed", "");
  PetscReal        last    = -INFINITY;
  RDColumns        table   = {0};

  PetscFunctionBegin;
  if (path) {
    PetscErrorCode refusal = RDReadColumns(options, "rd_observed", path, &table);

    if (!refusal) refusal = TakeColumns(fit, &table);
    PetscCall(RDColumnsFree(&table));
    PetscCall(refusal);
  }
  for (PetscInt s = 0; s < run->series; s++)
    PetscCall(RDMeasurementsAdd(&fit->result.series, &fit->result.measured, &run->measured[s]));
  PetscCheck(fit->result.series, options->comm, PETSC_ERR_USER_INPUT,
             "-rd_fit needs measurements: give -rd_observed a table with a column time, and one for each record");
  for (const RDMeasurements *own = fit->result.measured; own < fit->result.measured + fit->result.series; own++)
    for (PetscInt r = 0; r < own->times && own->time; r++) last = fmax(last, own->time[r]);
  fit->chose_end = (PetscBool)(isfinite(last) && !RDSettingsGet(&options->settings, "ts_max_time", ""));
  if (fit->chose_end) PetscCall(RDSettingsSet(&options->settings, "ts_max_time", RDNumeralOf(last).text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The i-th name that can be measured; NULL after the last */
static const char *Measurable(RDSystem system, PetscInt i, char mean[RD_RECORD_NAME], PetscBool *number)
{
  *number = (PetscBool)(i < system->records.numbers + system->fields);
  if (i < system->records.numbers) return system->records.number[i].name;
  if ((i -= system->records.numbers) < system->fields) {
    (void)snprintf(mean, RD_RECORD_NAME, "%s_mean", system->field[i]);
    return mean;
  }
  return (i -= system->fields) < RDShownFields(system) ? RDShownName(system, i) : NULL;
}

static PetscErrorCode MatchName(RDSystem system, RDMeasurements *own)
{
  char        mean[RD_RECORD_NAME], nearest[RD_RECORD_NAME] = "";
  const char *name;
  PetscBool   number;

  PetscFunctionBegin;
  for (PetscInt i = 0; (name = Measurable(system, i, mean, &number)) && strcasecmp(name, own->name) != 0; i++)
    if (number == (own->size == 1) && (!*nearest || NameDistance(own->name, name) < NameDistance(own->name, nearest)))
      PetscCall(PetscStrncpy(nearest, name, sizeof nearest));
  PetscCheck(name, system->grid->comm, PETSC_ERR_USER_INPUT,
             "The measured \"%.80s\" matches no %s of the problem; did you mean %s? If not, say what it measures with "
             "-rd_record_NAME, or leave it out",
             own->name, own->size == 1 ? "record or scalar" : "field", *nearest ? nearest : system->field[0]);
  PetscCheck(number || own->size > 1, system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s is a field, and each of its measurements is one number: record what they are, as with -rd_record_NAME "
             "\"at(%s, ...)\", or call them %s_mean",
             name, name, name);
  PetscCheck(own->size == (number ? 1 : (size_t)system->grid->total), system->grid->comm, PETSC_ERR_USER_INPUT,
             "Each measurement of %s has %zu values, and the run gives %.0f", name, own->size,
             number ? 1 : system->grid->total);
  PetscCall(PetscStrncpy(own->name, name, strlen(own->name) + 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Measurements without times are of the snapshots: all of them, all but the first, or those that were asked for. */
static PetscErrorCode TakeSnapshotTimes(RDFit fit, RDMeasurements *own)
{
  const RDPlan plan  = fit->run->problem->plan;
  PetscInt     stops = 0;

  PetscFunctionBegin;
  PetscCheck(plan->steady || !fit->untimed, fit->run->problem->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_observed: the table has no column \"time\"");
  if (!own->time) PetscCall(PetscMalloc1(own->times, &own->time));
  for (PetscInt r = 0; r < own->times; r++) own->time[r] = plan->init_time;
  if (plan->steady) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscReal t = plan->init_time; t < plan->max_time && stops <= own->times; t = RDPlanNextStop(plan, t)) stops++;
  PetscCheck(plan->max_time < PETSC_MAX_REAL &&
               (own->times == stops + 1 || own->times == stops || own->times == plan->output_times),
             fit->run->problem->grid->comm, PETSC_ERR_USER_INPUT,
             "There are %" PetscInt_FMT " measurements of %s, which is not one for each snapshot: give their times",
             own->times, own->name);
  for (PetscInt r = own->times > stops; r < own->times; r++)
    own->time[r] = own->times == plan->output_times ? plan->output_time[r]
                                                    : RDPlanNextStop(plan, r ? own->time[r - 1] : plan->init_time);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row without a value is dropped, whatever its time. */
static PetscErrorCode CheckRows(RDFit fit, RDMeasurements *own)
{
  const RDPlan plan = fit->run->problem->plan;
  MPI_Comm     comm = fit->run->problem->grid->comm;
  PetscInt     kept = 0;

  PetscFunctionBegin;
  for (PetscInt r = 0; r < own->times; r++) {
    const PetscReal t = own->time[r], *value = own->value + r * own->size,
                    *error = own->error ? own->error + r * own->size : NULL;
    PetscBool any          = PETSC_FALSE;

    for (size_t p = 0; p < own->size; p++) {
      if (isnan(value[p])) continue;
      any = PETSC_TRUE;
      PetscCheck(isfinite(value[p]), comm, PETSC_ERR_USER_INPUT, "A measurement of %s at t = %g is infinite", own->name,
                 t);
      PetscCheck(!error || (error[p] > 0 && isfinite(error[p])), comm, PETSC_ERR_USER_INPUT,
                 "%s_error is %g at t = %g, and must be a positive number wherever %s was measured", own->name,
                 error ? error[p] : 0, t, own->name);
    }
    if (!any) continue;
    PetscCheck(t >= plan->init_time - SAME * fabs(t) && (plan->steady || t <= plan->max_time + SAME * fabs(t)), comm,
               PETSC_ERR_USER_INPUT,
               "%s was measured at t = %g, outside the run from %g to %g: change -ts_init_time or -ts_max_time",
               own->name, t, plan->init_time, plan->max_time);
    own->time[kept] = t;
    memmove(own->value + kept * own->size, value, own->size * sizeof(*value));
    if (error) memmove(own->error + kept * own->size, error, own->size * sizeof(*value));
    kept++;
  }
  PetscCheck(kept, comm, PETSC_ERR_USER_INPUT, "All measurements of %s are missing", own->name);
  own->times = kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitMatchMeasurements(RDFit fit)
{
  RDMeasurements *const list = fit->result.measured, *const end = list + fit->result.series;
  PetscInt rows = 0;

  PetscFunctionBegin;
  for (RDMeasurements *own = list; own < end; own++) {
    PetscCall(MatchName(&fit->run->problem->system, own));
    if (!own->time || fit->run->problem->plan->steady) PetscCall(TakeSnapshotTimes(fit, own));
    PetscCall(CheckRows(fit, own));
    PetscCall(PetscCalloc1(own->times, &own->model));
    rows += own->times;
  }
  PetscCall(PetscMalloc5(rows, &fit->time, rows, &fit->step, rows, &fit->order, rows, &fit->model, fit->result.series,
                         &fit->next));
  for (const RDMeasurements *own = list; own < end; fit->times += own++->times) {
    for (PetscInt r = 0; r < own->times; r++) fit->order[fit->times + r] = r;
    PetscCall(PetscArraycpy(fit->time + fit->times, own->time, own->times));
    PetscCall(PetscSortRealWithArrayInt(own->times, fit->time + fit->times, fit->order + fit->times));
  }
  PetscCall(PetscSortRemoveDupsReal(&fit->times, fit->time));
  PetscFunctionReturn(PETSC_SUCCESS);
}
