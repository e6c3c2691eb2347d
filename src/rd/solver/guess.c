/* The first guess of each solve, which is the same for every solver. */
#include "rd/solver/stepper.h"

static PetscErrorCode GetStepper(TS ts, RDStepper *stepper)
{
  DM dm;

  PetscFunctionBegin;
  PetscCall(TSGetDM(ts, &dm));
  PetscCall(DMTSGetIFunction(dm, NULL, (void **)stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PreStage(TS ts, PetscReal t)
{
  RDStepper stepper = NULL;

  PetscFunctionBegin;
  PetscCall(GetStepper(ts, &stepper));
  stepper->stage_time = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PostStage(TS ts, PetscReal t, PetscInt stage, Vec *y)
{
  RDStepper           stepper = NULL;
  SNESConvergedReason reason;
  PetscReal           start, dt;

  PetscFunctionBegin;
  PetscCall(GetStepper(ts, &stepper));
  if (stepper->replaying) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESGetConvergedReason(stepper->snes, &reason));
  if (reason == SNES_CONVERGED_SNORM_RELATIVE) stepper->record->stalled_solves++;
  /* BDF begins with a half step, and keeps it in its history. So must a checkpoint. */
  PetscCall(TSGetTime(ts, &start));
  PetscCall(TSGetTimeStep(ts, &dt));
  if (stepper->is_bdf && !stepper->record->step && reason > 0 && t < start + 0.75 * dt)
    PetscCall(PDHGPredictorPush(stepper->predictor, t, y[stage]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = u + h N(u), or with M in the place of 1/h, which makes the terms that M holds implicit. */
static PetscErrorCode Euler(RDStepper stepper, PetscBool imex, Vec x)
{
  const PetscReal h = stepper->stage_time - stepper->record->time;
  Vec             f;

  PetscFunctionBegin;
  PetscCall(SNESGetFunction(stepper->snes, &f, NULL, NULL));
  PetscCall(RDEquationResidual(stepper, stepper->record->time, stepper->old, NULL, 0, f));
  if (imex) {
    stepper->x     = stepper->old;
    stepper->t     = stepper->record->time;
    stepper->shift = 1 / h;
    PetscCall(RDPreconditionerApply(stepper, f, x));
    PetscCall(VecAYPX(x, -1, stepper->old));
  } else PetscCall(VecWAXPY(x, -h, f, stepper->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves a guess at which N is not defined towards the last solution. */
static PetscErrorCode KeepInDomain(RDStepper stepper, Vec x)
{
  PetscReal norm;
  Vec       f;

  PetscFunctionBegin;
  PetscCall(SNESGetFunction(stepper->snes, &f, NULL, NULL));
  for (PetscInt attempt = 0; attempt < 2; attempt++) {
    PetscCall(RDEquationResidual(stepper, stepper->stage_time, x, NULL, 0, f));
    PetscCall(VecNorm(f, NORM_2, &norm));
    if (!PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(VecAXPBY(x, 0.5, 0.5, stepper->old));
  }
  PetscCall(VecCopy(stepper->old, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Guess(SNES snes PETSC_UNUSED, Vec x, void *ctx)
{
  RDStepper             stepper = (RDStepper)ctx;
  const RDStepperState *state   = &stepper->state;

  PetscFunctionBegin;
  if (stepper->replaying) {
    PetscInt nearest = 0;

    for (PetscInt j = 1; j < state->states; j++)
      if (PetscAbsReal(state->state_time[j] - stepper->stage_time) <
          PetscAbsReal(state->state_time[nearest] - stepper->stage_time))
        nearest = j;
    PetscFunctionReturn(VecCopy(state->state[nearest], x));
  }
  if (stepper->guess == RD_GUESS_PREVIOUS) PetscFunctionReturn(VecCopy(stepper->old, x));
  if (stepper->guess == RD_GUESS_EXTRAPOLATE)
    PetscCall(PDHGPredictorEvaluate(stepper->predictor, stepper->stage_time, x));
  else PetscCall(Euler(stepper, (PetscBool)(stepper->guess == RD_GUESS_IMEX), x));
  if (stepper->rd->system.restricted) PetscCall(KeepInDomain(stepper, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuessSetUp(RDStepper stepper)
{
  PetscFunctionBegin;
  PetscCall(TSSetPreStage(stepper->ts, PreStage));
  PetscCall(TSSetPostStage(stepper->ts, PostStage));
  PetscCall(SNESSetComputeInitialGuess(stepper->snes, Guess, stepper));
  PetscFunctionReturn(PETSC_SUCCESS);
}
