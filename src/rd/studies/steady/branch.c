/* Follows one branch step by step: predict, correct, count the unstable eigenvalues, and locate what has happened. */
#include "rd/studies/steady/branch.h"
#include "rd/system/records.h"

enum { MOST_POINTS = 5000 }; /* of one branch */

/* Lengths of a step, where the parameter's interval has about 1. One below the third may turn a corner. */
static const PetscReal LONGEST = 0.1, CAUTIOUS = 0.02, CORNER = 1e-5, SHORTEST = 1e-8;
/* A step aims to turn the tangent by the first angle, with the second contraction of Newton's method. It is refused
   beyond the next angle, or if its point is further from the guess than this fraction of its length. */
static const PetscReal ANGLE = 0.25, CONTRACTION = 0.15, SHARPEST = 0.55, ASTRAY = 0.2;
static const PetscReal GROWTH = 2; /* of the step, at most */
/* An unknown's scale is at least so many times its distance from the branch's start, and this fraction of its size. */
static const PetscReal REACH = 2, LEAST_SCALE = 1e-3;
static const PetscReal AUDIBLE =
  1e6; /* and this multiple of its round-off, which is all there is of one that stays 0 */
/* A state is unbounded if it has grown to the first multiple of its first scale; or by the second, while the parameter
   has moved by less than the third fraction of its way so far. */
static const PetscReal UNBOUNDED = 1e7, SOARING = 1.5, ASYMPTOTE = 1e-5;
static const PetscReal BEHIND = 2; /* intervals behind its start, the first branch is given up */
/* A branch that heads for a known branch point stops this far before it, and joins it from within the second. */
static const PetscReal APPROACH = 0.02, JOINING = 0.035;

static RDBranch *Current(const RDTracer *tracer)
{
  return &tracer->diagram->branch[tracer->diagram->branches - 1];
}

/* The first cause stands for the run, which goes on with any other branches. */
static PETSC_ATTRIBUTE_FORMAT(2, 3) void Fail(RDTracer *tracer, const char format[], ...)
{
  RDRecord *record = &tracer->run->record;
  va_list   arguments;

  Current(tracer)->ending = RD_ENDING_FAILED;
  if (record->cause[0]) return;

  const int length = snprintf(
    record->cause, sizeof(record->cause), "Branch %" PetscInt_FMT " ends at %s = %.9g, after point %" PetscInt_FMT ": ",
    tracer->diagram->branches - 1, tracer->plan->continued, tracer->a.x.p, tracer->diagram->points - 1);

  va_start(arguments, format);
  (void)vsnprintf(record->cause + length, sizeof(record->cause) - length, format, arguments);
  va_end(arguments);
}

/* Widens the scales to take in a, which changes the length of its tangent. */
static PetscErrorCode Rescale(RDTracer *tracer)
{
  RDArc       *arc = &tracer->diagram->arc;
  RDStatistics moved[RD_MAX_FIELDS];
  PetscReal    length;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(tracer->work.u, -1, tracer->start.u, tracer->a.x.u));
  PetscCall(RDMeasure(tracer->grid, tracer->work.u, moved));

  PetscReal overall = 0;

  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) overall = fmax(overall, tracer->run->record.field[f].rms);
  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) {
    const PetscReal least = fmax(LEAST_SCALE * tracer->run->record.field[f].rms, PETSC_SMALL * overall * LEAST_SCALE);

    arc->scale[f] = fmax(arc->scale[f], fmax(REACH * moved[f].rms, least));
    arc->scale[f] = fmax(arc->scale[f], AUDIBLE * RDSteadyGetNoise(tracer->rest->steady, f));
  }
  RDEqualiseParts(&tracer->run->problem->system, arc->scale);
  PetscCall(RDTracerNormalise(tracer, &tracer->a.tangent, &length));
  PetscCall(RDTracerLower(tracer, &tracer->a.tangent, &tracer->normal));
  arc->slope = tracer->a.tangent.p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The distance of x from a, and the cosine of its angle with the tangent */
