/* One solver taking one solution through time: a TS, and all that the run puts around it. */
#pragma once

#include <pdhg.h>
#include "rd/rdimpl.h"
#include "rd/system/symbol.h"

PETSC_INTERN PetscLogEvent RD_Diagnostics, RD_Output, RD_Assemble;

typedef struct _n_RDMatrix *RDMatrix;

struct _n_RDStepper {
  RD        rd;
  RDSolver  solver;
  Vec       u;      /* not owned */
  RDRecord *record; /* not owned */
  Vec       old;    /* the last accepted solution, in the history */

  DM             dm;
  TS             ts;
  SNES           snes;
  PDHGPredictor  predictor; /* also the history for crossings, checkpoints and going back */
  RDGuess        guess;
  PetscBool      is_pdhg, is_bdf, fixed;
  PetscInt       order;
  PetscReal      stage_time;
  RDStepperState state;
  PetscBool      replaying;

  /* The Jacobian. It is taken at `x` as that stands when it is applied. */
  Mat       shell;
  RDMatrix  matrix;
  PetscBool differences; /* the matrix comes from the residual, not from the action */
  Vec       x;
  PetscReal t, shift;
  struct {
    PetscObjectId    id;
    PetscObjectState state;
    PetscReal        t;
    PetscInt64       version;
  } seen;
  PetscInt64 old_version;

  /* M: from the model's symbol, or else read from the assembled Jacobian */
  RDSymbol  symbol;
  PC        estimator;
  PetscReal estimator_shift;
  Vec       work;

  /* The solve under way */
  PetscReal scale[RD_MAX_FIELDS]; /* the size of each field */
  PetscReal last_fnorm;
  PetscReal shortfall; /* the factor by which the residual has yet to fall */
  PetscReal first_linear_residual;
  RDTrace   trace;
  PetscInt  trace_stride;

  /* The steps */
  PetscReal stop;       /* the time of the next snapshot, or the end */
  PetscReal planned_dt; /* as first tried */
  PetscBool at_stop;    /* the last step ended there */
  PetscInt  crawling;   /* steps in a row that were far shorter than asked for */
  PetscReal first_size; /* of the solution, to tell blow-up by */
  PetscReal tolerance_scale[RD_MAX_FIELDS];
  Vec       tolerances;
  PetscBool steady, warned_resolution;
};

/* stepper.c. If the solver does not apply to the problem, *stepper is NULL and `why` says why. */
PETSC_INTERN PetscErrorCode RDStepperCreate(RD rd, RDSolver solver, Vec u, RDRecord *record, RDStepper *stepper,
                                            const char *why[]);
PETSC_INTERN PetscErrorCode RDStepperDestroy(RDStepper *stepper);

