/* A PDHGPredictor at the service of a TS. */
#include <petsc/private/tsimpl.h>
#include "pdhg/pdhgpackage.h"

static const char COMPOSED[] = "PDHGGuess";

typedef struct {
  PDHGPredictor predictor;
  PetscInt      step; /* the last one pushed */
  PetscReal     stage_time;
  PetscErrorCode (*user_prestage)(TS, PetscReal);
} Guess;

static PetscErrorCode DestroyGuess(CompatDestroyArgument argument)
{
  Guess *guess = (Guess *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  PetscCall(PDHGPredictorDestroy(&guess->predictor));
  PetscCall(PetscFree(guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode NoteStage(TS ts, PetscReal t)
{
  PetscContainer container;
  Guess         *guess;
  PetscBool      solves_for_state;

  PetscFunctionBegin;
  PetscCall(PetscObjectQuery((PetscObject)ts, COMPOSED, (PetscObject *)&container));
  PetscCall(PetscContainerGetPointer(container, (void **)&guess));
  if (guess->user_prestage) PetscCall(guess->user_prestage(ts, t));
  /* The unknown of other schemes, such as Rosenbrock's, is an increment or holds several stages. */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &solves_for_state, TSBEULER, TSCN, TSTHETA, TSBDF, TSALPHA,
                                      TSARKIMEX, ""));
  if (!solves_for_state) PetscFunctionReturn(PETSC_SUCCESS);
  if (ts->steps != guess->step || ts->steprestart)
    PetscCall(PDHGPredictorPush(guess->predictor, ts->ptime, ts->vec_sol));
  guess->step       = ts->steps;
  guess->stage_time = t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormGuess(SNES snes PETSC_UNUSED, Vec x, void *ctx)
{
  const Guess *guess = (Guess *)ctx;

  PetscFunctionBegin;
  PetscCall(PDHGPredictorEvaluate(guess->predictor, guess->stage_time, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSUsePDHGPredictor(TS ts)
{
  PetscContainer container;
  Guess         *guess;
  SNES           snes;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  if (ts->prestage == NoteStage) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&guess));
  guess->step          = -1;
  guess->user_prestage = ts->prestage;
  PetscCall(PDHGPredictorCreate(&guess->predictor));
  PetscCall(PetscContainerCreate(PetscObjectComm((PetscObject)ts), &container));
  PetscCall(PetscContainerSetPointer(container, guess));
  PetscCall(PetscContainerSetCtxDestroy(container, (PetscCtxDestroyFn *)DestroyGuess));
  PetscCall(PetscObjectCompose((PetscObject)ts, COMPOSED, (PetscObject)container));
  PetscCall(PetscContainerDestroy(&container));
  PetscCall(TSSetPreStage(ts, NoteStage));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(SNESSetComputeInitialGuess(snes, FormGuess, guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}
