#include <petsc/private/petscimpl.h>
#include <complex.h>
#include "pdhg/fft/symbol.h"
#include "pdhg/fft/twin.h"
#include "pdhg/fft/normal.h"

enum { CHUNK = 128 }; /* entries of a spectrum that a block product handles at a time */

typedef enum { PRODUCT_NONE, PRODUCT_INVERSE, PRODUCT_TRANSPOSE, PRODUCT_NORMAL } Product;

struct _n_FFTSymbol {
  FFT          fft;
  PetscInt     fields, size;
  PetscBool    coupled, imaginary, wary;
  size_t       capacity;
  PetscReal   *entries; /* of M, and after FFTSymbolInvert() of its inverse */
  PetscScalar *spectrum, *scratch;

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
  PetscCall(FFTAllocate((size_t)fields * CHUNK, &(*symbol)->scratch));
  PetscCall(FFTAllocate(fields + 1, &(*symbol)->norms));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolDestroy(FFTSymbol *symbol)
{
  PetscFunctionBegin;
  if (!*symbol) PetscFunctionReturn(PETSC_SUCCESS);
  FFTFree(&(*symbol)->entries);
  FFTFree(&(*symbol)->spectrum);
  FFTFree(&(*symbol)->scratch);
  FFTFree(&(*symbol)->norms);
  PetscCall(PetscFree(*symbol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void FFTSymbolSetWary(FFTSymbol symbol)
{
  symbol->wary = PETSC_TRUE;
}

PetscErrorCode FFTSymbolBegin(FFTSymbol symbol, PetscBool coupled, PetscBool imaginary)
{
  const size_t n = (size_t)symbol->size * symbol->fields * (coupled ? symbol->fields : 1) * (imaginary ? 2 : 1);

  PetscFunctionBegin;
  PetscCheck(!imaginary || FFTIsComplex(symbol->fft), PETSC_COMM_SELF, PETSC_ERR_ARG_INCOMP,
             "An imaginary symbol needs a periodic x axis");
  if (!symbol->entries || n > symbol->capacity) {
    FFTFree(&symbol->entries);
    PetscCall(FFTAllocate(n, &symbol->entries));
    symbol->capacity = n;
  } else PetscCall(PetscArrayzero(symbol->entries, n));
  symbol->coupled   = (PetscBool)(coupled && symbol->fields > 1);
  symbol->imaginary = imaginary;
  symbol->id        = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal *FFTSymbolEntry(FFTSymbol symbol, PetscInt row, PetscInt column, PetscBool imaginary)
{
  const size_t entry = symbol->coupled ? row * symbol->fields + column : row;

  return symbol->entries + (symbol->imaginary ? 2 * entry + imaginary : entry) * symbol->size;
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

/* A block whose determinant is below this share of its diagonal's product counts as nearly singular. */
static const PetscReal SINGULAR = 1e-3;

static void InvertRealPairs(PetscInt n, PetscReal *restrict a, PetscReal *restrict b, PetscReal *restrict c,
                            PetscReal *restrict d)
{
  for (PetscInt m = 0; m < n; m++) {
    const PetscReal diagonal = a[m] * d[m], first = a[m];
    const PetscReal keep    = PetscAbsReal(diagonal - b[m] * c[m]) > SINGULAR * PetscAbsReal(diagonal) ? 1 : 0;
    const PetscReal inverse = 1 / (diagonal - keep * b[m] * c[m]);

    a[m] = d[m] * inverse;
    d[m] = first * inverse;
    b[m] *= -keep * inverse;
    c[m] *= -keep * inverse;
  }
}

static PetscReal Modulus(double complex z)
{
  return PetscAbsReal(creal(z)) + PetscAbsReal(cimag(z));
}

/* Gauss-Jordan on [a | identity], with row exchanges. False if the block is nearly singular. */
static PetscBool Eliminate(PetscInt n, double complex a[n][2 * n])
{
  PetscReal ratio = 1;

  for (PetscInt i = 0; i < n; i++) ratio /= Modulus(a[i][i]);
  for (PetscInt i = 0; i < n; i++) {
    PetscInt best = i;

    for (PetscInt r = i + 1; r < n; r++)
      if (Modulus(a[r][i]) > Modulus(a[best][i])) best = r;
    ratio *= Modulus(a[best][i]);
    if (Modulus(a[best][i]) == 0) return PETSC_FALSE;

    const double complex inverse = 1 / a[best][i];

    for (PetscInt c = 0; c < 2 * n; c++) {
      const double complex pivot = a[best][c] * inverse;

      a[best][c] = a[i][c];
      a[i][c]    = pivot;
    }
    for (PetscInt r = 0; r < n; r++) {
      const double complex factor = r == i ? 0 : a[r][i];

      for (PetscInt c = 0; c < 2 * n; c++) a[r][c] -= factor * a[i][c];
    }
  }
  return (PetscBool)(ratio > SINGULAR);
}

/* The block of n fields from `first` at entry m. */
static void InvertBlock(FFTSymbol symbol, PetscInt first, PetscInt n, PetscInt m)
{
  double complex a[n][2 * n];

  for (PetscInt keep = 1; keep >= 0; keep--) {
    for (PetscInt r = 0; r < n; r++) {
      for (PetscInt c = 0; c < n; c++) {
        const PetscReal im = symbol->imaginary ? FFTSymbolEntry(symbol, first + r, first + c, PETSC_TRUE)[m] : 0;

        a[r][c]     = keep || r == c ? FFTSymbolEntry(symbol, first + r, first + c, PETSC_FALSE)[m] + im * I : 0;
        a[r][n + c] = r == c;
      }
    }
    if (Eliminate(n, a)) break;
  }
  for (PetscInt r = 0; r < n; r++) {
    for (PetscInt c = 0; c < n; c++) {
      FFTSymbolEntry(symbol, first + r, first + c, PETSC_FALSE)[m] = creal(a[r][n + c]);
      if (symbol->imaginary) FFTSymbolEntry(symbol, first + r, first + c, PETSC_TRUE)[m] = cimag(a[r][n + c]);
    }
  }
}

PetscErrorCode FFTSymbolInvert(FFTSymbol symbol)
{
  const PetscInt n = symbol->size, block = symbol->coupled ? symbol->fields : 1;
  PetscReal     *entries = symbol->entries;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < symbol->fields; f++) PetscCall(MendZeros(symbol, f));
  if (!symbol->imaginary && block == 1) {
    for (PetscInt m = 0; m < n * symbol->fields; m++) entries[m] = 1 / entries[m];
  } else if (!symbol->imaginary && block == 2) {
    InvertRealPairs(n, entries, entries + n, entries + 2 * (size_t)n, entries + 3 * (size_t)n);
  } else {
    for (PetscInt f = 0; f < symbol->fields; f += block)
      for (PetscInt m = 0; m < n; m++) InvertBlock(symbol, f, block, m);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The usual case in one pass: a real diagonal symbol, with both sums of squares on the way. */
static void MultiplyDiagonal(FFTSymbol symbol, Product product, PetscInt field, PetscReal *before, PetscReal *after)
{
  const PetscReal *restrict inverse = FFTSymbolEntry(symbol, field, field, PETSC_FALSE);
  PetscScalar *restrict x           = symbol->spectrum + field * symbol->size;
  const PetscInt  n                 = symbol->size;
  const PetscBool twice             = (PetscBool)(product == PRODUCT_NORMAL);
  PetscReal       in[16] = {0}, out[16] = {0}; /* partial sums, so that additions need not wait for each other */

  for (ptrdiff_t m = 0; m < n; m += 16) {
    const ptrdiff_t width = PetscMin(16, n - m);

#pragma omp simd
    for (ptrdiff_t i = 0; i < width; i++) {
      const PetscScalar y = inverse[m + i] * x[m + i];

      in[i] += x[m + i] * x[m + i];
      out[i] += y * y;
      x[m + i] = twice ? inverse[m + i] * y : y;
    }
  }
  for (PetscInt i = 0; i < 16; i++) {
    *before += in[i];
    *after += out[i];
  }
}

/* Two coupled fields with a real symbol, in one pass. */
static void MultiplyPairs(FFTSymbol symbol, Product product, PetscReal before[], PetscReal after[])
{
  const PetscInt   n = symbol->size, flip = product == PRODUCT_TRANSPOSE;
  const PetscReal *a = FFTSymbolEntry(symbol, 0, 0, PETSC_FALSE),
                  *b = FFTSymbolEntry(symbol, flip, 1 - flip, PETSC_FALSE);
  const PetscReal *c = FFTSymbolEntry(symbol, 1 - flip, flip, PETSC_FALSE),
                  *d = FFTSymbolEntry(symbol, 1, 1, PETSC_FALSE);
  PetscScalar *u = symbol->spectrum, *v = u + n;
  PetscReal    uu = 0, vv = 0, xx = 0, yy = 0;

#pragma omp simd reduction(+ : uu, vv, xx, yy)
  for (ptrdiff_t m = 0; m < n; m++) {
    const PetscScalar x = a[m] * u[m] + b[m] * v[m], y = c[m] * u[m] + d[m] * v[m];

    uu += u[m] * u[m];
    vv += v[m] * v[m];
    xx += x * x;
    yy += y * y;
    u[m] = x;
    v[m] = y;
  }
  before[0] = uu;
  before[1] = vv;
  after[0]  = xx;
  after[1]  = yy;
}

static PetscReal SumOfSquares(PetscInt n, const PetscScalar x[])
{
  PetscReal sum = 0;

#pragma omp simd reduction(+ : sum)
  for (PetscInt i = 0; i < n; i++) sum += x[i] * x[i];
  return sum;
}

/* Multiplies n entries of the spectrum from m by the inverse, or its conjugate transpose. */
static void MultiplyChunk(FFTSymbol symbol, PetscBool transpose, PetscInt m, PetscInt n)
{
  const PetscInt  fields = symbol->fields;
  const PetscReal sign   = transpose ? -1 : 1;

  memset(symbol->scratch, 0, (size_t)fields * CHUNK * sizeof(PetscScalar));
  for (PetscInt r = 0; r < fields; r++) {
    for (PetscInt c = symbol->coupled ? 0 : r; c < (symbol->coupled ? fields : r + 1); c++) {
      const PetscInt row = transpose ? c : r, column = transpose ? r : c;
      const PetscReal *restrict re  = FFTSymbolEntry(symbol, row, column, PETSC_FALSE) + m;
      const PetscReal *restrict im  = FFTSymbolEntry(symbol, row, column, symbol->imaginary) + m;
      const PetscScalar *restrict x = symbol->spectrum + c * symbol->size + m;
      PetscScalar *restrict y       = symbol->scratch + r * CHUNK;

      for (PetscInt i = 0; i < n; i++) y[i] += re[i] * x[i];
      for (PetscInt i = 0; symbol->imaginary && i < n; i += 2) {
        y[i] -= sign * im[i] * x[i + 1];
        y[i + 1] += sign * im[i] * x[i];
      }
    }
  }
  for (PetscInt f = 0; f < fields; f++)
    memcpy(symbol->spectrum + f * symbol->size + m, symbol->scratch + f * CHUNK, n * sizeof(PetscScalar));
}

static void MultiplyBlocks(FFTSymbol symbol, Product product, PetscReal before[], PetscReal after[])
{
  for (PetscInt m = 0; m < symbol->size; m += CHUNK) {
    const PetscInt n = PetscMin(CHUNK, symbol->size - m);

    for (PetscInt f = 0; f < symbol->fields; f++) before[f] += SumOfSquares(n, symbol->spectrum + f * symbol->size + m);
    MultiplyChunk(symbol, (PetscBool)(product == PRODUCT_TRANSPOSE), m, n);
    for (PetscInt f = 0; f < symbol->fields; f++) after[f] += SumOfSquares(n, symbol->spectrum + f * symbol->size + m);
    if (product == PRODUCT_NORMAL) MultiplyChunk(symbol, PETSC_TRUE, m, n);
  }
}

/* Multiplies the spectrum by M^-T W, where W is NULL for the identity. */
static void WeighAndTranspose(FFTSymbol symbol, const PetscReal weight[])
{
  const ptrdiff_t n = symbol->size;

  symbol->held = PRODUCT_NONE;
  if (symbol->coupled && !symbol->imaginary && symbol->fields == 2) {
    const PetscReal *a = symbol->entries, *b = a + n, *c = b + n, *d = c + n;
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
    const PetscReal w = weight ? weight[f] : 1, *inverse = FFTSymbolEntry(symbol, f, f, PETSC_FALSE);
    PetscScalar *restrict x = symbol->spectrum + f * n;

    if (symbol->coupled || symbol->imaginary)
      for (ptrdiff_t m = 0; weight && m < n; m++) x[m] *= w;
    else
      for (ptrdiff_t m = 0; m < n; m++) x[m] *= w * inverse[m];
  }
  for (PetscInt m = 0; (symbol->coupled || symbol->imaginary) && m < n; m += CHUNK)
    MultiplyChunk(symbol, PETSC_TRUE, m, PetscMin(CHUNK, n - m));
}

static PetscBool IsLast(FFTSymbol symbol, Vec x)
{
  return (PetscBool)(symbol->id == ((PetscObject)x)->id && symbol->state == ((PetscObject)x)->state);
}

/* Leaves the product with x in the spectrum and, if wanted, the norms: by Parseval's identity they need no other pass.
 */
static PetscErrorCode Load(FFTSymbol symbol, Product product, Vec x, PetscBool want_norms)
{
  const PetscInt fields = symbol->fields;

  PetscReal before[fields], *norms = symbol->norms;

  PetscFunctionBegin;
  if (symbol->wary) FFTCheckPlans();
  if (IsLast(symbol, x) && symbol->held == product) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTTwinCopy(x, symbol->fft, symbol->spectrum));
  memset(before, 0, sizeof(before));
  PetscCall(PetscArrayzero(norms, fields + 1));
  if (symbol->coupled && !symbol->imaginary && fields == 2) MultiplyPairs(symbol, product, before, norms);
  else if (symbol->coupled || symbol->imaginary) MultiplyBlocks(symbol, product, before, norms);
  else
    for (PetscInt f = 0; f < fields; f++) MultiplyDiagonal(symbol, product, f, &before[f], &norms[f]);
  symbol->held = product;
  symbol->id   = 0;
  if (!want_norms) PetscFunctionReturn(PETSC_SUCCESS);

  for (PetscInt f = 0; f < fields; f++) {
    norms[f] *= FFTGetWeight(symbol->fft, f);
    norms[fields] += FFTGetWeight(symbol->fft, f) * before[f];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, norms, (int)fields + 1, MPIU_REAL, MPI_SUM, FFTGetComm(symbol->fft)));
  for (PetscInt f = 0; f <= fields; f++) norms[f] = PetscSqrtReal(norms[f]);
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
  symbol->held = PRODUCT_NONE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolve(FFTSymbol symbol, PetscBool transpose, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Load(symbol, transpose ? PRODUCT_TRANSPOSE : PRODUCT_INVERSE, x, PETSC_FALSE));
  PetscCall(Unload(symbol, PETSC_FALSE, 1, 0, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolveToSpectrum(FFTSymbol symbol, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(Load(symbol, PRODUCT_INVERSE, x, PETSC_FALSE));
  PetscCall(Unload(symbol, PETSC_TRUE, 1, 0, y));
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
