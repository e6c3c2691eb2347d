/* Maps: the limited-memory BFGS method with bounds, by TAO's BQNLS, on

     chi^2/2 + smoothing/2 * mean(|L grad(D - D0)|^2) / size(D0)^2,

   where D0 is the first guess, and L the longest side of the box. So at a smoothing of 100, a change by a tenth of the
   map across the whole box costs as much as one measurement that is off by its error. */
#include "rd/studies/fit/fit.h"

static const char OPTIONS[] =
  "-tao_bqnls_mat_lmvm_hist_size 20 -tao_bqnls_mat_lmvm_scale_type scalar -tao_bnk_as_tol 1e-12 "
  "-tao_max_it 1000000 -tao_max_funcs 1000000000 -tao_gatol 0 -tao_grtol 0";

/* A round ends once so many runs have gained less than this in chi^2/2, or less than the last fraction of it. */
enum { WINDOW = 10 };
static const PetscReal NEGLIGIBLE = 0.1, OF_OBJECTIVE = 1e-4;
/* The scatter is known once it changes by less than the first fraction. A round also ends when it has fallen by the
   second factor, as the penalty is then far too heavy. */
static const PetscReal STEADY = 0.05, FALLEN = 0.2;
static const PetscReal FIRST_STEP = 0.1; /* of a map's size, at the point that moves most */

typedef struct {
  RDFit      fit;
  PetscReal  smoothing, size[RD_MAX_VARIABLES];
  PetscReal *inside, *coordinate[3], period[3], side; /* of the grid, which a refusal may leave half made */
  PetscReal *origin, *unit;                           /* an unknown is origin + unit * z */
  PetscReal  level;                                   /* the unit of the objective */
  PetscReal  mark;                                    /* the objective a window ago */
  PetscInt   marked;
  PetscBool  done;
} Search;

