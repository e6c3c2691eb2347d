/* Whether the spectral Laplacian should converge faster than differences, and is safe. */
#pragma once

#include "rd/formula/graph.h"
#include "rd/system/system.h"

/* `initial` are the formulas of the initial condition, in a graph of their own, and u its values. Collective. */
PETSC_INTERN PetscErrorCode RDSystemSuitsSpectral(RDSystem system, RDGraph *g, RDRoots initial, Vec u,
                                                  PetscBool *suits);
