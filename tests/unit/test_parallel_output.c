/* The folder of results, driven by a made-up run whose every number is known. */
#include "harness.h"
#include "rd/results/json.h"
#include "rd/results/store.h"
#include <ftw.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct {
  RDGrid             grid;
  RDOptions          options;
  struct _n_RDSystem system;
  struct _n_RDPlan   plan;
  RDRecord           record;
  Vec                solution;
  RDOutput           output;
} Parts;

typedef struct {
  Parts            rd;
  struct _n_RDGrid grid;
  RDProbe          probe[2];
} Run;

static PetscMPIInt rank;
static RDPath      folder;

static int RemoveEntry(const char path[], const struct stat *status PETSC_UNUSED, int kind PETSC_UNUSED,
                       struct FTW *place PETSC_UNUSED)
{
  return remove(path);
}

static int MakeFolder(void **state PETSC_UNUSED)
{
  OK(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  folder = RDPathOf("%s/rdsolve-XXXXXX", getenv("TMPDIR") ? getenv("TMPDIR") : "/tmp");
  if (rank == 0) assert_non_null(mkdtemp(folder.text));
  return MPI_Bcast(folder.text, sizeof folder.text, MPI_CHAR, 0, PETSC_COMM_WORLD);
}

static int RemoveFolder(void **state PETSC_UNUSED)
{
  OK(MPI_Barrier(PETSC_COMM_WORLD));
  return rank ? 0 : nftw(folder.text, RemoveEntry, 8, FTW_DEPTH | FTW_PHYS);
}

static RDPath In(const char name[])
{
  return RDPathOf("%s/%s", folder.text, name);
}

/* Two fields and a probe, on 7 x 9 x 11 points or the first axes of that. `option` names the folder. */
static Parts *Begin(Run *run, MPI_Comm comm, PetscInt dim, const char option[])
{
  Parts *rd = &run->rd;

  memset(run, 0, sizeof *run);
  run->grid = (struct _n_RDGrid){
    .comm = comm, .dim = dim, .fields = 2, .n = {7, dim > 1 ? 9 : 1, dim > 2 ? 11 : 1}, .hi = {1, 2, 3}};
  run->probe[1].field = 1;
  rd->options.comm    = comm;
  rd->grid            = &run->grid;
  rd->system          = (struct _n_RDSystem){
             .grid = rd->grid, .options = &rd->options, .name = "made-up", .fields = 2, .field = {"u", "v"}};
  rd->record = (RDRecord){.solver = "none", .probes = 2, .probe = run->probe};
  OK(RDGridSetUp(rd->grid, NULL));
  OK(DMCreateGlobalVector(rd->grid->da, &rd->solution));
  OK(RDSettingsSet(&rd->options.settings, option, folder.text));
  return rd;
}

static void End(Parts *rd)
{
  OK(RDOutputDestroy(&rd->output));
  OK(RDSettingsClear(&rd->options.settings));
  OK(VecDestroy(&rd->solution));
  for (int p = 0; p < 2; p++) OK(PetscFree(rd->record.probe[p].crossing));
  OK(RDGridReset(rd->grid));
  OK(MPI_Barrier(rd->options.comm));
}

/* Sets a vector to state number s, or checks that it is that. */
static void Pattern(Parts *rd, Vec u, PetscInt s, PetscBool check)
{
  PetscScalar *value;

  OK(VecGetArray(u, &value));
  for (PetscInt i = 0, at[3]; i < 2 * rd->grid->points; i++) {
    RDGridIndices(rd->grid, i / 2, at);
    const PetscReal expected = (at[0] + 20 * at[1] + 400 * at[2] + 8000 * (i % 2) + 16000 * s) / 3.0;

    if (check) assert_near(value[i], expected, 0);
    else value[i] = expected;
  }
  OK(VecRestoreArray(u, &value));
}

static void Step(Parts *rd, PetscInt step)
{
  rd->record.step = step;
  rd->record.time = step / 7.0;
  rd->record.dt   = 1 / 7.0;
  Pattern(rd, rd->solution, step, PETSC_FALSE);
  OK(RDOutputRow(rd->output));
}

static PetscErrorCode Checkpoint(Parts *rd)
{
  const RDStepperState stepper = {.states = 1, .state = {rd->solution}};

  return RDOutputCheckpoint(rd->output, &stepper);
}

static Parts *Start(Run *run, PetscInt dim)
{
  Parts *rd = Begin(run, PETSC_COMM_WORLD, dim, "rd_output_dir");

  OK(RDOutputCreate(&rd->system, &rd->plan, rd->solution, &rd->record, PETSC_TRUE, &rd->output));
  OK(RDOutputOpen(rd->output));
  Step(rd, 0);
  OK(RDOutputSnapshot(rd->output));
  OK(Checkpoint(rd));
  return rd;
}

static PetscErrorCode Resume(Parts *rd)
{
  RDStepperState stepper = {0};

  PetscFunctionBegin;
  PetscCall(RDOutputCreate(&rd->system, &rd->plan, rd->solution, &rd->record, PETSC_FALSE, &rd->output));
  PetscCall(RDOutputReadCheckpoint(rd->output, &stepper));
  for (PetscInt i = 0; i < stepper.states; i++) PetscCall(VecDestroy(&stepper.state[i]));
  PetscCall(RDOutputOpen(rd->output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static off_t SizeOf(const char name[])
{
  struct stat status;

  return stat(In(name).text, &status) ? -1 : status.st_size;
}

/* The rows are those of steps 0 to `last`, each once, with their exact times. */
static void CheckHistory(PetscInt last)
{
  FILE    *file = fopen(In("history.csv").text, "r");
  char     line[512], *end;
  PetscInt step = 0;

  if (!file || !fgets(line, sizeof line, file)) FAIL("history.csv has no heading");
  assert_string_equal(line, "step,time,dt,iterations,residual,u_mean,v_mean,u_probe1,v_probe1\n");
  for (; fgets(line, sizeof line, file); step++) {
    assert_int_equal(strtol(line, &end, 10), step);
    assert_near(strtod(end + 1, NULL), step / 7.0, 0);
    assert_non_null(strchr(line, '\n'));
  }
  assert_int_equal(step, last + 1);
  OK(fclose(file));
}

/* Fills the bytes from one member up to another, so that a member which the tables lack is found out. Padding looks
   like such a member, so the structures keep their integers in pairs. */
#define SCRIBBLE(structure, first, end)                                                                                \
  memset(&(structure).first, 0x3f, (char *)&(structure).end - (char *)&(structure).first)

#define CLEAR(structure, first, end)                                                                                   \
  memset(&(structure).first, 0, (char *)&(structure).end - (char *)&(structure).first)

static void FillState(Parts *rd, RDStepperState *stepper)
{
  RDRecord *record = &rd->record;
  uint64_t  seed   = 1;

  SCRIBBLE(*record, step_iterations, field[2]);
  SCRIBBLE(*record, rejected_steps, methods);
  SCRIBBLE(stepper->schedule, next_dt, blind);
  SCRIBBLE(*stepper, nonlinear, trend.power); /* which padding follows, as it does the warp */
  stepper->trend.power = stepper->warp.warped = 1;
  stepper->warp.origin                        = Uniform(&seed);
  SCRIBBLE(stepper->switching, is_explicit, radius.life); /* which padding follows */
  SCRIBBLE(*stepper, switching.rosenbrock, scales);
  stepper->switching.radius.life = 1;
  SCRIBBLE(stepper->scales, origin, ahead); /* the guard finds the other scales anew */
  SCRIBBLE(*stepper, conserved_mean, states);
  stepper->schedule.anchor_step = stepper->apart = stepper->nonlinear.lagging.kind = 1;
  stepper->nonlinear.engaged                                                       = 0;
  CLEAR(stepper->nonlinear, fluxes, misled); /* which counts arrays */
  CLEAR(*stepper, stability.filtered, trend);
  stepper->stability.filtered = 1;
  record->methods             = 1;
  record->method[0]           = (RDMethod){RD_ANDERSON, RD_PRECONDITIONER_LU, 9};
  record->traces              = 3;
  for (PetscInt t = 0; t < record->traces; t++) {
    SCRIBBLE(record->trace[t], step, omega);
    record->trace[t].omega = Uniform(&seed);
    record->trace[t].n     = t + 5;
    for (PetscInt i = 0; i < RD_TRACE_LENGTH; i++) record->trace[t].residual[i] = Uniform(&seed);
  }
  record->probe[1].value     = NAN;
  record->probe[1].crossings = 10000;
  OK(PetscMalloc1(10000, &record->probe[1].crossing));
  for (PetscInt i = 0; i < 10000; i++) record->probe[1].crossing[i] = Uniform(&seed);
  stepper->states = RD_HISTORY;
  for (PetscInt s = 0; s < RD_HISTORY; s++) {
    stepper->state_time[s] = Uniform(&seed);
    OK(VecDuplicate(rd->solution, &stepper->state[s]));
    Pattern(rd, stepper->state[s], s, PETSC_FALSE);
  }
}

static void CheckState(MPI_Comm comm, PetscInt dim, const RDRecord *record, const RDStepperState *stepper)
{
  Run            run;
  Parts         *rd    = Begin(&run, comm, dim, "rd_resume");
  RDStepperState found = {0};
  RDRecord       expected;

  OK(RDOutputCreate(&rd->system, &rd->plan, rd->solution, &rd->record, PETSC_FALSE, &rd->output));
  OK(RDOutputReadCheckpoint(rd->output, &found));
  memcpy(&expected, record, sizeof expected);
  expected.probe = rd->record.probe;
  assert_memory_equal(&rd->record, &expected, sizeof expected);
  assert_true(isnan(run.probe[1].value) && run.probe[0].crossings == 0 && run.probe[1].crossings == 10000);
  assert_memory_equal(run.probe[1].crossing, record->probe[1].crossing, 10000 * sizeof(PetscReal));
  Pattern(rd, rd->solution, 0, PETSC_TRUE);
  assert_int_equal(found.states, RD_HISTORY);
  for (PetscInt s = 0; s < RD_HISTORY; s++) {
    Pattern(rd, found.state[s], s, PETSC_TRUE);
    OK(VecDestroy(&found.state[s]));
  }
  assert_memory_equal(&found, stepper, offsetof(RDStepperState, state));
  End(rd);
}

TEST(a_checkpoint_gives_back_every_bit_on_any_number_of_ranks)
{
  for (PetscInt dim = 1; dim <= 3; dim++) {
    Run            run;
    Parts         *rd      = Start(&run, dim);
    RDStepperState stepper = {0};

    FillState(rd, &stepper);
    OK(RDOutputCheckpoint(rd->output, &stepper));
    OK(RDOutputDestroy(&rd->output));
    CheckState(PETSC_COMM_WORLD, dim, &rd->record, &stepper);
    if (rank == 0) CheckState(PETSC_COMM_SELF, dim, &rd->record, &stepper);
    for (PetscInt s = 0; s < RD_HISTORY; s++) OK(VecDestroy(&stepper.state[s]));
    End(rd);
  }
}

TEST(a_resume_drops_what_came_after_the_checkpoint)
{
  Run    run;
  Parts *rd = Start(&run, 2);

  for (PetscInt step = 1; step <= 6; step++) {
    Step(rd, step);
    if (step % 2 == 0) OK(RDOutputSnapshot(rd->output));
    if (step == 3) OK(Checkpoint(rd));
  }
  OK(RDOutputClose(rd->output));
  End(rd);
  rd = Begin(&run, PETSC_COMM_WORLD, 2, "rd_resume");
  OK(Resume(rd));
  assert_int_equal(rd->record.step, 3);
  CheckHistory(3);
  assert_true(SizeOf("snapshots/000001.h5") > 0 && SizeOf("images/v_000001.png") > 0);
  assert_true(SizeOf("snapshots/000002.h5") < 0 && SizeOf("images/v_000002.png") < 0);
  assert_true(SizeOf("summary.json") < 0 && SizeOf("report.html") < 0);
  End(rd);
}

TEST(the_snapshot_of_a_break_is_dropped_unless_it_was_due)
{
  for (int due = 0; due <= 1; due++) {
    Run    run;
    Parts *rd = Start(&run, 2);

    Step(rd, 1);
    if (due) OK(RDOutputSnapshot(rd->output));
    rd->record.status = RD_STATUS_INTERRUPTED;
    OK(Checkpoint(rd));
    OK(RDOutputSnapshot(rd->output));
    OK(RDOutputClose(rd->output));
    assert_true(SizeOf("snapshots/000001.h5") > 0 && SizeOf("snapshots/000002.h5") < 0);
    End(rd);
    rd = Begin(&run, PETSC_COMM_WORLD, 2, "rd_resume");
    OK(Resume(rd));
    assert_int_equal(SizeOf("snapshots/000001.h5") > 0, due);
    End(rd);
  }
}

TEST(a_run_killed_before_its_first_checkpoint_starts_again)
{
  Run    run;
  Parts *rd = Start(&run, 2);

  End(rd);
  if (rank == 0) OK(unlink(In("checkpoint.h5").text));
  rd = Begin(&run, PETSC_COMM_WORLD, 2, "rd_resume");
  OK(Resume(rd));
  CheckHistory(-1);
  assert_true(SizeOf("snapshots/000000.h5") < 0 && SizeOf("solution.xdmf") < 0);
  End(rd);
}

TEST(a_resume_cannot_change_the_problem)
{
  const char *const parts[] = {"the model made-up, and this run has other",
                               "the fields u,v, and this run has u,w",
                               "the grid 7 x 9, and this run has 7 (",
                               "the domain 0,1,0,2, and",
                               "the boundary conditions periodic,periodic;",
                               "the probes 0,0, and this run has none",
                               "the equations none",
                               "the energy none",
                               "the constraints none, and this run has v:u-v"};
  Run               run;

  End(Start(&run, 2));
  for (size_t i = 0; i < sizeof parts / sizeof parts[0]; i++) {
    Parts *rd = Begin(&run, PETSC_COMM_WORLD, i == 2 ? 1 : 2, "rd_resume");

    if (i == 0) rd->system.name = "other";
    if (i == 1) rd->system.field[1] = "w";
    if (i == 3) rd->grid->hi[1] = 2.001;
    if (i == 4) rd->grid->boundaries[1].axis[1] = RD_NEUMANN;
    if (i == 5) rd->record.probes = 0;
    if (i == 6) OK(RDSettingsSet(&rd->options.settings, "rd_equation_v", "u"));
    if (i == 7) OK(RDSettingsSet(&rd->options.settings, "rd_energy", "u"));
    if (i == 8) OK(RDSettingsSet(&rd->options.settings, "rd_constraint_v", "u - v"));
    assert_refused(Resume(rd), parts[i]);
    End(rd);
  }
}

TEST(a_folder_takes_one_run_at_a_time)
{
  Run    first, second;
  Parts *holder = Start(&first, 2), *rd;

  for (int resume = 0; resume <= 1; resume++) {
    rd = Begin(&second, PETSC_COMM_WORLD, 2, resume ? "rd_resume" : "rd_output_dir");
    assert_refused(RDOutputCreate(&rd->system, &rd->plan, rd->solution, &rd->record, (PetscBool)!resume, &rd->output),
                   "is in use by another run");
    End(rd);
  }
  OK(RDOutputClose(holder->output));
  End(Start(&second, 2));
  End(holder);
}

TEST(runs_that_choose_a_folder_at_the_same_moment_do_not_share_it)
{
  Run  runs[2];
  char previous[PATH_MAX];

  assert_non_null(getcwd(previous, sizeof previous));
  OK(chdir(folder.text));
  for (int named = 0; named <= 1; named++) {
    for (int i = 0; i < 2; i++) {
      Parts *rd = Begin(&runs[i], PETSC_COMM_WORLD, 2, named ? "rd_output_dir" : "rd_case");

      OK(RDSettingsSet(&rd->options.settings, "rd_case", "spots"));
      OK(RDOutputCreate(&rd->system, &rd->plan, rd->solution, &rd->record, PETSC_FALSE, &rd->output));
    }
    OK(RDOutputOpen(runs[0].rd.output));
    OK(RDOutputClose(runs[0].rd.output));
    if (named) assert_refused(RDOutputOpen(runs[1].rd.output), "holds results");
    else OK(RDOutputOpen(runs[1].rd.output));
    for (int i = 0; i < 2; i++) {
      if (!named) assert_string_equal(RDOutputDirectory(runs[i].rd.output), i ? "output/spots-2" : "output/spots");
      End(&runs[i].rd);
    }
  }
  OK(chdir(previous));
}

static void LimitFiles(rlim_t bytes)
{
  struct rlimit limit;

  assert_true(signal(SIGXFSZ, SIG_IGN) != SIG_ERR);
  OK(getrlimit(RLIMIT_FSIZE, &limit));
  limit.rlim_cur = PetscMin(bytes, limit.rlim_max);
  if (rank == 0) OK(setrlimit(RLIMIT_FSIZE, &limit));
}

TEST(a_failed_write_leaves_whole_files_and_loses_nothing_once_there_is_room)
{
  for (rlim_t limit = 0; limit < 20000; limit += 6007) {
    Run    run;
    Parts *rd = Start(&run, 3);

    LimitFiles(limit);
    for (PetscInt step = 1; step <= 2000; step++) Step(rd, step);
    assert_refused(RDOutputFlush(rd->output), "history.csv: File too large");
    assert_refused(RDOutputSnapshot(rd->output), "000001.h5: File too large");
    assert_refused(Checkpoint(rd), "File too large");
    LimitFiles(RLIM_INFINITY);
    CheckHistory(0);
    assert_true(SizeOf("snapshots/000001.h5") < 0);
    assert_int_equal(H5Fget_obj_count(H5F_OBJ_ALL, H5F_OBJ_ALL), 0);
    rd->record.status = RD_STATUS_FAILED;
    OK(Checkpoint(rd));
    End(rd);
    rd = Begin(&run, PETSC_COMM_WORLD, 3, "rd_resume");
    OK(Resume(rd));
    CheckHistory(2000);
    assert_true(SizeOf("snapshots/000001.h5") > 0);
    End(rd);
  }
}

TEST(a_run_whose_last_files_cannot_be_written_is_a_failed_one)
{
  Run     run;
  Parts  *rd = Start(&run, 2);
  json_t *summary;

  rd->record.status        = RD_STATUS_FINISHED;
  rd->record.field[0].mean = NAN;
  LimitFiles(5000);
  assert_refused(RDOutputClose(rd->output), "report.html: File too large");
  LimitFiles(RLIM_INFINITY);
  summary = json_load_file(In("summary.json").text, 0, NULL);
  assert_string_equal(json_string_value(json_object_get(summary, "status")), "failed");
  assert_true(json_is_null(json_object_get(json_object_get(json_object_get(summary, "fields"), "u"), "mean")));
  assert_int_equal(rd->record.status, RD_STATUS_FAILED);
  json_decref(summary);
  End(rd);
}

TEST(a_long_run_keeps_its_memory_and_a_small_report_that_shows_a_spike)
{
  Run    run;
  Parts *rd = Start(&run, 1);
  FILE  *file;
  char  *page = NULL;
  size_t size = 0;

  for (PetscInt step = 1; step <= 100000; step++) {
    rd->record.field[1].mean = step == 54321 ? 987.654321 : sin(step);
    Step(rd, step);
  }
  assert_true(rd->output->history.capacity < 1 << 17);
  OK(RDOutputClose(rd->output));
  assert_in_range(SizeOf("report.html"), 1, 400000);
  if (!(file = fopen(In("report.html").text, "r"))) FAIL("no report");
  assert_true(getdelim(&page, &size, 0, file) > 0);
  assert_non_null(strstr(page, ",987.654321,"));
  free(page);
  OK(fclose(file));
  End(rd);
}

#define IN_FOLDER(test) cmocka_unit_test_setup_teardown(test, MakeFolder, RemoveFolder)

RUN_TESTS(IN_FOLDER(a_checkpoint_gives_back_every_bit_on_any_number_of_ranks),
          IN_FOLDER(a_resume_drops_what_came_after_the_checkpoint),
          IN_FOLDER(the_snapshot_of_a_break_is_dropped_unless_it_was_due),
          IN_FOLDER(a_run_killed_before_its_first_checkpoint_starts_again),
          IN_FOLDER(a_resume_cannot_change_the_problem), IN_FOLDER(a_folder_takes_one_run_at_a_time),
          IN_FOLDER(runs_that_choose_a_folder_at_the_same_moment_do_not_share_it),
          IN_FOLDER(a_failed_write_leaves_whole_files_and_loses_nothing_once_there_is_room),
          IN_FOLDER(a_run_whose_last_files_cannot_be_written_is_a_failed_one),
          IN_FOLDER(a_long_run_keeps_its_memory_and_a_small_report_that_shows_a_spike))
