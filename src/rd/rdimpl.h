/* The inside of an RD: a problem, and its latest run. Only the files that implement the class see it. */
#pragma once

#include <petsc/private/petscimpl.h>
#include "rd/studies/study.h"

typedef enum {
  RD_STAGE_OPEN,    /* any setting may change */
  RD_STAGE_STALE,   /* a value has changed since the set-up, or that was refused */
  RD_STAGE_WORKING, /* within RDSetUp() or RDSolve() */
  RD_STAGE_READY,
  RD_STAGE_SOLVED
} RDStage;

struct _p_RD {
  PETSCHEADER(int);
  RDStage             stage;
  struct _n_RDProblem problem;
  struct _n_RDRun     run;

  PetscBool lent;   /* the program has been given the solution, or an object that holds it */
  uint64_t  digest; /* of the solution as we left it, if so */
};
