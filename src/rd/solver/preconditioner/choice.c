/* Which kind suits a system, and what each costs. */
#include "rd/solver/preconditioner/kind.h"

/* A band is taken at once if its factors and their use cost no more than this many applications of the FFT. */
static const PetscReal CHEAP_BAND = 8;

const RDKind *RDKindOf(RDSystem system, RDPreconditionerKind kind)
{
  const RDKind *const kinds[RD_PRECONDITIONERS] = {
    [RD_PRECONDITIONER_FFT]       = system->ops.symbol ? &RDKindFFT : &RDKindMatrixFFT,
    [RD_PRECONDITIONER_LU]        = system->grid->dim == 1 ? &RDKindBand : &RDKindDirect,
    [RD_PRECONDITIONER_MULTIGRID] = &RDKindDirect,
  };

  return kinds[kind];
}

const char *RDPreconditionerObstacle(RDSystem system, RDPreconditionerKind kind)
{
  const RDKind *ops = RDKindOf(system, kind == RD_PRECONDITIONER_AUTO ? RD_PRECONDITIONER_FFT : kind);

  if (kind == RD_PRECONDITIONER_MULTIGRID) return "this preconditioner is not available";
  return ops->obstacle ? ops->obstacle(system) : NULL;
}

static PetscReal ResidualCost(RDSystem system, PetscInt diagonals)
{
  const PetscReal pairs = (system->grid->spectral ? system->fields : 0) + (system->nonlocal ? 1 : 0);

  return 3 * system->fields + 0.7 * diagonals + pairs * RDPairCost(system->grid);
}

PetscErrorCode RDPreconditionerGetCosts(RDPreconditioner M, RDPreconditionerKind kind, PetscReal *setup,
                                        PetscReal *apply)
{
  const RDKind *ops       = RDKindOf(M->system, kind);
  const RDCosts costs     = ops->costs(M->system);
  PetscInt      diagonals = 5 * M->system->fields, sweeps = 0;

  PetscFunctionBegin;
  if (!RDDiagonalsObstacle(M->system)) RDDiagonalsCount(M->system, &diagonals, &sweeps);

  const PetscReal residual = ResidualCost(M->system, diagonals);

  *setup = (ops->local ? sweeps + 3 * diagonals / residual : 1) + (costs.freeze + costs.factor) / residual;
  *apply = costs.apply / residual;
  PetscFunctionReturn(PETSC_SUCCESS);
}

RDPreconditionerKind RDKindAtFirst(RDSystem system)
{
  if (system->grid->spectral || RDPreconditionerObstacle(system, RD_PRECONDITIONER_LU)) return RD_PRECONDITIONER_FFT;

  const RDCosts lu = RDKindOf(system, RD_PRECONDITIONER_LU)->costs(system), fft = RDKindFFT.costs(system);

  if (system->grid->dim == 1 && lu.factor + lu.apply <= CHEAP_BAND * fft.apply) return RD_PRECONDITIONER_LU;
  return system->irregular ? RD_PRECONDITIONER_LU : RD_PRECONDITIONER_FFT;
}

PetscErrorCode RDPreconditionerSuggest(RDPreconditioner M, RDPreconditionerKind *kind)
{
  PetscFunctionBegin;
  *kind = M->kind;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerStronger(RDPreconditioner M, RDPreconditionerKind *kind)
{
  PetscFunctionBegin;
  *kind = M->paper || RDPreconditionerObstacle(M->system, RD_PRECONDITIONER_LU) ? M->kind : RD_PRECONDITIONER_LU;
  PetscFunctionReturn(PETSC_SUCCESS);
}
