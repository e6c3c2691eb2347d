/* Forward sensitivities: the derivatives of a run's steps as they are taken, with their lengths and orders held. Each
   stage adds one linear solve with its own matrix,

     (shift D - N') s = shift D base(s) + dN/dp + dN/d(old) s_old.

   All functions are collective. */
#pragma once

#include "rd/solver/sensitivity/inputs.h"
#include "rd/solver/sensitivity/linear.h"
#include "rd/solver/sensitivity/tape.h"
#include "rd/solver/time/history.h"

/* The derivative along one direction in the inputs */
typedef struct {
  /* To be set before RDTangentsBegin() */
  PetscReal *weight; /* of each input */
  Vec        s;      /* that of the initial condition; from then on, that of the latest stage; not owned */

  Vec               next; /* takes the next stage */
  RDSolutionHistory history;
  RDLinearMemory    memory;
  PetscReal amplified[2]; /* its size beside the solution's: the most in the first half of the run, and the latest */
  PetscReal greatest, overrun; /* its greatest size, and the errors of the steps that were too long for it */
} RDTangent;

typedef struct {
  RDInputs  *inputs;
  PetscInt   n;
  RDTangent *tangent;
  PetscBool  rough;  /* the tangents serve only to judge the steps */
  PetscBool  forced; /* the next stage will stand, whatever their error */
  PetscBool  spoilt; /* a result: such stages have left too great an error at a snapshot */

  /* Private */
  RDLinearSolver solver;
  Vec            f, force;
  PetscInt       crossed;
} RDTangents;

/* With weights and vectors of zeros, which are like u */
PETSC_INTERN PetscErrorCode RDTangentsSetUp(RDTangents *tangents, RDInputs *inputs, PetscInt n, Vec u);
PETSC_INTERN PetscErrorCode RDTangentsReset(RDTangents *tangents);
/* At the initial condition u, which meets its constraints; and so will the tangents. With a multiplier
   only the first step brings that about, and their constrained unknowns are NaN until then. */
PETSC_INTERN PetscErrorCode RDTangentsBegin(RDTangents *tangents, PetscReal t, Vec u);
/* In the place of that, for tangents that only judge the steps of an RDForecast's equations: takes them over the latest
   stages of a tape, up to the one before its last. */
PETSC_INTERN PetscErrorCode RDTangentsCatchUp(RDTangents *tangents, RDTape tape, RDEquation equation,
                                              const RDScales *scales, PetscBool *solved);
/* As the function of an RDObserver, once the inputs have crossed the stage. A solution may be far smoother in time than
   its derivative, as where a source's amplitude is 0, so the tangents' error counts too, with a wider tolerance. */
PETSC_INTERN PetscErrorCode RDTangentsAdvance(RDTangents *tangents, const RDBDFStage *stage, RDEquation equation,
                                              RDNonlinear nonlinear, Vec u, PetscReal *error);

/* Takes the means of the floating fields off, as a step does. */
PETSC_INTERN PetscErrorCode RDLevelTangent(RDSystem system, Vec s);
/* The relative error that a tangent may make in a stage; infinite if that is not to be judged */
PETSC_INTERN PetscReal RDTangentStepTolerance(const struct _n_RDPlan *plan, const RDBDFStage *stage);
/* The tolerance of the linear solves of a derivative */
PETSC_INTERN PetscReal RDDerivativeTolerance(const struct _n_RDPlan *plan, RDAction action);
/* Solves J x + f = 0 in the entries without a mass, or the transposed system, with the others held. */
PETSC_INTERN PetscErrorCode RDSolveConstrained(const RDInputs *inputs, const RDLinearisation *J, RDAction action, Vec f,
                                               Vec x);
