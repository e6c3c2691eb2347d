/* What a checkpoint says of its problem, so that a resume can tell whether it has the same one. */
#pragma once

#include "rd/results/store.h"

/* Not an identifier, so no field can have this name. */
#define RD_CHECKPOINT_GROUP "resume-state"

PETSC_INTERN PetscErrorCode RDWriteIdentity(RDStore *store);
/* Refuses a difference that would make the folder inconsistent. */
PETSC_INTERN void RDCheckIdentity(RDStore *store);
/* Warns of one that only keeps run.opts from repeating the run. */
PETSC_INTERN PetscErrorCode RDWarnOfChanges(RDStore *store);
