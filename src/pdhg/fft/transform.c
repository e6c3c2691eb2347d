/* A transform axis by axis: rows along x, then (in 3-D) columns along y within each slice, then the last axis. */
#include "base/threads.h"
#include "pdhg/fft/transformimpl.h"

static PetscScalar *Slice(FFT fft, PetscScalar spectrum[], PetscInt field, PetscInt s)
{
  if (fft->dim == 1) return spectrum + field * fft->size;
  return fft->slabs.work + field * fft->slabs.field_pitch + s * fft->slabs.slice_pitch;
}

/* A transform under way */
typedef struct {
  FFT                fft;
  PetscScalar       *spectrum, *out;
  const PetscScalar *in;
  PetscReal          alpha, beta;
  PetscBool          back; /* along the last axis */
  FFTFilterFn       *filter;
  void              *ctx;
} Pass;

static void MiddleAxis(FFT fft, int thread, PetscBool forward, PetscInt s)
{
  for (PetscInt f = 0; f < fft->fields; f++) {
    const FFTAxis *axis = &fft->axis[thread * fft->fields + f][1];

    for (PetscInt t = 0; t < fft->row_tiles; t++) {
      PetscScalar *tile = Slice(fft, NULL, f, s) + t * FFT_TILE;

      if (forward) FFTColumnsForward(axis, FFTTileWidth(fft, t), tile, tile, fft->pitch);
      else FFTColumnsBackward(axis, FFTTileWidth(fft, t), tile, fft->pitch, tile);
    }
  }
}

/* Forward into the pass's spectrum or for its filter; and backward from there, or else from its input. */
static void LastAxis(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass     *pass   = ctx;
  const FFT       fft    = pass->fft;
  const FFTSlabs *slabs  = &fft->slabs;
  const PetscInt  fields = fft->fields, last = fft->dim - 1, slots = fft->axis[0][last].slots;
  const ptrdiff_t pitch = pass->filter ? fft->part_pitch : fft->size;
  FFTAxis(*axis)[3]     = fft->axis + (ptrdiff_t)thread * fields;
  ptrdiff_t at          = 0;

  for (PetscInt t = fft->first_tile; t < fft->first_tile + end; at += (ptrdiff_t)FFTTileWidth(fft, t++) * slots) {
    if (t < fft->first_tile + begin) continue;

    const PetscInt width = FFTTileWidth(fft, t);
    PetscScalar   *tile  = slabs->work + (FFTTileColumn(fft, t) - slabs->column[slabs->rank]);
    PetscScalar *to = pass->filter ? fft->part + thread * pitch * fields : pass->spectrum ? pass->spectrum + at : NULL;

    for (PetscInt f = 0; f < fields && to; f++)
      FFTColumnsForward(&axis[f][last], width, tile + f * slabs->field_pitch, to + f * pitch, width);
    if (pass->filter) pass->filter(thread, at, (ptrdiff_t)width * slots, to, pitch, pass->ctx);
    for (PetscInt f = 0; f < fields && pass->back; f++)
      FFTColumnsBackward(&axis[f][last], width, (to ? to : pass->in + at) + f * pitch, width,
                         tile + f * slabs->field_pitch);
  }
}

static void RunLastAxis(Pass pass)
{
  ThreadsRun(pass.fft->threads, pass.fft->last_tile - pass.fft->first_tile, 1, LastAxis, &pass);
}

/* Where the coefficients of the first field's rows begin, from row `first` of this rank; as many as lie before `end`.
 */
static int FindRows(FFT fft, PetscScalar spectrum[], ptrdiff_t first, ptrdiff_t end, PetscScalar *row[FFT_BATCH])
{
  const int n = (int)PetscMin(fft->batch ? FFT_BATCH : 1, end - first);
  PetscInt  s = (PetscInt)(first / fft->rows), j = (PetscInt)(first % fft->rows);

  for (int r = 0; r < n; r++) {
    row[r] = Slice(fft, spectrum, 0, s) + j * fft->pitch;
    if (++j < fft->rows) continue;
    j = 0;
    s++;
  }
  return n;
}

static ptrdiff_t FieldPitch(FFT fft)
{
  return fft->dim == 1 ? fft->size : fft->slabs.field_pitch;
}

static void SlicesForward(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass    *pass   = ctx;
  const FFT      fft    = pass->fft;
  const PetscInt fields = fft->fields, n = fft->axis[0][0].n;
  PetscScalar   *row[FFT_BATCH] = {0};

  for (ptrdiff_t first = begin * fft->rows, s = begin; first < end * fft->rows;) {
    const PetscScalar *in   = pass->in + first * n * fields;
    const int          rows = FindRows(fft, pass->spectrum, first, end * fft->rows, row);

    if (fft->batch) FFTBatchForward(&fft->batch[thread], rows, in, row, FieldPitch(fft));
    for (PetscInt f = 0; f < fields && !fft->batch; f++)
      FFTRowForward(&fft->axis[thread * fields + f][0], in + f, fields, row[0] + f * FieldPitch(fft));
    for (first += rows; fft->dim == 3 && (s + 1) * fft->rows <= first; s++)
      MiddleAxis(fft, thread, PETSC_TRUE, (PetscInt)s);
  }
}

