/* Fields that share a boundary through flux(), as at an electrode.

   With a = K b there and b extrapolated, the flux would be K/h times an error of b, and K may be 10^10. So such a field
   takes the value at which what its condition lets in is what crosses the half cell. That is one step of Newton's
   method from the extrapolated value, field after field as in Gauss's elimination, and so exact for linear conditions.
   The step has order 2, and the balance does not depend on it. */
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/trial.h"

/* Those with a flux condition that holds flux(), or stands in one that does */
static RDFieldSet SharingFields(const RDDomain *domain, int boundary)
{
  RDGraph   *g     = domain->graph;
  RDFieldSet named = 0, free = 0;

  for (PetscInt f = 0; f < domain->grid->fields; f++) {
    const RDNode *formula = domain->boundary[f][boundary].formula;

    if (formula[RD_FLUX] == RD_NONE || formula[RD_FLUX] == RD_ZERO) continue;
    if (RDDepends(g, formula[RD_FLUX], RD_ON_INFLOW)) named |= RDFieldBit(f) | g->node[formula[RD_FLUX]].fields;
    if (formula[RD_VALUE] == RD_NONE && formula[RD_SLOPE] == RD_NONE && RDOrder(g, domain->equation[f]) == 2)
      free |= RDFieldBit(f);
  }
  return named & free;
}

/* What a field's terms would let in if its value on the boundary were given */
static RDNode ThroughHalfCell(RDDomain *domain, PetscInt f, int boundary)
{
  const RDFluxes fluxes   = RDListFluxes(domain, domain->equation[f]);
  RDNode         equation = domain->equation[f];

  for (int i = 0; i < fluxes.n; i++) {
    RDKey open = RDKeyOf(domain->graph, fluxes.node[i]);

    open.mask &= ~(1 << boundary);
    equation = RDReplaceFlux(domain, equation, fluxes.node[i], RDIntern(domain->graph, open));
  }
  RDForgetLowered(domain->graph);
  domain->held[boundary] ^= RDFieldBit(f);

  const RDNode flux = RDEntering(domain, equation, boundary);

  domain->held[boundary] ^= RDFieldBit(f);
  RDForgetLowered(domain->graph);
  return flux;
}

/* The two slopes have opposite signs unless the boundary feeds its own growth. Their sizes never cancel. */
static void Eliminate(RDDomain *domain, PetscInt f, int boundary)
{
  RDGraph      *g          = domain->graph;
  RDConditions *conditions = &domain->boundary[f][boundary];
  const RDNode  field = RDLeaf(g, RD_OP_FIELD, (int)f), guess = RDTrace(domain, field, boundary);
  const RDNode given = RDTrace(domain, conditions->formula[RD_FLUX], boundary), feedback = RDPartialBy(g, given, guess);

  if (feedback == RD_ZERO) return;
  const RDNode inner = ThroughHalfCell(domain, f, boundary);
  const RDNode slope = RDAdd(g, RDUnary(g, RD_OP_ABS, feedback), RDUnary(g, RD_OP_ABS, RDPartialBy(g, inner, guess)));
  const RDNode step  = RDIf(g, slope, RDBinary(g, RD_OP_DIVIDE, RDSubtract(g, given, inner), slope), RD_ZERO);

  conditions->trace = RDKeepPositive(domain, field, RDAdd(g, guess, step));
  for (PetscInt earlier = 0; earlier < f; earlier++) {
    RDNode *trace = &domain->boundary[earlier][boundary].trace;

    *trace = RDSubstitute(g, *trace, guess, conditions->trace);
  }
  RDForgetLowered(g);
}

void RDSolveInterfaces(RDDomain *domain)
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDFieldSet fields = RDGridHasBoundary(domain->grid, boundary) ? SharingFields(domain, boundary) : 0;

    for (PetscInt f = 0; f < domain->grid->fields; f++)
      if (fields >> f & 1) Eliminate(domain, f, boundary);
  }
}
