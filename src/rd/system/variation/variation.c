/* Finds a system's terms with unit(), checks them, and evaluates them for the proximal iteration. */
#include "base/threads.h"
#include "rd/system/engine/kernels.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/typed.h"
#include "rd/system/discretisation/faces.h"
#include "rd/system/variation/lowering.h"
#include "rd/system/variation/variation.h"

/* The roots of a term's program: the factor, the slopes, and then the weights if they are needed */
enum { FACTOR, SLOPES };
/* Arrays whose distance is a multiple of a page would fight for the same lines of the cache. */
enum { LINE = 8, PAD = 9 * LINE };

/* A factor may be negative by these fractions of its greatest value, and then counts as 0: at first, and once the
   fields in it have an error. */
static const PetscReal ROUND_OFF = 1e-9, STRAYED = 1e-2;

static PetscBool HasWeights(const struct _n_RDGrid *grid)
{
  return (PetscBool)(grid->weight && grid->dim > 1);
}

/* The term must act as a diffusion would. A constraint has no sign of its own, and must not undo its other terms. */
static PetscErrorCode CheckSign(RDSystem system, RDNode penalty)
{
  const RDTyped *typed = system->data;
  RDGraph       *g     = typed->domain.graph;

  PetscFunctionBegin;
  for (const RDFrozenTerm *entry = typed->frozen.entry; entry < typed->frozen.entry + typed->frozen.n; entry++) {
    const RDSymbolTerm *term = &entry->term;
    const RDKey         own  = RDKeyOf(g, RDPartialBy(g, entry->coefficient, penalty));
    const RDKey         rest = RDKeyOf(g, RDSubstitute(g, entry->coefficient, penalty, RD_ZERO));

    if (term->row != term->column || term->mean || RDTermOddPowers(term)) continue;
    PetscCheck(
      own.value * (system->structure.algebraic[term->row] ? rest.value
                   : RDTermOrder(term) % 4                ? 1
                                                          : -1) >=
        0,
      system->grid->comm, PETSC_ERR_USER_INPUT,
      "-%s%s: the problem is ill-posed: the term with unit() sharpens, and must have the sign of a diffusion, as "
      "in div(unit(grad(u)))\n  %.200s",
      RDFormulaOption(system, term->row), system->field[term->row], system->equation[term->row]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal HeldValue(const RDDomain *domain, PetscInt field)
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const RDNode value = domain->boundary[field][boundary].formula[RD_VALUE];

    if (value != RD_NONE && RDIs(domain->graph, value, RD_OP_CONSTANT)) return RDKeyOf(domain->graph, value).value;
  }
  return NAN;
}

static PetscErrorCode AddTerm(RDVariation variation, RDNode e)
{
  const RDSystem   system = variation->system;
  const RDGrid     grid   = system->grid;
  const RDDomain  *domain = &((const RDTyped *)system->data)->domain;
  RDGraph         *g      = domain->graph;
  const RDKey      key    = RDKeyOf(g, e);
  const int        unit   = RDUnitOf(g, key.operand[0]);
  RDVariationTerm *term   = &variation->term[variation->terms];
  RDNode           root[SLOPES + 2 * RD_UNIT_FLUXES], weight[RD_UNIT_FLUXES];

  PetscFunctionBegin;
  PetscCheck(RDDepends(g, key.operand[1], RD_ON_STATE), grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: old() cannot hold unit(), which is implicit; write it around the factor alone");
  for (const RDVariationTerm *other = variation->term; other < term; other++)
    PetscCheck(other->penalty != RD_MAX_FIELDS + unit, grid->comm, PETSC_ERR_USER_INPUT,
               "-rd_equation_: one term with unit() stands in equations with unlike boundary conditions, which is not "
               "supported; give their fields the same kinds");
  PetscCall(CheckSign(system, key.operand[0]));
  variation->terms++;
  variation->fields |= g->node[key.operand[1]].fields;
  *term = (RDVariationTerm){.penalty = RD_MAX_FIELDS + unit, .field = __builtin_ctzll(g->node[key.operand[1]].fields)};

  const RDKey gain = RDKeyOf(g, RDPartialBy(g, key.operand[1], RDLeaf(g, RD_OP_FIELD, (int)term->field)));

  term->gain       = gain.op == RD_OP_CONSTANT && gain.value != 0 ? fabs(gain.value) : 1;
  term->plain      = RDIs(g, key.operand[1], RD_OP_FIELD);
  term->rest       = HeldValue(domain, term->field);
  term->changes    = RDDepends(g, g->unit[unit].factor, RD_ON_TIME | RD_ON_STATE | RD_ON_OLD);
  term->components = RDUnitSlopes(domain, e, root + SLOPES, weight);
  root[FACTOR]     = RDWithin(domain, RDLowerCoefficient(domain, g->unit[unit].factor));
  PetscCall(PetscArraycpy(root + SLOPES + term->components, weight, term->components));
  PetscCall(FFTAllocate(2 * (size_t)term->components * variation->stride, &term->multiplier));
  term->flux = term->multiplier + term->components * variation->stride;
  for (int k = 0; k < term->components; k++)
    system->options->scope->unit_flux[unit * RD_UNIT_FLUXES + k] = term->flux + k * variation->stride;
  PetscCheck(!g->full, grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_equation_: the formulas expand to more than %d operations; simplify them", RD_MAX_NODES);

  const RDRoots roots = {SLOPES + term->components + (HasWeights(grid) ? 2 * grid->dim : 0), root};

  PetscCall(RDEngineCreate(grid, system->options->scope, g, RD_MODEL_STREAM, 1, &roots, &term->engine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemFindVariation(RDSystem system)
{
  const RDTyped *typed   = system->data;
  const RDGraph *g       = typed->domain.graph;
  const RDGrid   grid    = system->grid;
  PetscErrorCode refusal = PETSC_SUCCESS;
  PetscInt       n;
  RDNode        *list;

  PetscFunctionBegin;
  if (!g->units) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDRefuseUnit(grid->comm, g, typed->energy, "-rd_energy"));
  PetscCheck(!grid->spectral, grid->comm, PETSC_ERR_USER_INPUT,
             "unit() makes kinks and jumps, and is not supported with -rd_laplacian spectral: use -rd_laplacian fd");
  PetscCall(PetscNew(&system->variation));
  *system->variation =
    (struct _n_RDVariation){.system = system, .stride = (grid->points + LINE - 1) / LINE * LINE + PAD};
  PetscCall(RDGraphList(g, RDUnknowns(grid), typed->equation, &n, &list));
  for (PetscInt i = 0; i < n && !refusal; i++)
    if (RDIsUnitTerm(g, list[i])) refusal = AddTerm(system->variation, list[i]);
  PetscCall(PetscFree(list));
  PetscCall(refusal);
  if (!system->variation->terms) PetscCall(RDVariationDestroy(&system->variation)); /* their factors are 0 */
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariationDestroy(RDVariation *variation)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; *variation && k < (*variation)->terms; k++) {
    PetscCall(RDEngineDestroy(&(*variation)->term[k].engine));
    FFTFree(&(*variation)->term[k].multiplier);
  }
  PetscCall(PetscFree(*variation));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscInt RDVariationCountFluxes(RDVariation variation)
{
  PetscInt n = 0;

  for (PetscInt k = 0; variation && k < variation->terms; k++) n += variation->term[k].components;
  return n;
}

void RDVariationSettle(RDVariation variation, PetscBool keep)
{
  for (PetscInt k = 0; variation && k < variation->terms; k++) {
    const RDVariationTerm *term  = &variation->term[k];
    const size_t           bytes = term->components * variation->stride * sizeof(PetscScalar);

    if (!keep) memset(term->multiplier, 0, bytes);
    memcpy(term->flux, term->multiplier, bytes);
  }
}

PetscErrorCode RDVariationLevel(RDVariation variation, const RDVariationTerm *term, PetscReal allowed, PetscScalar u[])
{
  const RDGrid grid  = variation->system->grid;
  PetscScalar *field = u + term->field;
  PetscReal    sum = 0, square = 0;

  PetscFunctionBegin;
  for (ptrdiff_t p = 0; p < grid->points; p++) sum += (grid->weight ? grid->weight[p] : 1) * field[p * grid->fields];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &sum, 1, MPIU_REAL, MPI_SUM, grid->comm));

  const PetscReal level = isnan(term->rest) ? sum / grid->total : term->rest;

  for (ptrdiff_t p = 0; p < grid->points; p++)
    square += (grid->weight ? grid->weight[p] : 1) * PetscSqr(field[p * grid->fields] - level);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &square, 1, MPIU_REAL, MPI_SUM, grid->comm));
  for (ptrdiff_t p = 0; p < grid->points && square <= PetscSqr(allowed); p++)
    if (!grid->weight || grid->weight[p] != 0) field[p * grid->fields] = level;
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  int       components;
  PetscReal squares[2]; /* of the factor and of the gradient */
} Sizes;

static void Measure(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  Sizes *sizes = ctx;

  for (PetscInt i = 0; i < n; i++) sizes->squares[0] += PetscSqr(value[FACTOR][i]);
  for (int k = 0; k < sizes->components; k++)
    for (PetscInt i = 0; i < n; i++) sizes->squares[1] += PetscSqr(value[SLOPES + k][i]) / 2;
}

static void Widen(PetscInt first PETSC_UNUSED, PetscInt n, const PetscScalar *const value[], void *range)
{
  RDTileWiden(n, value[FACTOR], range);
}

PetscErrorCode RDVariationCheck(RDVariation variation, const RDState *state, PetscBool first)
{
  PetscFunctionBegin;
  for (PetscInt k = 0; variation && k < variation->terms; k++) {
    MPI_Comm  comm     = variation->system->grid->comm;
    PetscReal range[2] = {0};

    if (!first && !variation->term[k].changes) continue;
    PetscCall(RDEngineRun(variation->term[k].engine, 0, state, NULL, Widen, range));
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, range, 2, MPIU_REAL, MPI_MAX, comm));
    PetscCheck(
      !(range[0] > (first ? ROUND_OFF : STRAYED) * range[1]), comm, PETSC_ERR_USER_INPUT,
      "-rd_equation_: the problem is ill-posed: the factor of unit() must not be negative, and is %g at t = %g; "
      "if it is to stop at 0, write max(a, 0)*unit(...)",
      -range[0], state->t);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVariationMeasure(RDVariation variation, RDVariationTerm *term, const RDState *state, PetscReal *factor,
                                  PetscReal *slope)
{
  const RDGrid grid  = variation->system->grid;
  Sizes        sizes = {.components = term->components};

  PetscFunctionBegin;
  PetscCall(RDEngineRun(term->engine, 0, state, NULL, Measure, &sizes));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sizes.squares, 2, MPIU_REAL, MPI_SUM, grid->comm));
  *factor = PetscSqrtReal(sizes.squares[0] / grid->filled);
  *slope  = PetscSqrtReal(sizes.squares[1] / grid->filled);
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDVariation            variation;
  const RDVariationTerm *term;
  RDBallTile             tile; /* without its arrays */
  PetscScalar           *z;
  PetscReal              sum[THREADS_MOST][2 * LINE];
} Pass;

