#include "base/lagrange.h"
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/bdfimpl.h"
#include "rd/system/feasible/feasible.h"

/* A solve's error may be this fraction of the tolerance, over the factor by which the next estimates magnify it. */
static const PetscReal SOLVER_FRACTION = 0.3;
/* With the FFT it has the first fraction, and the steps are shorter by the second to make room for that. In trials this
   was about the cheapest for a given error of the whole run. At three times the fraction, it holds the steps short. */
static const PetscReal FFT_FRACTION = 0.4, FFT_STEP = 0.96;
/* An iteration that leaves this much of the error is slow: the best in trials from 0 to 1. */
static const PetscReal SLOW_RATE = 0.2;
/* After so many rejections the first step of a history is no guide. The next changes no field by more than the first
   fraction at its present rate, but is at least the second fraction of the time, which it must advance. */
enum { BLIND_REJECTIONS = 8 };
static const PetscReal FIRST_CHANGE = 0.01, OF_TIME = 1e-14;

PetscReal RDAccuracyOf(TS ts)
{
  return (ts->atol + ts->rtol) / 2;
}

static PetscErrorCode SNESTSFormFunction_RD(SNES snes PETSC_UNUSED, Vec u, Vec f, TS ts)
{
  return RDNonlinearResidual(((TS_RD *)ts->data)->shared.nonlinear, u, f);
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

PetscErrorCode RDBDFRestart(TS ts)
{
  RDBDF *bdf = RDBDFGet(ts);

  PetscFunctionBegin;
  if (!bdf) PetscFunctionReturn(PETSC_SUCCESS);
  bdf->history.n                = 0;
  ((TS_RD *)ts->data)->observed = 0;
  bdf->stability                = (RDStability){0};
  bdf->switching                = (RDSwitching){0};
  bdf->explicit_step = bdf->linear_step = PETSC_FALSE;
  PetscCall(RDRegistersDestroy(&((TS_RD *)ts->data)->registers)); /* the system may have been compiled anew */
  PetscCall(RDExponentialDestroy(&((TS_RD *)ts->data)->exponential));
  ((TS_RD *)ts->data)->loaded = (RDStamp){0};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ProjectPrediction(TS_RD *bdf, RDFeasible set)
{
  const PetscScalar *last;
  PetscScalar       *predicted;

  PetscFunctionBegin;
  PetscCall(RDEquationMoveBounds(bdf->shared.equation, bdf->t));
  PetscCall(VecGetArrayRead(bdf->shared.history.u[0], &last));
  PetscCall(VecGetArray(bdf->predicted, &predicted));
  RDFeasiblePredict(set, last, predicted);
  PetscCall(VecRestoreArray(bdf->predicted, &predicted));
  PetscCall(VecRestoreArrayRead(bdf->shared.history.u[0], &last));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An iteration with the FFT gains less than one with a local M, and at a steadier rate. So it pays to stop it sooner,
   and to keep the steps from swinging about their best length, which spoils their guesses. */
static PetscBool UsesFFT(RDNonlinear nonlinear)
{
  return (PetscBool)(RDNonlinearGetMethod(nonlinear).preconditioner == RD_PRECONDITIONER_FFT &&
                     !RDNonlinearIsEngaged(nonlinear));
}

/* The order of the formula. The prediction reads one solution more than BDF of its order needs, so local extrapolation
   to the next order is free. It is left out where that order may be unstable; and at order 2, which is the refuge from
   modes that oscillate unseen. Nor does it help a slow solve, whose own error leans the same way and is greater. */
static PetscInt FormulaOrder(const TS_RD *bdf)
{
  const RDBDF    *shared = &bdf->shared;
  const PetscBool stable = (PetscBool)(bdf->order > 2 && bdf->order < PetscMin(bdf->greatest_order, RD_USUAL_ORDER) &&
                                       shared->stability.age && !shared->stability.order);
  const PetscBool helps  = (PetscBool)(UsesFFT(shared->nonlinear) && RDNonlinearGetRate(shared->nonlinear) < SLOW_RATE);

  return bdf->order + (stable && helps && !shared->fixed && RDBDFObserverBears(bdf, bdf->order + 1));
}

/* The slope at t of the polynomial through the new solution and `terms` earlier ones is shift (u - base). */
static PetscErrorCode Prepare(TS_RD *bdf)
{
  const RDSolutionHistory *history = &bdf->shared.history;
  const RDWarp            *warp    = &bdf->shared.warp;
  const RDNodes           *nodes   = &bdf->nodes;
  const PetscInt           order = bdf->order, n = PetscMin(order + 1, history->n), terms = FormulaOrder(bdf);
  RDSum                    sum[2] = {{.total = 1}, {.total = 1}};
  PetscReal                gain   = 1;

  PetscFunctionBegin;
  bdf->nodes =
    RDNodesOf(history, bdf->t, (PetscBool)(warp->warped && RDNodesMayWarp(history, warp->origin, order)), warp->origin);

  const PetscReal shift = RDNodesShift(nodes, terms);

  bdf->shift = nodes->rate * shift;
  Lagrange(n, nodes->earlier, nodes->now, sum[0].c);
  Lagrange(terms, nodes->earlier, nodes->now, sum[1].c);
  for (PetscInt j = 0; j < terms; j++) sum[1].c[j] /= (nodes->now - nodes->earlier[j]) * shift;
  PetscCall(
    RDCombine(bdf->shared.equation->system, n, history->u, 1 + (order > 1), sum, (Vec[]){bdf->predicted, bdf->base}));
  if (bdf->shared.equation->system->feasible && RDNonlinearIsEngaged(bdf->shared.nonlinear))
    PetscCall(ProjectPrediction(bdf, bdf->shared.equation->system->feasible));
  bdf->shared.nodes      = n;
  bdf->shared.prediction = sum[0];
  bdf->formula           = sum[1];
  for (PetscInt j = 0; j < n; j++) gain += PetscAbsReal(sum[0].c[j]);

  const PetscBool fft = UsesFFT(bdf->shared.nonlinear);

  bdf->shared.fraction =
    (fft ? FFT_FRACTION : SOLVER_FRACTION) / PetscMax(1, n > order ? gain * RDNodesErrorConstant(nodes, order) : 1);
  bdf->shared.even = fft ? FFT_STEP * RDNodesEvenStep(nodes, bdf->estimated) : 1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(TS ts, PetscReal dt, PetscInt order, PetscBool *accept)
{
  TS_RD    *bdf = (TS_RD *)ts->data;
  RDOutcome outcome;

  PetscFunctionBegin;
  bdf->t         = ts->ptime + dt;
  bdf->order     = order;
  bdf->estimated = PetscMin(order, bdf->shared.history.n - 1);
  if (bdf->predicted && bdf->shared.history.n > 1 && UsesFFT(bdf->shared.nonlinear))
    RDNonlinearScaleRate(bdf->shared.nonlinear, dt / (bdf->shared.history.t[0] - bdf->shared.history.t[1]));
  if (bdf->predicted) PetscCall(Prepare(bdf));
  else bdf->shift = 1 / dt; /* the same in every fixed step, whatever the round-off in the times */
  bdf->shared.equation->dt = dt;
  PetscCall(TSPreStage(ts, bdf->t));

  const RDStage stage = {bdf->t, bdf->shift, order > 1 ? bdf->base : bdf->shared.history.u[0], bdf->shared.fixed,
                         bdf->shared.held};

  PetscCall(RDNonlinearSolve(bdf->shared.nonlinear, &stage, ts->vec_sol, &outcome));
  ts->snes_its += outcome.iterations;
  ts->ksp_its += outcome.linear_iterations;
  PetscCall(TSPostStage(ts, bdf->t, 0, &ts->vec_sol));
  PetscCall(TSAdaptCheckStage(ts->adapt, ts, bdf->t, ts->vec_sol, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(TS ts, PetscBool *accept)
{
  TS_RD             *bdf     = (TS_RD *)ts->data;
  RDSolutionHistory *history = &bdf->shared.history;
  PetscBool          staged  = PETSC_TRUE;
  PetscReal          next;

  PetscFunctionBegin;
  if (bdf->predicted && history->n == 1) { /* the first step's error needs a third node */
    PetscCall(Solve(ts, ts->time_step / 2, 1, &staged));
    PetscCall(RDBDFObserve(ts, PETSC_TRUE, &ts->time_step, &staged));
    if (staged) PetscCall(RDSolutionHistoryPush(history, bdf->t, ts->vec_sol));
  }

  const PetscInt order = PetscMin(
    history->n <= 2 ? history->n : PetscClipInterval(bdf->shared.order, 1, history->n - 1), bdf->greatest_order);

  if (staged) PetscCall(Solve(ts, ts->time_step, order, &staged));
  if (!staged) *accept = PETSC_FALSE;
  if (!staged) PetscFunctionReturn(PETSC_SUCCESS);
  if (RDBDFIsObservedClosely(ts)) bdf->shared.blind = PETSC_TRUE;
  PetscCall(bdf->predicted ? RDBDFJudge(ts, &next, accept)
                           : TSAdaptChoose(ts->adapt, ts, ts->time_step, NULL, &next, accept));
  PetscCall(RDBDFObserve(ts, PETSC_FALSE, &next, accept));
  if (*accept) ts->ptime = bdf->t;
  ts->time_step = next;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSRollBack_RD(TS ts)
{
  TS_RD *bdf = (TS_RD *)ts->data;

  PetscFunctionBegin;
  PetscCall(RDSolutionHistoryFollow(&bdf->shared.history, bdf->shared.equation, bdf->start, NULL, PETSC_FALSE));
  PetscCall(VecCopy(bdf->shared.history.u[0], ts->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* h = 0.01 |u| / |u'| (Hairer, Norsett and Wanner, Solving ODEs I, II.4). It would be needlessly short for a trace that
   a source feeds, so it waits until the rejections show a time scale that they are slow to reach. */
static PetscErrorCode StartFromRates(TS ts)
{
  const TS_RD   *bdf    = (TS_RD *)ts->data;
  const RDSystem system = bdf->shared.equation->system;
  PetscReal      size[RD_MAX_FIELDS], rate[RD_MAX_FIELDS], dt = ts->time_step;

  PetscFunctionBegin;
  PetscCall(RDEquationResidual(bdf->shared.equation, ts->ptime + dt, ts->vec_sol, NULL, 0, bdf->predicted));
  PetscCall(RDUnknownsNorm(system->grid, ts->vec_sol, NORM_1, size));
  PetscCall(RDUnknownsNorm(system->grid, bdf->predicted, NORM_1, rate));
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++)
    if (!system->structure.algebraic[f] && size[f] > 0 && isfinite(rate[f]) && dt * rate[f] > FIRST_CHANGE * size[f])
      dt = FIRST_CHANGE * size[f] / rate[f];
  dt = PetscMax(dt, PetscMax(OF_TIME * PetscAbsReal(ts->ptime), ts->adapt->dt_min));
  if (dt >= ts->time_step) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts), "t = %g: the rates ask for a first step of %g\n", ts->ptime, dt));
  ts->time_step = dt;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSStep_RD(TS ts)
{
  TS_RD          *bdf    = (TS_RD *)ts->data;
  PetscBool       accept = PETSC_TRUE;
  const PetscReal tried  = ts->time_step;

  PetscFunctionBegin;
  PetscCheck(bdf->shared.equation, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_WRONGSTATE,
             "This type serves only the TS of an RD");
  PetscCall(RDSolutionHistoryFollow(&bdf->shared.history, bdf->shared.equation, ts->ptime, ts->vec_sol,
                                    (PetscBool)(ts->steprestart && bdf->shared.history.n > 1)));
  if (bdf->shared.history.n == 1) {
    bdf->shared.order = bdf->shared.order_age = 0;
    bdf->shared.warp                          = (RDWarp){.origin = ts->ptime};
    PetscCall(TSAdaptReset(ts->adapt));
    PetscCall(RDInfo(PetscObjectComm((PetscObject)ts), "t = %g: a new history starts, at order 1\n", ts->ptime));
  }
  bdf->start = ts->ptime;
  for (PetscInt rejections = 1; !ts->reason; rejections++) {
    bdf->error = -1;
    PetscCall((bdf->shared.linear_step      ? RDRosenbrockAttempt
               : !bdf->shared.explicit_step ? Attempt
               : bdf->shared.exponential    ? RDAdamsAttempt
                                            : RDRockAttempt)(ts, &accept));
    if (accept) PetscFunctionReturn(RDSwitchingAfterStep(ts, tried));
    PetscCall(TSRollBack_RD(ts));
    ts->reject++;
    if (rejections == BLIND_REJECTIONS && bdf->predicted && !bdf->shared.fixed && bdf->shared.history.n == 1)
      PetscCall(StartFromRates(ts));
    if (bdf->shared.explicit_step) PetscCall(RDSwitchingAfterRejection(ts, rejections));
    else if (bdf->shared.linear_step) PetscCall(RDRosenbrockAfterRejection(ts, rejections, tried));
    else if (rejections > 1 && bdf->shared.order > 1)
      PetscCall(
        RDBDFChangeOrder(ts, bdf->shared.order - 1, "rejections show that the solution is no longer as smooth"));
    if (!ts->reason && ts->max_reject >= 0 && rejections > ts->max_reject) ts->reason = TS_DIVERGED_STEP_REJECTED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSInterpolate_RD(TS ts, PetscReal t, Vec u)
{
  const TS_RD             *bdf                       = (TS_RD *)ts->data;
  const RDSolutionHistory *history                   = &bdf->shared.history;
  PetscReal                node[RD_MAX_TERMS_OF_SUM] = {ts->ptime};
  Vec                      x[RD_MAX_TERMS_OF_SUM]    = {ts->vec_sol};
  RDSum                    sum                       = {.total = 1};
  PetscInt                 n                         = 1;

  PetscFunctionBegin;
  for (PetscInt j = 0; j < history->n && n <= bdf->order; j++) {
    if (history->t[j] >= ts->ptime) continue;
    node[n] = history->t[j];
    x[n++]  = history->u[j];
  }
  Lagrange(n, node, t, sum.c);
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
  PetscCall(VecDestroy(&bdf->spare));
  PetscCall(RDRosenbrockReset(ts));
  PetscCall(RDRegistersDestroy(&bdf->registers));
  PetscCall(RDExponentialDestroy(&bdf->exponential));
  bdf->loaded = (RDStamp){0};
  PetscCall(RDSolutionHistoryReset(&bdf->shared.history));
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
  PetscCheck(order >= 1 && order <= RD_MAX_ORDER, PetscObjectComm((PetscObject)ts), PETSC_ERR_ARG_OUTOFRANGE,
             "-ts_bdf_order must be from 1 to %d, not %" PetscInt_FMT, RD_MAX_ORDER, order);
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
  ((TS_RD *)ts->data)->greatest_order = RD_USUAL_ORDER;
  ts->ops->setup                      = TSSetUp_RDBDF;
  ts->ops->setfromoptions             = TSSetFromOptions_RDBDF;
  ts->ops->evaluatewlte               = RDBDFEvaluateWLTE;
  ts->default_adapt_type              = TSADAPTRD;
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFSetOrder_C", TSBDFSetOrder_RD));
  PetscCall(PetscObjectComposeFunction((PetscObject)ts, "TSBDFGetOrder_C", TSBDFGetOrder_RD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSCreate_RDRock(TS ts)
{
  PetscFunctionBegin;
  PetscCall(TSCreate_RDBEuler(ts));
  ((TS_RD *)ts->data)->greatest_order = 4;
  ts->ops->setup                      = TSSetUp_RDBDF;
  ts->ops->evaluatewlte               = RDBDFEvaluateWLTE;
  ts->default_adapt_type              = TSADAPTRD;
  ts->usessnes                        = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFRegister(void)
{
  PetscFunctionBegin;
  PetscCall(RDAdaptRegister());
  PetscCall(TSRegister(TSRDBEULER, TSCreate_RDBEuler));
  PetscCall(TSRegister(TSRDBDF, TSCreate_RDBDF));
  PetscCall(TSRegister(TSRDROCK, TSCreate_RDRock));
  PetscFunctionReturn(PETSC_SUCCESS);
}
