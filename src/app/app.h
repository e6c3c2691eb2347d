/* The parts of the rdsolve command around main.c. */
#pragma once

#include <rdsolve.h>
#include <stdbool.h>
#include "base/compat.h"

enum { EXIT_FAILED = 1, EXIT_BAD_INPUT = 2, EXIT_SIGNAL = 128 };

/* errors.c */

/* Keeps PETSc's errors in place of printing a traceback. Between MPI_Init() and PetscInitialize(). */
PETSC_INTERN PetscErrorCode ErrorsCatch(void);
/* Prints the kept error once. If the other ranks do not call this too, it aborts them all with `status`. */
PETSC_INTERN void ErrorsReport(PetscErrorCode code, int status);
/* "rdsolve: message" on standard error of rank 0. */
PETSC_INTERN void Tell(const char format[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);

/* process.c */

/* Before MPI_Init() */
PETSC_INTERN void ProcessPrepare(void);
/* Has signals interrupt a run; with NULL, has them end the process as usual, without PETSc's traceback. */
PETSC_INTERN void ProcessCatchSignals(RD rd);
/* The signal that some rank has caught, or 0. Collective. */
PETSC_INTERN PetscErrorCode ProcessCaughtSignal(int *number);
/* A fit goes on by a new run from its best values. */
PETSC_INTERN void ProcessPrintResume(const char program[], const char folder[], PetscBool fit);
