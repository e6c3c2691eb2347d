#include "rd/system/analysis/astyped.h"

PetscErrorCode RDAsTypedAdd(RDAsTyped *formulas, PetscInt f, RDPlace place, const char option[], const char text[])
{
  const RDScope scope = formulas->system->options->scope;

  PetscFunctionBegin;
  if (formulas->name) formulas->name->symbolic = (PetscBool)(formulas->name->kind == RD_NAME_PARAMETER);
  scope->any_axis = ((const RDTyped *)formulas->system->data)->domain.published;

  const PetscErrorCode refusal =
    RDReaderReadFor(formulas->reader, f, place, option, text, &formulas->root[formulas->n++]);

  scope->any_axis = PETSC_FALSE;
  if (formulas->name) formulas->name->symbolic = PETSC_FALSE;
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAsTypedRead(RDSystem system, PetscInt name, RDAsTyped *formulas)
{
  const RDScope scope = system->options->scope;

  PetscFunctionBegin;
  *formulas = (RDAsTyped){.system = system, .name = name == RD_BY_FIELDS ? NULL : &scope->name[name]};
  PetscCall(RDGraphCreate(&formulas->graph));
  PetscCall(RDReaderCreate(scope, formulas->graph, &formulas->reader));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    PetscCall(RDAsTypedAdd(formulas, f, RD_PLACE_RATE, "-rd_equation_", system->equation[f]));
    for (int b = 0; f < system->fields && b < RD_BOUNDARIES; b++) {
      const char *const *text = system->grid->boundary[f][b].formula;

      for (int c = 0; c < RD_CONDITIONS && RDGridHasBoundary(system->grid, b); c++)
        if (text[c]) PetscCall(RDAsTypedAdd(formulas, f, RD_PLACE_BOUNDARY, "-rd_wall_", text[c]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAsTypedReset(RDAsTyped *formulas)
{
  PetscFunctionBegin;
  PetscCall(RDReaderDestroy(&formulas->reader));
  PetscCall(RDGraphDestroy(&formulas->graph));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAsTypedUse(RDSystem system, PetscInt name, PetscErrorCode (*work)(RDAsTyped *, PetscInt))
{
  RDAsTyped formulas;

  PetscFunctionBegin;
  PetscErrorCode refusal = RDAsTypedRead(system, name, &formulas);

  if (!refusal) refusal = work(&formulas, name);
  PetscCall(RDAsTypedReset(&formulas));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}
