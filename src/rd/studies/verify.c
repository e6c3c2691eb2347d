/* How far a result can be trusted: the run again with finer steps, and with those on a finer grid. */
#include "base/text.h"
#include "rd/grid/resample.h"
#include "rd/studies/study.h"
#include "base/blame.h"

/* Error-controlled steps are repeated with this fraction of the tolerance, which leaves next to no error. */
static const PetscReal TIGHTER = 0.01, TIGHTEST = 1e-13;
/* An error above this fraction of a field's range does not fall as its order says. */
static const PetscReal LARGE = 0.1;

typedef struct {
  RDRun           run;
  struct _n_RDRun twin;
  PetscInt        ratio[3]; /* of the twin's points to the run's */
  PetscReal       gain;     /* the fraction of the steps' error that the finer ones remove */
  char            trouble[400];
} Repeat;

static void Advise(RDRun run, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);

static void Advise(RDRun run, const char format[], ...)
{
  char        *advice = run->record.verdict.advice;
  const size_t length = strlen(advice);
  va_list      arguments;

  va_start(arguments, format);
  (void)vsnprintf(advice + length, sizeof(run->record.verdict.advice) - length, format, arguments);
  va_end(arguments);
}

/* Fixed trapezoidal or midpoint steps hardly damp a stiff mode at half their length either, so a repeat would share the
   error. It takes ARKIMEX, which is L-stable and of order three. */
static PetscBool IsUndamped(RDRun run)
{
  return (PetscBool)(TextIsOneOf(run->problem->plan->integrator, (const char *const[]){TSCN, TSTHETA, NULL}) &&
                     RDStepperGetOrder(run->stepper) == 2 && RDStepperHasFixedSteps(run->stepper) &&
                     !run->problem->system.uses_old);
}

/* Explicit steps must shrink with the square of the spacing. Steps that follow another rule than the error are replaced
   by fixed ones. */
