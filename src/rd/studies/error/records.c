/* The records' part in the error of a pass. The time at which -rd_stop ended it counts as one more of them. */
#include "rd/grid/roughness.h"
#include "rd/studies/error/pass.h"
#include "rd/system/records.h"

static const PetscReal NUDGE = 0.05; /* of the fields' scales: small, but well above the error of a useful pass */
/* A change of the fields by the first fraction shows a record's round-off, as in Vignes's stochastic arithmetic. Its
   scale is at least the second factor times that. */
static const PetscReal JITTER = 1e-14, DIGITS = 1e6;
/* A record of which two passes disagree on the first fraction, while their fields agree the second times better, has a
   jump or no limit. No grid would make it right, so it has its estimate and no say in the search. */
static const PetscReal UNSETTLED = 0.4, ILL_POSED = 30;
/* Across a kink a cubic is off by up to the first fraction of the fourth difference. Its effect on a record is found
 * from the second. */
static const PetscReal OF_FOURTH = 0.3, SLIGHT = 1e-3;
/* A reading that may be off by this fraction of its scale lies on a jump, where it has no limit. */
static const PetscReal ON_JUMP = 0.1;

/* A smooth shape of about size 1 without any symmetry, which is 0 where the field has a given value */
static PetscReal Shape(RDGrid grid, PetscInt field, PetscInt p)
{
  PetscReal shape = 1;
  PetscInt  index[3];

  RDGridIndices(grid, p, index);
  for (PetscInt a = 0; a < grid->dim; a++) {
    const PetscReal s = (RDGridCoordinate(grid, a, index[a]) - grid->lo[a]) / (grid->hi[a] - grid->lo[a]);

    shape *= exp(sin(2 * PETSC_PI * s + 1 + field) / 2);
    for (int side = 0; side < 2; side++)
      if (RDExtensionIsOdd(grid->boundaries[field].axis[a], side)) shape *= sin(PETSC_PI / 2 * (side ? 1 - s : s));
  }
  return shape;
}

