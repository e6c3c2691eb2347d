/* One message for a user from an error of PETSc's. */
#pragma once

#include "base/text.h"

/* An error's true code and message. PETSc 3.18 reports a failed allocation with a line number as its code, and the
   name of a function as its message. */
PETSC_INTERN PetscErrorCode BlameTranslate(const char function[], PetscErrorCode code, const char *message[]);
/* An error handler that prints nothing, and keeps the first message in `complaint`. */
PETSC_INTERN PetscErrorCode BlameKeep(MPI_Comm comm, int line, const char *function, const char *file,
                                      PetscErrorCode code, PetscErrorType type, const char *message, void *complaint);
/* Completes that message. PETSc's quote a bad value but not its option, which is looked for among the `words`. */
PETSC_INTERN void BlameOption(PetscErrorCode code, int n, const char *const words[], Complaint *complaint);

/* Whether all ranks meet an error within a few seconds. `meeting` serves nothing else, and is of no use after false. */
PETSC_INTERN bool BlameIsShared(MPI_Comm meeting);
