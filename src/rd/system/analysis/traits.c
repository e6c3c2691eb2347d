/* What a formula as typed is made of. A node remembers its traits, with its order above them. */
#include "rd/system/discretisation/faces.h"

enum { ORDER = 2 * RD_ROUGH, AXES = 7 };

PetscBool RDIsSpatialJump(const RDGraph *g, RDNode e)
{
  const RDKey key = RDKeyOf(g, e);

  if (key.op == RD_OP_IF) return RDDepends(g, key.operand[0], RD_ON_SPACE);
  if (!RDDepends(g, e, RD_ON_SPACE)) return PETSC_FALSE;
  return (PetscBool)((key.op >= RD_OP_LESS && key.op <= RD_OP_OR) || key.op == RD_OP_SIGN || key.op == RD_OP_FLOOR ||
                     key.op == RD_OP_CEIL || key.op == RD_OP_ROUND || key.op == RD_OP_MOD);
}

static int Traits(RDGraph *g, RDNode e);

static int FindTraits(RDGraph *g, RDNode e)
{
  const RDKey key    = RDKeyOf(g, e);
  int         traits = 0, order = 0;

  if (key.op == RD_OP_COORDINATE) return (RD_VARIES | RD_PLACED) << key.tag;
  if (key.op == RD_OP_DATA || key.op == RD_OP_RANDOM) return AXES * (RD_VARIES | RD_PLACED) | RD_JUMPS | RD_ROUGH;
  for (int i = 0; i < g->node[e].operands; i++) {
    const int inner = Traits(g, key.operand[i]);

    traits |= inner % ORDER;
    order = PetscMax(order, inner / ORDER + (key.op == RD_OP_FLUX && i));
  }
  if (RDIsSpatialJump(g, e) && !g->node[e].fields) traits |= RD_JUMPS;
  if (RDIsSpatialJump(g, e) || key.op == RD_OP_ABS || key.op == RD_OP_MIN || key.op == RD_OP_MAX ||
      key.op == RD_OP_TABLE || key.op == RD_OP_AVERAGE)
    traits |= RD_ROUGH;
  if (RDIsPointwise(key.op)) return traits + order * ORDER;
  traits = AXES * RD_VARIES;
  if (key.op == RD_OP_SLOPE) traits |= RD_SLOPED << key.tag;
  if (key.op == RD_OP_NOISE || key.op == RD_OP_UPSTREAM) traits |= RD_FACES_ONLY | RD_ROUGH;
  if (key.op >= RD_OP_FLUX && key.op <= RD_OP_DIVERGENCE) order++;
  return traits + order * ORDER;
}

static int Traits(RDGraph *g, RDNode e)
{
  if (!RDDepends(g, e, RD_ON_SPACE)) return 0;
  if (g->node[e].image[RD_MAP_TRAITS] != RD_NONE) return g->node[e].image[RD_MAP_TRAITS];
  return RDRemember(g, e, RD_MAP_TRAITS, FindTraits(g, e));
}

PetscBool RDHasTrait(RDGraph *g, RDNode e, int traits)
{
  return (PetscBool)((Traits(g, e) & traits) != 0);
}

int RDOrder(RDGraph *g, RDNode e)
{
  return Traits(g, e) / ORDER;
}

static RDNode WithoutField(RDNode e, void *ctx)
{
  return RDIs(ctx, e, RD_OP_FIELD) || RDIs(ctx, e, RD_OP_OLD) ? RD_ZERO : RD_NONE;
}

PetscBool RDVanishesWithFields(RDGraph *g, RDNode e)
{
  return (PetscBool)(g->node[e].fields && RDRewrite(g, e, WithoutField, g) == RD_ZERO);
}

RDNode RDSplitJump(RDGraph *g, RDNode e, RDNode *rest)
{
  const RDKey key = RDKeyOf(g, e);
  RDNode      jump[2], other[2];

  *rest = e;
  if (!RDHasTrait(g, e, RD_JUMPS) || !RDGraphSpend(g, 4)) return RD_ONE;
  if (!g->node[e].fields && !RDHasTrait(g, e, RD_FACE_VALUED)) {
    *rest = RD_ONE;
    return e;
  }
  if (key.op != RD_OP_MULTIPLY && key.op != RD_OP_DIVIDE) return RD_ONE;
  for (int i = 0; i < 2; i++) jump[i] = RDSplitJump(g, key.operand[i], &other[i]);
  *rest = RDBinary(g, key.op, other[0], other[1]);
  return RDBinary(g, key.op, jump[0], jump[1]);
}
