/* The study of a problem in time: from the initial condition, or a checkpoint, to the end. */
#include "rd/studies/study.h"
#include "rd/system/records.h"

PetscErrorCode RDCreateStepper(RDProblem problem, RDRecord *record, RDStepper *stepper)
{
  const RDPlan plan = problem->plan;
  const char  *why  = NULL;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < plan->solvers && !*stepper; i++)
    PetscCall(
      RDStepperCreate(&problem->system, plan, plan->solver[i], PETSC_TRUE, problem->solution, record, stepper, &why));
  PetscCheck(*stepper, problem->grid->comm, PETSC_ERR_USER_INPUT, "-%s %s does not apply: %s%s",
             plan->compare ? "rd_compare" : "rd_solver", RDSolvers[plan->solver[plan->solvers - 1]], why,
             problem->grid->spectral ? "; try -rd_laplacian fd" : "");
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunViewHeadline(RDRun run, const char verb[], PetscViewer viewer)
{
  RDGrid      grid     = run->problem->grid;
  char        size[80] = "", threads[32] = "";
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &ranks));
  for (PetscInt a = 0; a < grid->dim; a++)
    PetscCall(
      PetscSNPrintf(size + strlen(size), sizeof(size) - strlen(size), "%s%" PetscInt_FMT, a ? " x " : "", grid->n[a]));
  if (grid->threads > 1) PetscCall(PetscSNPrintf(threads, sizeof(threads), " with %d threads", grid->threads));
  PetscCall(RDViewerPrintf(viewer, "%s %s on %s points, with %s and %s, on %d rank%s%s\n", verb,
                           strcmp(run->problem->system.name, "typed") ? run->problem->system.name : "typed equations",
                           size,
                           run->problem->plan->continued[0] ? "continuation"
                           : run->problem->plan->steady     ? "Newton's method"
                                                            : run->problem->plan->integrator,
                           RDIntegratorIsExplicit(run->problem->plan->integrator) ? "no solver" : run->record.solver,
                           ranks, ranks > 1 ? "s" : "", threads));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The study of the error evolves the run itself. */
static PetscBool Asked(const struct _n_RDPlan *plan)
{
  return (PetscBool)(!plan->steady && !RDStudyError.asked(plan));
}

