/* Scalars: the derivatives of random equations that hold them, and the solve with a bordered matrix. */
#include "random_formulas.h"
#include "rd/solver/pc/border.h"

TEST(random_formulas_pass_the_difference_and_transpose_checks)
{
  static const struct {
    PetscInt    dim;
    const char *settings, *more; /* the second is added to p's equation */
  } domains[] = {
    {1, "rd_bc=periodic", "at(u, 0.3 + q/9)"},
    {2, "rd_laplacian=spectral", "mean(u*fourier(k, p*v))/9"},
    {2, "rd_laplacian=spectral;rd_bc=dirichlet neumann", "q"},
    {3, "rd_bc=periodic dirichlet neumann", "maximum(u*q)"},
    {1, "rd_wall_xlo_u=value = p^2;rd_wall_xhi_u=flux = q*(p - u);rd_wall_x_v=slope = q", "boundary(flux(u), x)/9"},
    {2, "rd_geometry=cylindrical;rd_bc=neumann;rd_wall_xhi_v=value = p*y", "boundary(q*v, xhi)"},
    {2, "rd_domain=-1.1,1.1;rd_region=x^2 + y^2 < 1;rd_wall_region_u=flux = p - q*u", "boundary(flux(u), region)"},
  };
  static char text[LENGTH];
  uint64_t    seed = 5;

  for (size_t i = 0; i < 6 * PETSC_STATIC_ARRAY_LENGTH(domains); i++) {
    const size_t     k    = i % PETSC_STATIC_ARRAY_LENGTH(domains);
    struct _n_RDGrid grid = {
      .dim = domains[k].dim, .fields = 2, .scalars = 2, .geometry = k < 5 ? RD_CARTESIAN : RD_CYLINDRICAL};
    Model rd   = {0};
    FILE *file = fmemopen(text, LENGTH, "w");

    (void)fprintf(file, "rd_scalars=p,q;da_grid_x=11;da_grid_y=9;da_grid_z=8;%s;", domains[k].settings);
    Expand(file, &seed, &grid, 2, "rd_equation_u=lap(u) + p*sin(@);rd_equation_v=lap(v) + sin(@)*sin(@);");
    Expand(file, &seed, &grid, 2, "rd_equation_q=integral(@)*cos(p) - q^3;rd_equation_p=sin(mean(@)*q) + ");
    (void)fputs(domains[k].more, file);
    (void)fclose(file);
    OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, grid.dim, 2, text));
    CheckDerivatives(&rd, text);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

static PetscErrorCode Divide(void *diagonal, PetscBool transpose PETSC_UNUSED, Vec f, Vec x)
{
  return VecPointwiseDivide(x, f, diagonal);
}

/* A is diagonal, and singular but for 1e-9. Plain block elimination would lose nine digits. */
TEST(a_bordered_solve_is_stable_where_the_matrix_is_nearly_singular)
{
  enum { N = 2 };
  const PetscScalar g[N] = {0.3, -2}, corner[N * N] = {0, 1, 0.5, 0};
  RDBorder          border = {0};
  Vec               diagonal, f, x;
  PetscBool         singular;

  OK(VecCreateMPI(PETSC_COMM_WORLD, PETSC_DECIDE, 12, &diagonal));
  OK(VecDuplicate(diagonal, &f));
  OK(VecDuplicate(diagonal, &x));
  OK(RDBorderSetUp(&border, diagonal, N, Divide, diagonal));
  for (PetscInt i = 0; i < 12; i++) {
    OK(VecSetValue(diagonal, i, i ? 1 + i : 1e-9, INSERT_VALUES));
    for (int k = 0; k < N; k++) {
      OK(VecSetValue(border.column[k], i, cos(i * (k + 1)), INSERT_VALUES));
      OK(VecSetValue(border.row[k], i, sin(i + 3 * k + 1), INSERT_VALUES));
    }
  }
  for (int k = 0; k <= 2 * N; k++) {
    const Vec filled = k == 2 * N ? diagonal : k < N ? border.column[k] : border.row[k - N];

    OK(VecAssemblyBegin(filled));
    OK(VecAssemblyEnd(filled));
  }
  OK(PetscArraycpy(border.corner, corner, N * N));
  OK(RDBorderEliminate(&border));
  OK(RDBorderFactor(&border, &singular));
  assert_false(singular);
  for (int transpose = 0; transpose < 2; transpose++) {
    PetscScalar y[N], dot[N];
    PetscReal   norm;

    OK(VecSet(f, 1));
    OK(RDBorderSolve(&border, (PetscBool)transpose, f, g, x, y));
    OK(VecMDot(x, N, transpose ? border.column : border.row, dot));
    for (int i = 0; i < N; i++) {
      for (int j = 0; j < N; j++) dot[i] += corner[transpose ? j * N + i : i * N + j] * y[j];
      if (!(fabs(dot[i] - g[i]) < 1e-11)) FAIL("row %d of the border is off by %g", i, dot[i] - g[i]);
    }
    OK(VecPointwiseMult(f, diagonal, x));
    OK(VecMAXPY(f, N, y, transpose ? border.row : border.column));
    OK(VecShift(f, -1));
    OK(VecNorm(f, NORM_INFINITY, &norm));
    if (!(norm < 1e-11)) FAIL("the rows of A are off by %g", norm);
  }
  OK(RDBorderReset(&border));
  OK(VecDestroy(&diagonal));
  OK(VecDestroy(&f));
  OK(VecDestroy(&x));
}

RUN_TESTS(cmocka_unit_test(random_formulas_pass_the_difference_and_transpose_checks),
          cmocka_unit_test(a_bordered_solve_is_stable_where_the_matrix_is_nearly_singular))
