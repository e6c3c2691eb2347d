/* SNESPDHG against the theory, on problems whose spectrum is known; and the predictor. */
#include "harness.h"
#include "pdhg/lent.h"

enum { N = 400, HISTORY = 4000 };

/* F_i(u) = f(i, u_i), so that without a preconditioner the singular values are the slopes. */
typedef double Function(PetscInt i, double u, double *slope);

typedef struct {
  Function *function;
  SNES      snes;
  Vec       u;
  Mat       jacobian;
  PetscReal history[HISTORY];
} Problem;

static PetscErrorCode Evaluate(const Problem *problem, Vec u, Vec f, Mat jacobian)
{
  const PetscScalar *x;
  double             slope;

  OK(VecGetArrayRead(u, &x));
  for (PetscInt i = 0; i < N; i++) {
    const double value = problem->function(i, x[i], &slope);

    OK(f ? VecSetValue(f, i, value, INSERT_VALUES) : MatSetValue(jacobian, i, i, slope, INSERT_VALUES));
  }
  OK(VecRestoreArrayRead(u, &x));
  OK(f ? VecAssemblyBegin(f) : MatAssemblyBegin(jacobian, MAT_FINAL_ASSEMBLY));
  return f ? VecAssemblyEnd(f) : MatAssemblyEnd(jacobian, MAT_FINAL_ASSEMBLY);
}

static PetscErrorCode Residual(SNES snes PETSC_UNUSED, Vec u, Vec f, void *ctx)
{
  return Evaluate(ctx, u, f, NULL);
}

static PetscErrorCode Jacobian(SNES snes PETSC_UNUSED, Vec u, Mat a, Mat b PETSC_UNUSED, void *ctx)
{
  return Evaluate(ctx, u, NULL, a);
}

static void Create(Problem *problem, Function *function, SNESPDHGTuning tuning)
{
  KSP ksp;
  PC  pc;

  problem->function = function;
  OK(PDHGInitializePackage());
  OK(MatCreateSeqAIJ(PETSC_COMM_SELF, N, N, 1, NULL, &problem->jacobian));
  OK(MatCreateVecs(problem->jacobian, &problem->u, NULL));
  OK(SNESCreate(PETSC_COMM_SELF, &problem->snes));
  OK(SNESSetType(problem->snes, SNESPDHG));
  OK(SNESPDHGSetTuning(problem->snes, tuning));
  OK(SNESSetFunction(problem->snes, NULL, Residual, problem));
  OK(SNESSetJacobian(problem->snes, problem->jacobian, problem->jacobian, Jacobian, problem));
  OK(SNESSetTolerances(problem->snes, 0, 1e-12, 0, HISTORY - 1, -1));
  OK(SNESSetConvergenceHistory(problem->snes, problem->history, NULL, HISTORY, PETSC_TRUE));
  OK(SNESGetKSP(problem->snes, &ksp));
  OK(KSPGetPC(ksp, &pc));
  OK(PCSetType(pc, PCNONE));
}

static SNESConvergedReason Solve(Problem *problem, PetscReal start)
{
  SNESConvergedReason reason;

  OK(VecSet(problem->u, start));
  OK(SNESSolve(problem->snes, NULL, problem->u));
  OK(SNESGetConvergedReason(problem->snes, &reason));
  return reason;
}

static void Destroy(Problem *problem)
{
  OK(SNESDestroy(&problem->snes));
  OK(MatDestroy(&problem->jacobian));
  OK(VecDestroy(&problem->u));
}

static double Greatest(const Problem *problem, PetscReal around)
{
  PetscReal low, high;

  OK(VecMin(problem->u, NULL, &low));
  OK(VecMax(problem->u, NULL, &high));
  return fmax(high - around, around - low);
}

/* Singular values from 0.5 to 3, of both signs. */
static double Linear(PetscInt i, double u, double *slope)
{
  *slope = (i % 2 ? -1 : 1) * (0.5 + 2.5 * i / (N - 1));
  return *slope * (u - 1);
}

/* The residual oscillates as it falls, so this compares its peaks in the second and the last quarter of the solve. */
static double ObservedRate(const Problem *problem)
{
  PetscInt n, peak[2];

  OK(SNESGetIterationNumber(problem->snes, &n));
  for (PetscInt k = 0; k < 2; k++) {
    peak[k] = (2 * k + 1) * n / 4;
    for (PetscInt i = peak[k]; i <= n; i++)
      if (problem->history[i] > problem->history[peak[k]]) peak[k] = i;
  }
  return pow(problem->history[peak[1]] / problem->history[peak[0]], 1.0 / (peak[1] - peak[0]));
}

