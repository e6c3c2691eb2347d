/* BDF above order 2 is unstable near the imaginary axis, where the stiffest modes of a dispersive equation lie. */
#pragma once

#include "rd/solver/equation.h"

/* Orders above `order` are stable only with steps below `dt`. An order of 0 sets no limit. */
typedef struct {
  PetscReal dt;
  PetscInt  order, age; /* the second counts the steps that the limit has been kept for */
} RDStability;

/* From the stiffest eigenvalues of N' at u. It costs four actions, moves the equation's point, and overwrites x.
   Collective. */
PETSC_INTERN PetscErrorCode RDStabilityFind(RDEquation equation, PetscReal t, Vec u, const Vec x[3],
                                            RDStability *stability);
/* Values from -1 to 1 that hold every mode, and are the same on any partition */
PETSC_INTERN PetscErrorCode RDRandomVector(RDGrid grid, Vec x);