/* All axes but the last of several. In one dimension that leaves the spectrum. */
static PetscErrorCode FirstAxesForward(FFT fft, const PetscScalar in[], PetscScalar spectrum[])
{
  Pass pass = {.fft = fft, .spectrum = spectrum, .in = fft->slabs.sf ? fft->slabs.slab : in};

  PetscFunctionBegin;
  if (fft->slabs.sf) PetscCall(FFTSlabsFromBlocks(&fft->slabs, in));
  ThreadsRun(fft->threads, fft->slabs.slices, 1, SlicesForward, &pass);
  if (fft->dim > 1) PetscCall(FFTSlabsExchange(&fft->slabs, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTForward(FFT fft, const PetscScalar in[], PetscScalar spectrum[])
{
  PetscFunctionBegin;
  PetscCall(FFTRenewPlans(fft));
  PetscCall(PetscLogEventBegin(FFT_Forward, 0, 0, 0, 0));
  PetscCall(FirstAxesForward(fft, in, spectrum));
  if (fft->dim > 1) RunLastAxis((Pass){.fft = fft, .spectrum = spectrum});
  PetscCall(PetscLogEventEnd(FFT_Forward, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = beta out + scale lines, interleaved. Inlined with a constant number of fields, it vectorises. */
static inline void Combine(ptrdiff_t n, ptrdiff_t                       fields, const PetscReal *restrict scale,
                           const PetscScalar *restrict lines, ptrdiff_t pitch, PetscReal beta,
                           PetscScalar *restrict out)
{
  if (beta == 0) {
    for (ptrdiff_t i = 0; i < n; i++)
      for (ptrdiff_t f = 0; f < fields; f++) out[i * fields + f] = scale[f] * lines[f * pitch + i];
  } else {
    for (ptrdiff_t i = 0; i < n; i++)
      for (ptrdiff_t f = 0; f < fields; f++)
        out[i * fields + f] = beta * out[i * fields + f] + scale[f] * lines[f * pitch + i];
  }
}

static void SlicesBackward(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass    *pass   = ctx;
  const FFT      fft    = pass->fft;
  const PetscInt fields = fft->fields, n = fft->axis[0][0].n;
  PetscScalar   *lines = fft->lines + thread * fields * fft->pitch, *row[FFT_BATCH];
  PetscReal      scale[fields];

  for (PetscInt f = 0; f < fields; f++) {
    scale[f] = pass->alpha;
    for (PetscInt a = 0; a < fft->dim; a++) scale[f] /= fft->axis[f][a].round_trip;
  }
  for (ptrdiff_t first = begin * fft->rows, s = begin; first < end * fft->rows;) {
    PetscScalar *out  = pass->out + first * n * fields;
    const int    rows = FindRows(fft, fft->part, first, end * fft->rows, row);

    for (first += rows; fft->dim == 3 && s * fft->rows < first; s++) MiddleAxis(fft, thread, PETSC_FALSE, (PetscInt)s);
    if (fft->batch) {
      FFTBatchBackward(&fft->batch[thread], rows, row, FieldPitch(fft), scale, pass->beta, out);
      continue;
    }
    for (PetscInt f = 0; f < fields; f++)
      FFTRowBackward(&fft->axis[thread * fields + f][0], row[0] + f * FieldPitch(fft), lines + f * fft->pitch);
    if (fields == 1) Combine(n, 1, scale, lines, fft->pitch, pass->beta, out);
    else if (fields == 2) Combine(n, 2, scale, lines, fft->pitch, pass->beta, out);
    else Combine(n, fields, scale, lines, fft->pitch, pass->beta, out);
  }
}

static PetscErrorCode FirstAxesBackward(FFT fft, PetscReal alpha, PetscReal beta, PetscScalar out[])
{
  FFTSlabs *slabs = &fft->slabs;
  Pass      pass  = {.fft = fft, .out = out, .alpha = alpha, .beta = beta};

  PetscFunctionBegin;
  if (fft->dim > 1) PetscCall(FFTSlabsExchange(slabs, PETSC_FALSE));
  if (slabs->sf) pass = (Pass){.fft = fft, .out = slabs->slab, .alpha = 1};
  ThreadsRun(fft->threads, slabs->slices, 1, SlicesBackward, &pass);
  if (slabs->sf) {
    PetscCall(FFTSlabsToBlocks(slabs));
    Combine((ptrdiff_t)slabs->block_points * fft->fields, 1, &alpha, slabs->block, 0, beta, out);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTBackward(FFT fft, const PetscScalar spectrum[], PetscReal alpha, PetscReal beta, PetscScalar out[])
{
  PetscFunctionBegin;
  PetscCall(FFTRenewPlans(fft));
  PetscCall(PetscLogEventBegin(FFT_Backward, 0, 0, 0, 0));
  if (fft->dim > 1) RunLastAxis((Pass){.fft = fft, .in = spectrum, .back = PETSC_TRUE});
  else PetscCall(PetscArraycpy(fft->part, spectrum, fft->size * fft->fields)); /* a row's transform overwrites it */
  PetscCall(FirstAxesBackward(fft, alpha, beta, out));
  PetscCall(PetscLogEventEnd(FFT_Backward, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The whole of the last axis is logged as the forward transform's. */
PetscErrorCode FFTFilter(FFT fft, const PetscScalar in[], FFTFilterFn *filter, void *ctx, PetscScalar out[])
{
  PetscFunctionBegin;
  PetscCall(FFTRenewPlans(fft));
  PetscCall(PetscLogEventBegin(FFT_Forward, 0, 0, 0, 0));
  PetscCall(FirstAxesForward(fft, in, fft->part));
  if (fft->dim > 1) RunLastAxis((Pass){.fft = fft, .back = (PetscBool)(out != NULL), .filter = filter, .ctx = ctx});
  else filter(0, 0, fft->size, fft->part, fft->size, ctx);
  PetscCall(PetscLogEventEnd(FFT_Forward, 0, 0, 0, 0));
  if (!out) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(FFT_Backward, 0, 0, 0, 0));
  PetscCall(FirstAxesBackward(fft, 1, 0, out));
  PetscCall(PetscLogEventEnd(FFT_Backward, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
