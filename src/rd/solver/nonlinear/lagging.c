#include "rd/solver/nonlinear/lagging.h"

/* The FFT is frozen at a state that a checkpoint has. A step with fewer iterations does not pay for a new one. */
enum { SYMBOL_LIFE = 7, CHEAP_STEP = 6 };
/* Solves after which a local M is frozen anew whatever they took: one that has grown too stiff hides its own error. */
enum { LEAST_LIFE = 8, MOST_LIFE = 60 };
/* Steps for which a kind that was taken on evidence is kept at first. They double each time that it disappoints. */
enum { TRIAL = 12 };

/* An iteration's sums of vectors; the iterations of a step with a local M, and the steps that it serves. */
static const PetscReal OVERHEAD = 1, LOCAL_ITERATIONS = 3, LOCAL_STEPS = 4;
static const PetscReal CHEAP_RENEWAL = 5;   /* iterations */
static const PetscReal SMOOTHING     = 0.2; /* the weight of the last step in the running cost */

static PetscBool IsLocal(const RDUpkeep *upkeep)
{
  return (PetscBool)(RDPreconditionerGetKind(upkeep->M) != RD_PRECONDITIONER_FFT);
}

/* Of freezing a kind, and of an iteration with it. */
static PetscErrorCode Costs(const RDUpkeep *upkeep, RDPreconditionerKind kind, PetscReal *setup, PetscReal *iteration)
{
  PetscFunctionBegin;
  PetscCall(RDPreconditionerGetCosts(upkeep->M, kind, setup, iteration));
  *iteration = upkeep->effort * (1 + *iteration) + OVERHEAD;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Change(RDUpkeep *upkeep, RDPreconditionerKind kind, PetscBool on_evidence)
{
  RDUpkeepState *state = &upkeep->state;

  PetscFunctionBegin;
  PetscCall(PetscInfo(NULL, "Changing the preconditioner to %s\n", RDPreconditioners[kind]));
  PetscCall(RDPreconditionerSetKind(upkeep->M, kind));
  state->rival_cost = on_evidence ? state->cost : 0;
  state->cost = state->waste = 0;
  state->steps               = 0;
  RDUpkeepForget(upkeep);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next stronger kind, if the one in use has wasted what making that one costs. */
static PetscErrorCode Strengthen(RDUpkeep *upkeep, PetscBool needed, PetscBool *changed)
{
  RDUpkeepState       *state = &upkeep->state;
  RDPreconditionerKind kind;
  PetscReal            setup, iteration;

  PetscFunctionBegin;
  *changed = PETSC_FALSE;
  PetscCall(RDPreconditionerStronger(upkeep->M, &kind));
  if (kind == RDPreconditionerGetKind(upkeep->M)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Costs(upkeep, kind, &setup, &iteration));
  iteration *= LOCAL_ITERATIONS * RDPreconditionerGap(upkeep->M);
  state->waste     = PetscMax(state->waste + state->step_cost - (iteration + setup / LOCAL_STEPS), 0);
  *changed         = (PetscBool)(needed || state->waste > ldexp(2 * setup, (int)state->regrets));
  state->cost      = PetscMax(state->cost, *changed ? state->step_cost : 0);
  state->step_cost = 0;
  if (*changed) PetscCall(Change(upkeep, kind, PETSC_TRUE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the system shows decides, unless the costs of the steps have spoken against it. */
static PetscErrorCode Review(RDUpkeep *upkeep, PetscBool frozen)
{
  RDUpkeepState             *state   = &upkeep->state;
  const RDPreconditionerKind kind    = RDPreconditionerGetKind(upkeep->M);
  const PetscBool            tried   = (PetscBool)(state->steps >= TRIAL << PetscMin(state->regrets, 16));
  RDPreconditionerKind       fitting = kind;
  PetscBool                  changed = PETSC_FALSE;

  PetscFunctionBegin;
  if (upkeep->serves) PetscCall(Strengthen(upkeep, PETSC_FALSE, &changed));
  if (changed || (state->rival_cost > 0 && !(tried && state->cost > state->rival_cost)))
    PetscFunctionReturn(PETSC_SUCCESS);
  if (kind == RD_PRECONDITIONER_FFT ? frozen : tried || kind == RD_PRECONDITIONER_ILU)
    PetscCall(RDPreconditionerSuggest(upkeep->M, kind == RD_PRECONDITIONER_FFT ? state->iterations : 0, &fitting));
  if (fitting == kind) PetscFunctionReturn(PETSC_SUCCESS);
  state->regrets += kind != RD_PRECONDITIONER_FFT && kind != RD_PRECONDITIONER_ILU;
  PetscCall(Change(upkeep, fitting, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUpkeepBeforeStep(RDUpkeep *upkeep, PetscReal t, Vec u, PetscReal dt, PetscBool early)
{
  RDUpkeepState  *state = &upkeep->state;
  const PetscBool frozen =
    (PetscBool)(!IsLocal(upkeep) && (state->age >= SYMBOL_LIFE || early || state->iterations >= CHEAP_STEP));

  PetscFunctionBegin;
  state->cost += (state->steps++ ? SMOOTHING : 1) * (state->step_cost - state->cost);
  if (frozen) {
    PetscCall(RDPreconditionerFreeze(upkeep->M, t, u));
    state->age = 0;
  }
  const RDPreconditionerKind before = RDPreconditionerGetKind(upkeep->M);

  /* The two cheap kinds are looked at from the first step, and the others once they have had a trial. */
  if (upkeep->chooses && (state->steps > 1 || !IsLocal(upkeep) || before == RD_PRECONDITIONER_ILU)) {
    if (state->steps == 1 && IsLocal(upkeep)) PetscCall(RDPreconditionerFreeze(upkeep->M, t, u));
    PetscCall(RDEquationLinearize(upkeep->equation, t, u, 1 / dt));
    PetscCall(Review(upkeep, frozen));
    if (before != RD_PRECONDITIONER_FFT && !IsLocal(upkeep)) {
      PetscCall(RDPreconditionerFreeze(upkeep->M, t, u));
      state->age = 0;
    }
  }
  state->age += !IsLocal(upkeep); /* as it will be after the step */
  state->step_cost = state->iterations = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDUpkeepForget(RDUpkeep *upkeep)
{
  upkeep->state.age = MOST_LIFE;
}

static PetscErrorCode FreezeLocal(RDUpkeep *upkeep, PetscInt iteration, PetscReal setup, PetscReal t, Vec x)
{
  RDUpkeepState *state = &upkeep->state;

  PetscFunctionBegin;
  PetscCall(RDPreconditionerFreeze(upkeep->M, t, x));
  state->step_cost += setup;
  state->debt      = 0;
  state->age       = 0;
  upkeep->fresh_at = iteration;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether M holds the slope of a pole which a point has since left, or lacks that of one which it has neared */
static PetscErrorCode IsOutdated(const RDUpkeep *upkeep, PetscReal t, Vec x, PetscBool *is)
{
  PetscReal then, shift;
  Vec       frozen;

  PetscFunctionBegin;
  *is = PETSC_FALSE;
  PetscCall(RDPreconditionerGetFrozen(upkeep->M, &then, &frozen, &shift));
  if (frozen) PetscCall(RDHazardsDiffer(upkeep->equation->hazards, t, frozen, x, is));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Iterations beyond the fewest that this M has taken are a debt, and it is renewed when that comes to its price. One
   that holds the slope of a ramp or a pole which a point has since left would hide that point's error. And through an
   old M's couplings PDHG's transpose carries one field's error into another, where that may be far smaller than its RMS
   value; so PDHG takes a new M for each solve if it is cheap. */
PetscErrorCode RDUpkeepBeforeSolve(RDUpkeep *upkeep, PetscReal t, Vec x)
{
  RDUpkeepState *state = &upkeep->state;
  PetscReal      setup, iteration;
  PetscBool      stale = (PetscBool)(upkeep->equation->system->ramped != 0);

  PetscFunctionBegin;
  upkeep->fresh_at = IsLocal(upkeep) && !state->age ? 0 : -1; /* PDHG may ask for its guess twice in one solve */
  if (!IsLocal(upkeep)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Costs(upkeep, RDPreconditionerGetKind(upkeep->M), &setup, &iteration));
  if (upkeep->effort > 1 && upkeep->equation->system->fields > 1 && state->age && setup < CHEAP_RENEWAL * iteration)
    stale = PETSC_TRUE;
  if (!stale) PetscCall(IsOutdated(upkeep, t, x, &stale));
  if (stale || state->debt * iteration >= setup || state->age >= PetscMin(LEAST_LIFE + setup / iteration, MOST_LIFE))
    PetscCall(FreezeLocal(upkeep, 0, setup, t, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUpkeepWithinSolve(RDUpkeep *upkeep, PetscInt it, PetscReal saved, Vec x, PetscBool *frozen)
{
  PetscReal setup, iteration;

  PetscFunctionBegin;
  *frozen = PETSC_FALSE;
  if (!upkeep->serves || !IsLocal(upkeep) || it == upkeep->fresh_at) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Costs(upkeep, RDPreconditionerGetKind(upkeep->M), &setup, &iteration));
  if (upkeep->equation->system->ramped)
    saved = PetscMax(saved, 0) + LEAST_LIFE; /* the rate hides points that have left */
  *frozen = (PetscBool)(saved * iteration > setup);
  if (!*frozen) PetscCall(IsOutdated(upkeep, upkeep->equation->t, x, frozen));
  if (*frozen) PetscCall(FreezeLocal(upkeep, it, setup, upkeep->equation->t, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUpkeepAfterSolve(RDUpkeep *upkeep, PetscInt iterations, PetscBool failed)
{
  RDUpkeepState *state = &upkeep->state;
  PetscReal      setup, iteration;

  PetscFunctionBegin;
  PetscCall(Costs(upkeep, RDPreconditionerGetKind(upkeep->M), &setup, &iteration));
  state->iterations += iterations;
  state->step_cost += iterations * iteration;
  if (!IsLocal(upkeep)) PetscFunctionReturn(PETSC_SUCCESS);
  state->fewest =
    state->age++ ? PetscMin(state->fewest, iterations) : PetscMin(iterations, upkeep->fresh_at ? 2 : iterations);
  if (upkeep->serves) state->debt += iterations - state->fewest;
  if (failed) RDUpkeepForget(upkeep);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDUpkeepMend(RDUpkeep *upkeep, PetscBool needed, PetscBool *mended)
{
  PetscFunctionBegin;
  *mended = (PetscBool)(upkeep->serves && IsLocal(upkeep) && upkeep->fresh_at < 0);
  if (!*mended && upkeep->serves && upkeep->chooses) PetscCall(Strengthen(upkeep, needed, mended));
  PetscFunctionReturn(PETSC_SUCCESS);
}
