/* Ito's reading of noise. An equation is split into its drift and its noise, and only in the second are the fields
   taken at the start of the step: in u*(1 - u + noise()) the growth stays implicit. */
#include "rd/formula/graph.h"

typedef struct {
  RDNode drift, noise;
} Parts;

/* Whether an op is linear in one operand, while the others are held */
static PetscBool IsLinearIn(RDOp op, int operand)
{
  if (op == RD_OP_DIVIDE || op == RD_OP_UPSTREAM) return (PetscBool)(operand == 0);
  return (PetscBool)(op == RD_OP_MULTIPLY || op == RD_OP_SPREAD || op >= RD_OP_FLUX);
}

/* From those of the operands; false if the node is not affine in the noise. */
static PetscBool Split(RDGraph *g, RDNode e, Parts part[])
{
  const RDKey key   = RDKeyOf(g, e);
  RDKey       drift = key, noise = key;
  int         factors = 0;

  if (key.op == RD_OP_NOISE || !RDDepends(g, e, RD_ON_NOISE)) {
    part[e] = key.op == RD_OP_NOISE ? (Parts){RD_ZERO, e} : (Parts){e, RD_ZERO};
    return PETSC_TRUE;
  }
  for (int i = 0; i < g->node[e].operands; i++) {
    const RDNode    a     = key.operand[i];
    const PetscBool term  = (PetscBool)(key.op == RD_OP_ADD || (key.op == RD_OP_IF && i > 0));
    const PetscBool noisy = RDDepends(g, a, RD_ON_NOISE);

    if (!term && noisy && (factors++ || !IsLinearIn(key.op, i))) return PETSC_FALSE;
    drift.operand[i] = part[a].drift;
    noise.operand[i] = term || noisy ? part[a].noise : RDAtOldState(g, a);
  }
  part[e].drift = RDBuild(g, drift);
  part[e].noise = RDBuild(g, noise);
  return PETSC_TRUE;
}

PetscErrorCode RDItoForm(RDGraph *g, RDNode e, RDNode *form)
{
  PetscBool affine = PETSC_TRUE;
  PetscInt  n;
  RDNode   *list;
  Parts    *part;

  PetscFunctionBegin;
  *form = e;
  if (!RDDepends(g, e, RD_ON_NOISE)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDGraphList(g, 1, &e, &n, &list));
  PetscCall(PetscCalloc1(e + 1, &part));
  for (PetscInt i = 0; i < n && affine; i++) affine = Split(g, list[i], part);
  *form = affine ? RDAdd(g, part[e].drift, part[e].noise) : RD_NONE;
  PetscCall(PetscFree(part));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}
