/* What a derivative by one of the scope's names adds in time. All functions are collective. */
#pragma once

#include "rd/system/system.h"

/* latent.c. A name that is 0 may switch a pulse off, whose derivative the steps must follow all the same. Before a run
   begins, this shows such formulas to its events. */
PETSC_INTERN PetscErrorCode RDSystemRevealEvents(RDSystem system, PetscInt name);

/* The jumps in time of the equations, as a parameter moves them; NULL if it moves none. */
typedef struct _n_RDSwitches *RDSwitches;

PETSC_INTERN PetscErrorCode RDSwitchesCreate(RDSystem system, PetscInt parameter, RDSwitches *switches);
PETSC_INTERN PetscErrorCode RDSwitchesDestroy(RDSwitches *switches);
/* The first time after `from`, and up to `to`, at which a formula is on another piece; else PETSC_MAX_REAL. */
PETSC_INTERN PetscReal RDSwitchesNext(RDSwitches switches, PetscReal from, PetscReal to);
/* The derivative by the parameter of the time of a switch between two close times, or 0 */
PETSC_INTERN PetscErrorCode RDSwitchesGetRate(RDSwitches switches, const PetscReal around[2], PetscReal *rate);
