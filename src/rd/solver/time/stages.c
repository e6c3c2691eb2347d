#include "rd/solver/time/stages.h"
#include "rd/solver/time/guess.h"
#include "rd/solver/time/wrapper.h"

/* A solve's error may be this fraction of a step's, unless the integrator knows better. */
static const PetscReal SOLVER_FRACTION = 0.01;
static const PetscReal USUAL_SHIFT     = 2; /* of BDF, times its step */

static PetscErrorCode IFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot, Vec f, void *ctx)
{
  return RDEquationResidual(((RDStages *)ctx)->equation, t, u, udot, 0, f);
}

static PetscErrorCode RHSFunction(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec n, void *ctx)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual(((RDStages *)ctx)->equation, t, u, NULL, 0, n));
  PetscCall(VecScale(n, -1));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IJacobian(TS ts PETSC_UNUSED, PetscReal t, Vec u, Vec udot PETSC_UNUSED, PetscReal shift, Mat A,
                                Mat B, void *ctx)
{
  return RDNonlinearJacobian(((RDStages *)ctx)->nonlinear, t, u, shift, A, B);
}

static Vec Nearest(const RDStepperState *state, PetscReal t)
{
  PetscInt nearest = 0;

  for (PetscInt j = 1; j < state->states; j++)
    if (PetscAbsReal(state->state_time[j] - t) < PetscAbsReal(state->state_time[nearest] - t)) nearest = j;
  return state->state[nearest];
}

static RDGuess KindOfGuess(const RDStages *stages)
{
  if (stages->plan->guess != RD_GUESS_DEFAULT) return stages->plan->guess;
  return stages->solver == RD_PDHG_PAPER || stages->equation->system->behaviour.noisy ? RD_GUESS_PREVIOUS
                                                                                      : RD_GUESS_EXTRAPOLATE;
}

