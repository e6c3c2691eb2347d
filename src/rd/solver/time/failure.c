/* Why a run could not go on. It says what was seen, and blames the equation only where nothing else can be the cause.
 */
#include "rd/solver/time/stepperimpl.h"
#include "rd/system/feasible/feasible.h"

/* A solution blows up if it has grown by the first factor, and at its last rate would grow by the second in as long a
   time again. */
static const PetscReal GROWN = 1e3, RACING = 10;

static PetscBool BlowsUp(const RDRecorder *recorder)
{
  const RDRecord *record = recorder->record;
  const PetscReal size   = RDRecorderSize(recorder);

  return (PetscBool)(size > GROWN * (recorder->first_size > 0 ? recorder->first_size : 1) &&
                     (size - recorder->last_size) * (record->time - recorder->plan->init_time) >
                       RACING * recorder->last_size * record->dt);
}

PetscErrorCode RDStepperExplainFailure(RDStepper stepper, PetscBool finite)
{
  RDRecorder         *recorder = &stepper->recorder;
  const RDSystem      system   = stepper->system;
  const PetscBool     fixed    = stepper->schedule.fixed;
  SNESConvergedReason reason   = SNES_CONVERGED_ITERATING;

  PetscFunctionBegin;
  if (stepper->recorder.record->status != RD_STATUS_FAILED && stepper->system->feasible &&
      stepper->system->feasible->cause[0])
    PetscFunctionReturn(RDRecorderFail(&stepper->recorder, "in the next step, %s", stepper->system->feasible->cause));
  if (recorder->record->status == RD_STATUS_FAILED) PetscFunctionReturn(PETSC_SUCCESS);
  if (stepper->stages.implicit)
    PetscCall(SNESGetConvergedReason(RDNonlinearGetSNES(stepper->stages.nonlinear), &reason));
  if (reason == SNES_DIVERGED_FUNCTION_NANORINF || reason == SNES_DIVERGED_FUNCTION_DOMAIN ||
      reason == SNES_DIVERGED_JACOBIAN_DOMAIN)
    finite = PETSC_FALSE;
  if (stepper->safeguards.run.halt[0]) PetscCall(RDRecorderFail(recorder, "%s", stepper->safeguards.run.halt));
  else if (BlowsUp(recorder))
    PetscCall(RDRecorderFail(recorder, "the solution blows up: its size has grown from %.3g to %.3g. %s",
                             recorder->first_size, RDRecorderSize(recorder),
                             fixed
                               ? "Either the equation does so, or the steps are too long: try a smaller -ts_dt"
                               : "If it does so at the same time with a smaller -rd_accuracy, so does the equation"));
  else if (system->behaviour.noisy)
    PetscCall(RDRecorderFail(
      recorder, "%s, and a step with noise cannot be tried again shorter: give a -ts_dt below %.3g%s",
      finite ? "the step could not be solved" : "the equation gives NaN or infinity", stepper->schedule.planned_dt,
      finite ? "" : ", and guard what noise may drive negative, as in sqrt(max(u, 0))"));
  else if (stepper->safeguards.objection) PetscCall(RDRecorderFail(recorder, "%s", stepper->safeguards.objection));
  else if (!finite && !stepper->stages.implicit && fixed)
    PetscCall(RDRecorderFail(recorder,
                             "an explicit step gives NaN or infinity: try a smaller -ts_dt, or an implicit -ts_type"));
  else if (!finite)
    PetscCall(RDRecorderFail(recorder, "the equation gives NaN or infinity however short the step%s",
                             system->behaviour.restricted
                               ? ". The solution is at the edge of the domain of a logarithm, a root or "
                                 "a division; if the exact one stays within it, try a smaller -rd_accuracy"
                               : ""));
  else if (!fixed && stepper->plan->accuracy > 0 && !recorder->record->step && !RDBDFGet(stepper->ts))
    PetscCall(RDRecorderFail(recorder,
                             "no first step was short enough, down to %.3g. If the equation has a faster time scale, "
                             "give a first step below it with -ts_dt and -rd_accuracy, or leave -ts_type out",
                             RDStandingOf(stepper->ts).dt));
  else if (reason < 0)
    PetscCall(RDRecorderFail(recorder,
                             "the time step shrank to nothing, as the solver did not converge (%s). Try another "
                             "-rd_solver; if none does, the equation may be ill-posed or discontinuous there",
                             SNESConvergedReasons[reason]));
  else
    PetscCall(RDRecorderFail(recorder,
                             "the time step shrank to nothing, as the error or the solver's failures demanded; "
                             "-info :rd tells which. The equation may be ill-posed or discontinuous there"));
  PetscFunctionReturn(PETSC_SUCCESS);
}
