/* A system's life: its fields, the choice between its two types, and its end. */
#include "rd/arrays/input.h"
#include "rd/grid/resample.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/typed.h"
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/reductions.h"
#include "rd/system/variation/variation.h"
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

static PetscErrorCode Split(RDSystem system, PetscInt f)
{
  const PetscInt later = system->fields + system->grid->scalars - f - 1;
  char           name[RD_MAX_NAME + sizeof "_re"];

  PetscFunctionBegin;
  PetscCheck(f + later + 1 < RD_MAX_FIELDS, system->grid->comm, PETSC_ERR_USER_INPUT,
             "A model has at most %d fields and scalars, and a complex one counts as two", RD_MAX_FIELDS);
  PetscCall(PetscArraymove(system->field + f + 2, system->field + f + 1, later));
  PetscCall(PetscArraymove(system->whole + f + 2, system->whole + f + 1, later));
  PetscCall(PetscArraymove(system->part + f + 2, system->part + f + 1, later));
  ++*(f < system->fields ? &system->fields : &system->grid->scalars);
  system->whole[f] = system->field[f];
  PetscCall(PetscStrallocpy(system->whole[f], &system->whole[f + 1]));
  for (int i = 0; i < 2; i++) {
    PetscCall(PetscSNPrintf(name, sizeof name, "%s_%s", system->whole[f], i ? "im" : "re"));
    PetscCall(PetscStrallocpy(name, &system->field[f + i]));
    system->part[f + i] = i ? RD_PART_IMAGINARY : RD_PART_REAL;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemSplitComplex(RDSystem system, PetscInt n, const char *const names[])
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    const PetscInt unknowns = system->fields + system->grid->scalars;
    PetscInt       f        = 0;

    while (f < unknowns && strcasecmp(names[i], RDGivenName(system, f)) != 0) f++;
    PetscCheck(f < unknowns, system->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_complex: \"%.80s\" is not among -rd_fields or -rd_scalars", names[i]);
    if (!system->whole[f]) PetscCall(Split(system, f));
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
               RDGivenName(system, f), RDGivenName(system, f));
    PetscCall(PetscFree(system->equation[f]));
    PetscCall(PetscStrallocpy(equations[f], &system->equation[f]));
  }
  PetscCall(PetscFree(system->energy_density));
  PetscCall(PetscStrallocpy(energy, &system->energy_density));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Data are complex only in a problem with complex unknowns, and only if some imaginary part is not 0. */
static PetscErrorCode ReadDatum(RDSystem system, PetscInt index)
{
  const RDGrid      grid    = system->grid;
  const RDScope     scope   = system->options->scope;
  const RDName     *name    = &scope->name[index];
  const char *const names[] = {name->name};
  PetscBool         found   = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((RDHasComplex(system) ? 2 : 1) * (size_t)grid->points, &scope->name[index].array));
  if (!RDHasComplex(system))
    PetscFunctionReturn(RDReadArray(grid, system->options, name->option, name->text, 1, names, name->array));
  PetscCall(RDReadComplexArray(grid, system->options, name->option, name->text, name->name, name->array, &found));
  if (!found) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDScopeAddImaginary(scope, index));
  PetscCall(PetscMalloc1(grid->points, &scope->name[scope->n - 1].array));
  PetscCall(PetscArraycpy(scope->name[scope->n - 1].array, scope->name[index].array + grid->points, grid->points));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ResampleDatum(RDSystem system, PetscInt index)
{
  const RDScope scope = system->options->scope, from = system->original->options->scope;
  const RDName *same = &from->name[RDScopeFind(from, scope->name[index].name)];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(system->grid->points, &scope->name[index].array));
  PetscCall(RDResample(system->original->grid, NULL, same->array, 1, system->grid, scope->name[index].array));
  if (same->imaginary) PetscCall(RDScopeAddImaginary(scope, index)); /* whose turn is yet to come */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadData(RDSystem system)
{
  const RDScope scope = system->options->scope;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < scope->n; i++)
    if (scope->name[i].kind == RD_NAME_DATA && !scope->name[i].array)
      PetscCall(system->original ? ResampleDatum(system, i) : ReadDatum(system, i));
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
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    if (system->part[f] == RD_PART_REAL) PetscCall(RDScopeDefineComplex(options->scope, system->whole[f], f));
  PetscCall(
    RDScopeComplete(options->scope, system->grid->dim, system->fields, (const char *const *)system->field, seed));
  PetscCall(RDSystemStretchAxes(system));
  PetscCall(ReadData(system));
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
  PetscCall(RDVariationDestroy(&system->variation));
  if (system->ops.destroy) PetscCall(system->ops.destroy(system));
  for (PetscInt f = 0; f < RD_MAX_FIELDS && system->field[f]; f++) {
    PetscCall(PetscFree(system->field[f]));
    PetscCall(PetscFree(system->whole[f]));
    PetscCall(PetscFree(system->equation[f]));
  }
  PetscCall(PetscFree(system->energy_density));
  *system = (struct _n_RDSystem){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
