/* What a run asks of the machine: memory, and a cache for FFTW's measurements. */
#include "rd/problem/problem.h"
#include <fftw3.h>
#include <sys/stat.h>
#include <unistd.h>
#include "base/memory.h"
#include "rd/solver/pc/preconditioner.h"

/* Bytes for each unknown, from measured peaks. The solver has some 35 vectors, and more for spectra, or for the stages
   of PETSc's own integrators. The system has the solution and its coefficients. */
static const PetscReal SOLVER = 280, SPECTRA = 120, STAGES = 130, SYSTEM = 40;
/* Bytes for each point: the cut cells of a region; a convolution's kernel and work space, on its padded grid */
static const PetscReal REGION = 240, CONVOLUTION = 48;
/* The address space that OpenBLAS takes at its first call, and for which it would wait for ever */
static const PetscReal BLAS_BUFFER = 0x1p27 + 0x1p20;

static PetscReal Points(const struct _n_RDGrid *grid)
{
  return (PetscReal)grid->n[0] * grid->n[1] * grid->n[2];
}

static PetscReal BytesOfSystem(RDProblem problem)
{
  const PetscBool region = (PetscBool)(RDSettingsGet(&problem->options.settings, "rd_region", "") != NULL);

  return Points(problem->grid) * (SYSTEM * problem->grid->fields + (region ? REGION : 0));
}

/* The least that solving adds to that, whatever the equations */
static PetscReal BytesOfVectors(RDProblem problem)
{
  const RDPlan    plan = problem->plan;
  const PetscBool own  = (PetscBool)(!strcmp(plan->integrator, TSBEULER) || !strcmp(plan->integrator, TSBDF));

  return Points(problem->grid) * problem->grid->fields * (plan->compare ? 2 : 1) *
         (SOLVER + (problem->grid->spectral ? SPECTRA : 0) + (own ? 0 : STAGES));
}

/* What depends on the stencil. A sparse Jacobian of the solver's own takes about as much as an incomplete LU. */
static PetscReal BytesOfOperators(RDProblem problem)
{
  const RDSystem system = &problem->system;
  const RDGrid   grid   = problem->grid;
  const RDPlan   plan   = problem->plan;
  PetscBool      sparse = (PetscBool) !(system->ops.action && system->ops.symbol);
  PetscReal      bytes  = system->structure.nonlocal ? CONVOLUTION * Points(grid) : 0;

  for (PetscInt a = 0; a < grid->dim; a++) bytes *= grid->boundaries[0].axis[a] == RD_PERIODIC ? 1 : 2;
  if (RDIntegratorIsExplicit(plan->integrator)) return bytes;
  for (PetscInt i = 0; i < plan->solvers; i++)
    if (plan->solver[i] == RD_NEWTON_SOR || plan->solver[i] == RD_NEWTON_ILU) sparse = PETSC_TRUE;
  if (sparse) bytes += RDPreconditionerBytes(system, RD_PRECONDITIONER_ILU);
  return bytes + RDPreconditionerBytes(system, plan->preconditioner);
}

/* On each rank, for the snapshots in memory and for the copy that a program is likely to make of them. */
static PetscReal BytesKept(RDProblem problem)
{
  const RDPlan plan  = problem->plan;
  PetscReal    stops = plan->output_times;

  if (!problem->keeps) return 0;
  if (plan->output_interval > 0 && plan->max_time < PETSC_MAX_REAL)
    stops += (plan->max_time - plan->init_time) / plan->output_interval;
  return 2 * (2 + PetscMin(stops, plan->max_steps)) * Points(problem->grid) * problem->grid->fields * sizeof(PetscReal);
}

/* `bytes` are those of all ranks together. */
static PetscErrorCode Check(RDProblem problem, PetscReal bytes)
{
  const RDGrid grid = problem->grid;
  PetscReal    room;
  PetscMPIInt  ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &ranks));
  PetscCall(MemoryGetRoom(grid->comm, bytes / ranks + BytesKept(problem), &room));
  PetscCheck(bytes <= room * ranks, grid->comm, PETSC_ERR_USER_INPUT,
             "A grid of %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT " points would need about %s more "
             "memory, and %s are left: lower -da_grid_x/_y/_z, %sor run on more nodes",
             grid->n[0], grid->n[1], grid->n[2], MemoryAmountOf(bytes).text, MemoryAmountOf(room * ranks).text,
             problem->plan->preconditioner > RD_PRECONDITIONER_FFT ? "name another -rd_preconditioner, " : "");
  PetscCheck(bytes / ranks + BytesKept(problem) <= room, grid->comm, PETSC_ERR_USER_INPUT,
             "The snapshots would need about %s of memory on each rank, and %s are left: ask for fewer, or have the "
             "rdsolve command write them to files",
             MemoryAmountOf(BytesKept(problem)).text, MemoryAmountOf(room - bytes / ranks).text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Has LAPACK take its work space while there is room, and so be counted. */
static PetscErrorCode StartLAPACK(MPI_Comm comm)
{
  static int  started;
  int         all = started;
  Mat         one;
  PetscScalar entry = 1;
  PetscReal   room;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &all, 1, MPI_INT, MPI_LAND, comm));
  if (all) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(MemoryGetRoom(comm, 0, &room));
  PetscCheck(room >= BLAS_BUFFER, comm, PETSC_ERR_MEM,
             "out of memory: the limit of this process leaves %s, and BLAS "
             "alone reserves %s; raise it with ulimit",
             MemoryAmountOf(room).text, MemoryAmountOf(BLAS_BUFFER).text);
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, 1, 1, &entry, &one));
  PetscCall(MatLUFactor(one, NULL, NULL, NULL));
  PetscCall(MatDestroy(&one));
  started = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckMemory(RDProblem problem)
{
  const PetscReal unknowns = Points(problem->grid) * problem->grid->fields;

  PetscFunctionBegin;
  PetscCall(StartLAPACK(problem->grid->comm));
  PetscCall(Check(problem, BytesOfSystem(problem) + BytesOfVectors(problem)));
  PetscCheck(unknowns <= PETSC_MAX_INT, problem->grid->comm, PETSC_ERR_USER_INPUT,
             "%.3g unknowns are too many for this PETSc's indices: lower -da_grid_x/_y/_z, or use a PETSc built with "
             "64-bit indices",
             unknowns);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckSolverMemory(RDProblem problem)
{
  const PetscReal bytes = BytesOfVectors(problem) + BytesOfOperators(problem);

  PetscFunctionBegin;
  PetscCall(PetscInfo(problem->owner, "The run needs about %.0f bytes of memory\n", bytes + BytesOfSystem(problem)));
  PetscCall(Check(problem, bytes));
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
  FFTDoubtPlans();
  if (!WisdomPath(problem, folder, path, sizeof(path))) PetscFunctionReturn(PETSC_SUCCESS);
  FFTCheckPlans(); /* the wisdom would hide a cleanup */
  (void)fftw_import_wisdom_from_filename(path);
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
