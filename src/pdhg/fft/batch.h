/* Transforms along x, of a batch of rows with all their fields. They give what those of single rows give. */
#pragma once

#include "pdhg/fft/axis.h"

enum { FFT_BATCH = 2 * WIDE };

typedef struct {
  PetscInt fields;
  FFTAxis (*axis)[3]; /* of each field; not owned */
  PetscScalar *scratch;
  /* The point of that which each value of a row goes to and comes from; and each slot, field after field */
  ptrdiff_t   *values[2], *slots[2];
  PetscScalar *zeros, *waste; /* stand in for the rows that a batch lacks */
} FFTBatch;

/* For a grid with so many rows in all */
PETSC_INTERN PetscBool      FFTBatchSuits(PetscInt fields, const FFTEnds ends[], PetscInt64 rows);
PETSC_INTERN PetscErrorCode FFTBatchSetUp(FFTBatch *batch, PetscInt fields, FFTAxis axis[][3]);
PETSC_INTERN PetscErrorCode FFTBatchReset(FFTBatch *batch);

/* The rows of points follow one another. The coefficients of field f of row r are at row[r] + f * pitch. */
PETSC_INTERN void FFTBatchForward(const FFTBatch *batch, int rows, const PetscScalar in[], PetscScalar *const row[],
                                  ptrdiff_t pitch);
/* out = beta out + scale[f] (the points). `out` is not read if beta is 0. */
PETSC_INTERN void FFTBatchBackward(const FFTBatch *batch, int rows, PetscScalar *const row[], ptrdiff_t pitch,
                                   const PetscReal scale[], PetscReal beta, PetscScalar out[]);
