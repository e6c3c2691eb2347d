/* What keeps a step from being wrong unnoticed: the system's events and hazards, and a rough error of default steps. */
#include "base/lagrange.h"
#include "rd/solver/combine.h"
#include "rd/solver/time/stepperimpl.h"
#include "rd/system/analysis/roundoff.h"

/* Until a field reaches the first fraction of what its source will add in a step, the second is no error. Else a field
   that is 0 would have the steps follow a pulse's tail through hundreds of decades. */
static const PetscReal STIRRED = 1e-7, FAR_TAIL = 1e-12;
/* Within a narrow peak an error of the field counts by the peak's height, so the scale is at most this many widths. */
static const PetscReal PEAK_WIDTHS = 3;
static const PetscReal FIRST_SHARE = 1e-3; /* of the longest safe step */
/* So many solves fail within this fraction of the time so far only at a pole. */
enum { MAX_BOUNCES = 200 };
static const PetscReal INSTANT = 1e-4;
/* Default steps may cost this fraction of a field's scale. One that dies away is followed down to the second share. */
static const PetscReal COARSE = 0.01, FADED = 1e-3;
/* A field that settles on a constant is followed down to these fractions of its scale; a forced one is often at rest.
 */
static const PetscReal SETTLED = 1e-5, FORCED_SETTLED = 1e-3;
/* A pattern is faint below the first fraction of the scale, and round-off below the second of the size. */
static const PetscReal FAINT = 1e-2, NO_PATTERN = 1e-11;
/* The ground ahead of a front is looked at in one of so many steps, at the cost of a product with J for each field. */
enum { FRONT_PERIOD = 8, FRONT_FIELDS = 8 };
static const PetscReal MOVING = 0.02; /* a front changes some point at this fraction of the ground's rate, or faster */
/* Round-off that has grown by e to the first is about to show on a ground that is empty to the second share. */
static const PetscReal KINDLED = 20, BARE = 1e-5;

