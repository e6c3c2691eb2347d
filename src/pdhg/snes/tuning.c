/* Step sizes from the spectrum, and when to estimate it again. */
#include "pdhg/snes/pdhgimpl.h"

static const PetscReal MARGIN = 1.03, RESTART_MARGIN = 1.07, MAX_MARGIN = 2;
static const PetscReal WIDE       = 100; /* a kappa that conjugate steps need not know more closely */
static const PetscReal BUDGET     = 20;  /* iterations between estimates, in units of an estimate's cost */
static const PetscReal USUAL_COST = 25;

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

/* If M is a constant-coefficient approximation of J, the spectrum lies around 1 and spreads with the time step, so an
   estimate can be carried to a shorter or a somewhat longer step. */
static PetscBool Scales(const PDHGEstimate *estimate)
{
  return (PetscBool)(estimate->sigma_min < 1.1 && estimate->sigma_max > 0.9 && estimate->sigma_max < 10);
}

static PetscBool IsMade(const PDHGEstimate *estimate)
{
  return (PetscBool)(estimate->cost > 0 && estimate->sigma_max > 0);
}

/* Conjugate steps do not rest on the estimate, so only the budget calls for a new one. It does for the first too,
   unless the convergence test, the guard or the user is waiting for it. */
static PetscBool IsEarned(SNES snes, PDHGOccasion occasion)
{
  const SNES_PDHG    *pdhg     = (SNES_PDHG *)snes->data;
  const PDHGEstimate *estimate = &pdhg->estimate;
  const PetscBool     made     = IsMade(estimate);

  if (!made && (snes->stol > 0 || occasion == PDHG_AT_STANDSTILL || pdhg->monitor_spectrum)) return PETSC_TRUE;
  return (PetscBool)(estimate->spent + snes->iter >= 3 * BUDGET * (made ? estimate->cost : USUAL_COST));
}

/* Fixed steps need an estimate at once if the old cannot be carried; but where the step has merely grown, they leave it
   to the guard until half the budget is spent. */
static PetscBool IsDue(const PDHGEstimate *estimate, PetscInt iterations, PetscReal ratio)
{
  const PetscReal spent = estimate->spent, budget = BUDGET * estimate->cost;

  if (estimate->sigma_max == 0 || iterations || spent >= budget) return PETSC_TRUE;
  return (PetscBool)(Scales(estimate) ? ratio > 2 && spent >= budget / 2 : PetscAbsReal(ratio - 1) > 0.03);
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

/* Conjugate steps find their own way, and the estimate only tells how far M^-1 F can be trusted as the error. So after
   the first, an estimate must make do with a fraction of the iterations since the last. */
static PetscErrorCode Estimate(SNES snes, PetscBool in_ts)
{
  SNES_PDHG    *pdhg     = (SNES_PDHG *)snes->data;
  PDHGEstimate *estimate = &pdhg->estimate;
  /* Three or four digits take 4 kappa iterations. If there are not as many, a TS does better with a shorter step. */
  const PetscReal hopeless = in_ts && snes->max_its > 100 ? snes->max_its / 4.0 : 1e6;
  const PetscReal earned   = IsMade(estimate) ? (estimate->spent + snes->iter) / BUDGET : PETSC_MAX_REAL;

  PetscFunctionBegin;
  if (pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE) PetscFunctionReturn(PDHGEstimateSpectrum(snes, WIDE, earned));
  PetscCall(PDHGEstimateSpectrum(snes, hopeless, PETSC_MAX_REAL));
  if (estimate->sigma_max > hopeless * estimate->sigma_min) {
    estimate->sigma_max = 0;
    snes->reason        = SNES_DIVERGED_MAX_IT;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGTune(SNES snes, PDHGOccasion occasion)
{
  const PetscBool restart  = (PetscBool)(occasion != PDHG_AT_START);
  SNES_PDHG      *pdhg     = (SNES_PDHG *)snes->data;
  PDHGEstimate   *estimate = &pdhg->estimate;
  PetscReal       shift;

  PetscFunctionBegin;
  if (pdhg->tuning == SNES_PDHG_TUNING_NONE) {
    pdhg->steps = pdhg->given;
    pdhg->steps.tau_u /= pdhg->caution;
    pdhg->steps.tau_p /= pdhg->caution;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(GetShift(snes, &shift));

  const PetscBool fresh = pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE
                            ? IsEarned(snes, occasion)
                            : IsDue(estimate, snes->iter, StepRatio(estimate, shift));

  if (fresh) {
    PetscCall(Estimate(snes, (PetscBool)(shift > 0)));
    if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
    estimate->margin = restart ? PetscMin(RESTART_MARGIN * estimate->margin, MAX_MARGIN) : MARGIN;
    estimate->shift  = shift;
    estimate->spent  = -snes->iter; /* the whole solve is booked at its end */
  } else if (!IsMade(estimate)) {
    if (snes->iter) PetscFunctionReturn(PETSC_SUCCESS);
    pdhg->sigma[0] = estimate->sigma_min;
    pdhg->sigma[1] = estimate->sigma_max;
    PetscFunctionReturn(PETSC_SUCCESS);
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
  pdhg->sigma[0] = lo;
  pdhg->sigma[1] = hi;
  lo /= estimate->margin;
  hi *= estimate->margin * pdhg->caution;
  (pdhg->tuning == SNES_PDHG_TUNING_THEOREM ? TuneTheorem : TuneDamped)(lo, hi, &pdhg->steps, &pdhg->rate);
  if (fresh && pdhg->monitor_spectrum) PetscCall(Monitor(snes, restart));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGSpend(SNES snes, PetscInt iterations)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  PetscReal  shift;

  PetscFunctionBegin;
  PetscCall(GetShift(snes, &shift));
  if (pdhg->tuning == SNES_PDHG_TUNING_CONJUGATE && pdhg->estimate.cost == 0 && iterations) {
    pdhg->estimate.sigma_min = pdhg->sigma[0];
    pdhg->estimate.sigma_max = pdhg->sigma[1];
  }
  /* An estimate from a much longer step is safe for fixed steps but wasteful, so it expires sooner. */
  pdhg->estimate.spent +=
    iterations * (pdhg->tuning != SNES_PDHG_TUNING_CONJUGATE && StepRatio(&pdhg->estimate, shift) < 0.5 ? 8 : 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}
