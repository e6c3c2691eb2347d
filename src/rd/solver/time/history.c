#include "rd/solver/time/history.h"
#include "pdhg/fft/twin.h"

/* A spectrum has redundant entries. No nonlinear term sees their round-off, so a linear term could make it grow without
   end; they are cleared as it is handed on. */
PetscErrorCode RDPastPush(RDPast *past, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  if (!past->predictor) PetscCall(PDHGPredictorCreate(&past->predictor));
  PetscCall(PDHGPredictorPush(past->predictor, t, u));
  PetscCall(PDHGPredictorGetHistory(past->predictor, &past->n, &past->t, &past->u));
  if (past->fft && u != past->u[0]) PetscCall(FFTTwinHandOn(u, past->fft, past->u[0]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPastFollow(RDPast *past, RDEquation equation, PetscReal t, Vec u, PetscBool restart)
{
  PetscInt held = 0;

  PetscFunctionBegin;
  if (restart) PetscCall(RDPastReset(past));
  while (held < past->n && past->t[held] != t) held++;
  if (held == past->n) PetscCall(RDPastPush(past, t, u));
  else if (held) PetscCall(RDPastPush(past, t, past->u[held]));
  else PetscFunctionReturn(PETSC_SUCCESS);
  RDEquationSetOld(equation, past->u[0]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPastReset(RDPast *past)
{
  PetscFunctionBegin;
  PetscCall(PDHGPredictorDestroy(&past->predictor));
  *past = (RDPast){.fft = past->fft};
  PetscFunctionReturn(PETSC_SUCCESS);
}
