/* docs/solvers.md has the measurements behind the constants. */
#include <petsc/private/petscimpl.h>
#include <pdhg.h>
#include "pdhg/snes/restraint.h"
#include "rd/solver/nonlinear/anderson.h"
#include "rd/solver/nonlinear/nonlinear.h"

enum { MAX_SWEEPS = 2000, JACOBIAN_LAG = 3 };
enum { NEWTON_STEPS = 10 }; /* that auto takes with Newton-Krylov before it tries Anderson's method again */

/* An inner solve need go no further than would end the Newton iteration, with this much to spare. */
static const PetscReal ENOUGH = 0.8;
/* Otherwise it reduces its residual by these factors: SOR's; Eisenstat and Walker's first, and their greatest. */
static const PetscReal SOR_FORCING = 1e-4, FIRST_FORCING = 1e-4, GREATEST_FORCING = 1e-2;

static PetscErrorCode KSPConverged_Enough(KSP ksp, PetscInt it, PetscReal norm, KSPConvergedReason *reason, void *ctx)
{
  RDNonlinear *nonlinear = (RDNonlinear *)ctx;
  PetscReal    rtol, atol, divtol;

  PetscFunctionBegin;
  if (!it) nonlinear->first_linear_residual = norm;
  PetscCall(KSPGetTolerances(ksp, &rtol, &atol, &divtol, NULL));
  *reason = KSP_CONVERGED_ITERATING;
  if (PetscIsInfOrNanReal(norm)) *reason = KSP_DIVERGED_NANORINF;
  else if (norm <= atol) *reason = KSP_CONVERGED_ATOL;
  else if (it && norm <= PetscMax(rtol, ENOUGH * nonlinear->stopping.shortfall) * nonlinear->first_linear_residual)
    *reason = KSP_CONVERGED_RTOL;
  else if (norm > divtol * nonlinear->first_linear_residual) *reason = KSP_DIVERGED_DTOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Young's optimum, from the Jacobi iteration's rate 1 - shift / diagonal on the smoothest mode. The number of sweeps
   follows from the rate omega - 1, which spares the sweeps any residual. */
static PetscErrorCode ChooseSweeps(KSP ksp, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED, void *ctx)
{
  RDNonlinear *nonlinear = (RDNonlinear *)ctx;
  PetscReal    diagonal, omega;
  PetscBool    given_omega, given_sweeps;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(
    PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, "-pc_sor_omega", &given_omega));
  PetscCall(PetscOptionsHasName(((PetscObject)ksp)->options, ((PetscObject)ksp)->prefix, "-ksp_max_it", &given_sweeps));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(MatGetDiagonal(RDMatrixGet(nonlinear->matrix), nonlinear->work));
  PetscCall(VecNorm(nonlinear->work, NORM_INFINITY, &diagonal));

  const PetscReal gap = PetscMin(nonlinear->stopping.equation->shift / diagonal, 1);

  omega = 2 / (1 + PetscSqrtReal(gap * (2 - gap)));
  if (!given_omega) PetscCall(PCSORSetOmega(pc, omega));

  const PetscReal gain = -PetscLogReal(PetscMax(omega - 1, 0.05));
  const PetscReal least =
    -PetscLogReal(PetscMin(PetscMax(SOR_FORCING, ENOUGH * nonlinear->stopping.shortfall), 1)) / gain;
  const PetscReal sweeps =
    least + 2 * PetscLogReal(least + 1) / gain + 1; /* at the optimum the error is n (omega - 1)^n */

  if (!given_sweeps)
    PetscCall(KSPSetTolerances(ksp, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT,
                               sweeps < MAX_SWEEPS ? (PetscInt)sweeps : MAX_SWEEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDNonlinearIsWary(const RDNonlinear *nonlinear)
{
  return (PetscBool)(nonlinear->automatic && nonlinear->memory.newton_steps > NEWTON_STEPS);
}

/* Newton's method would leap to and fro over a sink that saturates, and converges from where it is steepest: just above
 * 0. */
static PetscErrorCode StopAtZero(Vec x, Vec y)
{
  const PetscScalar *from;
  PetscScalar       *step;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArray(y, &step));
  for (PetscInt i = 0; i < n; i++)
    if (step[i] / from[i] > 1 && fabs(from[i]) > 1e-9 * fabs(step[i])) step[i] = from[i] - 1e-14 * fabs(from[i]);
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscCall(VecRestoreArray(y, &step));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Shortens Newton's step y, point by point. */
static PetscErrorCode HoldBack(SNESLineSearch search, Vec x, Vec y, PetscBool *changed, void *ctx)
{
  const RDEquation equation = ((RDNonlinear *)ctx)->stopping.equation;
  PetscBool        held;
  Vec              next;

  PetscFunctionBegin;
  *changed = RDNonlinearIsWary(ctx);
  if (*changed) PetscCall(StopAtZero(x, y));
  if (!RDHazardsMayHold(equation->hazards)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SNESLineSearchGetVecs(search, NULL, NULL, NULL, &next, NULL));
  PetscCall(VecWAXPY(next, -1, y, x));
  PetscCall(RDHazardsHoldBack(equation->hazards, equation->t, x, next, &held));
  if (held) PetscCall(VecWAXPY(y, -1, next, x));
  *changed = (PetscBool)(*changed || held);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* PDHG keeps no last iterate; but a local M's state is near enough, since M is renewed as a divisor changes. */
static PetscErrorCode Restrain(Vec x, void *ctx, PetscBool *anew)
{
  RDNonlinear     *nonlinear = (RDNonlinear *)ctx;
  const RDEquation equation  = nonlinear->stopping.equation;
  PetscReal        then, shift;
  PetscInt         iteration;
  PetscBool        renewed;
  Vec              frozen;

  PetscFunctionBegin;
  *anew = PETSC_FALSE;
  PetscCall(RDPreconditionerGetFrozen(nonlinear->stopping.M, &then, &frozen, &shift));
  if (!frozen || !RDHazardsMayHold(equation->hazards) || equation->system->ramped) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDHazardsHoldBack(equation->hazards, equation->t, frozen, x, anew));
  PetscCall(SNESGetIterationNumber(nonlinear->snes, &iteration));
  PetscCall(RDUpkeepWithinSolve(&nonlinear->upkeep, iteration, 0, x, &renewed));
  *anew = (PetscBool)(*anew || renewed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyNewton(RDNonlinear *nonlinear, KSP ksp, PC pc)
{
  SNESLineSearch search;

  PetscFunctionBegin;
  PetscCall(SNESSetType(nonlinear->snes, SNESNEWTONLS));
  PetscCall(SNESGetLineSearch(nonlinear->snes, &search));
  PetscCall(SNESLineSearchSetPreCheck(search, HoldBack, nonlinear));
  /* Full steps are fastest, and a step that fails is retried shorter; but a domain must be backed away from. */
  PetscCall(SNESLineSearchSetType(search, nonlinear->stopping.equation->system->restricted ? SNESLINESEARCHBT
                                                                                           : SNESLINESEARCHNONE));
  if (nonlinear->solver != RD_NEWTON_KRYLOV && !nonlinear->stopping.equation->system->restricted &&
      !nonlinear->stopping.equation->system->ramped)
    PetscCall(SNESSetLagJacobian(nonlinear->snes, JACOBIAN_LAG));
  if (nonlinear->solver == RD_NEWTON_SOR) {
    /* Sweeps alone need the shift on the diagonal, which a constraint lacks. */
    PetscCall(KSPSetType(ksp, RDFirstConstraint(nonlinear->stopping.equation->system) < 0 ? KSPRICHARDSON : KSPGMRES));
    PetscCall(PCSetType(pc, PCSOR));
    PetscCall(PCSORSetSymmetric(pc, SOR_LOCAL_FORWARD_SWEEP));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetTolerances(ksp, PETSC_CURRENT, PETSC_CURRENT, PETSC_CURRENT, 1000));
  PetscCall(KSPSetConvergenceTest(ksp, KSPConverged_Enough, nonlinear, NULL));
  if (nonlinear->solver == RD_NEWTON_ILU) {
    PetscMPIInt size;

    PetscCallMPI(MPI_Comm_size(PetscObjectComm((PetscObject)ksp), &size));
    PetscCall(PCSetType(pc, size > 1 ? PCBJACOBI : PCILU));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SNESKSPSetUseEW(nonlinear->snes, PETSC_TRUE));
  PetscCall(SNESKSPSetParametersEW(nonlinear->snes, 2, FIRST_FORCING, GREATEST_FORCING, PETSC_CURRENT, PETSC_CURRENT,
                                   PETSC_CURRENT, PETSC_CURRENT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const char *RDNonlinearObstacle(RDSystem system, RDPlan plan, RDSolver solver)
{
  const char *obstacle = RDMatrixObstacle(system);

  if (obstacle && !system->ops.action)
    return "this model has no sparse Jacobian (it is nonlocal, or its Laplacian spectral), and so needs "
           "RDSetJacobianActions() and RDSetSymbol()";
  if (obstacle && (solver == RD_NEWTON_SOR || solver == RD_NEWTON_ILU)) return obstacle;
  return RDPreconditionerObstacle(system, plan->preconditioner);
}

static PetscErrorCode Become(RDNonlinear *nonlinear, RDSolver solver)
{
  static const PetscInt max_iterations[RD_SOLVERS] = {
    [RD_PDHG] = 3000,        [RD_PDHG_THEOREM] = 20000, [RD_PDHG_PAPER] = 20000, [RD_NEWTON_SOR] = 50,
    [RD_NEWTON_KRYLOV] = 30, [RD_NEWTON_ILU] = 30,      [RD_ANDERSON] = 200};
  const RDPlan plan = nonlinear->plan;
  const SNES   snes = nonlinear->snes;
  KSP          ksp;
  PC           pc;

  PetscFunctionBegin;
  nonlinear->solver = solver;
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCSHELL));
  if (solver == RD_ANDERSON) PetscCall(SNESSetType(snes, SNESRDANDERSON));
  else if (solver >= RD_NEWTON_SOR) PetscCall(ApplyNewton(nonlinear, ksp, pc));
  else PetscCall(SNESSetType(snes, SNESPDHG));
  if (solver == RD_PDHG) PetscCall(SNESPDHGSetTuning(snes, SNES_PDHG_TUNING_CONJUGATE));
  if (solver == RD_PDHG)
    PetscTryMethod(snes, PDHG_SET_RESTRAINT, (SNES, PDHGRestraintFn *, void *), (snes, Restrain, nonlinear));
  if (solver == RD_PDHG_THEOREM) PetscCall(SNESPDHGSetTuning(snes, SNES_PDHG_TUNING_THEOREM));
  if (solver == RD_PDHG_PAPER) PetscCall(SNESPDHGSetStepSizes(snes, plan->paper_tau, plan->paper_tau));
  PetscCall(SNESSetTolerances(snes, plan->atol, 0, 0, max_iterations[solver], CompatUnlimited));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearCreate(TS ts, RDEquation equation, const RDScales *scales, RDPlan plan, RDSolver solver,
                                 RDNonlinear *nonlinear)
{
  const PetscBool paper = (PetscBool)(solver == RD_PDHG_PAPER || solver == RD_PDHG_THEOREM);

  PetscFunctionBegin;
  *nonlinear = (RDNonlinear){.plan      = plan,
                             .automatic = (PetscBool)(solver == RD_AUTO),
                             .stopping  = {.equation = equation, .scales = scales, .ts = ts, .error = -1}};
  PetscCall(TSGetSNES(ts, &nonlinear->snes));
  PetscCall(RDPreconditionerCreate(equation, plan->preconditioner, paper, &nonlinear->stopping.M));
  RDPreconditionerSetRun(nonlinear->stopping.M, plan->max_time - plan->init_time, (PetscBool)(plan->accuracy > 0));
  nonlinear->upkeep = (RDUpkeep){.equation = equation,
                                 .M        = nonlinear->stopping.M,
                                 .chooses  = (PetscBool)(!paper && plan->preconditioner == RD_PRECONDITIONER_AUTO)};
  RDUpkeepForget(&nonlinear->upkeep);
  PetscCall(RDAndersonRegister());
  PetscCall(Become(nonlinear, nonlinear->automatic ? RD_ANDERSON : solver));
  PetscCall(SNESSetConvergenceTest(nonlinear->snes, RDStoppingTest, &nonlinear->stopping, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A Rosenbrock stage is one linear solve; to iterate on it would be another method, of a lower order. */
static PetscErrorCode SolveLinearly(RDNonlinear *nonlinear, KSP ksp)
{
  PetscBool already;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)nonlinear->snes, SNESKSPONLY, &already));
  if (already) PetscFunctionReturn(PETSC_SUCCESS);
  nonlinear->automatic = PETSC_FALSE;
  if (nonlinear->solver != RD_NEWTON_ILU && nonlinear->solver != RD_NEWTON_SOR) nonlinear->solver = RD_NEWTON_KRYLOV;
  PetscCall(SNESSetType(nonlinear->snes, SNESKSPONLY));
  PetscCall(SNESSetLagJacobian(nonlinear->snes, 1));
  PetscCall(SNESKSPSetUseEW(nonlinear->snes, PETSC_FALSE));
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetTolerances(ksp, 1e-10, PETSC_CURRENT, PETSC_CURRENT, 1000));
  PetscCall(KSPSetFromOptions(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSetUp(RDNonlinear *nonlinear)
{
  const RDEquation equation = nonlinear->stopping.equation;
  const RDSystem   system   = equation->system;
  const SNES       snes     = nonlinear->snes;
  KSP              ksp;
  PC               pc;
  PetscBool        rosenbrock, anderson, shell, none, richardson, sor, differences = PETSC_FALSE;
  PetscInt         lag;
  void            *served = NULL;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)nonlinear->stopping.ts, TSROSW, &rosenbrock));
  if (rosenbrock) PetscCall(SolveLinearly(nonlinear, ksp));
  PetscCall(PetscObjectTypeCompare((PetscObject)snes, SNESPDHG, &nonlinear->is_pdhg));
  PetscCall(PetscObjectTypeCompare((PetscObject)snes, SNESRDANDERSON, &anderson));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSHELL, &shell));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCNONE, &none));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSOR, &sor));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPRICHARDSON, &richardson));
  PetscCheck(
    shell || !anderson, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-pc_type %s does not apply to Anderson's method: choose its M with -rd_preconditioner, or name another -rd_solver",
    ((PetscObject)pc)->type_name);
  if (!anderson && nonlinear->solver == RD_ANDERSON) nonlinear->automatic = PETSC_FALSE; /* the program has chosen */
  nonlinear->upkeep.effort = nonlinear->is_pdhg ? 2 : 1;
  RDPreconditionerSetScaling(nonlinear->stopping.M, (PetscBool)(shell && !(anderson && system->fft)));
  RDAndersonSet(snes, &nonlinear->stopping, &nonlinear->upkeep, &nonlinear->memory);
  if (shell) PetscCall(PCShellGetContext(pc, &served));
  if (shell && !served) PetscCall(RDPreconditionerServe(nonlinear->stopping.M, pc));
  nonlinear->upkeep.serves = (PetscBool)(shell && (!served || served == nonlinear->stopping.M));
  if (system->options->from_options || system->options->database)
    PetscCall(
      PetscOptionsGetBool(system->options->database, system->options->prefix, "-snes_fd_color", &differences, NULL));
  if (!system->ops.action && !anderson) differences = PETSC_TRUE;
  if ((shell || none) && !differences) {
    /* The shell follows the iterate by itself, so PDHG need set it up only once a solve. */
    PetscCall(SNESGetLagJacobian(snes, &lag));
    if (nonlinear->is_pdhg && lag == 1) PetscCall(SNESSetLagJacobian(snes, PETSC_MAX_INT));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(!RDMatrixObstacle(system), system->grid->comm, PETSC_ERR_USER_INPUT,
             "-pc_type %s needs a matrix, but %s: leave it out, or use -rd_laplacian fd", ((PetscObject)pc)->type_name,
             RDMatrixObstacle(system));
  PetscCheck(!differences || !system->nonlocal, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-snes_fd_color cannot difference a convolution or a mean: leave it out");
  if (nonlinear->matrix) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDMatrixCreate(equation, differences, &nonlinear->matrix));

  Mat             sparse    = RDMatrixGet(nonlinear->matrix);
  const PetscBool baseline  = (PetscBool)(nonlinear->solver == RD_NEWTON_SOR || nonlinear->solver == RD_NEWTON_ILU);
  const PetscBool use_shell = (PetscBool)(!differences && (!baseline || (system->nonlocal && !(sor && richardson))));

  /* This also takes the place of PETSc's own -snes_fd_color, whose colours would be those of the DMDA's narrow stencil.
   */
  PetscCall(
    SNESSetJacobian(snes, use_shell ? equation->shell : sparse, sparse, SNESTSFormJacobian, nonlinear->stopping.ts));
  if (sor && richardson && nonlinear->solver == RD_NEWTON_SOR) {
    PetscCall(MatCreateVecs(sparse, &nonlinear->work, NULL));
    PetscCall(KSPSetPreSolve(ksp, ChooseSweeps, nonlinear));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The applications of M in this solve so far. */
static PetscErrorCode CountIterations(const RDNonlinear *nonlinear, PetscInt *iterations)
{
  PetscInt linear;

  PetscFunctionBegin;
  PetscCall(SNESGetIterationNumber(nonlinear->snes, iterations));
  PetscCall(SNESGetLinearSolveIterations(nonlinear->snes, &linear));
  *iterations += linear;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearJacobian(RDNonlinear *nonlinear, PetscReal t, Vec u, PetscReal shift, Mat A, Mat B)
{
  const RDEquation equation = nonlinear->stopping.equation;
  PetscBool        rosenbrock, frozen;
  PetscInt         iterations = 0;

  PetscFunctionBegin;
  PetscCall(PetscObjectTypeCompare((PetscObject)nonlinear->stopping.ts, TSROSW, &rosenbrock));
  /* All its stages share the Jacobian at the step's start, while u moves on. */
  PetscCall(RDEquationLinearize(equation, t, rosenbrock ? equation->old : u, shift));
  if (nonlinear->solver != RD_ANDERSON && !rosenbrock) PetscCall(CountIterations(nonlinear, &iterations));
  /* What the solve has spent on an older M is the best guess of what a new one would save. */
  if (iterations)
    PetscCall(RDUpkeepWithinSolve(
      &nonlinear->upkeep, iterations,
      RDNonlinearIsWary(nonlinear) ? INFINITY : iterations - PetscMax(nonlinear->upkeep.fresh_at, 0) - 1, u, &frozen));
  if (B != equation->shell) PetscCall(RDMatrixAssemble(nonlinear->matrix));
  if (A != equation->shell && A != B) { /* from -snes_mf_operator */
    PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* auto's choice: Anderson's method is the cheapest, and Newton-Krylov takes over for a while where that has failed. */
static PetscErrorCode Choose(RDNonlinear *nonlinear)
{
  const RDSolver solver = nonlinear->memory.newton_steps > 0 ? RD_NEWTON_KRYLOV : RD_ANDERSON;

  PetscFunctionBegin;
  if (!nonlinear->automatic || solver == nonlinear->solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Become(nonlinear, solver));
  PetscCall(RDNonlinearSetUp(nonlinear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearBeforeStep(RDNonlinear *nonlinear, PetscReal t, Vec u, PetscReal dt, PetscBool early)
{
  PetscFunctionBegin;
  nonlinear->memory.newton_steps -= nonlinear->memory.newton_steps > 0;
  PetscCall(Choose(nonlinear));
  PetscCall(RDUpkeepBeforeStep(&nonlinear->upkeep, t, u, dt, early));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearAfterSolve(RDNonlinear *nonlinear)
{
  SNESConvergedReason reason;
  PetscInt            iterations;

  PetscFunctionBegin;
  PetscCall(SNESGetConvergedReason(nonlinear->snes, &reason));
  PetscCall(CountIterations(nonlinear, &iterations));
  PetscCall(RDUpkeepAfterSolve(&nonlinear->upkeep, iterations, (PetscBool)(reason < 0)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearMend(RDNonlinear *nonlinear, PetscBool needed, PetscBool *mended)
{
  const RDSystem      system = nonlinear->stopping.equation->system;
  const PetscBool     local  = (PetscBool)(RDPreconditionerGetKind(nonlinear->stopping.M) != RD_PRECONDITIONER_FFT);
  SNESConvergedReason reason;

  PetscFunctionBegin;
  *mended = PETSC_FALSE;
  PetscCall(SNESGetConvergedReason(nonlinear->snes, &reason));
  /* An M with the steep slope of a sink that a point has since saturated hides any error there, for the whole run. */
  if (nonlinear->automatic && local && system->saturates && !RDNonlinearIsWary(nonlinear)) {
    nonlinear->memory.newton_steps = PETSC_MAX_INT;
    *mended                        = PETSC_TRUE;
    PetscFunctionReturn(Choose(nonlinear));
  }
  if (reason == SNES_DIVERGED_FUNCTION_NANORINF && !needed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDUpkeepMend(&nonlinear->upkeep, PETSC_FALSE, mended));
  if (!*mended && nonlinear->automatic && nonlinear->solver == RD_ANDERSON && (needed || !local) &&
      system->ops.action) {
    nonlinear->memory.newton_steps = NEWTON_STEPS;
    *mended                        = PETSC_TRUE;
    PetscCall(Choose(nonlinear));
  }
  if (!*mended && needed && nonlinear->automatic) PetscCall(RDUpkeepMend(&nonlinear->upkeep, PETSC_TRUE, mended));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearReset(RDNonlinear *nonlinear)
{
  PetscFunctionBegin;
  PetscCall(RDPreconditionerDestroy(&nonlinear->stopping.M));
  PetscCall(RDMatrixDestroy(&nonlinear->matrix));
  PetscCall(VecDestroy(&nonlinear->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NULL for another solver than PDHG. */
static PetscErrorCode GetEstimate(const RDNonlinear *nonlinear, PDHGEstimate **estimate)
{
  PetscFunctionBegin;
  *estimate = NULL;
  if (nonlinear->snes)
    PetscTryMethod(nonlinear->snes, PDHG_GET_ESTIMATE, (SNES, PDHGEstimate **), (nonlinear->snes, estimate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSave(const RDNonlinear *nonlinear, RDNonlinearState *state, Vec *frozen)
{
  PDHGEstimate *estimate;

  PetscFunctionBegin;
  PetscCall(GetEstimate(nonlinear, &estimate));
  *state          = nonlinear->memory;
  state->estimate = estimate ? *estimate : (PDHGEstimate){0};
  state->upkeep   = nonlinear->upkeep.state;
  *frozen         = NULL;
  if (!nonlinear->snes) PetscFunctionReturn(PETSC_SUCCESS);
  state->upkeep.kind = RDPreconditionerGetKind(nonlinear->stopping.M);
  PetscCall(RDPreconditionerGetFrozen(nonlinear->stopping.M, &state->upkeep.time, frozen, &state->upkeep.shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearLoad(RDNonlinear *nonlinear, const RDNonlinearState *state, Vec frozen)
{
  const RDPreconditionerKind kind = (RDPreconditionerKind)state->upkeep.kind;
  const RDPreconditioner     M    = nonlinear->stopping.M;
  PDHGEstimate              *estimate;

  PetscFunctionBegin;
  PetscCall(GetEstimate(nonlinear, &estimate));
  nonlinear->memory = *state;
  if (estimate) *estimate = state->estimate;
  /* Version 1 had only the FFT. The flags may have changed, and ask for another kind. */
  if (kind == RD_PRECONDITIONER_AUTO ? RDPreconditionerGetKind(M) != RD_PRECONDITIONER_FFT
      : nonlinear->upkeep.chooses    ? RDPreconditionerObstacle(nonlinear->upkeep.equation->system, kind) != NULL
                                     : kind != RDPreconditionerGetKind(M))
    PetscFunctionReturn(PETSC_SUCCESS);
  nonlinear->upkeep.state = state->upkeep;
  if (kind != RD_PRECONDITIONER_AUTO)
    PetscCall(RDPreconditionerRestore(M, kind, state->upkeep.time, frozen, state->upkeep.shift));
  if (kind > RD_PRECONDITIONER_FFT && !frozen) RDUpkeepForget(&nonlinear->upkeep);
  PetscFunctionReturn(PETSC_SUCCESS);
}
