/* maximum, minimum, at, boundary, flux, wavelength and fourier: closed forms, orders, balances and derivatives. */
#include "random_formulas.h"

#define DISK "rd_domain=-1.1,1.1;rd_region=x^2 + y^2 < 1;"

static void SetUp(Model *rd, RDGrid grid, PetscInt dim, PetscInt n, const char settings[], const char formula[])
{
  char all[1 << 15];

  (void)snprintf(all, sizeof all, "rd_equation_u=lap(u);da_grid_x=%d;%s%s;%s;rd_equation_v=%s", (int)n,
                 dim > 1 ? "da_grid_y=" : "rd_param_unused=",
                 n == 16   ? "17"
                 : n == 64 ? "68"
                           : "9",
                 settings, formula);
  if (dim > 2) OK(PetscStrlcat(all, ";da_grid_z=8", sizeof all));
  *rd = (Model){0};
  OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, rd, grid, dim, 2, all));
}

static void TearDown(Model *rd, RDGrid grid)
{
  OK(TypedReset(rd));
  OK(RDGridReset(grid));
}

/* Of N at the state u, in one field, by volume */
static double Integral(Model *rd, PetscInt field)
{
  const RDGrid  grid  = rd->grid;
  const RDState state = TypedState(0.3, u, u);
  double        sum   = 0;

  OK(TypedApply(rd, &state, RD_ACTION_JACOBIAN, NULL, a));
  for (PetscInt p = 0; p < grid->points; p++) sum += (grid->weight ? grid->weight[p] : 1) * a[2 * p + field];
  OK(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPI_DOUBLE, MPI_SUM, grid->comm));
  return sum * grid->size / grid->total;
}

typedef struct {
  PetscInt    dim;
  const char *settings, *state, *formula;
  double      value, tolerance; /* the second on 16 points; it falls with the square of the spacing */
} Case;

static void Check(const Case *test, PetscInt n)
{
  struct _n_RDGrid grid;
  Model            rd;

  SetUp(&rd, &grid, test->dim, n, test->settings, test->formula);
  Sample(&rd, test->state, u);

  const double value = Integral(&rd, 1) / grid.size;

  if (!(fabs(value - test->value) <= test->tolerance * PetscSqr(16.0 / n) + 1e-12))
    FAIL("%s is %.12g, not %.12g, on %d points with %s", test->formula, value, test->value, (int)n, test->settings);
  TearDown(&rd, &grid);
}

TEST(values_have_order_two)
{
  const Case cases[] = {
    {1, "rd_bc=dirichlet", "sin(pi*x)", "maximum(u)", 1, 5e-3},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "minimum(u)", 0, 0},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "at(u, 0.3)", sin(0.3 * M_PI), 1e-4},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "at(u, 1) + at(u, 0)", 0, 0},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "at(x*u^2, t)", 0.3 * PetscSqr(sin(0.3 * M_PI)), 1e-4},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "at(dx(u), 0)", M_PI, 6e-3},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "boundary(flux(u), x)", -2 * M_PI, 2e-2},
    {1, "rd_bc=periodic", "cos(2*pi*x)", "at(u, 0.99)", cos(1.98 * M_PI), 1e-3},
    {1, "rd_bc=periodic", "sin(2*pi*x)", "at(u, 4*t)", sin(0.4 * M_PI), 1e-3},
    {1, "rd_bc=neumann", "x < 0.5", "maximum(u) - minimum(u)", 1, 0},
    {1, "rd_bc=neumann", "x < 0.5", "at(sqrt(u), 0.55)", 0, 0},
    {1, "rd_wall_x_u=flux = -u", "exp(x)", "maximum(u)", M_E, 5e-3},
    {1, "rd_bc=neumann", "exp(x)", "boundary(v, xhi)", M_E, 8e-3},
    {1, "rd_wall_x_u=flux = -u;rd_spacing_x=0.2 + x", "exp(x)", "at(u, 0.7)", exp(0.7), 1e-4},
    {1, "rd_geometry=spherical;rd_wall_xhi_u=flux = -u", "x^2", "boundary(flux(u), xhi)", -4 * M_PI, 4e-2},
    {2, "rd_wall_all_u=flux = -u", "exp(x - y)", "maximum(u)", M_E, 2e-2},
    {2, "rd_wall_all_u=flux = -u", "exp(x - y)", "at(u, 1, 0) + at(u, 0.3, 1)", M_E + exp(-0.7), 2e-2},
    {2, "rd_wall_all_u=value = exp(x - y)", "exp(x - y)", "maximum(u) - minimum(u)", M_E - 1 / M_E, 0},
    {2, "rd_wall_all_u=value = 1", "0", "maximum(u) + at(u, 0, 0)", 2, 0},
    {2, "rd_wall_all_u=value = exp(x - y)", "exp(x - y)", "boundary(u*y, xhi)", M_E - 2, 2e-3},
    {2, "rd_bc=neumann", "2", "boundary(u*(y < 0.33), x)", 1.32, 1e-6},
    {2, DISK "rd_wall_region_u=flux = -u", "exp(x)", "maximum(u)", M_E, 8e-2},
    {2, DISK "rd_wall_region_u=flux = -u", "exp(x + y)", "at(u, 0.6, 0.8)", exp(1.4), 8e-2},
    {2, DISK "rd_wall_region_u=flux = -u", "exp(x + y)", "at(u, 0.1, -0.3)", exp(-0.2), 1e-4},
    {2, DISK "rd_wall_region_u=flux = -u", "x^2", "boundary(flux(u), region)", -M_PI, 8e-2},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(cases); i++)
    for (PetscInt n = 16; n <= 64; n *= 4) Check(&cases[i], n);
}

