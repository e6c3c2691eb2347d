/* The error of the run that a search has accepted, and why it may be above the target. */
#include "rd/studies/error/search.h"

static const PetscReal WARNED = 10; /* times the default target: a named grid that is so far off is warned of */

/* Adds the error of the named axes that the search has not varied, from a companion with other points along them. */
static PetscErrorCode AddNamedAxes(RDSearch *search, RDDifference *error, PetscBool *known)
{
  const RDPass base     = search->has_free && search->coarser ? search->coarser : search->last;
  RDNumerics   numerics = base->numerics;
  RDPass       other;
  RDDifference gap;

  PetscFunctionBegin;
  if (!search->has_free && search->coarser) PetscFunctionReturn(PETSC_SUCCESS);
  if (search->has_free) RDCoarsen(search, 1, &numerics);
  else
    for (PetscInt a = 0; a < base->grid.dim; a++) numerics.points[a] *= 2;
  if (RDSamePoints(&numerics, &base->numerics)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPassTry(search->run, &numerics, &search->stops, &other));
  *known = (PetscBool)(RDPassIsWhole(other) && (*known || !search->has_free));
  if (*known) {
    PetscCall(RDPassCompare(base, other, &gap));
    *error = RDDifferenceSum(*error, RDDifferenceTimes(gap, search->has_free ? 1 / 3.0 : 4 / 3.0));
  }
  PetscCall(RDPassDestroy(&other));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Explain(RDSearch *search, PetscReal steps, PetscReal grid)
{
  const RDRun     run   = search->run;
  const RDPlan    plan  = run->problem->plan;
  const PetscInt  dim   = run->problem->grid->dim;
  const PetscReal error = steps + grid;
  char            cause[400];
  PetscInt        points[3];

  PetscFunctionBegin;
  if (error <= 1.2 * search->target) PetscFunctionReturn(PETSC_SUCCESS); /* the estimate is no finer than that */
  if (steps > grid)
    PetscCall(PetscStrncpy(cause,
                           search->controls ? "round-off keeps the steps from being more exact"
                                            : "most of it is from the fixed step; lower -ts_dt, or leave it out",
                           sizeof(cause)));
  else if (!search->has_free || !search->exhausted || !search->coarser)
    PetscCall(
      PetscStrncpy(cause, "most of it is from the named grid; raise its points, or leave them out", sizeof(cause)));
  else {
    const PetscReal price = RDPriceOfTarget(search, points);

    (void)snprintf(cause, sizeof(cause),
                   "no finer grid is within the limits. The target would take %s %s points, and %.2g times this run's "
                   "work: raise -rd_target_work to %.0e, or name a grid",
                   (PetscReal)points[0] * points[1] * points[2] > 1e6 || search->gap.worst > RD_FAR_APART ? "at least"
                                                                                                          : "about",
                   RDPointsTextOf(dim, points).text, price, 2 * price * RDPassWork(search->last));
  }
  if (search->exhausted || plan->named.target || error > WARNED * search->target)
    PetscCall(RDWarn(&run->problem->warnings, "the error is about %.2g, above the target of %g: %s", error,
                     search->target, cause));
  else RDAdvise(run, "That is above the target: %s.\n", cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSearchConclude(RDSearch *search)
{
  const RDRun  run   = search->run;
  RDDifference steps = {0}, grid = {0};
  PetscBool    has_steps = (PetscBool)(search->steps.loose > 0), has_grid = (PetscBool)(search->coarser != NULL);

  PetscFunctionBegin;
  if (has_grid) grid = RDGridError(search, PETSC_FALSE, NULL);
  PetscCall(AddNamedAxes(search, &grid, &has_grid));
  if (has_steps) steps = RDStepsError(search, search->last->numerics.accuracy);
  if (!search->controls) { /* on the coarser grid, if that has much the same solution */
    RDPass finer;

    PetscCall(RDMeasureStepError(
      run, search->coarser && search->gap.worst < RD_FAR_APART ? search->coarser : search->last, &finer, &steps));
    has_steps = RDPassIsWhole(finer);
    PetscCall(RDPassDestroy(&finer));
  }
  RDVerdictSet(run, has_steps ? &steps : NULL, has_grid ? &grid : NULL);
  if (has_steps && has_grid) PetscCall(Explain(search, steps.worst, grid.worst));
  else
    RDAdvise(run, "The error of the %s could not be estimated, since no other pass came to the end.\n",
             has_steps ? "grid" : "steps");
  PetscFunctionReturn(PETSC_SUCCESS);
}
