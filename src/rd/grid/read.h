/* A grid from the options: its sizes, its box, its geometry and its boundaries. */
#pragma once

#include "rd/grid/grid.h"
#include "rd/settings/options.h"

/* Fills in what RDGridSetUp() needs, for a grid that has its communicator and its dimension. */
PETSC_INTERN PetscErrorCode RDGridRead(RDGrid grid, RDOptions *options, PetscInt fields, const char *const field[]);
/* The last part of that: the boundary conditions, for a grid that has its box, its geometry and its number of fields.
 */
PETSC_INTERN PetscErrorCode RDGridReadBoundaries(RDGrid grid, RDOptions *options, const char *const field[]);
