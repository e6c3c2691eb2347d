/* What a run says as it goes: warnings, which are also kept, and a status line that they must not run into. */
#pragma once

#include <petscviewer.h>
#include "base/compat.h"

enum { RD_MAX_WARNINGS = 100 }; /* later ones are printed, but not kept */

typedef struct {
  PetscBool speaks; /* this rank prints them on standard error */
  PetscInt  n;
  char     *text[RD_MAX_WARNINGS];
} RDWarnings;

/* Does not communicate, but every rank should give the same warnings. A repeated text counts once. With NULL for the
   list it does nothing. */
PETSC_INTERN PetscErrorCode RDWarn(RDWarnings *warnings, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Keeps the first n. */
PETSC_INTERN PetscErrorCode RDWarningsKeep(RDWarnings *warnings, PetscInt n);
/* Prints those after the first n, which came while it did not speak. */
PETSC_INTERN void RDWarningsRepeat(const RDWarnings *warnings, PetscInt n);

static inline PetscErrorCode RDWarningsClear(RDWarnings *warnings)
{
  return RDWarningsKeep(warnings, 0);
}

/* As PetscViewerASCIIPrintf(), which would print 30 as "30." */
PETSC_INTERN PetscErrorCode RDViewerPrintf(PetscViewer viewer, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);

/* Puts a text in the place of the terminal's last line; NULL erases it. */
PETSC_INTERN void RDStatusLine(const char text[]);

/* Seconds from a fixed moment */
PETSC_INTERN PetscReal RDClock(void);
