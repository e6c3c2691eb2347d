#include "rd/system/analysis/sampling.h"
#include "rd/formula/quadrature.h"
#include "rd/system/typed.h"

enum { MAX_FEATURES = 64, FEATURE_EFFORT = 6000, KERNEL_EFFORT = 60000, LINES = 7, TEXT_LENGTH = 100 };

/* The error that is let pass: in a small feature's integral, and twice that in a large one's; in a kernel's weight,
   which acts as a rate of growth; and across the seam of a periodic axis, beside the formula's range. */
static const PetscReal FEATURE_ERROR = 0.05, KERNEL_ERROR = 3e-3, SEAM_ERROR = 1e-3;

typedef struct {
  RDSystem    system;
  RDGraph    *g;
  const char *field;
  RDLattice   lattice;
  PetscReal   times[2]; /* at which a formula that moves is looked at */
  RDBounds    bounds;
  char        text[TEXT_LENGTH];
  int         features;
} Check;

static PetscErrorCode Take(Check *check, RDNode e)
{
  PetscFunctionBegin;
  PetscCall(RDBoundsReset(&check->bounds));
  PetscCall(RDBoundsSetUp(&check->bounds, check->g, 1, &e, ~0U, PETSC_FALSE));
  RDPrint(check->system->options->scope, check->g, e, sizeof check->text, check->text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* "-da_grid_x and -da_grid_y", for the axes of the formula at hand */
static const char *GridFlags(const Check *check, char flags[64])
{
  int axes = 0, length = 0;

  for (PetscInt i = 0; i < check->bounds.inputs; i++)
    if (RDIs(check->g, check->bounds.input[i], RD_OP_COORDINATE))
      axes |= 1 << RDKeyOf(check->g, check->bounds.input[i]).tag;
  for (int a = 0; a < 3; a++)
    if (axes >> a & 1) length += snprintf(flags + length, 64 - length, "%s-da_grid_%c", length ? " and " : "", 'x' + a);
  return length ? flags : "-da_grid_x";
}

static PetscBool Differ(RDAverage a, RDAverage b, PetscReal allowed)
{
  return (PetscBool)(fabs(a.mean - b.mean) > allowed + 3 * hypot(a.doubt, b.doubt));
}

/* A feature is what stands out from the formula's least value, or from its greatest: a source, or a thin insulator. */
static PetscErrorCode CheckFeature(Check *check, RDNode e)
{
  char flags[64];

  PetscFunctionBegin;
  if (e == RD_ONE || check->features++ >= MAX_FEATURES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Take(check, e));
  for (int i = 0; i < (RDDepends(check->g, e, RD_ON_TIME) ? 2 : 1); i++) {
    check->lattice.t = check->times[i];

    const RDAverage exact   = RDAverageOverBox(&check->bounds, e, &check->lattice, FEATURE_EFFORT);
    const RDAverage sampled = RDAverageOverPoints(&check->bounds, e, &check->lattice, FEATURE_EFFORT);
    const PetscReal ground  = exact.mean - exact.seen.lo < exact.seen.hi - exact.mean ? exact.seen.lo : exact.seen.hi;
    const PetscReal size    = fabs(exact.mean - ground);

    if (!Differ(exact, sampled, FEATURE_ERROR * size * (1 + 2 * size / RDWidth(exact.seen)) + 1e-10 * exact.absolute))
      continue;
    check->features = MAX_FEATURES;
    PetscCall(RDWarn(check->system->options->warnings,
                     "the grid does not resolve %s in the equation of %s: its points see %.0f%% of that feature; raise "
                     "%s, or make the feature wider",
                     check->text, check->field, fabs(100 * (sampled.mean - ground) / size), GridFlags(check, flags)));
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPlain(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDDepends(g, e, RD_ON_SPACE) && !RDDepends(g, e, RD_ON_GRID));
}

/* The features are the formulas of the coordinates that stand in an equation, the terms of those, and the product of
   those that multiply one term. */
static PetscErrorCode CheckFeatures(Check *check, PetscInt n, const RDNode list[])
{
  enum { HIDDEN, FACTOR, WHOLE } * role;
  RDGraph *g = check->g;
  RDNode  *factor;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(g->n, &role, g->n, &factor));
  for (PetscInt i = 0; i < n; i++) {
    const RDNode e   = list[i];
    const RDKey  key = RDKeyOf(g, e);

    if (key.op == RD_OP_MULTIPLY) factor[e] = RDMultiply(g, factor[key.operand[0]], factor[key.operand[1]]);
    else factor[e] = IsPlain(g, e) ? e : RD_ONE;
  }
  role[list[n - 1]] = WHOLE;
  for (PetscInt i = n - 1; i >= 0; i--) {
    const RDNode    e     = list[i];
    const RDKey     key   = RDKeyOf(g, e);
    const PetscBool opens = (PetscBool)(!IsPlain(g, e) || key.op == RD_OP_ADD ||
                                        (key.op == RD_OP_MULTIPLY && !RDDepends(g, key.operand[0], RD_ON_SPACE)));

    if (role[e] == WHOLE) PetscCall(CheckFeature(check, factor[e]));
    for (int k = 0; role[e] && opens && k < g->node[e].operands; k++)
      role[key.operand[k]] = PetscMax(role[key.operand[k]], key.op == RD_OP_MULTIPLY ? FACTOR : WHOLE);
  }
  PetscCall(PetscFree2(role, factor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPeriodic(const Check *check, int axis)
{
  return (PetscBool)(axis < check->system->grid->dim && check->system->grid->boundaries[0].axis[axis] == RD_PERIODIC);
}

/* The formula at hand on a line along an axis, where its fields and operators have one arbitrary value */
static PetscReal OnLine(const Check *check, RDNode e, int axis, int line, PetscReal x)
{
  const RDLattice *lattice = &check->lattice;

  for (PetscInt i = 0; i < check->bounds.inputs; i++) {
    const RDKey key   = RDKeyOf(check->g, check->bounds.input[i]);
    PetscReal   value = key.op == RD_OP_TIME ? check->times[1] : 0.618;

    if (key.op == RD_OP_COORDINATE)
      value = lattice->origin[key.tag] +
              lattice->h[key.tag] * (key.tag == axis ? x : lattice->n[key.tag] * (line + 0.5) / LINES);
    check->bounds.range[check->bounds.input[i]] = RDExactly(value);
  }
  RDBoundsEvaluate(&check->bounds);
  return check->bounds.range[e].lo;
}

/* Whether a kernel repeats along an axis, so that the box holds all there is of it */
static PetscBool Repeats(const Check *check, RDNode kernel, int axis, PetscReal size)
{
  const PetscReal n = check->lattice.n[axis];

  for (int line = 0; line < LINES; line++) {
    const PetscReal x = n * (line + 0.3) / LINES;

    if (fabs(OnLine(check, kernel, axis, line, x) - OnLine(check, kernel, axis, line, x + n)) > 1e-9 * size)
      return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

static PetscErrorCode CheckKernel(Check *check, RDNode kernel)
{
  const RDGrid    grid    = check->system->grid;
  const RDLattice points  = check->lattice;
  RDLattice      *offsets = &check->lattice;
  PetscReal       volume  = 1;
  char            flags[64];

  PetscFunctionBegin;
  PetscCall(Take(check, kernel));
  for (int a = 0; a < grid->dim; a++) {
    const PetscInt below = IsPeriodic(check, a) ? grid->n[a] / 2 : grid->n[a] - 1;

    offsets->n[a]      = IsPeriodic(check, a) ? grid->n[a] : 2 * grid->n[a] - 1;
    offsets->origin[a] = -below * grid->h[a];
    volume *= offsets->n[a] * grid->h[a];
  }
  const RDAverage exact   = RDAverageOverBox(&check->bounds, kernel, offsets, KERNEL_EFFORT);
  const RDAverage sampled = RDAverageOverPoints(&check->bounds, kernel, offsets, KERNEL_EFFORT);

  if (Differ(exact, sampled, KERNEL_ERROR * exact.absolute))
    PetscCall(RDWarn(check->system->options->warnings,
                     "the kernel %s has the integral %.4g, but its values on the grid add up to %.4g; raise %s, or "
                     "scale the kernel by the ratio of the two",
                     check->text, exact.mean * volume, sampled.mean * volume, GridFlags(check, flags)));
  for (int a = 0; a < grid->dim; a++) {
    RDLattice wider = *offsets;

    if (!IsPeriodic(check, a) || Repeats(check, kernel, a, RDGreatest(exact.seen))) continue;
    wider.h[a] *= 9;
    wider.origin[a] = offsets->origin[a] + 4 * grid->h[a] * (1 - grid->n[a]);

    const RDAverage all  = RDAverageOverBox(&check->bounds, kernel, &wider, KERNEL_EFFORT);
    const PetscReal lost = 9 * all.absolute - exact.absolute;

    if (!(lost > KERNEL_ERROR * exact.absolute + 3 * hypot(9 * all.doubt, exact.doubt))) continue;
    PetscCall(RDWarn(check->system->options->warnings,
                     "the kernel %s reaches beyond half the periodic box along %c, where conv cuts off %.2g%% of it; "
                     "widen -rd_domain, or add the kernel's images from the neighbouring boxes",
                     check->text, 'x' + a, 100 * lost / (9 * all.absolute)));
    break;
  }
  check->lattice = points;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the domain wraps around along an axis */
static PetscBool HasSeam(const Check *check, int axis)
{
  const RDTyped *typed = check->system->data;

  return (PetscBool)(IsPeriodic(check, axis) && typed->domain.touched >> 2 * axis & 1);
}

/* A formula with a like jump elsewhere, such as one of two materials, is meant to jump at the seam too. */
static PetscErrorCode CheckSeam(Check *check, RDNode e, int along)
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
    for (int line = 0; line < LINES; line++) {
      const PetscInt  n     = PetscMin(check->lattice.n[a], 256);
      const PetscReal first = OnLine(check, e, a, line, 0);
      PetscReal       last = first, inner = 0;
      RDRange         range = RDExactly(first);

      for (PetscInt k = 1; k <= n; k++) {
        const PetscReal value = OnLine(check, e, a, line, (PetscReal)k * check->lattice.n[a] / n);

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
  PetscCall(CheckFeatures(check, n, list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(check->g, list[i]);

    if (seen[list[i]]) continue;
    seen[list[i]] = PETSC_TRUE;
    if (key.op == RD_OP_CONVOLUTION) PetscCall(CheckKernel(check, key.tag));
    if (key.op == RD_OP_SLOPE || key.op == RD_OP_DIVERGENCE) PetscCall(CheckSeam(check, key.operand[0], key.tag));
    if (key.op == RD_OP_FLUX) PetscCall(CheckSeam(check, key.operand[1], key.tag));
    for (int k = 0; key.op == RD_OP_DOT && k < 2; k++) PetscCall(CheckSeam(check, key.operand[k], RD_ALL_AXES));
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckSampling(RDSystem system, PetscReal start, PetscReal end)
{
  const RDTyped  *typed    = system->data;
  const RDGrid    grid     = system->grid;
  const PetscReal duration = end < PETSC_MAX_REAL ? end - start : 1;
  Check           check    = {.system = system, .times = {start + 0.01 * duration, start + 0.47 * duration}};
  PetscBool      *seen;

  PetscFunctionBegin;
  if (!system->equation[0]) PetscFunctionReturn(PETSC_SUCCESS);
  check.g = typed->domain.graph;
  for (int a = 0; a < 3; a++) {
    check.lattice.origin[a] = RDGridCoordinate(grid, a, 0);
    check.lattice.h[a]      = grid->h[a];
    check.lattice.n[a]      = grid->n[a];
  }
  PetscCall(PetscCalloc1(check.g->n, &seen));
  for (PetscInt f = 0; f < system->fields; f++) {
    check.field = system->field[f];
    PetscCall(CheckEquation(&check, typed->equation[f], seen));
  }
  PetscCall(RDBoundsReset(&check.bounds));
  PetscCall(PetscFree(seen));
  PetscFunctionReturn(PETSC_SUCCESS);
}
