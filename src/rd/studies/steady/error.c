/* -rd_target_error and -rd_verify without time, where all error is the grid's. The run is compared with a companion on
   half its points, and then refined until Richardson's estimate meets the target. That covers the fields, the records,
   the eigenvalues and the bifurcations. docs/error.md has the scales. */
#include "base/blame.h"
#include "rd/grid/resample.h"
#include "rd/studies/error/search.h"
#include "rd/studies/steady/rest.h"
#include "rd/system/analysis/sampling.h"

enum { HALVED_FROM = 8, MOST_PASSES = 10 };

static const PetscReal MOST_POINTS[] = {1 << 17, 1 << 21, 1 << 22};      /* of a chosen grid, by its dimension */
static const PetscReal RATIO[][2]    = {{1.5, 8}, {1.25, 3}, {1.25, 2}}; /* the least and the greatest refinement */
static const PetscReal STILL  = 1e-4; /* of its size, the scale of what is uniform or 0; the solver's error is below */
static const PetscReal BESIDE = 0.1;  /* a number near 0 is measured against this fraction of those beside it */
static const PetscReal WARNED = 10;   /* times the default target: a named grid that is so far off is warned of */

/* What is kept of a pass */
typedef struct {
  RDRest        rest;
  RDNumerics    numerics;
  PetscBool     whole;
  PetscReal     work, value[RD_MAX_RECORDS];
  PetscInt      eigenvalues;
  RDEigenvalue *eigenvalue;
  RDDiagram     diagram; /* with its table and its branches */
  Complaint     trouble;
} Answer;

/* How far two passes are apart */
typedef struct {
  PetscReal worst; /* over its scale */
  PetscReal field[RD_MAX_FIELDS], record[RD_MAX_RECORDS];
} Gap;

