/* Each step adds to the regret of not using another kind: the step's work, less what that kind would have taken for the
   same simulated time. A regret never falls below 0, as in Page's CUSUM test. A kind takes over once its regret has
   come to a part of its price if it promises to repay that in the time that is left, and else at a multiple of its
   price, the greater the more it is expected to lose. That is ski rental with predictions (Purohit, Svitkina and Kumar,
   NeurIPS 2018).

   The kind that is left is a rival from then on, with what it has been seen to take. So the same rule undoes a change
   that was wrong, and the next trial of a kind must wait for a greater regret. */
#include "rd/solver/log.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"

/* Failed solves within a step that show that shortening it does not help */
enum { FUTILE = 6 };
/* Steps of a kind before their mean is taken for what is to come */
enum { SETTLED = 6 };
/* Steps after which a failure is forgotten: twice those in which the step-size control comes back to it */
enum { CALM = 24 };
/* A solve is overdue after so many iterations, and so many times the usual. */
enum { PATIENCE = 50, OVERDUE = 4 };

/* The part of a price at which a promise is believed, and the factor by which it must promise to gain */
static const PetscReal BELIEF = 0.25, GAIN = 1.5;
/* The factor on a kind's price for each time that it has been left */
static const PetscReal DISTRUST = 3;
/* The weight of the last step in a running mean, and in one that must smooth the renewals of M */
static const PetscReal SMOOTHING = 0.2, SLOWLY = 0.04;
/* The iterations of a solve with a nearly exact M; and the logarithm of the steps' growth where a run calms down */
static const PetscReal FEWEST = 2, FREE_GROWTH = 0.25;
/* Steps that failures hold are on average this fraction of those that fail, and have outgrown the failures at
   the second multiple of that. */
static const PetscReal HELD = 0.7, OUTGROWN = 3;
/* An incomplete LU is priced for steps up to so many times as long. */
static const PetscReal FURTHEST = 10;
/* Fixed steps are solved to about this many times the digits. */
static const PetscReal MORE_DIGITS = 3;
/* A forecast below this fraction of what was seen is no accident. */
static const PetscReal EASIER = 0.4;
/* A forecast of more iterations needs no trial. */
static const PetscReal HOPELESS = 200;

/* A stronger kind holds more of J, and so converges where a weaker one fails. */
static int Strength(RDPreconditionerKind kind)
{
  static const int strength[RD_PRECONDITIONERS] = {
    [RD_PRECONDITIONER_ILU] = 1, [RD_PRECONDITIONER_MULTIGRID] = 2, [RD_PRECONDITIONER_LU] = 3};

  return strength[kind];
}

static PetscReal PriceOf(RDNonlinear nonlinear, RDPreconditionerKind kind)
{
  const RDPrices prices = RDPreconditionerGetPrices(nonlinear->M, kind);

  return prices.create + prices.freeze + prices.factor;
}

/* Of the kind in use */
static PetscReal UsualStep(RDNonlinear nonlinear)
{
  const RDSelectionState *state = &nonlinear->memory.selection;

  return PetscMax(state->dt, state->ceiling[RDPreconditionerGetKind(nonlinear->M)]);
}

/* The iterations of a solve at that step. Where a weak kind has been seen, they go as the root of the step. A symbol's
   forecast comes from bounds, so one that is far below what was seen shows that the problem has changed. But it says
   nothing of failures at a kink, whose stiffness comes and goes from step to step. */
