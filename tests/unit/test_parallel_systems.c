/* SNESPDHG on linear systems of two fields on a ring: in any units, with an exact M, and with a null space.

   The system is (shift - diffusion) a + c b = f, (shift - 3 diffusion) b - c a = g, with c varying along the ring. */
#include "pdhg/lent.h"
#include <petscdmda.h>
#include "harness.h"

enum { N = 48 };

typedef struct {
  PetscReal   shift, coupling;
  PetscReal   unit; /* by which b and its equation are multiplied */
  const char *options;
} Problem;

typedef struct {
  PetscInt  iterations, products;
  PetscReal sigma_min, sigma_max;
} Outcome;

static PetscErrorCode Residual(SNES snes PETSC_UNUSED, Vec u, Vec f, void *matrix)
{
  return MatMult((Mat)matrix, u, f);
}

static PetscErrorCode Constant(SNES snes PETSC_UNUSED, Vec u PETSC_UNUSED, Mat J PETSC_UNUSED, Mat B PETSC_UNUSED,
                               void *ctx PETSC_UNUSED)
{
  return PETSC_SUCCESS;
}

static PetscErrorCode CountedMult(Mat shell, Vec x, Vec y)
{
  Mat       matrix;
  PetscInt *count;

  OK(MatShellGetContext(shell, &matrix) || CompatAttached((PetscObject)shell, "count", &count));
  if (count) ++*count;
  return MatMult(matrix, x, y);
}

static PetscErrorCode MultTranspose(Mat shell, Vec x, Vec y)
{
  Mat matrix;

  OK(MatShellGetContext(shell, &matrix));
  return MatMultTranspose(matrix, x, y);
}

/* Also sets the solution, whose fields have mean 0. */
static void Assemble(const Problem *problem, DM da, Mat A, Vec exact)
{
  PetscInt      first, count;
  PetscScalar **u;

  OK(DMDAGetCorners(da, &first, NULL, NULL, &count, NULL, NULL) || DMDAVecGetArrayDOF(da, exact, &u));
  for (PetscInt i = first; i < first + count; i++) {
    const PetscReal x = 2 * PETSC_PI * i / N, c = problem->coupling * (1 + PetscSinReal(x));

    for (PetscInt f = 0; f < 2; f++) {
      const PetscReal   d     = 1 + 2 * f;
      const MatStencil  at[]  = {{.i = i, .c = f}, {.i = i - 1, .c = f}, {.i = i + 1, .c = f}, {.i = i, .c = 1 - f}};
      const PetscScalar row[] = {problem->shift + 2 * d, -d, -d, f ? -c * problem->unit : c / problem->unit};

      OK(MatSetValuesStencil(A, 1, at, 4, at, row, INSERT_VALUES));
    }
    u[i][0] = PetscCosReal(x) + PetscSinReal(7 * x);
    u[i][1] = problem->unit * (PetscSinReal(2 * x) - PetscCosReal(11 * x));
  }
  OK(DMDAVecRestoreArrayDOF(da, exact, &u));
  OK(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY) || MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
}

static void SetConstantsAsNullSpace(Mat A, Vec like)
{
  Vec         *basis;
  MatNullSpace null;

  OK(VecDuplicateVecs(like, 2, &basis));
  for (PetscInt f = 0; f < 2; f++) OK(VecSet(basis[f], 0) || VecStrideSet(basis[f], f, 1 / PetscSqrtReal(N)));
  OK(MatNullSpaceCreate(PETSC_COMM_WORLD, PETSC_FALSE, 2, basis, &null) || MatSetNullSpace(A, null));
  OK(MatNullSpaceDestroy(&null) || VecDestroyVecs(2, &basis));
}

/* Solves from 0 until both fields are right, each for its own size. */
static PetscErrorCode Converged(SNES snes, PetscInt it PETSC_UNUSED, PetscReal xnorm PETSC_UNUSED,
                                PetscReal ynorm PETSC_UNUSED, PetscReal fnorm PETSC_UNUSED, SNESConvergedReason *reason,
                                void *exact)
{
  Vec       u, error;
  PetscReal errors[2], sizes[2];

  OK(SNESGetSolution(snes, &u) || VecDuplicate(u, &error) || VecWAXPY(error, -1, u, (Vec)exact));
  OK(VecStrideNormAll(error, NORM_2, errors) || VecStrideNormAll((Vec)exact, NORM_2, sizes) || VecDestroy(&error));
  *reason = errors[0] < 1e-9 * sizes[0] && errors[1] < 1e-9 * sizes[1] ? SNES_CONVERGED_ITS : SNES_CONVERGED_ITERATING;
  return PETSC_SUCCESS;
}

