/* Arrays and tables from users' files, or from what the options hold in their place. docs/input.md has the formats.
   The functions are collective, and raise their errors on every rank; `option` is for messages. */
#pragma once

#include "rd/grid/grid.h"
#include "rd/settings/options.h"

/* Reads this rank's block, as `components` interleaved values a point, which a file may label with `names`. The values
   are finite; but if the grid has a region, those that the file lacks are NaN. */
PETSC_INTERN PetscErrorCode RDReadArray(RDGrid grid, RDOptions *options, const char option[], const char path[],
                                        PetscInt components, const char *const names[], PetscScalar array[]);

/* Sets the value if the file is a snapshot that has this scalar, and else leaves it. Not collective. */
PETSC_INTERN void RDReadScalar(const char path[], const char name[], PetscScalar *value);

/* The same for one array that may be complex, or a pair of parts. Its imaginary part follows the real one in `array`;
   `found` tells whether that is not 0. */
PETSC_INTERN PetscErrorCode RDReadComplexArray(RDGrid grid, RDOptions *options, const char option[], const char path[],
                                               const char name[], PetscScalar array[], PetscBool *found);
/* The same for all fields. Two that have the name of a `whole` are the parts of that, which the file may hold in their
   place. */
PETSC_INTERN PetscErrorCode RDReadFields(RDGrid grid, RDOptions *options, const char option[], const char path[],
                                         const char *const names[], const char *const whole[], PetscScalar array[]);

/* Reads the two columns of each -rd_table_NAME into the scope. */
PETSC_INTERN PetscErrorCode RDReadTables(RDOptions *options);

/* A table with a header, whose names have lost their units. A column that only counts the rows has an empty name. */
typedef struct {
  PetscInt   rows, columns;
  char     **name;
  PetscReal *value; /* column after column; NaN for an empty cell */
} RDColumns;

/* Free the table, which starts as zeros, after a refusal too. */
PETSC_INTERN PetscErrorCode RDReadColumns(RDOptions *options, const char option[], const char path[], RDColumns *table);
PETSC_INTERN PetscErrorCode RDColumnsFree(RDColumns *table);
