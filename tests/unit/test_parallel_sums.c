/* The fused sums, norms and products, against PETSc's own. */
#include "harness.h"
#include "rd/problem/problem.h"
#include "rd/solver/combine.h"

enum { TERMS = 5 };

static const PetscReal WEIGHT[] = {2, 1e-3, 70};
static const RDSum     SUMS[]   = {{1, {0, -3, 0.5, 2, 0.25}}, {0, {0, 1, 0, -4, 2}}, {2, {0, 0, 7, 0, 1}}};

static void Expect(const RDSum *sum, Vec x[], Vec y)
{
  PetscScalar c[TERMS] = {sum->total};

  for (int j = 1; j < TERMS; j++) c[0] -= c[j] = sum->c[j];
  OK(VecZeroEntries(y));
  OK(VecMAXPY(y, TERMS, c, x));
}

static void CheckEqual(Vec found, Vec expected)
{
  PetscReal norm;

  OK(VecAXPY(expected, -1, found));
  OK(VecNorm(expected, NORM_INFINITY, &norm));
  assert_near(norm, 0, 1e-13);
}

static PetscReal Product(RDSystem system, Vec x, Vec y, Vec work)
{
  PetscScalar sum;

  OK(VecPointwiseMult(work, x, y));
  for (PetscInt f = 0; f < PetscMin(system->fields, 3); f++) OK(VecStrideScale(work, f, PetscSqr(WEIGHT[f])));
  OK(VecSum(work, &sum));
  return sum / system->grid->filled;
}

static void Check(RDSystem system, Vec x[], Vec out[], Vec expected)
{
  PetscReal found[TERMS];

  OK(RDProducts(system, WEIGHT, TERMS, x, found));
  for (int j = 0; j < TERMS; j++) assert_near(found[j], Product(system, x[0], x[j], expected), 1e-13 * found[j]);
  for (int sums = 1; sums <= RD_MAX_SUMS; sums++) {
    OK(RDCombinedNorms(system, WEIGHT, TERMS, x, sums, SUMS, found));
    for (int k = 0; k < sums; k++) {
      Expect(&SUMS[k], x, expected);
      assert_near(found[k], sqrt(Product(system, expected, expected, out[0])), 1e-13 * found[k]);
    }
  }
  OK(RDCombine(system, TERMS, x, 2, SUMS, out));
  for (int k = 0; k < 2; k++) {
    Expect(&SUMS[k], x, expected);
    CheckEqual(out[k], expected);
  }
  OK(VecAXPBY(expected, -0.5, 0, out[0]));
  OK(VecMAXPY(expected, TERMS, SUMS[0].c, x));
  OK(RDAddMultiples(system, -0.5, TERMS, SUMS[0].c, x, out[0]));
  CheckEqual(out[0], expected);
}

TEST(sums_norms_and_products_hold_for_any_number_of_points_and_fields)
{
  static const char *const fields[] = {"u", "u,v", "u,v,w"}, *const points[] = {"7", "16", "101"};
  static const char *const equations[] = {"-rd_equation_u", "-rd_equation_v", "-rd_equation_w"};

  for (int k = 0; k < 9; k++) {
    PetscRandom random;
    Vec        *x;
    RD          rd;

    OK(RDCreate(PETSC_COMM_WORLD, &rd));
    OK(RDSetOption(rd, "-rd_fields", fields[k % 3]));
    for (int f = 0; f <= k % 3; f++) OK(RDSetOption(rd, equations[f], "lap(u)"));
    OK(RDSetOption(rd, "-rd_initial_u", "x"));
    OK(RDSetOption(rd, "-rd_bc", "periodic"));
    OK(RDSetOption(rd, "-rd_dim", "1"));
    OK(RDSetOption(rd, "-da_grid_x", points[k / 3]));
    OK(RDSetOption(rd, "-rd_quiet", NULL));
    OK(RDSetUp(rd));
    OK(PetscRandomCreate(PETSC_COMM_WORLD, &random));
    OK(VecDuplicateVecs(RDGetProblem(rd)->solution, TERMS + 3, &x));
    for (int j = 0; j < TERMS; j++) OK(VecSetRandom(x[j], random));
    Check(&RDGetProblem(rd)->system, x, x + TERMS, x[TERMS + 2]);
    OK(VecDestroyVecs(TERMS + 3, &x));
    OK(PetscRandomDestroy(&random));
    OK(RDDestroy(&rd));
  }
}

RUN_TESTS(cmocka_unit_test(sums_norms_and_products_hold_for_any_number_of_points_and_fields))
