/* From a model's formulas to its programs and its properties. */
#include "rd/formula/angles.h"
#include "rd/system/typed.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/analysis/parabolic.h"
#include "rd/system/boundary/boundaries.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/rewriting/rewrites.h"
#include "rd/system/discretisation/schemes.h"
#include "rd/system/variation/variation.h"

/* That of an unknown, or with -1 the energy */
static PetscErrorCode ReadFormula(RDSystem system, RDPlace place, PetscInt f, const char text[], RDNode *node)
{
  const RDTyped *typed                    = system->data;
  const RDGraph *g                        = typed->domain.graph;
  char           option[RD_MAX_NAME + 32] = "-rd_energy";
  PetscBool      finite                   = PETSC_TRUE;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  if (f >= 0)
    PetscCall(PetscSNPrintf(option, sizeof option, "-%s%s", RDFormulaOption(system, f), RDGivenName(system, f)));
  PetscCall(RDReaderReadFor(typed->reader, f, place, option, text, node));
  PetscCall(RDGraphList(g, 1, node, &n, &list));
  for (PetscInt i = 0; i < n; i++) finite = (PetscBool)(finite && isfinite(RDKeyOf(g, list[i]).value));
  PetscCall(PetscFree(list));
  PetscCheck(finite, system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s: a constant part is not finite; look for a division by a parameter that is 0\n  %.200s", option, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadFormulas(RDSystem system)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  typed->domain.equation = typed->equation;
  PetscCall(RDGraphCreate(&typed->domain.graph));
  PetscCall(RDReaderCreate(system->options->scope, typed->domain.graph, &typed->reader));
  PetscCall(RDBoundariesRead(system, typed->reader, &typed->domain));
  typed->domain.published          = (PetscBool)(RDSettingsGet(&system->options->settings, "rd_model", "") != NULL);
  system->options->scope->any_axis = typed->domain.published;
  for (PetscInt i = 0; i < RDUnknowns(system->grid); i++) {
    PetscCall(ReadFormula(system,
                          system->structure.algebraic[i] || i >= system->fields ? RD_PLACE_EQUATION : RD_PLACE_RATE, i,
                          system->equation[i], &typed->equation[i]));
  }
  PetscCall(RDSystemCheckScalars(system));
  if (system->energy_density)
    PetscCall(ReadFormula(system, RD_PLACE_EQUATION, -1, system->energy_density, &typed->energy));
  system->options->scope->any_axis = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each operator holds arrays and transforms of its own, so their number is bounded before any is made. */
static PetscErrorCode CheckOperators(RDSystem system)
{
  const RDTyped *typed     = system->data;
  const RDGraph *g         = typed->domain.graph;
  const int      most      = RD_MAX_OPERATORS * (int)((system->fields + 15) / 16);
  PetscInt       operators = 0;

  PetscFunctionBegin;
  for (RDNode e = 0; e < g->n; e++) operators += RDKeyOf(g, e).op >= RD_OP_FLUX;
  PetscCheck(operators <= most, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the formulas hold more than %d derivatives, convolutions and means; apply one to a sum, "
             "and not to each term",
             most);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsRestricted(RDOp op)
{
  return (PetscBool)(op == RD_OP_LOG || op == RD_OP_SQRT || op == RD_OP_POWER || op == RD_OP_LOG10 ||
                     op == RD_OP_LOG2 || op == RD_OP_ASIN || op == RD_OP_ACOS || op == RD_OP_ACOSH ||
                     op == RD_OP_ATANH);
}

static PetscErrorCode FindProperties(RDSystem system, const RDNode residual[])
{
  const RDTyped *typed = system->data;
  const RDGraph *g     = typed->domain.graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  system->structure.nonlocal   = (PetscBool)(system->grid->scalars > 0);
  system->behaviour.restricted = PETSC_FALSE;
  system->structure.uses_old   = RDDepends(g, typed->energy, RD_ON_OLD);
  PetscCall(RDGraphList(g, RDUnknowns(system->grid), residual, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key = RDKeyOf(g, list[i]);

    if (key.op == RD_OP_RANDOM) system->behaviour.random = PETSC_TRUE;
    if (key.op == RD_OP_OLD || (key.op == RD_OP_SCALAR && key.mask == RD_VECTOR_OLD))
      system->structure.uses_old = PETSC_TRUE;
    if (key.op == RD_OP_NOISE) system->behaviour.noisy = PETSC_TRUE;
    if (!RDDepends(g, key.operand[0], RD_ON_STATE)) continue;
    if (key.op == RD_OP_MEAN || key.op == RD_OP_CONVOLUTION) system->structure.nonlocal = PETSC_TRUE;
    if (key.op == RD_OP_GREATEST) system->behaviour.selects = PETSC_TRUE;
    if (IsRestricted(key.op)) system->behaviour.restricted = PETSC_TRUE;
  }
  PetscCall(PetscFree(list));
  for (PetscInt i = 0; i < system->fields; i++)
    if (!system->structure.algebraic[i])
      system->structure.conserved[i] = RDKeepsMean(&typed->domain, i, typed->equation[i]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fills the rows of the residual and of the three actions. */
static PetscErrorCode Differentiate(RDSystem system, RDNode root[][RD_MAX_FIELDS])
{
  RDTyped        *typed    = system->data;
  RDGraph        *g        = typed->domain.graph;
  RDNode         *residual = root[RD_PROGRAM_RESIDUAL], whole[RD_MAX_FIELDS];
  const PetscInt  unknowns = RDUnknowns(system->grid);
  RDLinearization linear;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < unknowns; i++) residual[i] = RDLowerEquation(&typed->domain, i, typed->equation[i]);
  PetscCall(RDSystemFindMultipliers(system, residual));
  PetscCall(RDLinearizeInStages(g, (RDRoots){unknowns, residual}, &linear));
  PetscCall(RDLinearAction(&typed->domain, &linear, RD_ACTION_LOCAL, root[RD_PROGRAM_ACTION + RD_ACTION_LOCAL]));
  PetscCall(RDReactionsFind(&typed->domain, &linear, &typed->reactions));
  PetscCall(RDLinearReach(g, &linear, system));
  PetscCall(PetscArraycpy(whole, residual, system->fields));
  PetscCall(RDSemilinearCreate(&typed->domain, residual, &typed->form));
  if (typed->form) system->fft = RDSemilinearGetFFT(typed->form);
  PetscCall(RDMergeTransforms(g, system->fields, residual));
  if (memcmp(whole, residual, system->fields * sizeof(RDNode)) != 0) {
    PetscCall(PetscFree(linear.partial));
    PetscCall(RDLinearizeInStages(g, (RDRoots){unknowns, residual}, &linear));
  }
  for (RDAction action = RD_ACTION_JACOBIAN; action < RD_ACTION_LOCAL; action++)
    PetscCall(RDLinearAction(&typed->domain, &linear, action, root[RD_PROGRAM_ACTION + action]));
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindSymbol(RDSystem system)
{
  RDTyped       *typed = system->data;
  const RDGraph *g     = typed->domain.graph;

  PetscFunctionBegin;
  PetscCall(RDFreeze(&typed->domain, typed->equation, &typed->frozen));
  if (typed->frozen.incomplete) system->ops.reactions = NULL;
  if (typed->frozen.incomplete) system->ops.blend = NULL;
  PetscCall(PetscMalloc2(typed->frozen.n, &typed->coefficient, 2 * typed->frozen.n, &typed->range));
  for (PetscInt i = 0; i < typed->frozen.n; i++) {
    const RDNode coefficient = typed->frozen.entry[i].coefficient;

    if (!RDIs(g, coefficient, RD_OP_CONSTANT))
      typed->coefficient[typed->varying++] = RDLowerCoefficient(&typed->domain, coefficient);
  }
  for (PetscInt i = 0; i < system->fields && !g->full; i++) {
    const PetscInt order =
      system->structure.algebraic[i] ? 0 : RDFrozenIllPosedOrder(g, &typed->frozen, system->grid->dim, i);

    if (RDFrozenIsFractional(&typed->frozen, i)) system->structure.fractional = PETSC_TRUE;
    PetscCheck(!order || !RDFrozenIsFractional(&typed->frozen, i), system->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_equation_%s: the problem is ill-posed: the shortest waves grow fastest; change the sign of the "
               "term of highest order (-fourier(k^1.5, %s) smooths)\n  %.200s",
               system->field[i], system->field[i], system->equation[i]);
    PetscCheck(!order, system->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_equation_%s: the problem is ill-posed: the term of order %" PetscInt_FMT
               " makes the shortest waves "
               "grow fastest; change its sign (lap(%s) and -lap(lap(%s)) smooth)\n  %.200s",
               RDGivenName(system, i), order, RDGivenName(system, i), RDGivenName(system, i), system->equation[i]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compile(RDSystem system)
{
  RDTyped *typed = system->data;
  RDNode   root[RD_PROGRAM_ENERGY][RD_MAX_FIELDS], term[RD_MAX_FIELDS];
  RDRoots  program[RD_PROGRAMS];

  PetscFunctionBegin;
  PetscCall(FindSymbol(system));
  PetscCall(RDSystemCheckParabolic(system));
  PetscCall(RDSystemFindVariation(system));
  PetscCall(Differentiate(system, root));
  PetscCall(RDSystemCheckMultipliers(system));
  PetscCall(FindProperties(system, root[RD_PROGRAM_RESIDUAL]));
  if (!typed->form) PetscCall(RDDiffusionExtract(&typed->domain, RD_PROGRAM_ENERGY, root, &typed->diffusion));
  PetscCall(FFTAllocate((size_t)system->grid->threads * system->fields * RD_TILE, &typed->tile));
  RDNode energy = RDLowerDensity(&typed->domain, RDIntegrateByParts(&typed->domain, typed->energy));

  if (typed->form) energy = RDSemilinearTakeEnergy(typed->form, &typed->domain, energy);
  for (int p = 0; p < RD_PROGRAM_ENERGY; p++)
    PetscCall(RDRationaliseAngles(typed->domain.graph, RDUnknowns(system->grid), root[p]));
  PetscCall(RDRationaliseAngles(typed->domain.graph, 1, &energy));
  PetscCall(RDRationaliseAngles(typed->domain.graph, typed->varying, typed->coefficient));
  if (typed->form) PetscCall(RDSemilinearShareTerms(typed->form, &typed->domain, root[RD_PROGRAM_RESIDUAL], term));
  PetscCheck(!typed->domain.graph->full, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the formulas and their derivatives expand to more than %d operations; simplify them",
             RD_MAX_NODES);
  for (int p = 0; p < RD_PROGRAM_ENERGY; p++) program[p] = (RDRoots){RDUnknowns(system->grid), root[p]};
  program[RD_PROGRAM_ENERGY] = (RDRoots){1, &energy};
  program[RD_PROGRAM_SYMBOL] = (RDRoots){typed->varying, typed->coefficient};
  program[RD_PROGRAM_TERMS]  = (RDRoots){0, term};
  if (typed->form && RDSemilinearCountTerms(typed->form) < system->fields)
    program[RD_PROGRAM_TERMS].n = RDSemilinearCountTerms(typed->form);
  PetscCall(RDEngineCreate(system->grid, system->options->scope, typed->domain.graph, RD_MODEL_STREAM, RD_PROGRAMS,
                           program, &typed->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemReadFormulas(RDSystem system)
{
  RDTyped *typed;

  PetscFunctionBegin;
  PetscCall(PetscNew(&typed));
  typed->domain.grid = system->grid;
  system->data       = typed;
  system->ops        = RDTypedOps;
  if (!system->energy_density) system->ops.energy = NULL;
  PetscCall(ReadFormulas(system));
  if (typed->domain.graph->distributed) RDNoteScheme(system->grid, RD_SCHEME_FACTORED_FLUX);
  PetscCall(CheckOperators(system));
  PetscCall(RDSystemTransformJumps(system));
  PetscCall(RDSystemAddRamps(system));
  PetscCall(RDSystemContinueEntropy(system));
  PetscCall(RDSystemTakeLimits(system));
  PetscCall(RDBoundariesApply(system, &typed->domain, typed->equation));
  PetscCall(RDBoundariesCheck(system, &typed->domain, typed->equation));
  RDSolveInterfaces(&typed->domain);
  PetscCall(RDFitDrifts(system, &typed->domain, typed->equation));
  PetscCall(RDChooseMonotoneSchemes(system, &typed->domain, typed->equation));
  PetscCall(RDSystemCompleteConstraints(system));
  PetscCall(RDSystemAverageSources(system));
  PetscCall(RDSystemAddMultipliers(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetUpFromFormulas(RDSystem system)
{
  PetscFunctionBegin;
  PetscCall(RDSystemReadFormulas(system));
  PetscCall(Compile(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}
