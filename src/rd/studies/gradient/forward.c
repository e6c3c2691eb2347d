/* A differentiation from its set-up to the end of the run. */
#include "base/blame.h"
#include "rd/solver/log.h"
#include "rd/solver/time/bdf.h"
#include "rd/studies/gradient/differentiation.h"

/* Up to so many parameters, their tangents cost no more than the adjoint, and need no checkpoints. */
enum { FEW_PARAMETERS = 2 };
enum { MAX_CRAWLING = 100 };
/* Unless -rd_gradient_memory is given, the checkpoints may take the first in megabytes, or room for so many solutions.
 */
static const PetscReal DEFAULT_MEMORY = 128, DEFAULT_SOLUTIONS = 50;

static const char UNSOLVED[] = "those of a step are not finite, or its matrix is singular";

static PetscErrorCode CheckMixtures(RDRun run, const char option[])
{
  const RDSystem system = &run->problem->system;

  PetscFunctionBegin;
  PetscCheck(!system->records.stop, system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s does not go with -rd_stop, whose time would move with the parameters: end the run with -ts_max_time",
             option);
  PetscCheck(!run->problem->plan->continued[0], system->grid->comm, PETSC_ERR_USER_INPUT,
             "%s does not go with -rd_continue: differentiate one state of the branch, with -rd_steady", option);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindVariables(RDDifferentiation d, const RDRequest *request)
{
  const RDList sensitive = request->sensitive, wanted = request->wanted;
  const char  *option   = request->option ? request->option : "-rd_sensitivities";
  PetscInt     tangents = 0;
  const RDGrid grid     = d->run->problem->grid;
  RDVariable  *variable;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < sensitive.n; i++) {
    PetscCall(RDVariableFind(d, option, sensitive.item[i], &variable));
    PetscCheck(variable->kind == RD_BY_PARAMETER, grid->comm, PETSC_ERR_USER_INPUT,
               "%s takes parameters, and %s is none. The derivative of one number by an array comes from -rd_gradient, "
               "or problem.gradient()",
               option, variable->name);
    if (variable->tangent < 0) variable->tangent = tangents++;
  }
  d->backward = (PetscBool)(wanted.n > (d->objective ? FEW_PARAMETERS : 0));
  for (PetscInt i = 0; i < wanted.n; i++) {
    PetscCall(RDVariableFind(d, request->option ? option : "-rd_gradient", wanted.item[i], &variable));
    if (!variable->gradient) PetscCall(PetscCalloc1(RDIsArray(variable, grid) ? grid->points : 1, &variable->gradient));
    if (variable->kind != RD_BY_PARAMETER) d->backward = PETSC_TRUE;
  }
  for (variable = d->variable; variable < d->variable + d->variables && !d->backward; variable++)
    if (variable->tangent < 0) variable->tangent = tangents++;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A record without a derivative does not keep the others from having theirs. */
static PetscErrorCode KeepOne(RDDifferentiation d, const char name[])
{
  Complaint     complaint = {""};
  RDObservable *observable;

  PetscFunctionBegin;
  PetscCall(PetscPushErrorHandler(BlameKeep, &complaint));

  const PetscErrorCode code = RDObservableFind(d, name, &observable);

  PetscCall(PetscPopErrorHandler());
  PetscCheck(!code || code == PETSC_ERR_USER_INPUT, PETSC_COMM_SELF, code, "%s", complaint.text);
  if (code) PetscCall(RDWarn(&d->run->problem->warnings, "%s has no sensitivities. %s", name, complaint.text));
  else observable->keeps = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindObservables(RDDifferentiation d, PetscBool sensitive)
{
  const RDSystem system = &d->run->problem->system;
  RDObservable  *observable;

  PetscFunctionBegin;
  if (d->objective) PetscCall(RDObservableFind(d, "", &observable));
  if (!sensitive) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < RDShownFields(system); f++) PetscCall(KeepOne(d, RDShownName(system, f)));
  for (PetscInt i = 0; i < system->records.numbers; i++) PetscCall(KeepOne(d, system->records.number[i].name));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The names count as used only if a formula is read with them here. A model may have put its parameter's value into
   its formulas, and the derivative would seem to be 0. */
static PetscErrorCode Differentiate(RDDifferentiation d, PetscBool sensitive)
{
  const RDScope  scope                      = d->run->problem->options.scope;
  const RDSystem system                     = &d->run->problem->system;
  PetscBool      recorded[RD_MAX_VARIABLES] = {PETSC_FALSE};

  PetscFunctionBegin;
  for (PetscInt k = 0; k < d->variables; k++) {
    RDName *name = &scope->name[RDScopeFind(scope, d->variable[k].name)];

    recorded[k] =
      (PetscBool)(name->used && system->records.numbers + system->records.fields && !strcmp(system->name, "typed"));
    if (d->variable[k].kind != RD_BY_INITIAL) name->used = PETSC_FALSE;
  }
  PetscCall(RDVariablesSetUp(d));
  PetscCall(FindObservables(d, sensitive));
  for (PetscInt k = 0; k < d->variables; k++) {
    if (d->variable[k].kind == RD_BY_INITIAL) continue;
    scope->name[d->variable[k].index].used |= recorded[k];
    PetscCheck(scope->name[d->variable[k].index].used, scope->comm, PETSC_ERR_USER_INPUT,
               "There is no derivative by %s: no equation, boundary condition, initial condition or record holds it",
               d->variable[k].name);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDifferentiationCreate(RDRun run, const RDRequest *request)
{
  const RDProblem problem   = run->problem;
  const char     *objective = request->objective;

  PetscFunctionBegin;
  PetscCall(PetscNew(&run->differentiation));

  const RDDifferentiation d = run->differentiation;

  d->run = run;
  if (objective) PetscCall(RDQuantityCreate(&problem->system, "-rd_objective", objective, &d->objective));
  PetscCheck(
    !objective || RDQuantityIsNumber(d->objective), problem->grid->comm, PETSC_ERR_USER_INPUT,
    "-rd_objective varies in space, and must be one number: use integral(), mean(), maximum() or at()\n  %.200s",
    objective);
  PetscCall(FindVariables(d, request));
  if (!d->variables) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(CheckMixtures(run, request->option     ? request->option
                               : request->wanted.n ? "-rd_gradient"
                                                   : "-rd_sensitivities"));
  PetscCall(Differentiate(d, (PetscBool)(request->sensitive.n && !request->option)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDifferentiationDestroy(RDDifferentiation *handle)
{
  const RDDifferentiation d = *handle;

  PetscFunctionBegin;
  if (!d) PetscFunctionReturn(PETSC_SUCCESS);
  if (d->ts && RDBDFGet(d->ts)) RDBDFGet(d->ts)->observer = (RDObserver){0};
  d->run->record.derivatives = (RDDerivatives){0};
  if (d->repeat) PetscCall(RDRunReset(d->repeat));
  if (d->repeat) PetscCall(RDProblemDestroyClone(&d->repeat->problem));
  PetscCall(PetscFree(d->repeat));
  for (PetscInt i = 0; i < d->sensitivities; i++) PetscCall(PetscFree(d->sensitivity[i].value));
  PetscCall(PetscFree(d->sensitivity));
  free(d->whole.value);
  PetscCall(RDForecastDestroy(&d->forecast));
  PetscCall(RDTapeDestroy(&d->tape));
  PetscCall(RDTangentsReset(&d->tangents));
  PetscCall(RDObservablesReset(d));
  PetscCall(RDVariablesReset(d));
  PetscCall(RDQuantityDestroy(&d->objective));
  PetscCall(PetscFree(d->snapshot_step));
  PetscCall(PetscFree(*handle));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Once the forecast is no longer enough, the tangent that it stood for catches up. */
static PetscErrorCode Forecast(RDDifferentiation d, const RDBDFStage *stage, RDEquation equation, Vec u,
                               PetscReal *error)
{
  PetscBool enough, solved;

  PetscFunctionBegin;
  PetscCall(RDForecastJudge(d->forecast, stage, equation, u, error, &enough));
  if (enough) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDForecastDestroy(&d->forecast));
  PetscCall(RDInfo(d->run->problem->grid->comm, "t = %g: from here on a tangent judges the steps\n", stage->start));
  PetscCall(RDDifferentiationSetTangents(d, PETSC_TRUE));
  PetscCall(RDTangentsCatchUp(&d->tangents, d->tape, equation, stage->scales, &solved));
  if (!solved) PetscCall(PetscSNPrintf(d->cause, sizeof(d->cause), "before t = %.9g, %s", stage->t, UNSOLVED));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A shorter step may mend a tangent's solve or its error. If none does, the run goes on without its derivatives. */
static PetscErrorCode Observe(void *ctx, const RDBDFStage *stage, RDEquation equation, RDNonlinear nonlinear, Vec u,
                              PetscReal *error)
{
  const RDDifferentiation d           = ctx;
  const PetscBool         last_resort = (PetscBool)(!stage->nodes || equation->dt <= RDBDFGet(d->ts)->negligible_dt);
  char                    missed[120] = "";

  PetscFunctionBegin;
  if (d->cause[0]) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDInputsCross(&d->inputs, stage, equation));
  if (d->tape) PetscCall(RDTapeAdd(d->tape, stage, equation, nonlinear, u));
  if (d->forecast) PetscCall(Forecast(d, stage, equation, u, error));
  if (d->cause[0]) PetscFunctionReturn(PETSC_SUCCESS);
  d->tangents.forced = last_resort;
  if (d->tangents.n) PetscCall(RDTangentsAdvance(&d->tangents, stage, equation, nonlinear, u, error));
  if (last_resort || *error <= 1) PetscCall(RDInputsFollow(&d->inputs, stage, equation, u, sizeof(missed), missed));
  if (missed[0])
    PetscFunctionReturn(PetscSNPrintf(
      d->cause, sizeof(d->cause),
      "the fields pass %s within single steps, as if it were a jump. Make it wider, or lower -rd_accuracy", missed));
  d->crawling = last_resort && *error > 1 ? d->crawling + 1 : 0;
  if (d->tangents.spoilt)
    PetscFunctionReturn(PetscSNPrintf(
      d->cause, sizeof(d->cause),
      "before t = %.9g, they changed too fast for any step. Write an abrupt switch in time as a comparison", stage->t));
  if (!last_resort || (isfinite(*error) && d->crawling < MAX_CRAWLING)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscSNPrintf(d->cause, sizeof(d->cause), "at t = %.9g, %s", stage->t,
                          isfinite(*error) ? "they change too fast for any step" : UNSOLVED));
  *error = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode KeepSensitivity(RDDifferentiation d, RDObservable *observable, PetscInt k, PetscScalar change[])
{
  const RDRun  run  = d->run;
  const RDGrid grid = run->problem->grid;
  PetscReal   *whole;

  PetscFunctionBegin;
  PetscCall(RDObservableTangent(d, observable, k, run->record.time, run->problem->solution,
                                d->tangents.tangent[d->variable[k].tangent].s, change));
  PetscCall(RDSeriesExtend(&observable->kept[k], observable->number ? 1 : (size_t)grid->total, &whole));
  *whole = observable->number ? change[0] : 0;
  if (observable->number) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0; p < grid->points && grid->inside; p++)
    if (grid->inside[p] == 0) change[p] = NAN;
  PetscCall(RDGatherWhole(grid, change, whole));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDifferentiationKeep(RDDifferentiation d)
{
  PetscScalar *change;

  PetscFunctionBegin;
  if ((PetscInt)d->run->transcript.time.n == d->snapshots) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscRealloc((d->snapshots + 1) * sizeof(PetscInt), &d->snapshot_step));
  d->snapshot_step[d->snapshots++] = d->run->record.step;
  PetscCall(PetscMalloc1(d->run->problem->grid->points, &change));
  for (PetscInt i = 0; i < d->observables; i++)
    for (PetscInt k = 0; k < d->variables && d->observable[i]->keeps; k++)
      if (d->variable[k].tangent >= 0) PetscCall(KeepSensitivity(d, d->observable[i], k, change));
  PetscCall(PetscFree(change));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Monitor(TS ts PETSC_UNUSED, PetscInt step PETSC_UNUSED, PetscReal t PETSC_UNUSED,
                              Vec u PETSC_UNUSED, void *run)
{
  const RDDifferentiation d = ((RDRun)run)->differentiation;

  return d && d->ts && !d->cause[0] ? RDDifferentiationKeep(d) : PETSC_SUCCESS;
}

static PetscErrorCode CreateTape(RDDifferentiation d)
{
  const RDProblem problem   = d->run->problem;
  const PetscReal solution  = problem->grid->total * problem->grid->fields * sizeof(PetscScalar) / 1e6;
  PetscReal       megabytes = fmax(DEFAULT_MEMORY, (DEFAULT_SOLUTIONS + 0.5) * solution);

  PetscFunctionBegin;
  PetscCall(RDOptionPositive(&problem->options, "rd_gradient_memory", &megabytes));
  PetscCall(RDTapeCreate(&problem->system, problem->plan, RDStepperGetOrder(d->run->stepper), 1e6 * megabytes,
                         d->run->record.time, problem->solution, &d->tape));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt OwnTangents(RDDifferentiation d)
{
  PetscInt own = 0;

  for (PetscInt k = 0; k < d->variables; k++) own += d->variable[k].tangent >= 0;
  return own;
}

PetscErrorCode RDDifferentiationSetTangents(RDDifferentiation d, PetscBool may_probe)
{
  const PetscInt  own    = OwnTangents(d);
  const PetscBool probes = (PetscBool)(may_probe && own < d->variables);

  PetscFunctionBegin;
  if (!own && !probes) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTangentsSetUp(&d->tangents, &d->inputs, own + probes, d->run->problem->solution));
  for (PetscInt k = 0; k < d->variables; k++) {
    if (d->variable[k].tangent < 0) continue;
    d->tangents.tangent[d->variable[k].tangent].weight[k] = 1;
    PetscCall(VecCopy(d->variable[k].by_parameter, d->tangents.tangent[d->variable[k].tangent].s));
  }
  d->tangents.rough = (PetscBool)!own;
  if (probes) PetscCall(RDVariablesMix(d, &d->tangents.tangent[own]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The adjoint comes too late to have a say in the steps. So one tangent in all its variables at once has that say,
 or a forecast of its error. */
PetscErrorCode RDDifferentiationBegin(RDDifferentiation d)
{
  PetscFunctionBegin;
  if (!d || !d->variables) PetscFunctionReturn(PETSC_SUCCESS);

  const RDRun  run = d->run;
  const TS     ts  = RDStepperGetTS(run->stepper);
  RDBDF *const bdf = RDBDFGet(ts);

  PetscCheck(bdf && bdf->nonlinear, run->problem->grid->comm, PETSC_ERR_USER_INPUT,
             "There are no derivatives of the steps of %s. Those of backward Euler have them, and those of BDF under "
             "error control: %s",
             run->problem->plan->integrator,
             run->problem->plan->named.integrator ? "leave out -ts_type" : "give -ts_type beuler");

  const PetscBool controlled = (PetscBool)!RDStepperHasFixedSteps(run->stepper);

  if (controlled && !OwnTangents(d)) PetscCall(RDForecastCreate(&d->inputs, &d->forecast));
  if (!d->forecast) PetscCall(RDDifferentiationSetTangents(d, controlled));
  if (d->tangents.n) PetscCall(RDTangentsBegin(&d->tangents, run->record.time, run->problem->solution));
  if (d->backward) PetscCall(CreateTape(d));
  d->ts         = ts;
  bdf->observer = (RDObserver){Observe, d};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDifferentiationWatch(RDDifferentiation d)
{
  PetscFunctionBegin;
  if (!d || !d->ts) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDDifferentiationKeep(d));
  PetscCall(TSMonitorSet(d->ts, Monitor, d->run, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}
