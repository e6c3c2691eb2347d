/* A boundary condition may not do what it says: one that sounds closed may leak, and one may reach nothing. */
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/trial.h"

/* The first of the boundaries that a vector crosses, or -1 */
static PetscErrorCode FindCrossing(RDSystem system, const RDDomain *domain, const RDNode vector[3], int boundaries,
                                   int *crossed)
{
  RDCrossings crossings;

  PetscFunctionBegin;
  PetscCall(RDFindCrossings(system, domain, vector, boundaries, PETSC_FALSE, &crossings));
  *crossed = crossings.leaves | crossings.enters ? RDFirstBoundary(crossings.leaves | crossings.enters) : -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The velocity of the terms c*dx(u) that are no fluxes */
static PetscErrorCode FindAdvection(const RDDomain *domain, PetscInt f, RDNode equation, RDNode velocity[3])
{
  RDGraph        *g = domain->graph;
  RDLinearization linear;

  PetscFunctionBegin;
  if (!RDDepends(g, equation, RD_ON_SLOPE)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLinearize(g, (RDRoots){1, &equation}, &linear));
  for (const RDPartial *p = linear.partial; p && p < linear.partial + linear.n; p++) {
    const RDKey key = RDKeyOf(g, p->by);

    if (p->of == equation && key.op == RD_OP_SLOPE && key.operand[0] == RDLeaf(g, RD_OP_FIELD, (int)f))
      velocity[key.tag] = p->value;
  }
  PetscCall(PetscFree(linear.partial));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode WarnOfField(RDSystem system, const RDDomain *domain, PetscInt f, RDNode equation)
{
  const RDGrid grid     = system->grid;
  const char  *field    = system->field[f];
  RDNode       drift[3] = {RD_ZERO}, velocity[3] = {RD_ZERO};
  int          neumann = 0, noflux = 0, boundary;

  PetscFunctionBegin;
  for (boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    if (!RDGridHasBoundary(grid, boundary) || domain->held[boundary] >> f & 1 || grid->boundary[f][boundary].open ||
        grid->boundary[f][boundary].naming == RD_UNNAMED)
      continue;
    neumann |= (grid->boundary[f][boundary].kind == RD_BOUNDARY_MIRROR) << boundary;
    noflux |= (grid->boundary[f][boundary].kind == RD_BOUNDARY_NOFLUX) << boundary;
  }
  for (int axis = 0; axis < grid->dim && neumann; axis++) drift[axis] = RDDrift(domain, equation, axis);
  PetscCall(FindCrossing(system, domain, drift, neumann, &boundary));
  if (boundary >= 0)
    PetscCall(RDWarn(system->options->warnings,
                     "neumann only sets the slope of %s to 0, and a drift or a cross term of its equation still passes "
                     "the boundary %s; use "
                     "-rd_bc noflux to close it, or -rd_wall_%s_%s outflow if it is meant to be open",
                     field, RDBoundaryNames[boundary], RDBoundaryNames[boundary], field));
  if (noflux) PetscCall(FindAdvection(domain, f, equation, velocity));
  PetscCall(FindCrossing(system, domain, velocity, noflux, &boundary));
  if (boundary >= 0)
    PetscCall(
      RDWarn(system->options->warnings,
             "noflux cannot close the boundary %s to a term c*d%c(%s) that is no divergence, so the total of %s "
             "may change; write the "
             "term with div, or use -rd_wall_%s_%s \"slope = 0\" if that is meant",
             RDBoundaryNames[boundary], "xyzx"[boundary / 2], field, field, RDBoundaryNames[boundary], field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindTouched(RDSystem system, RDDomain *domain)
{
  RDNode    root[RD_BOUNDARIES] = {RD_ZERO};
  PetscReal size[RD_BOUNDARIES];

  PetscFunctionBegin;
  domain->touched = ~0;
  if (!system->grid->region) PetscFunctionReturn(PETSC_SUCCESS);
  root[RD_REGION_BOUNDARY] = RDBesideBoundary(domain, RD_REGION_BOUNDARY);
  for (int boundary = 0; boundary < 2 * system->grid->dim; boundary++)
    root[boundary] = RDMultiply(domain->graph, RDBesideEdge(domain, boundary), RDAperture(domain, boundary));
  if (domain->graph->full) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTry(system, domain, RD_BOUNDARIES, root, size));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (size[boundary] == 0) domain->touched &= ~(1 << boundary);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each boundary, the fields whose value or slope there enters an open term, or another field's condition */
static PetscErrorCode FindRead(RDSystem system, const RDDomain *domain, const RDNode equation[], RDFieldSet read[])
{
  const RDGraph *g = domain->graph;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  PetscCall(RDGraphList(domain->graph, system->fields, equation, &n, &list));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    for (PetscInt i = 0; i < n; i++) {
      const RDKey key = RDKeyOf(g, list[i]);

      if (!RDIsDerivative(g, list[i]) && !RDIsMultiplier(g, list[i])) continue;
      if (key.op == RD_OP_DOT || key.op == RD_OP_CONVOLUTION ||
          (RDCrossedBoundaries(system->grid, key.tag) & ~key.mask) >> boundary & 1)
        read[boundary] |= g->node[list[i]].fields;
    }
  }
  for (PetscInt f = 0; f < system->fields; f++)
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, f, &b);)
      read[b.boundary] |= g->node[b.formula].fields & ~RDFieldBit(f);
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A value, or a slope or a flux other than 0, must act on one of the boundaries that its option names. */
static PetscErrorCode CheckActs(RDSystem system, const RDDomain *domain, PetscInt f, int boundary,
                                const RDFieldSet read[])
{
  const RDBoundary *given   = system->grid->boundary[f];
  const RDNode     *formula = domain->boundary[f][boundary].formula;
  const char       *field = system->field[f], *option = given[boundary].option;
  const PetscBool   named = (PetscBool)(given[boundary].naming == RD_NAMED_FOR_SIDE);
  const int shapes     = formula[RD_VALUE] != RD_NONE || (formula[RD_SLOPE] != RD_NONE && formula[RD_SLOPE] != RD_ZERO);
  int       boundaries = 0, acts = 0;

  PetscFunctionBegin;
  if (given[boundary].open) PetscFunctionReturn(PETSC_SUCCESS);
  if (!shapes && (formula[RD_FLUX] == RD_NONE || formula[RD_FLUX] == RD_ZERO)) PetscFunctionReturn(PETSC_SUCCESS);
  for (int w = 0; w < RD_BOUNDARIES; w++) {
    if (given[w].option != option || (!option && !(domain->held[w] >> f & 1))) continue;
    boundaries |= 1 << w;
    acts |= (int)(read[w] >> f & 1);
  }
  PetscCheck(
    acts || !shapes || !named, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s has too many conditions, and would have no effect: no derivative of %s crosses that boundary, but in "
    "the equation of a field whose own boundary is closed or has a flux. Remove it, or give that field a value "
    "or a slope there",
    option, field);
  if (boundaries & domain->touched) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(
    boundary != RD_REGION_BOUNDARY, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s: there is no such boundary, since -rd_region fills the box; use -rd_wall_all_%s, or a wider -rd_domain",
    option, field);
  if (given[RD_REGION_BOUNDARY].option || boundaries & ((1 << boundary) - 1)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(
    !named, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-%s: there is no such boundary, since -rd_region does not reach it; the region's own is -rd_wall_region_%s",
    option, field);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -rd_bc is for the box, and `dirichlet` is as likely meant for the region's boundary too as not. */
static PetscErrorCode CheckRegion(RDSystem system, const RDDomain *domain, PetscInt f, RDNode equation)
{
  const RDGrid grid = system->grid;

  PetscFunctionBegin;
  if (!grid->shape || !(domain->touched >> RD_REGION_BOUNDARY & 1) || grid->boundary[f][RD_REGION_BOUNDARY].open ||
      grid->boundary[f][RD_REGION_BOUNDARY].kind != RD_BOUNDARY_NOFLUX ||
      grid->boundary[f][RD_REGION_BOUNDARY].naming != RD_UNNAMED)
    PetscFunctionReturn(PETSC_SUCCESS);
  const RDFluxes   fluxes   = RDListFluxes(domain, equation);
  const RDFieldSet diffused = RDDiffusedFields(domain->graph, &fluxes);

  for (PetscInt k = 0; k < system->fields; k++) {
    if (!(diffused >> k & 1) || grid->boundary[k][RD_REGION_BOUNDARY].naming != RD_UNNAMED) continue;
    for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++)
      PetscCheck(
        grid->boundary[k][boundary].kind != RD_BOUNDARY_MIRROR || !(domain->held[boundary] >> k & 1), grid->comm,
        PETSC_ERR_USER_INPUT,
        "dirichlet holds %s only on the sides of the box, and the boundary of -rd_region has no boundary "
        "condition: add -rd_wall_region_%s \"value = %.80s\" to hold it there too, or -rd_wall_region_%s noflux",
        system->field[k], system->field[k], grid->boundary[k][boundary].formula[RD_VALUE], system->field[k]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundariesCheck(RDSystem system, RDDomain *domain, const RDNode equation[])
{
  RDFieldSet read[RD_BOUNDARIES] = {0};

  PetscFunctionBegin;
  PetscCall(FindTouched(system, domain));
  PetscCall(FindRead(system, domain, equation, read));
  for (PetscInt k = 0; k < system->fields * RD_BOUNDARIES && !domain->graph->full; k++)
    PetscCall(CheckActs(system, domain, k / RD_BOUNDARIES, k % RD_BOUNDARIES, read));
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(CheckRegion(system, domain, f, equation[f]));
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(WarnOfField(system, domain, f, equation[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
