/* The statistics of a vector, taken once however many ask for them. */
#pragma once

#include "base/stamp.h"
#include "rd/solver/scales.h"

typedef struct {
  RDStatistics field[RD_MAX_FIELDS];
  RDStamp      of;
} RDMeasurement;

/* Makes them those of u, unless they are already. Collective. */
PETSC_INTERN PetscErrorCode RDMeasurementUpdate(RDMeasurement *measurement, RDGrid grid, Vec u);
