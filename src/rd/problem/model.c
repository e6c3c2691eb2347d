/* Models: the registry, and the functions with which one describes its system. */
#include "rd/models/models.h"
#include "rd/problem/problem.h"
#include "base/nearest.h"
#include <strings.h>

static PetscFunctionList models = NULL;

static PetscErrorCode ForgetModels(void)
{
  PetscFunctionBegin;
  PetscCall(PetscFunctionListDestroy(&models));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RegisterBuiltins(void)
{
  PetscFunctionBegin;
  if (models) PetscFunctionReturn(PETSC_SUCCESS);
#define REGISTER(name, function) PetscCall(PetscFunctionListAdd(&models, name, RDModelCreate_##function));
  RD_MODELS(REGISTER)
  PetscCall(PetscRegisterFinalize(ForgetModels));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelRegister(const char name[], PetscErrorCode (*create)(RD))
{
  PetscFunctionBegin;
  PetscCheck(name && *name && create, PETSC_COMM_SELF, PETSC_ERR_ARG_NULL, "A model needs a name and a function");
  PetscCall(RegisterBuiltins());
  PetscCall(PetscFunctionListAdd(&models, name, create));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GetNames(const char **names[], int *n)
{
  PetscFunctionBegin;
  PetscCall(RegisterBuiltins());
  PetscCall(PetscFunctionListGet(models, names, n));
  if (!(*names)[*n - 1]) --*n; /* some versions of PETSc count a closing NULL */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateNamed(RDProblem problem, const char name[])
{
  PetscErrorCode (*create)(RD) = NULL;
  const char **names           = NULL;
  int          n               = 0;
  char         known[1024];

  PetscFunctionBegin;
  PetscCall(GetNames(&names, &n));
  problem->system.name = NameNearest(name, n, names);
  RDJoinNames(n, names, known, sizeof(known));
  PetscCall(PetscFree(names));
  PetscCheck(!strcasecmp(name, problem->system.name), problem->options.comm, PETSC_ERR_USER_INPUT,
             "-rd_model: there is no model \"%.80s\"; did you mean %s? The models are %s", name, problem->system.name,
             known);
  PetscCall(PetscFunctionListFind(models, problem->system.name, &create));
  PetscCall(create(problem->owner));
  PetscCheck(problem->system.fields && (problem->system.ops.residual || problem->system.equation[0]),
             problem->options.comm, PETSC_ERR_ARG_WRONGSTATE,
             "The function that creates model %s must call RDSetFields(), and RDSetEquations() or RDSetResidual()",
             problem->system.name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateTyped(RDProblem problem)
{
  RDSystem    model = &problem->system;
  const char *equations[RD_MAX_FIELDS];
  RDList      names;

  PetscFunctionBegin;
  model->name = "typed";
  PetscCall(RDSplitList(&problem->options, RDSettingsGet(&problem->options.settings, "rd_fields", ""), ", ", &names));
  PetscCheck(names.n, problem->options.comm, PETSC_ERR_USER_INPUT, "-rd_fields needs a name, as in u,v");
  PetscCall(RDSystemSetFields(model, names.n, names.item));
  PetscCall(RDSplitList(&problem->options, RDSettingsGet(&problem->options.settings, "rd_scalars", ""), ", ", &names));
  PetscCall(RDSystemSetScalars(model, names.n, names.item));
  PetscCall(RDOptionsCheckFields(&problem->options, model->fields, names.n, (const char *const *)model->field));
  PetscCall(RDSplitList(&problem->options, RDSettingsGet(&problem->options.settings, "rd_complex", ""), ", ", &names));
  PetscCall(RDSystemSplitComplex(model, names.n, names.item));
  for (PetscInt f = 0; f < model->fields + model->grid->scalars; f++) {
    const char *name       = RDGivenName(model, f),
               *constraint = RDSettingsGet(&problem->options.settings, "rd_constraint_", name);

    equations[f] = RDSettingsGet(&problem->options.settings, "rd_equation_", name);
    PetscCheck(!equations[f] || !constraint, problem->options.comm, PETSC_ERR_USER_INPUT,
               "%s %s has both -rd_equation_%s and -rd_constraint_%s: leave one of them out",
               f < model->fields ? "Field" : "Scalar", name, name, name);
    PetscCheck(!model->whole[f] || !(RDSettingsGet(&problem->options.settings, "rd_lower_", name) ||
                                     RDSettingsGet(&problem->options.settings, "rd_upper_", name)),
               problem->options.comm, PETSC_ERR_USER_INPUT,
               "%s is complex, and so cannot have a lower or an upper bound", name);
    model->structure.algebraic[f] = (PetscBool)(constraint != NULL);
    if (constraint) equations[f] = constraint;
  }
  PetscCall(RDSystemSetEquations(model, equations, RDSettingsGet(&problem->options.settings, "rd_energy", "")));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelCreate(RDProblem problem)
{
  MPI_Comm    comm  = problem->options.comm;
  const char *name  = RDSettingsGet(&problem->options.settings, "rd_model", "");
  const char *typed = NULL;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < problem->options.settings.n; i++) {
    const RDSetting *setting = &problem->options.settings.entry[i];

    if (RDSettingSuffix(setting, "rd_fields") || RDSettingSuffix(setting, "rd_scalars") ||
        RDSettingSuffix(setting, "rd_equation_") || RDSettingSuffix(setting, "rd_constraint_") ||
        RDSettingSuffix(setting, "rd_energy") || RDSettingSuffix(setting, "rd_complex"))
      typed = setting->name;
  }
  PetscCheck(!(name && typed), comm, PETSC_ERR_USER_INPUT,
             "-rd_model %.80s has its own equations, so -%s cannot apply: leave one of them out", name, typed);
  PetscCheck(!RDSettingsGet(&problem->options.settings, "rd_scalars", "") ||
               RDSettingsGet(&problem->options.settings, "rd_fields", ""),
             comm, PETSC_ERR_USER_INPUT, "-rd_scalars stand beside fields: name at least one with -rd_fields");
  PetscCheck(name || RDSettingsGet(&problem->options.settings, "rd_fields", ""), comm, PETSC_ERR_USER_INPUT,
             "No equation is given: name a case file, or -rd_model NAME, or -rd_fields u with -rd_equation_u FORMULA");
  PetscCall(name ? CreateNamed(problem, name) : CreateTyped(problem));
  if (name)
    PetscCall(
      RDOptionsCheckFields(&problem->options, problem->system.fields, 0, (const char *const *)problem->system.field));
  PetscCheck(!problem->convex || problem->splits, comm, PETSC_ERR_USER_INPUT,
             "-rd_splitting convex is for allen-cahn and cahn-hilliard; in typed equations, write old(u) in the terms "
             "to be taken from the last step");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDeclareParameter(RD rd, const char name[], PetscReal fallback, PetscReal *value)
{
  const RDProblem problem = RDGetProblem(rd);
  PetscReal       found;

  PetscFunctionBegin;
  PetscCheck(problem->options.scope, problem->options.comm, PETSC_ERR_ARG_WRONGSTATE,
             "Call RDDeclareParameter() from the function given to RDModelRegister()");
  PetscCall(RDScopeDeclare(problem->options.scope, name, fallback, &found));
  if (value) *value = found;
  PetscCall(RDSettingsSet(&problem->options.parameters, name, RDNumeralOf(found).text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDeclarePositiveParameter(RD rd, const char name[], PetscReal fallback, PetscBool or_zero,
                                          PetscReal *value)
{
  const RDProblem problem = RDGetProblem(rd);
  PetscReal       found   = 0;

  PetscFunctionBegin;
  PetscCall(RDDeclareParameter(rd, name, fallback, &found));
  PetscCheck(found > 0 || (or_zero && found == 0), problem->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_param_%s is %g, which makes %s ill-posed: it must be %s", name, found, problem->system.name,
             or_zero ? "positive or 0, not negative" : "positive");
  if (value) *value = found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetEquations(RD rd, const char *const equations[], const char *const split[], const char energy[])
{
  const RDProblem problem = RDGetProblem(rd);

  problem->splits = (PetscBool)(split != NULL);
  return RDSystemSetEquations(&problem->system, split && problem->convex ? split : equations, energy);
}

PetscErrorCode RDSetPaperSymbol(RD rd, RDSymbolFn *symbol)
{
  RDGetProblem(rd)->system.paper_symbol = symbol;
  return PETSC_SUCCESS;
}

PetscErrorCode RDSetFields(RD rd, PetscInt n, const char *const names[])
{
  return RDSystemSetFields(&RDGetProblem(rd)->system, n, names);
}

PetscErrorCode RDSetResidual(RD rd, RDResidualFn *residual, void *ctx)
{
  return RDSystemSetResidual(&RDGetProblem(rd)->system, residual, ctx);
}

PetscErrorCode RDSetJacobianActions(RD rd, RDActionFn *jacobian, RDActionFn *transpose)
{
  return RDSystemSetJacobianActions(&RDGetProblem(rd)->system, jacobian, transpose);
}

PetscErrorCode RDSetSymbol(RD rd, RDSymbolFn *symbol)
{
  return RDSystemSetSymbol(&RDGetProblem(rd)->system, symbol);
}

PetscErrorCode RDSetEnergy(RD rd, RDEnergyFn *energy)
{
  return RDSystemSetEnergy(&RDGetProblem(rd)->system, energy);
}

PetscErrorCode RDAddSymbolTerm(RD rd, PetscInt row, PetscInt column, PetscReal coefficient, PetscInt power)
{
  return RDSystemAddSymbolTerm(&RDGetProblem(rd)->system, row, column, coefficient, power);
}

PetscErrorCode RDApplyLaplacian(RD rd, Vec v, Vec y)
{
  return RDSystemApplyLaplacian(&RDGetProblem(rd)->system, v, y);
}

PetscErrorCode RDSetConserved(RD rd, PetscInt field)
{
  const RDProblem problem = RDGetProblem(rd);

  PetscFunctionBegin;
  PetscCheck(field >= 0 && field < problem->system.fields, problem->options.comm, PETSC_ERR_ARG_OUTOFRANGE,
             "The model has no field %" PetscInt_FMT, field);
  problem->system.structure.conserved[field] = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewModel(const char name[], PetscViewer viewer)
{
  char fields[512], parameters[1024] = "";
  RD   rd;

  PetscFunctionBegin;
  PetscCall(RDCreate(PETSC_COMM_SELF, &rd));

  const RDProblem problem = RDGetProblem(rd);

  problem->grid->dim = 2;
  PetscCall(RDOptionsDefineNames(&problem->options));
  PetscCall(CreateNamed(problem, name));
  RDJoinNames(problem->system.fields, (const char *const *)problem->system.field, fields, sizeof(fields));
  for (PetscInt i = 0; i < problem->options.parameters.n; i++) {
    const size_t used = strlen(parameters);

    PetscCall(PetscSNPrintf(parameters + used, sizeof(parameters) - used, " %s=%s",
                            problem->options.parameters.entry[i].name, problem->options.parameters.entry[i].value));
  }
  PetscCall(PetscViewerASCIIPrintf(viewer, "  %-14s %-11s%s\n", name, fields, parameters));
  PetscCall(RDDestroy(&rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelsView(PetscViewer viewer)
{
  const char **names = NULL;
  int          n     = 0;

  PetscFunctionBegin;
  PetscCall(GetNames(&names, &n));
  for (int i = 0; i < n; i++) PetscCall(ViewModel(names[i], viewer));
  PetscCall(PetscFree(names));
  PetscFunctionReturn(PETSC_SUCCESS);
}
