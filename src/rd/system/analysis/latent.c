/* Formulas of the time that only a derivative of the equations holds. */
#include "rd/formula/translate.h"
#include "rd/system/analysis/astyped.h"
#include "rd/system/analysis/survey.h"
#include "rd/system/analysis/switches.h"

/* A parameter becomes its value, and an array 0. */
static void Silence(RDKey *leaf, void *name)
{
  if (leaf->op == RD_OP_DATA && leaf->tag == *(const PetscInt *)name) *leaf = (RDKey){.op = RD_OP_CONSTANT};
  RDBindParameter(leaf, NULL);
}

/* The formulas of the time that stand in a term with the name, and that are gone once that has its value */
static PetscErrorCode Reveal(RDAsTyped *formulas, PetscInt name)
{
  RDTyped   *typed = formulas->system->data;
  RDGraph   *g     = formulas->graph;
  PetscInt   n, left, parts = 0;
  RDNode    *list, *kept, *part;
  PetscBool *seen;

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, formulas->n, formulas->root, &n, &list));
  PetscCall(PetscMalloc1(3 * n, &part));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey     key   = RDKeyOf(g, list[i]);
    const PetscBool joins = (PetscBool)(key.op == RD_OP_ADD || key.op == RD_OP_MULTIPLY);

    if (RDIsOfTime(g, list[i]) && !(joins && RDDepends(g, list[i], RD_ON_PARAMETER))) continue;
    for (int k = 0; k < g->node[list[i]].operands; k++)
      if (RDIsOfTime(g, key.operand[k])) part[parts++] = key.operand[k];
  }
  RDTranslate(g, g, parts, part, Silence, &name);
  RDTranslate(g, g, formulas->n, formulas->root, Silence, &name);
  PetscCall(RDGraphList(g, formulas->n, formulas->root, &left, &kept));
  PetscCall(PetscCalloc1(g->n, &seen));
  for (PetscInt i = 0; i < left; i++) seen[kept[i]] = PETSC_TRUE;
  PetscCall(PetscRealloc((typed->latents + parts + 1) * sizeof(RDNode), &typed->latent));
  for (PetscInt i = 0; i < parts; i++) {
    RDNode e = RDSplit(g, part[i], &(PetscReal){0});

    if (seen[e] || !RDIsOfTime(g, e)) continue;
    seen[e] = PETSC_TRUE;
    RDTranslate(g, typed->domain.graph, 1, &e, RDBindParameter, NULL);
    typed->latent[typed->latents++] = e;
  }
  PetscCall(PetscFree(seen));
  PetscCall(PetscFree(kept));
  PetscCall(PetscFree(part));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemRevealEvents(RDSystem system, PetscInt name)
{
  RDRange range = RDExactly(0);

  PetscFunctionBegin;
  if (system->options->scope->name[name].kind == RD_NAME_DATA)
    PetscCall(RDLeafRange(system, (RDKey){.op = RD_OP_DATA, .tag = (int)name}, &range));
  if (RDGreatest(range) == 0) PetscCall(RDAsTypedUse(system, name, Reveal));
  PetscFunctionReturn(PETSC_SUCCESS);
}