static PetscErrorCode Sight(RDTracer *tracer, const RDExtended *x, PetscReal *distance, PetscReal *cosine)
{
  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&tracer->work, 1, 0, x));
  PetscCall(RDExtendedAXPBY(&tracer->work, -1, 1, &tracer->a.x));
  PetscCall(RDTracerNormalise(tracer, &tracer->work, distance));
  PetscCall(RDTracerDot(tracer, &tracer->work, &tracer->a.tangent, cosine));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beyond a known branch point, a crossing branch would retrace another. So it nears that point, and ends there. */
static PetscErrorCode ApproachKnown(RDTracer *tracer, PetscReal *h)
{
  const RDDiagram *diagram = tracer->diagram;
  RDBranch        *branch  = Current(tracer);

  PetscFunctionBegin;
  for (PetscInt i = 0; i < diagram->points && branch->origin >= 0 && branch->joins < 0; i++) {
    const PetscReal *row = RDDiagramRow(diagram, i);
    PetscReal        distance, cosine;
    RDExtended       x;

    if (row[RD_COLUMN_BIFURCATION] != RD_BRANCH_POINT) continue;
    if (fabs(row[RD_COLUMN_PARAMETER] - tracer->a.x.p) > 2 * LONGEST * RDTracerSpan(tracer, tracer->a.x.p)) continue;
    PetscCall(RDTracerRecall(tracer, i, &x));
    PetscCall(Sight(tracer, &x, &distance, &cosine));
    if (cosine < cos(2 * SHARPEST)) continue;
    *h = fmin(*h, fmax(distance - APPROACH, distance / 3));
    if (distance > JOINING || cosine < cos(ANGLE)) continue;
    branch->joins  = i;
    branch->ending = RD_ENDING_JOINED;
    PetscCall(RDTracerEmit(
      tracer, &(RDPoint){.x        = x,
                         .unstable = (PetscInt)row[RD_COLUMN_UNSTABLE],
                         .n        = 1,
                         .value = &(RDEigenvalue){.real = row[RD_COLUMN_GROWTH], .imag = row[RD_COLUMN_FREQUENCY]}}));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The value of the parameter, if any, at which a step from a to p must end, and what that means for the branch */
static PetscErrorCode FindLimit(RDTracer *tracer, PetscReal p, PetscReal h, PetscReal *limit, RDEnding *ending)
{
  const PetscReal from = tracer->plan->continue_from, to = tracer->plan->continue_to, now = tracer->a.x.p;
  const PetscBool first = (PetscBool)(Current(tracer)->origin < 0);
  const PetscReal back  = first ? from - BEHIND * (to - from) : from;
  PetscReal       distance, cosine;

  PetscFunctionBegin;
  *ending = RD_ENDING_NONE;
  if ((p - to) * (to - from) >= 0 || ((p - back) * (to - from) <= 0 && (now - back) * (to - from) > 0)) {
    *limit  = (p - to) * (to - from) >= 0 ? to : back;
    *ending = first && *limit == back ? RD_ENDING_FAILED : RD_ENDING_END;
  } else if (first && (now - from) * (to - from) < 0 && (p - from) * (to - from) >= 0) {
    PetscCall(Sight(tracer, &tracer->start, &distance, &cosine));
    *limit = from;
    if (distance <= 1.5 * h && cosine > cos(SHARPEST)) *ending = RD_ENDING_CLOSED;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Predict(const RDTracer *tracer, PetscReal h, RDExtended *x)
{
  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(x, 1, 0, &tracer->a.x));
  PetscCall(RDExtendedAXPBY(x, h, 1, &tracer->a.tangent));
  PetscCall(RDExtendedAXPBY(x, h * h / 2, 1, &tracer->curvature));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes b the point about h ahead, or that at a limit of the parameter. `h` is what the guess took. */
static PetscErrorCode Reach(RDTracer *tracer, PetscReal *h, RDEnding *ending, RDSteadyOutcome *outcome)
{
  RDExtended *x = &tracer->b.x;
  PetscReal   limit;

  PetscFunctionBegin;
  /* A little further, so that no sliver of a step is left. */
  PetscCall(FindLimit(tracer, tracer->a.x.p + 1.1 * *h * (tracer->a.tangent.p + *h / 2 * tracer->curvature.p), *h,
                      &limit, ending));
  PetscCall(Predict(tracer, *h, x));
  if (!*ending) {
    PetscCall(RDTracerCorrect(tracer, &tracer->normal, x, outcome));
    if (outcome->converged) PetscCall(FindLimit(tracer, x->p, *h, &limit, ending));
  }
  if (!*ending) PetscFunctionReturn(PETSC_SUCCESS);
  *h *= (limit - tracer->a.x.p) / (x->p - tracer->a.x.p);
  PetscCall(Predict(tracer, *h, x));
  x->p = limit;
  PetscCall(RDTracerCorrect(tracer, NULL, x, outcome));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Gives b its tangent, and judges the step: `factor` is for the length of the next, and 0 if this one is refused. */
static PetscErrorCode Judge(RDTracer *tracer, PetscReal h, PetscReal contraction, PetscReal *factor)
{
  RDPoint  *a = &tracer->a, *b = &tracer->b;
  PetscReal astray, distance, cosine, length;
  PetscBool solved;

  PetscFunctionBegin;
  *factor = 0;
  PetscCall(Predict(tracer, h, &tracer->work));
  PetscCall(RDExtendedAXPBY(&tracer->work, -1, 1, &b->x));
  PetscCall(RDTracerNormalise(tracer, &tracer->work, &astray));
  PetscCall(Sight(tracer, &b->x, &distance, &cosine));
  b->s = distance * cosine;
  if (!(b->s > 0) || astray > (h > CORNER ? ASTRAY * h : 100 * CORNER)) PetscFunctionReturn(PETSC_SUCCESS);
  /* On a circle the chord lies half way between the tangents. */
  PetscCall(RDExtendedAXPBY(&b->tangent, 2, 0, &tracer->work));
  PetscCall(RDExtendedAXPBY(&b->tangent, -1, 1, &a->tangent));
  PetscCall(RDTracerFindTangent(tracer, b, &solved));
  if (!solved) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDTracerNormalise(tracer, &b->tangent, &length));

  const PetscReal angle = acos(fmin(1 / length, 1));

  if (angle <= SHARPEST || h <= CORNER)
    *factor = PetscClipInterval(fmin(ANGLE / angle, PetscSqrtReal(CONTRACTION / contraction)), 1 / GROWTH, GROWTH);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The step after b should not pass far beyond where an eigenvalue will cross, lest it cross back unseen. */
static PetscReal Foresight(const RDPoint *a, const RDPoint *b)
{
  PetscReal h = LONGEST;

  for (PetscInt k = PetscMax(b->unstable - 1, 0); k <= b->unstable && k < PetscMin(a->n, b->n); k++) {
    const PetscReal ahead = b->s * b->value[k].real / (a->value[k].real - b->value[k].real);

    if (ahead > 0) h = fmin(h, fmax(1.3 * ahead, CAUTIOUS));
  }
  return h;
}

static PetscErrorCode ForgetBifurcations(RDTracer *tracer)
{
  PetscFunctionBegin;
  for (; tracer->found; tracer->found--) PetscCall(RDPointReset(&tracer->bifurcation[tracer->found - 1]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Tries a step. `trouble` is NULL if it is good, and else says what would be the cause if shorter ones fail alike. */
static PetscErrorCode Try(RDTracer *tracer, PetscReal *h, PetscReal *factor, RDEnding *ending, const char *trouble[])
{
  RDSteadyOutcome outcome;
  PetscBool       stops, done;

  PetscFunctionBegin;
  *trouble = "Newton's method fails however short the step. The equations may be singular, undefined or not smooth "
             "there, or the grid too coarse for the state";
  *factor  = 0;
  PetscCall(ForgetBifurcations(tracer));
  PetscCall(Reach(tracer, h, ending, &outcome));
  if (outcome.converged) PetscCall(Judge(tracer, *h, outcome.contraction, factor));
  if (*factor == 0) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDLocateStop(tracer, &stops));
  if (stops) *ending = RD_ENDING_STOP;
  *trouble = "the eigenvalues do not converge, so its stability is not known";
  PetscCall(RDTracerFindSpectrum(tracer, &tracer->b, 0, PETSC_FALSE, &done));
  if (!done) PetscFunctionReturn(PETSC_SUCCESS);
  /* Beside its branch point, a branch has eigenvalues that are too small for their signs to be known. */
  tracer->b.critical = PetscMin(tracer->a.critical, tracer->b.doubtful);
  *trouble           = "a bifurcation just ahead cannot be located, since the solves beside it fail";
  PetscCall(RDLocateBifurcations(tracer, &done));
  if (done) *trouble = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Makes b the new a. Only then is it entered, so that a checkpoint has all that the next step needs. */
static PetscErrorCode Accept(RDTracer *tracer, PetscReal next)
{
  const RDPoint a = tracer->a;

  PetscFunctionBegin;
  tracer->run->writer.held = PETSC_TRUE;
  for (PetscInt i = 0; i < tracer->found; i++) PetscCall(RDTracerEmit(tracer, &tracer->bifurcation[i]));
  tracer->run->writer.held    = PETSC_FALSE;
  tracer->diagram->arc.length = fmin(next, Foresight(&a, &tracer->b));
  tracer->diagram->arc.slope  = tracer->b.tangent.p;
  PetscCall(RDExtendedAXPBY(&tracer->curvature, 1, 0, &tracer->b.tangent));
  PetscCall(RDExtendedAXPBY(&tracer->curvature, -1 / tracer->b.s, 1 / tracer->b.s, &a.tangent));
  if (tracer->b.s <= CORNER) PetscCall(RDExtendedAXPBY(&tracer->curvature, 0, 0, &a.tangent));
  tracer->a   = tracer->b;
  tracer->b   = a;
  tracer->a.s = 0;
  PetscCall(RDTracerEmit(tracer, &tracer->a));
  if (tracer->a.truncated)
    PetscCall(RDWarn(&tracer->run->problem->warnings,
                     "more eigenvalues are unstable than can be counted, and there only folds are looked for"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Step(RDTracer *tracer)
{
  enum { MOST_DOUBTS = 6 }; /* of the steps that were sound, but whose eigenvalues or bifurcations were not found */
  PetscReal   h = tracer->diagram->arc.length, factor;
  RDEnding    ending;
  const char *trouble;

  PetscFunctionBegin;
  tracer->refusal.text[0] = 0;
  PetscCall(ApproachKnown(tracer, &h));
  for (int refused = 0, doubts = 0; !Current(tracer)->ending; refused++) {
    const PetscReal planned = h;

    PetscCall(Try(tracer, &h, &factor, &ending, &trouble));
    if (!trouble) {
      Current(tracer)->ending = ending;
      PetscFunctionReturn(Accept(tracer, fmax(h * (refused ? fmin(factor, 1) : factor), SHORTEST)));
    }
    if (RDRestIsInterrupted(tracer->rest)) break;
    PetscCall(RDInfo(tracer->grid->comm, "branch: a step of %.3g is refused: %.30s\n", h, trouble));
    tracer->run->record.rejected_steps++;
    h = PetscClipInterval(fabs(h), planned / 8, planned) / (refused < 2 ? GROWTH : GROWTH * GROWTH);
    doubts += factor > 0;
    if (h >= SHORTEST && doubts < MOST_DOUBTS) continue;
    if (tracer->refusal.text[0]) Fail(tracer, "just beyond, %s", tracer->refusal.text);
    else Fail(tracer, "%s", trouble);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What tells that a state grows without bound */
typedef struct {
  PetscReal first_scale[RD_MAX_FIELDS];
  PetscReal way;                    /* the greatest distance of the parameter from the start */
  PetscReal p, peak[RD_MAX_FIELDS]; /* where it last moved */
} Growth;

/* The unknown that does, or -1 */
static PetscInt FindUnbounded(const RDTracer *tracer, Growth *growth)
{
  const PetscReal p       = tracer->a.x.p;
  const PetscBool moved   = (PetscBool) !(fabs(p - growth->p) < ASYMPTOTE * growth->way);
  const PetscBool upright = (PetscBool)(fabs(tracer->a.tangent.p) < 0.01 * RDTracerSpan(tracer, p));

  growth->way = fmax(growth->way, fabs(p - tracer->start.p));
  if (moved) growth->p = p;
  for (PetscInt f = 0; f < RDUnknowns(tracer->grid); f++) {
    const RDStatistics *field = &tracer->run->record.field[f];
    const PetscReal     peak = fmax(field->max, -field->min), scale = tracer->diagram->arc.scale[f];

    if (moved) growth->peak[f] = fmax(peak, scale / REACH);
    if (peak > SOARING * growth->peak[f] ||
        (upright && growth->first_scale[f] > 0 && scale > UNBOUNDED * growth->first_scale[f]))
      return f;
  }
  return -1;
}

/* Endings that need no further step */
static PetscErrorCode Review(RDTracer *tracer, Growth *growth)
{
  const RDPlan     plan    = tracer->plan;
  const RDDiagram *diagram = tracer->diagram;
  RDBranch        *branch  = Current(tracer);
  const PetscInt   grown   = FindUnbounded(tracer, growth);

  PetscFunctionBegin;

  if ((tracer->a.x.p - plan->continue_to) * (plan->continue_to - plan->continue_from) >= 0)
    branch->ending = RD_ENDING_END;
  else if (diagram->points > plan->max_steps) branch->ending = RD_ENDING_STEPS;
  else if (diagram->points - branch->first >= MOST_POINTS)
    Fail(tracer, "it has not come to an end in %d points. Give it one with -rd_stop", MOST_POINTS);
  else if (grown >= 0 && branch->origin >= 0) branch->ending = RD_ENDING_UNBOUNDED;
  else if (grown >= 0)
    Fail(tracer, "%s grows without bound, while %s stays short of %g. End the branch earlier with -rd_stop",
         tracer->run->problem->system.field[grown], plan->continued, plan->continue_to);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTracerFollow(RDTracer *tracer)
{
  const RDPlan plan   = tracer->plan;
  Growth       growth = {0};
  RDTest       stop;

  PetscFunctionBegin;
  PetscCall(RDExtendedAXPBY(&tracer->curvature, 0, 0, &tracer->a.tangent));
  PetscCall(RDTracerVisit(tracer, tracer->a.x.p));
  PetscCall(RDRecordsTestStop(&tracer->run->problem->system, plan->init_time, tracer->a.x.u, &stop));
  if (stop.holds) Current(tracer)->ending = RD_ENDING_STOP;
  PetscCall(Rescale(tracer));
  PetscCall(PetscArraycpy(growth.first_scale, tracer->diagram->arc.scale, RD_MAX_FIELDS));
  if (!(tracer->diagram->arc.length > 0)) tracer->diagram->arc.length = CAUTIOUS;
  while (!Current(tracer)->ending && tracer->run->record.status == RD_STATUS_NOT_RUN &&
         !RDRestIsInterrupted(tracer->rest)) {
    PetscCall(Review(tracer, &growth));
    if (!Current(tracer)->ending) PetscCall(Step(tracer));
    if (!Current(tracer)->ending) PetscCall(Rescale(tracer));
  }
  PetscCall(ForgetBifurcations(tracer));
  if (Current(tracer)->ending == RD_ENDING_CLOSED || Current(tracer)->ending == RD_ENDING_FAILED) {
    const RDEnding ending = (RDEnding)Current(tracer)->ending;

    Fail(tracer,
         ending == RD_ENDING_CLOSED
           ? "it is a closed loop, and never comes to %g. Any state there lies on another branch"
           : "it has turned back, and leads away from %g. There may be no steady state beyond its fold; or "
             "if it turned at a branch point, one that -rd_continue_depth reaches",
         plan->continue_to);
    Current(tracer)->ending = ending;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
