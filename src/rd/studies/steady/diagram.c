/* The study of a bifurcation diagram: the first branch, and then those that cross it, level by level. */
#include "base/blame.h"
#include "base/hash.h"
#include "rd/studies/steady/branch.h"

enum { SHOWN = 40 }; /* bifurcations, in the closing lines */

static const PetscReal SLIVER = 1e-6; /* the weight of a cell that round-off may put in a region or not */

/* Bad input at this value is no error, since the branch may not need it. Nor is it warned of again. */
static PetscErrorCode Move(void *ctx, PetscReal p, Vec initial, PetscBool *valid)
{
  RDTracer *const tracer   = ctx;
  const RDProblem problem  = tracer->run->problem;
  const PetscBool speaks   = problem->warnings.speaks;
  const PetscInt  warnings = problem->warnings.n;
  Complaint       complaint;

  PetscFunctionBegin;
  *valid = PETSC_FALSE;
  if (!isfinite(p)) PetscFunctionReturn(PETSC_SUCCESS);
  complaint.text[0]        = 0;
  problem->warnings.speaks = PETSC_FALSE;
  PetscCall(PetscPushErrorHandler(BlameKeep, &complaint));

  const PetscErrorCode code =
    RDProblemSetParameter(problem, tracer->plan->continued, p, tracer->initial ? NULL : initial);

  PetscCall(PetscPopErrorHandler());
  problem->warnings.speaks = speaks;
  PetscCall(RDWarningsKeep(&problem->warnings, warnings));
  PetscCheck(!code || code == PETSC_ERR_USER_INPUT, PETSC_COMM_SELF, code, "%s", complaint.text);
  *valid = (PetscBool)!code;
  if (code) tracer->refusal = complaint;
  if (initial && tracer->initial) PetscCall(VecCopy(tracer->initial, initial));
  tracer->family.scale =
    copysign(RDTracerSpan(tracer, p), (tracer->plan->continue_from + tracer->plan->continue_to) / 2 - p);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tells one set of cells within a region from another. */
static PetscErrorCode HashCells(RDGrid grid, uint64_t *hash)
{
  PetscFunctionBegin;
  *hash = 0;
  for (PetscInt p = 0; p < grid->points; p++)
    if (grid->weight[p] > SLIVER) *hash += HashMix((uint64_t)RDGlobalPoint(grid, p));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, hash, 1, MPI_UINT64_T, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Each cell that came in would be a jump in the equations. */
PetscErrorCode RDCheckRegionStays(RDRun run)
{
  const RDGrid grid   = run->problem->grid;
  const RDPlan plan   = run->problem->plan;
  RDTracer     tracer = {.run = run, .plan = plan};
  uint64_t     hash[2];
  PetscBool    valid;

  PetscFunctionBegin;
  if (!grid->shape) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(HashCells(grid, &hash[0]));
  hash[1] = hash[0];
  PetscCall(Move(&tracer, (plan->continue_from + plan->continue_to) / 2, NULL, &valid));
  if (valid) PetscCall(HashCells(grid, &hash[1]));
  PetscCall(Move(&tracer, plan->continue_from, NULL, &valid));
  PetscCheck(
    hash[0] == hash[1], grid->comm, PETSC_ERR_USER_INPUT,
    "-rd_continue: %s moves the edge of -rd_region across the grid. To vary a size, scale -rd_domain with it, or "
    "keep the region and divide the diffusion by its square",
    plan->continued);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A resume sets the problem up at the first value, so that is the one which the checkpoint describes. */
static PetscErrorCode Save(void *ctx, RDStepperState *state)
{
  RDTracer *const tracer = ctx;

  PetscFunctionBegin;
  PetscCall(RDTracerVisit(tracer, tracer->plan->continue_from));
  *state =
    (RDStepperState){.states = tracer->initial ? 4 : 3,
                     .state  = {tracer->run->problem->solution, tracer->a.tangent.u, tracer->start.u, tracer->initial}};
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SetUp(RDRest *rest, RDTracer *tracer)
{
  const RDRun     run     = rest->run;
  const RDProblem problem = run->problem;
  const RDSystem  system  = &problem->system;
  const RDPlan    plan    = problem->plan;

  PetscFunctionBegin;
  *tracer = (RDTracer){.rest = rest, .run = run, .grid = problem->grid, .plan = plan, .diagram = &run->record.diagram};
  tracer->family = (RDFamily){
    Move, tracer, copysign(RDTracerSpan(tracer, plan->continue_from), plan->continue_to - plan->continue_from)};
  tracer->diagram->columns = RDRestColumns(system);

  Vec *const vectors[] = {&tracer->start.u, &tracer->curvature.u, &tracer->normal.u, &tracer->work.u};

  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(RDGridCreateVec(tracer->grid, vectors[i]));
  if (plan->continue_depth) PetscCall(RDGridCreateVec(tracer->grid, &tracer->previous));
  PetscCall(RDPointCreate(tracer->grid, PETSC_TRUE, &tracer->a));
  PetscCall(RDPointCreate(tracer->grid, PETSC_TRUE, &tracer->b));
  if (!RDHasOnlyConstraints(system)) PetscCall(RDEigensolverCreate(system, plan->preconditioner, &tracer->eigensolver));
  PetscCall(VecCopy(problem->solution, tracer->a.x.u));
  if (tracer->previous) PetscCall(VecCopy(problem->solution, tracer->previous));
  run->writer.save = Save;
  run->writer.ctx  = tracer;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Reset(RDTracer *tracer)
{
  Vec *const vectors[] = {&tracer->start.u, &tracer->curvature.u, &tracer->normal.u, &tracer->work.u,
                          &tracer->previous};

  PetscFunctionBegin;
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++) PetscCall(VecDestroy(vectors[i]));
  for (PetscInt i = 0; i < tracer->memos; i++) PetscCall(VecDestroy(&tracer->memo[i].u));
  for (PetscInt i = 0; i < tracer->found; i++) PetscCall(RDPointReset(&tracer->bifurcation[i]));
  PetscCall(PetscFree(tracer->memo));
  PetscCall(PetscFree(tracer->bifurcation));
  PetscCall(RDPointReset(&tracer->a));
  PetscCall(RDPointReset(&tracer->b));
  PetscCall(RDEigensolverDestroy(&tracer->eigensolver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool RDTracerGoesOn(RDTracer *tracer)
{
  return (PetscBool)(tracer->run->record.status == RD_STATUS_NOT_RUN &&
                     tracer->diagram->points <= tracer->plan->max_steps && !RDRestIsInterrupted(tracer->rest));
}

/* An unknown's first scale is how far the tangent would take it across the parameter's span; or the parabola, if that
   has left the tangent behind a short way on, as where the parameter is squared and starts at 0. */
static PetscErrorCode FindScales(RDTracer *tracer)
{
  const PetscReal fraction = 0.01, span = RDTracerSpan(tracer, tracer->a.x.p);
  RDExtended     *guess = &tracer->work, *beside = &tracer->b.x;
  RDStatistics    slope[RD_MAX_FIELDS], bend[RD_MAX_FIELDS];
  RDSteadyOutcome outcome;

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(guess, 1, 0, &tracer->a.x));
  PetscCall(RDExtendedAXPBY(guess, fraction * span, 1, &tracer->a.tangent));
  PetscCall(RDExtendedAXPBY(beside, 1, 0, guess));
  PetscCall(RDTracerCorrect(tracer, NULL, beside, &outcome));
  PetscCall(RDExtendedAXPBY(beside, -1, 1, guess));
  PetscCall(RDMeasure(tracer->grid, tracer->a.tangent.u, slope));
  PetscCall(RDMeasure(tracer->grid, beside->u, bend));
  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) {
    const PetscReal line = slope[f].rms * span;

    tracer->diagram->arc.scale[f] =
      outcome.converged && bend[f].rms > fraction * line ? bend[f].rms / PetscSqr(fraction) : line;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Start(RDTracer *tracer)
{
  const RDPlan plan = tracer->plan;
  RDPoint     *a    = &tracer->a;
  PetscBool    sloped, counted;
  PetscReal    length;

  PetscFunctionBegin;
  tracer->initial = tracer->rest->given;
  a->x.p          = plan->continue_from;
  PetscCall(RDExtendedAXPBY(&tracer->start, 1, 0, &a->x));
  PetscCall(RDSteadyTangent(tracer->rest->steady, &tracer->family, NULL, &a->x, 0, &a->tangent, &sloped));
  /* At a bifurcation there is no derivative, and the first step finds its own way. */
  if (!sloped) PetscCall(VecZeroEntries(a->tangent.u));
  a->tangent.p = copysign(1, plan->continue_to - plan->continue_from);
  PetscCall(VecScale(a->tangent.u, a->tangent.p));
  PetscCall(FindScales(tracer));
  PetscCall(RDTracerNormalise(tracer, &a->tangent, &length));
  tracer->diagram->arc.slope = a->tangent.p;
  PetscCall(RDTracerFindSpectrum(tracer, a, 0, PETSC_FALSE, &counted));
  if (!counted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTracerBeginBranch(tracer, -1));
  PetscCall(RDTracerEmit(tracer, a));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The first branch may go on to another end. One that failed is tried again, since the flags may have changed. */
static PetscErrorCode Resume(RDTracer *tracer)
{
  const RDStepperState *saved   = &tracer->run->resumed;
  RDDiagram            *diagram = tracer->diagram;
  RDBranch             *branch  = &diagram->branch[diagram->branches - 1];
  PetscBool             counted;

  PetscFunctionBegin;
  tracer->initial     = saved->states > 3 ? saved->state[3] : NULL;
  tracer->a.x.p       = RDDiagramRow(diagram, diagram->points - 1)[RD_COLUMN_PARAMETER];
  tracer->a.tangent.p = diagram->arc.slope;
  tracer->start.p     = RDDiagramRow(diagram, branch->first)[RD_COLUMN_PARAMETER];
  PetscCall(VecCopy(saved->state[1], tracer->a.tangent.u));
  PetscCall(VecCopy(saved->state[2], tracer->start.u));
  PetscCall(RDTracerVisit(tracer, tracer->a.x.p));
  PetscCall(RDRestMeasure(tracer->rest));
  if (tracer->run->problem->keeps) PetscCall(RDTranscriptBegin(&tracer->run->transcript, NULL));
  if (branch->ending == RD_ENDING_STEPS || branch->ending == RD_ENDING_FAILED ||
      (branch->origin < 0 && branch->ending != RD_ENDING_CLOSED))
    branch->ending = RD_ENDING_NONE;
  if (branch->ending) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTracerFindSpectrum(tracer, &tracer->a, 0, PETSC_FALSE, &counted));
  if (!counted && !RDRestIsInterrupted(tracer->rest)) branch->ending = RD_ENDING_FAILED;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscInt Level(const RDDiagram *diagram, PetscInt point)
{
  const PetscInt origin = diagram->branch[(PetscInt)RDDiagramRow(diagram, point)[RD_COLUMN_BRANCH]].origin;

  return origin < 0 ? 0 : 1 + Level(diagram, origin);
}

static PetscErrorCode Conclude(RDTracer *tracer)
{
  const RDDiagram *diagram = tracer->diagram;
  RDRecord        *record  = &tracer->run->record;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < diagram->branches && !record->cause[0]; b++)
    if (diagram->branch[b].ending == RD_ENDING_FAILED || diagram->branch[b].ending == RD_ENDING_CLOSED)
      (void)snprintf(record->cause, sizeof(record->cause), "Branch %" PetscInt_FMT " could not be followed to its end",
                     b);
  if (record->status == RD_STATUS_NOT_RUN)
    record->status = RDRunIsInterrupted(tracer->run->parent ? tracer->run->parent : tracer->run) ? RD_STATUS_INTERRUPTED
                     : record->cause[0]                                                          ? RD_STATUS_FAILED
                                                                                                 : RD_STATUS_FINISHED;
  record->stopped = (PetscBool)(diagram->branch[0].ending == RD_ENDING_STOP);
  if (diagram->points > tracer->plan->max_steps)
    PetscCall(RDWarn(&tracer->run->problem->warnings, "the diagram was cut short by -ts_max_steps %" PetscInt_FMT,
                     tracer->plan->max_steps));
  PetscCall(RDWriterCheckpoint(&tracer->run->writer));
  PetscCall(RDTracerVisit(tracer, RDDiagramRow(diagram, diagram->points - 1)[RD_COLUMN_PARAMETER]));
  PetscCall(RDRestMeasure(tracer->rest));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Trace(RDTracer *tracer)
{
  const RDDiagram *diagram = tracer->diagram;
  RDRecord        *record  = &tracer->run->record;

  PetscFunctionBegin;
  PetscCall(diagram->points ? Resume(tracer) : Start(tracer));
  if (!diagram->points) {
    record->status = RDRestIsInterrupted(tracer->rest) ? RD_STATUS_INTERRUPTED : RD_STATUS_FAILED;
    PetscFunctionReturn(
      PetscStrncpy(record->cause, "The eigenvalues of the first steady state do not converge", sizeof(record->cause)));
  }
  if (!diagram->branch[diagram->branches - 1].ending) PetscCall(RDTracerFollow(tracer));
  if (diagram->branches == 1) {
    PetscCall(RDTracerVisit(tracer, tracer->a.x.p));
    PetscCall(RDRestKeepLast(tracer->rest));
  }
  for (PetscInt i = PetscMax(diagram->branch[diagram->branches - 1].origin, 0); i < diagram->points; i++)
    if (RDDiagramRow(diagram, i)[RD_COLUMN_BIFURCATION] == RD_BRANCH_POINT &&
        Level(diagram, i) < tracer->plan->continue_depth && RDTracerGoesOn(tracer))
      PetscCall(RDTracerSwitch(tracer, i));
  PetscCall(Conclude(tracer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFollowBranches(RDRest *rest)
{
  const RDWriter writer = rest->run->writer;
  RDTracer       tracer;

  PetscFunctionBegin;
  PetscCall(SetUp(rest, &tracer));

  const PetscErrorCode code = Trace(&tracer);

  rest->run->writer.save = writer.save;
  rest->run->writer.ctx  = writer.ctx;
  PetscCall(Reset(&tracer));
  PetscCall(code);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ViewBifurcation(RDRun run, PetscInt point, PetscViewer viewer)
{
  static const char *const kinds[] = {NULL, "fold", "branch point", "Hopf point"};
  const RDDiagram         *diagram = &run->record.diagram;
  const PetscReal         *row     = RDDiagramRow(diagram, point);

  PetscFunctionBegin;
  PetscCall(RDViewerPrintf(viewer, "  %s at %s = %.7g", kinds[(int)row[RD_COLUMN_BIFURCATION]],
                           run->problem->plan->continued, row[RD_COLUMN_PARAMETER]));
  if (diagram->error && !isnan(diagram->error[point]))
    PetscCall(RDViewerPrintf(viewer, " +- %.1g", diagram->error[point]));
  if (row[RD_COLUMN_MULTIPLICITY] > 1)
    PetscCall(RDViewerPrintf(viewer, ", of multiplicity %g", row[RD_COLUMN_MULTIPLICITY]));
  if (row[RD_COLUMN_HOPF_FREQUENCY] > 0)
    PetscCall(RDViewerPrintf(viewer, ", with frequency %.7g", row[RD_COLUMN_HOPF_FREQUENCY]));
  PetscCall(RDViewerPrintf(viewer, " (point %" PetscInt_FMT "); then %g unstable\n", point,
                           fmax(row[RD_COLUMN_UNSTABLE],
                                RDDiagramRow(diagram, PetscMin(point + 1, diagram->points - 1))[RD_COLUMN_UNSTABLE])));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDViewBranches(RDRun run, PetscViewer viewer)
{
  static const char *const endings[] = {
    "so far",    "the end",          "where -rd_stop holds", "a known branch point",
    "its start", "by -ts_max_steps", "where it fails",       "growing without bound"};
  const RDDiagram *diagram = &run->record.diagram;
  PetscInt         shown   = 0;

  PetscFunctionBegin;
  for (PetscInt b = 0; b < diagram->branches; b++) {
    const RDBranch *branch = &diagram->branch[b];
    const PetscInt  last   = RDBranchLast(diagram, b);

    PetscCall(RDViewerPrintf(viewer,
                             "Branch %" PetscInt_FMT ", points %" PetscInt_FMT " to %" PetscInt_FMT
                             ": from %s = %.7g, with %g unstable, to %.7g, %s\n",
                             b, branch->first, last, run->problem->plan->continued,
                             RDDiagramRow(diagram, branch->first)[RD_COLUMN_PARAMETER],
                             RDDiagramRow(diagram, PetscMin(branch->first + (b > 0), last))[RD_COLUMN_UNSTABLE],
                             RDDiagramRow(diagram, last)[RD_COLUMN_PARAMETER], endings[branch->ending]));
    for (PetscInt i = branch->first; i <= last; i++)
      if (RDDiagramRow(diagram, i)[RD_COLUMN_BIFURCATION] != RD_REGULAR_POINT && shown++ < SHOWN)
        PetscCall(ViewBifurcation(run, i, viewer));
  }
  if (shown > SHOWN) PetscCall(RDViewerPrintf(viewer, "summary.json has all %" PetscInt_FMT " bifurcations\n", shown));
  PetscFunctionReturn(PETSC_SUCCESS);
}
