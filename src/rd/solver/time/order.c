/* The error of a step of BDF, and the order and length that it calls for. */
#include "base/lagrange.h"
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/bdfimpl.h"

enum { STABILITY_LIFE = 200 }; /* steps */
/* A point that meets or leaves a bound has a kink in time, which keeps the estimates from falling with the order. But
   its error is made once, and those that add up over a run are of the smooth part between the kinks. So while bounds
   hold anything back, the estimates cannot speak against an order up to this one. */
enum { KINKED_ORDER = 3 };
/* That order is not charged for this: a difference across a kink doubles with each order, over RINGING. */
static const PetscReal KINK_GROWTH = 1.5;

/* Above order 2, a formula loses its stability if the steps grow faster than this. */
static const PetscReal SAFE_GROWTH = 1.5;
/* Nor is it stable at every step, and an oscillating mode can hold the step down long after it has died away. The signs
   are a steady step, and an error that hardly falls with the order. */
static const PetscReal STEADY = 0.02, HARDLY = 2.5;
/* A higher order must promise a step this much longer. */
static const PetscReal BETTER = 1.1;
/* The error constants of neighbouring orders have about this ratio. If the errors have no more, the differences of the
   history do not fall with their order, and are mostly the formula's own ringing (as in Petzold's DASSL). */
static const PetscReal RINGING = 1.35;
/* Warped nodes must divide the error by this: they are less exact on the smooth part of a solution, whose errors last.
 */
static const PetscReal WARP_GAIN = 3;
/* Errors below this fraction of the tolerance may be mostly the solver's, and say nothing of the order. */
static const PetscReal UNSEEN = 0.1;
/* The shortest retry of a step after an event, as a fraction of it */
static const PetscReal SHORTEST = 0.01;
static const PetscReal SINGULAR = 1e5; /* see RDBDFWeigh() */

/* A field that leaves its initial condition faster than linearly has an error in proportion to its size, however short
   the step, and is let off for a negligible one. One that lags behind its prediction has outrun the step, and the solve
   may have found a false root; only a singular source does that to a step SINGULAR times shorter yet. A Rosenbrock step
   has only its estimate to show that it makes sense, and is never let off. */
