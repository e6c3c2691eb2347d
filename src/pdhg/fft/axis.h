/* The transform along one axis: of a row along x, or of a tile of neighbouring columns along y or z. */
#pragma once

#include "pdhg/fft/lanes.h"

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
  fftw_plan  forward, backward; /* for one line at a time, or for a tile of complex columns */
  FFTLanes   lanes;             /* for several */
  PetscInt  *back;              /* where the lanes' transform, as an inverse, leaves each point */
  PetscReal *points, *modes;    /* scratch */

  /* Columns */
  const ptrdiff_t *row;       /* where each point of a tile lies; not owned */
  ptrdiff_t        pitch;     /* between the coefficients of a full tile */
  ptrdiff_t *from[2], *to[2]; /* those places for the lanes' own first and last stage, forward and backward; or NULL */
} FFTAxis;

PETSC_INTERN FFTMethod FFTMethodOf(const FFTEnd end[2]);

/* For both kinds; they go on from there. */
PETSC_INTERN PetscErrorCode FFTAxisInitialize(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length,
                                              PetscInt slots, PetscInt scratch);
PETSC_INTERN PetscErrorCode FFTAxisReset(FFTAxis *axis, PetscBool destroy_plans);
/* For lines side by side: their transform, and the twiddles of FFTPart() and FFTJoin(). */
PETSC_INTERN PetscErrorCode FFTAxisSetUpLanes(FFTAxis *axis, FFTType type);

/* Where point j goes for the Fourier transform, and with what sign. A folded one takes the even points first, and then
   the odd ones in reverse. */
static inline ptrdiff_t FFTPlace(const FFTAxis *axis, ptrdiff_t j)
{
  return axis->method != FFT_METHOD_FOLDED ? j : j % 2 ? axis->n - 1 - j / 2 : j / 2;
}

static inline PetscReal FFTSign(const FFTAxis *axis, ptrdiff_t j)
{
  return axis->method == FFT_METHOD_FOLDED && j % 2 ? axis->odd_sign : 1;
}

/* Two real lines go through one complex transform Z. With S = Z_k + Z_{n-k} and D = i (Z_k - Z_{n-k}), their own
   coefficients k and n - k are c S - s D and s S + c D, where c and s are the k-th twiddles. In place. */
SPECIALISED void FFTPart(const PetscReal twiddle[2], FFTPoint *p, FFTPoint *q)
{
  const PetscReal c = twiddle[0], s = twiddle[1];
  const FFTPoint  S = {p->re + q->re, p->im + q->im}, D = {q->im - p->im, p->re - q->re};

  *p = (FFTPoint){c * S.re - s * D.re, c * S.im - s * D.im};
  *q = (FFTPoint){s * S.re + c * D.re, s * S.im + c * D.im};
}

/* Its inverse */
SPECIALISED void FFTJoin(const PetscReal twiddle[2], FFTPoint *p, FFTPoint *q)
{
  const PetscReal c = twiddle[0], s = twiddle[1];
  const FFTPoint S = {c * p->re + s * q->re, c * p->im + s * q->im}, D = {c * q->re - s * p->re, c * q->im - s * p->im};

  *p = (FFTPoint){S.re + D.im, S.im - D.re};
  *q = (FFTPoint){S.re - D.im, S.im + D.re};
}

/* The angle of the k-th coefficient of a folded transform. */
static inline PetscReal FFTFoldedAngle(const FFTAxis *axis, PetscInt k)
{
  return PETSC_PI * (axis->odd_sign > 0 ? k : axis->n - k) / axis->n;
}

PETSC_INTERN PetscErrorCode FFTR2RSetUp(FFTAxis *axis, unsigned flags);
/* In place on n values, `stride` apart. */
PETSC_INTERN void FFTR2RApply(const FFTAxis *axis, PetscBool forward, PetscReal values[], PetscInt stride);

/* The slots of a row that are no padding */
static inline PetscInt FFTRowCoefficients(const FFTAxis *axis)
{
  return axis->method == FFT_METHOD_FOURIER ? axis->length / 2 * 2 + 2 : axis->n;
}

/* The coefficient that a slot of a folded row holds */
static inline PetscInt FFTFoldedSlot(const FFTAxis *axis, PetscInt slot)
{
  return slot == 1 ? (axis->n + 1) / 2 : slot % 2 ? axis->n - slot / 2 : slot / 2;
}

/* A `batched` axis serves batch.h, and not the next two. */
PETSC_INTERN PetscErrorCode FFTRowSetUp(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length,
                                        PetscBool batched, unsigned flags);
PETSC_INTERN void           FFTRowForward(const FFTAxis *axis, const PetscReal in[], PetscInt stride, PetscReal out[]);
/* Overwrites `in`. The points go to `out`, which is aligned and has room for the padded length. */
PETSC_INTERN void FFTRowBackward(const FFTAxis *axis, PetscReal in[], PetscReal out[]);

PETSC_INTERN PetscErrorCode FFTColumnsSetUp(FFTAxis *axis, FFTType type, const FFTEnd end[2], PetscInt n,
                                            PetscInt length, PetscBool complex_pairs);
/* Then: point j of a tile will be at base + row[j], and most tiles will have this pitch. */
PETSC_INTERN PetscErrorCode FFTColumnsSetRows(FFTAxis *axis, const ptrdiff_t row[], ptrdiff_t pitch);
/* Coefficient k is at out + k * pitch, or in + k * pitch; these may be the points' own places. */
PETSC_INTERN void FFTColumnsForward(const FFTAxis *axis, PetscInt width, const PetscReal *base, PetscReal *out,
                                    ptrdiff_t pitch);
PETSC_INTERN void FFTColumnsBackward(const FFTAxis *axis, PetscInt width, const PetscReal *in, ptrdiff_t pitch,
                                     PetscReal *base);
