/* One pass over a problem with a given grid and steps, and what is kept of it to judge its error. All functions are
   collective. */
#pragma once

#include "rd/solver/log.h"
#include "rd/studies/study.h"

enum {
  RD_MAX_SNAPSHOT_STOPS = 12, /* of the user's snapshots, so many are compared */
  RD_EVEN_STOPS         = 8,  /* a trial also stops so often on the way */
  RD_MAX_STOPS          = RD_MAX_SNAPSHOT_STOPS + RD_EVEN_STOPS
};

/* The times at which passes are compared, rising. The last is the end, wherever a pass finds that. */
typedef struct {
  PetscInt  n;
  PetscReal time[RD_MAX_STOPS];
  PetscBool snapshot[RD_MAX_STOPS]; /* the answer is wanted there */
  PetscReal expected;               /* the last time, or that at which -rd_stop has ended a pass */
} RDStops;

/* The snapshots up to `end`, or an even selection of them; and if `between` is set, even times too. */
PETSC_INTERN void RDStopsChoose(const struct _n_RDPlan *plan, PetscReal end, PetscBool between, RDStops *stops);

/* How a pass's fields vary from point to point, over their scales, in the worst field that has derivatives */
typedef struct {
  PetscReal curvature[3]; /* the second difference along each axis */
  PetscReal tail;         /* what lies in the shortest waves of the grid */
} RDTexture;

typedef struct {
  PetscReal value, scale;
  PetscReal reading; /* the error that at() may make by interpolating across a kink or a jump */
} RDRecordSample;

struct _n_RDPass {
  RDNumerics     numerics;
  const RDStops *stops;

  RDStatus  status;         /* RD_STATUS_FAILED also if the numerics were refused */
  char      trouble[400];   /* why it did not finish */
  PetscReal end;            /* the time that it reached */
  PetscBool refused, fixed; /* its set-up; its steps */
  PetscReal dt;             /* of those, or their mean */
  PetscBool steady;
  PetscInt  order;  /* of its integrator */
  PetscReal sweeps; /* its steps and iterations */
  PetscReal seconds;
  RDTexture at_snapshots, throughout;

  struct _n_RDGrid grid; /* a copy with the layout and the weights alone */
  PetscScalar     *state[RD_MAX_STOPS];
  PetscReal        scale[RD_MAX_STOPS][RD_MAX_FIELDS];
  /* If it may stop at a steady state, which no two passes do at one time: its last two states, and the step between */
  PetscScalar *latest[2];
  PetscReal    last_dt;

  PetscInt        records; /* that are numbers */
  RDRecordSample *record[RD_MAX_STOPS];
  PetscInt        derived;       /* fields */
  PetscScalar    *derived_value; /* of the last state, one field after another */
  PetscReal       derived_rms[RD_MAX_RECORDS];
  PetscBool       stopped; /* by -rd_stop */
  PetscReal       start;

  /* While it runs */
  PetscInt     next, step;
  PetscReal    time;
  RDScales     scales;
  RDStatistics before[RD_MAX_FIELDS];
  PetscReal    size[RD_MAX_FIELDS], motion[RD_MAX_FIELDS]; /* lately; see Scale() */
  PetscReal    widest[RD_MAX_FIELDS]; /* the greatest spread about the mean; infinite once that has faded */
  PetscBool    named[3];              /* such axes leave no tail, as long as others may be refined */
};

/* pass.c */
/* A trial: a pass over a clone of the run's problem, which writes nothing. A refusal is a failure of the pass. */
PETSC_INTERN PetscErrorCode RDPassTry(RDRun run, const RDNumerics *numerics, const RDStops *stops, RDPass *pass);
/* The run itself, with its files, as a pass. With NULL for the numerics they stay, and a refusal is an error. */
PETSC_INTERN PetscErrorCode RDPassRun(RDRun run, const RDNumerics *numerics, const RDStops *stops, RDPass *pass);
PETSC_INTERN PetscErrorCode RDPassDestroy(RDPass *pass);

/* Whether the pass came to the end of its stops, to a steady state, or to -rd_stop */
static inline PetscBool RDPassIsWhole(const struct _n_RDPass *pass)
{
  return (PetscBool)(pass->status == RD_STATUS_FINISHED &&
                     (pass->steady || pass->stopped || pass->end == pass->stops->time[pass->stops->n - 1]));
}

/* Unknowns times sweeps */
static inline PetscReal RDPassWork(const struct _n_RDPass *pass)
{
  return pass->grid.total * pass->grid.fields * pass->sweeps;
}