static PetscErrorCode GroundRate(RDStepper stepper, PetscReal share, PetscReal *rate)
{
  RDState state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(stepper->equation, stepper->ts->ptime, stepper->u, &state));
  PetscCall(RDRoundOffGrowthRate(stepper->system, &state, share, rate));
  PetscCall(RDEquationRestoreState(stepper->equation, stepper->u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the user's choices carry errors across the whole box. auto keeps clear of such an M by itself. */
static PetscBool SpreadsErrors(RDStepper stepper)
{
  const RDPreconditionerKind kind = stepper->plan->preconditioner;

  if (stepper->system->grid->spectral) return PETSC_TRUE;
  return (PetscBool)(stepper->implicit && RDNonlinearGetMethod(stepper->nonlinear).preconditioner >= 0 &&
                     (kind == RD_PRECONDITIONER_FFT || kind == RD_PRECONDITIONER_MULTIGRID ||
                      (kind == RD_PRECONDITIONER_AUTO && !RDNonlinearChooses(stepper->nonlinear))));
}

static PetscErrorCode WarnOfIgnition(RDStepper stepper)
{
  const TS   ts    = stepper->ts;
  PetscReal *first = &stepper->guard.ignition, rate;

  PetscFunctionBegin;
  if (*first * (ts->ptime + ts->time_step - stepper->plan->init_time) < KINDLED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GroundRate(stepper, BARE, &rate));
  if (rate > *first / 2)
    PetscCall(RDWarn(stepper->warnings,
                     "from about t = %.3g round-off may ignite the empty, unstable ground ahead of a front; use "
                     "-rd_laplacian fd, and leave -rd_solver and -rd_preconditioner to auto",
                     ts->ptime));
  *first = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuardSetUp(RDStepper stepper)
{
  RDGuard        *guard = &stepper->guard;
  const PetscReal start = stepper->plan->init_time, end = stepper->ts->max_time;

  PetscFunctionBegin;
  if (guard->ready && guard->end == end) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDGuardReset(stepper));
  guard->ready = PETSC_TRUE;
  guard->end   = end;
  PetscCall(RDEventsCreate(stepper->system, start, end, &stepper->pace.events));
  PetscCall(RDHazardsCreate(stepper->system, start, end, &stepper->guard.hazards));
  PetscCall(RDFoldsCreate(stepper->system, &guard->folds));
  for (PetscInt f = 0; f < stepper->system->fields && !stepper->pace.fixed; f++)
    stepper->scales.finest[f] = PEAK_WIDTHS * RDHazardsPeakWidth(stepper->guard.hazards, f);
  if (stepper->warnings && stepper->system->ops.action && !stepper->system->noisy && SpreadsErrors(stepper))
    PetscCall(GroundRate(stepper, RD_ABSENT, &guard->ignition));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A solution that ends at a pole bounces off it by the solver's error, with steps that are short but not negligible. */
PetscBool RDGuardIsAtPole(RDStepper stepper)
{
  const RDRecord *record = stepper->record;
  RDGuard        *guard  = &stepper->guard;

  if (!guard->failed || record->time - guard->since > INSTANT * (record->time - stepper->plan->init_time)) {
    guard->since  = record->time;
    guard->failed = record->failed_solves;
  }
  guard->at_pole = (PetscBool)(RDHazardsMayHold(stepper->guard.hazards) && !stepper->system->ramped &&
                               record->failed_solves - guard->failed > MAX_BOUNCES);
  return guard->at_pole;
}

/* The first step of a field that has yet to move escapes the error control, so it must be short beside the forcing. */
PetscErrorCode RDGuardFirstStep(RDStepper stepper)
{
  const TS  ts      = stepper->ts;
  PetscBool dormant = PETSC_FALSE;

  PetscFunctionBegin;
  if (!stepper->pace.events || stepper->pace.fixed || stepper->past->n > 1) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < stepper->system->fields; f++)
    if (RDScalesIsDormant(&stepper->scales, f)) dormant = PETSC_TRUE;
  const PetscReal until = PetscMin(ts->ptime + ts->time_step / FIRST_SHARE, ts->max_time);
  const PetscReal clear = PetscMin(RDEventsNextSwitch(stepper->pace.events, ts->ptime, until), until) - ts->ptime;
  PetscReal       safe  = clear;

  if (dormant) PetscCall(RDEventsLimit(stepper->pace.events, ts->ptime, &safe));
  if (safe < clear) ts->time_step = PetscMin(ts->time_step, PetscMax(FIRST_SHARE * safe, 1e-10 * fabs(ts->ptime)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuardNeedWork(RDStepper stepper, PetscInt n)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++)
    if (!stepper->guard.work[i]) PetscCall(VecDuplicate(stepper->u, &stepper->guard.work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuardReset(RDStepper stepper)
{
  PetscFunctionBegin;
  PetscCall(RDEventsDestroy(&stepper->pace.events));
  PetscCall(RDFoldsDestroy(&stepper->guard.folds));
  for (int i = 0; i < 4; i++) PetscCall(VecDestroy(&stepper->guard.work[i]));
  PetscCall(RDHazardsDestroy(&stepper->guard.hazards));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field that has all but died is no measure for the step in which a switch brings it back. */
static PetscErrorCode Revive(RDStepper stepper)
{
  const TS  ts     = stepper->ts;
  RDScales *scales = &stepper->scales;
  PetscReal rate;
  Vec       n;

  PetscFunctionBegin;
  PetscCall(VecDuplicate(stepper->u, &n));
  stepper->equation->dt = ts->time_step; /* for noise */
  PetscCall(RDEquationResidual(stepper->equation, ts->ptime + ts->time_step, stepper->u, NULL, 0, n));
  for (PetscInt f = 0; f < stepper->system->fields; f++) {
    if (RDScalesIsDormant(scales, f) || scales->present[f] > FADED * scales->greatest[f]) continue;
    PetscCall(VecStrideNorm(n, f, NORM_2, &rate));

    const PetscReal added = PetscMin(rate * ts->time_step / sqrt(stepper->system->grid->total), scales->greatest[f]);

    if (scales->present[f] < added)
      scales->ahead[f] = fmax(scales->ahead[f], fmax(stepper->plan->accuracy, 1e-10) * added);
  }
  PetscCall(VecDestroy(&n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A field that dies away towards 300 must be as right as one that does so towards 0. What is left of it is its range,
   or what its mean would move at its present rate in as long a time again. A faint pattern that grows is all that
   counts, however the mean moves. */
static PetscErrorCode FollowSettling(RDStepper stepper)
{
  const RDPast   *past   = stepper->past;
  const PetscReal least  = stepper->pace.events ? FORCED_SETTLED : SETTLED;
  RDScales       *scales = &stepper->scales;
  RDStatistics    before[RD_MAX_FIELDS];
  PetscBool       measured = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < stepper->system->fields; f++) {
    const RDStatistics *now   = &stepper->record->field[f];
    const PetscReal     range = now->max - now->min, scale = fmin(scales->present[f], scales->distance[f]);

    scales->left[f] = 0;
    if (stepper->pace.fixed || stepper->system->ramped || range >= scale) continue;
    scales->left[f] = fmax(range, least * scale);
    if (past->n < 2) continue;
    if (!measured) PetscCall(RDMeasure(stepper->system->grid, past->u[1], before));
    measured = PETSC_TRUE;

    const PetscReal steps = (past->t[0] - stepper->plan->init_time) / (past->t[0] - past->t[1]);
    const PetscBool pattern =
      (PetscBool)(range < FAINT * scale && range > NO_PATTERN * now->rms && range > before[f].max - before[f].min);

    if (!pattern) scales->left[f] = fmax(scales->left[f], steps * fabs(now->mean - before[f].mean));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the last step has changed some field, at some point, by over a fraction of its range */
static PetscErrorCode HasMoved(RDStepper stepper, PetscReal share, PetscBool *moved)
{
  const RDStatistics *field = stepper->record->field;
  RDStatistics        change[RD_MAX_FIELDS];
  Vec                *work = stepper->guard.work;

  PetscFunctionBegin;
  PetscCall(RDGuardNeedWork(stepper, 1));
  PetscCall(VecWAXPY(work[0], -1, stepper->past->u[1], stepper->past->u[0]));
  PetscCall(RDMeasure(stepper->system->grid, work[0], change));
  *moved = PETSC_FALSE;
  for (PetscInt f = 0; f < stepper->system->fields; f++)
    if (change[f].max - change[f].min > share * (field[f].max - field[f].min) + RD_ABSENT * field[f].rms)
      *moved = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A front on an unstable ground is pulled by its leading edge, where the values are too small for any norm to see their
   error. So the steps must follow the growth there, as a formula of order 5 would. */
static PetscErrorCode FollowFront(RDStepper stepper)
{
  const RDSystem system  = stepper->system;
  const RDPast  *past    = stepper->past;
  PetscReal     *ceiling = &stepper->pace.state.ceiling_dt, rate;
  PetscBool      moved;

  PetscFunctionBegin;
  if (stepper->plan->accuracy == 0 || stepper->pace.fixed || stepper->record->step % FRONT_PERIOD || past->n < 2 ||
      system->fields > FRONT_FIELDS || !system->ops.action || system->grid->spectral)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GroundRate(stepper, RD_ABSENT, &rate));
  if (rate == 0) PetscFunctionReturn(PETSC_SUCCESS);
  const PetscReal longest = pow(RDAccuracyOf(stepper->ts), 0.2) / rate;

  PetscCall(HasMoved(stepper, MOVING * rate * (past->t[0] - past->t[1]), &moved));
  if (moved && (*ceiling == 0 || *ceiling > longest)) *ceiling = longest;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuardBeforeStep(RDStepper stepper)
{
  const PetscReal t = stepper->ts->ptime, dt = stepper->ts->time_step;
  RDGuard        *guard = &stepper->guard;

  PetscFunctionBegin;
  guard->false_roots = 0;
  RDEventsInside(stepper->pace.events, t, dt, stepper->equation->inside);
  for (PetscInt f = 0; f < stepper->system->fields; f++) {
    const PetscReal forcing = RDEventsForcing(stepper->pace.events, f, dt);

    stepper->scales.ahead[f] = stepper->scales.greatest[f] < STIRRED * forcing ? FAR_TAIL * forcing : 0;
  }
  if (stepper->pace.events && stepper->past->n == 1) PetscCall(Revive(stepper));
  PetscCall(FollowSettling(stepper));
  PetscCall(FollowFront(stepper));
  PetscCall(WarnOfIgnition(stepper));
  if (stepper->system->ramped) PetscCall(RDRampsBeforeStep(stepper));
  if (!stepper->pace.fixed || !stepper->warnings || guard->outran) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDEventsOutrun(stepper->pace.events, t, dt, &guard->outran));
  if (guard->outran)
    PetscCall(RDWarn(stepper->warnings,
                     "between t = %g and %g the equations hold a pulse that is shorter than the step of %g, and so is "
                     "missed or overrated; give -rd_accuracy, or a smaller -ts_dt",
                     t, PetscMin(t + 2 * dt, guard->end), dt));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beyond a pole lies a root that is no solution. A peak that fixed steps pass over can only be warned of. */
PetscErrorCode RDGuardCheckStage(RDStepper stepper, PetscReal t, Vec u, PetscBool *accept)
{
  const RDEquation equation = stepper->equation;
  const PetscReal  start    = stepper->ts->ptime;
  RDGuard         *guard    = &stepper->guard;
  PetscBool        peak     = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(RDHazardsSkipPole(guard->hazards, start, equation->old, t, u, &guard->at_pole));
  if (guard->at_pole) {
    stepper->record->failed_solves++;
    stepper->pending.failures++;
  } else if (!stepper->pace.fixed || (stepper->warnings && !guard->skipped))
    PetscCall(RDHazardsSkipPeak(guard->hazards, start, equation->old, t, u, &peak));
  *accept = (PetscBool)(!guard->at_pole && (!peak || stepper->pace.fixed));
  if (*accept && stepper->system->ramped && !stepper->pace.fixed) PetscCall(RDRampsCheckStage(stepper, t, u, accept));
  if (!peak || !stepper->pace.fixed) PetscFunctionReturn(PETSC_SUCCESS);
  guard->skipped = PETSC_TRUE;
  PetscCall(RDWarn(stepper->warnings,
                   "the step from t = %g carries a field over a narrow peak of its equation, such as latent heat, and "
                   "misses it; give -rd_accuracy, or a smaller -ts_dt",
                   start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An error along the solution's own motion is a lag in time, and grows or fades as that motion does. So each step's
   error, as its distance from the extrapolated past shows it, is added up in units of the step's change. A forced
   solution follows the clock, and lags by no more than a step. */
PetscErrorCode RDGuardReview(RDStepper stepper)
{
  const RDPast   *past   = stepper->past;
  const RDScales *scales = &stepper->scales;
  const PetscInt  order  = PetscMin(stepper->order, 2);
  RDGuard        *guard  = &stepper->guard;
  RDSum           sum[2] = {{.c = {0, 1}}};
  PetscReal       weight[RD_MAX_FIELDS], norm[2];

  PetscFunctionBegin;
  if (!guard->unasked || past->n < order + 2) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < stepper->system->fields; f++)
    weight[f] = stepper->system->algebraic[f] ? 0
                                              : 1 / fmax(RDScalesTolerance(scales, f, 1),
                                                         fmax(FADED * scales->distance[f], 1e-7 * scales->present[f]));
  Lagrange(order + 1, past->t + 1, past->t[0], sum[1].c + 1);
  PetscCall(RDCombinedNorms(stepper->system, weight, order + 2, past->u, 2, sum, norm));
  if (norm[0] > 0) guard->lag += PetscMin(norm[1] / norm[0], 1) / (order == 1 ? 2 : 6) * stepper->record->dt;
  if (stepper->pace.events) guard->lag = PetscMin(guard->lag, stepper->plan->dt);

  const PetscReal error = guard->lag * norm[0] / stepper->record->dt;

  if (error <= COARSE || !(stepper->record->at_stop || stepper->ts->reason)) PetscFunctionReturn(PETSC_SUCCESS);
  guard->unasked = PETSC_FALSE;
  PetscCall(RDWarn(stepper->warnings,
                   "the default time step, %g, may be too long: by t = %g its error is roughly %.0f%%; give "
                   "-rd_accuracy 1e-4, or a smaller -ts_dt",
                   stepper->plan->dt, stepper->record->time, 100 * PetscMin(error, 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}
