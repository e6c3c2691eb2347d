/* An equation's derivatives at one point (t, u, shift): J = shift D - N'(t, u), its transpose, the mass D, and dN/dp.

   Any number of them may live at once. The system caches the coefficients of the point that it saw last, so a change
   from one to another costs about a residual. All functions are collective. */
#pragma once

#include "rd/solver/equation.h"
#include "rd/system/jacobian/matrix.h"
#include "rd/system/jacobian/parameter.h"

typedef struct {
  RDEquation equation;
  PetscReal  t, shift;
  Vec        u;
  Vec        chord; /* NULL, or the state at which the Mat of J is taken in the place of u; not owned */

  /* Private */
  Mat        jacobian, mass;
  PetscReal  scale;        /* of the first, by MatScale() */
  RDEquation own_equation; /* with the step's data, and these vectors, after RDLinearisationKeep() */
  Vec        own_u, own_old;
} RDLinearisation;

/* One that borrows u and the equation's step, and takes them as they stand when it is applied. That suits a solver's
   iterate, and costs nothing. It needs RDLinearisationReset() only once it has been kept or has given a Mat. */
static inline RDLinearisation RDLinearisationAt(RDEquation equation, PetscReal t, Vec u, PetscReal shift)
{
  return (RDLinearisation){.equation = equation, .t = t, .shift = shift, .u = u, .scale = 1};
}

/* Borrows another point. The operators follow. */
PETSC_INTERN PetscErrorCode RDLinearisationMove(RDLinearisation *J, RDEquation equation, PetscReal t, Vec u,
                                                PetscReal shift);
/* Takes copies of all that it has borrowed, so that nothing but a move changes it. */
PETSC_INTERN PetscErrorCode RDLinearisationKeep(RDLinearisation *J);
PETSC_INTERN PetscErrorCode RDLinearisationReset(RDLinearisation *J);

/* y = base + J v, or the transpose or local part of J; base may be NULL */
PETSC_INTERN PetscErrorCode RDLinearisationApply(const RDLinearisation *J, RDAction action, Vec v, Vec base, Vec y);
PETSC_INTERN PetscErrorCode RDLinearisationAssemble(const RDLinearisation *J, RDMatrix matrix);
/* y = dN/dp, for a `derivative` of the same system */
PETSC_INTERN PetscErrorCode RDLinearisationByParameter(const RDLinearisation *J, RDParameterDerivative derivative,
                                                       Vec y);
/* As matrices without entries, with MatMult() and MatMultTranspose(). They belong to J, and hold its address. */
PETSC_INTERN PetscErrorCode RDLinearisationGetJacobian(RDLinearisation *J, Mat *jacobian);
PETSC_INTERN PetscErrorCode RDLinearisationGetMass(RDLinearisation *J, Mat *mass);
