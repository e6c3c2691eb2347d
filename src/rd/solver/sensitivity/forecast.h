/* The error that a step would leave in an adjoint, from the rates of waves under the frozen coefficients. A tangent in
   one smooth direction measures that error too, and the two share the work:

   - One field with polynomial equations that do not hold the time has real modes, and no time scale but theirs. Then
   the forecast is enough, until it would hold the steps far shorter than the solution needs.
   - A smooth tangent lacks the short waves that grow from a nearly uniform state, as in spinodal decomposition. Those
   are forecast beside it.

   All functions are collective. */
#pragma once

#include "rd/solver/sensitivity/inputs.h"

typedef struct _n_RDForecast *RDForecast;

/* Gives NULL if there is nothing to forecast. */
PETSC_INTERN PetscErrorCode RDForecastCreate(const RDInputs *inputs, RDForecast *forecast);
PETSC_INTERN PetscErrorCode RDForecastDestroy(RDForecast *forecast);
/* Whether the steps so far have needed no tangent. It takes NULL. */
PETSC_INTERN PetscBool RDForecastIsEnough(RDForecast forecast);
/* As the function of an RDObserver */
PETSC_INTERN PetscErrorCode RDForecastJudge(RDForecast forecast, const RDBDFStage *stage, RDEquation equation, Vec u,
                                            PetscReal *error);