TEST(the_estimate_matches_a_known_spectrum_and_damping_gives_the_heavy_ball_rate)
{
  const double kappa = 6 * 1.03 * 1.03, rho = (kappa - 1) / (kappa + 1);
  Problem      problem;
  PetscReal    low, high, theta, omega, tau_u, tau_p;
  PetscInt     estimates, restarts;

  Create(&problem, Linear, SNES_PDHG_TUNING_DAMPED);
  assert_int_equal(Solve(&problem, 0), SNES_CONVERGED_FNORM_RELATIVE);
  assert_near(Greatest(&problem, 1), 0, 1e-10);
  OK(SNESPDHGGetSpectrum(problem.snes, &low, &high));
  assert_near(low, 0.5, 0.015);
  assert_near(high, 3, 0.03);
  assert_near(ObservedRate(&problem), rho, 0.01);
  OK(SNESPDHGGetDamping(problem.snes, &theta));
  OK(SNESPDHGGetOmega(problem.snes, &omega));
  OK(SNESPDHGGetStepSizes(problem.snes, &tau_u, &tau_p));
  assert_near(theta, rho * rho, 0.015);
  assert_near(omega, 0, 0);
  assert_near(tau_u * tau_p, 4 / PetscSqr(0.5 / 1.03 + 3 * 1.03), 0.005);

  assert_true(Solve(&problem, 5) > 0);
  OK(SNESPDHGGetStatistics(problem.snes, &estimates, NULL, &restarts));
  assert_int_equal(estimates, 1);
  assert_int_equal(restarts, 0);
  Destroy(&problem);
}

TEST(the_theorem_gives_its_rate)
{
  Problem   problem;
  PetscReal low, high, tau_u, tau_p;

  Create(&problem, Linear, SNES_PDHG_TUNING_THEOREM);
  assert_true(Solve(&problem, 0) > 0);
  OK(SNESPDHGGetSpectrum(problem.snes, &low, &high));
  OK(SNESPDHGGetStepSizes(problem.snes, &tau_u, &tau_p));

  const double eta = tau_u * tau_p * PetscSqr(1.03 * high), kappa = 1.03 * 1.03 * high / low;

  assert_near(sqrt(1 - eta / (kappa * kappa)), eta - 1 + sqrt(eta * eta - eta), 1e-9);
  assert_near(1 - ObservedRate(&problem), 1 - sqrt(1 - tau_u * tau_p * 0.25),
              0.002); /* the slowest mode has sigma 0.5 */
  Destroy(&problem);
}

TEST(given_step_sizes_take_the_papers_iteration)
{
  const double tau_u = 0.2, tau_p = 0.3, omega = 0.7, theta = 0.9;
  Problem      problem;
  double       u = 0, p = 0, slope;
  PetscScalar  found;
  PetscInt     last = N - 1;

  Create(&problem, Linear, SNES_PDHG_TUNING_DAMPED);
  OK(SNESPDHGSetStepSizes(problem.snes, tau_u, tau_p));
  OK(SNESPDHGSetOmega(problem.snes, omega));
  OK(SNESPDHGSetDamping(problem.snes, theta));
  OK(SNESSetTolerances(problem.snes, 0, 0, 0, 7, -1));
  assert_int_equal(Solve(&problem, 0), SNES_DIVERGED_MAX_IT);
  for (PetscInt n = 0; n < 7; n++) {
    const double next = theta * p + tau_p * Linear(last, u, &slope);

    u -= tau_u * slope * (next + omega * (next - p));
    p = next;
  }
  OK(VecGetValues(problem.u, 1, &last, &found));
  assert_near(found, u, 1e-14);

  OK(SNESPDHGSetStepSizes(problem.snes, 1, 1));
  OK(SNESSetTolerances(problem.snes, 0, 1e-12, 0, 1000, -1));
  assert_int_equal(Solve(&problem, 0), SNES_DIVERGED_DTOL);
  assert_refused(SNESPDHGSetStepSizes(problem.snes, 0, 1), "positive");
  assert_refused(SNESPDHGSetDamping(problem.snes, 1.5), "between 0 and 1");
  Destroy(&problem);
}

/* The slope is about 1 at the start, 0, and 4 at the root, 1. */
static double Stiffening(PetscInt i, double u, double *slope)
{
  const double weight = 1 + 0.2 * i / N;

  *slope = weight * (1 + 3 * u * u);
  return weight * (u + u * u * u - 2);
}

