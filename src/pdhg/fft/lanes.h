/* Complex Fourier transforms of several lines at once, each line in a lane of the vector registers.

   A grid always has lines to spare, and side by side they need no shuffles and fill registers of any width. FFTW
   vectorises within a line, and its usual builds stop at AVX; so with AVX-512 these take about half of its time. It
   serves the lengths with a large prime factor, machines without wide registers, and -fft_type fftw. */
#pragma once

#include <fftw3.h>
#include "base/quad.h"
#include "pdhg/fft/transform.h"

enum { FFT_MOST_STAGES = 32, FFT_GREATEST_RADIX = 31 };

/* One complex number of each line */
typedef struct {
  Wide re, im;
} FFTPoint;

/* Splits each block of `span` points into `radix` blocks. */
typedef struct {
  int        radix;
  PetscInt   span;
  PetscReal *root;    /* the cosine and sine of 2 pi k / radix */
  PetscReal *twiddle; /* for each butterfly of a block, those of its outputs but the first */
} FFTStage;

typedef struct {
  PetscInt  n;
  PetscInt *place; /* where the transform leaves each coefficient */
  int       stages;
  FFTStage  stage[FFT_MOST_STAGES];
  fftw_plan plan; /* in the place of the stages */
  FFTPoint *scratch;
} FFTLanes;

/* Where points lie outside, as FFTPointAt() reads them: number i at base + at[i] */
typedef struct {
  PetscReal       *base;
  const ptrdiff_t *at;
} FFTPlaces;

/* Measuring plans for a very long axis would take longer than most runs. */
static inline unsigned FFTPlanFlags(PetscInt n)
{
  return n <= 8192 ? FFTW_MEASURE : FFTW_ESTIMATE;
}

PETSC_INTERN PetscErrorCode FFTLanesSetUp(FFTLanes *lanes, FFTType type, PetscInt n);
PETSC_INTERN PetscErrorCode FFTLanesReset(FFTLanes *lanes, PetscBool destroy_plan);
/* In place, on an array from FFTAllocate(). There is no inverse: that of x at j is n times less than this at -j. */
PETSC_INTERN void FFTLanesTransform(const FFTLanes *lanes, FFTPoint x[]);
/* With a plan: FFTW's transform of lines whose real and imaginary parts are in turn. The result is the lanes' own. */
PETSC_INTERN const FFTPoint *FFTLanesExecute(const FFTLanes *lanes, FFTPoint x[]);
/* As FFTLanesTransform(), but the first stage reads `from` and the last writes `to`, either of which saves a pass over
   x and hides the wait for memory. Either may be all 0, and otherwise there must be two stages or more. */
PETSC_INTERN void FFTLanesTransformBetween(const FFTLanes *lanes, FFTPlaces from, FFTPoint x[], FFTPlaces to);

/* Between 2 WIDE values with real and imaginary parts in turn, and a point. The lines come in an order of their own,
   and each is its own inverse. */
SPECIALISED FFTPoint FFTUnzip(FFTPoint x)
{
  return (FFTPoint){WideEvens(x.re, x.im), WideOdds(x.re, x.im)};
}

SPECIALISED FFTPoint FFTTimes(PetscReal factor, FFTPoint x)
{
  return (FFTPoint){factor * x.re, factor * x.im};
}

SPECIALISED FFTPoint FFTPointAt(const PetscReal in[])
{
  return FFTUnzip((FFTPoint){WideAt(in), WideAt(in + WIDE)});
}

SPECIALISED void FFTPointPut(FFTPoint x, PetscReal out[])
{
  x                     = FFTUnzip(x);
  *(Wide *)out          = x.re;
  *(Wide *)(out + WIDE) = x.im;
}
