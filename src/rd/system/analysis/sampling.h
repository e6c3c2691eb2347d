/* Warnings where the grid's points make another problem of the formulas. */
#pragma once

#include "rd/system/system.h"

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. Every rank works out the same warnings. */
PETSC_INTERN PetscErrorCode RDSystemCheckSampling(RDSystem system, PetscReal start, PetscReal end);
