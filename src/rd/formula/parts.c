/* Complex values as a formula is read: the words re, im, conj and arg, and where a value must be real. */
#include "rd/formula/parser.h"

static RDComplex Parts(RDGraph *g, RDNode e)
{
  RDNode refused = RD_NONE; /* which RDSourceCheckComplex() has seen to */

  return RDComplexSplit(g, e, &refused);
}

static RDNode Apply(RDGraph *g, RDPartWord word, RDNode e)
{
  const RDComplex z = Parts(g, e);

  if (word == RD_WORD_CONJ) return RDComplexJoin(g, (RDComplex){z.re, RDScale(g, -1, z.im)});
  return word == RD_WORD_RE ? z.re : word == RD_WORD_IM ? z.im : RDBinary(g, RD_OP_ATAN2, z.im, z.re);
}

/* f grad(p) is f grad(re(p)) + i f grad(im(p)), and a word passes by a real gradient. */
PetscErrorCode RDPartApply(const RDSource *source, const RDToken *name, RDPartWord word, const RDValue *argument,
                           RDValue *result)
{
  RDGraph *g = source->reader->graph;

  PetscFunctionBegin;
  RDSourceCheck(!argument->units, source, name->at, "unit() can stand only within div, not within %s", name->text);
  if (word == RD_WORD_ARG) PetscCall(RDSourceCheckScalar(source, name->at, argument));
  *result = (RDValue){.rank = argument->rank, .upwind = argument->upwind, .scalar = Apply(g, word, argument->scalar)};
  for (int i = 0; i < 9 && argument->rank != RD_SCALAR; i++) result->entry[i] = Apply(g, word, argument->entry[i]);
  for (int i = 0; i < 2 * argument->gradients; i++) {
    const RDComplex p         = Parts(g, argument->potential[i / 2]);
    const RDNode    f         = argument->factor[i / 2];
    const RDNode    factor    = Apply(g, word, i % 2 ? RDMultiply(g, RDLeaf(g, RD_OP_IMAGINARY, 0), f) : f);
    const RDNode    potential = i % 2 ? p.im : p.re;

    if (factor == RD_ZERO || potential == RD_ZERO) continue;
    RDSourceCheck(result->gradients < RD_MAX_GRADIENTS, source, name->at,
                  "a vector is a sum of at most %d real gradients; split it", RD_MAX_GRADIENTS);
    result->factor[result->gradients]      = factor;
    result->potential[result->gradients++] = potential;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSourceCheckComplex(const RDSource *source, const char *at, RDValue *value)
{
  RDGraph *g       = source->reader->graph;
  RDNode   refused = RD_NONE;

  PetscFunctionBegin;
  const RDComplex z = RDComplexSplit(g, value->scalar, &refused);

  for (int i = 0; i < 9; i++) (void)RDComplexSplit(g, value->entry[i], &refused);
  if (z.im == RD_ZERO) value->scalar = z.re;
  if (refused == RD_NONE) PetscFunctionReturn(PETSC_SUCCESS);

  const RDOp op = RDKeyOf(g, refused).op;

  (void)RDSourceFail(source, at, "%s; take abs(), arg(), re() or im() of it",
                     op >= RD_OP_LESS && op <= RD_OP_UNEQUAL ? "a complex value cannot be compared"
                     : op == RD_OP_AND || op == RD_OP_OR || op == RD_OP_IF
                       ? "a complex value is neither true nor false"
                       : "this needs a real value, and has a complex one");
  PetscFunctionReturn(PETSC_ERR_USER_INPUT);
}

/* A text is read once for both parts, since each reading draws random numbers of its own. */
PetscErrorCode RDReaderReadFor(RDReader reader, PetscInt unknown, RDPlace place, const char option[], const char text[],
                               RDNode *node)
{
  const RDPart part = unknown < 0 ? RD_PART_WHOLE : reader->scope->part[unknown];
  RDWaiting   *held = reader->waiting;
  RDComplex    z;

  PetscFunctionBegin;
  for (int i = 0; part == RD_PART_IMAGINARY && i < RD_MAX_WAITING; i++) {
    if (held[i].unknown != unknown || strcmp(held[i].text, text) != 0) continue;
    *node   = held[i].node;
    held[i] = (RDWaiting){0};
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RDReaderReadComplex(reader, place, option, text, &z));
  RDSourceCheck(part != RD_PART_WHOLE || z.im == RD_ZERO,
                (&(RDSource){.reader = reader, .option = option, .text = text}), text,
                "the value is complex, and must be real; take re(), im(), abs() or arg() of it%s",
                unknown < 0 ? "" : ", or name what it is for in -rd_complex");
  *node = part == RD_PART_IMAGINARY ? z.im : z.re;
  for (int i = 0; part == RD_PART_REAL && i < RD_MAX_WAITING; i++) {
    if (held[i].unknown == unknown + 1) continue;
    held[i] = (RDWaiting){unknown + 1, text, z.im};
    break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDReaderRead(RDReader reader, RDPlace place, const char option[], const char text[], RDNode *node)
{
  return RDReaderReadFor(reader, -1, place, option, text, node);
}
