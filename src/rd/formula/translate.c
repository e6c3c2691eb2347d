#include "rd/formula/translate.h"

typedef struct {
  const RDGraph *from;
  RDGraph       *to;
  RDLeafFn      *change;
  void          *ctx;
  RDNode        *image;
} Translation;

RDNode RDCellMean(RDGraph *g, RDKey key)
{
  return key.tag == RD_ZERO ? RD_ZERO : RDIntern(g, key);
}

static RDNode Translate(const Translation *job, RDNode e)
{
  const int operands = job->from->node[e].operands;
  RDKey     key      = RDKeyOf(job->from, e);

  if (job->image[e] != RD_NONE) return job->image[e];
  if (!operands) job->change(&key, job->ctx);
  for (int i = 0; i < operands; i++) key.operand[i] = Translate(job, key.operand[i]);
  if (key.op == RD_OP_CONVOLUTION || key.op == RD_OP_AVERAGE) key.tag = Translate(job, key.tag);
  if (key.op == RD_OP_AVERAGE) key.mask = Translate(job, key.mask);
  if (key.op == RD_OP_AVERAGE) return job->image[e] = RDCellMean(job->to, key);
  if (key.op == RD_OP_CONVOLUTION && key.tag == RD_ZERO) return job->image[e] = RD_ZERO;
  return job->image[e] = key.op == RD_OP_CONSTANT ? RDConstant(job->to, key.value) : RDBuild(job->to, key);
}

void RDTranslate(const RDGraph *from, RDGraph *to, PetscInt n, RDNode node[], RDLeafFn *change, void *ctx)
{
  Translation job = {from, to, change, ctx, RDGraphNewMap(to, from->n)};

  for (PetscInt i = 0; i < n; i++) node[i] = job.image ? Translate(&job, node[i]) : RD_ZERO;
  (void)PetscFree(job.image);
}

void RDBindParameter(RDKey *leaf, void *ctx PETSC_UNUSED)
{
  if (leaf->op == RD_OP_PARAMETER) *leaf = (RDKey){.op = RD_OP_CONSTANT, .value = leaf->value};
}