TEST(the_guard_rescues_a_spectrum_that_grows_within_the_solve)
{
  Problem  problem;
  PetscInt restarts;

  Create(&problem, Stiffening, SNES_PDHG_TUNING_DAMPED);
  assert_true(Solve(&problem, 0) > 0);
  assert_near(Greatest(&problem, 1), 0, 1e-10);
  OK(SNESPDHGGetStatistics(problem.snes, NULL, NULL, &restarts));
  assert_true(restarts > 0);
  Destroy(&problem);
}

/* From 1, a full step lands on -2. */
static double Logarithm(PetscInt i PETSC_UNUSED, double u, double *slope)
{
  *slope = 1 / u;
  return log(u) + 3;
}

static void BackAway(SNESPDHGTuning tuning)
{
  Problem problem;

  Create(&problem, Logarithm, tuning);
  assert_true(Solve(&problem, 1) > 0);
  assert_near(Greatest(&problem, exp(-3)), 0, 1e-10);
  assert_int_equal(Solve(&problem, -1), SNES_DIVERGED_FUNCTION_NANORINF);
  Destroy(&problem);
}

TEST(an_iterate_outside_the_domain_is_backed_away_from)
{
  BackAway(SNES_PDHG_TUNING_DAMPED);
  BackAway(SNES_PDHG_TUNING_CONJUGATE);
}

static double Rootless(PetscInt i PETSC_UNUSED, double u, double *slope)
{
  *slope = 2 * u;
  return u * u + 1;
}

static double Irrational(PetscInt i, double u, double *slope)
{
  *slope = 2 * u;
  return u * u - (2 + 1.0 * i / N);
}

static void EndPromptly(SNESPDHGTuning tuning)
{
  Problem  problem;
  PetscInt iterations;

  Create(&problem, Rootless, tuning);
  assert_true(Solve(&problem, 2) < 0);
  OK(SNESGetIterationNumber(problem.snes, &iterations));
  assert_true(iterations < 200);

  problem.function = Irrational;
  OK(SNESReset(problem.snes));
  OK(SNESSetFunction(problem.snes, NULL, Residual, &problem));
  OK(SNESSetJacobian(problem.snes, problem.jacobian, problem.jacobian, Jacobian, &problem));
  OK(SNESSetTolerances(problem.snes, 1e-30, 0, 0, 1000, -1));
  assert_int_equal(Solve(&problem, 1.5), SNES_CONVERGED_SNORM_RELATIVE);
  OK(SNESGetIterationNumber(problem.snes, &iterations));
  assert_true(iterations < 100);
  assert_near(problem.history[iterations], 0, 1e-13);
  Destroy(&problem);
}

TEST(solves_that_cannot_reach_the_tolerance_end_promptly_with_the_reason)
{
  EndPromptly(SNES_PDHG_TUNING_DAMPED);
  EndPromptly(SNES_PDHG_TUNING_CONJUGATE);
}

static PetscInt Iterations(Function *function, SNESPDHGTuning tuning)
{
  Problem  problem;
  PetscInt iterations;

  Create(&problem, function, tuning);
  assert_true(Solve(&problem, 0) > 0);
  assert_near(Greatest(&problem, 1), 0, 1e-9);
  OK(SNESGetIterationNumber(problem.snes, &iterations));
  Destroy(&problem);
  return iterations;
}

static double ThreeSlopes(PetscInt i, double u, double *slope)
{
  *slope = i % 3 == 0 ? 1 : i % 3 == 1 ? -2 : 3;
  return *slope * (u - 1);
}

TEST(conjugate_steps_end_with_the_distinct_singular_values_and_beat_fixed_ones)
{
  assert_int_equal(Iterations(ThreeSlopes, SNES_PDHG_TUNING_CONJUGATE), 3);
  assert_true(Iterations(Linear, SNES_PDHG_TUNING_CONJUGATE) < Iterations(Linear, SNES_PDHG_TUNING_DAMPED));
  assert_true(Iterations(Stiffening, SNES_PDHG_TUNING_CONJUGATE) < Iterations(Stiffening, SNES_PDHG_TUNING_DAMPED));
}

static double Spread(PetscInt i, double u, double *slope)
{
  *slope = pow(100, 1.0 * i / (N - 1));
  return *slope * (u - 1);
}

