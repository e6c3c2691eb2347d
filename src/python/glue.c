/* What the Python package cannot do through ctypes and rdsolve.h alone: PETSc's macros, its start and its errors. The
   package calls these under one lock. */
#include <rdsolve.h>
#include <hdf5.h>
#include <locale.h>
#include <unistd.h>
#include "base/blame.h"

/* Gives 0 to end the run. */
typedef int GlueProgressFn(double fraction);

/* One rdsolve.Problem */
typedef struct {
  RD              rd;
  MPI_Comm        comm;
  PetscOptions    no_options;
  locale_t        plain, hosts;
  GlueProgressFn *progress;
  double          told; /* when it was last called */
  Complaint       error;
  Mat             jacobian; /* with the mass and two vectors, once they are asked for */
  Vec             mass, in, out;
} Handle;

PETSC_EXTERN size_t      GlueIntegerSize(void);
PETSC_EXTERN const char *GlueVersion(void);
PETSC_EXTERN const char *GlueStart(void);
PETSC_EXTERN Handle     *GlueOpen(int world, int fortran);
PETSC_EXTERN int         GlueEnter(Handle *handle, RD *rd, int *rank, int *ranks);
PETSC_EXTERN int         GlueAgree(Handle *handle, uint64_t digest);
PETSC_EXTERN void        GlueLeave(Handle *handle);
PETSC_EXTERN const char *GlueField(Handle *handle, int field);
PETSC_EXTERN int         GlueSolve(Handle *handle, GlueProgressFn *progress);
PETSC_EXTERN int         GlueJacobian(Handle *handle, int kind, size_t n, double values[]);
PETSC_EXTERN int         GlueAdjoint(Handle *handle, GlueProgressFn *progress, int n, const char *const names[],
                                     const double *const slopes[], int *finished);
PETSC_EXTERN const char *GlueExplain(Handle *handle, int code, int n, const char *const words[]);
PETSC_EXTERN void        GlueClose(Handle *handle);
PETSC_EXTERN int         GlueRead(const char path[], const char name[], int attribute, uint64_t shape[H5S_MAX_RANK],
                                  double values[]);
PETSC_EXTERN void        GlueReadText(const char path[], const char name[], size_t size, char text[]);

size_t GlueIntegerSize(void)
{
  return sizeof(PetscInt);
}

const char *GlueVersion(void)
{
  return RD_VERSION;
}

static pid_t starter;
static bool  started_mpi, started_petsc;

/* This runs after Python's own end, when mpi4py and petsc4py are done. A rank that fails must not wait for the others:
   the launcher ends them when it has gone. */
static void Finish(int status, void *ctx PETSC_UNUSED)
{
  int finished, ranks;

  if (getpid() != starter || MPI_Finalized(&finished) || finished) return;
  if (MPI_Comm_size(MPI_COMM_WORLD, &ranks) || (status && ranks > 1)) return;
  if (started_petsc && !PetscFinalizeCalled && (PetscPopErrorHandler() || PetscFinalize())) return;
  if (started_mpi) MPI_Finalize();
}

static bool IsThePetscOfTheBuild(void)
{
  PetscInt major, minor;

  return !PetscGetVersionNumber(&major, &minor, NULL, NULL) && major == PETSC_VERSION_MAJOR &&
         minor == PETSC_VERSION_MINOR;
}

/* Starts MPI and PETSc where the process has not. Gives NULL, or the reason why it cannot. */
const char *GlueStart(void)
{
  static char *words[] = {"python", "-no_signal_handler", NULL};
  char       **argv    = words;
  int          argc    = 2, begun, finished, level;

  if (!IsThePetscOfTheBuild()) return "this process has loaded another version of PETSc than rdsolve was built with";
  if (MPI_Finalized(&finished) || finished || PetscFinalizeCalled) return "MPI or PETSc has been finalized";
  if (PetscInitializeCalled) return NULL;
  if (MPI_Initialized(&begun) || (!begun && MPI_Init_thread(NULL, NULL, MPI_THREAD_SERIALIZED, &level)))
    return "MPI did not start";
  if (!starter && on_exit(Finish, NULL)) return "there is not enough memory";
  starter = getpid();
  started_mpi |= !begun;
  /* petsc4py sets its error handler only if it starts PETSc itself, and PETSc's own would end all ranks but the first.
   */
  started_petsc = !PetscInitialize(&argc, &argv, NULL, NULL) && !PetscPushErrorHandler(PetscReturnErrorHandler, NULL);
  return started_petsc ? NULL : "PETSc did not start: check PETSC_OPTIONS and ~/.petscrc";
}

