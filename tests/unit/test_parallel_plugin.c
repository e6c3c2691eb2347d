/* SNESPDHG in the hands of other programs: every way to give it a Jacobian, a preconditioner and options.

   The problem is 3 u_i - u_(i-1) / 2 - u_(i+1) + u_i^3 = b_i on a ring, where b is made from a chosen solution. */
#include "pdhg/lent.h"
#include <petscdmda.h>
#include "harness.h"

typedef enum { ASSEMBLED, COLOURED, SHELL, SHELL_AND_MATRIX, SHELL_WITHOUT_TRANSPOSE } JacobianKind;

typedef struct {
  SNES     snes;
  Mat      hidden; /* what a shell applies */
  PetscInt jacobians;
} Program;

static PetscErrorCode Residual(DMDALocalInfo *grid, void *state, void *residual, void *ctx PETSC_UNUSED)
{
  const PetscScalar *u = state;
  PetscScalar       *f = residual;

  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++)
    f[i] = 3 * u[i] - u[i - 1] / 2 - u[i + 1] + u[i] * u[i] * u[i];
  return PETSC_SUCCESS;
}

static PetscErrorCode Jacobian(DMDALocalInfo *grid, void *state, Mat J PETSC_UNUSED, Mat B, void *ctx)
{
  const PetscScalar *u       = state;
  Program           *program = ctx;
  Mat                matrix  = program->hidden ? program->hidden : B;

  for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
    const MatStencil  columns[] = {{.i = i - 1}, {.i = i}, {.i = i + 1}};
    const PetscScalar values[]  = {-0.5, 3 + 3 * u[i] * u[i], -1};

    OK(MatSetValuesStencil(matrix, 1, &columns[1], 3, columns, values, INSERT_VALUES));
  }
  OK(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
  OK(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
  program->jacobians++;
  return PETSC_SUCCESS;
}

static PetscErrorCode ShellMult(Mat shell, Vec x, Vec y)
{
  Mat hidden;

  OK(MatShellGetContext(shell, &hidden));
  return MatMult(hidden, x, y);
}

static PetscErrorCode ShellMultTranspose(Mat shell, Vec x, Vec y)
{
  Mat hidden;

  OK(MatShellGetContext(shell, &hidden));
  return MatMultTranspose(hidden, x, y);
}

static void UseShell(Program *program, DM da, JacobianKind kind)
{
  Mat      shell;
  PetscInt n;

  OK(DMCreateMatrix(da, &program->hidden));
  OK(MatGetLocalSize(program->hidden, &n, NULL));
  OK(MatCreateShell(PetscObjectComm((PetscObject)da), n, n, PETSC_DECIDE, PETSC_DECIDE, program->hidden, &shell));
  OK(MatShellSetOperation(shell, MATOP_MULT, (void (*)(void))ShellMult));
  if (kind != SHELL_WITHOUT_TRANSPOSE)
    OK(MatShellSetOperation(shell, MATOP_MULT_TRANSPOSE, (void (*)(void))ShellMultTranspose));
  OK(SNESSetJacobian(program->snes, shell, kind == SHELL_AND_MATRIX ? program->hidden : shell, NULL, NULL));
  OK(MatDestroy(&shell));
}

static void SetGrid(Program *program, PetscInt n, JacobianKind kind)
{
  DM da;

  OK(DMDACreate1d(PetscObjectComm((PetscObject)program->snes), DM_BOUNDARY_PERIODIC, n, 1, 1, NULL, &da));
  OK(DMSetUp(da));
  OK(SNESSetDM(program->snes, da));
  OK(DMDASNESSetFunctionLocal(da, INSERT_VALUES, Residual, NULL));
  if (kind != COLOURED) OK(DMDASNESSetJacobianLocal(da, Jacobian, program));
  if (kind >= SHELL) UseShell(program, da, kind);
  OK(DMDestroy(&da));
}

static void Create(Program *program, MPI_Comm comm, JacobianKind kind, const char prefix[], const char options[])
{
  *program = (Program){0};
  OK(PDHGInitializePackage());
  OK(PetscOptionsInsertString(NULL, options));
  OK(SNESCreate(comm, &program->snes));
  OK(SNESSetOptionsPrefix(program->snes, prefix));
  OK(SNESSetType(program->snes, SNESPDHG));
  OK(SNESSetTolerances(program->snes, 1e-11, 0, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT));
  SetGrid(program, 24, kind);
  OK(SNESSetFromOptions(program->snes));
}

static void Destroy(Program *program)
{
  OK(SNESDestroy(&program->snes));
  OK(MatDestroy(&program->hidden));
  OK(PetscOptionsClear(NULL));
}

static PetscScalar Chosen(PetscInt i, PetscInt n)
{
  return 0.3 + 0.4 * PetscSinReal(2 * PETSC_PI * i / n);
}

/* Solves from 0, checks the answer, and gives the iterations. */
static PetscInt Solve(Program *program)
{
  DM                  da;
  Vec                 u, b, chosen;
  PetscInt            n, first, last, iterations;
  PetscReal           error;
  SNESConvergedReason reason;

  OK(SNESGetDM(program->snes, &da));
  OK(DMCreateGlobalVector(da, &u));
  OK(VecDuplicate(u, &b));
  OK(VecDuplicate(u, &chosen));
  OK(VecGetSize(u, &n));
  OK(VecGetOwnershipRange(u, &first, &last));
  for (PetscInt i = first; i < last; i++) {
    const PetscScalar x = Chosen(i, n);

    OK(VecSetValue(chosen, i, x, INSERT_VALUES));
    OK(VecSetValue(b, i, 3 * x - Chosen(i - 1, n) / 2 - Chosen(i + 1, n) + x * x * x, INSERT_VALUES));
  }
  OK(VecAssemblyBegin(b) || VecAssemblyEnd(b) || VecAssemblyBegin(chosen) || VecAssemblyEnd(chosen));
  OK(SNESSolve(program->snes, b, u));
  OK(SNESGetConvergedReason(program->snes, &reason));
  OK(SNESGetIterationNumber(program->snes, &iterations));
  assert_true(reason > 0);
  OK(VecAXPY(chosen, -1, u));
  OK(VecNorm(chosen, NORM_INFINITY, &error));
  assert_near(error, 0, 1e-10);
  OK(VecDestroy(&u) || VecDestroy(&b) || VecDestroy(&chosen));
  return iterations;
}

typedef struct {
  PetscInt iterations, jacobians, restarts;
} Counts;

static Counts Run(JacobianKind kind, const char options[])
{
  Program program;
  Counts  counts;

  Create(&program, PETSC_COMM_WORLD, kind, NULL, options);
  counts.iterations = Solve(&program);
  counts.jacobians  = program.jacobians;
  OK(SNESPDHGGetStatistics(program.snes, NULL, NULL, &counts.restarts));
  Destroy(&program);
  return counts;
}

TEST(takes_every_kind_of_jacobian)
{
  assert_in_range(Run(ASSEMBLED, "-pc_type fft").iterations, 1, 100);
  assert_in_range(Run(COLOURED, "-pc_type fft").iterations, 1, 100);
  assert_in_range(Run(SHELL_AND_MATRIX, "-pc_type fft").iterations, 1, 100);
  assert_in_range(Run(SHELL, "-pc_type none").iterations, 1, 200);
}

TEST(takes_any_preconditioner_with_a_transpose)
{
  static const char *const options[] = {"",
                                        "-pc_type none",
                                        "-pc_type jacobi",
                                        "-pc_type asm",
                                        "-pc_type redundant",
                                        "-pc_type mg -pc_mg_levels 2 -pc_mg_galerkin -mg_levels_pc_type jacobi"};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(options); i++)
    assert_in_range(Run(ASSEMBLED, options[i]).iterations, 1, 200);
}

