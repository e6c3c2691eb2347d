/* M from the system's symbol. Where reactions are stiff and vary in space, it is the symbol of the transport T alone,
   composed with each point's own block R of the reactions: M = (shift - T) (shift - R) / shift. */
#include "rd/solver/preconditioner/kind.h"

typedef struct {
  FFTSymbol transport;
  FFTBlocks blocks; /* NULL until the frozen state needs them */
  PetscBool even;
  Vec       between;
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
  return FFTBlocksDestroy(&((Spectral *)M->data)->blocks);
}

static PetscErrorCode Factor(RDPreconditioner M)
{
  Spectral  *spectral = M->data;
  RDLikeness likeness;
  PetscReal  shift[RD_MAX_FIELDS];
  RDState    state;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerJudge(M, M->shift, &likeness));
  PetscCall(RDSymbolUpdate(M->terms, likeness.mode, M->shift, &spectral->transport));
  M->trust  = likeness.least;
  M->symbol = likeness.mode == RD_SYMBOL_TRANSPORT ? NULL : spectral->transport;
  if (M->symbol) PetscFunctionReturn(PETSC_SUCCESS);
  if (!spectral->blocks) {
    PetscCall(RDPreconditionerGetState(M, &state));
    PetscCall(RDSymbolCreateBlocks(M->terms, &state, &spectral->blocks, &spectral->even));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
  }
  for (PetscInt f = 0; f < M->system->fields; f++) shift[f] = M->shift;
  PetscCall(FFTBlocksFactor(spectral->blocks, NULL, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = shift (shift - R)^-1 x */
static PetscErrorCode SolveAtPoints(RDPreconditioner M, PetscBool transpose, Vec x)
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

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  Spectral *spectral = M->data;

  PetscFunctionBegin;
  if (M->symbol || !transpose) {
    PetscCall(FFTSymbolSolve(spectral->transport, transpose, x, y));
    if (!M->symbol) PetscCall(SolveAtPoints(M, PETSC_FALSE, y));
    PetscFunctionReturn(PETSC_SUCCESS);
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
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDKind RDKindFFT = {.name    = "the model's symbol, by FFT",
                          .costs   = Costs,
                          .create  = Create,
                          .freeze  = Freeze,
                          .factor  = Factor,
                          .solve   = Solve,
                          .destroy = Destroy};
