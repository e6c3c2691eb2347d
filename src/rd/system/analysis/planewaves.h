/* The equations as typed, in unbounded space and without a grid: at a uniform state, and linearised about it for a
   plane wave exp(i k . x). Nothing here but the creation is collective. */
#pragma once

#include <complex.h>
#include "rd/system/system.h"

typedef struct _n_RDPlaneWaves *RDPlaneWaves;

/* Refuses, for `option`, equations that differ from place to place or from time to time. It must be destroyed even
 * then. */
PETSC_INTERN PetscErrorCode RDPlaneWavesCreate(RDSystem system, const char option[], RDPlaneWaves *waves);
PETSC_INTERN PetscErrorCode RDPlaneWavesDestroy(RDPlaneWaves *waves);
/* Takes a uniform state, and gives N there. Both have an entry for each unknown. */
PETSC_INTERN void RDPlaneWavesSetState(RDPlaneWaves waves, const PetscReal state[], PetscReal rate[]);
/* The symbol of N' at that state, by columns. Means and scalars answer only the wave with k = 0. */
PETSC_INTERN void RDPlaneWavesSymbol(RDPlaneWaves waves, const PetscReal k[3], double complex symbol[]);
/* The relative error of a symbol: round-off, or that of a kernel's transform. */
PETSC_INTERN PetscReal RDPlaneWavesPrecision(RDPlaneWaves waves);