static void Step(PetscInt first, PetscInt n, const PetscScalar *const value[], void *ctx)
{
  Pass      *pass = ctx;
  RDBallTile tile = pass->tile;

  tile.radius = value[FACTOR];
  for (int k = 0; k < pass->term->components; k++) {
    const ptrdiff_t at = k * pass->variation->stride + first;

    tile.slope[k]      = value[SLOPES + k];
    tile.weight[k]     = tile.uneven && k < 2 * tile.dim ? value[SLOPES + pass->term->components + k] : NULL;
    tile.z[k]          = pass->z + at;
    tile.multiplier[k] = pass->term->multiplier + at;
    tile.flux[k]       = pass->term->flux + at;
  }
  RDBallStep(&tile, n, pass->sum[pass->variation->system->grid->threads > 1 ? ThreadsSelf() : 0]);
}

PetscErrorCode RDVariationStep(RDVariation variation, RDVariationTerm *term, const RDState *state, RDDualStep step,
                               PetscScalar z[], PetscReal sum[RD_BALL_SUMS])
{
  const RDGrid grid = variation->system->grid;
  Pass         pass = {.variation = variation, .term = term};

  PetscFunctionBegin;
  pass.z    = z;
  pass.tile = (RDBallTile){
    .dim = grid->dim, .cut = (PetscBool)(term->components > 2 * grid->dim), .uneven = HasWeights(grid), .step = step};
  PetscCall(RDEngineRunShared(term->engine, 0, state, NULL, grid->threads, Step, &pass));
  for (int k = 0; k < RD_BALL_SUMS; k++) {
    sum[k] = 0;
    for (int thread = 0; thread < grid->threads; thread++) sum[k] += pass.sum[thread][k];
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, RD_BALL_SUMS, MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
