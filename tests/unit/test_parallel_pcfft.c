/* -pc_type fft on matrices built from ghost-point rules. With constant coefficients it must be their inverse. */
#include <fftw3.h>
#include "harness.h"
#include "pdhg/fft/normal.h"
#include "stencil_matrices.h"

/* Three vectors, of which the first is random with mean 0 */
static Vec *CreateVectors(Mat A)
{
  Vec         x, *v;
  PetscScalar sum;
  PetscInt    n;

  OK(MatCreateVecs(A, &x, NULL));
  OK(VecDuplicateVecs(x, 3, &v));
  OK(VecDestroy(&x));
  OK(VecSetRandom(v[0], NULL));
  OK(VecSum(v[0], &sum));
  OK(VecGetSize(v[0], &n));
  OK(VecShift(v[0], -sum / n));
  return v;
}

static PetscReal Distance(Vec x, Vec overwritten)
{
  PetscReal distance;

  OK(VecAXPY(overwritten, -1, x));
  OK(VecNorm(overwritten, NORM_INFINITY, &distance));
  return distance;
}

static PetscReal InverseError(PC pc, Mat A)
{
  Vec *v = CreateVectors(A);

  OK(MatMult(A, v[0], v[1]));
  OK(PCApply(pc, v[1], v[2]));

  const PetscReal error = Distance(v[0], v[2]);

  OK(PCApplyTranspose(pc, v[0], v[1]));
  OK(MatMultTranspose(A, v[1], v[2]));

  const PetscReal transposed_error = Distance(v[0], v[2]);

  OK(VecDestroyVecs(3, &v));
  return error + transposed_error;
}

static void CheckInverse(const Problem *problem, PetscReal tolerance)
{
  System          s     = Assemble(problem);
  const PetscReal error = InverseError(s.pc, s.A);

  if (!(error <= tolerance)) FAIL("boundaries %s: the inverse is off by %g", problem->boundaries[0], error);
  Destroy(&s);
}

static void CheckSolves(const System *s, KSPType type, PetscInt max_iterations)
{
  Vec               *v = CreateVectors(s->A);
  KSP                ksp;
  KSPConvergedReason reason;

  OK(KSPCreate(PETSC_COMM_WORLD, &ksp));
  OK(KSPSetType(ksp, type));
  OK(KSPSetPC(ksp, s->pc));
  OK(KSPSetTolerances(ksp, 1e-10, 0, PETSC_DEFAULT, max_iterations));
  OK(KSPSolve(ksp, v[0], v[1]));
  OK(KSPGetConvergedReason(ksp, &reason));
  assert_int_equal(reason, KSP_CONVERGED_RTOL);
  OK(MatMult(s->A, v[1], v[2]));
  assert_near(Distance(v[0], v[2]), 0, 1e-7);
  OK(KSPDestroy(&ksp));
  OK(VecDestroyVecs(3, &v));
}

#define assert_inverts(...) CheckInverse(&(Problem){__VA_ARGS__}, 1e-9)

TEST(inverts_every_pair_of_boundaries_on_every_axis)
{
  static const char *const pairs[] = {"PP", "NN", "ND", "DN", "DD", "VV", "HH", "VH", "EE",
                                      "II", "CC", "IV", "HC", "EH", "VE", "IE", "EC", "IC"};
  const size_t             count   = PETSC_STATIC_ARRAY_LENGTH(pairs);

  for (size_t i = 0; i < count; i++) {
    char boundaries[7];

    snprintf(boundaries, sizeof(boundaries), "%s%s%s", pairs[i], pairs[(i + 3) % count], pairs[(i + 7) % count]);
    assert_inverts(.n = {13}, .boundaries = {boundaries}, .shift = 0.3);
    assert_inverts(.n = {11, 8}, .boundaries = {boundaries}, .shift = 0.3);
    assert_inverts(.n = {6, 7, 5}, .boundaries = {boundaries}, .shift = 0.3);
  }
}

