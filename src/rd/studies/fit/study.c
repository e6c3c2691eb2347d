/* -rd_fit. The search comes before all other studies, which then solve the problem with the values that it has found.
 */
#include <strings.h>
#include "base/text.h"
#include "rd/solver/log.h"
#include "rd/studies/fit/fit.h"

/* The steps of a trial are at least this accurate, unless the settings say how, so that the misfit is smooth. */
static const PetscReal SMOOTH_ACCURACY = 1e-7;
static const PetscReal SMOOTHING       = 100;
enum { MOST_RUNS = 500 };
enum { MAX_REFINEMENTS = 3 }; /* of the numerics, as the values that were found ask for more */

PetscErrorCode RDRunReadFit(RDRun run)
{
  RDOptions *const options = &run->problem->options;

  PetscFunctionBegin;
  PetscCall(RDFitDestroy(&run->fit));
  if (!RDSettingsGet(&options->settings, "rd_fit", "")) {
    PetscCheck(!RDSettingsGet(&options->settings, "rd_observed", ""), options->comm, PETSC_ERR_USER_INPUT,
               "-rd_observed needs -rd_fit, the parameters that are to be fitted to it");
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  PetscCheck(
    !RDSettingsGet(&options->settings, "rd_resume", ""), options->comm, PETSC_ERR_USER_INPUT,
    "-rd_fit does not go with -rd_resume. To go on with a fit, run its run.opts, which has the best values so far");
  PetscCall(PetscNew(&run->fit));
  run->fit->run = run;
  PetscCall(RDFitReadMeasurements(run->fit));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitDestroy(RDFit *handle)
{
  const RDFit fit = *handle;

  PetscFunctionBegin;
  if (!fit) PetscFunctionReturn(PETSC_SUCCESS);
  if (fit->chose_end) PetscCall(RDSettingsRemove(&fit->run->problem->options.settings, "ts_max_time"));
  fit->run->record.fit = NULL;
  PetscCall(RDMeasurementsFree(&fit->result.series, &fit->result.measured));
  PetscCall(PetscFree(fit->result.covariance));
  PetscCall(PetscFree5(fit->time, fit->step, fit->order, fit->model, fit->next));
  PetscCall(PetscFree5(fit->start, fit->trial.x, fit->trial.gradient, fit->best.x, fit->best.gradient));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReadRange(RDOptions *options, RDFitted *own)
{
  static const char *const open[] = {"inf", "+inf", "-inf", "none", NULL};
  const char              *text   = RDSettingsGet(&options->settings, "rd_fit_range_", own->name);
  PetscReal *const         end[]  = {&own->lower, &own->upper};
  RDList                   items;

  PetscFunctionBegin;
  own->lower = -INFINITY;
  own->upper = INFINITY;
  if (!text) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSplitList(options, text, ",", &items));
  for (PetscInt i = 0; i < 2 && items.n == 2; i++)
    if (!TextIsOneOf(items.item[i], open)) PetscCall(RDParseNumber(options, "rd_fit_range_", items.item[i], end[i]));
  PetscCheck(items.n == 2 && own->lower < own->upper, options->comm, PETSC_ERR_USER_INPUT,
             "-rd_fit_range_%s is a lower and a higher bound, such as 0,inf; not %.80s", own->name, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddUnknown(RDFit fit, const char name[])
{
  const RDProblem problem = fit->run->problem;
  const RDScope   scope   = problem->options.scope;
  const PetscInt  index   = RDScopeFind(scope, name);
  RDFitted       *own     = &fit->result.unknown[fit->result.unknowns];

  PetscFunctionBegin;
  PetscCheck(index < 0 || (scope->name[index].kind != RD_NAME_FIELD && scope->name[index].kind != RD_NAME_SCALAR),
             scope->comm, PETSC_ERR_USER_INPUT,
             "-rd_fit: to fit the initial condition of %s, write it with a parameter or a data array, and name that",
             name);
  own->map = (PetscBool)(index >= 0 && scope->name[index].kind == RD_NAME_DATA);
  if (!own->map) PetscCall(RDProblemGetParameter(problem, "-rd_fit", name, &own->value));
  PetscCall(PetscStrncpy(own->name, scope->name[index].name, sizeof(own->name)));
  for (const RDFitted *other = fit->result.unknown; other < own; other++)
    PetscCheck(strcmp(other->name, own->name), scope->comm, PETSC_ERR_USER_INPUT, "-rd_fit names %s twice", name);
  PetscCall(ReadRange(&problem->options, own));
  own->error                          = NAN;
  fit->offset[fit->result.unknowns++] = fit->size;
  fit->size += own->map ? (PetscInt)problem->grid->total : 1;
  if (own->map) fit->has_map = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode TakeStart(RDFit fit)
{
  const RDProblem problem = fit->run->problem;
  const RDScope   scope   = problem->options.scope;

  PetscFunctionBegin;
  PetscCall(PetscCalloc5(fit->size, &fit->start, fit->size, &fit->trial.x, fit->size, &fit->trial.gradient, fit->size,
                         &fit->best.x, fit->size, &fit->best.gradient));
  for (PetscInt k = 0; k < fit->result.unknowns; k++) {
    const RDFitted *own   = &fit->result.unknown[k];
    PetscReal      *start = fit->start + fit->offset[k];

    if (own->map) PetscCall(RDGatherWhole(problem->grid, scope->name[RDScopeFind(scope, own->name)].array, start));
    else *start = own->value;
    for (PetscInt i = 0; i < (own->map ? (PetscInt)problem->grid->total : 1); i++)
      PetscCheck(start[i] >= own->lower && start[i] <= own->upper, scope->comm, PETSC_ERR_USER_INPUT,
                 "-rd_fit: %s starts at %g, outside its range from %g to %g", own->name, start[i], own->lower,
                 own->upper);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckRanges(RDFit fit)
{
  const RDOptions *options = &fit->run->problem->options;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < options->settings.n; i++) {
    const char *name = RDSettingSuffix(&options->settings.entry[i], "rd_fit_range_");
    PetscInt    k    = 0;

    while (name && k < fit->result.unknowns && !RDNamesMatch(name, fit->result.unknown[k].name)) k++;
    PetscCheck(k < fit->result.unknowns, options->comm, PETSC_ERR_USER_INPUT,
               "-rd_fit_range_%s: -rd_fit does not name %s", name, name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFitSetUp(RDFit fit)
{
  RDList names;

  PetscFunctionBegin;
  if (!fit) PetscFunctionReturn(PETSC_SUCCESS);

  RDOptions *const options = &fit->run->problem->options;

  PetscCall(RDSplitList(options, RDSettingsGet(&options->settings, "rd_fit", ""), ", ", &names));
  PetscCheck(names.n >= 1 && names.n <= RD_MAX_VARIABLES, options->comm, PETSC_ERR_USER_INPUT,
             "-rd_fit takes 1 to %d names", RD_MAX_VARIABLES);
  for (PetscInt i = 0; i < names.n; i++) PetscCall(AddUnknown(fit, names.item[i]));
  PetscCall(CheckRanges(fit));
  PetscCall(TakeStart(fit));
  PetscCall(RDFitMatchMeasurements(fit));
  fit->dim       = (int)fit->run->problem->grid->dim;
  fit->most_runs = MOST_RUNS;
  fit->smoothing = SMOOTHING;
  fit->sigma     = 1;
  PetscCall(RDOptionInteger(options, "rd_fit_runs", 1, PETSC_MAX_INT, &fit->most_runs));
  PetscCall(RDOptionNotNegative(options, "rd_fit_smoothing", &fit->smoothing));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Has the target choose the numerics for the present values. They only ever get finer. */
static PetscErrorCode ChooseNumerics(RDFit fit, PetscBool *finer)
{
  const RDRun    run    = fit->run;
  const PetscInt warned = run->warned;

  PetscFunctionBegin;
  PetscCall(RDRunSetNumerics(run, run->problem->pinned ? &run->chosen : NULL));
  if (run->problem->plan->target > 0) PetscCall((run->problem->plan->steady ? RDStudySteady : RDStudyError).solve(run));
  run->warned      = warned;
  fit->interrupted = RDRunIsInterrupted(run);

  RDNumerics      chosen = RDProblemGetNumerics(run->problem);
  const PetscBool first  = (PetscBool)!fit->numerics.points[0];

  *finer =
    (PetscBool)(first || chosen.spectral != fit->numerics.spectral || chosen.accuracy < fit->numerics.accuracy / 3);
  for (int a = 0; a < 3; a++)
    if (chosen.points[a] > fit->numerics.points[a]) *finer = PETSC_TRUE;
  if (!first && (fit->interrupted || run->record.status == RD_STATUS_FAILED)) *finer = PETSC_FALSE;
  if (run->problem->plan->target > 0)
    chosen.accuracy = fmin(chosen.accuracy, first ? SMOOTH_ACCURACY : fit->numerics.accuracy);
  if (*finer) fit->numerics = chosen;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Search(RDFit fit)
{
  PetscBool finer;

  PetscFunctionBegin;
  PetscCall(ChooseNumerics(fit, &finer));
  for (int refinement = 0; finer && !fit->interrupted; refinement++) {
    PetscCall(RDFitTry(fit, fit->best.valid ? fit->best.x : fit->start));
    if (!fit->trial.valid) break;
    fit->best.valid      = PETSC_FALSE;
    fit->trial.objective = RDFitMisfit(fit, &fit->trial);
    PetscCall(RDFitJudge(fit));
    PetscCall(fit->has_map ? RDFitMaps(fit) : RDFitParameters(fit));
    PetscCall(RDFitSetUnknowns(fit, fit->best.x));
    if (refinement == MAX_REFINEMENTS || RDFitIsOver(fit)) break;
    PetscCall(ChooseNumerics(fit, &finer));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run)
{
  const RDFit fit = run->fit;

  PetscFunctionBegin;
  if (!fit) PetscFunctionReturn(PETSC_SUCCESS);

  const RDProblem problem = run->problem;
  const RDOutput  output  = run->output;
  const PetscBool verbose = run->verbose, keeps = problem->keeps, speaks = problem->warnings.speaks;
  const PetscReal began = RDClock();

  fit->speaks    = RDRunGetAudience(run).console;
  fit->searching = PETSC_TRUE;
  run->warned    = problem->warnings.n;
  run->output    = NULL;
  run->verbose = problem->keeps = problem->warnings.speaks = PETSC_FALSE;

  const PetscErrorCode code = Search(fit);

  fit->searching           = PETSC_FALSE;
  run->output              = output;
  run->verbose             = verbose;
  problem->keeps           = keeps;
  problem->warnings.speaks = speaks;
  PetscCall(code);
  fit->result.seconds = RDClock() - began;
  if (fit->best.valid) run->interrupt = 0; /* the best values get their run, unless there is another signal */
  PetscCall(RDRunSetNumerics(run, problem->pinned ? &run->chosen : NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Asked(const struct _n_RDPlan *plan PETSC_UNUSED)
{
  return PETSC_TRUE; /* if the run has a fit */
}

static PetscErrorCode ViewNothing(RDRun run PETSC_UNUSED, PetscViewer viewer PETSC_UNUSED)
{
  return PETSC_SUCCESS;
}

const RDStudy RDStudyFit    = {.asked = Asked, .solve = Solve, .view = ViewNothing};
const RDStudy RDStudyFitted = {.asked = Asked, .solve = RDFitConclude, .view = RDFitView};