static PetscErrorCode Forecast(RDNonlinear nonlinear, RDPreconditionerKind kind, PetscReal *iterations)
{
  RDSelectionState *state = &nonlinear->memory.selection;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerForecast(nonlinear->M, kind, iterations));
  if (nonlinear->is_pdhg) *iterations = PetscSqr(*iterations); /* as it squares the condition number */
  if (nonlinear->plan->accuracy == 0) *iterations = 1 + MORE_DIGITS * (*iterations - 1);
  if (state->last_dt[kind] > 0 && isfinite(*iterations) && Strength(kind) < Strength(RD_PRECONDITIONER_MULTIGRID)) {
    const PetscReal seen = state->last_iterations[kind] * PetscSqrtReal(UsualStep(nonlinear) / state->last_dt[kind]);

    if (!Strength(kind) && !(nonlinear->drift.watched && state->ceiling[kind] > 0) &&
        *iterations < EASIER * PetscMin(seen, state->last_iterations[kind]))
      state->last_dt[kind] = state->ceiling[kind] = 0;
    else *iterations = seen;
  }
  *iterations = PetscMax(*iterations, FEWEST);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Change(RDNonlinear nonlinear, RDPreconditionerKind kind, const char why[])
{
  const RDPreconditionerKind before = RDPreconditionerGetKind(nonlinear->M);
  RDSelectionState          *state  = &nonlinear->memory.selection;

  PetscFunctionBegin;
  if (kind == before) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDInfo(nonlinear->system->grid->comm, "t = %g: changing the preconditioner from %s to %s, %s\n",
                   nonlinear->J.t, RDPreconditioners[before], RDPreconditioners[kind], why));
  if (state->failures) state->ceiling[before] = HELD * state->planned_dt;
  state->ceiling[kind]           = 0;
  state->last_dt[before]         = state->steps ? PetscMax(state->dt, state->ceiling[before]) : 0;
  state->last_iterations[before] = state->iterations;
  state->left[before]++;
  nonlinear->counts.changes++;
  PetscCall(PetscArrayzero(state->regret, RD_MAX_KINDS));
  state->steps = state->failures = 0;
  state->free_dt = state->work = 0;
  PetscCall(RDLaggingChangeKind(nonlinear, kind));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSelectionFit(RDNonlinear nonlinear)
{
  RDPreconditionerKind kind;

  PetscFunctionBegin;
  if (!nonlinear->lagging.chooses) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPreconditionerSuggest(nonlinear->M, &kind));
  PetscCall(Change(nonlinear, kind, "which fits the Jacobian better"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSelectionRecover(RDNonlinear nonlinear, PetscBool needed, PetscBool *changed)
{
  RDPreconditionerKind kind;

  PetscFunctionBegin;
  *changed = PETSC_FALSE;
  if (!nonlinear->lagging.chooses || (!needed && nonlinear->memory.selection.failures < FUTILE))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPreconditionerStronger(nonlinear->M, &kind));
  *changed = (PetscBool)(kind != RDPreconditionerGetKind(nonlinear->M));
  PetscCall(Change(nonlinear, kind, "as the solves have failed"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDSelectionIsOverdue(RDNonlinear nonlinear, PetscInt iterations)
{
  const RDSelectionState *state = &nonlinear->memory.selection;

  return (PetscBool)(nonlinear->solving && !nonlinear->stage.firm && !nonlinear->engaged && !state->failures &&
                     state->steps >= SETTLED && iterations >= PetscMax(PATIENCE, OVERDUE * state->iterations));
}

/* Failures hold the steps short if they recur. Nobody then knows how long their error would let them be; so they are
   taken to have gone on growing, and a trial puts that to the test. */
static void ObserveFailures(RDNonlinear nonlinear)
{
  RDSelectionState *state   = &nonlinear->memory.selection;
  PetscReal        *ceiling = &state->ceiling[RDPreconditionerGetKind(nonlinear->M)];
  const PetscReal   growth  = nonlinear->plan->accuracy > 0 ? FREE_GROWTH : 0;

  state->calm++;
  state->free_dt *= exp(growth);
  if (state->failures && state->dt < HELD * state->planned_dt) {
    if (*ceiling > 0 && state->free_dt == 0) state->free_dt = state->planned_dt * exp(growth * state->calm / 2);
    *ceiling    = HELD * state->planned_dt;
    state->calm = 0;
  } else if (state->calm > CALM || state->dt > OUTGROWN * *ceiling) *ceiling = state->free_dt = 0;
  state->free_dt = PetscMin(state->free_dt, nonlinear->J.t - nonlinear->plan->init_time + state->planned_dt);
}

/* Takes in the last step, of length dt, and the work of each of its solves. */
static void Observe(RDNonlinear nonlinear, PetscReal dt, PetscReal work)
{
  RDSelectionState *state    = &nonlinear->memory.selection;
  const PetscReal   even     = 1.0 / ++state->steps,
                  iterations = (PetscReal)nonlinear->lagging.state.iterations / state->solves;

  state->work += SLOWLY * (work - state->work);
  state->iterations += PetscMax(SMOOTHING, even) * (iterations - state->iterations);
  if (state->dt > 0) state->growth += SMOOTHING / 2 * (log(dt / state->dt) - state->growth);
  state->dt = dt;
  ObserveFailures(nonlinear);
}

/* Until the end of the run, if they go on growing by e to this power */
static PetscReal StepsLeft(RDNonlinear nonlinear, PetscReal dt, PetscReal growth)
{
  const PetscReal even = PetscMin(nonlinear->plan->max_time - nonlinear->J.t, 1e12 * dt) / dt;

  return growth > 0 ? log1p(growth * even) / growth : even;
}

/* Slow solves shorten error-controlled steps, by the controller's thrift and by the errors that they leave. Beside J's
   own factors, steps of 10 iterations are about 0.6 times as long. */
static PetscReal Shortening(PetscReal iterations)
{
  return PetscClipInterval(PetscSqrtReal(4 / PetscMax(iterations, 1)), 0.4, 1);
}

/* A step that is a fraction of the time so far is expected to stay so, even if failures hold it. */
static PetscReal LeastGrowth(RDNonlinear nonlinear, PetscReal dt)
{
  return nonlinear->plan->accuracy > 0 ? dt / PetscMax(nonlinear->J.t - nonlinear->plan->init_time, dt / FREE_GROWTH)
                                       : 0;
}

/* Of the steps of the kind in use */
static PetscReal Growth(RDNonlinear nonlinear)
{
  const RDSelectionState *state = &nonlinear->memory.selection;
  const PetscBool         free  = (PetscBool)(nonlinear->plan->accuracy > 0 && state->free_dt == 0);

  return PetscMax(free ? state->growth : 0, LeastGrowth(nonlinear, UsualStep(nonlinear)));
}

/* The work that a kind would take for the simulated time of the last solve, and for the rest of the run */
typedef struct {
  PetscReal solve, rest;
} Estimate;

static Estimate EstimateFor(RDNonlinear nonlinear, RDPreconditionerKind kind, PetscReal iterations)
{
  const RDSelectionState *state  = &nonlinear->memory.selection;
  const PetscBool         adapts = (PetscBool)(nonlinear->plan->accuracy > 0);
  const PetscBool         frees =
    (PetscBool)(Strength(kind) > Strength(RDPreconditionerGetKind(nonlinear->M)) && state->free_dt > 0);
  PetscReal dt = UsualStep(nonlinear), growth = Growth(nonlinear);

  if (adapts) dt *= Shortening(iterations) / Shortening(state->iterations);
  if (frees && kind == RD_PRECONDITIONER_ILU)
    iterations = 1 + (iterations - 1) * PetscSqrtReal(PetscClipInterval(state->free_dt / dt, 1, FURTHEST));
  if (frees && adapts) growth = FREE_GROWTH;
  else if (frees) dt = PetscMax(dt, state->free_dt);
  else if (state->ceiling[kind] > 0 && state->ceiling[kind] < dt) {
    dt     = state->ceiling[kind];
    growth = PetscMin(growth, LeastGrowth(nonlinear, dt)) / 2;
  }

  const PetscReal work = RDLaggingExpectedWork(nonlinear, kind, iterations, growth);

  return (Estimate){work * state->dt / PetscMax(dt, frees ? state->free_dt : 0),
                    work * StepsLeft(nonlinear, dt, growth)};
}

typedef struct {
  PetscReal rest;          /* with its price */
  PetscBool promises, due; /* to gain in the rest of the run; to take over */
} Rival;

/* Brings a rival's regret up to date with solves of this work. `own` is the rest of the run with the kind in use. */
static PetscErrorCode Weigh(RDNonlinear nonlinear, RDPreconditionerKind kind, PetscReal work, PetscReal own,
                            Rival *rival)
{
  const RDPreconditionerKind present = RDPreconditionerGetKind(nonlinear->M);
  RDSelectionState          *state   = &nonlinear->memory.selection;
  PetscReal                 *regret  = &state->regret[kind], iterations;

  PetscFunctionBegin;
  *rival = (Rival){0};
  if (*regret == 0 && !state->left[kind] && work <= EstimateFor(nonlinear, kind, FEWEST).solve)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Forecast(nonlinear, kind, &iterations));

  const Estimate estimate = EstimateFor(nonlinear, kind, iterations);

  *regret = PetscMax(*regret + state->solves * (work - estimate.solve), 0);
  if (*regret == 0) PetscFunctionReturn(PETSC_SUCCESS);

  /* A weaker kind's price includes the way back. To return to it for the first time only undoes a trial. */
  const PetscBool weaker = (PetscBool)(Strength(kind) < Strength(present));
  const PetscReal price  = PriceOf(nonlinear, kind) + (weaker ? PriceOf(nonlinear, present) : 0);
  const PetscReal stake  = price * pow(DISTRUST, PetscMax(state->left[kind] - weaker, 0));

  rival->rest     = price + state->solves * estimate.rest;
  rival->promises = (PetscBool)(own > GAIN * rival->rest &&
                                (state->steps >= SETTLED || state->left[kind] || own > GAIN * GAIN * rival->rest));
  rival->due      = (PetscBool)(*regret >= (rival->promises ? BELIEF * stake
                                                            : stake / BELIEF * PetscSqr(PetscMax(rival->rest / own, 1))));
  /* A stronger kind was taken for the longer steps that it allows, and those need a few to grow. */
  if (weaker && state->ceiling[kind] > 0 && state->steps < SETTLED && !state->failures) rival->due = PETSC_FALSE;
  PetscCall(RDInfo(nonlinear->system->grid->comm,
                   "t = %g: a solve took %.3g residuals' work, and would take %.3g with %s, whose price is %.3g and "
                   "regret %.3g; the rest of the run would take %.3g and %.3g\n",
                   nonlinear->J.t, work, estimate.solve, RDPreconditioners[kind], price, *regret, own, rival->rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once a change is due, it is to the rival that promises to end the run soonest. */
static PetscErrorCode Review(RDNonlinear nonlinear, PetscReal work)
{
  const RDSelectionState    *state   = &nonlinear->memory.selection;
  const RDPreconditionerKind present = RDPreconditionerGetKind(nonlinear->M);
  const PetscReal            growth  = Growth(nonlinear);
  const PetscReal usual = PetscMax(state->work, RDLaggingExpectedWork(nonlinear, present, state->iterations, growth));
  const PetscReal own   = state->solves * usual * StepsLeft(nonlinear, UsualStep(nonlinear), growth);
  RDPreconditionerKind best  = present;
  PetscReal            least = INFINITY;
  PetscBool            due   = PETSC_FALSE;
  Rival                rival;

  PetscFunctionBegin;
  for (RDPreconditionerKind kind = RD_PRECONDITIONER_FFT; kind < RD_PRECONDITIONERS; kind++) {
    if (kind == present || !RDPreconditionerMayTake(nonlinear->M, kind)) continue;
    PetscCall(Weigh(nonlinear, kind, work, own, &rival));
    if (rival.due) due = PETSC_TRUE;
    if (!(rival.due || rival.promises) || rival.rest >= least) continue;
    best  = kind;
    least = rival.rest;
  }
  if (!due) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Change(nonlinear, best, "which promises less work for the same time"));
  RDRecoveryForget(nonlinear);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSelectionBeforeStep(RDNonlinear nonlinear)
{
  const RDPreconditionerKind kind  = RDPreconditionerGetKind(nonlinear->M);
  RDSelectionState          *state = &nonlinear->memory.selection;
  const PetscReal            dt    = PetscMin(nonlinear->J.t - state->start, state->planned_dt);
  PetscReal                  forecast;

  PetscFunctionBegin;
  if (!nonlinear->lagging.chooses) {
    state->failures = state->solves = 0;
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (kind != RD_PRECONDITIONER_LU && !RDPreconditionerGetPoint(nonlinear->M))
    PetscCall(RDPreconditionerFreeze(nonlinear->M, nonlinear->J.t, nonlinear->J.u));
  /* Before the first step there is only the forecast; and the iterations of unit() say nothing of M. */
  if (state->planned_dt == 0 || nonlinear->system->variation || !nonlinear->lagging.serves) {
    PetscCall(RDPreconditionerForecast(nonlinear->M, kind, &forecast));
    if (forecast >= HOPELESS || nonlinear->system->variation) PetscCall(RDSelectionFit(nonlinear));
  } else {
    /* What it took to set a kind up is spent, whatever comes next. */
    const PetscReal spent = state->steps ? 0 : PriceOf(nonlinear, kind);
    const PetscReal work  = PetscMax(RDNonlinearGetStepWork(nonlinear) - spent, 0) / PetscMax(state->solves, 1);
    PetscBool       safe;

    PetscCall(RDPreconditionerIsSafe(nonlinear->M, kind, &safe));
    if (dt > 0 && state->solves) Observe(nonlinear, dt, work);
    if (!safe) PetscCall(RDSelectionFit(nonlinear));
    else if (dt > 0 && state->solves) PetscCall(Review(nonlinear, work));
  }
  state->start      = nonlinear->J.t;
  state->planned_dt = 1 / nonlinear->J.shift;
  state->failures = state->solves = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
