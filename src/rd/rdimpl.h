/* The inside of an RD, which joins the parts of a run. Only the files of this folder see it. */
#pragma once

#include <petsc/private/petscimpl.h>
#include <signal.h>
#include "rd/results/monitor.h"
#include "rd/results/progress.h"
#include "rd/results/transcript.h"

struct _p_RD {
  PETSCHEADER(int);
  PetscBool verbose, setup_begun, setup_done, solved;
  PetscBool keeps;          /* its results in the transcript */
  PetscBool convex, splits; /* -rd_splitting convex is asked for, and the model has it */

  RDWarnings         warnings;
  RDOptions          options;
  RDPlan             plan;
  RDGrid             grid;
  struct _n_RDSystem system;
  Vec                solution;
  Vec                initial_condition; /* kept only to repeat the run */
  RDStepper          stepper;
  RDStepperState     resumed; /* from the checkpoint, until the stepper takes it */
  RDWriter           writer;
  RDTranscript       transcript;
  RDAudience         audience;
  RDProgress         progress;
  RDRecord           record;
  RDOutput           output;

  volatile sig_atomic_t interrupt;
};

/* The work of RDSetUp() and RDSolve(), which make the run's own options PETSc's default database meanwhile. */
PETSC_INTERN PetscErrorCode RDSetUpParts(RD rd);
PETSC_INTERN PetscErrorCode RDRunToEnd(RD rd);

/* The first of these, up to the system and its initial condition. */
PETSC_INTERN PetscErrorCode RDSetUpProblem(RD rd);

/* solve.c: who is told how far a run of this RD has come. */
PETSC_INTERN RDAudience RDGetAudience(RD rd);

/* model.c: has the model that the settings ask for, or the typed equations, describe the system. */
PETSC_INTERN PetscErrorCode RDModelCreate(RD rd);

/* compare.c. The first creates rd->stepper, for the first of the plan's solvers that applies. The second runs the
   others from rd->initial_condition. */
PETSC_INTERN PetscErrorCode RDChooseSolver(RD rd);
PETSC_INTERN PetscErrorCode RDCompare(RD rd);

/* verify.c: repeats a run from rd->initial_condition, and fills in the record's verdict. */
PETSC_INTERN PetscErrorCode RDVerify(RD rd);

/* machine.c */
PETSC_INTERN PetscErrorCode RDCheckMemory(RD rd);
/* FFTW's measurements are cached between runs that write results. */
PETSC_INTERN PetscErrorCode RDWisdomLoad(RD rd);
PETSC_INTERN PetscErrorCode RDWisdomSave(RD rd);

/* view.c */
PETSC_INTERN PetscErrorCode RDViewHeadline(RD rd, PetscViewer viewer);
PETSC_INTERN PetscErrorCode RDViewResult(RD rd, PetscViewer viewer);
