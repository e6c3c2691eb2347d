/* The rows are transposed into the lanes, half of them as real parts and half as imaginary. Tables say where each value
   goes, and so parting the fields, folding and sorting all happen on the way. */
#include "pdhg/fft/batch.h"

enum { IN, OUT };

PetscBool FFTBatchSuits(PetscInt fields, const FFTEnds ends[], PetscInt64 rows)
{
  for (PetscInt f = 0; f < fields; f++)
    if (FFTMethodOf(ends[f].end[0]) == FFT_METHOD_R2R) return PETSC_FALSE;
  return (PetscBool)(WIDE_IS_NATIVE && rows >= FFT_BATCH / 2);
}

/* Each field's points are followed by one that stays 0, and one that takes what nobody needs. */
static PetscInt FirstPoint(const FFTBatch *batch, PetscInt f)
{
  return f * (batch->axis[0][0].length + 2);
}

/* The coefficient that a slot holds, or -1 */
static PetscInt Coefficient(const FFTAxis *axis, PetscInt slot)
{
  const PetscInt k = slot / 2, n = axis->length;

  if (axis->method == FFT_METHOD_FOLDED) return slot < n ? FFTFoldedSlot(axis, slot) : -1;
  if (slot % 2) return k && 2 * k < n ? n - k : -1;
  return 2 * k <= n ? k : -1;
}

/* Whole registers of them. A row's pitch has room for that. */
static PetscInt Slots(const FFTAxis *axis)
{
  return (axis->slots + WIDE - 1) / WIDE * WIDE;
}

static void Route(FFTBatch *batch, PetscInt f)
{
  const FFTAxis *axis  = &batch->axis[f][0];
  const PetscInt first = FirstPoint(batch, f), n = axis->length;

  for (PetscInt j = 0, i = f; j < axis->n; j++, i += batch->fields) {
    batch->values[IN][i]  = first + FFTPlace(axis, j);
    batch->values[OUT][i] = first + axis->back[j];
  }
  for (PetscInt slot = 0, i = f * Slots(axis); slot < Slots(axis); slot++, i++) {
    const PetscInt k = Coefficient(axis, slot);

    batch->slots[IN][i]  = first + (k < 0 ? n + 1 : k);
    batch->slots[OUT][i] = first + (k < 0 ? n : axis->lanes.place[k]);
  }
}