TEST(inverts_wide_box_and_unsymmetric_stencils)
{
  assert_inverts(.n = {12, 9}, .boundaries = {"PPPP"}, .shift = 0.1, .advection = 3, .mixed = 0.2, .fourth_order = 2);
  assert_inverts(.n = {6, 5, 7}, .boundaries = {"PPPPPP"}, .shift = 0.1, .advection = -0.4, .mixed = 0.1);
  assert_inverts(.n = {12, 9}, .boundaries = {"PPND"}, .advection = 2, .fourth_order = 5);
  assert_inverts(.n = {12, 9}, .boundaries = {"NNDD"}, .fourth_order = 5);
  assert_inverts(.n = {12, 9}, .boundaries = {"VIEH"}, .fourth_order = 5);
}

TEST(inverts_coupled_fields_in_any_format)
{
  assert_inverts(.n = {9, 8}, .boundaries = {"PPPP", "PPPP"}, .shift = 1, .reaction = 2, .advection = 1,
                 .type = MATBAIJ);
  assert_inverts(.n = {9, 8}, .boundaries = {"NNDN", "NNDN", "NNDN"}, .shift = 1, .reaction = 2,
                 .cross_diffusion = 0.7);
  assert_inverts(.n = {9, 8}, .boundaries = {"IIVV", "IIVV"}, .shift = 1, .reaction = 2, .identity = 3);
  assert_inverts(.n = {9, 8}, .boundaries = {"NNPP", "DDPP", "CVPP"}, .shift = 1, .type = MATBAIJ);
}

TEST(a_field_without_derivatives_stays_coupled)
{
  assert_inverts(.n = {9, 8}, .boundaries = {"DDND", "DDND"}, .shift = 1, .reaction = 2, .still = PETSC_TRUE);
  assert_inverts(.n = {9, 8}, .boundaries = {"HHII", "HHII"}, .shift = 3, .reaction = 2, .still = PETSC_TRUE);
}

TEST(inverts_identity_rows_of_any_size)
{
  assert_inverts(.n = {9, 8}, .boundaries = {"IIII"}, .identity = 1e30);
  assert_inverts(.n = {9, 8}, .boundaries = {"IIII"}, .identity = 1e-14);
  assert_inverts(.n = {9, 8}, .boundaries = {"CCCC"}, .identity = -0.01);
  assert_inverts(.n = {9, 8}, .boundaries = {"CCIV"}, .uneven_identity = 5);
}

TEST(inverts_neumann_rows_in_any_units)
{
  assert_inverts(.n = {13}, .boundaries = {"RR"}, .shift = 0.3, .unit = 1e3);
  assert_inverts(.n = {11, 8}, .boundaries = {"RRRR"}, .shift = 30, .unit = 1e3);
  assert_inverts(.n = {11, 8}, .boundaries = {"CCRD"}, .unit = 1e3);
  assert_inverts(.n = {6, 7, 5}, .boundaries = {"RRNRRR"}, .shift = 0.3);
}

/* The norm of M^-1 A v for a v that is 1 at the first corner; with both boundaries' weights it would be about `unit`.
 */
TEST(gives_a_corner_row_its_own_weight)
{
  const Problem problem = {.n = {11, 8}, .boundaries = {"RRRR"}, .shift = 0.1, .robin = 0.1, .unit = 1e4};
  System        s       = Assemble(&problem);
  Vec          *v       = CreateVectors(s.A);
  PetscReal     norm;

  OK(VecSet(v[0], 0) || VecSetValue(v[0], 0, 1, INSERT_VALUES) || VecAssemblyBegin(v[0]) || VecAssemblyEnd(v[0]));
  OK(MatMult(s.A, v[0], v[1]) || PCApply(s.pc, v[1], v[2]) || VecNorm(v[2], NORM_2, &norm));
  assert_in_range(norm, 0.3, 3);
  OK(VecDestroyVecs(3, &v));
  Destroy(&s);
}

TEST(inverts_dirichlet_rows_that_hold_the_slope_of_another_field)
{
  const Problem problem = {.n = {11, 8}, .boundaries = {"CCCC", "CCCC"}, .boundary_cross = 10};
  System        s       = Assemble(&problem);

  CheckSolves(&s, KSPGMRES, 2);
  Destroy(&s);
}

TEST(takes_an_axis_of_one_point)
{
  assert_inverts(.n = {12, 1}, .boundaries = {"DDNN"});
}

