/* Answers that are statistics: samples of random() or noise(), and chaos. Another grid would give another answer at
   each point, so the grid is judged by the run alone, by what lies in its shortest waves. */
#include "rd/studies/error/search.h"

/* Tails that pass for resolved, over the target: for a sample, whose statistics then change by less than its seed
   changes them; and for chaos, whose first stretch should be right at each point. */
static const PetscReal SAMPLE_TAIL = 3, CHAOS_TAIL = 0.1;
/* Transforms treat all their waves exactly, and a sample's statistics then err only as the square of its tail. */
static const PetscReal SPECTRAL_SAMPLE_TAIL = 10;
static const PetscReal SAMPLE_ACCURACY = 0.1, CHAOS_ACCURACY = 1e-3; /* over the target */
/* A jump, or noise, leaves a tail on any grid. Below these it is taken for that once it falls more slowly than the
   spacing: in general, and under noise in more than one dimension, whose variance grows with the points without end. */
static const PetscReal LASTING_TAIL = 0.1, NOISY_TAIL = 0.3;
static const PetscReal FINER_POINTS = 1.5, TIGHTER = 30;

static PetscBool IsResolved(const RDSearch *search, PetscReal allowed)
{
  const RDPass    last = search->last, before = search->coarser;
  const PetscReal tail = last->throughout.tail;
  const PetscReal lasting =
    search->run->problem->system.behaviour.noisy && last->grid.dim > 1 ? NOISY_TAIL : LASTING_TAIL;

  if (tail <= allowed * search->target) return PETSC_TRUE;
  return (PetscBool)(before && tail <= lasting &&
                     tail * pow(last->grid.total / before->grid.total, 1.0 / last->grid.dim) > before->throughout.tail);
}

static PetscErrorCode Resolve(RDSearch *search, RDNumerics numerics, PetscReal allowed)
{
  const RDRun run       = search->run;
  PetscReal   failed_at = NAN;

  PetscFunctionBegin;
  RDRaiseToLeastPoints(search, numerics.points);
  PetscCall(RDPassDestroy(&search->last));
  for (;;) {
    PetscCall(RDPassDestroy(&search->coarser));
    search->coarser = search->last;
    search->last    = NULL;
    PetscCall(RDPassRun(run, &numerics, &search->stops, &search->last));
    PetscCheck(search->last, PETSC_COMM_SELF, PETSC_ERR_PLIB, "The run left no pass");

    const RDPass    last   = search->last;
    const PetscBool failed = (PetscBool)(last->status == RD_STATUS_FAILED);

    if (last->refused)
      PetscFunctionReturn(RDSearchSettle(search, search->coarser ? &search->coarser->numerics : &search->given));
    search->is_run = PETSC_TRUE;
    if (!search->has_free || search->exhausted || last->status == RD_STATUS_INTERRUPTED) break;
    if (failed ? RDFailsAlike(search, last->end, failed_at) : IsResolved(search, allowed)) break;
    failed_at = failed ? last->end : NAN;
    RDRefine(search, last, numerics.spectral && last->throughout.tail < LASTING_TAIL ? 1.4 : 2, numerics.points);
    if (!memcmp(numerics.points, last->numerics.points, sizeof(numerics.points))) break;
  }
  if (search->has_free && search->last->status == RD_STATUS_FINISHED && !IsResolved(search, allowed))
    PetscCall(RDWarn(&run->problem->warnings,
                     "no grid within the limit of work resolves the solution: on %s points, %.2g of it lies in the "
                     "shortest waves; raise -rd_target_work, or name a grid",
                     RDPointsTextOf(search->last->grid.dim, search->last->numerics.points).text,
                     search->last->throughout.tail));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscReal Accuracy(const RDSearch *search, PetscReal over_target)
{
  const PetscReal own = fmax(over_target * search->target, 1e-13);

  if (!search->controls) return search->given.accuracy;
  return search->run->problem->plan->named.accuracy ? fmin(own, search->given.accuracy) : own;
}

PetscErrorCode RDResolveSample(RDSearch *search, RDNumerics numerics)
{
  const PetscReal allowed = numerics.spectral ? SPECTRAL_SAMPLE_TAIL : SAMPLE_TAIL;

  PetscFunctionBegin;
  numerics.accuracy = Accuracy(search, SAMPLE_ACCURACY);
  PetscCall(Resolve(search, numerics, allowed));
  if (search->last->status != RD_STATUS_FINISHED) PetscFunctionReturn(PETSC_SUCCESS);
  RDAdvise(search->run, "The answer is one sample of %s, so its error at each point is not estimated.%s\n",
           search->run->problem->system.behaviour.noisy ? "noise()" : "random()",
           !search->has_free ? ""
           : search->run->problem->system.behaviour.noisy && search->last->grid.dim > 1
             ? " The noise is cut off at the grid's spacing."
           : IsResolved(search, allowed) ? " The grid resolves it."
                                         : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Repeats the run up to the parting, as it was and finer, and finds when the two pass the target. */
static PetscErrorCode FindHorizon(RDSearch *search, PetscReal *horizon)
{
  const RDRun  run     = search->run;
  RDNumerics   finer   = search->last->numerics;
  RDPass       pass[2] = {NULL};
  RDStops      stops;
  RDDifference gap;

  PetscFunctionBegin;
  RDStopsChoose(run->problem->plan, *horizon, PETSC_TRUE, &stops);
  for (PetscInt a = 0; a < 3; a++)
    if (search->free[a]) finer.points[a] = (PetscInt)(FINER_POINTS * finer.points[a]);
  finer.accuracy = fmax(finer.accuracy / TIGHTER, 1e-13);
  for (int i = 0; i < 2; i++) PetscCall(RDPassTry(run, i ? &finer : &search->last->numerics, &stops, &pass[i]));
  if (RDPassIsWhole(pass[0]) && RDPassIsWhole(pass[1])) {
    PetscCall(RDPassCompare(pass[1], pass[0], &gap));
    *horizon = fmin(*horizon, RDDifferenceReaches(&gap, &stops, run->problem->plan->init_time,
                                                  pass[0]->numerics.accuracy, search->target));
  }
  for (int i = 0; i < 2; i++) PetscCall(RDPassDestroy(&pass[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDResolveChaos(RDSearch *search)
{
  const RDRun run      = search->run;
  RDNumerics  numerics = search->last->numerics;
  PetscReal   horizon  = search->steps.parting;

  PetscFunctionBegin;
  numerics.accuracy = Accuracy(search, CHAOS_ACCURACY);
  if (!search->has_free) PetscCall(PetscArraycpy(numerics.points, search->given.points, 3));
  PetscCall(Resolve(search, numerics, CHAOS_TAIL));
  if (search->last->status != RD_STATUS_FINISHED) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(FindHorizon(search, &horizon));
  run->record.verdict.chaotic           = PETSC_TRUE;
  run->record.verdict.predictable_until = horizon;
  RDAdvise(
    run,
    "The solution is too sensitive to follow to the end at any tolerance. It is within the target until t = %.3g; "
    "after that only its statistics are right.\n",
    horizon);
  PetscFunctionReturn(PETSC_SUCCESS);
}
