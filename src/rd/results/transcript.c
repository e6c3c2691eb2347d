#include "rd/results/transcript.h"
#include "rd/results/diagram.h"

PetscErrorCode RDSeriesExtend(RDSeries *series, size_t n, PetscReal *added[])
{
  PetscFunctionBegin;
  *added = NULL;
  if (series->n + n > series->capacity) {
    const size_t capacity = series->n + series->n / 2 + n;
    PetscReal   *value    = (PetscReal *)realloc(series->value, capacity * sizeof(PetscReal));

    /* PetscRealloc() would lose what is there. */
    PetscCheck(value, PETSC_COMM_SELF, PETSC_ERR_MEM, "There is not enough memory to keep the results");
    *series = (RDSeries){series->n, capacity, value};
  }
  *added = series->value + series->n;
  series->n += n;
  PetscCall(PetscArrayzero(*added, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the writers of the files read of an output. */
static struct _n_RDOutput AsOutput(const RDTranscript *transcript)
{
  const RDSystem system = transcript->system;

  return (struct _n_RDOutput){.system  = system,
                              .plan    = transcript->plan,
                              .grid    = system->grid,
                              .options = system->options,
                              .record  = transcript->record};
}

PetscErrorCode RDGatherWhole(RDGrid grid, const PetscScalar own[], PetscReal whole[])
{
  const size_t points = (size_t)grid->total, most = 1 << 27;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p += grid->count[0])
    PetscCall(PetscArraycpy(whole + RDGlobalPoint(grid, p), own + p, grid->count[0]));
  for (size_t done = 0; done < points; done += most)
    PetscCallMPI(
      MPI_Allreduce(MPI_IN_PLACE, whole + done, (int)PetscMin(points - done, most), MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds the whole of one of the shown fields. */
static PetscErrorCode Gather(const RDTranscript *transcript, Vec state, PetscInt f, RDSeries *series)
{
  struct _n_RDOutput output = AsOutput(transcript);
  const RDGrid       grid   = output.grid;
  const PetscScalar *u;
  PetscReal         *own, *whole;

  PetscFunctionBegin;
  PetscCall(RDSeriesExtend(series, (size_t)grid->total, &whole));
  PetscCall(PetscMalloc1(grid->points, &own));
  PetscCall(VecGetArrayRead(state, &u));
  for (PetscInt p = 0; p < grid->points; p++) own[p] = RDShownValue(&output, u, p, f);
  PetscCall(VecRestoreArrayRead(state, &u));
  PetscCall(RDGatherWhole(grid, own, whole));
  PetscCall(PetscFree(own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptModes(RDTranscript *transcript)
{
  const RDGrid grid = transcript->system->grid;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < 2 * transcript->record->spectrum.n; i++) {
    const Vec    part = transcript->record->mode[i / 2][i % 2];
    RDStatistics unknown[RD_MAX_FIELDS];
    PetscReal   *added;

    for (PetscInt f = 0; f < grid->fields; f++) PetscCall(Gather(transcript, part, f, &transcript->mode[f]));
    if (grid->scalars) PetscCall(RDMeasure(grid, part, unknown));
    for (PetscInt f = grid->fields; f < RDUnknowns(grid); f++) {
      PetscCall(RDSeriesExtend(&transcript->mode[f], 1, &added));
      *added = unknown[f].mean;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptSnapshot(RDTranscript *transcript)
{
  PetscReal *whole;

  PetscFunctionBegin;
  if (transcript->time.n && transcript->snapshot_step == transcript->record->step) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDRecordsDerive(transcript->system, transcript->record->time, transcript->solution));
  for (PetscInt f = 0; f < RDShownFields(transcript->system); f++)
    PetscCall(Gather(transcript, transcript->solution, f, &transcript->field[f]));
  PetscCall(RDSeriesExtend(&transcript->time, 1, &whole));
  *whole                    = transcript->record->time;
  transcript->snapshot_step = transcript->record->step;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the order of RDHistoryHeading() */
static PetscErrorCode AddRow(RDTranscript *transcript)
{
  const RDRecord *record  = transcript->record;
  const RDSystem  system  = transcript->system;
  const PetscReal first[] = {record->step,     record->time,  record->dt, record->step_iterations,
                             record->residual, record->energy};
  const size_t    n       = PETSC_STATIC_ARRAY_LENGTH(first) - !system->ops.energy;
  PetscReal      *row;

  PetscFunctionBegin;
  PetscCall(RDSeriesExtend(&transcript->history, n + system->fields + system->records.numbers + record->probes, &row));
  for (size_t i = 0; i < n; i++) *row++ = first[i];
  for (PetscInt f = 0; f < system->fields; f++) *row++ = record->field[f].mean;
  for (PetscInt i = 0; i < system->records.numbers; i++) *row++ = record->value[i];
  for (PetscInt p = 0; p < record->probes; p++) *row++ = record->probe[p].value;
  transcript->rows++;
  transcript->row_step = record->step;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptStep(RDTranscript *transcript)
{
  PetscFunctionBegin;
  if (transcript->record->step == transcript->row_step) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddRow(transcript));
  if (transcript->record->at_stop) PetscCall(RDTranscriptSnapshot(transcript));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED,
                              Vec u PETSC_UNUSED, void *ctx)
{
  return RDTranscriptStep(ctx);
}

static PetscErrorCode Print(const RDTranscript *transcript, void (*put)(RDOutput, FILE *), char *text[])
{
  struct _n_RDOutput output = AsOutput(transcript);
  size_t             size;
  FILE              *stream;

  PetscFunctionBegin;
  free(*text);
  *text  = NULL;
  stream = open_memstream(text, &size);
  if (stream) put(&output, stream);
  PetscCheck(stream && !fclose(stream), PETSC_COMM_SELF, PETSC_ERR_MEM, "There is not enough memory for the results");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptBegin(RDTranscript *transcript, TS ts)
{
  const RDGrid grid = transcript->system->grid;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim; a++) {
    PetscReal *x;

    PetscCall(RDSeriesExtend(&transcript->axis[a], grid->n[a], &x));
    for (PetscInt i = 0; i < grid->n[a]; i++) x[i] = RDGridCoordinate(grid, a, i);
  }
  PetscCall(Print(transcript, RDHistoryHeading, &transcript->heading));
  if (transcript->plan->continued[0]) PetscCall(Print(transcript, RDDiagramHeading, &transcript->branch_heading));
  PetscCall(AddRow(transcript));
  PetscCall(RDTranscriptSnapshot(transcript));
  if (ts) PetscCall(TSMonitorSet(ts, Monitor, transcript, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptConclude(RDTranscript *transcript)
{
  PetscFunctionBegin;
  PetscCall(Print(transcript, RDPutSummary, &transcript->summary));
  PetscCall(Print(transcript, RDPutComparison, &transcript->comparison));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTranscriptReset(RDTranscript *transcript)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) free(transcript->axis[a].value);
  for (int f = 0; f < RD_MAX_FIELDS + RD_MAX_RECORDS; f++) free(transcript->field[f].value);
  for (int f = 0; f < RD_MAX_FIELDS; f++) free(transcript->mode[f].value);
  free(transcript->time.value);
  free(transcript->history.value);
  free(transcript->heading);
  free(transcript->branch_heading);
  free(transcript->summary);
  free(transcript->comparison);
  PetscCall(PetscMemzero(transcript, sizeof(*transcript)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
