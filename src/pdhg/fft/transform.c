/* A transform axis by axis: rows along x, then (in 3-D) columns along y within each slice, then the last axis.

   The spectrum holds this rank's tiles of columns one after another, each with all its coefficients on the last axis.
 */
#include "base/threads.h"
#include "pdhg/fft/axis.h"
#include "pdhg/fft/slabs.h"

struct _n_FFT {
  PetscInt dim, fields;
  int      threads;
  FFTAxis (*axis)[3]; /* by thread and field, since each has its scratch space */
  FFTSlabs     slabs;
  PetscInt     rows;                  /* of points in a slice */
  ptrdiff_t    pitch, *row;           /* between the rows of a slice, and where each begins */
  PetscInt     row_tiles;             /* tiles across a row */
  PetscInt     first_tile, last_tile; /* this rank's, counted through a slice */
  PetscInt     size;
  PetscScalar *lines; /* one row of each field, for each thread */
  PetscScalar *part;  /* a tile of each field's spectrum, for each thread; in one dimension, all of it */
  ptrdiff_t    part_pitch;
  PetscInt     planner; /* that made the plans */
};

static PetscLogEvent FFT_Forward, FFT_Backward;

static PetscInt  planner; /* counts FFTW's planners, each of which lasts until a cleanup */
static PetscBool doubted;

/* FFTW does not tell of a cleanup, but its new planner lacks the wisdom of the old, such as that for this odd copy. */
static PetscBool PlanMarker(unsigned flags)
{
  const fftw_iodim loop = {.n = 2, .is = 13, .os = 17};
  double           in[14], out[18];
  fftw_plan        plan = fftw_plan_guru_r2r(0, NULL, 1, &loop, in, out, NULL, FFTW_ESTIMATE | FFTW_UNALIGNED | flags);

  if (!plan) return PETSC_FALSE;
  fftw_destroy_plan(plan);
  return PETSC_TRUE;
}

void FFTCheckPlans(void)
{
  doubted = PETSC_FALSE;
  if (PlanMarker(FFTW_WISDOM_ONLY)) return;
  planner++;
  (void)PlanMarker(0);
}

void FFTDoubtPlans(void)
{
  doubted = PETSC_TRUE;
}

static PetscErrorCode SetUpAxis(FFT fft, PetscInt f, PetscInt a, const FFTEnd end[2], PetscInt n, PetscInt length)
{
  if (!a) return FFTRowSetUp(&fft->axis[f][0], end, n, length);
  return FFTColumnsSetUp(&fft->axis[f][a], end, n, length, FFTIsComplex(fft), fft->axis[f][0].slots % FFT_TILE);
}

/* The plans of a lost planner may not even be destroyed. */
static PetscErrorCode RenewPlans(FFT fft)
{
  PetscFunctionBegin;
  if (doubted) FFTCheckPlans();
  if (fft->planner == planner) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < fft->threads * fft->fields; f++) {
    for (PetscInt a = 0; a < fft->dim; a++) {
      const FFTAxis old = fft->axis[f][a];

      PetscCall(FFTAxisReset(&fft->axis[f][a], PETSC_FALSE));
      PetscCall(SetUpAxis(fft, f, a, old.end, old.n, old.length));
    }
  }
  fft->planner = planner;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt TileWidth(FFT fft, PetscInt tile)
{
  return PetscMin(FFT_TILE, fft->axis[0][0].slots - tile % fft->row_tiles * FFT_TILE);
}

static ptrdiff_t TileColumn(FFT fft, PetscInt tile)
{
  return tile / fft->row_tiles * fft->pitch + tile % fft->row_tiles * FFT_TILE;
}

