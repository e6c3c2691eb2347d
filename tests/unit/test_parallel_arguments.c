/* Cases and PETSc's options for one RD among several in a process. */
#include "harness.h"
#include <rdsolve.h>

#define SET(rd, ...)                                                                                                   \
  RDSetFromArguments(rd, PETSC_STATIC_ARRAY_LENGTH(((const char *[]){__VA_ARGS__})), (const char *[]){__VA_ARGS__})

static RD Small(void)
{
  RD rd;

  OK(RDCreate(PETSC_COMM_WORLD, &rd));
  OK(SET(rd, "schnakenberg", "-da_grid_x", "8", "-da_grid_y", "8", "-ts_max_steps", "1", "-rd_solver", "newton-ilu"));
  return rd;
}

static PetscInt MostIterations(RD rd)
{
  SNES     snes;
  PetscInt most;

  OK(RDGetSNES(rd, &snes));
  OK(SNESGetTolerances(snes, NULL, NULL, NULL, &most, NULL));
  return most;
}

static PetscBool IsUnread(const char name[])
{
  PetscBool used;

  OK(PetscOptionsUsed(NULL, name, &used));
  return (PetscBool)!used;
}

TEST(petscs_options_reach_their_run_and_no_other)
{
  RD          first = Small(), second = Small();
  SNES        snes;
  KSP         ksp, *blocks;
  PC          pc;
  PCType      type;
  PetscBool   set;
  const char *folder;

  OK(SET(first, "-snes_max_it", "321", "-pc_type", "bjacobi"));
  OK(RDSetOption(first, "-sub_pc_type", "sor")); /* read only in the first solve */
  OK(RDSetOptionsPrefix(first, "my_"));
  OK(PetscOptionsSetValue(NULL, "-my_snes_max_it", "77"));
  OK(RDSolve(first));
  OK(PetscOptionsClearValue(NULL, "-my_snes_max_it"));
  assert_int_equal(MostIterations(first), 321);
  assert_int_not_equal(MostIterations(second), 321);
  OK(RDGetSNES(first, &snes));
  OK(SNESGetKSP(snes, &ksp));
  OK(KSPGetPC(ksp, &pc));
  OK(PCBJacobiGetSubKSP(pc, NULL, NULL, &blocks));
  OK(KSPGetPC(blocks[0], &pc));
  OK(PCGetType(pc, &type));
  assert_string_equal(type, PCSOR);
  OK(PetscOptionsHasName(NULL, "my_", "-sub_pc_type", &set));
  assert_false(set);
  OK(RDGetOutputDirectory(first, &folder));
  assert_null(folder);
  OK(RDDestroy(&first));
  OK(RDDestroy(&second));
}

TEST(the_global_database_overrides_them_on_request)
{
  RD rd = Small();

  OK(PetscOptionsSetValue(NULL, "-snes_max_it", "77"));
  OK(PetscOptionsSetValue(NULL, "-snes_moniter", NULL)); /* may be meant for another part of the program */
  OK(RDSetOption(rd, "-snes_max_it", "321"));
  OK(RDSetFromOptions(rd));
  assert_int_equal(MostIterations(rd), 77);
  assert_true(IsUnread("snes_moniter") && !IsUnread("snes_max_it"));
  OK(PetscOptionsClearValue(NULL, "-snes_max_it"));
  OK(PetscOptionsClearValue(NULL, "-snes_moniter"));
  OK(RDDestroy(&rd));
}

TEST(a_refusal_leaves_nothing_behind)
{
  static const char *const table[][3] = {{"-snes_moniter", "", "Did you mean -snes_monitor?"},
                                         {"-rd_dim", "4", "-rd_dim"},
                                         {"-dt", "1", "did you mean -ts_dt?"}};
  PetscBool                set;

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++) {
    RD rd = Small();

    assert_refused(SET(rd, "schnakenburg"), "The nearest case is schnakenberg");
    assert_refused(RDSetOption(rd, "-snes_rtol", "0,5"), "needs a plain number");
    OK(SET(rd, "-snes_max_it", "321", table[i][0], table[i][1]));
    assert_refused(RDSetUp(rd), table[i][2]);
    OK(PetscOptionsHasName(NULL, NULL, "-snes_max_it", &set));
    assert_false(set);
    OK(RDDestroy(&rd));
  }
}

RUN_TESTS(cmocka_unit_test(petscs_options_reach_their_run_and_no_other),
          cmocka_unit_test(the_global_database_overrides_them_on_request),
          cmocka_unit_test(a_refusal_leaves_nothing_behind))
