/* One run of a fit, and its sums of squares. */
#include "base/blame.h"
#include "rd/solver/log.h"
#include "rd/studies/fit/fit.h"

static const PetscReal SAME = 1e-12;  /* times this close are one */
static const PetscReal TINY = 1e-140; /* its square does not underflow */
/* A trial is given up after the first multiple of the best one's steps, and the second number more. */
enum { PATIENCE = 20, SPARE_STEPS = 2000 };

PetscErrorCode RDFitSetUnknowns(RDFit fit, const PetscReal x[])
{
  RDOptions *const options = &fit->run->problem->options;
  const PetscInt  *n = fit->numerics.points, shape[] = {n[2], n[1], n[0]};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < fit->result.unknowns; k++) {
    const RDFitted *own = &fit->result.unknown[k];
    char            option[sizeof(own->name) + 16];

    PetscCall(PetscSNPrintf(option, sizeof option, "rd_%s_%s", own->map ? "data" : "param", own->name));
    PetscCall(RDSettingsSet(&options->settings, option, own->map ? RD_HELD_MARK : RDNumeralOf(x[fit->offset[k]]).text));
    if (own->map) PetscCall(RDHeldAdd(&options->held, option, fit->dim, shape + 3 - fit->dim, x + fit->offset[k]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The steps end on the measurements' times, too. */
static PetscErrorCode AddStops(RDFit fit, RDPlan plan)
{
  PetscFunctionBegin;
  PetscCall(PetscRealloc((plan->output_times + fit->times + 1) * sizeof(PetscReal), &plan->output_time));
  PetscCall(PetscArraycpy(plan->output_time + plan->output_times, fit->time, fit->times));
  plan->output_times += fit->times;
  PetscCall(PetscSortRemoveDupsReal(&plan->output_times, plan->output_time));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitSuitRun(RDFit fit)
{
  const char   *name[RD_MAX_VARIABLES];
  const RDPlan  plan = fit->run->problem->plan;
  RDObservable *observable;

  PetscFunctionBegin;
  if (!fit->searching) PetscCall(RDRunSetUpDerivatives(fit->run));
  if (!fit->times) PetscFunctionReturn(PETSC_SUCCESS);
  if (!plan->steady && (fit->searching || fit->run->problem->keeps)) PetscCall(AddStops(fit, plan));
  if (!fit->trying) PetscFunctionReturn(PETSC_SUCCESS);
  plan->target = plan->steady_tolerance = 0;
  plan->verify                          = PETSC_FALSE;
  if (!plan->steady) plan->max_time = fmin(plan->max_time, fit->time[fit->times - 1]);
  if (fit->best.valid)
    plan->max_steps = (PetscInt)fmin(plan->max_steps, (PetscReal)PATIENCE * fit->best.steps + SPARE_STEPS);
  for (PetscInt k = 0; k < fit->result.unknowns; k++) name[k] = fit->result.unknown[k].name;

  const RDList all = {fit->result.unknowns, name}, none = {0};

  PetscCall(RDDifferentiationCreate(
    fit->run,
    &(RDRequest){.option = "-rd_fit", .sensitive = fit->has_map ? none : all, .wanted = fit->has_map ? all : none}));
  for (PetscInt s = 0; s < fit->result.series; s++)
    PetscCall(RDObservableFind(fit->run->differentiation, fit->result.measured[s].name, &observable));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One row at one state */
typedef struct {
  const RDMeasurements *series;
  RDObservable         *observable;
  PetscInt              n;                         /* 1, or the local points */
  PetscScalar          *model, *residual, *weight; /* the weight is 1 / error, and 0 where nothing was measured */
} Row;

static PetscErrorCode GetRow(RDFit fit, PetscInt s, PetscInt r, PetscReal t, Vec u, Row *row)
{
  const RDDifferentiation d      = fit->run->differentiation;
  const RDGrid            grid   = fit->run->problem->grid;
  const RDMeasurements   *series = &fit->result.measured[s];

  PetscFunctionBegin;
  *row = (Row){.series = series, .n = series->size == 1 ? 1 : grid->points};
  PetscCall(RDObservableFind(d, series->name, &row->observable));
  PetscCall(PetscMalloc3(row->n, &row->model, row->n, &row->residual, row->n, &row->weight));
  PetscCall(RDObservableEvaluate(d, row->observable, t, u, row->model));
  for (size_t p = 0, at = 0; p < (size_t)row->n; p++, at++) {
    if (p % grid->count[0] == 0) at = r * series->size + (series->size == 1 ? 0 : RDGlobalPoint(grid, (PetscInt)p));

    const PetscBool unseen =
      (PetscBool)(isnan(series->value[at]) || (series->size > 1 && grid->inside && grid->inside[p] == 0));

    row->weight[p]   = unseen ? 0 : series->error ? 1 / series->error[at] : 1;
    row->residual[p] = unseen ? 0 : (row->model[p] - series->value[at]) * row->weight[p];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode RestoreRow(Row *row)
{
  return PetscFree3(row->model, row->residual, row->weight);
}

static PetscScalar Dot(PetscInt n, const PetscScalar a[], const PetscScalar b[])
{
  PetscScalar sum = 0;

#pragma omp simd reduction(+ : sum)
  for (PetscInt p = 0; p < n; p++) sum += a[p] * b[p];
  return sum;
}

/* The sums are added up over the ranks later, so a number counts on one of them. */
static PetscErrorCode AddRow(RDFit fit, const Row *row)
{
  const RDRun             run  = fit->run;
  const RDDifferentiation d    = run->differentiation;
  const PetscInt          m    = fit->has_map ? 0 : fit->result.unknowns;
  const PetscInt          n    = row->series->size == 1 && RDGlobalPoint(run->problem->grid, 0) ? 0 : row->n;
  RDSquares              *sums = &fit->trial.sums[row->series->error ? RD_WEIGHED : RD_UNWEIGHED];
  PetscScalar            *columns;

  PetscFunctionBegin;
  for (PetscInt p = 0; p < n; p++) {
    if (row->weight[p] == 0) continue;
    sums->count++;
    sums->squares += PetscSqr(row->residual[p]);
    sums->model_squares += PetscSqr(row->model[p] * row->weight[p]);
  }
  PetscCall(PetscMalloc1((size_t)m * row->n + 1, &columns));
  for (PetscInt k = 0; k < m; k++) {
    PetscScalar *column = columns + (size_t)k * row->n;

    PetscCall(RDObservableTangent(d, row->observable, k, run->record.time, run->problem->solution,
                                  d->tangents.tangent[k].s, column));
    for (PetscInt p = 0; p < n; p++) column[p] = row->weight[p] != 0 ? column[p] * row->weight[p] : 0;
    sums->slope[k] += Dot(n, column, row->residual);
    for (PetscInt j = 0; j <= k; j++)
      sums->curvature[j * m + k] = sums->curvature[k * m + j] += Dot(n, column, columns + (size_t)j * row->n);
  }
  PetscCall(PetscFree(columns));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Takes in the rows up to the run's time. */
static PetscErrorCode Compare(RDFit fit)
{
  const RDRecord *record = &fit->run->record;

  PetscFunctionBegin;
  for (PetscInt s = 0, first = 0; s < fit->result.series; first += fit->result.measured[s++].times) {
    const RDMeasurements *series = &fit->result.measured[s];

    for (PetscInt i = first + fit->next[s]; fit->next[s] < series->times; i++, fit->next[s]++) {
      Row row;

      if (series->time[fit->order[i]] > record->time + SAME * fabs(record->time)) break;
      PetscCall(GetRow(fit, s, fit->order[i], record->time, fit->run->problem->solution, &row));
      PetscCall(AddRow(fit, &row));
      fit->step[i]  = record->step;
      fit->model[i] = row.model[0];
      PetscCall(RestoreRow(&row));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED,
                              Vec u PETSC_UNUSED, void *run)
{
  const RDFit fit = ((RDRun)run)->fit;

  return fit && fit->trying ? Compare(fit) : PETSC_SUCCESS;
}

/* The slope of the misfit, for the adjoint, which takes the rows back */
static PetscErrorCode AddSlope(void *ctx, PetscInt step, PetscReal t, Vec u, Vec slope, PetscBool *added)
{
  const RDFit fit = ctx;

  PetscFunctionBegin;
  for (PetscInt s = 0, first = 0; s < fit->result.series; first += fit->result.measured[s++].times) {
    const PetscReal factor = fit->result.measured[s].error ? 1 : 1 / PetscSqr(fit->sigma);

    for (; fit->next[s] && fit->step[first + fit->next[s] - 1] == step; fit->next[s]--) {
      Row row;

      PetscCall(GetRow(fit, s, fit->order[first + fit->next[s] - 1], t, u, &row));
      for (PetscInt p = 0; p < row.n; p++) row.weight[p] *= factor * row.residual[p];
      PetscCall(RDObservableAddAdjoint(fit->run->differentiation, row.observable, t, u, row.weight, slope));
      PetscCall(RestoreRow(&row));
      *added = PETSC_TRUE;
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindGradient(RDFit fit)
{
  const RDDifferentiation d = fit->run->differentiation;

  PetscFunctionBegin;
  PetscCall(RDDifferentiationSweep(d, AddSlope, fit));
  PetscCall(PetscArrayzero(fit->trial.gradient, fit->size));
  for (PetscInt k = 0; k < fit->result.unknowns; k++) {
    PetscReal *part = fit->trial.gradient + fit->offset[k];

    if (fit->result.unknown[k].map) PetscCall(RDGatherWhole(fit->run->problem->grid, d->variable[k].gradient, part));
    else *part = d->variable[k].gradient[0];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddUp(RDFit fit, PetscBool *finite)
{
  const PetscInt m     = fit->has_map ? 0 : fit->result.unknowns;
  PetscReal      total = 0;

  PetscFunctionBegin;
  for (RDSquares *sums = fit->trial.sums; sums < fit->trial.sums + RD_GROUPS; sums++) {
    const int n = (int)(offsetof(RDSquares, curvature) / sizeof(PetscReal) + m * m);

    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, n, MPIU_REAL, MPI_SUM, fit->run->problem->grid->comm));
    total += sums->squares;
    for (PetscInt k = 0; k < m; k++) total += sums->curvature[k * m + k];
  }
  for (PetscInt i = 0; i < fit->size && fit->has_map; i++) total += fabs(fit->trial.gradient[i]);
  *finite = (PetscBool)isfinite(total);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Run(RDFit fit)
{
  const RDRun run   = fit->run;
  PetscBool   whole = PETSC_TRUE;

  PetscFunctionBegin;
  PetscCall(RDRunSetNumerics(run, &fit->numerics));

  const RDDifferentiation d = run->differentiation;

  PetscCall(run->problem->plan->steady ? RDStudySteady.solve(run) : RDRunEvolve(run, Monitor));
  if (run->record.status == RD_STATUS_FINISHED && run->problem->plan->steady) PetscCall(RDSteadyTangents(d));
  if (run->record.status == RD_STATUS_FINISHED && !d->cause[0]) PetscCall(Compare(fit));
  for (PetscInt s = 0; s < fit->result.series; s++)
    if (fit->next[s] < fit->result.measured[s].times) whole = PETSC_FALSE;
  if (whole && run->record.status == RD_STATUS_FINISHED && !d->cause[0] && fit->has_map) PetscCall(FindGradient(fit));
  PetscCall(AddUp(fit, &fit->trial.valid));
  fit->trial.steps = run->record.step;
  PetscCall(RDDifferentiationGetGrowth(d, fit->trial.amplified));
  if (run->record.status == RD_STATUS_FAILED)
    PetscCall(PetscStrncpy(fit->cause, run->record.cause, sizeof(fit->cause)));
  else if (d->cause[0])
    PetscCall(PetscSNPrintf(fit->cause, sizeof(fit->cause), "The run has no derivatives: %s", d->cause));
  else if (!whole)
    PetscCall(PetscSNPrintf(fit->cause, sizeof(fit->cause), "The run ended at t = %g, after %" PetscInt_FMT " steps",
                            run->record.time, run->record.step));
  else if (!fit->trial.valid)
    PetscCall(
      PetscStrncpy(fit->cause, "A record or its derivative is not finite at a measured time", sizeof(fit->cause)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitTry(RDFit fit, const PetscReal x[])
{
  Complaint complaint = {""};

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(fit->trial.x, x, fit->size));
  PetscCall(PetscArrayzero(fit->trial.sums, RD_GROUPS));
  PetscCall(PetscArrayzero(fit->next, fit->result.series));
  PetscCall(RDFitSetUnknowns(fit, x));
  fit->cause[0] = 0;
  fit->trying   = PETSC_TRUE;
  PetscCall(PetscPushErrorHandler(BlameKeep, &complaint));

  const PetscErrorCode code = Run(fit);

  PetscCall(PetscPopErrorHandler());
  fit->trying = PETSC_FALSE;
  PetscCheck(!code || code == PETSC_ERR_USER_INPUT, PETSC_COMM_SELF, code, "%s", complaint.text);
  PetscCheck(!code || fit->result.runs, fit->run->problem->options.comm, code, "%s", complaint.text);
  if (code) PetscCall(PetscStrncpy(fit->cause, complaint.text, sizeof(fit->cause)));
  fit->interrupted = RDRunIsInterrupted(fit->run);
  fit->trial.valid = (PetscBool)(!fit->cause[0] && !fit->interrupted);
  fit->result.runs++;
  fit->result.failed_runs += !fit->trial.valid && !fit->interrupted;
  if (!fit->trial.valid) PetscCall(RDInfo(fit->run->problem->options.comm, "fit: backing away. %s\n", fit->cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal RDFitMisfit(const struct _n_RDFit *fit, const RDTrial *trial)
{
  return (trial->sums[RD_WEIGHED].squares + trial->sums[RD_UNWEIGHED].squares / PetscSqr(fit->sigma)) / 2;
}

PetscReal RDFitScatter(const struct _n_RDFit *fit, PetscReal fitted)
{
  const RDSquares *own  = &fit->best.sums[RD_UNWEIGHED];
  const PetscReal  left = own->count * (1 - fitted / (own->count + fit->best.sums[RD_WEIGHED].count));

  if (own->count == 0) return 1;
  return fmax(sqrt(fmax(own->squares / fmax(left, 1), PetscSqr(RDFitNoise(fit)) * own->model_squares / own->count)),
              TINY);
}

/* A line for each gain, but of a long search only one a second */
static PetscErrorCode Tell(RDFit fit)
{
  const RDSquares *sums = fit->best.sums;
  char             line[256];
  size_t           length;

  PetscFunctionBegin;
  if (!fit->speaks || (fit->result.runs > 20 && RDClock() - fit->told < 1)) PetscFunctionReturn(PETSC_SUCCESS);
  fit->told = RDClock();
  length    = (size_t)snprintf(line, sizeof line, "fit, run %" PetscInt_FMT ": sum of squares %.6g", fit->result.runs,
                               sums[RD_WEIGHED].squares + sums[RD_UNWEIGHED].squares);
  for (PetscInt k = 0; k < fit->result.unknowns && length < sizeof line; k++)
    if (!fit->result.unknown[k].map)
      length += (size_t)snprintf(line + length, sizeof line - length, ", %s = %.6g", fit->result.unknown[k].name,
                                 fit->best.x[fit->offset[k]]);
  (void)fprintf(PETSC_STDOUT, "%s\n", line);
  (void)fflush(PETSC_STDOUT);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitJudge(RDFit fit)
{
  RDTrial *const best = &fit->best;
  PetscReal     *x = best->x, *gradient = best->gradient;

  PetscFunctionBegin;
  if (!fit->trial.valid || (best->valid && !(fit->trial.objective < best->objective)))
    PetscFunctionReturn(PETSC_SUCCESS);
  *best          = fit->trial;
  best->x        = x;
  best->gradient = gradient;
  PetscCall(PetscArraycpy(x, fit->trial.x, fit->size));
  PetscCall(PetscArraycpy(gradient, fit->trial.gradient, fit->size));
  for (PetscInt s = 0, i = 0; s < fit->result.series; s++)
    for (PetscInt r = 0; r < fit->result.measured[s].times; r++, i++)
      fit->result.measured[s].model[fit->order[i]] = fit->model[i];
  PetscCall(Tell(fit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitSolveTao(Tao tao, const char options[])
{
  PetscOptions database;

  PetscFunctionBegin;
  PetscCall(PetscOptionsCreate(&database));
  PetscCall(PetscOptionsInsertString(database, options));
  PetscCall(PetscOptionsPush(database)); /* its inner solvers read the default one */

  const PetscErrorCode code = TaoSetFromOptions(tao);

  PetscCall(PetscOptionsPop());
  PetscCall(PetscOptionsDestroy(&database));
  PetscCall(code);
  PetscCall(TaoSolve(tao));
  PetscFunctionReturn(PETSC_SUCCESS);
}
