#include "rd/system/analysis/sampling.h"
#include "rd/formula/features.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/typed.h"

enum { MAX_FEATURES = 64, LINES = 7, TEXT_LENGTH = 100 };

/* The error that is let pass: in a feature's integral; and across the seam of a periodic axis, beside the formula's
   range. */
static const PetscReal FEATURE_ERROR = 0.1, SEAM_ERROR = 1e-3;

/* The points across a feature that make sure of one within it; and the most that are asked for, by the dimension */
static const PetscReal ACROSS = 1.5, MOST_POINTS[] = {1, 65536, 1024, 128};

typedef struct {
  RDSystem    system;
  RDGraph    *g;
  const char *field;
  RDLattice   lattice;
  PetscReal   t; /* at which a seam is looked at */
  RDBounds    bounds;
  char        text[TEXT_LENGTH];
  int         features;
  PetscReal   width[3]; /* of the narrowest feature so far */
} Check;

static PetscErrorCode Take(Check *check, RDNode e)
{
  PetscFunctionBegin;
  PetscCall(RDBoundsReset(&check->bounds));
  PetscCall(RDBoundsSetUp(&check->bounds, check->g, 1, &e, ~0U, PETSC_FALSE));
  RDPrint(check->system->options->scope, check->g, e, sizeof check->text, check->text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* "-da_grid_x and -da_grid_y", for the axes with a bit */
static const char *GridFlags(int axes, char flags[64])
{
  for (int a = 0, length = 0; a < 3; a++)
    if (axes >> a & 1) length += snprintf(flags + length, 64 - length, "%s-da_grid_%c", length ? " and " : "", 'x' + a);
  return flags;
}

/* A feature is what stands out from the formula's least value, or from its greatest: a source, or a thin insulator. */
static PetscErrorCode CheckFeature(Check *check, RDNode e)
{
  const RDSystem   system  = check->system;
  const RDLattice *lattice = &check->lattice;
  const RDRange    t       = {system->start, RDDepends(check->g, e, RD_ON_TIME) ? system->end : system->start};
  RDIntegrand      f;
  RDFeatures       features;
  RDIntegral       rough;
  PetscReal        sum[2];
  char             flags[64];

  PetscFunctionBegin;
  if (check->features++ >= MAX_FEATURES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDIntegrandCreate(check->g, e, &f));
  PetscCall(RDFindFeatures(f, NULL, &lattice->domain, t, lattice->h, &features));
  PetscCall(RDIntegrateRoughly(f, &lattice->domain, features.t, &rough));
  const int axes = RDIntegrandAxes(f);

  PetscCall(RDIntegrandDestroy(&f));
  if (RDFeaturesPerCell(&features, lattice->h) <= RD_RESOLVED) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal level   = rough.mean - rough.seen.lo < rough.seen.hi - rough.mean ? rough.seen.lo : rough.seen.hi;
  const RDNode    feature = RDSubtract(check->g, e, RDConstant(check->g, level));
  const RDKey     average = {.op = RD_OP_AVERAGE, .tag = feature, .mask = RD_ONE, .operand = {feature}};

  PetscCall(
    RDAverageCompareSums(system->grid, check->g, RDIntern(check->g, average), features.t, FEATURE_ERROR / 4, sum));
  if (!(fabs(sum[0] - sum[1]) > FEATURE_ERROR)) PetscFunctionReturn(PETSC_SUCCESS);
  check->features = MAX_FEATURES;
  PetscCall(Take(check, e));
  PetscCall(RDWarn(system->options->warnings,
                   "the grid does not resolve %s in the equation of %s: its points see %.0f%% of that feature; raise "
                   "%s, or make the feature wider",
                   check->text, check->field, fabs(100 * sum[0] / sum[1]), GridFlags(axes, flags)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a formula of the place has been averaged, if need be, where it stands as this operand of a term */
static PetscBool IsLinear(RDGraph *g, RDNode e, int k)
{
  const RDOp op = RDKeyOf(g, e).op;

  if (op == RD_OP_ADD || op >= RD_OP_MEAN) return PETSC_TRUE;
  if (RDOrder(g, e)) return (PetscBool)(op <= RD_OP_IF && RDOrder(g, RDKeyOf(g, e).operand[k]) && op != RD_OP_POWER);
  return (PetscBool)(op == RD_OP_MULTIPLY || op == RD_OP_DIVIDE || op == RD_OP_IF || op == RD_OP_AND);
}

typedef enum { UNSEEN, TERM, ARGUMENT } Role;
typedef PetscErrorCode VisitFn(Check *check, RDNode e);

/* What is left at the points: the formulas of the place within a derivative or a function of the fields, and the
   factors of derivatives. */
static PetscErrorCode VisitPointValues(RDGraph *g, RDNode root, Role first, VisitFn *visit, Check *check)
{
  PetscInt n;
  RDNode  *list;
  Role    *role;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(g->n, &role));
  PetscCall(RDGraphList(g, 1, &root, &n, &list));
  role[root] = first;
  for (PetscInt i = n - 1; i >= 0; i--) {
    const RDNode e   = list[i];
    const RDKey  key = RDKeyOf(g, e);

    if (!role[e] || key.op == RD_OP_AVERAGE) continue;
    if (!RDDepends(g, e, RD_ON_GRID | RD_ON_OLD)) {
      if (role[e] == ARGUMENT && RDDepends(g, e, RD_ON_SPACE)) PetscCall(visit(check, e));
      continue;
    }
    for (int k = 0; k < g->node[e].operands; k++)
      role[key.operand[k]] = PetscMax(role[key.operand[k]], !IsLinear(g, e, k)     ? ARGUMENT
                                                            : key.op >= RD_OP_MEAN ? TERM
                                                                                   : role[e]);
  }
  PetscCall(PetscFree(list));
  PetscCall(PetscFree(role));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A small spike may stand on a large term, and two fronts may make a pulse, so a sum counts whole and in parts. */
static PetscErrorCode MeasureFeature(Check *check, RDNode e)
{
  const RDGrid grid = check->system->grid;
  const RDKey  key  = RDKeyOf(check->g, RDSplit(check->g, e, &(PetscReal){0}));
  PetscReal    least[3];
  RDIntegrand  f;

  PetscFunctionBegin;
  if (!RDDepends(check->g, e, RD_ON_SPACE) || check->features++ >= MAX_FEATURES) PetscFunctionReturn(PETSC_SUCCESS);
  for (int a = 0; a < 3; a++) least[a] = RDWidth(check->lattice.domain.side[a]) / MOST_POINTS[grid->dim];
  PetscCall(RDIntegrandCreate(check->g, e, &f));
  PetscCall(RDFindWidths(f, &check->lattice.domain, check->t, least, check->width));
  PetscCall(RDIntegrandDestroy(&f));
  for (int k = 0; k < 2 && key.op == RD_OP_ADD && RDDepends(check->g, key.operand[0], RD_ON_SPACE); k++)
    PetscCall(MeasureFeature(check, key.operand[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Midway(RDSystem system)
{
  return system->start + 0.47 * (system->end < PETSC_MAX_REAL ? system->end - system->start : 1);
}

static PetscErrorCode MeasureEquations(Check *check)
{
  const RDTyped *typed = check->system->data;

  PetscFunctionBegin;
  check->g = typed->domain.graph;
  check->t = Midway(check->system);
  for (PetscInt f = 0; f < check->system->fields; f++) {
    PetscCall(VisitPointValues(check->g, typed->equation[f], TERM, MeasureFeature, check));
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);) {
      RDNode formula = b.formula;

      if (formula <= RD_ONE) continue;
      if (b.boundary != RD_REGION_BOUNDARY) {
        const RDRange side = check->lattice.domain.side[b.boundary / 2];

        formula = RDSubstitute(check->g, formula, RDLeaf(check->g, RD_OP_COORDINATE, b.boundary / 2),
                               RDConstant(check->g, b.boundary % 2 ? side.hi : side.lo));
      }
      PetscCall(VisitPointValues(check->g, formula, b.condition == RD_VALUE ? ARGUMENT : TERM, MeasureFeature, check));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemFindPoints(RDSystem system, RDGraph *g, RDRoots others, PetscInt points[3])
{
  Check check = {.system  = system,
                 .g       = g,
                 .lattice = RDGridLattice(system->grid),
                 .t       = system->start,
                 .width   = {INFINITY, INFINITY, INFINITY}};

  PetscFunctionBegin;
  for (PetscInt i = 0; i < others.n; i++)
    PetscCall(VisitPointValues(g, others.node[i], ARGUMENT, MeasureFeature, &check));
  if (system->equation[0]) PetscCall(MeasureEquations(&check));
  for (int a = 0; a < 3; a++)
    points[a] =
      (PetscInt)fmin(ACROSS * RDWidth(check.lattice.domain.side[a]) / check.width[a], MOST_POINTS[system->grid->dim]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The formula at hand on a line along an axis, where its fields and operators have one arbitrary value */
static PetscReal OnLine(const Check *check, RDNode e, int axis, int line, PetscReal x)
{
  const RDLattice *lattice = &check->lattice;

  for (PetscInt i = 0; i < check->bounds.inputs; i++) {
    const RDKey key   = RDKeyOf(check->g, check->bounds.input[i]);
    PetscReal   value = key.op == RD_OP_TIME ? check->t : 0.618;

    if (key.op == RD_OP_COORDINATE)
      value = lattice->origin[key.tag] +
              lattice->h[key.tag] * (key.tag == axis ? x : check->system->grid->n[key.tag] * (line + 0.5) / LINES);
    check->bounds.range[check->bounds.input[i]] = RDExactly(value);
  }
  RDBoundsEvaluate(&check->bounds);
  return check->bounds.range[e].lo;
}

/* Whether the domain wraps around along an axis */
static PetscBool HasSeam(const Check *check, int axis)
{
  const RDTyped *typed = check->system->data;

  return (PetscBool)(!RDGridHasBoundary(check->system->grid, 2 * axis) && typed->domain.touched >> 2 * axis & 1);
}

/* A formula with a like jump elsewhere, such as one of two materials, is meant to jump at the seam too. A
   potential's terms of the place are continued across it. */
static PetscErrorCode CheckSeam(Check *check, RDNode e, int along, PetscBool potential)
{
  PetscBool steps = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(Take(check, e));
  for (PetscInt i = 0; i < check->bounds.n; i++)
    if (RDJumps(RDKeyOf(check->g, check->bounds.node[i]).op)) steps = PETSC_TRUE;
  for (PetscInt i = 0; i < check->bounds.inputs; i++) {
    const RDKey key = RDKeyOf(check->g, check->bounds.input[i]);
    const int   a   = key.tag;

    if (key.op != RD_OP_COORDINATE || !HasSeam(check, a) || (along != a && along != RD_ALL_AXES)) continue;
    if (potential && RDTilt(&((RDTyped *)check->system->data)->domain, e, a) != RD_ZERO) continue;
    for (int line = 0; line < LINES; line++) {
      const PetscInt  n     = PetscMin(check->system->grid->n[a], 256);
      const PetscReal first = OnLine(check, e, a, line, 0);
      PetscReal       last = first, inner = 0;
      RDRange         range = RDExactly(first);

      for (PetscInt k = 1; k <= n; k++) {
        const PetscReal value = OnLine(check, e, a, line, (PetscReal)k * check->system->grid->n[a] / n);

        if (k < n) inner = fmax(inner, fabs(value - last));
        range = RDHull(range, RDExactly(last = value));
      }
      if (!(fabs(last - first) > SEAM_ERROR * RDWidth(range) + 1e-10 * RDGreatest(range)) ||
          (steps && inner > fabs(last - first) / 2))
        continue;
      PetscCall(RDWarn(check->system->options->warnings,
                       "%s is not periodic along %c, so its derivative in the equation of %s has a spike where the "
                       "box wraps around; type the derivative itself, or give that axis boundaries with -rd_bc",
                       check->text, 'x' + a, check->field));
      PetscFunctionReturn(PETSC_SUCCESS);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckEquation(Check *check, RDNode equation, PetscBool seen[])
{
  PetscInt n;
  RDNode  *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(check->g, 1, &equation, &n, &list));
  PetscCall(VisitPointValues(check->g, equation, TERM, CheckFeature, check));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(check->g, list[i]);

    if (seen[list[i]]) continue;
    seen[list[i]] = PETSC_TRUE;
    if (key.op == RD_OP_SLOPE || key.op == RD_OP_DIVERGENCE)
      PetscCall(CheckSeam(check, key.operand[0], key.tag, (PetscBool)(key.op == RD_OP_SLOPE)));
    if (key.op == RD_OP_FLUX) PetscCall(CheckSeam(check, key.operand[1], key.tag, PETSC_TRUE));
    for (int k = 0; key.op == RD_OP_DOT && k < 2; k++)
      PetscCall(CheckSeam(check, key.operand[k], RD_ALL_AXES, PETSC_TRUE));
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckSampling(RDSystem system, PetscReal start, PetscReal end)
{
  const RDTyped  *typed    = system->data;
  const PetscReal duration = end < PETSC_MAX_REAL ? end - start : 1;
  Check           check    = {.system = system, .lattice = RDGridLattice(system->grid), .t = start + 0.47 * duration};
  PetscBool      *seen;

  PetscFunctionBegin;
  if (!system->equation[0]) PetscFunctionReturn(PETSC_SUCCESS);
  check.g = typed->domain.graph;
  PetscCall(PetscCalloc1(check.g->n, &seen));
  for (PetscInt f = 0; f < system->fields; f++) {
    check.field = system->field[f];
    PetscCall(CheckEquation(&check, typed->equation[f], seen));
  }
  PetscCall(RDBoundsReset(&check.bounds));
  PetscCall(PetscFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}
