/* Transforms along x, one row at a time, by FFTW's r2c and c2r.

   For the cosine transform, the even points go first and the odd ones follow in reverse. The k-th Fourier coefficient
   of that, turned by exp(-i pi k / 2n), has cosine coefficient k as its real part and minus n - k as its imaginary
   part. They stay side by side, since nobody needs them sorted; the last fills the gap beside the first.

   Coefficients 0 and n/2 stand for one mode where the others stand for two; 1/sqrt(2) gives all the same weight. */
#include "pdhg/fft/axis.h"

/* The values of a row's Fourier transform, up to a multiple of 4 */
static PetscInt Spread(PetscInt length)
{
  return (length / 2 + 2) / 2 * 4;
}

static void SetUpFolded(FFTAxis *axis)
{
  const PetscInt n = axis->n, slots = Spread(n);

  for (PetscInt k = 0; k <= n / 2; k++) {
    const PetscReal scale = k ? 1 : PETSC_SQRT2, turn = PETSC_PI * k / (2 * n);

    for (PetscInt i = 2 * k; i < 2 * k + 2; i++) {
      const PetscReal sine = (i % 2 ? -1 : 1) * PetscSinReal(turn);

      axis->twiddle[i]           = PetscCosReal(turn) / scale;
      axis->twiddle[slots + i]   = sine / scale;
      axis->untwiddle[i]         = PetscCosReal(turn) * scale;
      axis->untwiddle[slots + i] = -sine * scale;
    }
  }
}

PetscErrorCode FFTRowSetUp(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length, PetscBool batched,
                           unsigned flags)
{
  const PetscInt spread = Spread(length);

  PetscFunctionBegin;
  PetscCall(FFTAxisInitialize(axis, end, n, length, end[0] == FFT_PERIODIC ? spread : (n + 3) / 4 * 4, spread));
  if (axis->method == FFT_METHOD_R2R) PetscFunctionReturn(FFTR2RSetUp(axis, flags));
  axis->weight = 2.0 / length;
  if (axis->method == FFT_METHOD_FOLDED)
    for (PetscInt slot = 0; slot < n; slot++) axis->angle[slot] = FFTFoldedAngle(axis, FFTFoldedSlot(axis, slot));
  else
    for (PetscInt k = 0; k <= length / 2; k++) axis->angle[2 * k] = axis->angle[2 * k + 1] = 2 * PETSC_PI * k / length;
  if (batched) PetscFunctionReturn(FFTAxisSetUpLanes(axis, FFT_TYPE_SIMD));
  axis->forward  = fftw_plan_dft_r2c_1d((int)length, axis->points, (fftw_complex *)axis->modes, flags);
  axis->backward = fftw_plan_dft_c2r_1d((int)length, (fftw_complex *)axis->modes, axis->points, flags);
  PetscCheck(axis->forward && axis->backward, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW made no plan");
  PetscCall(PetscArrayzero(axis->points, spread)); /* the padding, which planning wrote over */
  PetscCall(PetscArrayzero(axis->modes, spread));
  if (axis->method == FFT_METHOD_FOLDED) SetUpFolded(axis);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Inlined with a constant stride, these loops vectorise. */
static inline void Gather(const FFTAxis *axis, const PetscReal *restrict in, PetscInt stride, PetscReal *restrict line)
{
  const ptrdiff_t n    = axis->n;
  const PetscReal sign = axis->odd_sign;

  if (axis->method != FFT_METHOD_FOLDED) {
    for (ptrdiff_t i = 0; i < n; i++) line[i] = in[i * stride];
    return;
  }
  for (ptrdiff_t i = 0; i < n / 2; i++) {
    line[i]         = in[2 * i * stride];
    line[n - 1 - i] = sign * in[(2 * i + 1) * stride];
  }
  if (n % 2) line[n / 2] = in[(n - 1) * stride];
}

static void Turn(PetscInt slots, const PetscReal *restrict factor, const PetscReal *restrict in,
                 PetscReal *restrict out)
{
  const PetscReal *sine = factor + slots;

  for (ptrdiff_t i = 0; i < slots; i += 4) {
    out[i]     = factor[i] * in[i] + sine[i] * in[i + 1];
    out[i + 1] = factor[i + 1] * in[i + 1] + sine[i + 1] * in[i];
    out[i + 2] = factor[i + 2] * in[i + 2] + sine[i + 2] * in[i + 3];
    out[i + 3] = factor[i + 3] * in[i + 3] + sine[i + 3] * in[i + 2];
  }
}

static void ScaleSingles(const FFTAxis *axis, PetscReal scale, PetscReal modes[])
{
  modes[0] *= scale;
  if (axis->length % 2 == 0) modes[axis->length] *= scale;
}

void FFTRowForward(const FFTAxis *axis, const PetscReal in[], PetscInt stride, PetscReal out[])
{
  PetscReal *line = axis->method == FFT_METHOD_R2R ? out : axis->points;

  if (axis->method == FFT_METHOD_FOURIER && stride == 1 && axis->n == axis->length && !fftw_alignment_of((double *)in))
    line = (PetscReal *)in; /* an r2c plan leaves its input alone */
  else if (stride == 1) Gather(axis, in, 1, line);
  else if (stride == 2) Gather(axis, in, 2, line);
  else Gather(axis, in, stride, line);

  if (axis->method == FFT_METHOD_FOURIER) {
    fftw_execute_dft_r2c(axis->forward, line, (fftw_complex *)out);
    ScaleSingles(axis, 1 / PETSC_SQRT2, out);
  } else if (axis->method == FFT_METHOD_FOLDED) {
    fftw_execute(axis->forward);
    Turn(Spread(axis->n), axis->twiddle, axis->modes, line);
    line[1] = line[axis->n];
    memcpy(out, line, axis->n * sizeof(*out));
  } else FFTR2RApply(axis, PETSC_TRUE, out, 1);
  for (PetscInt slot = FFTRowCoefficients(axis); slot < axis->slots; slot++) out[slot] = 0;
}

static void Unfold(ptrdiff_t n, PetscReal sign, const PetscReal *restrict line, PetscReal *restrict out)
{
  for (ptrdiff_t i = 0; i < n / 2; i++) {
    out[2 * i]     = line[i];
    out[2 * i + 1] = sign * line[n - 1 - i];
  }
  if (n % 2) out[n - 1] = line[n / 2];
}

void FFTRowBackward(const FFTAxis *axis, PetscReal in[], PetscReal out[])
{
  if (axis->method == FFT_METHOD_FOURIER) {
    ScaleSingles(axis, PETSC_SQRT2, in);
    fftw_execute_dft_c2r(axis->backward, (fftw_complex *)in, out);
  } else if (axis->method == FFT_METHOD_FOLDED) {
    PetscReal *line = memcpy(axis->points, in, axis->n * sizeof(*in));

    line[axis->n] = in[1];
    if (axis->n % 2 == 0) line[axis->n + 1] = -in[1];
    line[1] = 0;
    Turn(Spread(axis->n), axis->untwiddle, line, axis->modes);
    fftw_execute(axis->backward);
    Unfold(axis->n, axis->odd_sign, axis->points, out);
  } else {
    memcpy(out, in, axis->n * sizeof(*out));
    FFTR2RApply(axis, PETSC_FALSE, out, 1);
  }
}
