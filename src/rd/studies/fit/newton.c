/* A few parameters: Gauss-Newton steps in a trust region, by TAO's BNTR. The region is a ball in units of each
   parameter's own size, so the search is taken up anew every few steps, as those sizes change. */
#include "rd/studies/fit/fit.h"

static const char OPTIONS[] =
  "-tao_bnk_init_type constant -tao_trust0 0.5 -tao_bnk_as_tol 1e-12 -tao_bnk_pc_type none "
  "-tao_bnk_ksp_rtol 1e-12 -tao_bnk_ksp_max_it 1000 -tao_max_it 4 -tao_gatol 0 -tao_grtol 0";

/* The search has converged if a further step would gain less than the first in chi^2, which is a thousandth of a
   standard error. If it gains nothing more, the second will do. */
static const PetscReal CONVERGED = 1e-6, ENOUGH = 1e-2;
static const PetscReal LEAST_RADIUS = 1e-7; /* of the region, at which a round is given up */
static const PetscReal SHRINKS      = 0.1;  /* a parameter's unit falls by at most this in a round, as it may be 0 */
static const PetscReal STEADY       = 0.02; /* the scatter is known once it changes by less than this fraction */

typedef struct {
  RDFit     fit;
  PetscInt  n;
  PetscReal unit[RD_MAX_VARIABLES], origin[RD_MAX_VARIABLES]; /* a parameter is origin + unit * z */
  PetscReal level;                                            /* the unit of the objective */
  PetscBool done;
} Search;

/* The trial at z, which is run unless it is known; NULL if it has failed. */
static PetscErrorCode Find(Search *search, Vec z, const RDTrial **trial)
{
  const RDFit        fit   = search->fit;
  const size_t       bytes = search->n * sizeof(PetscReal);
  const PetscScalar *scaled;
  PetscReal          x[RD_MAX_VARIABLES];

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(z, &scaled));
  for (PetscInt k = 0; k < search->n; k++)
    x[k] = PetscClipInterval(search->origin[k] + search->unit[k] * scaled[k], fit->result.unknown[k].lower,
                             fit->result.unknown[k].upper);
  PetscCall(VecRestoreArrayRead(z, &scaled));
  *trial = &fit->best;
  if (!memcmp(x, fit->best.x, bytes)) PetscFunctionReturn(PETSC_SUCCESS);
  if (memcmp(x, fit->trial.x, bytes) != 0 && !RDFitIsOver(fit) && !search->done) {
    PetscCall(RDFitTry(fit, x));
    fit->trial.objective = RDFitMisfit(fit, &fit->trial);
    PetscCall(RDFitJudge(fit));
  }
  *trial = fit->trial.valid && !memcmp(x, fit->trial.x, bytes) ? &fit->trial : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* chi^2 with the scatter as it now is, over chi^2 with that which the round assumes */
static PetscReal Tightness(const struct _n_RDFit *fit)
{
  return fit->best.sums[RD_WEIGHED].count > 0 ? 1 : PetscSqr(fit->sigma / RDFitScatter(fit, fit->result.unknowns));
}