PetscErrorCode RDBDFWeigh(TS ts)
{
  TS_RD            *bdf    = (TS_RD *)ts->data;
  const RDSystem    system = bdf->shared.equation->system;
  const PetscReal   least  = bdf->shared.linear_step ? 0 : bdf->shared.negligible_dt;
  const RDScales   *scales, *expected = bdf->shared.scales;
  RDScales          trial[2];
  const RDNonlinear solver = RDBDFFormula(ts) ? NULL : bdf->shared.nonlinear;

  PetscFunctionBegin;
  PetscCall(RDScalesForesee(bdf->shared.scales, system->grid, ts->vec_sol, &trial[0], &scales));
  if (solver && ts->time_step <= least && ts->time_step > least / SINGULAR)
    PetscCall(RDScalesForesee(bdf->shared.scales, system->grid, bdf->predicted, &trial[1], &expected));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) {
    const PetscBool waived = (PetscBool)(ts->time_step <= least && RDScalesIsDormant(bdf->shared.scales, f) &&
                                         scales->distance[f] >= expected->distance[f]);

    const PetscReal tolerance =
      fmax(RDScalesTolerance(scales, f, RDAccuracyOf(ts)), RDNonlinearLeastTolerance(solver, f));

    bdf->weight[f] = waived || system->structure.algebraic[f] ? 0 : 1 / tolerance;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* By PETSc's own norm, for a program that has given it tolerances for each unknown, or asked for the greatest error. */
static PetscErrorCode PointwiseError(TS ts, NormType type, PetscReal constant, PetscReal *norm)
{
  TS_RD    *bdf = (TS_RD *)ts->data;
  PetscReal absolute, relative;

  PetscFunctionBegin;
  PetscCall(VecAXPBY(bdf->predicted, 1 - constant, constant, ts->vec_sol));
  PetscCall(TSErrorWeightedNorm(ts, ts->vec_sol, bdf->predicted, type, norm, &absolute, &relative));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasKinks(const TS_RD *bdf)
{
  return (PetscBool)(bdf->shared.equation->system->feasible && RDNonlinearIsEngaged(bdf->shared.nonlinear));
}

static PetscErrorCode Estimate(TS ts, NormType type, PetscReal *norm)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  const PetscBool kinked   = (PetscBool)(bdf->estimated == KINKED_ORDER && HasKinks(bdf));
  const PetscReal constant = RDNodesErrorConstant(&bdf->nodes, bdf->estimated) / (kinked ? KINK_GROWTH : 1);

  PetscCall(RDBDFWeigh(ts));
  if (ts->vatol || ts->vrtol || type != NORM_2) PetscCall(PointwiseError(ts, type, constant, norm));
  else
    PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, 2, (Vec[]){ts->vec_sol, bdf->predicted}, 1,
                              &(RDSum){.c = {0, constant}}, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFEvaluateWLTE(TS ts, NormType type, PetscInt *order, PetscReal *norm)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  bdf->asked = PETSC_TRUE;
  *norm      = bdf->error;
  if (!RDBDFFormula(ts) && (bdf->error < 0 || type != ts->adapt->wnormtype)) PetscCall(Estimate(ts, type, norm));
  if (order) *order = bdf->estimated + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The errors that the orders from `low` to `high` would have made, at most three. */
static PetscErrorCode Errors(TS ts, const RDNodes *nodes, PetscInt low, PetscInt high, PetscReal error[])
{
  TS_RD                   *bdf                    = (TS_RD *)ts->data;
  const RDSolutionHistory *history                = &bdf->shared.history;
  RDSum                    sum[3]                 = {{0}};
  Vec                      x[RD_MAX_TERMS_OF_SUM] = {ts->vec_sol};

  PetscFunctionBegin;
  for (PetscInt j = 0; j <= high; j++) x[j + 1] = history->u[j];
  for (PetscInt q = low; q <= high; q++) {
    Lagrange(q + 1, nodes->earlier, nodes->now, sum[q - low].c + 1);
    for (PetscInt j = 1; j <= q + 1; j++) sum[q - low].c[j] *= RDNodesErrorConstant(nodes, q);
  }
  PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, high + 2, x, high - low + 1, sum, error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFForecast(TS ts, PetscReal *dt, PetscInt *order)
{
  const TS_RD  *bdf   = (TS_RD *)ts->data;
  const RDNodes nodes = RDNodesOf(&bdf->shared.history, bdf->t, PETSC_FALSE, 0);
  PetscReal     error[3];

  PetscFunctionBegin;
  PetscCall(Errors(ts, &nodes, RD_USUAL_ORDER - 2, RD_USUAL_ORDER, error));
  *dt = 0;
  for (PetscInt i = 0, q = RD_USUAL_ORDER - 2; i < 3; i++, q++) {
    const PetscReal allowed = (bdf->t - bdf->start) * ts->adapt->safety * RDStepFactor(error[i], q + 1);

    if (!i || allowed > *dt) *order = q;
    *dt = fmax(*dt, allowed);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFChangeOrder(TS ts, PetscInt order, const char why[])
{
  RDBDF *shared = &((TS_RD *)ts->data)->shared;

  PetscFunctionBegin;
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                   "t = %g: the order goes from %" PetscInt_FMT " to %" PetscInt_FMT ": %s\n", ts->ptime, shared->order,
                   order, why));
  shared->order     = order;
  shared->order_age = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own norm overwrites the prediction. */
static PetscBool MayFilter(TS ts)
{
  const RDBDF *bdf = &((TS_RD *)ts->data)->shared;

  return (PetscBool)(!bdf->observer.observe && !bdf->equation->system->feasible && !bdf->equation->system->variation &&
                     !ts->vatol && !ts->vrtol && ts->adapt->wnormtype == NORM_2);
}

static PetscErrorCode Filter(TS ts)
{
  TS_RD             *bdf       = (TS_RD *)ts->data;
  const RDStability *stability = &bdf->shared.stability;
  Vec                spent[]   = {bdf->base, NULL};

  PetscFunctionBegin;
  if (stability->filtered <= 0 || bdf->estimated != stability->order || bdf->t - ts->ptime <= stability->dt ||
      !MayFilter(ts))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetSolutionUpdate(ts->snes, &spent[1]));
  PetscCall(RDStabilityFilter(bdf->shared.equation, bdf->shared.nonlinear, bdf->t, bdf->shift,
                              RDNodesErrorConstant(&bdf->nodes, bdf->estimated), bdf->predicted, spent, ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the next step would be unstable, takes whichever goes further: a stable order, or a stable step. */
static PetscErrorCode KeepStable(TS ts, PetscReal *next)
{
  TS_RD       *bdf       = (TS_RD *)ts->data;
  RDStability *stability = &bdf->shared.stability;
  PetscReal    error;

  PetscFunctionBegin;
  if (bdf->shared.order <= 2) PetscFunctionReturn(PETSC_SUCCESS);

  /* The filter is tested only once it is needed, since that disturbs M. */
  const PetscBool needed = (PetscBool)(stability->order && *next > stability->dt && MayFilter(ts));

  if (!stability->age || stability->age > STABILITY_LIFE || (needed && stability->order == 2 && !stability->filtered)) {
    Vec spent[] = {bdf->base, NULL, NULL};

    PetscCall(SNESGetFunction(ts->snes, &spent[1], NULL, NULL));
    PetscCall(SNESGetSolutionUpdate(ts->snes, &spent[2]));
    PetscCall(RDStabilityFind(bdf->shared.equation, needed ? bdf->shared.nonlinear : NULL, bdf->t, ts->vec_sol, spent,
                              stability));
  }
  stability->age++;
  if (!stability->order || bdf->shared.order <= stability->order || *next <= stability->dt)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Errors(ts, &bdf->nodes, stability->order, stability->order, &error));

  const PetscReal accurate = ts->time_step * ts->adapt->safety * RDStepFactor(error, stability->order + 1);

  *next = PetscMin(*next, PetscMax(accurate, stability->dt));
  if (accurate > stability->dt) PetscCall(RDBDFChangeOrder(ts, stability->order, "the stiffest modes oscillate"));
  else
    PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                     "t = %g: the next step is %g, for the stability of order %" PetscInt_FMT "\n", ts->ptime, *next,
                     bdf->shared.order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the next steps have warped nodes, given the error that their order would have made with those of this one */
static PetscErrorCode ChooseNodes(TS ts, PetscReal error)
{
  TS_RD          *bdf    = (TS_RD *)ts->data;
  RDBDF          *shared = &bdf->shared;
  const PetscBool warped = bdf->nodes.warped;
  PetscReal       other;

  PetscFunctionBegin;
  shared->warp.warped = PETSC_FALSE;
  if (!RDNodesMayWarp(&shared->history, shared->warp.origin, shared->order)) PetscFunctionReturn(PETSC_SUCCESS);

  const RDNodes nodes = RDNodesOf(&shared->history, bdf->t, (PetscBool)!warped, shared->warp.origin);

  PetscCall(Errors(ts, &nodes, shared->order, shared->order, &other));
  shared->warp.warped = warped ? WARP_GAIN * error <= other : WARP_GAIN * other < error;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After an accepted step: the order of the next, and what that does to its length. While the order still climbs from a
   restart it is looked at in every step, and later only when the history has been made at the present one. */
static PetscErrorCode ChooseOrder(TS ts, PetscReal *next)
{
  TS_RD         *bdf      = (TS_RD *)ts->data;
  RDBDF         *shared   = &bdf->shared;
  const PetscInt order    = bdf->order;
  PetscReal      error[3] = {PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL};
  PetscInt       best     = 1;

  PetscFunctionBegin;
  shared->order = order;
  if (order == bdf->estimated && (++shared->order_age > order || shared->history.n <= RD_MAX_ORDER)) {
    const PetscInt low  = PetscMax(order - 1, 1),
                   high = PetscMin(PetscMin(order + 1, bdf->greatest_order), shared->history.n - 1);

    PetscCall(Errors(ts, &bdf->nodes, low, high, error + low - (order - 1)));

    const PetscBool steady = (PetscBool)(PetscAbsReal(*next / ts->time_step - 1) < STEADY);
    const PetscReal above  = high > order ? bdf->error * error[2] / PetscMax(error[1], 1e-300) : 0;
    const PetscInt  top    = high > order ? 2 : 1;
    const char     *why    = "that promises a longer step";

    if (shared->blind && error[top] < UNSEEN) {
      best = top;
      why  = "a safeguard sets the step";
    } else if (HasKinks(bdf) && order < KINKED_ORDER) {
      best = top;
      why  = "kinks at the bounds hide what that gains";
    } else if (order > (HasKinks(bdf) ? KINKED_ORDER : 2) && error[0] < (steady ? HARDLY : RINGING) * error[1]) {
      best = 0;
      why  = "the errors no longer fall with the order";
    } else if (order == 1 || error[2] < error[1] / HARDLY ||
               RDStepFactor(above, order + 2) > BETTER * RDStepFactor(bdf->error, order + 1))
      best = top;
    if (best != 1) PetscCall(RDBDFChangeOrder(ts, order + best - 1, why));
    else shared->order_age = order / 2;
    PetscCall(ChooseNodes(ts, error[best]));
  }
  PetscCall(KeepStable(ts, next));
  if (shared->order > 2) *next = PetscMin(*next, SAFE_GROWTH * ts->time_step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFAskAdapter(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  bdf->asked = PETSC_FALSE;
  PetscCall(TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, next, accept));
  /* No adapter looks at the step after an event, which may be far too long for a restart. */
  if (*accept && !bdf->asked && ts->event && ts->steprestart && bdf->error > 1) {
    *accept = PETSC_FALSE;
    *next   = ts->time_step * PetscMax(ts->adapt->safety / PetscSqrtReal(bdf->error), SHORTEST);
    PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                     "t = %g: the step of %g after an event is rejected with %g of the tolerance\n", ts->ptime,
                     ts->time_step, bdf->error));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFJudge(TS ts, PetscReal *next, PetscBool *accept)
{
  PetscFunctionBegin;
  PetscCall(Estimate(ts, ts->adapt->wnormtype, &((TS_RD *)ts->data)->error));
  PetscCall(RDBDFAskAdapter(ts, next, accept));
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ChooseOrder(ts, next));
  PetscCall(Filter(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}
