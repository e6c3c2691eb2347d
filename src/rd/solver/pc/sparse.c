/* The reach of a stencil is only a bound, and near a curved boundary it is far wider than elsewhere. Entries that are 0
   would cost a factorisation dearly, so the matrix leaves them out. A diagonal that is widely used is kept whole, since
   the zeros of a limiter move at every step, and a new pattern is dear too. */
#include <petscksp.h>
#include "rd/solver/pc/kind.h"

enum { WIDELY = 8 }; /* at one point in so many */

PetscErrorCode RDSparseFill(RDSparse *sparse, const RDDiagonals *diagonals, PetscBool *renewed)
{
  const RDGrid grid    = diagonals->system->grid;
  int          differs = !sparse->mat;
  PetscInt    *used;

  PetscFunctionBegin;
  if (!sparse->kept) PetscCall(PetscBTCreate((PetscCount)diagonals->n * grid->points, &sparse->kept));
  if (!sparse->diagonal) PetscCall(DMCreateGlobalVector(grid->da, &sparse->diagonal));
  PetscCall(PetscCalloc1(diagonals->n, &used));
  for (PetscInt i = 0; i < diagonals->n; i++)
    for (PetscInt p = 0; p < grid->points; p++) used[i] += diagonals->diagonal[i].value[p] != 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, used, (PetscMPIInt)diagonals->n, MPIU_INT, MPI_SUM, grid->comm));
  for (PetscInt i = 0; i < diagonals->n; i++) {
    const RDDiagonal *d      = &diagonals->diagonal[i];
    const PetscBool   always = RDDiagonalIsMain(d), wide = (PetscBool)(used[i] > grid->total / WIDELY);

    for (PetscCount p = 0, k = (PetscCount)i * grid->points; p < grid->points; p++, k++) {
      const int keep = always || d->value[p] != 0 || (wide && !(grid->weight && grid->weight[p] == 0));

      if (!PetscBTLookup(sparse->kept, k) == !keep) continue;
      PetscCall(PetscBTNegate(sparse->kept, k));
      differs = 1;
    }
  }
  PetscCall(PetscFree(used));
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

PetscErrorCode RDSparseCreatePC(MPI_Comm comm, PC *pc)
{
  PetscFunctionBegin;
  PetscCall(PCCreate(comm, pc));
  PetscCall(PCSetOptionsPrefix(*pc, "rdsolve_"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSparseUseDirect(PC pc, Mat mat, PetscBool mumps)
{
  PetscMPIInt ranks;
  KSP         ksp;
  PC          lu;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)mat), &ranks));
  PetscCall(PCSetOperators(pc, mat, mat));
  PetscCall(PCSetType(pc, ranks == 1 || mumps ? PCLU : PCREDUNDANT));
  if (mumps) PetscFunctionReturn(PCFactorSetMatSolverType(pc, MATSOLVERMUMPS));
  lu = pc;
  if (ranks > 1) {
    PetscCall(PCRedundantGetKSP(pc, &ksp));
    PetscCall(KSPGetPC(ksp, &lu));
  }
  PetscCall(PCFactorSetMatSolverType(lu, MATSOLVERPETSC));
  PetscCall(PCFactorSetMatOrderingType(lu, MATORDERINGND));
  PetscCall(PCFactorSetShiftType(lu, MAT_SHIFT_NONE));
  PetscCall(PCFactorSetZeroPivot(lu, 0)); /* PETSc's threshold is absolute */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSparseFactor(PC pc, PetscBool *singular)
{
  PCFailedReason reason;

  PetscFunctionBegin;
  PetscCall(PCSetUp(pc));
  PetscCall(PCSetUpOnBlocks(pc));
  PetscCall(PCGetFailedReason(pc, &reason));

  int failed = reason != PC_NOERROR;

  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &failed, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)pc)));
  if (failed) *singular = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
