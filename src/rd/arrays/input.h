/* Arrays from users' files. */
#pragma once

#include "rd/grid/grid.h"

/* Reads a snapshot, a .npy file, a matrix as text, or a PNG picture into this rank's block, as `components` interleaved
   values a point. The file's shape is ([components,] [nz,] [ny,] nx), and its values are finite. `names` are the
   datasets wanted from a snapshot; `option` is for messages. Collective, and errors are raised on every rank. */
PETSC_INTERN PetscErrorCode RDReadArray(RDGrid grid, const char option[], const char path[], PetscInt components,
                                        const char *const names[], PetscScalar array[]);
