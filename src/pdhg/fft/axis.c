/* What rows and columns share, and the transforms that are left to FFTW's r2r plans. */
#include "pdhg/fft/axis.h"

static PetscBool AtCell(FFTEnd end)
{
  return (PetscBool)(end == FFT_CELL_EVEN || end == FFT_CELL_ODD || end == FFT_INNER_EVEN || end == FFT_INNER_ODD);
}

static PetscBool IsEven(FFTEnd end)
{
  return (PetscBool)(end == FFT_CELL_EVEN || end == FFT_POINT_EVEN || end == FFT_INNER_EVEN);
}

FFTMethod FFTMethodOf(const FFTEnd end[2])
{
  if (end[0] == FFT_PERIODIC) return FFT_METHOD_FOURIER;
  return AtCell(end[0]) && end[0] == end[1] && !FFTEndPasses(end[0]) ? FFT_METHOD_FOLDED : FFT_METHOD_R2R;
}

PetscErrorCode FFTAxisInitialize(FFTAxis *axis, const FFTEnd end[2], PetscInt n, PetscInt length, PetscInt slots,
                                 PetscInt scratch)
{
  PetscFunctionBegin;
  PetscCheck((end[0] == FFT_PERIODIC) == (end[1] == FFT_PERIODIC) && AtCell(end[0]) == AtCell(end[1]), PETSC_COMM_SELF,
             PETSC_ERR_ARG_INCOMP, "No fast transform has these two ends");
  PetscCheck(length == n || (length > n && end[0] == FFT_PERIODIC), PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "Only a periodic axis can be padded");
  *axis          = (FFTAxis){.end = {end[0], end[1]}, .n = n, .length = length, .slots = slots, .round_trip = length};
  axis->method   = FFTMethodOf(end);
  axis->odd_sign = end[0] == FFT_CELL_ODD ? -1 : 1;
  PetscCall(FFTAllocate(slots, &axis->angle));
  PetscCall(FFTAllocate(2 * slots + 8, &axis->twiddle));
  PetscCall(FFTAllocate(2 * slots + 8, &axis->untwiddle));
  PetscCall(FFTAllocate(scratch, &axis->points));
  PetscCall(FFTAllocate(scratch, &axis->modes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTAxisReset(FFTAxis *axis, PetscBool destroy_plans)
{
  PetscFunctionBegin;
  if (destroy_plans && axis->forward) fftw_destroy_plan(axis->forward);
  if (destroy_plans && axis->backward) fftw_destroy_plan(axis->backward);
  PetscCall(FFTLanesReset(&axis->lanes, destroy_plans));
  PetscCall(PetscFree(axis->back));
  PetscCall(PetscFree4(axis->from[0], axis->from[1], axis->to[0], axis->to[1]));
  FFTFree(&axis->angle);
  FFTFree(&axis->twiddle);
  FFTFree(&axis->untwiddle);
  FFTFree(&axis->points);
  FFTFree(&axis->modes);
  PetscCall(PetscMemzero(axis, sizeof(*axis)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTAxisSetUpLanes(FFTAxis *axis, FFTType type)
{
  const PetscInt n = axis->length;

  PetscFunctionBegin;
  PetscCall(FFTLanesSetUp(&axis->lanes, type, n));
  PetscCall(PetscMalloc1(axis->n, &axis->back));
  for (PetscInt j = 0; j < axis->n; j++) axis->back[j] = axis->lanes.place[(n - FFTPlace(axis, j)) % n];
  for (ptrdiff_t k = 0; 2 * k < n; k++) {
    const PetscReal turn = axis->method == FFT_METHOD_FOLDED ? PETSC_PI * k / (2 * n) : 0;

    axis->twiddle[2 * k]     = PetscCosReal(turn) / PETSC_SQRT2;
    axis->twiddle[2 * k + 1] = PetscSinReal(turn) / PETSC_SQRT2;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt FreePoints(const FFTAxis *axis)
{
  return axis->n - FFTEndPasses(axis->end[0]) - FFTEndPasses(axis->end[1]);
}

PetscErrorCode FFTR2RSetUp(FFTAxis *axis, unsigned flags)
{
  /* By whether the low and the high end are even. The modes fit half a period into `extra` more than the free points.
   */
  static const struct {
    fftw_r2r_kind forward, backward;
    PetscInt      extra;
    PetscReal     lowest;
  } kinds[2][2][2] = {
    {{{FFTW_RODFT00, FFTW_RODFT00, 1, 1}, {FFTW_RODFT01, FFTW_RODFT10, 0, 0.5}},
     {{FFTW_REDFT01, FFTW_REDFT10, 0, 0.5}, {FFTW_REDFT00, FFTW_REDFT00, -1, 0}}},
    {{{FFTW_RODFT10, FFTW_RODFT01, 0, 1}, {FFTW_RODFT11, FFTW_RODFT11, 0, 0.5}},
     {{FFTW_REDFT11, FFTW_REDFT11, 0, 0.5}, {FFTW_REDFT10, FFTW_REDFT01, 0, 0}}},
  };
  const PetscInt cell = AtCell(axis->end[0]), m = FreePoints(axis), first = FFTEndPasses(axis->end[0]);
  const PetscInt lo = IsEven(axis->end[0]), hi = IsEven(axis->end[1]), half = m + kinds[cell][lo][hi].extra;

  PetscFunctionBegin;
  PetscCheck(m > 0 && half > 0, PETSC_COMM_SELF, PETSC_ERR_ARG_SIZ, "Too few points for these ends");
  axis->forward  = fftw_plan_r2r_1d((int)m, axis->modes, axis->modes, kinds[cell][lo][hi].forward, flags);
  axis->backward = fftw_plan_r2r_1d((int)m, axis->modes, axis->modes, kinds[cell][lo][hi].backward, flags);
  PetscCheck(axis->forward && axis->backward, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW made no plan");
  for (PetscInt k = 0; k < axis->n; k++) axis->angle[k] = FFT_PINNED_ANGLE;
  for (PetscInt k = 0; k < m; k++) axis->angle[first + k] = PETSC_PI * (k + kinds[cell][lo][hi].lowest) / half;
  axis->twiddle[0] = 1 / PetscSqrtReal(2.0 * half); /* makes the transform orthogonal */
  axis->weight = axis->round_trip = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FFTR2RApply(const FFTAxis *axis, PetscBool forward, PetscReal values[], PetscInt stride)
{
  const PetscInt  m  = FreePoints(axis);
  const PetscBool lo = axis->end[0] == FFT_POINT_EVEN, hi = axis->end[1] == FFT_POINT_EVEN;
  /* A point on a mirror counts half. With two mirrors, so do the first and the last mode. */
  const PetscBool scale_in = forward || (lo && hi), scale_out = !forward || (lo && hi);
  PetscReal      *line = axis->modes, *unpinned = values + (FFTEndPasses(axis->end[0]) ? stride : 0);

  for (PetscInt i = 0; i < m; i++) line[i] = unpinned[i * stride];
  if (scale_in && lo) line[0] *= PETSC_SQRT2;
  if (scale_in && hi) line[m - 1] *= PETSC_SQRT2;
  fftw_execute(forward ? axis->forward : axis->backward);
  if (scale_out && lo) line[0] /= PETSC_SQRT2;
  if (scale_out && hi) line[m - 1] /= PETSC_SQRT2;
  for (PetscInt i = 0; i < m; i++) unpinned[i * stride] = axis->twiddle[0] * line[i];
}