/* With no row beyond the reach of the boundaries there is no exact stencil to read, but the result must be of use. */
TEST(is_regular_on_the_smallest_grids)
{
  static const char *const boundaries[] = {"NNII", "IICC", "DDVH", "PPEE", "CCPP"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(boundaries); i++) {
    for (PetscInt n = 2; n <= 4; n++) {
      const Problem problem = {.n = {n, 12}, .boundaries = {boundaries[i]}, .shift = 0.1};
      System        s       = Assemble(&problem);

      CheckSolves(&s, KSPGMRES, 12 * n);
      Destroy(&s);
    }
  }
}

TEST(sees_through_the_noise_of_finite_differences)
{
  CheckInverse(&(Problem){.n = {12, 9}, .boundaries = {"NNDD", "DDNN"}, .shift = 1, .fourth_order = 9, .noise = 1e-8},
               1e-5);
  CheckInverse(&(Problem){.n = {12, 9}, .boundaries = {"PPNN"}, .noise = 1e-8}, 1e-5);
}

TEST(inverts_a_singular_laplacian_on_its_range)
{
  assert_inverts(.n = {12, 9}, .boundaries = {"NNNN"});
  assert_inverts(.n = {12, 9}, .boundaries = {"PPPP"}, .fourth_order = 0.1);
}

/* The constant is an eigenvector of M, so the eigenvalue shows how a coefficient was frozen. */
static PetscReal FrozenRowSum(const Problem *problem, PetscReal *mid_range)
{
  System    s = Assemble(problem);
  Vec      *v = CreateVectors(s.A);
  PetscReal low, high, inverse;

  OK(VecSet(v[0], 1));
  OK(MatMult(s.A, v[0], v[1]));
  OK(VecMin(v[1], NULL, &low));
  OK(VecMax(v[1], NULL, &high));
  OK(PCApply(s.pc, v[0], v[1]));
  OK(VecMax(v[1], NULL, &inverse));
  OK(VecDestroyVecs(3, &v));
  Destroy(&s);
  *mid_range = (low + high) / 2;
  return 1 / inverse;
}

TEST(freezes_a_reaction_at_its_mid_range_and_keeps_it_from_zero)
{
  PetscReal mid_range, frozen;

  frozen = FrozenRowSum(&(Problem){.n = {12, 9}, .boundaries = {"PPPP"}, .shift = 1, .uneven_shift = 4}, &mid_range);
  assert_near(frozen, mid_range, 1e-12);
  frozen = FrozenRowSum(&(Problem){.n = {40, 30}, .boundaries = {"PPPP"}, .shift = -1, .uneven_shift = 2}, &mid_range);
  assert_near(frozen, 1, 0.01);
}

TEST(keeps_the_row_sum_of_a_conservation_law)
{
  const Problem problem = {.n = {16, 12}, .boundaries = {"NNNN"}, .shift = 1e-3, .uneven_law = 0.3};
  PetscReal     mid_range;

  assert_near(FrozenRowSum(&problem, &mid_range), 1e-3, 1e-12);
}

/* The reaction lies in [0.01, 0.05], so the condition number is at most 5, and CG's bound gives 25 iterations. */
TEST(is_symmetric_for_a_symmetric_matrix_and_serves_cg)
{
  static const char *const boundaries[] = {"HHIH", "PPND", "IIEE"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(boundaries); i++) {
    const Problem problem = {
      .n = {21, 17}, .boundaries = {boundaries[i]}, .shift = 0.01, .uneven_shift = 0.04, .uneven_identity = 2};
    System s = Assemble(&problem);
    Vec   *v = CreateVectors(s.A);

    OK(PCApply(s.pc, v[0], v[1]));
    OK(PCApplyTranspose(s.pc, v[0], v[2]));
    assert_near(Distance(v[1], v[2]), 0, 1e-12);
    CheckSolves(&s, KSPCG, 25);
    OK(VecDestroyVecs(3, &v));
    Destroy(&s);
  }
}

static PetscBool HasShortcut(PC pc)
{
  PCNormalBeginFn *begin;

  OK(PetscObjectQueryFunction((PetscObject)pc, PC_NORMAL_BEGIN, &begin));
  return (PetscBool)(begin != NULL);
}

