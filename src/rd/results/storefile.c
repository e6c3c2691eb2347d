/* Opens a store for reading, or takes one from its draft to its place. */
#include "rd/results/store.h"
#include "rd/results/ownership.h"
#include <errno.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

/* More than HDF5 needs to describe a dataset and the group that holds it. */
enum { ROOM_PER_DATASET = 4096, ROOM_PER_FILE = 8192 };
enum { LONGEST_MPI_NAME = 200 };

static void Silence(RDStore *store)
{
  (void)H5Eget_auto2(H5E_DEFAULT, &store->printer, &store->printer_data);
  (void)H5Eset_auto2(H5E_DEFAULT, NULL, NULL);
}

static void Start(RDOutput output, const char name[], PetscBool reading, RDStore *store)
{
  store->output     = output;
  store->fault      = &output->fault;
  store->name       = RDPathOf("%s", name);
  store->reading    = reading;
  store->release    = RD_RELEASE;
  store->file       = -1;
  store->folder     = -1;
  store->draft.file = NULL;
  Silence(store);
}

void RDStoreClose(RDStore *store)
{
  if (store->file >= 0 && H5Fclose(store->file) < 0) RDStoreFail(store, "closing it");
  if (store->folder >= 0) (void)close(store->folder);
  store->file = store->folder = -1;
  (void)H5Eset_auto2(H5E_DEFAULT, store->printer, store->printer_data);
}

/* The folder has a lock. HDF5's own fails on some cluster file systems, and while a viewer has the file open. */
static hid_t Access(void)
{
  const hid_t list = H5Pcreate(H5P_FILE_ACCESS);

#if H5_VERSION_GE(1, 10, 7) && !(H5_VERS_MINOR == 12 && H5_VERS_RELEASE == 0)
  (void)H5Pset_file_locking(list, 0, 1);
#endif
  return list;
}

void RDStoreOpen(RDOutput output, const char name[], RDStore *store)
{
  const RDPath path = RDPathOf("%s/%s", output->folder.text, name);
  hid_t        list;

  Start(output, name, PETSC_TRUE, store);
  if (store->fault->code) return;
  list        = Access();
  store->file = H5Fopen(path.text, H5F_ACC_RDONLY, list);
  RDRelease(list);
  if (store->file >= 0) return;
  if (access(path.text, R_OK)) RDFaultSystem(store->fault, "read", path.text, errno);
  RDFaultSet(store->fault, PETSC_ERR_FILE_UNEXPECTED, "%s is %s", path.text,
             H5Fis_hdf5(path.text) > 0 ? "truncated or damaged" : "truncated, or is not an HDF5 file");
}

RDPeek RDStorePeek(const char path[], const char part[])
{
  RDPeek      peek    = {.step = -1};
  RDFault     fault   = {0};
  RDStore     store   = {.fault = &fault, .reading = PETSC_TRUE, .folder = -1};
  PetscInt    version = 0;
  struct stat status;
  hid_t       list;

  if (stat(path, &status) || !S_ISREG(status.st_mode)) return peek;
  Silence(&store);
  list       = Access();
  store.file = H5Fopen(path, H5F_ACC_RDONLY, list);
  RDRelease(list);
  RDStoreAttribute(&store, "format_version", RD_INT, &version);
  RDStoreAttribute(&store, "step", RD_INT, &peek.step);
  if (!fault.code) {
    (void)H5Oget_comment(store.file, peek.signature.text, sizeof peek.signature.text - 1);
    peek.holds = (PetscBool)(H5Lexists(store.file, part, H5P_DEFAULT) > 0);
  }
  RDStoreClose(&store);
  return peek;
}

static void PutAxes(RDStore *store)
{
  RDGrid grid = store->output->grid;

  for (PetscInt a = 0; a < grid->dim; a++) {
    const char name[2]    = {(char)('x' + a), 0};
    PetscReal *coordinate = RDAllocate(store->fault, grid->n[a], sizeof(PetscReal));

    if (!coordinate) return;
    for (PetscInt i = 0; i < grid->n[a]; i++) coordinate[i] = RDGridCoordinate(grid, a, i);
    RDStoreArray(store, name, RD_REAL, grid->n[a], 1, coordinate);
    free(coordinate);
  }
}

