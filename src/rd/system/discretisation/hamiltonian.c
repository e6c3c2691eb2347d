/* An equation of Hamilton and Jacobi, u' = N(grad u), by the local Lax-Friedrichs Hamiltonian of Kurganov and Tadmor
   (2000). The graph's derivative gives its speeds. */
#include "rd/system/discretisation/schemes.h"

/* Below this the squares of a slope underflow, and the derivative of a speed would be infinite. */
static const PetscReal NEGLIGIBLE = 1e-100;

/* The slopes of a field in its equation, with their values on the two sides of a point */
typedef struct {
  const RDDomain *domain;
  int             n;
  RDNode          slope[RD_MAX_FLUXES], sided[RD_MAX_FLUXES][2];
  RDNode          value[RD_MAX_FLUXES]; /* those at hand */
} Hamiltonian;

static RDNode WithSlopes(RDNode e, void *ctx)
{
  const Hamiltonian *h = ctx;

  for (int i = 0; i < h->n; i++)
    if (e == h->slope[i]) return h->value[i];
  return RDDepends(h->domain->graph, e, RD_ON_SLOPE) && !RDIs(h->domain->graph, e, RD_OP_SLOPE) ? RD_NONE
                                                                                                : RDLower(h->domain, e);
}

/* Each to order 2, with a curvature that is limited so as not to reach across a kink */
static void FindSided(const RDDomain *domain, RDKey slope, RDNode sided[2])
{
  RDGraph *g = domain->graph;

  for (int side = 0; side < 2; side++) {
    const int    face   = 2 * slope.tag + side;
    const RDNode across = RDFaceSlope(domain, slope.operand[0], face);

    sided[side] = RDIf(g, RDAperture(domain, face), across, RD_ZERO);
  }
  const RDNode bend = RDSubtract(g, sided[1], sided[0]);

  for (int side = 0; side < 2; side++) {
    const RDNode limited = RDLimitedMean(g, bend, RDBeyond(domain, bend, 2 * slope.tag + side));

    sided[side] = RDSubtract(g, sided[side], RDScale(g, RDOutward(side) / 2, limited));
  }
}

static RDNode Flush(RDGraph *g, RDNode a)
{
  const RDNode size = RDUnary(g, RD_OP_ABS, a);

  return RDIf(g, RDBinary(g, RD_OP_LESS, size, RDConstant(g, NEGLIGIBLE)), RD_ZERO, a);
}

/* The mean of the rate over the corners, at which each axis takes one side, plus max |dN/dp| (p+ - p-)/2 for each
   slope. The speeds are taken at the centre too, for a Hamiltonian that is not convex. */
static RDNode Lower(Hamiltonian *h, RDNode equation, RDNode u)
{
  RDGraph  *g       = h->domain->graph;
  const int corners = 1 << h->domain->grid->dim;
  RDNode    sum = RD_ZERO, speed[RD_MAX_FLUXES] = {RD_ZERO};

  for (int i = 0; i < h->n; i++) FindSided(h->domain, RDKeyOf(g, h->slope[i]), h->sided[i]);
  for (int corner = 0; corner <= corners; corner++) {
    for (int i = 0; i < h->n; i++) {
      const RDNode *sided = h->sided[i];
      const int     side  = corner >> RDKeyOf(g, h->slope[i]).tag & 1;

      h->value[i] = Flush(g, corner < corners ? sided[side] : RDScale(g, 0.5, RDAdd(g, sided[0], sided[1])));
    }
    if (corner < corners) sum = RDAdd(g, sum, RDRewrite(g, equation, WithSlopes, h));
    for (int i = 0; i < h->n; i++) {
      const RDNode size = RDUnary(g, RD_OP_ABS, RDRewrite(g, RDPartialBy(g, equation, h->slope[i]), WithSlopes, h));

      speed[i] = corner ? RDBinary(g, RD_OP_MAX, speed[i], size) : size;
    }
  }
  sum = RDScale(g, 1.0 / corners, sum);
  for (int i = 0; i < h->n; i++) {
    const RDNode rises = RDLower(h->domain, RDPartialBy(g, RDKeyOf(g, h->slope[i]).operand[0], u));
    const RDNode scale = RDMultiply(g, RDScale(g, 0.5, RDUnary(g, RD_OP_SIGN, rises)), speed[i]);

    sum = RDAdd(g, sum, RDMultiply(g, scale, RDSubtract(g, h->sided[i][1], h->sided[i][0])));
  }
  return sum;
}

RDNode RDLowerHamiltonian(const RDDomain *domain, RDNode equation, RDNode u, const RDFluxes *slopes)
{
  Hamiltonian h = {.domain = domain, .n = slopes->n};

  memcpy(h.slope, slopes->node, slopes->n * sizeof(*h.slope));
  return Lower(&h, equation, u);
}