static PetscErrorCode SetUpLayout(FFT fft)
{
  FFTSlabs      *slabs = &fft->slabs;
  const PetscInt slots = fft->axis[0][0].slots, padded_rows = fft->dim == 3 ? fft->axis[0][1].length : 1;

  PetscFunctionBegin;
  /* Pitches of an odd number of cache lines keep a column from crowding into a few cache sets. */
  fft->pitch     = (slots + 7) / 16 * 16 + 8;
  fft->rows      = fft->dim == 3 ? fft->axis[0][1].n : 1;
  fft->row_tiles = (slots + FFT_TILE - 1) / FFT_TILE;
  PetscCall(FFTAllocate(fft->pitch * fft->fields * fft->threads, &fft->lines));
  if (fft->dim == 1) {
    fft->size = slabs->slices * slots;
    PetscCall(FFTAllocate((size_t)fft->size * fft->fields, &fft->part));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  fft->part_pitch = (ptrdiff_t)FFT_TILE * fft->axis[0][fft->dim - 1].slots + 8;
  PetscCall(FFTAllocate(fft->part_pitch * fft->fields * fft->threads, &fft->part));
  PetscCall(PetscMalloc1(fft->rows, &fft->row));
  for (PetscInt j = 0; j < fft->rows; j++) fft->row[j] = j * fft->pitch;

  const PetscInt64 tiles = (PetscInt64)padded_rows * fft->row_tiles;

  slabs->slice_pitch = padded_rows * fft->pitch + (padded_rows % 2 ? 0 : 8);
  for (PetscMPIInt r = 0; r <= slabs->size; r++) slabs->column[r] = TileColumn(fft, tiles * r / slabs->size);
  fft->first_tile = tiles * slabs->rank / slabs->size;
  fft->last_tile  = tiles * (slabs->rank + 1) / slabs->size;

  PetscInt64 size = 0;

  for (PetscInt t = fft->first_tile; t < fft->last_tile; t++)
    size += TileWidth(fft, t) * fft->axis[0][fft->dim - 1].slots;
  PetscCheck(size * fft->fields <= PETSC_MAX_INT, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "The transform is too large for one rank: use more ranks");
  fft->size = (PetscInt)size;
  PetscCall(FFTSlabsSetUpExchange(slabs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTCreate(DM da, PetscInt fields, const FFTEnds ends[], const PetscInt length[3], FFT *result)
{
  FFT      fft;
  PetscInt n[3], own[3];

  PetscFunctionBegin;
  PetscCall(PetscLogEventRegister("FFTForward", DM_CLASSID, &FFT_Forward));
  PetscCall(PetscLogEventRegister("FFTBackward", DM_CLASSID, &FFT_Backward));
  PetscCall(PetscNew(&fft));
  *result     = fft;
  fft->fields = fields;
  PetscCall(DMDAGetInfo(da, &fft->dim, &n[0], &n[1], &n[2], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
  PetscCall(DMDAGetCorners(da, NULL, NULL, NULL, &own[0], &own[1], &own[2]));
  fft->threads = fft->dim > 1 ? ThreadsFor((ptrdiff_t)own[0] * own[1] * own[2] * fields) : 1;
  PetscCall(PetscCalloc1(fft->threads * fields, &fft->axis));
  PetscCall(FFTSlabsSetUp(&fft->slabs, da, fields));
  if (!length) length = n;
  FFTCheckPlans();
  fft->planner = planner;
  for (PetscInt f = 0; f < fft->threads * fields; f++)
    for (PetscInt a = 0; a < PetscMin(fft->dim, 3); a++)
      PetscCall(SetUpAxis(fft, f, a, ends[f % fields].end[a], n[a], length[a]));
  PetscCall(SetUpLayout(fft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTDestroy(FFT *fft)
{
  PetscFunctionBegin;
  if (!*fft) PetscFunctionReturn(PETSC_SUCCESS);
  FFTCheckPlans();
  for (PetscInt f = 0; f < (*fft)->threads * (*fft)->fields; f++)
    for (PetscInt a = 0; a < (*fft)->dim; a++)
      PetscCall(FFTAxisReset(&(*fft)->axis[f][a], (PetscBool)((*fft)->planner == planner)));
  PetscCall(FFTSlabsReset(&(*fft)->slabs));
  FFTFree(&(*fft)->lines);
  FFTFree(&(*fft)->part);
  PetscCall(PetscFree((*fft)->row));
  PetscCall(PetscFree((*fft)->axis));
  PetscCall(PetscFree(*fft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

MPI_Comm FFTGetComm(FFT fft)
{
  return fft->slabs.comm;
}

PetscInt FFTGetFields(FFT fft)
{
  return fft->fields;
}

PetscInt FFTGetSize(FFT fft)
{
  return fft->size;
}

PetscBool FFTIsComplex(FFT fft)
{
  return (PetscBool)(fft->axis[0][0].method == FFT_METHOD_FOURIER);
}

PetscReal FFTGetWeight(FFT fft, PetscInt field)
{
  PetscReal weight = 1;

  for (PetscInt a = 0; a < fft->dim; a++) weight *= fft->axis[field][a].weight;
  return weight;
}

void FFTGetAngles(FFT fft, PetscInt field, PetscInt axis, PetscReal angle[])
{
  const PetscReal *table = fft->axis[field][axis].angle;
  const PetscInt   last  = fft->dim - 1;

  if (axis > last) memset(angle, 0, fft->size * sizeof(*angle));
  else if (fft->dim == 1) memcpy(angle, table, fft->size * sizeof(*angle));
  for (PetscInt t = fft->first_tile; axis <= last && t < fft->last_tile; t++) {
    const PetscInt width = TileWidth(fft, t), x = t % fft->row_tiles * FFT_TILE, y = t / fft->row_tiles;

    for (PetscInt k = 0; k < fft->axis[field][last].slots; k++)
      for (PetscInt i = 0; i < width; i++) *angle++ = table[axis == 0 ? x + i : axis == last ? k : y];
  }
}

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

static void MiddleAxis(FFT fft, int share, PetscBool forward, PetscInt s)
{
  for (PetscInt f = 0; f < fft->fields; f++) {
    const FFTAxis *axis = &fft->axis[share * fft->fields + f][1];

    for (PetscInt t = 0; t < fft->row_tiles; t++) {
      PetscScalar *tile = Slice(fft, NULL, f, s) + t * FFT_TILE;

      if (forward) FFTColumnsForward(axis, TileWidth(fft, t), tile, fft->row, tile, fft->pitch);
      else FFTColumnsBackward(axis, TileWidth(fft, t), tile, fft->pitch, tile, fft->row);
    }
  }
}

/* Forward into the pass's spectrum or for its filter; and backward from there, or else from its input. */
static void LastAxis(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass     *pass   = ctx;
  const FFT       fft    = pass->fft;
  const FFTSlabs *slabs  = &fft->slabs;
  const PetscInt  fields = fft->fields, last = fft->dim - 1, slots = fft->axis[0][last].slots;
  const ptrdiff_t pitch = pass->filter ? fft->part_pitch : fft->size;
  FFTAxis(*axis)[3]     = fft->axis + (ptrdiff_t)share * fields;
  ptrdiff_t at          = 0;

  for (PetscInt t = fft->first_tile; t < fft->first_tile + end; at += (ptrdiff_t)TileWidth(fft, t++) * slots) {
    if (t < fft->first_tile + begin) continue;

    const PetscInt width = TileWidth(fft, t);
    PetscScalar   *tile  = slabs->work + (TileColumn(fft, t) - slabs->column[slabs->rank]);
    PetscScalar   *to = pass->filter ? fft->part + share * pitch * fields : pass->spectrum ? pass->spectrum + at : NULL;

    for (PetscInt f = 0; f < fields && to; f++)
      FFTColumnsForward(&axis[f][last], width, tile + f * slabs->field_pitch, slabs->row, to + f * pitch, width);
    if (pass->filter) pass->filter(at, (ptrdiff_t)width * slots, to, pitch, pass->ctx);
    for (PetscInt f = 0; f < fields && pass->back; f++)
      FFTColumnsBackward(&axis[f][last], width, (to ? to : pass->in + at) + f * pitch, width,
                         tile + f * slabs->field_pitch, slabs->row);
  }
}

static void RunLastAxis(Pass pass)
{
  ThreadsRun(pass.fft->threads, pass.fft->last_tile - pass.fft->first_tile, 1, LastAxis, &pass);
}

static void SlicesForward(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass        *pass   = ctx;
  const FFT          fft    = pass->fft;
  const PetscInt     fields = fft->fields, n = fft->axis[0][0].n;
  const PetscScalar *in = pass->in + begin * fft->rows * n * fields;

  for (PetscInt s = (PetscInt)begin; s < end; s++) {
    for (PetscInt j = 0; j < fft->rows; j++, in += n * fields)
      for (PetscInt f = 0; f < fields; f++)
        FFTRowForward(&fft->axis[share * fields + f][0], in + f, fields,
                      Slice(fft, pass->spectrum, f, s) + j * fft->pitch);
    if (fft->dim == 3) MiddleAxis(fft, share, PETSC_TRUE, s);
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
  PetscCall(RenewPlans(fft));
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

static void SlicesBackward(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass    *pass   = ctx;
  const FFT      fft    = pass->fft;
  const PetscInt fields = fft->fields, n = fft->axis[0][0].n;
  PetscScalar   *lines = fft->lines + share * fields * fft->pitch, *out = pass->out + begin * fft->rows * n * fields;
  PetscReal      scale[fields];

  for (PetscInt f = 0; f < fields; f++) {
    scale[f] = pass->alpha;
    for (PetscInt a = 0; a < fft->dim; a++) scale[f] /= fft->axis[f][a].round_trip;
  }
  for (PetscInt s = (PetscInt)begin; s < end; s++) {
    if (fft->dim == 3) MiddleAxis(fft, share, PETSC_FALSE, s);
    for (PetscInt j = 0; j < fft->rows; j++, out += n * fields) {
      for (PetscInt f = 0; f < fields; f++)
        FFTRowBackward(&fft->axis[share * fields + f][0], Slice(fft, fft->part, f, s) + j * fft->pitch,
                       lines + f * fft->pitch);
      if (fields == 1) Combine(n, 1, scale, lines, fft->pitch, pass->beta, out);
      else if (fields == 2) Combine(n, 2, scale, lines, fft->pitch, pass->beta, out);
      else Combine(n, fields, scale, lines, fft->pitch, pass->beta, out);
    }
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
  PetscCall(RenewPlans(fft));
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
  PetscCall(RenewPlans(fft));
  PetscCall(PetscLogEventBegin(FFT_Forward, 0, 0, 0, 0));
  PetscCall(FirstAxesForward(fft, in, fft->part));
  if (fft->dim > 1) RunLastAxis((Pass){.fft = fft, .back = (PetscBool)(out != NULL), .filter = filter, .ctx = ctx});
  else filter(0, fft->size, fft->part, fft->size, ctx);
  PetscCall(PetscLogEventEnd(FFT_Forward, 0, 0, 0, 0));
  if (!out) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscLogEventBegin(FFT_Backward, 0, 0, 0, 0));
  PetscCall(FirstAxesBackward(fft, 1, 0, out));
  PetscCall(PetscLogEventEnd(FFT_Backward, 0, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
