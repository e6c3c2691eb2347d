#include "rd/solver/sensitivity/richardson.h"
#include "base/quad.h"
#include "base/threads.h"
#include "pdhg/fft/twin.h"

/* Sums in registers of their own, so that no addition waits for the one before */
enum { LEAST_REGISTERS = 4 };

/* Over arrays of one layout: values with all fields interleaved, or the spectrum of one field */
typedef struct {
  PetscInt           k, fields, field; /* those that are interleaved, and the first of them */
  PetscScalar       *d;                /* comes as the result of M, short of its scale */
  const PetscScalar *scale;            /* or NULL */
  PetscScalar       *x;                /* for the first update */
  const PetscScalar *earlier[RD_MAX_UPDATES];
  /* By thread and unknown: the products with each update; and after that of the first, the squares of x */
  PetscReal (*sum)[RD_MAX_UPDATES][RD_MAX_FIELDS];
} Pass;

static PetscInt Rows(PetscInt k)
{
  return PetscMax(k, 1) + 1;
}

/* The entries after which the lanes have the same fields again */
static PetscInt Period(const Pass *pass)
{
  return WIDE * pass->fields * ((LEAST_REGISTERS - 1) / pass->fields + 1);
}

/* Whole registers, of which the first has this place in the period */
SPECIALISED void Registers(Pass pass, PetscInt k, ptrdiff_t begin, ptrdiff_t end, PetscInt phase,
                           Wide sum[][RD_MAX_UPDATES])
{
  const PetscInt phases = Period(&pass) / WIDE;

  for (ptrdiff_t i = begin; i < end; i += WIDE, phase = phase + 1 < phases ? phase + 1 : 0) {
    Wide d = WideAt(pass.d + i);

    if (pass.scale) d *= WideAt(pass.scale + i);
    if (k) d = WideAt(pass.earlier[k - 1] + i) - d;
    if (k || pass.scale) *(Wide *)(pass.d + i) = d;
    for (PetscInt j = 0; j < k; j++) sum[phase][j] += d * WideAt(pass.earlier[j] + i);
    sum[phase][k] += d * d;
    if (k) continue;
    *(Wide *)(pass.x + i) = d = WideAt(pass.x + i) - d;
    sum[phase][1] += d * d;
  }
}

/* The last entries are copied into whole registers. */
static void Remainder(const Pass *pass, ptrdiff_t begin, ptrdiff_t end, Wide sum[][RD_MAX_UPDATES])
{
  const size_t bytes   = (end - begin) * sizeof(PetscScalar);
  PetscScalar  d[WIDE] = {0}, scale[WIDE] = {0}, x[WIDE] = {0}, earlier[RD_MAX_UPDATES][WIDE] = {{0}};
  Pass         padded = *pass;

  padded.d = memcpy(d, pass->d + begin, bytes);
  if (pass->scale) padded.scale = memcpy(scale, pass->scale + begin, bytes);
  if (!pass->k) padded.x = memcpy(x, pass->x + begin, bytes);
  for (PetscInt j = 0; j < pass->k; j++) padded.earlier[j] = memcpy(earlier[j], pass->earlier[j] + begin, bytes);
  Registers(padded, pass->k, 0, WIDE, (PetscInt)(begin % Period(pass) / WIDE), sum);
  memcpy(pass->d + begin, d, bytes);
  if (!pass->k) memcpy(pass->x + begin, x, bytes);
}

static void RunThread(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass     *pass   = ctx;
  const PetscInt  period = Period(pass);
  const ptrdiff_t whole  = end - (end - begin) % WIDE;
  Wide            sum[RD_MAX_FIELDS][RD_MAX_UPDATES] __attribute__((aligned(sizeof(Wide))));

  memset(sum, 0, period / WIDE * sizeof(*sum));
  if (pass->k) Registers(*pass, pass->k, begin, whole, 0, sum);
  else Registers(*pass, 0, begin, whole, 0, sum);
  if (whole < end) Remainder(pass, whole, end, sum);
  for (PetscInt j = 0; j < Rows(pass->k); j++) {
    for (PetscInt f = 0; f < pass->fields; f++) {
      PetscReal total = 0;

      for (PetscInt lane = f; lane < period; lane += pass->fields) total += sum[lane / WIDE][j][lane % WIDE];
      pass->sum[thread][j][pass->field + f] = total;
    }
  }
}

