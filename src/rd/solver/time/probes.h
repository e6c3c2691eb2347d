/* The fields at chosen points, and the times at which they change sign there. */
#pragma once

#include "rd/solver/time/history.h"
#include "rd/solver/record.h"

PETSC_INTERN PetscErrorCode RDProbesRead(RDOptions *options, RDGrid grid, RDRecord *record);
PETSC_INTERN PetscErrorCode RDProbesFree(RDRecord *record);
/* For a state that no step has led to. Collective. */
PETSC_INTERN PetscErrorCode RDProbesSample(RDGrid grid, Vec u, RDRecord *record);
/* For the newest solution. A crossing is the root of a polynomial of the integrator's order. Collective. */
PETSC_INTERN PetscErrorCode RDProbesUpdate(RDGrid grid, const RDSolutionHistory *history, PetscInt order,
                                           RDRecord *record);
