/* Which parts of the equations and boundary conditions may have a narrow peak, a pole or a ramp. */
#pragma once

#include "rd/system/analysis/operands.h"
#include "rd/system/analysis/path.h"

/* What must not be crossed in one go */
typedef struct {
  RDPath    divisors, ramps;
  RDPath    sums; /* the equations, in order, and then the other formulas and their operators' operands */
  PetscBool wavy; /* a divisor may pass 0 twice along a straight line of states */
  PetscInt *ramp_field;
} RDBarriers;

typedef struct {
  RDSurvey   survey;
  RDPath     peaks;
  RDBarriers local, shared; /* those of a point's own fields, and those that take values from other points */
  RDOperands peak_operands, shared_operands;
} RDWatch;

/* For a run from `start` to `end`, which may be PETSC_MAX_REAL. Collective. */
PETSC_INTERN PetscErrorCode RDWatchSetUp(RDWatch *watch, RDSystem system, PetscReal start, PetscReal end);
PETSC_INTERN PetscErrorCode RDWatchReset(RDWatch *watch);
