/* In u' = v, v' = lap(u) the condition of u belongs to a term of v's equation, and v needs none. So do those of the
   temperature in an equation for the enthalpy. The boundary that v has for want of another would close that term. */
#include "rd/system/discretisation/faces.h"

/* The fields that some fluxes differentiate, leaving out the factor of a gradient, in terms of at least this order */
static RDFieldSet Carried(RDGraph *g, int n, const RDNode flux[], int order)
{
  RDFieldSet fields = 0;

  for (int i = 0; i < n; i++)
    if (RDOrder(g, flux[i]) >= order)
      fields |= g->node[RDIs(g, flux[i], RD_OP_FLUX) ? RDKeyOf(g, flux[i]).operand[1] : flux[i]].fields;
  return fields;
}

int RDOrderOfField(const RDDomain *domain, PetscInt f, RDNode equation, const RDFluxes fluxes[])
{
  RDGraph *g     = domain->graph;
  int      order = RDOrder(g, equation);

  if (order) return order;
  for (PetscInt e = 0; e < domain->grid->fields; e++)
    while (Carried(g, fluxes[e].n, fluxes[e].node, order + 1) >> f & 1) order++;
  return order;
}

static PetscBool IsNamed(const RDDomain *domain, PetscInt f, int boundary)
{
  return (PetscBool)(domain->grid->boundary[f][boundary].naming == RD_NAMED_FOR_SIDE);
}

/* The fields with a value, or a slope other than 0. Between two kinds of -rd_bc, neumann closes a term. */
static RDFieldSet Given(const RDDomain *domain, int boundary, RDBoundaryKind beside)
{
  RDFieldSet given = 0;

  for (PetscInt f = 0; f < domain->grid->fields; f++) {
    const RDNode slope = domain->boundary[f][boundary].formula[RD_SLOPE];

    if (beside == RD_BOUNDARY_MIRROR && !IsNamed(domain, f, boundary)) continue;
    if (domain->held[boundary] >> f & 1 || (slope != RD_NONE && slope != RD_ZERO)) given |= RDFieldBit(f);
  }
  return given;
}

static PetscBool IsInCondition(const RDDomain *domain, PetscInt f, int boundary)
{
  for (PetscInt k = 0; k < domain->grid->fields * RD_CONDITIONS; k++) {
    const RDNode formula = domain->boundary[k / RD_CONDITIONS][boundary].formula[k % RD_CONDITIONS];

    if (formula != RD_NONE && domain->graph->node[formula].fields >> f & 1) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* `passive` are the fields that their own equations do not differentiate. A constraint on such a field, as in
   e + dx(phi), only reads a derivative or gives a boundary a value, and nothing crosses; but in mu + lap(c) its
   boundary is the second condition of c.
 */
static PetscBool IsOpen(RDSystem system, const RDDomain *domain, PetscInt f, int boundary, const RDFluxes *fluxes,
                        RDFieldSet passive)
{
  RDGraph          *g     = domain->graph;
  const RDBoundary *own   = &system->grid->boundary[f][boundary];
  PetscBool         reads = IsInCondition(domain, f, boundary), second = PETSC_FALSE;

  if (IsNamed(domain, f, boundary) || own->kind == RD_BOUNDARY_CENTRE || domain->held[boundary] >> f & 1)
    return PETSC_FALSE;
  if (Carried(g, fluxes->n, fluxes->node, 2) >> f & 1) return PETSC_FALSE;
  for (const RDNode *flux = fluxes->node; flux < fluxes->node + fluxes->n; flux++) {
    const RDFieldSet fields = Carried(g, 1, flux, 1);

    if (!(RDCrossedBoundaries(system->grid, RDKeyOf(g, *flux).tag) >> boundary & 1) || fields >> f & 1) continue;
    if (own->kind == RD_BOUNDARY_MIRROR && !RDIs(g, *flux, RD_OP_FLUX)) continue;
    if (fields & passive & Given(domain, boundary, own->kind)) return PETSC_TRUE;
    reads = PETSC_TRUE;
    if (Carried(g, 1, flux, 2) & passive) second = PETSC_TRUE;
  }
  return (PetscBool)(system->algebraic[f] && passive >> f & 1 && reads && !second);
}

/* In rho' = div(rho*grad(p)) with p a function of rho, a value of rho would reach only the factor, and not p. */
static PetscErrorCode CheckHolder(RDSystem system, const RDDomain *domain, PetscInt f, int boundary,
                                  RDFieldSet potentials)
{
  const char *option = system->grid->boundary[f][boundary].option;

  PetscFunctionBegin;
  if (!IsNamed(domain, f, boundary) || !(domain->held[boundary] >> f & 1)) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0; p < system->fields; p++)
    PetscCheck(
      !(potentials >> p & 1) || !system->algebraic[p] || IsNamed(domain, p, boundary) ||
        domain->held[boundary] >> p & 1,
      system->grid->comm, PETSC_ERR_USER_INPUT,
      "-%s: %s moves along the gradient of %s, which has too few conditions at that boundary; give %s the value "
      "that its constraint implies, with -rd_wall_%s_%s",
      option, system->field[f], system->field[p], system->field[p], RDBoundaryNames[boundary], system->field[p]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOpenPartners(RDSystem system, RDDomain *domain, const RDFluxes fluxes[], RDFieldSet needed)
{
  RDGraph   *g       = domain->graph;
  RDFieldSet passive = 0, diffused = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) {
    passive |= RDFieldBit(f) & ~Carried(g, fluxes[f].n, fluxes[f].node, 1);
    diffused |= Carried(g, fluxes[f].n, fluxes[f].node, 2);
  }
  for (PetscInt f = 0; f < system->fields; f++) {
    const RDFieldSet potentials = diffused >> f & 1 ? 0 : Carried(g, fluxes[f].n, fluxes[f].node, 2) & passive;

    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
      PetscCall(CheckHolder(system, domain, f, boundary, potentials));
      if (!IsOpen(system, domain, f, boundary, &fluxes[f], passive)) continue;
      system->grid->boundary[f][boundary]             = (RDBoundary){.kind = RD_BOUNDARY_GIVEN, .text = "open"};
      domain->boundary[f][boundary].formula[RD_FLUX]  = RD_NONE;
      domain->boundary[f][boundary].formula[RD_SLOPE] = (needed & ~diffused) >> f & 1 ? RD_NONE : RD_ZERO;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
