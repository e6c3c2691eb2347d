/* The rows are transposed into the lanes, half of them as real parts and half as imaginary. Tables say where each value
   goes, and so parting the fields, folding, scaling and sorting all happen on the way. */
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

static void Route(FFTBatch *batch, PetscInt f)
{
  const FFTAxis *axis  = &batch->axis[f][0];
  const PetscInt first = FirstPoint(batch, f), n = axis->length;

  for (PetscInt j = 0, i = f; j < axis->n; j++, i += batch->fields) {
    batch->values[IN].point[i]  = first + (PetscInt)FFTPlace(axis, j);
    batch->values[OUT].point[i] = first + axis->back[j];
    batch->values[IN].factor[i] = batch->values[OUT].factor[i] = FFTSign(axis, j);
  }
  for (PetscInt slot = 0, i = f * axis->slots; slot < axis->slots; slot++, i++) {
    const PetscInt  k    = Coefficient(axis, slot);
    const PetscReal sign = 2 * k > n ? -1 : 1;

    batch->slots[IN].point[i]   = first + (k < 0 ? n + 1 : k);
    batch->slots[OUT].point[i]  = first + (k < 0 ? n : axis->lanes.place[k]);
    batch->slots[IN].factor[i]  = sign * PETSC_SQRT2;
    batch->slots[OUT].factor[i] = sign / PETSC_SQRT2;
  }
}

PetscErrorCode FFTBatchSetUp(FFTBatch *batch, PetscInt fields, FFTAxis axis[][3])
{
  const PetscInt values = fields * axis[0][0].n, slots = fields * axis[0][0].slots;

  PetscFunctionBegin;
  *batch = (FFTBatch){.fields = fields, .axis = axis};
  PetscCall(FFTAllocate((size_t)FFT_BATCH * FirstPoint(batch, fields), &batch->scratch));
  PetscCall(FFTAllocate(slots, &batch->zeros));
  PetscCall(FFTAllocate(slots, &batch->waste));
  for (int way = IN; way <= OUT; way++)
    PetscCall(PetscMalloc4(values, &batch->values[way].point, values, &batch->values[way].factor, slots,
                           &batch->slots[way].point, slots, &batch->slots[way].factor));
  for (PetscInt f = 0; f < fields; f++) Route(batch, f);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTBatchReset(FFTBatch *batch)
{
  PetscFunctionBegin;
  FFTFree(&batch->scratch);
  FFTFree(&batch->zeros);
  FFTFree(&batch->waste);
  for (int way = IN; way <= OUT; way++)
    PetscCall(PetscFree4(batch->values[way].point, batch->values[way].factor, batch->slots[way].point,
                         batch->slots[way].factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static FFTRoute From(FFTRoute route, ptrdiff_t first)
{
  return (FFTRoute){route.point + first, route.factor + first};
}

/* Takes n values of each of WIDE rows into one part of the points, which lie two registers apart. */
static void Load(const PetscScalar *const rows[], ptrdiff_t n, FFTRoute route, PetscReal scale, Wide part[])
{
  const PetscScalar *row[WIDE];
  ptrdiff_t          i = 0;
  Wide               x[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (; i + WIDE <= n; i += WIDE) {
    const Wide factor = scale * WideAt(route.factor + i);

#pragma GCC unroll 8
    for (int r = 0; r < WIDE; r++) x[r] = factor * WideAt(row[r] + i);
    WideTranspose(x);
#pragma GCC unroll 8
    for (int r = 0; r < WIDE; r++) part[(ptrdiff_t)2 * route.point[i + r]] = x[r];
  }
  for (; i < n; i++)
    for (int r = 0; r < WIDE; r++) part[(ptrdiff_t)2 * route.point[i]][r] = scale * route.factor[i] * row[r][i];
}

/* The other way, and adds beta times what the rows held. */
static void Store(const Wide part[], ptrdiff_t n, FFTRoute route, PetscReal beta, PetscScalar *const rows[])
{
  PetscScalar *row[WIDE];
  ptrdiff_t    i = 0;
  Wide         x[WIDE];

  memcpy((void *)row, (const void *)rows, sizeof(row));
  for (; i + WIDE <= n; i += WIDE) {
    const Wide factor = WideAt(route.factor + i);

#pragma GCC unroll 8
    for (int r = 0; r < WIDE; r++) x[r] = part[(ptrdiff_t)2 * route.point[i + r]];
    WideTranspose(x);
    if (beta == 0)
#pragma GCC unroll 8
      for (int r = 0; r < WIDE; r++) *(Wide *)(row[r] + i) = factor * x[r];
    else
#pragma GCC unroll 8
      for (int r = 0; r < WIDE; r++) *(Wide *)(row[r] + i) = beta * WideAt(row[r] + i) + factor * x[r];
  }
  for (; i < n; i++)
    for (int r = 0; r < WIDE; r++)
      row[r][i] = (beta == 0 ? 0 : beta * row[r][i]) + route.factor[i] * part[(ptrdiff_t)2 * route.point[i]][r];
}

void FFTBatchForward(const FFTBatch *batch, int rows, const PetscScalar in[], PetscScalar *const row[], ptrdiff_t pitch)
{
  const ptrdiff_t    values = (ptrdiff_t)batch->fields * batch->axis[0][0].n;
  Wide              *part   = (Wide *)batch->scratch;
  const PetscScalar *from[FFT_BATCH];
  PetscScalar       *to[FFT_BATCH];

  for (int r = 0; r < FFT_BATCH; r++) from[r] = r < rows ? in + r * values : batch->zeros;
  for (ptrdiff_t half = 0; half < 2; half++) Load(from + half * WIDE, values, batch->values[IN], 1, part + half);
  for (PetscInt f = 0; f < batch->fields; f++) {
    const FFTAxis  *axis  = &batch->axis[f][0];
    const PetscInt *place = axis->lanes.place;
    const ptrdiff_t n     = axis->length;
    FFTPoint       *x     = (FFTPoint *)batch->scratch + FirstPoint(batch, f);

    memset(x + axis->n, 0, (n - axis->n) * sizeof(*x));
    FFTLanesTransform(&axis->lanes, x);
    for (ptrdiff_t k = 1; 2 * k < n; k++) FFTPart(axis->twiddle + 2 * k, &x[place[k]], &x[place[n - k]]);
    for (int r = 0; r < FFT_BATCH; r++) to[r] = r < rows ? row[r] + f * pitch : batch->waste;
    for (ptrdiff_t half = 0; half < 2; half++)
      Store(part + half, axis->slots, From(batch->slots[OUT], (ptrdiff_t)f * axis->slots), 0, to + half * WIDE);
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
    const ptrdiff_t n    = axis->length;
    FFTPoint       *x    = (FFTPoint *)batch->scratch + FirstPoint(batch, f);

    for (int r = 0; r < FFT_BATCH; r++) from[r] = r < rows ? row[r] + f * pitch : batch->zeros;
    for (ptrdiff_t half = 0; half < 2; half++)
      Load(from + half * WIDE, axis->slots, From(batch->slots[IN], (ptrdiff_t)f * axis->slots), scale[f], part + half);
    for (ptrdiff_t k = 1; 2 * k < n; k++) FFTJoin(axis->twiddle + 2 * k, &x[k], &x[n - k]);
    FFTLanesTransform(&axis->lanes, x);
  }
  for (int r = 0; r < FFT_BATCH; r++) to[r] = r < rows ? out + r * values : batch->waste;
  for (ptrdiff_t half = 0; half < 2; half++) Store(part + half, values, batch->values[OUT], beta, to + half * WIDE);
}
