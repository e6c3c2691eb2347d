#include "pdhg/fft/symbolimpl.h"
#include "pdhg/fft/normal.h"

PetscErrorCode FFTSymbolCreate(FFT fft, FFTSymbol *symbol)
{
  const PetscInt fields = FFTGetFields(fft), size = FFTGetSize(fft);

  PetscFunctionBegin;
  PetscCall(PetscNew(symbol));
  **symbol = (struct _n_FFTSymbol){.fft = fft, .fields = fields, .size = size};
  PetscCall(FFTAllocate((size_t)fields * size, &(*symbol)->spectrum));
  PetscCall(
    PetscCalloc3(fields + 1, &(*symbol)->norms, fields, &(*symbol)->shift, fields * fields, &(*symbol)->uniform));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolDestroy(FFTSymbol *symbol)
{
  PetscFunctionBegin;
  if (!*symbol) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTBlocksDestroy(&(*symbol)->blocks));
  FFTFree(&(*symbol)->spectrum);
  PetscCall(PetscFree3((*symbol)->norms, (*symbol)->shift, (*symbol)->uniform));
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
  symbol->crossed   = PETSC_FALSE;
  if (symbol->form == FORM_PAIR) pattern = pair;
  if (symbol->blocks && FFTBlocksRenew(symbol->blocks, pattern, imaginary)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FFTBlocksDestroy(&symbol->blocks));
  PetscCall(FFTBlocksCreate(n, pattern, imaginary, symbol->size, &symbol->blocks));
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
  if (row != column) symbol->crossed = PETSC_TRUE;
  return FFTBlocksEntry(symbol->blocks, row, column, imaginary);
}

/* A singular M, such as the Laplacian between Neumann boundaries, would leave G without an inverse. */
static PetscErrorCode ReplaceZeros(FFTSymbol symbol, PetscInt field)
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

PetscErrorCode FFTSymbolInvert(FFTSymbol symbol, const PetscReal uniform[], const PetscReal shift[])
{
  const PetscInt n = symbol->fields;

  PetscFunctionBegin;
  symbol->last = (FFTStamp){0};
  for (PetscInt k = 0; k < n * n; k++) symbol->uniform[k] = uniform ? uniform[k] : 0;
  for (PetscInt f = 0; f < n; f++) {
    symbol->shift[f] = shift ? shift[f] : 0;
    if (symbol->shift[f] == 0) PetscCall(ReplaceZeros(symbol, f));
  }
  if (symbol->form == FORM_GENERAL) PetscCall(FFTBlocksFactor(symbol->blocks, uniform, symbol->shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = the product with x */
static PetscErrorCode Multiply(FFTSymbol symbol, FFTProduct product, Vec x, PetscScalar out[])
{
  const PetscScalar *in;

  PetscFunctionBegin;
  symbol->last = (FFTStamp){0};
  PetscCall(FFTTwinRead(x, &in));
  if (!in) PetscCall(FFTTwinCopy(x, symbol->fft, out));
  FFTSymbolMultiply(symbol, product, NULL, in ? in : out, out, symbol->norms);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the product with x in the spectrum and, if wanted, the norms. */
static PetscErrorCode Load(FFTSymbol symbol, FFTProduct product, Vec x, PetscBool want_norms)
{
  const PetscInt fields = symbol->fields;

  PetscFunctionBegin;
  if (symbol->wary) FFTDoubtPlans();
  if (FFTStampIs(symbol->last, x) && symbol->held == product) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Multiply(symbol, product, x, symbol->spectrum));
  symbol->held = product;
  if (!want_norms) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, symbol->norms, (int)fields + 1, MPIU_REAL, MPI_SUM, FFTGetComm(symbol->fft)));
  for (PetscInt f = 0; f <= fields; f++) symbol->norms[f] = PetscSqrtReal(symbol->norms[f]);
  symbol->last = FFTStampOf(x);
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
  const FFTProduct   product = transpose ? PRODUCT_TRANSPOSE : PRODUCT_INVERSE;
  const PetscScalar *in;
  PetscScalar       *out;

  PetscFunctionBegin;
  PetscCall(FFTTwinRead(x, &in));
  if (in || (FFTStampIs(symbol->last, x) && symbol->held == product)) { /* the forward transform has been made */
    PetscCall(Load(symbol, product, x, PETSC_FALSE));
    PetscFunctionReturn(Unload(symbol, PETSC_FALSE, 1, 0, y));
  }
  if (symbol->wary) FFTDoubtPlans();
  PetscCall(VecGetArrayRead(x, &in));
  PetscCall(VecGetArrayWrite(y, &out));
  PetscCall(FFTSymbolFilter(symbol, product, in, out));
  PetscCall(VecRestoreArrayWrite(y, &out));
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolveToSpectrum(FFTSymbol symbol, PetscBool transpose, Vec x, Vec y)
{
  PetscScalar *spectrum;

  PetscFunctionBegin;
  PetscCall(FFTTwinWrite(y, symbol->fft, PETSC_FALSE, &spectrum));
  PetscCall(spectrum ? Multiply(symbol, transpose ? PRODUCT_TRANSPOSE : PRODUCT_INVERSE, x, spectrum)
                     : FFTSymbolSolve(symbol, transpose, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSymbolSolutionNorms(FFTSymbol symbol, Vec x, const PetscReal *norms[])
{
  PetscFunctionBegin;
  if (!FFTStampIs(symbol->last, x)) PetscCall(Load(symbol, PRODUCT_INVERSE, x, PETSC_TRUE));
  *norms = symbol->norms;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static const char ATTACHED[] = "FFTSymbol";

/* One field has no weights to wait for, so its two products are made in one pass. */
static FFTProduct FirstHalf(FFTSymbol symbol)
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
  if (symbol->fields > 1) {
    FFTSymbolMultiply(symbol, PRODUCT_TRANSPOSE, weight, symbol->spectrum, symbol->spectrum, NULL);
    symbol->held = PRODUCT_NONE;
  } else if (weight) alpha *= weight[0];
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
