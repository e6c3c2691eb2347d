/* Keeps the record of a run, and all else that is measured of its accepted solutions. All functions are collective. */
#pragma once

#include "rd/solver/measurement.h"
#include "rd/solver/nonlinear/balance.h"
#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/solver/record.h"
#include "rd/solver/time/conservation.h"
#include "rd/solver/time/departure.h"
#include "rd/solver/time/history.h"
#include "rd/solver/time/stop.h"

/* The accuracy to which fixed steps are solved */
#define RD_FIXED_ACCURACY 1e-10

/* A step that has been taken, and that an event may still take back */
typedef struct {
  PetscBool taken, steady, stopped, at_stop;
  PetscInt  by; /* as RDBDFFormula() gives it */
  PetscReal time, dt, planned_dt, residual;
  PetscInt  iterations, failures;
} RDPending;

typedef struct {
  /* Given; none is owned */
  RDEquation         equation;
  RDPlan             plan;
  Vec                u;
  RDRecord          *record;
  RDWarnings        *warnings;
  RDSolutionHistory *history;
  PetscInt           order; /* of the integrator */

  RDScales       scales;
  RDMeasurement  measurement;
  RDBalance      balance;
  RDStopWatch    stop;
  RDPending      pending;
  RDDeparture    departure;
  RDConservation conservation;
  PetscReal      conserved_mean[RD_MAX_FIELDS]; /* or the last one, of an unknown that does not keep it */
  RDStamp        adopted;                       /* u as it was last recorded */
  PetscReal      first_size, last_size;         /* of the solution at the start, and before the last step */
  PetscBool      warned_resolution, warned_stall;
} RDRecorder;

/* Makes u the record's solution at time t, and the newest of the history. A `fresh` one has not come from that by a
   step: it is the first, or the program has changed it, and all that is measured of it is taken anew. */
PETSC_INTERN PetscErrorCode RDRecorderAdopt(RDRecorder *recorder, PetscReal t, PetscBool fresh);
/* Measures the result of the pending step, and puts conserved means and totals right. If it is finite but not `sound`,
   the record has the cause. */
PETSC_INTERN PetscErrorCode RDRecorderInspect(RDRecorder *recorder, PetscBool *sound);
/* Enters the pending step, with u at time t. `nonlinear` is NULL for an explicit one, and the `last` ends the run. */
PETSC_INTERN PetscErrorCode RDRecorderCommit(RDRecorder *recorder, PetscReal t, PetscBool fresh, RDNonlinear nonlinear,
                                             PetscBool last);
/* Warns, once in a run, if the grid does not resolve the solution. */
PETSC_INTERN PetscErrorCode RDRecorderCheckResolution(RDRecorder *recorder);
/* The greatest magnitude in any field */
PETSC_INTERN PetscReal RDRecorderSize(const RDRecorder *recorder);
/* Ends the run for this cause. */
PETSC_INTERN PetscErrorCode RDRecorderFail(RDRecorder *recorder, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Takes a solution that was interpolated for the time t into its bounds, with the means that are conserved. */
PETSC_INTERN PetscErrorCode RDRecorderProject(RDRecorder *recorder, PetscReal t);
