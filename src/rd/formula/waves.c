#include "rd/formula/waves.h"
#include "rd/formula/graph.h"

PetscErrorCode RDWaveFormulaEvaluate(PetscInt n, const PetscScalar *const k[3], PetscScalar s[], const void *formula)
{
  const RDWaveFormula *f    = formula;
  RDGraph              head = *f->graph;
  PetscInt             nodes;
  RDNode              *list;
  PetscScalar         *store;
  const PetscScalar  **value;

  PetscFunctionBegin;
  head.n = f->node + 1; /* the nodes that follow need not be searched */
  PetscCall(RDGraphList(&head, 1, &f->node, &nodes, &list));
  PetscCall(PetscCalloc2(nodes * n, &store, f->node + 1, &value));
  for (PetscInt i = 0; i < nodes; i++) {
    const RDKey              key       = RDKeyOf(f->graph, list[i]);
    const PetscScalar *const operand[] = {value[key.operand[0]], value[key.operand[1]], value[key.operand[2]]};
    PetscScalar             *out       = store + i * n;

    if (RDIsPointwise(key.op)) RDPointwiseApply(f->graph, &key, n, operand, out);
    else
      for (PetscInt m = 0; m < n; m++) out[m] = key.op == RD_OP_WAVE ? k[key.tag][m] : key.value;
    value[list[i]] = out;
  }
  PetscCall(PetscArraycpy(s, store + (nodes - 1) * n, n));
  PetscCall(PetscFree2(store, value));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDWaveFormulaAt(RDWaveFormula formula, const PetscReal k[3])
{
  const PetscScalar both[3][2] = {{k[0], -k[0]}, {k[1], -k[1]}, {k[2], -k[2]}};
  PetscScalar       s[2];

  if (!formula.graph) return 1;
  if (RDWaveFormulaEvaluate(2, (const PetscScalar *[]){both[0], both[1], both[2]}, s, &formula)) return 0;
  const PetscReal value = s[0] / 2 + (formula.part == RD_ODD_PART ? -0.5 : 0.5) * s[1];

  return isfinite(value) ? value : 0;
}

/* Along each axis, and along the diagonal. The slack keeps a whole power from being rounded up. */
int RDWaveFormulaOrder(RDWaveFormula formula)
{
  enum { HIGHEST = 12 };
  const PetscReal slack = 1e-6;
  PetscReal       order = 0;

  for (int direction = 0; direction < 4; direction++) {
    PetscReal size[2];

    for (int i = 0; i < 2; i++) {
      PetscReal k[3];

      for (int axis = 0; axis < 3; axis++)
        k[axis] = direction == axis || direction == 3 ? (i + 1) * RD_VAST_WAVE_NUMBER : 0;
      size[i] = fabs(RDWaveFormulaAt(formula, k));
    }
    if (size[0] > 0) order = fmax(order, ceil(log2(size[1] / size[0]) - slack));
  }
  return (int)fmin(order, HIGHEST);
}
