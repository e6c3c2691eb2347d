/* When a solve ends. Every solver has the same rule: the paper's |F| < delta if -snes_atol is given, and otherwise an
   estimated error M^-1 F that is small beside each field. PETSc's other tolerances apply too, if the user sets them. */
#include "rd/grid/totals.h"
#include "rd/solver/stepper.h"
#include <float.h>

static const PetscReal TOLERANCE = 1e-10, SHARE_OF_ACCURACY = 0.01;
/* Below this a guess is as good as an iteration could make it, and a Newton step that gains nothing has met round-off.
 */
static const PetscReal EXACT = 1e-14, ROUND_OFF = 1e-11;

static void Trace(RDStepper stepper, PetscInt it, PetscReal fnorm)
{
  RDTrace *trace = &stepper->trace;

  if (!it) {
    trace->n              = 0;
    stepper->trace_stride = 1;
  }
  if (trace->n && (PetscInt)trace->iteration[trace->n - 1] % stepper->trace_stride)
    trace->n--; /* was only the latest */
  if (trace->n == RD_TRACE_LENGTH) {
    trace->n /= 2;
    stepper->trace_stride *= 2;
    for (PetscInt i = 0; i < trace->n; i++) {
      trace->iteration[i] = trace->iteration[2 * i];
      trace->residual[i]  = trace->residual[2 * i];
    }
  }
  trace->iteration[trace->n]  = it;
  trace->residual[trace->n++] = fnorm;
}

/* A field's size is known from the last step. The iterate's is looked at now and then, for a field that starts at 0. */
static PetscErrorCode UpdateScales(RDStepper stepper, PetscInt it)
{
  RDGrid    grid = stepper->rd->grid;
  PetscBool look = (PetscBool)(it >= 16 && it % 16 == 0);
  RDTotals  totals;
  Vec       x;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) {
    if (!it) stepper->scale[f] = stepper->record->field[f].rms;
    if (stepper->scale[f] == 0) look = PETSC_TRUE;
  }
  if (!look) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetSolution(stepper->snes, &x));
  PetscCall(RDTotalsOfVec(&totals, grid, x));
  for (PetscInt f = 0; f < grid->fields; f++)
    stepper->scale[f] = PetscMax(stepper->record->field[f].rms, PetscSqrtReal(totals.squares[f] / grid->total));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest error of a field over its own size, and the greatest error over the greatest size. */
static PetscErrorCode EstimateError(RDStepper stepper, PetscReal *by_field, PetscReal *overall)
{
  RDGrid    grid = stepper->rd->grid;
  PetscReal norms[RD_MAX_FIELDS], error = 0, scale = DBL_MIN;
  Vec       f;

  PetscFunctionBegin;
  *by_field = *overall = 0;
  PetscCall(SNESGetFunction(stepper->snes, &f, NULL, NULL));
  PetscCall(RDPreconditionerNorms(stepper, f, norms));
  for (PetscInt i = 0; i < grid->fields; i++) {
    const PetscReal rms = norms[i] / PetscSqrtReal(grid->total);

    if (PetscIsNanReal(rms)) error = *by_field = PETSC_MAX_REAL;
    *by_field = PetscMax(rms / PetscMax(stepper->scale[i], DBL_MIN), *by_field);
    error     = PetscMax(rms, error);
    scale     = PetscMax(stepper->scale[i], scale);
  }
  *overall = error / scale;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Converged(SNES snes, PetscInt it, PetscReal xnorm, PetscReal ynorm, PetscReal fnorm,
                                SNESConvergedReason *reason, void *ctx)
{
  RDStepper       stepper  = (RDStepper)ctx;
  const RDPlan    plan     = stepper->rd->plan;
  const PetscBool stalled  = (PetscBool)(!stepper->is_pdhg && it && fnorm > 0.95 * stepper->last_fnorm);
  PetscReal       by_field = PETSC_MAX_REAL, overall = PETSC_MAX_REAL;
  Vec             x;

  PetscFunctionBegin;
  *reason = SNES_CONVERGED_ITS;
  if (stepper->replaying) PetscFunctionReturn(PETSC_SUCCESS);
  Trace(stepper, it, fnorm);
  PetscCall(SNESConvergedDefault(snes, it, xnorm, ynorm, fnorm, reason, NULL));
  if (*reason > 0 || *reason == SNES_DIVERGED_FNORM_NAN) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(UpdateScales(stepper, it));
  if (!it && !stepper->is_pdhg) { /* M needs the shift, which TS tells only the Jacobian; the shell costs nothing */
    PetscCall(SNESGetSolution(snes, &x));
    PetscCall(SNESTSFormJacobian(snes, x, stepper->shell, stepper->shell, stepper->ts));
  }
  if (plan->atol == 0 || stalled) PetscCall(EstimateError(stepper, &by_field, &overall));
  stepper->last_fnorm = fnorm;
  if (plan->atol > 0) stepper->shortfall = plan->atol / fnorm;
  else {
    const PetscReal tolerance = plan->accuracy > 0 ? PetscMax(SHARE_OF_ACCURACY * plan->accuracy, EXACT) : TOLERANCE;

    /* Without one iteration, a solution that changes by less than the tolerance in a step would never change. */
    stepper->shortfall = PetscMin(tolerance / by_field, 0.5);
    if (by_field <= (it ? tolerance : EXACT)) *reason = SNES_CONVERGED_FNORM_RELATIVE;
  }
  if (!*reason && stalled && overall <= ROUND_OFF) *reason = SNES_CONVERGED_SNORM_RELATIVE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStoppingSetUp(RDStepper stepper)
{
  return SNESSetConvergenceTest(stepper->snes, Converged, stepper, NULL);
}
