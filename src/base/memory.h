/* How much memory a run may still take. A control group kills a process that takes too much, and hypre aborts it, so
   large needs are checked before they are met. */
#pragma once

#include <stdbool.h>
#include "base/compat.h"

/* The least that any rank may still take, of its process's limits and of its fraction of the node or control group.
   The node is not looked at for a small `need`, which is the same on all ranks. Collective. */
PETSC_INTERN PetscErrorCode MemoryGetRoom(MPI_Comm comm, PetscReal need, PetscReal *room);
/* Raises PETSC_ERR_MEM on all ranks unless each has room for its equal part of so many bytes. Collective. */
PETSC_INTERN PetscErrorCode MemoryRequire(MPI_Comm comm, PetscReal bytes, const char what[]);

/* The room under the tightest limit of this process's control groups, of version 1 or 2, with `root` before the paths
   of /proc and /sys. Cached files do not count as use, since they give way. */
PETSC_INTERN PetscReal MemoryRoomInGroups(const char root[]);

typedef struct {
  char text[32];
} MemoryAmount;

/* In MiB or GiB */
PETSC_INTERN MemoryAmount MemoryAmountOf(PetscReal bytes);
