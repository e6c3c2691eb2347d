static const char help[] =
  "PDHG in a TS program: Nagumo's equation u' = u_xx + u (1 - u) (u - 1/4) on [0, 40], with no\n"
  "flux at the ends. Its front starts at 15 and travels with speed sqrt(2) / 4.\n"
  "Try -ts_monitor, -ts_type bdf or -ts_adapt_type iterations -ts_adapt_dt_max 1.\n\n";

#include <pdhg.h>
#include <petscdmda.h>

static const PetscReal LENGTH = 40, START = 15;

static PetscErrorCode Rate(DMDALocalInfo *grid, PetscReal t PETSC_UNUSED, void *state, void *rate,
                           void *ctx PETSC_UNUSED)
{
  const PetscScalar *u = (PetscScalar *)state;
  PetscScalar       *f = (PetscScalar *)rate;
  const PetscReal    h = LENGTH / grid->mx;

  PetscFunctionBeginUser;
  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    const PetscScalar left = u[PetscMax(i - 1, 0)], right = u[PetscMin(i + 1, grid->mx - 1)];

    f[i] = (left - 2 * u[i] + right) / (h * h) + u[i] * (1 - u[i]) * (u[i] - 0.25);
  }
  PetscFunctionReturn(0);
}

static PetscErrorCode SetFront(DM da, Vec u)
{
  DMDALocalInfo grid;
  PetscScalar  *values;

  PetscFunctionBeginUser;
  PetscCall(DMDAGetLocalInfo(da, &grid));
  PetscCall(DMDAVecGetArray(da, u, &values));
  for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++)
    values[i] = 1 / (1 + PetscExpReal(((i + 0.5) * LENGTH / grid.mx - START) / PETSC_SQRT2));
  PetscCall(DMDAVecRestoreArray(da, u, &values));
  PetscFunctionReturn(0);
}

static PetscErrorCode ChooseSolver(TS ts)
{
  SNES snes;
  KSP  ksp;
  PC   pc;

  PetscFunctionBeginUser;
  PetscCall(PDHGInitializePackage());
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetType(snes, SNESPDHG));
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCFFT));
  /* A better first guess saves iterations only if the tolerance is not relative to it. */
  PetscCall(TSUsePDHGPredictor(ts));
  PetscCall(SNESSetTolerances(snes, 1e-9, 0, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  DM          da;
  TS          ts;
  Vec         u;
  PetscInt    iterations;
  PetscReal   t;
  PetscScalar mean;

  PetscCall(PetscInitialize(&argc, &argv, NULL, help));
  PetscCall(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, 400, 1, 1, NULL, &da));
  PetscCall(DMSetFromOptions(da));
  PetscCall(DMSetUp(da));
  PetscCall(DMDATSSetRHSFunctionLocal(da, INSERT_VALUES, Rate, NULL));
  PetscCall(DMCreateGlobalVector(da, &u));
  PetscCall(SetFront(da, u));

  PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
  PetscCall(TSSetDM(ts, da));
  PetscCall(TSSetType(ts, TSBEULER));
  PetscCall(TSSetTimeStep(ts, 0.1));
  PetscCall(TSSetMaxTime(ts, 10));
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
  PetscCall(ChooseSolver(ts));
  PetscCall(TSSetFromOptions(ts));
  PetscCall(TSSolve(ts, u));

  /* u is 1 behind the front and 0 ahead of it, so its integral is the front's position. */
  PetscCall(VecMean(u, &mean));
  PetscCall(TSGetTime(ts, &t));
  PetscCall(TSGetSNESIterations(ts, &iterations));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "iterations: %" PetscInt_FMT "\nspeed: %.6f\n", iterations,
                        (mean * LENGTH - START) / t));

  PetscCall(VecDestroy(&u));
  PetscCall(TSDestroy(&ts));
  PetscCall(DMDestroy(&da));
  PetscCall(PetscFinalize());
  return 0;
}