/* The communicator is the `world`, or the one that `fortran` stands for, or if that is -1 this process alone. */
Handle *GlueOpen(int world, int fortran)
{
  Handle *handle = calloc(1, sizeof(Handle));

  if (!handle || !(handle->plain = newlocale(LC_ALL_MASK, "C", (locale_t)0)) ||
      PetscOptionsCreate(&handle->no_options)) {
    free(handle);
    return NULL;
  }
  handle->comm = world ? PETSC_COMM_WORLD : fortran == -1 ? PETSC_COMM_SELF : MPI_Comm_f2c(fortran);
  return handle;
}

/* Until GlueLeave(), errors are kept quietly, the process's PETSc options are out of sight, and numbers have a decimal
   point. */
static void Enter(Handle *handle)
{
  handle->error = (Complaint){""};
  handle->hosts = uselocale(handle->plain);
  (void)PetscOptionsPush(handle->no_options);
  (void)PetscPushErrorHandler(BlameKeep, &handle->error);
}

int GlueEnter(Handle *handle, RD *rd, int *rank, int *ranks)
{
  Enter(handle);
  PetscFunctionBeginUser;
  PetscCheck(handle->comm != MPI_COMM_NULL, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "comm is the null communicator");
  if (!handle->rd) PetscCall(RDCreate(handle->comm, &handle->rd));
  handle->comm = PetscObjectComm((PetscObject)handle->rd); /* the caller may free theirs */
  PetscCallMPI(MPI_Comm_rank(handle->comm, rank));
  PetscCallMPI(MPI_Comm_size(handle->comm, ranks));
  *rd = handle->rd;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void GlueLeave(Handle *handle)
{
  (void)PetscPopErrorHandler();
  (void)PetscOptionsPop();
  (void)fflush(PETSC_STDOUT);
  (void)uselocale(handle->hosts);
}

/* The digest of the arguments shows if the ranks mean different problems, of which only rank 0's would be solved. */
int GlueAgree(Handle *handle, uint64_t digest)
{
  uint64_t greatest[] = {digest, ~digest};

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, greatest, 2, MPI_UINT64_T, MPI_MAX, handle->comm));
  PetscCheck(greatest[0] == ~greatest[1], handle->comm, PETSC_ERR_USER_INPUT,
             "The ranks solve one problem together, but were given different arguments. Give random arrays a seed, or "
             "pass comm=\"self\" for a problem on each rank");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The name of a field; NULL after the last. */
const char *GlueField(Handle *handle, int field)
{
  const char *name = NULL;
  PetscInt    fields;
  DM          da;

  if (RDGetDM(handle->rd, &da) || DMDAGetDof(da, &fields) || field >= fields) return NULL;
  return DMDAGetFieldName(da, field, &name) ? NULL : name;
}

/* Python is called seldom, as that may mean a wait for its other threads. */
static PetscErrorCode Tell(RD rd, PetscReal fraction, void *ctx)
{
  Handle      *handle = (Handle *)ctx;
  const double now    = MPI_Wtime();

  if (!handle->progress || now - handle->told < 0.05) return PETSC_SUCCESS;
  (void)uselocale(handle->hosts);
  if (!handle->progress(fraction)) {
    handle->progress = NULL;
    RDInterrupt(rd);
  }
  (void)uselocale(handle->plain);
  handle->told = now;
  return PETSC_SUCCESS;
}