TEST(series_are_read_between_their_points)
{
#define SERIES "rd_laplacian=spectral;"
  const Case cases[] = {
    {1, SERIES, "cos(6*pi*x + 1)", "at(u, 0.123)", cos(0.738 * M_PI + 1), 0},
    {1, SERIES, "cos(6*pi*x + 1)", "maximum(abs(u))", 1, 0},
    {1, SERIES, "exp(sin(2*pi*x + 1))", "maximum(u) + minimum(u)", M_E + 1 / M_E, 1e-5},
    {1, SERIES "rd_bc=neumann", "cos(3*pi*x)", "at(u, 0.1) + minimum(u)", cos(0.3 * M_PI) - 1, 0},
    {1, SERIES "rd_wall_x_u=value = 1 + x;rd_bc=neumann", "1 + x + sin(3*pi*x)", "at(u, 0.1)", 1.1 + sin(0.3 * M_PI),
     0},
    {2, SERIES, "cos(2*pi*(2*x + y) + 1) + cos(2*pi*y + 2)", "maximum(u)", 2, 0},
    {2, SERIES, "cos(2*pi*(2*x + 3*y) + 1)", "minimum(u)", -1, 0},
    {2, SERIES, "1", "maximum(u)", 1, 0},
    {1, SERIES "rd_bc=dirichlet", "sin(pi*x) + sin(2*pi*x)/2", "maximum(u)", 0.75 * sqrt(3), 0},
    {1, SERIES, "cos(2*pi*x + 1)", "minimum(abs(u)) + minimum(hypot(u, 2))", 2, 1e-7},
    {1, SERIES, "cos(2*pi*x + 1)", "maximum(u > 0)", 1, 0},
    {3, SERIES, "cos(2*pi*x + 1)*cos(2*pi*y + 2)*cos(2*pi*(z + x) + 3)", "maximum(u)", 1, 0},
    {2, "", "3 + cos(2*pi*(3*x + 4*y))", "wavelength(u)", 0.2, 0},
    {1, "rd_bc=neumann", "3 + cos(pi*x) + cos(3*pi*x)", "wavelength(u)", 1, 0},
    {1, "rd_bc=dirichlet", "sin(3*pi*x)", "wavelength(u)", 2.0 / 3, 0},
    {1, "", "sin(4*pi*x)", "mean(u*fourier(k^1.5, u))", pow(4 * M_PI, 1.5) / 2, 0},
    {1, "rd_bc=dirichlet", "sin(pi*x)", "mean(u*fourier(1/k, u))", 0.5 / M_PI, 0},
    {1, "rd_wall_x_u=value = 1 + x", "1 + x + sin(pi*x)", "mean(sin(pi*x)*(fourier(2 + k, u) - 2*u))", M_PI / 2, 0},
    {1, "rd_wall_xlo_u=value = 0", "sin(pi*x/2)", "mean(u*fourier(k, u))", M_PI / 4, 0},
    {2, "", "cos(2*pi*(x - 2*y))", "mean(u*fourier(if(k > 0, kx*ky/k^2, 0), u))", -0.2, 0},
    {1, "rd_param_k=3;rd_let_s=k^2", "cos(2*pi*x)", "mean(k*u*fourier(s, u))", 6 * M_PI * M_PI, 0},
    {1, "rd_param_k=3", "cos(2*pi*x)", "mean(u*fourier(k*abs(kx), u))", 3 * M_PI, 0},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(cases); i++) Check(&cases[i], 16);
}

