/* Fitted and monotone fluxes, on any number of ranks: their derivatives, their signs, and how they may be typed. */
#include "random_formulas.h"

#define LINE  "da_grid_x=13;rd_domain=0,2;rd_let_Q=A*sin(k*x) + x;"
#define PLANE "da_grid_x=13;da_grid_y=11;rd_domain=0,2,-1,2;rd_let_Q=A*sin(k*x + y) + x*v;"

typedef struct {
  PetscInt    dim;
  const char *settings;
} Domain;

static const Domain DOMAINS[] = {
  {1, LINE "rd_bc=periodic"},
  {1, LINE "rd_bc=noflux"},
  {1, LINE "rd_wall_xlo_u=value = 0.4;rd_wall_xhi_u=outflow"},
  {1, LINE "rd_geometry=spherical;rd_wall_xhi_u=value = 0.7"},
  {2, PLANE "rd_bc=noflux;rd_wall_y_u=value = 0.3 + x"},
  {2, PLANE "rd_bc=noflux;rd_geometry=cylindrical"},
  {2, PLANE "rd_bc=noflux;rd_wall_region_u=noflux;rd_region=hypot(x - 0.2, y - 0.3) > 0.6"},
};

/* With parameters that follow from the seed. The drift is from far slower than diffusion to far faster. */
static void SetUp(Model *rd, RDGrid grid, const Domain *domain, uint64_t seed, const char equation[])
{
  static char  text[LENGTH];
  const double A = 3 * Uniform(&seed), k = 4 * Uniform(&seed), d = pow(10, 2 * Uniform(&seed) - 1);

  (void)snprintf(text, sizeof text,
                 "rd_param_A=%g;rd_param_k=%g;rd_param_d=%g;rd_equation_u=%s;rd_equation_v=lap(v);%s", A, k, d,
                 equation, domain->settings);
  *rd = (Model){0};
  OK(TypedSetUpWithGrid(PETSC_COMM_WORLD, rd, grid, domain->dim, 2, text));
}

static void TearDown(Model *rd)
{
  const RDGrid grid = rd->grid;

  OK(TypedReset(rd));
  OK(RDGridReset(grid));
}

static void Rate(Model *rd, const char state[], PetscScalar rate[])
{
  Sample(rd, state, u);
  const RDState at = TypedState(0, u, u);

  OK(TypedApply(rd, &at, RD_ACTION_JACOBIAN, NULL, rate));
}

/* The domains that `suits` has a bit for */
static void CheckEqual(unsigned suits, const char *const typed[])
{
  uint64_t seed = 5;

  for (size_t k = 0; k < 3 * PETSC_STATIC_ARRAY_LENGTH(DOMAINS); k++) {
    (void)Uniform(&seed);
    for (int way = 0; typed[way] && suits >> k / 3 & 1; way++) {
      struct _n_RDGrid grid;
      Model            rd;

      SetUp(&rd, &grid, &DOMAINS[k / 3], seed, typed[way]);
      Rate(&rd, "random(0.1, 1)^3", way ? b : a);
      for (PetscInt i = 0; way && i < 2 * grid.points; i++)
        if (!(fabs(a[i] - b[i]) <= 1e-9 * (1 + fabs(a[i]))))
          FAIL("%s gives %g, and %s gives %g: %s", typed[0], a[i], typed[way], b[i], DOMAINS[k / 3].settings);
      TearDown(&rd);
    }
  }
}

TEST(equal_ways_of_typing_a_drift_give_one_rate)
{
  enum { ANY = 127, CARTESIAN_LINE = 7, CLOSED = 1 + 2 + 32 + 64 };

  CheckEqual(ANY, (const char *[]){"div(d*grad(u) + u*grad(Q))", "d*lap(u) + div(u*grad(Q))",
                                   "-d*div(-grad(u) - u/d*grad(Q))", "lap(d*u) + div(u*grad(Q/3)) + div(2*u/3*grad(Q))",
                                   NULL});
  CheckEqual(CARTESIAN_LINE, (const char *[]){"div(d*grad(u) + u*grad(Q))", "dx(d*dx(u) + u*dx(Q))",
                                              "d*dx(dx(u)) + dx(u*dx(Q))", "div(vec(d*dx(u) + u*dx(Q)))", NULL});
  CheckEqual(CARTESIAN_LINE, (const char *[]){"div(d*grad(u) - u*vec(A))", "d*lap(u) - A*dx(u)", "dx(d*dx(u) - A*u)",
                                              "d*lap(u) - div(u*grad(A*x))", "dx(d*dx(u) - (A + 1)*u) + dx(u)", NULL});
  CheckEqual(
    2, (const char *[]){"div(u*grad(d*u) + u*vec(A*x))", "dx(u*(d*dx(u) + A*x))", "div(u*grad(d*u + A*x^2/2))", NULL});
  CheckEqual(CLOSED, (const char *[]){"div(d*u*grad(u) + u*grad(Q))", "div(u*grad(d*u + Q))", NULL});
}

TEST(an_empty_cell_loses_nothing)
{
  static const char *const typed[] = {"div(d*grad(u) + u*grad(Q))", "d*lap(u) - dx(A*cos(k*x)*u)",
                                      "lap(d*u^3) + div(u*grad(Q))", "div(u*(1 - u)*grad(Q) + d*grad(u))",
                                      "div(if(x < 1, d, 1)*grad(u) + u*grad(Q))"};
  uint64_t                 seed    = 7;

  for (size_t k = 0; k < 5 * PETSC_STATIC_ARRAY_LENGTH(DOMAINS); k++) {
    struct _n_RDGrid grid;
    Model            rd;

    (void)Uniform(&seed);
    if (strstr(DOMAINS[k / 5].settings, "geometry") && strstr(typed[k % 5], "dx")) continue; /* no flux on a radius */
    if (strstr(DOMAINS[k / 5].settings, "outflow")) continue;
    SetUp(&rd, &grid, &DOMAINS[k / 5], seed, typed[k % 5]);
    Rate(&rd, "max(random(-1, 1), 0)", a);
    for (PetscInt i = 0; i < 2 * grid.points; i += 2)
      if (u[i] == 0 && !(a[i] >= -1e-11)) FAIL("%s gives %g: %s", typed[k % 5], a[i], DOMAINS[k / 5].settings);
    TearDown(&rd);
  }
}

TEST(the_schemes_have_exact_derivatives)
{
  static const char *const typed[] = {"div((d + u^2)*grad(u) + u*grad(Q))",       "div(u*grad(log(u^2) + Q))",
                                      "div(if(0.5 < x < 0.6, d, 1 + u)*grad(u))", "-div(u^3*grad(x + v))",
                                      "(u - A)*dx(u) + dot(grad(u), grad(v))",    "sqrt(1 + dot(grad(u), grad(u)))"};
  uint64_t                 seed    = 9;

  for (size_t k = 0; k < 6 * PETSC_STATIC_ARRAY_LENGTH(DOMAINS); k++) {
    struct _n_RDGrid grid;
    Model            rd;

    (void)Uniform(&seed);
    SetUp(&rd, &grid, &DOMAINS[k / 6], seed, typed[k % 6]);
    CheckDerivatives(&rd, typed[k % 6]);
    TearDown(&rd);
  }
}

RUN_TESTS(cmocka_unit_test(equal_ways_of_typing_a_drift_give_one_rate), cmocka_unit_test(an_empty_cell_loses_nothing),
          cmocka_unit_test(the_schemes_have_exact_derivatives))
