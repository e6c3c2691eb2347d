/* What formulas mean, and how bad ones are refused. */
#include "harness.h"
#include "typed_model.h"

#define EACH(table) for (__typeof__(&(table)[0]) row = (table); row < (table) + PETSC_STATIC_ARRAY_LENGTH(table); row++)

static const PetscInt POINTS[] = {23, 17, 3};

static void Refused(const char boundaries[], const char settings[], const char part[])
{
  struct _n_RDGrid grid;
  Model            rd = {0};

  OK(TypedGridSetUp(&grid, boundaries, POINTS, PETSC_FALSE));
  assert_refused(TypedSetUp(&rd, &grid, settings), part);
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(constants_bind_as_in_mathematics)
{
  const struct {
    const char *text;
    double      value;
  } table[] = {
    {"-2^2", -4},
    {"2^-1", 0.5},
    {"2^3^2", 512},
    {"2**3**2", 512},
    {"-2*-3", 6},
    {"2^-1*4", 2},
    {"8/4/2", 1},
    {"8-4-2", 2},
    {"1+2*3", 7},
    {"+.5e1 - 1.", 4},
    {"(-2)^3", -8},
    {"1/200", 0.005},
    {"2*PI", 2 * M_PI},
    {"1 < 2", 1},
    {"2 <= 1", 0},
    {"3 > 2 > 1", 1},
    {"1 < 3 < 2", 0},
    {"1+1 == 2", 1},
    {"1 != 1", 0},
    {"1 or 0 and 0", 1},
    {"not 1 > 2", 1},
    {"not 0 and 0", 0},
    {"if(0, 1/0, 3)", 3},
    {"min(3, 1, 2) + max(1, 5)", 6},
    {"hypot(2, 3, 6)", 7},
    {"sign(-3)*abs(-2)", -2},
    {"atan2(1, -1)", 0.75 * M_PI},
    {"sech(1)*cosh(1)", 1},
    {"Exp(log(3))", 3},
    {"E + gamma + D + T", 1234},
    {"e + GAMMA + d", 1230},
    {"2*E", 2000},
    {"2E1", 20},
    {"twice", 60},
    {"f(2, 3)", 6.5},
    {"f(f(2, 3), 2)", 13.5},
    {"shadow(2)", 6},
    {"1 || 0 && 0", 1},
    {"1 < 2 && 3 < 2", 0},
    {"ln(exp(2)) + pow(2, 3)", 10},
    {"floor(log10(1000)) + log2(8) + cbrt(-27)", 3},
    {"mod(-1, 3) + 10*mod(7, -2)", -8},
    {"round(2.5) + ceil(-0.5)", 3},
    {"heaviside(-1) + heaviside(0) + 2*heaviside(3) + heaviside(0, 10)", 12.5},
    {"erf + acos(2)", 7 + 200},
    {"erf*erf(0)", 0},
    {"δ + 10*Δ_α1 + µ + μ", 27},
    {"π", M_PI},
  };
  RDOptions options = {.comm = PETSC_COMM_WORLD};

  OK(TypedSet(&options.settings, "rd_param_twice=2*D;rd_param_E=1000;rd_param_gamma=200;rd_param_D=30;rd_param_T=4;"
                                 "rd_param_erf=7;rd_param_δ=1;rd_param_Δ_α1=2;rd_param_μ=3;rd_let_acos=(a) -> 100*a;"
                                 "rd_let_f=(a,D) -> a*D + 1/2;rd_let_shadow=(t) -> t + T"));
  OK(RDOptionsDefineNames(&options));
  EACH (table) {
    PetscReal value;

    OK(RDScopeConstant(options.scope, "-test", row->text, &value));
    AssertNear(row->text, __LINE__, value, row->value, 1e-14 * fabs(row->value));
  }
  OK(RDOptionsReset(&options));
}

static double curve(double a)
{
  if (a < 0.1) return 1 - 2.5 * fmax(a + 0.7, 0);
  return a < 0.4 ? 5 * a - 1.5 : fmax(2 - a, 0) / 3.2;
}

/* The same text is compiled as C, and read as a formula. */
#define BOTH(expression)                                                                                               \
  do {                                                                                                                 \
    OK(RDSystemSample(&rd.system, "-test", #expression, t, 1, array));                                                 \
    for (PetscInt p = 0, i[3]; p < grid.points; p++) {                                                                 \
      RDGridIndices(&grid, p, i);                                                                                      \
      PETSC_UNUSED const double x = i[0] * 2.0 / 23, y = -1 + (i[1] + 0.5) * 3 / 17, z = 1 + (i[2] + 0.5) * 4 / 3;     \
      const double              expected = (expression);                                                               \
      AssertNear(#expression, __LINE__, array[2 * p + 1], expected, 1e-13 * (1 + fabs(expected)));                     \
    }                                                                                                                  \
  } while (0)

TEST(fused_tiles_agree_with_c)
{
  struct _n_RDGrid grid;
  Model            rd = {0};
  PetscScalar      array[2 * 23 * 17 * 3];
  const double     t = 0.7;

  OK(TypedGridSetUp(&grid, "pnd pnd", POINTS, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, ""));
  BOTH(3);
  BOTH(t);
  BOTH(x - 2 * y + z / 3 - t + 1);
  BOTH(x * y * z * x * y - 3 * (x + 1) * (y - z) + x * x * x - 2 * y * z * z + 4 * x * y);
  BOTH(2 * (x + y * (z - 3 * (x + t))) - (x + y) * (x + y) / (1 + z));
  BOTH(x * y * z + x * x * y + z * z * y);
  BOTH(sin(x + t) * cos(t) + tan(y / 3) - atan(x * y) + atan2(y, z) + sinh(x) * cosh(y) - tanh(z * t));
  BOTH(exp(-x) * log(z) + sqrt(z + y) + hypot(x, y) + (x < y) - 2 * (y >= z) + exp(t) * exp(-x));
  BOTH(log10(z) + log2(z) * cbrt(y) + asin(x / 2) - acos(y / 2) + asinh(y) * acosh(z) + atanh(x / 3));
  BOTH(curve(3 * y) + curve(x) * curve(t));
  BOTH(erf(y) - 2 * erfc(x) + floor(3.1 * y) + ceil(z * t) + round(y * z));
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(a_sample_that_is_not_finite_is_refused_with_its_place)
{
  struct _n_RDGrid grid;
  Model            rd = {0};
  PetscScalar      array[23];

  OK(TypedGridSetUp(&grid, "p", POINTS, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, "rd_let_f=2*u"));
  assert_refused(RDSystemSample(&rd.system, "-rd_initial_u", "max(sqrt(1 - x), 0)", 0, 0, array),
                 "not finite (NaN or infinity) at x = 1.04348");
  assert_refused(RDSystemSample(&rd.system, "-rd_initial_u", "f", 0, 0, array),
                 "-rd_let_f: -rd_initial_u cannot use 'u'");
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(only_names_that_a_formula_reaches_count_as_used)
{
  struct _n_RDGrid grid;
  Model            rd = {0};

  OK(TypedGridSetUp(&grid, "p", POINTS, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, "rd_param_a=b;rd_param_b=1;rd_param_c=2;rd_let_f=c*z;rd_let_g=A*u;rd_equation_u=g"));
  assert_true(RDScopeIsUsed(rd.options.scope, "a") && RDScopeIsUsed(rd.options.scope, "b") &&
              RDScopeIsUsed(rd.options.scope, "g"));
  assert_false(RDScopeIsUsed(rd.options.scope, "c") || RDScopeIsUsed(rd.options.scope, "f"));
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(mistakes_are_refused_with_their_cause)
{
  const char *const table[][2] = {
    {"rd_param_kappa=1;rd_equation_u=lap(u) + kapa*u",
     "-rd_equation_u: unknown name 'kapa'; did you mean 'kappa'? If not, define it with -rd_param_kapa\n"
     "  lap(u) + kapa*u\n"
     "           ^"},
    {"rd_equation_u=lpa(u)", "did you mean 'lap'?"},
    {"rd_equation_u=X*u", "did you mean 'x'?"},
    {"rd_equation_u=", "ends too soon"},
    {"rd_equation_u=u +", "ends too soon"},
    {"rd_equation_u=u * / 2", "needed before '/'"},
    {"rd_equation_u=2u", "a product needs *\n  2u\n   ^"},
    {"rd_equation_u=u(1 - u)", "a product needs *"},
    {"rd_equation_u=sin(u + (1)", "never closed\n  sin(u + (1)\n     ^"},
    {"rd_equation_u=u)", "closes nothing"},
    {"rd_equation_u=0,5*u", "written 0.5"},
    {"rd_equation_u=1.2.3", "not a decimal number"},
    {"rd_equation_u=0x10", "not a decimal number"},
    {"rd_equation_u=1e999", "too large"},
    {"rd_equation_u=2×u", "ASCII"},
    {"rd_equation_u=ut = u", "only the right-hand side"},
    {"rd_equation_u=sin u", "'sin' needs 1 argument"},
    {"rd_equation_u=sin(u, 1)", "'sin' takes 1 argument"},
    {"rd_equation_u=z*u", "no 'z' in 2 dimensions"},
    {"rd_equation_u=dz(u)", "no 'dz' in 2 dimensions"},
    {"rd_equation_u=grad(u)", "is a vector"},
    {"rd_equation_u=grad(u)^2", "is a vector"},
    {"rd_equation_u=div(u)", "div takes gradients"},
    {"rd_equation_u=conv(u, exp(-x^2))", "kernel comes first"},
    {"rd_equation_u=conv(1/x, u)", "not finite"},
    {"rd_equation_u=old(t*u)", "cannot hold t"},
    {"rd_equation_u=noise()^2", "must enter linearly"},
    {"rd_equation_u=sin(u + noise())", "must enter linearly"},
    {"rd_equation_u=u/noise()", "must enter linearly"},
    {"rd_equation_u=if(noise() > 0, 1, 0)", "must enter linearly"},
    {"rd_equation_u=div(upwind(vec(noise(), 0), u))", "must enter linearly"},
    {"rd_equation_u=old(noise())", "cannot hold noise"},
    {"rd_equation_u=noise", "is written noise()"},
    {"rd_equation_u=noise(0.1)", "is written noise()"},
    {"rd_energy=u*noise()", "only in a field's time derivative"},
    {"rd_equation_u=curve", "'curve' needs 1 argument"},
    {"rd_equation_u=α + β*", "unknown name 'α'"},
    {"rd_param_α=1;rd_equation_u=α*α)", "α*α)\n     ^"},
    {"rd_param_a=0;rd_equation_u=u/a", "not finite"},
    {"rd_param_a=log(-1)", "-rd_param_a: the value is not a finite number"},
    {"rd_param_a=x", "must be a constant"},
    {"rd_param_a=b;rd_param_b=a", "circular"},
    {"rd_let_f=g + 1;rd_let_g=2*f", "circular"},
    {"rd_let_f=(a) -> f(a)", "circular"},
    {"rd_let_f=(a,A) -> a", "two arguments are named"},
    {"rd_let_f=(a) -> a;rd_equation_u=f", "'f' needs 1 argument"},
    {"rd_let_f=nothing", "-rd_let_f: unknown name"},
    {"rd_param_t=1", "reserved"},
    {"rd_param_Pi=3", "reserved"},
    {"rd_let_mean=1", "reserved"},
    {"rd_param_2a=1", "a name is a letter"},
    {"rd_param_U=1", "differ only in case"},
    {"rd_param_D=1;rd_let_d=2", "differ only in case"},
    {"rd_boundary_u=1", "no Dirichlet boundary"},
    {"rd_equation_u=-lap(u)", "ill-posed"},
    {"rd_equation_u=lap(u^3 + lap(u))", "order 4"},
    {"rd_equation_u=dx(dx(u)) - dy(dy(u))", "ill-posed"},
  };

  EACH (table) Refused("pn", (*row)[0], (*row)[1]);
}

/* head, then `part` n times with its number and the next in place of any %d, then tail */
static void RefusedRepeat(const char head[], const char part[], int n, const char tail[], const char cause[])
{
  char  *text;
  size_t length;
  FILE  *file = open_memstream(&text, &length);

  (void)fputs(head, file);
  for (int i = 0; i < n; i++) (void)fprintf(file, part, i, i + 1);
  (void)fputs(tail, file);
  (void)fclose(file);
  Refused("p", text, cause);
  free(text);
}

TEST(formulas_past_the_limits_are_refused)
{
  RefusedRepeat("rd_equation_u=", "u + ", 20000, "u", "longer than 65536");
  RefusedRepeat("rd_equation_u=", "(", 20000, "u", "nest more than 200");
  RefusedRepeat("rd_equation_u=", "-", 20000, "u", "nest more than 200");
  RefusedRepeat("rd_equation_u=", "sin(%d*u)+", 3000, "u", "chains more than 2000");
  RefusedRepeat("rd_equation_u=", "lap(u+%d)+", 500, "u", "more than 400 derivatives");
  RefusedRepeat("", "rd_let_f%1$d=f%2$d;", 300, "rd_let_f300=u", "nest more than 200");
  RefusedRepeat("", "rd_let_f%1$d=(a) -> f%2$d(a) + f%2$d(a);", 40, "rd_let_f40=(a) -> a", "expand to more than");
}

TEST(a_named_formula_without_arguments_is_read_once)
{
  struct _n_RDGrid grid;
  Model            rd = {0};
  PetscReal        value;

  for (int i = 0; i < 60; i++) {
    char setting[64];

    (void)snprintf(setting, sizeof setting, "rd_let_f%d=f%d + f%d", i, i + 1, i + 1);
    OK(TypedSet(&rd.options.settings, setting));
  }
  OK(TypedGridSetUp(&grid, "p", POINTS, PETSC_FALSE));
  OK(TypedSetUp(&rd, &grid, "rd_let_f60=1"));
  OK(RDScopeConstant(rd.options.scope, "-test", "f0", &value));
  assert_near(value, 0x1p60, 0);
  OK(TypedReset(&rd));
  OK(RDGridReset(&grid));
}

TEST(conserved_means_and_reach_follow_from_the_formulas)
{
  const struct {
    const char *boundaries, *equation;
    PetscBool   conserved;
    PetscInt    on_u, on_v;
  } table[] = {
    {"pn pn", "lap(u^3 - u - lap(u))", PETSC_TRUE, 2, -1},
    {"pn pn", "cos(t)*div(grad(u)/(1 + v^2) - u*grad(v))", PETSC_TRUE, 1, 1},
    {"pn pn", "lap(u) + u*v - mean(u*v)", PETSC_TRUE, 1, 0},
    {"pn pn", "dx(u^2)", PETSC_TRUE, 2, -1},
    {"pn pn", "dy(u^2)", PETSC_FALSE, 2, -1},
    {"pn pn", "x*lap(u)", PETSC_FALSE, 1, -1},
    {"pn pn", "dx(dy(v)) + conv(exp(-x^2), u) + old(u)", PETSC_FALSE, -1, 2},
    {"pn pn", "dx((1 + u^2)*dx(u) + 2*dx(v))", PETSC_TRUE, 1, 1},
    {"pd pn", "lap(u)", PETSC_FALSE, 1, -1},
    {"pn pd", "lap(u) + div(u*grad(v))", PETSC_TRUE, 1, 1},
    {"pn pd", "div(u*grad(v))", PETSC_TRUE, 2, 1},
  };

  EACH (table) {
    struct _n_RDGrid grid;
    Model            rd = {0};

    OK(TypedGridSetUp(&grid, row->boundaries, POINTS, PETSC_FALSE));
    OK(RDSettingsSet(&rd.options.settings, "rd_equation_u", row->equation));
    OK(TypedSetUp(&rd, &grid, ""));
    if (rd.system.structure.conserved[0] != row->conserved || rd.system.structure.reach[0][0] != row->on_u ||
        rd.system.structure.reach[0][1] != row->on_v)
      FAIL("%s", row->equation);
    OK(TypedReset(&rd));
    OK(RDGridReset(&grid));
  }
}

RUN_TESTS(cmocka_unit_test(constants_bind_as_in_mathematics), cmocka_unit_test(fused_tiles_agree_with_c),
          cmocka_unit_test(a_sample_that_is_not_finite_is_refused_with_its_place),
          cmocka_unit_test(only_names_that_a_formula_reaches_count_as_used),
          cmocka_unit_test(mistakes_are_refused_with_their_cause),
          cmocka_unit_test(formulas_past_the_limits_are_refused),
          cmocka_unit_test(a_named_formula_without_arguments_is_read_once),
          cmocka_unit_test(conserved_means_and_reach_follow_from_the_formulas))
