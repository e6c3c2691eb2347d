/* libpdhg within a host's TS, whatever the host does to it. The problem is u' = -rate u^2 from u = 1 at each point. */
#include "harness.h"
#include <pdhg.h>
#include <petscdmshell.h>

typedef struct {
  TS        ts;
  Vec       u;
  PetscReal rate;
  PetscReal guess; /* of the latest solve */
  PetscInt  hooks;
} Host;

static PetscErrorCode Residual(TS ts PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u, Vec slope, Vec f, void *ctx)
{
  OK(VecPointwiseMult(f, u, u));
  return VecAYPX(f, ((Host *)ctx)->rate, slope);
}

static PetscErrorCode Jacobian(TS ts PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u, Vec slope PETSC_UNUSED,
                               PetscReal shift, Mat J, Mat B PETSC_UNUSED, void *ctx)
{
  OK(MatDiagonalSet(J, u, INSERT_VALUES) || MatScale(J, 2 * ((Host *)ctx)->rate));
  return MatShift(J, shift);
}

static PetscErrorCode Nothing(TS ts PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED, Vec g,
                              void *ctx PETSC_UNUSED)
{
  return VecSet(g, 0);
}

static void SetSize(Host *host, PetscInt n)
{
  Mat J;
  DM  dm;

  OK(DMShellCreate(PETSC_COMM_SELF, &dm) || TSSetDM(host->ts, dm) || DMDestroy(&dm));
  OK(MatCreateSeqDense(PETSC_COMM_SELF, n, n, NULL, &J));
  OK(MatAssemblyBegin(J, MAT_FINAL_ASSEMBLY) || MatAssemblyEnd(J, MAT_FINAL_ASSEMBLY));
  OK(VecDestroy(&host->u) || MatCreateVecs(J, &host->u, NULL) || VecSet(host->u, 1));
  OK(TSSetIFunction(host->ts, NULL, Residual, host) || TSSetIJacobian(host->ts, J, J, Jacobian, host));
  OK(MatDestroy(&J));
}

static void Create(Host *host, const char options[], PetscReal rate)
{
  *host = (Host){.rate = rate};
  OK(PDHGInitializePackage() || PetscOptionsClear(NULL));
  OK(PetscOptionsInsertString(NULL, "-ts_adapt_type none -pc_type jacobi -snes_atol 1e-11 -snes_rtol 0 -snes_stol 0"));
  OK(PetscOptionsInsertString(NULL, options) || TSCreate(PETSC_COMM_SELF, &host->ts));
  SetSize(host, 5);
  OK(TSSetTimeStep(host->ts, 0.02) || TSSetExactFinalTime(host->ts, TS_EXACTFINALTIME_STEPOVER));
  OK(TSSetFromOptions(host->ts));
}

static PetscReal Advance(Host *host, PetscInt steps)
{
  PetscInt  done;
  PetscReal value;

  OK(TSGetStepNumber(host->ts, &done) || TSSetMaxSteps(host->ts, done + steps) || TSSolve(host->ts, host->u));
  OK(VecMax(host->u, NULL, &value));
  return value;
}

static PetscReal Error(Host *host, PetscInt steps)
{
  const PetscReal value = Advance(host, steps);
  PetscReal       t;

  OK(TSGetTime(host->ts, &t));
  assert_true(t > 0.019 * steps);
  return value - 1 / (1 + host->rate * t);
}

static void Destroy(Host *host)
{
  OK(TSDestroy(&host->ts) || VecDestroy(&host->u) || PetscOptionsClear(NULL));
}

static PetscErrorCode NoteGuess(SNES snes, PetscInt it, PetscReal norm PETSC_UNUSED, void *ctx)
{
  Vec x;

  if (!it) OK(SNESGetSolution(snes, &x) || VecMax(x, NULL, &((Host *)ctx)->guess));
  return PETSC_SUCCESS;
}

/* How far the guess of the last of 30 steps was from its solution. */
static PetscReal GuessError(Host *host)
{
  SNES snes;

  OK(TSGetSNES(host->ts, &snes) || SNESMonitorSet(snes, NoteGuess, host, NULL));

  const PetscReal value = Advance(host, 30);

  return PetscAbsReal(host->guess - value);
}

#define EXTRAPOLATE " -snes_type pdhg -snes_pdhg_extrapolate"

TEST(a_tolerance_set_before_the_type_leaves_the_other_defaults)
{
  SNES      snes;
  PetscReal rtol, stol;
  PetscInt  iterations, evaluations;

  OK(PDHGInitializePackage() || SNESCreate(PETSC_COMM_SELF, &snes));
  OK(SNESSetTolerances(snes, PETSC_CURRENT, 1e-3, PETSC_CURRENT, PETSC_CURRENT, 77) || SNESSetType(snes, SNESPDHG));
  OK(SNESGetTolerances(snes, NULL, &rtol, &stol, &iterations, &evaluations) || SNESDestroy(&snes));
  assert_true(rtol == 1e-3 && stol == 1e-14);
  assert_int_equal(iterations, 10000);
  assert_int_equal(evaluations, 77);
}

