#include <petsc/private/tsimpl.h>
#include "rd/solver/time/adapt.h"

/* PDHG's iterations grow more slowly than the step, until the step's equation is nearly singular. Past these counts
   an error-controlled step stops growing, and shrinks. */
enum { COSTLY = 150, STALLING = 300 };
enum { MAX_CRAWLING = 100 };

/* A step that misses a stop by less than this fraction of itself counts as ending there. */
static const PetscReal SNAP = 1e-6;

PetscErrorCode RDPaceCreate(TS ts, RDPlan plan, RDPace *pace)
{
  TSAdapt adapt;

  PetscFunctionBegin;
  *pace = (RDPace){.plan = plan};
  PetscCall(TSSetTime(ts, plan->init_time));
  PetscCall(TSSetTimeStep(ts, plan->dt));
  PetscCall(TSSetMaxTime(ts, plan->max_time));
  PetscCall(TSSetMaxSteps(ts, PetscMin(plan->max_steps, PETSC_MAX_INT - 1))); /* TS wants some end */
  PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_STEPOVER));             /* the steps are fitted here */
  PetscCall(TSSetErrorIfStepFails(ts, PETSC_FALSE));
  PetscCall(TSSetMaxSNESFailures(ts, CompatUnlimited));
  PetscCall(TSSetMaxStepRejections(ts, plan->accuracy > 0 ? 30 : 14));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(PetscObjectSetOptions((PetscObject)adapt, ((PetscObject)ts)->options));
  PetscCall(TSAdaptSetType(adapt, plan->accuracy > 0 ? TSADAPTBASIC : TSADAPTNONE));
  if (plan->accuracy == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSAdaptSetSafety(adapt, 0.7, 0.5));
  PetscCall(TSAdaptSetClip(adapt, 0.1, strcmp(plan->integrator, TSBDF) ? 1.5 : 2));
  PetscCall(TSAdaptSetStepLimits(adapt, 1e-300, 1e300)); /* PETSc's 1e-20 and 1e20 presume units */
  PetscCall(TSSetTolerances(ts, plan->accuracy, NULL, plan->accuracy, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPaceFit(RDPace *pace, TS ts)
{
  RDPaceState *state = &pace->state;
  PetscReal    dt    = ts->time_step;

  PetscFunctionBegin;
  /* While events are located, the steps are theirs, and can only be shortened. */
  const PetscBool flexible = (PetscBool)(pace->plan->accuracy > 0 && !pace->fixed && !ts->event);
  const PetscReal counted  = state->anchor_time + (ts->steps - state->anchor_step) * state->next_dt;

  if (dt != state->next_dt || (pace->fixed && PetscAbsReal(ts->ptime - counted) > SNAP * dt)) {
    state->next_dt     = dt;
    state->anchor_time = ts->ptime;
    state->anchor_step = ts->steps;
  }
  if (pace->fixed && state->ceiling_dt > 0) dt = PetscMin(dt, state->ceiling_dt);
  pace->plan->max_time = ts->max_time;
  pace->start          = ts->ptime;
  pace->stop           = RDPlanNextStop(pace->plan, ts->ptime);

  pace->due = PETSC_TRUE;
  if (!pace->fixed) {
    const PetscReal next = RDEventsNextSwitch(pace->events, ts->ptime, PetscMin(pace->stop, ts->ptime + 2 * dt));

    pace->due = (PetscBool)(next >= pace->stop - 1e-13 * PetscAbsReal(pace->stop));
    if (!pace->due) pace->stop = next;
  }

  const PetscReal remaining = pace->stop - ts->ptime;

  pace->at_stop = (PetscBool)(remaining <= dt * (1 + (flexible ? 0.05 : SNAP)));
  if (pace->at_stop && (flexible || remaining < dt * (1 - SNAP))) dt = remaining;
  else if (!pace->at_stop && flexible && remaining < 2 * dt) dt = remaining / 2; /* a sliver would cost regrowth */
  pace->planned_dt = dt;
  if (!pace->fixed) PetscCall(RDEventsLimit(pace->events, ts->ptime, &pace->planned_dt));
  if (pace->planned_dt < dt) pace->at_stop = PETSC_FALSE;
  PetscCall(TSSetTimeStep(ts, pace->planned_dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal LimitByCost(RDPace *pace, PetscReal dt, PetscReal proposal, RDEffort effort)
{
  RDPaceState *state = &pace->state;

  if (effort.failed) state->ceiling_dt = 0.6 * pace->planned_dt;
  else if (effort.iterations > COSTLY) state->ceiling_dt = effort.iterations > STALLING ? 0.8 * dt : dt;
  else state->ceiling_dt *= 1.05;
  if (state->ceiling_dt > 10 * proposal) state->ceiling_dt = 0; /* lifted */
  return state->ceiling_dt > 0 ? PetscMin(proposal, state->ceiling_dt) : proposal;
}

PetscErrorCode RDPaceSettle(RDPace *pace, TS ts, RDEffort effort, PetscReal *dt)
{
  RDPaceState    *state    = &pace->state;
  const PetscInt  step     = ts->steps + 1;
  const PetscBool regular  = (PetscBool)(!effort.retried && pace->planned_dt == state->next_dt);
  const PetscReal proposal = ts->time_step;
  PetscReal       t        = ts->ptime;

  PetscFunctionBegin;
  *dt = effort.retried ? t - pace->start : pace->planned_dt;
  if (effort.retried) pace->at_stop = PETSC_FALSE;
  if (pace->at_stop) t = pace->stop;
  if (pace->fixed && regular && !pace->at_stop) t = state->anchor_time + (step - state->anchor_step) * state->next_dt;
  else {
    state->anchor_time = t;
    state->anchor_step = step;
  }
  if (pace->fixed) { /* after several failures in a row, the way back to the full step is by factors of 4 */
    state->ceiling_dt = 4 * (effort.failed ? *dt : state->ceiling_dt);
    if (state->ceiling_dt > state->next_dt * (1 - SNAP)) state->ceiling_dt = 0;
    if (regular && ts->exact_final_time == TS_EXACTFINALTIME_MATCHSTEP) state->next_dt = proposal;
  } else if (pace->plan->accuracy > 0) state->next_dt = LimitByCost(pace, *dt, proposal, effort);
  else if (regular || effort.retried) state->next_dt = proposal;

  const PetscReal slow = pace->fixed ? 1e-3 * state->next_dt : 1e-11 * PetscAbsReal(t - pace->plan->init_time);

  pace->crawling = *dt < slow && !pace->at_stop ? pace->crawling + 1 : 0;
  PetscCall(TSSetTime(ts, t));
  PetscCall(TSSetTimeStep(ts, state->next_dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDPaceIsStuck(const RDPace *pace)
{
  return (PetscBool)(pace->crawling > MAX_CRAWLING);
}
