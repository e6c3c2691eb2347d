/* In u' = v, v' = lap(u) the condition of u belongs to a term of v's equation, and v needs none. So does that of the
   temperature in an equation for the enthalpy. The default condition of v would close that term. */
#include "rd/system/boundary/boundaries.h"

/* The fields that some fluxes differentiate, leaving out the factor of a gradient, in terms of at least this order */
static RDFieldSet Carried(RDGraph *g, int n, const RDNode flux[], int order)
{
  RDFieldSet fields = 0;

  for (int i = 0; i < n; i++)
    if (RDOrder(g, flux[i]) >= order)
      fields |= g->node[RDIs(g, flux[i], RD_OP_FLUX) ? RDKeyOf(g, flux[i]).operand[1] : flux[i]].fields;
  return fields;
}

RDFieldSet RDDiffusedFields(RDGraph *g, const RDFluxes *fluxes)
{
  return Carried(g, fluxes->n, fluxes->node, 2);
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
  for (PetscInt other = 0; other < domain->grid->fields; other++)
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, other, &b);)
      if (b.boundary == boundary && domain->graph->node[b.formula].fields >> f & 1) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* `passive` are the fields that their own equations do not differentiate. A constraint on such a field, as in
   e + dx(phi), only reads a derivative or gives a boundary a value, and nothing crosses; but in mu + lap(c) its
   boundary condition is the second one of c. */
