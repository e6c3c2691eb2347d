/* A potential on a ring need not repeat: in V = cos(x) - f x only the gradient does. So across the seam of a periodic
   axis, the smooth terms that hold no field are continued by their own formula. A term that jumps is wrapped, since one
   step up on a ring means a step down at the seam. */
#include "rd/system/discretisation/faces.h"

/* A gain below this fraction of the formula's size is the round-off of one that repeats. */
static const PetscReal ROUND_OFF = 1e-12;

enum { SAMPLES = 3 };

static RDNode At(RDGraph *g, RDNode e, int axis, PetscReal x)
{
  return RDSubstitute(g, e, RDLeaf(g, RD_OP_COORDINATE, axis), RDConstant(g, x));
}

/* The size of e at some place and time that are nothing special; NaN if it does not fold to a number */
static PetscReal Sample(const RDDomain *domain, RDNode e, int sample)
{
  RDGraph        *g        = domain->graph;
  const RDGrid    grid     = domain->grid;
  const PetscReal fraction = (sample + 0.618) / SAMPLES;

  for (int axis = 0; axis < grid->dim; axis++)
    e = At(g, e, axis, grid->lo[axis] + fraction * (grid->hi[axis] - grid->lo[axis]));
  e = RDSubstitute(g, e, RDLeaf(g, RD_OP_TIME, 0), RDConstant(g, fraction));
  return RDIs(g, e, RD_OP_CONSTANT) ? fabs(RDKeyOf(g, e).value) : NAN;
}

static RDNode Gain(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph     *g      = domain->graph;
  const RDNode gain   = RDSubtract(g, At(g, e, axis, domain->grid->hi[axis]), At(g, e, axis, domain->grid->lo[axis]));
  PetscReal    gained = 0, size = 0;

  for (int sample = 0; sample < SAMPLES && gain != RD_ZERO; sample++) {
    gained += Sample(domain, gain, sample);
    size += Sample(domain, e, sample);
  }
  if (gained <= ROUND_OFF * size || isinf(gained) || isnan(RDKeyOf(g, gain).value)) return RD_ZERO;
  RDNoteScheme(domain->grid, RD_SCHEME_TILT);
  return gain;
}

RDNode RDTilt(const RDDomain *domain, RDNode e, int axis)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);

  if (!RDHasTrait(g, e, RD_PLACED << axis) || RDGridHasBoundary(domain->grid, 2 * axis) || !RDGraphSpend(g, 4))
    return RD_ZERO;
  if (!RDDepends(g, e, RD_ON_GRID) && !RDHasTrait(g, e, RD_JUMPS)) return Gain(domain, e, axis);
  if (key.op == RD_OP_ADD) {
    const RDNode first = RDTilt(domain, key.operand[0], axis);

    return RDAdd(g, first, RDTilt(domain, key.operand[1], axis));
  }
  for (int i = 0; i < (key.op == RD_OP_MULTIPLY ? 2 : key.op == RD_OP_DIVIDE); i++)
    if (!RDDepends(g, key.operand[1 - i], RD_ON_SPACE))
      return RDBinary(g, key.op, RDTilt(domain, key.operand[i], axis), RDLower(domain, key.operand[1 - i]));
  return RD_ZERO;
}

PetscBool RDIsTilted(const RDDomain *domain, RDNode e)
{
  const RDKey key = RDKeyOf(domain->graph, e);

  for (int axis = 0; axis < domain->grid->dim; axis++) {
    if (key.op != RD_OP_DOT && key.tag != axis && key.tag != RD_ALL_AXES) continue;
    if ((key.op == RD_OP_SLOPE || key.op == RD_OP_DOT) && RDTilt(domain, key.operand[0], axis) != RD_ZERO)
      return PETSC_TRUE;
    if ((key.op == RD_OP_FLUX || key.op == RD_OP_DOT) && RDTilt(domain, key.operand[1], axis) != RD_ZERO)
      return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

RDNode RDSlopeAcross(const RDDomain *domain, RDNode e, RDNode a, int face)
{
  RDGraph     *g    = domain->graph;
  const RDNode tilt = RDTilt(domain, e, face / 2), wrapped = RDAcross(domain, a, face);

  if (tilt == RD_ZERO) return wrapped;
  const RDNode seam = RDBinary(g, RD_OP_DIVIDE, tilt, RDSpacing(domain, face));

  return RDAdd(g, wrapped, RDIf(g, RDBesideEdge(domain, face), seam, RD_ZERO));
}
