/* Which formula takes the next step: whichever gives more simulated time for its work, as in Petzold's LSODA (SIAM J.
   Sci. Stat. Comput. 4, 1983). The one in use is measured over a window of steps, and the other is forecast. Work is
   counted in evaluations of the residual, never timed, so a run repeats exactly. */
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/bdfimpl.h"
#include "rd/solver/time/rock.h"
#include "rd/solver/time/wrapper.h"
#include "rd/system/analysis/plateaus.h"

/* What an explicit step costs beside its stages: the history, the norms and the statistics */
static const PetscReal EXPLICIT_OVERHEAD = 0.8;
/* Any step also has a cost that no grid changes, and so has a residual; both as the unknowns that one would sweep in
   that time. They were measured as 4 and 0.5 microseconds. */
static const PetscReal STEP_LATENCY = 2700, RESIDUAL_LATENCY = 330;
/* Before any has been seen: the work of an implicit step, and how many a run takes */
static const PetscReal USUAL_WORK = 10, USUAL_STEPS = 300;
/* At one tolerance an explicit step is usually the first factor longer than one of BDF. Where a trial has shown less,
   as beside a moving boundary value, the forecast recovers by the second in each window. */
static const PetscReal LONGER = 1.7, RECOVERY = 1.02;
/* An exponential one is the first factor as long, and up to the second where the part that it takes explicitly is slow
   beside the solution. It is not expected beyond the third over that part's radius: it is stable up to 0.16 to 0.5 of
   that for negative eigenvalues, and further for others. */
static const PetscReal EXPONENTIAL_LONGER = 0.7, EXPONENTIAL_LONGEST = 4, EXPONENTIAL_REACH = 1;
/* A forecast must be better by the first factor, and one that rests on no step by the second. */
static const PetscReal GAIN = 1.25, FIRST_GAIN = 2;
/* Above this accuracy the error of BDF rises far faster than that of ROCK4: at 1e-2 it was a hundred times as great on
   spots and on a dendrite. So there an explicit step counts for more, by the second power of the excess. */
static const PetscReal LOOSE = 1e-4, CREDIT = 0.125;
/* What explicit steps must save in the rest of the run: the first pays for their memory and their radius, and the
   second, in latencies of a step, for compiling them. */
static const PetscReal SET_UP = 30, COMPILING = 50;

/* The steps of a window: the least of BDF, which doubles whenever explicit steps disappoint; and the range for those,
   within which it ends at the work of so many implicit steps */
enum { IMPLICIT_WINDOW = 8, SHORTEST_WINDOW = 4, LONGEST_WINDOW = 32 };
static const PetscReal WINDOW_WORK = 4;
/* Steps that end this factor above the mean of their window grow too fast for a forecast. */
static const PetscReal GROWING = 1.4;
/* A costly spell of BDF is forgotten in so many times the work of a window of such steps. */
static const PetscReal MEMORY = 4;
/* While BDF wins by far, the radius is found again after so many steps, or the second part of all if that is more. */
enum { SEARCHES_APART = 48, PART = 4 };

/* Explicit steps that stiffness holds down leave a rough history, which hides what BDF could do. So that gets a trial
   once doubtful ones have done the work of so many of its steps, and after twice as much each time. A stay below the
   second number of them is brief. */
static const PetscReal PATIENCE = 16, BRIEF = 32;
/* A step that only its accuracy limits changes the solution by several tenths of the accuracy's fourth root. One below
   this fraction is wholly doubtful. */
static const PetscReal QUIET = 0.1;
/* Rejections are counted over about so many steps. The second number of them calls for a trial; or half as many, if the
   steps have fallen by the third factor, as when they chatter across the narrow layer of a sink that saturates. */
static const PetscReal RECENT = 24, TROUBLE = 4, COLLAPSE = 20;
/* A radius that grows by this factor, as when a fast reaction gets its reactants, voids the evidence for explicit
 * steps. Rodas5P needs no smooth history, and so has its trial at once. */
