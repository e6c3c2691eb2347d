/* Each step of a run: fit, limit, take, settle, inspect, and record. */
#include "pdhg/fft/twin.h"
#include "rd/solver/time/diagnostics.h"
#include "rd/solver/time/stepperimpl.h"
#include "rd/system/records.h"
#include "rd/system/feasible/feasible.h"

enum { EARLY_STEPS = 8 };   /* in which the solution may still be changing fast */
enum { MOST_PARTS = 1000 }; /* of a fixed step of ROCK4, within which no signal is heard */
/* Of its size, the scale that PETSc's own types take for a field that has yet to move */
static const PetscReal DORMANT = 1e-3;
/* At a steady state, the formulas of the time have at most this fraction of their changes still to come. */
static const PetscReal OVER = 1e-4;

/* A bound that jumps takes the solution with it. That is part of the step, since a monitor may not write. */
static PetscErrorCode JumpWithBounds(RDStepper stepper)
{
  const RDFeasible set = stepper->system->feasible;
  const RDStanding now = RDStandingOf(stepper->ts);
  PetscReal        inside[2];

  PetscFunctionBegin;
  if (!set || !set->moves || now.reason || now.t >= now.end || !RDEventsSwitchAt(stepper->safeguards.run.events, now.t))
    PetscFunctionReturn(PETSC_SUCCESS);
  RDEventsInside(stepper->safeguards.run.events, now.t, now.dt, inside);
  PetscCall(RDFeasibleMove(set, PetscMax(now.t, inside[0])));
  if (!set->cause[0]) PetscCall(RDRecorderProject(&stepper->recorder, set->t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brings the record up to date with the TS: with a step that no event has taken back, and with what hooks have done. */
static PetscErrorCode Follow(RDStepper stepper)
{
  const RDStanding  now       = RDStandingOf(stepper->ts);
  const RDNonlinear nonlinear = stepper->stages.nonlinear;
  RDRecorder       *recorder  = &stepper->recorder;
  const PetscBool   stepped   = (PetscBool)(recorder->pending.taken && !now.rolled_back);
  const PetscBool   moved     = (PetscBool)(now.t != (stepped ? recorder->pending.time : recorder->record->time));
  const PetscBool   restarts =
    (PetscBool)(now.restarts || moved || (stepped && RDEventsSwitchAt(stepper->safeguards.run.events, now.t)));

  PetscFunctionBegin;
  recorder->pending.taken = PETSC_FALSE;
  if (restarts) PetscCall(TSRestartStep(stepper->ts));
  if (stepped) {
    stepper->keep_history = PETSC_FALSE;
    if (restarts) RDNonlinearOutdate(nonlinear);
    PetscFunctionReturn(RDRecorderCommit(recorder, now.t, restarts, RDStagesSolve(&stepper->stages) ? nonlinear : NULL,
                                         (PetscBool)(now.reason != TS_CONVERGED_ITERATING)));
  }

  const PetscBool changed = (PetscBool)((recorder->history->n > 1 && !stepper->keep_history) ||
                                        !RDStampIs(recorder->adopted, stepper->u) || moved);

  if (recorder->history->n && !(restarts && changed)) PetscFunctionReturn(PETSC_SUCCESS);
  RDNonlinearOutdate(nonlinear);
  PetscCall(RDRecorderAdopt(recorder, now.t, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperMonitor(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED,
                                Vec u PETSC_UNUSED, void *ctx)
{
  RDStepper       stepper = (RDStepper)ctx;
  const PetscReal began   = RDClock();

  PetscFunctionBegin;
  FFTDoubtPlans();
  PetscCall(RDStepperAdapt(stepper));
  PetscCall(Follow(stepper));
  stepper->recorder.record->solve_seconds += RDClock() - began;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's own types take the scales as absolute tolerances, unless the program has given them its own. They cannot look
   ahead for a dormant field, which is measured against its size or the greatest scale until it moves. */
static PetscErrorCode SetTolerances(RDStepper stepper)
{
  const RDScales *scales   = &stepper->recorder.scales;
  const RDGrid    grid     = stepper->system->grid;
  const PetscReal accuracy = RDAccuracyOf(stepper->ts);
  PetscReal       greatest = 0, atol, rtol;
  Vec             vatol, vrtol;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) greatest = PetscMax(greatest, scales->present[f]);
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const PetscReal size = scales->present[f] > 0 ? scales->present[f] : greatest > 0 ? greatest : 1;

    const PetscReal own =
      RDScalesIsDormant(scales, f) ? DORMANT * accuracy * size : RDScalesTolerance(scales, f, accuracy);

    stepper->absolute[f] = fmax(own, RDNonlinearLeastTolerance(stepper->stages.nonlinear, f));
  }
  PetscCall(TSGetTolerances(stepper->ts, &atol, &vatol, &rtol, &vrtol));
  if (stepper->fused || vatol != stepper->tolerance[0] || vrtol != stepper->tolerance[1])
    PetscFunctionReturn(PETSC_SUCCESS);
  for (int i = 0; i < 2 && !stepper->tolerance[i]; i++) {
    PetscCall(VecDuplicate(stepper->u, &stepper->tolerance[i]));
    PetscCall(VecZeroEntries(stepper->tolerance[i]));
  }
  for (PetscInt f = 0; f < RDUnknowns(grid); f++)
    PetscCall(RDUnknownSet(grid, stepper->tolerance[0], f, stepper->absolute[f]));
  PetscCall(TSSetTolerances(stepper->ts, atol, stepper->tolerance[0], rtol, stepper->tolerance[1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the TS the length to try first, and the safeguards their say before the step. */
static PetscErrorCode Plan(RDStepper stepper)
{
  RDSafeguards *safeguards = &stepper->safeguards;
  RDSchedule   *schedule   = &stepper->schedule;
  RDBDF        *bdf        = RDBDFGet(stepper->ts);
  PetscReal     dt         = RDStandingOf(stepper->ts).dt;

  PetscFunctionBegin;
  PetscCall(RDStepperWatch(stepper));
  PetscCall(RDSafeguardsPropose(safeguards, &dt));
  if (!schedule->fixed && stepper->recorder.departure.longest > 0)
    dt = PetscMin(dt, stepper->recorder.departure.longest);
  if (bdf) {
    bdf->fixed  = schedule->fixed;
    bdf->lent   = stepper->lent;
    bdf->forced = (PetscBool)(safeguards->run.events != NULL);
    RDEventsInside(safeguards->run.events, safeguards->run.t, dt, stepper->equation->inside);
    PetscCall(RDBDFChooseFormula(stepper->ts, &dt));
  }

  const PetscReal parts = schedule->fixed && RDBDFIsExplicit(stepper->ts) ? dt / RDExplicitLongestStep(stepper->ts) : 0;

  if (parts > MOST_PARTS && isfinite(parts))
    PetscCall(PetscSNPrintf(
      safeguards->run.halt, sizeof(safeguards->run.halt),
      "the equation is too stiff for -ts_type rock4, which would take the step in %.3g parts: leave out -ts_type",
      parts));
  safeguards->run.by = RDBDFFormula(stepper->ts);
  PetscCall(TSSetTimeStep(stepper->ts, dt));
  PetscCall(RDScheduleFit(schedule, stepper->ts, safeguards->run.events));

  RDStepLimit limit = {schedule->planned_dt, schedule->state.ceiling_dt, (PetscBool)schedule->state.blind};

  RDEventsInside(safeguards->run.events, schedule->start, limit.dt, stepper->equation->inside);
  PetscCall(RDSafeguardsLimit(safeguards, &limit));
  PetscCall(RDScheduleShorten(schedule, stepper->ts, limit.dt));
  schedule->state.ceiling_dt = limit.ceiling;
  schedule->state.blind      = limit.blind;
  if (bdf) {
    bdf->held  = (PetscBool)(!schedule->fixed && !limit.blind && limit.dt == limit.ceiling);
    bdf->blind = limit.blind;
  }
  stepper->equation->dt = limit.dt;
  RDEventsInside(safeguards->run.events, schedule->start, limit.dt, stepper->equation->inside);
  PetscCall(RDSafeguardsPrepare(safeguards, limit.dt));
  if (stepper->plan->accuracy > 0 && !bdf) PetscCall(SetTolerances(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StepOfType(RDStepper stepper)
{
  PetscFunctionBegin;
  RDStagesBeginStep(&stepper->stages);
  PetscCall(RDWrapperSetHooks(&stepper->wrapper, stepper->ts));
  PetscCall(stepper->fused ? RDFusedStep(stepper->fused, stepper->absolute, &stepper->recorder.measurement)
                           : stepper->wrapper.type_step(stepper->ts));
  PetscCall(RDStagesEndStep(&stepper->stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The type's step, with its costs entered in the record. PETSc's counters may wrap in a very long run; their
   differences do not. */
static PetscErrorCode Take(RDStepper stepper, RDEffort *effort)
{
  const RDNonlinear   nonlinear  = stepper->stages.nonlinear;
  const RDStanding    before     = RDStandingOf(stepper->ts);
  const RDSolveCounts counts     = RDNonlinearGetCounts(nonlinear);
  const PetscInt64    spurious   = stepper->safeguards.spurious;
  RDRecord           *record     = stepper->recorder.record;
  RDPending          *pending    = &stepper->recorder.pending;
  PetscReal           seconds[2] = {0};

  PetscFunctionBegin;
  if (RDStagesSolve(&stepper->stages))
    PetscCall(RDNonlinearBeforeStep(nonlinear, before.t, stepper->recorder.history->u[0], before.dt,
                                    (PetscBool)(before.steps < EARLY_STEPS)));
  stepper->equation->step    = record->step + 1;
  stepper->equation->watched = before.watched;
  PetscCall(RDNonlinearGetSpectrumSeconds(nonlinear, &seconds[0]));
  PetscCall(StepOfType(stepper));
  PetscCall(RDNonlinearGetSpectrumSeconds(nonlinear, &seconds[1]));

  const RDStanding    after  = RDStandingOf(stepper->ts);
  const RDSolveCounts now    = RDNonlinearGetCounts(nonlinear);
  const PetscInt64    failed = now.failed - counts.failed + stepper->safeguards.spurious - spurious;

  *pending = (RDPending){.planned_dt = before.dt,
                         .by         = RDBDFFormula(stepper->ts),
                         .iterations = (PetscInt)((PetscInt64)after.iterations - before.iterations),
                         .failures   = (PetscInt)(failed - (now.retried - counts.retried))};
  if (RDBDFGet(stepper->ts)) record->explicit_stages += RDBDFGet(stepper->ts)->stages;
  record->failed_solves += failed;
  record->stalled_solves += now.stalled - counts.stalled;
  record->iterations += pending->iterations;
  record->linear_iterations += (PetscInt)((PetscInt64)after.linear_iterations - before.linear_iterations);
  record->rejected_steps += after.rejections - before.rejections;
  record->spectrum_seconds += seconds[1] - seconds[0];
  *effort = (RDEffort){.retried    = (PetscBool)(after.rejections != before.rejections),
                       .failed     = (PetscBool)(pending->failures > 0),
                       .changed    = (PetscBool)(now.changes > counts.changes),
                       .iterations = stepper->stages.solver == RD_PDHG ? pending->iterations : 0};
  if (effort->retried)
    PetscCall(RDInfo(stepper->system->grid->comm,
                     "t = %g: the step of %g became %g, after %" PetscInt_FMT " rejections, %" PetscInt_FMT
                     " of them for failed solves\n",
                     before.t, before.dt, after.t - before.t, after.rejections - before.rejections, pending->failures));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the pending step back to where the condition of -rd_stop became true, if it has. */
static PetscErrorCode LocateStop(RDStepper stepper)
{
  const RDBDF   *bdf      = RDBDFGet(stepper->ts);
  RDRecorder    *recorder = &stepper->recorder;
  RDPending     *pending  = &recorder->pending;
  const PetscInt order    = bdf && bdf->order ? bdf->order : PetscMin(recorder->order, RD_MAX_ORDER);
  RDDenseOutput  step     = {.system  = stepper->system,
                             .history = recorder->history,
                             .degree  = PetscMin(order, recorder->history->n),
                             .start   = recorder->record->time,
                             .t       = pending->time,
                             .u       = stepper->u};

  PetscFunctionBegin;
  if (bdf) {
    step.origin = bdf->warp.origin;
    step.warped = (PetscBool)(bdf->warp.warped && RDNodesMayWarp(step.history, step.origin, order));
  }
  if (!stepper->work) PetscCall(VecDuplicate(stepper->u, &stepper->work));
  PetscCall(RDStopLocate(&recorder->stop, &step, stepper->work, &pending->stopped));
  if (step.t == pending->time) PetscFunctionReturn(PETSC_SUCCESS);
  pending->time             = step.t;
  pending->dt               = step.t - step.start;
  stepper->schedule.at_stop = PETSC_FALSE;
  PetscCall(TSSetTime(stepper->ts, step.t));
  if (stepper->system->feasible) PetscCall(RDRecorderProject(recorder, step.t));
  PetscCall(RDMeasurementUpdate(&recorder->measurement, stepper->system->grid, stepper->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run that has only -rd_stop to end it ends as a steady one if its solution comes to rest first. */
static PetscErrorCode CheckStopInReach(RDStepper stepper)
{
  const RDStanding now      = RDStandingOf(stepper->ts);
  RDRecorder      *recorder = &stepper->recorder;

  PetscFunctionBegin;
  if (recorder->pending.stopped || now.end < PETSC_MAX_REAL || now.max_steps < PETSC_MAX_INT - 1 ||
      !RDStopIsOutOfReach(&recorder->stop, RDUnknowns(stepper->system->grid), recorder->measurement.field,
                          now.t - stepper->plan->init_time) ||
      !RDEventsAreOver(stepper->safeguards.run.events, now.t, OVER))
    PetscFunctionReturn(PETSC_SUCCESS);
  recorder->pending.steady = PETSC_TRUE;
  PetscCall(RDWarn(recorder->warnings, "-rd_stop never becomes true: the solution has been at rest since t = %.3g",
                   stepper->plan->init_time + recorder->stop.moved_at));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Completes the pending step, and ends the run if it is steady, stopped or cut short. The ranks' clocks and signals
   differ, so they agree on that. */
static PetscErrorCode Conclude(RDStepper stepper)
{
  const RDStanding now      = RDStandingOf(stepper->ts);
  const PetscReal  steady   = stepper->plan->steady_tolerance;
  RDDeadline      *deadline = &stepper->deadline;
  RDRecord        *record   = stepper->recorder.record;
  RDPending       *pending  = &stepper->recorder.pending;
  PetscReal        change   = 0;
  int              stop[]   = {deadline->interrupt && *deadline->interrupt, record->solve_seconds > deadline->seconds};

  PetscFunctionBegin;
  if (RDStagesSolve(&stepper->stages))
    PetscCall(SNESGetFunctionNorm(RDNonlinearGetSNES(stepper->stages.nonlinear), &pending->residual));
  if (steady > 0) PetscCall(RDDistance(stepper->u, stepper->equation->old, &change));
  pending->steady = (PetscBool)(steady > 0 && change <= steady * pending->dt &&
                                RDEventsAreOver(stepper->safeguards.run.events, record->time, PetscMin(steady, OVER)));
  if (steady > 0 && !RDNonlinearIsEngaged(stepper->stages.nonlinear)) /* multipliers hold what J would let grow */
    PetscCall(RDDepartureReview(&stepper->recorder.departure, stepper->equation, stepper->plan, now.t, stepper->u,
                                stepper->recorder.measurement.field, stepper->recorder.warnings, &pending->steady));
  if (stepper->system->records.stop) PetscCall(CheckStopInReach(stepper));
  pending->at_stop = (PetscBool)(stepper->schedule.at_stop && stepper->schedule.due);
  pending->taken   = PETSC_TRUE;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, stop, 2, MPI_INT, MPI_LOR, stepper->system->grid->comm));
  if (now.reason || now.steps + 1 >= now.max_steps || now.t >= now.end) PetscFunctionReturn(PETSC_SUCCESS);
  deadline->cut_short = (PetscBool)(!pending->steady && !pending->stopped && (stop[0] || stop[1]));
  if (deadline->cut_short && stop[0]) record->status = RD_STATUS_INTERRUPTED;
  if (deadline->cut_short || pending->steady || pending->stopped)
    PetscCall(TSSetConvergedReason(stepper->ts, TS_CONVERGED_USER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Ends the run at the last good state. */
static PetscErrorCode GiveUp(RDStepper stepper, PetscBool finite)
{
  RDSolutionHistory *history = stepper->recorder.history;
  const PetscReal    t       = stepper->recorder.record->time;

  PetscFunctionBegin;
  if (RDStandingOf(stepper->ts).reason >= 0) PetscCall(TSSetConvergedReason(stepper->ts, TS_DIVERGED_STEP_REJECTED));
  PetscCall(TSSetTime(stepper->ts, t));
  PetscCall(RDSolutionHistoryFollow(history, stepper->equation, t, NULL, PETSC_FALSE));
  PetscCall(VecCopy(history->u[0], stepper->u));
  PetscCall(RDStepperExplainFailure(stepper, finite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(RDStepper stepper)
{
  RDRecorder *recorder = &stepper->recorder;
  RDEffort    effort;
  PetscBool   sound;

  PetscFunctionBegin;
  FFTDoubtPlans(); /* the program's hooks may have cleaned FFTW up */
  if (stepper->lent) PetscCall(RDFusedDestroy(&stepper->fused));
  PetscCall(Follow(stepper));
  if (recorder->record->status == RD_STATUS_FAILED || RDScheduleIsStuck(&stepper->schedule))
    PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  PetscCall(Plan(stepper));
  if (stepper->safeguards.run.halt[0]) PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  PetscCall(Take(stepper, &effort));
  if (RDStandingOf(stepper->ts).reason < 0) PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  if (effort.retried)
    RDScalesSuspectNoise(&recorder->scales, RDUnknowns(stepper->system->grid),
                         stepper->plan->accuracy > 0 ? stepper->plan->accuracy : RD_FIXED_ACCURACY);
  PetscCall(RDScheduleSettle(&stepper->schedule, stepper->ts, effort, &recorder->pending.dt));
  recorder->pending.time = RDStandingOf(stepper->ts).t;
  if (recorder->pending.time <= recorder->record->time) PetscFunctionReturn(GiveUp(stepper, PETSC_TRUE));
  PetscCall(RDRecorderInspect(recorder, &sound));
  if (sound && stepper->system->records.stop) PetscCall(LocateStop(stepper));
  PetscCall(sound ? Conclude(stepper) : GiveUp(stepper, PETSC_FALSE));
  PetscCall(JumpWithBounds(stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStepperStep(void *ctx)
{
  const PetscReal began   = RDClock();
  RDStepper       stepper = ctx;

  PetscFunctionBegin;
  if (stepper->wrapper.replays) PetscFunctionReturn(StepOfType(stepper));
  PetscCall(RDStepperBegin(stepper, NULL)); /* the program may have called TSStep() or TSSolve() itself */
  PetscCall(Step(stepper));
  stepper->recorder.record->solve_seconds += RDClock() - began;
  PetscFunctionReturn(PETSC_SUCCESS);
}
