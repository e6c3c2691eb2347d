/* The equations and their boundary conditions, read again as they were typed, with one name as a leaf. Whoever asks
   what that name moves needs these, since the schemes add comparisons of their own, and make ramps of some of the
   user's. */
#pragma once

#include "rd/system/typed.h"

/* In the place of a name */
enum { RD_BY_FIELDS = -1 };

typedef struct {
  RDSystem system;
  RDName  *name; /* NULL for the fields */
  RDGraph *graph;
  RDReader reader;
  PetscInt n;
  RDNode   root[RD_MAX_FIELDS * (1 + RD_BOUNDARIES * RD_CONDITIONS)];
} RDAsTyped;

/* They must be reset after a refusal too. */
PETSC_INTERN PetscErrorCode RDAsTypedRead(RDSystem system, PetscInt name, RDAsTyped *formulas);
PETSC_INTERN PetscErrorCode RDAsTypedReset(RDAsTyped *formulas);
/* Reads one more root, as RDReaderReadFor() does. */
PETSC_INTERN PetscErrorCode RDAsTypedAdd(RDAsTyped *formulas, PetscInt f, RDPlace place, const char option[],
                                         const char text[]);
/* Reads them, does some work that may refuse, and resets them. */
PETSC_INTERN PetscErrorCode RDAsTypedUse(RDSystem system, PetscInt name, PetscErrorCode (*work)(RDAsTyped *, PetscInt));

static inline PetscBool RDIsOfTime(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDDepends(g, e, RD_ON_TIME) && !RDDepends(g, e, RD_ON_GRID));
}
