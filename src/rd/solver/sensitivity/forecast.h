/* The error that a tangent would make in a step, without solving for it.

   One field with a polynomial equation that does not hold the time has real modes, and no time scale but theirs. The
   frozen coefficients bound the rates of those that last: the waves that grow, and the longest of those that decay. All
   functions are collective. */
#pragma once

#include "rd/solver/sensitivity/inputs.h"

typedef struct _n_RDForecast *RDForecast;

/* Gives NULL for any other equations. */
PETSC_INTERN PetscErrorCode RDForecastCreate(const RDInputs *inputs, RDForecast *forecast);
PETSC_INTERN PetscErrorCode RDForecastDestroy(RDForecast *forecast);
/* As the function of an RDObserver, while it is `enough`. That ends where the bound holds the steps so short that a
   tangent would cost less, and where the solution itself is too rough a guide. */
PETSC_INTERN PetscErrorCode RDForecastJudge(RDForecast forecast, const RDBDFStage *stage, RDEquation equation, Vec u,
                                            PetscReal *error, PetscBool *enough);
