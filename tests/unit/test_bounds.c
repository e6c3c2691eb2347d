/* Interval bounds against the evaluator's own values, and the quadrature that rests on them against closed forms. */
#include "harness.h"
#include "rd/formula/features.h"

static PetscReal     KNOT_X[] = {-2, -0.5, 0.1, 0.11, 0.12, 3}, KNOT_Y[] = {1, -1, 0, 9, 0, 2};
static const RDTable TABLE = {6, KNOT_X, KNOT_Y};

/* Wide, narrow, exact, whole, or ending at 0 */
static RDRange SomeRange(uint64_t *seed)
{
  const double a = 4 * Uniform(seed), kind = Uniform(seed);

  if (kind < -0.6) return RDExactly(kind < -0.8 ? round(a) : a);
  return RDBetween(a, kind > 0.8 ? 0 : a + Uniform(seed) * pow(10, 2 * Uniform(seed) - 1));
}

static RDRange Sampled(const RDGraph *g, const RDKey *key, const RDRange range[3], uint64_t *seed)
{
  RDRange seen = RDExactly(NAN);

  for (int k = 0; k < 200; k++) {
    PetscScalar              in[3], out;
    const PetscScalar *const operand[] = {&in[0], &in[1], &in[2]};

    for (int i = 0; i < 3; i++) {
      const double s = k < 8 ? k >> i & 1 : (Uniform(seed) + 1) / 2;

      in[i] = s == 1 ? range[i].hi : range[i].lo + s * RDWidth(range[i]);
    }
    RDPointwiseApply(g, key, 1, operand, &out);
    if (isfinite(out)) seen = RDHull(seen, RDExactly(out));
  }
  return seen;
}

TEST(every_function_stays_within_its_bounds_which_are_mostly_tight)
{
  uint64_t seed = 1;

  for (RDOp op = RD_OP_ADD; op < RD_OP_FLUX; op++) {
    RDGraph *g;
    RDBounds bounds;
    RDKey    key   = {.op = op};
    int      loose = 0;

    OK(RDGraphCreate(&g));
    g->table = &TABLE;
    for (int i = 0; i < RDFunctions[op].operands; i++) key.operand[i] = RDLeaf(g, RD_OP_COORDINATE, i);
    const RDNode e = RDIntern(g, key);

    OK(RDBoundsSetUp(&bounds, g, 1, &e, ~0U, PETSC_FALSE));
    for (int trial = 0; trial < 400; trial++) {
      const RDRange range[3] = {SomeRange(&seed), SomeRange(&seed), SomeRange(&seed)};
      const RDRange seen     = Sampled(g, &key, range, &seed);

      for (PetscInt i = 0; i < bounds.inputs; i++) bounds.range[bounds.input[i]] = range[i];
      RDBoundsEvaluate(&bounds);
      const RDRange bound = bounds.range[e];
      const double  slack = 1e-13 * RDGreatest(seen);

      if (isnan(seen.lo)) continue;
      if (!(bound.lo <= seen.lo + slack && bound.hi >= seen.hi - slack))
        FAIL("op %d (%s) of [%g, %g] and [%g, %g] takes [%g, %g], outside [%g, %g]", op, RDFunctions[op].name,
             range[0].lo, range[0].hi, range[1].lo, range[1].hi, seen.lo, seen.hi, bound.lo, bound.hi);
      loose += RDWidth(bound) > 1.2 * RDWidth(seen) + slack;
    }
    if (loose > 160) FAIL("op %d (%s) has loose bounds in %d of 400 trials", op, RDFunctions[op].name, loose);
    OK(RDBoundsReset(&bounds));
    OK(RDGraphDestroy(&g));
  }
}

TEST(a_table_bends_only_over_two_knots_or_more)
{
  assert_near(RDTableBend(&TABLE, (RDRange){-1, 0}), 0, 0);
  assert_near(RDTableBend(&TABLE, (RDRange){0.1, 0.12}), 9, 1e-12);
}

/* The distance from a place that is no round number */
static RDNode Radius(RDGraph *g, int dim)
{
  static const double centre[] = {0.31, 0.77, 0.53};
  RDNode              r        = RD_ZERO;

  for (int a = 0; a < dim; a++)
    r = RDBinary(g, RD_OP_HYPOT, r, RDAdd(g, RDLeaf(g, RD_OP_COORDINATE, a), RDConstant(g, -centre[a])));
  return r;
}

static const RDBox UNIT = {{{0, 1}, {0, 1}, {0, 1}}};

static double Integral(const RDGraph *g, RDNode e)
{
  RDIntegrand f;
  RDIntegral  integral;

  OK(RDIntegrandCreate(g, e, &f));
  (void)RDIntegrandFocus(f, &UNIT, RDExactly(0));
  OK(RDIntegrate(f, &UNIT, (RDTolerance){.relative = 1e-5, .boxes = 4096}, &integral));
  OK(RDIntegrandDestroy(&f));
  return integral.mean;
}

