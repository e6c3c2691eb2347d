/* What a run is differentiated by, as its equations feel it. All functions are collective. */
#pragma once

#include "rd/solver/time/observer.h"
#include "rd/system/analysis/sigmoids.h"
#include "rd/system/analysis/smoothness.h"
#include "rd/system/analysis/switches.h"
#include "rd/system/jacobian/leaf.h"

/* A parameter or a data array. A part is NULL if it is 0, and all are for an initial condition. */
typedef struct {
  const char           *name;
  RDParameterDerivative parameter;
  RDSwitches            switches;
  RDLeafDerivative      data;
} RDInput;

/* Whether N changes with it */
static inline PetscBool RDInputActs(const RDInput *input)
{
  return (PetscBool)(input->data || (input->parameter && !RDParameterDerivativeIsZero(input->parameter)));
}

/* A switch that a run has passed, and that some input moves */
typedef struct {
  PetscReal  start;     /* of the stage that passed it */
  PetscReal  around[2]; /* times just before it and just after */
  PetscReal *rate;      /* the derivative of its time by each input */
} RDCrossing;

typedef struct {
  RDSystem system; /* these two are not owned */
  RDPlan   plan;

  PetscInt         n;
  RDInput         *input;
  RDLeafDerivative old;  /* dN by the state at the start of a step */
  Vec              mass; /* the diagonal of D; NULL if it is all 1 */

  RDSigmoids sigmoids; /* under error control; fixed steps have the derivative of the discrete run */

  PetscInt    crossings;
  RDCrossing *crossing;
  PetscReal   searched; /* the time up to which they are known */
} RDInputs;

/* For n names of the scope; any other stands for an initial condition. Refuses a system or a name for which there is no
   derivative. The inputs must be reset even then. */
PETSC_INTERN PetscErrorCode RDInputsSetUp(RDInputs *inputs, RDSystem system, RDPlan plan, PetscInt n,
                                          const char *const name[]);
PETSC_INTERN PetscErrorCode RDInputsReset(RDInputs *inputs);

/* Adds the switches up to a stage to the crossings. */
PETSC_INTERN PetscErrorCode RDInputsCross(RDInputs *inputs, const RDBDFStage *stage, RDEquation equation);
/* Takes in an accepted stage. After the last, `missed` is the formula of a sigmoid that was too sharp for the steps, if
 * there is one. */
PETSC_INTERN PetscErrorCode RDInputsFollow(RDInputs *inputs, const RDBDFStage *stage, RDEquation equation, Vec u,
                                           size_t size, char missed[]);
/* What the state u gains for each unit of time by which a switch comes later: D (N before - N after) */
PETSC_INTERN PetscErrorCode RDInputsGetJump(const RDInputs *inputs, const RDCrossing *crossing, Vec u, Vec jump);

/* y += factor dN, for the derivative by one input at the point of J. An array changes by the scope's `change`. */
PETSC_INTERN PetscErrorCode RDInputAdd(const RDInput *input, const RDLinearisation *J, PetscReal factor, Vec y);
/* gradient += factor dN^T v. That is one number on all ranks for a parameter, and else a value for each point, which
   waits for RDInputsFlush(). */
PETSC_INTERN PetscErrorCode RDInputAddTranspose(const RDInput *input, const RDLinearisation *J, PetscReal factor, Vec v,
                                                PetscScalar gradient[]);
PETSC_INTERN PetscErrorCode RDInputsFlush(const RDInputs *inputs, PetscScalar *const gradient[]);
/* y += factor dN/d(old) v, or the transpose */
PETSC_INTERN PetscErrorCode RDInputsAddOld(const RDInputs *inputs, const RDLinearisation *J, RDAction action,
                                           PetscReal factor, Vec v, Vec y);
/* Zeroes the entries of v without a mass, or else those with one. */
PETSC_INTERN PetscErrorCode RDInputsKeepEntries(const RDInputs *inputs, PetscBool with_mass, Vec v);
/* Whether a field's level is held at a mean of 0 after each step */
static inline PetscBool RDIsLevelled(RDSystem system, PetscInt f)
{
  return (PetscBool)(f < system->fields && system->structure.algebraic[f] && system->structure.conserved[f]);
}