static PetscErrorCode StartSolve(SNES snes, Vec x, void *ctx)
{
  RDStages         *stages    = ctx;
  const RDNonlinear nonlinear = stages->nonlinear;
  const RDBDF      *bdf       = RDBDFGet(stages->ts);
  const PetscReal   start     = RDStandingOf(stages->ts).t;
  const PetscBool   exact     = (PetscBool)(!stages->linear && (stages->replayed || !stages->staged));
  Vec               f;

  PetscFunctionBegin;
  stages->solving = PETSC_TRUE;
  RDNonlinearSetGoal(nonlinear, stages->plan->accuracy > 0 ? RDAccuracyOf(stages->ts) : 0,
                     bdf && bdf->fraction > 0 ? bdf->fraction : SOLVER_FRACTION, exact);
  /* A linear stage's unknown is an increment. That, and one whose solution is known, take M at the step's start. */
  if (stages->linear || exact) PetscCall(RDNonlinearBegin(nonlinear, start, stages->equation->old));
  if (stages->linear) PetscFunctionReturn(PETSC_SUCCESS);
  if (!stages->staged) { /* before its first stage, ARKIMEX solves F = 0 for u' */
    Vec u;

    PetscCall(TSGetSolution(stages->ts, &u));
    PetscFunctionReturn(RHSFunction(stages->ts, start, u, x, stages));
  }
  if (stages->replayed) PetscFunctionReturn(VecCopy(Nearest(stages->replayed, stages->time), x));
  PetscCall(SNESGetFunction(snes, &f, NULL, NULL));
  PetscCall(
    RDGuessMake(KindOfGuess(stages), stages->equation, nonlinear, stages->history, bdf, start, stages->time, f, x));
  PetscCall(RDSafeguardsGuess(stages->safeguards, stages->time, x));
  if (stages->safeguards->run.false_roots) RDNonlinearOutdate(nonlinear);
  PetscCall(RDNonlinearBegin(nonlinear, stages->time, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PETSc's types call the SNES themselves, so a solve is ended at the next word from them. */
static PetscErrorCode EndSolve(RDStages *stages)
{
  const RDStanding    now = RDStandingOf(stages->ts);
  SNESConvergedReason reason;
  PetscBool           bdf;
  Vec                 x;

  PetscFunctionBegin;
  if (!stages->solving) PetscFunctionReturn(PETSC_SUCCESS);
  stages->solving = PETSC_FALSE;
  PetscCall(RDNonlinearEnd(stages->nonlinear));
  if (stages->replayed || !now.restarts || stages->time > now.t + 0.75 * now.dt) PetscFunctionReturn(PETSC_SUCCESS);
  /* PETSc's BDF begins with a half step, and keeps it in its history. So must a checkpoint. */
  PetscCall(PetscObjectTypeCompare((PetscObject)stages->ts, TSBDF, &bdf));
  PetscCall(SNESGetConvergedReason(RDNonlinearGetSNES(stages->nonlinear), &reason));
  PetscCall(SNESGetSolution(RDNonlinearGetSNES(stages->nonlinear), &x));
  if (bdf && reason >= 0) PetscCall(RDSolutionHistoryPush(stages->history, stages->time, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An explicit type refuses an implicit function, and an implicit one would count both. */
PetscErrorCode RDStagesConnect(RDStages *stages, PetscBool implicit)
{
  const TS ts = stages->ts;
  SNES     snes;
  Vec      u, f;

  PetscFunctionBegin;
  if (stages->connected && stages->implicit == implicit) PetscFunctionReturn(PETSC_SUCCESS);
  stages->connected = PETSC_TRUE;
  stages->implicit  = implicit;
  PetscCall(RDWrapperDropFunctions(ts));
  if (!implicit) PetscFunctionReturn(TSSetRHSFunction(ts, NULL, RHSFunction, stages));
  PetscCall(TSGetSolution(ts, &u));
  PetscCall(VecDuplicate(u, &f));
  PetscCall(TSSetIFunction(ts, f, IFunction, stages));
  PetscCall(VecDestroy(&f));
  if (stages->nonlinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(TSSetIJacobian(ts, NULL, NULL, IJacobian, stages));
  PetscCall(TSGetSNES(ts, &snes));
  PetscCall(
    RDNonlinearCreate(stages->equation, stages->scales, stages->plan, stages->solver, snes, &stages->nonlinear));
  PetscCall(SNESSetComputeInitialGuess(snes, StartSolve, stages));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStagesSetUp(RDStages *stages)
{
  TSType type;

  PetscFunctionBegin;
  PetscCall(TSGetType(stages->ts, &type));
  PetscCall(RDStagesConnect(stages, (PetscBool)!RDIntegratorIsExplicit(type)));
  stages->linear = (PetscBool)!strcmp(type, TSROSW);
  if (stages->implicit) PetscCall(RDNonlinearSetUp(stages->nonlinear, stages->linear));
  PetscCall(TSSetUp(stages->ts));
  if (stages->implicit) PetscCall(SNESSetUp(RDNonlinearGetSNES(stages->nonlinear)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDStagesSolve(const RDStages *stages)
{
  return (PetscBool)(stages->implicit && !RDBDFFormula(stages->ts));
}

void RDStagesBeginStep(RDStages *stages)
{
  stages->staged = PETSC_FALSE;
}

PetscErrorCode RDStagesBegin(RDStages *stages, PetscReal t)
{
  PetscFunctionBegin;
  PetscCall(EndSolve(stages));
  stages->staged       = PETSC_TRUE;
  stages->time         = t;
  stages->equation->dt = RDStandingOf(stages->ts).dt;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The result of a step without a solve may be as wrong as a root. That of an explicit one lies beyond no fold, and for
 * a Rosenbrock step the folds are taken to be those of BDF. */
static PetscErrorCode Admit(RDStages *stages, PetscReal t, Vec u, PetscBool *accept)
{
  const RDNonlinearSafeguards safeguards = RDSafeguardsOfSolves(stages->safeguards);
  const PetscReal shift = RDBDFIsExplicit(stages->ts) ? RD_HOLDING_SHIFT : USUAL_SHIFT / stages->equation->dt;
  RDRoot          root  = RD_ROOT_TRUE;

  PetscFunctionBegin;
  if (safeguards.admit) PetscCall(safeguards.admit(safeguards.ctx, t, shift, u, &root));
  *accept = (PetscBool)(root == RD_ROOT_TRUE);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStagesCheck(RDStages *stages, PetscReal t, Vec u, PetscBool *accept)
{
  SNESConvergedReason reason = SNES_CONVERGED_ITERATING;

  PetscFunctionBegin;
  PetscCall(EndSolve(stages));
  if (stages->implicit) PetscCall(SNESGetConvergedReason(RDNonlinearGetSNES(stages->nonlinear), &reason));
  *accept = (PetscBool)(reason >= 0);
  if (RDBDFFormula(stages->ts)) PetscCall(Admit(stages, t, u, accept));
  if (*accept) PetscCall(RDSafeguardsCheck(stages->safeguards, t, u, accept));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStagesEndStep(RDStages *stages)
{
  return EndSolve(stages);
}
