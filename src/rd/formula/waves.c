#include "rd/formula/waves.h"

PetscErrorCode RDWaveFormulaEvaluate(PetscInt n, const PetscScalar *const k[3], PetscScalar s[], const void *formula)
{
  const RDWaveFormula *f = formula;
  PetscInt             nodes;
  RDNode              *list;
  PetscScalar         *store;
  const PetscScalar  **value;

  PetscFunctionBegin;
  PetscCall(RDGraphList(f->graph, 1, &f->node, &nodes, &list));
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
  PetscScalar s;

  return RDWaveFormulaEvaluate(1, (const PetscScalar *[]){k, k + 1, k + 2}, &s, &formula) ? NAN : s;
}
