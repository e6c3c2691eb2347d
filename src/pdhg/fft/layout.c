/* The axes and plans of a transform, and the layout of its spectrum. */
#include "base/threads.h"
#include "pdhg/fft/transformimpl.h"

PetscLogEvent FFT_Forward, FFT_Backward;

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

/* The first of a thread's fields with the same ends on an axis. Those after it have copies of its axis, and so share
   its tables and its scratch space, which stay in the cache. */
static PetscInt Owner(FFT fft, PetscInt f, PetscInt a)
{
  PetscInt owner = f - f % fft->fields;

  while (memcmp(fft->ends[owner % fft->fields].end[a], fft->ends[f % fft->fields].end[a], 2 * sizeof(FFTEnd)) != 0)
    owner++;
  return owner;
}

static PetscErrorCode SetUpAxes(FFT fft, PetscInt a, PetscInt n, PetscInt length)
{
  /* In one dimension measuring would take longer than most runs. */
  const unsigned flags = fft->dim == 1 ? FFTW_ESTIMATE : FFTPlanFlags(length);

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fft->threads * fft->fields; f++) {
    const FFTEnd *end  = fft->ends[f % fft->fields].end[a];
    FFTAxis      *axis = &fft->axis[f][a];

    if (Owner(fft, f, a) < f) *axis = fft->axis[Owner(fft, f, a)][a];
    else if (a) PetscCall(FFTColumnsSetUp(axis, fft->type, end, n, length, FFTIsComplex(fft)));
    else PetscCall(FFTRowSetUp(axis, end, n, length, (PetscBool)(fft->batch != NULL), flags));
    if (axis->forward || axis->lanes.plan) fft->planned = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetRows(FFT fft)
{
  PetscFunctionBegin;
  for (PetscInt a = 1; a < fft->dim; a++) {
    for (PetscInt f = 0; f < fft->threads * fft->fields; f++) {
      FFTAxis *axis = &fft->axis[f][a];

      if (Owner(fft, f, a) < f) *axis = fft->axis[Owner(fft, f, a)][a];
      else if (a + 1 < fft->dim) PetscCall(FFTColumnsSetRows(axis, fft->row, fft->pitch));
      else PetscCall(FFTColumnsSetRows(axis, fft->slabs.row, FFT_TILE));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The plans of a lost planner may not even be destroyed. */
static PetscErrorCode ResetAxes(FFT fft, PetscInt a)
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < fft->threads * fft->fields; f++)
    if (Owner(fft, f, a) == f) PetscCall(FFTAxisReset(&fft->axis[f][a], (PetscBool)(fft->planner == planner)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTRenewPlans(FFT fft)
{
  PetscFunctionBegin;
  if (!fft->planned) PetscFunctionReturn(PETSC_SUCCESS);
  if (doubted) FFTCheckPlans();
  if (fft->planner == planner) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < fft->dim; a++) {
    const FFTAxis old = fft->axis[0][a];

    PetscCall(ResetAxes(fft, a));
    PetscCall(SetUpAxes(fft, a, old.n, old.length));
  }
  PetscCall(SetRows(fft));
  fft->planner = planner;
  PetscFunctionReturn(PETSC_SUCCESS);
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
  for (PetscMPIInt r = 0; r <= slabs->size; r++) slabs->column[r] = FFTTileColumn(fft, tiles * r / slabs->size);
  fft->first_tile = tiles * slabs->rank / slabs->size;
  fft->last_tile  = tiles * (slabs->rank + 1) / slabs->size;

  PetscInt64 size = 0;

  for (PetscInt t = fft->first_tile; t < fft->last_tile; t++)
    size += FFTTileWidth(fft, t) * fft->axis[0][fft->dim - 1].slots;
  PetscCheck(size * fft->fields <= PETSC_MAX_INT, PETSC_COMM_SELF, PETSC_ERR_SUP,
             "The transform is too large for one rank: use more ranks");
  fft->size = (PetscInt)size;
  PetscCall(FFTSlabsSetUpExchange(slabs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTCreate(DM da, FFTType type, PetscInt fields, const FFTEnds ends[], const PetscInt length[3],
                         FFT *result)
{
  FFT      fft;
  PetscInt n[3], own[3];

  PetscFunctionBegin;
  PetscCall(PetscLogEventRegister("FFTForward", DM_CLASSID, &FFT_Forward));
  PetscCall(PetscLogEventRegister("FFTBackward", DM_CLASSID, &FFT_Backward));
  PetscCall(PetscNew(&fft));
  *result     = fft;
  fft->type   = type;
  fft->fields = fields;
  PetscCall(DMDAGetInfo(da, &fft->dim, &n[0], &n[1], &n[2], NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL));
  PetscCall(DMDAGetCorners(da, NULL, NULL, NULL, &own[0], &own[1], &own[2]));
  fft->threads = fft->dim > 1 ? ThreadsFor((ptrdiff_t)own[0] * own[1] * own[2] * fields) : 1;
  PetscCall(PetscCalloc2(fft->threads * fields, &fft->axis, fields, &fft->ends));
  PetscCall(PetscArraycpy(fft->ends, ends, fields));
  PetscCall(FFTSlabsSetUp(&fft->slabs, da, fields));
  if (!length) length = n;
  FFTCheckPlans();
  fft->planner = planner;
  if (type == FFT_TYPE_SIMD && fft->dim > 1 &&
      FFTBatchSuits(fields, ends, (PetscInt64)n[1] * (fft->dim == 3 ? n[2] : 1)))
    PetscCall(PetscCalloc1(fft->threads, &fft->batch));
  for (PetscInt a = 0; a < PetscMin(fft->dim, 3); a++) PetscCall(SetUpAxes(fft, a, n[a], length[a]));
  for (int thread = 0; fft->batch && thread < fft->threads; thread++)
    PetscCall(FFTBatchSetUp(&fft->batch[thread], fields, fft->axis + (ptrdiff_t)thread * fields));
  PetscCall(SetUpLayout(fft));
  PetscCall(SetRows(fft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTDestroy(FFT *fft)
{
  PetscFunctionBegin;
  if (!*fft) PetscFunctionReturn(PETSC_SUCCESS);
  FFTCheckPlans();
  for (PetscInt a = 0; a < (*fft)->dim; a++) PetscCall(ResetAxes(*fft, a));
  for (int thread = 0; (*fft)->batch && thread < (*fft)->threads; thread++)
    PetscCall(FFTBatchReset(&(*fft)->batch[thread]));
  PetscCall(PetscFree((*fft)->batch));
  PetscCall(FFTSlabsReset(&(*fft)->slabs));
  FFTFree(&(*fft)->lines);
  FFTFree(&(*fft)->part);
  PetscCall(PetscFree((*fft)->row));
  PetscCall(PetscFree2((*fft)->axis, (*fft)->ends));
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
    const PetscInt width = FFTTileWidth(fft, t), x = t % fft->row_tiles * FFT_TILE, y = t / fft->row_tiles;

    for (PetscInt k = 0; k < fft->axis[field][last].slots; k++)
      for (PetscInt i = 0; i < width; i++) *angle++ = table[axis == 0 ? x + i : axis == last ? k : y];
  }
}

/* The coefficients along the last axis, `step` apart, of a slot in row y of a slice; on one rank */
static PetscScalar *Column(FFT fft, PetscScalar spectrum[], PetscInt y, PetscInt slot, ptrdiff_t *step)
{
  const ptrdiff_t depth = fft->dim > 1 ? fft->axis[0][fft->dim - 1].slots : 1;

  *step = FFTTileWidth(fft, slot / FFT_TILE);
  return spectrum + ((ptrdiff_t)y * fft->axis[0][0].slots + slot - slot % FFT_TILE) * depth + slot % FFT_TILE;
}

static PetscInt Mirror(const FFTAxis *axis, PetscInt k)
{
  return axis->method == FFT_METHOD_FOURIER && k ? axis->slots - k : k;
}

static void ProjectField(FFT fft, const FFTAxis axis[], PetscScalar spectrum[])
{
  const PetscInt length = axis[0].length, used = FFTRowCoefficients(axis);
  const PetscInt rows = fft->dim == 3 ? axis[1].slots : 1, depth = fft->dim > 1 ? axis[fft->dim - 1].slots : 1;
  ptrdiff_t      step;

  for (PetscInt y = 0; y < rows; y++) {
    for (PetscInt slot = used; slot < axis[0].slots; slot++) {
      PetscScalar *padding = Column(fft, spectrum, y, slot, &step);

      for (ptrdiff_t k = 0; k < depth; k++) padding[k * step] = 0;
    }
    for (PetscInt slot = 0; FFTIsComplex(fft) && slot <= length && slot % 2 == 0; slot += length) {
      PetscScalar *column = Column(fft, spectrum, y, slot, &step);
      PetscScalar *mirror = Column(fft, spectrum, Mirror(&axis[1], y), slot, &step);

      for (PetscInt k = 0; k < depth; k++) {
        PetscScalar      *a = column + k * step, *b = mirror + Mirror(&axis[fft->dim - 1], k) * step;
        const PetscScalar re = (a[0] + b[0]) / 2, im = (a[1] - b[1]) / 2;

        a[0] = b[0] = re;
        b[1]        = -im;
        a[1]        = im;
      }
    }
  }
}

void FFTProject(FFT fft, PetscScalar spectrum[])
{
  for (PetscInt f = 0; f < fft->fields; f++) ProjectField(fft, fft->axis[f], spectrum + (ptrdiff_t)f * fft->size);
}
