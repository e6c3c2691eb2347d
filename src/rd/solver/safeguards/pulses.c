/* A step whose two ends miss a pulse has no error to show for it. Bounds of the formulas over the step find one. */
#include "rd/solver/safeguards/safeguard.h"

/* The first step of a field that has yet to move escapes the error control. So it is this fraction of the longest step
   that shows the forcing, but no less than the second fraction of the time, which round-off allows. */
static const PetscReal FIRST_STEP = 1e-3, SHORTEST = 1e-10;

typedef struct {
  PetscBool warned;
} Pulses;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = (PetscBool)(safeguard->run->events != NULL);
  return PETSC_SUCCESS;
}

static PetscErrorCode LimitFirstStep(const RDWatchedRun *run, PetscReal *dt)
{
  PetscBool dormant = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++)
    if (RDScalesIsDormant(run->scales, f)) dormant = PETSC_TRUE;
  if (!dormant) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal until = PetscMin(run->t + *dt / FIRST_STEP, run->end);
  const PetscReal clear = PetscMin(RDEventsNextSwitch(run->events, run->t, until), until) - run->t;
  PetscReal       safe  = clear;

  PetscCall(RDEventsLimit(run->events, run->t, &safe));
  if (safe < clear) *dt = PetscMin(*dt, PetscMax(FIRST_STEP * safe, SHORTEST * fabs(run->t)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Limit(RDSafeguard safeguard, RDStepLimit *limit)
{
  const RDWatchedRun *run = safeguard->run;

  PetscFunctionBegin;
  if (run->fixed) PetscFunctionReturn(PETSC_SUCCESS);
  if (run->history->n == 1) PetscCall(LimitFirstStep(run, &limit->dt));
  PetscCall(RDEventsLimit(run->events, run->t, &limit->dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fixed steps keep their length, and can only be warned of. */
static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt)
{
  const RDWatchedRun *run    = safeguard->run;
  Pulses             *pulses = safeguard->data;

  PetscFunctionBegin;
  if (!run->fixed || !run->warnings || pulses->warned) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEventsOutrun(run->events, run->t, dt, &pulses->warned));
  if (!pulses->warned) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSafeguardAct(safeguard, "warns that the step of %g is too long", dt));
  PetscCall(RDWarn(run->warnings,
                   "between t = %g and %g the equations hold a pulse that is shorter than the step of %g, and so is "
                   "missed or overrated; give -rd_accuracy, or a smaller -ts_dt",
                   run->t, PetscMin(run->t + 2 * dt, run->end), dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardPulses = {.name    = "pulses",
                                           .purpose = "no step passes over a pulse in time",
                                           .size    = sizeof(Pulses),
                                           .setup   = SetUp,
                                           .limit   = Limit,
                                           .prepare = Prepare};
