/* Least squares against measurements. Each trial is the run itself with other values, and without its files. All
   functions are collective, and the optimiser is the same on every rank. */
#pragma once

#include <petsctao.h>
#include "rd/studies/gradient/differentiation.h"

/* The measurements that have errors, and those that have none */
enum { RD_WEIGHED, RD_UNWEIGHED, RD_GROUPS };

/* The sums of a trial over one group, of r = (model - measured) / error, and J = dr/dp */
typedef struct {
  PetscReal count, squares, model_squares;
  PetscReal slope[RD_MAX_VARIABLES], curvature[RD_MAX_VARIABLES * RD_MAX_VARIABLES]; /* J^T r and J^T J */
} RDSquares;

typedef struct {
  PetscBool  valid;
  PetscReal *x; /* the unknowns one after another, with the maps whole */
  RDSquares  sums[RD_GROUPS];
  PetscReal *gradient;  /* with a map: of the misfit, laid out as x */
  PetscReal  objective; /* the misfit, and any penalty */
  PetscReal  amplified[2];
  PetscInt   steps;
} RDTrial;

struct _n_RDFit {
  RDRun       run;
  RDFitResult result;
  PetscBool   untimed;   /* the table has no times */
  PetscBool   chose_end; /* -ts_max_time is the last measurement's time */

  PetscInt   times; /* of all measurements, rising and each once */
  PetscReal *time;

  PetscBool  has_map;
  PetscInt   size, offset[RD_MAX_VARIABLES]; /* of x, and of each unknown in it */
  PetscReal *start;
  int        dim;
  RDNumerics numerics;
  PetscInt   most_runs;
  PetscReal  smoothing;
  PetscBool  speaks;
  PetscReal  sigma; /* the error that is assumed of RD_UNWEIGHED */
  RDTrial    trial, best;
  PetscBool  interrupted;
  char       cause[640]; /* why the last trial failed */
  PetscReal  told;       /* when progress was last shown */

  /* While a trial runs */
  PetscBool  searching, trying;
  PetscInt  *order, *step; /* the rows of each series by rising time, one series after another; and their steps */
  PetscReal *model;        /* their values, if they are numbers */
  PetscInt  *next;         /* of each series: how many rows lie behind */
};

/* measurements.c */
/* Takes the program's and those of -rd_observed, and lets the last one end the run unless the settings do. */
PETSC_INTERN PetscErrorCode RDFitReadMeasurements(RDFit fit);
/* Once the problem is set up: gives them their records and times, or refuses them. */
PETSC_INTERN PetscErrorCode RDFitMatchMeasurements(RDFit fit);

/* trial.c */
/* Gives the settings these unknowns. */
PETSC_INTERN PetscErrorCode RDFitSetUnknowns(RDFit fit, const PetscReal x[]);
/* Runs with these unknowns, and leaves the outcome in `trial`, but for its objective. Until there is a best one, a
   refusal is an error. */
PETSC_INTERN PetscErrorCode RDFitTry(RDFit fit, const PetscReal x[]);
/* Makes the trial the best one if its objective is lower, and shows the progress. */
PETSC_INTERN PetscErrorCode RDFitJudge(RDFit fit);
/* Half the sum of the squares */
PETSC_INTERN PetscReal RDFitMisfit(const struct _n_RDFit *fit, const RDTrial *trial);
/* The scatter of RD_UNWEIGHED about the best run, after so many unknowns were fitted; no less than the run's own error.
 */
PETSC_INTERN PetscReal RDFitScatter(const struct _n_RDFit *fit, PetscReal fitted);
/* Whether the search must end without having converged */
static inline PetscBool RDFitIsOver(const struct _n_RDFit *fit)
{
  return (PetscBool)(fit->interrupted || fit->result.runs >= fit->most_runs);
}
/* With these options, and no others */
PETSC_INTERN PetscErrorCode RDFitSolveTao(Tao tao, const char options[]);

/* newton.c and map.c: from the best run, which must be valid, to a minimum */
PETSC_INTERN PetscErrorCode RDFitParameters(RDFit fit);
PETSC_INTERN PetscErrorCode RDFitMaps(RDFit fit);

/* statistics.c, of the best run's parameters */
/* What a step of Gauss and Newton would take off the sum of squares, with those held that press on a bound */
PETSC_INTERN PetscErrorCode RDFitForecast(const struct _n_RDFit *fit, PetscReal *gain);
/* Their covariance and errors, and which of them the measurements leave open */
PETSC_INTERN PetscErrorCode RDFitFindErrors(RDFit fit);
/* The relative error of a run, as it wavers with the unknowns */
PETSC_INTERN PetscReal RDFitNoise(const struct _n_RDFit *fit);

/* conclusion.c */
PETSC_INTERN PetscErrorCode RDFitConclude(RDRun run);
PETSC_INTERN PetscErrorCode RDFitView(RDRun run, PetscViewer viewer);
