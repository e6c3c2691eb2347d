/* How far a result can be trusted: the run again with finer steps, and with those on a finer grid. */
#include "base/text.h"
#include "rd/formula/scope.h"
#include "rd/grid/region.h"
#include "rd/grid/resample.h"
#include "rd/rdimpl.h"

/* Error-controlled steps are repeated with this fraction of the tolerance, which leaves next to no error. */
static const PetscReal TIGHTER = 0.01, TIGHTEST = 1e-13;
/* An error above this fraction of a field's range does not fall as its order says. */
static const PetscReal LARGE = 0.1;

typedef struct {
  RD        rd, twin;
  PetscInt  ratio[3]; /* of the twin's points to the run's */
  PetscReal gain;     /* the fraction of the steps' error that the finer ones remove */
  char      trouble[400];
} Repeat;

static void Advise(RD rd, const char format[], ...) PETSC_ATTRIBUTE_FORMAT(2, 3);

static void Advise(RD rd, const char format[], ...)
{
  char        *advice = rd->record.verdict.advice;
  const size_t length = strlen(advice);
  va_list      arguments;

  va_start(arguments, format);
  (void)vsnprintf(advice + length, sizeof(rd->record.verdict.advice) - length, format, arguments);
  va_end(arguments);
}

static PetscErrorCode CopySettings(const Repeat *repeat)
{
  static const char *const sizes[] = {"da_grid_x", "da_grid_y", "da_grid_z"};
  const RDOptions         *from    = &repeat->rd->options;
  RDOptions               *to      = &repeat->twin->options;

  PetscFunctionBegin;
  to->as_command = from->as_command;
  to->held       = from->held;
  for (const RDSetting *entry = from->settings.entry; entry < from->settings.entry + from->settings.n; entry++)
    if (!TextIsOneOf(entry->name, (const char *const[]){"rd_initial_file", "rd_resume", "rd_compare", "rd_verify",
                                                        "rd_output_dir", "da_refine", NULL}))
      PetscCall(RDSettingsSet(&to->settings, entry->name, entry->value));
  for (PetscInt a = 0; a < PetscMin(repeat->rd->grid->dim, 3); a++)
    PetscCall(RDSettingsSet(&to->settings, sizes[a], RDNumeralOf(repeat->rd->grid->n[a] * repeat->ratio[a]).text));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether a field's initial condition is what its formula gives, with any seed. `work` has room for all fields. */
static PetscErrorCode IsFormula(RD rd, PetscInt field, const PetscScalar first[], PetscScalar work[], PetscBool *is)
{
  const char    *formula = RDSettingsGet(&rd->options.settings, "rd_initial_", rd->system.field[field]);
  const RDGrid   grid    = rd->grid;
  const PetscInt seed    = rd->options.scope->seed;
  int            same    = formula != NULL;

  PetscFunctionBegin;
  for (PetscInt other = 1; formula && other >= 0; other--) {
    rd->options.scope->seed = seed ^ other;
    PetscCall(RDSystemSample(&rd->system, "-rd_verify", formula, rd->plan->init_time, field, work));
    for (PetscInt p = 0, i = field; p < grid->points; p++, i += grid->fields)
      if (work[i] != first[i] && !(grid->inside && grid->inside[p] == 0)) same = 0;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &same, 1, MPI_INT, MPI_LAND, grid->comm));
  *is = (PetscBool)same;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A formula is sampled afresh, so that the error of sampling it counts. Any other initial condition is interpolated. */
static PetscErrorCode SetInitialCondition(RD rd, RD twin)
{
  const PetscInt     fields = rd->system.fields, n = twin->grid->points * fields;
  const PetscScalar *first;
  PetscScalar       *u, *finer, *work;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(n, &finer, rd->grid->points * fields, &work));
  PetscCall(VecGetArrayRead(rd->initial_condition, &first));
  PetscCall(VecGetArray(twin->solution, &u));
  PetscCall(RDResample(rd->grid, rd->grid->weight, first, fields, twin->grid, finer));
  for (PetscInt f = 0; f < fields; f++) {
    PetscBool formula = PETSC_FALSE;

    PetscCall(IsFormula(rd, f, first, work, &formula));
    for (PetscInt i = f; !formula && i < n; i += fields)
      if (!isnan(finer[i]) || (twin->grid->inside && twin->grid->inside[i / fields] == 0)) u[i] = finer[i];
  }
  PetscCall(RDGridFillOutside(twin->grid, "-rd_verify", fields, PETSC_TRUE, u));
  PetscCall(VecRestoreArray(twin->solution, &u));
  PetscCall(VecRestoreArrayRead(rd->initial_condition, &first));
  PetscCall(PetscFree2(finer, work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Fixed trapezoidal or midpoint steps hardly damp a stiff mode at half their length either, so a repeat would share the
   error. It takes ARKIMEX, which is L-stable and of order three. */
static PetscBool IsUndamped(RD rd)
{
  return (PetscBool)(TextIsOneOf(rd->plan->integrator, (const char *const[]){TSCN, TSTHETA, NULL}) &&
                     RDStepperGetOrder(rd->stepper) == 2 && RDStepperHasFixedSteps(rd->stepper) &&
                     !rd->system.uses_old);
}

/* Explicit steps must shrink with the square of the spacing. Steps that follow another rule than the error are replaced
   by fixed ones. */
static PetscErrorCode SetSteps(Repeat *repeat)
{
  const RD        rd = repeat->rd;
  const TS        ts = RDStepperGetTS(repeat->twin->stepper), own = RDStepperGetTS(rd->stepper);
  const PetscBool fixed = RDStepperHasFixedSteps(rd->stepper);
  const PetscReal finer = RDIntegratorIsExplicit(rd->plan->integrator) ? 9 : fixed ? 2 : 4;
  PetscReal       dt    = (rd->record.time - rd->plan->init_time) / rd->record.step;
  TSAdapt         adapt;

  PetscFunctionBegin;
  repeat->gain = 1;
  if (rd->plan->accuracy > 0 && !fixed) {
    const PetscReal accuracy = PetscMax(TIGHTER * rd->plan->accuracy, TIGHTEST);

    PetscFunctionReturn(TSSetTolerances(ts, accuracy, NULL, accuracy, NULL));
  }
  if (fixed) PetscCall(TSGetTimeStep(own, &dt));
  PetscCall(TSSetTimeStep(ts, PetscMin(dt, rd->record.time - rd->plan->init_time) / finer));
  PetscCall(TSGetAdapt(ts, &adapt));
  PetscCall(TSAdaptSetType(adapt, TSADAPTNONE));
  if (!IsUndamped(rd)) repeat->gain = 1 - PetscPowRealInt(finer, -PetscMin(RDStepperGetOrder(rd->stepper), 2));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(Repeat *repeat)
{
  const RD rd = repeat->rd, twin = repeat->twin;

  PetscFunctionBegin;
  PetscCall(CopySettings(repeat));
  twin->system.original = &rd->system;
  twin->setup_begun     = PETSC_TRUE;
  PetscCall(RDSetUpProblem(twin));
  PetscCall(SetInitialCondition(rd, twin));
  twin->plan->init_time        = rd->plan->init_time;
  twin->plan->max_time         = rd->record.time;
  twin->plan->max_steps        = PETSC_MAX_INT;
  twin->plan->steady_tolerance = 0;
  twin->options.prefix         = rd->options.prefix;
  twin->options.from_options   = rd->options.from_options;
  twin->options.database       = rd->options.database;
  if (IsUndamped(rd)) twin->plan->integrator = TSARKIMEX;
  PetscCall(RDChooseSolver(twin));
  twin->setup_done = PETSC_TRUE;

  const TS ts = RDStepperGetTS(twin->stepper);

  PetscCall(TSMonitorCancel(ts));
  PetscCall(SetSteps(repeat));
  PetscCall(RDStepperBegin(twin->stepper, NULL));
  PetscCall(RDProgressWatch(ts, &twin->record, twin->plan, RDGetAudience(rd), PETSC_FALSE, &twin->progress));
  PetscCall(RDStepperSolve(twin->stepper, &rd->interrupt, PETSC_MAX_REAL));
  if (twin->record.status != RD_STATUS_FINISHED)
    PetscCall(PetscStrncpy(repeat->trouble,
                           twin->record.status == RD_STATUS_FAILED ? twin->record.cause : "Interrupted",
                           sizeof(repeat->trouble)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepRefusal(MPI_Comm comm PETSC_UNUSED, int line PETSC_UNUSED, const char *function PETSC_UNUSED,
                                  const char *file PETSC_UNUSED, PetscErrorCode code, PetscErrorType type,
                                  const char *message, void *ctx)
{
  Repeat *repeat = ctx;

  if (type == PETSC_ERROR_INITIAL) (void)snprintf(repeat->trouble, sizeof(repeat->trouble), "%s", message);
  return code;
}

/* Gives the repeated run's last state on the run's own grid, or says why there is none and leaves NULL. A refusal, such
   as of a grid too large, must not cost the run its results. */
static PetscErrorCode RunTwin(Repeat *repeat, const char what[], Vec *result)
{
  const RD           rd = repeat->rd;
  const PetscScalar *u;
  PetscScalar       *v;

  PetscFunctionBegin;
  *result = NULL;
  PetscCall(RDCreate(rd->grid->comm, &repeat->twin));
  PetscCall(PetscPushErrorHandler(KeepRefusal, repeat));
  const PetscErrorCode code = Run(repeat);

  PetscCall(PetscPopErrorHandler());
  if (code || *repeat->trouble) Advise(rd, "The repeat %s did not finish. %s\n", what, repeat->trouble);
  else {
    PetscCall(RDGridCreateVec(rd->grid, result));
    PetscCall(VecGetArrayRead(repeat->twin->solution, &u));
    PetscCall(VecGetArray(*result, &v));
    PetscCall(RDResample(repeat->twin->grid, repeat->twin->grid->weight, u, rd->system.fields, rd->grid, v));
    PetscCall(VecRestoreArray(*result, &v));
    PetscCall(VecRestoreArrayRead(repeat->twin->solution, &u));
  }
  repeat->twin->options.database = NULL;
  repeat->twin->options.held     = NULL;
  PetscCall(RDDestroy(&repeat->twin));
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

static void Conclude(RD rd)
{
  static const char *const flags[] = {"-da_grid_x", "-da_grid_x and -da_grid_y",
                                      "-da_grid_x, -da_grid_y and -da_grid_z"};
  const RDVerdict         *verdict = &rd->record.verdict;
  PetscReal                time = 0, grid = 0;

  for (PetscInt f = 0; f < rd->system.fields; f++) {
    const RDStatistics *field = &rd->record.field[f];
    const PetscReal     range = field->max - field->min, size = range > 1e-6 * field->rms ? range : field->rms;

    time = fmax(time, verdict->time[f] / size);
    grid = fmax(grid, verdict->grid[f] / size);
  }
  if (grid > time)
    Advise(rd, "The grid's error is the larger: raise %s%s.\n", flags[rd->grid->dim - 1],
           rd->grid->spectral ? "" : "; twice the points leave about a quarter of it");
  else if (time > 0)
    Advise(rd, "The steps' error is the larger: %s.\n",
           rd->plan->accuracy > 0 && !RDStepperHasFixedSteps(rd->stepper) ? "lower -rd_accuracy"
           : rd->system.uses_old                                          ? "lower -ts_dt"
                                                                          : "lower -ts_dt, or give -rd_accuracy");
  if (fmax(time, grid) > LARGE)
    Advise(rd, "An error this large beside the field is known only roughly, and may be larger still.\n");
}

PetscErrorCode RDVerify(RD rd)
{
  RDVerdict  *verdict  = &rd->record.verdict;
  const char *obstacle = rd->record.status != RD_STATUS_FINISHED ? "the run did not finish"
                         : !rd->record.step                      ? "the run took no step"
                         : rd->resumed.changed                   ? "the equations were changed when the run was resumed"
                         : rd->system.noisy ? "noise() is drawn anew for other steps and points. Compare statistics "
                                              "over several -rd_seed, with a smaller -ts_dt and a finer grid"
                                            : NULL;
  Repeat      steps = {.rd = rd, .ratio = {1, 1, 1}}, points = steps;
  Vec         finer = NULL, finest = NULL;

  PetscFunctionBegin;
  *verdict = (RDVerdict){.done = PETSC_TRUE};
  for (PetscInt f = 0; f < rd->system.fields; f++) verdict->time[f] = verdict->grid[f] = NAN;
  if (obstacle) Advise(rd, "The errors cannot be estimated: %s.\n", obstacle);
  else PetscCall(RunTwin(&steps, "with finer steps", &finer));
  if (!finer) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Estimate(rd->grid, rd->solution, finer, steps.gain, verdict->time));
  for (PetscInt a = 0; a < PetscMin(rd->grid->dim, 3); a++) points.ratio[a] = Ratio(rd->grid, a);
  if (rd->system.random)
    Advise(rd, "The grid's error cannot be estimated: random() in an equation is another field on another grid. Give "
               "it as an array, with -rd_data_NAME.\n");
  else PetscCall(RunTwin(&points, "on a finer grid", &finest));
  if (finest) {
    PetscCall(Estimate(rd->grid, finer, finest, 1 - 1.0 / PetscSqr(points.ratio[0]), verdict->grid));
    Conclude(rd);
  }
  PetscCall(VecDestroy(&finer));
  PetscCall(VecDestroy(&finest));
  PetscFunctionReturn(PETSC_SUCCESS);
}
