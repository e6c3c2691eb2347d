/* checkpoint.h5: a snapshot, and a group with all else that resuming needs. The same functions write and read it. */
#include "rd/results/diagram.h"
#include "rd/results/identity.h"
#include "rd/results/keys.h"
#include "rd/results/spectra.h"
#include "rd/system/variation/variation.h"

#define GROUP RD_CHECKPOINT_GROUP

/* A member of n structures, `size` bytes apart, as a dataset with a row for each. A member that is an array may
   have been shorter in an earlier release. */
static void TransferMember(RDStore *store, const char name[], const RDKey *member, PetscInt n, size_t size, char *first)
{
  const PetscInt room    = (PetscInt)(member->size / RDTypeSize(member->type));
  const PetscInt columns = store->reading ? RDStoreColumns(store, name) : room;
  size_t         bytes;
  char          *packed;

  if (columns > room || columns < 1) RDStoreFail(store, name);
  if (store->fault->code) return;
  bytes  = columns * RDTypeSize(member->type);
  packed = RDAllocate(store->fault, n, bytes);
  if (!packed) return;
  for (PetscInt i = 0; i < n && !store->reading; i++) memcpy(packed + i * bytes, first + i * size, bytes);
  RDStoreArray(store, name, member->type, n, columns, packed);
  for (PetscInt i = 0; i < n && store->reading; i++) memcpy(first + i * size, packed + i * bytes, bytes);
  free(packed);
}

static void TransferMembers(RDStore *store, const char group[], PetscInt n, size_t size, void *structures)
{
  const size_t length = strlen(group);

  for (const RDKey *key = RDKeys; key->name && n > 0; key++)
    if (!strncmp(key->name, group, length) && key->name[length] == '/' && key->since <= store->release)
      TransferMember(store, RDPathOf(GROUP "/%s", key->name).text, key, n, size, (char *)structures + key->offset);
}

/* A count from the file is checked before anything is indexed by it. */
static void CheckCount(RDStore *store, const char name[], PetscInt *count, PetscInt least, PetscInt most)
{
  if (*count >= least && *count <= most) return;
  RDStoreFail(store, name);
  *count = 0;
}

