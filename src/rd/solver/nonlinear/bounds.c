/* Bounds and simplices as a term of the proximal PDHG: K = I, and the proximal map is the projection on the set. */
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/jacobian/symbol.h"

/* The first penalty over the least stiffness: the best in trials with fronts of second and fourth order */
static const PetscReal FIRST_PENALTY = 12;
/* The gap on the bounds, over that between them, beyond which the penalty is doubled and halved */
static const PetscReal MOST_EXCESS = 20, LEAST_EXCESS = 0.1;
static const PetscReal UNEVEN = 4; /* a ratio of coefficients that an FFT stands in for badly */
/* A solution may leave the set by this fraction of the solver's tolerance, and be put back. */
static const PetscReal TRIFLE = 1e-3;
/* No field is solved to less than this fraction of how far its multiplier alone would move it. */
static const PetscReal OF_MULTIPLIER = 1e-10;

enum { PATIENCE = 8 };         /* iterations between two looks at the penalty */
enum { LEAST_DOUBLINGS = -3 }; /* which leave it at about the least stiffness */

enum { FREE, HELD }; /* points between the bounds, and on them */

typedef struct {
  RDSymbol     symbol;
  PetscScalar *point; /* the last s, by field of the set like z; and then a tile for each */
  PetscReal    least[RD_MAX_FIELDS], greatest[RD_MAX_FIELDS]; /* stiffness, in this solve */
  PetscReal    lag;                                           /* the error of the slowest wave, in updates */
  PetscReal    gap[2];                                        /* the last weighted squares of u - v */
  PetscInt     balanced_at, patience, change;
} Term;

static PetscInt Size(RDSystem system)
{
  return system->feasible ? system->feasible->count * system->grid->points : -1;
}

/* The iteration is fastest at the geometric mean of the least and the greatest stiffness (Giselsson and Boyd, IEEE
   Trans. Autom. Control 62, 2017). But stiff waves hardly show in u until the tolerance is tight. So the penalty starts
   from the least alone, and then the number of iterations depends but little on the grid. */
static void SetPenalties(RDNonlinear nonlinear, Term *term)
{
  const RDFeasible set = nonlinear->system->feasible;

  term->lag = 0;
  for (const PetscInt *f = set->field; f < set->field + set->count; f++) {
    const PetscReal least = term->least[*f], ratio = PetscMin(FIRST_PENALTY, PetscSqrtReal(term->greatest[*f] / least));
    const PetscReal rho =
      exp2(round(2 * log2(ratio * least)) / 2 + nonlinear->memory.doublings); /* rungs let a local M last */

    nonlinear->equation->penalty[*f] = rho;
    term->lag                        = PetscMax(term->lag, (1 + rho / least) / PDHG_RELAXATION);
  }
}

/* The projection on a simplex needs one penalty for all its fields. */
static PetscErrorCode FindStiffness(RDNonlinear nonlinear, Term *term)
{
  const RDFeasible set      = nonlinear->system->feasible;
  const RDEquation equation = nonlinear->equation;
  RDStiffness      stiffness[RD_MAX_FIELDS];
  RDState          state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(equation, nonlinear->J.t, equation->old, &state));
  PetscCall(RDSymbolFindStiffness(term->symbol, &state, nonlinear->J.shift, 0, nonlinear->system->fields, stiffness));
  nonlinear->proximal.uneven = nonlinear->system->structure.irregular;
  for (const PetscInt *f = set->field; f < set->field + set->count; f++) {
    if (stiffness[*f].spread > UNEVEN) nonlinear->proximal.uneven = PETSC_TRUE;
    term->least[*f]    = stiffness[*f].least;
    term->greatest[*f] = stiffness[*f].greatest;
  }
  PetscCall(RDEquationRestoreState(equation, equation->old, &state));
  for (PetscInt i = 0; i < set->simplices; i++) {
    PetscReal least = INFINITY, greatest = 0;

    for (RDFieldSet rest = set->simplex[i]; rest; rest &= rest - 1) {
      least    = PetscMin(least, term->least[__builtin_ctzll(rest)]);
      greatest = PetscMax(greatest, term->greatest[__builtin_ctzll(rest)]);
    }
    for (RDFieldSet rest = set->simplex[i]; rest; rest &= rest - 1) {
      term->least[__builtin_ctzll(rest)]    = least;
      term->greatest[__builtin_ctzll(rest)] = greatest;
    }
  }
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    if (!(term->greatest[*f] > 0 && term->greatest[*f] < INFINITY)) term->least[*f] = term->greatest[*f] = 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Residual balancing (He, Yang and Wang, J. Optim. Theory Appl. 106, 2000). A gap on the bounds calls for a greater
   penalty, and one between them for a lesser. */
