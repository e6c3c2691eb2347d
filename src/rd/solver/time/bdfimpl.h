/* The inside of the two TS types. bdf.c takes their steps, and order.c judges them. */
#pragma once

#include <petsc/private/tsimpl.h>
#include "rd/solver/log.h"
#include "rd/solver/time/bdf.h"
#include "rd/solver/time/nodes.h"

typedef struct {
  RDBDF     shared;
  PetscInt  greatest_order;
  PetscReal start; /* of the last step */
  Vec       base, predicted;

  /* The solve under way */
  RDNodes   nodes;
  PetscReal t, shift, error;  /* the last is negative until it is known */
  PetscBool asked;            /* the adapter has wanted it */
  PetscInt  order, estimated; /* of the formula, and of its error, which is less in the first step */
  PetscReal weight[RD_MAX_FIELDS];
  RDSum     formula;               /* of the base */
  PetscReal observed;              /* the last error that the observer gave */
  PetscReal ringing[RD_MAX_ORDER]; /* see observer.c */
} TS_RD;

PETSC_INTERN PetscErrorCode RDBDFEvaluateWLTE(TS ts, NormType type, PetscInt *order, PetscReal *norm);
/* Sets the order of the next steps, and logs why. */
PETSC_INTERN PetscErrorCode RDBDFChangeOrder(TS ts, PetscInt order, const char why[]);
/* Whether the solve just made stands, and the length of the next. */
PETSC_INTERN PetscErrorCode RDBDFJudge(TS ts, PetscReal *next, PetscBool *accept);

/* observer.c: shows the observer a stage that stands so far. That may shorten the `next` step, or reject this one. */
PETSC_INTERN PetscErrorCode RDBDFObserve(TS ts, PetscBool halfway, PetscReal *next, PetscBool *accept);
/* Whether the observer's error may be what sets the steps */
PETSC_INTERN PetscBool RDBDFIsObservedClosely(TS ts);
