/* The part of the domain in which a comparison of the fields holds, as in mean(T < 0). A count of points would have
   order 1, move in steps, and may be the same on two grids by chance. So a cell that the front crosses counts by the
   fraction that a plane leaves on either side: the ramp of Engquist, Tornberg and Tsai (J. Comput. Phys. 207, 2005),
   whose width is the change of the level across the cell. */
#include "rd/system/rewriting/rewrites.h"
#include "rd/system/discretisation/faces.h"

enum { MAX_FRONTS = 4 }; /* in one mean; each doubles its cases */

typedef struct {
  RDGraph *g;
  RDNode   front;
} Search;

static RDNode FindFront(RDNode e, void *ctx)
{
  Search     *search = ctx;
  RDGraph    *g      = search->g;
  const RDKey key    = RDKeyOf(g, e);

  if (search->front != RD_NONE || !g->node[e].fields) return e;
  if ((key.op != RD_OP_LESS && key.op != RD_OP_LESS_EQUAL && key.op != RD_OP_SIGN) || key.mask || RDOrder(g, e))
    return RD_NONE;
  return search->front = e;
}

/* That of the cell in which `level` is above 0; NaN where the level is 0 throughout */
static RDNode Fraction(const RDDomain *domain, RDNode level)
{
  RDGraph *g     = domain->graph;
  RDNode   width = RD_ZERO;

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    const RDNode slope = RDUnary(g, RD_OP_ABS, RDSlope(g, level, axis));

    width = RDAdd(g, width, RDMultiply(g, slope, RDCellWidth(domain, axis)));
  }
  const RDNode ratio = RDBinary(g, RD_OP_DIVIDE, level, width);

  return RDAdd(g, ratio, RDConstant(g, 0.5));
}

/* A case may be undefined on the other side of the front, and the cell then keeps its point's value. */
static RDNode Weigh(const RDDomain *domain, RDNode e, int fronts)
{
  RDGraph *g      = domain->graph;
  Search   search = {g, RD_NONE};

  (void)RDRewrite(g, e, FindFront, &search);
  if (search.front == RD_NONE || fronts == MAX_FRONTS) return e;

  const RDKey     key      = RDKeyOf(g, search.front);
  const PetscBool sign     = (PetscBool)(key.op == RD_OP_SIGN);
  const RDNode    level    = sign ? key.operand[0] : RDSubtract(g, key.operand[1], key.operand[0]);
  const RDNode    fraction = Fraction(domain, level);
  const RDNode    above    = Weigh(domain, RDSubstitute(g, e, search.front, RD_ONE), fronts + 1);
  const RDNode    below    = Weigh(domain, RDSubstitute(g, e, search.front, RDConstant(g, sign ? -1 : 0)), fronts + 1);
  const RDNode    mixed    = RDAdd(g, below, RDMultiply(g, fraction, RDSubtract(g, above, below)));
  const RDNode    cut      = RDIf(g, RDAmongPieces(g, RD_OP_EQUAL, mixed, mixed), mixed, e);
  const RDNode    partly   = RDIf(g, RDAmongPieces(g, RD_OP_LESS, fraction, RD_ZERO), below, cut);

  return RDIf(g, RDAmongPieces(g, RD_OP_LESS, RD_ONE, fraction), above, partly);
}

static RDNode Visit(const RDDomain *domain, RDNode e, RDNode image[])
{
  RDGraph *g   = domain->graph;
  RDKey    key = RDKeyOf(g, e);

  if (image[e] != RD_NONE) return image[e];
  for (int i = 0; i < g->node[e].operands; i++) key.operand[i] = Visit(domain, key.operand[i], image);
  if (key.op == RD_OP_MEAN) key.operand[0] = Weigh(domain, key.operand[0], 0);
  return image[e] = memcmp(key.operand, g->node[e].key.operand, sizeof key.operand) ? RDBuild(g, key) : e;
}

RDNode RDWeighCutCells(const RDDomain *domain, RDNode e)
{
  RDNode      *image  = RDGraphNewMap(domain->graph, e);
  const RDNode result = image ? Visit(domain, e, image) : e;

  (void)PetscFree(image);
  return result;
}