static PetscErrorCode TransferProbes(RDStore *store, RDRecord *record)
{
  PetscFunctionBegin;
  TransferMembers(store, "probes", record->probes, sizeof(RDProbe), record->probe);
  for (PetscInt p = 0; p < record->probes; p++) {
    const RDPath name  = RDPathOf(GROUP "/probes/crossings/%" PetscInt_FMT, p);
    RDProbe     *probe = &record->probe[p];

    if (store->reading) {
      const PetscInt rows = RDStoreRows(store, name.text);

      probe->crossings = PetscMax(rows, 0);
      PetscCall(PetscFree(probe->crossing));
      if (probe->crossings) PetscCall(PetscMalloc1(probe->crossings, &probe->crossing));
    }
    RDStoreArray(store, name.text, RD_REAL, probe->crossings, 1, probe->crossing);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TransferRun(RDStore *store, RDRecord *record, RDStepperState *stepper)
{
  PetscFunctionBegin;
  TransferMembers(store, "record", 1, 0, record);
  CheckCount(store, "the step", &record->step, 0, PETSC_MAX_INT);
  CheckCount(store, "the number of methods", &record->methods, 0, RD_MAX_METHODS);
  for (RDMethod *method = record->method; method < record->method + record->methods; method++) {
    CheckCount(store, "a method's solver", &method->solver, RD_BY_RODAS, RD_SOLVERS - 1);
    CheckCount(store, "a method's preconditioner", &method->preconditioner, -1, RD_PRECONDITIONERS - 1);
  }
  CheckCount(store, "the number of traces", &record->traces, 0, RD_MAX_TRACES);
  TransferMembers(store, "statistics", RDUnknowns(store->output->grid), sizeof(RDStatistics), record->field);
  TransferMembers(store, "traces", record->traces, sizeof(RDTrace), record->trace);
  for (PetscInt i = 0; i < record->traces; i++)
    CheckCount(store, "the length of a trace", &record->trace[i].n, 0, RD_TRACE_LENGTH);
  PetscCall(TransferProbes(store, record));
  PetscCall(RDTransferDiagram(store, &record->diagram));
  TransferMembers(store, "stepper", 1, 0, stepper);
  CheckCount(store, "the preconditioner", &stepper->nonlinear.lagging.kind, 0, RD_PRECONDITIONERS - 1);
  CheckCount(store, "the preconditioner's state", &stepper->apart, 0, stepper->states > 1);
  CheckCount(store, "the number of states", &stepper->states, 1, RD_HISTORY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frames of another size than this version's are done without. */
static void TransferFilm(RDStore *store)
{
  RDFilm        *film   = &store->output->film;
  const PetscInt fields = RDShownFields(store->output->system);

  if (store->reading && RDStoreColumns(store, GROUP "/film/level") != film->points) return;
  TransferMembers(store, "film", 1, 0, film);
  CheckCount(store, "the number of frames", &film->frames, 0, RD_FILM_FRAMES);
  if (!store->output->root) return;
  RDStoreArray(store, GROUP "/film/range", RD_REAL, film->frames * fields, 2, film->range);
  RDStoreArray(store, GROUP "/film/level", RD_BYTE, film->frames * fields, film->points, film->level);
}

/* How far the other files had come. */
static PetscErrorCode TransferFolder(RDStore *store)
{
  RDOutput     output    = store->output;
  RDSnapshots *snapshots = &output->snapshots;
  RDSpacetime *spacetime = &output->spacetime;

  PetscFunctionBegin;
  TransferMembers(store, "folder", 1, 0, output);
  TransferMembers(store, "history", 1, 0, &output->history);
  TransferMembers(store, "snapshots", 1, 0, snapshots);
  if (store->reading) {
    const PetscInt rows = RDStoreRows(store, GROUP "/snapshots/time");

    CheckCount(store, "the number of snapshots", &snapshots->n, 0, PetscMax(rows, 0));
    PetscCall(RDSnapshotsReserve(snapshots, snapshots->n));
    snapshots->synced = snapshots->n;
  }
  RDStoreArray(store, GROUP "/snapshots/time", RD_REAL, snapshots->n, 1, snapshots->time);
  TransferFilm(store);
  if (!spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  TransferMembers(store, "spacetime", 1, 0, spacetime);
  CheckCount(store, "the number of samples", &spacetime->rows, 0, RD_SPACETIME_ROWS - 1);
  if (output->root)
    RDStoreArray(store, GROUP "/spacetime/value", RD_REAL, spacetime->rows,
                 RDShownFields(output->system) * spacetime->columns, spacetime->value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

#define MULTIPLIERS GROUP "/states/multipliers"

/* They go straight to the system, unless its equations have changed and it has other terms. */
static void TransferFluxes(RDStore *store, const RDStepperState *stepper)
{
  const RDVariation variation = store->output->system->variation;

  if (!variation || stepper->nonlinear.fluxes != RDVariationCountFluxes(variation)) return;
  for (PetscInt k = 0, n = 0; k < variation->terms; k++)
    for (int i = 0; i < variation->term[k].components; i++)
      RDStorePoints(store, RDPathOf(GROUP "/states/fluxes/%" PetscInt_FMT, n++).text,
                    variation->term[k].multiplier + i * variation->stride);
}

/* The current state is where a snapshot has it. Cut cells hold a part of it at points outside the region. */
static PetscErrorCode TransferStates(RDStore *store, const RDStepperState *stepper)
{
  PetscFunctionBegin;
  PetscCall(RDStoreFields(store, "", store->output->solution, PETSC_FALSE));
  for (PetscInt i = 1; i < stepper->states; i++)
    PetscCall(RDStoreFields(store, RDPathOf(GROUP "/states/%" PetscInt_FMT, i).text, stepper->state[i], PETSC_FALSE));
  if (stepper->multipliers) PetscCall(RDStoreFields(store, MULTIPLIERS, stepper->multipliers, PETSC_FALSE));
  TransferFluxes(store, stepper);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Those of all states, which rank 0 writes, and every rank reads */
static PetscErrorCode TransferScalars(RDStore *store, const RDStepperState *stepper)
{
  const RDGrid grid                              = store->output->grid;
  PetscScalar  value[RD_HISTORY * RD_MAX_FIELDS] = {0}, *array;

  PetscFunctionBegin;
  if (!grid->scalars) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < stepper->states && !store->reading; i++) {
    const Vec          state = i ? stepper->state[i] : store->output->solution;
    const PetscScalar *u;

    PetscCall(VecGetArrayRead(state, &u));
    PetscCall(RDGridGetScalars(grid, u, value + (ptrdiff_t)i * grid->scalars));
    PetscCall(VecRestoreArrayRead(state, &u));
  }
  if (store->reading || store->output->root)
    RDStoreArray(store, GROUP "/scalars", RD_REAL, stepper->states, grid->scalars, value);
  for (PetscInt i = 0; i < stepper->states && store->reading; i++) {
    const Vec state = i ? stepper->state[i] : store->output->solution;

    PetscCall(VecGetArray(state, &array));
    PetscCall(PetscArraycpy(array + (ptrdiff_t)grid->points * grid->fields, value + (ptrdiff_t)i * grid->scalars,
                            grid->own_scalars));
    PetscCall(VecRestoreArray(state, &array));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TransferWarnings(RDStore *store, RDWarnings *warnings)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; warnings && i < (store->reading ? RD_MAX_WARNINGS : warnings->n); i++) {
    const RDPath    name   = RDPathOf(GROUP "/warnings/%" PetscInt_FMT, i);
    const PetscBool speaks = warnings->speaks;
    char           *text   = store->reading ? RDStoreReadText(store, name.text) : NULL;

    if (!store->reading) RDStoreWriteText(store, name.text, warnings->text[i]);
    else if (!text) break;
    warnings->speaks = PETSC_FALSE; /* it was printed in its time */
    if (text) PetscCall(RDWarn(warnings, "%s", text));
    warnings->speaks = speaks;
    free(text);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckpointWrite(RDOutput output, const RDStepperState *stepper)
{
  RDStepperState state = *stepper;
  uint64_t       checksum;
  RDStore        store;

  PetscFunctionBegin;
  PetscCall(RDChecksumFields(output, stepper, &checksum));
  RDStoreBegin(output, "checkpoint.h5", &store);
  PetscCall(TransferScalars(&store, stepper));
  if (output->root) {
    RDStoreArray(&store, GROUP "/release", RD_INT, 1, 1, &store.release);
    RDWriteIdentity(&store);
    RDWriteValues(&store);
    PetscCall(TransferRun(&store, output->record, &state));
    PetscCall(TransferFolder(&store));
    RDStoreArray(&store, GROUP "/checksum", RD_UINT64, 1, 1, &checksum);
    PetscCall(TransferWarnings(&store, output->options->warnings));
    RDTransferRestChecksum(&store);
  }
  PetscCall(RDStoreReserve(&store,
                           stepper->states + (stepper->multipliers != NULL) +
                             (stepper->nonlinear.fluxes + output->grid->fields - 1) / output->grid->fields,
                           RDSpectraLength(output)));
  PetscCall(TransferStates(&store, stepper));
  PetscCall(RDSpectraWrite(&store, stepper));
  PetscCall(RDStoreCommit(&store, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Version 1 does not name its release, which is known by the first keys that it added. */
static void FindRelease(RDStore *store, PetscInt version)
{
  if (version > 1) RDStoreArray(store, GROUP "/release", RD_INT, 1, 1, &store->release);
  else if (RDStoreRows(store, GROUP "/folder/run") > 0 || RDStoreRows(store, RD_REST_CHECKSUM) > 0)
    store->release = RD_RELEASE_0_2;
  else store->release = RDStoreRows(store, GROUP "/stepper/order") > 0 ? RD_RELEASE_0_1 : RD_RELEASE_FIRST;
}

static void CheckFormat(RDStore *store)
{
  const char *folder  = store->output->folder.text;
  PetscInt    version = 0;

  RDStoreAttribute(store, "format_version", RD_INT, &version);
  if (version > RD_FORMAT_VERSION)
    RDFaultSet(store->fault, PETSC_ERR_FILE_UNEXPECTED,
               "%s/checkpoint.h5 has format version %" PetscInt_FMT ", and this rdsolve reads up to version %d. Resume "
               "with a later rdsolve",
               folder, version, RD_FORMAT_VERSION);
  if (version < 1) RDStoreFail(store, "format_version");
  if (!store->fault->code && H5Lexists(store->file, GROUP, H5P_DEFAULT) <= 0)
    RDFaultSet(store->fault, PETSC_ERR_FILE_UNEXPECTED, "%s/checkpoint.h5 is only a snapshot, and not a checkpoint",
               folder);
  FindRelease(store, version);
}

static PetscErrorCode ReadStates(RDStore *store, RDStepperState *stepper)
{
  RDOutput output = store->output;
  uint64_t stored = 0, found;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < stepper->states; i++) PetscCall(VecDuplicate(output->solution, &stepper->state[i]));
  if (output->system->feasible && stepper->nonlinear.engaged)
    PetscCall(RDGridCreateVec(output->grid, &stepper->multipliers));
  PetscCall(TransferStates(store, stepper));
  PetscCall(TransferScalars(store, stepper));
  PetscCall(VecCopy(output->solution, stepper->state[0]));
  RDStoreArray(store, GROUP "/checksum", RD_UINT64, 1, 1, &stored);
  PetscCall(RDChecksumFields(output, stepper, &found));
  if (found != stored) RDStoreFail(store, "the checksum of its fields");
  PetscCall(RDSpectraRead(store, stepper));
  PetscCall(RDFaultBroadcast(output->grid->comm, store->fault));
  if (store->fault->code) PetscCall(VecDestroy(&stepper->multipliers));
  for (PetscInt i = 0; i < stepper->states && store->fault->code; i++) PetscCall(VecDestroy(&stepper->state[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckpointRead(RDOutput output, RDStepperState *stepper)
{
  RDStore store;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(&output->checkpoint_seen, 1, MPIU_INT64, 0, output->grid->comm));
  if (!output->checkpoint_seen) PetscFunctionReturn(PETSC_SUCCESS);
  RDStoreOpen(output, "checkpoint.h5", &store);
  CheckFormat(&store);
  if (output->root) RDTransferRestChecksum(&store);
  RDCheckIdentity(&store);
  PetscCall(TransferRun(&store, output->record, stepper));
  PetscCall(TransferFolder(&store));
  if (output->root && !output->fault.code && !RDHistoryMatches(output))
    RDFaultSet(&output->fault, PETSC_ERR_FILE_UNEXPECTED,
               "%s/checkpoint.h5 is of another run, or history.csv beside it was changed or removed. Restore them, or "
               "start a new run from a snapshot with -rd_initial_file",
               output->folder.text);
  PetscCall(RDFaultBroadcast(output->grid->comm, &output->fault));
  if (!output->fault.code) PetscCall(ReadStates(&store, stepper));
  if (output->fault.code) stepper->states = 0;
  else {
    PetscCall(TransferWarnings(&store, output->options->warnings));
    if (store.release < RD_RELEASE_0_2) output->first_dt = stepper->schedule.next_dt;
    PetscCall(RDFindChanges(&store, &stepper->changed));
  }
  RDStoreClose(&store);
  PetscFunctionReturn(PETSC_SUCCESS);
}