/* v loses what u gains through the boundaries, whatever scheme u's terms have. */
TEST(a_flux_is_what_the_equation_lets_in)
{
  static const char *const problems[] = {
    "rd_bc=dirichlet",
    "rd_bc=dirichlet;rd_boundary_u=1 + x;rd_equation_u=div((1 + u^2)*grad(u))",
    "rd_wall_all_u=value = 2;rd_equation_u=div(grad(u) - u*vec(30, -10*x))",
    "rd_wall_all_u=value = 2;rd_equation_u=0.1*lap(u) - 3*dx(u)",
    "rd_wall_x_u=value = 2;rd_wall_y_u=outflow;rd_equation_u=0.1*lap(u) - div(upwind(vec(1, 2), u))",
    "rd_wall_x_u=slope = u;rd_wall_y_u=flux = -u^2;rd_equation_u=div(if(x < 0.4, 1, 5)*grad(u))",
    "rd_bc=dirichlet;rd_equation_u=-lap(lap(u))/100",
    "rd_geometry=cylindrical;rd_domain=0.5,1;rd_spacing_y=1 + y;rd_bc=dirichlet",
    "rd_wall_xlo_u=flux = -0.5*boundary(flux(u), xhi);rd_wall_xhi_u=value = at(u, 0.5, 0.5)",
    "rd_bc=dirichlet;rd_region=hypot(x - 0.5, y - 0.5) > 0.2;rd_wall_region_u=value = 1",
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(problems); i++) {
    struct _n_RDGrid grid;
    Model            rd;

    SetUp(&rd, &grid, 2, 16, problems[i],
          strstr(problems[i], "region") ? "-(boundary(flux(u), all) + boundary(flux(u), region))"
                                        : "-boundary(flux(u), all)");
    Sample(&rd, "random(1, 2)", u);

    const double gain = Integral(&rd, 0), loss = -Integral(&rd, 1) / grid.size;

    if (!(fabs(gain - loss) < 1e-11 * fabs(gain))) FAIL("%.15g enters, not %.15g: %s", gain, loss, problems[i]);
    TearDown(&rd, &grid);
  }
}

/* In a pattern, P is a point, S a side and K a symbol; the rest is as in Expand(). */
static void RandomFormula(uint64_t *seed, RDGrid grid, const char side[], PetscBool waves, char text[])
{
  static const char *const patterns[] = {"maximum(@ + u)*@",         "minimum(v - @)",
                                         "at(@ + v, P)*@",           "at(u*v, Q)",
                                         "at(dx(u) + @, P)",         "boundary(u*@, S)*v",
                                         "boundary(flux(u)*F, S)/9", "wavelength(u + @)*v",
                                         "@*fourier(K, u*v)",        "fourier(K, fourier(K, u) + u^2)"};
  FILE                    *file       = fmemopen(text, LENGTH, "w");

  for (int term = 0; term < 3; term++) {
    const char *pattern = patterns[Pick(seed, waves ? 10 : 7)];

    (void)fputs(term ? " + " : "", file);
    for (const char *sign = !side && strchr(pattern, 'S') ? "u" : pattern; *sign; sign++) {
      if (*sign == 'S') (void)fputs(side, file);
      else if (*sign == 'K') (void)fprintf(file, "exp(-k/9) + abs(kx)^%.2f/9", 1.1 + Uniform(seed));
      else if (*sign != 'P' && *sign != 'Q') Expand(file, seed, grid, 1, (char[]){*sign, 0});
      else
        for (int axis = 0; axis < grid->dim; axis++)
          (void)fprintf(file, "%s%.3f%s", axis ? ", " : "", 0.3 + 0.29 * Uniform(seed),
                        *sign == 'Q' ? "*cos(9*mean(v))^2" : "");
    }
  }
  (void)fclose(file);
}

TEST(random_formulas_pass_the_difference_and_transpose_checks)
{
  static const struct {
    PetscInt    dim;
    PetscBool   waves;
    const char *settings, *side;
  } domains[] = {
    {1, PETSC_TRUE, "", NULL},
    {2, PETSC_TRUE, "rd_laplacian=spectral", NULL},
    {2, PETSC_TRUE, "rd_laplacian=spectral;rd_bc=dirichlet neumann", "x"},
    {3, PETSC_TRUE, "rd_bc=periodic dirichlet neumann", "all"},
    {1, PETSC_FALSE, "rd_wall_xlo_u=value = v^2;rd_wall_xlo_v=flux = -flux(u);rd_wall_xhi_u=slope = maximum(u)", "x"},
    {2, PETSC_FALSE, "rd_wall_all_u=flux = -u*v;rd_bc=neumann", "ylo"},
    {2, PETSC_FALSE, DISK "rd_wall_region_u=value = v", "region"},
  };
  static char text[LENGTH];
  uint64_t    seed = 11;

  for (size_t i = 0; i < 4 * PETSC_STATIC_ARRAY_LENGTH(domains); i++) {
    struct _n_RDGrid grid = {.dim = domains[i / 4].dim, .fields = 2};
    Model            rd;

    RandomFormula(&seed, &grid, domains[i / 4].side, domains[i / 4].waves, text);
    OK(PetscStrlcat(text, " + lap(v)", sizeof text));
    SetUp(&rd, &grid, grid.dim, 11, domains[i / 4].settings, text);
    CheckDerivatives(&rd, text);
    TearDown(&rd, &grid);
  }
}

