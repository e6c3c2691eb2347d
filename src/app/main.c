/* The rdsolve command: reads the options, runs librdsolve, and turns the outcome into a message and an exit status. */
#include "app/app.h"
#include <strings.h>

typedef enum { TASK_RUN, TASK_HELP, TASK_PETSC_HELP, TASK_VERSION } Task;

typedef struct {
  const char *program;
  Request     request;
  RD          rd;
  int         status; /* to exit with, as things stand */
} Command;

/* Rank 0 reads for all: the others may not see the same files. */
static bool ReadRequest(int argc, char **argv, Request *request)
{
  Complaint complaint = {""};
  int       rank, ok = 1;

  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  if (!rank) ok = RequestRead(argc - 1, (const char *const *)argv + 1, CasesFolder(), request, &complaint);
  MPI_Bcast(&ok, 1, MPI_INT, 0, MPI_COMM_WORLD);
  if (ok) RequestBroadcast(request);
  else Tell("%s", complaint.text);
  return ok;
}

/* Takes out the options that rdsolve answers in PETSc's place. */
static Task ChooseTask(int argc, OptionList *options)
{
  const char *help = OptionsValue(options, "help");
  Task        task = TASK_RUN;

  if (help && !strcasecmp(help, "petsc")) {
    for (int i = 0; i < options->n; i++)
      if (options->entry[i].value == help) options->entry[i].value[0] = 0;
    return TASK_PETSC_HELP;
  }
  if (OptionsValue(options, "version")) task = TASK_VERSION;
  if (argc < 2 || help || OptionsValue(options, "h")) task = TASK_HELP;
  if (task != TASK_RUN) OptionsClear(options);
  return task;
}

static PetscErrorCode SetUp(Command *command)
{
  const char *name = command->request.case_name;

  PetscFunctionBegin;
  if (!*name) PetscCall(DatabasePeek("-rd_model", &name));
  PetscCall(DatabaseDefault("-rd_case", name && *name ? name : "run"));
  PetscCall(RDCreate(PETSC_COMM_WORLD, &command->rd));
  PetscCall(RDSetVerbose(command->rd, PETSC_TRUE));
  PetscCall(RDSetFromOptions(command->rd));
  PetscCall(RDSetUp(command->rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc prints the options of each object as it is set up, so this sets up a run: the user's, or a plain one. */
static PetscErrorCode ListPetscOptions(Command *command)
{
  const char *model, *fields;

  PetscFunctionBegin;
  PetscCall(DatabasePeek("-rd_model", &model));
  PetscCall(DatabasePeek("-rd_fields", &fields));
  if (!model && !fields) {
    PetscCall(DatabaseDefault("-rd_model", "allen-cahn"));
    PetscCall(DatabaseDefault("-rd_initial_u", "0"));
  }
  PetscCall(SetUp(command));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(Command *command)
{
  PetscErrorCode code;
  RDStatus       status;
  const char    *cause, *folder;
  int            number;

  PetscFunctionBegin;
  ProcessCatchSignals(command->rd);
  code = RDSolve(command->rd);
  PetscCall(RDGetStatus(command->rd, &status, &cause));
  /* A folder may turn out to be taken or unwritable only when it is opened. */
  command->status = code && status == RD_STATUS_NOT_RUN ? EXIT_BAD_INPUT : EXIT_FAILED;
  PetscCall(code);
  PetscCall(ProcessCaughtSignal(&number));
  PetscCall(RDGetOutputDirectory(command->rd, &folder));
  if (status == RD_STATUS_FAILED) Tell("%s", cause);
  else if (status == RD_STATUS_INTERRUPTED) {
    if (folder) ProcessPrintResume(command->program, folder);
    command->status = EXIT_SIGNAL + number;
  } else command->status = EXIT_SUCCESS;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Perform(Command *command, Task task)
{
  PetscFunctionBegin;
  ProcessCatchSignals(NULL);
  if (task == TASK_HELP) PetscCall(HelpPrint());
  else if (task == TASK_VERSION) PetscCall(HelpPrintVersion());
  else if (task == TASK_PETSC_HELP) PetscCall(ListPetscOptions(command));
  else {
    PetscCall(SetUp(command));
    PetscCall(DatabaseCheckSpelling());
    PetscCall(Solve(command));
  }
  if (task != TASK_RUN) command->status = EXIT_SUCCESS;
  ProcessCatchSignals(NULL);
  PetscCall(RDDestroy(&command->rd));
  if (task == TASK_RUN && command->status == EXIT_SUCCESS) PetscCall(DatabaseWarnUnused());
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Execute(Command *command, Task task)
{
  PetscErrorCode code = ErrorsCatch();

  if (!code) code = DatabaseInitialize(command->program, &command->request);
  if (!code) code = Perform(command, task);
  if (!code) code = PetscFinalize();
  if (!code) return;
  /* After an error PETSc's objects may be half built, so they are left to the system. */
  if (command->status == EXIT_SUCCESS) command->status = EXIT_FAILED;
  ErrorsReport(code, &command->request.options, command->status);
}

int main(int argc, char **argv)
{
  Command command = {.program = argv[0], .status = EXIT_BAD_INPUT};

  ProcessPrepare();
  MPI_Init(&argc, &argv);
  if (ReadRequest(argc, argv, &command.request)) Execute(&command, ChooseTask(argc, &command.request.options));
  (void)fflush(NULL); /* mpiexec ends all ranks as soon as one exits with a failure */
  MPI_Finalize();
  DatabaseFree();
  OptionsClear(&command.request.options);
  return command.status;
}