TEST(balls_and_spikes_of_any_size_are_found_and_measured)
{
  RDGraph *g;

  OK(RDGraphCreate(&g));
  for (int dim = 1; dim <= 3; dim++) {
    for (int digits = 2; digits <= 6; digits += 4) {
      const double size = pow(0.1, digits), gauss = pow(M_PI * size * size, dim / 2.0);
      const RDNode r = RDScale(g, 1 / size, Radius(g, dim));

      assert_near(Integral(g, RDBinary(g, RD_OP_LESS, r, RD_ONE)) / gauss * tgamma(dim / 2.0 + 1), 1, 1e-5);
      assert_near(Integral(g, RDUnary(g, RD_OP_EXP, RDScale(g, -1, RDMultiply(g, r, r)))) / gauss, 1, 1e-5);
    }
  }
  OK(RDGraphDestroy(&g));
}

TEST(a_pole_has_an_integral_only_if_it_is_weak)
{
  RDGraph *g;

  OK(RDGraphCreate(&g));
  const RDNode r = Radius(g, 1);

  assert_near(Integral(g, RDBinary(g, RD_OP_POWER, r, RDConstant(g, -0.5))), 2 * (sqrt(0.31) + sqrt(0.69)), 1e-4);
  assert_true(isnan(Integral(g, RDBinary(g, RD_OP_DIVIDE, RD_ONE, r))));
  OK(RDGraphDestroy(&g));
}

static double WaveNumber(const RDGraph *g, RDNode e)
{
  RDIntegrand f;
  RDFeatures  features;

  OK(RDIntegrandCreate(g, e, &f));
  OK(RDFindFeatures(f, NULL, &UNIT, RDExactly(0), (PetscReal[]){1e-7, 1e-7, 1e-7}, &features));
  OK(RDIntegrandDestroy(&f));
  return features.k[0];
}

TEST(features_have_the_wave_number_of_their_fourth_derivative)
{
  RDGraph *g;

  OK(RDGraphCreate(&g));
  const RDNode x = RDLeaf(g, RD_OP_COORDINATE, 0), r = RDScale(g, 1e5, Radius(g, 2));

  assert_near(WaveNumber(g, RDUnary(g, RD_OP_SIN, RDScale(g, 50, x))) / 50, 1, 0.1);
  assert_near(WaveNumber(g, RDUnary(g, RD_OP_EXP, RDScale(g, -1, RDMultiply(g, r, r)))) / 1e5 / pow(24, 0.25), 1, 0.25);
  assert_true(WaveNumber(g, RDUnary(g, RD_OP_SIGN, RDAdd(g, x, RDConstant(g, -0.5)))) > 1e7);
  OK(RDGraphDestroy(&g));
}

static double Width(const RDGraph *g, RDNode e)
{
  PetscReal   width[] = {INFINITY, INFINITY, INFINITY};
  RDIntegrand f;

  OK(RDIntegrandCreate(g, e, &f));
  OK(RDFindWidths(f, &UNIT, 0, (PetscReal[]){1e-4, 1e-4, 1e-4}, width));
  OK(RDIntegrandDestroy(&f));
  return width[0];
}

static RDNode Below(RDGraph *g, RDNode e, double limit)
{
  return RDBinary(g, RD_OP_LESS, e, RDConstant(g, limit));
}

TEST(islands_and_layers_have_a_width_and_a_lone_jump_has_none)
{
  RDGraph *g;

  OK(RDGraphCreate(&g));
  const RDNode x = RDLeaf(g, RD_OP_COORDINATE, 0), y = RDLeaf(g, RD_OP_COORDINATE, 1), r = Radius(g, 2);
  const RDNode slant = RDAdd(g, x, RDScale(g, 0.3, y)), half = Below(g, slant, 0.4), scaled = RDScale(g, 200, r);

  assert_near(Width(g, RDBinary(g, RD_OP_OR, half, Below(g, r, 0.004))), 0.008, 0.002);
  assert_near(Width(g, RDSubtract(g, Below(g, slant, 0.403), half)), 0.003, 0.001);
  assert_near(Width(g, RDUnary(g, RD_OP_EXP, RDScale(g, -1, RDMultiply(g, scaled, scaled)))), 0.01 * sqrt(M_LN2),
              0.004);
  assert_near(Width(g, Below(g, x, 0.002)), 0.004, 0.001);
  assert_near(Width(g, Below(g, r, 0.15)), 0.3, 0.1);
  assert_true(Width(g, half) > 0.3);
  assert_true(Width(g, RDBinary(g, RD_OP_AND, Below(g, x, 0.5), Below(g, y, 0.5))) > 0.3);
  assert_true(Width(g, RDUnary(g, RD_OP_TANH, RDScale(g, 1e3, RDAdd(g, slant, RDConstant(g, -0.6))))) > 0.3);
  OK(RDGraphDestroy(&g));
}

RUN_TESTS(cmocka_unit_test(islands_and_layers_have_a_width_and_a_lone_jump_has_none),
          cmocka_unit_test(every_function_stays_within_its_bounds_which_are_mostly_tight),
          cmocka_unit_test(a_table_bends_only_over_two_knots_or_more),
          cmocka_unit_test(balls_and_spikes_of_any_size_are_found_and_measured),
          cmocka_unit_test(a_pole_has_an_integral_only_if_it_is_weak),
          cmocka_unit_test(features_have_the_wave_number_of_their_fourth_derivative))
