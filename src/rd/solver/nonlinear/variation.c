/* unit() as a term of the proximal PDHG: K is the gradient, and the multiplier is the flux.

   The iteration has two kinds of slow mode, and each hides its error behind a short update. Where b has a slope, the
   penalty holds it back: the error is the update times rho over the stiffness of its wave. Where b should be flat, the
   flux is slow to spread: the error is the gap K u - v times the width of the plateau. So the penalty follows the ratio
   of these two errors, as in residual balancing, and their sum is what ends a solve. */
#include "rd/grid/sizes.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/feasible/feasible.h"
#include "rd/system/jacobian/symbol.h"
#include "rd/system/variation/variation.h"

/* The constants come from trials on images, channels and ducts, where half or twice each costs up to a quarter more. */
enum { PATIENCE = 6 };                       /* iterations before the first change of the penalty in a solve */
static const PetscReal FIRST          = 4;   /* the first penalty, over the factor by the slope */
static const PetscReal AIM            = 0.5; /* the error on plateaus, over that on slopes */
static const PetscReal MOST_DOUBLINGS = 3;   /* at one change */
static const PetscReal FADING         = 0.9; /* of the plateaus' width, from one solve to the next */
/* The estimate of the error swings. It is not believed to fall faster than the relaxation lets any error fall. */
static const PetscReal FASTEST = PDHG_RELAXATION - 1;

/* A field that is held at rest has no scale. It is solved to this fraction of how far the flux alone would move it. */
static const PetscReal OF_FLUX = 1e-11;

static const PetscReal LEVELLED = 10; /* times the tolerance of a solve, from which a flat field is made uniform */

/* Of a term in the solve under way */
typedef struct {
  PetscReal *level,
    *width; /* in the solver's memory; the second is the greatest of |change of b| / |change of its gradient| */
  RDStiffness stiffness;
  PetscReal   votes; /* the sum of the levels that `count` iterations have called for */
  PetscInt    count, patience;
  PetscBool   flat;       /* v is 0 everywhere, to round-off */
  PetscReal   lag, error; /* the error on slopes, in updates; and the whole error, weighted */
} Control;

typedef struct {
  RDSymbol symbol;
  Control  control[RD_MAX_UNITS];
} Terms;

static ptrdiff_t Length(const struct _n_RDVariation *variation, PetscInt k)
{
  return variation->term[k].components * variation->stride;
}

static PetscInt Size(RDSystem system)
{
  ptrdiff_t size = 0;

  if (!system->variation) return -1;
  for (PetscInt k = 0; k < system->variation->terms; k++) size += Length(system->variation, k);
  return (PetscInt)size;
}

static PetscReal CellWidth(const struct _n_RDGrid *grid)
{
  PetscReal width = 0;

  for (PetscInt axis = 0; axis < grid->dim; axis++) width = PetscMax(width, RDGridGreatestWidth(grid, axis));
  return width;
}

/* What turns the 2-norm of an error of b into a multiple of what is allowed */
static PetscReal WeightOf(RDNonlinear nonlinear, const RDVariationTerm *term)
{
  return nonlinear->proximal.weight[term->field] / term->gain;
}

