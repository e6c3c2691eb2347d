/* Which kind suits a system, and what each costs. */
#include "rd/solver/log.h"
#include "rd/grid/sizes.h"
#include "rd/solver/pc/kind.h"
#include "rd/system/analysis/roundoff.h"

/* A band is taken at once if its factors and their use cost no more than this many applications of the FFT. */
static const PetscReal CHEAP_BAND = 8;
/* The steps that one set-up is expected to serve, and the factor by which a change of kind must promise to gain. Steps
   that follow their error outgrow factors twice as soon, and need a new state half as often. */
static const PetscReal LIFE = 16, GAIN = 1.5;
/* Below this count the bounds give way to what was seen. Above it, few iterations may only mean short steps. */
static const PetscReal HOPELESS = 200;
/* Transport is mild up to this rate, over the shift. */
static const PetscReal MILD = 20;
/* Steps that follow their error may soon be this much longer. */
static const PetscReal LONGER = 8;
/* A transform's round-off may grow by e to this power. */
static const PetscReal SAFE_GROWTH = 12;
/* No kind is chosen that needs more for one rank. It is not the machine's limit, so that a run is the same everywhere.
 */
static const PetscReal MAX_BYTES = 2e9;

const RDKind *RDKindOf(RDSystem system, RDPreconditionerKind kind)
{
  const RDKind *const kinds[RD_PRECONDITIONERS] = {
    [RD_PRECONDITIONER_FFT]       = system->ops.symbol ? &RDKindFFT : &RDKindMatrixFFT,
    [RD_PRECONDITIONER_LU]        = system->grid->dim == 1 ? &RDKindBand : &RDKindDirect,
    [RD_PRECONDITIONER_MULTIGRID] = &RDKindMultigrid,
    [RD_PRECONDITIONER_ILU]       = &RDKindIncomplete,
  };

  return kinds[kind];
}

const char *RDPreconditionerObstacle(RDSystem system, RDPreconditionerKind kind)
{
  const RDKind *ops = RDKindOf(system, kind == RD_PRECONDITIONER_AUTO ? RD_PRECONDITIONER_FFT : kind);

  return ops->obstacle ? ops->obstacle(system) : NULL;
}

/* The costs with the assembly, in evaluations of the residual. */
static RDCosts RelativeCosts(RDSystem system, RDPreconditionerKind kind)
{
  const RDKind   *ops       = RDKindOf(system, kind);
  const RDCosts   costs     = ops->costs(system);
  const PetscReal pairs     = (system->grid->spectral ? system->fields : 0) + (system->structure.nonlocal ? 1 : 0);
  PetscInt        diagonals = 5 * system->fields, sweeps = 0;

  if (!RDDiagonalsObstacle(system)) RDDiagonalsCount(system, &diagonals, &sweeps);

  const PetscReal residual = 3 * system->fields + 0.7 * diagonals + pairs * RDPairCost(system->grid);

  return (RDCosts){.freeze = (ops->local ? sweeps + 3 * diagonals / residual : 1) + costs.freeze / residual,
                   .factor = costs.factor / residual,
                   .apply  = costs.apply / residual,
                   .bytes  = costs.bytes + (ops->local ? 8 * diagonals + 32 * system->fields : 0)};
}

static RDCosts KnownCosts(RDPreconditioner M, RDPreconditionerKind kind)
{
  if (M->costs[kind].apply == 0) M->costs[kind] = RelativeCosts(M->system, kind);
  return M->costs[kind];
}