PetscErrorCode FFTBatchSetUp(FFTBatch *batch, PetscInt fields, FFTAxis axis[][3])
{
  const PetscInt values = fields * axis[0][0].n, slots = fields * Slots(&axis[0][0]);

  PetscFunctionBegin;
  *batch = (FFTBatch){.fields = fields, .axis = axis};
  PetscCall(FFTAllocate((size_t)FFT_BATCH * FirstPoint(batch, fields), &batch->scratch));
  PetscCall(FFTAllocate(slots, &batch->zeros));
  PetscCall(FFTAllocate(slots, &batch->waste));
  PetscCall(PetscMalloc4(values, &batch->values[IN], values, &batch->values[OUT], slots, &batch->slots[IN], slots,
                         &batch->slots[OUT]));
  for (PetscInt f = 0; f < fields; f++) Route(batch, f);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTBatchReset(FFTBatch *batch)
{
  PetscFunctionBegin;
  FFTFree(&batch->scratch);
  FFTFree(&batch->zeros);
  FFTFree(&batch->waste);
  PetscCall(PetscFree4(batch->values[IN], batch->values[OUT], batch->slots[IN], batch->slots[OUT]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* WIDE values from number i of each of WIDE rows, with a row in each lane */
SPECIALISED void Gather(const PetscScalar *const row[], ptrdiff_t i, Wide x[])
{
#pragma GCC unroll 8
  for (int r = 0; r < WIDE; r++) x[r] = WideAt(row[r] + i);
  WideTranspose(x);
}

/* The other way, and adds beta times what the rows held if `add` is true. */
SPECIALISED void Scatter(Wide x[], PetscBool add, PetscReal beta, PetscScalar *const row[], ptrdiff_t i)
{
  WideTranspose(x);
#pragma GCC unroll 8
  for (int r = 0; r < WIDE; r++) {
    if (add) x[r] += beta * WideAt(row[r] + i);
    *(Wide *)(row[r] + i) = x[r];
  }
}

/* Takes n values of each of WIDE rows into one part of the points, which lie two registers apart. */
static void LoadValues(const PetscScalar *const rows[], ptrdiff_t n, const ptrdiff_t point[], Wide part[])
{
  const PetscScalar *row[WIDE];
  ptrdiff_t          i = 0;
  Wide               x[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (; i + WIDE <= n; i += WIDE) {
    Gather(row, i, x);
#pragma GCC unroll 8
    for (int r = 0; r < WIDE; r++) part[2 * point[i + r]] = x[r];
  }
  for (; i < n; i++)
    for (int r = 0; r < WIDE; r++) part[2 * point[i]][r] = row[r][i];
}

SPECIALISED void StoreValues(const Wide part[], ptrdiff_t n, const ptrdiff_t point[], PetscBool add, PetscReal beta,
                             PetscScalar *const rows[])
{
  PetscScalar *row[WIDE];
  ptrdiff_t    i = 0;
  Wide         x[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (; i + WIDE <= n; i += WIDE) {
#pragma GCC unroll 8
    for (int r = 0; r < WIDE; r++) x[r] = part[2 * point[i + r]];
    Scatter(x, add, beta, row, i);
  }
  for (; i < n; i++)
    for (int r = 0; r < WIDE; r++) row[r][i] = (add ? beta * row[r][i] : 0) + part[2 * point[i]][r];
}

/* A sine transform changes the sign of every other point. */
static void Alternate(const FFTBatch *batch, PetscInt f, const ptrdiff_t point[])
{
  const FFTAxis *axis = &batch->axis[f][0];
  FFTPoint      *x    = (FFTPoint *)batch->scratch;

  for (ptrdiff_t j = 1; axis->odd_sign < 0 && j < axis->n; j += 2) {
    FFTPoint *at = x + point[j * batch->fields + f];

    *at = FFTTimes(-1, *at);
  }
}

/* Slots 2 k and 2 k + 1 hold coefficient k and minus n - k, which are parted or joined on the way. That leaves the
   middle pair of an odd length, whose slots may lie apart. */
static inline PetscBool HoldsPair(ptrdiff_t slot, ptrdiff_t n)
{
  return (PetscBool)(slot > 0 && slot + 1 < n);
}

static void StoreSlots(const FFTAxis *axis, const FFTPoint x[], const ptrdiff_t point[], PetscScalar *const rows[])
{
  const ptrdiff_t  n = axis->length, slots = Slots(axis);
  const PetscReal *twiddle = axis->twiddle, scale = 1 / PETSC_SQRT2;
  PetscScalar     *row[FFT_BATCH];
  Wide             re[WIDE], im[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (ptrdiff_t i = 0; i < slots; i += WIDE) {
#pragma GCC unroll 4
    for (int r = 0; r < WIDE; r += 2) {
      FFTPoint p = x[point[i + r]], q = x[point[i + r + 1]];

      if (HoldsPair(i + r, n)) {
        FFTPart((PetscReal[]){scale * twiddle[i + r], scale * twiddle[i + r + 1]}, &p, &q);
        q = FFTTimes(-1, q);
      } else {
        p = FFTTimes(scale, p);
        q = FFTTimes(scale, q);
      }
      re[r]     = p.re;
      im[r]     = p.im;
      re[r + 1] = q.re;
      im[r + 1] = q.im;
    }
    Scatter(re, PETSC_FALSE, 0, row, i);
    Scatter(im, PETSC_FALSE, 0, row + WIDE, i);
  }
}

static void LoadSlots(const FFTAxis *axis, const PetscScalar *const rows[], const ptrdiff_t point[], PetscReal scale,
                      FFTPoint x[])
{
  const ptrdiff_t    n = axis->length, slots = Slots(axis);
  const PetscReal   *twiddle = axis->twiddle;
  const PetscScalar *row[FFT_BATCH];
  Wide               re[WIDE], im[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (ptrdiff_t i = 0; i < slots; i += WIDE) {
    Gather(row, i, re);
    Gather(row + WIDE, i, im);
#pragma GCC unroll 4
    for (int r = 0; r < WIDE; r += 2) {
      FFTPoint p = {re[r], im[r]}, q = {re[r + 1], im[r + 1]};

      if (HoldsPair(i + r, n)) {
        q = FFTTimes(-1, q);
        FFTJoin((PetscReal[]){scale * twiddle[i + r], scale * twiddle[i + r + 1]}, &p, &q);
      } else {
        p = FFTTimes(scale, p);
        q = FFTTimes(scale, q);
      }
      x[point[i + r]]     = p;
      x[point[i + r + 1]] = q;
    }
  }
}

void FFTBatchForward(const FFTBatch *batch, int rows, const PetscScalar in[], PetscScalar *const row[], ptrdiff_t pitch)
{
  const ptrdiff_t    values = (ptrdiff_t)batch->fields * batch->axis[0][0].n;
  Wide              *part   = (Wide *)batch->scratch;
  const PetscScalar *from[FFT_BATCH];
  PetscScalar       *to[FFT_BATCH];

  for (int r = 0; r < FFT_BATCH; r++) from[r] = r < rows ? in + r * values : batch->zeros;
  for (ptrdiff_t half = 0; half < 2; half++) LoadValues(from + half * WIDE, values, batch->values[IN], part + half);
  for (PetscInt f = 0; f < batch->fields; f++) {
    const FFTAxis  *axis  = &batch->axis[f][0];
    const PetscInt *place = axis->lanes.place;
    const ptrdiff_t n = axis->length, k = n / 2;
    FFTPoint       *x = (FFTPoint *)batch->scratch + FirstPoint(batch, f);

    Alternate(batch, f, batch->values[IN]);
    memset(x + axis->n, 0, (n - axis->n) * sizeof(*x));
    FFTLanesTransform(&axis->lanes, x);
    if (k && n % 2) {
      FFTPart(axis->twiddle + 2 * k, &x[place[k]], &x[place[n - k]]);
      x[place[n - k]] = FFTTimes(-1, x[place[n - k]]);
    }
    for (int r = 0; r < FFT_BATCH; r++) to[r] = r < rows ? row[r] + f * pitch : batch->waste;
    StoreSlots(axis, (FFTPoint *)batch->scratch, batch->slots[OUT] + (ptrdiff_t)f * Slots(axis), to);
  }
}

void FFTBatchBackward(const FFTBatch *batch, int rows, PetscScalar *const row[], ptrdiff_t pitch,
                      const PetscReal scale[], PetscReal beta, PetscScalar out[])
{
  const ptrdiff_t    values = (ptrdiff_t)batch->fields * batch->axis[0][0].n;
  Wide              *part   = (Wide *)batch->scratch;
  const PetscScalar *from[FFT_BATCH];
  PetscScalar       *to[FFT_BATCH];

  for (PetscInt f = 0; f < batch->fields; f++) {
    const FFTAxis  *axis = &batch->axis[f][0];
    const ptrdiff_t n = axis->length, k = n / 2;
    FFTPoint       *x = (FFTPoint *)batch->scratch + FirstPoint(batch, f);

    for (int r = 0; r < FFT_BATCH; r++) from[r] = r < rows ? row[r] + f * pitch : batch->zeros;
    LoadSlots(axis, from, batch->slots[IN] + (ptrdiff_t)f * Slots(axis), PETSC_SQRT2 * scale[f],
              (FFTPoint *)batch->scratch);
    if (k && n % 2) {
      x[n - k] = FFTTimes(-1, x[n - k]);
      FFTJoin(axis->twiddle + 2 * k, &x[k], &x[n - k]);
    }
    FFTLanesTransform(&axis->lanes, x);
    Alternate(batch, f, batch->values[OUT]);
  }
  for (int r = 0; r < FFT_BATCH; r++) to[r] = r < rows ? out + r * values : batch->waste;
  for (ptrdiff_t half = 0; half < 2; half++) {
    if (beta == 0) StoreValues(part + half, values, batch->values[OUT], PETSC_FALSE, 0, to + half * WIDE);
    else StoreValues(part + half, values, batch->values[OUT], PETSC_TRUE, beta, to + half * WIDE);
  }
}
