/* The length of each step. TS's adapter proposes one; here it is fitted to the solver's cost and to the stops. */
#include "rd/solver/stepper.h"

enum { ACCURATE_ORDER = 5 }; /* the greatest of BDF; docs/solvers.md has the measurements */

/* PDHG's iterations grow more slowly than the step, until the step's equation is nearly singular. Past these counts
   an error-controlled step stops growing, and shrinks. */
enum { COSTLY = 150, STALLING = 300 };

static const PetscReal SNAP =
  1e-6; /* a step that misses a stop by less than this share of itself counts as ending there */

PetscErrorCode RDStepsSetUp(RDStepper stepper)
{
  RD           rd   = stepper->rd;
  const RDPlan plan = rd->plan;
  TSAdapt      adapt;

  PetscFunctionBegin;
  PetscCall(TSSetTimeStep(stepper->ts, plan->dt));
  PetscCall(TSSetMaxTime(stepper->ts, plan->max_time));
  PetscCall(TSSetMaxSteps(stepper->ts, plan->max_steps));
  PetscCall(TSSetErrorIfStepFails(stepper->ts, PETSC_FALSE));
  PetscCall(TSSetMaxSNESFailures(stepper->ts, CompatUnlimited));
  PetscCall(TSSetMaxStepRejections(stepper->ts, plan->accuracy > 0 ? 30 : 14));
  PetscCall(TSGetAdapt(stepper->ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, plan->accuracy > 0 ? TSADAPTBASIC : TSADAPTNONE));
  if (plan->accuracy == 0) PetscFunctionReturn(PETSC_SUCCESS);

  PetscCheck(!rd->system.uses_old, rd->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_accuracy cannot see the error of terms taken from the last step: leave out -rd_splitting or old()");
  PetscCheck(strcmp(plan->integrator, TSEULER) != 0 && strcmp(plan->integrator, TSSSP) != 0, rd->grid->comm,
             PETSC_ERR_USER_INPUT, "-rd_accuracy needs an estimate of the error, which -ts_type %s lacks",
             plan->integrator);
  PetscCall(TSBDFSetOrder(stepper->ts, ACCURATE_ORDER));
  PetscCall(TSAdaptSetSafety(adapt, 0.7, PETSC_DEFAULT));
  PetscCall(TSAdaptSetClip(adapt, 0.1, 1.5));
  PetscCall(TSSetTolerances(stepper->ts, plan->accuracy, NULL, plan->accuracy, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The error is measured against each field's greatest size, to the nearest power of 2, so that units do not matter. */
static PetscErrorCode ScaleTolerances(RDStepper stepper)
{
  const PetscInt fields = stepper->rd->grid->fields;
  PetscReal      size[RD_MAX_FIELDS], greatest = 0, atol;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields; f++) {
    size[f]  = PetscMax(stepper->record->field[f].max, -stepper->record->field[f].min);
    greatest = PetscMax(greatest, size[f]);
  }
  if (!stepper->tolerances) PetscCall(VecDuplicate(stepper->u, &stepper->tolerances));
  PetscCall(TSGetTolerances(stepper->ts, &atol, NULL, NULL, NULL));
  for (PetscInt f = 0; f < fields; f++) {
    const PetscReal raw   = size[f] > 0 ? PetscMax(size[f], 1e-150) : greatest > 0 ? greatest : 1;
    const PetscReal scale = exp2(round(log2(raw)));

    if (scale == stepper->tolerance_scale[f]) continue;
    stepper->tolerance_scale[f] = scale;
    PetscCall(VecStrideSet(stepper->tolerances, f, atol * scale));
    PetscCall(TSSetTolerances(stepper->ts, PETSC_DECIDE, stepper->tolerances, PETSC_DECIDE, NULL));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepsBefore(RDStepper stepper)
{
  const PetscBool controlled = (PetscBool)(stepper->rd->plan->accuracy > 0);
  PetscReal       dt         = stepper->state.next_dt;

  PetscFunctionBegin;
  if (stepper->fixed && stepper->state.ceiling_dt > 0) dt = PetscMin(dt, stepper->state.ceiling_dt);
  stepper->stop = RDPlanNextStop(stepper->rd->plan, stepper->record->time);

  const PetscReal remaining = stepper->stop - stepper->record->time;

  stepper->at_stop = (PetscBool)(remaining <= dt * (1 + (controlled ? 0.05 : SNAP)));
  if (stepper->at_stop && (controlled || remaining < dt * (1 - SNAP))) dt = remaining;
  else if (!stepper->at_stop && controlled && remaining < 2 * dt) dt = remaining / 2; /* a sliver would cost regrowth */
  stepper->planned_dt = dt;
  PetscCall(TSSetTimeStep(stepper->ts, dt));
  if (controlled) PetscCall(ScaleTolerances(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal LimitByCost(RDStepper stepper, PetscReal proposal, PetscBool failed)
{
  RDStepperState *state      = &stepper->state;
  const PetscReal dt         = stepper->record->dt;
  PetscInt        iterations = stepper->record->step_iterations;

  if (failed) state->ceiling_dt = 0.6 * stepper->planned_dt;
  else if (stepper->solver == RD_PDHG && iterations > COSTLY) state->ceiling_dt = iterations > STALLING ? 0.8 * dt : dt;
  else state->ceiling_dt *= 1.05;
  if (state->ceiling_dt > 10 * proposal) state->ceiling_dt = 0; /* lifted */
  return state->ceiling_dt > 0 ? PetscMin(proposal, state->ceiling_dt) : proposal;
}

PetscErrorCode RDStepsAfter(RDStepper stepper, PetscBool retried, PetscBool failed)
{
  RDStepperState *state   = &stepper->state;
  RDRecord       *record  = stepper->record;
  const PetscBool regular = (PetscBool)(!retried && stepper->planned_dt == state->next_dt);
  PetscReal       t, proposal;

  PetscFunctionBegin;
  PetscCall(TSGetTime(stepper->ts, &t));
  PetscCall(TSGetTimeStep(stepper->ts, &proposal));
  record->dt = retried ? t - record->time : stepper->planned_dt;
  record->step++;
  if (retried) stepper->at_stop = PETSC_FALSE;
  if (stepper->at_stop) t = stepper->stop;
  if (stepper->fixed && regular && !stepper->at_stop)
    t = state->anchor_time + (record->step - state->anchor_step) * state->next_dt;
  else {
    state->anchor_time = t;
    state->anchor_step = record->step;
  }
  record->time = t;
  PetscCall(TSSetTime(stepper->ts, t));

  if (stepper->fixed) { /* after several failures in a row, the way back to the full step is by factors of 4 */
    state->ceiling_dt = 4 * (failed ? record->dt : state->ceiling_dt);
    if (state->ceiling_dt > state->next_dt * (1 - SNAP)) state->ceiling_dt = 0;
  } else if (stepper->rd->plan->accuracy > 0) state->next_dt = LimitByCost(stepper, proposal, failed);
  else if (regular || retried) state->next_dt = proposal;
  PetscFunctionReturn(PETSC_SUCCESS);
}
