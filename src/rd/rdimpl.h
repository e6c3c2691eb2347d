/* The inside of an RD, which joins the parts of a run. Only the files of this folder see it. */
#pragma once

#include <petsc/private/petscimpl.h>
#include <signal.h>
#include "rd/results/output.h"

typedef struct _n_RDStepper *RDStepper;

struct _p_RD {
  PETSCHEADER(int);
  PetscBool verbose, setup_begun, setup_done, solved;
  PetscBool convex, splits; /* -rd_splitting convex is asked for, and the model has it */

  RDWarnings         warnings;
  RDOptions          options;
  RDPlan             plan;
  RDGrid             grid;
  struct _n_RDSystem system;
  Vec                solution;
  Vec                first_state; /* kept only for a comparison */
  RDStepper          stepper;
  RDRecord           record;
  RDOutput           output;

  volatile sig_atomic_t interrupt;
};

/* The work of RDSetUp() and RDSolve(), which make the run's own options PETSc's default database meanwhile. */
PETSC_INTERN PetscErrorCode RDSetUpParts(RD rd);
PETSC_INTERN PetscErrorCode RDRunToEnd(RD rd);

/* model.c: has the model that the settings ask for, or the typed equations, describe the system. */
PETSC_INTERN PetscErrorCode RDModelCreate(RD rd);
