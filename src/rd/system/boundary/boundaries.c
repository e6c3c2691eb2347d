/* From what was asked of each boundary to the conditions that the discretisation takes. */
#include "rd/system/boundary/boundaries.h"
#include "rd/grid/sizes.h"
#include "rd/system/discretisation/transport.h"

typedef struct {
  const RDGraph *g;
  const char    *misfit; /* what the formula holds, and a boundary condition cannot */
} Search;

/* A reduction is one number, whatever it holds. */
static RDNode FindMisfit(RDNode e, void *ctx)
{
  Search    *search = ctx;
  const RDOp op     = RDKeyOf(search->g, e).op;

  if (op == RD_OP_CONVOLUTION) search->misfit = RDIsMultiplier(search->g, e) ? "fourier" : "conv";
  else if (op >= RD_OP_FLUX && op < RD_OP_INFLOW)
    search->misfit = "a derivative; \"slope = F\" sets that of the field, and flux(FIELD) is what enters";
  return RD_NONE;
}

static PetscErrorCode ReadFormula(RDSystem system, RDReader reader, RDDomain *domain, PetscInt f, const char option[],
                                  const char text[], RDNode *node)
{
  Search   search = {.g = domain->graph};
  PetscInt n;
  RDNode  *list;

  PetscFunctionBegin;
  PetscCall(RDReaderReadFor(reader, f, RD_PLACE_BOUNDARY, option, text, node));
  (void)RDRewrite(domain->graph, *node, FindMisfit, &search);
  PetscCall(RDGraphList(domain->graph, 1, node, &n, &list));
  for (PetscInt i = 0; i < n; i++)
    if (!isfinite(RDKeyOf(domain->graph, list[i]).value))
      search.misfit = "a constant part that is not finite, such as a division by a parameter that is 0";
  PetscCall(PetscFree(list));
  PetscCheck(!search.misfit, system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s: a boundary condition cannot hold %s\n  %.200s", option, search.misfit, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadBoundary(RDSystem system, RDReader reader, RDDomain *domain, PetscInt f, int boundary)
{
  const RDBoundary *given   = &system->grid->boundary[f][boundary];
  RDNode           *formula = domain->boundary[f][boundary].formula;
  char              option[RD_MAX_NAME + 32];

  PetscFunctionBegin;
  for (int c = 0; c < RD_CONDITIONS; c++) formula[c] = RD_NONE;
  if (!RDGridHasBoundary(system->grid, boundary)) PetscFunctionReturn(PETSC_SUCCESS);
  if (given->kind == RD_BOUNDARY_NOFLUX) formula[RD_FLUX] = RD_ZERO;
  else if (given->kind != RD_BOUNDARY_GIVEN && !given->formula[RD_VALUE]) formula[RD_SLOPE] = RD_ZERO;
  for (int c = 0; c < RD_CONDITIONS; c++) {
    if (!given->formula[c]) continue;
    PetscCall(PetscSNPrintf(option, sizeof option, "-%s", given->option ? given->option : "rd_bc"));
    PetscCall(ReadFormula(system, reader, domain, f, option, given->formula[c], &formula[c]));
  }
  if (formula[RD_VALUE] != RD_NONE) domain->held[boundary] |= RDFieldBit(f);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A value may hold those of other fields, but not in a circle. */
static PetscErrorCode CheckCircles(RDSystem system, const RDDomain *domain, int boundary)
{
  RDFieldSet open = domain->held[boundary];

  PetscFunctionBegin;
  for (PetscInt round = 0; round < system->fields; round++)
    for (PetscInt f = 0; f < system->fields; f++)
      if (open >> f & 1 && !(domain->graph->node[domain->boundary[f][boundary].formula[RD_VALUE]].fields & open))
        open &= ~RDFieldBit(f);
  for (PetscInt f = 0; f < system->fields; f++)
    PetscCheck(!(open >> f & 1), system->grid->comm, PETSC_ERR_USER_INPUT,
               "-%s: the value of %s on the boundary depends on itself; solve for it, or give a slope or a flux",
               system->grid->boundary[f][boundary].option, system->field[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fields that a root or a logarithm acts on, and on a boundary those that multiply or divide a field */
static RDFieldSet PositiveFields(const RDGraph *g, RDNode first, RDNode last, PetscBool on_boundary)
{
  RDFieldSet fields = 0;

  for (RDNode e = first; e < last; e++) {
    const RDKey     key     = RDKeyOf(g, e);
    const PetscBool product = (PetscBool)(on_boundary && (key.op == RD_OP_MULTIPLY || key.op == RD_OP_DIVIDE) &&
                                          g->node[key.operand[0]].fields && g->node[key.operand[1]].fields);

    for (int i = 0; i < (product ? 2 : (int)RDNeedsPositive(key.op)); i++)
      if (RDIs(g, key.operand[i], RD_OP_FIELD)) fields |= g->node[key.operand[i]].fields;
  }
  return fields;
}

PetscErrorCode RDBoundariesRead(RDSystem system, RDReader reader, RDDomain *domain)
{
  PetscFunctionBegin;
  for (PetscInt f = 0; f < system->fields; f++)
    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
      PetscCall(ReadBoundary(system, reader, domain, f, boundary));
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) PetscCall(CheckCircles(system, domain, boundary));
  domain->positive = PositiveFields(domain->graph, 0, domain->graph->n, PETSC_TRUE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDLeaveOpen(RDDomain *domain, PetscInt f, int boundary)
{
  for (int c = 0; c < RD_CONDITIONS; c++) domain->boundary[f][boundary].formula[c] = RD_NONE;
  domain->held[boundary] &= ~RDFieldBit(f);
  domain->grid->boundary[f][boundary].open = PETSC_TRUE;
}

/* The fields whose values on a boundary something may need: a derivative, or another field's boundary */
static RDFieldSet FieldsOnBoundaries(const RDDomain *domain)
{
  const RDGraph *g      = domain->graph;
  RDFieldSet     fields = 0;

  for (RDNode e = 0; e < g->n; e++)
    if (RDIsDerivative(g, e) || RDIsMultiplier(g, e)) fields |= g->node[e].fields;
  for (PetscInt f = 0; f < domain->grid->fields; f++)
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, f, &b);)
      fields |= g->node[b.formula].fields & ~RDFieldBit(f);
  return fields;
}

static PetscErrorCode CheckBoundary(RDSystem system, RDDomain *domain, const RDNode equation[], const RDFluxes fluxes[],
                                    PetscInt f, int boundary, RDFieldSet needed)
{
  const RDBoundary *given      = &system->grid->boundary[f][boundary];
  const char       *field      = system->field[f];
  const int         order      = RDOrderOfField(domain, f, equation[f], fluxes);
  int               conditions = 0, crossed = 0;
  PetscBool         shared = PETSC_FALSE;

  PetscFunctionBegin;
  if (given->naming != RD_NAMED_FOR_SIDE) PetscFunctionReturn(PETSC_SUCCESS);
  for (int c = 0; c < RD_CONDITIONS; c++) conditions += given->formula[c] != NULL;
  for (int i = 0; i < fluxes[f].n; i++)
    crossed |= RDCrossedBoundaries(system->grid, RDKeyOf(domain->graph, fluxes[f].node[i]).tag);
  if (conditions == 2 && order < 4)
    PetscCall(RDShareConditions(system, domain, equation, fluxes, f, boundary, &shared));
  PetscCheck(conditions < 2 || order == 4 || shared, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s has too %s conditions: the equation of %s is of order %d, and two are for one of fourth order%s",
             given->option, order < 4 ? "many" : "few", field, order,
             order < 4 ? ", or for one of two fields that a constraint links if the other has none there"
                       : "; more are not supported");
  PetscCheck(!given->formula[RD_FLUX] || crossed >> boundary & 1 ||
               domain->boundary[f][boundary].formula[RD_FLUX] == RD_ZERO,
             system->grid->comm, PETSC_ERR_USER_INPUT,
             "-%s: no term of the equation of %s carries a flux through the boundary %s; it needs a lap, a div or a "
             "derivative across the boundary",
             given->option, field, RDBoundaryNames[boundary]);
  PetscCheck(!(given->formula[RD_VALUE] || given->formula[RD_SLOPE]) || needed >> f & 1, system->grid->comm,
             PETSC_ERR_USER_INPUT,
             "-%s has too many conditions: no equation holds a derivative of %s, so it takes none", given->option,
             field);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An equation of fourth order or more has no slope unless it is given, and no flux beside a given slope. */
static void AddSecondCondition(RDBoundaryKind kind, RDNode formula[])
{
  if (formula[RD_VALUE] != RD_NONE) return;
  if (formula[RD_SLOPE] == RD_NONE) formula[RD_SLOPE] = RD_ZERO;
  if (formula[RD_FLUX] == RD_NONE && kind == RD_BOUNDARY_GIVEN) formula[RD_FLUX] = RD_ZERO;
}

/* Whether no slope and no flux of diffusion are one condition, given the fields that are taken to be mirrored. A
   drift, or a potential with a slope of its own, parts them. */
static PetscBool IsMirrored(const RDDomain *domain, PetscInt f, int boundary, const RDFluxes *fluxes)
{
  RDGraph             *g       = domain->graph;
  const RDNode        *formula = domain->boundary[f][boundary].formula;
  const RDBoundaryKind kind    = domain->grid->boundary[f][boundary].kind;

  for (int c = 0; c < RD_CONDITIONS; c++)
    if (formula[c] != RD_NONE && (c == RD_VALUE || formula[c] != RD_ZERO)) return PETSC_FALSE;
  if (domain->grid->boundary[f][boundary].open && formula[RD_SLOPE] == RD_NONE) return PETSC_FALSE;
  if (kind == RD_BOUNDARY_MIRROR || kind == RD_BOUNDARY_CENTRE ||
      (formula[RD_SLOPE] == RD_ZERO && formula[RD_FLUX] == RD_ZERO))
    return PETSC_TRUE;
  if (formula[RD_SLOPE] == RD_NONE && formula[RD_FLUX] == RD_NONE) return PETSC_FALSE;
  for (int i = 0; i < fluxes->n; i++) {
    const RDKey  key = RDKeyOf(g, fluxes->node[i]);
    const RDNode b   = key.operand[1];

    if (!(RDCrossedBoundaries(domain->grid, key.tag) >> boundary & 1)) continue;
    if (key.op != RD_OP_FLUX) {
      if (formula[RD_FLUX] == RD_ZERO && !RDDepends(g, key.operand[0], RD_ON_NOISE)) return PETSC_FALSE;
    } else if (g->node[b].fields & ~domain->mirrored[boundary] ||
               RDHasTrait(g, b, RD_PLACED * (boundary == RD_REGION_BOUNDARY ? 7 : 1 << boundary / 2)))
      return PETSC_FALSE;
  }
  return (PetscBool)(fluxes->n < RD_MAX_FLUXES);
}

static void FindMirrors(RDDomain *domain, int boundary, const RDFluxes fluxes[])
{
  RDFieldSet before;

  domain->mirrored[boundary] = ~(RDFieldSet)0;
  domain->sloped[boundary]   = 0;
  do {
    before = domain->mirrored[boundary];
    for (PetscInt f = 0; f < domain->grid->fields; f++)
      if (!IsMirrored(domain, f, boundary, &fluxes[f])) domain->mirrored[boundary] &= ~RDFieldBit(f);
  } while (domain->mirrored[boundary] != before);
  for (PetscInt f = 0; f < domain->grid->fields; f++) {
    RDNode *slope = &domain->boundary[f][boundary].formula[RD_SLOPE];

    if (domain->mirrored[boundary] >> f & 1) *slope = RD_ZERO;
    if (*slope != RD_NONE) domain->sloped[boundary] |= RDFieldBit(f);
  }
}

/* Whether the grid's operators can mirror a field at this boundary of the box, evenly or about a value */
static PetscBool IsPlain(const RDDomain *domain, PetscInt f, int boundary)
{
  const RDNode *formula = domain->boundary[f][boundary].formula;

  if ((domain->held[boundary] ^ domain->held[boundary ^ 1]) >> f & 1) return PETSC_FALSE;
  if (formula[RD_VALUE] == RD_NONE) return (PetscBool)(domain->mirrored[boundary] >> f & 1);
  return (PetscBool)(formula[RD_SLOPE] == RD_NONE && formula[RD_FLUX] == RD_NONE &&
                     !domain->graph->node[formula[RD_VALUE]].fields);
}

static PetscErrorCode FindPlain(RDSystem system, RDDomain *domain)
{
  const RDGrid grid = system->grid;

  PetscFunctionBegin;
  domain->plain = (PetscBool)!grid->weight;
  for (PetscInt f = 0; f < system->fields; f++) {
    for (int boundary = 0; boundary < RD_REGION_BOUNDARY; boundary++) {
      if (!RDGridHasBoundary(grid, boundary) || IsPlain(domain, f, boundary)) continue;
      domain->plain = PETSC_FALSE;
      PetscCheck(
        !grid->spectral, grid->comm, PETSC_ERR_USER_INPUT,
        "-rd_laplacian spectral needs both boundaries of an axis to hold a field's value, or both to give it no "
        "slope, and is not "
        "supported for %s with \"%.80s\" and \"%.80s\" along %c: use -rd_laplacian fd",
        system->field[f], RDGridDescribeBoundary(grid, f, boundary & ~1), RDGridDescribeBoundary(grid, f, boundary | 1),
        'x' + boundary / 2);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Transforms know a value or no slope at each boundary, and derivatives of even order between boundaries. */
static PetscBool IsIrregular(const RDDomain *domain, const RDFluxes fluxes[])
{
  const RDGraph *g = domain->graph;

  for (RDNode e = 0; e < g->n; e++)
    if (RDIs(g, e, RD_OP_UPSTREAM)) return PETSC_TRUE;
  for (PetscInt f = 0; f < domain->grid->fields; f++) {
    for (int i = 0; i < fluxes[f].n; i++) {
      const RDKey key = RDKeyOf(g, fluxes[f].node[i]);

      if (key.op != RD_OP_FLUX && RDDepends(g, key.operand[0], RD_ON_STATE) &&
          RDCrossedBoundaries(domain->grid, key.tag))
        return PETSC_TRUE;
    }
    for (RDBoundaryFormula b = {0}; RDNextBoundaryFormula(domain, f, &b);)
      if (g->node[b.formula].fields || (b.condition != RD_VALUE && domain->held[b.boundary] >> f & 1))
        return PETSC_TRUE;
  }
  return (PetscBool)(domain->grid->weight != NULL);
}

/* +div(upwind(V, u)) carries u against V, and would take it from downstream. */
static PetscErrorCode CheckUpwind(RDSystem system, const RDDomain *domain, PetscInt f, RDNode equation, RDNode e)
{
  RDGraph    *g   = domain->graph;
  const RDKey key = RDKeyOf(g, e);
  PetscReal   c;

  PetscFunctionBegin;
  if (key.op != RD_OP_UPSTREAM || key.operand[0] != RDLeaf(g, RD_OP_FIELD, (int)f) || system->structure.algebraic[f])
    PetscFunctionReturn(PETSC_SUCCESS);
  const RDNode term   = RDSplit(g, RDDivergence(g, RDMultiply(g, key.operand[1], e), key.tag), &c);
  const RDNode factor = RDFluxFactor(domain, equation, term);

  PetscCheck(
    !RDIs(g, factor, RD_OP_CONSTANT) || c * RDKeyOf(g, factor).value <= 0, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-rd_equation_%s: with this sign %s moves against the velocity of upwind(), and would be taken from downstream; "
    "write -div(upwind(V, %s)) for a flow along V",
    system->field[f], system->field[f], system->field[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void FindAllMirrors(RDDomain *domain, const RDFluxes fluxes[])
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++)
    if (RDGridHasBoundary(domain->grid, boundary)) FindMirrors(domain, boundary, fluxes);
}

/* A flow may be the gradient of another field, so the outlets wait for that field's slope. */
static PetscErrorCode Close(RDSystem system, RDDomain *domain, const RDFluxes fluxes[], RDNode equation[])
{
  RDTransport transport[RD_MAX_FIELDS];

  PetscFunctionBegin;
  FindAllMirrors(domain, fluxes);
  PetscCall(RDFindTransport(domain, system->structure.algebraic, equation, fluxes, transport));
  for (PetscInt f = 0; f < system->fields; f++) PetscCall(RDOpenOutlets(system, domain, f, equation[f], &transport[f]));
  if (RDUsesScheme(system->grid, RD_SCHEME_OUTLET)) FindAllMirrors(domain, fluxes);
  PetscCall(FindPlain(system, domain));
  for (PetscInt f = 0; f < system->fields; f++) {
    equation[f] = RDCloseBoundaries(domain, f, equation[f]);
    PetscCall(RDUpwindTransport(domain, f, system->structure.algebraic[f], &transport[f], &equation[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundariesApply(RDSystem system, RDDomain *domain, RDNode equation[])
{
  RDFluxes         fluxes[RD_MAX_FIELDS];
  RDGraph         *g      = domain->graph;
  const RDFieldSet needed = FieldsOnBoundaries(domain);
  const RDNode     typed  = g->n;

  PetscFunctionBegin;
  domain->positive |= PositiveFields(g, 0, g->n, PETSC_FALSE);
  PetscCall(RDClampDegenerateRoots(system, g, equation));
  for (PetscInt f = 0; f < system->fields; f++) fluxes[f] = RDListFluxes(domain, equation[f]);
  for (PetscInt f = 0; f < system->fields; f++) {
    for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
      if (!RDGridHasBoundary(system->grid, boundary)) continue;
      PetscCall(CheckBoundary(system, domain, equation, fluxes, f, boundary, needed));
      if (RDOrder(g, equation[f]) >= 4)
        AddSecondCondition(system->grid->boundary[f][boundary].kind, domain->boundary[f][boundary].formula);
    }
    for (RDNode e = 0; e < typed; e++) PetscCall(CheckUpwind(system, domain, f, equation[f], e));
  }
  for (RDNode e = 0; e < typed; e++)
    PetscCheck(!RDIs(g, e, RD_OP_CONVOLUTION) || system->grid->geometry == RD_CARTESIAN, system->grid->comm,
               PETSC_ERR_USER_INPUT,
               "conv is not supported with -rd_geometry %s, where a kernel is no function of the offset in radius; use "
               "a Cartesian box",
               RDGeometries[system->grid->geometry]);
  for (RDNode e = 0; e < typed; e++)
    PetscCheck(!RDIs(g, e, RD_OP_CONVOLUTION) || !RDGridIsStretched(system->grid), system->grid->comm,
               PETSC_ERR_USER_INPUT, "conv needs equal cells, and is not supported with -rd_spacing_x, _y or _z");
  PetscCall(RDOpenPartners(system, domain, fluxes, needed));
  PetscCall(RDOpenLocalFields(system, domain, equation, fluxes));
  PetscCall(Close(system, domain, fluxes, equation));
  system->structure.irregular = IsIrregular(domain, fluxes);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundariesRefuse(RDSystem system)
{
  static const char *const families[] = {"rd_wall_", "rd_region", "rd_spacing_", "rd_geometry"};
  const RDSettings        *settings   = &system->options->settings;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < settings->n; i++) {
    PetscCheck(!RDSettingSuffix(&settings->entry[i], "rd_boundary_"), system->grid->comm, PETSC_ERR_USER_INPUT,
               "-%s: model %s is C code, whose Dirichlet values are 0; add others in its residual",
               settings->entry[i].name, system->name);
    for (int k = 0; k < (system->grid->geometry == RD_CARTESIAN ? 3 : 4); k++)
      PetscCheck(!RDSettingSuffix(&settings->entry[i], families[k]), system->grid->comm, PETSC_ERR_USER_INPUT,
                 "-%s is not supported for model %s, which is C code; give it formulas with RDSetEquations()",
                 settings->entry[i].name, system->name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
