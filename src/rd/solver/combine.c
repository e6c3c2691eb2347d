#include "rd/solver/combine.h"
#include "base/quad.h"
#include "base/threads.h"
#include "pdhg/fft/twin.h"

/* All vectors are read side by side, a chunk at a time, which keeps the most loads in flight. */
enum { WIDES = 4, CHUNK = WIDE * WIDES };

typedef enum { JOB_WRITE, JOB_ADD, JOB_NORMS, JOB_PRODUCTS } Job;

/* Vectors as arrays of one layout: values with the fields interleaved, or spectra with one field after another. */
typedef struct {
  Job                job;
  FFT                fft;
  PetscInt           n, results, blocks, size; /* each block has `size` entries */
  const PetscScalar *x[RD_MAX_TERMS_OF_SUM];
  PetscScalar       *out[RD_MAX_SUMS];
  const RDSum       *sum;

  /* For norms and products */
  const PetscReal *weight; /* repeats after a period, which is a multiple of the chunk */
  PetscInt         period;
  PetscReal (*partial)[RD_MAX_TERMS_OF_SUM]; /* for each thread */
} Pass;

/* With outputs and inputs that can all hold spectra, unless `values` forbids it */
static PetscErrorCode Open(RDSystem system, PetscBool values, PetscInt n, const Vec x[], PetscInt outputs,
                           const Vec out[], Pass *pass)
{
  PetscBool spectral = (PetscBool)(system->fft && !values);

  PetscFunctionBegin;
  for (PetscInt j = 0; j < n + outputs && spectral; j++) PetscCall(FFTTwinExists(j < n ? x[j] : out[j - n], &spectral));
  if (spectral && (pass->job == JOB_ADD || pass->job == JOB_PRODUCTS)) { /* these follow their last vector */
    PetscCall(FFTTwinRead(x[n - 1], &pass->x[n - 1]));
    spectral = (PetscBool)(pass->x[n - 1] != NULL);
  }
  pass->fft    = spectral ? system->fft : NULL;
  pass->blocks = spectral ? system->fields : 1;
  pass->size   = spectral ? FFTGetSize(system->fft) : system->grid->points * system->fields;
  for (PetscInt j = 0; j < n; j++)
    PetscCall(spectral ? FFTTwinKeep(x[j], system->fft, &pass->x[j]) : VecGetArrayRead(x[j], &pass->x[j]));
  for (PetscInt k = 0; k < outputs; k++)
    PetscCall(spectral ? FFTTwinWrite(out[k], system->fft, PETSC_FALSE, &pass->out[k])
                       : VecGetArrayWrite(out[k], &pass->out[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Close(PetscInt n, const Vec x[], PetscInt outputs, const Vec out[], Pass *pass)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; k < outputs && !pass->fft; k++) PetscCall(VecRestoreArrayWrite(out[k], &pass->out[k]));
  for (PetscInt j = 0; j < n && !pass->fft; j++) PetscCall(VecRestoreArrayRead(x[j], &pass->x[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sums at `wides` registers from entry i. They are written, or their weighted squares added to the totals. */
SPECIALISED void SumWides(const Pass *pass, Job job, int sums, int wides, ptrdiff_t i, const PetscReal weight[],
                          Wide total[])
{
  Wide first[WIDES], change[RD_MAX_SUMS][WIDES];

  for (ptrdiff_t q = 0; q < wides; q++) {
    first[q] = WideAt(pass->x[0] + i + WIDE * q);
    for (int k = 0; k < sums; k++) change[k][q] = (Wide){0};
  }
  for (PetscInt j = 1; j < pass->n; j++) {
    for (ptrdiff_t q = 0; q < wides; q++) {
      Wide term = WideAt(pass->x[j] + i + WIDE * q);

      if (job != JOB_ADD) term -= first[q];
      for (int k = 0; k < sums; k++) change[k][q] += pass->sum[k].c[j] * term;
    }
  }
  for (int k = 0; k < sums; k++) {
    PetscScalar    *out     = pass->out[k];
    const PetscReal c       = pass->sum[k].total;
    Wide            squares = {0};

    for (ptrdiff_t q = 0; q < wides; q++) {
      Wide value = c * first[q] + change[k][q];

      if (job != JOB_NORMS) *(Wide *)(out + i + WIDE * q) = value;
      else {
        value *= WideAt(weight + WIDE * q);
        squares += value * value;
      }
    }
    if (job == JOB_NORMS) total[k] += squares;
  }
}

SPECIALISED void MultiplyChunk(const Pass *pass, PetscInt n, ptrdiff_t i, const PetscReal weight[], Wide total[])
{
  Wide first[WIDES];

  for (ptrdiff_t q = 0; q < WIDES; q++)
    first[q] = WideAt(weight + WIDE * q) * WideAt(pass->x[0] + i + WIDE * q) * WideAt(weight + WIDE * q);
  for (PetscInt j = 0; j < n; j++) {
    Wide product = first[0] * WideAt(pass->x[j] + i);

    for (ptrdiff_t q = 1; q < WIDES; q++) product += first[q] * WideAt(pass->x[j] + i + WIDE * q);
    total[j] += product;
  }
}

/* Three sums of a whole chunk would not fit into the registers. A known number of totals stays in them; of products, 0
   stands for any. */
SPECIALISED void Chunks(const Pass *pass, Job job, int sums, ptrdiff_t begin, ptrdiff_t end, PetscInt phase,
                        Wide total[])
{
  const int wides            = sums > 2 ? WIDES / 2 : WIDES;
  Wide      own[RD_MAX_SUMS] = {{0}};

  for (ptrdiff_t i = begin; i < end; i += (ptrdiff_t)WIDE * wides) {
    if (job == JOB_PRODUCTS) MultiplyChunk(pass, sums ? sums : pass->n, i, pass->weight + phase, sums ? own : total);
    else SumWides(pass, job, sums, wides, i, job == JOB_NORMS ? pass->weight + phase : NULL, own);
    phase = phase + WIDE * wides < pass->period ? phase + WIDE * wides : 0;
  }
  for (int k = 0; k < sums && (job == JOB_NORMS || job == JOB_PRODUCTS); k++) total[k] += own[k];
}

static void Dispatch(const Pass *pass, ptrdiff_t begin, ptrdiff_t end, PetscInt phase, Wide total[])
{
  if (pass->job == JOB_PRODUCTS && pass->n == 1) Chunks(pass, JOB_PRODUCTS, 1, begin, end, phase, total);
  else if (pass->job == JOB_PRODUCTS && pass->n == 2) Chunks(pass, JOB_PRODUCTS, 2, begin, end, phase, total);
  else if (pass->job == JOB_PRODUCTS) Chunks(pass, JOB_PRODUCTS, 0, begin, end, phase, total);
  else if (pass->job == JOB_ADD) Chunks(pass, JOB_ADD, 1, begin, end, phase, total);
  else if (pass->job == JOB_WRITE && pass->results == 1) Chunks(pass, JOB_WRITE, 1, begin, end, phase, total);
  else if (pass->job == JOB_WRITE) Chunks(pass, JOB_WRITE, 2, begin, end, phase, total);
  else if (pass->results == 1) Chunks(pass, JOB_NORMS, 1, begin, end, phase, total);
  else if (pass->results == 2) Chunks(pass, JOB_NORMS, 2, begin, end, phase, total);
  else Chunks(pass, JOB_NORMS, 3, begin, end, phase, total);
}

/* The last entries are copied into a whole chunk. */
static void Remainder(const Pass *pass, ptrdiff_t begin, ptrdiff_t end, Wide total[])
{
  const size_t bytes = (end - begin) * sizeof(PetscScalar);
  PetscScalar  x[RD_MAX_TERMS_OF_SUM][CHUNK], out[RD_MAX_SUMS][CHUNK];
  Pass         padded = *pass;

  for (PetscInt j = 0; j < pass->n; j++) padded.x[j] = memcpy(memset(x[j], 0, sizeof(x[j])), pass->x[j] + begin, bytes);
  for (int k = 0; k < RD_MAX_SUMS; k++) padded.out[k] = out[k];
  Dispatch(&padded, 0, CHUNK, (PetscInt)(begin % pass->period), total);
  for (int k = 0; k < RD_MAX_SUMS && pass->out[k]; k++) memcpy(pass->out[k] + begin, out[k], bytes);
}

static void RunThread(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass     *pass  = ctx;
  const ptrdiff_t whole = end - (end - begin) % CHUNK;
  Wide            total[RD_MAX_TERMS_OF_SUM];

  memset(total, 0, pass->results * sizeof(*total));
  Dispatch(pass, begin, whole, 0, total);
  if (whole < end) Remainder(pass, whole, end, total);
  for (PetscInt k = 0; k < pass->results && pass->partial; k++) pass->partial[thread][k] = WideSum(total[k]);
}

/* A sum of the vectors' k-th scalars */
static PetscScalar SumOfScalars(RDGrid grid, Job job, PetscInt n, const Vec x[], const RDSum *sum, PetscInt k)
{
  const PetscScalar first  = RDScalarsOf(grid, x[0])[k];
  PetscScalar       change = 0;

  for (PetscInt j = 1; j < n; j++) change += sum->c[j] * (RDScalarsOf(grid, x[j])[k] - (job == JOB_ADD ? 0 : first));
  return sum->total * first + change;
}

static PetscErrorCode Write(RDSystem system, Job job, PetscBool values, PetscInt n, const Vec x[], PetscInt sums,
                            const RDSum sum[], const Vec out[])
{
  Pass pass = {.job = job, .n = n, .results = sums, .sum = sum, .period = CHUNK};

  PetscFunctionBegin;
  PetscCall(Open(system, values, n, x, sums, out, &pass));
  ThreadsRun(system->grid->threads, (ptrdiff_t)pass.blocks * pass.size, CHUNK, RunThread, &pass);
  for (PetscInt k = 0; k < system->grid->own_scalars; k++) {
    PetscScalar value[RD_MAX_SUMS];

    for (PetscInt s = 0; s < sums; s++) value[s] = SumOfScalars(system->grid, job, n, x, &sum[s], k);
    for (PetscInt s = 0; s < sums; s++) RDScalarsOf(system->grid, out[s])[k] = value[s];
  }
  PetscCall(Close(n, x, sums, out, &pass));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCombine(RDSystem system, PetscInt n, const Vec x[], PetscInt sums, const RDSum sum[], const Vec out[])
{
  return Write(system, JOB_WRITE, PETSC_FALSE, n, x, sums, sum, out);
}

PetscErrorCode RDAddMultiples(RDSystem system, PetscReal keep, PetscInt n, const PetscReal c[], const Vec x[], Vec y)
{
  RDSum sum                        = {.total = keep};
  Vec   terms[RD_MAX_TERMS_OF_SUM] = {y};

  for (PetscInt j = 0; j < n; j++) {
    sum.c[j + 1] = c[j];
    terms[j + 1] = x[j];
  }
  return Write(system, JOB_ADD, PETSC_FALSE, n + 1, terms, 1, &sum, &y);
}

PetscErrorCode RDAddMultiple(RDSystem system, Vec y, PetscReal c, Vec x, Vec w)
{
  return Write(system, JOB_ADD, PETSC_FALSE, 2, (Vec[]){x, y}, 1, &(RDSum){.total = c, .c = {0, 1}}, &w);
}

PetscErrorCode RDCombineAgain(RDSystem system, PetscInt n, const Vec x[], const RDSum *sum, Vec known, Vec out)
{
  const PetscScalar *spectrum = NULL;

  PetscFunctionBegin;
  if (system->fft) PetscCall(FFTTwinRead(known, &spectrum));
  if (!spectrum) PetscFunctionReturn(RDCombine(system, 1, &known, 1, &(RDSum){.total = 1}, &out));
  PetscCall(Write(system, JOB_WRITE, PETSC_TRUE, n, x, 1, sum, &out));
  PetscCall(FFTTwinAssure(out, system->fft, spectrum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reduce(RDSystem system, const PetscReal weight[], const Vec x[], Pass pass, PetscReal result[])
{
  const RDGrid   grid = system->grid;
  const PetscInt n = pass.n, results = pass.results;
  PetscReal      partial[THREADS_MOST][RD_MAX_TERMS_OF_SUM], spread[RD_MAX_FIELDS * CHUNK];

  PetscFunctionBegin;
  PetscCall(Open(system, PETSC_FALSE, n, x, 0, NULL, &pass));
  pass.weight  = spread;
  pass.period  = pass.fft || CHUNK % system->fields == 0 ? CHUNK : system->fields * CHUNK;
  pass.partial = partial;
  for (PetscInt k = 0; k < results; k++) result[k] = 0;
  for (PetscInt block = 0; block < pass.blocks; block++) {
    const PetscReal own  = pass.fft ? weight[block] * PetscSqrtReal(FFTGetWeight(pass.fft, block)) : 0;
    Pass            part = pass;

    for (PetscInt f = 0; f < system->fields && !pass.fft; f++)
      for (PetscInt i = f; i < pass.period; i += system->fields) spread[i] = weight[f];
    for (PetscInt i = 0; i < CHUNK && pass.fft; i++) spread[i] = own;
    for (PetscInt j = 0; j < n && block; j++) part.x[j] += (ptrdiff_t)block * pass.size;
    ThreadsRun(grid->threads, pass.size, pass.period, RunThread, &part);
    for (int thread = 0; thread < grid->threads; thread++)
      for (PetscInt k = 0; k < results; k++) result[k] += partial[thread][k];
  }
  for (PetscInt k = 0; k < grid->own_scalars; k++) {
    const PetscReal own = weight[system->fields + k];

    for (PetscInt j = 0; j < results; j++)
      result[j] +=
        grid->filled * (pass.job == JOB_NORMS ? PetscSqr(own * SumOfScalars(grid, pass.job, n, x, &pass.sum[j], k))
                                              : own * RDScalarsOf(grid, x[0])[k] * own * RDScalarsOf(grid, x[j])[k]);
  }
  PetscCall(Close(n, x, 0, NULL, &pass));
  if (!RDGridIsWhole(grid))
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, result, (int)results, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt k = 0; k < results; k++) result[k] /= grid->filled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCombinedNorms(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscInt sums,
                               const RDSum sum[], PetscReal norm[])
{
  PetscFunctionBegin;
  PetscCall(Reduce(system, weight, x, (Pass){.job = JOB_NORMS, .n = n, .results = sums, .sum = sum}, norm));
  for (PetscInt k = 0; k < sums; k++) norm[k] = PetscIsInfOrNanReal(norm[k]) ? PETSC_MAX_REAL : PetscSqrtReal(norm[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProducts(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscReal product[])
{
  return Reduce(system, weight, x, (Pass){.job = JOB_PRODUCTS, .n = n, .results = n}, product);
}

PetscErrorCode RDDot(RDSystem system, Vec x, Vec y, PetscScalar *dot)
{
  PetscReal weight[RD_MAX_FIELDS] = {0}, product[2];

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) weight[f] = 1;
  PetscCall(RDProducts(system, weight, 2, (Vec[]){x, y}, product));
  *dot = product[1] * system->grid->filled;
  PetscFunctionReturn(PETSC_SUCCESS);
}