static PetscErrorCode Forget(Answer *answer)
{
  PetscFunctionBegin;
  PetscCall(RDRestReset(&answer->rest));
  PetscCall(PetscFree(answer->eigenvalue));
  PetscCall(RDDiagramReset(&answer->diagram));
  PetscCall(PetscMemzero(answer, sizeof(*answer)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run, Answer *answer)
{
  const RDRecord  *record  = &run->record;
  const RDDiagram *diagram = &record->diagram;
  const PetscReal  began   = RDClock();

  PetscFunctionBegin;
  answer->rest.run = run;
  answer->numerics = RDProblemGetNumerics(run->problem);
  PetscCall(RDRestSolve(&answer->rest));
  PetscCall(RDRunFindEigenvalues(run));
  run->pass_seconds = RDClock() - began;
  /* What a failed branch has found is worth its error too. */
  answer->whole =
    (PetscBool)(record->status == RD_STATUS_FINISHED || (record->status == RD_STATUS_FAILED && diagram->points > 1));
  answer->work = run->problem->grid->total * run->problem->grid->fields *
                 (PetscReal)(record->iterations + record->linear_iterations + record->spectrum.iterations);
  ComplaintSet(&answer->trouble, "%s", record->status == RD_STATUS_FAILED ? record->cause : "It was interrupted");
  PetscCall(PetscArraycpy(answer->value, record->value, RD_MAX_RECORDS));
  answer->eigenvalues = record->spectrum.n;
  answer->diagram = (RDDiagram){.points = diagram->points, .columns = diagram->columns, .branches = diagram->branches};
  PetscCall(PetscMalloc1(answer->eigenvalues, &answer->eigenvalue));
  PetscCall(PetscMalloc1(diagram->points * diagram->columns, &answer->diagram.table));
  PetscCall(PetscMalloc1(diagram->branches, &answer->diagram.branch));
  PetscCall(PetscArraycpy(answer->eigenvalue, record->spectrum.value, answer->eigenvalues));
  PetscCall(PetscArraycpy(answer->diagram.table, diagram->table, diagram->points * diagram->columns));
  PetscCall(PetscArraycpy(answer->diagram.branch, diagram->branch, diagram->branches));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode SolveClone(RDRun trial, const RDNumerics *numerics, Answer *answer)
{
  PetscFunctionBegin;
  PetscCall(RDProblemClone(trial->parent->problem, trial->parent->initial, numerics, &trial->problem));
  PetscCall(RDCheckSolverMemory(trial->problem));
  PetscCall(Solve(trial, answer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pass that writes nothing, from the state of another. The numerics may be refused, which only makes it fail. */
static PetscErrorCode Accompany(RDRun run, const Answer *own, const RDNumerics *numerics, Answer *answer)
{
  Complaint refusal = {""};
  RDRun     trial;

  PetscFunctionBegin;
  answer->rest = (RDRest){.guess = own->rest.first.values ? &own->rest.first : NULL, .sample = own->rest.sample};
  PetscCall(PetscNew(&trial));
  trial->parent = run;
  run->passes++;
  PetscCall(PetscPushErrorHandler(BlameKeep, &refusal));

  const PetscErrorCode code = SolveClone(trial, numerics, answer);

  PetscCall(PetscPopErrorHandler());
  PetscCall(RDRunReset(trial));
  PetscCall(RDProblemDestroyClone(&trial->problem));
  PetscCall(PetscFree(trial));
  PetscCheck(!code || code == PETSC_ERR_USER_INPUT || code == PETSC_ERR_MEM, PETSC_COMM_SELF, code, "%s", refusal.text);
  if (code) answer->trouble = refusal;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As in a run: the lesser of an unknown's size, and its distance from its first mean */
static PetscReal Scale(const RDRest *rest, PetscInt unknowns, PetscInt f)
{
  const RDStatistics *now     = &rest->field[f];
  const PetscReal     spread  = PetscSqrtReal(fmax(PetscSqr(now->rms) - PetscSqr(now->mean), 0));
  PetscReal           overall = 1e-100;

  for (PetscInt g = 0; g < unknowns; g++) overall = fmax(overall, rest->field[g].rms);
  return fmax(fmin(now->rms, hypot(spread, now->mean - rest->initial[f].mean)),
              fmax(STILL * fmax(now->rms, rest->initial[f].rms), PetscPowRealInt(STILL, 3) * overall));
}

/* At the points of the coarser grid, of which the copy has enough to sum over */
static PetscErrorCode CompareFields(RDRest *fine, RDRest *coarse, Gap *gap)
{
  const RDGrid grid                    = &coarse->last.grid;
  PetscReal    sums[RD_MAX_FIELDS + 1] = {0};
  PetscScalar *values;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(RDGridEntries(grid), &values));
  PetscCall(RDResampleSolution(&fine->last.grid, fine->last.values, grid, values));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal weight = grid->inside && grid->inside[p] == 0 ? 0 : grid->weight ? grid->weight[p] : 1;

    if (weight == 0 || isnan(values[p * grid->fields])) continue;
    sums[grid->fields] += weight;
    for (PetscInt f = 0, i = p * grid->fields; f < grid->fields; f++, i++)
      sums[f] += weight * PetscSqr(values[i] - coarse->last.values[i]);
  }
  PetscCall(PetscFree(values));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, (int)grid->fields + 1, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const PetscReal distance = f < grid->fields ? PetscSqrtReal(sums[f] / sums[grid->fields])
                                                : fabs(fine->field[f].mean - coarse->field[f].mean);
    const PetscReal scale    = Scale(fine, RDUnknowns(grid), f);

    gap->field[f] = distance;
    gap->worst    = fmax(gap->worst, distance / (f < grid->fields ? scale : fmax(scale, fine->field[f].rms)));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Real parts fall in order on both grids. Eigenvalues with all but the same one may change places. */
static PetscReal CompareEigenvalues(const Answer *fine, const Answer *coarse)
{
  PetscReal greatest = 0.1 * fine->rest.rate, worst = 0;

  for (PetscInt i = 0; i < fine->eigenvalues; i++) greatest = fmax(greatest, fabs(fine->eigenvalue[i].real));
  for (PetscInt i = 0; i < PetscMin(fine->eigenvalues, coarse->eigenvalues); i++) {
    const RDEigenvalue *own     = &fine->eigenvalue[i];
    const PetscReal     scale   = fmax(fabs(own->real), BESIDE * greatest);
    PetscReal           nearest = INFINITY;

    for (PetscInt j = 0; j < coarse->eigenvalues; j++)
      nearest = fmin(nearest, fabs(own->imag - coarse->eigenvalue[j].imag) / fmax(fabs(own->imag), scale));
    worst = fmax(worst, fabs(own->real - coarse->eigenvalue[i].real) / scale);
    if (i + 2 < fine->eigenvalues || fine->eigenvalues <= 2) worst = fmax(worst, nearest);
  }
  return worst;
}

static PetscReal ParameterScale(const struct _n_RDPlan *plan, PetscReal p)
{
  const PetscReal from = plan->continue_from;

  return fmax(fabs(p),
              BESIDE * fmin(fabs(plan->continue_to - from), fmax(fabs(from), STILL * fabs(plan->continue_to))));
}

/* The distance from a bifurcation to the nearest of its kind in another diagram, over its scale; and in the parameter.
   One beside an end of a branch may have passed beyond that. */
static PetscReal Nearest(const struct _n_RDPlan *plan, const PetscReal row[], const RDDiagram *other, PetscReal *change)
{
  const PetscReal p = row[RD_COLUMN_PARAMETER], frequency = row[RD_COLUMN_HOPF_FREQUENCY];
  PetscReal       nearest = INFINITY;

  for (PetscInt i = 0; i < other->points; i++) {
    const PetscReal *like     = RDDiagramRow(other, i);
    const PetscInt   branch   = (PetscInt)like[RD_COLUMN_BRANCH];
    const PetscBool  alike    = (PetscBool)(like[RD_COLUMN_BIFURCATION] == row[RD_COLUMN_BIFURCATION]);
    PetscReal        distance = fabs(like[RD_COLUMN_PARAMETER] - p) / ParameterScale(plan, p);

    if (!alike && i && i != RDBranchLast(other, branch)) continue;
    if (alike && frequency > 0) distance = fmax(distance, fabs(like[RD_COLUMN_HOPF_FREQUENCY] / frequency - 1));
    if (distance < nearest) *change = fabs(like[RD_COLUMN_PARAMETER] - p);
    nearest = fmin(nearest, distance);
  }
  return nearest;
}

/* Gives each bifurcation of the first diagram its change, and returns the worst. */
static PetscReal CompareBifurcations(const struct _n_RDPlan *plan, const RDDiagram *own, const RDDiagram *other,
                                     PetscReal changes[])
{
  PetscReal worst = 0;

  for (PetscInt i = 0; i < own->points; i++) {
    PetscReal change = NAN;

    if (RDDiagramRow(own, i)[RD_COLUMN_BIFURCATION] != RD_REGULAR_POINT)
      worst = fmax(worst, Nearest(plan, RDDiagramRow(own, i), other, &change));
    if (changes) changes[i] = change;
  }
  return worst;
}

/* The last states of two diagrams are alike only if each is one branch, and both have come to the same end. */
static PetscBool EndAlike(const Answer *a, const Answer *b)
{
  const PetscInt ending = a->diagram.points ? a->diagram.branch[0].ending : RD_ENDING_END;

  return (PetscBool)(a->rest.last.values && b->rest.last.values &&
                     (ending == RD_ENDING_END || ending == RD_ENDING_STOP) &&
                     (!b->diagram.points || b->diagram.branch[0].ending == ending));
}

/* `own` is the run's, and one of the two others. */
static PetscErrorCode Compare(RDRun run, Answer *own, Answer *other, Gap *gap)
{
  const RDPlan    plan = run->problem->plan;
  const PetscBool finer =
    (PetscBool)(own->numerics.points[0] * own->numerics.points[1] * own->numerics.points[2] >
                other->numerics.points[0] * other->numerics.points[1] * other->numerics.points[2]);
  const PetscBool alike = EndAlike(own, other), single = (PetscBool)(own->diagram.branches <= 1);
  RDDiagram      *diagram = &run->record.diagram;

  PetscFunctionBegin;
  *gap = (Gap){0};
  if (alike) PetscCall(CompareFields(finer ? &own->rest : &other->rest, finer ? &other->rest : &own->rest, gap));
  for (PetscInt f = 0; f < RD_MAX_FIELDS && !(alike && single); f++) gap->field[f] = NAN;
  for (PetscInt i = 0; i < RD_MAX_RECORDS; i++)
    gap->record[i] =
      alike && single && i < run->problem->system.records.numbers ? fabs(own->value[i] - other->value[i]) : NAN;
  if (alike && single) gap->worst = fmax(gap->worst, CompareEigenvalues(own, other));
  if (!diagram->points) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree(diagram->error));
  PetscCall(PetscMalloc1(diagram->points, &diagram->error));
  gap->worst = fmax(gap->worst, CompareBifurcations(plan, &own->diagram, &other->diagram, diagram->error));
  gap->worst = fmax(gap->worst, CompareBifurcations(plan, &other->diagram, &own->diagram, NULL));
  if (!alike) PetscFunctionReturn(PETSC_SUCCESS);

  const PetscReal end = RDDiagramRow(diagram, RDBranchLast(diagram, 0))[RD_COLUMN_PARAMETER];

  gap->worst =
    fmax(gap->worst, fabs(end - RDDiagramRow(&other->diagram, RDBranchLast(&other->diagram, 0))[RD_COLUMN_PARAMETER]) /
                       ParameterScale(plan, end));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDRun     run;
  PetscBool free[3], has_free;
  Answer    own, other; /* the run itself, and the pass that it is compared with */
  Gap       gap;
  PetscReal ratio, order; /* of their points, own over other; and of the error */
  PetscBool exhausted;
} Ladder;

static void Enter(Ladder *ladder)
{
  const RDRun     run     = ladder->run;
  const PetscReal factor  = 1 / fabs(PetscPowReal(ladder->ratio, ladder->order) - 1);
  RDVerdict      *verdict = &run->record.verdict;
  RDDiagram      *diagram = &run->record.diagram;

  verdict->done     = PETSC_TRUE;
  verdict->relative = factor * ladder->gap.worst;
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++) {
    verdict->grid[f] = factor * ladder->gap.field[f];
    verdict->time[f] = isnan(verdict->grid[f]) ? NAN : 0;
  }
  for (PetscInt i = 0; i <= RD_MAX_RECORDS; i++) {
    verdict->record[i][1] = i < RD_MAX_RECORDS ? factor * ladder->gap.record[i] : NAN;
    verdict->record[i][0] = isnan(verdict->record[i][1]) ? NAN : 0;
  }
  for (PetscInt i = 0; i < diagram->points; i++) diagram->error[i] *= factor;
}

/* Compares the run with a companion on half its points, or if that fails or a check is asked for, on twice as many. */
static PetscErrorCode Estimate(Ladder *ladder, PetscBool verify)
{
  const RDRun run = ladder->run;

  PetscFunctionBegin;
  PetscCall(Forget(&ladder->other));
  for (int finer = verify; finer < 2 && !ladder->other.whole && !RDRunIsInterrupted(run); finer++) {
    RDNumerics numerics = ladder->own.numerics;

    for (PetscInt a = 0; a < run->problem->grid->dim; a++)
      numerics.points[a] =
        finer ? 2 * numerics.points[a] : numerics.points[a] / (numerics.points[a] < HALVED_FROM ? 1 : 2);
    if (RDSamePoints(&numerics, &ladder->own.numerics) || (finer && !verify && run->problem->grid->dim > 1)) continue;
    PetscCall(Forget(&ladder->other));
    PetscCall(Accompany(run, &ladder->own, &numerics, &ladder->other));
    ladder->ratio = finer ? 0.5 : 2;
  }
  if (!ladder->other.whole) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Compare(run, &ladder->own, &ladder->other, &ladder->gap));
  Enter(ladder);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next grid, and how many times finer it is; 0 if none is within the limits. */
static PetscReal Refine(const Ladder *ladder, PetscReal error, RDNumerics *numerics)
{
  const RDPlan    plan = ladder->run->problem->plan;
  const PetscInt  dim  = ladder->run->problem->grid->dim;
  const PetscReal wanted =
    ladder->gap.worst > RD_FAR_APART ? 2 : PetscPowReal(error / (RD_GRID_AIM * plan->target), 1 / ladder->order);

  for (PetscReal ratio = PetscClipInterval(wanted, RATIO[dim - 1][0], RATIO[dim - 1][1]); ratio >= RATIO[dim - 1][0];
       ratio /= 1.15) {
    PetscReal total = 1, growth = 1, least = INFINITY;

    *numerics = ladder->own.numerics;
    for (PetscInt a = 0; a < dim; a++) {
      if (ladder->free[a]) numerics->points[a] = RDRungOfPoints(ratio * numerics->points[a]);
      if (ladder->free[a]) least = fmin(least, (PetscReal)numerics->points[a] / ladder->own.numerics.points[a]);
      total *= numerics->points[a];
      growth *= (PetscReal)numerics->points[a] / ladder->own.numerics.points[a];
    }
    if (total <= MOST_POINTS[dim - 1] && growth * ladder->own.work <= plan->target_work) return least;
  }
  return 0;
}

/* The order p with which gaps of a ratio of `before` and then of `ratio` fall as they did */
static PetscReal MeasureOrder(PetscReal before, PetscReal ratio, PetscReal fall, PetscReal most)
{
  PetscReal order = most;

  while (order > 1 && (PetscPowReal(before, order) - 1) / (1 - PetscPowReal(ratio, -order)) > 1.1 * fall)
    order -= 0.125;
  return order;
}

/* Solves the run on other numerics, from the last answer if that was near the truth or cannot be had again. */
static PetscErrorCode Rerun(Ladder *ladder, const RDNumerics *numerics, PetscBool near)
{
  const RDRest *last = &ladder->other.rest;

  PetscFunctionBegin;
  PetscCall(Forget(&ladder->other));
  ladder->other = ladder->own;
  PetscCall(PetscMemzero(&ladder->own, sizeof(ladder->own)));
  ladder->own.rest =
    (RDRest){.guess = last->first.values && (near || last->sample) ? &last->first : NULL, .sample = last->sample};
  ladder->run->passes++;
  PetscCall(RDRunSetNumerics(ladder->run, numerics));
  PetscCall(Solve(ladder->run, &ladder->own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Climb(Ladder *ladder)
{
  const RDRun run = ladder->run;

  PetscFunctionBegin;
  for (int stalls = 0; ladder->own.whole && !RDRunIsInterrupted(run);) {
    const PetscBool known = run->record.verdict.done;
    const PetscReal gap = known ? ladder->gap.worst : INFINITY, before = ladder->ratio;
    RDNumerics      numerics;

    PetscCall(RDInfo(run->problem->grid->comm, "On %s points the error is about %.2g, of order %.2g\n",
                     RDPointsTextOf(run->problem->grid->dim, ladder->own.numerics.points).text,
                     known ? run->record.verdict.relative : NAN, ladder->order));
    if (known && run->record.verdict.relative <= run->problem->plan->target) break;
    ladder->gap.worst = gap;

    const PetscReal ratio = Refine(ladder, run->record.verdict.relative, &numerics);

    ladder->exhausted = (PetscBool)(ratio == 0 || run->passes >= MOST_PASSES || stalls >= 2);
    if (ladder->exhausted) break;
    PetscCall(Rerun(ladder, &numerics, (PetscBool)(gap <= RD_FAR_APART)));
    if (!ladder->own.whole) break;
    PetscCall(Compare(run, &ladder->own, &ladder->other, &ladder->gap));
    ladder->ratio = ratio;
    if (before > 1 && gap <= RD_FAR_APART)
      ladder->order = MeasureOrder(before, ratio, gap / ladder->gap.worst, numerics.spectral ? 4 : 2);
    stalls += ladder->gap.worst > gap / 1.2;
    Enter(ladder);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A chosen grid starts from the usual one: two that are coarser could agree in lacking an unstable wave. */
static PetscErrorCode Begin(Ladder *ladder)
{
  const RDRun     run      = ladder->run;
  const RDProblem problem  = run->problem;
  const RDPlan    plan     = problem->plan;
  RDNumerics      numerics = RDProblemGetNumerics(problem);
  RDNeeds         needs;

  PetscFunctionBegin;
  PetscCall(RDProblemFindNeeds(problem, &needs));
  ladder->own.rest.sample = needs.random;
  for (PetscInt a = 0; a < problem->grid->dim; a++) {
    ladder->free[a]  = (PetscBool)(plan->target > 0 && !plan->named.points[a] && !run->resumed.states);
    ladder->has_free = (PetscBool)(ladder->has_free || ladder->free[a]);
    if (ladder->free[a]) numerics.points[a] = RDRungOfPoints(PetscMax(numerics.points[a], needs.points[a]));
  }
  /* On a line, differences have a band, which finds eigenvalues ten times as fast. */
  if (ladder->has_free && needs.suits_spectral && !plan->named.laplacian &&
      (problem->grid->dim > 1 || plan->target < 1e-5))
    numerics.spectral = PETSC_TRUE;
  if (ladder->has_free) PetscCall(RDRunSetNumerics(run, &numerics));
  else if (plan->target > 0) PetscCall(RDSystemCheckSampling(&problem->system, plan->init_time, plan->max_time));
  run->passes = 1;
  PetscCall(Solve(run, &ladder->own));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Explain(const Ladder *ladder)
{
  const RDRun     run   = ladder->run;
  const RDPlan    plan  = run->problem->plan;
  const PetscReal error = run->record.verdict.relative;
  const char     *cause = !ladder->exhausted
                            ? "raise the points of the named grid, or leave them out"
                            : "finer grids do not agree better, or are beyond -rd_target_work; name a grid";

  PetscFunctionBegin;
  if (!run->record.verdict.done)
    RDAdvise(run, "The error could not be estimated, since no other grid came to an answer. %.400s\n",
             ladder->other.trouble.text);
  else if (plan->target == 0 || error <= 1.2 * plan->target) PetscFunctionReturn(PETSC_SUCCESS);
  else if (ladder->exhausted || plan->named.target || error > WARNED * plan->target)
    PetscCall(RDWarn(&run->problem->warnings, "the error is about %.2g, above the target of %g: %s", error,
                     plan->target, cause));
  else RDAdvise(run, "That is above the target: %s.\n", cause);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Study(Ladder *ladder)
{
  const RDRun  run  = ladder->run;
  const RDPlan plan = run->problem->plan;

  PetscFunctionBegin;
  PetscCall(Begin(ladder));
  if (!ladder->own.whole || (plan->target == 0 && !plan->verify)) PetscFunctionReturn(PETSC_SUCCESS);
  if (plan->target > 0) PetscCall(Estimate(ladder, PETSC_FALSE));
  if (ladder->has_free) PetscCall(Climb(ladder));
  if (!ladder->own.whole) PetscFunctionReturn(PETSC_SUCCESS);
  if (plan->verify) PetscCall(Estimate(ladder, PETSC_TRUE));
  PetscCall(Explain(ladder));
  if (!run->problem->pinned) run->chosen = RDProblemGetNumerics(run->problem);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRestSolveToTarget(RDRun run)
{
  RDWarnings *const warnings = &run->problem->warnings;
  const PetscBool   speaks   = warnings->speaks;
  const PetscReal   began    = RDClock();
  Ladder           *ladder;

  PetscFunctionBegin;
  PetscCall(PetscNew(&ladder));
  ladder->run      = run;
  ladder->order    = 2;
  run->warned      = warnings->n;
  warnings->speaks = PETSC_FALSE; /* until the run is accepted */

  const PetscErrorCode code = Study(ladder);

  if (speaks) RDWarningsRepeat(warnings, run->warned);
  warnings->speaks = speaks;
  PetscCall(Forget(&ladder->own));
  PetscCall(Forget(&ladder->other));
  PetscCall(PetscFree(ladder));
  PetscCall(code);
  run->record.verdict.target  = run->problem->plan->target;
  run->record.verdict.passes  = run->passes > 1 ? run->passes : 0;
  run->record.verdict.seconds = RDClock() - began - run->pass_seconds;
  PetscFunctionReturn(PETSC_SUCCESS);
}
