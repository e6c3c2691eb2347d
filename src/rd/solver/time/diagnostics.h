/* What is measured of each accepted state. All are collective. */
#pragma once

#include "base/console.h"
#include "rd/settings/plan.h"
#include "rd/solver/scales.h"
#include "rd/solver/equation.h"

/* The solver's error moves a conserved mean a little at each step. This puts it back to `mean`, in u and in its
   statistics. A drift beyond what is `allowed` is no such error: the mean then stays as it is, with a warning. */
PETSC_INTERN PetscErrorCode RDKeepMeans(RDSystem system, Vec u, const PetscReal allowed[], PetscReal mean[],
                                        RDStatistics field[]);
/* Leaves `energy` alone if the system has none. It may be NaN. */
PETSC_INTERN PetscErrorCode RDMeasureEnergy(RDEquation equation, PetscReal t, Vec u, PetscReal *energy);
/* The greatest |a - b|. */
PETSC_INTERN PetscErrorCode RDDistance(Vec a, Vec b, PetscReal *distance);
/* Warns if the grid does not resolve a field, unless `warned` is set already, or a target sees to the grid. */
PETSC_INTERN PetscErrorCode RDCheckResolution(RDSystem system, PetscReal t, Vec u, const RDStatistics field[],
                                              const RDScales *scales, RDPlan plan, PetscBool *warned);