int GlueSolve(Handle *handle, GlueProgressFn *progress)
{
  PetscFunctionBeginUser;
  handle->progress = progress;
  handle->told     = MPI_Wtime();
  PetscCall(RDSetProgress(handle->rd, Tell, handle));
  PetscCall(RDSolve(handle->rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After GlueSolve(), whose function tells of the progress */
int GlueAdjoint(Handle *handle, GlueProgressFn *progress, int n, const char *const names[],
                const double *const slopes[], int *finished)
{
  PetscBool whole;

  PetscFunctionBeginUser;
  handle->progress = progress;
  PetscCall(RDSolveAdjoint(handle->rd, n, names, slopes, &whole));
  *finished = whole;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Replaces the n values of a state on one rank: by the mass (0), by N' times them (1), or by its transpose times them.
 */
int GlueJacobian(Handle *handle, int kind, size_t n, double values[])
{
  PetscScalar *array;
  PetscInt     size;

  PetscFunctionBeginUser;
  if (!handle->jacobian) {
    PetscCall(RDCreateJacobian(handle->rd, &handle->jacobian, &handle->mass));
    PetscCall(VecDuplicate(handle->mass, &handle->in));
    PetscCall(VecDuplicate(handle->mass, &handle->out));
  }
  PetscCall(VecGetLocalSize(handle->in, &size));
  PetscCheck((size_t)size == n, PETSC_COMM_SELF, PETSC_ERR_USER_INPUT, "The run's fields are not those of its problem");
  PetscCall(VecGetArrayWrite(handle->in, &array));
  PetscCall(PetscArraycpy(array, values, n));
  PetscCall(VecRestoreArrayWrite(handle->in, &array));
  if (kind) PetscCall((kind == 1 ? MatMult : MatMultTranspose)(handle->jacobian, handle->in, handle->out));
  else PetscCall(VecCopy(handle->mass, handle->out));
  PetscCall(VecGetArray(handle->out, &array));
  PetscCall(PetscArraycpy(values, array, n));
  PetscCall(VecRestoreArray(handle->out, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The message of the first error; `words` are the names and values of the options. */
const char *GlueExplain(Handle *handle, int code, int n, const char *const words[])
{
  BlameOption((PetscErrorCode)code, n, words, &handle->error);
  return handle->error.text;
}

/* What an error has left half built may fail to be destroyed; the rest is put back all the same. */
void GlueClose(Handle *handle)
{
  if (!PetscFinalizeCalled) {
    Enter(handle);
    (void)MatDestroy(&handle->jacobian);
    (void)VecDestroy(&handle->mass);
    (void)VecDestroy(&handle->in);
    (void)VecDestroy(&handle->out);
    (void)RDDestroy(&handle->rd);
    GlueLeave(handle);
    (void)PetscOptionsDestroy(&handle->no_options);
  }
  freelocale(handle->plain);
  free(handle);
}

/* A dataset of a snapshot, or an `attribute`. Gives its rank, or -1. Without `values` it sets the shape; with them,
   that must be as it was set. */
int GlueRead(const char path[], const char name[], int attribute, uint64_t shape[H5S_MAX_RANK], double values[])
{
  hsize_t found[H5S_MAX_RANK] = {0};
  int     rank;

  H5E_BEGIN_TRY
  {
    const hid_t file  = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT);
    const hid_t item  = attribute ? H5Aopen(file, name, H5P_DEFAULT) : H5Dopen2(file, name, H5P_DEFAULT);
    const hid_t space = attribute ? H5Aget_space(item) : H5Dget_space(item);

    rank = H5Sget_simple_extent_dims(space, found, NULL);
    if (rank >= 0 && H5Sget_simple_extent_npoints(space) < 1) rank = -1;
    for (int a = 0; a < H5S_MAX_RANK; a++) {
      if (!values) shape[a] = found[a];
      if (shape[a] != found[a]) rank = -1;
    }
    if (rank >= 0 && values &&
        (attribute ? H5Aread(item, H5T_NATIVE_DOUBLE, values)
                   : H5Dread(item, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values)) < 0)
      rank = -1;
    (void)H5Sclose(space);
    (void)H5Idec_ref(item);
    (void)H5Fclose(file);
  }
  H5E_END_TRY;
  return rank;
}

/* An attribute of a snapshot that is a text. If there is none, `text` stays as it is. */
void GlueReadText(const char path[], const char name[], size_t size, char text[])
{
  H5E_BEGIN_TRY
  {
    const hid_t file = H5Fopen(path, H5F_ACC_RDONLY, H5P_DEFAULT), item = H5Aopen(file, name, H5P_DEFAULT);
    const hid_t space = H5Aget_space(item), type = H5Tcopy(H5T_C_S1);

    if (H5Sget_simple_extent_npoints(space) == 1 && H5Tset_size(type, size) >= 0) (void)H5Aread(item, type, text);
    (void)H5Tclose(type);
    (void)H5Sclose(space);
    (void)H5Aclose(item);
    (void)H5Fclose(file);
  }
  H5E_END_TRY;
}
