/* The length of steps with noise(), which no error estimate may choose: a step that is tried again biases the noise.
   So it follows from the equation's rates at the step's start, as Ito's integral allows.

   For u' = -r u + noise, the theta method has the stationary variance 1 / (r (2 + (2 theta - 1) r dt)). The trapezoidal
   rule's is exact at any step, so it need only follow the slow rates; but a mode with r dt > 2 then takes the time
   r dt^2 / 4 to relax. Any other scheme must resolve every mode. */
#include "rd/solver/safeguards/safeguard.h"
#include "rd/system/jacobian/rates.h"

/* A step times the slow rate, for an error of about 1% in the variance, at the orders 1 and 2 */
static const PetscReal SLOW[] = {0.02, 0.1};
/* A step of order 1 times the fastest rate, whose mode then has an error of 10% */
static const PetscReal FAST = 0.2;
/* At the start the noise has yet to show the rates that it leads to. So the first step is this much shorter, and then
   the steps double; that also damps each mode of a rough initial condition in turn. */
static const PetscReal FIRST_STEP = 1.0 / 1024;
/* The rates are found in each of the first steps, and then in one of so many. */
enum { PERIOD = 32 };
/* A field is followed down to this fraction of its greatest size: the rate of a noise like sqrt(u) has no bound. */
static const PetscReal FADED = 1e-2;
/* The noise's own rate is a mean over so many draws, since a few points may hold most of a field. */
enum { DRAWS = 8 };
/* A step doubles only if it could be this much longer, so that it does not go to and fro. */
static const PetscReal ROOM = 2.5;
/* The relative change for a difference quotient */
static const PetscReal NUDGE = 1e-4;

typedef struct {
  RDSymbol symbol;
  RDRates  rates;
} Noise;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDWatchedRun *run = safeguard->run;

  *needed = (PetscBool)(run->system->behaviour.noisy && run->unnamed);
  return *needed ? RDSymbolCreate(run->system, PETSC_FALSE, &((Noise *)safeguard->data)->symbol) : PETSC_SUCCESS;
}

/* For a noise g(u) dW, the rate g'(u)^2 at which it feeds on itself, with the draws of an earlier step. Its factor is
   taken from the step's start. */
static PetscErrorCode RateOfNoise(RDSafeguard safeguard, PetscInt step, PetscReal *rate)
{
  const RDWatchedRun *run      = safeguard->run;
  const RDEquation    equation = run->equation;
  const Vec           old = equation->old, *work = run->work;
  RDStatistics        change[RD_MAX_FIELDS];
  PetscReal           factor[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDSafeguardNeedWork(safeguard, 3));
  equation->step = step;
  equation->dt   = run->plan->dt;
  PetscCall(VecCopy(old, work[0]));
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++) factor[f] = f < run->system->fields ? 1 - NUDGE : 1;
  PetscCall(RDUnknownsScale(run->system->grid, work[0], factor));
  for (int i = 0; i < 2; i++) {
    RDEquationSetOld(equation, i ? old : work[0]);
    PetscCall(RDEquationResidual(equation, run->t, run->u, NULL, 0, work[1 + i]));
  }
  PetscCall(VecAXPY(work[1], -1, work[2]));
  PetscCall(RDMeasure(run->system->grid, work[1], change));
  *rate = 0;
  for (PetscInt f = 0; f < run->system->fields; f++) {
    const PetscReal size = fmax(run->scales->present[f], FADED * run->scales->greatest[f]);

    if (size > 0 && !run->system->structure.algebraic[f])
      *rate = fmax(*rate, PetscSqr(change[f].rms / NUDGE / size) * equation->dt);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Propose(RDSafeguard safeguard, PetscReal *dt)
{
  const RDWatchedRun *run   = safeguard->run;
  Noise              *noise = safeguard->data;
  const PetscInt      step  = run->record->step;
  PetscReal           own   = 0;
  RDState             state;

  PetscFunctionBegin;
  if (step > PERIOD && step % PERIOD) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < DRAWS && (!i || own > 0); i++) {
    PetscReal one = 0;

    PetscCall(RateOfNoise(safeguard, step - i, &one));
    own += one / DRAWS;
  }
  PetscCall(RDEquationGetState(run->equation, run->t, run->u, &state));
  PetscCall(RDSymbolFreeze(noise->symbol, &state));
  PetscCall(RDEquationRestoreState(run->equation, run->u, &state));
  noise->rates = RDSymbolRates(noise->symbol);

  const PetscBool trapezoidal = (PetscBool)(run->order > 1);
  const PetscReal fast = noise->rates.fast, slow = fmax(noise->rates.slow, SLOW[1] / (run->end - run->plan->init_time));
  PetscReal       longest = fmin(SLOW[trapezoidal] / slow, SLOW[0] / own);

  longest = fmin(longest, trapezoidal ? 1 / sqrt(slow * fast) : FAST / fast);
  if (step) longest = fmin(longest, longest < ROOM * *dt ? *dt : 2 * *dt);
  else longest = fmin(FIRST_STEP * fmin(longest, run->plan->dt), 1 / fast);
  /* A power of 2 seldom changes, and so neither need the preconditioner. */
  if (longest > 0) *dt = ldexp(run->plan->dt, ilogb(fmin(longest / run->plan->dt, 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDSafeguard safeguard, PetscViewer viewer)
{
  const RDRates *rates = &((const Noise *)safeguard->data)->rates;

  return PetscViewerASCIIPrintf(viewer, "the slow rate is %g, and the fastest %g\n", rates->slow, rates->fast);
}

static PetscErrorCode Reset(RDSafeguard safeguard)
{
  return RDSymbolDestroy(&((Noise *)safeguard->data)->symbol);
}

const RDSafeguardType RDSafeguardNoise = {.name    = "noise",
                                          .purpose = "steps with noise() follow from the equation's rates",
                                          .size    = sizeof(Noise),
                                          .setup   = SetUp,
                                          .propose = Propose,
                                          .view    = View,
                                          .reset   = Reset};
