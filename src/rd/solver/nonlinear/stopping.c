#include <pdhg.h>
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include <float.h>

/* With fixed steps the error is below these fractions of a field's size, and of its scale if that is far less. */
static const PetscReal OF_SIZE = 1e-10, OF_SCALE = 1e-6;
/* The same of the scale with unit(), whose iteration may gain a digit only in several times as many iterations */
static const PetscReal WITH_UNIT = 1e-7;
/* Below the first fraction of its size a field is as good as an iteration could make it. A solve that gains nothing has
   met round-off below the second. */
static const PetscReal EXACT = 1e-14, ROUND_OFF = 1e-11;
/* Of a step's tolerance, where a small update says little. It takes Newton's method an iteration or two more. */
static const PetscReal WARY_FRACTION = 1e-6;
/* M's bound on the error is taken this many times more hopefully, and below the second value is doubted at round-off.
 */
static const PetscReal HOPE = 4, DOUBTFUL = 0.01;
/* An iteration that leaves this much of |F| has gained nothing. */
static const PetscReal NO_GAIN = 0.95;

static void Trace(RDStopping *stopping, PetscInt it, PetscReal fnorm)
{
  RDTrace *trace = &stopping->trace;

  if (!it) {
    trace->n               = 0;
    stopping->trace_stride = 1;
  }
  if (trace->n && (PetscInt)trace->iteration[trace->n - 1] % stopping->trace_stride)
    trace->n--; /* was only the latest */
  if (trace->n == RD_TRACE_LENGTH) {
    trace->n /= 2;
    stopping->trace_stride *= 2;
    for (PetscInt i = 0; i < trace->n; i++) {
      trace->iteration[i] = trace->iteration[2 * i];
      trace->residual[i]  = trace->residual[2 * i];
    }
  }
  trace->iteration[trace->n]  = it;
  trace->residual[trace->n++] = fnorm;
}

/* M's own bound is for the worst point and wave, and the tolerances have room to spare. */
PetscReal RDStoppingTrust(RDNonlinear nonlinear)
{
  return PetscMin(HOPE * RDPreconditionerTrust(nonlinear->M), 1);
}

