/* A TSAdapt type: Gustafsson's predictive step-size control (ACM TOMS 20, 1994).

   PETSc's basic adapter takes the step that would have suited the last error, and so lags where the time scale changes
   steadily: it wastes steps on a decay, and makes its greatest errors on the way into a fast event. This one moves its
   aim by the trend of that step. */
#pragma once

#include <petscts.h>
#include "rd/solver/record.h"

#define TSADAPTRD "rd"

PETSC_INTERN PetscErrorCode RDAdaptRegister(void);
/* With both at 0 it is the basic adapter. The trend takes the fraction `weight` of its newest value, and the aim is
   lowered by `thrift` for each iteration beyond a few that the solve took. Does nothing on another type. */
PETSC_INTERN void RDAdaptSetPrediction(TSAdapt adapt, PetscReal weight, PetscReal thrift);
/* What it remembers, for a checkpoint; NULL for another type. TSAdaptReset() clears it. */
PETSC_INTERN RDTrend *RDAdaptGetTrend(TSAdapt adapt);

/* The factor on a step that would bring its error, which goes as that power of the step, to the tolerance */
static inline PetscReal RDStepFactor(PetscReal error, PetscInt power)
{
  return PetscPowReal(PetscMax(error, 1e-12), -1.0 / power);
}
