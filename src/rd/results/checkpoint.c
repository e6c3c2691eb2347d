/* checkpoint.h5: a snapshot, and a group with all else that resuming needs. One set of tables serves for writing and
   for reading. A member that is added later is optional, so that older files read it as 0. One that is an array may
   grow too: what an older file lacks of it is left alone. */
#include "rd/results/identity.h"
#include "rd/results/spectra.h"

#define GROUP RD_CHECKPOINT_GROUP

typedef struct {
  const char *name;
  size_t      offset, size;
  RDType      type;
  PetscBool   required;
} Member;

#define MEMBER(structure, member, kind, needed)                                                                        \
  {                                                                                                                    \
    .name = #member, .offset = offsetof(structure, member), .size = sizeof(((structure *)NULL)->member),               \
    .type = (kind), .required = (needed)                                                                               \
  }
#define REQUIRED(structure, member, type) MEMBER(structure, member, type, PETSC_TRUE)
#define OPTIONAL(structure, member, type) MEMBER(structure, member, type, PETSC_FALSE)

static const Member record_members[] = {
  REQUIRED(RDRecord, step, RD_INT),
  REQUIRED(RDRecord, time, RD_REAL),
  REQUIRED(RDRecord, dt, RD_REAL),
  OPTIONAL(RDRecord, step_iterations, RD_INT),
  OPTIONAL(RDRecord, residual, RD_REAL),
  OPTIONAL(RDRecord, energy, RD_REAL),
  OPTIONAL(RDRecord, rejected_steps, RD_INT64),
  OPTIONAL(RDRecord, failed_solves, RD_INT64),
  OPTIONAL(RDRecord, stalled_solves, RD_INT64),
  OPTIONAL(RDRecord, iterations, RD_INT64),
  OPTIONAL(RDRecord, linear_iterations, RD_INT64),
  OPTIONAL(RDRecord, solve_seconds, RD_REAL),
  OPTIONAL(RDRecord, spectrum_seconds, RD_REAL),
  OPTIONAL(RDRecord, method, RD_INT),
  OPTIONAL(RDRecord, methods, RD_INT),
  OPTIONAL(RDRecord, traces, RD_INT),
  {0},
};

static const Member statistics_members[] = {
  REQUIRED(RDStatistics, mean, RD_REAL),
  REQUIRED(RDStatistics, rms, RD_REAL),
  REQUIRED(RDStatistics, min, RD_REAL),
  REQUIRED(RDStatistics, max, RD_REAL),
  {0},
};

static const Member trace_members[] = {
  REQUIRED(RDTrace, step, RD_INT),       REQUIRED(RDTrace, n, RD_INT),         REQUIRED(RDTrace, time, RD_REAL),
  REQUIRED(RDTrace, iteration, RD_REAL), REQUIRED(RDTrace, residual, RD_REAL), OPTIONAL(RDTrace, sigma_min, RD_REAL),
  OPTIONAL(RDTrace, sigma_max, RD_REAL), OPTIONAL(RDTrace, tau_u, RD_REAL),    OPTIONAL(RDTrace, tau_p, RD_REAL),
  OPTIONAL(RDTrace, theta, RD_REAL),     OPTIONAL(RDTrace, omega, RD_REAL),    {0},
};

/* Its place and its field are part of the problem. */
static const Member probe_members[] = {REQUIRED(RDProbe, value, RD_REAL), {0}};

/* A member of a part of the state, under the name that the format has for it */
#define PART(text, member, kind, needed)                                                                               \
  {                                                                                                                    \
    .name = (text), .offset = offsetof(RDStepperState, member), .size = sizeof(((RDStepperState *)NULL)->member),      \
    .type = (kind), .required = (needed)                                                                               \
  }

