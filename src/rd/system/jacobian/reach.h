#pragma once

#include "rd/system/system.h"

/* The widest stencil that a sparse Jacobian is built for, in steps along the axes. */
enum { RD_MAX_REACH = 8 };

/* Finds the `reach` of a model known only as C code, by disturbing u at a few points and seeing where N changes. */
PETSC_INTERN PetscErrorCode RDSystemMeasureReach(RDSystem system, PetscReal t, Vec u);
