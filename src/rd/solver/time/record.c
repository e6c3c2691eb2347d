/* Keeps a stepper's record: its steps, what ran, and why it failed. */
#include "rd/solver/time/diagnostics.h"
#include "rd/solver/time/probes.h"
#include "rd/solver/time/stepperimpl.h"

enum { MAX_WARNINGS = 3 };
enum { SMOOTHING_STEPS = 20 }; /* a rough initial condition is given these before the grid is blamed */

PetscReal RDRecordSize(RDStepper stepper)
{
  PetscReal size = 0;

  for (PetscInt f = 0; f < stepper->system->fields; f++)
    size = PetscMax(size, PetscMax(stepper->record->field[f].max, -stepper->record->field[f].min));
  return size;
}

PetscErrorCode RDRecordFailFor(RDRecord *record, const char cause[])
{
  PetscFunctionBegin;
  PetscCall(PetscSNPrintf(record->cause, sizeof(record->cause),
                          "The run failed at t = %.9g, after step %" PetscInt_FMT ": %s", record->time, record->step,
                          cause));
  record->status = RD_STATUS_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordFail(RDStepper stepper, PetscBool finite)
{
  RDRecord           *record = stepper->record;
  const PetscReal     size   = RDRecordSize(stepper);
  SNESConvergedReason reason = SNES_CONVERGED_ITERATING;
  char                cause[512];

  PetscFunctionBegin;
  if (stepper->implicit) PetscCall(SNESGetConvergedReason(stepper->ts->snes, &reason));
  if (reason == SNES_DIVERGED_FUNCTION_NANORINF || reason == SNES_DIVERGED_FUNCTION_DOMAIN ||
      reason == SNES_DIVERGED_JACOBIAN_DOMAIN)
    finite = PETSC_FALSE;
  if (size > 1e3 * PetscMax(stepper->first_size, stepper->first_size > 0 ? 0 : 1))
    PetscCall(PetscSNPrintf(cause, sizeof(cause), "the solution blows up: its size has grown from %.3g to %.3g. %s",
                            stepper->first_size, size,
                            !stepper->implicit ? "An explicit -ts_type needs a smaller -ts_dt"
                                               : "Check the signs and parameters of the equation"));
  else if (stepper->system->noisy)
    PetscCall(PetscSNPrintf(cause, sizeof(cause),
                            "%s, and a step with noise cannot be tried again shorter: lower -ts_dt%s",
                            finite ? "the step could not be solved" : "the equation gives NaN or infinity",
                            finite ? "" : ", and guard what noise may drive negative, as in sqrt(max(u, 0))"));
  else if (stepper->guard.at_pole)
    PetscCall(
      PetscStrncpy(cause, "the solution runs into a pole, where a divisor of the equation is 0", sizeof(cause)));
  else if (!finite)
    PetscCall(PetscStrncpy(cause,
                           "the equation gives NaN or infinity however short the step. The solution has probably left "
                           "the domain of a logarithm, a root or a division",
                           sizeof(cause)));
  else
    PetscCall(
      PetscSNPrintf(cause, sizeof(cause),
                    "the time step shrank to nothing, as %s%s%s. The equation may be ill-posed or discontinuous "
                    "there; if not, try another -rd_solver or -rd_guess",
                    reason < 0 ? "the solver did not converge (" : "the error or the solver's failures demanded",
                    reason < 0 ? SNESConvergedReasons[reason] : "", reason < 0 ? ")" : ""));
  PetscCall(RDRecordFailFor(record, cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool IsPowerOfTen(PetscInt n)
{
  while (n > 1 && n % 10 == 0) n /= 10;
  return (PetscBool)(n == 1);
}

/* The record has the traces of steps 1, 10, 100, ... and of each stop until the next takes its place. */
static PetscErrorCode KeepTrace(RDStepper stepper)
{
  RDRecord *record = stepper->record;
  RDTrace   trace;

  PetscFunctionBegin;
  if (!(IsPowerOfTen(record->step) || record->at_stop || stepper->ts->reason)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDNonlinearGetTrace(stepper->nonlinear, &trace));
  if (!trace.n) PetscFunctionReturn(PETSC_SUCCESS);
  trace.step = record->step;
  trace.time = record->time;
  if (record->traces == RD_MAX_TRACES || (record->traces && !IsPowerOfTen(record->trace[record->traces - 1].step)))
    record->traces--;
  record->trace[record->traces++] = trace;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CountMethod(RDStepper stepper)
{
  RDRecord      *record = stepper->record;
  const RDMethod method = RDNonlinearGetMethod(stepper->nonlinear);
  PetscInt       i      = 0;

  while (i < record->methods &&
         (record->method[i].solver != method.solver || record->method[i].preconditioner != method.preconditioner))
    i++;
  if (i == RD_MAX_METHODS) return;
  if (i == record->methods) record->method[record->methods++] = method;
  record->method[i].steps++;
}

static PetscErrorCode WarnOfSolves(RDStepper stepper)
{
  const RDRecord *record   = stepper->record;
  const PetscInt  failures = stepper->pending.failures;

  PetscFunctionBegin;
  /* Under error control a solve that fails costs only time, and the result of one that stalls has been checked. */
  if (stepper->plan->accuracy > 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (failures && record->failed_solves - failures < MAX_WARNINGS)
    PetscCall(RDWarn(stepper->warnings,
                     "step %" PetscInt_FMT " did not converge with dt = %.3g, and was retried with dt = %.3g",
                     record->step, stepper->pace.planned_dt, record->dt));
  if (record->stalled_solves && !stepper->warned_stall) {
    stepper->warned_stall = PETSC_TRUE;
    PetscCall(RDWarn(stepper->warnings,
                     "step %" PetscInt_FMT " stalled at round-off, with a residual of %.2g, short of its tolerance; "
                     "the solution is as exact as the arithmetic allows",
                     record->step, record->residual));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordAdopt(RDStepper stepper, PetscBool fresh)
{
  const RDSystem system = stepper->system;
  RDRecord      *record = stepper->record;

  PetscFunctionBegin;
  record->time = stepper->ts->ptime;
  if (fresh) PetscCall(RDMeasure(system->grid, stepper->u, record->field));
  for (PetscInt f = 0; f < system->fields && fresh; f++) stepper->conserved_mean[f] = record->field[f].mean;
  if (fresh) RDNonlinearOutdate(stepper->nonlinear);
  if (!fresh)
    PetscCall(
      RDMeasureEnergy(stepper->equation, record->time, stepper->u, &record->energy)); /* old() is still the step's */
  PetscCall(RDPastFollow(stepper->past, stepper->equation, record->time, stepper->u, fresh));
  if (fresh) PetscCall(RDMeasureEnergy(stepper->equation, record->time, stepper->u, &record->energy));
  RDScalesTake(&stepper->scales, system->fields, record->field, (PetscBool)(fresh && !record->step));
  PetscCall(RDProbesUpdate(system->grid, stepper->past, stepper->order, record));
  PetscCall(PetscObjectStateGet((PetscObject)stepper->u, &stepper->adopted));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecordFollow(RDStepper stepper)
{
  const TS         ts      = stepper->ts;
  RDRecord        *record  = stepper->record;
  RDPending       *pending = &stepper->pending;
  const PetscBool  stepped = (PetscBool)(pending->taken && !ts->steprollback);
  PetscObjectState state;

  PetscFunctionBegin;
  pending->taken = PETSC_FALSE;
  PetscCall(PetscObjectStateGet((PetscObject)stepper->u, &state));
  if (ts->ptime != (stepped ? pending->time : record->time)) PetscCall(TSRestartStep(ts));
  if (!stepped) {
    const PetscBool changed = (PetscBool)((stepper->past->n > 1 && !stepper->keep_past) || state != stepper->adopted ||
                                          ts->ptime != record->time);

    if ((ts->steprestart && changed) || !stepper->past->n) PetscCall(RDRecordAdopt(stepper, PETSC_TRUE));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  stepper->keep_past = PETSC_FALSE;
  record->step++;
  record->dt              = pending->dt;
  record->residual        = pending->residual;
  record->step_iterations = pending->iterations;
  record->at_stop         = (PetscBool)(stepper->pace.at_stop && stepper->pace.due);
  record->steady          = pending->steady;
  PetscCall(PetscArraycpy(record->field, pending->field, stepper->system->fields));
  if (RDEventsSwitchAt(stepper->pace.events, ts->ptime)) PetscCall(TSRestartStep(ts));
  PetscCall(RDRecordAdopt(stepper, ts->steprestart));
  PetscCall(RDGuardReview(stepper));
  if (stepper->implicit) {
    CountMethod(stepper);
    PetscCall(KeepTrace(stepper));
    PetscCall(WarnOfSolves(stepper));
  }
  if (stepper->warnings && record->at_stop && record->step >= SMOOTHING_STEPS && !ts->reason)
    PetscCall(RDCheckResolution(stepper->system, record->time, stepper->u, record->field, &stepper->scales,
                                stepper->plan->accuracy, &stepper->warned_resolution));
  PetscFunctionReturn(PETSC_SUCCESS);
}
