/* The solve of one stage: its attempts, with and without the bounds, and the verdict on each. */
#include "rd/solver/log.h"
#include "rd/solver/nonlinear/anderson.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"

enum { MAX_ATTEMPTS = 5 }; /* at one stage: enough for each recovery to have its turn */

enum { PER_SMOOTH_ITERATION = 5 }; /* iterations with multipliers */

PetscErrorCode RDNonlinearBegin(RDNonlinear nonlinear, PetscReal t, Vec guess)
{
  PetscFunctionBegin;
  nonlinear->begun = PETSC_TRUE;
  PetscCall(RDEquationMoveBounds(nonlinear->equation, t));
  if (RDRecoveryIsWary(nonlinear)) RDNonlinearOutdate(nonlinear);
  PetscCall(RDLaggingBeforeSolve(nonlinear, t, guess));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Multipliers take several iterations for each that M alone would, and many even if it is exact. */
static PetscInt OwedToM(RDNonlinear nonlinear, PetscInt iterations)
{
  return nonlinear->is_pdhg && nonlinear->proximal.uneven ? 1 + iterations / PER_SMOOTH_ITERATION : 1;
}

PetscErrorCode RDNonlinearEnd(RDNonlinear nonlinear)
{
  const RDNonlinearSafeguards *safeguards = &nonlinear->safeguards;
  SNESConvergedReason          reason;
  PetscInt                     iterations;
  Vec                          u;

  PetscFunctionBegin;
  if (!nonlinear->begun) PetscFunctionReturn(PETSC_SUCCESS);
  nonlinear->begun = PETSC_FALSE;
  nonlinear->root  = RD_ROOT_TRUE;
  PetscCall(SNESGetConvergedReason(nonlinear->snes, &reason));
  PetscCall(RDNonlinearCountIterations(nonlinear, &iterations));
  PetscCall(RDLaggingAfterSolve(nonlinear, nonlinear->engaged ? OwedToM(nonlinear, iterations) : iterations,
                                (PetscBool)(reason < 0)));
  PetscCall(SNESGetSolution(nonlinear->snes, &u));
  PetscCall(RDProximalEnd(nonlinear, (PetscBool)(reason > 0), u));
  if (reason < 0)
    PetscCall(RDInfo(nonlinear->system->grid->comm,
                     "t = %g: %s with %s failed after %" PetscInt_FMT " iterations: %s\n", nonlinear->J.t,
                     RDSolvers[nonlinear->solver], RDPreconditioners[RDPreconditionerGetKind(nonlinear->M)], iterations,
                     SNESConvergedReasons[reason]));
  if (reason > 0 && safeguards->admit && !nonlinear->linear && !nonlinear->stopping.exact)
    PetscCall(safeguards->admit(safeguards->ctx, nonlinear->J.t, nonlinear->J.shift, u, &nonlinear->root));
  if (nonlinear->root != RD_ROOT_TRUE) {
    PetscCall(SNESSetConvergedReason(nonlinear->snes, reason = SNES_DIVERGED_LOCAL_MIN));
    nonlinear->memory.misled = 1;
    if (nonlinear->system->ops.blend) nonlinear->drift.watched = PETSC_TRUE;
  }
  nonlinear->counts.stalled += reason == SNES_CONVERGED_SNORM_RELATIVE;
  nonlinear->counts.failed += reason < 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Attempt(RDNonlinear nonlinear, Vec u, RDOutcome *outcome)
{
  PetscInt iterations, linear_iterations;

  PetscFunctionBegin;
  nonlinear->begun = PETSC_TRUE; /* also if the program has its own first guess */
  PetscCall(RDAndersonSolve(nonlinear->snes, u));
  PetscCall(RDNonlinearEnd(nonlinear));
  PetscCall(SNESGetIterationNumber(nonlinear->snes, &iterations));
  PetscCall(SNESGetLinearSolveIterations(nonlinear->snes, &linear_iterations));
  PetscCall(SNESGetConvergedReason(nonlinear->snes, &outcome->reason));
  outcome->iterations += iterations;
  outcome->linear_iterations += linear_iterations;
  outcome->applications = PetscMax(iterations, linear_iterations);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A named Newton's method stays as its options have made it, and is the smooth one anyway while no bound is reached. A
   solve by itself is asked for its multipliers. */
PetscBool RDNonlinearMayRest(RDNonlinear nonlinear)
{
  if (!nonlinear->system->feasible || nonlinear->system->variation) return PETSC_FALSE;
  if (nonlinear->own_snes) return (PetscBool)(nonlinear->stage.shift == RD_HOLDING_SHIFT);
  return (PetscBool)(nonlinear->automatic || nonlinear->is_pdhg);
}

static PetscErrorCode AttemptWithinBounds(RDNonlinear nonlinear, Vec u, RDOutcome *outcome)
{
  PetscBool active = PETSC_TRUE, within = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(RDEquationMoveBounds(nonlinear->equation, nonlinear->stage.t));
  if (RDNonlinearMayRest(nonlinear)) PetscCall(RDBoundsAreActive(nonlinear, &active));
  PetscCall(RDRecoveryEngage(nonlinear, active));
  if (active) PetscCall(RDRecoveryBeforeBoundedSolve(nonlinear));
  PetscCall(Attempt(nonlinear, u, outcome));
  if (active) PetscFunctionReturn(PETSC_SUCCESS);
  if (outcome->reason > 0) PetscCall(RDBoundsAdmit(nonlinear, u, &within));
  if (within) PetscFunctionReturn(PETSC_SUCCESS);
  nonlinear->counts.failed -= outcome->reason < 0; /* there may be no solution without the bounds */
  PetscCall(RDRecoveryEngage(nonlinear, PETSC_TRUE));
  PetscCall(Attempt(nonlinear, u, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSolve(RDNonlinear nonlinear, const RDStage *stage, Vec u, RDOutcome *outcome)
{
  PetscBool again = PETSC_TRUE;

  PetscFunctionBegin;
  *outcome           = (RDOutcome){0};
  nonlinear->stage   = *stage;
  nonlinear->solving = PETSC_TRUE;
  if (nonlinear->own_snes) PetscCall(VecCopy(u, nonlinear->guess));
  for (PetscInt attempt = 1; again; attempt++) {
    PetscCall((nonlinear->system->feasible && attempt == 1 ? AttemptWithinBounds : Attempt)(nonlinear, u, outcome));
    if (outcome->reason > 0 || attempt == MAX_ATTEMPTS || RDInterruptionAsk(nonlinear->equation->interruption)) break;
    if (nonlinear->root != RD_ROOT_RETRY) PetscCall(RDRecover(nonlinear, stage->firm, &again));
    nonlinear->counts.retried += again;
  }
  if (outcome->reason > 0) RDRecoveryAfterSolve(nonlinear, outcome->applications);
  nonlinear->solving = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