static PetscErrorCode PassValues(const RDRichardson *updates, RDGrid grid, Vec scale, Vec x, Pass pass)
{
  PetscFunctionBegin;
  PetscCall(VecGetArray(updates->d[pass.k], &pass.d));
  if (scale) PetscCall(VecGetArrayRead(scale, &pass.scale));
  if (!pass.k) PetscCall(VecGetArray(x, &pass.x));
  for (PetscInt j = 0; j < pass.k; j++) PetscCall(VecGetArrayRead(updates->d[j], &pass.earlier[j]));
  pass.fields = grid->fields;
  ThreadsRun(grid->threads, (ptrdiff_t)grid->points * grid->fields, Period(&pass), RunThread, &pass);
  for (PetscInt j = 0; j < pass.k; j++) PetscCall(VecRestoreArrayRead(updates->d[j], &pass.earlier[j]));
  if (!pass.k) PetscCall(VecRestoreArray(x, &pass.x));
  if (scale) PetscCall(VecRestoreArrayRead(scale, &pass.scale));
  PetscCall(VecRestoreArray(updates->d[pass.k], &pass.d));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PassSpectra(const RDRichardson *updates, RDSystem system, Vec x, Pass pass)
{
  const ptrdiff_t size = FFTGetSize(system->fft);

  PetscFunctionBegin;
  PetscCall(FFTTwinWrite(updates->d[pass.k], system->fft, PETSC_TRUE, &pass.d));
  if (!pass.k) PetscCall(FFTTwinWrite(x, system->fft, PETSC_TRUE, &pass.x));
  for (PetscInt j = 0; j < pass.k; j++) PetscCall(FFTTwinKeep(updates->d[j], system->fft, &pass.earlier[j]));
  for (pass.fields = 1; pass.field < system->fields; pass.field++) {
    ThreadsRun(system->grid->threads, size, Period(&pass), RunThread, &pass);
    pass.d += size;
    if (!pass.k) pass.x += size;
    for (PetscInt j = 0; j < pass.k; j++) pass.earlier[j] += size;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* They are values wherever the fields lie, and have no scale. */
static void PassScalars(const RDRichardson *updates, RDGrid grid, Vec x, Pass pass)
{
  pass.field  = grid->fields;
  pass.fields = grid->own_scalars;
  pass.d      = RDScalarsOf(grid, updates->d[pass.k]);
  pass.x      = RDScalarsOf(grid, x);
  for (PetscInt j = 0; j < pass.k; j++) pass.earlier[j] = RDScalarsOf(grid, updates->d[j]);
  RunThread(0, 0, pass.fields, &pass);
}

/* The rest of an update, once M has been applied */
static PetscErrorCode Finish(RDRichardson *updates, RDSystem system, PetscInt k, Vec scale, Vec x)
{
  const RDGrid       grid     = system->grid;
  const PetscInt     unknowns = RDUnknowns(grid);
  const PetscScalar *spectrum = NULL;
  PetscReal          sum[grid->threads][RD_MAX_UPDATES][RD_MAX_FIELDS], mean[Rows(k)][unknowns];
  const Pass         pass = {.k = k, .sum = sum};

  PetscFunctionBegin;
  if (system->fft) PetscCall(FFTTwinRead(updates->d[k], &spectrum));
  PetscCall(spectrum ? PassSpectra(updates, system, x, pass) : PassValues(updates, grid, scale, x, pass));
  if (grid->own_scalars) PassScalars(updates, grid, x, pass);
  for (PetscInt j = 0; j < Rows(k); j++) {
    for (PetscInt f = 0; f < grid->fields; f++) {
      mean[j][f] = 0;
      for (int thread = 0; thread < grid->threads; thread++) mean[j][f] += sum[thread][j][f];
      mean[j][f] *= (spectrum ? FFTGetWeight(system->fft, f) : 1) / grid->filled;
    }
    for (PetscInt f = grid->fields; f < unknowns; f++) mean[j][f] = grid->own_scalars ? sum[0][j][f] : 0;
  }
  if (!RDGridIsWhole(grid))
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, mean, (int)(Rows(k) * unknowns), MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt j = 0; j < Rows(k); j++)
    PetscCall(PetscArraycpy(j <= k ? updates->product[k][j] : updates->square, mean[j], unknowns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Transforms work in place, which leaves more of the cache to the rest. */
PetscErrorCode RDRichardsonUpdate(RDRichardson *updates, const RDLinearisation *J, RDAction action, RDPreconditioner M,
                                  PetscInt k, Vec f, Vec x)
{
  const RDSystem  system    = J->equation->system;
  const PetscBool transpose = (PetscBool)(action == RD_ACTION_TRANSPOSE);
  Vec *const      d         = updates->d;
  FFTSymbol       symbol;
  Vec             scale;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerGetFactors(M, &symbol, &scale));
  if (scale && transpose) symbol = NULL;
  if (!d[k]) PetscCall(VecDuplicate(x, &d[k]));
  if (!symbol && !updates->work) PetscCall(VecDuplicate(x, &updates->work));
  PetscCall(RDLinearisationApply(J, action, k ? d[k - 1] : x, k ? NULL : f, symbol ? d[k] : updates->work));
  if (!symbol) PetscCall((transpose ? RDPreconditionerApplyTranspose : RDPreconditionerApply)(M, updates->work, d[k]));
  else PetscCall((system->fft && !scale ? FFTSymbolSolveToSpectrum : FFTSymbolSolve)(symbol, transpose, d[k], d[k]));
  PetscCall(Finish(updates, system, k, symbol ? scale : NULL, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDRichardsonNorm(const RDRichardson *updates, PetscInt unknown, PetscInt n, const PetscReal c[])
{
  PetscReal square = 0;

  for (PetscInt k = 0; k < n; k++)
    for (PetscInt j = 0; j <= k; j++) square += (j < k ? 2 : 1) * c[k] * c[j] * updates->product[k][j][unknown];
  return sqrt(fabs(square));
}

PetscErrorCode RDRichardsonReset(RDRichardson *updates)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&updates->work));
  for (int k = 0; k < RD_MAX_UPDATES; k++) PetscCall(VecDestroy(&updates->d[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
