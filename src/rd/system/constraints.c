/* A constraint that holds only derivatives of its field, between walls that do not tie it, leaves a constant free, and
   can be met only if its sources balance. With a multiple of the field's mean added, it always has one solution. That
   has mean 0 if they balance, and the added term then vanishes; any other mean shows that they do not. */
#include "rd/system/symbol.h"
#include "rd/system/typed.h"

static const PetscReal GREAT = 1e4;

static PetscBool IsTiedByWall(const RDDomain *domain, PetscInt f)
{
  for (int wall = 0; wall < RD_WALLS; wall++) {
    for (int c = 0; c < RD_CONDITIONS; c++) {
      const RDNode formula = domain->wall[f][wall].formula[c];

      if (formula != RD_NONE && (c == RD_VALUE || domain->graph->node[formula].fields & RDFieldBit(f)))
        return PETSC_TRUE;
    }
  }
  return PETSC_FALSE;
}

/* The factor of the mean has the sign of the derivatives, and is great beside them for a wave as long as the box. */
static PetscErrorCode Complete(RDSystem system, const RDFrozen *frozen, PetscInt f)
{
  RDTyped     *typed     = system->data;
  RDGraph     *g         = typed->domain.graph;
  const RDGrid grid      = system->grid;
  RDNode       factor[2] = {RD_ZERO, RD_ZERO}; /* of even derivatives, and of odd ones */
  PetscBool    pointwise = PETSC_FALSE, mean = PETSC_FALSE;
  PetscReal    length = 0;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < grid->dim; a++) length = PetscMax(length, grid->hi[a] - grid->lo[a]);
  for (const RDFrozenTerm *entry = frozen->entry; entry < frozen->entry + frozen->n; entry++) {
    const PetscInt  order = RDTermOrder(&entry->term);
    const PetscReal size  = (order % 4 < 2 ? GREAT : -GREAT) * PetscPowRealInt(PETSC_PI / length, order);

    if (entry->term.row != f || entry->term.column != f) continue;
    if (entry->term.mean) mean = PETSC_TRUE;
    else if (!order) pointwise = PETSC_TRUE;
    else factor[order % 2] = RDAdd(g, factor[order % 2], RDScale(g, size, entry->coefficient));
  }
  if (factor[0] == RD_ZERO) factor[0] = factor[1];
  PetscCheck(pointwise || factor[0] != RD_ZERO || g->full, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_constraint_%s does not fix its field: it must hold %s itself or a derivative of it, outside mean, "
             "conv and old\n  %.200s",
             system->field[f], system->field[f], system->equation[f]);
  system->floating[f]  = (PetscBool)(!pointwise && !IsTiedByWall(&typed->domain, f));
  system->conserved[f] = (PetscBool)(system->floating[f] && !mean);
  if (!system->conserved[f]) PetscFunctionReturn(PETSC_SUCCESS);

  const RDNode level = RDUnary(g, RD_OP_MEAN, RDLeaf(g, RD_OP_FIELD, (int)f));

  typed->equation[f] = RDAdd(g, typed->equation[f], RDMultiply(g, RDUnary(g, RD_OP_MEAN, factor[0]), level));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemCompleteConstraints(RDSystem system)
{
  RDTyped *typed = system->data;

  PetscFunctionBegin;
  if (RDFirstConstraint(system) < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDFreeze(&typed->domain, typed->equation, &typed->frozen));
  for (PetscInt f = 0; f < system->fields; f++)
    if (system->algebraic[f]) PetscCall(Complete(system, &typed->frozen, f));
  PetscCall(PetscFree(typed->frozen.entry));
  typed->frozen = (RDFrozen){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}
