/* The inside of a transform. layout.c makes it and knows where each mode lies, and transform.c runs it.

   The spectrum holds this rank's tiles of columns one after another, each with all its coefficients on the last axis.
 */
#pragma once

#include "pdhg/fft/batch.h"
#include "pdhg/fft/slabs.h"

struct _n_FFT {
  FFTType  type;
  PetscInt dim, fields;
  int      threads;
  FFTEnds *ends;      /* of each field */
  FFTAxis (*axis)[3]; /* by thread, which has its own scratch space, and field */
  FFTBatch    *batch; /* by thread; NULL if the rows are taken one at a time */
  FFTSlabs     slabs;
  PetscInt     rows;                  /* of points in a slice */
  ptrdiff_t    pitch, *row;           /* between the rows of a slice, and where each begins */
  PetscInt     row_tiles;             /* tiles across a row */
  PetscInt     first_tile, last_tile; /* this rank's, counted through a slice */
  PetscInt     size;
  PetscScalar *lines; /* one row of each field, for each thread */
  PetscScalar *part;  /* a tile of each field's spectrum, for each thread; in one dimension, all of it */
  ptrdiff_t    part_pitch;
  PetscBool    planned; /* some axis has a plan of FFTW's */
  PetscInt     planner; /* that made the plans */
};

PETSC_INTERN PetscLogEvent FFT_Forward, FFT_Backward;

/* Makes FFTW's plans again if a cleanup has voided them. */
PETSC_INTERN PetscErrorCode FFTRenewPlans(FFT fft);

static inline PetscInt FFTTileWidth(FFT fft, PetscInt tile)
{
  return PetscMin(FFT_TILE, fft->axis[0][0].slots - tile % fft->row_tiles * FFT_TILE);
}

static inline ptrdiff_t FFTTileColumn(FFT fft, PetscInt tile)
{
  return tile / fft->row_tiles * fft->pitch + tile % fft->row_tiles * FFT_TILE;
}
