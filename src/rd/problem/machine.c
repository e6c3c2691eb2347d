/* What a run asks of the machine: memory, and a cache for FFTW's measurements. */
#include "rd/problem/problem.h"
#include "rd/solver/pc/preconditioner.h"
#include <fftw3.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

/* Before the system is set up its stencil is unknown, so this is the least: every field diffuses, and none is coupled.
 */
static PetscReal PreconditionerBytes(RDProblem problem)
{
  struct _n_RDGrid   grid   = *problem->grid;
  struct _n_RDSystem system = problem->system;

  if (problem->plan->preconditioner <= RD_PRECONDITIONER_FFT) return 0; /* `auto` chooses within bounds of its own */
  grid.total  = (PetscReal)grid.n[0] * grid.n[1] * grid.n[2];
  system.grid = &grid;
  for (PetscInt f = 0; f < grid.fields; f++)
    for (PetscInt g = 0; g < grid.fields; g++) system.reach[f][g] = f == g ? 1 : -1;
  return RDPreconditionerBytes(&system, problem->plan->preconditioner);
}

/* From measured peaks: some 40 vectors, and more for formulas or spectra, for the past solutions or stages of PETSc's
   own integrators, and for a sparse matrix with its colouring and its factors. */
static PetscReal BytesNeeded(RDProblem problem)
{
  RDGrid    grid   = problem->grid;
  PetscReal points = 1, padded = 1, each = 320;
  PetscBool sparse =
    (PetscBool)(!problem->system.equation[0] && !(problem->system.ops.action && problem->system.ops.symbol));

  for (PetscInt a = 0; a < grid->dim; a++) {
    points *= grid->n[a];
    padded *= grid->n[a] * (grid->boundaries[0].axis[a] == RD_PERIODIC ? 1.0 : 2.0);
  }
  for (PetscInt i = 0; i < problem->plan->solvers; i++)
    if (problem->plan->solver[i] == RD_NEWTON_SOR || problem->plan->solver[i] == RD_NEWTON_ILU) sparse = PETSC_TRUE;
  if (grid->spectral || !problem->system.ops.residual) each += 120;
  if (strcmp(problem->plan->integrator, TSBEULER) != 0)
    each += problem->plan->accuracy > 0 && !strcmp(problem->plan->integrator, TSBDF) ? 30 : 130;
  if (problem->plan->compare) each *= 2;
  if (sparse) each += 50 * (grid->fields + 2 * grid->dim * PetscSqr(PetscMax(problem->system.reach[0][0], 1)));
  return PreconditionerBytes(problem) + points * grid->fields * each + (problem->system.nonlocal ? 48 * padded : 0);
}

/* On each rank, for the snapshots in memory and for the copy that a program is likely to make of them. */
static PetscReal BytesKept(RDProblem problem)
{
  const RDPlan plan  = problem->plan;
  PetscReal    stops = plan->output_times;

  if (plan->output_interval > 0 && plan->max_time < PETSC_MAX_REAL)
    stops += (plan->max_time - plan->init_time) / plan->output_interval;
  return 2 * (2 + PetscMin(stops, plan->max_steps)) * problem->grid->n[0] * problem->grid->n[1] * problem->grid->n[2] *
         problem->grid->fields * sizeof(PetscReal);
}

static PetscReal NumberInFile(const char path[])
{
  FILE *file = fopen(path, "r");
  char  text[64];

  if (!file) return PETSC_MAX_REAL;

  const PetscReal number = fgets(text, sizeof(text), file) ? strtod(text, NULL) : 0;

  (void)fclose(file);
  return number > 0 ? number : PETSC_MAX_REAL;
}

