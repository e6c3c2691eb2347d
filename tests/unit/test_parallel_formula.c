/* Typed equations on the grid: their operators against calculus, and their derivatives against identities. */
#include "random_formulas.h"

static void RandomModel(uint64_t *seed, const struct _n_RDGrid *grid, char text[])
{
  FILE *file = fmemopen(text, LENGTH, "w");

  for (PetscInt i = 0; i < grid->fields; i++) {
    const RDExtension *boundaries = grid->boundaries[i].axis;

    /* The factor in x keeps a term of either sign from being refused as ill-posed. */
    (void)fprintf(file, "rd_equation_%c=", "uvw"[i]);
    Expand(file, seed, grid, 3,
           Pick(seed, 2) ? "(2 + x)*(@ + @) + @*(F + noise()/9);" : "(2 + x)*@ + lap(F^3)/20 + 2*lap(sin(F))/20;");
    if (boundaries[0] != RD_DIRICHLET && boundaries[1] != RD_DIRICHLET && boundaries[2] != RD_DIRICHLET) continue;
    (void)fprintf(file, "rd_boundary_%c=", "uvw"[i]);
    Expand(file, seed, grid, 0, "C*sin(X + t);");
  }
  (void)fclose(file);
}

TEST(random_formulas_pass_the_difference_and_transpose_checks)
{
  static const char *const boundaries[] = {"p",     "n d", "d",       "pp pp", "nn",       "dd", "pd pn pd",
                                           "dn nd", "ppp", "npd dpn", "n d n", "pp pp pp", "ddd"};
  static const PetscInt    n[][3]       = {{13}, {19, 15}, {7, 6, 9}};
  static char              text[LENGTH];
  uint64_t                 seed = 5;

  for (size_t k = 0; k < 2 * PETSC_STATIC_ARRAY_LENGTH(boundaries); k++) {
    struct _n_RDGrid grid;

    OK(TypedGridSetUp(&grid, boundaries[k / 2], n[strcspn(boundaries[k / 2], " ") - 1], (PetscBool)(k % 2)));
    for (int trial = 0; trial < 6; trial++) {
      Model rd = {0};

      RandomModel(&seed, &grid, text);
      OK(TypedSetUp(&rd, &grid, text));
      CheckDerivatives(&rd, text);
      OK(TypedReset(&rd));
    }
    OK(RDGridReset(&grid));
  }
}

/* The greatest error of an equation's right-hand side on a grid of n by 3n/4 points */
static double Error(const char boundaries[], PetscBool spectral, PetscInt n, const char *const row[3])
{
  struct _n_RDGrid grid;
  Model            rd    = {0};
  const RDState    state = TypedState(0.3, u, u);

  OK(TypedGridSetUp(&grid, boundaries, (PetscInt[]){n, 3 * n / 4, 1}, spectral));
  OK(RDSettingsSet(&rd.options.settings, "rd_equation_u", row[1]));
  OK(TypedSetUp(&rd, &grid,
                "rd_param_k=2*pi/3;rd_let_p=cos(pi*x);rd_let_q=cos(k*(y + 1));"
                "rd_let_px=-pi*sin(pi*x);rd_let_qy=-k*sin(k*(y + 1));rd_let_L=pi^2 + k^2"));
  Sample(&rd, row[0], u);
  Sample(&rd, row[2], b);
  OK(TypedApply(&rd, &state, RD_ACTION_JACOBIAN, NULL, a));
  const double error = Distance(&grid, a, b);

  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
  return error;
}

TEST(operators_have_order_two)
{
  /* u, the formula, and its value by calculus */
  static const char *const table[][3] = {
    {"p*q", "lap(u)", "-L*p*q"},
    {"p*q", "-lap(lap(u))", "-L^2*p*q"},
    {"p*q", "dx(old(u)) + 2*dy(old(u))", "px*q + 2*p*qy"},
    {"p*q", "lap(u) + 1.9*dx(dy(u))", "1.9*px*qy - L*p*q"},
    {"p*q", "dy(dy(u))", "-k^2*p*q"},
    {"p*q", "dx(dx(dx(u)))", "-pi^2*px*q"},
    {"p*q", "dx(u^2*dx(u))", "q^3*(2*p*px^2 - pi^2*p^3)"},
    {"p*q", "dot(grad(u), grad(u))", "(px*q)^2 + (p*qy)^2"},
    {"p*q", "dot(q*grad(u), 2*grad(p) + grad(q))", "q*(2*px^2*q + p*qy^2)"},
    {"p*q", "div((2 + u)*grad(u))", "(px*q)^2 + (p*qy)^2 - (2 + p*q)*L*p*q"},
    {"p*q", "t*div(grad(old(u))/(2 + p))", "-t*(L*p*q/(2 + p) + px^2*q/(2 + p)^2)"},
    {"p*q", "mean(u*lap(u))", "-L/4"},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++) {
    for (int bounded = 0; bounded < 2; bounded++) {
      const char  *boundaries = bounded ? "nn" : "pp";
      const double order =
        log2(Error(boundaries, PETSC_FALSE, 32, table[i]) / Error(boundaries, PETSC_FALSE, 64, table[i]));

      AssertNear(table[i][1], __LINE__, order, 2, 0.1);
    }
  }
}

