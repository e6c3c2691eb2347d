/* Measurements, and what a fit to them has found, for its results. The same on all ranks. */
#pragma once

#include "rd/solver/derivatives.h"

/* Of one field or record */
typedef struct {
  char      *name;
  PetscInt   times;
  size_t     size;          /* of each measurement: 1, or the grid's points in C's order */
  PetscReal *time;          /* NULL for the run's snapshots, until the problem is set up */
  PetscReal *value, *error; /* NaN where nothing was measured; the second may be NULL */
  PetscReal *model;         /* of a number: its values in the best run */
} RDMeasurements;

typedef struct {
  char      name[64];
  PetscBool map;
  PetscReal lower, upper;
  PetscReal value, error;  /* of a parameter. The error is infinite if there is no bound on it, and NaN beside a map. */
  const PetscReal *values; /* that one, or the whole map */
  PetscBool        undetermined, at_bound;
} RDFitted;

typedef struct {
  PetscInt        unknowns, series;
  RDFitted        unknown[RD_MAX_VARIABLES];
  PetscReal      *covariance; /* of all unknowns; NULL beside a map */
  RDMeasurements *measured;

  PetscBool  converged;
  PetscInt   runs, failed_runs;
  PetscInt64 observations;
  PetscReal  chi_square; /* of the measurements that have errors; else NaN */
  PetscReal  scatter;    /* the estimated error of the others; else NaN */
  PetscReal  seconds;
} RDFitResult;
