#include <petsc/private/petscimpl.h>
#include "base/quad.h"
#include "base/threads.h"
#include "pdhg/fft/symbol.h"
#include "pdhg/fft/twin.h"
#include "pdhg/fft/normal.h"

typedef enum { PRODUCT_NONE, PRODUCT_INVERSE, PRODUCT_TRANSPOSE, PRODUCT_NORMAL } Product;

/* The two usual forms are real, and have kernels of their own. */
typedef enum { FORM_DIAGONAL, FORM_PAIR, FORM_GENERAL } Form;

struct _n_FFTSymbol {
  FFT          fft;
  PetscInt     fields, size;
  PetscBool    imaginary, wary;
  Form         form;
  FFTBlocks    blocks;  /* M's entries, and the factors of the general form */
  PetscReal   *inverse; /* for the other forms, entry after entry */
  PetscScalar *spectrum;

  /* The last vector transformed, what the spectrum now holds of it, and the norms of M^-1 x by field and of x */
  PetscObjectId    id;
  PetscObjectState state;
  Product          held;
  PetscReal       *norms;
};

PetscErrorCode FFTSymbolCreate(FFT fft, FFTSymbol *symbol)
{
  const PetscInt fields = FFTGetFields(fft), size = FFTGetSize(fft);

  PetscFunctionBegin;
  PetscCall(PetscNew(symbol));
  **symbol = (struct _n_FFTSymbol){.fft = fft, .fields = fields, .size = size};
  PetscCall(FFTAllocate((size_t)fields * size, &(*symbol)->spectrum));
  PetscCall(FFTAllocate(fields + 1, &(*symbol)->norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolDestroy(FFTSymbol *symbol)
{
  PetscFunctionBegin;
  if (!*symbol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTBlocksDestroy(&(*symbol)->blocks));
  FFTFree(&(*symbol)->inverse);
  FFTFree(&(*symbol)->spectrum);
  FFTFree(&(*symbol)->norms);
  PetscCall(PetscFree(*symbol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FFTSymbolSetWary(FFTSymbol symbol)
{
  symbol->wary = PETSC_TRUE;
}

PetscErrorCode FFTSymbolBeginSparse(FFTSymbol symbol, const PetscBool pattern[], PetscBool imaginary)
{
  const PetscInt n       = symbol->fields;
  PetscBool      coupled = PETSC_FALSE, pair[] = {PETSC_TRUE, PETSC_TRUE, PETSC_TRUE, PETSC_TRUE};

  PetscFunctionBegin;
  PetscCheck(!imaginary || FFTIsComplex(symbol->fft), PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "An imaginary symbol needs a periodic x axis");
  for (PetscInt k = 0; pattern && k < n * n; k++)
    if (pattern[k] && k % (n + 1)) coupled = PETSC_TRUE;
  symbol->form      = imaginary || (coupled && n > 2) ? FORM_GENERAL : coupled ? FORM_PAIR : FORM_DIAGONAL;
  symbol->imaginary = imaginary;
  if (symbol->form == FORM_PAIR) pattern = pair;
  if (symbol->blocks && FFTBlocksRenew(symbol->blocks, pattern, imaginary)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTBlocksDestroy(&symbol->blocks));
  FFTFree(&symbol->inverse);
  PetscCall(FFTBlocksCreate(n, pattern, imaginary, symbol->size, &symbol->blocks));
  if (symbol->form != FORM_GENERAL) PetscCall(FFTAllocate((size_t)symbol->size * (coupled ? 4 : n), &symbol->inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolBegin(FFTSymbol symbol, PetscBool coupled, PetscBool imaginary)
{
  PetscBool *pattern;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(symbol->fields * symbol->fields, &pattern));
  for (PetscInt k = 0; k < symbol->fields * symbol->fields; k++) pattern[k] = coupled;
  PetscCall(FFTSymbolBeginSparse(symbol, pattern, imaginary));
  PetscCall(PetscFree(pattern));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal *FFTSymbolEntry(FFTSymbol symbol, PetscInt row, PetscInt column, PetscBool imaginary)
{
  return FFTBlocksEntry(symbol->blocks, row, column, imaginary);
}

static PetscReal *Inverse(FFTSymbol symbol, ptrdiff_t entry)
{
  return symbol->inverse + entry * symbol->size;
}

/* A singular M, such as the Laplacian between Neumann walls, would leave G without an inverse. */
static PetscErrorCode MendZeros(FFTSymbol symbol, PetscInt field)
{
  PetscReal       *re = FFTSymbolEntry(symbol, field, field, PETSC_FALSE), range[2] = {0, -PETSC_MAX_REAL};
  const PetscReal *im       = FFTSymbolEntry(symbol, field, field, symbol->imaginary);
  PetscReal        greatest = 0, least = PETSC_MAX_REAL;

  PetscFunctionBegin;
#pragma omp simd reduction(max : greatest) reduction(min : least)
  for (PetscInt m = 0; m < symbol->size; m++) {
    const PetscReal size = PetscMax(PetscAbsReal(re[m]), PetscAbsReal(im[m]));

    greatest = PetscMax(greatest, size);
    least    = PetscMin(least, size);
  }
  range[0] = greatest;
  range[1] = -least;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, range, 2, MPIU_REAL, MPI_MAX, FFTGetComm(symbol->fft)));

  const PetscReal zero = 8 * PETSC_MACHINE_EPSILON * range[0];

  if (-range[1] > zero) PetscFunctionReturn(PETSC_SUCCESS);
  least = range[0] > 0 ? range[0] : 1;
  for (PetscInt m = 0; m < symbol->size; m++) {
    const PetscReal size = PetscMax(PetscAbsReal(re[m]), PetscAbsReal(im[m]));

    if (size > zero) least = PetscMin(least, size);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &least, 1, MPIU_REAL, MPI_MIN, FFTGetComm(symbol->fft)));
  for (PetscInt m = 0; m < symbol->size; m++)
    if (PetscMax(PetscAbsReal(re[m]), PetscAbsReal(im[m])) <= zero) re[m] = least;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void InvertPairs(FFTSymbol symbol, const PetscReal shift[])
{
  const ptrdiff_t  n  = symbol->size;
  const PetscReal *in = FFTSymbolEntry(symbol, 0, 0, PETSC_FALSE), first = shift[0], second = shift[1];
  PetscReal       *out = symbol->inverse;

#pragma omp simd
  for (ptrdiff_t m = 0; m < n; m++) {
    const PetscReal a = FFTShifted(in[m], first), b = in[n + m], c = in[2 * n + m],
                    d       = FFTShifted(in[3 * n + m], second);
    const PetscReal keep    = PetscAbsReal(a * d - b * c) > PetscAbsReal(a) * FFTLeastPivot(d, second) ? 1 : 0;
    const PetscReal inverse = 1 / (a * d - keep * b * c);

    out[m]         = d * inverse;
    out[n + m]     = -keep * b * inverse;
    out[2 * n + m] = -keep * c * inverse;
    out[3 * n + m] = a * inverse;
  }
}

static void InvertDiagonal(FFTSymbol symbol, PetscInt field, PetscReal shift)
{
  const PetscReal *restrict in = FFTSymbolEntry(symbol, field, field, PETSC_FALSE);
  PetscReal *restrict out      = Inverse(symbol, field);

  for (ptrdiff_t m = 0, n = symbol->size; m < n; m++) out[m] = 1 / FFTShifted(in[m], shift);
}

PetscErrorCode FFTSymbolInvertShifted(FFTSymbol symbol, const PetscReal shift[])
{
  PetscFunctionBegin;
  symbol->id = 0;
  for (PetscInt f = 0; f < symbol->fields; f++) {
    if (shift[f] == 0) PetscCall(MendZeros(symbol, f));
    if (symbol->form == FORM_DIAGONAL) InvertDiagonal(symbol, f, shift[f]);
  }
  if (symbol->form == FORM_PAIR) InvertPairs(symbol, shift);
  if (symbol->form == FORM_GENERAL) PetscCall(FFTBlocksFactor(symbol->blocks, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolInvert(FFTSymbol symbol)
{
  PetscReal none[symbol->fields];

  memset(none, 0, sizeof(none));
  return FFTSymbolInvertShifted(symbol, none);
}

typedef struct {
  FFTSymbol          symbol;
  Product            product;
  const PetscScalar *in; /* may be `out` */
  PetscScalar       *out;
  ptrdiff_t          origin, pitch; /* entry m of field f is at m - origin + f * pitch in both */
  PetscReal         *sums;          /* for each share, the squares of each field before and then after */
} Multiplication;

/* The usual case in one pass: a real diagonal symbol, with both sums of squares on the way. */
SPECIALISED void MultiplyDiagonal(const Multiplication *job, PetscBool twice, PetscInt field, ptrdiff_t begin,
                                  ptrdiff_t end, PetscReal *before, PetscReal *after)
{
  const ptrdiff_t    first   = field * job->pitch - job->origin;
  const PetscReal   *inverse = Inverse(job->symbol, field);
  const PetscScalar *in      = job->in;
  PetscScalar       *out     = job->out;
  Quad               xx = {0}, yy = {0};

  for (ptrdiff_t m = begin; m < end; m += 4) {
    const Quad a = QuadAt(inverse + m), x = QuadAt(in + (first + m)), y = a * x;

    xx += x * x;
    yy += y * y;
    if (twice) *(Quad *)(out + (first + m)) = a * y;
    else *(Quad *)(out + (first + m)) = y;
  }
  *before = QuadSum(xx);
  *after  = QuadSum(yy);
}

/* Two coupled fields with a real symbol, in one pass. */
static void MultiplyPairs(const Multiplication *job, ptrdiff_t begin, ptrdiff_t end, PetscReal before[],
                          PetscReal after[])
{
  const FFTSymbol  symbol = job->symbol;
  const ptrdiff_t  n = job->pitch, flip = job->product == PRODUCT_TRANSPOSE;
  const PetscReal *a = Inverse(symbol, 0), *b = Inverse(symbol, 1 + flip), *c = Inverse(symbol, 2 - flip),
                  *d     = Inverse(symbol, 3);
  const PetscScalar *in  = job->in;
  PetscScalar       *out = job->out;
  Quad               uu = {0}, vv = {0}, xx = {0}, yy = {0};

  for (ptrdiff_t m = begin, i = begin - job->origin; m < end; m += 4, i += 4) {
    const Quad u = QuadAt(in + i), v = QuadAt(in + n + i);
    const Quad x = QuadAt(a + m) * u + QuadAt(b + m) * v, y = QuadAt(c + m) * u + QuadAt(d + m) * v;

    uu += u * u;
    vv += v * v;
    xx += x * x;
    yy += y * y;
    *(Quad *)(out + i)     = x;
    *(Quad *)(out + n + i) = y;
  }
  before[0] = QuadSum(uu);
  before[1] = QuadSum(vv);
  after[0]  = QuadSum(xx);
  after[1]  = QuadSum(yy);
}

static PetscReal SumOfSquares(PetscInt n, const PetscScalar x[])
{
  Quad sum = {0};

  for (PetscInt i = 0; i < n; i += 4) sum += QuadAt(x + i) * QuadAt(x + i);
  return QuadSum(sum);
}

static void MultiplyBlocks(const Multiplication *job, ptrdiff_t begin, ptrdiff_t end, PetscReal before[],
                           PetscReal after[])
{
  const FFTSymbol symbol = job->symbol;
  const ptrdiff_t size   = symbol->size;

  for (PetscInt m = (PetscInt)begin; m < end; m += FFT_BLOCKS) {
    const PetscInt n = PetscMin(FFT_BLOCKS, symbol->size - m);
    PetscScalar   *x = job->out + m;

    for (PetscInt f = 0; f < symbol->fields; f++) {
      if (job->in != job->out) memcpy(x + f * size, job->in + m + f * size, n * sizeof(*x));
      before[f] += SumOfSquares(n, x + f * size);
    }
    FFTBlocksSolve(symbol->blocks, (PetscBool)(job->product == PRODUCT_TRANSPOSE), m, n, x, size);
    for (PetscInt f = 0; f < symbol->fields; f++) after[f] += SumOfSquares(n, x + f * size);
    if (job->product == PRODUCT_NORMAL) FFTBlocksSolve(symbol->blocks, PETSC_TRUE, m, n, x, size);
  }
}

static void MultiplyShare(int share, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Multiplication *job    = ctx;
  const FFTSymbol       symbol = job->symbol;
  PetscReal            *before = job->sums + (ptrdiff_t)2 * share * symbol->fields, *after = before + symbol->fields;

  if (symbol->form == FORM_PAIR) MultiplyPairs(job, begin, end, before, after);
  else if (symbol->form == FORM_GENERAL) MultiplyBlocks(job, begin, end, before, after);
  else if (job->product == PRODUCT_NORMAL) MultiplyDiagonal(job, PETSC_TRUE, 0, begin, end, before, after);
  else
    for (PetscInt f = 0; f < symbol->fields; f++)
      MultiplyDiagonal(job, PETSC_FALSE, f, begin, end, &before[f], &after[f]);
}

static void MultiplyPart(ptrdiff_t first, ptrdiff_t count, PetscScalar x[], ptrdiff_t pitch, void *ctx)
{
  const Multiplication *whole  = ctx;
  const FFTSymbol       symbol = whole->symbol;
  PetscReal             unused[2 * symbol->fields];
  Multiplication        job = {symbol, whole->product, x, x, first, pitch, unused};

  if (symbol->form != FORM_GENERAL) MultiplyShare(0, first, first + count, &job);
  else
    FFTBlocksSolve(symbol->blocks, (PetscBool)(job.product == PRODUCT_TRANSPOSE), (PetscInt)first, (PetscInt)count, x,
                   pitch);
}

/* out = the product with x. This rank's share of the squares of the norms is left in `norms`: by Parseval's identity
   they need no other pass. */
static PetscErrorCode Multiply(FFTSymbol symbol, Product product, Vec x, PetscScalar out[])
{
  const PetscInt fields  = symbol->fields;
  const int      threads = ThreadsFor((ptrdiff_t)symbol->size * fields);
  PetscReal      sums[threads][2][fields];
  Multiplication job = {.symbol = symbol, .product = product, .out = out, .pitch = symbol->size, .sums = sums[0][0]};

  PetscFunctionBegin;
  symbol->id = 0;
  PetscCall(FFTTwinRead(x, &job.in));
  if (!job.in) PetscCall(FFTTwinCopy(x, symbol->fft, out));
  if (!job.in) job.in = out;
  memset(sums, 0, sizeof(sums));
  ThreadsRun(threads, symbol->size, (ptrdiff_t)16 * FFT_BLOCKS, MultiplyShare, &job);
  PetscCall(PetscArrayzero(symbol->norms, fields + 1));
  for (int share = 0; share < threads; share++) {
    for (PetscInt f = 0; f < fields; f++) {
      symbol->norms[f] += FFTGetWeight(symbol->fft, f) * sums[share][1][f];
      symbol->norms[fields] += FFTGetWeight(symbol->fft, f) * sums[share][0][f];
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multiplies the spectrum by M^-T W, where W is NULL for the identity. */
static void WeighAndTranspose(FFTSymbol symbol, const PetscReal weight[])
{
  const ptrdiff_t n = symbol->size;

  symbol->held = PRODUCT_NONE;
  if (symbol->form == FORM_PAIR) {
    const PetscReal *a = symbol->inverse, *b = a + n, *c = b + n, *d = c + n;
    const PetscReal  first = weight ? weight[0] : 1, second = weight ? weight[1] : 1;
    PetscScalar     *u = symbol->spectrum, *v = u + n;

#pragma omp simd
    for (ptrdiff_t m = 0; m < n; m++) {
      const PetscScalar x = first * u[m], y = second * v[m];

      u[m] = a[m] * x + c[m] * y;
      v[m] = b[m] * x + d[m] * y;
    }
    return;
  }
  for (PetscInt f = 0; f < symbol->fields; f++) {
    const PetscReal w = weight ? weight[f] : 1, *inverse = symbol->inverse ? Inverse(symbol, f) : NULL;
    PetscScalar *restrict x = symbol->spectrum + f * n;

    if (!inverse)
      for (ptrdiff_t m = 0; weight && m < n; m++) x[m] *= w;
    else
      for (ptrdiff_t m = 0; m < n; m++) x[m] *= w * inverse[m];
  }
  if (symbol->form == FORM_GENERAL) FFTBlocksSolve(symbol->blocks, PETSC_TRUE, 0, symbol->size, symbol->spectrum, n);
}

static PetscBool IsLast(FFTSymbol symbol, Vec x)
{
  return (PetscBool)(symbol->id == ((PetscObject)x)->id && symbol->state == ((PetscObject)x)->state);
}

/* Leaves the product with x in the spectrum and, if wanted, the norms. */
static PetscErrorCode Load(FFTSymbol symbol, Product product, Vec x, PetscBool want_norms)
{
  const PetscInt fields = symbol->fields;

  PetscFunctionBegin;
  if (symbol->wary) FFTDoubtPlans();
  if (IsLast(symbol, x) && symbol->held == product) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Multiply(symbol, product, x, symbol->spectrum));
  symbol->held = product;
  if (!want_norms) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, symbol->norms, (int)fields + 1, MPIU_REAL, MPI_SUM, FFTGetComm(symbol->fft)));
  for (PetscInt f = 0; f <= fields; f++) symbol->norms[f] = PetscSqrtReal(symbol->norms[f]);
  symbol->id = ((PetscObject)x)->id;
  PetscCall(PetscObjectStateGet((PetscObject)x, &symbol->state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = beta y + alpha (the product in the spectrum) */
static PetscErrorCode Unload(FFTSymbol symbol, PetscBool as_spectrum, PetscReal alpha, PetscReal beta, Vec y)
{
  PetscScalar *array = NULL;

  PetscFunctionBegin;
  if (as_spectrum) PetscCall(FFTTwinWrite(y, symbol->fft, (PetscBool)(beta != 0), &array));
  if (array) {
    const PetscScalar *restrict spectrum = symbol->spectrum;

    for (ptrdiff_t m = 0, n = (ptrdiff_t)symbol->size * symbol->fields; m < n; m++)
      array[m] = beta == 0 ? alpha * spectrum[m] : beta * array[m] + alpha * spectrum[m];
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(beta == 0 ? VecGetArrayWrite(y, &array) : VecGetArray(y, &array));
  PetscCall(FFTBackward(symbol->fft, symbol->spectrum, alpha, beta, array));
  PetscCall(beta == 0 ? VecRestoreArrayWrite(y, &array) : VecRestoreArray(y, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolve(FFTSymbol symbol, PetscBool transpose, Vec x, Vec y)
{
  Multiplication     job = {.symbol = symbol, .product = transpose ? PRODUCT_TRANSPOSE : PRODUCT_INVERSE};
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(FFTTwinRead(x, &in));
  if (in || (IsLast(symbol, x) && symbol->held == job.product)) { /* the forward transform has been made */
    PetscCall(Load(symbol, job.product, x, PETSC_FALSE));
    PetscFunctionReturn(Unload(symbol, PETSC_FALSE, 1, 0, y));
  }
  if (symbol->wary) FFTDoubtPlans();
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(FFTFilter(symbol->fft, in, MultiplyPart, &job, out));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolveToSpectrum(FFTSymbol symbol, Vec x, Vec y)
{
  PetscScalar *spectrum;

  PetscFunctionBegin;
  PetscCall(FFTTwinWrite(y, symbol->fft, PETSC_FALSE, &spectrum));
  PetscCall(spectrum ? Multiply(symbol, PRODUCT_INVERSE, x, spectrum) : FFTSymbolSolve(symbol, PETSC_FALSE, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolutionNorms(FFTSymbol symbol, Vec x, const PetscReal *norms[])
{
  PetscFunctionBegin;
  if (!IsLast(symbol, x)) PetscCall(Load(symbol, PRODUCT_INVERSE, x, PETSC_TRUE));
  *norms = symbol->norms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char ATTACHED[] = "FFTSymbol";

/* One field has no weights to wait for, so its two products are made in one pass. */
static Product FirstHalf(FFTSymbol symbol)
{
  return symbol->fields == 1 ? PRODUCT_NORMAL : PRODUCT_INVERSE;
}

static PetscErrorCode PCNormalBegin_Symbol(PC pc, Vec x, PetscInt *fields, const PetscReal *norms[])
{
  FFTSymbol symbol;

  PetscFunctionBegin;
  PetscCall(CompatAttached((PetscObject)pc, ATTACHED, &symbol));
  PetscCheck(symbol, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "The PC has changed since it was set up");
  PetscCall(Load(symbol, FirstHalf(symbol), x, PETSC_TRUE));
  *fields = symbol->fields;
  *norms  = symbol->norms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCNormalEnd_Symbol(PC pc, Vec x, const PetscReal weight[], PetscReal alpha, PetscReal beta, Vec y)
{
  FFTSymbol symbol;

  PetscFunctionBegin;
  PetscCall(CompatAttached((PetscObject)pc, ATTACHED, &symbol));
  PetscCheck(symbol, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONGSTATE, "The PC has changed since it was set up");
  PetscCall(Load(symbol, FirstHalf(symbol), x, PETSC_FALSE));
  if (symbol->fields > 1) WeighAndTranspose(symbol, weight);
  else if (weight) alpha *= weight[0];
  /* G^-1 x goes on to the Jacobian's transpose, which can take a twin's spectrum. */
  PetscCall(Unload(symbol, PETSC_TRUE, alpha, beta, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolAttach(FFTSymbol symbol, PC pc)
{
  PCNormalBeginFn *begin = symbol ? PCNormalBegin_Symbol : NULL;
  PCNormalEndFn   *end   = symbol ? PCNormalEnd_Symbol : NULL;

  PetscFunctionBegin;
  PetscCall(CompatAttach((PetscObject)pc, ATTACHED, symbol, NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PC_NORMAL_BEGIN, begin));
  PetscCall(PetscObjectComposeFunction((PetscObject)pc, PC_NORMAL_END, end));
  PetscFunctionReturn(PETSC_SUCCESS);
}
