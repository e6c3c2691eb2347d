/* Pseudo-arclength continuation (Keller, 1977). docs/continuation.md describes the method. All functions are
   collective. */
#pragma once

#include "base/text.h"
#include "rd/solver/eigen/eigensolver.h"
#include "rd/solver/log.h"
#include "rd/studies/steady/rest.h"

typedef struct {
  RDExtended x, tangent; /* the second has length 1; a bifurcation has none */
  PetscReal  s;          /* its distance from the start of the step, along the tangent there */

  PetscInt      n;
  RDEigenvalue *value;              /* the rightmost that are not neutral */
  PetscInt      unstable, critical; /* the first so many of those, and the next so many, which are on the axis */
  PetscInt      doubtful;           /* those that are within their error of the axis */
  PetscBool     truncated;          /* more may be unstable */

  RDPointKind kind;
  PetscInt    multiplicity;
  PetscReal   frequency;
} RDPoint;

/* The state of a point of the diagram */
typedef struct {
  PetscInt point;
  Vec      u;
} RDMemo;

typedef struct {
  RDRest           *rest;
  RDRun             run;
  RDGrid            grid;
  RDPlan            plan;
  RDDiagram        *diagram;
  RDFamily          family;
  RDEigensolver     eigensolver; /* NULL for constraints alone */
  const RDSpectrum *spectrum;    /* its latest */
  Vec               initial;     /* the initial condition, unless it is formulas that may hold the parameter */
  Complaint         refusal;     /* why the last value of the parameter would not do; else empty */

  /* The step under way, from a to b */
  RDPoint    a, b;
  RDExtended start;     /* of the branch */
  RDExtended curvature; /* the change of the tangent along the branch, at a */
  RDExtended normal;    /* the product with a's tangent, as a row */
  RDExtended work;
  PetscReal  softness; /* of the last correction */
  PetscInt   found;
  RDPoint   *bifurcation; /* between a and b, in their order */

  /* The branch points, and the points on either side */
  PetscInt memos;
  RDMemo  *memo;
  Vec      previous; /* the state of the last row */
} RDTracer;

/* points.c */
PETSC_INTERN PetscErrorCode RDPointCreate(RDGrid grid, PetscBool tangent, RDPoint *point);
PETSC_INTERN PetscErrorCode RDPointReset(RDPoint *point);
/* y = a x + b y */
PETSC_INTERN PetscErrorCode RDExtendedAXPBY(RDExtended *y, PetscReal a, PetscReal b, const RDExtended *x);
/* The length of a change of the parameter that counts as 1, near p */
PETSC_INTERN PetscReal RDTracerSpan(const RDTracer *tracer, PetscReal p);
/* At least 1: the factor by which fractions of that must grow in a narrow interval, lest they be lost in the tolerance
 */
PETSC_INTERN PetscReal RDTracerNarrowness(const RDTracer *tracer, PetscReal p);
/* The product in which arclength is measured, at a; and a row that takes it with `direction` */
PETSC_INTERN PetscErrorCode RDTracerDot(RDTracer *tracer, const RDExtended *v, const RDExtended *w, PetscReal *dot);
PETSC_INTERN PetscErrorCode RDTracerLower(RDTracer *tracer, const RDExtended *direction, RDExtended *row);
PETSC_INTERN PetscErrorCode RDTracerNormalise(RDTracer *tracer, RDExtended *v, PetscReal *length);
/* Takes the system to the point, which has been there before. */
PETSC_INTERN PetscErrorCode RDTracerVisit(RDTracer *tracer, PetscReal p);
/* RDSteadyCorrect() and RDSteadyTangent(), with `normal` for the second */
PETSC_INTERN PetscErrorCode RDTracerCorrect(RDTracer *tracer, const RDExtended *normal, RDExtended *x,
                                            RDSteadyOutcome *outcome);
PETSC_INTERN PetscErrorCode RDTracerFindTangent(RDTracer *tracer, RDPoint *point, PetscBool *solved);
/* The eigenvalues that are unstable, and the next; for `count` above 0 at least so many, and more exactly. */
PETSC_INTERN PetscErrorCode RDTracerFindSpectrum(RDTracer *tracer, RDPoint *point, PetscInt count, PetscBool nearby,
                                                 PetscBool *found);
/* Adds a branch to the diagram, and a point to that and to the results. */
PETSC_INTERN PetscErrorCode RDTracerBeginBranch(RDTracer *tracer, PetscInt origin);
PETSC_INTERN PetscErrorCode RDTracerEmit(RDTracer *tracer, const RDPoint *point);
/* The state of a branch point, or of a point beside one. It stays the tracer's. */
PETSC_INTERN PetscErrorCode RDTracerRecall(RDTracer *tracer, PetscInt point, RDExtended *x);

/* locate.c */
/* Takes b back to where the condition of -rd_stop becomes true, if it holds there. */
PETSC_INTERN PetscErrorCode RDLocateStop(RDTracer *tracer, PetscBool *stops);
/* Fills the list of bifurcations between a and b, unless a solve fails. */
PETSC_INTERN PetscErrorCode RDLocateBifurcations(RDTracer *tracer, PetscBool *located);

/* branch.c: follows the last branch of the diagram from a, which is its last point, and gives it its ending. */
PETSC_INTERN PetscErrorCode RDTracerFollow(RDTracer *tracer);

/* diagram.c: whether nothing has ended the run */
PETSC_INTERN PetscBool RDTracerGoesOn(RDTracer *tracer);

/* switch.c: follows each branch that crosses at this point of the diagram, unless it or its like has been followed. */
PETSC_INTERN PetscErrorCode RDTracerSwitch(RDTracer *tracer, PetscInt point);
