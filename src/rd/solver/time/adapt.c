#include <petsc/private/tsimpl.h>
#include "rd/solver/log.h"
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/bdf.h"

/* The defaults of the two options: the trend remembers about two steps, and a costly iteration takes off a tenth. */
static const PetscReal WEIGHT = 0.5, THRIFT = 0.1;
/* The trend's newest value is at most the first in size, and it raises no safety factor above the second. */
static const PetscReal STEEPEST = 0.5, BOLDEST = 0.9;
/* Thrift begins above so many iterations, and leaves at least this fraction of the aim. */
static const PetscReal FEW = 5, LEAST = 0.6;

typedef struct {
  PetscReal weight, thrift;
  RDTrend   trend;
} TSAdapt_RD;

/* Negative if the type has none yet. It goes as that power of the step. */
static PetscErrorCode EstimateError(TSAdapt adapt, TS ts, PetscInt *power, PetscReal *error)
{
  PetscReal absolute, relative;
  Vec       embedded;

  PetscFunctionBegin;
  *power = PETSC_DECIDE;
  *error = -1;
  if (ts->ops->evaluatewlte) PetscFunctionReturn(TSEvaluateWLTE(ts, adapt->wnormtype, power, error));
  if (!ts->ops->evaluatestep || !adapt->candidates.n) PetscFunctionReturn(PETSC_SUCCESS);
  *power = adapt->candidates.order[0];
  PetscCall(DMGetGlobalVector(ts->dm, &embedded));
  PetscCall(TSEvaluateStep(ts, *power - 1, embedded, NULL));
  PetscCall(TSErrorWeightedNorm(ts, ts->vec_sol, embedded, adapt->wnormtype, error, &absolute, &relative));
  PetscCall(DMRestoreGlobalVector(ts->dm, &embedded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The safety factor after a step h that has met the tolerance. Where a solve gains little in an iteration, a shorter
   step's better guess saves as many iterations as the additional steps cost. So its smaller error is free, and the aim
   is lowered (much as in Hairer and Wanner's RADAU5). */
static PetscErrorCode Predict(TSAdapt adapt, TS ts, PetscReal h, PetscInt power, PetscReal error, PetscReal *safety)
{
  TSAdapt_RD     *rd         = (TSAdapt_RD *)adapt->data;
  RDTrend        *trend      = &rd->trend;
  const RDBDF    *bdf        = RDBDFGet(ts);
  const PetscReal even       = bdf && bdf->predicted ? bdf->even : 1;
  const PetscReal ideal      = h * even * RDStepFactor(error, power);
  PetscInt        iterations = 0, linear = 0;

  PetscFunctionBegin;
  if (power == trend->power && trend->dt > 0) {
    const PetscReal newest = PetscLogReal(ideal / trend->dt);

    trend->growth += rd->weight * (PetscClipInterval(newest, -STEEPEST, STEEPEST) - trend->growth);
  }
  trend->power = power;
  trend->dt    = ideal;
  if (ts->snes) PetscCall(SNESGetIterationNumber(ts->snes, &iterations));
  if (ts->snes) PetscCall(SNESGetLinearSolveIterations(ts->snes, &linear));
  /* Multipliers take their iterations however short the step is, and only a step of BDF has any. */
  if (bdf && (RDBDFFormula(ts) || RDNonlinearIsEngaged(bdf->nonlinear))) iterations = linear = 0;
  *safety = PetscMin(even * adapt->safety * PetscExpReal(trend->growth), PetscMax(adapt->safety, BOLDEST)) *
            PetscClipInterval(1 - rd->thrift * (PetscMax(iterations, linear) - FEW), LEAST, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* `accept` comes as the verdict on the last attempt. */
static PetscErrorCode TSAdaptChoose_RD(TSAdapt adapt, TS ts, PetscReal h, PetscInt *next_scheme, PetscReal *next_h,
                                       PetscBool *accept, PetscReal *error, PetscReal *absolute, PetscReal *relative)
{
  PetscReal safety = *accept ? adapt->safety : adapt->safety * adapt->reject_safety;
  PetscInt  power;

  PetscFunctionBegin;
  *next_scheme = 0;
  *next_h      = h;
  *absolute = *relative = -1;
  PetscCall(EstimateError(adapt, ts, &power, error));
  *accept = (PetscBool)(*error <= 1 || adapt->always_accept || h < (1 + PETSC_SQRT_MACHINE_EPSILON) * adapt->dt_min);
  if (*error < 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (*error <= 1) PetscCall(Predict(adapt, ts, h, power, *error, &safety));

  PetscReal factor = isnan(*error) ? 0 : *error > 0 ? safety * PetscPowReal(*error, -1.0 / power) : PETSC_INFINITY;

  if (adapt->timestepjustdecreased) {
    factor = PetscMin(factor, 1);
    adapt->timestepjustdecreased--;
  }
  *next_h =
    PetscClipInterval(h * PetscClipInterval(factor, adapt->clip[0], adapt->clip[1]), adapt->dt_min, adapt->dt_max);
  if (*next_h < h)
    PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                     "t = %g: the step of %g is %s with %g of the tolerance; the next is %g\n", ts->ptime, h,
                     *accept ? "accepted" : "rejected", *error, *next_h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDAdaptSetPrediction(TSAdapt adapt, PetscReal weight, PetscReal thrift)
{
  if (adapt->ops->choose == TSAdaptChoose_RD)
    *(TSAdapt_RD *)adapt->data = (TSAdapt_RD){.weight = weight, .thrift = thrift};
}

RDTrend *RDAdaptGetTrend(TSAdapt adapt)
{
  return adapt->ops->choose == TSAdaptChoose_RD ? &((TSAdapt_RD *)adapt->data)->trend : NULL;
}

static PetscErrorCode TSAdaptSetFromOptions_RD(TSAdapt adapt, CompatOptionItems PetscOptionsObject)
{
  TSAdapt_RD *rd = (TSAdapt_RD *)adapt->data;

  PetscFunctionBegin;
  PetscOptionsHeadBegin(PetscOptionsObject, "Options of predictive step-size control");
  PetscCall(PetscOptionsReal("-ts_adapt_rd_trend", "Weight of the newest step in the trend", NULL, rd->weight,
                             &rd->weight, NULL));
  PetscCall(PetscOptionsReal("-ts_adapt_rd_thrift", "Fraction by which each costly iteration lowers the aim", NULL,
                             rd->thrift, &rd->thrift, NULL));
  PetscOptionsHeadEnd();
  PetscCheck(rd->weight >= 0 && rd->weight <= 1 && rd->thrift >= 0 && rd->thrift <= 1,
             PetscObjectComm((PetscObject)adapt), PETSC_ERR_ARG_OUTOFRANGE,
             "-ts_adapt_rd_trend and -ts_adapt_rd_thrift must be from 0 to 1, not %g and %g", rd->weight, rd->thrift);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdaptView_RD(TSAdapt adapt, PetscViewer viewer)
{
  const TSAdapt_RD *rd = (TSAdapt_RD *)adapt->data;
  PetscBool         ascii;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)viewer, PETSCVIEWERASCII, &ascii));
  if (ascii) PetscCall(PetscViewerASCIIPrintf(viewer, "weight of the trend %g, thrift %g\n", rd->weight, rd->thrift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TSAdaptReset_RD(TSAdapt adapt)
{
  ((TSAdapt_RD *)adapt->data)->trend = (RDTrend){0};
  return PETSC_SUCCESS;
}

static PetscErrorCode TSAdaptDestroy_RD(TSAdapt adapt)
{
  return PetscFree(adapt->data);
}

static PetscErrorCode TSAdaptCreate_RD(TSAdapt adapt)
{
  TSAdapt_RD *rd;

  PetscFunctionBegin;
  PetscCall(PetscNew(&rd));
  *rd                        = (TSAdapt_RD){.weight = WEIGHT, .thrift = THRIFT};
  adapt->data                = rd;
  adapt->ops->choose         = TSAdaptChoose_RD;
  adapt->ops->setfromoptions = TSAdaptSetFromOptions_RD;
  adapt->ops->view           = TSAdaptView_RD;
  adapt->ops->reset          = TSAdaptReset_RD;
  adapt->ops->destroy        = TSAdaptDestroy_RD;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAdaptRegister(void)
{
  return TSAdaptRegister(TSADAPTRD, TSAdaptCreate_RD);
}
