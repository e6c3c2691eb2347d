#include "rd/results/monitor.h"
#include "base/blame.h"

static PetscErrorCode KeepMessage(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function,
                                  const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *ctx)
{
  RDWriter *writer = (RDWriter *)ctx;

  code = BlameTranslate(function, code, &message);
  if (type == PETSC_ERROR_INITIAL && !*writer->trouble)
    (void)snprintf(writer->trouble, sizeof(writer->trouble), "%s", message);
  return code;
}

static PetscErrorCode Checkpoint(const RDWriter *writer)
{
  RDStepperState state;

  PetscFunctionBegin;
  PetscCall(RDStepperSave(writer->stepper, &state));
  PetscCall(RDOutputCheckpoint(writer->output, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL stands for a checkpoint. */
static PetscErrorCode Write(RDWriter *writer, PetscErrorCode (*write)(RDOutput))
{
  RDRecord *record = writer->record;

  PetscFunctionBegin;
  if (!writer->output) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(writer->event, 0, 0, 0, 0));
  PetscCall(PetscPushErrorHandler(KeepMessage, writer));

  const PetscErrorCode code = write ? write(writer->output) : Checkpoint(writer);

  PetscCall(PetscPopErrorHandler());
  PetscCall(PetscLogEventEnd(writer->event, 0, 0, 0, 0));
  if (!code || record->status == RD_STATUS_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  record->status = RD_STATUS_FAILED;
  PetscCall(PetscSNPrintf(record->cause, sizeof(record->cause),
                          "The run failed at t = %.9g, after step %" PetscInt_FMT ": %s", record->time, record->step,
                          writer->trouble));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(TS ts, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED,
                              void *ctx)
{
  RDWriter         *writer = (RDWriter *)ctx;
  const RDRecord   *record = writer->record;
  const PetscReal   now    = RDClock();
  int               due[]  = {now - writer->checkpointed >= writer->checkpoint_seconds, now - writer->flushed >= 1};
  TSConvergedReason reason;

  PetscFunctionBegin;
  if (record->step == writer->step) PetscFunctionReturn(PETSC_SUCCESS);
  writer->step = record->step;
  PetscCall(RDOutputRow(writer->output));
  PetscCall(TSGetConvergedReason(ts, &reason));
  if (reason && record->status != RD_STATUS_INTERRUPTED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, due, 2, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)ts))); /* clocks differ */
  if (record->at_stop) PetscCall(Write(writer, RDOutputSnapshot));
  if (due[0] && record->status == RD_STATUS_NOT_RUN) {
    PetscCall(Write(writer, NULL));
    writer->checkpointed = RDClock();
  }
  if (due[1]) {
    PetscCall(Write(writer, RDOutputFlush));
    writer->flushed = now;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWriterBegin(RDWriter *writer, PetscBool resumed)
{
  PetscFunctionBegin;
  if (!writer->output) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventRegister("RDOutput", TS_CLASSID, &writer->event));
  if (!resumed) {
    PetscCall(RDOutputRow(writer->output));
    PetscCall(Write(writer, RDOutputSnapshot));
    PetscCall(Write(writer, NULL));
  }
  writer->step    = writer->record->step;
  writer->flushed = writer->checkpointed = RDClock();
  PetscCall(TSMonitorSet(RDStepperGetTS(writer->stepper), Monitor, writer, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the order of their worth, should the disk be nearly full or a kill follow the signal. */
PetscErrorCode RDWriterEnd(RDWriter *writer)
{
  PetscFunctionBegin;
  PetscCall(Write(writer, NULL));
  PetscCall(Write(writer, RDOutputSnapshot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDWriterModes(RDWriter *writer)
{
  return Write(writer, RDOutputModes);
}

PetscErrorCode RDWriterClose(RDWriter *writer)
{
  return Write(writer, RDOutputClose);
}
