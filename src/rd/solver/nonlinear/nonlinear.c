/* A nonlinear solver as an object, and the functions that it gives its SNES. */
#include "pdhg/lent.h"
#include "rd/solver/nonlinear/anderson.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/analysis/stiffness.h"

static const PetscReal LINEAR_TOLERANCE = 1e-7;
static const RDScales  NO_SCALES; /* every field is dormant, and is measured in each iterate */

PetscErrorCode RDNonlinearResidual(RDNonlinear nonlinear, Vec u, Vec f)
{
  const RDStage *stage = &nonlinear->stage;

  return RDEquationResidualFollowed(nonlinear->equation, stage->t, u, stage->shift != 0 ? stage->base : NULL,
                                    stage->shift, nonlinear->follower, f);
}

PetscErrorCode RDNonlinearCountIterations(RDNonlinear nonlinear, PetscInt *iterations)
{
  PetscInt linear;

  PetscFunctionBegin;
  PetscCall(SNESGetIterationNumber(nonlinear->snes, iterations));
  PetscCall(SNESGetLinearSolveIterations(nonlinear->snes, &linear));
  *iterations += linear;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearJacobian(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift, Mat A, Mat B)
{
  PetscInt  iterations = 0;
  PetscBool frozen;
  Mat       action;

  PetscFunctionBegin;
  /* Rosenbrock's stages all share the Jacobian at the step's start, while u moves on. */
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, t, nonlinear->linear ? nonlinear->equation->old : u,
                                shift));
  if (nonlinear->solver != RD_ANDERSON && !nonlinear->linear)
    PetscCall(RDNonlinearCountIterations(nonlinear, &iterations));

  /* What the solve has spent on an older M is the best guess of what a new one would save. */
  const PetscReal saved =
    RDRecoveryIsWary(nonlinear) ? INFINITY : iterations - PetscMax(nonlinear->lagging.fresh_at, 0) - 1;

  if (nonlinear->engaged) iterations = 0; /* those of an earlier solve */
  if (iterations && nonlinear->own_snes && !nonlinear->is_pdhg) PetscCall(RDLaggingAfresh(nonlinear));
  else if (iterations) PetscCall(RDLaggingWithinSolve(nonlinear, iterations, saved, u, &frozen));
  PetscCall(RDLinearisationGetJacobian(&nonlinear->J, &action));
  if (B != action) PetscCall(RDLinearisationAssemble(&nonlinear->J, nonlinear->matrix));
  if (A != action && A != B) { /* from -snes_mf_operator */
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A TS tells its shift to the Jacobian alone. J's own operator costs nothing to form. */
PetscErrorCode RDNonlinearLinearise(RDNonlinear nonlinear, Vec u)
{
  Mat action;

  PetscFunctionBegin;
  PetscCall(RDLinearisationGetJacobian(&nonlinear->J, &action));
  PetscCall(nonlinear->jacobian(nonlinear->snes, u, action, action, nonlinear->jacobian_ctx));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDNonlinearMayRestrain(RDNonlinear nonlinear)
{
  return (PetscBool)(nonlinear->safeguards.restrain != NULL);
}

PetscErrorCode RDNonlinearRestrain(RDNonlinear nonlinear, Vec from, Vec to, PetscBool *moved)
{
  const RDNonlinearSafeguards *safeguards = &nonlinear->safeguards;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  if (safeguards->restrain) PetscCall(safeguards->restrain(safeguards->ctx, nonlinear->J.t, from, to, moved));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearBeforeStep(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal dt, PetscBool early)
{
  PetscFunctionBegin;
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, t, u, 1 / dt));
  PetscCall(RDLaggingBeforeStep(nonlinear, early));
  PetscCall(RDRecoveryBeforeStep(nonlinear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearFactor(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift)
{
  PetscFunctionBegin;
  RDNonlinearOutdate(nonlinear);
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, t, u, shift));
  PetscCall(RDPreconditionerRestore(nonlinear->M, RDPreconditionerGetKind(nonlinear->M), t, u, shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearPrecondition(RDNonlinear nonlinear, PetscReal t, Vec u, PetscReal shift, Vec f, Vec y)
{
  PetscFunctionBegin;
  PetscCall(RDLaggingBeforeSolve(nonlinear, t, u));
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, t, u, shift));
  PetscCall(RDPreconditionerApply(nonlinear->M, f, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OwnFunction(SNES snes PETSC_UNUSED, Vec u, Vec f, void *ctx)
{
  return RDNonlinearResidual(ctx, u, f);
}

static PetscErrorCode OwnJacobian(SNES snes PETSC_UNUSED, Vec u, Mat A, Mat B, void *ctx)
{
  const RDStage *stage = &((RDNonlinear)ctx)->stage;

  return RDNonlinearJacobian(ctx, stage->t, u, stage->shift, A, B);
}

/* M at u, whatever became of the last solve */
static PetscErrorCode Afresh(RDNonlinear nonlinear, Vec u)
{
  KSP ksp;
  PC  pc;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(nonlinear->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetFailedReason(pc, PC_NOERROR));
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, nonlinear->stage.t, u, nonlinear->stage.shift));
  PetscCall(RDLaggingAfresh(nonlinear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSolveLinear(RDNonlinear nonlinear, Vec u, Vec b, Vec x, PetscBool *solved)
{
  KSPConvergedReason reason = KSP_CONVERGED_ITERATING;
  KSP                ksp;
  Mat                action;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(nonlinear->snes, &ksp));
  PetscCall(RDLinearisationGetJacobian(&nonlinear->J, &action));
  PetscCall(KSPSetOperators(ksp, action, action));
  PetscCall(SNESKSPSetUseEW(nonlinear->snes, PETSC_FALSE));
  PetscCall(KSPSetTolerances(ksp, LINEAR_TOLERANCE, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT));
  nonlinear->stopping.shortfall = 0;
  for (PetscBool again = PETSC_TRUE; again && reason <= 0;) {
    PetscCall(Afresh(nonlinear, u));
    PetscCall(KSPSolve(ksp, b, x));
    PetscCall(KSPGetConvergedReason(ksp, &reason));
    if (RDInterruptionAsk(nonlinear->equation->interruption)) break;
    if (reason < 0) PetscCall(RDLaggingRecover(nonlinear, PETSC_TRUE, &again));
  }
  PetscCall(SNESKSPSetUseEW(nonlinear->snes, PETSC_TRUE));
  *solved = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OwnGuess(SNES snes PETSC_UNUSED, Vec u, void *ctx)
{
  RDNonlinear nonlinear = ctx;

  PetscFunctionBegin;
  PetscCall(VecCopy(nonlinear->guess, u));
  PetscCall(Afresh(nonlinear, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CreateSNES(RDNonlinear nonlinear)
{
  Vec f;

  PetscFunctionBegin;
  PetscCall(SNESCreate(nonlinear->system->grid->comm, &nonlinear->snes));
  PetscCall(
    SNESSetOptionsPrefix(nonlinear->snes, "rdsolve_")); /* out of the reach of the flags that are read in a solve */
  PetscCall(VecDuplicate(nonlinear->equation->old, &nonlinear->guess));
  PetscCall(VecDuplicate(nonlinear->guess, &f));
  PetscCall(SNESSetFunction(nonlinear->snes, f, OwnFunction, nonlinear));
  PetscCall(VecDestroy(&f));
  PetscCall(SNESSetJacobian(nonlinear->snes, NULL, NULL, OwnJacobian, nonlinear));
  PetscCall(SNESSetDivergenceTolerance(nonlinear->snes, PETSC_MAX_REAL)); /* |F| adds up unlike units */
  PetscCall(SNESSetComputeInitialGuess(nonlinear->snes, OwnGuess, nonlinear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* All that a solver learns, as it is at first */
static PetscErrorCode Start(RDNonlinear nonlinear, RDSolver solver)
{
  const RDPlan    plan  = nonlinear->plan;
  const PetscBool paper = (PetscBool)(solver == RD_PDHG_PAPER || solver == RD_PDHG_THEOREM);
  /* The reduced-space method has its own of the named kind, and needs M only for its estimate of the error. */
  const RDPreconditionerKind kind = nonlinear->system->feasible && !nonlinear->automatic && solver != RD_PDHG
                                      ? RD_PRECONDITIONER_AUTO
                                      : plan->preconditioner;

  PetscFunctionBegin;
  nonlinear->safeguards = (RDNonlinearSafeguards){0};
  nonlinear->memory     = (RDNonlinearState){0};
  nonlinear->counts     = (RDSolveCounts){0};
  nonlinear->stopping   = (RDStopping){.error = -1};
  nonlinear->lagging    = (RDLagging){.chooses = (PetscBool)(!paper && kind == RD_PRECONDITIONER_AUTO)};
  nonlinear->sor_pause  = 0;
  nonlinear->begun      = PETSC_FALSE;
  nonlinear->solving    = PETSC_FALSE;
  nonlinear->engaged    = RDProximalIsNeeded(nonlinear->system);
  RDNonlinearOutdate(nonlinear);
  PetscCall(RDStiffnessMayCollapse(nonlinear->system, &nonlinear->drift.watched));
  PetscCall(RDLinearisationMove(&nonlinear->J, nonlinear->equation, 0, NULL, 0));
  PetscCall(RDPreconditionerCreate(
    &nonlinear->J,
    nonlinear->lagging.chooses && !nonlinear->own_snes ? RDPreconditionerForSteps(nonlinear->system) : kind, paper,
    &nonlinear->M));
  RDPreconditionerSetRun(nonlinear->M, plan->max_time - plan->init_time, (PetscBool)(plan->accuracy > 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearCreate(RDEquation equation, const RDScales *scales, RDPlan plan, RDSolver solver, SNES snes,
                                 RDNonlinear *result)
{
  RDNonlinear nonlinear;
  Mat         action;

  PetscFunctionBegin;
  PetscCall(PetscNew(&nonlinear));
  *result    = nonlinear;
  *nonlinear = (struct _n_RDNonlinear){.equation       = equation,
                                       .system         = equation->system,
                                       .scales         = scales ? scales : &NO_SCALES,
                                       .plan           = plan,
                                       .snes           = snes,
                                       .own_snes       = (PetscBool)!snes,
                                       .solver         = RD_AUTO,
                                       .automatic      = (PetscBool)(solver == RD_AUTO),
                                       .anderson_depth = RD_ANDERSON_DEPTH};
  PetscCall(snes ? PetscObjectReference((PetscObject)snes) : CreateSNES(nonlinear));
  PetscCall(Start(nonlinear, solver));
  PetscCall(RDLinearisationGetJacobian(&nonlinear->J, &action));
  PetscCall(SNESSetJacobian(nonlinear->snes, action, action, NULL, NULL));
  PetscCall(SNESGetJacobian(nonlinear->snes, NULL, NULL, &nonlinear->jacobian, &nonlinear->jacobian_ctx));
  PetscCall(RDAndersonRegister());
  PetscCall(RDMethodsApply(nonlinear, nonlinear->automatic ? RDRecoveryChoice(nonlinear) : solver));
  PetscCall(RDAndersonSet(nonlinear->snes, nonlinear));
  PetscCall(SNESSetConvergenceTest(nonlinear->snes, RDStoppingTest, nonlinear, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* M and the matrix are made anew, since the stencil may have changed with the parameters. */
PetscErrorCode RDNonlinearRestart(RDNonlinear nonlinear)
{
  PetscFunctionBegin;
  PetscCall(RDPreconditionerDestroy(&nonlinear->M));
  PetscCall(RDMatrixDestroy(&nonlinear->matrix));
  PetscCall(RDProximalReset(&nonlinear->proximal));
  PetscCall(RDReducedDestroy(&nonlinear->reduced));
  PetscCall(RDSORDestroy(&nonlinear->sor));
  PetscCall(Start(nonlinear, nonlinear->solver));
  if (nonlinear->automatic && (nonlinear->solver != RD_ANDERSON || nonlinear->engaged))
    PetscCall(RDMethodsApply(nonlinear, RDRecoveryChoice(nonlinear)));
  PetscCall(RDProximalApply(nonlinear));
  PetscCall(RDNonlinearSetEstimate(nonlinear, &(PDHGEstimate){0}));
  PetscCall(RDNonlinearSetUp(nonlinear, nonlinear->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearDestroy(RDNonlinear *handle)
{
  RDNonlinear nonlinear = *handle;

  PetscFunctionBegin;
  if (!nonlinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESDestroy(&nonlinear->snes));
  PetscCall(RDPreconditionerDestroy(&nonlinear->M));
  PetscCall(RDMatrixDestroy(&nonlinear->matrix));
  PetscCall(RDProximalReset(&nonlinear->proximal));
  PetscCall(RDReducedDestroy(&nonlinear->reduced));
  PetscCall(RDSORDestroy(&nonlinear->sor));
  PetscCall(RDLinearisationReset(&nonlinear->J));
  PetscCall(RDDriftReset(&nonlinear->drift));
  PetscCall(VecDestroy(&nonlinear->diagonal));
  PetscCall(VecDestroy(&nonlinear->guess));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDNonlinearSetSafeguards(RDNonlinear nonlinear, const RDNonlinearSafeguards *safeguards)
{
  nonlinear->safeguards = *safeguards;
}

void RDNonlinearSetGoal(RDNonlinear nonlinear, PetscReal accuracy, PetscReal fraction, PetscBool exact)
{
  nonlinear->stopping.accuracy = accuracy;
  nonlinear->stopping.fraction = fraction;
  nonlinear->stopping.exact    = exact;
}

SNES RDNonlinearGetSNES(RDNonlinear nonlinear)
{
  return nonlinear->snes;
}

RDPreconditioner RDNonlinearLend(RDNonlinear nonlinear)
{
  return nonlinear->M;
}

PetscBool RDNonlinearIsEngaged(RDNonlinear nonlinear)
{
  return (PetscBool)(nonlinear && nonlinear->engaged);
}

RDMethod RDNonlinearGetMethod(RDNonlinear nonlinear)
{
  if (nonlinear->engaged && nonlinear->solver == RD_NEWTON_SOR) return (RDMethod){RD_NEWTON_SOR, -1, 0};
  if (nonlinear->engaged && !nonlinear->is_pdhg)
    return (RDMethod){nonlinear->solver, nonlinear->lagging.serves ? (PetscInt)RDReducedGetKind(nonlinear) : -1, 0};
  return (RDMethod){nonlinear->solver, nonlinear->lagging.serves ? (PetscInt)RDPreconditionerGetKind(nonlinear->M) : -1,
                    0};
}

PetscReal RDNonlinearGetRate(RDNonlinear nonlinear)
{
  return nonlinear->memory.rate;
}

void RDNonlinearScaleRate(RDNonlinear nonlinear, PetscReal growth)
{
  nonlinear->memory.rate = PetscMin(nonlinear->memory.rate * PetscMax(growth, 1), 1);
}

PetscBool RDNonlinearChooses(RDNonlinear nonlinear)
{
  return nonlinear->lagging.chooses;
}

PetscBool RDNonlinearIsAutomatic(RDNonlinear nonlinear)
{
  return nonlinear->automatic;
}

RDSolveCounts RDNonlinearGetCounts(RDNonlinear nonlinear)
{
  return nonlinear ? nonlinear->counts : (RDSolveCounts){0};
}

PetscErrorCode RDNonlinearGetSpectrumSeconds(RDNonlinear nonlinear, PetscReal *seconds)
{
  PetscFunctionBegin;
  *seconds = 0;
  if (nonlinear && nonlinear->is_pdhg) PetscCall(SNESPDHGGetStatistics(nonlinear->snes, NULL, seconds, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearGetTrace(RDNonlinear nonlinear, RDTrace *trace)
{
  PetscFunctionBegin;
  *trace = nonlinear ? nonlinear->stopping.trace : (RDTrace){0};
  if (!nonlinear || !trace->n || !nonlinear->is_pdhg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESPDHGGetSpectrum(nonlinear->snes, &trace->sigma_min, &trace->sigma_max));
  PetscCall(SNESPDHGGetStepSizes(nonlinear->snes, &trace->tau_u, &trace->tau_p));
  PetscCall(SNESPDHGGetDamping(nonlinear->snes, &trace->theta));
  PetscCall(SNESPDHGGetOmega(nonlinear->snes, &trace->omega));
  PetscFunctionReturn(PETSC_SUCCESS);
}