static const PetscReal STIFFENED = 8;
/* BDF takes over a step that has been rejected so often. */
enum { REJECTIONS = 6 };

/* Round-off that grows by e to this power is still below 1e-7. */
static const PetscReal FOLDINGS = 16;
static const char      STIRS[]  = "round-off may grow on an unstable uniform state";

PetscReal RDStepLatency(TS ts)
{
  const RDGrid grid = ((const TS_RD *)ts->data)->shared.equation->system->grid;

  return STEP_LATENCY / (RESIDUAL_LATENCY + (PetscReal)grid->n[0] * grid->n[1] * grid->n[2] * grid->fields);
}

static PetscBool IsExponential(TS ts)
{
  return ((const TS_RD *)ts->data)->shared.exponential;
}

static PetscReal Longer(TS ts)
{
  return IsExponential(ts) ? EXPONENTIAL_LONGEST : LONGER;
}

/* The explicit step that is expected where BDF takes dt. That is the accuracy's sixth root of the solution's time scale
   T, and an exponential step h has an error of h radius (h / T)^4. */
static PetscReal ExpectedStep(TS ts, PetscReal dt)
{
  const RDSwitching *switching = &((const TS_RD *)ts->data)->shared.switching;
  const PetscReal    slower    = pow(RDAccuracyOf(ts), 1.0 / 6) / (switching->radius.value * dt);

  return dt * fmin(switching->longer, IsExponential(ts) ? EXPONENTIAL_LONGER * pow(fmax(slower, 1), 0.2) : LONGER);
}

/* Of ROCK4 the stable step, and otherwise the likely one; 0 if the radius is not finite */
static PetscReal Longest(TS ts)
{
  return IsExponential(ts) ? EXPONENTIAL_REACH / ((const TS_RD *)ts->data)->shared.switching.radius.value
                           : RDExplicitLongestStep(ts);
}

static PetscReal Stages(TS ts, PetscReal dt)
{
  return IsExponential(ts) ? 1 : RDExplicitStages(ts, dt);
}

PetscReal RDExplicitWork(TS ts, PetscReal stages)
{
  if (IsExponential(ts))
    return stages * (RDExponentialWork(((const TS_RD *)ts->data)->shared.equation->system) + RDStepLatency(ts));
  return stages * RDRegistersStageCost(((const TS_RD *)ts->data)->registers) + EXPLICIT_OVERHEAD + RDStepLatency(ts);
}

/* A program may ask for what only BDF has at any time. */
static PetscBool MayBeExplicit(TS ts)
{
  const TS_RD *bdf    = (const TS_RD *)ts->data;
  const RDBDF *shared = &bdf->shared;

  return (PetscBool)(shared->formulas == RD_EXPLICIT_STEPS ||
                     (shared->formulas == RD_EITHER_STEPS && !shared->observer.observe && !shared->fixed &&
                      bdf->greatest_order == RD_USUAL_ORDER && RDAdaptGetTrend(ts->adapt) &&
                      ts->adapt->wnormtype == NORM_2 && !ts->vatol && !ts->vrtol && !ts->event &&
                      !RDStandingOf(ts).watched && RDNonlinearIsAutomatic(shared->nonlinear)));
}

static PetscBool WouldBeLinear(TS ts)
{
  return (PetscBool)(!((const TS_RD *)ts->data)->shared.switching.rosenbrock.pause && RDRosenbrockSuits(ts));
}

/* Implicit steps are counted as those of BDF, and one of Rodas5P as the several that it stands for. */
static PetscInt Count(TS ts)
{
  return ((const TS_RD *)ts->data)->shared.linear_step ? RD_ROSENBROCK_REACH : 1;
}

static PetscReal UsualWork(TS ts)
{
  return WouldBeLinear(ts) ? RDRosenbrockWork(ts) / RD_ROSENBROCK_REACH : USUAL_WORK + RDStepLatency(ts);
}

static void OpenWindow(RDSwitching *switching)
{
  switching->steps = switching->held = 0;
  switching->work = switching->span = 0;
}

