/* Which type and adapter a TS has: as the plan, PETSc's options and the program say, if that suits the system. */
#pragma once

#include "rd/settings/plan.h"
#include "rd/system/system.h"

/* Completes a plan with what only the system can tell. */
PETSC_INTERN PetscErrorCode RDIntegratorChoose(RDSystem system, RDPlan plan);
/* Gives a TS the plan's times and first step. */
PETSC_INTERN PetscErrorCode RDIntegratorSetTimes(TS ts, RDPlan plan);
/* Gives it the plan's type and control of steps, and then PETSc's options. */
PETSC_INTERN PetscErrorCode RDIntegratorConfigure(TS ts, RDSystem system, RDPlan plan);
/* Before a run: TSSetTimeStep() names a step as -ts_dt does, which is a fixed one unless a tolerance is named too. */
PETSC_INTERN PetscErrorCode RDIntegratorKeepProgramsStep(TS ts, RDPlan plan);
/* Refuses an integrator that would give a wrong answer, and gives its order. */
PETSC_INTERN PetscErrorCode RDIntegratorCheck(TS ts, RDSystem system, RDPlan plan, PetscInt *order);
/* Whether its adapter proposes nothing */
PETSC_INTERN PetscErrorCode RDIntegratorHasFixedSteps(TS ts, PetscBool *fixed);
