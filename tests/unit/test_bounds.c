/* Interval bounds against the evaluator's own values, and the quadrature that rests on them against closed forms. */
#include "harness.h"
#include "rd/formula/quadrature.h"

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

TEST(a_disk_far_smaller_than_a_cell_is_found_and_measured)
{
  const RDLattice lattice = {.origin = {0.05, 0.05}, .h = {0.1, 0.1, 1}, .n = {10, 10, 1}};
  const double    radius  = 1e-3;
  RDGraph        *g;
  RDBounds        bounds;

  OK(RDGraphCreate(&g));
  const RDNode x    = RDAdd(g, RDLeaf(g, RD_OP_COORDINATE, 0), RDConstant(g, -0.31));
  const RDNode y    = RDAdd(g, RDLeaf(g, RD_OP_COORDINATE, 1), RDConstant(g, -0.77));
  const RDNode disk = RDBinary(g, RD_OP_LESS, RDBinary(g, RD_OP_HYPOT, x, y), RDConstant(g, radius));

  OK(RDBoundsSetUp(&bounds, g, 1, &disk, ~0U, PETSC_FALSE));
  const RDAverage area = RDAverageOverBox(&bounds, disk, &lattice, 6000);

  assert_near(area.mean, M_PI * radius * radius, 4 * area.doubt);
  assert_near(area.doubt, 0, 0.01 * area.mean);
  assert_near(RDAverageOverPoints(&bounds, disk, &lattice, 6000).mean, 0, 0);
  OK(RDBoundsReset(&bounds));
  OK(RDGraphDestroy(&g));
}

RUN_TESTS(cmocka_unit_test(every_function_stays_within_its_bounds_which_are_mostly_tight),
          cmocka_unit_test(a_table_bends_only_over_two_knots_or_more),
          cmocka_unit_test(a_disk_far_smaller_than_a_cell_is_found_and_measured))