/* A run that is interrupted before it has its initial condition gets no checkpoint, so a resume starts again. */
static PetscErrorCode Begin(RDRun run)
{
  RDInterruption interruption = {.ask = RDRunAsksToStop, .ctx = run};

  PetscFunctionBegin;
  RDStepperSetInterruption(run->stepper, &interruption);

  const PetscErrorCode refusal = RDStepperBegin(run->stepper, &run->resumed);

  RDStepperSetInterruption(run->stepper, NULL);
  PetscCall(refusal);
  if (!interruption.seen) PetscFunctionReturn(PETSC_SUCCESS);
  run->problem->plan->undecided = PETSC_TRUE;
  PetscCall(
    RDWarn(&run->problem->warnings,
           "the run was interrupted before its constraints were solved, so their fields hold only first guesses"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunEvolve(RDRun run, PetscErrorCode (*monitor)(TS, PetscInt, PetscReal, Vec, void *))
{
  const RDRun     top     = run->parent ? run->parent : run;
  const RDProblem problem = run->problem;
  const TS        ts      = RDStepperGetTS(run->stepper);
  const PetscBool resumed = (PetscBool)(run->resumed.states > 0);

  PetscFunctionBegin;
  if (top->differentiation) RDStepperKeepImplicit(run->stepper); /* and so are the passes that judge its steps */
  PetscCall(Begin(run));
  if (!resumed) PetscCall(RDDifferentiationBegin(run->differentiation));
  PetscCall(RDOutputOpen(run->output));
  if (run->verbose && !problem->plan->quiet)
    PetscCall(
      RDRunViewHeadline(run, run->record.step ? "Resuming" : "Solving", PETSC_VIEWER_STDOUT_(problem->grid->comm)));
  PetscCall(
    RDProgressWatch(ts, &run->record, problem->plan, RDRunGetAudience(top), (PetscBool)(run == top), &run->progress));
  if (run != top) run->progress.label = run->label;
  if (monitor) PetscCall(TSMonitorSet(ts, monitor, run, NULL));
  run->writer = (RDWriter){.output             = run->output,
                           .stepper            = run->stepper,
                           .record             = &run->record,
                           .checkpoint_seconds = problem->plan->checkpoint_seconds};
  PetscCall(RDWriterBegin(&run->writer, resumed));
  run->transcript = (RDTranscript){
    .system = &problem->system, .plan = problem->plan, .solution = problem->solution, .record = &run->record};
  if (problem->keeps) PetscCall(RDTranscriptBegin(&run->transcript, ts));
  PetscCall(RDDifferentiationWatch(run->differentiation));
  if (problem->plan->undecided) run->record.status = RD_STATUS_INTERRUPTED;
  else PetscCall(RDStepperSolve(run->stepper, &top->interrupt, PETSC_MAX_REAL));
  PetscCall(RDWriterEnd(&run->writer));
  if (problem->keeps) PetscCall(RDTranscriptSnapshot(&run->transcript));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run)
{
  return RDRunEvolve(run, NULL);
}

static PetscErrorCode ViewProbe(RDRun run, const RDProbe *probe, PetscViewer viewer)
{
  enum { SHOWN = 4 };
  char where[96] = "", when[160] = "";

  PetscFunctionBegin;
  for (PetscInt a = 0; a < run->problem->grid->dim; a++)
    (void)snprintf(where + strlen(where), sizeof(where) - strlen(where), "%s%.5g", a ? ", " : "", probe->at[a]);
  for (PetscInt i = 0; i < PetscMin(probe->crossings, SHOWN); i++)
    (void)snprintf(when + strlen(when), sizeof(when) - strlen(when), "%s%.7g",
                   i ? ", " : "; changed sign at t = ", probe->crossing[i]);
  PetscCall(RDViewerPrintf(viewer, "  %s at (%s): %.6g%s%s\n", run->problem->system.field[probe->field], where,
                           probe->value, when, probe->crossings > SHOWN ? ", ..." : ""));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode View(RDRun run, PetscViewer viewer)
{
  static const char *const ending[] = {"Stands", "Finished", "Interrupted", "Failed"};
  const RDRecord          *record   = &run->record;

  PetscFunctionBegin;
  if (run->problem->plan->steady) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDViewerPrintf(
    viewer, "%s at t = %.9g%s: %" PetscInt_FMT " steps, %" PetscInt64_FMT " iterations (%.1f a step), %.3g s\n",
    ending[record->status], record->time,
    record->stopped  ? ", where -rd_stop holds"
    : record->steady ? ", a steady state"
                     : "",
    record->step, record->iterations, (double)record->iterations / PetscMax(record->step, 1), record->solve_seconds));
  for (const RDMethod *method = record->method; method < record->method + record->methods; method++)
    if (method->solver == RD_BY_RODAS)
      PetscCall(
        RDViewerPrintf(viewer, "  Rosenbrock steps, of %s: %" PetscInt_FMT "\n", RDFormulaName(method), method->steps));
    else if (method->solver < 0)
      PetscCall(RDViewerPrintf(viewer, "  explicit steps, of %s: %" PetscInt_FMT ", with %" PetscInt64_FMT " stages\n",
                               RDFormulaName(method), method->steps, record->explicit_stages));
  if (record->rejected_steps || record->stalled_solves)
    PetscCall(RDViewerPrintf(viewer,
                             "  rejected steps: %" PetscInt64_FMT "; solves that failed: %" PetscInt64_FMT
                             ", that ended at round-off: %" PetscInt64_FMT "\n",
                             record->rejected_steps, record->failed_solves, record->stalled_solves));
  PetscCall(RDRunViewState(run, viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRunViewState(RDRun run, PetscViewer viewer)
{
  const RDRecord *record = &run->record;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < run->problem->system.fields; f++)
    PetscCall(RDViewerPrintf(viewer, "  %s: mean %.7g, rms %.7g, from %.7g to %.7g\n", run->problem->system.field[f],
                             record->field[f].mean, record->field[f].rms, record->field[f].min, record->field[f].max));
  if (run->problem->system.ops.energy) PetscCall(RDViewerPrintf(viewer, "  energy: %.7g\n", record->energy));
  for (PetscInt i = 0; i < run->problem->system.records.numbers; i++)
    PetscCall(RDViewerPrintf(viewer, "  %s: %.7g\n", run->problem->system.records.number[i].name,
                             isnan(record->value[i]) ? NAN : record->value[i]));
  for (PetscInt i = 0; i < record->probes; i++) PetscCall(ViewProbe(run, &record->probe[i], viewer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const RDStudy RDStudyEvolve = {.asked = Asked, .solve = Solve, .view = View};