static PetscBool IsOpen(RDSystem system, const RDDomain *domain, PetscInt f, int boundary, const RDFluxes *fluxes,
                        RDFieldSet passive)
{
  RDGraph          *g     = domain->graph;
  const RDBoundary *own   = &system->grid->boundary[f][boundary];
  PetscBool         reads = IsInCondition(domain, f, boundary), second = PETSC_FALSE;

  if (IsNamed(domain, f, boundary) || own->open || own->kind == RD_BOUNDARY_CENTRE || domain->held[boundary] >> f & 1)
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
  return (PetscBool)(system->structure.algebraic[f] && passive >> f & 1 && reads && !second);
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
      !(potentials >> p & 1) || !system->structure.algebraic[p] || IsNamed(domain, p, boundary) ||
        domain->held[boundary] >> p & 1,
      system->grid->comm, PETSC_ERR_USER_INPUT,
      "-%s: %s moves along the gradient of %s, which has too few conditions at that boundary; give %s the value "
      "that its constraint implies, with -rd_wall_%s_%s",
      option, system->field[f], system->field[p], system->field[p], RDBoundaryNames[boundary], system->field[p]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* No derivative reads this value. It lets a transform take the field in the same sines as its partner. */
static void ContinueOddly(RDDomain *domain, PetscInt f, int boundary)
{
  domain->boundary[f][boundary].formula[RD_VALUE] = RD_ZERO;
  domain->boundary[f][boundary].formula[RD_SLOPE] = RD_NONE;
  domain->held[boundary] |= RDFieldBit(f);
  domain->grid->boundaries[f].axis[boundary / 2] = RD_DIRICHLET;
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
      if (system->grid->spectral && !(needed >> f & 1) && potentials & domain->held[boundary])
        ContinueOddly(domain, f, boundary);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the derivatives of the equations want of each field at one boundary */
typedef struct {
  RDFieldSet read;           /* its value or its slope */
  RDFieldSet differentiated; /* somewhere, whether or not they are closed there */
  RDFieldSet bound;          /* a boundary condition, since it makes up the order of another field's equation */
  RDFieldSet crossing;       /* the fields whose own equations have an order across it */
} Uses;

/* The fields of a in div(a*grad(b)) that are needed on a boundary. Across the half cell to a given value, a factor from
   the cell is as good as one from the boundary, but not a value of 0 that was meant for other fields. */
static RDFieldSet ReadFactors(const RDDomain *domain, const RDKey *flux, int boundary)
{
  const RDFieldSet factors   = domain->graph->node[flux->operand[0]].fields;
  const RDFieldSet potential = domain->graph->node[flux->operand[1]].fields;

  if (potential & domain->held[boundary]) return factors & domain->held[boundary];
  return potential & Given(domain, boundary, RD_BOUNDARY_GIVEN) ? factors : 0;
}

/* An equation is `complete` if it differentiates its own field, or no other equation does. */
static PetscErrorCode AddUses(RDSystem system, const RDDomain *domain, PetscInt f, RDNode equation,
                              const RDFluxes *fluxes, PetscBool complete, Uses uses[])
{
  RDGraph        *g        = domain->graph;
  const PetscBool diffuses = (PetscBool)(RDDiffusedFields(g, fluxes) >> f & 1);
  RDFieldSet      moving   = 0; /* the fields that have a time derivative */
  PetscInt        n;
  RDNode         *list;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < system->fields; k++) moving |= system->structure.algebraic[k] ? 0 : RDFieldBit(k);
  PetscCall(RDGraphList(g, 1, &equation, &n, &list));
  for (PetscInt i = 0; i < n; i++) {
    const RDKey key     = RDKeyOf(g, list[i]);
    PetscBool   is_flux = PETSC_FALSE;

    if (!RDIsDerivative(g, list[i])) continue;
    for (int k = 0; k < fluxes->n; k++) is_flux = (PetscBool)(is_flux || fluxes->node[k] == list[i]);
    const RDFieldSet fields  = Carried(g, 1, &list[i], 1);
    const int        crossed = RDCrossedBoundaries(system->grid, key.op == RD_OP_DOT ? RD_ALL_AXES : key.tag);
    /* In the constraint dy(v) + dx(u), v has nothing to say about the boundaries of x, and must not close them. */
    const PetscBool reads =
      (PetscBool)(system->structure.algebraic[f] && complete && RDOrder(g, equation) == 1 && !(fields >> f & 1));

    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
      Uses *at = &uses[boundary];

      if (!(crossed >> boundary & 1)) continue;
      if (reads)
        at->read |= fields | (system->grid->boundary[f][boundary].kind == RD_BOUNDARY_NOFLUX ? RDFieldBit(f) : 0);
      else at->crossing |= RDFieldBit(f);
      at->differentiated |= fields;
      if (RDOrder(g, list[i]) > 1) at->bound |= diffuses && key.op == RD_OP_FLUX ? fields & ~moving : fields;
      else if (!complete) at->bound |= fields;
      if (is_flux && domain->boundary[f][boundary].formula[RD_FLUX] != RD_NONE) continue;
      if (key.op == RD_OP_FLUX) at->read |= ReadFactors(domain, &key, boundary);
      if (key.op != RD_OP_FLUX || domain->held[boundary] >> f & 1) at->read |= fields;
    }
  }
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Such a field has no boundary layer to meet a condition with. With no slope, it would be read with order 1. */
PetscErrorCode RDOpenLocalFields(RDSystem system, RDDomain *domain, const RDNode equation[], const RDFluxes fluxes[])
{
  RDGraph   *g                   = domain->graph;
  Uses       uses[RD_BOUNDARIES] = {0};
  RDFieldSet carried             = 0;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++) carried |= Carried(g, fluxes[f].n, fluxes[f].node, 1);
  if (system->fields == 1 || !RDCrossedBoundaries(system->grid, RD_ALL_AXES) || system->grid->spectral)
    PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < system->fields; f++) {
    const RDFieldSet own      = Carried(g, fluxes[f].n, fluxes[f].node, 1);
    const PetscBool  complete = (PetscBool)(own >> f & 1 || (system->structure.algebraic[f] && !(carried >> f & 1)));

    if (RDOrder(g, equation[f])) PetscCall(AddUses(system, domain, f, equation[f], &fluxes[f], complete, uses));
  }
  for (RDNode e = 0; e < g->n; e++) /* a multiplier takes its basis from the conditions */
    for (int boundary = 0; boundary < RD_BOUNDARIES && RDIsMultiplier(g, e); boundary++)
      uses[boundary].bound |= g->node[e].fields;
  for (PetscInt f = 0; f < system->fields; f++) {
    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
      const RDBoundary *own = &system->grid->boundary[f][boundary];
      const Uses       *at  = &uses[boundary];

      if (own->naming > RD_NAMED_FOR_ALL || own->kind == RD_BOUNDARY_CENTRE || own->kind == RD_BOUNDARY_GIVEN ||
          (at->crossing | at->bound | (at->differentiated & domain->held[boundary])) >> f & 1)
        continue;
      if (!(at->read >> f & 1) && !IsInCondition(domain, f, boundary)) continue;
      RDLeaveOpen(domain, f, boundary);
      RDNoteScheme(domain->grid, RD_SCHEME_EXTRAPOLATION);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
