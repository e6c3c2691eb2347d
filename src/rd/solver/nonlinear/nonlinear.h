/* The SNES of a TS for an equation: a named solver from PETSc's parts and ours, with its M, its Jacobian and its rule
   for stopping. */
#pragma once

#include "rd/solver/nonlinear/stopping.h"
#include "rd/system/jacobian/matrix.h"

typedef struct {
  RDPlan           plan;
  RDSolver         solver; /* never RD_AUTO */
  SNES             snes;
  RDStopping       stopping; /* with the equation and M */
  RDUpkeep         upkeep;
  RDNonlinearState memory;    /* but for the estimate and the upkeep, which are kept where they are used */
  PetscBool        automatic; /* the solver is ours to change */
  PetscBool        is_pdhg;

  /* Private */
  RDMatrix  matrix; /* if the solver's own PC needs one */
  Vec       work;
  PetscReal first_linear_residual;
} RDNonlinear;

/* NULL, or why a solver does not apply. */
PETSC_INTERN const char *RDNonlinearObstacle(RDSystem system, RDPlan plan, RDSolver solver);
/* Before PETSc's options are read. */
PETSC_INTERN PetscErrorCode RDNonlinearCreate(TS ts, RDEquation equation, const RDScales *scales, RDPlan plan,
                                              RDSolver solver, RDNonlinear *nonlinear);
/* After them, and again after a program has had its say: gives the solver what it needs, whoever chose it. */
PETSC_INTERN PetscErrorCode RDNonlinearSetUp(RDNonlinear *nonlinear);
PETSC_INTERN PetscErrorCode RDNonlinearReset(RDNonlinear *nonlinear);
/* Sets the point of the Jacobian, and assembles B unless it is the shell. */
PETSC_INTERN PetscErrorCode RDNonlinearJacobian(RDNonlinear *nonlinear, PetscReal t, Vec u, PetscReal shift, Mat A,
                                                Mat B);

/* Around a step, and each of its solves. */
PETSC_INTERN PetscErrorCode RDNonlinearBeforeStep(RDNonlinear *nonlinear, PetscReal t, Vec u, PetscReal dt,
                                                  PetscBool early);
PETSC_INTERN PetscErrorCode RDNonlinearAfterSolve(RDNonlinear *nonlinear);
/* After a failed solve: changes M or the solver if that may help. `needed` says that the step should not be shortened.
 */
PETSC_INTERN PetscErrorCode RDNonlinearMend(RDNonlinear *nonlinear, PetscBool needed, PetscBool *mended);

/* What it remembers, out to a checkpoint and back. `frozen` is where a local M was frozen, or NULL. */
PETSC_INTERN PetscErrorCode RDNonlinearSave(const RDNonlinear *nonlinear, RDNonlinearState *state, Vec *frozen);
PETSC_INTERN PetscErrorCode RDNonlinearLoad(RDNonlinear *nonlinear, const RDNonlinearState *state, Vec frozen);
/* Whether J has been found to change so abruptly that a small update says little of the error. */
PETSC_INTERN PetscBool RDNonlinearIsWary(const RDNonlinear *nonlinear);
