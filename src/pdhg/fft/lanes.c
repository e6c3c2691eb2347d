/* Decimation in frequency, in place. The coefficients are left in digit-reversed order, which costs callers nothing,
   since they copy them out through a table anyway. */
#include "pdhg/fft/lanes.h"

enum { CACHED = 256 }; /* points, of a block that stays in the first cache through all its stages */

SPECIALISED FFTPoint Add(FFTPoint a, FFTPoint b)
{
  return (FFTPoint){a.re + b.re, a.im + b.im};
}

SPECIALISED FFTPoint Subtract(FFTPoint a, FFTPoint b)
{
  return (FFTPoint){a.re - b.re, a.im - b.im};
}

/* a exp(-i angle), given the angle's cosine and sine */
SPECIALISED FFTPoint Turn(FFTPoint a, PetscReal c, PetscReal s)
{
  return (FFTPoint){c * a.re + s * a.im, c * a.im - s * a.re};
}

/* a - i b and a + i b */
SPECIALISED void Cross(FFTPoint a, FFTPoint b, FFTPoint *minus, FFTPoint *plus)
{
  *minus = (FFTPoint){a.re + b.im, a.im - b.re};
  *plus  = (FFTPoint){a.re - b.im, a.im + b.re};
}

SPECIALISED void Four(FFTPoint a, FFTPoint b, FFTPoint c, FFTPoint d, FFTPoint y[], ptrdiff_t stride)
{
  y[0]          = Add(Add(a, c), Add(b, d));
  y[2 * stride] = Subtract(Add(a, c), Add(b, d));
  Cross(Subtract(a, c), Subtract(b, d), &y[stride], &y[3 * stride]);
}

SPECIALISED void Eight(const FFTPoint x[], FFTPoint y[])
{
  const PetscReal half = PETSC_SQRT2 / 2;
  FFTPoint        even, odd, one, three;

  Four(Add(x[0], x[4]), Add(x[1], x[5]), Add(x[2], x[6]), Add(x[3], x[7]), y, 2);
  Cross(Subtract(x[0], x[4]), Subtract(x[2], x[6]), &even, &odd);
  Cross(Subtract(x[1], x[5]), Subtract(x[3], x[7]), &one, &three);
  one   = (FFTPoint){one.re + one.im, one.im - one.re};
  three = (FFTPoint){three.im - three.re, three.re + three.im};
  y[1]  = (FFTPoint){even.re + half * one.re, even.im + half * one.im};
  y[5]  = (FFTPoint){even.re - half * one.re, even.im - half * one.im};
  y[3]  = (FFTPoint){odd.re + half * three.re, odd.im - half * three.im};
  y[7]  = (FFTPoint){odd.re - half * three.re, odd.im + half * three.im};
}

/* Outputs k and radix - k share their sums, one of cosines and one of sines. Overwrites x. */
SPECIALISED void Odd(int radix, const PetscReal root[], FFTPoint x[], FFTPoint y[])
{
  y[0] = x[0];
#pragma GCC unroll 3
  for (int j = 1; 2 * j < radix; j++) {
    const FFTPoint sum = Add(x[j], x[radix - j]);

    x[radix - j] = Subtract(x[j], x[radix - j]);
    x[j]         = sum;
    y[0]         = Add(y[0], sum);
  }
#pragma GCC unroll 3
  for (int k = 1; 2 * k < radix; k++) {
    const PetscReal *w = root + (ptrdiff_t)2 * k;
    FFTPoint         a = {x[0].re + w[0] * x[1].re, x[0].im + w[0] * x[1].im};
    FFTPoint         b = {w[1] * x[radix - 1].re, w[1] * x[radix - 1].im};

#pragma GCC unroll 2
    for (int j = 2, m = k; 2 * j < radix; j++) {
      m = m + k < radix ? m + k : m + k - radix;
      w = root + (ptrdiff_t)2 * m;
      a = (FFTPoint){a.re + w[0] * x[j].re, a.im + w[0] * x[j].im};
      b = (FFTPoint){b.re + w[1] * x[radix - j].re, b.im + w[1] * x[radix - j].im};
    }
    Cross(a, b, &y[k], &y[radix - k]);
  }
}

/* A stage works in place, or reads the points from their places outside, or writes them there. */
typedef enum { WITHIN, INWARD, OUTWARD } Way;