TEST(follows_new_values_boundaries_and_grids)
{
  const Problem first = {.n = {9, 8}, .boundaries = {"IIII"}}, second = {.n = {9, 8}, .boundaries = {"VCHH"}};
  const Problem third = {.n = {14}, .boundaries = {"PP", "PP"}, .shift = 1};
  System        a = Assemble(&first), b = Assemble(&second), c = Assemble(&third);

  assert_near(InverseError(a.pc, a.A), 0, 1e-10);
  OK(MatShift(a.A, 2));
  assert_near(InverseError(a.pc, a.A), 0, 1e-10);
  assert_true(HasShortcut(a.pc));
  OK(PCSetOperators(a.pc, b.A, b.A));
  assert_near(InverseError(a.pc, b.A), 0, 1e-10);
  assert_false(HasShortcut(a.pc));
  OK(PCReset(a.pc));
  OK(PCSetDM(a.pc, NULL));
  OK(MatSetDM(c.A, c.da));
  OK(PCSetOperators(a.pc, c.A, c.A));
  assert_near(InverseError(a.pc, c.A), 0, 1e-10);
  OK(PCSetType(a.pc, PCJACOBI));
  assert_false(HasShortcut(a.pc));
  Destroy(&a);
  Destroy(&b);
  Destroy(&c);
}

/* The second PC is destroyed without having been used again. */
TEST(outlives_a_cleanup_of_fftw)
{
  const Problem problem = {.n = {60, 34}, .boundaries = {"PPNN", "PPIV"}, .shift = 1};
  System        s = Assemble(&problem), unused = Assemble(&problem);

  OK(PCSetUp(unused.pc));
  assert_near(InverseError(s.pc, s.A), 0, 1e-10);
#if defined(PETSC_HAVE_FFTW)
  Mat fft;

  OK(MatCreateFFT(PETSC_COMM_SELF, 2, (PetscInt[]){8, 8}, MATFFTW, &fft) || MatDestroy(&fft));
  assert_near(InverseError(s.pc, s.A), 0, 1e-10);
#endif
  fftw_cleanup();
  assert_near(InverseError(s.pc, s.A), 0, 1e-10);
  Destroy(&unused);
  Destroy(&s);
}

TEST(says_what_it_needs)
{
  const Problem problem = {.n = {9, 8}, .boundaries = {"IIII"}}, other = {.n = {7, 8}, .boundaries = {"IIII"}};
  System        s = Assemble(&problem), t = Assemble(&other);
  Mat           shell;

  OK(PCSetDM(s.pc, NULL));
  assert_refused(PCSetUp(s.pc), "needs a DMDA. Give it by SNESSetDM()");
  OK(PCSetDM(s.pc, t.da));
  assert_refused(PCSetUp(s.pc), "create it by DMCreateMatrix()");
  OK(DMSetMatType(t.da, MATSHELL));
  OK(DMCreateMatrix(t.da, &shell));
  OK(PCSetOperators(t.pc, shell, shell));
  assert_refused(PCSetUp(t.pc), "type shell does not give. Assemble");
  OK(MatDestroy(&shell));
  Destroy(&s);
  Destroy(&t);
}

RUN_TESTS(cmocka_unit_test(inverts_every_pair_of_boundaries_on_every_axis),
          cmocka_unit_test(inverts_wide_box_and_unsymmetric_stencils),
          cmocka_unit_test(inverts_coupled_fields_in_any_format),
          cmocka_unit_test(a_field_without_derivatives_stays_coupled),
          cmocka_unit_test(inverts_identity_rows_of_any_size), cmocka_unit_test(inverts_neumann_rows_in_any_units),
          cmocka_unit_test(gives_a_corner_row_its_own_weight),
          cmocka_unit_test(inverts_dirichlet_rows_that_hold_the_slope_of_another_field),
          cmocka_unit_test(takes_an_axis_of_one_point), cmocka_unit_test(is_regular_on_the_smallest_grids),
          cmocka_unit_test(sees_through_the_noise_of_finite_differences),
          cmocka_unit_test(inverts_a_singular_laplacian_on_its_range),
          cmocka_unit_test(freezes_a_reaction_at_its_mid_range_and_keeps_it_from_zero),
          cmocka_unit_test(keeps_the_row_sum_of_a_conservation_law),
          cmocka_unit_test(is_symmetric_for_a_symmetric_matrix_and_serves_cg),
          cmocka_unit_test(follows_new_values_boundaries_and_grids), cmocka_unit_test(outlives_a_cleanup_of_fftw),
          cmocka_unit_test(says_what_it_needs))
