/* The derivative of lowered formulas by a data array, or by the state at the start of the step, and its transpose. All
   functions are collective. */
#pragma once

#include "rd/system/discretisation/calculus.h"

/* In the place of a data array's number in the scope */
enum { RD_BY_OLD = -2 };

typedef struct _n_RDLeafDerivative *RDLeafDerivative;

/* For a root in the domain's graph for each unknown. `stream` is that of their random numbers. Gives NULL if they do
   not hold the leaf. */
PETSC_INTERN PetscErrorCode RDLeafDerivativeCreate(RDSystem system, const RDDomain *domain, const RDNode root[],
                                                   PetscInt leaf, PetscInt stream, RDLeafDerivative *derivative);
/* That of N */
PETSC_INTERN PetscErrorCode RDLeafDerivativeOfSystem(RDSystem system, PetscInt leaf, RDLeafDerivative *derivative);
PETSC_INTERN PetscErrorCode RDLeafDerivativeDestroy(RDLeafDerivative *derivative);

/* Adds `factor` times the action on a state v to `out`, and takes NULL for 0. A data array changes by the scope's
   `change` as it is at the first call, with no v, and its transpose gives a value for each point; all else are states.
 */
PETSC_INTERN PetscErrorCode RDLeafDerivativeAdd(RDLeafDerivative derivative, RDAction action, const RDState *state,
                                                PetscReal factor, Vec v, PetscScalar out[]);
/* That transpose in two parts, which is faster over many states: the second adds all that the first has gathered. */
PETSC_INTERN PetscErrorCode RDLeafDerivativeGather(RDLeafDerivative derivative, const RDState *state, PetscReal factor,
                                                   Vec v);
PETSC_INTERN PetscErrorCode RDLeafDerivativeFlush(RDLeafDerivative derivative, PetscScalar out[]);

/* The context of RDAddToState(), a consumer that adds a multiple of a root for each unknown to a state */
typedef struct {
  RDGrid       grid;
  PetscReal    factor;
  PetscScalar *out;
} RDStateSum;

PETSC_INTERN RDConsumerFn RDAddToState;
