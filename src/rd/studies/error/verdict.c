/* The study of a run's error, and what is said of that. */
#include "rd/studies/error/search.h"

void RDAdvise(RDRun run, const char format[], ...)
{
  char        *advice = run->record.verdict.advice;
  const size_t length = strlen(advice);
  va_list      arguments;

  va_start(arguments, format);
  (void)vsnprintf(advice + length, sizeof(run->record.verdict.advice) - length, format, arguments);
  va_end(arguments);
}

RDPointsText RDPointsTextOf(PetscInt dim, const PetscInt points[3])
{
  RDPointsText result = {""};

  for (PetscInt a = 0, length = 0; a < dim; a++)
    length +=
      snprintf(result.text + length, sizeof(result.text) - length, "%s%" PetscInt_FMT, a ? " x " : "", points[a]);
  return result;
}

void RDVerdictSet(RDRun run, const RDDifference *time, const RDDifference *grid)
{
  RDVerdict *verdict = &run->record.verdict;

  verdict->done     = PETSC_TRUE;
  verdict->relative = time && grid ? time->worst + grid->worst : NAN;
  for (PetscInt f = 0; f < run->problem->system.fields; f++) {
    verdict->time[f] = time ? time->last[f] : NAN;
    verdict->grid[f] = grid ? grid->last[f] : NAN;
  }
  for (PetscInt i = 0; i <= RD_MAX_RECORDS; i++) {
    verdict->record[i][0] = time ? time->record[i] : NAN;
    verdict->record[i][1] = grid ? grid->record[i] : NAN;
  }
}

const char *RDVerdictObstacle(RDRun run)
{
  if (run->record.status != RD_STATUS_FINISHED) return "the run did not finish";
  if (!run->record.step) return "the run took no step";
  if (run->resumed.changed) return "the equations were changed when the run was resumed";
  if (!run->problem->system.behaviour.noisy) return NULL;
  return "noise() is drawn anew for other steps and points. Compare statistics over several -rd_seed, with a smaller "
         "-ts_dt and a finer grid";
}

static PetscBool Asked(const struct _n_RDPlan *plan)
{
  return (PetscBool)(!plan->steady && (plan->target > 0 || plan->verify));
}

static PetscErrorCode Study(RDSearch *search)
{
  const RDRun  run  = search->run;
  const RDPlan plan = run->problem->plan;

  PetscFunctionBegin;
  if (plan->target > 0) PetscCall(RDSolveToTarget(search));
  else {
    PetscReal end;

    PetscCall(TSGetMaxTime(RDStepperGetTS(run->stepper), &end)); /* which a program may have set */
    RDStopsChoose(plan, end, PETSC_FALSE, &search->stops);
    PetscCall(RDPassRun(run, NULL, &search->stops, &search->last));
  }
  if (plan->verify) PetscCall(RDVerify(run, search->last, &search->stops));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run)
{
  RDWarnings *const warnings = &run->problem->warnings;
  const PetscBool   speaks   = warnings->speaks;
  const PetscReal   began    = RDClock();
  RDSearch          search   = {.run = run};

  PetscFunctionBegin;
  run->passes = 0;
  run->warned = warnings->n;
  if (run->problem->plan->target > 0) warnings->speaks = PETSC_FALSE; /* until the run is accepted */

  const PetscErrorCode code = Study(&search);

  if (speaks && !warnings->speaks) RDWarningsRepeat(warnings, run->warned);
  warnings->speaks            = speaks;
  run->record.verdict.target  = run->problem->plan->target;
  run->record.verdict.passes  = run->passes;
  run->record.verdict.seconds = RDClock() - began - run->pass_seconds;
  PetscCall(RDPassDestroy(&search.last));
  PetscCall(RDPassDestroy(&search.coarser));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDRun run, PetscViewer viewer)
{
  const RDVerdict *verdict = &run->record.verdict;
  const RDProblem  problem = run->problem;

  PetscFunctionBegin;
  if (verdict->target > 0 && run->record.status == RD_STATUS_FINISHED) {
    PetscCall(RDViewerPrintf(viewer, "Ran on %s points, with %s",
                             RDPointsTextOf(problem->grid->dim, problem->grid->n).text,
                             problem->grid->spectral ? "the spectral Laplacian" : "differences"));
    if (problem->plan->accuracy > 0)
      PetscCall(RDViewerPrintf(viewer, " and an accuracy of %g", problem->plan->accuracy));
    if (verdict->passes > 1)
      PetscCall(RDViewerPrintf(viewer, "; %" PetscInt_FMT " other pass%s took %.3g s", verdict->passes - 1,
                               verdict->passes > 2 ? "es" : "", verdict->seconds));
    PetscCall(RDViewerPrintf(viewer, "\n"));
  }
  if (problem->grid->spacing[0] == problem->spacing)
    PetscCall(RDViewerPrintf(viewer, "The cells are not equal: for a thin layer, the run chose -rd_spacing_x \"%s\"\n",
                             problem->spacing));
  if (verdict->done && !isnan(verdict->relative)) {
    PetscCall(RDViewerPrintf(viewer, "Estimated error: %.2g of the fields' scales", verdict->relative));
    PetscCall(verdict->target > 0 ? RDViewerPrintf(viewer, "; the target was %g\n", verdict->target)
                                  : RDViewerPrintf(viewer, "\n"));
  }
  if (verdict->done && !isnan(verdict->time[0]))
    PetscCall(RDViewerPrintf(viewer, "Estimated RMS errors of the last state:\n"));
  for (PetscInt f = 0; verdict->done && f < problem->system.fields && !isnan(verdict->time[f]); f++) {
    if (problem->plan->steady) {
      PetscCall(RDViewerPrintf(viewer, "  %s: %.2g from the grid\n", problem->system.field[f], verdict->grid[f]));
      continue;
    }
    PetscCall(RDViewerPrintf(viewer, "  %s: %.2g from the time steps", problem->system.field[f], verdict->time[f]));
    PetscCall(isnan(verdict->grid[f]) ? RDViewerPrintf(viewer, "\n")
                                      : RDViewerPrintf(viewer, ", %.2g from the grid\n", verdict->grid[f]));
  }
  PetscCall(RDViewRecordErrors(run, viewer));
  PetscCall(RDViewerPrintf(viewer, "%s", verdict->advice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDStudy RDStudyError = {.asked = Asked, .solve = Solve, .view = View};
