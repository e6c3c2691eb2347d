/* The coefficient of div(a grad b) between two points. A smooth one is the mean of its values there. One that jumps in
   space is a set of resistances in series, which meet where its comparisons flip. Each material takes the same mean of
   the fields, whatever its branch holds: with the values of its own cell, a degenerate front would stop at it. */
#include "rd/system/discretisation/faces.h"

typedef struct {
  const RDDomain *domain;
  const RDKey    *flux;
  int             axis;
  RDNode          place; /* whose material is taken, as a fraction of the way to the next point */

  /* The same fractions for the first and the last flip on the way */
  int    comparisons;
  RDNode first, last;
} Face;

static RDNode Smooth(const Face *face, RDNode e)
{
  const RDDomain *domain = face->domain;

  return face->flux->axis ? RDOnFace(domain, e, face->axis) : RDFaceMean(domain, RDLowerFactor(domain, e), face->axis);
}

/* A formula of the place, so far along the way */
static RDNode Shifted(const Face *face, RDNode e, RDNode fraction)
{
  RDGraph     *g = face->domain->graph;
  const RDNode x = RDLeaf(g, RD_OP_COORDINATE, face->axis);

  return RDSubstitute(g, e, x, RDAdd(g, x, RDMultiply(g, fraction, RDSpacing(face->domain, 2 * face->axis + 1))));
}

static PetscBool IsMaterial(RDGraph *g, RDNode e)
{
  return (PetscBool)(RDHasTrait(g, e, RD_JUMPS) && !g->node[e].fields && !RDHasTrait(g, e, RD_FACE_VALUED));
}

static RDNode InMaterial(RDNode e, void *ctx)
{
  const Face     *face   = ctx;
  const RDDomain *domain = face->domain;

  if (!RDHasTrait(domain->graph, e, RD_JUMPS)) return Smooth(face, e);
  if (!IsMaterial(domain->graph, e)) return RD_NONE;
  if (face->place == RD_ONE) return RDBeyond(domain, RDLower(domain, e), 2 * face->axis + 1);
  return face->place == RD_ZERO ? RDLower(domain, e) : Shifted(face, RDLower(domain, e), face->place);
}

static void NotePlace(Face *face, RDNode flips, RDNode place)
{
  RDGraph *g = face->domain->graph;

  face->first = RDBinary(g, RD_OP_MIN, face->first, RDIf(g, flips, place, RD_ONE));
  face->last  = RDBinary(g, RD_OP_MAX, face->last, RDIf(g, flips, place, RD_ZERO));
}

/* Notes where a formula, taken as linear, is 0 on the way, and returns whether it is. */
static RDNode NoteRoot(Face *face, RDNode here)
{
  RDGraph     *g       = face->domain->graph;
  const RDNode next    = Shifted(face, here, RD_ONE);
  const RDNode crosses = RDBinary(g, RD_OP_LESS, RDMultiply(g, here, next), RD_ZERO);

  NotePlace(face, crosses, RDBinary(g, RD_OP_DIVIDE, here, RDSubtract(g, here, next)));
  face->comparisons++;
  return crosses;
}

typedef struct {
  const RDGraph *g;
  RDNode         found;
} Modulus;

static RDNode FindModulus(RDNode e, void *ctx)
{
  Modulus *modulus = ctx;

  if (modulus->found == RD_NONE && RDIs(modulus->g, e, RD_OP_ABS)) modulus->found = e;
  return modulus->found == RD_NONE ? RD_NONE : e;
}

/* A comparison flips where the difference of its sides is 0. One with |a| may do so twice, for a and for -a. If only
   the wrapping of a periodic axis flips it, that is at the seam, where the next point lies. */
static RDNode NoteFlip(RDNode e, void *ctx)
{
  Face       *face = ctx;
  RDGraph    *g    = face->domain->graph;
  const RDKey key  = RDKeyOf(g, e);

  if (!RDHasTrait(g, e, RD_JUMPS)) return e;
  if (key.op != RD_OP_LESS && key.op != RD_OP_LESS_EQUAL && key.op != RD_OP_SIGN) return RD_NONE;
  const RDNode here = RDSubtract(g, key.operand[0], key.operand[1]);

  if (RDDepends(g, here, RD_ON_GRID) || RDHasTrait(g, here, RD_JUMPS)) return RD_NONE;
  const RDNode flips   = RDBinary(g, RD_OP_UNEQUAL, e, RDBeyond(face->domain, e, 2 * face->axis + 1));
  Modulus      modulus = {g, RD_NONE};
  RDNode       crosses = RD_ZERO;

  (void)RDRewrite(g, here, FindModulus, &modulus);
  if (modulus.found == RD_NONE) crosses = NoteRoot(face, here);
  for (int sign = -1; sign <= 1 && modulus.found != RD_NONE; sign += 2) {
    const RDNode branch = RDScale(g, sign, RDKeyOf(g, modulus.found).operand[0]);

    crosses = RDBinary(g, RD_OP_OR, crosses, NoteRoot(face, RDSubstitute(g, here, modulus.found, branch)));
  }
  NotePlace(face, RDIf(g, crosses, RD_ZERO, flips), RDBinary(g, RD_OP_UNEQUAL, here, RD_ZERO));
  return e;
}

