/* The proximal iteration of proximal.h, its estimate of the error, and its guard. */
#include "pdhg/snes/pdhgimpl.h"

enum { PATIENCE = 100 }; /* the fewest iterations without a gain that count as a standstill */
enum { MAX_SETBACKS = 12 };

static const PetscReal GAIN = 0.9, BLOW_UP = 100;          /* of the least movement so far */
static const PetscReal ALTERNATING = 0.8, MOST_DAMPED = 4; /* the first lies a little beyond gamma - 1 */
static const PetscReal LOST = 1e6; /* times the first movements: a G that is made at such an iterate is of no use */
/* A solve that moves u by less than this fraction of it, and gains nothing, has reached round-off. */
static const PetscReal ROUND_OFF = 1e-13;

typedef struct {
  PetscInt  age;
  PetscReal movement;
} Landmark;

typedef struct {
  PetscInt  age;              /* iterations since the map last changed */
  PetscReal update, movement; /* the weighted length of the last primal step, and that with the gap that it left */
  Landmark  older, newer;     /* the second at the last power of 2, and the first at the one before */
  Landmark  least;
  PetscReal first; /* the greater of the first two movements */
  PetscInt  setbacks;
  PetscInt  blown; /* iterations in a row whose movement has been far above the least */
  PetscBool mixed;
  PetscBool renewed; /* since the last dual step */
} Progress;

static void Forget(Progress *progress)
{
  *progress = (Progress){.first = progress->first, .setbacks = progress->setbacks, .least = {0, PETSC_MAX_REAL}};
}

