/* The reach of a stencil is only a bound, and near a curved wall it is far wider than elsewhere. So the matrix leaves
   out the entries that are 0, which would cost a factorisation dearly. */
#include <petsc/private/pcimpl.h>
#include "rd/solver/preconditioner/kind.h"

PetscErrorCode RDSparseFill(RDSparse *sparse, const RDDiagonals *diagonals, PetscBool *renewed)
{
  const RDGrid grid    = diagonals->system->grid;
  int          differs = !sparse->mat;

  PetscFunctionBegin;
  if (!sparse->kept) PetscCall(PetscBTCreate((PetscCount)diagonals->n * grid->points, &sparse->kept));
  if (!sparse->diagonal) PetscCall(DMCreateGlobalVector(grid->da, &sparse->diagonal));
  for (PetscInt i = 0; i < diagonals->n; i++) {
    const RDDiagonal *d      = &diagonals->diagonal[i];
    const PetscBool   always = RDDiagonalIsMain(d);

    for (PetscCount p = 0, k = (PetscCount)i * grid->points; p < grid->points; p++, k++) {
      if (!PetscBTLookup(sparse->kept, k) == !(always || d->value[p] != 0)) continue;
      PetscCall(PetscBTNegate(sparse->kept, k));
      differs = 1;
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &differs, 1, MPI_INT, MPI_LOR, grid->comm));
  *renewed = (PetscBool)differs;
  if (differs) {
    PetscCall(MatDestroy(&sparse->mat));
    PetscCall(RDMatrixLayOut(diagonals, sparse->kept, &sparse->mat));
  }
  PetscCall(MatSetValuesCOO(sparse->mat, diagonals->values, INSERT_VALUES));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSparseReset(RDSparse *sparse)
{
  PetscFunctionBegin;
  PetscCall(MatDestroy(&sparse->mat));
  PetscCall(PetscBTDestroy(&sparse->kept));
  PetscCall(VecDestroy(&sparse->diagonal));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSparseFactor(PC pc, PetscBool *singular)
{
  PetscFunctionBegin;
  pc->failedreason = PC_NOERROR;
  PetscCall(PCSetUp(pc));
  PetscCall(PCSetUpOnBlocks(pc));

  int failed = pc->failedreason != PC_NOERROR;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)pc)));
  if (failed) *singular = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
