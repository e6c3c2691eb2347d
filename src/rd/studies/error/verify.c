/* -rd_verify: measures a run against one with finer steps, and that against one on a finer grid. */
#include "base/text.h"
#include "rd/studies/error/search.h"

/* Error-controlled steps are repeated with this fraction of the tolerance, which leaves next to no error. */
static const PetscReal TIGHTER = 0.01, TIGHTEST = 1e-13;

/* Fixed trapezoidal or midpoint steps hardly damp a stiff mode at half their length either, so a repeat would share the
   error. It takes ARKIMEX, which is L-stable and of order three. Explicit steps must shrink with the square of the
   spacing, for the grid that follows. Steps that follow another rule than the error are replaced by fixed ones. */
PetscErrorCode RDMeasureStepError(RDRun run, RDPass pass, RDPass *finer, RDDifference *error)
{
  const RDProblem problem  = run->problem;
  const char     *type     = problem->plan->integrator;
  RDNumerics      numerics = pass->numerics;
  PetscReal       removed  = 1; /* the fraction of the error that the finer steps do not have */

  PetscFunctionBegin;
  if (numerics.accuracy > 0 && !pass->fixed) numerics.accuracy = PetscMax(TIGHTER * numerics.accuracy, TIGHTEST);
  else {
    const PetscReal ratio = RDIntegratorIsExplicit(type) && run->measures ? 9 : pass->fixed ? 2 : 4;

    numerics.dt = PetscMin(pass->dt, pass->end - problem->plan->init_time) / ratio;
    if (TextIsOneOf(type, (const char *const[]){TSCN, TSTHETA, NULL}) && pass->order == 2 && pass->fixed &&
        !problem->system.structure.uses_old)
      numerics.integrator = TSARKIMEX;
    else removed = 1 - PetscPowRealInt(ratio, -PetscMin(pass->order, 2));
  }
  PetscCall(RDPassTry(run, &numerics, pass->stops, finer));
  if (!RDPassIsWhole(*finer)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDPassCompare(*finer, pass, error));
  *error = RDDifferenceTimes(*error, 1 / removed);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between boundaries, only an odd ratio keeps the run's own points. That is worth its cost in one dimension, and where
   interpolation would hide the error: that of a spectral Laplacian, or that beside a region's boundary. */
static PetscInt Ratio(RDGrid grid, PetscInt axis)
{
  const PetscBool exact = (PetscBool)(grid->dim == 1 || (grid->dim == 2 && (grid->spectral || grid->shape)));

  return exact && RDGridHasBoundary(grid, 2 * (int)axis) ? 3 : 2;
}

static void AdviseOnLarger(RDRun run, RDPass own, PetscReal steps, PetscReal grid)
{
  static const char *const flags[] = {"-da_grid_x", "-da_grid_x and -da_grid_y",
                                      "-da_grid_x, -da_grid_y and -da_grid_z"};

  if (grid > steps)
    RDAdvise(run, "The grid's error is the larger: raise %s%s.\n", flags[own->grid.dim - 1],
             own->grid.spectral ? "" : "; twice the points leave about a quarter of it");
  else if (steps > 0)
    RDAdvise(run, "The steps' error is the larger: %s.\n",
             own->numerics.accuracy > 0 && !own->fixed ? "lower -rd_accuracy"
             : run->problem->system.structure.uses_old ? "lower -ts_dt"
                                                       : "lower -ts_dt, or give -rd_accuracy");
  if (fmax(steps, grid) > RD_FAR_APART)
    RDAdvise(run, "An error this large beside the field is known only roughly, and may be larger still.\n");
}

static PetscErrorCode Measure(RDRun run, RDPass own, RDPass pass[2])
{
  const RDGrid grid  = run->problem->grid;
  RDDifference steps = {0}, points;

  PetscFunctionBegin;
  PetscCall(RDMeasureStepError(run, own, &pass[0], &steps));
  if (!RDPassIsWhole(pass[0])) {
    RDAdvise(run, "The repeat with finer steps did not finish. %s\n", pass[0]->trouble);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  RDVerdictSet(run, &steps, NULL);
  if (run->problem->system.behaviour.random) {
    RDAdvise(run,
             "The grid's error cannot be estimated: random() in an equation is another field on another grid. Give "
             "it as an array, with -rd_data_NAME.\n");
    PetscFunctionReturn(PETSC_SUCCESS);
  }

  RDNumerics numerics = pass[0]->numerics;

  for (PetscInt a = 0; a < grid->dim; a++) numerics.points[a] *= Ratio(grid, a);
  PetscCall(RDPassTry(run, &numerics, own->stops, &pass[1]));
  if (!RDPassIsWhole(pass[1])) {
    RDAdvise(run, "The repeat on a finer grid did not finish. %s\n", pass[1]->trouble);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCall(RDPassCompare(pass[1], pass[0], &points));
  points = RDDifferenceTimes(points, 1 / (1 - 1.0 / PetscSqr(Ratio(grid, 0))));
  (void)RDRecordsRaiseToReading(own, &points);
  RDVerdictSet(run, &steps, &points);
  if (run->problem->plan->target == 0) AdviseOnLarger(run, own, steps.worst, points.worst);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDVerify(RDRun run, RDPass own, RDStops *stops)
{
  const char *obstacle = RDVerdictObstacle(run);
  RDPass      pass[2]  = {NULL};

  PetscFunctionBegin;
  RDVerdictSet(run, NULL, NULL);
  if (obstacle) {
    RDAdvise(run, "The errors cannot be estimated: %s.\n", obstacle);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  /* The repeats end where the run did, for whatever reason; but each finds -rd_stop for itself. */
  for (PetscInt k = 0; k < stops->n && !own->stopped; k++)
    stops->time[k] = k + 1 < stops->n ? fmin(stops->time[k], own->end) : own->end;
  run->measures = PETSC_TRUE;

  const PetscErrorCode code = Measure(run, own, pass);

  run->measures = PETSC_FALSE;
  for (int i = 0; i < 2; i++) PetscCall(RDPassDestroy(&pass[i]));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}
