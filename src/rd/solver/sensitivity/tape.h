/* The stages of a run, and their solutions, for a sweep backward in time. The equations cannot be solved backward, so
   the solutions that do not fit into the memory are solved for again, from checkpoints. All functions are collective.
 */
#pragma once

#include "rd/solver/time/observer.h"

typedef struct _n_RDTape *RDTape;

/* Stage 0 is the initial condition. */
typedef struct {
  RDBDFStage           stage; /* without its scales */
  PetscInt             step;
  PetscReal            dt, inside[2];
  RDPreconditionerKind kind;
} RDTapedStage;

/* For a run that starts from u with formulas of at most this order. Its solutions take at most so many bytes on all
   ranks together, which is refused if it is too few. The system and the plan outlive the tape, which must be destroyed
   even then. */
PETSC_INTERN PetscErrorCode RDTapeCreate(RDSystem system, RDPlan plan, PetscInt order, PetscReal bytes, PetscReal t,
                                         Vec u, RDTape *tape);
PETSC_INTERN PetscErrorCode RDTapeDestroy(RDTape *tape);
/* As the function of an RDObserver */
PETSC_INTERN PetscErrorCode RDTapeAdd(RDTape tape, const RDBDFStage *stage, RDEquation equation, RDNonlinear nonlinear,
                                      Vec u);

PETSC_INTERN PetscInt            RDTapeGetLast(RDTape tape);
PETSC_INTERN const RDTapedStage *RDTapeGetStage(RDTape tape, PetscInt n);
/* The earliest stage from which on it holds every solution, while the run goes on */
PETSC_INTERN PetscInt RDTapeGetUnbroken(RDTape tape);
/* Of each unknown up to a stage: the greatest RMS value, and the greatest distance from its first mean */
PETSC_INTERN void RDTapeGetScales(RDTape tape, PetscInt n, const PetscReal *greatest[], const PetscReal *distance[]);
/* The solution of a stage, until the next call. It is cheapest to ask for them backward. NULL if it is lost, since a
   stage could not be solved again. */
PETSC_INTERN PetscErrorCode RDTapeGetSolution(RDTape tape, PetscInt n, Vec *u);
/* Gives an equation what N took from a stage's step, with the solution before it. */
PETSC_INTERN void RDTapeRestore(RDTape tape, PetscInt n, Vec old, RDEquation equation);
/* The stages that have been solved again */
PETSC_INTERN PetscInt64 RDTapeGetRepeats(RDTape tape);
