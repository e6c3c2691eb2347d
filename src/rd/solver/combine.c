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
  const PetscReal *weight; /* of a chunk that begins at any place within the period */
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
  for (PetscInt j = 0, lacking = 0; j < n && spectral && pass->job == JOB_NORMS;
       j++) { /* none is worth two transforms */
    PetscCall(FFTTwinRead(x[j], &pass->x[j]));
    spectral = (PetscBool)(pass->x[j] || ++lacking < 2);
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

/* The first `count` values of a register; the others are 0 when they are read. So the last entries of a vector go
   through the same arithmetic as all others, and a uniform field stays so to the last digit. */
SPECIALISED void Load(ptrdiff_t count, const PetscScalar x[], Wide *value)
{
  PetscScalar lane[WIDE];

#pragma omp simd
  for (ptrdiff_t l = 0; l < WIDE; l++) lane[l] = l < count ? x[l] : 0;
  *value = WideAt(count == WIDE ? x : lane);
}

SPECIALISED void Store(ptrdiff_t count, const Wide *value, PetscScalar x[])
{
  if (count == WIDE) *(Wide *)x = *value;
  else
    for (ptrdiff_t l = 0; l < count; l++) x[l] = (*value)[l];
}

/* The sums at `wides` registers from entry i. They are written, or their weighted squares added to the totals. */
SPECIALISED void SumWides(const Pass *pass, Job job, int sums, int wides, ptrdiff_t count, ptrdiff_t i, PetscInt phase,
                          Wide total[])
{
  Wide first[WIDES], change[RD_MAX_SUMS][WIDES], term;

  for (ptrdiff_t q = 0; q < wides; q++) {
    Load(count, pass->x[0] + i + WIDE * q, &first[q]);
    for (int k = 0; k < sums; k++) change[k][q] = (Wide){0};
  }
  for (PetscInt j = 1; j < pass->n; j++) {
    for (ptrdiff_t q = 0; q < wides; q++) {
      Load(count, pass->x[j] + i + WIDE * q, &term);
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

      if (job != JOB_NORMS) Store(count, &value, out + i + WIDE * q);
      else {
        value *= WideAt(pass->weight + phase + WIDE * q);
        squares += value * value;
      }
    }
    if (job == JOB_NORMS) total[k] += squares;
  }
}

SPECIALISED void MultiplyWides(const Pass *pass, PetscInt n, int wides, ptrdiff_t count, ptrdiff_t i, PetscInt phase,
                               Wide total[])
{
  const PetscReal *weight = pass->weight + phase;
  Wide             first[WIDES], factor;

  for (ptrdiff_t q = 0; q < wides; q++) {
    Load(count, pass->x[0] + i + WIDE * q, &factor);
    first[q] = WideAt(weight + WIDE * q) * factor * WideAt(weight + WIDE * q);
  }
  for (PetscInt j = 0; j < n; j++) {
    Wide product = {0};

    for (ptrdiff_t q = 0; q < wides; q++) {
      Load(count, pass->x[j] + i + WIDE * q, &factor);
      product += first[q] * factor;
    }
    total[j] += product;
  }
}

/* Goes on from entry i for as long as there are `wides` registers of `count` values, and gives where that ends. */
SPECIALISED ptrdiff_t Strides(const Pass *pass, Job job, int sums, int wides, ptrdiff_t count, ptrdiff_t i,
                              ptrdiff_t end, Wide total[])
{
  const ptrdiff_t stride = wides * count;

  if (i + stride > end) return i;

  const PetscInt period = job == JOB_NORMS || job == JOB_PRODUCTS ? pass->period : 1;
  const PetscInt slip   = (PetscInt)stride % period;

  for (PetscInt phase = (PetscInt)i % period; i + stride <= end; i += stride) {
    if (job == JOB_PRODUCTS) MultiplyWides(pass, sums ? sums : pass->n, wides, count, i, phase, total);
    else SumWides(pass, job, sums, wides, count, i, phase, total);
    phase += phase + slip < period ? slip : slip - period;
  }
  return i;
}

/* Three sums of a whole chunk would not fit into the registers. A known number of totals stays in them; of products, 0
   stands for any. */
SPECIALISED void Range(const Pass *pass, Job job, int sums, int thread, ptrdiff_t begin, ptrdiff_t end)
{
  const PetscInt results = job != JOB_NORMS && job != JOB_PRODUCTS ? 0 : sums ? sums : pass->n;
  Wide           total[RD_MAX_TERMS_OF_SUM];

  for (PetscInt k = 0; k < results; k++) total[k] = (Wide){0};
  begin = Strides(pass, job, sums, sums > 2 ? WIDES / 2 : WIDES, WIDE, begin, end, total);
  begin = Strides(pass, job, sums, 1, WIDE, begin, end, total);
  if (begin < end) (void)Strides(pass, job, sums, 1, (end - begin) % WIDE, begin, end, total);
  for (PetscInt k = 0; k < results; k++) pass->partial[thread][k] = WideSum(total[k]);
}

static void RunThread(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass *pass = ctx;

  if (pass->job == JOB_PRODUCTS && pass->n == 1) Range(pass, JOB_PRODUCTS, 1, thread, begin, end);
  else if (pass->job == JOB_PRODUCTS && pass->n == 2) Range(pass, JOB_PRODUCTS, 2, thread, begin, end);
  else if (pass->job == JOB_PRODUCTS) Range(pass, JOB_PRODUCTS, 0, thread, begin, end);
  else if (pass->job == JOB_ADD && pass->results == 1) Range(pass, JOB_ADD, 1, thread, begin, end);
  else if (pass->job == JOB_ADD) Range(pass, JOB_ADD, 2, thread, begin, end);
  else if (pass->job == JOB_WRITE && pass->results == 1) Range(pass, JOB_WRITE, 1, thread, begin, end);
  else if (pass->job == JOB_WRITE) Range(pass, JOB_WRITE, 2, thread, begin, end);
  else if (pass->results == 1) Range(pass, JOB_NORMS, 1, thread, begin, end);
  else if (pass->results == 2) Range(pass, JOB_NORMS, 2, thread, begin, end);
  else Range(pass, JOB_NORMS, 3, thread, begin, end);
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
  Pass pass = {.job = job, .n = n, .results = sums, .sum = sum};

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

PetscErrorCode RDAddToFirst(RDSystem system, PetscInt n, const Vec x[], PetscInt sums, const RDSum sum[],
                            const Vec out[])
{
  return Write(system, JOB_ADD, PETSC_FALSE, n, x, sums, sum, out);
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

static PetscErrorCode Reduce(RDSystem system, const PetscReal weight[], Job job, PetscInt n, const Vec x[],
                             PetscInt results, const RDSum sum[], PetscReal result[])
{
  const RDGrid grid = system->grid;
  Pass         pass = {.job = job, .n = n, .results = results, .sum = sum};
  PetscReal    partial[THREADS_MOST][RD_MAX_TERMS_OF_SUM], spread[RD_MAX_FIELDS + CHUNK];

  PetscFunctionBegin;
  PetscCall(Open(system, PETSC_FALSE, n, x, 0, NULL, &pass));
  pass.weight  = spread;
  pass.period  = pass.fft ? 1 : system->fields;
  pass.partial = partial;
  for (PetscInt k = 0; k < results; k++) result[k] = 0;
  for (PetscInt block = 0; block < pass.blocks; block++) {
    for (PetscInt f = 0; f < pass.period; f++) {
      const PetscReal own = pass.fft ? weight[block] * PetscSqrtReal(FFTGetWeight(pass.fft, block)) : weight[f];

      for (PetscInt i = f; i < pass.period + CHUNK; i += pass.period) spread[i] = own;
    }
    for (PetscInt j = 0; j < n && block; j++) pass.x[j] += pass.size;
    ThreadsRun(grid->threads, pass.size, CHUNK, RunThread, &pass);
    for (int thread = 0; thread < grid->threads; thread++)
      for (PetscInt k = 0; k < results; k++) result[k] += partial[thread][k];
  }
  for (PetscInt k = 0; k < grid->own_scalars; k++) {
    const PetscReal own = weight[system->fields + k];

    for (PetscInt j = 0; j < results; j++)
      result[j] +=
        grid->filled * (job == JOB_NORMS ? PetscSqr(own * SumOfScalars(grid, job, n, x, &sum[j], k))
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
  PetscCall(Reduce(system, weight, JOB_NORMS, n, x, sums, sum, norm));
  for (PetscInt k = 0; k < sums; k++) norm[k] = PetscIsInfOrNanReal(norm[k]) ? PETSC_MAX_REAL : PetscSqrtReal(norm[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProducts(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscReal product[])
{
  return Reduce(system, weight, JOB_PRODUCTS, n, x, n, NULL, product);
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