PetscErrorCode RDStoppingWeigh(RDNonlinear nonlinear, Vec x)
{
  const RDGrid    grid     = nonlinear->system->grid;
  RDStopping     *stopping = &nonlinear->stopping;
  const PetscReal fraction = RDRecoveryIsWary(nonlinear) ? WARY_FRACTION : stopping->fraction;
  const RDScales *scales;
  RDScales        trial;
  PetscReal       tolerance[RD_MAX_FIELDS], round_off[RD_MAX_FIELDS], inherited[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDScalesForesee(nonlinear->scales, grid, x, &trial, &scales));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) tolerance[f] = RDScalesTolerance(scales, f, stopping->accuracy);
  PetscCall(RDPreconditionerScalarNoise(nonlinear->M, scales->present, tolerance, round_off, inherited));

  /* A multiplier inherits what would undo the fields' errors in one step. It need only be so right that its own error,
     kept up for the whole run, would stay within theirs. */
  const PetscReal steps = PetscMax(nonlinear->J.shift * (nonlinear->plan->max_time - nonlinear->plan->init_time), 1);

  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const PetscReal size = scales->present[f];
    const PetscReal allowed =
      stopping->accuracy > 0
        ? fraction * PetscMax(tolerance[f], inherited[f] / (nonlinear->system->structure.algebraic[f] ? steps : 1))
      : nonlinear->system->variation
        ? RDScalesTolerance(scales, f, WITH_UNIT)
        : PetscMin(PetscMax(OF_SIZE * size, tolerance[f]), RDScalesTolerance(scales, f, OF_SCALE));

    stopping->size[f]   = size;
    stopping->floor[f]  = inherited[f] + round_off[f];
    stopping->weight[f] = nonlinear->J.shift == RD_HOLDING_SHIFT && !nonlinear->system->structure.algebraic[f]
                            ? 0
                            : 1 / PetscMax(allowed, PetscMax(EXACT * size, round_off[f]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDNonlinearLeastTolerance(RDNonlinear nonlinear, PetscInt unknown)
{
  return nonlinear ? nonlinear->stopping.floor[unknown] : 0;
}

/* An update bounds the error only if J changes little along it, which is Kantorovich's condition. Deep in exp(-K u)
   every update is 1 / K, however far the root is. Fixed steps and wary solves allow less than such updates anyway. */
static PetscBool MayCreep(RDNonlinear nonlinear)
{
  const RDBehaviour *is = &nonlinear->system->behaviour;

  return (PetscBool)(is->saturates && !is->ramped && nonlinear->stopping.accuracy > 0 && !RDRecoveryIsWary(nonlinear));
}

PetscErrorCode RDStoppingConfirm(RDNonlinear nonlinear, Vec x, PetscReal *error)
{
  PetscBool drifted;

  PetscFunctionBegin;
  if (*error > 1 || *error <= WARY_FRACTION || !MayCreep(nonlinear)) PetscFunctionReturn(PETSC_SUCCESS);

  const RDLinearisation J = RDLinearisationAt(nonlinear->equation, nonlinear->J.t, x, nonlinear->J.shift);

  PetscCall(RDDriftCheck(&nonlinear->drift, nonlinear->M, &J, &drifted));
  if (drifted) *error /= WARY_FRACTION;
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscReal allowed, own,
    overall; /* the greatest error of a field over what is allowed, and over its own and the greatest size */
} Errors;

static PetscErrorCode Estimate(RDNonlinear nonlinear, Vec f, Errors *errors)
{
  const RDGrid      grid     = nonlinear->system->grid;
  const RDStopping *stopping = &nonlinear->stopping;
  PetscReal         norms[RD_MAX_FIELDS], size = DBL_MIN;

  PetscFunctionBegin;
  *errors = (Errors){0};
  PetscCall(RDPreconditionerNorms(nonlinear->M, f, norms));
  for (PetscInt i = 0; i < RDUnknowns(grid); i++) {
    if (stopping->weight[i] == 0) continue;

    const PetscReal rms =
      PetscIsNanReal(norms[i]) ? PETSC_MAX_REAL : norms[i] / PetscSqrtReal(grid->filled) / RDStoppingTrust(nonlinear);
    const PetscReal present = PetscMax(stopping->size[i], EXACT / stopping->weight[i]);

    errors->allowed = PetscMax(errors->allowed, rms * stopping->weight[i]);
    errors->own     = PetscMax(errors->own, rms / present);
    errors->overall = PetscMax(errors->overall, rms);
    size            = PetscMax(size, present);
  }
  errors->overall /= size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStoppingIsRoundOff(RDNonlinear nonlinear, Vec f, PetscBool *is)
{
  Errors errors;

  PetscFunctionBegin;
  PetscCall(Estimate(nonlinear, f, &errors));
  *is = (PetscBool)(errors.overall <= ROUND_OFF);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStoppingTest(SNES snes, PetscInt it, PetscReal xnorm, PetscReal ynorm, PetscReal fnorm,
                              SNESConvergedReason *reason, void *ctx)
{
  RDNonlinear nonlinear = ctx;
  RDStopping *stopping  = &nonlinear->stopping;
  Errors      errors    = {PETSC_MAX_REAL, PETSC_MAX_REAL, PETSC_MAX_REAL};
  PetscBool   is_pdhg, renewed, round_off = PETSC_TRUE;
  PetscReal   atol;
  PetscInt    linear_iterations;
  Vec         x, f;

  PetscFunctionBegin;
  /* PDHG tells round-off by M^-1 F alone, which says little if M is far too stiff somewhere. */
  if (*reason == SNES_CONVERGED_SNORM_RELATIVE && it && RDStoppingTrust(nonlinear) < DOUBTFUL) {
    PetscCall(SNESGetFunction(snes, &f, NULL, NULL));
    PetscCall(RDStoppingIsRoundOff(nonlinear, f, &round_off));
  }
  *reason = round_off ? SNES_CONVERGED_ITS : SNES_DIVERGED_LOCAL_MIN;
  if (!round_off) PetscFunctionReturn(PETSC_SUCCESS);
  if (stopping->exact) PetscFunctionReturn(PETSC_SUCCESS);
  if (nonlinear->proximal.begun) stopping->error = isnan(ynorm) ? PETSC_MAX_REAL : ynorm;
  if (RDInterruptionAsk(nonlinear->equation->interruption)) {
    *reason = SNES_DIVERGED_MAX_IT;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  Trace(stopping, it, fnorm);
  PetscCall(SNESConvergedDefault(snes, it, xnorm, ynorm, fnorm, reason, NULL));
  /* F may vanish at an iterate whose multipliers are still wrong. */
  if (nonlinear->proximal.begun && fnorm == 0 && stopping->error > 1 && *reason > 0) *reason = SNES_CONVERGED_ITERATING;
  /* Beside a kink |F| may leap while the error falls. Anderson's method watches the error itself. */
  if (*reason == SNES_DIVERGED_DTOL && stopping->error >= 0 && nonlinear->drift.watched &&
      RDPreconditionerGetKind(nonlinear->M) != RD_PRECONDITIONER_FFT)
    *reason = SNES_CONVERGED_ITERATING;
  if (it && stopping->verdict) *reason = stopping->verdict;
  stopping->verdict = SNES_CONVERGED_ITERATING;
  if (*reason > 0 || *reason == SNES_DIVERGED_FUNCTION_NANORINF) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetTolerances(snes, &atol, NULL, NULL, NULL, NULL));
  if (stopping->error >= 0) {
    if (atol == 0 && stopping->error <= 1) *reason = SNES_CONVERGED_FNORM_RELATIVE;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(PetscObjectTypeCompare((PetscObject)snes, SNESPDHG, &is_pdhg));
  PetscCall(SNESGetSolution(snes, &x));
  PetscCall(SNESGetLinearSolveIterations(snes, &linear_iterations));
  PetscCall(SNESGetFunction(snes, &f, NULL, NULL));

  const PetscBool stalled = (PetscBool)(!is_pdhg && it && fnorm > NO_GAIN * stopping->last_fnorm);

  if (!it && !is_pdhg) PetscCall(RDNonlinearLinearise(nonlinear, x));
  if (it && !is_pdhg && nonlinear->drift.watched)
    PetscCall(RDLaggingWithinSolve(nonlinear, it + linear_iterations, 0, x, &renewed));
  if (it < 3 || it % 8 == 0 || nonlinear->own_snes) PetscCall(RDStoppingWeigh(nonlinear, x));
  if (atol == 0 || stalled) PetscCall(Estimate(nonlinear, f, &errors));
  /* As RDStoppingConfirm() does; but M has just been renewed, if J had drifted from it. */
  if (it && nonlinear->lagging.abrupt && nonlinear->lagging.fresh_at == it + linear_iterations && MayCreep(nonlinear))
    errors.allowed /= WARY_FRACTION;
  stopping->last_fnorm = fnorm;
  if (atol > 0) stopping->shortfall = atol / fnorm;
  else {
    /* Without one iteration, a solution that changes by less than the tolerance in a step would never change. */
    stopping->shortfall = PetscMin(1 / errors.allowed, 0.5);
    if (it ? errors.allowed <= 1 : errors.own <= EXACT) *reason = SNES_CONVERGED_FNORM_RELATIVE;
  }
  if (!*reason && is_pdhg && RDSelectionIsOverdue(nonlinear, it)) *reason = SNES_DIVERGED_MAX_IT;
  if (!*reason && stalled && errors.overall <= ROUND_OFF) *reason = SNES_CONVERGED_SNORM_RELATIVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
