/* A system as a time step sees it, on vectors: F = D u' - N(t, u), and its Jacobian J = shift D - N'. The mass D is 1
   for a field with a time derivative, and 0 for one with a constraint. */
#pragma once

#include <petsc/private/petscimpl.h>
#include "rd/system/analysis/hazards.h"

/* Tells one content of a vector from any other. */
typedef struct {
  PetscObjectId    id;
  PetscObjectState state;
} RDStamp;

static inline RDStamp RDStampOf(Vec v)
{
  return (RDStamp){((PetscObject)v)->id, ((PetscObject)v)->state};
}

static inline PetscBool RDStampIs(RDStamp stamp, Vec v)
{
  return (PetscBool)(stamp.id == ((PetscObject)v)->id && stamp.state == ((PetscObject)v)->state);
}

typedef struct _n_RDEquation *RDEquation;

struct _n_RDEquation {
  RDSystem  system;
  Mat       shell; /* J, without a matrix */
  Vec       old;   /* the solution at the start of the step; not owned */
  PetscInt  step;  /* the number and length of that step, for noise */
  PetscReal dt;

  PetscReal inside[2]; /* N is taken between these times, and so on the step's own side of a switch */
  RDHazards hazards;   /* not owned */

  PetscBool watched; /* one rank alone may read a residual, which must then not start a transform */

  RDFollower follower; /* of a residual that is left in transform space, unless it is all 0 */

  /* The point of J. It is taken at `x` as that stands when J is applied. */
  Vec       x;
  PetscReal t, shift;

  /* Private */
  PetscReal  scale; /* by MatScale() */
  Vec        work;
  RDStamp    seen;
  PetscReal  seen_time;
  PetscInt64 version, old_version;
};

/* Gives u and its duplicates the ability to stay in transform space, if the system can use that. u serves as `old`. */
PETSC_INTERN PetscErrorCode RDEquationCreate(RDSystem system, Vec u, RDEquation *equation);
PETSC_INTERN PetscErrorCode RDEquationDestroy(RDEquation *equation);
PETSC_INTERN void           RDEquationSetOld(RDEquation equation, Vec old);

/* y = D base - N(t, u), where base may be NULL; or with a shift, y = shift D (u - base) - N(t, u) */
PETSC_INTERN PetscErrorCode RDEquationResidual(RDEquation equation, PetscReal t, Vec u, Vec base, PetscReal shift,
                                               Vec y);
/* Sets the point of J. */
PETSC_INTERN PetscErrorCode RDEquationLinearize(RDEquation equation, PetscReal t, Vec x, PetscReal shift);
/* y = base + J v, or the transpose or local part of J; base may be NULL */
PETSC_INTERN PetscErrorCode RDEquationAction(RDEquation equation, RDAction action, Vec v, Vec base, Vec y);

/* The state at u, for the system's own methods. */
PETSC_INTERN PetscErrorCode RDEquationGetState(RDEquation equation, PetscReal t, Vec u, RDState *state);
PETSC_INTERN PetscErrorCode RDEquationRestoreState(RDEquation equation, Vec u, RDState *state);
