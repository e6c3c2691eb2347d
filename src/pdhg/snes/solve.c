/* The iteration, and the guard that watches over it. */
#include "pdhg/fft/twin.h"
#include "pdhg/snes/pdhgimpl.h"

enum { MAX_FRUITLESS_RESTARTS = 4, SAVE_PERIOD = 8 };
enum { MAX_RESTRAINED = 20 }; /* fresh starts after a restraint, in a row and without a gain, that count as a cycle */
enum { STANDSTILL = 5 };      /* the fewest iterations without a gain that count as one */

/* A solve that stops gaining with an estimated error below this fraction of the solution has reached round-off. */
static const PetscReal ROUND_OFF = 1e-11;
/* One iteration may well cut |F| by this factor. */
static const PetscReal WITHIN_REACH = 100;

typedef struct {
  PetscReal fnorm, error; /* |F| and the weighted |M^-1 F| = sqrt(F^T G^-1 F) at the current iterate */
  PetscReal last_error;   /* at the one before; 0 at a (re)start */
  PetscInt  age;          /* iterations since the last (re)start */
  PetscReal first_error;  /* at that (re)start */
  PetscReal saved_error;  /* at the iterate in `best` */
  PetscReal least_fnorm, least_error;
  PetscInt  idle;             /* iterations since either of those fell */
  PetscInt  fruitless;        /* restarts in a row that gained little */
  PetscReal restrained_fnorm; /* the least at such a fresh start, or 0 */
  PetscInt  restrained;       /* fresh starts since that fell */
} Progress;

static PetscBool IsFinite(const Progress *progress)
{
  return (PetscBool)!PetscIsInfOrNanReal(progress->fnorm + progress->error);
}

static PetscBool IsConjugate(SNES snes)
{
  return (PetscBool)(((SNES_PDHG *)snes->data)->tuning == SNES_PDHG_TUNING_CONJUGATE);
}

