/* The steps of a program that names few settings. The equation is u' = -u, from 1. */
#include "harness.h"
#include <rdsolve.h>

static RD Create(void)
{
  const char *const words[] = {"-rd_fields", "u", "-rd_equation_u", "-u", "-rd_initial_u", "1",
                               "-rd_dim",    "1", "-da_grid_x",     "4"};
  RD                rd;

  OK(RDCreate(PETSC_COMM_WORLD, &rd));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(words); i += 2) OK(RDSetOption(rd, words[i], words[i + 1]));
  return rd;
}

static double Solve(RD rd)
{
  PetscReal value;
  Vec       u;

  OK(RDSolve(rd));
  OK(RDGetSolution(rd, &u));
  OK(VecMax(u, NULL, &value));
  return value;
}

TEST(the_steps_are_error_controlled_in_each_solve_and_the_solver_is_auto)
{
  RD          rd = Create();
  const char *summary;

  OK(RDKeepResults(rd));
  for (int i = 0; i < 2; i++) assert_near(Solve(rd), exp(-1), 1e-5);
  OK(RDGetSummary(rd, &summary, NULL));
  assert_non_null(strstr(summary, "\"auto\""));
  OK(RDDestroy(&rd));
}

TEST(a_step_that_the_program_sets_is_a_fixed_one)
{
  RD rd = Create();
  TS ts;

  OK(RDGetTS(rd, &ts));
  OK(TSSetTimeStep(ts, 0.25));
  assert_near(Solve(rd), pow(1.25, -4), 1e-9);
  OK(RDDestroy(&rd));
}

TEST(a_program_that_resumes_keeps_the_steps_of_the_folder)
{
  RD       rd = Create();
  PetscInt warnings;

  OK(RDSetOption(rd, "-ts_dt", "0.25") || RDSetOutputDirectory(rd, "folder") || RDSetOption(rd, "-rd_overwrite", NULL));
  assert_near(Solve(rd), pow(1.25, -4), 1e-9);
  OK(RDDestroy(&rd));
  rd = Create();
  OK(RDSetOption(rd, "-rd_resume", "folder") || RDSetOption(rd, "-ts_max_time", "2"));
  assert_near(Solve(rd), pow(1.25, -8), 1e-9);
  OK(RDGetWarnings(rd, &warnings, &(const char *const *){NULL}));
  assert_int_equal(warnings, 0);
  OK(RDDestroy(&rd));
}

RUN_TESTS(cmocka_unit_test(the_steps_are_error_controlled_in_each_solve_and_the_solver_is_auto),
          cmocka_unit_test(a_step_that_the_program_sets_is_a_fixed_one),
          cmocka_unit_test(a_program_that_resumes_keeps_the_steps_of_the_folder))
