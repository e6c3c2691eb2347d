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

/* Reads the two columns of each -rd_table_NAME into the scope. */
PETSC_INTERN PetscErrorCode RDReadTables(RDOptions *options);