static PetscErrorCode Switch(TS ts, PetscBool to_explicit, const char why[])
{
  RDBDF       *shared    = &((TS_RD *)ts->data)->shared;
  RDSwitching *switching = &shared->switching;

  PetscFunctionBegin;
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts), "t = %g: the steps become %s: %s\n", ts->ptime,
                   to_explicit ? "explicit" : "implicit", why));
  switching->is_explicit = to_explicit;
  switching->adams       = (RDAdams){0};
  switching->stay = switching->doubtful = switching->rejections = 0;
  OpenWindow(switching);
  PetscCall(TSAdaptReset(ts->adapt));
  if (to_explicit) PetscFunctionReturn(PETSC_SUCCESS);
  shared->order     = PetscMin(shared->order, 2);
  shared->order_age = 0;
  shared->stability = (RDStability){0};
  RDNonlinearOutdate(shared->nonlinear);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The last stages of ROCK4 stir the last digits of every value but 0, and spread that faster than any front. On an
   unstable uniform state, which a solve leaves exactly as it is, that would grow. */
static PetscErrorCode RoundOffWouldShow(TS ts, PetscBool *shows)
{
  const RDSystem     system = ((const TS_RD *)ts->data)->shared.equation->system;
  const PetscScalar *u;
  PetscReal          rate = 0;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(ts->vec_sol, &u));
  if (system->equation[0] && !IsExponential(ts)) PetscCall(RDPlateauRoundOffRate(system, u, &rate));
  PetscCall(VecRestoreArrayRead(ts->vec_sol, &u));
  *shows = (PetscBool)(rate > FOLDINGS / (ts->max_time - ts->ptime));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode GoExplicit(TS ts, const char why[])
{
  PetscBool shows;

  PetscFunctionBegin;
  PetscCall(RoundOffWouldShow(ts, &shows));
  if (!shows) PetscFunctionReturn(Switch(ts, PETSC_TRUE, why));
  ((TS_RD *)ts->data)->shared.switching.wait *= 2;
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts), "t = %g: the steps stay implicit: %s\n", ts->ptime, STIRS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between explicit steps. Those that were named can only be warned of. */
static PetscErrorCode LookAround(TS ts)
{
  const RDBDF    *shared = &((const TS_RD *)ts->data)->shared;
  const PetscReal before = shared->switching.radius.value;
  PetscBool       shows  = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(RDExplicitFindRadius(ts, ts->ptime, PETSC_FALSE));
  if (shared->switching.radius.value > STIFFENED * before && WouldBeLinear(ts))
    PetscFunctionReturn(Switch(ts, PETSC_FALSE, "the equation has become far stiffer"));
  if (!shared->fixed || !(ts->steps & (ts->steps - 1))) PetscCall(RoundOffWouldShow(ts, &shows));
  if (shows && shared->formulas == RD_EITHER_STEPS) PetscCall(Switch(ts, PETSC_FALSE, STIRS));
  else if (shows)
    PetscCall(
      RDWarn(shared->equation->system->options->warnings, "under -ts_type rock4 %s: leave out -ts_type", STIRS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Credit(TS ts)
{
  return IsExponential(ts) ? 1 : pow(fmax(RDAccuracyOf(ts) / LOOSE, 1), CREDIT);
}

/* The time for which a saving is counted on. Rodas5P serves small systems, on which setting the explicit steps up costs
 * as much as dozens of its own; so they wait until they would have saved that in the time so far. */
static PetscReal Horizon(TS ts)
{
  const RDBDF *shared = &((const TS_RD *)ts->data)->shared;

  return fmin(ts->max_time - ts->ptime, shared->linear_step ? ts->ptime - shared->warp.origin : INFINITY);
}

/* Whether explicit steps of about this length promise to beat a rate of work by the factor `gain` */
static PetscBool Promises(TS ts, PetscReal dt, PetscReal rate, PetscReal gain)
{
  dt = fmin(dt, Longest(ts));

  const PetscReal own = RDExplicitWork(ts, Stages(ts, dt)) / (Credit(ts) * dt);

  return (PetscBool)(gain * own < rate && (rate - own) * Horizon(ts) > SET_UP + COMPILING * RDStepLatency(ts));
}

/* A transform costs a stage more than it does an iteration, so with those ROCK4 waits for evidence. */
static PetscErrorCode Start(TS ts)
{
  TS_RD          *bdf       = (TS_RD *)ts->data;
  RDSwitching    *switching = &bdf->shared.switching;
  const PetscReal dt        = (ts->max_time - ts->ptime) / USUAL_STEPS;

  PetscFunctionBegin;
  *switching =
    (RDSwitching){.wait = IMPLICIT_WINDOW, .implicit_work = UsualWork(ts), .longer = Longer(ts), .patience = PATIENCE};
  PetscCall(RDExplicitFindRadius(ts, ts->ptime, PETSC_FALSE));
  if (bdf->shared.formulas == RD_EITHER_STEPS && ts->max_time < PETSC_MAX_REAL && bdf->shared.history.n == 1 &&
      (IsExponential(ts) || !bdf->shared.equation->system->grid->spectral) &&
      Promises(ts, ExpectedStep(ts, dt), switching->implicit_work / dt, FIRST_GAIN))
    PetscCall(GoExplicit(ts, "the run is short beside its stiffness"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Before a step of ROCK4, which may then be left to BDF */
static PetscErrorCode KeepStable(TS ts, PetscReal *dt)
{
  const RDBDF       *shared    = &((const TS_RD *)ts->data)->shared;
  const RDSwitching *switching = &shared->switching;

  PetscFunctionBegin;
  if (switching->radius.age && (switching->radius.age >= switching->radius.life || shared->history.n == 1))
    PetscCall(LookAround(ts));
  if (switching->is_explicit && shared->formulas == RD_EITHER_STEPS && !(RDExplicitLongestStep(ts) > 0))
    PetscCall(Switch(ts, PETSC_FALSE, "the Jacobian is not finite"));
  if (switching->is_explicit && !shared->fixed && RDExplicitLongestStep(ts) > 0)
    *dt = fmin(*dt, RDExplicitLongestStep(ts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBDFChooseFormula(TS ts, PetscReal *dt)
{
  TS_RD       *bdf       = (TS_RD *)ts->data;
  RDBDF       *shared    = &bdf->shared;
  RDSwitching *switching = &shared->switching;

  PetscFunctionBegin;
  shared->stages        = 0;
  shared->explicit_step = shared->linear_step = PETSC_FALSE;
  if (!MayBeExplicit(ts))
    PetscFunctionReturn(switching->is_explicit ? Switch(ts, PETSC_FALSE, "only those serve what is asked for")
                                               : PETSC_SUCCESS);
  if (!bdf->registers && !shared->exponential) PetscCall(RDRegistersCreate(shared->equation, &bdf->registers));
  if (!switching->wait) PetscCall(Start(ts));
  if (shared->formulas == RD_EXPLICIT_STEPS) switching->is_explicit = 1;
  if (switching->is_explicit && !shared->exponential) PetscCall(KeepStable(ts, dt));
  shared->explicit_step = (PetscBool)switching->is_explicit;
  shared->linear_step   = (PetscBool)(!shared->explicit_step && WouldBeLinear(ts));
  bdf->proposal         = *dt;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSwitchingAfterRejection(TS ts, PetscInt rejections)
{
  TS_RD       *bdf       = (TS_RD *)ts->data;
  RDBDF       *shared    = &bdf->shared;
  RDSwitching *switching = &shared->switching;

  PetscFunctionBegin;
  switching->rejections++;
  if (bdf->unstable && (switching->radius.age || rejections == 2))
    PetscCall(RDExplicitFindRadius(ts, ts->ptime, PETSC_TRUE));

  const PetscReal longest = shared->exponential ? INFINITY : RDExplicitLongestStep(ts);

  if (longest > 0 && !shared->fixed) ts->time_step = fmin(ts->time_step, longest);
  if (shared->formulas != RD_EITHER_STEPS || (rejections < REJECTIONS && longest > 0))
    PetscFunctionReturn(PETSC_SUCCESS);
  switching->wait *= 2;
  shared->explicit_step = PETSC_FALSE;
  PetscCall(Switch(ts, PETSC_FALSE, "an explicit one is rejected again and again"));
  PetscCall(RDNonlinearBeforeStep(shared->nonlinear, ts->ptime, shared->history.u[0], ts->time_step, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether snapshots or safeguards have set most steps of the window, as they would those of the other formula */
static PetscBool IsHeld(const RDSwitching *switching)
{
  return (PetscBool)(2 * switching->held > switching->steps);
}

static PetscBool IsGrowing(TS ts, const RDSwitching *switching)
{
  return (PetscBool)(!IsHeld(switching) && ts->time_step / Count(ts) > GROWING * switching->span / switching->steps);
}

/* From 0 to 1: how likely it is that stiffness has set the last step. It is sure to where the time drives stiff modes.
   Slow fields drive them too, which shows in steps that BDF `rivals` in length even on their rough history. That is
   evidence enough on a line, where a trial costs only a band's LU. And it keeps exponential steps at an order that is
   too low for the accuracy. */
static PetscErrorCode Doubt(TS ts, PetscBool rivals, PetscReal *doubt)
{
  const TS_RD    *bdf      = (const TS_RD *)ts->data;
  const PetscReal accuracy = RDAccuracyOf(ts);
  const PetscBool driven = (PetscBool)(bdf->shared.forced || (rivals && bdf->shared.equation->system->grid->dim == 1));
  const PetscInt  order  = bdf->shared.switching.adams.order;
  PetscReal       change;

  PetscFunctionBegin;
  *doubt = 1;
  if (driven && Stages(ts, ts->time_step) > RD_ROCK_FEWEST) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDCombinedNorms(bdf->shared.equation->system, bdf->weight, 2,
                            (Vec[]){ts->vec_sol, bdf->shared.history.u[0]}, 1, &(RDSum){.c = {0, 1}}, &change));
  *doubt = fmin(accuracy * PetscPowRealInt(QUIET / (change * accuracy), 4), 1);
  if (order && order < RD_USUAL_ORDER && bdf->error > RD_ADAMS_UNSEEN)
    *doubt = fmax(*doubt, fmin(PetscPowRealInt(QUIET / pow(accuracy, 1.0 / (order + 1)), 4), 1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReviewExplicit(TS ts)
{
  RDBDF          *shared    = &((TS_RD *)ts->data)->shared;
  RDSwitching    *switching = &shared->switching;
  const PetscReal mean = switching->span / switching->steps, rate = switching->work / switching->span;
  const PetscReal usual = UsualWork(ts);
  const PetscBool brief = (PetscBool)(switching->stay < BRIEF * switching->implicit_work);
  PetscReal       dt, doubt = 0;
  PetscInt        order;

  PetscFunctionBegin;
  PetscCall(RDBDFForecast(ts, &dt, &order));
  dt = fmin(dt, IsHeld(switching) ? mean : ts->adapt->dt_max);
  if (!IsHeld(switching)) PetscCall(Doubt(ts, (PetscBool)(GAIN * dt > mean), &doubt));
  switching->doubtful += doubt * switching->work;

  const PetscBool loses = (PetscBool)(GAIN * Credit(ts) * switching->implicit_work < rate * dt);
  const PetscBool due   = (PetscBool)(switching->doubtful > switching->patience * switching->implicit_work);
  const PetscBool troubled =
    (PetscBool)(switching->rejections * (1 + (COLLAPSE * mean < switching->longest)) > TROUBLE);

  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts),
                   "t = %g: explicit steps of %g take %g of work in unit time; implicit ones of %g would take %g\n",
                   ts->ptime, mean, rate, dt, switching->implicit_work / dt));
  if (switching->implicit_work > usual)
    switching->implicit_work = fmax(switching->implicit_work - switching->work / (MEMORY * switching->wait), usual);
  switching->longest = fmax(switching->longest, mean);
  if (!loses && !due && !troubled) PetscFunctionReturn(PETSC_SUCCESS);
  if (due) switching->patience *= 2;
  switching->wait     = 2 * (brief || troubled ? switching->wait : IMPLICIT_WINDOW);
  switching->to_match = IsHeld(switching) || (!shared->exponential && 2 * mean > Longest(ts)) ? 0 : mean;
  PetscCall(Switch(ts, PETSC_FALSE, loses ? "they promise more time for their work" : "they are due for a trial"));
  shared->order = order;
  ts->time_step = fmin(dt, ts->time_step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReviewImplicit(TS ts)
{
  RDSwitching    *switching = &((TS_RD *)ts->data)->shared.switching;
  const PetscReal mean = switching->span / switching->steps, work = switching->work / switching->steps;
  const PetscReal dt     = IsHeld(switching) ? mean : fmax(mean, ts->time_step / Count(ts)),
                  radius = switching->radius.value;

  PetscFunctionBegin;
  switching->implicit_work = work;
  switching->longer =
    fmin(switching->to_match > 0 ? switching->to_match / dt : RECOVERY * switching->longer, Longer(ts));
  switching->to_match = 0;

  const PetscReal own = fmin(ExpectedStep(ts, dt), IsHeld(switching) ? dt : ts->adapt->dt_max);

  if (Promises(ts, own, work / dt, GAIN) || switching->radius.age >= PetscMax(SEARCHES_APART, ts->steps / PART))
    PetscCall(RDExplicitFindRadius(ts, ts->ptime, PETSC_FALSE));
  if (switching->radius.value < radius / 2)
    switching->longer = Longer(ts); /* what held the explicit steps may be gone */
  if (!Promises(ts, own, work / dt, GAIN)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDInfo(PetscObjectComm((PetscObject)ts), "t = %g: implicit steps of %g take %g of work in unit time\n",
                   ts->ptime, dt, work / dt));
  PetscCall(GoExplicit(ts, "they promise more time for their work"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool WindowIsFull(const RDBDF *bdf)
{
  const RDSwitching *switching = &bdf->switching;

  if (!bdf->explicit_step) return (PetscBool)(switching->steps >= switching->wait);
  return (PetscBool)(bdf->history.n > RD_USUAL_ORDER && switching->steps >= SHORTEST_WINDOW &&
                     (switching->steps >= LONGEST_WINDOW || switching->work >= WINDOW_WORK * switching->implicit_work));
}

PetscErrorCode RDSwitchingAfterStep(TS ts, PetscReal tried)
{
  TS_RD       *bdf       = (TS_RD *)ts->data;
  RDBDF       *shared    = &bdf->shared;
  RDSwitching *switching = &shared->switching;

  PetscFunctionBegin;
  if (!MayBeExplicit(ts)) PetscFunctionReturn(PETSC_SUCCESS);
  switching->radius.age++;
  if (shared->formulas != RD_EITHER_STEPS) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal work = shared->explicit_step ? RDExplicitWork(ts, (PetscReal)shared->stages)
                         : shared->linear_step ? RDRosenbrockWork(ts)
                                               : RDNonlinearGetStepWork(shared->nonlinear) + RDStepLatency(ts);

  switching->steps += Count(ts);
  if (tried < bdf->proposal || shared->held || shared->blind) switching->held += Count(ts);
  switching->span += ts->ptime - bdf->start;
  switching->work += work;
  switching->stay += work;
  switching->rejections *= 1 - 1 / RECENT;
  PetscCall(RDRosenbrockAfterStep(ts, tried));
  if (!WindowIsFull(shared)) PetscFunctionReturn(PETSC_SUCCESS);
  if (!IsGrowing(ts, switching)) PetscCall(shared->explicit_step ? ReviewExplicit(ts) : ReviewImplicit(ts));
  OpenWindow(switching);
  PetscFunctionReturn(PETSC_SUCCESS);
}
