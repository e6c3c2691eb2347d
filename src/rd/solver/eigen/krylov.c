/* SLEPc's Krylov-Schur method on D J^-1 D, whose eigenvalues are mu = 1 / (shift - lambda). Constraints give mu = 0,
   and so do the locked vectors, which are projected out. Ritz values are ranked by the real part of lambda, and not by
   their distance from the shift. */
#include <slepceps.h>
#include "rd/solver/eigen/search.h"
#include "rd/solver/log.h"

enum { SPARE_VECTORS = 18, MAX_CYCLES = 300, PATIENT_CYCLES = 40, MAX_SURVEYS = 12, SURVEYED = 6 };

/* The method gains digits so fast that it is asked for this much more than Davidson's. */
static const PetscReal SHARPER = 1e-2;
/* A continuous spectrum has no single modes to converge to. After the patient cycles the tolerance grows to the first
   of these, as long as the error stays below the second times the real part. */
static const PetscReal ROUGHEST = 1e-4, CLEAR = 1e-3;

typedef struct {
  RDSearch    *search;
  PetscInt     cycles, converged, seen; /* the last counts the first Ritz value that has not converged too */
  RDEigenvalue value[RD_SEARCH_BATCH + SPARE_VECTORS + 2];
} Krylov;

static RDEigenvalue Transform(const RDSearch *search, PetscScalar real, PetscScalar imag, PetscReal residual)
{
  const PetscReal square = fmax(real * real + imag * imag, 1e-280);

  return (RDEigenvalue){.real = search->shift - real / square, .imag = imag / square, .error = residual / square};
}

/* Near mu = 0 the real part of lambda is all error. Those eigenvalues are left to a greater shift. */
static PetscBool IsInReach(const RDSearch *search, const RDEigenvalue *lambda)
{
  return (PetscBool)(hypot(lambda->real, lambda->imag) <= 1.5 * RD_SEARCH_REACH * search->shift);
}