TEST(assembles_once_for_each_start_unless_a_lag_is_given)
{
  Counts counts = Run(ASSEMBLED, "-pc_type fft");

  assert_int_equal(counts.jacobians, 1 + counts.restarts);
  counts = Run(ASSEMBLED, "-pc_type fft -snes_lag_jacobian 1");
  assert_int_equal(counts.jacobians, counts.iterations);
  counts = Run(ASSEMBLED, "-pc_type fft -snes_lag_jacobian 4");
  assert_int_equal(counts.jacobians, (counts.iterations + 3) / 4);
  assert_int_equal(Run(ASSEMBLED, "-pc_type fft -snes_lag_jacobian -2").jacobians, 1);
}

TEST(solvers_with_prefixes_keep_apart)
{
  Program        a, b;
  SNESPDHGTuning tuning;

  Create(&a, PETSC_COMM_WORLD, ASSEMBLED, "a_", "-a_pc_type fft -a_snes_pdhg_tuning theorem -a_pdhg_eps_tol 0.01");
  Create(&b, PETSC_COMM_SELF, ASSEMBLED, "b_", "-b_pc_type fft -b_snes_pdhg_tau_u 0.3 -b_snes_pdhg_tau_p 0.5");

  const PetscInt first = Solve(&a), second = Solve(&b);
  PetscBool      used;

  assert_int_not_equal(first, second);
  assert_int_equal(Solve(&b), second);
  OK(SNESPDHGGetTuning(a.snes, &tuning));
  assert_int_equal(tuning, SNES_PDHG_TUNING_THEOREM);
  OK(SNESPDHGGetTuning(b.snes, &tuning));
  assert_int_equal(tuning, SNES_PDHG_TUNING_NONE);
  OK(PetscOptionsUsed(NULL, "a_pdhg_eps_tol", &used));
  assert_true(used);
  Destroy(&b);
  Solve(&a);
  Destroy(&a);
}

