/* The run from start to end, with its result files. */
#include "rd/solver/run.h"

typedef struct {
  PetscReal flushed, checkpointed; /* by the clock */
  char      trouble[768];          /* the first error in writing results */
} Writer;

static PetscErrorCode KeepMessage(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function PETSC_UNUSED,
                                  const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *ctx)
{
  Writer *writer = (Writer *)ctx;

  if (type == PETSC_ERROR_INITIAL && !*writer->trouble)
    (void)snprintf(writer->trouble, sizeof(writer->trouble), "%s", message);
  return code;
}

static PetscErrorCode Checkpoint(RD rd)
{
  RDStepperState state;

  PetscFunctionBegin;
  PetscCall(RDStepperSave(rd->stepper, &state));
  PetscCall(RDOutputCheckpoint(rd->output, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A file that cannot be written fails the run, which still saves what it can. */
static PetscErrorCode Write(RD rd, Writer *writer, PetscErrorCode (*write)(RDOutput))
{
  RDRecord *record = &rd->record;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(RD_Output, 0, 0, 0, 0));
  PetscCall(PetscPushErrorHandler(KeepMessage, writer));

  const PetscErrorCode code = write ? write(rd->output) : Checkpoint(rd);

  PetscCall(PetscPopErrorHandler());
  PetscCall(PetscLogEventEnd(RD_Output, 0, 0, 0, 0));
  if (!code || record->status == RD_STATUS_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  record->status = RD_STATUS_FAILED;
  PetscCall(PetscSNPrintf(record->cause, sizeof(record->cause),
                          "The run failed at t = %.9g, after step %" PetscInt_FMT ": %s", record->time, record->step,
                          writer->trouble));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The ranks' clocks and signals differ, so they agree first on what is due. */
static PetscErrorCode AfterStep(RD rd, Writer *writer)
{
  const PetscReal now = RDClock();
  int due[] = {rd->interrupt, now - writer->checkpointed >= rd->plan->checkpoint_seconds, now - writer->flushed >= 1};

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, due, 3, MPI_INT, MPI_LOR, rd->grid->comm));
  PetscCall(RDOutputRow(rd->output));
  if (RDStepperIsDone(rd->stepper)) PetscFunctionReturn(PETSC_SUCCESS);
  if (due[0]) rd->record.status = RD_STATUS_INTERRUPTED;
  if (rd->stepper->at_stop) {
    if (rd->record.step >= 20) PetscCall(RDCheckResolution(rd->stepper)); /* a rough first state may be smoothed yet */
    PetscCall(Write(rd, writer, RDOutputSnapshot));
  }
  if (due[1] && rd->record.status == RD_STATUS_NOT_RUN) {
    PetscCall(Write(rd, writer, NULL));
    writer->checkpointed = RDClock();
  }
  if (due[2]) {
    PetscCall(Write(rd, writer, RDOutputFlush));
    writer->flushed = now;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(RD rd, Writer *writer)
{
  RDStepper  stepper = rd->stepper;
  RDProgress progress;

  PetscFunctionBegin;
  PetscCall(RDProgressBegin(stepper, &progress));
  writer->flushed = writer->checkpointed = RDClock();
  while (rd->record.status == RD_STATUS_NOT_RUN && !RDStepperIsDone(stepper)) {
    const PetscInt step = rd->record.step;

    PetscCall(RDStepperStep(stepper));
    if (rd->record.step > step) PetscCall(AfterStep(rd, writer));
    PetscCall(RDProgressUpdate(stepper, &progress));
  }
  PetscCall(RDProgressEnd(&progress));
  if (rd->record.status == RD_STATUS_NOT_RUN) {
    rd->record.status = RD_STATUS_FINISHED;
    PetscCall(RDCheckResolution(stepper));
  }
  PetscCall(TSMonitor(stepper->ts, rd->record.step, rd->record.time, rd->solution));
  PetscCall(TSViewFromOptions(stepper->ts, NULL, "-ts_view"));
  PetscCall(VecViewFromOptions(rd->solution, (PetscObject)stepper->ts, "-ts_view_solution"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunToEnd(RD rd)
{
  Writer writer = {0};

  PetscFunctionBegin;
  PetscCheck(!rd->solved, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "An RD runs once: go on with -rd_resume in another, or set its first state from this one's solution");
  rd->solved = PETSC_TRUE;

  const PetscBool resumed = (PetscBool)(rd->stepper->state.states > 0);

  if (rd->first_state && !resumed) PetscCall(VecCopy(rd->solution, rd->first_state)); /* the program may have set it */
  PetscCall(RDStepperBegin(rd->stepper));
  PetscCall(RDOutputOpen(rd->output));
  PetscCall(RDWisdomSave(rd));
  if (rd->verbose && !rd->plan->quiet) PetscCall(RDViewHeadline(rd, PETSC_VIEWER_STDOUT_(rd->grid->comm)));
  if (!resumed) {
    PetscCall(RDOutputRow(rd->output));
    PetscCall(Write(rd, &writer, RDOutputSnapshot));
    PetscCall(Write(rd, &writer, NULL));
  }
  PetscCall(Run(rd, &writer));
  /* In the order of their worth, should the disk be nearly full or a kill follow the signal. */
  PetscCall(Write(rd, &writer, NULL));
  PetscCall(Write(rd, &writer, RDOutputSnapshot));
  if (rd->plan->compare) PetscCall(RDCompare(rd));
  PetscCall(Write(rd, &writer, RDOutputClose));
  if (rd->verbose) PetscCall(RDViewResult(rd, PETSC_VIEWER_STDOUT_(rd->grid->comm)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
