/* Beyond a pole, such as that of u / (K + u) at -K, lies a root that is no solution. No stage may cross one, and point
   by point the first guess and the iterates stop short of it; so they do of the far end of a sink's ramp. */
#include "rd/solver/safeguards/safeguard.h"

/* A solution that ends at a pole bounces off it by the solver's error, with steps that are short but not negligible.
   Only there do so many solves fail within this fraction of the time so far. */
enum { MAX_BOUNCES = 200 };
static const PetscReal INSTANT = 1e-4;

typedef struct {
  PetscReal  since;  /* the start of such an instant */
  PetscInt64 failed; /* solves by then */
} Poles;

static PetscErrorCode SetUp(RDSafeguard safeguard, PetscBool *needed)
{
  *needed = RDHazardsMayHold(safeguard->run->hazards);
  return PETSC_SUCCESS;
}

static PetscErrorCode Prepare(RDSafeguard safeguard, PetscReal dt PETSC_UNUSED)
{
  RDWatchedRun    *run    = safeguard->run;
  Poles           *poles  = safeguard->data;
  const PetscInt64 failed = run->record->failed_solves;

  PetscFunctionBegin;
  if (!poles->failed || run->t - poles->since > INSTANT * (run->t - run->plan->init_time))
    *poles = (Poles){run->t, failed};
  if (run->system->behaviour.ramped || failed - poles->failed <= MAX_BOUNCES) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSafeguardAct(safeguard, "ends the run after %" PetscInt64_FMT " failed solves", failed - poles->failed));
  PetscCall(PetscStrncpy(run->halt, safeguard->type->objection, sizeof(run->halt)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Guess(RDSafeguard safeguard, PetscReal t, Vec u)
{
  const RDWatchedRun *run = safeguard->run;

  return RDHazardsHoldGuess(run->hazards, run->t, run->equation->old, t, u);
}

static PetscErrorCode Restrain(RDSafeguard safeguard, PetscReal t, Vec from, Vec to, PetscBool *moved)
{
  return RDHazardsHoldBack(safeguard->run->hazards, t, from, to, moved);
}

static PetscErrorCode Differ(RDSafeguard safeguard, PetscReal t, Vec u0, Vec u1, PetscBool *differ)
{
  return RDHazardsDiffer(safeguard->run->hazards, t, u0, u1, differ);
}

static PetscErrorCode Check(RDSafeguard safeguard, PetscReal t, Vec u, PetscBool *accept)
{
  const RDWatchedRun *run = safeguard->run;
  PetscBool           crosses;

  PetscFunctionBegin;
  PetscCall(RDHazardsSkipPole(run->hazards, run->t, run->equation->old, t, u, &crosses));
  *accept = (PetscBool)!crosses;
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDSafeguardType RDSafeguardPoles = {.name    = "poles",
                                          .purpose = "no iterate or stage crosses a pole of the equation",
                                          .objection =
                                            "the solution runs into a pole, where a divisor of the equation is 0",
                                          .spurious = PETSC_TRUE,
                                          .size     = sizeof(Poles),
                                          .setup    = SetUp,
                                          .prepare  = Prepare,
                                          .guess    = Guess,
                                          .restrain = Restrain,
                                          .differ   = Differ,
                                          .check    = Check};