static const Member stepper_members[] = {
  PART("next_dt", pace.next_dt, RD_REAL, PETSC_TRUE),
  PART("ceiling_dt", pace.ceiling_dt, RD_REAL, PETSC_FALSE),
  PART("anchor_time", pace.anchor_time, RD_REAL, PETSC_TRUE),
  PART("anchor_step", pace.anchor_step, RD_INT, PETSC_TRUE),
  PART("estimate.sigma_min", nonlinear.estimate.sigma_min, RD_REAL, PETSC_FALSE),
  PART("estimate.sigma_max", nonlinear.estimate.sigma_max, RD_REAL, PETSC_FALSE),
  PART("estimate.margin", nonlinear.estimate.margin, RD_REAL, PETSC_FALSE),
  PART("estimate.shift", nonlinear.estimate.shift, RD_REAL, PETSC_FALSE),
  PART("estimate.cost", nonlinear.estimate.cost, RD_REAL, PETSC_FALSE),
  PART("estimate.spent", nonlinear.estimate.spent, RD_REAL, PETSC_FALSE),
  OPTIONAL(RDStepperState, nonlinear.rate, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.rate_age, RD_INT),
  OPTIONAL(RDStepperState, stability.dt, RD_REAL),
  OPTIONAL(RDStepperState, stability.order, RD_INT),
  OPTIONAL(RDStepperState, stability.age, RD_INT),
  OPTIONAL(RDStepperState, trend.dt, RD_REAL),
  OPTIONAL(RDStepperState, trend.growth, RD_REAL),
  OPTIONAL(RDStepperState, trend.power, RD_INT),
  OPTIONAL(RDStepperState, trend.origin, RD_REAL),
  OPTIONAL(RDStepperState, trend.warped, RD_INT),
  OPTIONAL(RDStepperState, scales.origin, RD_REAL),
  OPTIONAL(RDStepperState, scales.distance, RD_REAL),
  OPTIONAL(RDStepperState, scales.present, RD_REAL),
  OPTIONAL(RDStepperState, scales.greatest, RD_REAL),
  OPTIONAL(RDStepperState, scales.noise, RD_REAL),
  OPTIONAL(RDStepperState, order, RD_INT),
  OPTIONAL(RDStepperState, order_age, RD_INT),
  PART("symbol_age", nonlinear.upkeep.age, RD_INT, PETSC_FALSE),
  OPTIONAL(RDStepperState, apart, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.newton_steps, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.upkeep.step_cost, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.cost, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.rival_cost, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.waste, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.debt, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.time, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.shift, RD_REAL),
  OPTIONAL(RDStepperState, nonlinear.upkeep.iterations, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.upkeep.fewest, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.upkeep.steps, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.upkeep.regrets, RD_INT),
  OPTIONAL(RDStepperState, nonlinear.upkeep.kind, RD_INT),
  REQUIRED(RDStepperState, conserved_mean, RD_REAL),
  REQUIRED(RDStepperState, states, RD_INT),
  REQUIRED(RDStepperState, state_time, RD_REAL),
  {0},
};

static const Member output_members[] = {
  OPTIONAL(struct _n_RDOutput, run, RD_UINT64),
  OPTIONAL(struct _n_RDOutput, first_dt, RD_REAL),
  {0},
};

static const Member history_members[] = {
  REQUIRED(RDHistory, step, RD_INT),
  REQUIRED(RDHistory, bytes, RD_INT64),
  REQUIRED(RDHistory, hash, RD_UINT64),
  {0},
};

static const Member snapshots_members[] = {REQUIRED(RDSnapshots, n, RD_INT), REQUIRED(RDSnapshots, step, RD_INT), {0}};

static const Member spacetime_members[] = {
  OPTIONAL(RDSpacetime, rows, RD_INT),
  OPTIONAL(RDSpacetime, gap, RD_REAL),
  OPTIONAL(RDSpacetime, time, RD_REAL),
  {0},
};

static const Member film_members[] = {
  OPTIONAL(RDFilm, frames, RD_INT),
  OPTIONAL(RDFilm, time, RD_REAL),
  OPTIONAL(RDFilm, step, RD_INT),
  {0},
};

/* A member of n structures, `size` bytes apart, as a dataset with a row for each. */
static void TransferMember(RDStore *store, const char name[], const Member *member, PetscInt n, size_t size,
                           char *first)
{
  const PetscInt room    = (PetscInt)(member->size / RDTypeSize(member->type));
  const PetscInt columns = store->reading ? RDStoreColumns(store, name) : room;
  size_t         bytes;
  char          *packed;

  if (columns > room || (columns < 1 && member->required)) RDStoreFail(store, name);
  if (columns < 1) return;
  bytes  = columns * RDTypeSize(member->type);
  packed = RDAllocate(store->fault, n, bytes);
  if (!packed) return;
  for (PetscInt i = 0; i < n && !store->reading; i++) memcpy(packed + i * bytes, first + i * size, bytes);
  RDStoreArray(store, name, member->type, n, columns, packed);
  for (PetscInt i = 0; i < n && store->reading; i++) memcpy(first + i * size, packed + i * bytes, bytes);
  free(packed);
}

