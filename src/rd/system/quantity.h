/* A user's formula of the fields, evaluated at a state: one number, or a field. It is made discrete as the system's
   equations are, with their boundary conditions, and so has exact derivatives. All functions are collective.

   A state `u`, and a direction `v` or a gradient in it, are arrays of all unknowns. A value is one entry, the same on
   all ranks, or one for each local point, which is 0 outside a region. */
#pragma once

#include "rd/system/system.h"

typedef struct _n_RDLeafDerivative *RDLeafDerivative;

/* A condition at one state */
typedef struct {
  PetscBool holds; /* with a margin of 0, <= does and < does not */
  PetscReal margin;
  PetscReal branch; /* a hash of the outcomes of all its comparisons, which changes whenever one of them does */
} RDTest;

/* For a system that is set up, and before it is set up again. `option` names the text in messages, as "-rd_stop" does;
   both are copied. A refusal leaves NULL. */
PETSC_INTERN PetscErrorCode RDQuantityCreate(RDSystem system, const char option[], const char text[],
                                             RDQuantity *quantity);
/* The same for a condition, which must be one number. Its value is a margin that rises through 0 where the condition
   becomes true: b - a for a < b. It is as smooth as a and b are, so a root finder can locate that point. */
PETSC_INTERN PetscErrorCode RDQuantityCreateCondition(RDSystem system, const char option[], const char text[],
                                                      RDQuantity *quantity);
/* The same for a formula that may be complex: its real part, and its imaginary one or NULL. */
PETSC_INTERN PetscErrorCode RDQuantityCreateParts(RDSystem system, const char option[], const char text[],
                                                  RDQuantity part[2]);
/* The quantity that is the derivative of another by a parameter, at a fixed state. Refused where that moves a jump. */
PETSC_INTERN PetscErrorCode RDQuantityCreateDerivative(RDQuantity of, const char parameter[], RDQuantity *quantity);
/* Its derivative by a data array of the scope, with the quantity in the place of the first equation; see leaf.h. */
PETSC_INTERN PetscErrorCode RDQuantityDifferentiateByData(RDQuantity quantity, PetscInt name,
                                                          RDLeafDerivative *derivative);
/* Refuses one that jumps with the fields, whose tangent and adjoint would lack that. */
PETSC_INTERN PetscErrorCode RDQuantityCheckSmooth(RDQuantity quantity);
PETSC_INTERN PetscErrorCode RDQuantityDestroy(RDQuantity *quantity);

/* Whether it holds at() */
PETSC_INTERN PetscBool RDQuantityInterpolates(RDQuantity quantity);

PETSC_INTERN PetscBool      RDQuantityIsNumber(RDQuantity quantity);
PETSC_INTERN PetscErrorCode RDQuantityEvaluate(RDQuantity quantity, PetscReal t, const PetscScalar u[],
                                               PetscScalar value[]);
PETSC_INTERN PetscErrorCode RDQuantityTest(RDQuantity condition, PetscReal t, const PetscScalar u[], RDTest *test);
/* change = dq/du v, a value */
PETSC_INTERN PetscErrorCode RDQuantityTangent(RDQuantity quantity, PetscReal t, const PetscScalar u[],
                                              const PetscScalar v[], PetscScalar change[]);
/* gradient += (dq/du)^T weight, for a weight that is a value. Inner products are Euclidean. */
PETSC_INTERN PetscErrorCode RDQuantityAddAdjoint(RDQuantity quantity, PetscReal t, const PetscScalar u[],
                                                 const PetscScalar weight[], PetscScalar gradient[]);
