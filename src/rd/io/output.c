/* The order in which a run's files are written, such that the folder can be resumed whenever the run is killed. */
#include "rd/io/outputimpl.h"
#include "rd/io/picture.h"

static PetscErrorCode Raise(RD rd)
{
  PetscFunctionBegin;
  PetscCall(RDFaultRaise(PetscObjectComm((PetscObject)rd), &rd->output->fault));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Rank 0 may have chosen a name. */
static PetscErrorCode ShareFolder(RD rd)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(rd->output->folder.text, PETSC_MAX_PATH_LEN, MPI_CHAR, 0, PetscObjectComm((PetscObject)rd)));
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputCreate(RD rd, PetscBool overwrite)
{
  const RDSettings *settings = &rd->settings;
  RDOutput          output;
  PetscMPIInt       rank;

  PetscFunctionBegin;
  if (!RDSettingsGet(settings, "rd_resume", "") && !RDSettingsGet(settings, "rd_output_dir", "") &&
      !RDSettingsGet(settings, "rd_case", ""))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Comm_rank(PetscObjectComm((PetscObject)rd), &rank));
  PetscCall(PetscNew(&output));
  rd->output        = output;
  output->root      = (PetscBool)(rank == 0);
  output->resume    = (PetscBool)(RDSettingsGet(settings, "rd_resume", "") != NULL);
  output->overwrite = overwrite;
  output->lock = output->history.descriptor = -1;
  output->history.step = output->snapshots.step = -1;
  if (output->root) RDFolderChoose(rd);
  PetscCall(ShareFolder(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputDestroy(RDOutput *output)
{
  PetscFunctionBegin;
  if (!*output) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDHistoryClose(&(*output)->history));
  RDFolderRelease(*output);
  PetscCall(PetscFree((*output)->snapshots.time));
  PetscCall(PetscFree((*output)->spacetime.value));
  PetscCall(PetscFree(*output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const char *RDOutputDirectory(RDOutput output)
{
  return output ? output->folder.text : NULL;
}

PetscErrorCode RDOutputReadCheckpoint(RD rd, RDStepperState *stepper)
{
  PetscFunctionBegin;
  stepper->states = 0;
  if (!rd->output) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSpacetimeSetUp(rd));
  PetscCall(RDCheckpointRead(rd, stepper));
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputOpen(RD rd)
{
  RDOutput   output   = rd->output;
  RDSettings settings = {0};

  PetscFunctionBegin;
  if (!output) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSpacetimeSetUp(rd));
  if (output->root) RDFolderClaim(rd);
  PetscCall(ShareFolder(rd));
  output->open = PETSC_TRUE;
  if (output->root) {
    PetscCall(RDSettingsInForce(rd, &settings));
    RDFolderDropConclusions(output);
    RDWriteXDMF(rd, PETSC_TRUE); /* first, so that it never lists a missing file */
    RDFolderDropSnapshots(output, output->snapshots.n);
    RDWriteRunOptions(rd, &settings);
    RDHistoryOpen(rd);
    PetscCall(RDSettingsClear(&settings));
  }
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsOpen(RD rd)
{
  return (PetscBool)(rd->output && rd->output->open);
}

PetscErrorCode RDOutputRow(RD rd)
{
  RDOutput output = rd->output;

  PetscFunctionBegin;
  if (!IsOpen(rd) || rd->record.step <= output->history.step) PetscFunctionReturn(PETSC_SUCCESS);
  output->history.step = rd->record.step;
  if (output->root) PetscCall(RDHistoryAdd(rd));
  PetscCall(RDSpacetimeSample(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputFlush(RD rd)
{
  PetscFunctionBegin;
  if (!IsOpen(rd)) PetscFunctionReturn(PETSC_SUCCESS);
  if (rd->output->root) {
    RDHistoryFlush(rd->output);
    RDWriteXDMF(rd, PETSC_FALSE);
  }
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputSnapshot(RD rd)
{
  PetscFunctionBegin;
  if (!IsOpen(rd)) PetscFunctionReturn(PETSC_SUCCESS);
  if (rd->output->snapshots.step != rd->record.step) PetscCall(RDSnapshotWrite(rd));
  PetscCall(RDOutputFlush(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A checkpoint vouches for the rows and snapshots before it, so they reach the disk first. */
PetscErrorCode RDOutputCheckpoint(RD rd, const RDStepperState *stepper)
{
  RDOutput output = rd->output;

  PetscFunctionBegin;
  if (!IsOpen(rd)) PetscFunctionReturn(PETSC_SUCCESS);
  if (output->snapshots.owed || rd->record.status == RD_STATUS_FINISHED) PetscCall(RDOutputSnapshot(rd));
  PetscCall(RDSpacetimeGather(rd));
  if (output->root) {
    RDHistoryFlush(output);
    RDSync(&output->fault, RDPathOf("%s/history.csv", output->folder.text).text);
    RDSnapshotsSync(output);
  }
  PetscCall(RDCheckpointWrite(rd, stepper));
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets a fault aside so that the next file is tried all the same, and makes the run a failed one in that file. */
static void CarryOn(RD rd, RDFault *first)
{
  RDFault *fault = &rd->output->fault;

  if (!fault->code) return;
  RDFaultSet(first, fault->code, "%s", fault->message);
  fault->code = PETSC_SUCCESS;
  if (rd->record.status == RD_STATUS_FAILED) return;
  rd->record.status = RD_STATUS_FAILED;
  (void)snprintf(rd->record.cause, sizeof rd->record.cause, "%.1000s", fault->message);
}

static PetscErrorCode Conclude(RD rd)
{
  RDOutput   output   = rd->output;
  RDSettings settings = {0};
  RDFault    first    = {0};

  PetscFunctionBegin;
  PetscCall(RDSettingsInForce(rd, &settings));
  RDHistoryFlush(output);
  CarryOn(rd, &first);
  RDWriteXDMF(rd, PETSC_TRUE);
  CarryOn(rd, &first);
  RDWriteComparison(rd);
  CarryOn(rd, &first);
  RDWriteSpacetimePictures(rd);
  CarryOn(rd, &first);
  RDWriteReport(rd, &settings);
  CarryOn(rd, &first);
  RDFolderFreeRoom(output);
  RDWriteSummary(rd);
  CarryOn(rd, &first);
  output->fault = first;
  PetscCall(RDSettingsClear(&settings));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOutputClose(RD rd)
{
  RDOutput output = rd->output;

  PetscFunctionBegin;
  if (!IsOpen(rd)) PetscFunctionReturn(PETSC_SUCCESS);
  output->open = PETSC_FALSE;
  PetscCall(RDSpacetimeFinish(rd));
  if (output->root) PetscCall(Conclude(rd));
  PetscCall(RDHistoryClose(&output->history));
  RDFolderRelease(output);
  PetscCallMPI(MPI_Bcast(&rd->record.status, 1, MPI_INT, 0, rd->grid->comm));
  PetscCallMPI(MPI_Bcast(rd->record.cause, (PetscMPIInt)sizeof rd->record.cause, MPI_CHAR, 0, rd->grid->comm));
  PetscCall(Raise(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}
