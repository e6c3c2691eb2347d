/* The iteration, and the guard that watches over it. */
#include "pdhg/snes/pdhgimpl.h"

enum { MAX_FRUITLESS_RESTARTS = 4, SAVE_PERIOD = 8 };

/* A solve that stops gaining with an estimated error below this share of the solution has reached round-off. */
static const PetscReal ROUND_OFF = 1e-11;

typedef struct {
  PetscReal fnorm, error; /* |F| and |M^-1 F| = sqrt(F^T G^-1 F) at the current iterate */
  PetscInt  age;          /* iterations since the last (re)start */
  PetscReal first_error;  /* at that (re)start */
  PetscReal saved_error;  /* at the iterate in `best` */
  PetscBool best_is_guess;
  PetscReal least_fnorm, least_error;
  PetscInt  idle;      /* iterations since either of those fell */
  PetscInt  fruitless; /* restarts in a row that gained little */
  PetscReal caution;   /* grows each time that the steps overshoot, or leave the function's domain */
} Progress;

static PetscBool IsFinite(const Progress *progress)
{
  return (PetscBool)!PetscIsInfOrNanReal(progress->fnorm + progress->error);
}

static PetscErrorCode Evaluate(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  PetscCall(PDHGNormalBegin(snes, snes->vec_func, &progress->fnorm, &progress->error));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With `increment` = -tau_u tau_p G^-1 F, updates the dual vector and leaves the extrapolated one in `increment`. */
static PetscErrorCode Extrapolate(PetscReal theta, PetscReal omega, Vec dual, Vec increment)
{
  PetscScalar *p, *y;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(dual, &n));
  PetscCall(VecGetArray(dual, &p));
  PetscCall(VecGetArray(increment, &y));
#pragma omp simd
  for (PetscInt i = 0; i < n; i++) {
    const PetscScalar next = theta * p[i] + y[i];

    y[i] = next + omega * (next - p[i]);
    p[i] = next;
  }
  PetscCall(VecRestoreArray(dual, &p));
  PetscCall(VecRestoreArray(increment, &y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* P_new = theta P + tau_p G^-1 F(U);  U = U - tau_u J^T (P_new + omega (P_new - P)).  P is 0 at age 0. */
static PetscErrorCode Step(SNES snes, PetscInt age)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  const PetscReal  tau = pdhg->steps.tau_u * pdhg->steps.tau_p, theta = pdhg->steps.theta;
  Vec              direction = pdhg->steps.omega == 0 ? pdhg->dual : pdhg->work;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_DualStep, snes, 0, 0, 0));
  if (direction == pdhg->dual) PetscCall(PDHGNormalEnd(snes, snes->vec_func, -tau, age ? theta : 0, direction));
  else {
    if (!age) PetscCall(VecZeroEntries(pdhg->dual));
    PetscCall(PDHGNormalEnd(snes, snes->vec_func, -tau, 0, direction));
    PetscCall(Extrapolate(theta, pdhg->steps.omega, pdhg->dual, direction));
  }
  PetscCall(PetscLogEventEnd(PDHG_DualStep, snes, 0, 0, 0));
  PetscCall(PetscLogEventBegin(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscCall(MatMultTransposeAdd(snes->jacobian, direction, snes->vec_sol, snes->vec_sol));
  PetscCall(PetscLogEventEnd(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes J and M at the current iterate, whose F is known, and starts from P = 0. */
static PetscErrorCode Start(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(PDHGLinearize(snes, PETSC_TRUE));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PDHGNormalBegin(snes, snes->vec_func, &progress->fnorm, &progress->error));
  progress->age = progress->idle = 0;
  progress->first_error = progress->least_error = progress->error;
  progress->least_fnorm                         = progress->fnorm;
  progress->saved_error                         = PETSC_MAX_REAL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy in every iteration would cost a tenth of it. A first guess that a callback made can be made again. */
static PetscErrorCode SaveIfBest(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  if (progress->error < progress->saved_error && (progress->age % SAVE_PERIOD == 0 || progress->caution > 1)) {
    progress->best_is_guess =
      (PetscBool)(!snes->iter && snes->ops->computeinitialguess && !snes->gridsequence && !snes->ops->update);
    if (!progress->best_is_guess) PetscCall(VecCopy(snes->vec_sol, ((SNES_PDHG *)snes->data)->best));
    progress->saved_error = progress->error;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReturnToBest(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  if (IsFinite(progress) && progress->error <= progress->saved_error) PetscFunctionReturn(PETSC_SUCCESS);
  if (progress->best_is_guess) PetscUseTypeMethod(snes, computeinitialguess, snes->vec_sol, snes->initialguessP);
  else PetscCall(VecCopy(((SNES_PDHG *)snes->data)->best, snes->vec_sol));
  PetscCall(Evaluate(snes, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sets the reason if a norm is not finite. */
static PetscErrorCode CheckFinite(SNES snes, PetscReal norm)
{
  int domain = CompatFunctionDomainError(snes);

  PetscFunctionBegin;
  if (!PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &domain, 1, MPI_INT, MPI_LOR, PetscObjectComm((PetscObject)snes)));
  snes->reason = domain ? SNES_DIVERGED_FUNCTION_DOMAIN : SNES_DIVERGED_FUNCTION_NANORINF;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Restart(SNES snes, Progress *progress)
{
  SNES_PDHG      *pdhg = (SNES_PDHG *)snes->data;
  const PetscReal reached =
    IsFinite(progress) ? PetscMin(progress->error, progress->saved_error) : progress->saved_error;

  PetscFunctionBegin;
  progress->fruitless = reached < 0.7 * progress->first_error ? 0 : progress->fruitless + 1;
  if (progress->fruitless > MAX_FRUITLESS_RESTARTS) {
    snes->reason = progress->error > progress->first_error ? SNES_DIVERGED_DTOL : SNES_DIVERGED_LOCAL_MIN;
    PetscCall(CheckFinite(snes, progress->fnorm + progress->error));
    pdhg->estimate.sigma_max = 0; /* of no use to the next solve */
  }
  /* From the same iterate, a new estimate would be the old one, and the steps would overshoot again. */
  const PetscBool overshot =
    (PetscBool)(!IsFinite(progress) || (progress->fruitless && progress->error > progress->first_error));

  progress->caution = overshot ? 2 * progress->caution : 1;
  PetscCall(PetscInfo(snes, "Restarting at iteration %" PetscInt_FMT ": |M^-1 F| went from %g to %g\n", snes->iter,
                      progress->first_error, progress->error));
  PetscCall(ReturnToBest(snes, progress));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  pdhg->restarts++;
  PetscCall(Start(snes, progress));
  if (!snes->reason) PetscCall(PDHGTune(snes, PETSC_TRUE, progress->caution));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For a linear problem whose spectrum lies within the estimate, the error stays below (2 n + 1) rate^n times its first
   value. With step sizes from the user there is no such bound, and only a long standstill counts. */
static PetscErrorCode Guard(SNES snes, Progress *progress)
{
  const SNES_PDHG *pdhg  = (SNES_PDHG *)snes->data;
  const PetscBool  tuned = (PetscBool)(pdhg->tuning != SNES_PDHG_TUNING_NONE);
  const PetscInt   age = ++progress->age, patience = tuned ? 3 + (PetscInt)(3 / (1 - pdhg->rate)) : 200 + age / 4;
  PetscReal        xnorm;

  PetscFunctionBegin;
  if (!IsFinite(progress)) PetscFunctionReturn(Restart(snes, progress));
  progress->idle++;
  if (progress->fnorm < 0.9 * progress->least_fnorm || progress->error < 0.9 * progress->least_error) {
    progress->idle        = 0;
    progress->least_fnorm = PetscMin(progress->least_fnorm, progress->fnorm);
    progress->least_error = PetscMin(progress->least_error, progress->error);
  }

  const PetscReal bound = 2 * (2 * age + 1) * PetscPowRealInt(pdhg->rate, age) * progress->first_error;

  if (tuned ? progress->error <= bound : progress->idle < patience) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecNorm(snes->vec_sol, NORM_2, &xnorm));
  if (progress->error <= ROUND_OFF * xnorm * (tuned ? PetscMin(1, pdhg->estimate.sigma_max) : 1) &&
      progress->error <= 10 * progress->least_error) {
    if (progress->idle >= patience) snes->reason = SNES_CONVERGED_SNORM_RELATIVE;
  } else if (tuned) PetscCall(Restart(snes, progress));
  else snes->reason = SNES_DIVERGED_LOCAL_MIN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A short update of a first-order method does not mean a small error, so the test is given the estimated error in the
   place of the update's length. That is what the length of a Newton step measures. */
static PetscErrorCode Report(SNES snes, const Progress *progress)
{
  const SNES_PDHG          *pdhg    = (SNES_PDHG *)snes->data;
  const SNESConvergedReason verdict = snes->reason;

  PetscFunctionBegin;
  snes->norm  = progress->fnorm;
  snes->ynorm = progress->error / (pdhg->estimate.sigma_min > 0 ? pdhg->estimate.sigma_min : 1);
  snes->xnorm = 0;
  if (snes->stol > 0) PetscCall(VecNorm(snes->vec_sol, NORM_2, &snes->xnorm));
  PetscCall(SNESLogConvergenceHistory(snes, snes->norm, 0));
  PetscCall(SNESMonitor(snes, snes->iter, snes->norm));
  if (verdict < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESConverged(snes, snes->iter, snes->xnorm, snes->ynorm, snes->norm));
  if (!snes->reason) snes->reason = verdict;
  if (!snes->reason && snes->iter >= snes->max_its) snes->reason = SNES_DIVERGED_MAX_IT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(SNES snes, Progress *progress)
{
  PetscBool matrix_free = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCheck(!snes->xl && !snes->xu && !snes->ops->computevariablebounds, PetscObjectComm((PetscObject)snes),
             PETSC_ERR_ARG_WRONGSTATE, "PDHG does not support bounds");
  snes->reason = SNES_CONVERGED_ITERATING;
  snes->iter   = 0;
  if (!snes->vec_func_init_set) PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  snes->vec_func_init_set = PETSC_FALSE;
  PetscCall(PDHGIsMatrixFree(snes, &matrix_free));
  if (!matrix_free) { /* nothing is assembled or factored outside the domain */
    PetscCall(VecNorm(snes->vec_func, NORM_2, &snes->norm));
    PetscCall(CheckFinite(snes, snes->norm));
  }
  if (!snes->reason) PetscCall(Start(snes, progress));
  if (!snes->reason) PetscCall(CheckFinite(snes, progress->fnorm));
  if (!snes->reason && !IsFinite(progress)) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
  if (!snes->reason) PetscCall(Report(snes, progress));
  if (!snes->reason) PetscCall(PDHGTune(snes, PETSC_FALSE, 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESSolve_PDHG(SNES snes)
{
  Progress progress = {.caution = 1};

  PetscFunctionBegin;
  PetscCall(Begin(snes, &progress));
  while (!snes->reason) {
    PetscTryTypeMethod(snes, update, snes->iter);
    PetscCall(SaveIfBest(snes, &progress));
    if (progress.age) PetscCall(PDHGLinearize(snes, PETSC_FALSE));
    if (snes->reason) break;
    PetscCall(Step(snes, progress.age));
    snes->iter++;
    PetscCall(Evaluate(snes, &progress));
    PetscCall(Guard(snes, &progress));
    PetscCall(Report(snes, &progress));
  }
  PetscCall(PDHGSpend(snes, snes->iter));
  PetscFunctionReturn(PETSC_SUCCESS);
}
