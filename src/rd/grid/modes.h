/* The grid's operators in transform space, where they are diagonal. */
#pragma once

#include "pdhg/fft/transform.h"
#include "rd/grid/grid.h"

/* A DMDA of other sizes, with the grid's periodic axes and numbers of ranks. */
PETSC_INTERN PetscErrorCode RDGridCreateDM(RDGrid grid, const PetscInt n[3], PetscInt fields, DMDAStencilType stencil,
                                           DM *da);

/* A transform for the caller alone, until it is restored. It lasts as long as the DMDA, so a problem that is set up
   again plans nothing, and a vector may hold its spectrum. */
PETSC_INTERN PetscErrorCode RDGridGetFFT(RDGrid grid, PetscInt components, const RDBoundaries boundaries[], FFT *fft);
PETSC_INTERN PetscErrorCode RDGridRestoreFFT(RDGrid grid, FFT *fft);

/* The operator's eigenvalue at each entry of a component's spectrum; for a first derivative or difference, its
 * imaginary part. */
PETSC_INTERN PetscErrorCode RDGridEigenvalues(RDGrid grid, FFT fft, PetscInt component, RDOperatorKind kind,
                                              PetscInt axis, PetscReal **eigenvalues);
