/* What the scalars' formulas must be, and the index of their constraints. */
#include "rd/system/typed.h"

PetscErrorCode RDSystemCheckScalars(RDSystem system)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  for (PetscInt f = system->fields; f < RDUnknowns(system->grid); f++)
    PetscCheck(!RDDepends(typed->domain.graph, typed->equation[f], RD_ON_SPACE), system->grid->comm,
               PETSC_ERR_USER_INPUT,
               "-%s%s varies in space, but %s is a scalar: make one number of each field, coordinate and array, with "
               "mean(), integral(), at() or boundary(); or name %s in -rd_fields\n  %.200s",
               RDFormulaOption(system, f), system->field[f], system->field[f], system->field[f], system->equation[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The unknowns that each lowered equation holds */
static PetscErrorCode FindHeld(const RDGraph *g, PetscInt unknowns, const RDNode residual[], RDFieldSet held[])
{
  RDFieldSet *of;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(g->n, &of));
  for (RDNode e = 0; e < g->n; e++) {
    const RDKey key = RDKeyOf(g, e);

    if (!g->node[e].operands && RDDepends(g, e, RD_ON_STATE)) of[e] = RDFieldBit(key.tag);
    for (int i = 0; i < g->node[e].operands; i++) of[e] |= of[key.operand[i]];
  }
  for (PetscInt f = 0; f < unknowns; f++) held[f] = of[residual[f]];
  PetscCall(PetscFree(of));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By Warshall's closure: the unknowns that each needs, directly or by way of those `through` */
static void Close(PetscInt unknowns, RDFieldSet through, const RDFieldSet held[], RDFieldSet needs[])
{
  memcpy(needs, held, unknowns * sizeof(*needs));
  for (PetscInt k = 0; k < unknowns; k++)
    for (PetscInt f = 0; f < unknowns && through >> k & 1; f++)
      if (needs[f] >> k & 1) needs[f] |= needs[k];
}

PetscErrorCode RDSystemFindMultipliers(RDSystem system, const RDNode residual[])
{
  const PetscInt unknowns            = RDUnknowns(system->grid);
  RDFieldSet     held[RD_MAX_FIELDS] = {0}, at_once[RD_MAX_FIELDS], in_time[RD_MAX_FIELDS], algebraic = 0;

  PetscFunctionBegin;
  system->structure.multipliers = 0;
  if (!system->grid->scalars) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindHeld(((const RDTyped *)system->data)->domain.graph, unknowns, residual, held));
  for (PetscInt f = 0; f < unknowns; f++) algebraic |= system->structure.algebraic[f] ? RDFieldBit(f) : 0;
  Close(unknowns, algebraic, held, at_once);
  Close(unknowns, ~(RDFieldSet)0, held, in_time);
  for (PetscInt f = system->fields; f < unknowns; f++) {
    if (!system->structure.algebraic[f]) continue;
    PetscCheck(in_time[f] >> f & 1, system->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_constraint_%s does not fix its scalar: it must hold %s, or an unknown whose equation or boundary "
               "condition depends on %s\n  %.200s",
               system->field[f], system->field[f], system->field[f], system->equation[f]);
    if (!(at_once[f] >> f & 1)) system->structure.multipliers |= RDFieldBit(f);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