/* This rank's fraction of its node, within the limits of its container and process. */
static PetscErrorCode BytesAvailable(MPI_Comm comm, PetscReal *bytes)
{
  PetscReal     node = (PetscReal)sysconf(_SC_PHYS_PAGES) * (PetscReal)sysconf(_SC_PAGESIZE);
  MPI_Comm      shared;
  PetscMPIInt   sharers;
  struct rlimit limit;

  PetscFunctionBegin;
  *bytes = 0;
  node   = PetscMin(node > 0 ? node : PETSC_MAX_REAL, NumberInFile("/sys/fs/cgroup/memory.max"));
  node   = PetscMin(node, NumberInFile("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
  PetscCallMPI(MPI_Comm_split_type(comm, MPI_COMM_TYPE_SHARED, 0, MPI_INFO_NULL, &shared));
  PetscCallMPI(MPI_Comm_size(shared, &sharers));
  PetscCallMPI(MPI_Comm_free(&shared));
  *bytes = node / sharers;
  if (!getrlimit(RLIMIT_AS, &limit) && limit.rlim_cur != RLIM_INFINITY)
    *bytes = PetscMin(*bytes, (PetscReal)limit.rlim_cur);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, bytes, 1, MPIU_REAL, MPI_MIN, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckMemory(RDProblem problem)
{
  RDGrid          grid     = problem->grid;
  const PetscReal unknowns = (PetscReal)grid->n[0] * grid->n[1] * grid->n[2] * grid->fields, gib = 0x1p30;
  PetscReal       available;
  PetscMPIInt     size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &size));
  PetscCall(BytesAvailable(grid->comm, &available));
  PetscCheck(BytesNeeded(problem) <= available * size, grid->comm, PETSC_ERR_USER_INPUT,
             "A grid of %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT " points would need about %.1f GiB of "
             "memory, and there are %.1f GiB: lower -da_grid_x/_y/_z, %sor run on more nodes",
             grid->n[0], grid->n[1], grid->n[2], BytesNeeded(problem) / gib, available * size / gib,
             problem->plan->preconditioner > RD_PRECONDITIONER_FFT ? "name another -rd_preconditioner, " : "");
  PetscCheck(
    !problem->keeps || BytesKept(problem) + BytesNeeded(problem) / size <= available, grid->comm, PETSC_ERR_USER_INPUT,
    "The snapshots would need about %.1f GiB of memory on each rank, and there are %.1f GiB: ask for fewer, or "
    "have the rdsolve command write them to files",
    BytesKept(problem) / gib, (available - BytesNeeded(problem) / size) / gib);
  PetscCheck(unknowns <= PETSC_MAX_INT, grid->comm, PETSC_ERR_USER_INPUT,
             "%.3g unknowns are too many for this PETSc's indices: lower -da_grid_x/_y/_z, or use a PETSc built with "
             "64-bit indices",
             unknowns);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cache's folder, and in it a file for each host, since a home folder may be shared by unlike machines. */
static PetscBool WisdomPath(RDProblem problem, char folder[], char path[], size_t size)
{
  const char *cache = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");
  char        host[128] = "";

  if (!RDSettingsGet(&problem->options.settings, "rd_case", "") &&
      !RDSettingsGet(&problem->options.settings, "rd_output_dir", ""))
    return PETSC_FALSE;
  if (cache && *cache) (void)snprintf(folder, size, "%s/rdsolve", cache);
  else if (home && *home) (void)snprintf(folder, size, "%s/.cache/rdsolve", home);
  else return PETSC_FALSE;
  (void)gethostname(host, sizeof(host) - 1);
  return (PetscBool)((size_t)snprintf(path, size, "%s/fftw-wisdom-%s", folder, host) < size);
}

PetscErrorCode RDWisdomLoad(RDProblem problem)
{
  char folder[PETSC_MAX_PATH_LEN], path[PETSC_MAX_PATH_LEN];

  PetscFunctionBegin;
  FFTCheckPlans(); /* the wisdom would hide a cleanup */
  if (WisdomPath(problem, folder, path, sizeof(path))) (void)fftw_import_wisdom_from_filename(path);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The cache only saves time, so failures are passed over. Other runs may have added to it meanwhile. */
PetscErrorCode RDWisdomSave(RDProblem problem)
{
  char        folder[PETSC_MAX_PATH_LEN], path[PETSC_MAX_PATH_LEN], temporary[PETSC_MAX_PATH_LEN + 32];
  PetscMPIInt rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(problem->grid->comm, &rank));
  if (rank || !WisdomPath(problem, folder, path, sizeof(path))) PetscFunctionReturn(PETSC_SUCCESS);

  char *slash = strrchr(folder, '/');

  *slash = 0;
  (void)mkdir(folder, 0700);
  *slash = '/';
  (void)mkdir(folder, 0700);
  (void)fftw_import_wisdom_from_filename(path);
  (void)snprintf(temporary, sizeof(temporary), "%s.%ld", path, (long)getpid());
  if (!fftw_export_wisdom_to_filename(temporary) || rename(temporary, path)) (void)remove(temporary);
  PetscFunctionReturn(PETSC_SUCCESS);
}
