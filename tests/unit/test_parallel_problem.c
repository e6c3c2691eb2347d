/* One RD, solved many times. */
#include "harness.h"
#include <rdsolve.h>

static const PetscReal END = 0.5;

static PetscErrorCode Decay(RD rd, PetscReal t PETSC_UNUSED, Vec u, Vec n, void *rate)
{
  PetscFunctionBeginUser;
  PetscCall(RDApplyLaplacian(rd, u, n));
  PetscCall(VecAXPY(n, -*(PetscReal *)rate, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateInC(RD rd)
{
  static PetscReal rate;

  PetscFunctionBeginUser;
  PetscCall(RDSetFields(rd, 1, (const char *[]){"u"}));
  PetscCall(RDDeclareParameter(rd, "rate", 1, &rate));
  PetscCall(RDSetResidual(rd, Decay, &rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateTyped(RD rd)
{
  PetscFunctionBeginUser;
  PetscCall(RDSetFields(rd, 1, (const char *[]){"u"}));
  PetscCall(RDDeclareParameter(rd, "rate", 1, NULL));
  PetscCall(RDSetEquations(rd, (const char *[]){"lap(u) - rate*u"}, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RD Create(const char model[])
{
  RD rd;

  OK(RDModelRegister("in-c", CreateInC));
  OK(RDModelRegister("formula", CreateTyped));
  OK(RDCreate(PETSC_COMM_WORLD, &rd));
  OK(RDSetModel(rd, model));
  OK(RDSetGrid(rd, 2, (PetscInt[]){6, 9}, (PetscReal[]){0, 0}, (PetscReal[]){1, 1}));
  OK(RDSetOption(rd, "-rd_initial_u", "2"));
  OK(RDSetOption(rd, "-rd_accuracy", "1e-8"));
  OK(RDSetOption(rd, "-ts_max_time", "0.5"));
  return rd;
}

/* Solves, and expects the mean of u' = -rate u. */
static void Expect(RD rd, PetscReal initial, PetscReal rate)
{
  PetscScalar sum;
  RDStatus    status;
  Vec         u;

  OK(RDSolve(rd));
  OK(RDGetStatus(rd, &status, NULL));
  assert_int_equal(status, RD_STATUS_FINISHED);
  OK(RDGetSolution(rd, &u));
  OK(VecSum(u, &sum));
  assert_near(sum / 54, initial * exp(-rate * END), 1e-5);
}

TEST(each_solve_starts_anew_with_the_parameters_of_the_time)
{
  for (int in_c = 0; in_c < 2; in_c++) {
    RD rd = Create(in_c ? "in-c" : "formula");

    Expect(rd, 2, 1);
    Expect(rd, 2, 1);
    for (int rate = -1; rate <= 3; rate++) {
      OK(RDSetParameter(rd, "rate", rate));
      Expect(rd, 2, rate);
    }
    OK(RDClearOption(rd, "-rd_param_rate"));
    Expect(rd, 2, 1);
    OK(RDDestroy(&rd));
  }
}

TEST(what_is_written_into_the_solution_stays_the_initial_condition)
{
  RD           rd = Create("formula");
  Vec          u;
  PetscScalar *values;

  OK(RDGetSolution(rd, &u));
  OK(VecSet(u, 5));
  Expect(rd, 5, 1);
  OK(VecGetArray(u, &values)); /* which only reads */
  OK(VecRestoreArray(u, &values));
  OK(RDSetParameter(rd, "rate", 2));
  Expect(rd, 5, 2);
  OK(RDGetSolution(rd, &u));
  OK(VecSet(u, 7));
  Expect(rd, 7, 2);
  OK(RDSetOption(rd, "-rd_initial_u", "3"));
  Expect(rd, 3, 2);
  OK(RDDestroy(&rd));
}

static PetscErrorCode Count(TS ts PETSC_UNUSED, PetscInt step, PetscReal t PETSC_UNUSED, Vec u PETSC_UNUSED, void *runs)
{
  *(int *)runs += !step;
  return PETSC_SUCCESS;
}

TEST(the_objects_and_a_programs_monitor_are_kept)
{
  RD  rd = Create("formula");
  TS  ts[2];
  Vec u[2];
  int runs = 0;

  OK(RDGetTS(rd, &ts[0]));
  OK(RDGetSolution(rd, &u[0]));
  OK(TSMonitorSet(ts[0], Count, &runs, NULL));
  for (int rate = 0; rate < 20; rate++) {
    OK(RDSetParameter(rd, "rate", rate / 10.0));
    Expect(rd, 2, rate / 10.0);
  }
  OK(RDGetTS(rd, &ts[1]));
  OK(RDGetSolution(rd, &u[1]));
  assert_true(ts[0] == ts[1] && u[0] == u[1]);
  assert_int_equal(runs, 20);
  OK(RDDestroy(&rd));
}

TEST(only_values_may_change_and_a_refusal_is_not_final)
{
  RD          rd = Create("formula");
  const char *value;

  Expect(rd, 2, 1);
  assert_refused(RDSetOption(rd, "-rd_bc", "noflux"), "cannot change");
  assert_refused(RDSetParameter(rd, "rat", 1), "no parameter \"rat\": it has rate");
  OK(RDSetOption(rd, "-rd_param_rate", "log(0)"));
  assert_refused(RDSolve(rd), "not a finite");
  OK(RDSetParameter(rd, "rate", 0.25));
  OK(RDGetOption(rd, "-rd_param_rate", &value));
  assert_string_equal(value, "0.25");
  Expect(rd, 2, 0.25);
  OK(RDDestroy(&rd));
}

RUN_TESTS(cmocka_unit_test(each_solve_starts_anew_with_the_parameters_of_the_time),
          cmocka_unit_test(what_is_written_into_the_solution_stays_the_initial_condition),
          cmocka_unit_test(the_objects_and_a_programs_monitor_are_kept),
          cmocka_unit_test(only_values_may_change_and_a_refusal_is_not_final))