static PetscErrorCode MatMult_Inverse(Mat shell, Vec x, Vec y)
{
  RDSearch *search;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(shell, &search));
  PetscCall(RDPencilSolve(search->pencil, x, y));
  if (search->pencil->constrained) PetscCall(VecPointwiseMult(y, y, search->pencil->mass));
  if (search->locked) PetscCall(BVOrthogonalizeVec(search->basis, y, NULL, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Compare(PetscScalar ar, PetscScalar ai, PetscScalar br, PetscScalar bi, PetscInt *order,
                              void *ctx)
{
  const RDSearch    *search = ctx;
  const RDEigenvalue a = Transform(search, ar, ai, 0), b = Transform(search, br, bi, 0);
  const PetscBool    near_a = IsInReach(search, &a), near_b = IsInReach(search, &b);
  const PetscReal    lead = near_a && near_b
                              ? RDSearchScore(search, a.real, a.imag) - RDSearchScore(search, b.real, b.imag)
                            : near_a || near_b ? (PetscReal)near_a - near_b
                                               : hypot(ar, ai) - hypot(br, bi);

  PetscFunctionBegin;
  *order = (lead < 0) - (lead > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sees the Ritz values in their order, a pair once, up to the first that has not converged. The tolerance is 1. */
static PetscErrorCode Judge(EPS eps PETSC_UNUSED, PetscScalar real, PetscScalar imag, PetscReal residual,
                            PetscReal *error, void *ctx)
{
  Krylov         *krylov    = ctx;
  RDEigenvalue    lambda    = Transform(krylov->search, real, imag, residual);
  const PetscReal tolerance = SHARPER * RDSearchTolerance(krylov->search, &lambda);
  const PetscReal roughest  = fmin(ROUGHEST, CLEAR * fabs(lambda.real) * hypot(real, imag));
  const PetscReal relaxed   = fmin(tolerance * exp2(0.25 * (krylov->cycles - PATIENT_CYCLES)), roughest);

  PetscFunctionBegin;
  *error = IsInReach(krylov->search, &lambda) ? residual / hypot(real, imag) / fmax(tolerance, relaxed) : 2;
  if (krylov->seen > krylov->converged) PetscFunctionReturn(PETSC_SUCCESS);
  krylov->value[krylov->seen++] = lambda;
  lambda.imag                   = -lambda.imag;
  if (imag != 0) krylov->value[krylov->seen++] = lambda;
  if (*error < 1) krylov->converged = krylov->seen;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Stop(EPS eps PETSC_UNUSED, PetscInt cycles, PetscInt most, PetscInt converged, PetscInt asked,
                           EPSConvergedReason *reason, void *ctx)
{
  Krylov             *krylov = ctx;
  RDSearch           *search = krylov->search;
  const RDEigenvalue *next   = &krylov->value[converged];
  PetscInt            wanted;
  PetscReal           cut;

  PetscFunctionBegin;
  PetscCall(RDSearchCut(search, converged, krylov->value, &wanted, &cut));

  const PetscBool passed = (PetscBool)(converged && RDSearchScore(search, next[-1].real, next[-1].imag) <= cut);
  const PetscBool beyond = (PetscBool)(krylov->seen == converged || !IsInReach(search, next) ||
                                       RDSearchRulesOut(search, next, cut) || (passed && next->real <= cut));

  *reason = beyond || converged >= asked ? EPS_CONVERGED_USER : EPS_CONVERGED_ITERATING;
  if (search->pencil->failed || (!*reason && cycles >= most) || RDSearchIsInterrupted(search))
    *reason = EPS_DIVERGED_ITS;
  krylov->cycles = cycles;
  krylov->seen = krylov->converged = converged;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Noise, once through the operator */
static PetscErrorCode SetStart(RDSearch *search, EPS eps, Mat inverse)
{
  Vec noise, start;

  PetscFunctionBegin;
  PetscCall(MatCreateVecs(inverse, &noise, &start));
  PetscCall(RDPencilDraw(search->pencil, noise));
  PetscCall(MatMult(inverse, noise, start));
  PetscCall(EPSSetInitialSpace(eps, 1, &start));
  PetscCall(VecDestroy(&noise));
  PetscCall(VecDestroy(&start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(RDSearch *search, PetscInt asked, PetscInt cycles, EPS *eps)
{
  const RDGrid   grid = search->pencil->system->grid;
  const PetscInt n = RDGridEntries(grid), room = search->pencil->size - search->locked;
  Mat            inverse;

  PetscFunctionBegin;
  PetscCall(RDPencilShift(search->pencil, search->shift));
  PetscCall(MatCreateShell(grid->comm, n, n, PETSC_DETERMINE, PETSC_DETERMINE, search, &inverse));
  PetscCall(MatShellSetOperation(inverse, MATOP_MULT, (void (*)(void))MatMult_Inverse));
  PetscCall(EPSCreate(grid->comm, eps));
  PetscCall(EPSSetOptionsPrefix(*eps, "rd_eigenvalues_"));
  PetscCall(EPSSetOperators(*eps, inverse, NULL));
  PetscCall(EPSSetProblemType(*eps, EPS_NHEP));
  PetscCall(EPSSetType(*eps, EPSKRYLOVSCHUR));
  PetscCall(EPSSetDimensions(*eps, PetscMin(asked, room), PetscMin(asked + SPARE_VECTORS, room), PETSC_DEFAULT));
  PetscCall(EPSSetTolerances(*eps, 1, cycles));
  PetscCall(EPSSetEigenvalueComparison(*eps, Compare, search));
  PetscCall(SetStart(search, *eps, inverse));
  PetscCall(MatDestroy(&inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSearchByKrylov(RDSearch *search)
{
  Krylov             krylov = {.search = search};
  EPSConvergedReason reason;
  PetscInt           wanted;
  PetscReal          cut;
  EPS                eps;
  BV                 vectors;

  PetscFunctionBegin;
  PetscCall(RDSearchCut(search, 0, NULL, &wanted, &cut));
  wanted = PetscMax(wanted, search->guesses) - search->locked;
  PetscCall(
    Create(search, PetscClipInterval(wanted + 2, search->locked > 8 ? 8 : 4, RD_SEARCH_BATCH), MAX_CYCLES, &eps));
  PetscCall(EPSSetConvergenceTestFunction(eps, Judge, &krylov, NULL));
  PetscCall(EPSSetStoppingTestFunction(eps, Stop, &krylov, NULL));
  PetscCall(EPSSolve(eps));
  PetscCall(EPSGetConvergedReason(eps, &reason));
  PetscCall(EPSGetBV(eps, &vectors)); /* which holds the Schur vectors until an eigenvector is asked for */
  search->starts = 1;
  search->failed = (PetscBool)(reason < 0);
  if (!search->failed) PetscCall(RDSearchLock(search, vectors, krylov.converged, krylov.value));
  PetscCall(EPSDestroy(&eps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the Ritz values of one cycle: right of the real eigenvalues, by about the distance of the nearest few. */
static PetscErrorCode ProposeShift(EPS eps PETSC_UNUSED, PetscInt cycles PETSC_UNUSED, PetscInt converged PETSC_UNUSED,
                                   PetscScalar real[], PetscScalar imag[], PetscReal error[] PETSC_UNUSED, PetscInt n,
                                   void *ctx)
{
  RDSearch *search = ctx;
  PetscReal right  = 0, distance[RD_SEARCH_BATCH + SPARE_VECTORS];

  PetscFunctionBegin;
  for (PetscInt i = 0; i < n; i++) {
    const RDEigenvalue lambda = Transform(search, real[i], imag[i], 0);

    if (IsInReach(search, &lambda) && lambda.real > fabs(lambda.imag)) right = fmax(right, lambda.real);
  }
  for (PetscInt i = 0; i < n; i++) {
    const RDEigenvalue lambda = Transform(search, real[i], imag[i], 0);

    distance[i] = hypot(lambda.real - right, lambda.imag);
  }
  PetscCall(PetscSortReal(n, distance));
  n = PetscMin(n - 1, PetscClipInterval(search->request.count + search->neutral, 2, SURVEYED));
  search->shift =
    PetscClipInterval(1.05 * right + 0.6 * distance[n], 1e-11 * search->pencil->norm, 2 * search->pencil->norm);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSearchFindShift(RDSearch *search)
{
  PetscFunctionBegin;
  for (PetscInt i = 0; i < MAX_SURVEYS && !search->pencil->failed; i++) {
    const PetscReal tried = search->shift;
    EPS             eps;

    PetscCall(Create(search, 2, 1, &eps));
    PetscCall(EPSSetTolerances(eps, PETSC_MACHINE_EPSILON, 1));
    PetscCall(EPSMonitorSet(eps, ProposeShift, search, NULL));
    PetscCall(EPSSolve(eps));
    PetscCall(EPSDestroy(&eps));
    PetscCall(
      RDInfo(search->pencil->system->grid->comm, "eigenvalues: the shift %.4g suggests %.4g\n", tried, search->shift));
    if (search->shift > tried / 4 && search->shift < 4 * tried) break;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
