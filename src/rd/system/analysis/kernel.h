/* The Fourier transform of a convolution's kernel, at any wave vector. Not collective. */
#pragma once

#include <complex.h>
#include "rd/formula/graph.h"
#include "rd/grid/grid.h"

enum { RD_KERNEL_BINS = 8192 };

typedef struct {
  PetscInt   dim, side; /* the points along each axis of a lattice of offsets */
  PetscReal  half[3];   /* which runs from minus this to this */
  PetscReal *mass;      /* the kernel times the volume of a cell */

  /* The kernel summed over the planes across the last direction that was asked for */
  PetscReal direction[3], bin;
  PetscReal profile[RD_KERNEL_BINS + 2];
} RDKernel;

/* For a pointwise formula of the coordinates. One that does not decay is taken over one period of the box. */
PETSC_INTERN PetscErrorCode RDKernelSetUp(RDKernel *kernel, const RDGraph *g, RDNode formula, RDGrid grid);
PETSC_INTERN PetscErrorCode RDKernelReset(RDKernel *kernel);
/* The integral of kernel(x) exp(-i k . x) */
PETSC_INTERN double complex RDKernelTransform(RDKernel *kernel, const PetscReal k[3]);