static Outcome Solve(Problem problem)
{
  Outcome             outcome = {0};
  DM                  da;
  Mat                 A, J;
  Vec                 u, b, exact;
  SNES                snes;
  PetscInt            n;
  SNESConvergedReason reason;

  OK(PDHGInitializePackage() || PetscOptionsInsertString(NULL, problem.options));
  OK(DMDACreate1d(PETSC_COMM_WORLD, DM_BOUNDARY_PERIODIC, N, 2, 1, NULL, &da) || DMSetUp(da) || DMCreateMatrix(da, &A));
  OK(DMCreateGlobalVector(da, &u) || VecDuplicate(u, &b) || VecDuplicate(u, &exact) || VecGetLocalSize(u, &n));
  Assemble(&problem, da, A, exact);
  OK(MatCreateShell(PETSC_COMM_WORLD, n, n, 2 * N, 2 * N, A, &J));
  OK(MatShellSetOperation(J, MATOP_MULT, (void (*)(void))CountedMult));
  OK(MatShellSetOperation(J, MATOP_MULT_TRANSPOSE, (void (*)(void))MultTranspose));
  OK(CompatAttach((PetscObject)J, "count", &outcome.products, NULL));
  if (problem.shift == 0) SetConstantsAsNullSpace(J, u);
  OK(SNESCreate(PETSC_COMM_WORLD, &snes) || SNESSetType(snes, SNESPDHG) || SNESSetDM(snes, da));
  OK(SNESSetFunction(snes, NULL, Residual, A) || SNESSetJacobian(snes, J, A, Constant, NULL));
  OK(SNESSetConvergenceTest(snes, Converged, exact, NULL) || SNESSetFromOptions(snes));
  OK(MatMult(A, exact, b) || SNESSolve(snes, b, u) || SNESGetConvergedReason(snes, &reason));
  assert_int_equal(reason, SNES_CONVERGED_ITS);
  OK(SNESGetIterationNumber(snes, &outcome.iterations));
  OK(SNESPDHGGetSpectrum(snes, &outcome.sigma_min, &outcome.sigma_max));
  OK(SNESDestroy(&snes) || MatDestroy(&A) || MatDestroy(&J) || DMDestroy(&da) || PetscOptionsClear(NULL));
  OK(VecDestroy(&u) || VecDestroy(&b) || VecDestroy(&exact));
  return outcome;
}

TEST(conjugate_steps_do_not_depend_on_the_units_of_the_fields)
{
  static const char *const options[] = {"-snes_pdhg_tuning conjugate -pc_type fft",
                                        "-snes_pdhg_tuning conjugate -pc_type jacobi"};

  for (PetscInt i = 0; i < 2; i++) {
    const PetscInt alike = Solve((Problem){1, 0.7, 1, options[i]}).iterations;

    assert_in_range(alike, 5, 120);
    assert_near(Solve((Problem){1, 0.7, 1e-9, options[i]}).iterations, alike, 1);
    assert_near(Solve((Problem){1, 0.7, 1e12, options[i]}).iterations, alike, 1);
  }
}

TEST(an_exact_preconditioner_takes_one_iteration_and_one_product_for_its_estimate)
{
  const Outcome outcome = Solve((Problem){1, 0.7, 1e-3, "-snes_pdhg_tuning conjugate -pc_type redundant"});

  assert_int_equal(outcome.iterations, 1);
  assert_int_equal(outcome.products, 1);
  assert_near(outcome.sigma_min, 1, 1e-9);
  assert_near(outcome.sigma_max, 1, 1e-9);
}

/* Under Jacobi the eigenvalues are 1 - cos(2 pi k / N). */
TEST(the_null_space_is_no_part_of_the_spectrum)
{
  const Outcome exact = Solve((Problem){0, 0, 1, "-pc_type fft"});
  const Outcome rough = Solve((Problem){0, 0, 1, "-pc_type jacobi -pdhg_eps_tol 1e-3 -pdhg_eps_ncv 40"});

  assert_near(exact.sigma_min, 1, 1e-9);
  assert_in_range(exact.iterations, 1, 10);
  assert_near(rough.sigma_min / (1 - PetscCosReal(2 * PETSC_PI / N)), 1, 0.02);
  assert_in_range(Solve((Problem){0, 0, 1, "-pc_type jacobi -snes_pdhg_tuning conjugate"}).iterations, 1, N);
}

RUN_TESTS(cmocka_unit_test(conjugate_steps_do_not_depend_on_the_units_of_the_fields),
          cmocka_unit_test(an_exact_preconditioner_takes_one_iteration_and_one_product_for_its_estimate),
          cmocka_unit_test(the_null_space_is_no_part_of_the_spectrum))
