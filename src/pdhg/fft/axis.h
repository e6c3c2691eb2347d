/* The transform along one axis: of a row along x, or of a tile of neighbouring columns along y or z. */
#pragma once

#include <fftw3.h>
#include "pdhg/fft/transform.h"

enum { FFT_TILE = 16 }; /* columns in a full tile: two cache lines */

typedef enum {
  FFT_METHOD_FOURIER,
  FFT_METHOD_FOLDED, /* a cosine or sine transform by a Fourier transform of the reordered points (Makhoul, 1980) */
  FFT_METHOD_R2R     /* FFTW's own real transforms, which are slower, for the rarer ends */
} FFTMethod;

typedef struct {
  FFTEnd     end[2];
  FFTMethod  method;
  PetscInt   n, length; /* points, and with padding */
  PetscInt   slots;     /* coefficients */
  PetscReal *angle;     /* of each coefficient */
  PetscReal  weight;    /* sum of squares of the points over that of the coefficients */
  PetscReal  round_trip;
  PetscReal  odd_sign; /* -1 turns the cosine transform into the sine transform */
  PetscBool  separate; /* columns: the two columns of a complex pair get real coefficients of their own */
  PetscReal *twiddle, *untwiddle;
  fftw_plan  forward[2], backward[2]; /* for a row or a full tile, and for the last, narrow tile */
  PetscReal *points, *modes;          /* scratch */
} FFTAxis;

/* For both kinds; they go on from there. */
PETSC_INTERN PetscErrorCode FFTAxisInitialize(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length,
                                              PetscInt slots, PetscInt scratch);
PETSC_INTERN PetscErrorCode FFTAxisReset(FFTAxis *axis, PetscBool destroy_plans);
PETSC_INTERN unsigned       FFTAxisPlanFlags(const FFTAxis *axis);

/* The angle of the k-th coefficient of a folded transform. */
static inline PetscReal FFTFoldedAngle(const FFTAxis *axis, PetscInt k)
{
  return PETSC_PI * (axis->odd_sign > 0 ? k : axis->n - k) / axis->n;
}

PETSC_INTERN PetscErrorCode FFTR2RSetUp(FFTAxis *axis);
/* In place on n values, `stride` apart. */
PETSC_INTERN void FFTR2RApply(const FFTAxis *axis, PetscBool forward, PetscReal values[], PetscInt stride);

PETSC_INTERN PetscErrorCode FFTRowSetUp(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length);
PETSC_INTERN void           FFTRowForward(const FFTAxis *axis, const PetscReal in[], PetscInt stride, PetscReal out[]);
/* Overwrites `in`. The points go to `out`, which is aligned and has room for the padded length. */
PETSC_INTERN void FFTRowBackward(const FFTAxis *axis, PetscReal in[], PetscReal out[]);

/* Point j of a tile is at base + row[j]. `narrow` is the width of the last tile, or 0. */
PETSC_INTERN PetscErrorCode FFTColumnsSetUp(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length,
                                            PetscBool complex_pairs, PetscInt narrow);
/* Coefficient k is at out + k * pitch, or in + k * pitch; these may be the points' own places. */
PETSC_INTERN void FFTColumnsForward(const FFTAxis *axis, PetscInt width, const PetscReal *base, const ptrdiff_t row[],
                                    PetscReal *out, ptrdiff_t pitch);
PETSC_INTERN void FFTColumnsBackward(const FFTAxis *axis, PetscInt width, const PetscReal *in, ptrdiff_t pitch,
                                     PetscReal *base, const ptrdiff_t row[]);
