/* A PDHGPredictor at the service of a TS.

   It belongs to the SNES and keeps no TS, since a scheme may lend its SNES to a temporary one. Only a pre-stage hook
   learns a stage's time, so each solve is guessed for only if that hook has just announced it. */
#include <petsc/private/snesimpl.h>
#include <petsc/private/tsimpl.h>
#include "pdhg/pdhgpackage.h"

static const char GUESS[] = "PDHGGuess", USER_HOOK[] = "PDHGUserPreStage";

typedef PetscErrorCode PreStage(TS, PetscReal);

/* Where a TS stands */
typedef struct {
  PetscObjectId solution;
  PetscInt      step;
  PetscReal     time;
} Place;

typedef struct {
  PDHGPredictor predictor;
  Place         pushed, announced; /* the second is cleared by the solve */
  PetscReal     time;              /* of that solve's unknown */
  PetscErrorCode (*user_guess)(SNES, Vec, void *);
  void *user_context;
} Guess;

static Place PlaceOf(TS ts)
{
  return (Place){ts->vec_sol ? ((PetscObject)ts->vec_sol)->id : 0, ts->steps, ts->ptime};
}

static PetscBool IsAt(TS ts, Place place)
{
  const Place now = PlaceOf(ts);

  return (PetscBool)(place.solution && now.solution == place.solution && now.step == place.step &&
                     now.time == place.time);
}

static PetscErrorCode DestroyGuess(CompatDestroyArgument argument)
{
  Guess *guess = (Guess *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  PetscCall(PDHGPredictorDestroy(&guess->predictor));
  PetscCall(PetscFree(guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attach(TS ts, Guess **guess);

static PetscErrorCode Announce(TS ts, PetscReal t)
{
  PreStage *user_hook;
  Guess    *guess = NULL;
  PetscBool solves_for_state, alpha;
  PetscReal fraction = 1;

  PetscFunctionBegin;
  PetscCall(CompatAttached((PetscObject)ts, USER_HOOK, &user_hook));
  if (user_hook) PetscCall(user_hook(ts, t));
  /* The unknown of other schemes, such as Rosenbrock's, is an increment or holds several stages. */
  PetscCall(PetscObjectTypeCompareAny((PetscObject)ts, &solves_for_state, TSBEULER, TSCN, TSTHETA, TSBDF, TSALPHA,
                                      TSARKIMEX, "dirk", ""));
  if (!solves_for_state) PetscFunctionReturn(PETSC_SUCCESS);
  /* The alpha method takes the equation within the step, but solves for its end. */
  PetscCall(PetscObjectTypeCompare((PetscObject)ts, TSALPHA, &alpha));
  if (alpha) PetscCall(TSAlphaGetParams(ts, NULL, &fraction, NULL));
  PetscCall(Attach(ts, &guess));
  guess->announced = PlaceOf(ts);
  guess->time      = fraction > 0 ? ts->ptime + (t - ts->ptime) / fraction : t;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Another solution vector may be on another grid, as after TSReset(). */
static PetscErrorCode Push(TS ts, Guess *guess)
{
  PetscFunctionBegin;
  if (IsAt(ts, guess->pushed) && !ts->steprestart) PetscFunctionReturn(PETSC_SUCCESS);
  if (PlaceOf(ts).solution != guess->pushed.solution) PetscCall(PDHGPredictorDestroy(&guess->predictor));
  if (!guess->predictor) PetscCall(PDHGPredictorCreate(&guess->predictor));
  PetscCall(PDHGPredictorPush(guess->predictor, ts->ptime, ts->vec_sol));
  guess->pushed = PlaceOf(ts);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FormGuess(SNES snes, Vec x, void *ctx)
{
  Guess      *guess     = (Guess *)ctx;
  const Place announced = guess->announced;
  TS          ts        = NULL;

  PetscFunctionBegin;
  guess->announced = (Place){0};
  PetscCall(PDHGGetTS(snes, &ts));
  if (ts && ts->prestage != Announce) PetscCall(TSUsePDHGPredictor(ts)); /* another TS, or the user's later hook */
  if (ts && IsAt(ts, announced)) {
    PetscCall(Push(ts, guess));
    PetscCall(PDHGPredictorEvaluate(guess->predictor, guess->time, x));
  } else if (guess->user_guess) PetscCall(guess->user_guess(snes, x, guess->user_context));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attach(TS ts, Guess **guess)
{
  SNES snes;

  PetscFunctionBegin;
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(CompatAttached((PetscObject)snes, GUESS, guess));
  if (*guess) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(guess));
  **guess = (Guess){.user_guess = snes->ops->computeinitialguess, .user_context = snes->initialguessP};
  PetscCall(CompatAttach((PetscObject)snes, GUESS, *guess, DestroyGuess));
  PetscCall(SNESSetComputeInitialGuess(snes, FormGuess, *guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode TSUsePDHGPredictor(TS ts)
{
  Guess *guess;

  PetscFunctionBegin;
  PetscValidHeaderSpecific(ts, TS_CLASSID, 1);
  PetscCall(Attach(ts, &guess));
  if (ts->prestage == Announce) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CompatAttach((PetscObject)ts, USER_HOOK, (void *)ts->prestage, NULL));
  PetscCall(TSSetPreStage(ts, Announce));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGGetTS(SNES snes, TS *ts)
{
  PetscErrorCode (*function)(SNES, Vec, Vec, void *);
  void *ctx;

  PetscFunctionBegin;
  *ts = NULL;
  PetscCall(SNESGetFunction(snes, NULL, &function, &ctx));
  if (function == SNESTSFormFunction) *ts = (TS)ctx;
  PetscFunctionReturn(PETSC_SUCCESS);
}
