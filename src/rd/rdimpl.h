/* The inside of an RD: the parts of a run, each with a header of its own. */
#pragma once

#include <petsc/private/petscimpl.h>
#include <signal.h>
#include "rd/formula/formula.h"
#include "rd/io/output.h"

typedef struct _n_RDStepper *RDStepper;
typedef struct _n_RDSymbol  *RDSymbol;
typedef struct _n_RDPlan    *RDPlan;

struct _p_RD {
  PETSCHEADER(int);
  RDSettings settings; /* after set-up these include the PETSc solver options in force */
  PetscBool  from_options, verbose, setup_begun, setup_done, solved;

  RDScope    scope;
  RDSettings parameters; /* those that the model declared, by bare name, with their values */
  RDModel    model;
  RDGrid     grid;
  Vec        solution;
  Vec        first_state; /* kept only for a comparison */
  PetscBool  convex;      /* -rd_splitting convex */
  PetscInt64 versions;    /* the last one given to an RDState */
  void      *lists;       /* a chain of the blocks that RDLists point into */

  RDPlan    plan;
  RDSymbol  symbol;
  RDStepper stepper;
  RDOutput  output;

  RDRecord        record;
  PetscInt        comparisons;
  RDComparisonRow comparison[RD_MAX_SOLVERS];

  volatile sig_atomic_t interrupt;
};

/* Prints "warning: ..." on standard error of rank 0 if the run is verbose. Not collective. */
PETSC_INTERN PetscErrorCode RDWarn(RD rd, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);
