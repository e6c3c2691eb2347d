/* Transforms along y and z, a tile of columns at a time.

   A tile is copied to scratch space, where it is contiguous and stays in cache however large the grid is. Two
   neighbouring columns count as one complex column, because FFTW's complex transforms vectorise best. If they are not
   the parts of one complex number, or the transform is a folded one (see row.c), a butterfly between modes k and n - k
   gives each its real coefficients. */
#include "base/quad.h"
#include "pdhg/fft/axis.h"

static fftw_plan Plan(const FFTAxis *axis, PetscInt width, PetscReal *in, PetscReal *out, int sign)
{
  const int n = (int)axis->length, pairs = (int)width / 2;

  return fftw_plan_many_dft(1, &n, pairs, (fftw_complex *)in, NULL, pairs, 1, (fftw_complex *)out, NULL, pairs, 1, sign,
                            FFTAxisPlanFlags(axis));
}

PetscErrorCode FFTColumnsSetUp(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length, PetscBool complex_pairs,
                               PetscInt narrow)
{
  const PetscInt widths[2] = {FFT_TILE, narrow};

  PetscFunctionBegin;
  PetscCall(FFTAxisInitialize(axis, end, n, length, length, length * FFT_TILE));
  if (axis->method == FFT_METHOD_R2R) {
    PetscCall(FFTR2RSetUp(axis));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (PetscInt i = 0; i < 2 && widths[i]; i++) {
    axis->forward[i]  = Plan(axis, widths[i], axis->points, axis->modes, FFTW_FORWARD);
    axis->backward[i] = Plan(axis, widths[i], axis->modes, axis->points, FFTW_BACKWARD);
    PetscCheck(axis->forward[i] && axis->backward[i], PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW made no plan");
  }
  axis->weight   = 1.0 / length;
  axis->separate = (PetscBool)(axis->method == FFT_METHOD_FOLDED || !complex_pairs);
  for (PetscInt k = 0; k < length; k++) {
    const PetscBool folded = (PetscBool)(axis->method == FFT_METHOD_FOLDED);
    const PetscReal turn   = folded ? PETSC_PI * k / (2 * n) : 0;

    axis->angle[k]       = folded ? FFTFoldedAngle(axis, k) : 2 * PETSC_PI * (2 * k > length ? k - length : k) / length;
    axis->twiddle[2 * k] = PetscCosReal(turn) / PETSC_SQRT2;
    axis->twiddle[2 * k + 1] = PetscSinReal(turn) / PETSC_SQRT2;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static inline void Copy(PetscInt width, PetscReal scale, const PetscReal *in, PetscReal *out)
{
  for (PetscInt i = 0; i < width; i += 4) *(Quad *)(out + i) = scale * *(const Quad *)(in + i);
}

/* Where point j goes in scratch space, and with what sign. */
static inline ptrdiff_t Place(const FFTAxis *axis, ptrdiff_t j, PetscReal *sign)
{
  *sign = 1;
  if (axis->method != FFT_METHOD_FOLDED) return j;
  if (j % 2 == 0) return j / 2;
  *sign = axis->odd_sign;
  return axis->n - 1 - j / 2;
}

static inline void Gather(const FFTAxis *axis, PetscInt width, const PetscReal *base, const ptrdiff_t row[])
{
  const FFTAxis a = *axis; /* a copy that the stores cannot alias */
  PetscReal     sign;

  for (ptrdiff_t j = 0; j < a.n; j++) {
    const ptrdiff_t place = Place(&a, j, &sign);

    /* Rows lie too far apart for the processor to foresee the next tile. */
    __builtin_prefetch(base + row[j] + FFT_TILE, 0, 2);
    __builtin_prefetch(base + row[j] + FFT_TILE + FFT_TILE / 2, 0, 2);
    Copy(width, sign, base + row[j], a.points + place * width);
  }
  if (a.length > a.n) memset(a.points + a.n * width, 0, (a.length - a.n) * width * sizeof(PetscReal));
}

static inline void Scatter(const FFTAxis *axis, PetscInt width, PetscReal *base, const ptrdiff_t row[])
{
  const FFTAxis a = *axis;
  PetscReal     sign;

  for (ptrdiff_t j = 0; j < a.n; j++) {
    const ptrdiff_t place = Place(&a, j, &sign);

    __builtin_prefetch(base + row[j] + FFT_TILE, 1, 2);
    __builtin_prefetch(base + row[j] + FFT_TILE + FFT_TILE / 2, 1, 2);
    Copy(width, sign, a.points + place * width, base + row[j]);
  }
}

#define TimesI(z) ((Quad){(z)[1], (z)[0], (z)[3], (z)[2]} * (Quad){-1, 1, -1, 1})

/* With S = Z_k + Z_{n-k} and D = i (Z_k - Z_{n-k}), the real coefficients are (c S - s D, s S + c D). */
static inline void Butterflies(const FFTAxis *axis, PetscBool forward, PetscInt width, const PetscReal *in,
                               ptrdiff_t in_pitch, PetscReal *out, ptrdiff_t out_pitch)
{
  const ptrdiff_t  n       = axis->length;
  const PetscReal *twiddle = axis->twiddle;

  if (!axis->separate) {
    for (ptrdiff_t k = 0; k < n; k++) Copy(width, 1, in + k * in_pitch, out + k * out_pitch);
    return;
  }
  Copy(width, 1, in, out);
  if (n % 2 == 0) Copy(width, 1, in + n / 2 * in_pitch, out + n / 2 * out_pitch);
  for (ptrdiff_t k = 1; 2 * k < n; k++) {
    const PetscReal c = twiddle[2 * k], s = twiddle[2 * k + 1];

    for (PetscInt i = 0; i < width; i += 4) {
      const Quad p = *(const Quad *)(in + k * in_pitch + i), q = *(const Quad *)(in + (n - k) * in_pitch + i);
      const Quad sum = forward ? p + q : c * p + s * q, difference = forward ? p - q : c * q - s * p;
      const Quad turned = TimesI(difference);

      *(Quad *)(out + k * out_pitch + i)       = forward ? c * sum - s * turned : sum - turned;
      *(Quad *)(out + (n - k) * out_pitch + i) = forward ? s * sum + c * turned : sum + turned;
    }
  }
}

static inline __attribute__((always_inline)) void Forward(const FFTAxis *axis, PetscInt width, const PetscReal *base,
                                                          const ptrdiff_t row[], PetscReal *out, ptrdiff_t pitch)
{
  fftw_plan plan = axis->forward[width != FFT_TILE];

  Gather(axis, width, base, row);
  if (axis->method == FFT_METHOD_R2R) {
    for (PetscInt i = 0; i < width; i++) FFTR2RApply(axis, PETSC_TRUE, axis->points + i, width);
    Butterflies(axis, PETSC_TRUE, width, axis->points, width, out, pitch);
  } else if (!axis->separate && pitch == width) {
    fftw_execute_dft(plan, (fftw_complex *)axis->points, (fftw_complex *)out);
  } else {
    fftw_execute(plan);
    Butterflies(axis, PETSC_TRUE, width, axis->modes, width, out, pitch);
  }
}

static inline __attribute__((always_inline)) void Backward(const FFTAxis *axis, PetscInt width, const PetscReal *in,
                                                           ptrdiff_t pitch, PetscReal *base, const ptrdiff_t row[])
{
  fftw_plan plan = axis->backward[width != FFT_TILE];

  if (axis->method == FFT_METHOD_R2R) {
    Butterflies(axis, PETSC_FALSE, width, in, pitch, axis->points, width);
    for (PetscInt i = 0; i < width; i++) FFTR2RApply(axis, PETSC_FALSE, axis->points + i, width);
  } else if (!axis->separate && pitch == width) {
    fftw_execute_dft(plan, (fftw_complex *)in, (fftw_complex *)axis->points); /* which leaves its input alone */
  } else {
    Butterflies(axis, PETSC_FALSE, width, in, pitch, axis->modes, width);
    fftw_execute(plan);
  }
  Scatter(axis, width, base, row);
}

/* The full width gets code of its own, with the inner loops unrolled. */
void FFTColumnsForward(const FFTAxis *axis, PetscInt width, const PetscReal *base, const ptrdiff_t row[],
                       PetscReal *out, ptrdiff_t pitch)
{
  if (width == FFT_TILE) Forward(axis, FFT_TILE, base, row, out, pitch);
  else Forward(axis, width, base, row, out, pitch);
}

void FFTColumnsBackward(const FFTAxis *axis, PetscInt width, const PetscReal *in, ptrdiff_t pitch, PetscReal *base,
                        const ptrdiff_t row[])
{
  if (width == FFT_TILE) Backward(axis, FFT_TILE, in, pitch, base, row);
  else Backward(axis, width, in, pitch, base, row);
}
