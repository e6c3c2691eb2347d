/* The parts of the rdsolve command around main.c. */
#pragma once

#include <rdsolve.h>
#include "app/options.h"

enum { EXIT_FAILED = 1, EXIT_BAD_INPUT = 2, EXIT_SIGNAL = 128 };

/* database.c: the request in PETSc's options database. All are collective on MPI_COMM_WORLD. */

/* Gives all ranks the request that rank 0 has read. */
PETSC_INTERN void RequestBroadcast(Request *request);
/* PetscInitialize() with the request as its command line. */
PETSC_INTERN PetscErrorCode DatabaseInitialize(const char program[], const Request *request);
/* Sets an option unless the user has. */
PETSC_INTERN PetscErrorCode DatabaseDefault(const char name[], const char value[]);
/* The value of an option that nothing has read yet, without marking it as read; NULL if there is none. */
PETSC_INTERN PetscErrorCode DatabasePeek(const char name[], const char *value[]);
/* After RDSetUp(): refuses misspelled options, and warns of those that belong to nothing. */
PETSC_INTERN PetscErrorCode DatabaseCheckSpelling(void);
/* At the end: warns of the other options that nothing has read. */
PETSC_INTERN PetscErrorCode DatabaseWarnUnused(void);
/* After PetscFinalize() */
PETSC_INTERN void DatabaseFree(void);

/* errors.c */

/* Keeps PETSc's errors in place of printing a traceback. Between MPI_Init() and PetscInitialize(). */
PETSC_INTERN PetscErrorCode ErrorsCatch(void);
/* Prints the kept error once. If the other ranks do not call this too, it aborts them all with `status`. */
PETSC_INTERN void ErrorsReport(PetscErrorCode code, const OptionList *options, int status);
/* "rdsolve: message" on standard error of rank 0. */
PETSC_INTERN void Tell(const char format[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);

/* process.c */

/* Before MPI_Init() */
PETSC_INTERN void ProcessPrepare(void);
/* Has signals interrupt a run; with NULL, has them end the process as usual, without PETSc's traceback. */
PETSC_INTERN void ProcessCatchSignals(RD rd);
/* The signal that some rank has caught, or 0. Collective. */
PETSC_INTERN PetscErrorCode ProcessCaughtSignal(int *number);
PETSC_INTERN void           ProcessPrintResume(const char program[], const char folder[]);

/* help.c */

PETSC_INTERN PetscErrorCode HelpPrint(void);
PETSC_INTERN PetscErrorCode HelpPrintVersion(void);
