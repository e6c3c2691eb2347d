/* The inside of a stepper. stepper.c puts it together, advance.c surrounds each step, and resume.c saves and loads it.
 */
#pragma once

#include <petsc/private/tsimpl.h>
#include "rd/solver/time/bdf.h"
#include "rd/solver/nonlinear/constraints.h"
#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/solver/time/adapt.h"
#include "rd/solver/time/stepper.h"
#include "rd/system/analysis/folds.h"
#include "rd/system/analysis/hazards.h"

/* A step that has been taken, and that an event may still take back. */
typedef struct {
  PetscBool    taken, steady;
  PetscReal    time, dt, residual;
  PetscInt     iterations, failures;
  RDStatistics field[RD_MAX_FIELDS];
  RDStamp      measured; /* the vector whose those are */
} RDPending;

typedef struct {
  PetscBool  ready; /* the events and hazards are those of a run up to `end` */
  PetscReal  end;
  PetscBool  at_pole; /* the last stage was refused for one */
  RDHazards  hazards;
  RDFolds    folds;
  PetscInt   false_roots;     /* of the step under way */
  PetscBool  outran, skipped; /* fixed steps have been warned of, for a pulse or a peak */
  PetscBool  unasked;         /* nobody has chosen the steps, and nothing has been said of them yet */
  PetscReal  ignition;        /* the rate at which an empty ground magnifies what transforms leave on it */
  PetscReal  lag;             /* their error, as a time */
  Vec        work[4];         /* for the ramps, fronts and signs */
  PetscReal  since;           /* the start of a short stretch of time, and the solves that had failed by then */
  PetscInt64 failed;
} RDGuard;

struct _n_RDStepper {
  /* Not owned */
  RDSystem    system;
  RDPlan      plan;
  Vec         u;
  RDRecord   *record;
  RDWarnings *warnings;

  DM               dm;
  TS               ts;
  RDEquation       equation;
  RDNonlinear      nonlinear; /* NULL until the TS is implicit */
  RDPace           pace;
  RDGuard          guard;
  RDScales         scales;
  RDBalance        balance;
  RDPast          *past, own_past; /* the TS's, if its type has one */
  RDSolver         solver;
  RDGuess          guess;
  PetscReal        conserved_mean[RD_MAX_FIELDS];
  PetscObjectState adopted;      /* of u when it was last recorded */
  Vec              tolerance[2]; /* absolute and relative, for PETSc's own types */

  /* Of the TS as it is set up */
  PetscErrorCode (*step)(TS), (*prestage)(TS, PetscReal);    /* its type's method, and the program's hook */
  PetscErrorCode (*domain)(TS, PetscReal, Vec, PetscBool *); /* the program's too */
  PetscBool implicit, begun;
  PetscBool keep_past; /* through the TS's next restart, which is that of a resume */
  PetscInt  order;

  /* Of the step under way */
  PetscBool             staged; /* the TS has named the time of a stage */
  PetscBool             solving;
  PetscReal             stage_time;
  const RDStepperState *replayed;
  RDPending             pending;

  const volatile sig_atomic_t *interrupt;
  PetscReal                    seconds, first_size;
  PetscBool                    cut_short, warned_resolution, warned_stall;
};

/* stepper.c: fits all else to the TS's type, adapter and solver as they now are; cheap if they have not changed. */
PETSC_INTERN PetscErrorCode RDStepperAdapt(RDStepper stepper);
/* Gives the nonlinear solver the safeguards as they now are. */
PETSC_INTERN void RDStepperGuardSolves(RDStepper stepper);
/* After a solve by one of PETSc's types; does nothing if there has been none since. */
PETSC_INTERN PetscErrorCode RDStepperEndSolve(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDStepperOf(TS ts, RDStepper *stepper);

/* advance.c: the TS's step method, which calls that of its type. PETSc has one place for each kind of hook, and those
   belong to the program. */
PETSC_INTERN PetscErrorCode RDStepperStep(TS ts);
/* Makes the pending statistics those of u, unless they are already. */
PETSC_INTERN PetscErrorCode RDStepperMeasure(RDStepper stepper, Vec u);

/* record.c */
/* Makes the TS's solution the record's and the newest of the past. A `fresh` one has not come from the past by a step:
   it is the first, or the program has changed it, and all that is measured of it is taken anew. */
PETSC_INTERN PetscErrorCode RDRecordAdopt(RDStepper stepper, PetscBool fresh);
/* Brings the record up to date with the TS: with a step that no event has taken back, and with what hooks have done. */
PETSC_INTERN PetscErrorCode RDRecordFollow(RDStepper stepper);
/* The greatest magnitude in any field. */
PETSC_INTERN PetscReal RDRecordSize(RDStepper stepper);
/* These end the run: for a known cause, or for the one that the last step shows. */
PETSC_INTERN PetscErrorCode RDRecordFailFor(RDRecord *record, const char cause[]);
PETSC_INTERN PetscErrorCode RDRecordFail(RDStepper stepper, PetscBool finite);

/* guard.c, in the order of a step. Set-up is cheap unless the end time has changed. */
PETSC_INTERN PetscErrorCode RDGuardSetUp(RDStepper stepper);
PETSC_INTERN PetscBool      RDGuardIsAtPole(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDGuardFirstStep(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDGuardBeforeStep(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDGuardCheckStage(RDStepper stepper, PetscReal t, Vec u, PetscBool *accept);
PETSC_INTERN PetscErrorCode RDGuardReview(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDGuardReset(RDStepper stepper);
/* Makes the first n of its work vectors. */
PETSC_INTERN PetscErrorCode RDGuardNeedWork(RDStepper stepper, PetscInt n);

/* ramps.c, for the guard */
PETSC_INTERN PetscErrorCode RDRampsBeforeStep(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDRampsCheckStage(RDStepper stepper, PetscReal t, Vec u, PetscBool *accept);

/* signs.c: whether a solve has ended on an unstable branch of a reaction, unless that is put right in u; and a guess
   from which it may not */
PETSC_INTERN PetscErrorCode RDSignsIsFalseRoot(RDStepper stepper, PetscReal t, PetscReal shift, Vec u, PetscBool *is);
PETSC_INTERN PetscErrorCode RDSignsClip(RDStepper stepper, Vec u);

/* resume.c */
PETSC_INTERN PetscErrorCode RDStepperLoad(RDStepper stepper, RDStepperState *state);
