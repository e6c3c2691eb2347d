/* A system's life: its fields, the choice between its two types, and its end. */
#include "rd/arrays/input.h"
#include "rd/grid/resample.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/typed.h"
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/reductions.h"
#include <strings.h>

PetscErrorCode RDSystemSetFields(RDSystem system, PetscInt n, const char *const names[])
{
  MPI_Comm comm = system->grid->comm;

  PetscFunctionBegin;
  PetscCheck(system->name && !system->fields, comm, PETSC_ERR_ARG_WRONGSTATE,
             "Call RDSetFields() once, from the function given to RDModelRegister()");
  PetscCheck(n > 0 && n <= RD_MAX_FIELDS, comm, PETSC_ERR_USER_INPUT, "A model has 1 to %d fields, not %" PetscInt_FMT,
             RD_MAX_FIELDS, n);
  for (PetscInt f = 0; f < n; f++) {
    for (PetscInt g = 0; g < f; g++)
      PetscCheck(strcasecmp(names[f], names[g]), comm, PETSC_ERR_USER_INPUT,
                 "The fields \"%.80s\" and \"%.80s\" are the same name or differ only in case, which options ignore: "
                 "rename one",
                 names[g], names[f]);
    PetscCall(PetscStrallocpy(names[f], &system->field[system->fields++]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetScalars(RDSystem system, PetscInt n, const char *const names[])
{
  const RDGrid grid = system->grid;

  PetscFunctionBegin;
  PetscCheck(system->fields + n <= RD_MAX_FIELDS, grid->comm, PETSC_ERR_USER_INPUT,
             "A model has at most %d fields and scalars together, not %" PetscInt_FMT, RD_MAX_FIELDS,
             system->fields + n);
  for (PetscInt k = 0; k < n; k++) {
    for (PetscInt f = 0; f < system->fields + k; f++)
      PetscCheck(strcasecmp(names[k], system->field[f]), grid->comm, PETSC_ERR_USER_INPUT,
                 "-rd_scalars %.80s: the name is taken by the %s %s, and names ignore case; rename one", names[k],
                 f < system->fields ? "field" : "scalar", system->field[f]);
    PetscCall(PetscStrallocpy(names[k], &system->field[system->fields + grid->scalars++]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetEquations(RDSystem system, const char *const equations[], const char energy[])
{
  PetscFunctionBegin;
  PetscCheck(
    system->fields && !system->data, system->grid->comm, PETSC_ERR_ARG_WRONGSTATE,
    "Set a model's equations from the function given to RDModelRegister(), after RDSetFields() and in place of "
    "RDSetResidual()");
  for (PetscInt f = 0; f < system->fields + system->grid->scalars; f++) {
    PetscCheck(equations[f], system->grid->comm, PETSC_ERR_USER_INPUT,
               "%s %s has no equation: add -rd_equation_%s FORMULA", f < system->fields ? "Field" : "Scalar",
               system->field[f], system->field[f]);
    PetscCall(PetscFree(system->equation[f]));
    PetscCall(PetscStrallocpy(equations[f], &system->equation[f]));
  }
  PetscCall(PetscFree(system->energy_density));
  PetscCall(PetscStrallocpy(energy, &system->energy_density));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadData(RDGrid grid, RDOptions *options, RDSystem original)
{
  const RDScope scope = options->scope;

  PetscFunctionBegin;
  for (RDName *name = scope->name; name < scope->name + scope->n; name++) {
    const char *const names[] = {name->name};

    if (name->kind != RD_NAME_DATA) continue;
    PetscCall(PetscMalloc1(grid->points, &name->array));
    if (original)
      PetscCall(RDResample(original->grid, NULL,
                           original->options->scope->name[RDScopeFind(original->options->scope, name->name)].array, 1,
                           grid, name->array));
    else PetscCall(RDReadArray(grid, options, name->option, name->text, 1, names, name->array));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSetUp(RDSystem system)
{
  RDOptions *options = system->options;
  PetscInt   seed    = 0;

  PetscFunctionBegin;
  PetscCall(RDOptionInteger(options, "rd_seed", 0, PETSC_MAX_INT, &seed));
  for (PetscInt f = system->fields; f < RDUnknowns(system->grid); f++)
    PetscCall(RDScopeDefineScalar(options->scope, system->field[f], f));
  PetscCall(
    RDScopeComplete(options->scope, system->grid->dim, system->fields, (const char *const *)system->field, seed));
  PetscCall(RDSystemStretchAxes(system));
  PetscCall(ReadData(system->grid, options, system->original));
  if (!system->equation[0]) PetscCall(RDBoundariesRefuse(system));
  PetscCall(RDSystemCutRegion(system));
  options->scope->size   = system->grid->size;
  options->scope->check  = RDFindMisfit;
  options->scope->domain = system->grid;
  PetscCall(RDSystemReadBounds(system));
  if (system->equation[0]) PetscFunctionReturn(RDSystemSetUpFromFormulas(system));
  PetscCall(system->ops.setup(system));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemReset(RDSystem system)
{
  PetscFunctionBegin;
  PetscCall(RDFeasibleDestroy(&system->feasible));
  if (system->ops.destroy) PetscCall(system->ops.destroy(system));
  for (PetscInt f = 0; f < RD_MAX_FIELDS && system->field[f]; f++) {
    PetscCall(PetscFree(system->field[f]));
    PetscCall(PetscFree(system->equation[f]));
  }
  PetscCall(PetscFree(system->energy_density));
  *system = (struct _n_RDSystem){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
