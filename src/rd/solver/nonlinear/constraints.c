/* A step of no length holds the fields that have a time derivative, and leaves the constraints. So the initial
   condition comes from Newton's method with the usual J and M at a vast shift. It is damped by Deuflhard's test, which
   needs no scale for the equations. */
#include <petscksp.h>
#include "rd/solver/nonlinear/constraints.h"
#include "rd/solver/scales.h"

enum { MAX_ITERATIONS = 200, MAX_HALVINGS = 40, MAX_LINEAR_ITERATIONS = 200 };

static const PetscReal VAST = 1e60;
/* An update is done with below the first fraction of its field, and below the second if it gains no more. */
static const PetscReal DONE = 1e-11, STALLED = 1e-7;
/* A constraint is met if it is below this fraction of its terms; and fixes its field if that comes back to within this.
 */
static const PetscReal ROUND_OFF = 1e-13, FIXED = 0.02;
typedef struct {
  RDEquation       equation;
  RDLinearisation  J;
  RDSystem         system;
  RDPreconditioner M;
  PetscBool        chooses;
  KSP              ksp;
  PC               pc; /* its own */
  PetscReal        t;
  Vec              u, free; /* the second is 1 at the unknowns without a mass, and else 0 */
  Vec              f, d, trial, e;
  PetscInt         culprit; /* the field that is furthest from done */
} Newton;