TEST(goes_on_after_a_reset_or_another_type)
{
  Program program;

  Create(&program, PETSC_COMM_WORLD, ASSEMBLED, NULL, "-pc_type fft");

  const PetscInt iterations = Solve(&program);

  OK(SNESReset(program.snes));
  assert_int_equal(Solve(&program), iterations);
  OK(SNESReset(program.snes));
  SetGrid(&program, 37, ASSEMBLED);
  Solve(&program);
  OK(SNESSetType(program.snes, SNESNEWTONLS));
  assert_in_range(Solve(&program), 1, 8);
  OK(SNESSetType(program.snes, SNESPDHG));
  Solve(&program);
  Destroy(&program);
}

static void CheckRefused(JacobianKind kind, const char options[], const char part[])
{
  Program program;
  DM      da;
  Vec     u;

  Create(&program, PETSC_COMM_WORLD, kind, NULL, options);
  OK(SNESGetDM(program.snes, &da));
  OK(DMCreateGlobalVector(da, &u));
  OK(VecSet(u, 1));
  assert_refused(SNESSolve(program.snes, NULL, u), part);
  OK(VecDestroy(&u));
  Destroy(&program);
}

TEST(says_what_to_do_without_a_transpose)
{
  CheckRefused(SHELL_WITHOUT_TRANSPOSE, "-pc_type none", "give the shell MATOP_MULT_TRANSPOSE");
  CheckRefused(ASSEMBLED, "-snes_mf_operator", "-snes_fd_color in place of");
  CheckRefused(ASSEMBLED, "-pc_type shell", "PCShellSetApplyTranspose()");
  CheckRefused(ASSEMBLED, "-pc_type sor", "type sor, or a part of it, does not give. Choose another");
  CheckRefused(ASSEMBLED, "-pc_type eisenstat", "type eisenstat");
  CheckRefused(SHELL, "-pc_type fft", "Assemble the preconditioning matrix");
}

