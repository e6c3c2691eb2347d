#include "rd/system/analysis/smoothness.h"
#include "base/text.h"
#include "rd/formula/jumps.h"
#include "rd/formula/translate.h"
#include "rd/system/analysis/survey.h"
#include "rd/system/rewriting/averages.h"

enum { SHOWN = 120 }; /* characters of a formula in a message */
/* A parameter changes by the first two fractions in differences of cell means, which agree to the third. */
static const PetscReal FINE = 1e-5, COARSE = 1e-4, AGREED = 0.02;

/* As a direction, one array has a dependence of its own. */
static void MarkData(RDKey *leaf, void *name)
{
  if (leaf->op == RD_OP_DATA && leaf->tag == *(const PetscInt *)name) leaf->op = RD_OP_DIRECTION;
}

static void UnmarkData(RDKey *leaf, void *ctx PETSC_UNUSED)
{
  if (leaf->op == RD_OP_DIRECTION) *leaf = (RDKey){.op = RD_OP_DATA, .tag = leaf->tag};
}

static const char *Remedy(RDOp op)
{
  if (op == RD_OP_ATAN2)
    return "That is the cut of an angle, as in arg() or a complex root or logarithm: keep the angle within a sine or a "
           "cosine";
  if (op == RD_OP_LOG) return "That is a pole: round it off, as hypot(e, width) does abs(e)";
  if (op == RD_OP_DIVIDE || op == RD_OP_POWER)
    return "That is where the divisor passes 0: put it in abs() if it is never negative, or make a smooth step, such "
           "as tanh";
  return "Make it a smooth step, such as tanh";
}

PetscErrorCode RDCheckJumps(RDSystem system, RDGraph *g, RDRoots roots, PetscInt name, PetscBool measured,
                            const char what[])
{
  const RDScope   scope  = system->options->scope;
  const RDGrid    grid   = system->grid;
  const PetscBool data   = (PetscBool)(name != RD_BY_FIELDS && scope->name[name].kind == RD_NAME_DATA);
  const unsigned  on     = name == RD_BY_FIELDS ? RD_ON_STATE | RD_ON_OLD : data ? RD_ON_DIRECTION : RD_ON_PARAMETER;
  RDJumpSearch    search = {on, RD_ON_SPACE | RD_ON_GRID, .phases = (PetscBool)(measured && name == RD_BY_FIELDS)};
  RDRange        *array;
  RDNode         *root, jump;
  char            text[SHOWN];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim; a++) search.box[a] = (RDRange){grid->lo[a], grid->hi[a]};
  search.box[3] = (RDRange){system->start, system->end < PETSC_MAX_REAL ? system->end : system->start + 1};
  PetscCall(PetscCalloc2(roots.n, &root, scope->n, &array));
  for (int i = 0; i < scope->n; i++)
    if (scope->name[i].array) PetscCall(RDLeafRange(system, (RDKey){.op = RD_OP_DATA, .tag = i}, &array[i]));
  search.data = array;
  PetscCall(PetscArraycpy(root, roots.node, roots.n));
  if (data) RDTranslate(g, g, roots.n, root, MarkData, &name);
  PetscCall(RDFindJump(g, (RDRoots){roots.n, root}, &search, &jump));
  PetscCall(PetscFree2(root, array));
  if (jump == RD_NONE) PetscFunctionReturn(PETSC_SUCCESS);
  RDTranslate(g, g, 1, &jump, UnmarkData, NULL);
  RDPrint(scope, g, jump, sizeof text, text);
  PetscCheck(name != RD_BY_FIELDS, grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative through %s: the fields move a jump there, at %s. %s", what, text,
             Remedy(RDKeyOf(g, jump).op));
  SETERRQ(grid->comm, PETSC_ERR_USER_INPUT, "There is no derivative by %s, which moves a jump in %s, at %s. %s",
          scope->name[name].name, what, text, Remedy(RDKeyOf(g, jump).op));
}

static void BindChanged(RDKey *leaf, void *change)
{
  if (leaf->op == RD_OP_PARAMETER) leaf->value += *(const PetscReal *)change * (leaf->value != 0 ? leaf->value : 1);
  RDBindParameter(leaf, NULL);
}

