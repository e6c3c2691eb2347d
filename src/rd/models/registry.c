#include "rd/models/builtin.h"
#include "rd/models/registry.h"
#include "rd/options.h"
#include "support/nearest.h"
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
  PetscCall(PetscFunctionListAdd(&models, "allen-cahn", RDModelCreate_AllenCahn));
  PetscCall(PetscFunctionListAdd(&models, "cahn-hilliard", RDModelCreate_CahnHilliard));
  PetscCall(PetscFunctionListAdd(&models, "sixth-order", RDModelCreate_SixthOrder));
  PetscCall(PetscFunctionListAdd(&models, "schnakenberg", RDModelCreate_Schnakenberg));
  PetscCall(PetscFunctionListAdd(&models, "wolf-deer", RDModelCreate_WolfDeer));
  PetscCall(PetscFunctionListAdd(&models, "gray-scott", RDModelCreate_GrayScott));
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

static PetscErrorCode CreateNamed(RD rd, const char name[])
{
  PetscErrorCode (*create)(RD) = NULL;
  const char **names           = NULL;
  int          n               = 0;
  char         known[1024];

  PetscFunctionBegin;
  PetscCall(GetNames(&names, &n));
  rd->model.name = NameNearest(name, n, names);
  RDJoinNames(n, names, known, sizeof(known));
  PetscCall(PetscFree(names));
  PetscCheck(!strcasecmp(name, rd->model.name), PetscObjectComm((PetscObject)rd), PETSC_ERR_USER_INPUT,
             "-rd_model: there is no model \"%.80s\"; did you mean %s? The models are %s", name, rd->model.name, known);
  PetscCall(PetscFunctionListFind(models, rd->model.name, &create));
  PetscCall(create(rd));
  PetscCheck(rd->model.fields && rd->model.ops.residual, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "The function that creates model %s must call RDSetFields() and RDSetResidual()", rd->model.name);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateTyped(RD rd)
{
  RDModel *model = &rd->model;
  RDList   names;

  PetscFunctionBegin;
  model->name = "typed";
  PetscCall(RDSplitList(rd, RDSettingsGet(&rd->settings, "rd_fields", ""), ", ", &names));
  PetscCheck(names.n, PetscObjectComm((PetscObject)rd), PETSC_ERR_USER_INPUT, "-rd_fields needs a name, as in u,v");
  PetscCall(RDSetFields(rd, names.n, names.item));
  for (PetscInt f = 0; f < model->fields; f++)
    model->equation[f] = RDSettingsGet(&rd->settings, "rd_equation_", model->field[f]);
  model->energy_density = RDSettingsGet(&rd->settings, "rd_energy", "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelCreate(RD rd)
{
  MPI_Comm    comm  = PetscObjectComm((PetscObject)rd);
  const char *name  = RDSettingsGet(&rd->settings, "rd_model", "");
  const char *typed = NULL;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < rd->settings.n; i++) {
    const RDSetting *setting = &rd->settings.entry[i];

    if (RDSettingSuffix(setting, "rd_fields") || RDSettingSuffix(setting, "rd_equation_") ||
        RDSettingSuffix(setting, "rd_energy"))
      typed = setting->name;
  }
  PetscCheck(!(name && typed), comm, PETSC_ERR_USER_INPUT,
             "-rd_model %.80s has its own equations, so -%s cannot apply: leave one of them out", name, typed);
  PetscCheck(name || RDSettingsGet(&rd->settings, "rd_fields", ""), comm, PETSC_ERR_USER_INPUT,
             "No equation is given: name a case file, or -rd_model NAME, or -rd_fields u with -rd_equation_u FORMULA");
  PetscCall(name ? CreateNamed(rd, name) : CreateTyped(rd));
  PetscCall(RDOptionsCheckFields(rd));
  for (PetscInt f = 0; !name && f < rd->model.fields; f++)
    PetscCheck(rd->model.equation[f], comm, PETSC_ERR_USER_INPUT,
               "Field %s has no equation: add -rd_equation_%s FORMULA", rd->model.field[f], rd->model.field[f]);
  PetscCheck(!rd->convex || rd->model.splits, comm, PETSC_ERR_USER_INPUT,
             "-rd_splitting convex is for allen-cahn and cahn-hilliard; in typed equations, write old(u) in the terms "
             "to be taken from the last step");
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasDirichletWall(RDGrid grid)
{
  for (PetscInt f = 0; f < grid->fields; f++)
    for (PetscInt a = 0; a < grid->dim; a++)
      if (grid->walls[f].axis[a] == RD_DIRICHLET) return PETSC_TRUE;
  return PETSC_FALSE;
}

PetscErrorCode RDModelSetUp(RD rd)
{
  RDModel    *model    = &rd->model;
  const char *boundary = NULL;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < model->fields; f++)
    if (RDSettingsGet(&rd->settings, "rd_boundary_", model->field[f])) boundary = model->field[f];

  /* Formulas cannot say what the paper's own M is, so a model that has one keeps its kernels. */
  const PetscBool spectral = (PetscBool)(rd->grid->spectral && !model->ops.paper_symbol);

  if (model->equation[0] && (!model->ops.residual || boundary || spectral || HasDirichletWall(rd->grid))) {
    if (model->ops.destroy) PetscCall(model->ops.destroy(rd));
    model->ops = (RDModelOps){0};
    PetscCall(PetscArrayzero(model->conserved, RD_MAX_FIELDS));
    PetscFunctionReturn(RDModelSetUpFromFormulas(rd));
  }
  PetscCheck(!boundary, PetscObjectComm((PetscObject)rd), PETSC_ERR_USER_INPUT,
             "-rd_boundary_%s: model %s is C code, whose Dirichlet values are 0; add others in its residual", boundary,
             model->name);
  if (model->ops.setup) PetscCall(model->ops.setup(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDModelReset(RD rd)
{
  PetscFunctionBegin;
  if (rd->model.ops.destroy) PetscCall(rd->model.ops.destroy(rd));
  for (PetscInt f = 0; f < rd->model.fields; f++) PetscCall(PetscFree(rd->model.field[f]));
  rd->model = (RDModel){0};
  PetscCall(RDSettingsClear(&rd->parameters));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetFields(RD rd, PetscInt n, const char *const names[])
{
  MPI_Comm comm = PetscObjectComm((PetscObject)rd);

  PetscFunctionBegin;
  PetscCheck(rd->model.name && !rd->model.fields, comm, PETSC_ERR_ARG_WRONGSTATE,
             "Call RDSetFields() once, from the function given to RDModelRegister()");
  PetscCheck(n > 0 && n <= RD_MAX_FIELDS, comm, PETSC_ERR_USER_INPUT, "A model has 1 to %d fields, not %" PetscInt_FMT,
             RD_MAX_FIELDS, n);
  for (PetscInt f = 0; f < n; f++) {
    for (PetscInt g = 0; g < f; g++)
      PetscCheck(strcasecmp(names[f], names[g]), comm, PETSC_ERR_USER_INPUT,
                 "The fields \"%.80s\" and \"%.80s\" are the same name or differ only in case, which options ignore: "
                 "rename one",
                 names[g], names[f]);
    PetscCall(PetscStrallocpy(names[f], &rd->model.field[rd->model.fields++]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDeclareParameter(RD rd, const char name[], PetscReal fallback, PetscReal *value)
{
  char text[RD_NUMBER_LENGTH];

  PetscFunctionBegin;
  PetscCheck(rd->scope, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_WRONGSTATE,
             "Call RDDeclareParameter() from the function given to RDModelRegister()");
  PetscCall(RDScopeDeclare(rd->scope, name, fallback, value));
  PetscCall(RDSettingsSet(&rd->parameters, name, RDFormatNumber(*value, text)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSetConserved(RD rd, PetscInt field)
{
  PetscFunctionBegin;
  PetscCheck(field >= 0 && field < rd->model.fields, PetscObjectComm((PetscObject)rd), PETSC_ERR_ARG_OUTOFRANGE,
             "The model has no field %" PetscInt_FMT, field);
  rd->model.conserved[field] = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewModel(const char name[], PetscViewer viewer)
{
  char fields[512], parameters[1024] = "";
  RD   rd;

  PetscFunctionBegin;
  PetscCall(RDCreate(PETSC_COMM_SELF, &rd));
  rd->grid->dim = 2;
  PetscCall(RDScopeCreate(PETSC_COMM_SELF, &rd->settings, &rd->scope));
  PetscCall(CreateNamed(rd, name));
  RDJoinNames(rd->model.fields, (const char *const *)rd->model.field, fields, sizeof(fields));
  for (PetscInt i = 0; i < rd->parameters.n; i++) {
    const size_t used = strlen(parameters);

    PetscCall(PetscSNPrintf(parameters + used, sizeof(parameters) - used, " %s=%s", rd->parameters.entry[i].name,
                            rd->parameters.entry[i].value));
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
  if (!viewer) PetscCall(PetscViewerASCIIGetStdout(PETSC_COMM_WORLD, &viewer));
  PetscCall(GetNames(&names, &n));
  for (int i = 0; i < n; i++) PetscCall(ViewModel(names[i], viewer));
  PetscCall(PetscFree(names));
  PetscFunctionReturn(PETSC_SUCCESS);
}