PetscErrorCode RDPreconditionerGetCosts(RDPreconditioner M, RDPreconditionerKind kind, PetscReal *setup,
                                        PetscReal *apply)
{
  const RDCosts costs = KnownCosts(M, kind);

  PetscFunctionBegin;
  *setup = costs.freeze + costs.factor;
  *apply = costs.apply;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPossible(RDSystem system, RDPreconditionerKind kind, RDCosts costs)
{
  const RDGrid    grid  = system->grid;
  const PetscReal ranks = (PetscReal)grid->parts[0] * grid->parts[1] * grid->parts[2];

  return (PetscBool)(!RDPreconditionerObstacle(system, kind) && costs.bytes * grid->total <= MAX_BYTES * ranks);
}

static PetscReal StepCost(RDCosts costs, PetscBool adaptive, PetscReal iterations)
{
  const PetscReal shorter = adaptive ? 2 : 1;

  return iterations * (2 + costs.apply) + (costs.freeze / shorter + costs.factor * shorter) / LIFE;
}

/* A radius changes the Laplacian by no more than a small factor. In a region the FFT leaves smooth errors, which the
   step control takes for its own. */
static PetscBool SuitsTransforms(RDSystem system)
{
  if (RDGridIsStretched(system->grid)) return PETSC_FALSE;
  return (PetscBool)(!system->grid->weight || (!system->grid->shape && RDFirstConstraint(system) < 0));
}

PetscReal RDPreconditionerGap(RDPreconditioner M)
{
  return M->system->grid->spectral ? PetscPowReal(PETSC_PI / 2, M->has_terms ? M->approximation.order : 4) : 1;
}

RDPreconditionerKind RDKindAtFirst(RDSystem system)
{
  const RDPreconditionerKind fft = RD_PRECONDITIONER_FFT, lu = RD_PRECONDITIONER_LU, mg = RD_PRECONDITIONER_MULTIGRID;

  if (system->grid->spectral || system->structure.fractional || RDPreconditionerObstacle(system, lu)) return fft;

  const RDCosts direct = RelativeCosts(system, lu);

  if (system->grid->dim == 1)
    return system->structure.irregular || direct.factor + direct.apply <= CHEAP_BAND * RelativeCosts(system, fft).apply
             ? lu
             : fft;
  if (SuitsTransforms(system)) return fft;

  const PetscBool factors = IsPossible(system, lu, direct);

  for (PetscInt f = 0; f < system->fields; f++)
    if (RDLayers(system, f) > 1) return factors ? lu : mg; /* multigrid is for the second order */
  for (PetscInt f = 0; f < system->fields; f++)
    if (system->structure.algebraic[f] || system->variation)
      return factors && StepCost(direct, PETSC_FALSE, 1.5) <= StepCost(RelativeCosts(system, mg), PETSC_FALSE, 2) ? lu
                                                                                                                  : mg;
  return RD_PRECONDITIONER_ILU; /* first steps are mostly short */
}

/* A run that starts with an incomplete LU goes on to multigrid when its steps have grown. */
PetscReal RDPreconditionerBytes(RDSystem system, RDPreconditionerKind kind)
{
  if (kind == RD_PRECONDITIONER_AUTO && (kind = RDKindAtFirst(system)) == RD_PRECONDITIONER_ILU &&
      IsPossible(system, RD_PRECONDITIONER_MULTIGRID, RelativeCosts(system, RD_PRECONDITIONER_MULTIGRID)))
    kind = RD_PRECONDITIONER_MULTIGRID;
  return RDPreconditionerObstacle(system, kind) ? 0 : RelativeCosts(system, kind).bytes * system->grid->total;
}

/* A rough count for one step; infinite where a kind cannot be relied on. */
static PetscReal Iterations(RDPreconditioner M, RDPreconditionerKind kind, const RDApproximation *approximation)
{
  const RDGrid    grid   = M->system->grid;
  const PetscReal gap    = RDPreconditionerGap(M);
  const PetscReal spread = approximation->greatest / approximation->least;

  if (kind == RD_PRECONDITIONER_FFT && !SuitsTransforms(M->system)) return INFINITY;
  /* The proximal iteration of unit() needs a nearly exact M. Its counts are beside 1.5 for J's own factors. */
  if (kind == RD_PRECONDITIONER_FFT && M->system->variation) return 1.5 * PetscSqr(spread);
  /* A wide spread slows each gain of a digit, and asks for more digits, since M is trusted less. */
  if (kind == RD_PRECONDITIONER_FFT) return 0.5 + PetscSqrtReal(spread) * PetscMax(PetscLogReal(spread) / 2 - 1, 1);
  if (!IsPossible(M->system, kind, KnownCosts(M, kind))) return INFINITY;
  if (kind == RD_PRECONDITIONER_LU) return 1.5 * gap;
  if (grid->dim == 1) return INFINITY;
  if (kind == RD_PRECONDITIONER_MULTIGRID)
    return approximation->order > 2 ? INFINITY : (M->system->variation ? 3 * PetscSqrtReal(spread) : 2) * gap;

  if (M->system->variation) return INFINITY; /* its penalty is stiff at any step */

  /* Above the second order it is no M-matrix's, and breaks down as soon as error-controlled steps have grown. */
  if (approximation->order > 2 && M->adaptive && M->kind == RD_PRECONDITIONER_LU) return INFINITY;

  /* Beyond mild stiffness, the smooth errors that an incomplete LU leaves also hold the steps short. It is not worth
     leaving a stronger kind for steps that it would soon not suit. */
  const PetscBool weaker    = (PetscBool)(M->kind == RD_PRECONDITIONER_LU || M->kind == RD_PRECONDITIONER_MULTIGRID);
  const PetscReal stiffness = approximation->stiffness * (weaker && M->adaptive ? LONGER : 1);

  return gap * (0.5 + PetscSqrtReal(1 + stiffness / 4)) * PetscMax(stiffness / MILD, 1);
}

/* The cheapest of the kinds, which have a bit each; the one in use has the benefit of the doubt, and is the last
 * resort. */
static PetscErrorCode Choose(RDPreconditioner M, unsigned kinds, PetscReal seen, RDPreconditionerKind *best)
{
  const PetscReal shift         = M->J->shift > 0 ? M->J->shift : 1 / M->duration;
  RDApproximation approximation = {.least = 1, .greatest = 1, .stiffness = M->system->grid->total, .order = 4};
  PetscReal       least         = INFINITY;

  PetscFunctionBegin;
  if (M->system->ops.symbol) PetscCall(RDPreconditionerJudge(M, shift, &approximation));
  *best = M->kind;
  for (RDPreconditionerKind kind = RD_PRECONDITIONER_FFT; kind < RD_PRECONDITIONERS; kind++) {
    if (!(kinds >> kind & 1)) continue;

    PetscReal iterations = Iterations(M, kind, &approximation);

    if (kind == M->kind && seen > 0 && iterations < HOPELESS) iterations = PetscMin(iterations, seen);

    const PetscReal cost = StepCost(KnownCosts(M, kind), M->adaptive, iterations) / (kind == M->kind ? GAIN : 1);

    PetscCall(RDInfo(M->system->grid->comm,
                     "preconditioner: %s would take about %.3g iterations and %.3g residuals' work a solve\n",
                     RDPreconditioners[kind], iterations, StepCost(KnownCosts(M, kind), M->adaptive, iterations)));
    if (cost < least) *best = kind;
    least = PetscMin(least, cost);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Transforms and coarse grids carry errors across the whole box, and an unstable uniform state magnifies them. */
static PetscErrorCode FindSafeKinds(RDPreconditioner M, unsigned *kinds)
{
  RDState state;

  PetscFunctionBegin;
  if (M->growth_rate < 0 && M->system->ops.action && !M->system->grid->spectral) {
    PetscCall(RDPreconditionerGetState(M, &state));
    PetscCall(RDRoundOffGrowthRate(M->system, &state, RD_ABSENT, &M->growth_rate));
    PetscCall(VecRestoreArrayRead(M->u, &state.u));
  }
  *kinds = M->growth_rate > SAFE_GROWTH / M->duration ? 1U << RD_PRECONDITIONER_LU | 1U << RD_PRECONDITIONER_ILU : ~0U;
  if (~*kinds)
    PetscCall(RDInfo(M->system->grid->comm,
                     "preconditioner: only lu and ilu are safe, as round-off would grow at the rate %.3g\n",
                     M->growth_rate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerSuggest(RDPreconditioner M, PetscReal seen, RDPreconditionerKind *kind)
{
  unsigned kinds = 0;

  PetscFunctionBegin;
  /* Differences stand in for the spectral Laplacian so roughly that only the costs of the steps can speak for them. */
  *kind = M->system->grid->spectral ? RD_PRECONDITIONER_FFT : M->kind;
  if (M->paper || !M->u || M->system->grid->spectral || M->system->structure.fractional ||
      (M->system->grid->dim == 1 && M->kind == RD_PRECONDITIONER_LU))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindSafeKinds(M, &kinds));
  PetscCall(Choose(M, kinds, seen, kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPreconditionerStronger(RDPreconditioner M, RDPreconditionerKind *kind)
{
  unsigned kinds = 0, stronger = 1U << RD_PRECONDITIONER_LU;

  PetscFunctionBegin;
  *kind = M->kind;
  if (M->paper || !M->u || M->system->structure.fractional || M->kind == RD_PRECONDITIONER_LU)
    PetscFunctionReturn(PETSC_SUCCESS);
  if (M->kind != RD_PRECONDITIONER_MULTIGRID) stronger |= 1U << RD_PRECONDITIONER_MULTIGRID;
  PetscCall(FindSafeKinds(M, &kinds));
  PetscCall(Choose(M, kinds & stronger, 0, kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}
