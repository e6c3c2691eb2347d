/* J and its transpose. Both are put together from the same partial derivatives and the operators, so each is the
   other's transpose by construction. */
#include "rd/system/discretisation/calculus.h"

static int DifferenceFor(int kind)
{
  if (kind == RD_OPERATOR_LAPLACIAN) return RD_OPERATOR_DIFFERENCE_LAPLACIAN;
  if (kind == RD_OPERATOR_FIRST_DERIVATIVE) return RD_OPERATOR_CENTRAL_DIFFERENCE;
  return kind == RD_OPERATOR_SECOND_DERIVATIVE ? RD_OPERATOR_SECOND_DIFFERENCE : kind;
}

/* The numbers that count as unknowns of their own, and the one that changes; none for an action */
typedef struct {
  RDRoots numbers;
  RDNode  seed;
} Cut;

static PetscBool IsCut(const Cut *cut, RDNode e)
{
  for (PetscInt j = 0; j < cut->numbers.n; j++)
    if (cut->numbers.node[j] == e) return PETSC_TRUE;
  return PETSC_FALSE;
}

static RDNode ScalarDirection(RDGraph *g, int unknown)
{
  return RDIntern(g, (RDKey){.op = RD_OP_SCALAR, .tag = unknown, .mask = RD_VECTOR_DIRECTION});
}

static RDNode Penalised(RDGraph *g, int field, RDNode e)
{
  return RDMultiply(g, RDLeaf(g, RD_OP_PENALTY, field), e);
}

/* Forward mode. change[e] gathers the change of e, and is whole before an operator on e is reached. */
static void Forward(RDGraph *g, const RDLinearization *linear, PetscBool local, const Cut *cut, RDNode change[],
                    RDNode result[])
{
  for (PetscInt i = 0; i < linear->n; i++) {
    const RDPartial *p   = &linear->partial[i];
    RDKey            key = RDKeyOf(g, p->by);

    if (p->by == cut->seed) change[p->of] = RDAdd(g, change[p->of], p->value);
    if (cut->numbers.n && (key.op == RD_OP_FIELD || key.op == RD_OP_MULTIPLIER || IsCut(cut, p->by))) continue;
    if (local && key.op == RD_OP_STENCIL) key.tag = DifferenceFor(key.tag);
    if (key.op == RD_OP_MULTIPLIER) key = RDKeyOf(g, Penalised(g, key.tag, RDLeaf(g, RD_OP_DIRECTION, key.tag)));
    else if (key.op == RD_OP_FIELD) key.op = RD_OP_DIRECTION;
    else if (local && key.op != RD_OP_STENCIL && !RDIsPointwise(key.op)) continue;
    else if (key.op == RD_OP_SCALAR) key.mask = RD_VECTOR_DIRECTION;
    else key.operand[0] = change[key.operand[0]];
    const RDNode own = RDIsPointwise(RDKeyOf(g, p->by).op) ? change[p->by] : RDBuild(g, key);

    change[p->of] = RDAdd(g, change[p->of], RDMultiply(g, p->value, own));
  }
  for (PetscInt i = 0; i < linear->roots.n; i++) result[i] = change[linear->roots.node[i]];
}

static RDNode Transposed(RDGraph *g, const struct _n_RDGrid *grid, RDKey key, RDNode operand)
{
  const int kind = key.op == RD_OP_STENCIL ? key.tag : -1;

  key.operand[0] = operand;
  if (key.op == RD_OP_CONVOLUTION) key.mask = !key.mask;
  if (kind == RD_OPERATOR_CENTRAL_DIFFERENCE) key.mask ^= RDBoundedAxes(grid, key.axis);
  if (kind == RD_OPERATOR_NEXT || kind == RD_OPERATOR_PREVIOUS)
    key.tag = RD_OPERATOR_NEXT + RD_OPERATOR_PREVIOUS - kind;
  if (kind == RD_OPERATOR_FIT) key.tag = RD_OPERATOR_FIT_TRANSPOSE;
  return RDScale(g, kind == RD_OPERATOR_CENTRAL_DIFFERENCE || kind == RD_OPERATOR_FIRST_DERIVATIVE ? -1 : 1,
                 RDBuild(g, key));
}

/* Reverse mode. weight[e] gathers what the direction weighs e with, and is whole before an atom of e is reached.
   To the graph a number is a uniform field: its weight is spread over the points, and its result summed over them. */
static void Reverse(const RDDomain *domain, const RDLinearization *linear, const Cut *cut, RDNode weight[],
                    RDNode result[])
{
  RDGraph *g   = domain->graph;
  RDNode   sum = RD_ZERO;

  for (PetscInt i = linear->n - 1; i >= 0; i--) {
    const RDPartial *p   = &linear->partial[i];
    const RDKey      key = RDKeyOf(g, p->by);

    if (IsCut(cut, p->by)) continue;
    sum = RDAdd(g, sum, RDMultiply(g, p->value, weight[p->of]));
    if (i && p[-1].by == p->by) continue;
    if (key.op == RD_OP_MULTIPLIER) sum = Penalised(g, key.tag, sum);
    if (key.op == RD_OP_FIELD || key.op == RD_OP_MULTIPLIER) result[key.tag] = RDAdd(g, result[key.tag], sum);
    else if (key.op == RD_OP_SCALAR) result[key.tag] = RDScale(g, domain->grid->total, RDUnary(g, RD_OP_MEAN, sum));
    else if (RDIsPointwise(key.op)) weight[p->by] = RDAdd(g, weight[p->by], sum);
    else weight[key.operand[0]] = RDAdd(g, weight[key.operand[0]], Transposed(g, domain->grid, key, sum));
    sum = RD_ZERO;
  }
}