TEST(misfits_are_refused_with_their_cause)
{
  static const char *const rows[][2] = {
    {"rd_equation_v=at(u, 0.5, 1.5)", "outside the domain: y is 1.5"},
    {DISK "rd_equation_v=at(u, 0.8, 0.8)", "not in -rd_region"},
    {"rd_equation_v=at(u, 0.5)", "at(e, x, y)"},
    {"rd_equation_v=at(u, x, 0)", "varies in space"},
    {"rd_equation_v=boundary(u, xlo)", "periodic"},
    {"rd_equation_v=boundary(u, zhi)", "-rd_dim"},
    {"rd_equation_v=boundary(u, left)", "a side is needed"},
    {"rd_equation_v=boundary(u, region)", "no -rd_region"},
    {DISK "rd_bc=noflux;rd_equation_v=boundary(u, all)", "does not reach"},
    {"rd_equation_v=flux(u)", "only on a boundary"},
    {"rd_equation_v=maximum(flux(u))", "only on a boundary"},
    {"rd_bc=neumann;rd_equation_v=boundary(flux(2*u), x)", "the name of a field"},
    {"rd_equation_v=maximum(u, v)", "max(a, b)"},
    {"rd_equation_v=maximum(noise())", "noise()"},
    {"rd_equation_v=lap(v);rd_wall_x_u=flux = flux(v);rd_wall_x_v=flux = -flux(u)", "circular"},
    {"rd_wall_x_u=slope = flux(u)", "circular"},
    {"rd_equation_v=fourier(1/k^2, u)", "not finite"},
    {"rd_equation_v=fourier(kx, u)", "make a real field complex"},
    {"rd_bc=neumann;rd_equation_v=fourier(kx*ky, u)", "must be even"},
    {"rd_equation_v=fourier(k*t, u)", "only the wave numbers"},
    {"rd_equation_v=fourier(kz, u)", "an axis that the box has"},
    {"rd_equation_v=k*u", "-rd_param_k"},
    {DISK "rd_equation_v=fourier(k, u)", "-rd_region"},
    {"rd_bc=noflux;rd_spacing_x=1 + x;rd_equation_v=wavelength(u)", "-rd_spacing_x"},
    {"rd_wall_x_u=flux = -u;rd_equation_v=fourier(k, u)", "cosine or a sine basis"},
    {"rd_wall_x_u=value = y;rd_equation_v=fourier(k, u)", "must be one number"},
    {"rd_equation_v=delay(u, 1)", "there are no delays"},
    {"rd_equation_v=x/wavelength", "-rd_param_wavelength"},
    {"rd_equation_v=dt(u)", "add a field"},
    {"rd_equation_v=I*u", "1j"},
  };

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(rows); i++) {
    struct _n_RDGrid grid;
    Model            rd = {0};
    char             all[512];

    (void)snprintf(all, sizeof all, "da_grid_x=12;da_grid_y=12;rd_equation_u=lap(u);%s", rows[i][0]);
    assert_refused(TypedSetUpWithGrid(PETSC_COMM_WORLD, &rd, &grid, 2, 2, all), rows[i][1]);
    TearDown(&rd, &grid);
  }
}

TEST(no_new_word_is_reserved)
{
  Check(&(Case){1, "rd_param_flux=2;rd_param_at=0.25;rd_let_maximum=(a,b) -> a*b;rd_param_fourier=5;rd_param_kx=7",
                "sin(2*pi*x)", "maximum(flux, fourier) + kx*at(u, at)", 17, 0},
        16);
}

RUN_TESTS(cmocka_unit_test(values_have_order_two), cmocka_unit_test(series_are_read_between_their_points),
          cmocka_unit_test(a_flux_is_what_the_equation_lets_in),
          cmocka_unit_test(random_formulas_pass_the_difference_and_transpose_checks),
          cmocka_unit_test(misfits_are_refused_with_their_cause), cmocka_unit_test(no_new_word_is_reserved))
