/* The options of a run: which there are, and their values as numbers, choices and lists. An option is named by a stem
   and a suffix, as in settings.h. A getter leaves its result alone if the option is not set. */
#pragma once

#include "base/console.h"
#include "base/number.h"
#include "rd/formula/formula.h"
#include "rd/settings/held.h"
#include "rd/settings/settings.h"
#include "rd/settings/table.h"

typedef struct {
  MPI_Comm     comm;
  const char  *prefix;        /* in PETSc's database; not owned */
  PetscBool    from_options;  /* the default database has a say */
  PetscBool    owns_process;  /* all of the global database is meant for this run */
  RDWarnings  *warnings;      /* not owned */
  RDSettings   settings;      /* after set-up these include the PETSc solver options in force */
  RDSettings   petsc, global; /* PETSc's options for this run alone, and those of the global database that join them */
  PetscOptions database;      /* of those two; NULL if the global one serves */
  RDSettings   parameters;    /* those that the model declared, by bare name, with their values */
  RDSetting    moved;         /* a parameter, by bare name, with a value that outranks the settings'; not owned */
  RDHeld       held;          /* arrays in the place of files */
  RDScope      scope;         /* the names that the settings define */
  PetscBool    is_complete;   /* the problem has been set up, so those are all the names that it has */
  void        *lists;         /* a chain of the blocks that RDLists point into */
} RDOptions;

/* Creates the scope, once the settings are final. */
PETSC_INTERN PetscErrorCode RDOptionsDefineNames(RDOptions *options);
/* Frees the scope and all else that was derived from the settings, which stay. */
PETSC_INTERN PetscErrorCode RDOptionsForgetNames(RDOptions *options);
PETSC_INTERN PetscErrorCode RDOptionsReset(RDOptions *options);

/* Keeps an option of the run, or one of PETSc's for this run alone. */
PETSC_INTERN PetscErrorCode RDOptionsSet(RDOptions *options, const char name[], const char value[]);
/* Between these two, the run's database is PETSc's default: PETSc does not hand it on to all the objects of a TS. */
PETSC_INTERN PetscErrorCode RDOptionsPush(RDOptions *options);
PETSC_INTERN PetscErrorCode RDOptionsPop(RDOptions *options);
/* Warns of PETSc's options for this run that nothing has read. Before the run, it refuses those that are misspelled. */
PETSC_INTERN PetscErrorCode RDOptionsCheckUnread(RDOptions *options, PetscBool at_end);
/* Takes the run's own options from PETSc's database into the settings. */
PETSC_INTERN PetscErrorCode RDOptionsImport(RDOptions *options);
/* Adds the options of PETSc's solvers to the settings, so that run.opts has them. */
PETSC_INTERN PetscErrorCode RDOptionsImportSolvers(RDOptions *options);
/* On a resume, takes from run.opts the grid, steps and solver that the settings leave open. Collective. */
PETSC_INTERN PetscErrorCode RDOptionsKeepChoices(RDOptions *options);
/* Refuses an unknown name, or a missing value. */
PETSC_INTERN PetscErrorCode RDOptionsCheckNames(RDOptions *options);
/* Refuses -rd_param_NAME, without its dash, for a problem that has been set up and has no such parameter. */
PETSC_INTERN PetscErrorCode RDOptionsCheckKnown(RDOptions *options, const char name[]);
/* Refuses an option for a field that the model lacks. */
PETSC_INTERN PetscErrorCode RDOptionsCheckFields(RDOptions *options, PetscInt n, PetscInt scalars,
                                                 const char *const fields[]);
/* Refuses a parameter that a named model lacks and no formula uses, and warns of other unused names. */
PETSC_INTERN PetscErrorCode RDOptionsCheckUse(RDOptions *options, const char model[]);

PETSC_INTERN PetscErrorCode RDOptionPositive(RDOptions *options, const char name[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDOptionNotNegative(RDOptions *options, const char name[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDOptionInteger(RDOptions *options, const char name[], PetscInt least, PetscInt most,
                                            PetscInt *value);
PETSC_INTERN PetscErrorCode RDOptionSwitch(RDOptions *options, const char name[], PetscBool *value);
/* `choices` ends with NULL. */
PETSC_INTERN PetscErrorCode RDOptionChoice(RDOptions *options, const char name[], const char *const choices[],
                                           PetscInt *value);

/* Its items last as long as the options. */
typedef struct {
  PetscInt     n;
  const char **item;
} RDList;

/* Splits at any of `separators` outside parentheses, trims the items and leaves out empty ones. NULL has no items. */
PETSC_INTERN PetscErrorCode RDSplitList(RDOptions *options, const char text[], const char separators[], RDList *list);

/* One item of option `name`. */
PETSC_INTERN PetscErrorCode RDParseNumber(RDOptions *options, const char name[], const char text[], PetscReal *value);
PETSC_INTERN PetscErrorCode RDParseChoice(RDOptions *options, const char name[], const char text[],
                                          const char *const choices[], PetscInt *value);

PETSC_INTERN void RDJoinNames(PetscInt n, const char *const names[], char text[], size_t size);