/* On the points `stride` apart from number i. Without twiddles for the first of a block, whose are all 1. */
SPECIALISED void Butterfly(int radix, Way way, const PetscReal root[], const PetscReal twiddle[], FFTPlaces places,
                           FFTPoint points[], ptrdiff_t i, ptrdiff_t stride)
{
  FFTPoint x[FFT_GREATEST_RADIX], y[FFT_GREATEST_RADIX];

#pragma GCC unroll 8
  for (int q = 0; q < radix; q++)
    x[q] = way == INWARD ? FFTPointAt(places.base + places.at[i + q * stride]) : points[i + q * stride];
  if (radix == 2) {
    y[0] = Add(x[0], x[1]);
    y[1] = Subtract(x[0], x[1]);
  } else if (radix == 4) Four(x[0], x[1], x[2], x[3], y, 1);
  else if (radix == 8) Eight(x, y);
  else Odd(radix, root, x, y);
#pragma GCC unroll 8
  for (ptrdiff_t q = 0; q < radix; q++) {
    if (way == OUTWARD) FFTPointPut(y[q], places.base + places.at[i + q]);
    else points[i + q * stride] = twiddle && q ? Turn(y[q], twiddle[2 * q - 2], twiddle[2 * q - 1]) : y[q];
  }
}

SPECIALISED void Blocks(int radix, Way way, const FFTStage *stage, FFTPlaces places, FFTPoint x[], ptrdiff_t n)
{
  const PetscReal *root = stage->root, *twiddle = stage->twiddle;
  const ptrdiff_t  span = way == OUTWARD ? radix : stage->span, stride = span / radix;

  for (ptrdiff_t block = 0; block < n; block += span) {
    Butterfly(radix, way, root, NULL, places, x, block, stride);
    for (ptrdiff_t j = 1; j < stride; j++)
      Butterfly(radix, way, root, twiddle + 2 * j * (radix - 1), places, x, block + j, stride);
  }
}

SPECIALISED void AnyRadix(Way way, const FFTStage *stage, FFTPlaces places, FFTPoint x[], ptrdiff_t n)
{
  if (stage->radix == 8) Blocks(8, way, stage, places, x, n);
  else if (stage->radix == 4) Blocks(4, way, stage, places, x, n);
  else if (stage->radix == 2) Blocks(2, way, stage, places, x, n);
  else if (stage->radix == 3) Blocks(3, way, stage, places, x, n);
  else if (stage->radix == 5) Blocks(5, way, stage, places, x, n);
  else if (stage->radix == 7) Blocks(7, way, stage, places, x, n);
  else if (stage->radix > 8) Blocks(stage->radix | 1, way, stage, places, x, n);
}

static void Stage(const FFTStage *stage, FFTPoint x[], ptrdiff_t n)
{
  AnyRadix(WITHIN, stage, (FFTPlaces){0}, x, n);
}

static void FirstStage(const FFTStage *stage, FFTPlaces from, FFTPoint x[])
{
  AnyRadix(INWARD, stage, from, x, stage->span);
}

static void LastStage(const FFTStage *stage, FFTPoint x[], ptrdiff_t n, FFTPlaces to)
{
  AnyRadix(OUTWARD, stage, to, x, n);
}

/* Long lines go depth first. */
static void Stages(const FFTStage *stage, const FFTStage *last, FFTPlaces from, FFTPoint x[], FFTPlaces to)
{
  const ptrdiff_t n = stage->span;

  if (from.at) FirstStage(stage, from, x);
  else Stage(stage, x, n);
  if (n > CACHED && stage + 1 < last) {
    for (ptrdiff_t i = 0; i < n; i += stage[1].span)
      Stages(stage + 1, last, (FFTPlaces){0}, x + i, (FFTPlaces){to.base, to.at ? to.at + i : NULL});
    return;
  }
  while (++stage <= last) {
    if (stage == last && to.at) LastStage(stage, x, n, to);
    else Stage(stage, x, n);
  }
}

void FFTLanesTransformBetween(const FFTLanes *lanes, FFTPlaces from, FFTPoint x[], FFTPlaces to)
{
  Stages(lanes->stage, lanes->stage + lanes->stages - 1, from, x, to);
}

const FFTPoint *FFTLanesExecute(const FFTLanes *lanes, FFTPoint x[])
{
  fftw_execute_dft(lanes->plan, (fftw_complex *)x, (fftw_complex *)lanes->scratch);
  return lanes->scratch;
}

