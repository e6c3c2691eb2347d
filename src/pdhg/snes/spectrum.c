/* Both ends of the spectrum of J^T G^-1 J from one run of SLEPc's thick-restart Lanczos method.

   Two digits are enough, and the ends usually lie in dense clusters where Ritz values settle long before Ritz vectors
   do. So the run keeps the Ritz values farthest from the middle, and stops when the outermost two have settled. */
#include "base/hash.h"
#include "pdhg/snes/pdhgimpl.h"

enum { BASIS = 12, MAX_CYCLES = 300 };
enum { RADIUS_BASIS = 8, RADIUS_CYCLES = 5 }; /* for one end alone, which is needed only roughly */

static const PetscReal RADIUS_TOLERANCE = 0.05;

static const PetscReal PRODUCT = 2; /* its cost in iterations, of which orthogonalisation is about half */

typedef struct {
  SNES      snes;
  PetscInt  products;
  PetscReal null_value; /* the eigenvalue that the null space is given, between the ends; 0 at first */
  PetscReal middle, tolerance, hopeless, allowance;
  PetscReal end[2], residual[2], previous[2]; /* of the least and the greatest Ritz value */
} Lanczos;

static PetscErrorCode GetLanczos(EPS eps, Lanczos **lanczos)
{
  Mat normal;

  PetscFunctionBegin;
  PetscCall(EPSGetOperators(eps, &normal, NULL));
  PetscCall(MatShellGetContext(normal, lanczos));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x times each unknown's unit */
static PetscErrorCode ToUnits(const SNES_PDHG *pdhg, Vec x)
{
  const PDHGFields *fields = &pdhg->fields;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < fields->n; f++) fields->work[f] = 1 / PetscSqrtReal(PDHGWeight(fields, f));
  if (fields->weighted) PetscCall(PDHGFieldAXPBY(x, fields->n, fields->work, NULL, x, 0));
  if (pdhg->dual_scale) PetscCall(VecPointwiseMult(x, x, pdhg->scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = J^T G^-1 x, in the fields' units */
static PetscErrorCode Gradient(SNES snes, Vec x, Vec y)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  PetscReal        norm;

  PetscFunctionBegin;
  PetscCall(PDHGNormalBegin(snes, x, &norm));
  PetscCall(PDHGNormalEnd(snes, x, 1, 0, pdhg->dual));
  PetscCall(MatMultTranspose(snes->jacobian, pdhg->dual, y));
  PetscCall(ToUnits(pdhg, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* To project the null space out of the first vector would not do: round-off brings it back, as the least eigenvalue. */
static PetscErrorCode MoveNullSpace(const Lanczos *lanczos, Vec x, Vec y)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)lanczos->snes->data;
  MatNullSpace     null;

  PetscFunctionBegin;
  PetscCall(MatGetNullSpace(lanczos->snes->jacobian, &null));
  if (!null) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(x, pdhg->work));
  PetscCall(MatNullSpaceRemove(null, pdhg->work));
  PetscCall(VecAXPBYPCZ(y, lanczos->null_value, -lanczos->null_value, 1, x, pdhg->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatMult_Normal(Mat normal, Vec x, Vec y)
{
  Lanczos *lanczos;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(normal, &lanczos));

  const SNES_PDHG *pdhg = (SNES_PDHG *)lanczos->snes->data;

  const PetscBool scaled = (PetscBool)(pdhg->fields.weighted || pdhg->dual_scale);

  if (scaled) {
    PetscCall(VecCopy(x, y));
    PetscCall(ToUnits(pdhg, y));
  }
  PetscCall(MatMult(lanczos->snes->jacobian, scaled ? y : x, pdhg->work));
  PetscCall(Gradient(lanczos->snes, pdhg->work, y));
  PetscCall(MoveNullSpace(lanczos, x, y));
  lanczos->products++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode MatDestroy_Normal(Mat normal)
{
  Lanczos *lanczos;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(normal, &lanczos));
  PetscCall(PetscFree(lanczos));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode OutermostFirst(PetscScalar a, PetscScalar ai PETSC_UNUSED, PetscScalar b,
                                     PetscScalar bi PETSC_UNUSED, PetscInt *order, void *ctx)
{
  const PetscReal middle = ((Lanczos *)ctx)->middle;
  const PetscReal lead   = middle > 0 ? PetscAbsReal(b - middle) - PetscAbsReal(a - middle) : a - b;

  PetscFunctionBegin;
  *order = (lead > 0) - (lead < 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Note(Lanczos *lanczos, PetscReal value, PetscReal residual)
{
  for (PetscInt e = 0; e < 2; e++) {
    if (e ? value < lanczos->end[e] : value > lanczos->end[e]) continue;
    lanczos->end[e]      = value;
    lanczos->residual[e] = residual;
  }
}

/* Sees every Ritz pair. None is reported as converged, since locking so rough a pair would spoil the others. */
static PetscErrorCode NoteRitzPair(EPS eps PETSC_UNUSED, PetscScalar value, PetscScalar imaginary PETSC_UNUSED,
                                   PetscReal residual, PetscReal *error, void *ctx)
{
  Lanczos *lanczos = (Lanczos *)ctx;

  PetscFunctionBegin;
  Note(lanczos, value, residual);
  *error = PetscMax(residual / PetscMax(PetscAbsReal(value), PETSC_SMALL), lanczos->tolerance);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode StopWhenSettled(EPS eps PETSC_UNUSED, PetscInt cycles, PetscInt max_cycles,
                                      PetscInt converged PETSC_UNUSED, PetscInt wanted PETSC_UNUSED,
                                      EPSConvergedReason *reason, void *ctx)
{
  Lanczos  *lanczos = (Lanczos *)ctx;
  PetscBool settled = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt e = 0; e < 2; e++) {
    /* In a cluster the error falls like cycles^-2, so what remains is about cycles / 2 times the last change. */
    const PetscReal remaining = PetscAbsReal(lanczos->end[e] - lanczos->previous[e]) * PetscMax(1, 0.5 * cycles);

    if (PetscMin(remaining, lanczos->residual[e]) > lanczos->tolerance * lanczos->end[e]) settled = PETSC_FALSE;
    lanczos->previous[e] = lanczos->end[e];
  }
  if (lanczos->end[1] > PetscSqr(lanczos->hopeless) * lanczos->end[0]) settled = PETSC_TRUE;
  if (PRODUCT * lanczos->products >= lanczos->allowance) settled = PETSC_TRUE;
  lanczos->middle = (lanczos->end[0] + lanczos->end[1]) / 2;
  *reason         = settled ? EPS_CONVERGED_USER : cycles >= max_cycles ? EPS_DIVERGED_ITS : EPS_CONVERGED_ITERATING;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Without this, SLEPc would believe itself running after PETSc has ended. The program may have ended it already. */
static PetscErrorCode FinalizeSLEPc(void)
{
  PetscBool initialized;

  PetscFunctionBegin;
  PetscCall(SlepcInitialized(&initialized));
  if (initialized) PetscCall(SlepcFinalize());
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGInitializeSLEPc(void)
{
  PetscBool initialized;

  PetscFunctionBegin;
  PetscCall(SlepcInitialized(&initialized));
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SlepcInitializeNoArguments());
  PetscCall(PetscRegisterFinalize(FinalizeSLEPc));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For the operator that `multiply` applies, as a shell with this context */
static PetscErrorCode CreateEPS(SNES snes, void *ctx, PetscErrorCode (*multiply)(Mat, Vec, Vec), EPS *eps)
{
  const SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  MPI_Comm         comm = PetscObjectComm((PetscObject)snes);
  Mat              A;
  PetscInt         n, total;
  VecType          type;

  PetscFunctionBegin;
  PetscCall(PDHGInitializeSLEPc());
  PetscCall(VecGetLocalSize(pdhg->dual, &n));
  PetscCall(VecGetSize(pdhg->dual, &total));
  PetscCall(VecGetType(pdhg->dual, &type));
  PetscCall(MatCreateShell(comm, n, n, total, total, ctx, &A));
  PetscCall(MatShellSetVecType(A, type));
  PetscCall(MatShellSetOperation(A, MATOP_MULT, (void (*)(void))multiply));
  PetscCall(EPSCreate(comm, eps));
  PetscCall(PetscObjectIncrementTabLevel((PetscObject)*eps, (PetscObject)snes, 1));
  PetscCall(PetscObjectSetOptions((PetscObject)*eps, ((PetscObject)snes)->options));
  PetscCall(EPSSetOptionsPrefix(*eps, ((PetscObject)snes)->prefix));
  PetscCall(EPSAppendOptionsPrefix(*eps, "pdhg_"));
  PetscCall(EPSSetOperators(*eps, A, NULL));
  PetscCall(MatDestroy(&A));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGGetEPS(SNES snes, EPS *eps)
{
  SNES_PDHG *pdhg = (SNES_PDHG *)snes->data;
  Lanczos   *lanczos;
  Mat        normal;
  PetscInt   total;

  PetscFunctionBegin;
  *eps = pdhg->eps;
  if (*eps) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&lanczos));
  PetscCall(VecGetSize(pdhg->dual, &total));
  PetscCall(CreateEPS(snes, lanczos, MatMult_Normal, eps));
  pdhg->eps = *eps;
  PetscCall(EPSGetOperators(*eps, &normal, NULL));
  PetscCall(MatShellSetOperation(normal, MATOP_DESTROY, (void (*)(void))MatDestroy_Normal));
  PetscCall(EPSSetProblemType(*eps, EPS_HEP));
  PetscCall(EPSSetDimensions(*eps, 1, PetscMin(BASIS, total), PETSC_DEFAULT));
  PetscCall(EPSSetTolerances(*eps, 0.04, MAX_CYCLES));
  PetscCall(EPSSetTrackAll(*eps, PETSC_TRUE));
  PetscCall(EPSSetEigenvalueComparison(*eps, OutermostFirst, lanczos));
  PetscCall(EPSSetConvergenceTestFunction(*eps, NoteRitzPair, lanczos, NULL));
  PetscCall(EPSSetStoppingTestFunction(*eps, StopWhenSettled, lanczos, NULL));
  if (pdhg->from_options) PetscCall(EPSSetFromOptions(*eps));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Noise reaches every mode. The gradient of the residual is rich in those that the last step sizes missed. The noise
   is always the same, so that a run can be repeated. */
static PetscErrorCode FormStart(SNES snes, Vec start, PetscBool *finite)
{
  PetscReal    norm = 0;
  PetscInt     first, last, total;
  PetscScalar *x;

  PetscFunctionBegin;
  PetscCall(Gradient(snes, snes->vec_func, start));
  PetscCall(VecNorm(start, NORM_2, &norm));
  *finite = (PetscBool)!PetscIsInfOrNanReal(norm);
  PetscCall(VecGetOwnershipRange(start, &first, &last));
  PetscCall(VecGetSize(start, &total));
  PetscCall(VecGetArray(start, &x));

  const PetscReal scale = norm > 0 ? PetscSqrtReal(total) / norm : 0;

  for (PetscInt i = first; i < last; i++) x[i - first] = scale * x[i - first] + 4 * HashUnit(HashMix((uint64_t)i)) - 2;
  PetscCall(VecRestoreArray(start, &x));
  PetscCall(PDHGRemoveNullSpace(snes, start));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The Rayleigh quotient of the first vector. If that is an eigenvector, although it has a fraction of every mode, M is
   exact and there is nothing left to find. */
static PetscErrorCode Probe(EPS eps, Lanczos *lanczos, Vec start, PetscBool *exact)
{
  Mat       normal;
  Vec       image;
  PetscInt  total;
  PetscReal value, residual;

  PetscFunctionBegin;
  PetscCall(EPSGetOperators(eps, &normal, NULL));
  PetscCall(VecGetSize(start, &total));
  PetscCall(VecNormalize(start, NULL));
  PetscCall(VecDuplicate(start, &image));
  PetscCall(MatMult(normal, start, image));
  PetscCall(VecDot(start, image, &value));
  PetscCall(VecAXPY(image, -value, start));
  PetscCall(VecNorm(image, NORM_2, &residual));
  PetscCall(VecDestroy(&image));
  lanczos->null_value = value;
  *exact              = (PetscBool)(residual * PetscSqrtReal(total) <= 0.01 * lanczos->tolerance * value);
  if (*exact) Note(lanczos, value, 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RunLanczos(SNES snes, Vec start, PetscReal hopeless, PetscReal allowance)
{
  SNES_PDHG *pdhg    = (SNES_PDHG *)snes->data;
  Lanczos   *lanczos = NULL;
  EPS        eps;
  PetscInt   converged = 0;
  PetscBool  exact     = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(PDHGGetEPS(snes, &eps));
  PetscCall(GetLanczos(eps, &lanczos));
  *lanczos = (Lanczos){.snes = snes, .hopeless = hopeless, .allowance = allowance, .end = {PETSC_MAX_REAL, 0}};
  PetscCall(EPSGetTolerances(eps, &lanczos->tolerance, NULL));
  PetscCall(Probe(eps, lanczos, start, &exact));
  if (!exact) {
    PetscCall(EPSSetInitialSpace(eps, 1, &start));
    PetscCall(EPSSolve(eps));
    PetscCall(EPSGetConverged(eps, &converged));
  }
  for (PetscInt i = 0; i < converged; i++) { /* from a direct solver, chosen by -pdhg_eps_type */
    PetscScalar value;

    PetscCall(EPSGetEigenvalue(eps, i, &value, NULL));
    Note(lanczos, value, 0);
  }
  pdhg->estimate.sigma_max = PetscSqrtReal(lanczos->end[1]);
  pdhg->estimate.sigma_min = PetscSqrtReal(PetscMax(lanczos->end[0], 1e-12 * lanczos->end[1]));
  pdhg->estimate.cost      = PRODUCT * PetscMax(lanczos->products, BASIS);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGEstimateSpectrum(SNES snes, PetscReal hopeless, PetscReal allowance)
{
  SNES_PDHG     *pdhg   = (SNES_PDHG *)snes->data;
  PetscBool      finite = PETSC_FALSE;
  PetscLogDouble begin, end;
  PetscReal      norm;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_Spectrum, snes, 0, 0, 0));
  PetscCall(PetscTime(&begin));
  pdhg->estimate.sigma_min = pdhg->estimate.sigma_max = 0;
  PetscCall(FormStart(snes, pdhg->best, &finite));
  if (finite) PetscCall(RunLanczos(snes, pdhg->best, hopeless, allowance));
  PetscCall(PDHGNormalBegin(snes, snes->vec_func, &norm)); /* as the iteration left it */
  PetscCall(PetscTime(&end));
  pdhg->estimates++;
  pdhg->estimate_seconds += end - begin;
  PetscCall(PetscLogEventEnd(PDHG_Spectrum, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  SNES            snes;
  PDHGOperatorFn *apply;
} Operator;

static PetscErrorCode MatMult_Operator(Mat A, Vec x, Vec y)
{
  const Operator *op;

  PetscFunctionBegin;
  PetscCall(MatShellGetContext(A, &op));
  PetscCall(op->apply(op->snes, x, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Keeps the greatest Ritz value, which serves also if none converges. */
static PetscErrorCode NoteModulus(EPS eps PETSC_UNUSED, PetscScalar real, PetscScalar imaginary, PetscReal residual,
                                  PetscReal *error, void *radius)
{
  const PetscReal modulus = hypot(real, imaginary);

  PetscFunctionBegin;
  *(PetscReal *)radius = PetscMax(*(PetscReal *)radius, modulus);
  *error               = modulus > 0 ? residual / modulus : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGSpectralRadius(SNES snes, PDHGOperatorFn *apply, PetscReal *radius)
{
  Operator op = {snes, apply};
  EPS      eps;
  PetscInt total;

  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_Spectrum, snes, 0, 0, 0));
  *radius = 0;
  PetscCall(VecGetSize(snes->vec_sol, &total));
  PetscCall(CreateEPS(snes, &op, MatMult_Operator, &eps));
  PetscCall(EPSSetProblemType(eps, EPS_NHEP));
  PetscCall(EPSSetDimensions(eps, 1, PetscMin(RADIUS_BASIS, total), PETSC_DEFAULT));
  PetscCall(EPSSetTolerances(eps, RADIUS_TOLERANCE, RADIUS_CYCLES));
  PetscCall(EPSSetConvergenceTestFunction(eps, NoteModulus, radius, NULL));
  if (((SNES_PDHG *)snes->data)->from_options) PetscCall(EPSSetFromOptions(eps));
  PetscCall(EPSSolve(eps));
  PetscCall(EPSDestroy(&eps));
  PetscCall(PetscLogEventEnd(PDHG_Spectrum, snes, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}
