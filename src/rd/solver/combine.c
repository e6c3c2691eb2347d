#include "rd/solver/combine.h"
#include "base/threads.h"
#include "pdhg/fft/twin.h"

enum { TILE = 512 };

/* Vectors as arrays of one layout: values with the fields interleaved, or spectra with one field after another. */
typedef struct {
  FFT                fft;
  PetscInt           n, fields;
  PetscInt           blocks, size, tile; /* each block has `size` entries, and a tile starts with the first field */
  const Vec         *x;
  const PetscScalar *array[RD_MAX_TERMS_OF_SUM];
} View;

static PetscErrorCode ViewGet(RDSystem system, PetscInt n, const Vec x[], PetscInt outputs, const Vec out[], View *view)
{
  const PetscInt fields   = system->fields;
  PetscBool      spectral = (PetscBool)(system->fft != NULL);

  PetscFunctionBegin;
  *view = (View){.n      = n,
                 .fields = fields,
                 .blocks = 1,
                 .size   = system->grid->points * fields,
                 .tile   = TILE / fields * fields,
                 .x      = x};
  for (PetscInt j = 0; j < n + outputs && spectral; j++) PetscCall(FFTTwinExists(j < n ? x[j] : out[j - n], &spectral));
  if (spectral)
    *view = (View){
      .fft = system->fft, .n = n, .fields = fields, .blocks = fields, .size = FFTGetSize(system->fft), .tile = TILE};
  for (PetscInt j = 0; j < n; j++)
    PetscCall(spectral ? FFTTwinKeep(x[j], system->fft, &view->array[j]) : VecGetArrayRead(x[j], &view->array[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewRestore(View *view)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < view->n && !view->fft; j++) PetscCall(VecRestoreArrayRead(view->x[j], &view->array[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of a tile of one block. */
static void Spread(const View *view, PetscInt block, const PetscReal weight[], PetscReal tile[])
{
  const PetscInt n = PetscMin(view->tile, view->size), period = view->fft ? 1 : view->fields;

  if (view->fft) tile[0] = weight[block] * PetscSqrtReal(FFTGetWeight(view->fft, block));
  else memcpy(tile, weight, period * sizeof(*tile));
  for (PetscInt done = period; done < n; done *= 2) memcpy(tile + done, tile, PetscMin(done, n - done) * sizeof(*tile));
}

/* Inlined with a constant number of terms, this is one vectorised loop. */
static inline __attribute__((always_inline)) void AddTerms(PetscInt terms, const View *view, const RDSum *sum,
                                                           ptrdiff_t first, PetscInt n, PetscScalar out[])
{
  const RDSum        s                      = *sum;
  const PetscScalar *x[RD_MAX_TERMS_OF_SUM] = {view->array[0] + first};

  for (PetscInt j = 1; j < terms; j++) x[j] = view->array[j] + first;
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    PetscScalar change = 0;

#pragma GCC unroll 10
    for (PetscInt j = 1; j < terms; j++) change += s.c[j] * (x[j][i] - x[0][i]);
    out[i] = s.total * x[0][i] + change;
  }
}

static void SumTile(const View *view, const RDSum *sum, ptrdiff_t first, PetscInt n, PetscScalar out[])
{
  PetscInt terms = view->n;

  while (terms > 1 && sum->c[terms - 1] == 0) terms--;
#define TERMS(count)                                                                                                   \
  case count:                                                                                                          \
    AddTerms(count, view, sum, first, n, out);                                                                         \
    break
  switch (terms) {
    TERMS(1);
    TERMS(2);
    TERMS(3);
    TERMS(4);
    TERMS(5);
    TERMS(6);
    TERMS(7);
    TERMS(8);
  default:
    AddTerms(terms, view, sum, first, n, out);
  }
#undef TERMS
}

/* Partial sums in lanes, so that additions need not wait for each other. */
static PetscReal Product(PetscInt n, const PetscReal weight[], const PetscScalar x[], const PetscScalar y[])
{
  enum { LANES = 16 };
  PetscReal lane[LANES] = {0}, sum = 0;
  PetscInt  i = 0;

  for (; i + LANES <= n; i += LANES) {
#pragma omp simd
    for (PetscInt l = 0; l < LANES; l++) lane[l] += (weight[i + l] * x[i + l]) * (weight[i + l] * y[i + l]);
  }
  for (; i < n; i++) sum += (weight[i] * x[i]) * (weight[i] * y[i]);
  for (PetscInt l = 0; l < LANES; l++) sum += lane[l];
  return sum;
}

typedef struct {
  const View      *view;
  PetscInt         results, block;
  const RDSum     *sum;
  PetscScalar    **array;
  const PetscReal *weight;
  PetscReal (*partial)[RD_MAX_TERMS_OF_SUM]; /* for each share */
} Pass;

static void Write(int share PETSC_UNUSED, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass *pass = ctx;

  for (ptrdiff_t first = begin; first < end; first += TILE)
    for (PetscInt k = 0; k < pass->results; k++)
      SumTile(pass->view, &pass->sum[k], first, (PetscInt)PetscMin(TILE, end - first), pass->array[k] + first);
}

static void Add(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass              *pass = ctx;
  const View              *view = pass->view;
  _Alignas(64) PetscScalar weights[TILE], values[TILE];
  PetscReal                result[RD_MAX_TERMS_OF_SUM] = {0};

  Spread(view, pass->block, pass->weight, weights);
  for (ptrdiff_t i = begin; i < end; i += view->tile) {
    const ptrdiff_t first = (ptrdiff_t)pass->block * view->size + i;
    const PetscInt  count = (PetscInt)PetscMin(view->tile, end - i);

    for (PetscInt k = 0; k < pass->results; k++) {
      if (pass->sum) SumTile(view, &pass->sum[k], first, count, values);
      result[k] += pass->sum ? Product(count, weights, values, values)
                             : Product(count, weights, view->array[0] + first, view->array[k] + first);
    }
  }
  memcpy(pass->partial[share], result, sizeof(result));
}

PetscErrorCode RDCombine(RDSystem system, PetscInt n, const Vec x[], PetscInt sums, const RDSum sum[], const Vec out[])
{
  PetscScalar *array[RD_MAX_SUMS];
  View         view;

  PetscFunctionBegin;
  PetscCall(ViewGet(system, n, x, sums, out, &view));
  for (PetscInt k = 0; k < sums; k++) {
    if (view.fft) PetscCall(FFTTwinWrite(out[k], view.fft, PETSC_FALSE, &array[k]));
    else PetscCall(VecGetArrayWrite(out[k], &array[k]));
  }
  ThreadsRun(system->grid->threads, (ptrdiff_t)view.blocks * view.size, TILE, Write,
             &(Pass){.view = &view, .results = sums, .sum = sum, .array = array});
  for (PetscInt k = 0; k < sums && !view.fft; k++) PetscCall(VecRestoreArrayWrite(out[k], &array[k]));
  PetscCall(ViewRestore(&view));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With sums, the square of each; without, the products of x[0]. */
static PetscErrorCode Reduce(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscInt results,
                             const RDSum sum[], PetscReal result[])
{
  const RDGrid grid = system->grid;
  PetscReal    partial[THREADS_MOST][RD_MAX_TERMS_OF_SUM];
  View         view;

  PetscFunctionBegin;
  PetscCall(ViewGet(system, n, x, 0, NULL, &view));
  for (PetscInt k = 0; k < results; k++) result[k] = 0;
  for (PetscInt block = 0; block < view.blocks; block++) {
    ThreadsRun(
      grid->threads, view.size, view.tile, Add,
      &(Pass){.view = &view, .results = results, .block = block, .sum = sum, .weight = weight, .partial = partial});
    for (int share = 0; share < grid->threads; share++)
      for (PetscInt k = 0; k < results; k++) result[k] += partial[share][k];
  }
  PetscCall(ViewRestore(&view));
  if (grid->points < (PetscReal)grid->n[0] * grid->n[1] * grid->n[2])
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, result, (int)results, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt k = 0; k < results; k++) result[k] /= grid->filled;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCombinedNorms(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscInt sums,
                               const RDSum sum[], PetscReal norm[])
{
  PetscFunctionBegin;
  PetscCall(Reduce(system, weight, n, x, sums, sum, norm));
  for (PetscInt k = 0; k < sums; k++) norm[k] = PetscIsInfOrNanReal(norm[k]) ? PETSC_MAX_REAL : PetscSqrtReal(norm[k]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDProducts(RDSystem system, const PetscReal weight[], PetscInt n, const Vec x[], PetscReal product[])
{
  return Reduce(system, weight, n, x, n, NULL, product);
}