static PetscErrorCode SetSteps(Repeat *repeat)
{
  const RDRun     run = repeat->run;
  const TS        ts = RDStepperGetTS(repeat->twin.stepper), own = RDStepperGetTS(run->stepper);
  const PetscBool fixed = RDStepperHasFixedSteps(run->stepper);
  const PetscReal finer = RDIntegratorIsExplicit(run->problem->plan->integrator) ? 9 : fixed ? 2 : 4;
  PetscReal       dt    = (run->record.time - run->problem->plan->init_time) / run->record.step;
  TSAdapt         adapt;

  PetscFunctionBegin;
  repeat->gain = 1;
  if (run->problem->plan->accuracy > 0 && !fixed) {
    const PetscReal accuracy = PetscMax(TIGHTER * run->problem->plan->accuracy, TIGHTEST);

    PetscFunctionReturn(TSSetTolerances(ts, accuracy, NULL, accuracy, NULL));
  }
  if (fixed) PetscCall(TSGetTimeStep(own, &dt));
  PetscCall(TSSetTimeStep(ts, PetscMin(dt, run->record.time - run->problem->plan->init_time) / finer));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  if (!IsUndamped(run)) repeat->gain = 1 - PetscPowRealInt(finer, -PetscMin(RDStepperGetOrder(run->stepper), 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Repeat *repeat)
{
  const RDRun run = repeat->run, twin = &repeat->twin;
  PetscInt    points[3];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) points[a] = run->problem->grid->n[a] * repeat->ratio[a];
  PetscCall(RDProblemClone(run->problem, run->initial, points, &twin->problem));

  const RDPlan plan = twin->problem->plan;

  plan->max_time         = run->record.time;
  plan->max_steps        = PETSC_MAX_INT;
  plan->steady_tolerance = 0;
  if (IsUndamped(run)) plan->integrator = TSARKIMEX;
  PetscCall(RDCheckSolverMemory(twin->problem));
  PetscCall(RDCreateStepper(twin->problem, &twin->record, &twin->stepper));

  const TS ts = RDStepperGetTS(twin->stepper);

  PetscCall(TSMonitorCancel(ts));
  PetscCall(SetSteps(repeat));
  PetscCall(RDStepperBegin(twin->stepper, NULL));
  PetscCall(RDProgressWatch(ts, &twin->record, plan, RDRunGetAudience(run), PETSC_FALSE, &twin->progress));
  PetscCall(RDStepperSolve(twin->stepper, &run->interrupt, PETSC_MAX_REAL));
  if (twin->record.status != RD_STATUS_FINISHED)
    PetscCall(PetscStrncpy(repeat->trouble,
                           twin->record.status == RD_STATUS_FAILED ? twin->record.cause : "Interrupted",
                           sizeof(repeat->trouble)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepRefusal(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function,
                                  const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *ctx)
{
  Repeat *repeat = ctx;

  code = BlameTranslate(function, code, &message);
  if (type == PETSC_ERROR_INITIAL) (void)snprintf(repeat->trouble, sizeof(repeat->trouble), "%s", message);
  return code;
}

/* Gives the repeated run's last state on the run's own grid, or says why there is none and leaves NULL. A refusal, such
   as of a grid too large, must not cost the run its results. */
static PetscErrorCode RunTwin(Repeat *repeat, const char what[], Vec *result)
{
  const RDRun        run = repeat->run;
  const PetscScalar *u;
  PetscScalar       *v;

  PetscFunctionBegin;
  *result = NULL;
  PetscCall(PetscPushErrorHandler(KeepRefusal, repeat));
  const PetscErrorCode code = Run(repeat);

  PetscCall(PetscPopErrorHandler());
  if (code || *repeat->trouble) Advise(run, "The repeat %s did not finish. %s\n", what, repeat->trouble);
  else {
    PetscCall(RDGridCreateVec(run->problem->grid, result));
    PetscCall(VecGetArrayRead(repeat->twin.problem->solution, &u));
    PetscCall(VecGetArray(*result, &v));
    PetscCall(RDResample(repeat->twin.problem->grid, repeat->twin.problem->grid->weight, u, run->problem->system.fields,
                         run->problem->grid, v));
    PetscCall(VecRestoreArray(*result, &v));
    PetscCall(VecRestoreArrayRead(repeat->twin.problem->solution, &u));
  }
  PetscCall(RDRunReset(&repeat->twin));
  PetscCall(RDProblemDestroyClone(&repeat->twin.problem));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The RMS distance of each field over the points inside the domain, divided by `gain` */
static PetscErrorCode Estimate(RDGrid grid, Vec a, Vec b, PetscReal gain, PetscReal error[])
{
  PetscReal          sum[RD_MAX_FIELDS + 1] = {0};
  const PetscScalar *x, *y;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(a, &x));
  PetscCall(VecGetArrayRead(b, &y));
  for (PetscInt p = 0, i = 0; p < grid->points; p++, i += grid->fields) {
    const PetscReal weight = (grid->weight ? grid->weight[p] : 1) * (grid->inside ? grid->inside[p] : 1);

    if (weight == 0 || isnan(x[i] - y[i])) continue;
    for (PetscInt f = 0; f < grid->fields; f++) sum[f] += weight * PetscSqr(x[i + f] - y[i + f]);
    sum[grid->fields] += weight;
  }
  PetscCall(VecRestoreArrayRead(a, &x));
  PetscCall(VecRestoreArrayRead(b, &y));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, (int)grid->fields + 1, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt f = 0; f < grid->fields; f++) error[f] = PetscSqrtReal(sum[f] / sum[grid->fields]) / gain;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Between boundaries, only an odd ratio keeps the run's own points. That is worth its cost in one dimension, and where
   interpolation would hide the error: that of a spectral Laplacian, or that beside a region's boundary. */
static PetscInt Ratio(RDGrid grid, PetscInt axis)
{
  const PetscBool exact = (PetscBool)(grid->dim == 1 || (grid->dim == 2 && (grid->spectral || grid->shape)));

  return exact && RDGridHasBoundary(grid, 2 * (int)axis) ? 3 : 2;
}

static void Conclude(RDRun run)
{
  static const char *const flags[] = {"-da_grid_x", "-da_grid_x and -da_grid_y",
                                      "-da_grid_x, -da_grid_y and -da_grid_z"};
  const RDVerdict         *verdict = &run->record.verdict;
  PetscReal                time = 0, grid = 0;

  for (PetscInt f = 0; f < run->problem->system.fields; f++) {
    const RDStatistics *field = &run->record.field[f];
    const PetscReal     range = field->max - field->min, size = range > 1e-6 * field->rms ? range : field->rms;

    time = fmax(time, verdict->time[f] / size);
    grid = fmax(grid, verdict->grid[f] / size);
  }
  if (grid > time)
    Advise(run, "The grid's error is the larger: raise %s%s.\n", flags[run->problem->grid->dim - 1],
           run->problem->grid->spectral ? "" : "; twice the points leave about a quarter of it");
  else if (time > 0)
    Advise(run, "The steps' error is the larger: %s.\n",
           run->problem->plan->accuracy > 0 && !RDStepperHasFixedSteps(run->stepper) ? "lower -rd_accuracy"
           : run->problem->system.uses_old                                           ? "lower -ts_dt"
                                           : "lower -ts_dt, or give -rd_accuracy");
  if (fmax(time, grid) > LARGE)
    Advise(run, "An error this large beside the field is known only roughly, and may be larger still.\n");
}

static PetscErrorCode Solve(RDRun run)
{
  RDVerdict  *verdict  = &run->record.verdict;
  const char *obstacle = run->record.status != RD_STATUS_FINISHED ? "the run did not finish"
                         : !run->record.step                      ? "the run took no step"
                         : run->resumed.changed ? "the equations were changed when the run was resumed"
                         : run->problem->system.noisy
                           ? "noise() is drawn anew for other steps and points. Compare statistics "
                             "over several -rd_seed, with a smaller -ts_dt and a finer grid"
                           : NULL;
  Repeat      steps = {.run = run, .ratio = {1, 1, 1}}, points = steps;
  Vec         finer = NULL, finest = NULL;

  PetscFunctionBegin;
  *verdict = (RDVerdict){.done = PETSC_TRUE};
  for (PetscInt f = 0; f < run->problem->system.fields; f++) verdict->time[f] = verdict->grid[f] = NAN;
  if (obstacle) Advise(run, "The errors cannot be estimated: %s.\n", obstacle);
  else PetscCall(RunTwin(&steps, "with finer steps", &finer));
  if (!finer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Estimate(run->problem->grid, run->problem->solution, finer, steps.gain, verdict->time));
  for (PetscInt a = 0; a < PetscMin(run->problem->grid->dim, 3); a++) points.ratio[a] = Ratio(run->problem->grid, a);
  if (run->problem->system.random)
    Advise(run, "The grid's error cannot be estimated: random() in an equation is another field on another grid. Give "
                "it as an array, with -rd_data_NAME.\n");
  else PetscCall(RunTwin(&points, "on a finer grid", &finest));
  if (finest) {
    PetscCall(Estimate(run->problem->grid, finer, finest, 1 - 1.0 / PetscSqr(points.ratio[0]), verdict->grid));
    Conclude(run);
  }
  PetscCall(VecDestroy(&finer));
  PetscCall(VecDestroy(&finest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDRun run, PetscViewer viewer)
{
  const RDVerdict *verdict = &run->record.verdict;

  PetscFunctionBegin;
  if (!isnan(verdict->time[0])) PetscCall(RDViewerPrintf(viewer, "Estimated RMS errors of the last state:\n"));
  for (PetscInt f = 0; f < run->problem->system.fields && !isnan(verdict->time[f]); f++) {
    PetscCall(
      RDViewerPrintf(viewer, "  %s: %.2g from the time steps", run->problem->system.field[f], verdict->time[f]));
    PetscCall(isnan(verdict->grid[f]) ? RDViewerPrintf(viewer, "\n")
                                      : RDViewerPrintf(viewer, ", %.2g from the grid\n", verdict->grid[f]));
  }
  PetscCall(RDViewerPrintf(viewer, "%s", verdict->advice));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Asked(const struct _n_RDPlan *plan)
{
  return plan->verify;
}

const RDStudy RDStudyVerify = {.asked = Asked, .solve = Solve, .view = View, .repeats = PETSC_TRUE};
