/* A stepper's state, out to a checkpoint and back. */
#include "rd/solver/stepper.h"

/* NULL for another solver than PDHG. */
static PetscErrorCode GetEstimate(RDStepper stepper, PDHGEstimate **estimate)
{
  PetscFunctionBegin;
  *estimate = NULL;
  PetscTryMethod(stepper->snes, PDHG_GET_ESTIMATE, (SNES, PDHGEstimate **), (stepper->snes, estimate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperSave(RDStepper stepper, RDStepperState *state)
{
  PDHGEstimate    *estimate;
  const PetscReal *t;
  const Vec       *history;
  PetscInt         n;

  PetscFunctionBegin;
  *state = stepper->state;
  PetscCall(GetEstimate(stepper, &estimate));
  state->estimate = estimate ? *estimate : (PDHGEstimate){0};
  PetscCall(PDHGPredictorGetHistory(stepper->predictor, &n, &t, &history));
  for (PetscInt j = 0; j < n && state->states < RD_HISTORY; j++) {
    if (t[j] > stepper->record->time) continue; /* from a step that failed */
    state->state_time[state->states] = t[j];
    state->state[state->states++]    = history[j];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* TS has no way to be given the earlier solutions that BDF and the error estimates use. So it takes the last steps
   again, with each stored solution as the first guess, which is accepted at once. */
static PetscErrorCode Replay(RDStepper stepper)
{
  const RDStepperState *state = &stepper->state;
  TS                    ts    = stepper->ts;
  TSAdapt               adapt;
  PetscInt              from   = state->states - 1;
  PetscBool             accept = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetAlwaysAccept(adapt, PETSC_TRUE));
  stepper->replaying = PETSC_TRUE;
  PetscCall(VecCopy(state->state[from], stepper->u));
  PetscCall(TSSetTime(ts, state->state_time[from]));
  /* If the history still reaches back to the start, its second entry may be BDF's half step. */
  for (PetscInt to = from - (state->states == stepper->record->step + 2 ? 2 : 1); to >= 0; from = to--) {
    PetscCall(TSSetTimeStep(ts, state->state_time[to] - state->state_time[from]));
    PetscCall(TSStep(ts));
    PetscCall(TSSetTime(ts, state->state_time[to]));
    PetscCall(VecCopy(state->state[to], stepper->u));
  }
  stepper->replaying = PETSC_FALSE;
  PetscCall(PetscOptionsGetBool(NULL, ((PetscObject)ts)->prefix, "-ts_adapt_always_accept", &accept, NULL));
  PetscCall(TSAdaptSetAlwaysAccept(adapt, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperResume(RDStepper stepper)
{
  RDStepperState *state  = &stepper->state;
  RDRecord       *record = stepper->record;
  const RDPlan    plan   = stepper->rd->plan;
  const PetscInt  frozen = PetscClipInterval(state->symbol_age, 0, state->states - 1);
  PDHGEstimate   *estimate;
  PetscBool       bdf, theta;

  PetscFunctionBegin;
  record->status   = RD_STATUS_NOT_RUN;
  record->cause[0] = 0;
  if (!(state->next_dt > 0) || (stepper->fixed && state->next_dt != plan->dt)) { /* a new -ts_dt */
    state->next_dt     = plan->dt;
    state->anchor_time = record->time;
    state->anchor_step = record->step;
  }
  PetscCall(RDPreconditionerFreeze(stepper, state->state_time[frozen], state->state[frozen]));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)stepper->ts, &theta, TSBEULER, TSCN, TSTHETA, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->ts, TSBDF, &bdf));
  if (bdf || (theta && !stepper->fixed)) PetscCall(Replay(stepper));
  PetscCall(TSSetTime(stepper->ts, record->time));
  PetscCall(TSSetStepNumber(stepper->ts, record->step));
  PetscCall(GetEstimate(stepper, &estimate));
  if (estimate) *estimate = state->estimate;
  while (state->states) {
    state->states--;
    PetscCall(RDStepperAccept(stepper, state->state_time[state->states], state->state[state->states]));
    PetscCall(VecDestroy(&state->state[state->states]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
