/* Where a flow leaves the domain. An equation of first order takes no boundary condition there. One that also diffuses
   does, and whether the boundary is then a filter or an outlet only the user can say. */
#include "rd/system/boundary/boundaries.h"
#include "rd/system/discretisation/transport.h"

/* The boundaries, among some, at which a field is given a value or an inflow, by options at least so narrow */
static int Fed(const RDDomain *domain, PetscInt f, int among, RDNaming naming)
{
  int boundaries = 0;

  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDBoundary *given = &domain->grid->boundary[f][boundary];

    if (given->naming >= naming && (given->formula[RD_VALUE] || given->formula[RD_FLUX])) boundaries |= 1 << boundary;
  }
  return boundaries & among;
}

/* The boundaries that only terms of first order cross */
static int FirstOrderBoundaries(const RDDomain *domain, const RDTransport *transport)
{
  int boundaries = 0;

  for (int axis = 0; axis < domain->grid->dim; axis++)
    if (transport->axes >> axis & 1) boundaries |= RDCrossedBoundaries(domain->grid, axis);
  return transport->diffusivity == RD_ZERO ? boundaries : boundaries & ~(1 << RD_REGION_BOUNDARY);
}

/* 1 if a formula is positive somewhere and negative nowhere, -1 the other way round, else 0 */
static PetscErrorCode FindSign(RDSystem system, const RDDomain *domain, RDNode e, int *sign)
{
  const RDNode a = RDWithin(domain, RDLower(domain, e));
  PetscReal    greatest[2];

  PetscFunctionBegin;
  PetscCall(RDTry(system, domain, 2, (RDNode[]){a, RDScale(domain->graph, -1, a)}, greatest));
  *sign = (greatest[0] > 0) - (greatest[1] > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether each option that feeds a field names one of the inlets */
static PetscBool AllFeed(const RDBoundary given[], int fed, int inlets)
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    int named = 0;

    for (int other = 0; other < RD_BOUNDARIES; other++)
      named |= (given[other].option == given[boundary].option) << other;
    if (fed >> boundary & 1 && !(named & fed & inlets)) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

/* A constraint along one axis is an initial value problem from its one inlet, or from the centre. Otherwise it runs the
   way that makes inlets of its boundary conditions; or if both do, the way that its field decays. */
static PetscErrorCode Orient(RDSystem system, const RDDomain *domain, PetscInt f, int boundaries,
                             RDTransport *transport)
{
  const RDBoundary *given = system->grid->boundary[f];
  const int         axis  = __builtin_ctz((unsigned)transport->axes);
  int               fed = Fed(domain, f, boundaries, RD_NAMED_FOR_SIDE), sign = 0;
  RDCrossings       crossings;

  PetscFunctionBegin;
  if (transport->stated[axis] != RD_ZERO) PetscFunctionReturn(PetscArraycpy(transport->velocity, transport->stated, 3));
  if (!fed) fed = Fed(domain, f, boundaries, RD_NAMED_FOR_ALL);
  if (!fed && given[0].kind == RD_BOUNDARY_CENTRE) fed = boundaries & 1;
  if (transport->axes == 1 << axis && (fed == 1 << 2 * axis || fed == 2 << 2 * axis)) {
    transport->velocity[axis] = RDConstant(domain->graph, -RDOutward(RDFirstBoundary(fed)));
    transport->linear         = PETSC_TRUE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (transport->linear) {
    PetscCall(RDFindCrossings(system, domain, transport->velocity, fed, PETSC_TRUE, &crossings));
    sign = (int)AllFeed(given, fed, crossings.enters) - (int)AllFeed(given, fed, crossings.leaves);
    if (!sign) PetscCall(FindSign(system, domain, RDScale(domain->graph, -1, transport->growth), &sign));
    if (!sign) PetscCall(FindSign(system, domain, transport->diffusivity, &sign));
    PetscCheck(sign || !fed, system->grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_constraint_%s is of first order, and takes a boundary condition only where its flow enters, but "
               "those of %s do not tell which way that is. Name only the inlet, as in -rd_wall_%s_%s \"value = F\", or "
               "give the flow V with div(upwind(V, %s))",
               system->field[f], system->field[f], RDBoundaryNames[RDFirstBoundary(fed)], system->field[f],
               system->field[f]);
  }
  if (!sign) transport->axes = 0;
  for (int a = 0; a < 3; a++) transport->velocity[a] = RDScale(domain->graph, sign, transport->velocity[a]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Lets the fluxes out where and when they carry the field out, and lets nothing in. */
static void OpenOutward(RDDomain *domain, PetscInt f, int boundary, RDNode equation, const RDTransport *transport)
{
  RDGraph *g       = domain->graph;
  RDNode  *formula = domain->boundary[f][boundary].formula, flux[3] = {RD_ZERO};

  for (int axis = 0; axis < domain->grid->dim; axis++)
    flux[axis] = RDAdd(g, RDDrift(domain, equation, axis), transport->drift[axis]);
  const RDNode inflow  = RDAlongNormal(domain, flux, boundary);
  const RDNode outward = transport->linear ? RDAlongNormal(domain, transport->velocity, boundary)
                                           : RDScale(g, -1, RDMultiply(g, inflow, RDLeaf(g, RD_OP_FIELD, (int)f)));

  formula[RD_FLUX]                         = RDIf(g, RDBinary(g, RD_OP_LESS, RD_ZERO, outward), inflow, RD_ZERO);
  formula[RD_SLOPE]                        = RD_ZERO;
  domain->grid->boundary[f][boundary].open = PETSC_TRUE;
  RDNoteScheme(domain->grid, RD_SCHEME_OUTLET);
}

/* A value that is given only where the flow leaves was meant to do something. */
static PetscErrorCode CheckInlets(RDSystem system, const RDDomain *domain, PetscInt f, int outlets)
{
  const int fed = Fed(domain, f, ~0, RD_NAMED_FOR_SIDE);

  PetscFunctionBegin;
  for (int boundary = 0; boundary < RD_BOUNDARIES && !(fed & ~outlets); boundary++) {
    const RDNode value = domain->boundary[f][boundary].formula[RD_VALUE];

    PetscCheck(
      !(fed >> boundary & 1) || value == RD_NONE || value == RD_ZERO, system->grid->comm, PETSC_ERR_USER_INPUT,
      "-%s would have no effect: the equation of %s is of first order, and its flow leaves by the boundary %s. "
      "Give the value where the flow enters",
      system->grid->boundary[f][boundary].option, system->field[f], RDBoundaryNames[boundary]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* -rd_bc noflux is meant for the other fields if this one has an inlet: a steady flow cannot end at a closed boundary.
 */
static PetscBool IsMeantClosed(RDSystem system, const RDDomain *domain, PetscInt f, int boundary, PetscBool fed)
{
  const RDNaming naming = system->grid->boundary[f][boundary].naming;

  if (domain->boundary[f][boundary].formula[RD_FLUX] == RD_NONE || naming == RD_UNNAMED) return PETSC_FALSE;
  if (naming == RD_NAMED_FOR_SIDE) return PETSC_TRUE;
  return (PetscBool)(!system->structure.algebraic[f] && (naming == RD_NAMED_FOR_FIELD || !fed));
}

static PetscErrorCode OpenFirstOrder(RDSystem system, RDDomain *domain, PetscInt f, int boundaries, RDNode equation,
                                     RDTransport *transport)
{
  RDCrossings crossings;

  PetscFunctionBegin;
  if (system->structure.algebraic[f]) PetscCall(Orient(system, domain, f, boundaries, transport));
  if (!transport->axes) PetscFunctionReturn(PETSC_SUCCESS);
  transport->upwind = transport->linear;
  PetscCall(RDFindCrossings(system, domain, transport->velocity, boundaries, PETSC_FALSE, &crossings));
  const int       outlets = transport->linear ? crossings.leaves & ~crossings.enters : 0;
  const PetscBool fed     = (PetscBool)(transport->linear && Fed(domain, f, ~outlets, RD_NAMED_FOR_SIDE));

  PetscCall(CheckInlets(system, domain, f, outlets));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDBoundary *given   = &system->grid->boundary[f][boundary];
    const RDNode     *formula = domain->boundary[f][boundary].formula;

    if (!(crossings.leaves >> boundary & 1) || given->kind == RD_BOUNDARY_CENTRE || given->formula[RD_SLOPE] ||
        IsMeantClosed(system, domain, f, boundary, fed))
      continue;
    if (outlets >> boundary & 1) {
      RDLeaveOpen(domain, f, boundary);
      RDNoteScheme(domain->grid, RD_SCHEME_OUTLET);
    } else if (formula[RD_FLUX] != RD_NONE) OpenOutward(domain, f, boundary, equation, transport);
    const RDNode outward = RDAlongNormal(domain, transport->velocity, boundary);

    if (outlets >> boundary & 1) domain->boundary[f][boundary].leaves = RD_ONE;
    else if (!RDDepends(domain->graph, outward, RD_ON_STATE | RD_ON_OLD))
      domain->boundary[f][boundary].leaves = RDBinary(domain->graph, RD_OP_LESS, RD_ZERO, outward);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A flow of other fields counts only if this one is fed, since it may well be meant to gather what is there. */
static PetscErrorCode CheckUnnamed(RDSystem system, const RDDomain *domain, PetscInt f, const RDTransport *transport)
{
  RDGraph    *g       = domain->graph;
  const int   fed     = Fed(domain, f, ~0, RD_NAMED_FOR_SIDE);
  RDNode      flow[3] = {RD_ZERO};
  int         unnamed = 0, moves = 0, sign = 1;
  PetscBool   given = PETSC_TRUE;
  RDCrossings crossings;

  PetscFunctionBegin;
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (system->grid->boundary[f][boundary].naming == RD_UNNAMED && !system->grid->boundary[f][boundary].open &&
        domain->boundary[f][boundary].formula[RD_FLUX] == RD_ZERO)
      unnamed |= 1 << boundary;
  for (int axis = 0; axis < system->grid->dim; axis++) {
    flow[axis] = RDAdd(g, transport->given[axis], fed ? transport->carried[axis] : RD_ZERO);
    if (flow[axis] != transport->given[axis]) given = PETSC_FALSE;
    moves |= flow[axis] != RD_ZERO;
    if (transport->advected[axis] != RD_ZERO) unnamed &= ~(1 << RD_REGION_BOUNDARY); /* see RDCloseBoundaries() */
  }
  if (!moves || !unnamed) PetscFunctionReturn(PETSC_SUCCESS);
  if (system->structure.algebraic[f]) PetscCall(FindSign(system, domain, transport->diffusivity, &sign));
  PetscCall(RDFindCrossings(system, domain, flow, unnamed, given, &crossings));
  const int outlets = sign > 0 ? crossings.leaves : sign < 0 ? crossings.enters : 0;

  if (!outlets) PetscFunctionReturn(PETSC_SUCCESS);
  const char *side = RDBoundaryNames[RDFirstBoundary(outlets)], *field = system->field[f];

  SETERRQ(
    system->grid->comm, PETSC_ERR_USER_INPUT,
    "A flow carries %s out by the boundary %s, which has no boundary condition: add -rd_wall_%s_%s outflow to let "
    "it leave, or -rd_wall_%s_%s noflux to let it pile up there",
    field, side, side, field, side, field);
}

PetscErrorCode RDOpenOutlets(RDSystem system, RDDomain *domain, PetscInt f, RDNode equation, RDTransport *transport)
{
  const int boundaries = FirstOrderBoundaries(domain, transport);

  PetscFunctionBegin;
  if (transport->axes && !system->grid->spectral &&
      (boundaries || RDIsRoughConstraint(domain->graph, system->structure.algebraic[f], equation)))
    PetscCall(OpenFirstOrder(system, domain, f, boundaries, equation, transport));
  PetscCall(CheckUnnamed(system, domain, f, transport));
  PetscFunctionReturn(PETSC_SUCCESS);
}
