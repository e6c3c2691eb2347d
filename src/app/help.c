#include "app/app.h"

static const char usage[] =
  "rdsolve solves stiff reaction-diffusion equations on a box, by implicit steps and PDHG.\n"
  "\n"
  "  rdsolve CASE [flags]        CASE is an options file, or one of the cases below\n"
  "  rdsolve -rd_resume DIR      go on with an interrupted run\n"
  "  mpiexec -n 4 rdsolve ...    the same on four ranks\n"
  "\n"
  "Later flags override earlier ones. A number may be a constant formula, such as 2*pi or 1/200.\n"
  "\n"
  "Equation\n"
  "  -rd_model NAME  -rd_param_NAME V      a model from the list below, and its parameters\n"
  "  -rd_fields u,v  -rd_equation_u F      or your own: each field's time derivative, \"lap(u) - u^3\"\n"
  "  -rd_energy F  -rd_let_NAME F          an energy density; a named formula\n"
  "  -rd_data_NAME PATH                    an array from a file, usable by name in formulas\n"
  "  -rd_view                              show what was understood\n"
  "Grid and first state\n"
  "  -rd_dim 1|2|3  -da_grid_x/_y/_z N     dimensions (default 2); points on each axis\n"
  "  -rd_domain LO,HI[,LO,HI[,LO,HI]]      one pair for all axes, or one for each\n"
  "  -rd_bc periodic|neumann|dirichlet     for all axes, or a list; -rd_bc_FIELD for one field\n"
  "  -rd_boundary_FIELD F                  Dirichlet values in x, y, z and t (default 0)\n"
  "  -rd_laplacian fd|spectral             default fd, second-order differences\n"
  "  -rd_initial_FIELD F  -rd_seed N       a formula in x, y, z and random(lo,hi)\n"
  "  -rd_initial_file PATH                 or a snapshot, .npy, text, CSV or PNG file\n"
  "Time and solver\n"
  "  -ts_dt DT  -ts_max_time T             the step and the end; also -ts_max_steps N, -ts_type NAME\n"
  "  -rd_accuracy TOL                      error-controlled steps in place of fixed ones\n"
  "  -rd_steady_tolerance TOL              stop at a steady state\n"
  "  -rd_splitting none|convex             semi-implicit Allen-Cahn and Cahn-Hilliard\n"
  "  -rd_solver NAME                       pdhg (default), pdhg-theorem, pdhg-paper,\n"
  "                                        newton-sor, newton-krylov or newton-ilu\n"
  "  -rd_compare NAME,NAME,...|all         the same problem under several solvers\n"
  "  -rd_guess NAME                        previous, euler, imex or extrapolate (default)\n"
  "Results\n"
  "  -rd_output_dir DIR  -rd_overwrite     default output/CASE, or output/CASE-2 if that is taken\n"
  "  -rd_output_times T,T,...              snapshots; or -rd_output_interval DT\n"
  "  -rd_probe X[,Y[,Z]][;...]             record the fields at points, and when they change sign\n"
  "  -rd_checkpoint_seconds S  -rd_quiet   time between checkpoints (default 60); no progress\n"
  "\n"
  "PETSc's flags work too, such as -snes_monitor and -log_view; rdsolve [CASE] -help petsc lists them.\n"
  "Exit status: 0 finished, 1 failed, 2 bad input, 128 + the signal when interrupted.\n"
  "\n";

PetscErrorCode HelpPrint(void)
{
  const char *cases = CasesFolder();
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%sModels\n", usage));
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
