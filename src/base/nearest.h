/* Suggestions for misspelled names. */
#pragma once

#include "base/compat.h"

/* Edits (insertions, deletions, changes, swaps of neighbours) that turn one name into another, ignoring case. */
PETSC_INTERN PetscInt NameDistance(const char a[], const char b[]);

/* The candidate with the least NameDistance() to `name`; NULL only if n is 0. */
PETSC_INTERN const char *NameNearest(const char name[], PetscInt n, const char *const candidates[]);