static PetscErrorCode TakeGrid(Search *search)
{
  const RDGrid grid = search->fit->run->problem->grid;

  PetscFunctionBegin;
  PetscCall(PetscCalloc6((size_t)grid->total, &search->inside, grid->n[0], &search->coordinate[0], grid->n[1],
                         &search->coordinate[1], grid->n[2], &search->coordinate[2], search->fit->size, &search->origin,
                         search->fit->size, &search->unit));
  if (grid->inside) PetscCall(RDGatherWhole(grid, grid->weight, search->inside));
  for (size_t p = 0; p < (size_t)grid->total && !grid->inside; p++) search->inside[p] = 1;
  for (int a = 0; a < grid->dim; a++) {
    for (PetscInt i = 0; i < grid->n[a]; i++) search->coordinate[a][i] = RDGridCoordinate(grid, a, i);
    search->period[a] = RDGridHasBoundary(grid, 2 * a) ? 0 : grid->hi[a] - grid->lo[a];
    search->side      = fmax(search->side, grid->hi[a] - grid->lo[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Returns one map's penalty, and adds its gradient. */
static PetscReal Penalise(const Search *search, PetscInt k, RDTrial *trial)
{
  const RDFit      fit = search->fit;
  const PetscInt  *n = fit->numerics.points, stride[] = {1, n[0], n[0] * n[1]}, points = n[0] * n[1] * n[2];
  const PetscReal *x = trial->x + fit->offset[k], *start = fit->start + fit->offset[k];
  PetscReal       *g = trial->gradient + fit->offset[k], penalty = 0;

  for (int a = 0; a < fit->dim; a++) {
    for (PetscInt p = 0; p < points; p++) {
      const PetscInt  i = p / stride[a] % n[a], j = (i + 1) % n[a], q = p + (j - i) * stride[a];
      const PetscReal h = search->coordinate[a][j] - search->coordinate[a][i] + (j ? 0 : search->period[a]);

      if ((!j && search->period[a] == 0) || search->inside[p] == 0 || search->inside[q] == 0) continue;

      const PetscReal weight = search->smoothing * PetscSqr(search->side / (h * search->size[k])) / points;
      const PetscReal step   = x[q] - start[q] - (x[p] - start[p]);

      penalty += weight * step * step / 2;
      g[q] += weight * step;
      g[p] -= weight * step;
    }
  }
  return penalty;
}

static PetscErrorCode Try(Search *search, const PetscReal x[])
{
  const RDFit fit = search->fit;

  PetscFunctionBegin;
  PetscCall(RDFitTry(fit, x));
  fit->trial.objective = RDFitMisfit(fit, &fit->trial);
  for (PetscInt k = 0; k < fit->result.unknowns; k++)
    if (fit->result.unknown[k].map) fit->trial.objective += Penalise(search, k, &fit->trial);
  PetscCall(RDFitJudge(fit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt End(const struct _n_RDFit *fit, PetscInt k)
{
  return k + 1 < fit->result.unknowns ? fit->offset[k + 1] : fit->size;
}

/* A run that fails counts as far worse than the best, with the slope of the far side of a valley. */
static PetscErrorCode Evaluate(Tao tao PETSC_UNUSED, Vec z, PetscReal *objective, Vec gradient, void *ctx)
{
  Search *const      search = ctx;
  const RDFit        fit    = search->fit;
  const PetscScalar *scaled;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(z, &scaled));
  PetscCall(VecGetArrayWrite(gradient, &x));
  for (PetscInt k = 0; k < fit->result.unknowns; k++)
    for (PetscInt i = fit->offset[k]; i < End(fit, k); i++)
      x[i] = PetscClipInterval(search->origin[i] + search->unit[i] * scaled[i], fit->result.unknown[k].lower,
                               fit->result.unknown[k].upper);
  PetscCall(VecRestoreArrayRead(z, &scaled));

  const PetscBool known = (PetscBool)!memcmp(x, fit->best.x, fit->size * sizeof(*x));

  if (!known && !RDFitIsOver(fit)) PetscCall(Try(search, x));
  else fit->trial.valid = PETSC_FALSE;

  const RDTrial  *trial  = fit->trial.valid ? &fit->trial : &fit->best;
  const PetscBool failed = (PetscBool)(!known && !fit->trial.valid);

  *objective = (failed ? 2 : 1) * trial->objective / search->level;
  for (PetscInt i = 0; i < fit->size; i++)
    x[i] = (failed ? -1 : 1) * trial->gradient[i] * search->unit[i] / search->level;
  PetscCall(VecRestoreArrayWrite(gradient, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Test(Tao tao, void *ctx)
{
  Search *const search = ctx;
  const RDFit   fit    = search->fit;

  PetscFunctionBegin;
  PetscCall(TaoDefaultConvergenceTest(tao, NULL));
  if (fit->result.runs >= search->marked + WINDOW) {
    search->done =
      (PetscBool)(search->mark - fit->best.objective < fmax(NEGLIGIBLE, OF_OBJECTIVE * fit->best.objective));
    search->mark   = fit->best.objective;
    search->marked = fit->result.runs;
  }
  if (search->done || RDFitIsOver(fit) || RDFitScatter(fit, 0) < FALLEN * fit->sigma)
    PetscCall(TaoSetConvergedReason(tao, TAO_CONVERGED_USER));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A parameter weighs as much as a whole map. The first step is down the gradient, by its length. */
static PetscErrorCode Scale(Search *search, Vec bound[2])
{
  const RDFit     fit = search->fit;
  const PetscInt *n   = fit->numerics.points;
  PetscScalar    *end[2];

  PetscFunctionBegin;
  search->level = 0;
  for (int side = 0; side < 2; side++) PetscCall(VecGetArrayWrite(bound[side], &end[side]));
  for (PetscInt k = 0; k < fit->result.unknowns; k++) {
    const RDFitted *own = &fit->result.unknown[k];

    for (PetscInt i = fit->offset[k]; i < End(fit, k); i++) {
      search->origin[i] = fit->best.x[i];
      search->unit[i]   = search->size[k] * (own->map ? sqrt((PetscReal)n[0] * n[1] * n[2]) : 1);
      search->level =
        fmax(search->level, fabs(fit->best.gradient[i]) * PetscSqr(search->unit[i]) / (FIRST_STEP * search->size[k]));
      end[0][i] = fmax((own->lower - search->origin[i]) / search->unit[i], PETSC_NINFINITY);
      end[1][i] = fmin((own->upper - search->origin[i]) / search->unit[i], PETSC_INFINITY);
    }
  }
  for (int side = 0; side < 2; side++) PetscCall(VecRestoreArrayWrite(bound[side], &end[side]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Round(Search *search)
{
  Vec z, bound[2];
  Tao tao;

  PetscFunctionBegin;
  PetscCall(VecCreateSeq(PETSC_COMM_SELF, search->fit->size, &z));
  PetscCall(VecZeroEntries(z));
  for (int side = 0; side < 2; side++) PetscCall(VecDuplicate(z, &bound[side]));
  PetscCall(Scale(search, bound));
  PetscCall(TaoCreate(PETSC_COMM_SELF, &tao));
  PetscCall(TaoSetType(tao, TAOBQNLS));
  PetscCall(TaoSetSolution(tao, z));
  PetscCall(TaoSetVariableBounds(tao, bound[0], bound[1]));
  PetscCall(TaoSetObjectiveAndGradient(tao, NULL, Evaluate, search));
  PetscCall(TaoSetConvergenceTest(tao, Test, search));

  const PetscErrorCode code = search->level > 0 ? RDFitSolveTao(tao, OPTIONS) : PETSC_SUCCESS;

  PetscCall(TaoDestroy(&tao));
  for (int side = 0; side < 2; side++) PetscCall(VecDestroy(&bound[side]));
  PetscCall(VecDestroy(&z));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An RMS value; for a guess of zeros the width of the range, or else 1 */
static PetscReal SizeOf(const struct _n_RDFit *fit, PetscInt k)
{
  const PetscReal width   = fit->result.unknown[k].upper - fit->result.unknown[k].lower;
  PetscReal       squares = 0;

  for (PetscInt i = fit->offset[k]; i < End(fit, k); i++) squares += PetscSqr(fit->start[i]);
  return squares > 0 ? sqrt(squares / (End(fit, k) - fit->offset[k])) : isfinite(width) ? width : 1;
}

/* Measurements without errors are weighed by their scatter, which is known better after each round. */
static PetscErrorCode Minimise(Search *search)
{
  const RDFit fit = search->fit;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < fit->result.unknowns; k++) search->size[k] = SizeOf(fit, k);
  for (PetscBool first = PETSC_TRUE; !RDFitIsOver(fit); first = PETSC_FALSE) {
    const PetscReal scatter = RDFitScatter(fit, 0);
    const PetscBool settled = (PetscBool)(!first && fabs(scatter / fit->sigma - 1) < STEADY);

    fit->result.converged = (PetscBool)(settled && search->done);
    if (fit->result.converged) break;
    if (!settled) {
      fit->sigma          = scatter;
      fit->best.objective = INFINITY;
      PetscCall(Try(search, fit->best.x));
      if (!fit->trial.valid) break;
    }

    const PetscReal before = search->mark = fit->best.objective;

    search->marked = fit->result.runs;
    search->done   = PETSC_FALSE;
    PetscCall(Round(search));
    if (!(before - fit->best.objective > NEGLIGIBLE) && !RDFitIsOver(fit)) search->done = PETSC_TRUE;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitMaps(RDFit fit)
{
  Search search = {.fit = fit, .smoothing = fit->smoothing};

  PetscFunctionBegin;
  PetscCall(TakeGrid(&search));

  const PetscErrorCode code = Minimise(&search);

  PetscCall(PetscFree6(search.inside, search.coordinate[0], search.coordinate[1], search.coordinate[2], search.origin,
                       search.unit));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}