/* equation.c: TS's callbacks, and the model at a vector */
PETSC_INTERN PetscErrorCode RDEquationSetUp(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDStateGet(RDStepper stepper, PetscReal t, Vec u, RDState *state);
PETSC_INTERN PetscErrorCode RDStateRestore(RDStepper stepper, Vec u, RDState *state);
/* y = base - N(t, u), where base may be NULL; or with a shift, y = shift (u - base) - N(t, u) */
PETSC_INTERN PetscErrorCode RDEquationResidual(RDStepper stepper, PetscReal t, Vec u, Vec base, PetscReal shift, Vec y);
/* Sets the point of the Jacobian, and assembles B unless it is the shell. */
PETSC_INTERN PetscErrorCode RDEquationLinearize(RDStepper stepper, PetscReal t, Vec u, PetscReal shift, Mat A, Mat B);
/* y = base + (shift - N') v, at the stepper's x, t and shift; base may be NULL */
PETSC_INTERN PetscErrorCode RDEquationAction(RDStepper stepper, RDAction action, Vec v, Vec base, Vec y);

/* backward.c: puts a leaner type in the place of TSBEULER, or of TSBDF under -rd_accuracy */
PETSC_INTERN PetscErrorCode RDUseLeanType(RDStepper stepper);

/* bdf.c, for a step to time t. The formula is u' = shift (u - base), of a lower order while the history is short. */
PETSC_INTERN PetscErrorCode RDBDFBase(RDStepper stepper, PetscReal t, PetscInt order, PetscReal *shift, Vec base);
/* The error that a formula would have made in reaching the stepper's u, over the tolerance, in the RMS norm. */
PETSC_INTERN PetscErrorCode RDBDFError(RDStepper stepper, PetscReal t, PetscInt order, PetscReal *norm);
/* Changes the order of a step, given its error and the factor by which the next is longer, into that of the next. */
PETSC_INTERN PetscErrorCode RDBDFChooseOrder(RDStepper stepper, PetscReal t, PetscReal error, PetscReal growth,
                                             PetscInt *order);

/* matrix.c: shift - N' as a sparse matrix. The first gives NULL, or why there can be none. */
PETSC_INTERN const char    *RDMatrixObstacle(RD rd);
PETSC_INTERN PetscErrorCode RDMatrixCreate(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDMatrixDestroy(RDMatrix *matrix);
PETSC_INTERN Mat            RDMatrixGet(RDMatrix matrix);
PETSC_INTERN PetscErrorCode RDMatrixAssemble(RDStepper stepper);

/* preconditioner.c: M, whichever way it is known */
PETSC_INTERN PetscErrorCode RDPreconditionerSetUp(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDPreconditionerFreeze(RDStepper stepper, PetscReal t, Vec u);
/* Both take M at the stepper's shift: y = M^-1 f, and the 2-norm of each field of that. */
PETSC_INTERN PetscErrorCode RDPreconditionerApply(RDStepper stepper, Vec f, Vec y);
PETSC_INTERN PetscErrorCode RDPreconditionerNorms(RDStepper stepper, Vec f, PetscReal norms[]);

/* presets.c: before PETSc's options are read, and after */
PETSC_INTERN PetscErrorCode RDPresetApply(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDPresetFinish(RDStepper stepper);

/* stopping.c */
PETSC_INTERN PetscErrorCode RDStoppingSetUp(RDStepper stepper);

/* guess.c */
PETSC_INTERN PetscErrorCode RDGuessSetUp(RDStepper stepper);

/* advance.c. A step that fails sets the record's status and cause, and leaves the last good state. */
PETSC_INTERN PetscErrorCode RDStepperBegin(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDStepperStep(RDStepper stepper);
PETSC_INTERN PetscBool      RDStepperIsDone(RDStepper stepper);
/* Adds a solution to the history, as the new `old`. */
PETSC_INTERN PetscErrorCode RDStepperAccept(RDStepper stepper, PetscReal t, Vec u);

/* steps.c: the length of steps */
PETSC_INTERN PetscErrorCode RDStepsSetUp(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDStepsBefore(RDStepper stepper);
/* Sets the record's time and dt. `retried` means that a longer step was tried first, `failed` that its solve failed. */
PETSC_INTERN PetscErrorCode RDStepsAfter(RDStepper stepper, PetscBool retried, PetscBool failed);

/* diagnostics.c. The first fills in the record's statistics and energy, after putting conserved means right. */
PETSC_INTERN PetscErrorCode RDDiagnose(RDStepper stepper, PetscBool *finite);
PETSC_INTERN PetscErrorCode RDCheckResolution(RDStepper stepper);
/* The greatest |a - b|. */
PETSC_INTERN PetscErrorCode RDDistance(Vec a, Vec b, PetscReal *distance);

/* probes.c */
PETSC_INTERN PetscErrorCode RDProbesRead(RD rd);
PETSC_INTERN PetscErrorCode RDProbesUpdate(RDStepper stepper);
PETSC_INTERN PetscErrorCode RDProbesFree(RDRecord *record);

/* resume.c. The first lends the history's vectors to `state`; the second goes on from the stepper's own `state`. */
PETSC_INTERN PetscErrorCode RDStepperSave(RDStepper stepper, RDStepperState *state);
PETSC_INTERN PetscErrorCode RDStepperResume(RDStepper stepper);
