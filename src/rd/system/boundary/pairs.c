/* A problem of fourth order that is typed as two fields, with a constraint such as lap(psi) + w, may have both its
   boundary conditions on one of them. Its partner's is then the multiplier that enforces the second.

   Each field keeps an operator of second order with one condition, so that the constraint still fixes its field: the
   partner gets a slope in proportion to the error in the second condition. That is a penalty of order 1/h^2, and so
   leaves an error of order h^2. For a stream function it is the cell-centred form of Thom's wall vorticity. */
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/trial.h"

/* A constraint ratio * lap(inner) + outer + ..., up to a factor */
typedef struct {
  PetscInt inner, outer;
  RDNode   ratio;
} Link;

static PetscBool IsFree(const RDDomain *domain, PetscInt f, int boundary)
{
  return (PetscBool)(domain->grid->boundary[f][boundary].naming != RD_NAMED_FOR_SIDE);
}

/* A link between f, as its `inner` or its outer field, and one that has no condition of its own */
static PetscErrorCode FindLink(const RDDomain *domain, RDNode constraint, RDFieldSet diffused, PetscInt f,
                               PetscBool inner, int boundary, Link *link)
{
  RDGraph        *g = domain->graph;
  RDLinearization linear;

  PetscFunctionBegin;
  PetscCall(RDLinearize(g, (RDRoots){1, &constraint}, &linear));
  for (PetscInt k = 0; k < linear.n * linear.n && link->ratio == RD_NONE; k++) {
    const RDPartial second = linear.partial[k / linear.n], plain = linear.partial[k % linear.n];
    const RDKey     flux = RDKeyOf(g, second.by), potential = RDKeyOf(g, flux.operand[1]), outer = RDKeyOf(g, plain.by);

    if (second.of != constraint || plain.of != constraint || flux.op != RD_OP_FLUX || potential.op != RD_OP_FIELD ||
        outer.op != RD_OP_FIELD || !(RDCrossedBoundaries(domain->grid, flux.tag) >> boundary & 1))
      continue;
    if ((inner ? potential.tag : outer.tag) != f || !IsFree(domain, inner ? outer.tag : potential.tag, boundary) ||
        !(diffused >> outer.tag & 1))
      continue;
    *link = (Link){potential.tag, outer.tag,
                   RDBinary(g, RD_OP_DIVIDE, RDMultiply(g, second.value, flux.operand[0]), plain.value)};
  }
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The inner field keeps its value, and the outer one is what the constraint gives with the given slope in its place. */
static RDNode Clamp(RDDomain *domain, const Link *link, int boundary, RDNode squared_pull)
{
  RDGraph *g     = domain->graph;
  RDNode  *slope = &domain->boundary[link->inner][boundary].formula[RD_SLOPE], gradient[3] = {RD_ZERO};

  for (int axis = 0; axis < domain->grid->dim; axis++)
    gradient[axis] = RDSlope(g, RDLeaf(g, RD_OP_FIELD, (int)link->inner), axis);
  const RDNode error = RDSubtract(g, RDAlongNormal(domain, gradient, boundary), *slope);

  *slope = RD_NONE;
  return RDMultiply(g, RDScale(g, 0.5, squared_pull), RDMultiply(g, link->ratio, error));
}

/* As at the free end of a beam: the outer field keeps its slope, and the inner one turns against a weak spring. */
static RDNode Release(RDDomain *domain, const Link *link, int boundary, RDNode squared_pull)
{
  RDGraph     *g      = domain->graph;
  RDNode      *value  = &domain->boundary[link->outer][boundary].formula[RD_VALUE];
  const RDNode error  = RDSubtract(g, RDLeaf(g, RD_OP_FIELD, (int)link->outer), *value);
  PetscReal    length = 0;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    if (boundary == RD_REGION_BOUNDARY || axis == boundary / 2)
      length = PetscMax(length, domain->grid->hi[axis] - domain->grid->lo[axis]);
  *value = RD_NONE;
  domain->held[boundary] &= ~RDFieldBit(link->outer);
  return RDMultiply(g, RDScale(g, length * length * length, squared_pull),
                    RDBinary(g, RD_OP_DIVIDE, error, link->ratio));
}

static PetscErrorCode ShareValueAndSlope(RDSystem system, RDDomain *domain, const RDNode equation[],
                                         const RDFluxes fluxes[], PetscInt f, int boundary, PetscBool *shared)
{
  RDGraph *g    = domain->graph;
  Link     link = {.ratio = RD_NONE};

  PetscFunctionBegin;
  for (int outer = 0; outer < 2; outer++) {
    for (PetscInt e = 0; e < system->fields; e++) {
      RDFieldSet diffused = 0;

      if (!system->structure.algebraic[e]) continue;
      for (PetscInt k = 0; k < system->fields; k++) diffused |= k == e ? 0 : RDDiffusedFields(g, &fluxes[k]);
      PetscCall(FindLink(domain, equation[e], diffused, f, (PetscBool)!outer, boundary, &link));
    }
  }
  *shared = (PetscBool)(link.ratio != RD_NONE);
  if (!*shared) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscInt partner = link.inner == f ? link.outer : link.inner;
  const RDNode   pull    = RDPull(domain, boundary);
  const RDNode   slope   = (link.inner == f ? Clamp : Release)(domain, &link, boundary, RDMultiply(g, pull, pull));

  RDLeaveOpen(domain, partner, boundary);
  domain->boundary[partner][boundary].formula[RD_SLOPE] = slope;
  system->grid->boundary[partner][boundary]             = (RDBoundary){.kind   = RD_BOUNDARY_GIVEN,
                                                                       .naming = RD_NAMED_FOR_SIDE,
                                                                       .option = system->grid->boundary[f][boundary].option,
                                                                       .text   = "implied"};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDShareConditions(RDSystem system, RDDomain *domain, const RDNode equation[], const RDFluxes fluxes[],
                                 PetscInt f, int boundary, PetscBool *shared)
{
  const RDFieldSet own    = RDDiffusedFields(domain->graph, &fluxes[f]);
  RDFieldSet       others = 0;

  PetscFunctionBegin;
  if (!system->grid->boundary[f][boundary].formula[RD_FLUX])
    PetscFunctionReturn(ShareValueAndSlope(system, domain, equation, fluxes, f, boundary, shared));
  /* In c' = lap(mu), a flux closes this equation, and the other condition serves the partner's, which holds lap(c). */
  for (PetscInt k = 0; k < system->fields; k++)
    if (k != f && own >> k & 1 && IsFree(domain, k, boundary)) others |= RDDiffusedFields(domain->graph, &fluxes[k]);
  *shared = (PetscBool)(others >> f & 1 && !(own >> f & 1));
  for (PetscInt k = 0; k < system->fields && *shared; k++) {
    if (!(own >> k & 1) || !IsFree(domain, k, boundary)) continue;
    RDLeaveOpen(domain, k, boundary);
    domain->boundary[k][boundary].formula[RD_SLOPE] = RD_ZERO;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
