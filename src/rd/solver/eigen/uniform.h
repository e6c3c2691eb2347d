/* The stability of a uniform state in unbounded space. */
#pragma once

#include "rd/solver/dispersion.h"
#include "rd/system/analysis/planewaves.h"

/* uniform.c: from a guess, to the uniform steady state near it with the same conserved totals. Not collective. */
PETSC_INTERN PetscErrorCode RDFindUniformState(RDSystem system, RDPlaneWaves waves, PetscReal state[],
                                               PetscBool *found);
/* dispersion.c: about that near the means of u. Bad input is refused for -rd_dispersion. Collective. */
PETSC_INTERN PetscErrorCode RDFindDispersion(RDSystem system, Vec u, RDDispersion *dispersion);
