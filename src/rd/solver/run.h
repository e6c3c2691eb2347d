/* A whole run, around its steppers. */
#pragma once

#include "rd/solver/stepper.h"

/* compare.c. The first creates rd->stepper, for the first of the plan's solvers that applies. The second runs the
   others from rd->first_state. */
PETSC_INTERN PetscErrorCode RDChooseSolver(RD rd);
PETSC_INTERN PetscErrorCode RDCompare(RD rd);

/* machine.c */
PETSC_INTERN PetscErrorCode RDCheckMemory(RD rd);
/* FFTW's measurements are cached between runs that write results. */
PETSC_INTERN PetscErrorCode RDWisdomLoad(RD rd);
PETSC_INTERN PetscErrorCode RDWisdomSave(RD rd);

/* progress.c. They print only for a verbose run, and are not collective. */
typedef struct {
  PetscBool shown, terminal;
  PetscReal began, drawn, first_share;
  PetscInt  lines;
} RDProgress;

PETSC_INTERN PetscErrorCode RDProgressBegin(RDStepper stepper, RDProgress *progress);
PETSC_INTERN PetscErrorCode RDProgressUpdate(RDStepper stepper, RDProgress *progress);
PETSC_INTERN PetscErrorCode RDProgressEnd(RDProgress *progress);

/* view.c */
PETSC_INTERN PetscErrorCode RDViewHeadline(RD rd, PetscViewer viewer);
PETSC_INTERN PetscErrorCode RDViewResult(RD rd, PetscViewer viewer);
