/* M from the system's symbol. */
#include "rd/solver/preconditioner/kind.h"
#include "rd/system/symbol.h"

typedef struct {
  RDSymbol symbol;
} Spectral;

static RDCosts Costs(RDSystem system)
{
  return (RDCosts){
    .freeze = system->fields, .factor = system->fields, .apply = system->fields * RDPairCost(system->grid)};
}

static PetscErrorCode Create(RDPreconditioner M)
{
  Spectral *spectral;

  PetscFunctionBegin;
  PetscCall(PetscNew(&spectral));
  M->data = spectral;
  PetscCall(RDSymbolCreate(M->system, M->paper, &spectral->symbol));
  M->symbol = RDSymbolOperator(spectral->symbol);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Freeze(RDPreconditioner M, const RDState *state)
{
  return RDSymbolFreeze(((Spectral *)M->data)->symbol, state);
}

static PetscErrorCode Factor(RDPreconditioner M)
{
  return RDSymbolUpdate(((Spectral *)M->data)->symbol, M->shift);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  return FFTSymbolSolve(M->symbol, transpose, x, y);
}

static PetscErrorCode Destroy(RDPreconditioner M)
{
  return RDSymbolDestroy(&((Spectral *)M->data)->symbol);
}

const RDKind RDKindFFT = {.name    = "the model's symbol, by FFT",
                          .costs   = Costs,
                          .create  = Create,
                          .freeze  = Freeze,
                          .factor  = Factor,
                          .solve   = Solve,
                          .destroy = Destroy};
