/* How a transform is spread over the ranks.

   A slice is all points with one index on the last axis: a row in 2-D, a plane in 3-D, the whole grid in 1-D. Each rank
   first holds a slab of slices, and transforms within them. After an exchange it holds a range of columns through all
   slices, and transforms along the last axis. */
#pragma once

#include <petscsf.h>
#include "pdhg/fft/transform.h"

typedef struct {
  MPI_Comm    comm;
  PetscMPIInt rank, size, tag;
  PetscInt    fields;
  PetscInt   *first;        /* each rank's first slice, and the total */
  PetscInt    slices;       /* on this rank */
  PetscInt    block_points; /* of the DMDA on this rank */

  /* Only if the DMDA's blocks are not these slabs */
  PetscSF      sf;
  MPI_Datatype unit;
  PetscScalar *slab, *block;

  /* The work space of a field is this rank's slab followed by its columns of the other ranks' slices. */
  ptrdiff_t     slice_pitch, field_pitch;
  PetscScalar  *work;
  ptrdiff_t    *row;                  /* where this rank's columns begin in each slice */
  ptrdiff_t    *column;               /* each rank's first column, and the total */
  MPI_Datatype *in_slab, *in_columns; /* what is shared with each rank, on either side of the exchange */
  MPI_Request  *requests;
} FFTSlabs;

PETSC_INTERN PetscErrorCode FFTSlabsSetUp(FFTSlabs *slabs, DM da, PetscInt fields);
/* Allocates the work space, once `slice_pitch` and `column` are filled in. */
PETSC_INTERN PetscErrorCode FFTSlabsSetUpExchange(FFTSlabs *slabs);
PETSC_INTERN PetscErrorCode FFTSlabsReset(FFTSlabs *slabs);

/* Between the DMDA's blocks and the slabs; only if there is an `sf`. */
PETSC_INTERN PetscErrorCode FFTSlabsFromBlocks(FFTSlabs *slabs, const PetscScalar block[]);
PETSC_INTERN PetscErrorCode FFTSlabsToBlocks(FFTSlabs *slabs);

PETSC_INTERN PetscErrorCode FFTSlabsExchange(FFTSlabs *slabs, PetscBool to_columns);