void FFTLanesTransform(const FFTLanes *lanes, FFTPoint x[])
{
  if (lanes->stages) FFTLanesTransformBetween(lanes, (FFTPlaces){0}, x, (FFTPlaces){0});
  if (!lanes->plan) return;
  for (ptrdiff_t j = 0; j < lanes->n; j++) x[j] = FFTUnzip(x[j]);

  const FFTPoint *y = FFTLanesExecute(lanes, x);

  for (ptrdiff_t j = 0; j < lanes->n; j++) x[j] = FFTUnzip(y[j]);
}

/* 16 is better taken as 4 times 4 than as 8 times 2. */
static int Radix(PetscInt span)
{
  if (span % 8 == 0 && span % 32 != 16) return 8;
  if (span % 4 == 0) return 4;
  for (int radix = 2; radix <= FFT_GREATEST_RADIX; radix++)
    if (span % radix == 0) return radix;
  return 0;
}

static PetscBool Suits(PetscInt n)
{
  while (n > 1 && Radix(n)) n /= Radix(n);
  return (PetscBool)(n == 1 && WIDE_IS_NATIVE);
}

/* Long doubles keep the error of the angle out of the last digit. */
static void SetRoot(PetscInt64 k, PetscInt n, PetscReal root[2])
{
  const long double angle = 2 * M_PIl * (long double)k / n;

  root[0] = (PetscReal)cosl(angle);
  root[1] = (PetscReal)sinl(angle);
}

static PetscErrorCode AddStage(FFTLanes *lanes, PetscInt span)
{
  FFTStage *stage = &lanes->stage[lanes->stages++];
  const int radix = Radix(span);

  PetscFunctionBegin;
  *stage = (FFTStage){.radix = radix, .span = span};
  PetscCall(PetscMalloc2(2 * radix, &stage->root, 2 * span, &stage->twiddle));
  for (ptrdiff_t k = 0; k < radix; k++) SetRoot(k, radix, stage->root + 2 * k);
  for (ptrdiff_t j = 0; j * radix < span; j++)
    for (ptrdiff_t q = 1; q < radix; q++) SetRoot(j * q, span, stage->twiddle + 2 * (j * (radix - 1) + q - 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Plan(FFTLanes *lanes)
{
  const int    n = (int)lanes->n;
  PetscScalar *in, *out;

  PetscFunctionBegin;
  PetscCall(FFTAllocate((size_t)2 * WIDE * n, &out));
  lanes->scratch = (FFTPoint *)out;
  PetscCall(FFTAllocate((size_t)2 * WIDE * n, &in));
  lanes->plan = fftw_plan_many_dft(1, &n, WIDE, (fftw_complex *)in, NULL, WIDE, 1, (fftw_complex *)out, NULL, WIDE, 1,
                                   FFTW_FORWARD, FFTPlanFlags(n));
  FFTFree(&in);
  PetscCheck(lanes->plan, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW made no plan");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTLanesSetUp(FFTLanes *lanes, FFTType type, PetscInt n)
{
  PetscFunctionBegin;
  *lanes = (FFTLanes){.n = n};
  PetscCall(PetscCalloc1(n, &lanes->place));
  if (type == FFT_TYPE_FFTW || !Suits(n)) {
    for (PetscInt k = 0; k < n; k++) lanes->place[k] = k;
    PetscFunctionReturn(Plan(lanes));
  }
  for (PetscInt span = n, blocks = 1, radix; span > 1 && (radix = Radix(span)); span /= radix, blocks *= radix) {
    PetscCall(AddStage(lanes, span));
    for (PetscInt k = 0; k < n; k++) lanes->place[k] += k / blocks % radix * (span / radix);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTLanesReset(FFTLanes *lanes, PetscBool destroy_plan)
{
  PetscScalar *scratch = (PetscScalar *)lanes->scratch;

  PetscFunctionBegin;
  if (lanes->plan && destroy_plan) fftw_destroy_plan(lanes->plan);
  FFTFree(&scratch);
  for (int s = 0; s < lanes->stages; s++) PetscCall(PetscFree2(lanes->stage[s].root, lanes->stage[s].twiddle));
  PetscCall(PetscFree(lanes->place));
  *lanes = (FFTLanes){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
