/* The rdsolve command: runs librdsolve, and turns the outcome into a message and an exit status. */
#include "app/app.h"

static PetscErrorCode Solve(RD rd, const char program[], int *exit_status)
{
  PetscErrorCode code;
  RDStatus       status;
  const char    *cause, *folder, *fit;
  int            number;

  PetscFunctionBegin;
  ProcessCatchSignals(NULL);
  PetscCall(RDSetUp(rd));
  ProcessCatchSignals(rd);
  code = RDSolve(rd);
  PetscCall(RDGetStatus(rd, &status, &cause));
  /* A folder may turn out to be taken or unwritable only when it is opened. */
  *exit_status = code && status == RD_STATUS_NOT_RUN ? EXIT_BAD_INPUT : EXIT_FAILED;
  PetscCall(code);
  PetscCall(ProcessCaughtSignal(&number));
  PetscCall(RDGetOutputDirectory(rd, &folder));
  PetscCall(RDGetOption(rd, "-rd_fit", &fit));
  if (status == RD_STATUS_FAILED) Tell("%s", cause);
  else if (status == RD_STATUS_INTERRUPTED) {
    if (folder) ProcessPrintResume(program, folder, (PetscBool)(fit != NULL));
    *exit_status = EXIT_SIGNAL + number;
  } else *exit_status = EXIT_SUCCESS;
  ProcessCatchSignals(NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(int argc, char **argv, int *exit_status)
{
  RD rd;

  PetscCall(ErrorsCatch());
  PetscCall(RDInitializeCommand(argc, argv, &rd));
  if (rd) PetscCall(Solve(rd, argv[0], exit_status));
  else *exit_status = EXIT_SUCCESS;
  PetscCall(RDDestroy(&rd));
  return PetscFinalize();
}

int main(int argc, char **argv)
{
  int exit_status = EXIT_BAD_INPUT;

  ProcessPrepare();
  MPI_Init(&argc, &argv);

  /* After an error PETSc's objects may be half built, so they are left to the system. */
  const PetscErrorCode code = Run(argc, argv, &exit_status);

  if (code == PETSC_ERR_MEM || (code && exit_status == EXIT_SUCCESS)) exit_status = EXIT_FAILED;
  if (code) ErrorsReport(code, exit_status);
  (void)fflush(NULL); /* mpiexec ends all ranks as soon as one exits with a failure */
  MPI_Finalize();
  return exit_status;
}