static void Balance(RDNonlinear nonlinear, Term *term, PetscInt iteration)
{
  const RDFeasible set       = nonlinear->system->feasible;
  PetscInt        *doublings = &nonlinear->memory.doublings;
  const PetscReal  excess    = PetscSqrtReal(term->gap[HELD] / term->gap[FREE]);
  PetscBool        room      = PETSC_FALSE;

  if (iteration < term->balanced_at + term->patience) return;
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    if (2 * nonlinear->equation->penalty[*f] <= term->greatest[*f]) room = PETSC_TRUE;

  const int change = excess > MOST_EXCESS && room ? 1 : excess<LEAST_EXCESS && * doublings> LEAST_DOUBLINGS ? -1 : 0;

  term->balanced_at = iteration;
  if (!change) return;
  if (change == -term->change) term->patience *= 2; /* so the changes come to an end */
  term->change = change;
  *doublings += change;
  SetPenalties(nonlinear, term);
}

static PetscErrorCode Begin(RDNonlinear nonlinear, void *data, PetscScalar z[])
{
  const RDFeasible set    = nonlinear->system->feasible;
  const ptrdiff_t  points = nonlinear->system->grid->points;
  Term            *term   = data;

  PetscFunctionBegin;
  if (!term->symbol) {
    PetscCall(RDSymbolCreate(nonlinear->system, PETSC_FALSE, &term->symbol));
    PetscCall(FFTAllocate((size_t)set->count * (points + RD_TILE), &term->point));
  }
  PetscCall(FindStiffness(nonlinear, term));
  SetPenalties(nonlinear, term);
  term->balanced_at = term->change = 0;
  term->patience                   = PATIENCE;
  for (PetscInt k = 0; k < set->count; k++, z += points) {
    const PetscScalar *multiplier = set->multiplier[set->field[k]];
    const PetscReal    inverse    = 1 / nonlinear->equation->penalty[set->field[k]];

#pragma omp simd
    for (ptrdiff_t p = 0; p < points; p++) z[p] = inverse * multiplier[p];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* v = the projection of n points of s from `first`, for each field */
static void Project(const struct _n_RDFeasible *set, const Term *term, PetscInt first, PetscInt n, PetscScalar *v[])
{
  const ptrdiff_t points = set->system->grid->points;

  for (ptrdiff_t k = 0; k < set->count; k++) {
    v[set->field[k]] = term->point + set->count * points + k * RD_TILE;
    memcpy(v[set->field[k]], term->point + k * points + first, n * sizeof(PetscScalar));
  }
  RDFeasibleProjectTile(set, first, n, v);
}

/* One field on a tile */
typedef struct {
  PetscInt  n;
  PetscReal rho, rescale; /* the second is the last penalty over this one */
  PetscBool inside; /* u goes on from v, which gives the same next u if G is exact. Outside the set N may be undefined,
                       or a mobility negative. */
  const PetscScalar *v, *lower, *upper;
  PetscScalar       *s, *u, *z, *multiplier;
} Tile;

/* Of the squares of u - v, and of s - v */
typedef struct {
  PetscReal gap[2], push;
} Sums;

static inline void StepTile(Tile at, ptrdiff_t stride, Sums *sums)
{
  const PetscReal outside = at.inside ? 0 : 1;
  PetscReal       loose = 0, held = 0, push = 0;

#pragma omp simd reduction(+ : loose, held, push)
  for (ptrdiff_t p = 0; p < at.n; p++) {
    const PetscScalar v = at.v[p], apart = at.u[p * stride] - v, beyond = at.rescale * (at.s[p] - v);
    const PetscScalar on_bound = (v == at.lower[p]) | (v == at.upper[p]) ? apart : 0;

    at.z[p]          = beyond + (1 - PDHG_RELAXATION) * v;
    at.multiplier[p] = at.rho * (beyond + outside * apart);
    loose += PetscSqr(apart - on_bound);
    held += PetscSqr(on_bound);
    push += PetscSqr(beyond);
  }
  for (ptrdiff_t p = 0; at.rescale != 1 && p < at.n; p++) at.s[p] = at.v[p] + at.rescale * (at.s[p] - at.v[p]);
  for (ptrdiff_t p = 0; at.inside && p < at.n; p++) at.u[p * stride] = at.v[p];
  sums->gap[FREE] += loose;
  sums->gap[HELD] += held;
  sums->push += push;
}

/* Moving u slows the fluxes of unit() down, so beside them it is done only where N may be undefined. */
static PetscBool StaysInside(RDNonlinear nonlinear)
{
  const RDSystem system = nonlinear->system;

  return (PetscBool)(system->behaviour.restricted || (nonlinear->proximal.uneven && !system->variation));
}

static PetscErrorCode Dual(RDNonlinear nonlinear, void *data, PDHGDualStep *step, PetscScalar u[], PetscScalar z[],
                           PetscReal *square)
{
  const RDFeasible set    = nonlinear->system->feasible;
  Term            *term   = data;
  const ptrdiff_t  points = nonlinear->system->grid->points, fields = nonlinear->system->fields;
  const PetscReal  gamma = step->relaxation, before = nonlinear->equation->penalty[set->field[0]];
  const PetscBool  inside = StaysInside(nonlinear);
  PetscScalar     *v[RD_MAX_FIELDS];
  Sums             sums[RD_MAX_FIELDS] = {{{0}, 0}};

  PetscFunctionBegin;
  if (!step->iteration) RDFeasibleProject(set, u, NULL);
  Balance(nonlinear, term, step->iteration);
  for (PetscInt first = 0; first < points; first += RD_TILE, u += RD_TILE * fields) {
    const PetscInt n = (PetscInt)PetscMin(RD_TILE, points - first);

    for (ptrdiff_t k = 0; k < set->count; k++) {
      const PetscScalar *own = u + set->field[k], *dual = z + k * points + first;
      PetscScalar       *s = term->point + k * points + first;

      if (fields == 1)
#pragma omp simd
        for (ptrdiff_t p = 0; p < n; p++) s[p] = dual[p] + gamma * own[p];
      else
        for (ptrdiff_t p = 0; p < n; p++) s[p] = dual[p] + gamma * own[p * fields];
    }
    Project(set, term, first, n, v);
    for (ptrdiff_t k = 0; k < set->count; k++) {
      const PetscInt f    = set->field[k];
      const Tile     tile = {.n          = n,
                             .rho        = nonlinear->equation->penalty[f],
                             .rescale    = before / nonlinear->equation->penalty[set->field[0]],
                             .inside     = inside,
                             .v          = v[f],
                             .lower      = set->bound[RD_LOWER][f] + first,
                             .upper      = set->bound[RD_UPPER][f] + first,
                             .s          = term->point + k * points + first,
                             .u          = u + f,
                             .z          = z + k * points + first,
                             .multiplier = set->multiplier[f] + first};

      if (fields == 1) StepTile(tile, 1, &sums[k]); /* which vectorises */
      else StepTile(tile, fields, &sums[k]);
    }
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, (int)(set->count * sizeof(*sums) / sizeof(PetscReal)), MPIU_REAL,
                             MPI_SUM, set->system->grid->comm));
  term->gap[FREE] = term->gap[HELD] = 0;
  for (PetscInt k = 0; k < set->count; k++) {
    PetscReal *weight = &nonlinear->proximal.weight[set->field[k]];

    *weight = PetscMin(*weight, 1 / (OF_MULTIPLIER * PetscSqrtReal(sums[k].push)));
    for (int part = FREE; part <= HELD; part++) term->gap[part] += PetscSqr(*weight * PetscSqrtReal(sums[k].gap[part]));
  }
  *square += term->gap[FREE] + term->gap[HELD];
  step->lag = term->lag;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Weigh(RDNonlinear nonlinear, void *data PETSC_UNUSED, PetscScalar change[])
{
  const RDFeasible set    = nonlinear->system->feasible;
  const ptrdiff_t  points = nonlinear->system->grid->points;

  for (PetscInt k = 0; k < set->count; k++, change += points) {
    const PetscReal weight = nonlinear->proximal.weight[set->field[k]];

#pragma omp simd
    for (ptrdiff_t p = 0; p < points; p++) change[p] *= weight;
  }
}

/* v and rho (s - v) meet the conditions of complementarity exactly. */
static PetscErrorCode End(RDNonlinear nonlinear, void *data, PetscBool converged, PetscScalar u[])
{
  const RDFeasible set    = nonlinear->system->feasible;
  const Term      *term   = data;
  const ptrdiff_t  points = nonlinear->system->grid->points, fields = nonlinear->system->fields;
  PetscScalar     *v[RD_MAX_FIELDS];

  PetscFunctionBegin;
  if (!converged) RDFeasibleSetMultipliers(set, NULL);
  if (!converged) nonlinear->memory.doublings = 0;
  for (PetscInt first = 0; converged && first < points; first += RD_TILE, u += RD_TILE * fields) {
    const PetscInt n = (PetscInt)PetscMin(RD_TILE, points - first);

    Project(set, term, first, n, v);
    for (ptrdiff_t k = 0; k < set->count; k++) {
      const PetscInt     f   = set->field[k];
      const PetscReal    rho = nonlinear->equation->penalty[f];
      const PetscScalar *s   = term->point + k * points + first;

      for (ptrdiff_t p = 0; p < n; p++) {
        u[p * fields + f]             = v[f][p];
        set->multiplier[f][first + p] = rho * (s[p] - v[f][p]);
      }
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void *data)
{
  Term *term = data;

  FFTFree(&term->point);
  return RDSymbolDestroy(&term->symbol);
}

const RDProximalTerm RDTermBounds = {
  .bytes = sizeof(Term), .size = Size, .begin = Begin, .dual = Dual, .weigh = Weigh, .end = End, .destroy = Destroy};

/* The multiplier of a simplex also holds its sum, and is never dormant. A step of no length moves only the fields that
   have constraints. */
PetscErrorCode RDBoundsAreActive(RDNonlinear nonlinear, PetscBool *active)
{
  const RDSystem   system = nonlinear->system;
  const RDFeasible set    = system->feasible;
  const PetscBool  held   = (PetscBool)(nonlinear->stage.shift == RD_HOLDING_SHIFT);
  int              any    = set->simplices && !held;

  PetscFunctionBegin;
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    for (PetscInt p = 0; p < system->grid->points && !any && !held; p++) any = set->multiplier[*f][p] != 0;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &any, 1, MPI_INT, MPI_LOR, system->grid->comm));
  *active = (PetscBool)any;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBoundsAdmit(RDNonlinear nonlinear, Vec u, PetscBool *within)
{
  const RDFeasible set = nonlinear->system->feasible;
  PetscReal        moved[RD_MAX_FIELDS], worst = 0;
  PetscScalar     *array;

  PetscFunctionBegin;
  PetscCall(VecGetArray(u, &array));
  RDFeasibleProject(set, array, moved);
  PetscCall(VecRestoreArray(u, &array));
  for (const PetscInt *f = set->field; f < set->field + set->count; f++)
    worst = PetscMax(worst, moved[*f] * nonlinear->stopping.weight[*f]);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &worst, 1, MPIU_REAL, MPI_MAX, nonlinear->system->grid->comm));
  *within = (PetscBool)(worst <= TRIFLE);
  PetscFunctionReturn(PETSC_SUCCESS);
}
