/* The part of the domain in which a comparison of the fields holds, as in mean(T < 0). A count of points would have
   order 1, move in steps, and may be the same on two grids by chance. So a cell that the front crosses counts by the
   fraction that a plane leaves on either side (Scardovelli and Zaleski, J. Comput. Phys. 164, 2000). The plane has the
   level's mean over the cell, so the errors of order 2 cancel along a smooth front. */
#include "rd/system/rewriting/rewrites.h"
#include "rd/system/discretisation/faces.h"

enum { MAX_FRONTS = 4 }; /* in one mean; each doubles its cases */
/* The formula for a plane divides by its slopes. None counts as less than this part of their sum, which costs at most
   six digits. */
static const PetscReal LEAST_TILT = 1e-3;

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

typedef struct {
  RDNode offset;   /* the level's mean over its change across the cell; NaN where it is 0 throughout */
  RDNode fraction; /* in which it is above 0, for an offset within 1/2 of 0 */
} Cut;

/* The fraction of the unit cube in which offset + sum of side[a] x[a] > 0, for |x[a]| < 1/2:
   the sum over the corners of +-max(the level there, 0)^dim, over dim! times the product of the sides */
static RDNode BeyondPlane(RDGraph *g, int dim, RDNode offset, const RDNode side[])
{
  RDNode sum = RD_ZERO, divisor = RD_ONE;

  for (int corner = 0; corner < 1 << dim; corner++) {
    RDNode level = offset, term = RD_ONE;

    for (int a = 0; a < dim; a++) level = RDAdd(g, level, RDScale(g, corner >> a & 1 ? -0.5 : 0.5, side[a]));
    level = RDBinary(g, RD_OP_MAX, level, RD_ZERO);
    for (int a = 0; a < dim; a++) term = RDMultiply(g, term, RDScale(g, corner >> a & 1 ? -1 : 1, level));
    sum = RDAdd(g, sum, term);
  }
  for (int a = 0; a < dim; a++) divisor = RDMultiply(g, divisor, RDScale(g, a + 1, side[a]));
  return RDBinary(g, RD_OP_DIVIDE, sum, divisor);
}

static Cut CutOf(const RDDomain *domain, RDNode level)
{
  RDGraph  *g    = domain->graph;
  const int dim  = (int)domain->grid->dim;
  RDNode    mean = level, change = RD_ZERO, width = RD_ZERO, side[3];

  for (int a = 0; a < dim; a++) {
    const RDNode h = RDCellWidth(domain, a), slope = RDSlope(g, level, a), bend = RDSlope(g, slope, a);

    mean    = RDAdd(g, mean, RDMultiply(g, RDScale(g, 1.0 / 24, RDMultiply(g, h, h)), bend));
    side[a] = RDMultiply(g, RDUnary(g, RD_OP_ABS, slope), h);
    change  = RDAdd(g, change, side[a]);
  }
  for (int a = 0; a < dim; a++) {
    side[a] = RDBinary(g, RD_OP_MAX, side[a], RDScale(g, LEAST_TILT, change));
    width   = RDAdd(g, width, side[a]);
  }
  for (int a = 0; a < dim; a++) side[a] = RDBinary(g, RD_OP_DIVIDE, side[a], width);

  const RDNode offset = RDBinary(g, RD_OP_DIVIDE, mean, width);

  /* max() would drop a NaN. */
  return (Cut){offset,
               RDIf(g, RDAmongPieces(g, RD_OP_EQUAL, offset, offset), BeyondPlane(g, dim, offset, side), offset)};
}

/* A case may be undefined on the other side of the front, and the cell then keeps its point's value. */
static RDNode Weigh(const RDDomain *domain, RDNode e, int fronts)
{
  RDGraph *g      = domain->graph;
  Search   search = {g, RD_NONE};

  (void)RDRewrite(g, e, FindFront, &search);
  if (search.front == RD_NONE || fronts == MAX_FRONTS) return e;

  const RDKey     key    = RDKeyOf(g, search.front);
  const PetscBool sign   = (PetscBool)(key.op == RD_OP_SIGN);
  const RDNode    level  = sign ? key.operand[0] : RDSubtract(g, key.operand[1], key.operand[0]);
  const Cut       plane  = CutOf(domain, level);
  const RDNode    above  = Weigh(domain, RDSubstitute(g, e, search.front, RD_ONE), fronts + 1);
  const RDNode    below  = Weigh(domain, RDSubstitute(g, e, search.front, RDConstant(g, sign ? -1 : 0)), fronts + 1);
  const RDNode    mixed  = RDAdd(g, below, RDMultiply(g, plane.fraction, RDSubtract(g, above, below)));
  const RDNode    cut    = RDIf(g, RDAmongPieces(g, RD_OP_EQUAL, mixed, mixed), mixed, e);
  const RDNode    partly = RDIf(g, RDAmongPieces(g, RD_OP_LESS, plane.offset, RDConstant(g, -0.5)), below, cut);

  return RDIf(g, RDAmongPieces(g, RD_OP_LESS, RDConstant(g, 0.5), plane.offset), above, partly);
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