/* An implicit equation makes ARKIMEX start with a temporary TS, or with a solve for u'. */
TEST(serves_arkimex_from_its_start_on)
{
  for (PetscInt imex = 0; imex < 2; imex++) {
    Host host;

    Create(&host, "-ts_type arkimex" EXTRAPOLATE, 1);
    OK(TSSetEquationType(host.ts, TS_EQ_IMPLICIT));
    if (imex) OK(TSSetRHSFunction(host.ts, NULL, Nothing, NULL));
    assert_near(Error(&host, 20), 0, 2e-4);
    assert_near(GuessError(&host), 0, 1e-7);
    OK(TSReset(host.ts) || TSSetTime(host.ts, 0) || TSSetStepNumber(host.ts, 0));
    SetSize(&host, 40);
    assert_near(Error(&host, 20), 0, 2e-4);
    Destroy(&host);
  }
}

TEST(goes_on_after_a_reset_on_another_grid)
{
  Host host;

  Create(&host, "-ts_type cn" EXTRAPOLATE, 1);
  Advance(&host, 1);
  for (PetscInt n = 90; n > 1; n /= 30) {
    OK(TSReset(host.ts) || TSSetTime(host.ts, 0) || TSSetStepNumber(host.ts, 0));
    SetSize(&host, n);
    assert_near(Error(&host, 10), 0, 1e-4);
  }
  Destroy(&host);
}

TEST(leaves_the_increments_of_a_later_scheme_alone)
{
  PetscReal value[2];

  for (PetscInt predict = 0; predict < 2; predict++) {
    Host host;
    SNES snes;

    Create(&host, "-ts_type cn", 1);
    if (predict) OK(TSUsePDHGPredictor(host.ts));
    Advance(&host, 10);
    OK(TSSetType(host.ts, TSROSW) || TSGetSNES(host.ts, &snes) || SNESSetType(snes, SNESKSPONLY));
    value[predict] = Advance(&host, 10);
    Destroy(&host);
  }
  assert_near(value[0], 1 / 1.4, 1e-4);
  assert_near(value[1], value[0], 1e-11);
}

/* The previous solution is 8e-3 away, and the stage's time in place of the step's end would give a third of that. */
TEST(guesses_the_end_of_the_step_under_alpha)
{
  Host host;

  Create(&host, "-ts_type alpha -ts_alpha_radius 0.5" EXTRAPOLATE, 1);
  assert_near(GuessError(&host), 0, 1e-8);
  Destroy(&host);
}

static PetscErrorCode CountStage(TS ts, PetscReal t PETSC_UNUSED)
{
  Host *host;

  OK(TSGetApplicationContext(ts, &host));
  host->hooks++;
  return PETSC_SUCCESS;
}

TEST(shares_the_pre_stage_hook_with_the_host)
{
  Host host;

  Create(&host, "-ts_type beuler", 1);
  OK(TSUsePDHGPredictor(host.ts) || TSSetApplicationContext(host.ts, &host) || TSSetPreStage(host.ts, CountStage));
  assert_near(GuessError(&host), 0, 1e-8);
  assert_int_equal(host.hooks, 30);
  Destroy(&host);
}

/* u' = e^8 - e^(4 u), on which a full Newton step from 1 ends at 12. */
static PetscErrorCode Stiffening(TS ts PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec u, Vec slope, Vec f,
                                 void *ctx PETSC_UNUSED)
{
  OK(VecCopy(u, f) || VecScale(f, 4) || VecExp(f) || VecShift(f, -PetscExpReal(8)));
  return VecAXPY(f, 1, slope);
}

TEST(returns_to_the_start_of_a_first_solve_that_overshoots)
{
  Host host;
  Mat  J;
  SNES snes;

  Create(&host, "-ts_type beuler -snes_atol 1e-8" EXTRAPOLATE, 1);
  OK(TSSetIFunction(host.ts, NULL, Stiffening, NULL) || TSGetSNES(host.ts, &snes));
  OK(SNESGetJacobian(snes, &J, NULL, NULL, NULL) || SNESSetJacobian(snes, J, J, SNESComputeJacobianDefault, NULL));

  const PetscReal u = Advance(&host, 1);

  assert_near((u - 1) / 0.02 + PetscExpReal(4 * u) - PetscExpReal(8), 0, 1e-8);
  Destroy(&host);
}

RUN_TESTS(cmocka_unit_test(a_tolerance_set_before_the_type_leaves_the_other_defaults),
          cmocka_unit_test(serves_arkimex_from_its_start_on), cmocka_unit_test(goes_on_after_a_reset_on_another_grid),
          cmocka_unit_test(leaves_the_increments_of_a_later_scheme_alone),
          cmocka_unit_test(guesses_the_end_of_the_step_under_alpha),
          cmocka_unit_test(shares_the_pre_stage_hook_with_the_host),
          cmocka_unit_test(returns_to_the_start_of_a_first_solve_that_overshoots))
