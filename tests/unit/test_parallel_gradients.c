/* Derivatives and fits through the public functions. u = A exp(-(d pi^2 + k) t) sin(pi x) is exact on the grid. */
#include "small_run.h"

enum { POINTS = 12, TIMES = 4 };
static const PetscReal D = 0.3, A = 2, END = 0.4, CLOSE = 2e-4;

static PetscReal Exact(PetscReal t, PetscInt i)
{
  return A * exp(-D * PetscSqr(PETSC_PI) * t) * sin(PETSC_PI * (i + 0.5) / POINTS);
}

static RD CreateRod(const char more[])
{
  RD rd;

  OK(RDCreate(PETSC_COMM_WORLD, &rd));
  SetOptions(rd, "rd_fields=u;rd_equation_u=d*lap(u) - k*u;rd_initial_u=A*sin(pi*x);rd_param_d=0.3;rd_param_A=2;"
                 "rd_dim=1;da_grid_x=12;rd_bc=dirichlet;rd_laplacian=spectral;ts_max_time=0.4;rd_accuracy=1e-7;"
                 "rd_target_error=none;rd_record_power=integral(u^2)");
  OK(RDSetArray(rd, "-rd_data_k", 1, (PetscInt[]){POINTS}, (PetscScalar[POINTS]){0}));
  OK(RDKeepResults(rd));
  SetOptions(rd, more);
  return rd;
}

static PetscReal Slope(RD rd, const char name[])
{
  const PetscReal *values;
  PetscInt         rank, shape[3];

  OK(RDGetGradient(rd, name, &rank, shape, &values));
  assert_int_equal(rank, 0);
  return *values;
}

TEST(an_objective_has_its_gradient_in_parameters_and_arrays)
{
  const PetscReal  power = PetscSqr(A) / 2 * exp(-2 * D * PetscSqr(PETSC_PI) * END);
  RD               rd    = CreateRod("rd_objective=integral(u^2);rd_gradient=d,A,k,u");
  const PetscReal *values;
  PetscReal        objective, sum = 0;
  PetscInt         rank, shape[3];

  assert_refused(RDGetObjective(rd, &objective), "");
  OK(RDSolve(rd));
  OK(RDGetObjective(rd, &objective));
  assert_near(objective / power, 1, CLOSE);
  assert_near(Slope(rd, "d") / power, -2 * PetscSqr(PETSC_PI) * END, 10 * CLOSE);
  assert_near(Slope(rd, "A") / power, 2 / A, CLOSE);
  OK(RDGetGradient(rd, "u", &rank, shape, &values));
  assert_true(rank == 1 && shape[0] == POINTS);
  for (PetscInt i = 0; i < POINTS; i++) assert_near(values[i] * POINTS, 2 * Exact(2 * END, i), CLOSE);
  OK(RDGetGradient(rd, "k", &rank, shape, &values));
  for (PetscInt i = 0; i < POINTS; i++) sum += values[i];
  assert_near(sum / power, -2 * END, CLOSE);
  assert_refused(RDGetGradient(rd, "speed", &rank, shape, &values), "speed");
  OK(RDDestroy(&rd));
}

TEST(a_loss_on_one_point_has_that_point_s_sensitivity)
{
  const PetscInt   point             = POINTS - 3;
  const PetscReal  expected          = -PetscSqr(PETSC_PI) * END * Exact(END, point);
  RD               rd                = CreateRod("rd_gradient=d;rd_sensitivities=d");
  PetscReal        slopes[2][POINTS] = {{0}};
  const PetscReal *values;
  PetscInt         rank, shape[4];
  PetscBool        finished;

  OK(RDSolve(rd));
  OK(RDGetSensitivity(rd, "u", "d", &rank, shape, &values));
  assert_true(rank == 2 && shape[0] == 2 && shape[1] == POINTS);
  assert_near(values[POINTS + point], expected, CLOSE);
  assert_refused(RDGetSensitivity(rd, "u", "A", &rank, shape, &values), "A");
  for (int weight = 1; weight <= 2; weight++) {
    slopes[1][point] = weight;
    OK(RDSolveAdjoint(rd, 1, (const char *[]){"u"}, (const PetscReal *[]){*slopes}, &finished));
    assert_true(finished);
    assert_near(Slope(rd, "d") / weight, expected, CLOSE);
  }
  assert_refused(RDSolveAdjoint(rd, 1, (const char *[]){"heat"}, (const PetscReal *[]){*slopes}, NULL), "heat");
  OK(RDDestroy(&rd));
}

/* With one parameter, the variance is 1 over the sum of (slope/error)^2. */
TEST(a_fit_to_frames_with_a_gap_has_the_value_and_its_error)
{
  RD               rd = CreateRod("rd_param_d=1;rd_fit=d");
  PetscReal        times[TIMES], frames[TIMES][POINTS], errors[TIMES][POINTS], error, information = 0;
  const PetscReal *values, *kept_times, *kept_errors;
  const char      *name;
  PetscInt         rank, shape[3], n, size;

  for (PetscInt j = 0; j < TIMES; j++) {
    times[j] = END * (j + 1) / TIMES;
    for (PetscInt i = 0; i < POINTS; i++) {
      frames[j][i] = i == j ? NAN : Exact(times[j], i);
      errors[j][i] = 0.01;
      if (i != j) information += PetscSqr(PetscSqr(PETSC_PI) * times[j] * frames[j][i] / errors[j][i]);
    }
  }
  OK(RDSetMeasurements(rd, "u", TIMES, times, POINTS, *frames, *errors));
  assert_refused(RDGetFit(rd, "d", &rank, shape, &values, &error), "");
  OK(RDSolve(rd));
  OK(RDGetFit(rd, "d", &rank, shape, &values, &error));
  assert_int_equal(rank, 0);
  assert_near(*values, D, CLOSE);
  assert_near(error * sqrt(information), 1, 10 * CLOSE);
  assert_refused(RDGetFit(rd, "A", &rank, shape, &values, &error), "A");
  OK(RDGetMeasurements(rd, 0, &name, &n, &size, &kept_times, &values, &kept_errors));
  assert_string_equal(name, "u");
  assert_true(n == TIMES && size == POINTS && kept_times[1] == times[1] && isnan(values[0]));
  assert_true(values[1] == frames[0][1] && kept_errors[1] == errors[0][1]);
  OK(RDGetMeasurements(rd, 1, &name, &n, &size, &kept_times, &values, &kept_errors));
  assert_null(name);
  OK(RDDestroy(&rd));
}

RUN_TESTS(cmocka_unit_test(an_objective_has_its_gradient_in_parameters_and_arrays),
          cmocka_unit_test(a_loss_on_one_point_has_that_point_s_sensitivity),
          cmocka_unit_test(a_fit_to_frames_with_a_gap_has_the_value_and_its_error))
