/* The options of a run: which there are, and their values as numbers, choices and lists. An option is named by a stem
   and a suffix, as in settings.h. A getter leaves its result alone if the option is not set. */
#pragma once

#include "rd/rdimpl.h"

enum { RD_NUMBER_LENGTH = 32 };

/* Takes the run's own options from PETSc's database into the settings. */
PETSC_INTERN PetscErrorCode RDOptionsImport(RD rd);
/* Adds the options of PETSc's solvers to the settings, so that run.opts has them. */
PETSC_INTERN PetscErrorCode RDOptionsImportSolvers(RD rd);
/* Refuses an unknown name, or a missing value. */
PETSC_INTERN PetscErrorCode RDOptionsCheckNames(RD rd);
/* Refuses an option for a field that the model lacks. */
PETSC_INTERN PetscErrorCode RDOptionsCheckFields(RD rd);
/* Refuses a parameter that a named model lacks and no formula uses, and warns of other unused names. */
PETSC_INTERN PetscErrorCode RDOptionsCheckUse(RD rd);

PETSC_INTERN PetscErrorCode RDOptionPositive(RD rd, const char name[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDOptionNotNegative(RD rd, const char name[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDOptionInteger(RD rd, const char name[], PetscInt least, PetscInt most, PetscInt *value);
PETSC_INTERN PetscErrorCode RDOptionSwitch(RD rd, const char name[], PetscBool *value);
/* `choices` ends with NULL. */
PETSC_INTERN PetscErrorCode RDOptionChoice(RD rd, const char name[], const char *const choices[], PetscInt *value);

/* Its items last as long as the RD. */
typedef struct {
  PetscInt     n;
  const char **item;
} RDList;

/* Splits at any of `separators` outside parentheses, trims the items and leaves out empty ones. NULL has no items. */
PETSC_INTERN PetscErrorCode RDSplitList(RD rd, const char text[], const char separators[], RDList *list);
PETSC_INTERN PetscErrorCode RDListsFree(RD rd);

/* One item of option `name`. */
PETSC_INTERN PetscErrorCode RDParseNumber(RD rd, const char name[], const char text[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDParseChoice(RD rd, const char name[], const char text[], const char *const choices[],
                                          PetscInt *value);

/* The shortest text that reads back as the value. Returns `text`. */
PETSC_INTERN const char *RDFormatNumber(PetscReal value, char text[RD_NUMBER_LENGTH]);
PETSC_INTERN void        RDJoinNames(PetscInt n, const char *const names[], char text[], size_t size);
