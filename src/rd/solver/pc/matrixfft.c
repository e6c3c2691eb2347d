/* For a model in C that has no symbol: PCFFT reads one from the assembled Jacobian. */
#include <pdhg.h>
#include "rd/solver/pc/kind.h"

typedef struct {
  RDMatrix matrix;
  PC       pc;
} Reader;

static const char *Obstacle(RDSystem system)
{
  if (!RDMatrixObstacle(system)) return NULL;
  return "this model has no sparse Jacobian (it is nonlocal, or its Laplacian spectral), and so needs "
         "RDSetJacobianActions() and RDSetSymbol()";
}

static RDCosts Costs(RDSystem system)
{
  return (RDCosts){.factor = 200 * system->fields, .apply = system->fields * RDPairCost(system->grid)};
}

static PetscErrorCode Create(RDPreconditioner M)
{
  Reader *reader;

  PetscFunctionBegin;
  PetscCall(PetscNew(&reader));
  M->data  = reader;
  M->slack = 1.01;
  PetscCall(RDMatrixCreate(M->system, PETSC_FALSE, &reader->matrix));
  PetscCall(PCCreate(M->system->grid->comm, &reader->pc));
  PetscCall(PCSetType(reader->pc, PCFFT));
  PetscCall(PCSetDM(reader->pc, M->system->grid->da));
  PetscCall(PCSetOperators(reader->pc, RDMatrixGet(reader->matrix), RDMatrixGet(reader->matrix)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(RDPreconditioner M)
{
  const Reader *reader = M->data;

  PetscFunctionBegin;
  PetscCall(RDLinearisationAssemble(M->J, reader->matrix));
  PetscCall(PCSetUp(reader->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  const Reader *reader = M->data;

  return transpose ? PCApplyTranspose(reader->pc, x, y) : PCApply(reader->pc, x, y);
}

static PetscErrorCode Destroy(RDPreconditioner M)
{
  Reader *reader = M->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&reader->pc));
  PetscCall(RDMatrixDestroy(&reader->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDKind RDKindMatrixFFT = {.name     = "the Jacobian's symbol, by FFT",
                                .obstacle = Obstacle,
                                .costs    = Costs,
                                .create   = Create,
                                .factor   = Factor,
                                .solve    = Solve,
                                .destroy  = Destroy};