/* A gain below the wavering of the sum of squares cannot be seen. */
static PetscErrorCode IsConverged(RDFit fit, PetscBool stalled, PetscBool *converged)
{
  const RDSquares *sums = fit->best.sums;
  const PetscReal  noise =
    RDFitNoise(fit) * sqrt(sums[RD_WEIGHED].model_squares + sums[RD_UNWEIGHED].model_squares / PetscSqr(fit->sigma));
  PetscReal gain;

  PetscFunctionBegin;
  PetscCall(RDFitForecast(fit, &gain));
  *converged = (PetscBool)(gain * Tightness(fit) <= (stalled ? ENOUGH : CONVERGED) ||
                           gain <= (stalled ? noise * (noise + 2 * sqrt(2 * fit->best.objective)) : 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A run that fails counts as far worse than the start of the round, and so shrinks the region. */
static PetscErrorCode Evaluate(Tao tao, Vec z, PetscReal *objective, Vec gradient, void *ctx)
{
  Search *const  search = ctx;
  const RDFit    fit    = search->fit;
  const RDTrial *trial;
  PetscScalar   *g;
  PetscReal      radius;

  PetscFunctionBegin;
  PetscCall(Find(search, z, &trial));
  *objective = trial ? RDFitMisfit(fit, trial) / search->level : 100;
  PetscCall(TaoGetCurrentTrustRegionRadius(tao, &radius));
  if (trial && RDFitMisfit(fit, trial) > fit->best.objective && !search->done)
    PetscCall(IsConverged(fit, PETSC_TRUE, &search->done));
  if (radius > 0 && radius < LEAST_RADIUS) search->done = PETSC_TRUE;
  if (!trial) trial = &fit->best;
  PetscCall(VecGetArrayWrite(gradient, &g));
  for (PetscInt k = 0; k < search->n; k++)
    g[k] = (trial->sums[RD_WEIGHED].slope[k] + trial->sums[RD_UNWEIGHED].slope[k] / PetscSqr(fit->sigma)) *
           search->unit[k] / search->level;
  PetscCall(VecRestoreArrayWrite(gradient, &g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Hessian(Tao tao PETSC_UNUSED, Vec z, Mat H, Mat P PETSC_UNUSED, void *ctx)
{
  Search *const  search = ctx;
  const PetscInt n      = search->n;
  const RDTrial *trial;
  PetscScalar   *h;

  PetscFunctionBegin;
  PetscCall(Find(search, z, &trial));
  if (!trial) trial = &search->fit->best;
  PetscCall(MatDenseGetArrayWrite(H, &h));
  for (PetscInt i = 0; i < n * n; i++)
    h[i] =
      (trial->sums[RD_WEIGHED].curvature[i] + trial->sums[RD_UNWEIGHED].curvature[i] / PetscSqr(search->fit->sigma)) *
      search->unit[i / n] * search->unit[i % n] / search->level;
  PetscCall(MatDenseRestoreArrayWrite(H, &h));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Tao tao, void *ctx)
{
  Search *const search = ctx;

  PetscFunctionBegin;
  PetscCall(TaoDefaultConvergenceTest(tao, NULL));
  if (!search->done) PetscCall(IsConverged(search->fit, PETSC_FALSE, &search->done));
  if (search->done || RDFitIsOver(search->fit)) PetscCall(TaoSetConvergedReason(tao, TAO_CONVERGED_USER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Round(Search *search)
{
  const RDFit fit = search->fit;
  Vec         z, bound[2];
  Mat         H;
  Tao         tao;

  PetscFunctionBegin;
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, search->n, &z));
  PetscCall(VecZeroEntries(z));
  for (int side = 0; side < 2; side++) PetscCall(VecDuplicate(z, &bound[side]));
  for (PetscInt k = 0; k < search->n; k++) {
    const RDFitted *own = &fit->result.unknown[k];

    search->origin[k] = fit->best.x[k];
    search->unit[k]   = fmin(fmax(fabs(fit->best.x[k]), SHRINKS * search->unit[k]), own->upper - own->lower);
    for (int side = 0; side < 2; side++) {
      const PetscReal end = ((side ? own->upper : own->lower) - search->origin[k]) / search->unit[k];

      PetscCall(VecSetValue(bound[side], k, PetscClipInterval(end, PETSC_NINFINITY, PETSC_INFINITY), INSERT_VALUES));
    }
  }
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, search->n, search->n, NULL, &H));
  PetscCall(TaoCreate(PETSC_COMM_SELF, &tao));
  PetscCall(TaoSetType(tao, TAOBNTR));
  PetscCall(TaoSetSolution(tao, z));
  PetscCall(TaoSetVariableBounds(tao, bound[0], bound[1]));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, Evaluate, search));
  PetscCall(TaoSetHessian(tao, H, H, Hessian, search));
  PetscCall(TaoSetConvergenceTest(tao, Test, search));

  const PetscErrorCode code = RDFitSolveTao(tao, OPTIONS);

  PetscCall(TaoDestroy(&tao));
  PetscCall(MatDestroy(&H));
  for (int side = 0; side < 2; side++) PetscCall(VecDestroy(&bound[side]));
  PetscCall(VecDestroy(&z));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter that starts at 0 is measured by the change that would make up for the misfit. */
static PetscReal FirstUnit(const struct _n_RDFit *fit, PetscInt k)
{
  const PetscInt  i = k * fit->result.unknowns + k;
  const PetscReal curvature =
    fit->best.sums[RD_WEIGHED].curvature[i] + fit->best.sums[RD_UNWEIGHED].curvature[i] / PetscSqr(fit->sigma);

  if (fit->best.x[k] != 0) return fabs(fit->best.x[k]);
  return curvature > 0 && RDFitMisfit(fit, &fit->best) > 0
           ? sqrt(2 * RDFitMisfit(fit, &fit->best) / curvature) / SHRINKS
           : 1 / SHRINKS;
}

PetscErrorCode RDFitParameters(RDFit fit)
{
  Search    search  = {.fit = fit, .n = fit->result.unknowns};
  PetscBool stalled = PETSC_FALSE;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < search.n; k++) search.unit[k] = FirstUnit(fit, k);
  for (;;) {
    const PetscReal scatter = RDFitScatter(fit, search.n);
    const PetscBool settled =
      (PetscBool)(fit->best.sums[RD_WEIGHED].count == 0 || fabs(scatter / fit->sigma - 1) < STEADY);

    fit->sigma   = scatter;
    search.level = fit->best.objective = RDFitMisfit(fit, &fit->best);
    PetscCall(IsConverged(fit, stalled, &fit->result.converged));
    if (((fit->result.converged || stalled) && settled) || search.level == 0 || RDFitIsOver(fit)) break;
    search.done = PETSC_FALSE;
    PetscCall(Round(&search));
    stalled = (PetscBool)(search.done || !(fit->best.objective < search.level));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
