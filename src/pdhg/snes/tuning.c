/* Step sizes from the spectrum, and when to estimate it again. */
#include "pdhg/snes/pdhgimpl.h"

static const PetscReal MARGIN = 1.03, RESTART_MARGIN = 1.07, MAX_MARGIN = 2;
static const PetscReal BUDGET = 20; /* iterations between estimates, in units of an estimate's cost */

/* The heavy-ball optimum. */
static void TuneDamped(PetscReal lo, PetscReal hi, PDHGSteps *steps, PetscReal *rate)
{
  *rate  = (hi - lo) / (hi + lo);
  *steps = (PDHGSteps){.tau_u = 2 / (lo + hi), .tau_p = 2 / (lo + hi), .omega = 0, .theta = *rate * *rate};
}

/* Theorem 1 of the paper: eta in [1, 4/3) makes the two ends converge equally fast. */
static void TuneTheorem(PetscReal lo, PetscReal hi, PDHGSteps *steps, PetscReal *rate)
{
  const PetscReal ratio = PetscSqr(lo / hi);
  PetscReal       eta   = 1;

  for (PetscInt i = 1; i <= 50; i++) {
    const PetscReal next = eta + ldexp(1.0 / 3, -(int)i);

    if (next - 1 + PetscSqrtReal(next * next - next) < PetscSqrtReal(PetscMax(1 - next * ratio, 0))) eta = next;
  }
  *rate  = PetscSqrtReal(PetscMax(1 - eta * ratio, 0));
  *steps = (PDHGSteps){.tau_u = PetscSqrtReal(eta) / hi, .tau_p = PetscSqrtReal(eta) / hi, .omega = 1, .theta = 1};
}

/* The inverse of the time step; 0 without a TS. */
static PetscErrorCode GetShift(SNES snes, PetscReal *shift)
{
  TS ts = NULL;

  PetscFunctionBegin;
  *shift = 0;
  PetscCall(PDHGGetTS(snes, &ts));
  if (!ts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSGetTimeStep(ts, shift));
  *shift = 1 / PetscAbsReal(*shift);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The time step now, over that of the estimate. */
static PetscReal StepRatio(const PDHGEstimate *estimate, PetscReal shift)
{
  return shift > 0 && estimate->shift > 0 ? estimate->shift / shift : 1;
}

/* If M is a likeness of J, the spectrum lies around 1 and spreads with the time step, so an estimate can be carried to
   a shorter or a somewhat longer step. */
static PetscBool Scales(const PDHGEstimate *estimate)
{
  return (PetscBool)(estimate->sigma_min < 1.1 && estimate->sigma_max > 0.9 && estimate->sigma_max < 10);
}

static PetscBool IsDue(const PDHGEstimate *estimate, PetscReal ratio)
{
  if (estimate->sigma_max == 0 || estimate->spent >= BUDGET * estimate->cost) return PETSC_TRUE;
  return (PetscBool)(Scales(estimate) ? ratio > 2 : PetscAbsReal(ratio - 1) > 0.03);
}

static PetscErrorCode Monitor(SNES snes, PetscBool restart)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  const PetscInt   tabs = ((PetscObject)snes)->tablevel + 1;
  PetscViewer      viewer;

  PetscFunctionBegin;
  PetscCall(PetscViewerASCIIGetStdout(PetscObjectComm((PetscObject)snes), &viewer));
  PetscCall(PetscViewerASCIIAddTab(viewer, tabs));
  PetscCall(PetscViewerASCIIPrintf(viewer, "PDHG spectrum: sigma in [%.4g, %.4g], kappa %.4g, tau %.4g, rate %.4g%s\n",
                                   pdhg->estimate.sigma_min, pdhg->estimate.sigma_max,
                                   pdhg->estimate.sigma_max / pdhg->estimate.sigma_min, pdhg->steps.tau_u, pdhg->rate,
                                   restart ? " (restart)" : ""));
  PetscCall(PetscViewerASCIISubtractTab(viewer, tabs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGTune(SNES snes, PetscBool restart, PetscReal caution)
{
  SNES_PDHG    *pdhg     = (SNES_PDHG *)snes->data;
  PDHGEstimate *estimate = &pdhg->estimate;
  PetscReal     shift;

  PetscFunctionBegin;
  if (pdhg->tuning == SNES_PDHG_TUNING_NONE) {
    pdhg->steps = pdhg->given;
    pdhg->steps.tau_u /= caution;
    pdhg->steps.tau_p /= caution;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetShift(snes, &shift));

  const PetscBool fresh = (PetscBool)(restart || IsDue(estimate, StepRatio(estimate, shift)));

  if (fresh) {
    /* Three or four digits take 4 kappa iterations. If there are not as many, a TS does better with a shorter step. */
    const PetscReal hopeless = shift > 0 && snes->max_its > 100 ? snes->max_its / 4.0 : 1e6;

    PetscCall(PDHGEstimateSpectrum(snes, hopeless));
    if (estimate->sigma_max > hopeless * estimate->sigma_min) {
      estimate->sigma_max = 0;
      snes->reason        = SNES_DIVERGED_MAX_IT;
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    estimate->margin = restart ? PetscMin(RESTART_MARGIN * estimate->margin, MAX_MARGIN) : MARGIN;
    estimate->shift  = shift;
    estimate->spent  = 0;
  }
  if (!(estimate->sigma_max > 0)) {
    snes->reason = SNES_DIVERGED_JACOBIAN_DOMAIN;
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  const PetscReal ratio = StepRatio(estimate, shift);
  PetscReal       lo = estimate->sigma_min, hi = estimate->sigma_max;

  if (Scales(estimate)) { /* the powers err on the wide side */
    if (lo < 1) lo = 1 / (1 + (1 / lo - 1) * PetscPowReal(ratio, ratio > 1 ? 0.75 : 0.5));
    if (hi > 1) hi = 1 + (hi - 1) * PetscPowReal(ratio, ratio > 1 ? 0.5 : 0.25);
  }
  lo /= estimate->margin;
  hi *= estimate->margin * caution;
  if (pdhg->tuning == SNES_PDHG_TUNING_DAMPED) TuneDamped(lo, hi, &pdhg->steps, &pdhg->rate);
  else TuneTheorem(lo, hi, &pdhg->steps, &pdhg->rate);
  if (fresh && pdhg->monitor_spectrum) PetscCall(Monitor(snes, restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGSpend(SNES snes, PetscInt iterations)
{
  PDHGEstimate *estimate = &((SNES_PDHG *)snes->data)->estimate;
  PetscReal     shift;

  PetscFunctionBegin;
  PetscCall(GetShift(snes, &shift));
  /* An estimate from a much longer step is safe but wasteful, so it expires sooner. */
  estimate->spent += iterations * (StepRatio(estimate, shift) < 0.5 ? 8 : 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
