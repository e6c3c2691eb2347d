#include "rd/solver/time/guess.h"

/* x = u + h N(u), or with M in the place of 1/h, which makes the terms that M holds implicit. */
static PetscErrorCode Euler(RDEquation equation, RDNonlinear nonlinear, PetscReal start, PetscReal h, Vec f, Vec x)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual(equation, start, equation->old, NULL, 0, f));
  if (nonlinear) {
    PetscCall(RDNonlinearPrecondition(nonlinear, start, equation->old, 1 / h, f, x));
    PetscCall(VecAYPX(x, -1, equation->old));
  } else PetscCall(VecWAXPY(x, -h, f, equation->old));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves a guess at which N is not defined towards the last solution. */
static PetscErrorCode KeepInDomain(RDEquation equation, PetscReal t, Vec f, Vec x)
{
  PetscReal norm;

  PetscFunctionBegin;
  for (PetscInt attempt = 0; attempt < 2; attempt++) {
    PetscCall(RDEquationResidual(equation, t, x, NULL, 0, f));
    PetscCall(VecNorm(f, NORM_2, &norm));
    if (!PetscIsInfOrNanReal(norm)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(VecAXPBY(x, 0.5, 0.5, equation->old));
  }
  PetscCall(VecCopy(equation->old, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGuessMake(RDGuess kind, RDEquation equation, RDNonlinear nonlinear, const RDSolutionHistory *history,
                           const RDBDF *bdf, PetscReal start, PetscReal t, Vec work, Vec x)
{
  PetscFunctionBegin;
  if (kind == RD_GUESS_PREVIOUS || t <= start) PetscFunctionReturn(VecCopy(equation->old, x));
  if (kind != RD_GUESS_EXTRAPOLATE)
    PetscCall(Euler(equation, kind == RD_GUESS_IMEX ? nonlinear : NULL, start, t - start, work, x));
  else if (bdf && bdf->predicted)
    PetscCall(RDCombineAgain(equation->system, bdf->nodes, history->u, &bdf->prediction, bdf->predicted, x));
  else PetscCall(PDHGPredictorEvaluate(history->predictor, t, x));
  if (equation->system->behaviour.restricted) PetscCall(KeepInDomain(equation, t, work, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
