/* A fast reaction such as k a b gives a step a second root, at which a species has run out and gone on. That root is
   unstable, but a long implicit step damps the instability, and the way to it is smoother than the true solution. It
   lies beyond a fold, where a point's own block of the step's Jacobian is singular. What runs out need not be a field,
   as with the free sites 1 - q of an adsorbent. */
#include "rd/system/analysis/folds.h"
#include "rd/solver/safeguards/safeguard.h"

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  RDFolds *folds = safeguard->data;

  PetscFunctionBegin;
  if (safeguard->run->implicit) PetscCall(RDFoldsCreate(safeguard->run->system, folds));
  *needed = (PetscBool)(*folds != NULL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Admit(RDSafeguard safeguard, PetscReal t, PetscReal shift, Vec u, PetscBool *accept)
{
  const RDWatchedRun *run = safeguard->run;
  RDRange             range[RD_MAX_FIELDS];
  RDState             state;
  PetscBool           crossed;

  PetscFunctionBegin;
  PetscCall(RDMeasurementUpdate(run->measurement, run->system->grid, u));
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++)
    range[f] = (RDRange){run->measurement->field[f].min, run->measurement->field[f].max};
  PetscCall(RDEquationGetState(run->equation, t, u, &state));
  PetscCall(RDFoldsCrossed(*(RDFolds *)safeguard->data, &state, shift, range, &crossed));
  PetscCall(RDEquationRestoreState(run->equation, u, &state));
  *accept = (PetscBool)!crossed;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(RDSafeguard safeguard)
{
  return RDFoldsDestroy(safeguard->data);
}

const RDSafeguardType RDSafeguardFolds = {.name      = "folds",
                                          .purpose   = "no root lies on the unstable branch of a fast reaction",
                                          .objection = "the solver finds a root on the unstable branch of a reaction",
                                          .size      = sizeof(RDFolds),
                                          .setup     = SetUp,
                                          .admit     = Admit,
                                          .reset     = Reset};
