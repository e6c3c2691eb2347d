/* A field that is next to nothing is no measure of its own error if a source is about to swamp it. Without a floor
   under its tolerance, the steps would follow the far tail of a pulse through hundreds of decades. */
#include "rd/solver/safeguards/safeguard.h"

/* Until a field reaches the first fraction of what its source will add in a step, the second is no error. */
static const PetscReal STIRRED = 1e-7, FAR_TAIL = 1e-12;
/* Below this fraction of its greatest size a field has died away. */
static const PetscReal FADED = 1e-3;
/* The accuracy to which fixed steps are solved */
static const PetscReal FIXED_ACCURACY = 1e-10;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = (PetscBool)(safeguard->run->events != NULL);
  return PETSC_SUCCESS;
}

/* The same for the step in which a switch brings a field back. */
static PetscErrorCode Revive(RDSafeguard safeguard, PetscReal dt)
{
  const RDWatchedRun *run                 = safeguard->run;
  RDScales           *scales              = run->scales;
  PetscReal           rate[RD_MAX_FIELDS] = {0};

  PetscFunctionBegin;
  for (PetscInt f = 0, faded = 0; f < RDUnknowns(run->system->grid); f++) {
    if (RDScalesIsDormant(scales, f) || scales->present[f] > FADED * scales->greatest[f]) continue;
    PetscCall(RDSafeguardNeedWork(safeguard, 1));
    if (!faded++) {
      PetscCall(RDEquationResidual(run->equation, run->t + dt, run->u, NULL, 0, run->work[0]));
      PetscCall(RDUnknownsNorm(run->system->grid, run->work[0], NORM_2, rate));
    }

    const PetscReal added = PetscMin(rate[f] * dt / sqrt(run->system->grid->total), scales->greatest[f]);

    if (scales->present[f] < added)
      scales->ahead[f] = fmax(scales->ahead[f], fmax(run->accuracy, FIXED_ACCURACY) * added);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt)
{
  const RDWatchedRun *run    = safeguard->run;
  RDScales           *scales = run->scales;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++) {
    const PetscReal forcing = RDEventsForcing(run->events, f, dt);

    scales->ahead[f] = scales->greatest[f] < STIRRED * forcing ? FAR_TAIL * forcing : 0;
  }
  if (run->history->n == 1) PetscCall(Revive(safeguard, dt));
  for (PetscInt f = 0; f < RDUnknowns(run->system->grid); f++)
    if (scales->ahead[f] > 0)
      PetscCall(RDSafeguardAct(safeguard, "allows %s an error of %g", run->system->field[f], scales->ahead[f]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardSources = {.name    = "sources",
                                            .purpose = "an empty field's error is measured against its coming source",
                                            .setup   = SetUp,
                                            .prepare = Prepare};