/* Coefficient a over a fraction of a way, and b over the rest. That is 0 beside a perfect insulator, and has no meaning
   across a change of sign. */
static RDNode Series(RDGraph *g, RDNode a, RDNode b, RDNode fraction)
{
  const RDNode product = RDMultiply(g, a, b), mean = RDScale(g, 0.5, RDAdd(g, a, b));
  const RDNode divisor = RDAdd(g, RDMultiply(g, fraction, b), RDMultiply(g, RDSubtract(g, RD_ONE, fraction), a));

  return RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, product), RDMultiply(g, a, RDBinary(g, RD_OP_DIVIDE, b, divisor)),
              RDIf(g, product, mean, RD_ZERO));
}

static RDNode Material(Face *face, RDNode e, RDNode place)
{
  face->place = place;
  return RDRewrite(face->domain->graph, e, InMaterial, face);
}

/* Data and other jumps lie on the face. Between two flips there is a third material: a layer thinner than a cell. */
static RDNode Layered(Face *face, RDNode e)
{
  RDGraph *g = face->domain->graph;

  (void)RDRewrite(g, e, NoteFlip, face);
  RDNoteScheme(face->domain->grid, RD_SCHEME_JUMP);
  if (face->comparisons || g->node[e].fields) RDNoteScheme(face->domain->grid, RD_SCHEME_LAYER);
  const RDNode flipped = RDBinary(g, RD_OP_LESS_EQUAL, face->first, face->last);
  const RDNode half    = RDScale(g, 0.5, RDCellWidth(face->domain, face->axis));
  const RDNode middle  = RDBinary(g, RD_OP_DIVIDE, half, RDSpacing(face->domain, 2 * face->axis + 1));
  const RDNode last    = RDIf(g, flipped, face->last, middle);
  RDNode       below   = Material(face, e, RD_ZERO);

  if (face->comparisons > 1) {
    const RDNode within = Material(face, e, RDScale(g, 0.5, RDAdd(g, face->first, face->last)));
    const RDNode both   = Series(g, below, within, RDBinary(g, RD_OP_DIVIDE, face->first, face->last));

    below = RDIf(g, RDBinary(g, RD_OP_LESS, face->first, face->last), both, below);
  }
  return Series(g, below, Material(face, e, RD_ONE), last);
}

/* A factor that holds no field is kept apart, so that it is computed once. */
RDNode RDFaceCoefficient(const RDDomain *domain, const RDKey *key, int axis)
{
  RDGraph *g    = domain->graph;
  Face     face = {.domain = domain, .flux = key, .axis = axis, .first = RD_ONE, .last = RD_ZERO};
  RDNode   rest;

  if (!RDHasTrait(g, key->operand[0], RD_JUMPS)) return Smooth(&face, key->operand[0]);
  const RDNode jump = RDSplitJump(g, key->operand[0], &rest);

  if (RDHasTrait(g, rest, RD_JUMPS)) return Layered(&face, key->operand[0]);
  const RDNode layered = Layered(&face, jump);

  return RDMultiply(g, layered, Smooth(&face, rest));
}

typedef struct {
  const RDDomain *domain;
  int             boundary;
  PetscBool       held; /* the potential has a value there */
} Side;

/* The material is the cell's own. Across the half cell to a given value the rest is a mean, since at the boundary's own
   value a degenerate coefficient would let nothing out. */
static RDNode OnSide(RDNode e, void *ctx)
{
  const Side     *side   = ctx;
  const RDDomain *domain = side->domain;
  RDGraph        *g      = domain->graph;

  if (RDHasTrait(g, e, RD_JUMPS)) return IsMaterial(g, e) ? RDLower(domain, e) : RD_NONE;
  const RDNode a = RDTrace(domain, e, side->boundary);

  if (!side->held || RDHasTrait(g, e, RD_FACE_VALUED)) return a;
  return RDScale(g, 0.5, RDAdd(g, a, RDInner(domain, RDLowerFactor(domain, e), side->boundary)));
}

RDNode RDBoundaryCoefficient(const RDDomain *domain, const RDKey *key, int boundary)
{
  Side side = {domain, boundary,
               (PetscBool)((domain->graph->node[key->operand[1]].fields & domain->held[boundary]) != 0)};

  return RDRewrite(domain->graph, key->operand[0], OnSide, &side);
}
