#include "app/app.h"

static const char usage[] =
  "rdsolve solves stiff reaction-diffusion equations on a box, by implicit steps and PDHG.\n"
  "\n"
  "  rdsolve CASE [flags]        CASE is an options file, or one of the cases below\n"
  "  rdsolve -rd_resume DIR      go on with an interrupted run\n"
  "  mpiexec -n 4 rdsolve ...    the same on four ranks\n"
  "\n"
  "Later flags override earlier ones. A number may be a constant formula, such as 2*pi or 1/200.\n\n";
static const char closing[] =
  "\n"
  "PETSc's flags work too, such as -snes_monitor and -log_view; rdsolve [CASE] -help petsc lists them.\n"
  "Exit status: 0 finished, 1 failed, 2 bad input, 128 + the signal when interrupted.\n"
  "\n";

static PetscErrorCode PrintRow(const RDOptionRow *row)
{
  char flag[64];

  PetscFunctionBegin;
  if (!row->name) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s\n", row->meaning));
  else PetscCall(PetscSNPrintf(flag, sizeof(flag), "-%s %s", row->name, row->value));
  for (const char *line = row->meaning; row->name && *line; line += *line == '\n', *flag = 0) {
    const int length = (int)strcspn(line, "\n");

    PetscCall(PetscPrintf(PETSC_COMM_WORLD, "  %-27s %.*s\n", flag, length, line));
    line += length;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HelpPrint(void)
{
  const char *cases = CasesFolder();
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%s", usage));
  for (const RDOptionRow *row = RDOptionTable; row->meaning; row++) PetscCall(PrintRow(row));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%sModels\n", closing));
  PetscCall(RDModelsView(PETSC_VIEWER_STDOUT_WORLD));
  PetscCallMPI(MPI_Comm_rank(PETSC_COMM_WORLD, &rank));
  if (cases) PetscCall(PetscPrintf(PETSC_COMM_WORLD, "\nCases, in %s\n", cases));
  if (!rank) CasesPrint(cases, PETSC_STDOUT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode HelpPrintVersion(void)
{
  char petsc[256];

  PetscFunctionBegin;
  PetscCall(PetscGetVersion(petsc, sizeof(petsc)));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "rdsolve %s\n%s\n", RD_VERSION, petsc));
  PetscFunctionReturn(PETSC_SUCCESS);
}
