/* J and its transpose. Both are put together from the same partial derivatives and the operators, so each is the
 * other's transpose by construction. */
#include "rd/system/calculus.h"

/* Forward mode. change[e] gathers the change of e, and is whole before an operator on e is reached. */
static void Forward(RDGraph *g, const RDLinearization *linear, PetscBool local, RDNode change[], RDNode result[])
{
  for (PetscInt i = 0; i < linear->n; i++) {
    const RDPartial *p   = &linear->partial[i];
    RDKey            key = RDKeyOf(g, p->by);

    if (key.op == RD_OP_FIELD) key.op = RD_OP_DIRECTION;
    else if (local && key.op != RD_OP_STENCIL) continue;
    else key.operand[0] = change[key.operand[0]];
    change[p->of] = RDAdd(g, change[p->of], RDMultiply(g, p->value, RDBuild(g, key)));
  }
  for (PetscInt i = 0; i < linear->roots.n; i++) result[i] = change[linear->roots.node[i]];
}

static RDNode Transposed(RDGraph *g, const struct _n_RDGrid *grid, RDKey key, RDNode operand)
{
  const PetscBool central = (PetscBool)(key.op == RD_OP_STENCIL && key.tag == RD_OPERATOR_CENTRAL_DIFFERENCE);

  key.operand[0] = operand;
  if (key.op == RD_OP_CONVOLUTION) key.mask = !key.mask;
  if (central) key.mask ^= RDWalledAxes(grid, key.axis);
  return RDScale(g, central ? -1 : 1, RDBuild(g, key));
}

/* Reverse mode. weight[e] gathers what the direction weighs e with, and is whole before an atom of e is reached. */
static void Reverse(const RDDomain *domain, const RDLinearization *linear, RDNode weight[], RDNode result[])
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (int i = 0; i < linear->roots.n; i++) {
    const RDNode root = linear->roots.node[i];

    weight[root] = RDAdd(g, weight[root], RDLeaf(g, RD_OP_DIRECTION, i));
    result[i]    = RD_ZERO;
  }
  for (PetscInt i = linear->n - 1; i >= 0; i--) {
    const RDPartial *p   = &linear->partial[i];
    const RDKey      key = RDKeyOf(g, p->by);

    sum = RDAdd(g, sum, RDMultiply(g, p->value, weight[p->of]));
    if (i && p[-1].by == p->by) continue;
    if (key.op == RD_OP_FIELD) result[key.tag] = sum;
    else weight[key.operand[0]] = RDAdd(g, weight[key.operand[0]], Transposed(g, domain->grid, key, sum));
    sum = RD_ZERO;
  }
}

PetscErrorCode RDLinearAction(const RDDomain *domain, const RDLinearization *linear, RDAction action, RDNode result[])
{
  RDNode *gathered;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(linear->nodes, &gathered));
  if (action == RD_ACTION_TRANSPOSE) Reverse(domain, linear, gathered, result);
  else Forward(domain->graph, linear, (PetscBool)(action == RD_ACTION_LOCAL), gathered, result);
  PetscCall(PetscFree(gathered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearReach(const RDGraph *g, const RDLinearization *linear, RDSystem system)
{
  PetscInt *reach;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(linear->nodes, &reach));
  for (PetscInt column = 0; column < system->fields; column++) {
    for (RDNode e = 0; e < linear->nodes; e++) reach[e] = -1;
    for (PetscInt i = 0; i < linear->n; i++) {
      const RDPartial *p     = &linear->partial[i];
      const RDKey      key   = RDKeyOf(g, p->by);
      PetscInt         steps = key.op == RD_OP_FIELD && key.tag == column ? 0 : -1;

      if (key.op == RD_OP_STENCIL && reach[key.operand[0]] >= 0) steps = reach[key.operand[0]] + 1;
      reach[p->of] = PetscMax(reach[p->of], steps);
    }
    for (PetscInt row = 0; row < system->fields; row++) system->reach[row][column] = reach[linear->roots.node[row]];
  }
  PetscCall(PetscFree(reach));
  PetscFunctionReturn(PETSC_SUCCESS);
}