TEST(merged_spectral_laplacians_are_exact)
{
  const char *const row[] = {"p*q", "2*lap(u) - t*div(grad(u*p))", "-2*L*p*q + t*q*(k^2*p^2 + 2*pi^2*(2*p^2 - 1))"};

  assert_near(Error("pn", PETSC_TRUE, 16, row), 0, 1e-11);
}

/* The offset is x - x', so this kernel sums u over the 4 cells to the left. */
TEST(a_convolution_sums_over_offsets)
{
  const char *const row[] = {"x", "conv(0 < x < 0.55 and y == 0, u)", "if(x > 0.5, 4*x - 1.25, 4*(x - 1/16)^2)/32"};

  assert_near(Error("nn", PETSC_FALSE, 16, row), 0, 1e-13);
}

/* A root of a product would be NaN if its round-off went below 0. */
TEST(a_product_of_shifted_factors_is_exactly_0_where_one_is)
{
  static const char *const table[][3] = {
    {"0.3", "sqrt((u - 0.3)*(0.7 - u)*(1 - 2*u)) + sqrt((0.3 - u)*(u + 0.1))", "0"},
    {"0.15", "sqrt((0.3 - 2*u)*(u + 0.7)) + sqrt((4*u - 0.6)*(1 - u))", "0"},
    {"x", "u*(1 - u)*(u - 0.25)*(3*u + 1) - (2 - u/2)^2", "-3*x^4 + 2.75*x^3 + 0.25*x^2 + 1.75*x - 4"},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(table); i++)
    AssertNear(table[i][1], __LINE__, Error("nn", PETSC_FALSE, 16, table[i]), 0, 1e-13);
}

/* N = -dE/du exactly, so <N, v> is minus the energy's slope along v. */
TEST(a_gradient_flow_falls_along_its_energy)
{
  static const struct {
    const char *boundaries, *values;
    PetscBool   spectral;
  } table[] = {{"pn", "", PETSC_FALSE},
               {"pn", "", PETSC_TRUE},
               {"dn", "", PETSC_TRUE},
               {"dn", "rd_boundary_u=1 + x*y", PETSC_FALSE}};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(table); k++) {
    struct _n_RDGrid grid;
    Model            rd = {0};
    PetscReal        energy[2];

    OK(TypedGridSetUp(&grid, table[k].boundaries, (PetscInt[]){11, 9, 1}, table[k].spectral));
    OK(TypedSet(&rd.options.settings, table[k].values));
    OK(TypedSetUp(&rd, &grid, "rd_equation_u=lap(u) - u;rd_energy=(dot(grad(u), grad(u)) + u^2)/2"));
    Sample(&rd, "random(-1, 1)", u);
    Sample(&rd, "sin(9*random(0, 1))", v);
    for (int side = 0; side < 2; side++) {
      const RDState moved = TypedState(0, c, NULL);

      for (PetscInt i = 0; i < grid.points; i++) c[i] = u[i] + (side - 0.5) * v[i];
      OK(rd.system.ops.energy(&rd.system, &moved, &energy[side]));
    }
    const RDState middle = TypedState(0, u, NULL);

    OK(TypedApply(&rd, &middle, RD_ACTION_JACOBIAN, NULL, a));
    assert_near(energy[0] - energy[1], Dot(&grid, a, v) * grid.volume, 1e-10);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

TEST(a_branch_not_taken_may_be_undefined)
{
  struct _n_RDGrid grid;
  Model            rd = {0};
  const RDState    at = TypedState(0, u, NULL);

  OK(TypedGridSetUp(&grid, "n", (PetscInt[]){12, 1, 1}, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, "rd_equation_u=if(u > 0, u*log(u), 0) + sqrt(max(u, 0))"));
  Sample(&rd, "x - 1", u);
  Sample(&rd, "1", v);
  Sample(&rd, "if(x > 1, 1 + log(x - 1) + 0.5/sqrt(x - 1), 0)", b);
  OK(TypedApply(&rd, &at, RD_ACTION_TRANSPOSE, v, a));
  assert_near(Distance(&grid, a, b), 0, 1e-13);
  assert_true(rd.system.behaviour.restricted);
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(random_numbers_are_uniform_and_independent)
{
  struct _n_RDGrid grid;
  Model            rd = {0};

  OK(TypedGridSetUp(&grid, "pp", (PetscInt[]){96, 96, 1}, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, "rd_let_noise=random(2, 4)"));
  Sample(&rd, "1", a);
  Sample(&rd, "noise", u);
  Sample(&rd, "random(-1, 1)*random(-1, 1)", v);
  Sample(&rd, "(noise - 3)*(noise - 3)", w);
  assert_near(Dot(&grid, a, u) / grid.total, 3, 0.02);
  assert_near(Dot(&grid, a, v) / grid.total, 0, 0.02);
  assert_near(Dot(&grid, a, w) / grid.total, 1.0 / 3, 0.02);
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

RUN_TESTS(cmocka_unit_test(random_formulas_pass_the_difference_and_transpose_checks),
          cmocka_unit_test(operators_have_order_two), cmocka_unit_test(merged_spectral_laplacians_are_exact),
          cmocka_unit_test(a_convolution_sums_over_offsets), cmocka_unit_test(a_gradient_flow_falls_along_its_energy),
          cmocka_unit_test(a_branch_not_taken_may_be_undefined),
          cmocka_unit_test(random_numbers_are_uniform_and_independent),
          cmocka_unit_test(a_product_of_shifted_factors_is_exactly_0_where_one_is))
