/* A transform leaves round-off everywhere, and ahead of a front an unstable uniform state magnifies it. The defaults
   keep clear of that; a named spectral Laplacian or preconditioner can only be warned of. */
#include "rd/system/analysis/roundoff.h"
#include "rd/solver/safeguards/safeguard.h"

/* Round-off that has grown by e to the first is about to show where a field is still below the second fraction of its
   greatest value. */
static const PetscReal FOLDINGS = 20, EMPTY = 1e-5;

typedef struct {
  PetscReal rate; /* of growth at the start; 0 once it has been looked at again */
} RoundOff;

static PetscErrorCode Rate(const RDWatchedRun *run, PetscReal fraction, PetscReal *rate)
{
  RDState state;

  PetscFunctionBegin;
  PetscCall(RDEquationGetState(run->equation, run->t, run->u, &state));
  PetscCall(RDRoundOffGrowthRate(run->system, &state, fraction, rate));
  PetscCall(RDEquationRestoreState(run->equation, run->u, &state));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  const RDWatchedRun *run      = safeguard->run;
  RoundOff           *roundoff = safeguard->data;

  PetscFunctionBegin;
  if (run->warnings && run->system->ops.action && !run->system->behaviour.noisy &&
      (run->system->grid->spectral || run->spreads))
    PetscCall(Rate(run, RD_ABSENT, &roundoff->rate));
  *needed = (PetscBool)(roundoff->rate > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt)
{
  const RDWatchedRun *run      = safeguard->run;
  RoundOff           *roundoff = safeguard->data;
  const PetscReal     first    = roundoff->rate;
  PetscReal           rate;

  PetscFunctionBegin;
  if (first * (run->t + dt - run->plan->init_time) < FOLDINGS) PetscFunctionReturn(PETSC_SUCCESS);
  roundoff->rate = 0;
  PetscCall(Rate(run, EMPTY, &rate));
  if (rate <= first / 2) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSafeguardAct(safeguard, "warns of growth at the rate %g", rate));
  PetscCall(RDWarn(run->warnings,
                   "from about t = %.3g round-off may grow on the unstable uniform state ahead of a front; use "
                   "-rd_laplacian fd, and leave -rd_solver and -rd_preconditioner to auto",
                   run->t));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardRoundOff = {.name    = "roundoff",
                                             .purpose = "warns if a transform's round-off grows ahead of a front",
                                             .size    = sizeof(RoundOff),
                                             .setup   = SetUp,
                                             .prepare = Prepare};
