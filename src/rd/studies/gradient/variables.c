/* What a run is differentiated by, and how that enters its initial condition. */
#include "base/nearest.h"
#include "rd/arrays/input.h"
#include "rd/grid/region.h"
#include "rd/studies/gradient/differentiation.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/analysis/survey.h"

static const char *Nearest(RDScope scope, const char name[])
{
  const char *nearest = NULL;

  for (const RDName *own = scope->name; own < scope->name + scope->n; own++)
    if (own->kind != RD_NAME_LET && own->kind != RD_NAME_TABLE &&
        (!nearest || NameDistance(name, own->name) < NameDistance(name, nearest)))
      nearest = own->name;
  return nearest;
}

PetscErrorCode RDVariableFind(RDDifferentiation d, const char option[], const char name[], RDVariable **variable)
{
  const RDSystem system = &d->run->problem->system;
  const RDScope  scope  = system->options->scope;
  const PetscInt index  = RDScopeFind(scope, name);

  PetscFunctionBegin;
  PetscCheck(index >= 0, scope->comm, PETSC_ERR_USER_INPUT,
             "%s: the problem has no parameter, data array or field \"%.80s\"; did you mean %s?", option, name,
             Nearest(scope, name));

  const RDName   *own     = &scope->name[index];
  const PetscBool unknown = (PetscBool)(own->kind == RD_NAME_FIELD || own->kind == RD_NAME_SCALAR);

  PetscCheck(!own->imaginary, scope->comm, PETSC_ERR_USER_INPUT,
             "There is no derivative by %s, which is a complex array; give its parts as two real ones", own->name);
  PetscCheck(unknown || own->kind == RD_NAME_PARAMETER || own->kind == RD_NAME_DATA, scope->comm, PETSC_ERR_USER_INPUT,
             "%s: %s is given by %s, and is no parameter, data array or field", option, own->name, own->option);
  PetscCheck(!unknown || !system->structure.algebraic[own->field], scope->comm, PETSC_ERR_USER_INPUT,
             "%s: %s has a constraint, so its initial condition is only a first guess", option, own->name);
  for (*variable = d->variable; *variable < d->variable + d->variables; ++*variable)
    if ((*variable)->name == own->name) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(d->variables < RD_MAX_VARIABLES, scope->comm, PETSC_ERR_USER_INPUT, "%s takes at most %d names", option,
             RD_MAX_VARIABLES);
  d->variable[d->variables++] = (RDVariable){.name    = own->name,
                                             .kind    = unknown                     ? RD_BY_INITIAL
                                                        : own->kind == RD_NAME_DATA ? RD_BY_DATA
                                                                                    : RD_BY_PARAMETER,
                                             .index   = unknown ? own->field : index,
                                             .tangent = -1};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL unless a formula gives the unknown its initial condition */
static const char *InitialFormula(RDProblem problem, PetscInt f)
{
  const RDSettings *settings = &problem->options.settings;

  if ((problem->original ? problem->original : problem)->initial) return NULL;
  if (f < problem->grid->fields && RDSettingsGet(settings, "rd_initial_file", "")) return NULL;
  return RDSettingsGet(settings, "rd_initial_", problem->system.field[f]);
}

/* One unknown's initial condition, as it is differentiated */
typedef struct {
  RDProblem   problem;
  RDVariable *variable;
  PetscInt    f;
  RDDomain    domain;
  RDReader    reader;
  RDEngine    engine;
} Initial;

static PetscErrorCode SampleDerivative(Initial *initial, RDNode root[])
{
  const RDProblem problem = initial->problem;
  const RDNode    e       = root[initial->f];
  PetscScalar    *out;

  PetscFunctionBegin;
  PetscCall(RDCheckPoles(&problem->system, initial->domain.graph, (RDRoots){1, &e}, initial->variable->index));
  RDDifferentiateByParameter(initial->domain.graph, (RDRoots){1, &e}, &root[initial->f]);
  if (root[initial->f] == RD_ZERO) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEngineCreate(problem->grid, problem->options.scope, initial->domain.graph, RDFieldStream(initial->f), 1,
                           &(RDRoots){RDUnknowns(problem->grid), root}, &initial->engine));
  PetscCall(VecGetArray(initial->variable->by_parameter, &out));
  PetscCall(RDEngineRun(initial->engine, 0, &(RDState){.t = problem->plan->init_time}, NULL, RDAddToState,
                        &(RDStateSum){problem->grid, 1, out}));
  PetscCall(VecRestoreArray(initial->variable->by_parameter, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As RDSystemSampleCells() reads it */
static PetscErrorCode DifferentiateFormula(Initial *initial)
{
  const RDProblem problem             = initial->problem;
  const RDSystem  system              = &problem->system;
  RDVariable     *variable            = initial->variable;
  RDName         *name                = &problem->options.scope->name[variable->index];
  RDNode          root[RD_MAX_FIELDS] = {0}, *e = &root[initial->f];
  char            option[RD_MAX_NAME + 32];

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof option, "-rd_initial_%s", system->field[initial->f]));
  PetscCall(RDGraphCreate(&initial->domain.graph));
  PetscCall(RDReaderCreate(problem->options.scope, initial->domain.graph, &initial->reader));
  name->symbolic = (PetscBool)(variable->kind == RD_BY_PARAMETER);

  const PetscErrorCode refusal =
    RDReaderRead(initial->reader, RD_PLACE_POINTWISE, option, InitialFormula(problem, initial->f), e);

  name->symbolic = PETSC_FALSE;
  PetscCall(refusal);
  PetscCall(RDCheckJumps(system, initial->domain.graph, (RDRoots){1, e}, variable->index, PETSC_FALSE, option));
  if (problem->plan->cell_means)
    PetscCall(RDAverageFormula(system, initial->domain.graph, initial->reader, problem->plan->init_time, e));
  *e = RDLower(&initial->domain, *e);
  if (variable->kind == RD_BY_PARAMETER) PetscFunctionReturn(SampleDerivative(initial, root));
  PetscCall(RDLeafDerivativeCreate(system, &initial->domain, root, variable->index, RDFieldStream(initial->f),
                                   &variable->by_data[initial->f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A formula need not be finite outside a region. */
static PetscErrorCode CheckFinite(RDProblem problem, const RDVariable *variable)
{
  char         what[RD_MAX_NAME + 64];
  PetscScalar *s;
  PetscReal    norm;

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(what, sizeof what, "The initial condition's derivative by %s", variable->name));
  PetscCall(VecGetArray(variable->by_parameter, &s));

  const PetscErrorCode refusal = RDGridFillOutside(problem->grid, what, problem->grid->fields, PETSC_TRUE, s);

  PetscCall(VecRestoreArray(variable->by_parameter, &s));
  PetscCall(refusal);
  PetscCall(VecNorm(variable->by_parameter, NORM_1, &norm));
  PetscCheck(isfinite(norm), problem->grid->comm, PETSC_ERR_USER_INPUT, "%s is not finite", what);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DifferentiateInitial(RDProblem problem, RDVariable *variable)
{
  PetscFunctionBegin;
  if (variable->kind == RD_BY_PARAMETER) {
    PetscCall(RDGridCreateVec(problem->grid, &variable->by_parameter));
    PetscCall(VecZeroEntries(variable->by_parameter));
  }
  for (PetscInt f = 0; f < RDUnknowns(problem->grid) && variable->kind != RD_BY_INITIAL; f++) {
    Initial initial = {problem, variable, f, .domain = {.grid = problem->grid}};

    if (problem->system.structure.algebraic[f] || !InitialFormula(problem, f)) continue;

    const PetscErrorCode refusal = DifferentiateFormula(&initial);

    PetscCall(RDEngineDestroy(&initial.engine));
    PetscCall(RDReaderDestroy(&initial.reader));
    PetscCall(RDGraphDestroy(&initial.domain.graph));
    PetscCall(refusal);
  }
  if (variable->by_parameter) PetscCall(CheckFinite(problem, variable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariablesSetUp(RDDifferentiation d)
{
  const RDProblem problem = d->run->problem;
  const char     *name[RD_MAX_VARIABLES];

  PetscFunctionBegin;
  for (PetscInt k = 0; k < d->variables; k++) name[k] = d->variable[k].name;
  PetscCall(RDInputsSetUp(&d->inputs, &problem->system, problem->plan, d->variables, name));
  for (PetscInt k = 0; k < d->variables; k++) PetscCall(DifferentiateInitial(problem, &d->variable[k]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariablesReset(RDDifferentiation d)
{
  PetscFunctionBegin;
  PetscCall(RDInputsReset(&d->inputs));
  for (RDVariable *variable = d->variable; variable < d->variable + d->variables; variable++) {
    PetscCall(PetscFree(variable->gradient));
    PetscCall(VecDestroy(&variable->by_parameter));
    for (int f = 0; f < RD_MAX_FIELDS; f++) PetscCall(RDLeafDerivativeDestroy(&variable->by_data[f]));
  }
  FFTFree(&d->change);
  d->variables = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariableGetSize(RDDifferentiation d, const RDVariable *variable, PetscReal *size)
{
  const RDSystem system = &d->run->problem->system;
  RDRange        range  = RDExactly(variable->kind == RD_BY_INITIAL ? d->run->record.field[variable->index].rms : 0);

  PetscFunctionBegin;
  if (variable->kind == RD_BY_DATA)
    PetscCall(RDLeafRange(system, (RDKey){.op = RD_OP_DATA, .tag = (int)variable->index}, &range));
  if (variable->kind == RD_BY_PARAMETER)
    PetscCall(RDScopeConstant(system->options->scope, "-rd_gradient", variable->name, &range.hi));
  *size = fmax(fabs(range.lo), fabs(range.hi));
  if (*size == 0) *size = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside a region's boundary, the values that an array lacks were filled in from its others. */
static PetscErrorCode Fold(RDProblem problem, RDVariable *variable)
{
  const RDGrid   grid    = problem->grid;
  const RDScope  scope   = problem->options.scope;
  const char    *formula = variable->kind == RD_BY_DATA ? variable->name : InitialFormula(problem, variable->index);
  const char    *file    = RDSettingsGet(&problem->options.settings, "rd_initial_file", "");
  const PetscInt name    = formula ? RDScopeFind(scope, formula) : -1;
  const RDName  *data    = name >= 0 && scope->name[name].kind == RD_NAME_DATA ? &scope->name[name] : NULL;
  PetscScalar   *given;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(RDGridEntries(grid), &given));
  if (data) {
    PetscCall(RDReadArray(grid, &problem->options, data->option, data->text, 1, (const char *[]){data->name}, given));
    for (PetscInt p = 0; p < grid->points; p++) given[p] = given[p] == data->array[p] ? 0 : NAN;
  } else if (file && !problem->initial) {
    PetscCall(RDReadArray(grid, &problem->options, "-rd_initial_file", file, grid->fields,
                          (const char *const *)problem->system.field, given));
    for (PetscInt p = 0; p < grid->points; p++) given[p] = given[p * grid->fields + variable->index];
  }
  PetscCall(RDGridFoldOutside(grid, given, variable->gradient));
  PetscCall(PetscFree(given));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeInitial(RDGrid grid, RDVariable *variable, Vec initial)
{
  const RDStride     own = RDStrideOf(grid, variable->index);
  const PetscScalar *g;
  PetscScalar        scalar[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(initial, &g));
  if (RDIsArray(variable, grid))
    for (PetscInt p = 0; p < grid->points; p++) variable->gradient[p] = g[own.first + p * own.step];
  else {
    PetscCall(RDGridGetScalars(grid, g, scalar));
    variable->gradient[0] = scalar[variable->index - grid->fields];
  }
  PetscCall(VecRestoreArrayRead(initial, &g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariablesConclude(RDDifferentiation d, Vec initial)
{
  const RDProblem problem = d->run->problem;

  PetscFunctionBegin;
  for (RDVariable *variable = d->variable; variable < d->variable + d->variables; variable++) {
    PetscScalar product = 0;

    if (!variable->gradient) continue;
    if (variable->kind == RD_BY_INITIAL) PetscCall(TakeInitial(problem->grid, variable, initial));
    if (variable->kind == RD_BY_PARAMETER) PetscCall(VecDot(initial, variable->by_parameter, &product));
    variable->gradient[0] += product;
    for (PetscInt f = 0; f < problem->grid->fields; f++)
      PetscCall(RDLeafDerivativeAdd(variable->by_data[f], RD_ACTION_TRANSPOSE,
                                    &(RDState){.t = problem->plan->init_time}, 1, initial, variable->gradient));
    if (problem->grid->region && RDIsArray(variable, problem->grid)) PetscCall(Fold(problem, variable));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
