#include "rd/grid/block.h"

static PetscInt Fold(RDGrid grid, PetscInt axis, PetscInt i)
{
  const PetscInt n = grid->n[axis], period = RDGridHasBoundary(grid, 2 * (int)axis) ? 2 * n : n;

  i = (i % period + period) % period;
  return i < n ? i : period - 1 - i;
}

/* The number in the whole grid, with x fastest, of each point of a box */
static PetscErrorCode Number(RDGrid grid, const PetscInt start[3], const PetscInt count[3], PetscInt *number[])
{
  PetscInt *next;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)count[0] * count[1] * count[2], number));
  next = *number;
  for (PetscInt k = start[2]; k < start[2] + count[2]; k++) {
    for (PetscInt j = start[1]; j < start[1] + count[1]; j++) {
      const PetscInt row = grid->n[0] * (Fold(grid, 1, j) + grid->n[1] * Fold(grid, 2, k));

      for (PetscInt i = start[0]; i < start[0] + count[0]; i++)
        *next++ = row + (i >= 0 && i < grid->n[0] ? i : Fold(grid, 0, i));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Through the natural order, which is the same however a grid is split */
static PetscErrorCode Gather(RDGrid grid, const PetscScalar in[], PetscInt n, const PetscInt wanted[], RDBlock *block)
{
  const PetscInt components = block->components;
  PetscInt      *own;
  IS             is;
  VecScatter     scatter;
  Vec            source, target;

  PetscFunctionBegin;
  PetscCall(VecCreate(grid->comm, &source));
  PetscCall(VecSetSizes(source, grid->points * components, PETSC_DETERMINE));
  PetscCall(VecSetBlockSize(source, components));
  PetscCall(VecSetType(source, VECSTANDARD));
  PetscCall(Number(grid, grid->start, grid->count, &own));
  PetscCall(VecSetValuesBlocked(source, grid->points, own, in, INSERT_VALUES));
  PetscCall(PetscFree(own));
  PetscCall(VecAssemblyBegin(source));
  PetscCall(VecAssemblyEnd(source));
  PetscCall(ISCreateBlock(PETSC_COMM_SELF, components, n, wanted, PETSC_USE_POINTER, &is));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n * components, block->value, &target));
  PetscCall(VecScatterCreate(source, is, target, NULL, &scatter));
  PetscCall(VecScatterBegin(scatter, source, target, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, source, target, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(ISDestroy(&is));
  PetscCall(VecDestroy(&target));
  PetscCall(VecDestroy(&source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBlockFetch(RDGrid grid, const PetscScalar weight[], const PetscScalar in[], RDBlock *block)
{
  const PetscInt components = block->components, n = block->count[0] * block->count[1] * block->count[2];
  PetscScalar   *masked = NULL;
  PetscInt      *wanted;

  PetscFunctionBegin;
  if (weight) {
    PetscCall(PetscMalloc1((size_t)grid->points * components, &masked));
    for (PetscInt i = 0; i < grid->points * components; i++) masked[i] = weight[i / components] == 0 ? NAN : in[i];
    in = masked;
  }
  PetscCall(PetscMalloc1((size_t)n * components, &block->value));
  PetscCall(Number(grid, block->start, block->count, &wanted));
  if (!RDGridIsWhole(grid)) PetscCall(Gather(grid, in, n, wanted, block));
  else
    for (PetscInt p = 0; p < n; p++)
      for (PetscInt c = 0; c < components; c++)
        block->value[(size_t)p * components + c] = in[(size_t)wanted[p] * components + c];
  PetscCall(PetscFree(wanted));
  PetscCall(PetscFree(masked));
  PetscFunctionReturn(PETSC_SUCCESS);
}
