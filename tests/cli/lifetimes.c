/* Solves u^3 + u = 2 by PDHG with PETSc and SLEPc started and ended in each order that a program might choose. */
#include <pdhg.h>
#include <slepceps.h>
#include "base/compat.h"

static PetscErrorCode Residual(SNES snes PETSC_UNUSED, Vec u, Vec f, void *ctx PETSC_UNUSED)
{
  PetscFunctionBeginUser;
  PetscCall(VecCopy(u, f));
  PetscCall(VecPow(f, 2));
  PetscCall(VecShift(f, 1));
  PetscCall(VecPointwiseMult(f, f, u));
  PetscCall(VecShift(f, -2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(void)
{
  SNES        snes;
  Mat         J;
  Vec         u;
  PetscScalar mean;

  PetscFunctionBeginUser;
  PetscCall(PDHGInitializePackage());
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, 3, 3, NULL, &J));
  PetscCall(MatCreateVecs(J, &u, NULL));
  PetscCall(VecSet(u, 1.2));
  PetscCall(SNESCreate(PETSC_COMM_SELF, &snes));
  PetscCall(SNESSetType(snes, SNESPDHG));
  PetscCall(SNESSetFunction(snes, NULL, Residual, NULL));
  PetscCall(SNESSetJacobian(snes, J, J, SNESComputeJacobianDefault, NULL));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(VecMean(u, &mean));
  PetscCall(PetscPrintf(PETSC_COMM_SELF, "%.6f\n", mean));
  PetscCall(SNESDestroy(&snes));
  PetscCall(MatDestroy(&J));
  PetscCall(VecDestroy(&u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

int main(int argc, char **argv)
{
  MPI_Init(&argc, &argv);

  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(SlepcFinalize());

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(PetscFinalize());

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(SlepcFinalize());
  PetscCall(PetscFinalize());

  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(PetscFinalize());

  PetscCall(SlepcInitialize(&argc, &argv, NULL, NULL));
  PetscCall(Solve());
  PetscCall(SlepcFinalize());
  return MPI_Finalize();
}