PetscErrorCode RDLinearAction(const RDDomain *domain, const RDLinearization *linear, RDAction action, RDNode result[])
{
  RDGraph  *g    = domain->graph;
  const Cut none = {.seed = RD_NONE};
  RDNode   *gathered;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(linear->nodes, &gathered));
  for (int i = 0; i < linear->roots.n && action == RD_ACTION_TRANSPOSE; i++) {
    const RDNode root = linear->roots.node[i];
    const RDNode own  = i < domain->grid->fields ? RDLeaf(g, RD_OP_DIRECTION, i)
                                                 : RDScale(g, 1 / domain->grid->total, ScalarDirection(g, i));

    gathered[root] = RDAdd(g, gathered[root], own);
    result[i]      = RD_ZERO;
  }
  if (action == RD_ACTION_TRANSPOSE) Reverse(domain, linear, &none, gathered, result);
  else Forward(g, linear, (PetscBool)(action == RD_ACTION_LOCAL), &none, gathered, result);
  PetscCall(PetscFree(gathered));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLinearBorder(const RDDomain *domain, const RDLinearization *linear, RDRoots numbers, PetscInt j,
                              RDNode column[], RDNode row[])
{
  RDGraph     *g    = domain->graph;
  const RDGrid grid = domain->grid;
  const Cut    cut  = {numbers, numbers.node[j]};
  RDNode      *change, *weight;

  PetscFunctionBegin;
  PetscCall(PetscCalloc2(linear->nodes, &change, linear->nodes, &weight));
  Forward(g, linear, PETSC_FALSE, &cut, change, column);
  for (PetscInt i = grid->scalars; i < numbers.n; i++)
    column[grid->fields + i] = RDUnary(g, RD_OP_MEAN, change[RDKeyOf(g, numbers.node[i]).operand[0]]);
  weight[j < grid->scalars ? linear->roots.node[grid->fields + j] : RDKeyOf(g, cut.seed).operand[0]] =
    RDConstant(g, 1 / grid->total);
  for (PetscInt f = 0; f < grid->fields; f++) row[f] = RD_ZERO;
  Reverse(domain, linear, &cut, weight, row);
  PetscCall(PetscFree2(change, weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum { DIAGONALS = 8, UNREACHED = -1000000 };

/* How far an operator reaches along a diagonal, which has a bit for each axis that it rises along. A shift and the
   shift back cancel, so a difference of fluxes reaches one step, and not two. */
static int Steps(const RDKey *key, int diagonal)
{
  if (key->tag == RD_OPERATOR_NEXT || key->tag == RD_OPERATOR_PREVIOUS)
    return (key->tag == RD_OPERATOR_NEXT) == (diagonal >> key->axis & 1) ? 1 : -1;
  return key->tag == RD_OPERATOR_FIT ? 2 : 1;
}

PetscErrorCode RDLinearReach(const RDGraph *g, const RDLinearization *linear, RDSystem system)
{
  int(*reach)[DIAGONALS];

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(linear->nodes, &reach));
  for (PetscInt column = 0; column < system->fields; column++) {
    for (RDNode e = 0; e < linear->nodes; e++)
      for (int d = 0; d < DIAGONALS; d++) reach[e][d] = UNREACHED;
    for (const RDPartial *p = linear->partial; p && p < linear->partial + linear->n; p++) {
      const RDKey     key  = RDKeyOf(g, p->by);
      const PetscBool leaf = (PetscBool)(key.op == RD_OP_FIELD || key.op == RD_OP_MULTIPLIER);

      for (int d = 0; RDIsPointwise(key.op) && d < DIAGONALS; d++)
        reach[p->of][d] = PetscMax(reach[p->of][d], reach[p->by][d]);
      if (key.op != RD_OP_STENCIL && (!leaf || key.tag != column)) continue;
      for (int d = 0; d < DIAGONALS; d++)
        reach[p->of][d] = PetscMax(reach[p->of][d], leaf ? 0 : reach[key.operand[0]][d] + Steps(&key, d));
    }
    for (PetscInt row = 0; row < system->fields; row++) {
      system->structure.reach[row][column] = -1;
      for (int d = 0; d < DIAGONALS; d++)
        system->structure.reach[row][column] =
          PetscMax(system->structure.reach[row][column], reach[linear->roots.node[row]][d]);
    }
  }
  PetscCall(PetscFree(reach));
  PetscFunctionReturn(PETSC_SUCCESS);
}
