#include "rd/results/files.h"
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

void RDFaultSet(RDFault *fault, PetscErrorCode code, const char format[], ...)
{
  va_list arguments;

  if (fault->code) return;
  fault->code = code;
  va_start(arguments, format);
  (void)vsnprintf(fault->message, sizeof fault->message, format, arguments);
  va_end(arguments);
}

void RDFaultSystem(RDFault *fault, const char verb[], const char path[], int number)
{
  const PetscBool full = (PetscBool)(number == ENOSPC || number == EDQUOT || number == EFBIG);

  RDFaultSet(fault, PETSC_ERR_FILE_WRITE, "Cannot %s %s: %s%s", verb, path, strerror(number ? number : EIO),
             full ? " (the disk is full, or a quota or limit is reached)" : "");
}

PetscErrorCode RDFaultBroadcast(MPI_Comm comm, RDFault *fault)
{
  PetscMPIInt rank, size, first;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_rank(comm, &rank));
  PetscCallMPI(MPI_Comm_size(comm, &size));
  first = fault->code ? rank : size;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPI_INT, MPI_MIN, comm));
  if (first < size) PetscCallMPI(MPI_Bcast(fault, (PetscMPIInt)sizeof *fault, MPI_BYTE, first, comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFaultRaise(MPI_Comm comm, RDFault *fault)
{
  PetscErrorCode code;

  PetscFunctionBegin;
  PetscCall(RDFaultBroadcast(comm, fault));
  code        = fault->code;
  fault->code = PETSC_SUCCESS;
  PetscCheck(!code, comm, code, "%s", fault->message);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void *RDAllocate(RDFault *fault, size_t n, size_t size)
{
  void *memory = fault->code ? NULL : calloc(PetscMax(n, 1), size);

  if (!memory) RDFaultSet(fault, PETSC_ERR_MEM, "There is not enough memory to write the results");
  return memory;
}

RDPath RDPathOf(const char format[], ...)
{
  RDPath  path;
  va_list arguments;

  va_start(arguments, format);
  (void)vsnprintf(path.text, sizeof path.text, format, arguments);
  va_end(arguments);
  return path;
}

PetscBool RDExists(const char path[])
{
  struct stat status;

  return (PetscBool)!lstat(path, &status);
}

void RDDraftBegin(RDFault *fault, const char folder[], const char name[], RDDraft *draft)
{
  draft->path  = RDPathOf("%s/%s", folder, name);
  draft->draft = RDPathOf("%s/" RD_DRAFT_PREFIX "%ld", folder, (long)getpid());
  draft->file  = fault->code ? NULL : fopen(draft->draft.text, "wxe");
  if (!draft->file) RDFaultSystem(fault, "write", draft->path.text, errno);
}

void RDDraftEnd(RDFault *fault, RDDraft *draft, PetscBool durable)
{
  const char *path = draft->path.text;

  if (!draft->file) return;
  if (fflush(draft->file) || ferror(draft->file)) RDFaultSystem(fault, "write", path, errno);
  if (durable && !fault->code && fsync(fileno(draft->file)) && errno != EINVAL)
    RDFaultSystem(fault, "write", path, errno);
  if (fclose(draft->file)) RDFaultSystem(fault, "write", path, errno);
  draft->file = NULL;
  if (!fault->code && rename(draft->draft.text, path)) RDFaultSystem(fault, "write", path, errno);
  if (fault->code) (void)unlink(draft->draft.text);
  if (durable) RDSync(fault, dirname(RDPathOf("%s", path).text));
}

void RDSync(RDFault *fault, const char path[])
{
  const int descriptor = fault->code ? -1 : open(path, O_RDONLY | O_CLOEXEC);

  if (descriptor < 0) return;
  /* Some file systems cannot sync a folder, or a file that is open for reading. */
  if (fsync(descriptor) && errno != EINVAL && errno != EBADF) RDFaultSystem(fault, "write", path, errno);
  (void)close(descriptor);
}

void RDRemove(RDFault *fault, const char path[])
{
  if (!fault->code && unlink(path) && errno != ENOENT) RDFaultSystem(fault, "remove", path, errno);
}

PetscBool RDHashFile(const char path[], uint64_t *hash)
{
  struct stat status;
  FILE       *file = !stat(path, &status) && S_ISREG(status.st_mode) ? fopen(path, "re") : NULL;
  char        block[1 << 14];

  if (!file) return PETSC_FALSE;
  *hash = RD_HASH_START;
  for (size_t n; (n = fread(block, 1, sizeof block, file));) *hash = RDHash(*hash, block, n);
  (void)fclose(file);
  return PETSC_TRUE;
}
