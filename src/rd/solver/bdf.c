#include <petsc/private/tsimpl.h>
#include "rd/solver/bdf.h"

enum { MAX_ATTEMPTS = 5 }; /* at one solve, each with a mended solver */
enum { MAX_ORDER = 6, USUAL_ORDER = 5 };
enum { STABILITY_LIFE = 200 }; /* steps */

/* Above order 2, a formula loses its stability if the steps grow faster than this. */
static const PetscReal SAFE_GROWTH = 1.5;
/* Nor is it stable at every step, and an oscillating mode can hold the step down long after it has died away. The signs
   are a steady step, and an error that hardly falls with the order. */
static const PetscReal STEADY = 0.02, HARDLY = 2.5;
/* Another order must promise a step this much longer. */
static const PetscReal BETTER = 1.1;
/* A solve's error may be this share of the tolerance, over the factor by which the next estimates magnify it. */
static const PetscReal SOLVER_SHARE = 0.3;
/* The trend takes this share of its newest value, which is at most the second in size. It raises no safety factor above
   the third. */
static const PetscReal TREND_WEIGHT = 0.5, STEEPEST = 0.5, BOLDEST = 0.9;
static const PetscReal SINGULAR = 1e5; /* see Weigh() */

typedef struct {
  RDBDF     shared;
  PetscInt  greatest_order;
  PetscReal start; /* of the last step */
  Vec       base, predicted;

  /* The solve under way */
  PetscReal t, shift, error;  /* the last is negative until it is known */
  PetscBool asked;            /* the adapter has wanted it */
  PetscInt  order, estimated; /* of the formula, and of its error, which is less in the first step */
  PetscReal weight[RD_MAX_FIELDS];
} TS_RD;

PetscReal RDAccuracyOf(TS ts)
{
  return (ts->atol + ts->rtol) / 2;
}

static PetscErrorCode SNESTSFormFunction_RD(SNES snes PETSC_UNUSED, Vec u, Vec f, TS ts)
{
  const TS_RD *bdf      = (TS_RD *)ts->data;
  RDEquation   equation = bdf->shared.equation;

  return RDEquationResidual(equation, bdf->t, u, bdf->order > 1 ? bdf->base : bdf->shared.past.u[0], bdf->shift, f);
}

static PetscErrorCode SNESTSFormJacobian_RD(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, TS ts)
{
  const TS_RD *bdf = (TS_RD *)ts->data;

  return TSComputeIJacobian(ts, bdf->t, u, u, bdf->shift, A, B, PETSC_FALSE); /* J does not depend on u' */
}

RDBDF *RDBDFGet(TS ts)
{
  return ts->ops->snesfunction == SNESTSFormFunction_RD ? &((TS_RD *)ts->data)->shared : NULL;
}

static PetscReal Shift(const RDPast *past, PetscReal t, PetscInt order)
{
  PetscReal shift = 0;

  for (PetscInt j = 0; j < order; j++) shift += 1 / (t - past->t[j]);
  return shift;
}

/* The error of a formula is this times the distance of its result from the polynomial through order + 1 past solutions:
   that is the change that one more node would make to it. For a step far shorter than those before, that is next to
   nothing, but only if the solution is as smooth as its past; and steps are cut where it is not, as on the flank of a
   pulse. So the factor stays above half of that for even steps. */
static PetscReal ErrorConstant(const RDPast *past, PetscReal t, PetscInt order)
{
  PetscReal even = 0;

  for (PetscInt j = 1; j <= order; j++) even += (order + 1.0) / j;
  return 1 / PetscMin((t - past->t[order]) * Shift(past, t, order), 2 * even);
}

