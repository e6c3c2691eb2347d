/* Arrays that a program gives in the place of input files. The option of each has RD_HELD_MARK for its path. */
#pragma once

#include "base/compat.h"

#define RD_HELD_MARK "(array)"

enum { RD_HELD_MAX_RANK = 8 };

typedef struct _n_RDHeld *RDHeld;
struct _n_RDHeld {
  RDHeld       next;
  char        *option; /* without its dash */
  int          rank;
  size_t       extent[RD_HELD_MAX_RANK], size;
  PetscScalar *values; /* in C's order */
};

/* Puts a copy into a list, in the place of the option's last array. */
PETSC_INTERN PetscErrorCode RDHeldAdd(RDHeld *list, const char option[], int rank, const PetscInt shape[],
                                      const PetscScalar values[]);
/* Frees an option's array, or with NULL all of them. */
PETSC_INTERN PetscErrorCode RDHeldRemove(RDHeld *list, const char option[]);
/* The array that an option stands for when its value is `path`; NULL if that is a file's. */
PETSC_INTERN RDHeld RDHeldFind(RDHeld list, const char option[], const char path[]);
