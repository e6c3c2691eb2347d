static const char help[] = "PDHG in a plain SNES program: -Laplacian(u) + u^3 = f on the unit square, with u = 0 on\n"
                           "its edge. The solution is 16 x (1 - x) y (1 - y), for which the differences are exact.\n"
                           "Try -da_refine 4, -snes_monitor, -snes_view or -snes_type newtonls.\n\n";

#include <pdhg.h>
#include <petscdmda.h>

static PetscReal Bump(PetscInt i, PetscInt n)
{
  const PetscReal x = (PetscReal)i / (n - 1);

  return 4 * x * (1 - x);
}

static PetscErrorCode Residual(DMDALocalInfo *grid, void *state, void *residual, void *ctx PETSC_UNUSED)
{
  PetscScalar   **u = (PetscScalar **)state, **f = (PetscScalar **)residual;
  const PetscReal cx = PetscSqr(grid->mx - 1.0), cy = PetscSqr(grid->my - 1.0);

  PetscFunctionBeginUser;
  for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++) {
    for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
      const PetscReal a = Bump(i, grid->mx), b = Bump(j, grid->my), source = 8 * (a + b) + PetscPowRealInt(a * b, 3);

      if (i == 0 || j == 0 || i == grid->mx - 1 || j == grid->my - 1) f[j][i] = u[j][i];
      else
        f[j][i] = cx * (2 * u[j][i] - u[j][i - 1] - u[j][i + 1]) + cy * (2 * u[j][i] - u[j - 1][i] - u[j + 1][i]) +
                  PetscPowScalarInt(u[j][i], 3) - source;
    }
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SubtractSolution(DM da, Vec u)
{
  DMDALocalInfo grid;
  PetscScalar **values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &grid));
  PetscCall(DMDAVecGetArray(da, u, &values));
  for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++)
    for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++) values[j][i] -= Bump(i, grid.mx) * Bump(j, grid.my);
  PetscCall(DMDAVecRestoreArray(da, u, &values));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM        da;
  SNES      snes;
  KSP       ksp;
  PC        pc;
  Vec       u;
  PetscInt  iterations;
  PetscReal error;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(PDHGInitializePackage()); /* registers SNESPDHG and PCFFT */

  PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, 33, 25, PETSC_DECIDE,
                         PETSC_DECIDE, 1, 1, NULL, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  /* No Jacobian is given, so PETSc assembles one by coloured finite differences. */
  PetscCall(DMDASNESSetFunctionLocal(da, INSERT_VALUES, Residual, NULL));

  PetscCall(SNESCreate(PETSC_COMM_WORLD, &snes));
  PetscCall(SNESSetDM(snes, da));
  PetscCall(SNESSetType(snes, SNESPDHG));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFFT));
  PetscCall(SNESSetErrorIfNotConverged(snes, PETSC_TRUE));
  PetscCall(SNESSetFromOptions(snes));

  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SNESSolve(snes, NULL, u));
  PetscCall(SNESGetIterationNumber(snes, &iterations));
  PetscCall(SubtractSolution(da, u));
  PetscCall(VecNorm(u, NORM_INFINITY, &error));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations: %" PetscInt_FMT "\nerror: %.2e\n", iterations, error));

  PetscCall(VecDestroy(&u));
  PetscCall(SNESDestroy(&snes));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