/* The slope at t of the polynomial through the new solution and `order` past ones is shift (u - base). */
static PetscErrorCode Prepare(TS_RD *bdf)
{
  const RDPast  *past  = &bdf->shared.past;
  const PetscInt order = bdf->order, nodes = PetscMin(order + 1, past->n);
  RDSum          sum[2] = {{.total = 1}, {.total = 1}};
  PetscReal      gain   = 1;

  PetscFunctionBegin;
  bdf->shift = Shift(past, bdf->t, order);
  if (!bdf->predicted) PetscFunctionReturn(PETSC_SUCCESS);
  RDLagrange(nodes, past->t, bdf->t, sum[0].c);
  RDLagrange(order, past->t, bdf->t, sum[1].c);
  for (PetscInt j = 0; j < order; j++) sum[1].c[j] /= (bdf->t - past->t[j]) * bdf->shift;
  PetscCall(
    RDCombine(bdf->shared.equation->system, nodes, past->u, 1 + (order > 1), sum, (Vec[]){bdf->predicted, bdf->base}));
  bdf->shared.nodes      = nodes;
  bdf->shared.prediction = sum[0];
  for (PetscInt j = 0; j < nodes; j++) gain += PetscAbsReal(sum[0].c[j]);
  bdf->shared.share = SOLVER_SHARE / PetscMax(1, nodes > order ? gain * ErrorConstant(past, bdf->t, order) : 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(TS ts, PetscReal dt, PetscInt order, PetscBool *accept)
{
  TS_RD              *bdf = (TS_RD *)ts->data;
  PetscInt            iterations, linear_iterations;
  SNESConvergedReason reason;

  PetscFunctionBegin;
  bdf->t         = ts->ptime + dt;
  bdf->order     = order;
  bdf->estimated = PetscMin(order, bdf->shared.past.n - 1);
  PetscCall(Prepare(bdf));
  if (!bdf->predicted) bdf->shift = 1 / dt; /* the same in every fixed step, whatever the round-off in the times */
  bdf->shared.equation->dt = dt;
  PetscCall(TSPreStage(ts, bdf->t));
  for (PetscInt attempt = 1;; attempt++) {
    PetscBool again = PETSC_FALSE;

    PetscCall(SNESSolve(ts->snes, NULL, ts->vec_sol));
    PetscCall(SNESGetIterationNumber(ts->snes, &iterations));
    PetscCall(SNESGetLinearSolveIterations(ts->snes, &linear_iterations));
    ts->snes_its += iterations;
    ts->ksp_its += linear_iterations;
    PetscCall(SNESGetConvergedReason(ts->snes, &reason));
    if (reason < 0 && bdf->shared.mend && attempt < MAX_ATTEMPTS) PetscCall(bdf->shared.mend(ts, &again));
    if (!again) break;
  }
  PetscCall(TSPostStage(ts, bdf->t, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, bdf->t, ts->vec_sol, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field that leaves its first state faster than linearly has an error in proportion to its size, however short the
   step, and is let off for a negligible one. One that lags behind its prediction has outrun the step, and the solve may
   have found a false root; only a singular source does that to a step SINGULAR times shorter yet. */
static PetscErrorCode Weigh(TS ts)
{
  TS_RD          *bdf    = (TS_RD *)ts->data;
  const RDSystem  system = bdf->shared.equation->system;
  const PetscReal least  = bdf->shared.negligible_dt;
  const RDScales *scales, *expected = bdf->shared.scales;
  RDScales        trial[2];

  PetscFunctionBegin;
  PetscCall(RDScalesForesee(bdf->shared.scales, system->grid, ts->vec_sol, &trial[0], &scales));
  if (ts->time_step <= least && ts->time_step > least / SINGULAR)
    PetscCall(RDScalesForesee(bdf->shared.scales, system->grid, bdf->predicted, &trial[1], &expected));
  for (PetscInt f = 0; f < system->fields; f++) {
    const PetscBool waived = (PetscBool)(ts->time_step <= least && RDScalesIsDormant(bdf->shared.scales, f) &&
                                         scales->distance[f] >= expected->distance[f]);

    bdf->weight[f] = waived || system->algebraic[f] ? 0 : 1 / RDScalesTolerance(scales, f, RDAccuracyOf(ts));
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

static PetscErrorCode Estimate(TS ts, NormType type, PetscReal *norm)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  const PetscReal constant = ErrorConstant(&bdf->shared.past, bdf->t, bdf->estimated);

  PetscCall(Weigh(ts));
  if (ts->vatol || ts->vrtol || type != NORM_2) PetscCall(PointwiseError(ts, type, constant, norm));
  else
    PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, 2, (Vec[]){ts->vec_sol, bdf->predicted}, 1,
                              &(RDSum){.c = {0, constant}}, norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSEvaluateWLTE_RD(TS ts, NormType type, PetscInt *order, PetscReal *norm)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  bdf->asked = PETSC_TRUE;
  *norm      = bdf->error;
  if (bdf->error < 0 || type != ts->adapt->wnormtype) PetscCall(Estimate(ts, type, norm));
  if (order) *order = bdf->estimated + 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The errors that the orders from `low` to `high` would have made, at most three. */
static PetscErrorCode Errors(TS ts, PetscInt low, PetscInt high, PetscReal error[])
{
  TS_RD        *bdf                    = (TS_RD *)ts->data;
  const RDPast *past                   = &bdf->shared.past;
  RDSum         sum[3]                 = {{0}};
  Vec           x[RD_MAX_TERMS_OF_SUM] = {ts->vec_sol};

  PetscFunctionBegin;
  for (PetscInt j = 0; j <= high; j++) x[j + 1] = past->u[j];
  for (PetscInt q = low; q <= high; q++) {
    RDLagrange(q + 1, past->t, bdf->t, sum[q - low].c + 1);
    for (PetscInt j = 1; j <= q + 1; j++) sum[q - low].c[j] *= ErrorConstant(past, bdf->t, q);
  }
  PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, high + 2, x, high - low + 1, sum, error));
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
  if (!stability->age || stability->age > STABILITY_LIFE)
    PetscCall(RDStabilityFind(bdf->shared.equation, bdf->t, ts->vec_sol, stability));
  stability->age++;
  if (!stability->order || bdf->shared.order <= stability->order || *next <= stability->dt)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Errors(ts, stability->order, stability->order, &error));

  const PetscReal accurate =
    ts->time_step * ts->adapt->safety * PetscPowReal(PetscMax(error, 1e-12), -1.0 / (stability->order + 1));

  *next = PetscMin(*next, PetscMax(accurate, stability->dt));
  if (accurate <= stability->dt) PetscFunctionReturn(PETSC_SUCCESS);
  bdf->shared.order     = stability->order;
  bdf->shared.order_age = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* After an accepted step: the order of the next, and what that does to its length. While the order still climbs from a
   restart it is looked at in every step, and later only when the history has been made at the present one. */
static PetscErrorCode ChooseOrder(TS ts, PetscReal *next)
{
  TS_RD         *bdf      = (TS_RD *)ts->data;
  RDBDF         *shared   = &bdf->shared;
  const PetscInt order    = bdf->order;
  PetscReal      error[3] = {PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL}, gain[3];
  PetscInt       best     = 1;

  PetscFunctionBegin;
  shared->order = order;
  if (order == bdf->estimated && (++shared->order_age > order || shared->past.n <= MAX_ORDER)) {
    const PetscInt low  = PetscMax(order - 1, 1),
                   high = PetscMin(PetscMin(order + 1, bdf->greatest_order), shared->past.n - 1);

    PetscCall(Errors(ts, low, high, error + low - (order - 1)));
    for (PetscInt k = 0; k < 3; k++)
      gain[k] = PetscPowReal(PetscMax(error[k] * bdf->error / PetscMax(error[1], 1e-300), 1e-12), -1.0 / (order + k));

    const PetscBool held =
      (PetscBool)(order > 2 && PetscAbsReal(*next / ts->time_step - 1) < STEADY && error[0] < HARDLY * error[1]);

    if (!held && error[2] < PETSC_MAX_REAL &&
        (gain[2] > BETTER * gain[1] || error[2] < error[1] / HARDLY || order == 1))
      best = 2;
    else if (held || (order > 2 && gain[0] > BETTER * gain[1])) best = 0;
    shared->order += best - 1;
    shared->order_age = best == 1 ? order / 2 : 0;
  }
  PetscCall(KeepStable(ts, next));
  if (shared->order > 2) *next = PetscMin(*next, SAFE_GROWTH * ts->time_step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's basic adapter takes the step that would have suited the last error, and so lags where the time scale changes
   steadily: it wastes steps on a decay, and makes its greatest errors on the way into a fast event. So its aim is moved
   by the trend of that step (after Gustafsson, ACM TOMS 20, 1994). */
static PetscErrorCode Judge(TS ts, PetscReal *next, PetscBool *accept)
{
  TS_RD          *bdf    = (TS_RD *)ts->data;
  const TSAdapt   adapt  = ts->adapt;
  const PetscReal safety = adapt->safety;
  RDTrend         trend  = bdf->shared.trend;
  PetscBool       basic;

  PetscFunctionBegin;
  PetscCall(Estimate(ts, adapt->wnormtype, &bdf->error));
  trend.power = bdf->estimated + 1;
  trend.dt    = ts->time_step * PetscPowReal(PetscMax(bdf->error, 1e-10), -1 / trend.power);
  if (trend.power == bdf->shared.trend.power) {
    const PetscReal newest = PetscLogReal(trend.dt / bdf->shared.trend.dt);

    trend.growth += TREND_WEIGHT * (PetscClipInterval(newest, -STEEPEST, STEEPEST) - trend.growth);
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)adapt, TSADAPTBASIC, &basic));
  if (basic && bdf->error <= 1)
    adapt->safety = PetscMin(safety * PetscExpReal(trend.growth), PetscMax(safety, BOLDEST));
  bdf->asked = PETSC_FALSE;
  PetscCall(TSAdaptChoose(adapt, ts, ts->time_step, NULL, next, accept));
  adapt->safety = safety;
  /* No adapter looks at the step after an event, which may be far too long for a restart. */
  if (*accept && !bdf->asked && ts->event && ts->steprestart && bdf->error > 1) {
    *accept = PETSC_FALSE;
    *next   = ts->time_step * PetscMax(safety / PetscSqrtReal(bdf->error), 0.01);
  }
  if (!*accept) PetscFunctionReturn(PETSC_SUCCESS);
  bdf->shared.trend = trend;
  PetscCall(ChooseOrder(ts, next));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(TS ts, PetscBool *accept)
{
  TS_RD    *bdf    = (TS_RD *)ts->data;
  RDPast   *past   = &bdf->shared.past;
  PetscBool staged = PETSC_TRUE;
  PetscReal next;

  PetscFunctionBegin;
  if (bdf->predicted && past->n == 1) { /* the first step's error needs a third node */
    PetscCall(Solve(ts, ts->time_step / 2, 1, &staged));
    if (staged) PetscCall(RDPastPush(past, bdf->t, ts->vec_sol));
  }

  const PetscInt order =
    PetscMin(past->n <= 2 ? past->n : PetscClipInterval(bdf->shared.order, 1, past->n - 1), bdf->greatest_order);

  if (staged) PetscCall(Solve(ts, ts->time_step, order, &staged));
  if (!staged) *accept = PETSC_FALSE;
  if (!staged) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(bdf->predicted ? Judge(ts, &next, accept)
                           : TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, &next, accept));
  if (*accept) ts->ptime = bdf->t;
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_RD(TS ts)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  PetscCall(RDPastFollow(&bdf->shared.past, bdf->shared.equation, bdf->start, NULL, PETSC_FALSE));
  PetscCall(VecCopy(bdf->shared.past.u[0], ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSStep_RD(TS ts)
{
  TS_RD    *bdf    = (TS_RD *)ts->data;
  PetscBool accept = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCheck(bdf->shared.equation, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "This type serves only the TS of an RD");
  PetscCall(RDPastFollow(&bdf->shared.past, bdf->shared.equation, ts->ptime, ts->vec_sol,
                         (PetscBool)(ts->steprestart && bdf->shared.past.n > 1)));
  if (bdf->shared.past.n == 1) {
    bdf->shared.order = bdf->shared.order_age = 0;
    bdf->shared.trend                         = (RDTrend){0};
  }
  bdf->start = ts->ptime;
  for (PetscInt rejections = 1; !ts->reason; rejections++) {
    bdf->error = -1;
    PetscCall(Attempt(ts, &accept));
    if (accept) break;
    PetscCall(TSRollBack_RD(ts));
    ts->reject++;
    if (rejections > 1 && bdf->shared.order > 1) { /* the solution is not as smooth as its past */
      bdf->shared.order--;
      bdf->shared.order_age = 0;
    }
    if (!ts->reason && ts->max_reject >= 0 && rejections > ts->max_reject) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSInterpolate_RD(TS ts, PetscReal t, Vec u)
{
  const TS_RD  *bdf                       = (TS_RD *)ts->data;
  const RDPast *past                      = &bdf->shared.past;
  PetscReal     node[RD_MAX_TERMS_OF_SUM] = {ts->ptime};
  Vec           x[RD_MAX_TERMS_OF_SUM]    = {ts->vec_sol};
  RDSum         sum                       = {.total = 1};
  PetscInt      n                         = 1;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < past->n && n <= bdf->order; j++) {
    if (past->t[j] >= ts->ptime) continue;
    node[n] = past->t[j];
    x[n++]  = past->u[j];
  }
  RDLagrange(n, node, t, sum.c);
  PetscCall(RDCombine(bdf->shared.equation->system, n, x, 1, &sum, &u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSSetUp_RDBDF(TS ts)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  if (bdf->base) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecDuplicate(ts->vec_sol, &bdf->base));
  PetscCall(VecDuplicate(ts->vec_sol, &bdf->predicted));
  bdf->shared.predicted = bdf->predicted;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSReset_RD(TS ts)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  PetscCall(VecDestroy(&bdf->base));
  PetscCall(VecDestroy(&bdf->predicted));
  PetscCall(RDPastReset(&bdf->shared.past));
  bdf->shared.predicted = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSDestroy_RD(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSReset_RD(ts));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFSetOrder_C", NULL));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFGetOrder_C", NULL));
  PetscCall(PetscFree(ts->data));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSBDFSetOrder_RD(TS ts, PetscInt order)
{
  PetscFunctionBegin;
  PetscCheck(order >= 1 && order <= MAX_ORDER, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "-ts_bdf_order must be from 1 to %d, not %" PetscInt_FMT, MAX_ORDER, order);
  ((TS_RD *)ts->data)->greatest_order = order;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSBDFGetOrder_RD(TS ts, PetscInt *order)
{
  *order = ((TS_RD *)ts->data)->greatest_order;
  return PETSC_SUCCESS;
}

static PetscErrorCode TSSetFromOptions_RDBDF(TS ts, CompatOptionItems PetscOptionsObject)
{
  PetscInt order = ((TS_RD *)ts->data)->greatest_order;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of BDF with a variable order");
  PetscCall(PetscOptionsInt("-ts_bdf_order", "The greatest order", "TSBDFSetOrder", order, &order, NULL));
  PetscOptionsHeadEnd();
  PetscCall(TSBDFSetOrder_RD(ts, order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSView_RD(TS ts, PetscViewer viewer)
{
  PetscBool ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii)
    PetscCall(
      PetscViewerASCIIPrintf(viewer, "  greatest order %" PetscInt_FMT "\n", ((TS_RD *)ts->data)->greatest_order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RDBEuler(TS ts)
{
  TS_RD *bdf;

  PetscFunctionBegin;
  PetscCall(PetscNew(&bdf));
  bdf->greatest_order    = 1;
  ts->data               = bdf;
  ts->ops->step          = TSStep_RD;
  ts->ops->rollback      = TSRollBack_RD;
  ts->ops->interpolate   = TSInterpolate_RD;
  ts->ops->snesfunction  = SNESTSFormFunction_RD;
  ts->ops->snesjacobian  = SNESTSFormJacobian_RD;
  ts->ops->view          = TSView_RD;
  ts->ops->reset         = TSReset_RD;
  ts->ops->destroy       = TSDestroy_RD;
  ts->default_adapt_type = TSADAPTNONE;
  ts->usessnes           = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RDBDF(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSCreate_RDBEuler(ts));
  ((TS_RD *)ts->data)->greatest_order = USUAL_ORDER;
  ts->ops->setup                      = TSSetUp_RDBDF;
  ts->ops->setfromoptions             = TSSetFromOptions_RDBDF;
  ts->ops->evaluatewlte               = TSEvaluateWLTE_RD;
  ts->default_adapt_type              = TSADAPTBASIC;
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFSetOrder_C", TSBDFSetOrder_RD));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFGetOrder_C", TSBDFGetOrder_RD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFRegister(void)
{
  PetscFunctionBegin;
  PetscCall(TSRegister(TSRDBEULER, TSCreate_RDBEuler));
  PetscCall(TSRegister(TSRDBDF, TSCreate_RDBDF));
  PetscFunctionReturn(PETSC_SUCCESS);
}
