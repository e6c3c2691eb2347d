#pragma once

#include "rd/results/store.h"

typedef struct {
  const char *name; /* GROUP/KEY */
  size_t      offset, size;
  RDType      type;
  PetscInt    since; /* the first release that wrote it. Reading an earlier one's file leaves the member as it is */
} RDKey;

/* It ends with a key that has no name. */
PETSC_INTERN const RDKey RDKeys[];