static PetscErrorCode WeightedNorm(SNES snes, const PDHGProximal *proximal, Vec x, PetscReal *norm)
{
  PDHGFields *fields = &((SNES_PDHG *)snes->data)->fields;
  PetscInt    n, further;

  PetscFunctionBegin;
  PetscCall(PDHGCountFields(x, &n, &further));
  PetscCall(PDHGFieldsResize(fields, n += further));
  fields->further = further;
  PetscCall(PDHGFieldNorms(x, NULL, n, fields->work));
  *norm = 0;
  for (PetscInt f = 0; f < n; f++) *norm = hypot(*norm, (proximal->weight ? proximal->weight[f] : 1) * fields->work[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sum of all movements to come, if they go on falling at the rate of the last half or more of the solve. Where
   they hardly fall, as many are counted as there have been: that is their sum if they fall as 1 / age^2. */
static PetscReal EstimateError(Progress *progress, const PDHGDualStep *step)
{
  const Landmark  now = {progress->age, progress->movement}, then = progress->older;
  const PetscReal rate =
    then.age && then.movement > 0 ? PetscPowReal(now.movement / then.movement, 1.0 / (now.age - then.age)) : 1;

  if (now.age >= 2 * progress->newer.age) {
    progress->older = progress->newer.age ? progress->newer : now;
    progress->newer = now;
  }

  const PetscReal to_come = 1 / PetscMax(1 - rate, 1.0 / (now.age + 2));

  return step->lag > 0 ? hypot(PetscMax(to_come, step->lag) * progress->update, PDHG_ERROR_OF_GAP * step->gap)
                       : to_come * now.movement;
}

static PetscInt Cycle(SNES snes, const PDHGProximal *proximal)
{
  return ((SNES_PDHG *)snes->data)->cycle * (proximal->long_cycles ? 2 : 1);
}

/* A bad mixture is undone after its cycle, and is no fault of G. */
static PetscBool HasBlownUp(PetscInt cycle, Progress *progress)
{
  const PetscReal growth = progress->movement / progress->least.movement;

  progress->blown = growth > BLOW_UP ? progress->blown + 1 : 0;
  return (PetscBool)(progress->blown > (progress->age > 2 * cycle && growth < PetscSqr(BLOW_UP) ? cycle + 1 : 0));
}

/* The iteration converges if G / tau is not below the derivative, so a setback has G made anew, and every second
   one halves tau. */
static PetscErrorCode Guard(SNES snes, const PDHGProximal *proximal, Vec u, Progress *progress)
{
  const PetscBool idle  = (PetscBool)(progress->age >= PATIENCE + 2 * progress->least.age);
  const PetscBool blown = HasBlownUp(Cycle(snes, proximal), progress);
  PetscReal       size;

  PetscFunctionBegin;
  if (snes->iter <= 2) progress->first = PetscMax(progress->first, progress->movement);
  if (progress->movement < GAIN * progress->least.movement || progress->age <= 2)
    progress->least = (Landmark){progress->age, progress->movement};
  else if (idle || blown) {
    PetscCall(WeightedNorm(snes, proximal, u, &size));
    PetscCall(PetscInfo(snes, "Setback at iteration %" PetscInt_FMT ": the movement went from %g to %g\n", snes->iter,
                        progress->least.movement, progress->movement));
    if (proximal->renew && progress->movement > LOST * PetscMax(progress->first, 1)) snes->reason = SNES_DIVERGED_DTOL;
    else if (progress->movement <= PetscMin(ROUND_OFF * size, BLOW_UP * progress->first))
      snes->reason = SNES_CONVERGED_SNORM_RELATIVE;
    else if (++progress->setbacks > MAX_SETBACKS) snes->reason = idle ? SNES_DIVERGED_LOCAL_MIN : SNES_DIVERGED_DTOL;
    else if (proximal->renew) PetscCall(proximal->renew(proximal->ctx, u));
    ((SNES_PDHG *)snes->data)->restarts++;
    if (!proximal->renew || progress->setbacks % 2 == 0) ((SNES_PDHG *)snes->data)->caution *= 2;
    Forget(progress);
    progress->renewed = (PetscBool)(proximal->renew != NULL);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(SNES snes, const PDHGProximal *proximal, Vec u)
{
  PetscFunctionBegin;
  if (proximal->function) PetscFunctionReturn(proximal->function(proximal->ctx, u, snes->vec_func, &snes->norm));
  PetscCall(SNESComputeFunction(snes, u, snes->vec_func));
  PetscCall(VecNorm(snes->vec_func, NORM_2, &snes->norm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Report(SNES snes)
{
  PetscFunctionBegin;
  PetscCall(PDHGCheckFinite(snes, snes->norm));
  if (snes->reason) PetscFunctionReturn(PETSC_SUCCESS);
  snes->xnorm = 0;
  if (snes->stol > 0) PetscCall(VecNorm(snes->vec_sol, NORM_2, &snes->xnorm));
  PetscCall(SNESLogConvergenceHistory(snes, snes->norm, 0));
  PetscCall(SNESMonitor(snes, snes->iter, snes->norm));
  PetscCall(SNESConverged(snes, snes->iter, snes->xnorm, snes->ynorm, snes->norm));
  if (snes->reason == SNES_DIVERGED_DTOL) snes->reason = SNES_CONVERGED_ITERATING; /* the guard watches growth */
  if (!snes->reason && snes->iter >= snes->max_its) snes->reason = SNES_DIVERGED_MAX_IT;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* With an exact G no mode alternates by a factor beyond gamma - 1. One that does has a G that is too weak for it, and
   would keep up a cycle from tau G^-1 J = 4 / (2 + gamma) on. The factor is the product of two updates over the square
   of the first, which `best` holds. */
static PetscErrorCode DampAlternation(SNES snes, const PDHGProximal *proximal, PetscReal last, PetscReal update)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  PetscReal  sum;

  PetscFunctionBegin;
  if (update < ALTERNATING * last) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecAXPY(pdhg->best, 1, pdhg->work));
  PetscCall(WeightedNorm(snes, proximal, pdhg->best, &sum));

  const PetscReal factor = (PetscSqr(sum) - PetscSqr(update) - PetscSqr(last)) / (2 * PetscSqr(last));

  if (factor < -ALTERNATING && pdhg->caution < MOST_DAMPED)
    pdhg->caution *= PetscMin(sqrt(-factor / (PDHG_RELAXATION - 1)), 2);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PrimalStep(SNES snes, const PDHGProximal *proximal, Vec u, Progress *progress)
{
  SNES_PDHG      *pdhg  = (SNES_PDHG *)snes->data;
  const PetscInt  cycle = Cycle(snes, proximal);
  const PetscReal last  = progress->update;
  Vec             spare = pdhg->best;
  PC              pc;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscCall(KSPGetPC(snes->ksp, &pc));
  pdhg->best = pdhg->work;
  pdhg->work = spare;
  PetscCall(PCApply(pc, snes->vec_func, pdhg->work));
  PetscCall(VecAXPY(u, -pdhg->steps.tau_u / pdhg->caution, pdhg->work));
  PetscCall(WeightedNorm(snes, proximal, pdhg->work, &progress->update));
  PetscCall(PetscArraycpy(pdhg->fields.error, pdhg->fields.work, pdhg->fields.n));
  if (progress->age > 1 && !progress->mixed) PetscCall(DampAlternation(snes, proximal, last, progress->update));
  progress->age++;
  progress->mixed = (PetscBool)(cycle && progress->age > 2 * cycle && progress->age % cycle == 0);
  if (cycle && progress->age == 2 * cycle) PetscCall(PDHGMixingStart(&pdhg->mixing, u, proximal->z));
  if (progress->mixed) PetscCall(PDHGMix(&pdhg->mixing, proximal, u));
  PetscCall(PetscLogEventEnd(PDHG_PrimalStep, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DualStep(SNES snes, const PDHGProximal *proximal, Vec u, Progress *progress)
{
  PDHGDualStep step = {.relaxation = snes->iter ? PDHG_RELAXATION : 1,
                       .iteration  = snes->iter,
                       .moved      = ((SNES_PDHG *)snes->data)->fields.error,
                       .mixed      = (PetscBool)(progress->mixed || progress->renewed)};

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_DualStep, snes, 0, 0, 0));
  PetscCall(proximal->dual(proximal->ctx, u, proximal->z, &step));
  PetscCall(PetscLogEventEnd(PDHG_DualStep, snes, 0, 0, 0));
  progress->movement = hypot(progress->update, step.gap);
  snes->ynorm        = progress->age ? EstimateError(progress, &step) : PETSC_MAX_REAL;
  if (progress->mixed) snes->ynorm = PETSC_MAX_REAL; /* no step has yet tried the mixture */
  progress->renewed = PETSC_FALSE;
  if (step.anew) Forget(progress);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGIterateProximally(SNES snes, const PDHGProximal *proximal, Vec u)
{
  Progress progress = {0};

  PetscFunctionBegin;
  Forget(&progress);
  while (!snes->reason) {
    PetscCall(DualStep(snes, proximal, u, &progress));
    if (!proximal->weight || !(snes->ynorm <= 1) || snes->abstol > 0 || snes->rtol > 0)
      PetscCall(Evaluate(snes, proximal, u));
    PetscCall(Report(snes));
    if (!snes->reason && progress.age) PetscCall(Guard(snes, proximal, u, &progress));
    if (!snes->reason && progress.renewed) {
      PetscCall(DualStep(snes, proximal, u, &progress));
      PetscCall(Evaluate(snes, proximal, u));
    }
    if (snes->reason) break;
    PetscTryTypeMethod(snes, update, snes->iter);
    PetscCall(PrimalStep(snes, proximal, u, &progress));
    if (PetscIsInfOrNanReal(progress.update)) snes->reason = SNES_DIVERGED_LINEAR_SOLVE;
    snes->iter++;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Jacobian tells a shell PC where it is. */
PetscErrorCode PDHGSolveProximal(SNES snes)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;

  PetscFunctionBegin;
  pdhg->steps = (PDHGSteps){.tau_u = 1, .omega = 1, .theta = 1};
  PetscCall(SNESComputeJacobian(snes, snes->vec_sol, snes->jacobian, snes->jacobian_pre));
  PetscCall(KSPSetOperators(snes->ksp, snes->jacobian, snes->jacobian_pre));
  PetscCall(PDHGIterateProximally(snes, pdhg->proximal, snes->vec_sol));
  PetscFunctionReturn(PETSC_SUCCESS);
}
