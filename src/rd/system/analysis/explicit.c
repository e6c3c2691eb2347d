#include "rd/system/analysis/explicit.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"

static PetscBool HasCorner(RDOp op)
{
  return (PetscBool)((op >= RD_OP_LESS && op <= RD_OP_OR) || (op >= RD_OP_ABS && op <= RD_OP_MAX) ||
                     (op >= RD_OP_FLOOR && op <= RD_OP_MOD) || op == RD_OP_TABLE);
}

static RDRoughness RoughnessOf(const RDGraph *g, RDNode e)
{
  const RDOp      op    = RDKeyOf(g, e).op;
  const PetscBool state = RDDepends(g, e, RD_ON_STATE);
  const PetscBool moves =
    (PetscBool)(RDDepends(g, e, RD_ON_TIME) && (op == RD_OP_TABLE || RDDepends(g, e, RD_ON_SPACE)));

  if (HasCorner(op) && (state || moves)) return RD_N_ROUGH;
  return state && (op == RD_OP_EXP || op == RD_OP_SINH || op == RD_OP_COSH) ? RD_N_STEEP : RD_N_SMOOTH;
}

static PetscErrorCode Roughen(const RDGraph *g, PetscInt roots, const RDNode root[], RDRoughness *roughness)
{
  PetscInt n;
  RDNode  *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, roots, root, &n, &list));
  for (PetscInt i = 0; i < n; i++) *roughness = PetscMax(*roughness, RoughnessOf(g, list[i]));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A model in C may do anything. */
PetscErrorCode RDSystemFindRoughness(RDSystem system, RDRoughness *roughness)
{
  const RDTyped *typed = system->data;

  PetscFunctionBegin;
  *roughness = !system->equation[0] || system->behaviour.selects ? RD_N_ROUGH
               : system->behaviour.restricted                    ? RD_N_STEEP
                                                                 : RD_N_SMOOTH;
  if (*roughness == RD_N_ROUGH) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Roughen(typed->domain.graph, RDUnknowns(system->grid), typed->equation, roughness));
  for (PetscInt f = 0; f < system->fields; f++)
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(&typed->domain, f, &b);)
      if (RDDepends(typed->domain.graph, b.formula, RD_ON_STATE | RD_ON_TIME))
        PetscCall(Roughen(typed->domain.graph, 1, &b.formula, roughness));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An explicit step keeps no constraint and no bound. Its stages stray from the solution, so N must be defined around
   that. And only a solve tells how right a scalar can be, given the fields that drive it. */
PetscBool RDExplicitStepsSuit(RDSystem system)
{
  const RDBehaviour *is = &system->behaviour;

  return (PetscBool)(system->equation[0] && RDFirstConstraint(system) < 0 && !system->feasible && !system->variation &&
                     !system->grid->scalars && !is->restricted && !is->selects && !is->degenerate && !is->ramped);
}

/* Whether a field's own term of the highest order is linear */
static PetscBool IsSemilinear(const RDTyped *typed, PetscInt f)
{
  PetscInt any = 0, varying = 0;

  for (const RDFrozenTerm *entry = typed->frozen.entry; entry < typed->frozen.entry + typed->frozen.n; entry++) {
    if (entry->term.row != f || entry->term.column != f) continue;
    any = PetscMax(any, RDTermOrder(&entry->term));
    if (RDDepends(typed->domain.graph, entry->coefficient, RD_ON_STATE))
      varying = PetscMax(varying, RDTermOrder(&entry->term));
  }
  return (PetscBool)(!varying || varying < any);
}

/* A band's factors must be those of the whole Jacobian. That is taken at the step's start, and so would leave the step
 * explicit ahead of a front whose diffusion vanishes there. */
PetscBool RDRosenbrockStepsSuit(RDSystem system)
{
  if (system->grid->dim > 1 || system->grid->spectral || system->structure.nonlocal) return PETSC_FALSE;
  for (PetscInt f = 0; f < system->fields; f++)
    if (!IsSemilinear(system->data, f)) return PETSC_FALSE;
  return PETSC_TRUE;
}