static void TransferMembers(RDStore *store, const char group[], const Member members[], PetscInt n, size_t size,
                            void *structures)
{
  for (const Member *member = members; member->name && n > 0; member++)
    TransferMember(store, RDPathOf(GROUP "/%s/%s", group, member->name).text, member, n, size,
                   (char *)structures + member->offset);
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
  TransferMembers(store, "probes", probe_members, record->probes, sizeof(RDProbe), record->probe);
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
  TransferMembers(store, "record", record_members, 1, 0, record);
  CheckCount(store, "the step", &record->step, 0, PETSC_MAX_INT);
  CheckCount(store, "the number of methods", &record->methods, 0, RD_MAX_METHODS);
  for (RDMethod *method = record->method; method < record->method + record->methods; method++) {
    CheckCount(store, "a method's solver", &method->solver, 0, RD_SOLVERS - 1);
    CheckCount(store, "a method's preconditioner", &method->preconditioner, -1, RD_PRECONDITIONERS - 1);
  }
  CheckCount(store, "the number of traces", &record->traces, 0, RD_MAX_TRACES);
  TransferMembers(store, "statistics", statistics_members, store->output->system->fields, sizeof(RDStatistics),
                  record->field);
  TransferMembers(store, "traces", trace_members, record->traces, sizeof(RDTrace), record->trace);
  for (PetscInt i = 0; i < record->traces; i++)
    CheckCount(store, "the length of a trace", &record->trace[i].n, 0, RD_TRACE_LENGTH);
  PetscCall(TransferProbes(store, record));
  TransferMembers(store, "stepper", stepper_members, 1, 0, stepper);
  CheckCount(store, "the preconditioner", &stepper->nonlinear.upkeep.kind, 0, RD_PRECONDITIONERS - 1);
  CheckCount(store, "the preconditioner's state", &stepper->apart, 0, stepper->states > 1);
  CheckCount(store, "the number of states", &stepper->states, 1, RD_HISTORY);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Frames of another size than this version's are done without. */
static void TransferFilm(RDStore *store)
{
  RDFilm        *film   = &store->output->film;
  const PetscInt fields = store->output->system->fields;

  if (store->reading && RDStoreColumns(store, GROUP "/film/level") != film->points) return;
  TransferMembers(store, "film", film_members, 1, 0, film);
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
  TransferMembers(store, "folder", output_members, 1, 0, output);
  TransferMembers(store, "history", history_members, 1, 0, &output->history);
  TransferMembers(store, "snapshots", snapshots_members, 1, 0, snapshots);
  if (store->reading) {
    const PetscInt rows = RDStoreRows(store, GROUP "/snapshots/time");

    CheckCount(store, "the number of snapshots", &snapshots->n, 0, PetscMax(rows, 0));
    PetscCall(RDSnapshotsReserve(snapshots, snapshots->n));
    snapshots->synced = snapshots->n;
  }
  RDStoreArray(store, GROUP "/snapshots/time", RD_REAL, snapshots->n, 1, snapshots->time);
  TransferFilm(store);
  if (!spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  TransferMembers(store, "spacetime", spacetime_members, 1, 0, spacetime);
  CheckCount(store, "the number of samples", &spacetime->rows, 0, RD_SPACETIME_ROWS - 1);
  if (output->root)
    RDStoreArray(store, GROUP "/spacetime/value", RD_REAL, spacetime->rows,
                 store->output->system->fields * spacetime->columns, spacetime->value);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The current state is where a snapshot has it. Cut cells hold a part of it at points outside the region. */
static PetscErrorCode TransferStates(RDStore *store, const RDStepperState *stepper)
{
  PetscFunctionBegin;
  PetscCall(RDStoreFields(store, "", store->output->solution, PETSC_FALSE));
  for (PetscInt i = 1; i < stepper->states; i++)
    PetscCall(RDStoreFields(store, RDPathOf(GROUP "/states/%" PetscInt_FMT, i).text, stepper->state[i], PETSC_FALSE));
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
  if (output->root) {
    RDWriteIdentity(&store);
    RDWriteValues(&store);
    PetscCall(TransferRun(&store, output->record, &state));
    PetscCall(TransferFolder(&store));
    RDStoreArray(&store, GROUP "/checksum", RD_UINT64, 1, 1, &checksum);
    PetscCall(TransferWarnings(&store, output->options->warnings));
    RDTransferRestChecksum(&store);
  }
  PetscCall(RDStoreShare(&store, stepper->states, RDSpectraLength(output)));
  PetscCall(TransferStates(&store, stepper));
  PetscCall(RDSpectraWrite(&store, stepper));
  PetscCall(RDStoreCommit(&store, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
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
}

static PetscErrorCode ReadStates(RDStore *store, RDStepperState *stepper)
{
  RDOutput output = store->output;
  uint64_t stored = 0, found;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < stepper->states; i++) PetscCall(VecDuplicate(output->solution, &stepper->state[i]));
  PetscCall(TransferStates(store, stepper));
  PetscCall(VecCopy(output->solution, stepper->state[0]));
  RDStoreArray(store, GROUP "/checksum", RD_UINT64, 1, 1, &stored);
  PetscCall(RDChecksumFields(output, stepper, &found));
  if (found != stored) RDStoreFail(store, "the checksum of its fields");
  PetscCall(RDSpectraRead(store, stepper));
  PetscCall(RDFaultShare(output->grid->comm, store->fault));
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
  PetscCall(RDFaultShare(output->grid->comm, &output->fault));
  if (!output->fault.code) PetscCall(ReadStates(&store, stepper));
  if (output->fault.code) stepper->states = 0;
  else {
    PetscCall(TransferWarnings(&store, output->options->warnings));
    PetscCall(RDFindChanges(&store, &stepper->changed));
    if (output->first_dt == 0) output->first_dt = stepper->pace.next_dt;
  }
  RDStoreClose(&store);
  PetscFunctionReturn(PETSC_SUCCESS);
}