/* Adds a multiple of a node's cell means, which are NaN where there are none. */
static PetscErrorCode AddMeans(RDSystem system, const RDGraph *g, RDNode e, PetscReal factor, PetscScalar sum[])
{
  const PetscReal t = system->end < PETSC_MAX_REAL ? (system->start + system->end) / 2 : system->start;
  RDAverage       average;

  PetscFunctionBegin;
  if (!RDIs(g, e, RD_OP_AVERAGE)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDAverageCreate(system->grid, g, e, &average));
  PetscCall(RDAverageCompute(average, t));
  for (PetscInt p = 0; p < system->grid->points; p++) {
    PetscScalar mean;

    RDAverageGet(average, p, 1, &(PetscScalar){NAN}, &mean);
    sum[p] += factor * mean;
  }
  PetscCall(RDAverageDestroy(&average));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The central difference of those means, as the parameter changes by a fraction of its value */
static PetscErrorCode Difference(RDSystem system, RDGraph *g, RDNode e, PetscReal value, PetscReal fraction,
                                 PetscScalar slope[])
{
  PetscFunctionBegin;
  for (int side = -1; side <= 1; side += 2) {
    RDNode changed = e;

    RDTranslate(g, g, 1, &changed, BindChanged, &(PetscReal){side * fraction});
    PetscCall(AddMeans(system, g, changed, side / (2 * fraction * (value != 0 ? value : 1)), slope));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* In the cells where the first is known */
static PetscErrorCode Agree(RDGrid grid, const PetscScalar known[], const PetscScalar other[], PetscBool *agree)
{
  PetscReal sum[2] = {0};

  PetscFunctionBegin;
  for (PetscInt p = 0; p < grid->points; p++) {
    if (isnan(known[p])) continue;
    sum[0] += fabs(other[p] - known[p]);
    sum[1] += fabs(known[p]);
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 2, MPIU_REAL, MPI_SUM, grid->comm));
  *agree = (PetscBool)(sum[0] <= AGREED * sum[1] || sum[1] == 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the means of the derivative miss the derivative of the means. A difference counts if another bears it out. */
static PetscErrorCode Misses(RDSystem system, RDGraph *g, RDNode e, PetscReal value, PetscBool *misses)
{
  const RDGrid grid = system->grid;
  PetscScalar *slope, *fine, *coarse;
  PetscBool    agree;
  RDNode       derivative;

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(grid->points, &slope, grid->points, &fine, grid->points, &coarse));
  RDDifferentiateByParameter(g, (RDRoots){1, &e}, &derivative);
  PetscCall(AddMeans(system, g, derivative, 1, slope));
  PetscCall(Difference(system, g, e, value, FINE, fine));
  PetscCall(Agree(grid, fine, slope, &agree));
  if (!agree) PetscCall(Difference(system, g, e, value, COARSE, coarse));
  if (!agree) PetscCall(Agree(grid, fine, coarse, misses));
  PetscCall(PetscFree3(slope, fine, coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCheckPoles(RDSystem system, RDGraph *g, RDRoots roots, PetscInt parameter)
{
  const RDScope scope  = system->options->scope;
  PetscBool     misses = PETSC_FALSE;
  PetscReal     value  = 0;
  PetscInt      n;
  RDNode       *list;
  char          text[SHOWN];

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, roots.n, roots.node, &n, &list));
  for (PetscInt i = 0; i < n && !misses; i++) {
    if (RDIs(g, list[i], RD_OP_PARAMETER)) value = RDKeyOf(g, list[i]).value;
    if (RDIs(g, list[i], RD_OP_AVERAGE) && RDDepends(g, list[i], RD_ON_PARAMETER))
      PetscCall(Misses(system, g, list[i], value, &misses));
    if (misses) RDPrint(scope, g, RDKeyOf(g, list[i]).operand[0], sizeof text, text);
  }
  PetscCall(PetscFree(list));
  PetscCheck(!misses, system->grid->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s, which moves a pole or an abrupt edge of %s. Round that off, as hypot(e, "
             "width) does abs(e)",
             scope->name[parameter].name, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckOption(RDAsTyped *formulas, PetscInt name, const RDSetting *setting)
{
  RDOptions *const options = formulas->system->options;
  PetscBool        holds   = PETSC_FALSE;
  RDList           items;
  PetscInt         n;
  RDNode          *list;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, setting->value, ",", &items));
  for (PetscInt i = 0; i < items.n; i++) {
    formulas->n = 0;
    PetscCall(RDAsTypedAdd(formulas, -1, RD_PLACE_POINTWISE, setting->name, items.item[i]));
    PetscCall(RDGraphList(formulas->graph, 1, formulas->root, &n, &list));
    for (PetscInt k = 0; k < n; k++) {
      const RDKey key = RDKeyOf(formulas->graph, list[k]);

      if ((key.op == RD_OP_PARAMETER || key.op == RD_OP_DATA) && key.tag == name) holds = PETSC_TRUE;
    }
    PetscCall(PetscFree(list));
  }
  PetscCheck(!holds, options->comm, PETSC_ERR_USER_INPUT, "There is no derivative by %s, which stands in -%s",
             formulas->name->name, setting->name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSmooth(RDAsTyped *formulas, PetscInt name)
{
  static const char *const fixed[] = {
    "rd_region",       "rd_domain",          "rd_spacing_", "ts_init_time", "ts_max_time",
    "rd_output_times", "rd_output_interval", "rd_lower_",   "rd_upper_",    NULL};
  const RDSettings *settings = &formulas->system->options->settings;

  PetscFunctionBegin;
  PetscCall(RDCheckJumps(formulas->system, formulas->graph, (RDRoots){formulas->n, formulas->root}, name, PETSC_FALSE,
                         "the equations or their boundary conditions"));
  for (PetscInt i = 0; i < settings->n && formulas->name; i++)
    if (TextStartOf(settings->entry[i].name, fixed)) PetscCall(CheckOption(formulas, name, &settings->entry[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCheckSmooth(RDSystem system, PetscInt name)
{
  return RDAsTypedUse(system, name, CheckSmooth);
}