/* The records of the solution u after each unknown has moved by (nudge scale + jitter u) times its shape */
static PetscErrorCode Perturb(RDRun run, const PetscReal scale[], PetscReal nudge, PetscReal jitter, PetscReal value[])
{
  const RDProblem problem = run->problem;
  const RDGrid    grid    = problem->grid;
  PetscScalar    *u;
  Vec             state;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(problem->solution, &state));
  PetscCall(VecCopy(problem->solution, state));
  PetscCall(VecGetArray(state, &u));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride at = RDStrideOf(grid, f);

    for (PetscInt i = at.first, p = 0; i < at.end; i += at.step, p++)
      u[i] += (nudge * scale[f] + jitter * u[i]) * (f < grid->fields ? Shape(grid, f, p) : 1);
  }
  PetscCall(VecRestoreArray(state, &u));
  PetscCall(RDRecordsEvaluate(&problem->system, run->record.time, state, value));
  PetscCall(VecDestroy(&state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error of at() across a kink depends on where that lies in its cell, so any two or three grids may agree by
   chance. But it shows in the solution's own fourth differences, which are of order 1 there, and of order 4 elsewhere.
 */
static PetscErrorCode SampleReadings(RDRun run, RDRecordSample sample[])
{
  const RDProblem  problem = run->problem;
  const RDRecords *records = &problem->system.records;
  PetscScalar     *u       = NULL;
  PetscReal        value;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < records->numbers && !problem->grid->spectral; i++) {
    if (!RDQuantityInterpolates(records->number[i].quantity)) continue;
    if (!u) {
      const PetscScalar *own;

      PetscCall(PetscMalloc1(RDGridEntries(problem->grid) + 1, &u));
      PetscCall(VecGetArrayRead(problem->solution, &own));
      PetscCall(PetscArraycpy(u, own, RDGridEntries(problem->grid)));
      PetscCall(VecRestoreArrayRead(problem->solution, &own));
      PetscCall(RDAddFourthDifferences(problem->grid, -SLIGHT, u));
    }
    PetscCall(RDQuantityEvaluate(records->number[i].quantity, run->record.time, u, &value));
    sample[i].reading = fmax(OF_FOURTH / SLIGHT * fabs(value - sample[i].value), 0);
  }
  PetscCall(PetscFree(u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A record's scale is its size. But one that is 0, by symmetry or as the distance from an exact solution, cannot be
   more right than the fields make it. So its scale is at least its change, in proportion, when they are nudged. */
PetscErrorCode RDSampleRecords(RDRun run, const PetscReal scale[], RDRecordSample sample[])
{
  PetscReal nudged[RD_MAX_RECORDS], jittered[RD_MAX_RECORDS];

  PetscFunctionBegin;
  PetscCall(Perturb(run, scale, NUDGE, 0, nudged));
  PetscCall(Perturb(run, scale, 0, JITTER, jittered));
  for (PetscInt i = 0; i < run->problem->system.records.numbers; i++) {
    const PetscReal value = run->record.value[i];
    const PetscReal least = fmax(fabs(nudged[i] - value) / NUDGE, DIGITS * fabs(jittered[i] - value));

    sample[i] = (RDRecordSample){.value = value, .scale = fmax(fabs(value), least)};
  }
  PetscCall(SampleReadings(run, sample));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPassKeepRecords(RDPass pass, RDRun run, PetscInt k)
{
  PetscFunctionBegin;
  pass->records = run->problem->system.records.numbers;
  pass->start   = run->problem->plan->init_time;
  pass->stopped = run->record.stopped;
  if (!pass->records || !pass->stops->snapshot[k]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(pass->records, &pass->record[k]));
  PetscCall(RDSampleRecords(run, pass->scale[k], pass->record[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPassKeepDerived(RDPass pass, RDRun run)
{
  const RDSystem system = &run->problem->system;
  const size_t   points = system->grid->points;

  PetscFunctionBegin;
  pass->derived = system->records.fields;
  if (!pass->derived) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDRecordsDerive(system, run->record.time, run->problem->solution));
  PetscCall(PetscMalloc1(pass->derived * points, &pass->derived_value));
  for (PetscInt j = 0; j < pass->derived; j++) {
    PetscCall(PetscArraycpy(pass->derived_value + j * points, system->records.field[j].value, points));
    pass->derived_rms[j] = system->records.field[j].rms;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDStopsFitToStop(const struct _n_RDPlan *plan, const struct _n_RDPass *pass, PetscBool between,
                           RDStops *stops)
{
  const PetscReal end = stops->time[stops->n - 1], span = pass->end - plan->init_time;

  if (!pass->stopped || stops->expected < end || span == 0 || 2 * span > end - plan->init_time) return PETSC_FALSE;
  RDStopsChoose(plan, pass->end, between, stops);
  stops->time[stops->n - 1] = end;
  return PETSC_TRUE;
}

PetscReal RDRecordScale(RDRecordSample a, RDRecordSample b, PetscReal of_fields)
{
  const PetscReal gap = fabs(a.value - b.value);

  return gap <= fmax(UNSETTLED, ILL_POSED * of_fields) * fmax(fabs(a.value), fabs(b.value)) ? fmax(a.scale, b.scale)
                                                                                            : INFINITY;
}

void RDPassCompareRecords(RDPass better, RDPass worse, RDDifference *difference)
{
  const PetscReal of_fields = difference->worst;
  const PetscInt  n         = better->records;

  for (PetscInt k = 0; k < better->stops->n; k++) {
    const RDRecordSample *a = better->record[k], *b = worse->record[k];

    for (PetscInt i = 0; a && b && i < n; i++) {
      difference->record[i] = fabs(a[i].value - b[i].value);
      difference->of_records =
        fmax(difference->of_records, difference->record[i] / RDRecordScale(a[i], b[i], of_fields));
    }
  }
  if (better->stopped || worse->stopped) {
    difference->record[n] = fabs(better->end - worse->end);
    difference->of_records =
      fmax(difference->of_records, difference->record[n] / (fmax(better->end, worse->end) - better->start));
  }
  difference->worst = fmax(of_fields, difference->of_records);
}

void RDRecordsRaise(const struct _n_RDPass *pass, PetscReal least, RDDifference *difference)
{
  const RDRecordSample *last = pass->record[pass->stops->n - 1];
  PetscReal *const      stop = &difference->record[pass->records];

  for (PetscInt i = 0; last && i < pass->records; i++)
    if (difference->record[i] < least * last[i].scale) difference->record[i] = least * last[i].scale;
  for (PetscInt j = 0; j < pass->derived; j++) stop[1 + j] = fmax(stop[1 + j], least * pass->derived_rms[j]);
  if (pass->stopped) *stop = fmax(*stop, least * (pass->end - pass->start));
}

PetscReal RDRecordReading(RDRecordSample sample)
{
  return sample.reading < ON_JUMP * sample.scale ? sample.reading / sample.scale : 0;
}

PetscBool RDRecordsRaiseToReading(const struct _n_RDPass *pass, RDDifference *error)
{
  const PetscReal before = error->worst;

  for (PetscInt k = 0; k < pass->stops->n; k++) {
    for (PetscInt i = 0; pass->record[k] && i < pass->records; i++) {
      error->worst = fmax(error->worst, RDRecordReading(pass->record[k][i]));
      if (k + 1 == pass->stops->n && error->record[i] < pass->record[k][i].reading)
        error->record[i] = pass->record[k][i].reading;
    }
  }
  return (PetscBool)(error->worst > before);
}

/* A record with a kink or a front, such as mean(abs(u)), has order 2 however fast the fields converge. */
RDDifference RDRecordsAtSecondOrder(RDDifference error, const RDDifference *gap, PetscReal ratio)
{
  const PetscReal factor = 1 / (PetscSqr(ratio) - 1);

  error.worst = fmax(error.worst, factor * gap->of_records);
  for (PetscInt i = 0; i <= RD_MAX_RECORDS; i++) error.record[i] = fmax(error.record[i], factor * gap->record[i]);
  return error;
}

PetscErrorCode RDViewRecordErrors(RDRun run, PetscViewer viewer)
{
  const RDVerdict *verdict = &run->record.verdict;
  const RDRecords *records = &run->problem->system.records;
  const PetscInt   n       = records->numbers;

  PetscFunctionBegin;
  for (PetscInt i = 0; verdict->done && i <= n + records->fields; i++) {
    const PetscReal *error = verdict->record[i];
    const char      *name  = i < n   ? records->number[i].name
                             : i > n ? records->field[i - n - 1].name
                                     : "the time of the stop";

    if (isnan(error[0]) || (i == n && !run->record.stopped)) continue;
    if (run->problem->plan->steady) {
      PetscCall(RDViewerPrintf(viewer, "  %s: %.2g from the grid\n", name, error[1]));
      continue;
    }
    PetscCall(RDViewerPrintf(viewer, "  %s: %.2g from the time steps", name, error[0]));
    PetscCall(isnan(error[1]) ? RDViewerPrintf(viewer, "\n")
                              : RDViewerPrintf(viewer, ", %.2g from the grid\n", error[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
