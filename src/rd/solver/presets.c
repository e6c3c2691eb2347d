/* The named solvers, from PETSc's own parts. docs/solvers.md has the measurements behind the constants. */
#include "rd/solver/stepper.h"

enum { MAX_SWEEPS = 2000, JACOBIAN_LAG = 3 };

/* An inner solve need go no further than would end the Newton iteration, with this much to spare. */
static const PetscReal ENOUGH = 0.8;
/* Otherwise it reduces its residual by these factors: SOR's; Eisenstat and Walker's first, and their greatest. */
static const PetscReal SOR_FORCING = 1e-4, FIRST_FORCING = 1e-4, GREATEST_FORCING = 1e-2;

static PetscErrorCode KSPConverged_Enough(KSP ksp, PetscInt it, PetscReal norm, KSPConvergedReason *reason, void *ctx)
{
  RDStepper stepper = (RDStepper)ctx;
  PetscReal rtol, atol, divtol;

  PetscFunctionBegin;
  if (!it) stepper->first_linear_residual = norm;
  PetscCall(KSPGetTolerances(ksp, &rtol, &atol, &divtol, NULL));
  *reason = KSP_CONVERGED_ITERATING;
  if (PetscIsInfOrNanReal(norm)) *reason = KSP_DIVERGED_NANORINF;
  else if (norm <= atol) *reason = KSP_CONVERGED_ATOL;
  else if (it && norm <= PetscMax(rtol, ENOUGH * stepper->shortfall) * stepper->first_linear_residual)
    *reason = KSP_CONVERGED_RTOL;
  else if (norm > divtol * stepper->first_linear_residual) *reason = KSP_DIVERGED_DTOL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Young's optimum, from the Jacobi iteration's rate 1 - shift / diagonal on the smoothest mode. The number of sweeps
   follows from the rate omega - 1, which spares the sweeps any residual. */
static PetscErrorCode ChooseSweeps(KSP ksp, Vec b PETSC_UNUSED, Vec x PETSC_UNUSED, void *ctx)
{
  RDStepper stepper = (RDStepper)ctx;
  PetscReal diagonal, omega;
  PetscBool given_omega, given_sweeps;
  PC        pc;

  PetscFunctionBegin;
  PetscCall(PetscOptionsHasName(NULL, ((PetscObject)ksp)->prefix, "-pc_sor_omega", &given_omega));
  PetscCall(PetscOptionsHasName(NULL, ((PetscObject)ksp)->prefix, "-ksp_max_it", &given_sweeps));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(MatGetDiagonal(RDMatrixGet(stepper->matrix), stepper->work));
  PetscCall(VecNorm(stepper->work, NORM_INFINITY, &diagonal));

  const PetscReal gap = PetscMin(stepper->shift / diagonal, 1);

  omega = 2 / (1 + PetscSqrtReal(gap * (2 - gap)));
  if (!given_omega) PetscCall(PCSORSetOmega(pc, omega));

  const PetscReal gain  = -PetscLogReal(PetscMax(omega - 1, 0.05));
  const PetscReal least = -PetscLogReal(PetscMin(PetscMax(SOR_FORCING, ENOUGH * stepper->shortfall), 1)) / gain;
  const PetscReal sweeps =
    least + 2 * PetscLogReal(least + 1) / gain + 1; /* at the optimum the error is n (omega - 1)^n */

  if (!given_sweeps)
    PetscCall(KSPSetTolerances(ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT,
                               sweeps < MAX_SWEEPS ? (PetscInt)sweeps : MAX_SWEEPS));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ApplyNewton(RDStepper stepper, KSP ksp, PC pc)
{
  SNESLineSearch search;

  PetscFunctionBegin;
  PetscCall(SNESSetType(stepper->snes, SNESNEWTONLS));
  PetscCall(SNESGetLineSearch(stepper->snes, &search));
  /* Full steps are fastest, and a step that fails is retried shorter; but a domain must be backed away from. */
  PetscCall(SNESLineSearchSetType(search, stepper->rd->system.restricted ? SNESLINESEARCHBT : SNESLINESEARCHBASIC));
  if (stepper->solver != RD_NEWTON_KRYLOV && !stepper->rd->system.restricted)
    PetscCall(SNESSetLagJacobian(stepper->snes, JACOBIAN_LAG));
  if (stepper->solver == RD_NEWTON_SOR) {
    PetscCall(KSPSetType(ksp, KSPRICHARDSON));
    PetscCall(PCSetType(pc, PCSOR));
    PetscCall(PCSORSetSymmetric(pc, SOR_LOCAL_FORWARD_SWEEP));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(KSPSetType(ksp, KSPGMRES));
  PetscCall(KSPSetTolerances(ksp, PETSC_DEFAULT, PETSC_DEFAULT, PETSC_DEFAULT, 1000));
  PetscCall(KSPSetConvergenceTest(ksp, KSPConverged_Enough, stepper, NULL));
  if (stepper->solver == RD_NEWTON_ILU) {
    PetscMPIInt size;

    PetscCallMPI(MPI_Comm_size(stepper->rd->grid->comm, &size));
    PetscCall(PCSetType(pc, size > 1 ? PCBJACOBI : PCILU));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(SNESKSPSetUseEW(stepper->snes, PETSC_TRUE));
  PetscCall(SNESKSPSetParametersEW(stepper->snes, 2, FIRST_FORCING, GREATEST_FORCING, PETSC_DEFAULT, PETSC_DEFAULT,
                                   PETSC_DEFAULT, PETSC_DEFAULT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPresetApply(RDStepper stepper)
{
  static const PetscInt max_iterations[RD_SOLVERS] = {
    [RD_PDHG] = 3000,     [RD_PDHG_THEOREM] = 20000, [RD_PDHG_PAPER] = 20000,
    [RD_NEWTON_SOR] = 50, [RD_NEWTON_KRYLOV] = 30,   [RD_NEWTON_ILU] = 30};
  const RDPlan plan = stepper->rd->plan;
  KSP          ksp;
  PC           pc;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(stepper->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, stepper->rd->system.ops.symbol ? PCSHELL : PCFFT));
  if (stepper->solver >= RD_NEWTON_SOR) PetscCall(ApplyNewton(stepper, ksp, pc));
  else PetscCall(SNESSetType(stepper->snes, SNESPDHG));
  if (stepper->solver == RD_PDHG_THEOREM) PetscCall(SNESPDHGSetTuning(stepper->snes, SNES_PDHG_TUNING_THEOREM));
  if (stepper->solver == RD_PDHG_PAPER)
    PetscCall(SNESPDHGSetStepSizes(stepper->snes, plan->paper_tau, plan->paper_tau));
  PetscCall(SNESSetTolerances(stepper->snes, plan->atol, 0, 0, max_iterations[stepper->solver], CompatUnlimited));
  stepper->guess = plan->guess;
  if (plan->guess == RD_GUESS_DEFAULT)
    stepper->guess = stepper->solver == RD_PDHG_PAPER ? RD_GUESS_PREVIOUS : RD_GUESS_EXTRAPOLATE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives the solver the matrices that its preconditioner, whoever chose it, needs. */
PetscErrorCode RDPresetFinish(RDStepper stepper)
{
  RD        rd = stepper->rd;
  KSP       ksp;
  PC        pc;
  PetscBool matrix_free, richardson, sor;
  PetscInt  lag;

  PetscFunctionBegin;
  PetscCall(SNESGetKSP(stepper->snes, &ksp));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PetscObjectTypeCompare((PetscObject)stepper->snes, SNESPDHG, &stepper->is_pdhg));
  PetscCall(PetscObjectTypeCompareAny((PetscObject)pc, &matrix_free, PCSHELL, PCNONE, ""));
  PetscCall(PetscObjectTypeCompare((PetscObject)pc, PCSOR, &sor));
  PetscCall(PetscObjectTypeCompare((PetscObject)ksp, KSPRICHARDSON, &richardson));
  if (rd->options.from_options)
    PetscCall(PetscOptionsGetBool(NULL, ((PetscObject)rd)->prefix, "-snes_fd_color", &stepper->differences, NULL));
  if (!rd->system.ops.action) stepper->differences = PETSC_TRUE;
  if (matrix_free && !stepper->differences) {
    /* The shell follows the iterate by itself, so PDHG need set it up only once a solve. */
    PetscCall(SNESGetLagJacobian(stepper->snes, &lag));
    if (stepper->is_pdhg && lag == 1) PetscCall(SNESSetLagJacobian(stepper->snes, PETSC_MAX_INT));
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(!RDMatrixObstacle(rd), rd->grid->comm, PETSC_ERR_USER_INPUT,
             "-pc_type %s needs a matrix, but %s: leave it out, or use -rd_laplacian fd", ((PetscObject)pc)->type_name,
             RDMatrixObstacle(rd));
  PetscCall(RDMatrixCreate(stepper));

  Mat             sparse    = RDMatrixGet(stepper->matrix);
  const PetscBool baseline  = (PetscBool)(stepper->solver == RD_NEWTON_SOR || stepper->solver == RD_NEWTON_ILU);
  const PetscBool use_shell = (PetscBool)(!stepper->differences && (!baseline || (rd->system.nonlocal && !sor)));

  PetscCheck(!stepper->differences || !rd->system.nonlocal, rd->grid->comm, PETSC_ERR_USER_INPUT,
             "-snes_fd_color cannot difference a convolution or a mean: leave it out");
  /* This also takes the place of PETSc's own -snes_fd_color, whose colours would be those of the DMDA's narrow stencil.
   */
  PetscCall(
    SNESSetJacobian(stepper->snes, use_shell ? stepper->shell : sparse, sparse, SNESTSFormJacobian, stepper->ts));
  if (sor && richardson && stepper->solver == RD_NEWTON_SOR) {
    if (!stepper->work) PetscCall(VecDuplicate(stepper->u, &stepper->work));
    PetscCall(KSPSetPreSolve(ksp, ChooseSweeps, stepper));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
