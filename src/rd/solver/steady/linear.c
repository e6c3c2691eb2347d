/* The linear systems of a steady solver. With the border's columns B, its rows C^T and its corner E, they are

       [ J    B ] [ x ]   [ f ]                          [ M    B ]
       [ C^T  E ] [ y ] = [ g ],   preconditioned by P = [ C^T  E ].

   The first part of P^-1 (J x + B y, C^T x + E y) does not depend on y. So the Krylov method works on x alone, in
   vectors of the grid, and y follows. Its residual is an error in the unknowns, and is weighted as one. */
#include <pdhg.h>
#include "rd/solver/steady/steadyimpl.h"

/* GMRES restarts when its basis has this many entries, within these numbers of vectors. */
enum { BASIS_ENTRIES = 12000000, LEAST_RESTART = 40, MOST_RESTART = 250 };
enum { LARGE = 100000 };    /* entries of a vector, from which memory counts for more than the time to allocate it */
enum { PDHG_PATIENCE = 4 }; /* times that of GMRES, since it works with J^T J */
enum { INTERRUPT_STRIDE = 32 }; /* iterations */

static const PetscReal LINEAR_TOLERANCE = 1e-9;

PetscErrorCode RDSteadyLinearise(RDSteady steady, Vec u, PetscReal shift)
{
  PetscFunctionBegin;
  PetscCall(RDLinearisationMove(&steady->J, steady->equation, steady->plan->init_time, u, shift));
  if (steady->system->ops.action) PetscFunctionReturn(PETSC_SUCCESS);
  if (!steady->matrix) PetscCall(RDMatrixCreate(steady->system, PETSC_TRUE, &steady->matrix));
  PetscCall(RDLinearisationAssemble(&steady->J, steady->matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyApply(RDSteady steady, PetscBool transpose, Vec v, Vec y)
{
  if (steady->matrix) return (transpose ? MatMultTranspose : MatMult)(RDMatrixGet(steady->matrix), v, y);
  return RDLinearisationApply(&steady->J, transpose ? RD_ACTION_TRANSPOSE : RD_ACTION_JACOBIAN, v, NULL, y);
}

static PetscErrorCode MatMult_Steady(Mat A, Vec v, Vec out)
{
  PetscScalar rows[RD_MAX_BORDERS];
  RDSteady    steady;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &steady));
  PetscCall(VecPointwiseMult(steady->work[0], v, steady->unit));
  PetscCall(RDSteadyApply(steady, PETSC_FALSE, steady->work[0], steady->work[1]));
  if (steady->border.n) PetscCall(VecMDot(steady->work[0], steady->border.n, steady->border.row, rows));
  PetscCall(RDBorderSolve(&steady->border, PETSC_FALSE, steady->work[1], rows, steady->work[0], rows));
  PetscCall(VecPointwiseMult(out, steady->work[0], steady->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMultTranspose_Steady(Mat A, Vec v, Vec out)
{
  PetscScalar rows[RD_MAX_BORDERS];
  RDSteady    steady;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &steady));
  PetscCall(VecPointwiseMult(steady->work[0], v, steady->weight));
  PetscCall(RDBorderSolve(&steady->border, PETSC_TRUE, steady->work[0], NULL, steady->work[1], rows));
  PetscCall(RDSteadyApply(steady, PETSC_TRUE, steady->work[1], steady->work[0]));
  if (steady->border.n) PetscCall(VecMAXPY(steady->work[0], steady->border.n, rows, steady->border.row));
  PetscCall(VecPointwiseMult(out, steady->work[0], steady->unit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The tolerance is absolute, since a guess may have met most of it. */
static PetscErrorCode KSPConverged_Steady(KSP ksp, PetscInt it, PetscReal norm, KSPConvergedReason *reason, void *ctx)
{
  PetscReal atol;

  PetscFunctionBegin;
  PetscCall(KSPGetTolerances(ksp, NULL, &atol, NULL, NULL));
  *reason = !isfinite(norm) ? KSP_DIVERGED_NANORINF : norm <= atol ? KSP_CONVERGED_ATOL : KSP_CONVERGED_ITERATING;
  if (!*reason && (it + 1) % INTERRUPT_STRIDE == 0 && RDSteadyIsInterrupted(ctx)) *reason = KSP_DIVERGED_NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PDHGFunction(SNES snes PETSC_UNUSED, Vec x, Vec f, void *ctx)
{
  const RDSteady steady = ctx;

  PetscFunctionBegin;
  PetscCall(MatMult(steady->operator, x, f));
  PetscCall(VecAXPY(f, -1, steady->rhs));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PDHGJacobian(SNES snes PETSC_UNUSED, Vec x PETSC_UNUSED, Mat A PETSC_UNUSED, Mat B PETSC_UNUSED,
                                   void *ctx PETSC_UNUSED)
{
  return PETSC_SUCCESS;
}

static PetscErrorCode DropPreconditioner(KSP ksp)
{
  PC pc;

  PetscFunctionBegin;
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The operator holds P^-1, so PDHG's G is P P^T. */
static PetscErrorCode CreatePDHG(RDSteady steady)
{
  const PetscBool damped = (PetscBool)(steady->plan->solver[0] == RD_PDHG_DAMPED);
  KSP             ksp;

  PetscFunctionBegin;
  PetscCall(SNESCreate(steady->grid->comm, &steady->pdhg));
  PetscCall(SNESSetOptionsPrefix(steady->pdhg, "rdsolve_"));
  PetscCall(SNESSetType(steady->pdhg, SNESPDHG));
  PetscCall(SNESPDHGSetTuning(steady->pdhg, damped ? SNES_PDHG_TUNING_DAMPED : SNES_PDHG_TUNING_CONJUGATE));
  PetscCall(SNESSetFunction(steady->pdhg, NULL, PDHGFunction, steady));
  PetscCall(SNESSetJacobian(steady->pdhg, steady->operator, steady->operator, PDHGJacobian, NULL));
  PetscCall(SNESSetDivergenceTolerance(steady->pdhg, PETSC_MAX_REAL));
  PetscCall(SNESGetKSP(steady->pdhg, &ksp));
  PetscCall(DropPreconditioner(ksp));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyCreateLinear(RDSteady steady)
{
  const RDOptions *options = steady->system->options;
  const PetscInt   n       = RDGridEntries(steady->grid);
  const PetscReal  restart = BASIS_ENTRIES / (steady->grid->total * steady->grid->fields);

  PetscFunctionBegin;
  PetscCall(MatCreateShell(steady->grid->comm, n, n, PETSC_DETERMINE, PETSC_DETERMINE, steady, &steady->operator));
  PetscCall(MatShellSetOperation(steady->operator, MATOP_MULT, (void (*)(void))MatMult_Steady));
  PetscCall(MatShellSetOperation(steady->operator, MATOP_MULT_TRANSPOSE, (void (*)(void))MatMultTranspose_Steady));
  PetscCall(RDBorderSetUp(&steady->border, steady->f, 0, RDShiftedApply, steady));
  PetscCall(KSPCreate(steady->grid->comm, &steady->ksp));
  PetscCall(KSPSetOptionsPrefix(steady->ksp, options->prefix));
  PetscCall(KSPSetOperators(steady->ksp, steady->operator, steady->operator));
  PetscCall(KSPSetType(steady->ksp, KSPGMRES));
  PetscCall(KSPGMRESSetRestart(steady->ksp, (PetscInt)PetscClipInterval(restart, LEAST_RESTART, MOST_RESTART)));
  PetscCall(KSPOrthogonalizationSetCGSRefinementType(steady->ksp, KSP_ORTHOGONALIZATION_CGS_REFINE_IFNEEDED));
  PetscCall(KSPSetConvergenceTest(steady->ksp, KSPConverged_Steady, steady, NULL));
  PetscCall(DropPreconditioner(steady->ksp));
  if (options->from_options || options->database) PetscCall(KSPSetFromOptions(steady->ksp));
  PetscCall(DropPreconditioner(steady->ksp));
  if (steady->plan->solver[0] == RD_PDHG || steady->plan->solver[0] == RD_PDHG_DAMPED) PetscCall(CreatePDHG(steady));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyRelease(RDSteady steady)
{
  PetscFunctionBegin;
  if (steady->grid->total * steady->grid->fields < LARGE) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(KSPReset(steady->ksp));
  PetscCall(KSPSetOperators(steady->ksp, steady->operator, steady->operator));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A singular border gives NaN, as a singular M does. */
static PetscErrorCode FactorBorder(RDSteady steady)
{
  PetscBool singular;

  PetscFunctionBegin;
  PetscCall(RDBorderEliminate(&steady->border));
  PetscCall(RDBorderFactor(&steady->border, &singular));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyPrepare(RDSteady steady, Vec u, PetscReal shift, PetscBool fresh, PetscBool slide,
                               const RDExtended *normal)
{
  PetscFunctionBegin;
  if (steady->shifted.shift == 0) {
    PetscCall(RDSteadyLinearise(steady, u, 0));
    PetscCall(RDSteadyMeasureRate(steady));
  }
  PetscCall(RDSteadyLinearise(steady, u, shift));
  PetscCall(RDShiftedUpdate(steady, fresh));
  PetscCall(RDShiftedApply(steady, PETSC_FALSE, steady->f, steady->rhs));
  PetscCall(RDSteadyWeigh(steady, u, steady->rhs));
  PetscCall(RDSteadyLayBorder(steady, u, slide, normal));
  for (PetscInt k = steady->totals; k < steady->border.n; k++) steady->g[k] = 0;
  PetscCall(FactorBorder(steady));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyLevel(RDSteady steady, PetscReal *level)
{
  PetscFunctionBegin;
  PetscCall(RDBorderSolve(&steady->border, PETSC_FALSE, steady->f, steady->g, steady->work[0], steady->y));
  PetscCall(VecPointwiseMult(steady->rhs, steady->work[0], steady->weight));
  PetscCall(VecNorm(steady->rhs, NORM_2, level));
  if (steady->arcs) *level = hypot(*level, steady->parameter_weight * steady->y[steady->border.n - 1]);
  if (isnan(*level)) *level = INFINITY;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode IteratePDHG(RDSteady steady, PetscReal tolerance, PetscInt *iterations, PetscBool *solved)
{
  SNESConvergedReason reason;

  PetscFunctionBegin;
  PetscCall(SNESSetTolerances(steady->pdhg, tolerance, 0, 0, PDHG_PATIENCE * *iterations, CompatUnlimited));
  PetscCall(SNESSolve(steady->pdhg, NULL, steady->step));
  PetscCall(SNESGetIterationNumber(steady->pdhg, iterations));
  PetscCall(SNESGetConvergedReason(steady->pdhg, &reason));
  *solved = (PetscBool)(reason > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Solves for a weighted `step`, and says whether that is worth trying `again` with the M that has come of it. */
static PetscErrorCode Iterate(RDSteady steady, PetscBool transpose, PetscReal tolerance, PetscBool guessed,
                              PetscBool *solved, PetscBool *again)
{
  KSPConvergedReason reason;
  PetscInt           iterations;

  PetscFunctionBegin;
  PetscCall(RDShiftedPatience(steady, &iterations));
  if (!guessed) PetscCall(VecZeroEntries(steady->step));
  if (steady->pdhg && !transpose) PetscCall(IteratePDHG(steady, tolerance, &iterations, solved));
  else {
    PetscCall(KSPSetTolerances(steady->ksp, 0, tolerance, PETSC_CURRENT, iterations));
    PetscCall(KSPSetInitialGuessNonzero(steady->ksp, guessed));
    PetscCall((transpose ? KSPSolveTranspose : KSPSolve)(steady->ksp, steady->rhs, steady->step));
    PetscCall(KSPGetIterationNumber(steady->ksp, &iterations));
    PetscCall(KSPGetConvergedReason(steady->ksp, &reason));
    *solved = (PetscBool)(reason > 0);
  }
  steady->counts.linear_iterations += iterations;
  PetscCall(RDInfo(steady->grid->comm, "steady: a linear solve %s %" PetscInt_FMT " iterations\n",
                   *solved ? "took" : "failed after", iterations));
  *again = PETSC_FALSE;
  if (*solved) steady->shifted.pending = PetscMax(steady->shifted.pending, iterations);
  if (*solved || RDSteadyIsInterrupted(steady)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDShiftedReview(steady, iterations, PETSC_TRUE, again));
  if (*again) PetscCall(RDShiftedUpdate(steady, PETSC_TRUE));
  if (*again) PetscCall(FactorBorder(steady));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyStep(RDSteady steady, PetscReal forcing, PetscBool guessed, PetscReal *level, PetscBool *solved)
{
  PetscScalar rows[RD_MAX_BORDERS];
  PetscBool   again = PETSC_TRUE;

  PetscFunctionBegin;
  *solved = PETSC_FALSE;
  if (guessed) PetscCall(VecPointwiseMult(steady->step, steady->step, steady->weight));
  for (; again && isfinite(*level); guessed = PETSC_FALSE) {
    PetscCall(Iterate(steady, PETSC_FALSE, forcing * *level, guessed, solved, &again));
    if (again) PetscCall(RDSteadyLevel(steady, level));
  }
  if (!*solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecPointwiseMult(steady->step, steady->step, steady->unit));
  if (!steady->arcs) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSteadyApply(steady, PETSC_FALSE, steady->step, steady->work[1]));
  PetscCall(VecAYPX(steady->work[1], -1, steady->f));
  PetscCall(VecMDot(steady->step, steady->border.n, steady->border.row, rows));
  for (PetscInt k = 0; k < steady->border.n; k++) rows[k] = steady->g[k] - rows[k];
  PetscCall(RDBorderSolve(&steady->border, PETSC_FALSE, steady->work[1], rows, steady->work[0], steady->y));
  if (steady->lift) PetscCall(VecAXPY(steady->step, steady->y[steady->border.n - 1], steady->lift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveTransposed(RDSteady steady, Vec b, Vec initial, Vec x, PetscBool *solved)
{
  PetscReal norm;

  PetscFunctionBegin;
  PetscCall(VecPointwiseMult(steady->rhs, b, steady->unit));
  PetscCall(VecNorm(steady->rhs, NORM_2, &norm));
  for (PetscBool again = PETSC_TRUE; again;)
    PetscCall(Iterate(steady, PETSC_TRUE, LINEAR_TOLERANCE * norm, PETSC_FALSE, solved, &again));
  PetscCall(VecPointwiseMult(steady->step, steady->step, steady->weight));
  PetscCall(RDBorderSolve(&steady->border, PETSC_TRUE, steady->step, NULL, x, steady->y));
  if (initial) PetscCall(VecZeroEntries(initial));
  if (initial && steady->totals) PetscCall(VecMAXPY(initial, steady->totals, steady->y, steady->border.row));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadySolveLinear(RDSteady steady, Vec u, PetscBool transpose, Vec b, Vec initial, Vec x,
                                   PetscBool *solved)
{
  PetscReal level;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(steady->f));
  PetscCall(RDSteadyPrepare(steady, u, 0, PETSC_FALSE, PETSC_TRUE, NULL));
  if (transpose) PetscFunctionReturn(SolveTransposed(steady, b, initial, x, solved));
  PetscCall(VecCopy(b, steady->f));
  PetscCall(PetscArrayzero(steady->g, steady->totals));
  if (initial && steady->totals) PetscCall(VecMDot(initial, steady->totals, steady->border.row, steady->g));
  PetscCall(RDSteadyLevel(steady, &level));
  PetscCall(RDSteadyStep(steady, LINEAR_TOLERANCE, PETSC_FALSE, &level, solved));
  PetscCall(VecCopy(steady->step, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}
