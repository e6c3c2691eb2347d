/* M from the system's symbol, with a diagonal scaling where coefficients vary. Where reactions are stiff and vary in
   space, it is the symbol of the transport T alone, composed with each point's own block R of the reactions:
   M = (shift - T) (shift - R) / shift. */
#include "base/threads.h"
#include "rd/solver/pc/kind.h"

typedef struct {
  FFTSymbol    transport;
  FFTBlocks    blocks; /* NULL until the frozen state needs them */
  PetscBool    even;
  Vec          between, scale;
  PetscReal    scaled_shift; /* for which the scaling was last looked at; 0 if not at the frozen state */
  RDSymbolMode scaled_mode;
  PetscBool    scaled;
} Spectral;

static RDCosts Costs(RDSystem system)
{
  return (RDCosts){.freeze = system->fields,
                   .factor = system->fields,
                   .apply  = system->fields * RDPairCost(system->grid),
                   .bytes  = 24 * system->fields};
}

static PetscErrorCode Create(RDPreconditioner M)
{
  Spectral *spectral;

  PetscFunctionBegin;
  PetscCall(PetscNew(&spectral));
  M->data = spectral;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Freeze(RDPreconditioner M)
{
  Spectral *spectral = M->data;

  spectral->scaled_shift = 0;
  return FFTBlocksDestroy(&spectral->blocks);
}

/* The scaling need not be exact, so it is made for a shift from a ladder and serves several steps. */
static PetscErrorCode Scale(RDPreconditioner M, RDSymbolMode mode)
{
  Spectral       *spectral = M->data;
  const PetscReal shift    = exp2(round(log2(M->shift)));
  RDState         state;

  PetscFunctionBegin;
  if (shift != spectral->scaled_shift || mode != spectral->scaled_mode) {
    PetscCall(RDPreconditionerGetState(M, &state));
    PetscCall(RDSymbolScale(M->terms, &state, mode, shift, &spectral->scale, &spectral->scaled));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
    spectral->scaled_shift = shift;
    spectral->scaled_mode  = mode;
  }
  M->scale = spectral->scaled ? spectral->scale : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(RDPreconditioner M)
{
  Spectral       *spectral = M->data;
  RDApproximation approximation;
  PetscReal       shift[RD_MAX_FIELDS];
  RDState         state;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerJudge(M, M->shift, &approximation));
  PetscCall(RDSymbolUpdate(M->terms, approximation.mode, M->shift, &spectral->transport));
  M->trust  = approximation.least;
  M->symbol = approximation.mode == RD_SYMBOL_TRANSPORT ? NULL : spectral->transport;
  M->scale  = NULL;
  if (M->symbol) PetscFunctionReturn(M->scales && M->shift > 0 ? Scale(M, approximation.mode) : PETSC_SUCCESS);
  if (!spectral->blocks) {
    PetscCall(RDPreconditionerGetState(M, &state));
    PetscCall(RDSymbolCreateBlocks(M->terms, &state, &spectral->blocks, &spectral->even));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
  }
  for (PetscInt f = 0; f < M->system->fields; f++) shift[f] = M->shift;
  PetscCall(FFTBlocksFactor(spectral->blocks, NULL, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  const PetscScalar *scale;
  PetscScalar       *x;
} Product;

static void MultiplyRange(int thread PETSC_UNUSED, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Product product = *(const Product *)ctx;

#pragma omp simd
  for (ptrdiff_t i = begin; i < end; i++) product.x[i] *= product.scale[i];
}

/* VecPointwiseMult(), with this machine's registers and with threads */
static PetscErrorCode Multiply(RDGrid grid, Vec scale, Vec x)
{
  Product product;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(scale, &product.scale));
  PetscCall(VecGetArray(x, &product.x));
  ThreadsRun(grid->threads, (ptrdiff_t)grid->points * grid->fields, RD_TILE, MultiplyRange, &product);
  PetscCall(VecRestoreArray(x, &product.x));
  PetscCall(VecRestoreArrayRead(scale, &product.scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = shift (shift - R)^-1 x */
static PetscErrorCode SolveReactions(RDPreconditioner M, PetscBool transpose, Vec x)
{
  const Spectral *spectral = M->data;
  const ptrdiff_t fields = M->system->fields, points = M->system->grid->points;
  PetscScalar    *array, tile[RD_MAX_FIELDS][FFT_BLOCKS];

  PetscFunctionBegin;
  PetscCall(VecGetArray(x, &array));
  for (PetscInt first = 0; first < points; first += FFT_BLOCKS) {
    const PetscInt n  = (PetscInt)PetscMin(FFT_BLOCKS, points - first);
    PetscScalar   *at = array + first * fields;

    for (ptrdiff_t f = 0; f < fields; f++)
      for (ptrdiff_t p = 0; p < n; p++) tile[f][p] = M->shift * at[p * fields + f];
    FFTBlocksSolve(spectral->blocks, transpose, spectral->even ? 0 : first, n, tile[0], FFT_BLOCKS);
    for (ptrdiff_t f = 0; f < fields; f++)
      for (ptrdiff_t p = 0; p < n; p++) at[p * fields + f] = tile[f][p];
  }
  PetscCall(VecRestoreArray(x, &array));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The part of M^-1 that acts point by point */
static PetscErrorCode SolveAtPoints(RDPreconditioner M, PetscBool transpose, Vec x)
{
  return M->symbol ? Multiply(M->system->grid, M->scale, x) : SolveReactions(M, transpose, x);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  Spectral *spectral = M->data;

  PetscFunctionBegin;
  if (M->symbol && !M->scale) PetscFunctionReturn(FFTSymbolSolve(spectral->transport, transpose, x, y));
  if (!transpose) {
    PetscCall(FFTSymbolSolve(spectral->transport, PETSC_FALSE, x, y));
    PetscFunctionReturn(SolveAtPoints(M, PETSC_FALSE, y));
  }
  if (!spectral->between) PetscCall(RDGridCreateVec(M->system->grid, &spectral->between));
  PetscCall(VecCopy(x, spectral->between));
  PetscCall(SolveAtPoints(M, PETSC_TRUE, spectral->between));
  PetscCall(FFTSymbolSolve(spectral->transport, PETSC_TRUE, spectral->between, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(RDPreconditioner M)
{
  Spectral *spectral = M->data;

  PetscFunctionBegin;
  PetscCall(FFTBlocksDestroy(&spectral->blocks));
  PetscCall(VecDestroy(&spectral->between));
  PetscCall(VecDestroy(&spectral->scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDKind RDKindFFT = {.name    = "the model's symbol, by FFT",
                          .costs   = Costs,
                          .create  = Create,
                          .freeze  = Freeze,
                          .factor  = Factor,
                          .solve   = Solve,
                          .destroy = Destroy};