/* The penalty depends on the first iterate, so the first dual step adds m / rho. */
static PetscErrorCode Begin(RDNonlinear nonlinear, void *data, PetscScalar z[])
{
  Terms *terms = data;

  PetscFunctionBegin;
  if (!terms->symbol) PetscCall(RDSymbolCreate(nonlinear->system, PETSC_FALSE, &terms->symbol));
  PetscCall(PetscArrayzero(z, Size(nonlinear->system)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(RDNonlinear nonlinear, Terms *terms, PetscInt k, const RDState *state)
{
  RDVariationTerm *term    = &nonlinear->system->variation->term[k];
  Control         *control = &terms->control[k];
  RDStiffness      all[RD_MAX_FIELDS];
  PetscReal        factor, slope;

  PetscFunctionBegin;
  PetscCall(RDSymbolFindStiffness(terms->symbol, state, nonlinear->J.shift, term->penalty, 1, all));
  *control = (Control){.level     = &nonlinear->memory.level[k],
                       .width     = &nonlinear->memory.width[k],
                       .stiffness = all[term->field],
                       .patience  = PATIENCE};

  const PetscBool known = (PetscBool)(*control->width > 0);

  *control->width = PetscMax(FADING * *control->width, CellWidth(nonlinear->system->grid));
  if (known) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDVariationMeasure(nonlinear->system->variation, term, state, &factor, &slope));
  if (factor > 0 && slope > 0) *control->level = log2(FIRST * factor / slope);
  else if (control->stiffness.greatest > 0)
    *control->level = log2(control->stiffness.least * control->stiffness.greatest) / 2;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fewer votes than the patience move the level only part of the way. */
static void CountVotes(Control *control)
{
  *control->level += (control->votes - control->count * *control->level) / control->patience;
  control->votes = 0;
  control->count = 0;
}

/* No wave gains from a penalty beyond the ends of the stiffness. Rungs let a local M keep its factors, and each change
   within a solve lengthens the wait for the next, so that they come to an end. */
static PetscReal ChoosePenalty(Control *control, PetscReal penalty, PetscBool first)
{
  const RDStiffness *stiffness = &control->stiffness;

  if (control->count >= control->patience) CountVotes(control);
  if (stiffness->greatest > 0)
    *control->level = PetscClipInterval(*control->level, log2(stiffness->least), log2(stiffness->greatest) + 1);
  if (fabs(*control->level - log2(penalty)) < (first ? 0.5 : 1)) return penalty;
  if (!first) control->patience += control->patience / 2;
  return exp2(round(2 * *control->level) / 2);
}

/* The two errors of b after an update of this length, which was made with this penalty. Each face counts twice in the
   sums. A mixture has no last v, and keeps the waves of the iterate before. */
static PetscReal Estimate(Control *control, const PetscReal sum[], PetscReal moved, PetscReal penalty, PetscBool mixed)
{
  const PetscBool seen = (PetscBool)(moved > 0 && !mixed);

  if (seen) {
    const PetscReal wave      = PetscSqrtReal(sum[RD_BALL_PROX_CHANGE] / 2) / moved,
                    stiffness = RDStiffnessAt(&control->stiffness, wave);
    const PetscReal width     = moved / PetscSqrtReal(sum[RD_BALL_SLOPE_CHANGE] / 2);

    control->lag    = !(wave > 0) ? 0 : stiffness > 0 ? penalty / stiffness : 1;
    *control->width = PetscMax(*control->width, PetscMin(width, 1 / control->stiffness.longest));
  }

  const PetscReal on_slopes = control->lag * moved, on_plateaus = *control->width * PetscSqrtReal(sum[RD_BALL_GAP] / 2);

  if (seen && on_slopes + on_plateaus > 0) {
    control->votes +=
      log2(penalty) + PetscClipInterval(log2(on_plateaus / on_slopes / AIM) / 2, -MOST_DOUBLINGS, MOST_DOUBLINGS);
    control->count++;
  }
  return hypot(on_slopes, on_plateaus);
}

static PetscErrorCode StepTerm(RDNonlinear nonlinear, Terms *terms, PetscInt k, const RDState *state,
                               const PDHGDualStep *step, PetscScalar z[])
{
  const RDVariation variation = nonlinear->system->variation;
  RDVariationTerm  *term      = &variation->term[k];
  Control          *control   = &terms->control[k];
  const PetscBool   first     = (PetscBool)!step->iteration;
  const PetscReal   before    = nonlinear->equation->penalty[term->penalty];
  PetscReal        *weight    = &nonlinear->proximal.weight[term->field];
  PetscReal         sum[RD_BALL_SUMS];

  PetscFunctionBegin;
  if (first) PetscCall(Start(nonlinear, terms, k, state));

  const PetscReal penalty = ChoosePenalty(control, before, first), change = 1 / penalty - (first ? 0 : 1 / before);
  const ptrdiff_t n = change != 0 ? Length(variation, k) : 0;

#pragma omp simd
  for (ptrdiff_t i = 0; i < n; i++) z[i] += change * term->multiplier[i];
  nonlinear->equation->penalty[term->penalty] = penalty;
  PetscCall(RDVariationStep(variation, term, state, (RDDualStep){penalty, step->relaxation, PDHG_RELAXATION}, z, sum));
  control->flat = (PetscBool)(sum[RD_BALL_PROX] <= PetscSqr(LEVELLED * OF_FLUX) * sum[RD_BALL_MULTIPLIER]);
  *weight =
    PetscMin(*weight, term->gain * control->stiffness.longest / (OF_FLUX * PetscSqrtReal(sum[RD_BALL_MULTIPLIER])));
  if (first || *weight == 0) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal error = Estimate(control, sum, term->gain * step->moved[term->field], before, step->mixed);

  control->error = PetscMax(WeightOf(nonlinear, term) * error, FASTEST * control->error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Dual(RDNonlinear nonlinear, void *data, PDHGDualStep *step, PetscScalar u[], PetscScalar z[],
                           PetscReal *square)
{
  const RDVariation variation = nonlinear->system->variation;
  const RDEquation  equation  = nonlinear->equation;
  Terms            *terms     = data;
  RDState           old;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(equation, nonlinear->J.t, equation->old, &old));

  const PetscBool      first   = (PetscBool)(nonlinear->own_snes && nonlinear->memory.width[0] == 0);
  const PetscErrorCode refusal = step->iteration ? PETSC_SUCCESS : RDVariationCheck(variation, &old, first);
  RDState              state   = old;

  state.u       = u;
  state.version = ++nonlinear->system->versions;
  for (PetscInt k = 0; k < variation->terms && !refusal; z += Length(variation, k++)) {
    PetscCall(StepTerm(nonlinear, terms, k, &state, step, z));
    *square += PetscSqr(terms->control[k].error / PDHG_ERROR_OF_GAP);
  }
  step->lag = PetscMax(step->lag, 1);
  PetscCall(RDEquationRestoreState(equation, equation->old, &old));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Weigh(RDNonlinear nonlinear, void *data PETSC_UNUSED, PetscScalar change[])
{
  const RDVariation variation = nonlinear->system->variation;

  for (PetscInt k = 0; k < variation->terms; change += Length(variation, k++)) {
    const PetscReal weight =
      WeightOf(nonlinear, &variation->term[k]) * CellWidth(nonlinear->system->grid) / PETSC_SQRT2;
    const ptrdiff_t n = Length(variation, k);

#pragma omp simd
    for (ptrdiff_t i = 0; i < n; i++) change[i] *= weight;
  }
}

/* A field that is flat everywhere is made exactly so, or its noise would become its scale. */
static PetscErrorCode End(RDNonlinear nonlinear, void *data, PetscBool converged, PetscScalar u[])
{
  const RDVariation variation = nonlinear->system->variation;

  PetscFunctionBegin;
  RDVariationSettle(variation, converged);
  for (PetscInt k = 0; k < variation->terms; k++) {
    const RDVariationTerm *term    = &variation->term[k];
    Control               *control = &((Terms *)data)->control[k];
    const PetscReal        weight  = nonlinear->proximal.weight[term->field];

    if (converged) CountVotes(control);
    else nonlinear->memory.level[k] = nonlinear->memory.width[k] = 0;
    if (!(converged && control->flat && term->plain && weight > 0)) continue;
    PetscCall(RDVariationLevel(variation, term, LEVELLED / weight, u));
    if (nonlinear->system->feasible) RDFeasibleProject(nonlinear->system->feasible, u, NULL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Destroy(void *data)
{
  return RDSymbolDestroy(&((Terms *)data)->symbol);
}

const RDProximalTerm RDTermVariation = {
  .bytes = sizeof(Terms), .size = Size, .begin = Begin, .dual = Dual, .weigh = Weigh, .end = End, .destroy = Destroy};
