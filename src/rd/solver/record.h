/* What is known of a run as it goes: the run fills it in, and the result files are made from it. The same on all ranks.
 */
#pragma once

#include "rd/solver/derivatives.h"
#include "rd/solver/fit.h"
#include "rd/solver/dispersion.h"
#include "rd/solver/diagram.h"
#include "rd/solver/nonlinear/state.h"
#include "rd/solver/scales.h"
#include "rd/solver/spectrum.h"
#include "rd/solver/time/radius.h"
#include "rd/solver/time/stability.h"
#include "rd/settings/plan.h"
#include <rdsolve.h>

enum { RD_MAX_PROBES = 64, RD_MAX_TRACES = 8, RD_HISTORY = 9, RD_MAX_METHODS = 32 };

/* One field at one point. */
typedef struct {
  PetscReal  at[3];
  PetscInt   field;
  PetscReal  value;
  PetscInt   crossings;
  PetscReal *crossing; /* the times at which the sign changed; from PetscMalloc() */
} RDProbe;

/* A row of -rd_compare. */
typedef struct {
  const char *solver;
  char        status[256]; /* "finished", or why not */
  PetscBool   ran;         /* the counts and the seconds are known */
  PetscBool   comparable;  /* max_difference is known */
  PetscInt    steps;
  PetscInt64  iterations, linear_iterations;
  PetscReal   solve_seconds, max_difference;
} RDComparisonRow;

/* What is known of the error. */
typedef struct {
  PetscBool done;
  PetscReal time[RD_MAX_FIELDS], grid[RD_MAX_FIELDS]; /* RMS errors of the last state; NaN if not estimated */
  PetscReal record[RD_MAX_RECORDS + 1][2]; /* those two of each number, the time of a stop, and each derived field */
  PetscReal relative,
    target; /* the sum of the two over the fields' scales, at the worst snapshot; and its target, or 0 */
  PetscBool chaotic;
  PetscReal predictable_until; /* if so */
  PetscInt  passes;            /* that the error took, with the run itself */
  PetscReal seconds;           /* of the others */
  char      advice[1024];      /* sentences, one a line */
} RDVerdict;

typedef struct {
  RDStatus    status;
  char        cause[1024]; /* of a failure: the time and the likely reason */
  const char *solver;

  /* The last accepted step; step 0 is the initial condition */
  PetscInt     step, step_iterations;
  PetscReal    time, dt, residual, energy; /* an energy only if the model has that method */
  RDStatistics field[RD_MAX_FIELDS];
  PetscReal    value[RD_MAX_RECORDS]; /* of the system's records that are numbers */
  PetscInt     probes;                /* points times fields, the field varying fastest */
  RDProbe     *probe;
  PetscBool    at_stop, steady; /* it ended where a snapshot is due, or at a steady state */
  PetscBool    stopped;         /* the condition of -rd_stop holds */

  /* Totals, carried over a resume */
  PetscInt64 rejected_steps, failed_solves, stalled_solves, iterations, linear_iterations;
  PetscInt64 explicit_stages; /* evaluations of N, or of its nonlinear part */
  PetscReal  solve_seconds, spectrum_seconds;
  RDMethod   method[RD_MAX_METHODS];
  PetscInt   methods;

  PetscInt traces;
  RDTrace  trace[RD_MAX_TRACES];

  PetscInt        comparisons;
  RDComparisonRow comparison[RD_MAX_SOLVERS];
  RDVerdict       verdict;
  RDDiagram       diagram;

  /* Of the studies of stability */
  RDSpectrum spectrum; /* its values are from PetscMalloc() */
  Vec (*mode)[2];      /* the real and the imaginary part for each */
  PetscReal           eigenvalue_seconds;
  const RDDispersion *dispersion; /* the run's, or NULL */

  RDDerivatives      derivatives;
  const RDFitResult *fit; /* or NULL */
} RDRecord;

/* Where the step lengths stand. */
typedef struct {
  PetscReal next_dt, ceiling_dt; /* the step to try next, and the limit that failed solves or a safeguard have set */
  PetscReal anchor_time;         /* fixed steps count from here, so that round-off does not add up */
  PetscInt  anchor_step;         /* the step at anchor_time */
  PetscInt  blind;               /* 1 if the error norm does not see what sets the ceiling */
} RDScheduleState;

/* What the step-size control remembers */
typedef struct {
  PetscReal dt;     /* the step that would just have met the tolerance */
  PetscReal growth; /* of dt in a step, as a logarithm */
  PetscInt  power;  /* of the step in the error */
} RDTrend;

/* The nodes of BDF */
typedef struct {
  PetscReal origin; /* the time of the last restart */
  PetscInt  warped; /* whether nodes that are warped about it do better */
} RDWarp;

/* The exponential Adams methods */
typedef struct {
  PetscInt order, age; /* of the next step, and the steps taken at it */
  PetscInt last;       /* the order of the last step, or 0 if that was of another method */
} RDAdams;

/* The evidence on which the implicit steps are those of Rodas5P or of BDF */
typedef struct {
  PetscInt  pause, wait; /* the steps that are still left to BDF, and how many they were */
  PetscReal lag;         /* by how much of its first lead Rodas5P has fallen back */
} RDRosenbrock;

/* The evidence on which the steps are explicit or implicit; all 0 before the first */
typedef struct {
  PetscInt     is_explicit, wait; /* the second is the steps of an implicit window */
  RDRadius     radius;            /* of N', or of what exponential steps take explicitly */
  RDAdams      adams;
  RDRosenbrock rosenbrock;

  /* The present window */
  PetscInt  steps, held; /* the second are those that something else than their error has set */
  PetscReal work, span;  /* the second is the time that they have covered */

  /* Since the last switch */
  PetscReal stay, doubtful; /* the work, and that of steps which stiffness may have held down */
  PetscReal rejections;     /* of recent explicit steps */
  PetscReal to_match;       /* the explicit step that a trial of BDF is to be compared with, or 0 */

  /* What the run has shown */
  PetscReal implicit_work; /* of a step */
  PetscReal longer;        /* an explicit step over an implicit one */
  PetscReal longest;       /* of the mean steps of the explicit windows */
  PetscReal patience;      /* the doubtful work, in implicit steps, after which those get a trial */
} RDSwitching;

/* What a stepper needs, beside the record, to go on exactly as if it had not stopped. */
typedef struct {
  RDScheduleState  schedule;
  RDNonlinearState nonlinear;
  RDStability      stability;
  RDTrend          trend;
  RDWarp           warp;
  RDSwitching      switching;
  RDScales         scales;
  PetscReal        conserved_mean[RD_MAX_FIELDS];
  PetscInt         apart;            /* 1 if the last of the states is no solution, but where a local M was frozen */
  PetscInt         order, order_age; /* of error-controlled BDF in the next step, and the steps taken at it */

  PetscInt  states; /* the latest solutions, newest first; the first is the current one */
  PetscReal state_time[RD_HISTORY];
  Vec       state[RD_HISTORY];

  Vec multipliers; /* of the bounds, as the fields of a state; else NULL */

  PetscBool changed; /* on a resume: the equations are not those that made these solutions */
} RDStepperState;
