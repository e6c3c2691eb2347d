/* A stepper's state, out to a checkpoint and back. */
#include "rd/solver/time/stepperimpl.h"

PetscErrorCode RDStepperSave(RDStepper stepper, RDStepperState *state)
{
  const RDBDF  *bdf  = RDBDFGet(stepper->ts);
  const RDPast *past = stepper->past;
  Vec           frozen;

  PetscFunctionBegin;
  *state = (RDStepperState){.pace      = stepper->pace.state,
                            .scales    = stepper->scales,
                            .order     = bdf ? bdf->order : 0,
                            .order_age = bdf ? bdf->order_age : 0};
  if (!(state->pace.next_dt > 0))
    state->pace = (RDPaceState){.next_dt = stepper->ts->time_step, .anchor_time = stepper->record->time};
  PetscCall(PetscArraycpy(state->conserved_mean, stepper->conserved_mean, RD_MAX_FIELDS));
  if (bdf) state->stability = bdf->stability;
  if (bdf) state->trend = bdf->trend;
  PetscCall(RDNonlinearSave(stepper->nonlinear, &state->nonlinear, &frozen));
  for (; state->states < PetscMin(past->n, RD_HISTORY - 1); state->states++) {
    state->state_time[state->states] = past->t[state->states];
    state->state[state->states]      = past->u[state->states];
  }
  state->apart = frozen != NULL;
  if (frozen) state->state[state->states++] = frozen;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's types have no way to be given the earlier solutions that BDF and the error estimates use. So they take the
   last steps again, with each stored solution as the first guess, which is accepted at once. */
static PetscErrorCode Replay(RDStepper stepper, const RDStepperState *state)
{
  const TS        ts     = stepper->ts;
  const PetscBool accept = ts->adapt->always_accept;
  PetscInt        from   = state->states - 1;

  PetscFunctionBegin;
  PetscCall(TSAdaptSetAlwaysAccept(ts->adapt, PETSC_TRUE));
  stepper->replayed = state;
  PetscCall(
    RDNonlinearBeforeStep(stepper->nonlinear, state->state_time[0], state->state[0], ts->time_step, PETSC_TRUE));
  PetscCall(VecCopy(state->state[from], stepper->u));
  PetscCall(TSSetTime(ts, state->state_time[from]));
  /* If the history still reaches back to the start, its second entry may be BDF's half step. */
  for (PetscInt to = from - (state->states == stepper->record->step + 2 ? 2 : 1); to >= 0; from = to--) {
    PetscCall(TSSetTimeStep(ts, state->state_time[to] - state->state_time[from]));
    PetscCall(TSStep(ts));
    PetscCall(TSSetTime(ts, state->state_time[to]));
    PetscCall(VecCopy(state->state[to], stepper->u));
  }
  stepper->replayed = NULL;
  PetscCall(TSAdaptSetAlwaysAccept(ts->adapt, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A checkpoint of format version 1 has no scales, but it has every field's first mean. */
static void LoadScales(RDStepper stepper, const RDStepperState *state)
{
  PetscReal known = 0;

  stepper->scales = state->scales;
  for (PetscInt f = 0; f < stepper->system->fields; f++) known += state->scales.greatest[f];
  if (known == 0) memcpy(stepper->scales.origin, state->conserved_mean, sizeof(state->conserved_mean));
  RDScalesTake(&stepper->scales, stepper->system->fields, stepper->record->field, PETSC_FALSE);
}

PetscErrorCode RDStepperLoad(RDStepper stepper, RDStepperState *state)
{
  const TS        ts     = stepper->ts;
  RDRecord       *record = stepper->record;
  RDBDF          *bdf    = RDBDFGet(ts);
  Vec             frozen = state->apart ? state->state[--state->states] : NULL;
  const PetscInt  age    = PetscClipInterval(state->nonlinear.lagging.age, 0, state->states - 1);
  const PetscBool given =
    (PetscBool)(ts->time_step != stepper->plan->dt || RDSettingsGet(&stepper->system->options->settings, "ts_dt", ""));
  const PetscReal dt =
    (stepper->pace.fixed && given) || !(state->pace.next_dt > 0) ? ts->time_step : state->pace.next_dt;
  PetscBool multistep, theta;

  PetscFunctionBegin;
  record->status        = RD_STATUS_NOT_RUN;
  record->cause[0]      = 0;
  stepper->pace.state   = state->pace;
  stepper->warned_stall = (PetscBool)(record->stalled_solves > 0);
  LoadScales(stepper, state);
  for (PetscInt f = 0; f < stepper->system->fields; f++) { /* the mean may not have been conserved so far */
    const RDStatistics *field = &record->field[f];

    stepper->conserved_mean[f] = PetscAbsReal(state->conserved_mean[f] - field->mean) <= 1e-12 * field->rms
                                   ? state->conserved_mean[f]
                                   : field->mean;
  }
  for (PetscInt j = state->changed ? -1 : state->states - 1; j >= 0; j--)
    PetscCall(RDPastFollow(stepper->past, stepper->equation, state->state_time[j], state->state[j], PETSC_FALSE));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &theta, TSBEULER, TSCN, TSTHETA, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSBDF, &multistep));
  if (!state->changed && (multistep || (theta && !stepper->pace.fixed))) PetscCall(Replay(stepper, state));
  else if (!state->changed && bdf) ts->steprestart = PETSC_FALSE;
  /* A type that starts afresh, as ARKIMEX must, leaves the past as it is. */
  stepper->keep_past = (PetscBool)(ts->steprestart && !state->changed);
  if (stepper->implicit && !state->changed)
    PetscCall(
      RDNonlinearLoad(stepper->nonlinear, &state->nonlinear, frozen, state->state_time[age], state->state[age]));
  if (bdf) {
    bdf->order     = state->order > 0 ? state->order : state->states - 1;
    bdf->order_age = state->order_age;
    if (!state->changed) bdf->stability = state->stability;
    if (!state->changed && state->trend.dt > 0) bdf->trend = state->trend;
  }
  PetscCall(TSSetTime(ts, record->time));
  PetscCall(TSSetStepNumber(ts, record->step));
  PetscCall(TSSetTimeStep(ts, dt));
  PetscCall(VecDestroy(&frozen));
  PetscCall(PetscObjectStateGet((PetscObject)stepper->u, &stepper->adopted));
  for (; state->states; state->states--) PetscCall(VecDestroy(&state->state[state->states - 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
