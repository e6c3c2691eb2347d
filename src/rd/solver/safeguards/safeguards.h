/* All the safeguards of a run. Each function asks those that are on and needed, in turn, for the method of its name. */
#pragma once

#include "rd/solver/nonlinear/nonlinear.h"
#include "rd/solver/safeguards/safeguard.h"

enum {
#define RD_SAFEGUARD(Name) RD_SAFEGUARD_##Name,
#include "rd/solver/safeguards/list.h"
#undef RD_SAFEGUARD
  RD_SAFEGUARDS
};

typedef struct {
  RDWatchedRun run;
  PetscBool    ready;     /* they are set up */
  const char  *objection; /* to the last root or stage, if that was rejected */
  PetscInt64   spurious;  /* stages so far that count as failed solves */

  /* Private */
  struct _n_RDSafeguard all[RD_SAFEGUARDS];
} RDSafeguards;

/* For zeros, which must then stay where they are. Reads -rd_safeguard_NAME. */
PETSC_INTERN PetscErrorCode RDSafeguardsCreate(RDSafeguards *safeguards, RDOptions *options);
/* For the run as it is described. */
PETSC_INTERN PetscErrorCode RDSafeguardsSetUp(RDSafeguards *safeguards);
/* Undoes that, even if the system has changed since. The switches and the work vectors stay. */
PETSC_INTERN PetscErrorCode RDSafeguardsReset(RDSafeguards *safeguards);
PETSC_INTERN PetscErrorCode RDSafeguardsDestroy(RDSafeguards *safeguards);
PETSC_INTERN PetscErrorCode RDSafeguardsView(RDSafeguards *safeguards, PetscViewer viewer);

PETSC_INTERN PetscErrorCode RDSafeguardsBegin(RDSafeguards *safeguards, PetscReal dt);
PETSC_INTERN PetscErrorCode RDSafeguardsPropose(RDSafeguards *safeguards, PetscReal *dt);
PETSC_INTERN PetscErrorCode RDSafeguardsLimit(RDSafeguards *safeguards, RDStepLimit *limit);
PETSC_INTERN PetscErrorCode RDSafeguardsPrepare(RDSafeguards *safeguards, PetscReal dt);
PETSC_INTERN PetscErrorCode RDSafeguardsGuess(RDSafeguards *safeguards, PetscReal t, Vec u);
PETSC_INTERN PetscErrorCode RDSafeguardsCheck(RDSafeguards *safeguards, PetscReal t, Vec u, PetscBool *accept);
/* The methods that a nonlinear solver calls */
PETSC_INTERN RDNonlinearSafeguards RDSafeguardsOfSolves(RDSafeguards *safeguards);