/* The solution is the chosen one, clipped. What the clip takes off is the multiplier, and is added to b. */
static void SolveWithin(JacobianKind kind, const char options[], PetscReal lower, PetscReal upper, PetscReal start)
{
  Program             program;
  DM                  da;
  Vec                 u, b, expected, bound[2];
  PetscReal           error, least, greatest;
  SNESConvergedReason reason;

  Create(&program, PETSC_COMM_WORLD, kind, NULL, options);
  OK(SNESGetDM(program.snes, &da));
  OK(DMCreateGlobalVector(da, &u));
  OK(VecDuplicate(u, &b) || VecDuplicate(u, &expected) || VecDuplicate(u, &bound[0]) || VecDuplicate(u, &bound[1]));
  OK(VecSet(bound[0], lower) || VecSet(bound[1], upper) || VecSet(u, start));
  for (PetscInt i = 0; i < 24; i++) {
    PetscScalar x[3];

    for (PetscInt k = 0; k < 3; k++) x[k] = PetscClipInterval(Chosen(i + k - 1, 24), lower, upper);
    OK(VecSetValue(expected, i, x[1], INSERT_VALUES));
    OK(VecSetValue(b, i, 2 * x[1] - x[0] / 2 - x[2] + x[1] * x[1] * x[1] + Chosen(i, 24), INSERT_VALUES));
  }
  OK(VecAssemblyBegin(b) || VecAssemblyEnd(b) || VecAssemblyBegin(expected) || VecAssemblyEnd(expected));
  OK(SNESVISetVariableBounds(program.snes, bound[0], bound[1]));
  if (lower > upper) assert_refused(SNESSolve(program.snes, NULL, u), "lower bound lies above");
  else {
    OK(SNESSolve(program.snes, b, u));
    OK(SNESGetConvergedReason(program.snes, &reason));
    assert_true(reason > 0);
    OK(VecMin(u, NULL, &least) || VecMax(u, NULL, &greatest));
    assert_true(lower > -0.1 ? least == lower : least > lower);
    assert_true(upper < 0.7 ? greatest == upper : greatest < upper);
    OK(VecAXPY(expected, -1, u) || VecNorm(expected, NORM_INFINITY, &error));
    assert_near(error, 0, 1e-10);
  }
  OK(VecDestroy(&u) || VecDestroy(&b) || VecDestroy(&expected) || VecDestroy(&bound[0]) || VecDestroy(&bound[1]));
  Destroy(&program);
}

TEST(keeps_to_variable_bounds)
{
  SolveWithin(ASSEMBLED, "-pc_type fft", 0.1, 0.55, 0);
  SolveWithin(ASSEMBLED, "-pc_type fft", 0.1, PETSC_INFINITY, 30);
  SolveWithin(ASSEMBLED, "-pc_type fft", PETSC_NINFINITY, PETSC_INFINITY, 0);
  SolveWithin(ASSEMBLED, "-pc_type fft", 0.25, 0.25, 0);
  SolveWithin(COLOURED, "-pc_type sor", PETSC_NINFINITY, 0.55, -5);
  SolveWithin(SHELL_WITHOUT_TRANSPOSE, "-pc_type none", 0.1, 0.55, 0);
  SolveWithin(SHELL_AND_MATRIX, "-pc_type fft -snes_pdhg_tau_u 1 -snes_pdhg_tau_p 3", 0.1, 0.55, 0);
  SolveWithin(ASSEMBLED, "-pc_type fft", 0.55, 0.1, 0);
}

RUN_TESTS(cmocka_unit_test(keeps_to_variable_bounds), cmocka_unit_test(takes_every_kind_of_jacobian),
          cmocka_unit_test(takes_any_preconditioner_with_a_transpose),
          cmocka_unit_test(assembles_once_for_each_start_unless_a_lag_is_given),
          cmocka_unit_test(solvers_with_prefixes_keep_apart), cmocka_unit_test(goes_on_after_a_reset_or_another_type),
          cmocka_unit_test(says_what_to_do_without_a_transpose))
