/* Diffusion that stops where a field runs out, as in div(sqrt(u)*grad(u)) or lap(u^1.5). Ahead of the front the field
   is 0, and any iterate that is not exact has values just below it, so no step would ever be defined. There a root
   within a flux is taken to be 0. */
#include "rd/system/discretisation/faces.h"
#include "rd/system/boundary/boundaries.h"

static PetscBool IsRoot(RDGraph *g, const RDKey *key)
{
  if (!RDDepends(g, key->operand[0], RD_ON_STATE | RD_ON_OLD) || RDOrder(g, key->operand[0])) return PETSC_FALSE;
  return (PetscBool)(key->op == RD_OP_SQRT || (key->op == RD_OP_POWER && RDKeyOf(g, key->operand[1]).value > 0));
}

static RDNode Rebuild(RDGraph *g, RDNode e, const RDNode image[], PetscBool clamp)
{
  RDKey key = RDKeyOf(g, e);

  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = image[key.operand[i]];
  if (clamp && IsRoot(g, &key)) key.operand[0] = RDBinary(g, RD_OP_MAX, key.operand[0], RD_ZERO);
  return memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;
}

PetscErrorCode RDClampDegenerateRoots(RDSystem system, RDGraph *g, RDNode equation[])
{
  PetscInt    n;
  RDNode     *list, *within, *image; /* of each node within a flux, and elsewhere */
  RDFieldSet *rooted;                /* the fields whose roots it holds */

  PetscFunctionBegin;
  PetscCall(RDGraphList(g, system->fields, equation, &n, &list));
  PetscCall(PetscCalloc3(g->n, &within, g->n, &image, g->n, &rooted));
  for (PetscInt i = 0; i < n; i++) {
    const RDNode e   = list[i];
    const RDKey  key = RDKeyOf(g, e);

    for (int k = 0; k < g->node[e].operands; k++) rooted[e] |= rooted[key.operand[k]];
    if (IsRoot(g, &key) && RDIs(g, key.operand[0], RD_OP_FIELD)) rooted[e] |= g->node[key.operand[0]].fields;
    if (key.op == RD_OP_FLUX) system->behaviour.degenerate |= rooted[e];
    within[e] = Rebuild(g, e, within, PETSC_TRUE);
    image[e]  = RDIs(g, e, RD_OP_FLUX) ? within[e] : Rebuild(g, e, image, PETSC_FALSE);
  }
  PetscCall(PetscFree(list));
  for (PetscInt f = 0; f < system->fields; f++) equation[f] = image[equation[f]];
  PetscCall(PetscFree3(within, image, rooted));
  PetscFunctionReturn(PETSC_SUCCESS);
}