/* The norms of the F at hand */
static PetscErrorCode Measure(SNES snes, Progress *progress)
{
  const PDHGFields *fields = &((SNES_PDHG *)snes->data)->fields;

  PetscFunctionBegin;
  PetscCall(PDHGNormalBegin(snes, snes->vec_func, &progress->fnorm));
  progress->last_error = progress->error;
  progress->error      = PDHGWeightedNorm(fields, fields->error);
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
  if (pdhg->dual_scale) {
    PetscCall(MatMultTranspose(snes->jacobian, direction, snes->vec_func)); /* F is spent */
    PetscCall(PDHGFieldAXPBY(snes->vec_sol, 1, &(PetscReal){1}, pdhg->scale, snes->vec_func, 1));
  } else PetscCall(MatMultTransposeAdd(snes->jacobian, direction, snes->vec_sol, snes->vec_sol));
  PetscCall(PetscLogEventEnd(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Starts from P = 0 at the current iterate, whose errors are known. If the fields' own units have just been of no use,
   as where one is tiny but about to grow, the user's get their turn. */
static PetscErrorCode Rebase(SNES snes, Progress *progress)
{
  const SNES_PDHG  *pdhg   = (SNES_PDHG *)snes->data;
  const PDHGFields *fields = &pdhg->fields;

  PetscFunctionBegin;
  if (pdhg->has_metric && !PetscIsInfOrNanReal(progress->fnorm)) PetscCall(PDHGChooseMetric(snes));
  PetscCall(PDHGChooseUnits(snes, (PetscBool)(progress->fruitless % 2 == 0)));
  progress->error = PDHGWeightedNorm(fields, fields->error);
  progress->age = progress->idle = 0;
  progress->first_error = progress->least_error = progress->error;
  progress->least_fnorm                         = progress->fnorm;
  progress->saved_error                         = PETSC_MAX_REAL;
  progress->last_error                          = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes J and M at the current iterate, whose F is known. */
static PetscErrorCode Start(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(PDHGLinearize(snes, PETSC_TRUE));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PDHGNormalBegin(snes, snes->vec_func, &progress->fnorm));
  PetscCall(Rebase(snes, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A copy in every iteration would cost a tenth of it. */
static PetscErrorCode SaveIfBest(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  if (progress->error < progress->saved_error &&
      (progress->age % SAVE_PERIOD == 0 || ((SNES_PDHG *)snes->data)->caution > 1)) {
    PetscCall(VecCopy(snes->vec_sol, ((SNES_PDHG *)snes->data)->best));
    progress->saved_error = progress->error;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReturnToBest(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  if (IsFinite(progress) && progress->error <= progress->saved_error) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(((SNES_PDHG *)snes->data)->best, snes->vec_sol));
  PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  PetscCall(Measure(snes, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGCheckFinite(SNES snes, PetscReal norm)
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
  const PDHGOccasion occasion = progress->idle >= STANDSTILL ? PDHG_AT_STANDSTILL : PDHG_AT_RESTART;

  PetscFunctionBegin;
  progress->fruitless = reached < 0.7 * progress->first_error ? 0 : progress->fruitless + 1;
  if (progress->fruitless > MAX_FRUITLESS_RESTARTS) {
    snes->reason = progress->error > progress->first_error ? SNES_DIVERGED_DTOL : SNES_DIVERGED_LOCAL_MIN;
    PetscCall(PDHGCheckFinite(snes, progress->fnorm + progress->error));
    if (!IsConjugate(snes)) pdhg->estimate.sigma_max = 0; /* of no use to the next solve */
  }
  /* From the same iterate, a new estimate would be the old one, and the steps would overshoot again. */
  const PetscBool overshot =
    (PetscBool)(!IsFinite(progress) || (progress->fruitless && progress->error > progress->first_error));

  pdhg->caution = overshot ? 2 * pdhg->caution : 1;
  PetscCall(PetscInfo(snes, "Restarting at iteration %" PetscInt_FMT ": |M^-1 F| went from %g to %g\n", snes->iter,
                      progress->first_error, progress->error));
  PetscCall(ReturnToBest(snes, progress));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  pdhg->restarts++;
  PetscCall(Start(snes, progress));
  if (!snes->reason) PetscCall(PDHGTune(snes, occasion));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the iteration falls short of what it must do on a linear problem. With fixed steps for a spectrum that lies
   within the estimate, the error stays below (2 n + 1) rate^n times its first value. Otherwise there is no such bound,
   and a standstill counts. */
static PetscErrorCode FallsShort(SNES snes, const Progress *progress, PetscInt *patience, PetscBool *falls_short)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  const PetscInt   age  = progress->age;

  PetscFunctionBegin;
  if (pdhg->tuning == SNES_PDHG_TUNING_NONE) {
    *patience    = 200 + age / 4;
    *falls_short = (PetscBool)(progress->idle >= *patience);
  } else if (IsConjugate(snes)) {
    const PetscReal kappa = pdhg->sigma[0] > 0 ? pdhg->sigma[1] / pdhg->sigma[0] : 1;

    *patience = 3;
    PetscCall(PDHGMissedTheLine(snes, progress->error, progress->last_error, falls_short));
    if (progress->idle >= STANDSTILL + PetscMin(2 * kappa, 100 + age / 2.0)) *falls_short = PETSC_TRUE;
  } else {
    *patience = 3 + (PetscInt)(3 / (1 - pdhg->rate));
    *falls_short =
      (PetscBool)(progress->error > 2 * (2 * age + 1) * PetscPowRealInt(pdhg->rate, age) * progress->first_error);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IsAtRoundOff(SNES snes, const Progress *progress, PetscBool *is)
{
  const SNES_PDHG  *pdhg   = (SNES_PDHG *)snes->data;
  const PDHGFields *fields = &pdhg->fields;
  const PetscReal   sigma  = pdhg->tuning == SNES_PDHG_TUNING_NONE ? 1 : PetscMin(1, PDHGSigma(pdhg, 1));

  PetscFunctionBegin;
  PetscCall(PDHGFieldNorms(snes->vec_sol, NULL, fields->n, fields->work));
  *is = (PetscBool)(progress->error <= ROUND_OFF * sigma * PDHGWeightedNorm(fields, fields->work) &&
                    progress->error <= 10 * progress->least_error);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Guard(SNES snes, Progress *progress)
{
  const SNES_PDHG *pdhg        = (SNES_PDHG *)snes->data;
  PetscInt         patience    = 0;
  PetscBool        falls_short = PETSC_FALSE, round_off = PETSC_FALSE;

  PetscFunctionBegin;
  progress->age++;
  if (!IsFinite(progress)) PetscFunctionReturn(Restart(snes, progress));
  progress->idle++;
  if (progress->fnorm < 0.9 * progress->least_fnorm || progress->error < 0.9 * progress->least_error) {
    progress->idle        = 0;
    progress->least_fnorm = PetscMin(progress->least_fnorm, progress->fnorm);
    progress->least_error = PetscMin(progress->least_error, progress->error);
  }
  PetscCall(FallsShort(snes, progress, &patience, &falls_short));
  if (falls_short) PetscCall(IsAtRoundOff(snes, progress, &round_off));
  if (round_off) {
    if (progress->idle >= patience) snes->reason = SNES_CONVERGED_SNORM_RELATIVE;
    progress->last_error = 0; /* noise has no conjugate directions */
  } else if (falls_short && pdhg->tuning == SNES_PDHG_TUNING_NONE) snes->reason = SNES_DIVERGED_LOCAL_MIN;
  else if (falls_short) PetscCall(Restart(snes, progress));
  else if (PDHGUnitsAreOutgrown(&pdhg->fields)) PetscCall(Rebase(snes, progress));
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
  snes->ynorm = progress->error / (PDHGSigma(pdhg, 0) > 0 ? PDHGSigma(pdhg, 0) : 1);
  snes->xnorm = 0;
  if (snes->stol > 0) PetscCall(VecNorm(snes->vec_sol, NORM_2, &snes->xnorm));
  PetscCall(SNESLogConvergenceHistory(snes, snes->norm, 0));
  PetscCall(SNESMonitor(snes, snes->iter, snes->norm));
  if (verdict < 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESConverged(snes, snes->iter, snes->xnorm, snes->ynorm, snes->norm));
  /* |F| adds up unlike units, and may grow while the error falls in those of the fields. The guard watches that. */
  if (snes->reason == SNES_DIVERGED_DTOL && pdhg->fields.weighted) snes->reason = SNES_CONVERGED_ITERATING;
  if (!snes->reason) snes->reason = verdict;
  if (!snes->reason && snes->iter >= snes->max_its) snes->reason = SNES_DIVERGED_MAX_IT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Looks at a new iterate. An |F| that may end the solve is reported first, which mostly spares M^-1 F. */
static PetscErrorCode Review(SNES snes, Progress *progress)
{
  const PetscReal    enough = PetscMax(snes->abstol, snes->rtol * snes->rnorm0);
  Progress           early  = {.fnorm = PETSC_MAX_REAL};
  const PetscScalar *spectrum;

  PetscFunctionBegin;
  PetscCall(FFTTwinRead(snes->vec_func, &spectrum));
  if (!spectrum && progress->fnorm < WITHIN_REACH * enough)
    PetscCall(PDHGFieldNorms(snes->vec_func, NULL, 1, &early.fnorm));
  early.error = progress->error * (early.fnorm / progress->fnorm);
  if (early.fnorm < enough) PetscCall(Report(snes, &early));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Measure(snes, progress));
  PetscCall(Guard(snes, progress));
  if (!(early.fnorm < enough)) PetscCall(Report(snes, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From an iterate that no step has led to, and whose F is known */
static PetscErrorCode SetOut(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(Start(snes, progress));
  if (!snes->reason) PetscCall(PDHGCheckFinite(snes, progress->fnorm));
  if (!snes->reason && !IsFinite(progress)) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
  if (!snes->reason) PetscCall(Report(snes, progress));
  if (!snes->reason) PetscCall(PDHGTune(snes, PDHG_AT_START));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The guard forgets all at a fresh start, and so would not see the iterates go round in a cycle. */
static PetscErrorCode SetOutAgain(SNES snes, Progress *progress)
{
  PetscFunctionBegin;
  PetscCall(SetOut(snes, progress));
  if (progress->restrained_fnorm == 0 || progress->fnorm < 0.9 * progress->restrained_fnorm) {
    progress->restrained_fnorm = progress->fnorm;
    progress->restrained       = 0;
  } else if (++progress->restrained > MAX_RESTRAINED && !snes->reason) snes->reason = SNES_DIVERGED_LOCAL_MIN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Begin(SNES snes, Progress *progress)
{
  PetscBool matrix_free = PETSC_FALSE;

  PetscFunctionBegin;
  if (!snes->vec_func_init_set) PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
  snes->vec_func_init_set = PETSC_FALSE;
  PetscCall(PDHGIsMatrixFree(snes, &matrix_free));
  if (!matrix_free) { /* nothing is assembled or factored outside the domain */
    PetscCall(VecNorm(snes->vec_func, NORM_2, &snes->norm));
    PetscCall(PDHGCheckFinite(snes, snes->norm));
  }
  if (!snes->reason) PetscCall(SetOut(snes, progress));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESSolve_PDHG(SNES snes)
{
  SNES_PDHG *pdhg     = (SNES_PDHG *)snes->data;
  Progress   progress = {0};
  PetscBool  anew     = PETSC_FALSE;

  PetscFunctionBegin;
  pdhg->caution = 1;
  snes->reason  = SNES_CONVERGED_ITERATING;
  snes->iter    = 0;
  if (pdhg->proximal) PetscFunctionReturn(PDHGSolveProximal(snes));
  if (snes->xl || snes->ops->computevariablebounds) PetscFunctionReturn(PDHGSolveWithBounds(snes));
  PetscCall(Begin(snes, &progress));
  while (!snes->reason) {
    PetscTryTypeMethod(snes, update, snes->iter);
    PetscCall(SaveIfBest(snes, &progress));
    if (progress.age) PetscCall(PDHGLinearize(snes, PETSC_FALSE));
    if (snes->reason) break;
    if (IsConjugate(snes)) PetscCall(PDHGConjugateStep(snes, progress.error, progress.last_error));
    else PetscCall(Step(snes, progress.age));
    snes->iter++;
    if (pdhg->restraint) PetscCall(pdhg->restraint(snes->vec_sol, pdhg->restraint_ctx, &anew));
    PetscCall(SNESComputeFunction(snes, snes->vec_sol, snes->vec_func));
    PetscCall(anew ? SetOutAgain(snes, &progress) : Review(snes, &progress));
  }
  PetscCall(PDHGSpend(snes, snes->iter));
  PetscFunctionReturn(PETSC_SUCCESS);
}
