/* The inside of an RD: a problem, and its latest run. Only the files that implement the class see it. */
#pragma once

#include <petsc/private/petscimpl.h>
#include "rd/studies/study.h"

typedef enum {
  RD_PHASE_OPEN,    /* any setting may change */
  RD_PHASE_STALE,   /* a value has changed since the set-up, or that was refused */
  RD_PHASE_WORKING, /* within RDSetUp() or RDSolve() */
  RD_PHASE_READY,
  RD_PHASE_SOLVED
} RDPhase;

struct _p_RD {
  PETSCHEADER(int);
  RDPhase             stage;
  struct _n_RDProblem problem;
  struct _n_RDRun     run;

  PetscBool lent;   /* the program has been given the solution, or an object that holds it */
  uint64_t  digest; /* of the solution as we left it, if so */
};
