/* What backward Euler and BDF tell of their steps, to one who differentiates them. */
#pragma once

#include "rd/solver/combine.h"
#include "rd/solver/nonlinear/nonlinear.h"

/* One solve of shift D (u - base) = N(t, u). A step is one, or after a restart of BDF two. */
typedef struct {
  PetscReal t, start, shift; /* `start` is the time of the solution before it */
  PetscInt  order;           /* the base is a sum of so many solutions, newest first */
  RDSum     base;
  PetscInt  nodes; /* and the first guess one of so many; 0 under backward Euler */
  RDSum     prediction;
  PetscReal constant; /* the error over the distance from that guess; 0 if the step is not to be judged */
  PetscReal error;    /* of the solution, over its tolerance; 0 if it is not known */
  PetscReal fraction; /* of the tolerance, which a solve may leave */
  PetscBool halfway;  /* it is the first of two */

  const RDScales *scales; /* of the solutions before it */
} RDBDFStage;

typedef struct {
  /* Takes a stage that has been solved and, unless it is halfway, accepted; the equation is still that of the stage. It
     may give an error, over its tolerance, which limits the next step or rejects this one. A stage has been taken back
     if a later one starts before it. */
  PetscErrorCode (*observe)(void *ctx, const RDBDFStage *stage, RDEquation equation, RDNonlinear nonlinear, Vec u,
                            PetscReal *error);
  void *ctx;
} RDObserver;