static PetscInt Estimates(Function *function, PetscReal stol, PetscReal *low, PetscReal *high)
{
  Problem  problem;
  PetscInt estimates;

  Create(&problem, function, SNES_PDHG_TUNING_CONJUGATE);
  OK(SNESSetTolerances(problem.snes, 0, 1e-12, stol, HISTORY - 1, -1));
  assert_true(Solve(&problem, 0) > 0);
  assert_near(Greatest(&problem, 1), 0, 1e-9);
  OK(SNESPDHGGetSpectrum(problem.snes, low, high));
  OK(SNESPDHGGetStatistics(problem.snes, &estimates, NULL, NULL));
  Destroy(&problem);
  return estimates;
}

TEST(conjugate_steps_estimate_the_spectrum_only_if_something_waits_for_it)
{
  PetscReal low, high;

  assert_int_equal(Estimates(Linear, 0, &low, &high), 0);
  assert_true(0.5 <= low && low < high && high <= 3);
  assert_int_equal(Estimates(Linear, 1e-14, &low, &high), 1);
  assert_near(low, 0.5, 0.015);
  assert_int_equal(Estimates(Spread, 0, &low, &high), 1); /* at a standstill */
  assert_near(high, 100, 2);
}

TEST(setters_do_nothing_on_another_type_and_getters_refuse_it)
{
  SNES snes;

  OK(SNESCreate(PETSC_COMM_SELF, &snes));
  OK(SNESSetType(snes, SNESNEWTONLS));
  OK(SNESPDHGSetStepSizes(snes, 1, 1));
  OK(SNESPDHGSetTuning(snes, SNES_PDHG_TUNING_THEOREM));
  assert_refused(SNESPDHGGetSpectrum(snes, NULL, NULL), "not of type pdhg");
  OK(SNESDestroy(&snes));
}

static double Sextic(double t)
{
  return 1 + t - 3 * pow(t, 3) + 0.5 * pow(t, 6);
}

static double Predict(PDHGPredictor predictor, double t, Vec u)
{
  PetscReal value;

  OK(PDHGPredictorEvaluate(predictor, t, u));
  OK(VecMax(u, NULL, &value));
  return value;
}

TEST(the_predictor_is_exact_to_degree_six_and_falls_back_on_a_rough_history)
{
  PDHGPredictor predictor;
  Vec           u;
  uint64_t      seed = 3;
  double        t    = 0;

  OK(PDHGPredictorCreate(&predictor));
  OK(VecCreateSeq(PETSC_COMM_SELF, 2003, &u));
  for (PetscInt step = 0; step < 12; step++) {
    t += 0.1 + 0.04 * Uniform(&seed);
    OK(VecSet(u, Sextic(t)));
    OK(PDHGPredictorPush(predictor, t, u));
  }
  assert_near(Predict(predictor, t + 0.13, u), Sextic(t + 0.13), 1e-10);
  for (PetscInt step = 1; step <= 9; step++) {
    OK(VecSet(u, step % 2));
    OK(PDHGPredictorPush(predictor, t + step, u));
  }
  assert_near(Predict(predictor, t + 10.5, u), 1, 0);
  assert_near(Predict(predictor, t + 10, u), 0, 1e-4); /* for another even step, a mixture has learnt the alternation */
  OK(VecSet(u, 7));
  OK(PDHGPredictorPush(predictor, 0, u)); /* a new beginning */
  assert_near(Predict(predictor, 1, u), 7, 0);
  OK(VecDestroy(&u));
  OK(PDHGPredictorDestroy(&predictor));
}

RUN_TESTS(cmocka_unit_test(the_estimate_matches_a_known_spectrum_and_damping_gives_the_heavy_ball_rate),
          cmocka_unit_test(the_theorem_gives_its_rate), cmocka_unit_test(given_step_sizes_take_the_papers_iteration),
          cmocka_unit_test(the_guard_rescues_a_spectrum_that_grows_within_the_solve),
          cmocka_unit_test(an_iterate_outside_the_domain_is_backed_away_from),
          cmocka_unit_test(solves_that_cannot_reach_the_tolerance_end_promptly_with_the_reason),
          cmocka_unit_test(conjugate_steps_end_with_the_distinct_singular_values_and_beat_fixed_ones),
          cmocka_unit_test(conjugate_steps_estimate_the_spectrum_only_if_something_waits_for_it),
          cmocka_unit_test(setters_do_nothing_on_another_type_and_getters_refuse_it),
          cmocka_unit_test(the_predictor_is_exact_to_degree_six_and_falls_back_on_a_rough_history))
