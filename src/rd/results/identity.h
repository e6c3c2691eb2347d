/* What a checkpoint says of its problem, so that a resume can tell whether it has the same one, undamaged. */
#pragma once

#include "rd/results/store.h"

/* Not an identifier, so no field can have this name. */
#define RD_CHECKPOINT_GROUP "resume-state"
#define RD_REST_CHECKSUM    RD_CHECKPOINT_GROUP "/checksum_of_rest"

/* Counts the points of the region, and hashes their places. Collective. */
PETSC_INTERN PetscErrorCode RDNoteRegion(RDOutput output);
PETSC_INTERN void           RDWriteIdentity(RDStore *store);
/* Refuses a difference that would make the folder inconsistent. */
PETSC_INTERN void RDCheckIdentity(RDStore *store);

/* checksum.c */

/* Of the solution and the earlier states. Collective. */
PETSC_INTERN PetscErrorCode RDChecksumFields(RDOutput output, const RDStepperState *stepper, uint64_t *sum);
/* Writes or checks that of all else in the file. */
PETSC_INTERN void RDTransferRestChecksum(RDStore *store);

/* revisions.c: warns of each change of discretisation since the checkpoint's release that touches this problem, and
   sets `changed` if there is one. */
PETSC_INTERN PetscErrorCode RDFindRevisions(RDStore *store, PetscBool *changed);

/* changes.c: the values that a resume may change. */

/* Takes them down, on rank 0, just after the input files were read: a file may change while the run goes on.
   A second call takes all but the files anew. */
PETSC_INTERN PetscErrorCode RDNoteValues(RDOutput output);
PETSC_INTERN void           RDWriteValues(RDStore *store);
/* Warns of each that differs from the checkpoint's, and tells whether the equations are now others. Collective. */
PETSC_INTERN PetscErrorCode RDFindChanges(RDStore *store, PetscBool *changed);