/* difference.c */
/* RMS distances between two passes, at the points of the coarser one */
typedef struct {
  PetscReal worst;               /* over its field's scale, in any field at any snapshot */
  PetscReal at[RD_MAX_STOPS];    /* the same at each stop; NaN where a pass did not stop */
  PetscReal last[RD_MAX_FIELDS]; /* of each field at the end, in its own units */
  PetscReal late[RD_MAX_FIELDS]; /* of each field over its scale, at most, in the second half of the stops */
  PetscReal of_records;          /* the worst of those alone */
  /* At the end, in their own units: of each number, then of the time of a stop, then of each derived field */
  PetscReal record[RD_MAX_RECORDS + 1];
} RDDifference;

/* The scales are those of `better`. */
PETSC_INTERN PetscErrorCode RDPassCompare(RDPass better, RDPass worse, RDDifference *difference);
PETSC_INTERN RDDifference   RDDifferenceSum(RDDifference a, RDDifference b);
/* The same in proportion with the worst at `level`; one of zeros becomes that level in all fields of the pass. */
PETSC_INTERN RDDifference RDDifferenceRaise(RDPass pass, RDDifference difference, PetscReal level);
/* The same with each field at the end as far off as it was of late, and by at least `least` */
PETSC_INTERN RDDifference RDDifferenceEnvelope(RDPass pass, RDDifference difference, PetscReal least);
PETSC_INTERN RDDifference RDDifferenceTimes(RDDifference difference, PetscReal factor);
/* The time at which a difference passes a level, if it grew exponentially from `first` and between stops; infinity if
   it never does. */
PETSC_INTERN PetscReal RDDifferenceReaches(const RDDifference *difference, const RDStops *stops, PetscReal start,
                                           PetscReal first, PetscReal level);

/* records.c */
/* A record's error of reading over its scale, as far as a finer grid would lessen it. It has order 1. */
PETSC_INTERN PetscReal RDRecordReading(RDRecordSample sample);
/* Raises the grid's error of a pass to its records' errors of reading, and gives whether they are the worst. */
PETSC_INTERN PetscBool RDRecordsRaiseToReading(const struct _n_RDPass *pass, RDDifference *error);
/* The run's records with their scales, for these of the unknowns. Collective. */
PETSC_INTERN PetscErrorCode RDSampleRecords(RDRun run, const PetscReal scale[], RDRecordSample sample[]);
/* What two samples of a record are compared by, where the fields are so far apart; infinite if it has no limit. */
PETSC_INTERN PetscReal RDRecordScale(RDRecordSample a, RDRecordSample b, PetscReal of_fields);
/* Takes down the records at the k-th stop, once the pass has its scales there. */
PETSC_INTERN PetscErrorCode RDPassKeepRecords(RDPass pass, RDRun run, PetscInt k);
/* The same for the derived fields, at the end */
PETSC_INTERN PetscErrorCode RDPassKeepDerived(RDPass pass, RDRun run);
/* After a first pass that -rd_stop ended early: chooses the stops anew, over its span. False if they stay. */
PETSC_INTERN PetscBool RDStopsFitToStop(const struct _n_RDPlan *plan, const struct _n_RDPass *pass, PetscBool between,
                                        RDStops *stops);
/* Adds them to a difference of the fields. */
PETSC_INTERN void RDPassCompareRecords(RDPass better, RDPass worse, RDDifference *difference);
/* Makes each record's difference at least this fraction of its scale in the pass. */
PETSC_INTERN void RDRecordsRaise(const struct _n_RDPass *pass, PetscReal least, RDDifference *difference);
/* A grid's error, with the records' part at least what their `gap` to a grid `ratio` times as coarse gives at order 2
 */
PETSC_INTERN RDDifference   RDRecordsAtSecondOrder(RDDifference error, const RDDifference *gap, PetscReal ratio);
PETSC_INTERN PetscErrorCode RDViewRecordErrors(RDRun run, PetscViewer viewer);

/* verdict.c */
/* Adds a sentence to what the closing lines and the report say of the error. */
PETSC_INTERN void RDAdvise(RDRun run, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
/* Enters the errors of the run itself; NULL for one that is not known. */
PETSC_INTERN void RDVerdictSet(RDRun run, const RDDifference *time, const RDDifference *grid);
/* NULL, or why no other pass can be compared with this run. */
PETSC_INTERN const char *RDVerdictObstacle(RDRun run);
/* "64 x 32" */
typedef struct {
  char text[64];
} RDPointsText;
PETSC_INTERN RDPointsText RDPointsTextOf(PetscInt dim, const PetscInt points[3]);

/* verify.c: the difference that finer fixed steps make to a pass, as an estimate of its steps' error. `finer` is the
   pass that took them, which the caller destroys. */
PETSC_INTERN PetscErrorCode RDMeasureStepError(RDRun run, RDPass pass, RDPass *finer, RDDifference *error);
