/* From a model's formulas to its programs and its properties. */
#include "rd/formula/typed.h"
#include "support/nearest.h"

/* A model's random numbers are the same in all its formulas, and not those of any field's first state. */
enum { MODEL_STREAM = RD_MAX_FIELDS };

static PetscErrorCode ReadFormula(RD rd, RDPlace place, const char family[], const char field[], const char text[],
                                  RDNode *node)
{
  const RDTyped *typed = rd->model.data;
  const RDGraph *g     = typed->domain.graph;
  char           option[RD_MAX_NAME + 32];
  PetscBool      finite = PETSC_TRUE;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(option, sizeof option, "-%s%s", family, field));
  PetscCall(RDReaderRead(typed->reader, place, option, text, node));
  PetscCall(RDGraphList(g, 1, node, &n, &list));
  for (PetscInt i = 0; i < n; i++) finite = (PetscBool)(finite && isfinite(RDKeyOf(g, list[i]).value));
  PetscCall(PetscFree(list));
  PetscCheck(finite, rd->grid->comm, PETSC_ERR_USER_INPUT,
             "%s: a constant part is not finite; look for a division by a parameter that is 0\n  %.200s", option, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckBoundaryNames(RD rd)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < rd->settings.n; i++) {
    const char *name = RDSettingSuffix(&rd->settings.entry[i], "rd_boundary_");

    if (!name) continue;
    const PetscInt index = RDScopeFind(rd->scope, name);

    PetscCheck(index >= 0 && rd->scope->name[index].kind == RD_NAME_FIELD, rd->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_boundary_%s: there is no such field; did you mean -rd_boundary_%s?", name,
               NameNearest(name, rd->model.fields, (const char *const *)rd->model.field));
    PetscCheck(RDHeldAxes(rd->grid, 1U << rd->scope->name[index].field), rd->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_boundary_%s: %s has no Dirichlet wall; add -rd_bc_%s dirichlet, or remove the values", name, name,
               name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadFormulas(RD rd)
{
  const RDModel *model = &rd->model;
  RDTyped       *typed = model->data;

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&typed->domain.graph));
  PetscCall(RDReaderCreate(rd->scope, typed->domain.graph, &typed->reader));
  for (PetscInt i = 0; i < model->fields; i++) {
    const char *text = RDSettingsGet(&rd->settings, "rd_boundary_", model->field[i]);

    if (text)
      PetscCall(ReadFormula(rd, RD_PLACE_POINTWISE, "rd_boundary_", model->field[i], text, &typed->domain.boundary[i]));
  }
  for (PetscInt i = 0; i < model->fields; i++) {
    PetscCall(
      ReadFormula(rd, RD_PLACE_EQUATION, "rd_equation_", model->field[i], model->equation[i], &typed->equation[i]));
    typed->equation[i] = RDCloseWalls(&typed->domain, i, typed->equation[i]);
  }
  if (model->energy_density)
    PetscCall(ReadFormula(rd, RD_PLACE_EQUATION, "rd_energy", "", model->energy_density, &typed->energy));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each operator holds arrays and transforms of its own, so their number is bounded before any is made. */
static PetscErrorCode CheckOperators(RD rd)
{
  const RDTyped *typed     = rd->model.data;
  const RDGraph *g         = typed->domain.graph;
  PetscInt       operators = 0;

  PetscFunctionBegin;
  for (RDNode e = 0; e < g->n; e++) operators += RDKeyOf(g, e).op >= RD_OP_FLUX;
  PetscCheck(operators <= RD_MAX_OPERATORS, rd->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the formulas hold more than %d derivatives, convolutions and means; apply one to a sum, "
             "and not to each term",
             RD_MAX_OPERATORS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindProperties(RD rd, const RDNode residual[])
{
  RDModel       *model = &rd->model;
  const RDTyped *typed = model->data;
  const RDGraph *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  model->nonlocal = model->restricted = PETSC_FALSE;
  model->uses_old                     = RDDepends(g, typed->energy, RD_ON_OLD);
  PetscCall(RDGraphList(g, model->fields, residual, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(g, list[i]);

    if (key.op == RD_OP_OLD) model->uses_old = PETSC_TRUE;
    if (!RDDepends(g, key.operand[0], RD_ON_STATE)) continue;
    if (key.op == RD_OP_MEAN || key.op == RD_OP_CONVOLUTION) model->nonlocal = PETSC_TRUE;
    if (key.op == RD_OP_LOG || key.op == RD_OP_SQRT || key.op == RD_OP_POWER) model->restricted = PETSC_TRUE;
  }
  PetscCall(PetscFree(list));
  for (PetscInt i = 0; i < model->fields; i++) model->conserved[i] = RDHasZeroMean(&typed->domain, typed->equation[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the rows of the residual and of the three actions. */
static PetscErrorCode Differentiate(RD rd, RDNode root[][RD_MAX_FIELDS])
{
  RDTyped        *typed    = rd->model.data;
  RDGraph        *g        = typed->domain.graph;
  RDNode         *residual = root[RD_PROGRAM_RESIDUAL];
  RDLinearization linear;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rd->model.fields; i++) residual[i] = RDLower(&typed->domain, typed->equation[i]);
  PetscCall(RDSemilinearCreate(&typed->domain, residual, &typed->form));
  if (typed->form) rd->model.fft = RDSemilinearGetFFT(typed->form);
  PetscCall(RDMergeTransforms(g, rd->model.fields, residual));
  PetscCall(RDLinearize(g, (RDRoots){rd->model.fields, residual}, &linear));
  for (RDAction action = RD_ACTION_JACOBIAN; action <= RD_ACTION_LOCAL; action++)
    PetscCall(RDLinearAction(&typed->domain, &linear, action, root[RD_PROGRAM_ACTION + action]));
  PetscCall(RDLinearReach(g, &linear, &rd->model));
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindSymbol(RD rd)
{
  const RDModel *model = &rd->model;
  RDTyped       *typed = model->data;
  const RDGraph *g     = typed->domain.graph;

  PetscFunctionBegin;
  PetscCall(RDFreeze(&typed->domain, typed->equation, &typed->frozen));
  PetscCall(PetscMalloc4(typed->frozen.n, &typed->coefficient, typed->frozen.n, &typed->range, model->fields * RD_TILE,
                         &typed->tile, model->fields == 1 ? rd->grid->points : 0, &typed->spare));
  for (PetscInt i = 0; i < typed->frozen.n; i++) {
    const RDNode coefficient = typed->frozen.entry[i].coefficient;

    if (!RDIs(g, coefficient, RD_OP_CONSTANT))
      typed->coefficient[typed->varying++] = RDLower(&typed->domain, coefficient);
  }
  for (PetscInt i = 0; i < model->fields && !g->full; i++) {
    const PetscInt order = RDFrozenIllPosedOrder(g, &typed->frozen, rd->grid->dim, i);

    PetscCheck(!order, rd->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_equation_%s: the problem is ill-posed: the term of order %" PetscInt_FMT
               " makes the shortest waves "
               "grow fastest; change its sign (lap(%s) and -lap(lap(%s)) smooth)\n  %.200s",
               model->field[i], order, model->field[i], model->field[i], model->equation[i]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compile(RD rd)
{
  RDTyped *typed = rd->model.data;
  RDNode   root[RD_PROGRAM_ENERGY][RD_MAX_FIELDS];
  RDRoots  program[RD_PROGRAMS];

  PetscFunctionBegin;
  PetscCall(FindSymbol(rd));
  PetscCall(Differentiate(rd, root));
  PetscCall(FindProperties(rd, root[RD_PROGRAM_RESIDUAL]));
  const RDNode energy = RDLower(&typed->domain, RDIntegrateByParts(&typed->domain, typed->energy));

  PetscCheck(!typed->domain.graph->full, rd->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the formulas and their derivatives expand to more than %d operations; simplify them",
             RD_MAX_NODES);
  for (int p = 0; p < RD_PROGRAM_ENERGY; p++) program[p] = (RDRoots){rd->model.fields, root[p]};
  program[RD_PROGRAM_ENERGY] = (RDRoots){1, &energy};
  program[RD_PROGRAM_SYMBOL] = (RDRoots){typed->varying, typed->coefficient};
  PetscCall(RDEngineCreate(rd->scope, typed->domain.graph, MODEL_STREAM, RD_PROGRAMS, program, &typed->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelSetUpFromFormulas(RD rd)
{
  RDModel *model = &rd->model;
  RDTyped *typed;

  PetscFunctionBegin;
  PetscCall(PetscNew(&typed));
  typed->domain.grid = rd->grid;
  model->data        = typed;
  model->ops         = RDTypedOps;
  if (!model->energy_density) model->ops.energy = NULL;
  PetscCall(CheckBoundaryNames(rd));
  PetscCall(ReadFormulas(rd));
  PetscCall(CheckOperators(rd));
  PetscCall(Compile(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}
