/* -rd_objective, -rd_gradient and -rd_sensitivities: what is left to do when the run has ended. */
#include "rd/results/derivatives.h"
#include "rd/studies/gradient/differentiation.h"

PetscErrorCode RDRunSetUpDerivatives(RDRun run)
{
  RDOptions *const options   = &run->problem->options;
  const char      *objective = RDSettingsGet(&options->settings, "rd_objective", "");
  RDList           sensitive, wanted;

  PetscFunctionBegin;
  PetscCall(RDSplitList(options, RDSettingsGet(&options->settings, "rd_sensitivities", ""), ", ", &sensitive));
  PetscCall(RDSplitList(options, RDSettingsGet(&options->settings, "rd_gradient", ""), ", ", &wanted));
  if (!objective && !sensitive.n && !wanted.n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(!wanted.n || objective || run->problem->keeps, options->comm, PETSC_ERR_USER_INPUT,
             "-rd_gradient needs -rd_objective, the number that it is the gradient of");
  PetscCheck(!run->problem->plan->resume || !run->problem->keeps || (!sensitive.n && objective), options->comm,
             PETSC_ERR_USER_INPUT,
             "A resumed run lacks its earlier steps in memory, and so has no sensitivities and no loss there: solve "
             "from the start");
  PetscCall(RDDifferentiationCreate(run, &(RDRequest){NULL, objective, sensitive, wanted}));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The sensitivities of the last state, and from those of the objective its gradient */
static PetscErrorCode TakeTangents(RDDifferentiation d)
{
  const RDRun    run   = d->run;
  RDDerivatives *found = &run->record.derivatives;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(d->observables * d->variables, &d->sensitivity));
  for (PetscInt i = 0; i < d->observables * d->variables; i++) {
    const RDObservable *observable = d->observable[i / d->variables];
    const PetscInt      k          = i % d->variables;
    RDVariable         *variable   = &d->variable[k];
    PetscScalar        *value      = observable->name[0] || d->backward ? NULL : variable->gradient;

    if (variable->tangent >= 0 && observable->keeps) {
      PetscCall(PetscMalloc1(observable->number ? 1 : run->problem->grid->points, &value));
      d->sensitivity[d->sensitivities++] =
        (RDDerivative){observable->name, variable->name, (PetscBool)!observable->number, value};
    }
    if (value)
      PetscCall(RDObservableTangent(d, observable, k, run->record.time, run->problem->solution,
                                    d->tangents.tangent[variable->tangent].s, value));
  }
  found->sensitivities = d->sensitivities;
  found->sensitivity   = d->sensitivity;
  found->iterations    = RDLinearSolverGetIterations(d->tangents.solver);
  if (!d->backward) RDDifferentiationRecord(d);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDDifferentiationConclude(RDDifferentiation d)
{
  const RDRun run = d->run;
  PetscReal   amplified[2];

  PetscFunctionBegin;
  if (run->problem->plan->steady) PetscCall(RDSteadyTangents(d));
  if (!d->cause[0]) PetscCall(RDDifferentiationKeep(d));
  if (!d->cause[0]) PetscCall(TakeTangents(d));
  PetscCall(RDDifferentiationGetGrowth(d, amplified));
  if (!d->cause[0] && d->tangents.n) PetscCall(RDWarnOfGrowth(run, amplified));
  if (!d->cause[0] && d->backward && d->objective) PetscCall(RDDifferentiationSweep(d, NULL, NULL));
  if (!d->cause[0] && d->backward && d->objective && !run->record.derivatives.parts)
    run->record.status = RD_STATUS_INTERRUPTED;
  for (PetscInt i = 0; i < run->record.derivatives.parts && !d->cause[0]; i++) {
    const RDDerivative *part = &run->record.derivatives.part[i];

    if (!part->array && !isfinite(part->value[0]))
      PetscCall(PetscSNPrintf(d->cause, sizeof(d->cause), "that by %s is not finite", part->by));
  }
  if (!d->cause[0]) PetscFunctionReturn(PETSC_SUCCESS);
  run->record.status = RD_STATUS_FAILED;
  PetscCall(PetscSNPrintf(run->record.cause, sizeof(run->record.cause), "The run has no derivatives: %s", d->cause));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A checkpoint holds no derivatives, so a resumed run is repeated from its start, without files. It ends where the run
   did, and then lends it its derivatives. */
static PetscErrorCode Repeat(RDRun run, RDRun trial)
{
  const RDNumerics numerics = RDProblemGetNumerics(run->problem);

  PetscFunctionBegin;
  PetscCall(PetscStrncpy(trial->label, "derivatives", sizeof(trial->label)));
  PetscCall(RDProblemClone(run->problem, run->problem->initial, &numerics, &trial->problem));
  if (!run->problem->initial) PetscCall(RDProblemReadInitial(trial->problem));
  PetscCall(RDRunSetUpDerivatives(trial));
  PetscCall(RDCreateStepper(trial->problem, &trial->record, &trial->stepper));
  PetscCall(TSMonitorCancel(RDStepperGetTS(trial->stepper)));
  PetscCall(RDRunEvolve(trial, NULL));
  if (trial->record.status == RD_STATUS_FINISHED) PetscCall(RDDifferentiationConclude(trial->differentiation));
  run->record.status = trial->record.status;
  PetscCall(PetscArraycpy(run->record.cause, trial->record.cause, sizeof(run->record.cause)));
  run->record.derivatives = trial->record.derivatives;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Evaluate(RDRun run, RDQuantity objective)
{
  RDDerivatives     *found = &run->record.derivatives;
  const PetscScalar *u;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(run->problem->solution, &u));
  PetscCall(RDQuantityEvaluate(objective, run->record.time, u, &found->objective));
  PetscCall(VecRestoreArrayRead(run->problem->solution, &u));
  found->has_objective = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run)
{
  const RDDifferentiation d = run->differentiation;

  PetscFunctionBegin;
  if (!d || run->record.status != RD_STATUS_FINISHED) PetscFunctionReturn(PETSC_SUCCESS);
  if (d->variables && run->record.verdict.chaotic)
    PetscCall(RDWarn(&run->problem->warnings,
                     "the solution is chaotic, so its derivatives hold only for tiny changes, and mean little after "
                     "t = %.3g",
                     run->record.verdict.predictable_until));
  if (d->variables && !d->ts && !run->problem->plan->steady) {
    PetscCall(PetscNew(&d->repeat));
    d->repeat->parent = run;
    PetscCall(Repeat(run, d->repeat));
  } else if (d->variables) PetscCall(RDDifferentiationConclude(d));
  if (d->objective) PetscCall(Evaluate(run, d->objective));
  if (run->record.status == RD_STATUS_FINISHED) PetscCall(RDWriterWrite(&run->writer, RDDerivativesWrite));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewList(PetscInt n, const RDDerivative list[], PetscViewer viewer)
{
  PetscFunctionBegin;
  for (const RDDerivative *own = list; own && own < list + n; own++) {
    const char *of = own->of ? own->of : "objective";

    if (!own->array) PetscCall(RDViewerPrintf(viewer, "  d %s/d %s: %.7g\n", of, own->by, own->value[0]));
    else PetscCall(RDViewerPrintf(viewer, "  d %s/d %s: an array, in gradient.h5\n", of, own->by));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDRun run, PetscViewer viewer)
{
  const RDDerivatives *found = &run->record.derivatives;

  PetscFunctionBegin;
  if (found->has_objective) PetscCall(RDViewerPrintf(viewer, "Objective: %.7g\n", found->objective));
  PetscCall(ViewList(found->parts, found->part, viewer));
  if (found->sensitivities) PetscCall(RDViewerPrintf(viewer, "Sensitivities of the last state:\n"));
  PetscCall(ViewList(found->sensitivities, found->sensitivity, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool Asked(const struct _n_RDPlan *plan PETSC_UNUSED)
{
  return PETSC_TRUE; /* if the run has a differentiation */
}

const RDStudy RDStudyGradient = {.asked = Asked, .solve = Solve, .view = View};
