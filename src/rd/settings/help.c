/* The table of options as -help shows it. */
#include "rd/settings/table.h"

static const char usage[] =
  "rdsolve solves stiff reaction-diffusion equations in time, and for their steady states.\n"
  "\n"
  "  rdsolve CASE [flags]        CASE is an options file, or one of the cases below\n"
  "  rdsolve -rd_resume DIR      go on with an interrupted run\n"
  "  mpiexec -n 4 rdsolve ...    the same on four ranks\n"
  "\n"
  "Later flags override earlier ones. A number may be a constant formula, such as 2*pi or 1/200.\n\n";

static const char closing[] =
  "\n"
  "-help all has more. PETSc's flags work too, such as -log_view; rdsolve [CASE] -help petsc lists them.\n"
  "Exit status: 0 finished, 1 failed, 2 bad input, 128 + the signal when interrupted.\n"
  "\n";

static PetscErrorCode PrintRow(PetscViewer viewer, const RDOptionRow *row)
{
  char flag[64];

  PetscFunctionBegin;
  if (!row->name) PetscCall(PetscViewerASCIIPrintf(viewer, "%s\n", row->meaning));
  else PetscCall(PetscSNPrintf(flag, sizeof(flag), "-%s %s", row->name, row->value));
  for (const char *line = row->meaning; row->name && *line; line += *line == '\n', *flag = 0) {
    const int length = (int)strcspn(line, "\n");

    PetscCall(PetscViewerASCIIPrintf(viewer, "  %-27s %.*s\n", flag, length, line));
    line += length;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOptionTableView(bool all, PetscViewer viewer)
{
  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s", usage));
  for (const RDOptionRow *row = RDOptionTable; row->meaning; row++)
    if (all || !(row->traits & RD_OPTION_SELDOM)) PetscCall(PrintRow(viewer, row));
  PetscCall(PetscViewerASCIIPrintf(viewer, "%s", closing));
  PetscFunctionReturn(PETSC_SUCCESS);
}
