/* M = J in two and three dimensions, by a sparse direct solver. */
#include <petscksp.h>
#include "rd/solver/preconditioner/kind.h"

typedef struct {
  RDSparse sparse;
  PC       pc;
} Direct;

/* Nested dissection's fill and work, where a separator is as thick as the stencil reaches. */
static RDCosts Costs(RDSystem system)
{
  const RDGrid    grid  = system->grid;
  const PetscReal side  = PetscPowReal(grid->total, 1.0 / grid->dim);
  PetscReal       thick = 0;

  for (PetscInt g = 0; g < system->fields; g++) {
    PetscInt reach = 0;

    for (PetscInt f = 0; f < system->fields; f++) reach = PetscMax(reach, system->reach[f][g]);
    thick += PetscMax(system->irregular ? PetscMin(reach, 1) : reach, 0.3);
  }

  const PetscReal fill = grid->dim == 2 ? 7 * PetscLog2Real(side) : 14 * side;
  const PetscReal work = grid->dim == 2 ? 15 * side : 3 * side * side * side;

  return (RDCosts){
    .freeze = 50 * thick, .factor = 200 * thick + work * thick * thick * thick, .apply = 2 * fill * thick * thick};
}

static PetscErrorCode Create(RDPreconditioner M)
{
  Direct *direct;

  PetscFunctionBegin;
  PetscCall(PetscNew(&direct));
  M->data = direct;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSolver(RDPreconditioner M)
{
  const RDGrid grid   = M->system->grid;
  Direct      *direct = M->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&direct->pc));
  PetscCall(PCCreate(grid->comm, &direct->pc));
  PetscCall(PCSetOperators(direct->pc, direct->sparse.mat, direct->sparse.mat));
  PetscCall(PCSetType(direct->pc, grid->points == grid->total ? PCLU : PCREDUNDANT));
  PetscCall(PCFactorSetZeroPivot(direct->pc, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Factor(RDPreconditioner M)
{
  Direct   *direct = M->data;
  PetscBool renewed;

  PetscFunctionBegin;
  PetscCall(RDSparseFill(&direct->sparse, &M->diagonals, &renewed));
  PetscCall(RDMatrixGetMass(M->system, M->shift, direct->sparse.diagonal));
  PetscCall(MatDiagonalSet(direct->sparse.mat, direct->sparse.diagonal, ADD_VALUES));
  if (renewed || !direct->pc) PetscCall(CreateSolver(M));
  PetscCall(RDSparseFactor(direct->pc, &M->singular));
  if (M->singular) PetscCall(PCDestroy(&direct->pc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y)
{
  const Direct *direct = M->data;

  return transpose ? PCApplyTranspose(direct->pc, x, y) : PCApply(direct->pc, x, y);
}

static PetscErrorCode Destroy(RDPreconditioner M)
{
  Direct *direct = M->data;

  PetscFunctionBegin;
  PetscCall(PCDestroy(&direct->pc));
  PetscCall(RDSparseReset(&direct->sparse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDKind RDKindDirect = {.name     = "sparse LU",
                             .local    = PETSC_TRUE,
                             .obstacle = RDDiagonalsObstacle,
                             .costs    = Costs,
                             .create   = Create,
                             .factor   = Factor,
                             .solve    = Solve,
                             .destroy  = Destroy};
