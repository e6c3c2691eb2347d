/* Transforms along y and z, a tile of columns at a time.

   A tile is copied into the lanes, where it is contiguous and stays in cache however large the grid is. Columns that
   are not the parts of complex numbers, or whose transform is a folded one (see row.c), go through it in pairs. */
#include "pdhg/fft/axis.h"

enum { STRIP = 2 * WIDE }; /* columns that the lanes hold */
enum { FORWARD, BACKWARD };

PetscErrorCode FFTColumnsSetUp(FFTAxis *axis, FFTType type, const FFTEnd end[2], PetscInt n, PetscInt length,
                               PetscBool complex_pairs)
{
  PetscFunctionBegin;
  PetscCall(FFTAxisInitialize(axis, end, n, length, length, length * STRIP));
  if (axis->method == FFT_METHOD_R2R) PetscFunctionReturn(FFTR2RSetUp(axis, FFTPlanFlags(n)));
  PetscCall(FFTAxisSetUpLanes(axis, type));
  axis->weight   = 1.0 / length;
  axis->separate = (PetscBool)(axis->method == FFT_METHOD_FOLDED || !complex_pairs);
  for (PetscInt k = 0; k < length; k++)
    axis->angle[k] = axis->method == FFT_METHOD_FOLDED ? FFTFoldedAngle(axis, k)
                                                       : 2 * PETSC_PI * (2 * k > length ? k - length : k) / length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where complex columns are evenly spaced, FFTW takes a full tile where it lies. It is in place if the pitches agree.
 */
static PetscErrorCode PlanTiles(FFTAxis *axis)
{
  const int    n = (int)axis->n, points = (int)(axis->row[1] / 2), modes = (int)(axis->pitch / 2);
  PetscScalar *in, *out = NULL;

  PetscFunctionBegin;
  for (ptrdiff_t j = 0; j < n; j++)
    if (axis->row[j] != 2 * j * points) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTAllocate((size_t)2 * n * points + FFT_TILE, &in));
  if (modes != points) PetscCall(FFTAllocate((size_t)2 * n * modes, &out));

  fftw_complex *x = (fftw_complex *)in, *y = out ? (fftw_complex *)out : x;

  axis->forward =
    fftw_plan_many_dft(1, &n, FFT_TILE / 2, x, NULL, points, 1, y, NULL, modes, 1, FFTW_FORWARD, FFTPlanFlags(n));
  axis->backward =
    fftw_plan_many_dft(1, &n, FFT_TILE / 2, y, NULL, modes, 1, x, NULL, points, 1, FFTW_BACKWARD, FFTPlanFlags(n));
  FFTFree(&in);
  FFTFree(&out);
  PetscCheck(axis->forward && axis->backward, PETSC_COMM_SELF, PETSC_ERR_LIB, "FFTW made no plan");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether those plans serve, and have now transformed the tile */
static PetscBool ExecuteTile(const FFTAxis *axis, fftw_plan plan, PetscInt width, ptrdiff_t pitch, const PetscReal *in,
                             PetscReal *out)
{
  if (!plan || axis->method != FFT_METHOD_FOURIER || width != FFT_TILE || pitch != axis->pitch ||
      (in == out) != (pitch == axis->row[1]))
    return PETSC_FALSE;
  fftw_execute_dft(plan, (fftw_complex *)in, (fftw_complex *)out);
  return PETSC_TRUE;
}

/* The stages cannot pad a line or change signs. */
PetscErrorCode FFTColumnsSetRows(FFTAxis *axis, const ptrdiff_t row[], ptrdiff_t pitch)
{
  const PetscInt n = axis->n;

  PetscFunctionBegin;
  axis->row   = row;
  axis->pitch = pitch;
  if (axis->lanes.plan && !axis->separate && n > 1 && n == axis->length && row[1] >= FFT_TILE)
    PetscCall(PlanTiles(axis));
  if (axis->lanes.stages < 2 || n < axis->length || axis->odd_sign < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
    PetscMalloc4(n, &axis->from[FORWARD], n, &axis->from[BACKWARD], n, &axis->to[FORWARD], n, &axis->to[BACKWARD]));
  for (PetscInt j = 0; j < n; j++) {
    axis->from[FORWARD][FFTPlace(axis, j)] = axis->to[BACKWARD][axis->back[j]] = row[j];
    axis->to[FORWARD][axis->lanes.place[j]] = axis->from[BACKWARD][j] = j * pitch;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `width` values, a multiple of 4, and zeros after them */
SPECIALISED FFTPoint Load(const PetscReal in[], PetscInt width)
{
  FFTPoint x = {{0}, {0}};

  if (width >= WIDE) x.re = WideAt(in);
  else x.re = (Wide){in[0], in[1], in[2], in[3]};
  if (width == STRIP) x.im = WideAt(in + WIDE);
  else if (width > WIDE) x.im = (Wide){in[WIDE], in[WIDE + 1], in[WIDE + 2], in[WIDE + 3]};
  return FFTUnzip(x);
}

SPECIALISED void Store(FFTPoint x, PetscInt width, PetscReal out[])
{
  x = FFTUnzip(x);
  if (width >= WIDE) *(Wide *)out = x.re;
  else *(Quad *)out = (Quad){x.re[0], x.re[1], x.re[2], x.re[3]};
  if (width == STRIP) *(Wide *)(out + WIDE) = x.im;
  else if (width > WIDE) *(Quad *)(out + WIDE) = (Quad){x.im[0], x.im[1], x.im[2], x.im[3]};
}

/* Rows lie too far apart for the processor to foresee the next tile. */
SPECIALISED void Foresee(const PetscReal at[])
{
  __builtin_prefetch(at + FFT_TILE, 0, 2);
  if (2 * WIDE == FFT_TILE) __builtin_prefetch(at + FFT_TILE + FFT_TILE / 2, 0, 2);
}

/* The places of a strip for the lanes' own stages, if they can take it */
static inline FFTPlaces Direct(PetscBool suits, PetscInt width, const PetscReal *base, const ptrdiff_t at[])
{
  return (FFTPlaces){(PetscReal *)base, suits && width == STRIP ? at : NULL};
}

/* Between a point and what the lanes hold. FFTW's keep real and imaginary parts in turn, so this undoes what Load() did
   or Store() will do, in the registers. */
SPECIALISED FFTPoint Lane(PetscBool fftw, FFTPoint x)
{
  return fftw ? FFTUnzip(x) : x;
}

/* Returns where the result is. */
SPECIALISED const FFTPoint *Transform(const FFTAxis *axis, PetscBool fftw, FFTPlaces from, FFTPlaces to)
{
  if (fftw) return FFTLanesExecute(&axis->lanes, (FFTPoint *)axis->points);
  if (from.at || to.at) FFTLanesTransformBetween(&axis->lanes, from, (FFTPoint *)axis->points, to);
  else FFTLanesTransform(&axis->lanes, (FFTPoint *)axis->points);
  return (FFTPoint *)axis->points;
}

SPECIALISED void Forward(const FFTAxis *axis, PetscBool fftw, PetscBool separate, PetscInt width, const PetscReal *base,
                         PetscReal *out, ptrdiff_t pitch)
{
  const FFTAxis    a = {.method = axis->method, .n = axis->n, .odd_sign = axis->odd_sign}; /* no store aliases it */
  const ptrdiff_t  n = axis->length, *row = axis->row;
  const PetscInt  *place   = axis->lanes.place;
  const PetscReal *twiddle = axis->twiddle;
  const FFTPlaces  from    = Direct(PETSC_TRUE, width, base, axis->from[FORWARD]);
  const FFTPlaces  to      = Direct((PetscBool)(!separate && pitch == axis->pitch), width, out, axis->to[FORWARD]);
  FFTPoint        *x       = (FFTPoint *)axis->points;

  for (ptrdiff_t j = 0; j < a.n && !from.at; j++) {
    Foresee(base + row[j]);
    if (separate) x[FFTPlace(&a, j)] = Lane(fftw, FFTTimes(FFTSign(&a, j), Load(base + row[j], width)));
    else x[j] = Lane(fftw, Load(base + row[j], width));
  }
  memset(x + a.n, 0, (n - a.n) * sizeof(*x));

  const FFTPoint *y = Transform(axis, fftw, from, to);

  for (ptrdiff_t k = 0; !separate && !to.at && k < n; k++) Store(Lane(fftw, y[place[k]]), width, out + k * pitch);
  if (!separate) return;
  Store(Lane(fftw, y[0]), width, out);
  if (n % 2 == 0) Store(Lane(fftw, y[place[n / 2]]), width, out + n / 2 * pitch);
  for (ptrdiff_t k = 1; 2 * k < n; k++) {
    FFTPoint p = Lane(fftw, y[place[k]]), q = Lane(fftw, y[place[n - k]]);

    FFTPart(twiddle + 2 * k, &p, &q);
    Store(p, width, out + k * pitch);
    Store(q, width, out + (n - k) * pitch);
  }
}

SPECIALISED void Backward(const FFTAxis *axis, PetscBool fftw, PetscBool separate, PetscInt width, const PetscReal *in,
                          ptrdiff_t pitch, PetscReal *base)
{
  const FFTAxis    a = {.method = axis->method, .n = axis->n, .odd_sign = axis->odd_sign};
  const ptrdiff_t  n = axis->length, *row = axis->row;
  const PetscInt  *back    = axis->back;
  const PetscReal *twiddle = axis->twiddle;
  const FFTPlaces  from    = Direct((PetscBool)(!separate && pitch == axis->pitch), width, in, axis->from[BACKWARD]);
  const FFTPlaces  to      = Direct(PETSC_TRUE, width, base, axis->to[BACKWARD]);
  FFTPoint        *x       = (FFTPoint *)axis->points;

  for (ptrdiff_t k = 0; !separate && !from.at && k < n; k++) x[k] = Lane(fftw, Load(in + k * pitch, width));
  if (separate) x[0] = Lane(fftw, Load(in, width));
  if (separate && n % 2 == 0) x[n / 2] = Lane(fftw, Load(in + n / 2 * pitch, width));
  for (ptrdiff_t k = 1; separate && 2 * k < n; k++) {
    FFTPoint p = Load(in + k * pitch, width), q = Load(in + (n - k) * pitch, width);

    FFTJoin(twiddle + 2 * k, &p, &q);
    x[k]     = Lane(fftw, p);
    x[n - k] = Lane(fftw, q);
  }

  const FFTPoint *y = Transform(axis, fftw, from, to);

  for (ptrdiff_t j = 0; j < a.n && !to.at; j++) {
    Foresee(base + row[j]);
    Store(Lane(fftw, separate ? FFTTimes(FFTSign(&a, j), y[back[j]]) : y[back[j]]), width, base + row[j]);
  }
}

/* FFTW's real transforms take one column at a time, from where FFTUnzip() has put it. */
static void OneByOne(const FFTAxis *axis, PetscBool forward, PetscInt width)
{
  for (ptrdiff_t c = 0; c < width; c++)
    FFTR2RApply(axis, forward, axis->points + c % 2 * WIDE + c % WIDE / 2 * 2 + c / WIDE, STRIP);
}

/* The full width gets code of its own, without the choices in its loops. */
void FFTColumnsForward(const FFTAxis *axis, PetscInt width, const PetscReal *base, PetscReal *out, ptrdiff_t pitch)
{
  if (ExecuteTile(axis, axis->forward, width, pitch, base, out)) return;
  for (PetscInt i = 0; i < width; i += STRIP) {
    const PetscInt strip = PetscMin(STRIP, width - i);

    if (axis->method == FFT_METHOD_R2R) {
      FFTPoint *x = (FFTPoint *)axis->points;

      for (ptrdiff_t j = 0; j < axis->n; j++) x[j] = Load(base + i + axis->row[j], strip);
      OneByOne(axis, PETSC_TRUE, strip);
      for (ptrdiff_t k = 0; k < axis->n; k++) Store(x[k], strip, out + i + k * pitch);
    } else if (strip < STRIP)
      Forward(axis, (PetscBool)(axis->lanes.plan != NULL), axis->separate, strip, base + i, out + i, pitch);
    else if (axis->lanes.plan) Forward(axis, PETSC_TRUE, axis->separate, STRIP, base + i, out + i, pitch);
    else if (axis->separate) Forward(axis, PETSC_FALSE, PETSC_TRUE, STRIP, base + i, out + i, pitch);
    else Forward(axis, PETSC_FALSE, PETSC_FALSE, STRIP, base + i, out + i, pitch);
  }
}

void FFTColumnsBackward(const FFTAxis *axis, PetscInt width, const PetscReal *in, ptrdiff_t pitch, PetscReal *base)
{
  if (ExecuteTile(axis, axis->backward, width, pitch, in, base)) return;
  for (PetscInt i = 0; i < width; i += STRIP) {
    const PetscInt strip = PetscMin(STRIP, width - i);

    if (axis->method == FFT_METHOD_R2R) {
      FFTPoint *x = (FFTPoint *)axis->points;

      for (ptrdiff_t k = 0; k < axis->n; k++) x[k] = Load(in + i + k * pitch, strip);
      OneByOne(axis, PETSC_FALSE, strip);
      for (ptrdiff_t j = 0; j < axis->n; j++) Store(x[j], strip, base + i + axis->row[j]);
    } else if (strip < STRIP)
      Backward(axis, (PetscBool)(axis->lanes.plan != NULL), axis->separate, strip, in + i, pitch, base + i);
    else if (axis->lanes.plan) Backward(axis, PETSC_TRUE, axis->separate, STRIP, in + i, pitch, base + i);
    else if (axis->separate) Backward(axis, PETSC_FALSE, PETSC_TRUE, STRIP, in + i, pitch, base + i);
    else Backward(axis, PETSC_FALSE, PETSC_FALSE, STRIP, in + i, pitch, base + i);
  }
}
