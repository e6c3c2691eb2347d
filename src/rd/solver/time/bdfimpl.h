/* The inside of the TS types. bdf.c takes their implicit steps, and order.c judges them; stabilised.c and adams.c take
   the explicit ones, explicit.c judges those, and switching.c chooses between the two kinds. */
#pragma once

#include <petsc/private/tsimpl.h>
#include "rd/solver/exponential.h"
#include "rd/solver/log.h"
#include "rd/solver/registers.h"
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

  Vec *stage; /* of Rodas5P, once it has taken a step */

  /* For explicit steps, and made when they are first considered */
  RDExponential exponential;
  RDRegisters   registers;
  int           home;   /* the one that holds a solution */
  RDStamp       loaded; /* that solution */
  Vec           spare;
  PetscReal     proposal; /* the length that the error of the step under way would allow */
  PetscBool     unstable; /* the last attempt seems to have been */
} TS_RD;

PETSC_INTERN PetscErrorCode RDBDFEvaluateWLTE(TS ts, NormType type, PetscInt *order, PetscReal *norm);
/* Sets the order of the next steps, and logs why. */
PETSC_INTERN PetscErrorCode RDBDFChangeOrder(TS ts, PetscInt order, const char why[]);
/* Sets the weights of the unknowns in the error of the attempt just made. */
PETSC_INTERN PetscErrorCode RDBDFWeigh(TS ts);
/* Given that error: whether the attempt stands, and the length of the next */
PETSC_INTERN PetscErrorCode RDBDFAskAdapter(TS ts, PetscReal *next, PetscBool *accept);
/* After an explicit step with a full history: the step that BDF would choose there, and its order */
PETSC_INTERN PetscErrorCode RDBDFForecast(TS ts, PetscReal *dt, PetscInt *order);
/* Whether the solve just made stands, and the length of the next. */
PETSC_INTERN PetscErrorCode RDBDFJudge(TS ts, PetscReal *next, PetscBool *accept);

/* observer.c: shows the observer a stage that stands so far. That may shorten the `next` step, or reject this one. */
PETSC_INTERN PetscErrorCode RDBDFObserve(TS ts, PetscBool halfway, PetscReal *next, PetscBool *accept);
/* Whether the step under way grows slowly enough for the adjoint of a formula of this order, or has no observer */
PETSC_INTERN PetscBool RDBDFObserverBears(const TS_RD *bdf, PetscInt order);
/* Whether the observer's error may be what sets the steps */
PETSC_INTERN PetscBool RDBDFIsObservedClosely(TS ts);

/* explicit.c: begins an attempt whose error will be that of this order */
PETSC_INTERN PetscErrorCode RDExplicitBegin(TS ts, PetscInt order);
/* Once that error is set: whether the attempt stands, which then moves the time, and the length of the next */
PETSC_INTERN PetscErrorCode RDExplicitJudge(TS ts, PetscReal *next, PetscBool *accept);
/* At the TS's solution, as RDRadiusFind() does. It overwrites the base and the prediction. */
PETSC_INTERN PetscErrorCode RDExplicitFindRadius(TS ts, PetscReal t, PetscBool unstable);

/* stabilised.c and adams.c: one attempt at the TS's step, which leaves it the length of the next */
PETSC_INTERN PetscErrorCode RDRockAttempt(TS ts, PetscBool *accept);
PETSC_INTERN PetscErrorCode RDAdamsAttempt(TS ts, PetscBool *accept);
/* An error of the second below this fraction of the tolerance leaves the step to something else. */
#define RD_ADAMS_UNSEEN 0.01
/* The stages of ROCK4, for the radius last found */
PETSC_INTERN PetscReal RDExplicitStages(TS ts, PetscReal dt);

/* rosenbrock.c: whether Rodas5P can take implicit steps, and is likely to pay; and the work of one */
enum { RD_ROSENBROCK_REACH = 3 }; /* the steps of BDF that one usually stands for */
PETSC_INTERN PetscBool RDRosenbrockSuits(TS ts);
PETSC_INTERN PetscReal RDRosenbrockWork(TS ts);
/* One attempt, which is begun and judged as an explicit one is */
PETSC_INTERN PetscErrorCode RDRosenbrockAttempt(TS ts, PetscBool *accept);
/* After one has been taken back, and after any step, which was first `tried` with this length. These may leave the next
 * steps to BDF. */
PETSC_INTERN PetscErrorCode RDRosenbrockAfterRejection(TS ts, PetscInt rejections, PetscReal tried);
PETSC_INTERN PetscErrorCode RDRosenbrockAfterStep(TS ts, PetscReal tried);
PETSC_INTERN PetscErrorCode RDRosenbrockReset(TS ts);

/* switching.c: the part of any step's work that no grid changes, in evaluations of the residual */
PETSC_INTERN PetscReal RDStepLatency(TS ts);
/* The work of an explicit step */
PETSC_INTERN PetscReal RDExplicitWork(TS ts, PetscReal stages);
/* After an explicit attempt has been taken back */
PETSC_INTERN PetscErrorCode RDSwitchingAfterRejection(TS ts, PetscInt rejections);
/* After any step, which was first `tried` with this length */
PETSC_INTERN PetscErrorCode RDSwitchingAfterStep(TS ts, PetscReal tried);
