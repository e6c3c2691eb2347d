/* -rd_target_error and -rd_verify without time, where all error is the grid's. The run is compared with a companion on
   half its points, and then refined until Richardson's estimate meets the target. That covers the fields, the records,
   the eigenvalues and the bifurcations. */
#include "base/blame.h"
#include "rd/studies/error/search.h"
#include "rd/studies/steady/answer.h"
#include "rd/system/analysis/sampling.h"

enum { HALVED_FROM = 8, MOST_PASSES = 10, MOST_GRADINGS = 3 }; /* each grading has passes of its own */

static const PetscReal MOST_UNKNOWNS[] = {1 << 18, 1 << 21, 1 << 22};      /* of a chosen grid, by its dimension */
static const PetscReal RATIO[][2]      = {{1.5, 8}, {1.25, 3}, {1.25, 2}}; /* the least and the greatest refinement */
static const PetscReal WARNED = 10; /* times the default target: a named grid that is so far off is warned of */
/* A refinement that gains less than the first factor has stalled, and one that gains the second more than it should was
 * lucky. */
static const PetscReal STALL = 1.2, LUCKY = 1.3;

static PetscErrorCode Forget(RDAnswer *answer)
{
  PetscFunctionBegin;
  PetscCall(RDRestReset(&answer->rest));
  PetscCall(PetscFree(answer->eigenvalue));
  PetscCall(RDDiagramReset(&answer->diagram));
  PetscCall(PetscMemzero(answer, sizeof(*answer)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Solve(RDRun run, RDAnswer *answer)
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
  PetscCall(RDAnswerKeepRecords(answer, run));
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

static PetscErrorCode SolveClone(RDRun trial, const RDNumerics *numerics, RDAnswer *answer)
{
  PetscFunctionBegin;
  PetscCall(RDProblemClone(trial->parent->problem, trial->parent->initial, numerics, &trial->problem));
  PetscCall(RDCheckSolverMemory(trial->problem));
  PetscCall(Solve(trial, answer));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A pass that writes nothing, from the state of another. The numerics may be refused, which only makes it fail. */
static PetscErrorCode Accompany(RDRun run, const RDAnswer *own, const RDNumerics *numerics, RDAnswer *answer)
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

/* How one number converges */
typedef struct {
  PetscReal error, order;
  PetscInt  uneven; /* the regular refinements that it would take to believe in its order again */
} Trend;

typedef struct {
  RDRun     run;
  PetscBool free[3], has_free;
  RDAnswer  own, other;                  /* the run itself, and the pass that it is compared with */
  RDGap     gap, earlier;                /* between those; and between the other and a third */
  PetscReal ratio, before;               /* of their points: own over other, and other over the third or 0 */
  PetscReal order, leading;              /* of the error, but for the records; and of its greatest part */
  Trend     cut, record[RD_MAX_RECORDS]; /* the first is of all else, in a region */
  PetscBool exhausted;
  PetscInt  gradings;     /* of the cells of a line, that may still be tried */
  PetscInt  least, spent; /* the points that it began with; the passes before the last grading */
} Ladder;

/* The order p with which gaps of a ratio of `before` and then of `ratio` fall as they did */
static PetscReal MeasureOrder(PetscReal before, PetscReal ratio, PetscReal fall, PetscReal most)
{
  PetscReal order = most;

  while (order > 1 && (PetscPowReal(before, order) - 1) / (1 - PetscPowReal(ratio, -order)) > 1.1 * fall)
    order -= 0.125;
  return order;
}

/* The error of a number that may converge slowly or unevenly, as one does at a kink or in cut cells, from its last two
   gaps. They are uneven if they change sign, or fall faster than differences can make them. Then any may be small by
   luck, so the error follows their envelope of order 1 until they have been regular twice. */
static void Extrapolate(const Ladder *ladder, PetscReal gap, PetscReal earlier, Trend *trend)
{
  const PetscReal before = ladder->before, ratio = ladder->ratio;
  PetscReal       least = 0;

  if (before <= 1 || isnan(earlier)) *trend = (Trend){.order = ratio < 1 ? 2 : 1};
  else {
    const PetscReal fall = gap == 0 ? INFINITY : earlier / gap;
    const PetscReal due  = (PetscSqr(before) - 1) / (1 - 1 / PetscSqr(ratio));

    if (trend->uneven) trend->uneven--;
    if (!ladder->own.numerics.spectral && ladder->earlier.worst <= RD_FAR_APART && (fall < 0 || fall > LUCKY * due))
      trend->uneven = 2;
    trend->order = trend->uneven ? 1 : MeasureOrder(before, ratio, fall, 2);
    if (trend->uneven) least = fmax(fabs(earlier) / due / (PetscSqr(ratio) - 1), trend->error / ratio);
  }
  trend->error = isnan(gap) ? NAN : fmax(fabs(gap / (PetscPowReal(ratio, trend->order) - 1)), least);
}

/* Takes in one part of the error, over its scale. */
static void Lead(Ladder *ladder, PetscReal error, PetscReal order)
{
  if (!(error > ladder->run->record.verdict.relative)) return;
  ladder->run->record.verdict.relative = error;
  ladder->leading                      = order;
}

/* Compares the run with the other pass, and enters the errors in its record. */
static PetscErrorCode Judge(Ladder *ladder)
{
  const RDRun  run     = ladder->run;
  const RDGap *gap     = &ladder->gap;
  RDVerdict   *verdict = &run->record.verdict;
  RDDiagram   *diagram = &run->record.diagram;

  PetscFunctionBegin;
  PetscCall(PetscFree(diagram->error));
  PetscCall(PetscMalloc1(diagram->points, &diagram->error));
  PetscCall(RDAnswersCompare(run->problem, &ladder->own, &ladder->other, &ladder->gap, diagram->error));
  if (ladder->before > 1 && ladder->earlier.worst <= RD_FAR_APART)
    ladder->order = MeasureOrder(ladder->before, ladder->ratio, ladder->earlier.worst / gap->worst,
                                 ladder->own.numerics.spectral ? 4 : 2);

  PetscReal factor = 1 / fabs(PetscPowReal(ladder->ratio, ladder->order) - 1);

  if (run->problem->grid->shape && ladder->before > 1 && ladder->earlier.worst <= RD_FAR_APART) {
    Extrapolate(ladder, gap->worst, ladder->earlier.worst, &ladder->cut);
    factor = 1 / (PetscPowReal(ladder->ratio, ladder->cut.order) - 1);
  }
  verdict->done     = PETSC_TRUE;
  verdict->relative = factor * gap->worst;
  ladder->leading   = ladder->order;
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++) {
    verdict->grid[f] = factor * gap->field[f];
    verdict->time[f] = isnan(verdict->grid[f]) ? NAN : 0;
  }
  for (PetscInt i = 0; i < diagram->points; i++) diagram->error[i] *= factor;
  verdict->record[RD_MAX_RECORDS][0] = verdict->record[RD_MAX_RECORDS][1] = NAN;
  for (PetscInt i = 0; i < RD_MAX_RECORDS; i++) {
    const RDRecordSample *own   = &ladder->own.record[i];
    Trend                *trend = &ladder->record[i];

    Extrapolate(ladder, gap->record[i], ladder->earlier.record[i], trend);
    verdict->record[i][1] = trend->error < own->reading ? own->reading : trend->error;
    verdict->record[i][0] = isnan(trend->error) ? NAN : 0;
    if (isnan(trend->error)) continue;
    Lead(ladder, trend->error / gap->scale[i], trend->order);
    Lead(ladder, RDRecordReading(*own), 1);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static RDNumerics Halve(RDNumerics numerics, PetscInt dim)
{
  for (PetscInt a = 0; a < dim; a++) numerics.points[a] /= numerics.points[a] < HALVED_FROM ? 1 : 2;
  return numerics;
}

/* A third grid, with half the points of the other pass, shows the order of what may lack the usual one. */
static PetscErrorCode LookBack(Ladder *ladder)
{
  const RDProblem  problem  = ladder->run->problem;
  const RDNumerics numerics = Halve(ladder->other.numerics, problem->grid->dim);
  RDAnswer         third    = {0};

  PetscFunctionBegin;
  if (!(problem->system.records.numbers || problem->grid->shape) || RDSamePoints(&numerics, &ladder->other.numerics))
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Accompany(ladder->run, &ladder->other, &numerics, &third));
  if (third.whole) PetscCall(RDAnswersCompare(problem, &ladder->other, &third, &ladder->earlier, NULL));
  if (third.whole) ladder->before = 2;
  PetscCall(Forget(&third));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Compares the run with a companion on half its points, or if that fails or a check is asked for, on twice as many. */
static PetscErrorCode Estimate(Ladder *ladder, PetscBool verify)
{
  const RDRun    run = ladder->run;
  const PetscInt dim = run->problem->grid->dim;

  PetscFunctionBegin;
  PetscCall(Forget(&ladder->other));
  for (int finer = verify; finer < 2 && !ladder->other.whole && !RDRunIsInterrupted(run); finer++) {
    RDNumerics numerics = finer ? ladder->own.numerics : Halve(ladder->own.numerics, dim);

    for (PetscInt a = 0; a < dim && finer; a++) numerics.points[a] *= 2;
    if (RDSamePoints(&numerics, &ladder->own.numerics) || (finer && !verify && dim > 1)) continue;
    PetscCall(Forget(&ladder->other));
    PetscCall(Accompany(run, &ladder->own, &numerics, &ladder->other));
    ladder->ratio = finer ? 0.5 : 2;
  }
  if (!ladder->other.whole) PetscFunctionReturn(PETSC_SUCCESS);
  ladder->before = 0;
  ladder->cut    = (Trend){0};
  PetscCall(PetscArrayzero(ladder->record, RD_MAX_RECORDS));
  if (ladder->ratio > 1) PetscCall(LookBack(ladder));
  PetscCall(Judge(ladder));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The next grid, and how many times finer it is; 0 if none is within the limits. */
static PetscReal Refine(const Ladder *ladder, PetscReal error, RDNumerics *numerics)
{
  const RDPlan    plan = ladder->run->problem->plan;
  const PetscInt  dim  = ladder->run->problem->grid->dim;
  const PetscReal wanted =
    ladder->gap.worst > RD_FAR_APART ? 2 : PetscPowReal(error / (RD_GRID_AIM * plan->target), 1 / ladder->leading);

  PetscReal ratio = PetscClipInterval(wanted, RATIO[dim - 1][0], RATIO[dim - 1][1]);

  while (ratio >= RATIO[dim - 1][0]) {
    PetscReal total = (PetscReal)ladder->run->problem->grid->fields, growth = 1, least = INFINITY;

    *numerics = ladder->own.numerics;
    for (PetscInt a = 0; a < dim; a++) {
      if (ladder->free[a]) numerics->points[a] = RDRungOfPoints(ratio * numerics->points[a]);
      if (ladder->free[a]) least = fmin(least, (PetscReal)numerics->points[a] / ladder->own.numerics.points[a]);
      total *= numerics->points[a];
      growth *= (PetscReal)numerics->points[a] / ladder->own.numerics.points[a];
    }
    if (total <= MOST_UNKNOWNS[dim - 1] && growth * ladder->own.work <= plan->target_work) return least;
    ratio /= 1.15;
  }
  return 0;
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

/* Begins anew on cells that are graded toward the boundaries, if they pay and a trial on them finds an answer. */
static PetscErrorCode TurnToLayers(Ladder *ladder, PetscBool *turned)
{
  const RDRun        run    = ladder->run;
  RDNumerics         graded = ladder->own.numerics;
  RDBends            bends  = {0};
  RDAnswer           trial  = {0};
  PetscReal          scale[RD_MAX_FIELDS];
  const PetscScalar *u;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < run->problem->grid->fields; f++) scale[f] = run->record.field[f].rms;
  PetscCall(VecGetArrayRead(run->problem->solution, &u));
  PetscCall(RDAddBends(run->problem->grid, u, scale, &bends));
  PetscCall(VecRestoreArrayRead(run->problem->solution, &u));
  if (!RDGrade(&bends, ladder->least, &graded)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Accompany(run, &(RDAnswer){0}, &graded, &trial));
  *turned          = trial.whole;
  ladder->gradings = trial.whole ? ladder->gradings - 1 : 0;
  PetscCall(Forget(&trial));
  if (!*turned) PetscFunctionReturn(PETSC_SUCCESS);
  ladder->spent = run->passes;
  PetscCall(Rerun(ladder, &graded, PETSC_FALSE));
  ladder->order = 2;
  if (ladder->own.whole) PetscCall(Estimate(ladder, PETSC_FALSE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Climb(Ladder *ladder)
{
  const RDRun run = ladder->run;

  PetscFunctionBegin;
  for (int stalls = 0; ladder->own.whole && !RDRunIsInterrupted(run);) {
    const PetscBool known = run->record.verdict.done;
    const PetscReal gap = known ? ladder->gap.worst : INFINITY, error = run->record.verdict.relative;
    RDNumerics      numerics;

    PetscCall(RDInfo(run->problem->grid->comm, "On %s points the error is about %.2g, of order %.2g\n",
                     RDPointsTextOf(run->problem->grid->dim, ladder->own.numerics.points).text, known ? error : NAN,
                     ladder->leading));
    if (known && error <= run->problem->plan->target) break;
    ladder->gap.worst = gap;

    const PetscReal ratio = Refine(ladder, error, &numerics);

    PetscBool turned = PETSC_FALSE;

    /* Grids that are all too coarse for a layer differ alike. */
    if (ladder->gradings && (stalls >= 2 || ratio == 0 || numerics.points[0] >= RD_MANY_POINTS))
      PetscCall(TurnToLayers(ladder, &turned));
    if (turned) {
      stalls = 0;
      continue;
    }
    ladder->exhausted = (PetscBool)(ratio == 0 || run->passes - ladder->spent >= MOST_PASSES || stalls >= 2);
    if (ladder->exhausted) break;
    PetscCall(Rerun(ladder, &numerics, (PetscBool)(gap <= RD_FAR_APART)));
    if (!ladder->own.whole) break;
    ladder->earlier = ladder->gap;
    ladder->before  = known ? ladder->ratio : 0;
    ladder->ratio   = ratio;
    PetscCall(Judge(ladder));
    stalls += ladder->gap.worst > gap / STALL && run->record.verdict.relative > error / STALL;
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
  ladder->least    = numerics.points[0];
  ladder->gradings = ladder->has_free && !needs.random && RDMayGrade(problem) ? MOST_GRADINGS : 0;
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
  if (RDRunIsInterrupted(run) && run->record.status == RD_STATUS_FINISHED) run->record.status = RD_STATUS_INTERRUPTED;
  else PetscCall(Explain(ladder));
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
  ladder->run   = run;
  ladder->order = ladder->leading = 2;
  run->warned                     = warnings->n;
  if (run->problem->plan->target > 0) warnings->speaks = PETSC_FALSE; /* until the run is accepted */

  const PetscErrorCode code = Study(ladder);

  if (speaks && !warnings->speaks) RDWarningsRepeat(warnings, run->warned);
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