void RDStoreBegin(RDOutput output, const char name[], RDStore *store)
{
  PetscInt version = RD_FORMAT_VERSION;
  hid_t    list;

  Start(output, name, PETSC_FALSE, store);
  if (!output->root) return;
  RDFileBegin(output, name, &store->draft);
  if (store->fault->code) return;
  list = Access();
  (void)H5Pset_fapl_core(list, 1 << 16, 0);
  /* HDF5 looks for a file of this name, and can find none beneath a plain file. */
  store->file = H5Fcreate(RDPathOf("%s/image", store->draft.draft.text).text, H5F_ACC_TRUNC, H5P_DEFAULT, list);
  RDRelease(list);
  if (H5Oset_comment(store->file, RDSignature(output, name).text) < 0) RDStoreFail(store, "its signature");
  RDStoreAttribute(store, "format_version", RD_INT, &version);
  RDStoreAttribute(store, "time", RD_REAL, &output->record->time);
  RDStoreAttribute(store, "step", RD_INT, &output->record->step);
  PutAxes(store);
  for (PetscInt f = output->system->fields; f < RDUnknowns(output->grid); f++)
    RDStoreArray(store, RDPathOf("scalars/%s", output->system->field[f]).text, RD_REAL, 1, 1,
                 &output->record->field[f].mean);
}

/* Saves the file from memory as the draft, followed by `room` bytes. HDF5 gives back what it does not use. */
static void SaveImage(RDStore *store, off_t room)
{
  const ssize_t size  = H5Fflush(store->file, H5F_SCOPE_LOCAL) < 0 ? -1 : H5Fget_file_image(store->file, NULL, 0);
  char         *image = size > 0 ? RDAllocate(store->fault, size, 1) : NULL;
  FILE         *file  = store->draft.file;

  if (!image || H5Fget_file_image(store->file, image, size) < 0) RDStoreFail(store, "its description");
  if (!store->fault->code) {
    int number = fwrite(image, size, 1, file) != 1 || fflush(file) ? errno : EINTR;

    while (number == EINTR) number = posix_fallocate(fileno(file), size, room);
    if (number && number != EOPNOTSUPP && number != EINVAL)
      RDFaultSystem(store->fault, "write", store->draft.path.text, number);
  }
  free(image);
  RDRelease(store->file);
  store->file = -1;
}

/* Open MPI 4.1 overruns a buffer of 256 bytes with the name of a file, and ROMIO takes what stands before a colon for a
   kind of file system. Where it can, such a file is reached through a descriptor of its folder, which is returned. */
static int UsePlainName(const char folder[], RDPath *path)
{
  const int    descriptor = strlen(path->text) > LONGEST_MPI_NAME || strchr(path->text, ':')
                              ? open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)
                              : -1;
  const RDPath alias      = RDPathOf("/proc/self/fd/%d%s", descriptor, strrchr(path->text, '/'));

  if (descriptor >= 0 && RDExists(alias.text)) *path = alias;
  return descriptor;
}

/* Collective. */
static void OpenDraft(RDStore *store, PetscMPIInt ranks)
{
  RDPath      path = store->draft.draft;
  const hid_t list = Access();

  if (ranks > 1) {
#ifdef H5_HAVE_PARALLEL
    store->folder = UsePlainName(store->output->folder.text, &path);
    (void)H5Pset_fapl_mpio(list, store->output->grid->comm, MPI_INFO_NULL);
#else
    RDFaultSet(store->fault, PETSC_ERR_SUP, "This HDF5 is built without MPI. Run on one rank");
#endif
  }
  if (!store->fault->code) store->file = H5Fopen(path.text, H5F_ACC_RDWR, list);
  if (store->file < 0) RDStoreFail(store, "opening it");
  RDRelease(list);
}

PetscErrorCode RDStoreReserve(RDStore *store, PetscInt states, PetscInt more)
{
  RDGrid      grid = store->output->grid;
  const off_t each = store->output->system->fields * (8 * (off_t)grid->total + ROOM_PER_DATASET) +
                     (more ? 8 * (off_t)more + ROOM_PER_DATASET : 0);
  RDPath     *draft = &store->draft.draft;
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &ranks));
  if (store->file >= 0) SaveImage(store, states * each + ROOM_PER_FILE);
  PetscCallMPI(MPI_Bcast(draft->text, PETSC_MAX_PATH_LEN, MPI_CHAR, 0, grid->comm));
  if (!store->output->root && access(draft->text, W_OK))
    RDFaultSet(store->fault, PETSC_ERR_FILE_WRITE, "Cannot write in %s from every rank: %s. They must all share it",
               store->output->folder.text, strerror(errno));
  PetscCall(RDFaultBroadcast(grid->comm, store->fault));
  if (!store->fault->code) OpenDraft(store, ranks);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStoreCommit(RDStore *store, PetscBool durable)
{
  MPI_Comm comm = store->output->grid->comm;

  PetscFunctionBegin;
  RDStoreClose(store);
  /* Ranks on other machines have caches of their own. */
  if (durable && !store->output->root) RDSync(store->fault, store->draft.draft.text);
  PetscCall(RDFaultBroadcast(comm, store->fault));
  RDDraftEnd(store->fault, &store->draft, durable);
  PetscFunctionReturn(PETSC_SUCCESS);
}