static PetscErrorCode MatMult_Free(Mat mat, Vec v, Vec y)
{
  Newton *newton;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(mat, &newton));
  PetscCall(RDLinearisationApply(&newton->J, RD_ACTION_JACOBIAN, v, NULL, y));
  PetscCall(VecPointwiseMult(y, y, newton->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode PCApply_Free(PC pc, Vec f, Vec y)
{
  Newton *newton;

  PetscFunctionBegin;
  PetscCall(PCShellGetContext(pc, &newton));
  PetscCall(RDPreconditionerApply(newton->M, f, y));
  PetscCall(VecPointwiseMult(y, y, newton->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(Newton *newton, RDPreconditionerKind kind)
{
  const RDGrid   grid      = newton->system->grid;
  const PetscInt n         = grid->points * grid->fields;
  Vec *const     vectors[] = {&newton->u, &newton->free, &newton->f, &newton->d, &newton->trial, &newton->e};
  PetscScalar   *is_free;
  Mat            mat;

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(RDGridCreateVec(grid, vectors[i]));
  PetscCall(VecGetArrayWrite(newton->free, &is_free));
  for (PetscInt i = 0; i < n; i++) is_free[i] = !RDHasMass(newton->system, i / grid->fields, i % grid->fields);
  PetscCall(VecRestoreArrayWrite(newton->free, &is_free));
  PetscCall(RDPreconditionerCreate(&newton->J, kind, PETSC_FALSE, &newton->M));
  RDPreconditionerSetRun(newton->M, 1 / VAST, PETSC_FALSE);
  PetscCall(MatCreateShell(grid->comm, n, n, PETSC_DETERMINE, PETSC_DETERMINE, newton, &mat));
  PetscCall(MatSetBlockSize(mat, grid->fields));
  PetscCall(MatShellSetOperation(mat, MATOP_MULT, (void (*)(void))MatMult_Free));
  PetscCall(KSPCreate(grid->comm, &newton->ksp));
  PetscCall(KSPSetOptionsPrefix(newton->ksp, "rdsolve_constraints_")); /* out of the reach of the solver's options */
  PetscCall(KSPSetOperators(newton->ksp, mat, mat));
  PetscCall(MatDestroy(&mat));
  PetscCall(KSPSetTolerances(newton->ksp, 1e-7, 0, PETSC_CURRENT, MAX_LINEAR_ITERATIONS));
  PetscCall(KSPGetPC(newton->ksp, &newton->pc));
  PetscCall(PCSetType(newton->pc, PCSHELL));
  PetscCall(PCShellSetContext(newton->pc, newton));
  PetscCall(PCShellSetApply(newton->pc, PCApply_Free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(Newton *newton)
{
  Vec *const vectors[] = {&newton->u, &newton->free, &newton->f, &newton->d, &newton->trial, &newton->e};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  PetscCall(KSPDestroy(&newton->ksp));
  PetscCall(RDPreconditionerDestroy(&newton->M));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(Newton *newton, Vec u)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual(newton->equation, newton->t, u, NULL, 0, newton->f));
  PetscCall(VecPointwiseMult(newton->f, newton->f, newton->free));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = J^-1 f, with a stronger M if need be. */
static PetscErrorCode SolveLinear(Newton *newton, Vec x, PetscBool *solved)
{
  KSPConvergedReason reason;

  PetscFunctionBegin;
  for (;;) {
    RDPreconditionerKind kind = RDPreconditionerGetKind(newton->M);

    PetscCall(KSPSolve(newton->ksp, newton->f, x));
    PetscCall(KSPGetConvergedReason(newton->ksp, &reason));
    PetscCall(PCSetFailedReason(newton->pc, PC_NOERROR));
    *solved = (PetscBool)(reason > 0);
    if (!*solved && newton->chooses) PetscCall(RDPreconditionerStronger(newton->M, &kind));
    if (kind == RDPreconditionerGetKind(newton->M)) PetscFunctionReturn(PETSC_SUCCESS);
    PetscCall(RDPreconditionerSetKind(newton->M, kind));
  }
}

/* The greatest of the constrained fields of v, each over its size. */
static PetscErrorCode Compare(Newton *newton, Vec v, const PetscReal size[], PetscReal *ratio, PetscInt *which)
{
  RDStatistics field[RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(RDMeasure(newton->system->grid, v, field));
  *ratio = 0;
  for (PetscInt f = 0; f < newton->system->fields; f++) {
    const PetscReal own = PetscIsNanReal(field[f].rms) ? INFINITY : field[f].rms == 0 ? 0 : field[f].rms / size[f];

    if (!newton->system->algebraic[f] || own <= *ratio) continue;
    *ratio = own;
    if (which) *which = f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes the longest part of the update d after which the next would be shorter; none if there is no such part. */
static PetscErrorCode Damp(Newton *newton, const PetscReal size[], PetscBool *moved)
{
  PetscReal before, after;

  PetscFunctionBegin;
  *moved = PETSC_FALSE;
  PetscCall(PCApply(newton->pc, newton->f, newton->e));
  PetscCall(Compare(newton, newton->e, size, &before, NULL));
  for (int i = 0; i < MAX_HALVINGS && !*moved; i++) {
    PetscCall(VecWAXPY(newton->trial, -ldexp(1, -i), newton->d, newton->u));
    PetscCall(Evaluate(newton, newton->trial));
    PetscCall(RDPreconditionerApply(newton->M, newton->f, newton->e));
    PetscCall(Compare(newton, newton->e, size, &after, NULL));
    *moved = (PetscBool)(after < (1 - ldexp(0.25, -i)) * before);
  }
  if (*moved) PetscCall(VecCopy(newton->trial, newton->u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef enum { GOING, MET, SINGULAR, STUCK } Outcome;

static PetscErrorCode Iterate(Newton *newton, PetscReal greatest[], Outcome *outcome)
{
  const RDSystem       system = newton->system;
  RDPreconditionerKind kind;
  RDStatistics         now[RD_MAX_FIELDS], update[RD_MAX_FIELDS];
  PetscReal            size[RD_MAX_FIELDS], own[RD_MAX_FIELDS], ratio;
  PetscBool            solved, moved = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(RDLinearisationMove(&newton->J, newton->equation, newton->t, newton->u, VAST));
  PetscCall(RDPreconditionerFreeze(newton->M, newton->t, newton->u));
  PetscCall(RDPreconditionerSuggest(newton->M, 0, &kind));
  if (newton->chooses && RDPreconditionerGetKind(newton->M) == RD_PRECONDITIONER_FFT)
    PetscCall(RDPreconditionerSetKind(newton->M, kind));
  PetscCall(Evaluate(newton, newton->u));
  PetscCall(SolveLinear(newton, newton->d, &solved));
  *outcome = SINGULAR;
  if (!solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDMeasure(system->grid, newton->u, now));
  PetscCall(RDMeasure(system->grid, newton->d, update));
  for (PetscInt f = 0; f < system->fields; f++) {
    greatest[f] = PetscMax(greatest[f], now[f].rms);
    size[f]     = PetscMax(PetscMax(now[f].rms, update[f].rms), STALLED * greatest[f]);
  }
  PetscCall(Compare(newton, newton->d, size, &ratio, &newton->culprit));
  if (ratio > DONE) PetscCall(Damp(newton, size, &moved));
  *outcome = moved ? GOING : ratio <= STALLED ? MET : STUCK;
  if (*outcome != STUCK) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDBalanceSizeTerms(&newton->J, newton->trial, newton->e, own, size));
  PetscCall(Evaluate(newton, newton->u));
  PetscCall(Compare(newton, newton->f, size, &ratio, NULL));
  if (ratio <= ROUND_OFF) *outcome = MET;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether J takes a disturbance of the constrained fields to something from which it can be found again. */
static PetscErrorCode CheckFixed(Newton *newton, Outcome *outcome)
{
  const RDGrid grid = newton->system->grid;
  PetscReal    error[RD_MAX_FIELDS];
  PetscScalar *e;
  PetscBool    solved;
  PetscInt     index[3];
  Mat          J;

  PetscFunctionBegin;
  PetscCall(VecGetArrayWrite(newton->e, &e));
  for (PetscInt i = 0; i < grid->points * grid->fields; i++) {
    RDGridIndices(grid, i / grid->fields, index);
    e[i] = 1 + sin(2.1 * index[0] / grid->n[0] + 1.3 * index[1] / grid->n[1] + 0.9 * index[2] / grid->n[2]);
  }
  PetscCall(VecRestoreArrayWrite(newton->e, &e));
  PetscCall(VecPointwiseMult(newton->e, newton->e, newton->free));
  PetscCall(KSPGetOperators(newton->ksp, &J, NULL));
  PetscCall(MatMult(J, newton->e, newton->f));
  PetscCall(SolveLinear(newton, newton->d, &solved));
  PetscCall(VecAXPY(newton->d, -1, newton->e));
  PetscCall(VecStrideNormAll(newton->d, NORM_INFINITY, error));
  if (!solved) *outcome = SINGULAR;
  for (PetscInt f = grid->fields - 1; f >= 0 && solved; f--) {
    if (error[f] <= FIXED) continue;
    *outcome        = SINGULAR;
    newton->culprit = f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the given first guess, and else from one that is 1 greater, since a power of the field has no slope at 0. */
static PetscErrorCode Solve(Newton *newton, Vec guess, Outcome *outcome)
{
  PetscFunctionBegin;
  *outcome = STUCK;
  for (int attempt = 0; attempt < 2 && *outcome != MET; attempt++) {
    PetscReal greatest[RD_MAX_FIELDS] = {0};
    Outcome   result                  = GOING;

    PetscCall(VecWAXPY(newton->u, attempt, newton->free, guess));
    for (int i = 0; i < MAX_ITERATIONS && result == GOING; i++) PetscCall(Iterate(newton, greatest, &result));
    if (result == MET) PetscCall(CheckFixed(newton, &result));
    if (!attempt || result != SINGULAR) *outcome = result;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasFlux(RDGrid grid, PetscInt f)
{
  for (int boundary = 0; boundary < RD_BOUNDARIES; boundary++) {
    const char *flux = grid->boundary[f][boundary].formula[RD_FLUX];

    if (flux && flux[strspn(flux, " 0.")]) return PETSC_TRUE;
  }
  return PETSC_FALSE;
}

/* A boundary's flux is added to a constraint, and means what it says only if the rest damps short waves, as diffusion
   does. Gives a field for which it does not, or -1. */
static PetscErrorCode FindReversed(Newton *newton, PetscInt *reversed)
{
  const RDGrid grid = newton->system->grid;
  PetscScalar *e, product;
  PetscInt     index[3];

  PetscFunctionBegin;
  *reversed = -1;
  for (PetscInt f = 0; f < grid->fields; f++) {
    if (!newton->system->algebraic[f] || !HasFlux(grid, f)) continue;
    PetscCall(VecZeroEntries(newton->e));
    PetscCall(VecGetArray(newton->e, &e));
    for (PetscInt p = 0; p < grid->points; p++) {
      RDGridIndices(grid, p, index);
      if (!RDHasMass(newton->system, p, f)) e[p * grid->fields + f] = (index[0] + index[1] + index[2]) % 2 ? 1 : -1;
    }
    PetscCall(VecRestoreArray(newton->e, &e));
    PetscCall(RDLinearisationApply(&newton->J, RD_ACTION_LOCAL, newton->e, NULL, newton->d));
    PetscCall(VecDot(newton->e, newton->d, &product));
    if (product < 0) *reversed = f;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDConstraintsSolve(RDBalance *balance, RDEquation equation, RDPreconditionerKind kind, PetscReal t,
                                  Vec u)
{
  const RDSystem system = equation->system;
  Newton         newton = {.equation = equation,
                           .J        = RDLinearisationAt(equation, t, u, VAST),
                           .system   = system,
                           .chooses  = (PetscBool)(kind == RD_PRECONDITIONER_AUTO),
                           .t        = t,
                           .culprit  = RDFirstConstraint(system)};
  Outcome        outcome;
  PetscInt       reversed;

  PetscFunctionBegin;
  if (newton.culprit < 0) PetscFunctionReturn(PETSC_SUCCESS);
  RDEquationSetOld(equation, u);
  PetscCall(SetUp(&newton, kind));
  PetscCall(Solve(&newton, u, &outcome));
  PetscCall(FindReversed(&newton, &reversed));
  if (outcome == MET) PetscCall(RDBalanceRemoveMeans(system, newton.u));
  if (outcome == MET) PetscCall(VecCopy(newton.u, u));
  PetscCall(Reset(&newton));

  const char *name = system->field[reversed < 0 ? newton.culprit : reversed];

  PetscCheck(
    reversed < 0, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-rd_constraint_%s has a boundary with a flux, whose sign would be reversed: negate the formula, so that it "
    "reads lap(%s) + ...",
    name, name);
  PetscCheck(
    outcome != SINGULAR, system->grid->comm, PETSC_ERR_USER_INPUT,
    "-rd_constraint_%s does not fix its field at the initial condition: it is undefined, or some change of %s "
    "leaves it as it is. "
    "Look for a coefficient that is 0, or a part of the domain that no boundary ties; or give another first guess "
    "with -rd_initial_%s%s",
    name, name, name, newton.chooses ? "" : ", or another -rd_preconditioner");
  PetscCheck(outcome == MET, system->grid->comm, PETSC_ERR_USER_INPUT,
             "-rd_constraint_%s cannot be met at the initial condition: Newton's method finds no %s that makes it 0. "
             "If there is one, give a guess near it with -rd_initial_%s",
             name, name, name);
  PetscCall(RDBalanceCheck(balance, equation, t, u));
  PetscCheck(!balance->cause[0], system->grid->comm, PETSC_ERR_USER_INPUT, "%s", balance->cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}
