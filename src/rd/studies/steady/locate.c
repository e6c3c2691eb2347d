/* Finds the points within a step at which something happens, as the roots of test functions along the branch.

   A fold is where the parameter turns back. Other bifurcations change the number of unstable eigenvalues, by any
   amount, where a determinant need not change its sign. The k-th real part, in falling order, is then continuous and
   passes through 0. */
#include "rd/studies/steady/branch.h"
#include "rd/system/records.h"

enum { MOST_EVALUATIONS = 24 };

/* Fractions of the step to which roots are found. At a fold the parameter's error goes as the square. */
static const PetscReal CROSSING = 1e-6, TURNING = 1e-3, STOPPING = 1e-8;
/* Eigenvalues that cross within this fraction of a step cross together; and one that is not then within the second
   fraction of its change over the step has passed through infinity, or jumped. */
static const PetscReal TOGETHER = 1e-4, MISSED = 0.05;

typedef enum { STOP, TURN, EIGENVALUE } Test;

typedef struct {
  RDTracer  *tracer;
  RDPoint    c;      /* the last point that was tried */
  RDExtended defect; /* by which that was off the cubic, over Bubble() */
  PetscReal  slope;  /* ds along b's tangent */
  PetscInt   count;  /* of the eigenvalues that are needed */
  PetscBool  nearby; /* the eigensolver has them, for a point of this step */
  PetscBool  failed;
} Search;

static PetscErrorCode Begin(RDTracer *tracer, Search *search)
{
  PetscFunctionBegin;
  *search = (Search){.tracer = tracer, .count = PetscMax(tracer->a.unstable, tracer->b.unstable) + 1};
  PetscCall(RDPointCreate(tracer->grid, PETSC_TRUE, &search->c));
  PetscCall(RDGridCreateVec(tracer->grid, &search->defect.u));
  PetscCall(RDTracerDot(tracer, &tracer->a.tangent, &tracer->b.tangent, &search->slope));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode End(Search *search)
{
  PetscFunctionBegin;
  PetscCall(RDPointReset(&search->c));
  PetscCall(VecDestroy(&search->defect.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The weights of b - a and of the two tangents in Hermite's cubic, or in its derivative */
static void Hermite(const Search *search, PetscReal s, PetscBool derivative, PetscReal weight[3])
{
  const PetscReal h = search->tracer->b.s, t = s / h;

  weight[0] = derivative ? 6 * t * (1 - t) / h : t * t * (3 - 2 * t);
  weight[1] = derivative ? (1 - t) * (1 - 3 * t) : s * (1 - t) * (1 - t);
  weight[2] = (derivative ? t * (3 * t - 2) : s * t * (t - 1)) / search->slope;
}

static PetscErrorCode Interpolate(const Search *search, PetscReal s, PetscBool derivative, RDExtended *x)
{
  const RDPoint *a = &search->tracer->a, *b = &search->tracer->b;
  PetscReal      weight[3];

  PetscFunctionBegin;
  Hermite(search, s, derivative, weight);
  PetscCall(RDExtendedAXPBY(x, 1, 0, &b->x));
  PetscCall(RDExtendedAXPBY(x, -weight[0], weight[0], &a->x));
  PetscCall(RDExtendedAXPBY(x, weight[1], 1, &a->tangent));
  PetscCall(RDExtendedAXPBY(x, weight[2], 1, &b->tangent));
  if (!derivative) PetscCall(RDExtendedAXPBY(x, 1, 1, &a->x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The shape of the cubic's error, kept from 0 */
static PetscReal Bubble(const Search *search, PetscReal s)
{
  const PetscReal t = s / search->tracer->b.s;

  return PetscSqr(t * (1 - t)) + 1e-4;
}

/* Makes c the point of the branch at s. The closer its guess, the less it can stray onto a crossing branch. */
static PetscErrorCode Reach(Search *search, PetscReal s)
{
  RDTracer       *tracer = search->tracer;
  RDPoint        *c      = &search->c;
  RDSteadyOutcome outcome;

  PetscFunctionBegin;
  c->s = s;
  PetscCall(Interpolate(search, s, PETSC_FALSE, &tracer->work));
  PetscCall(RDExtendedAXPBY(&c->x, 1, 0, &tracer->work));
  PetscCall(RDExtendedAXPBY(&c->x, Bubble(search, s), 1, &search->defect));
  PetscCall(RDTracerCorrect(tracer, &tracer->normal, &c->x, &outcome));
  search->failed = (PetscBool)!outcome.converged;
  if (search->failed) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDExtendedAXPBY(&search->defect, 1, 0, &c->x));
  PetscCall(RDExtendedAXPBY(&search->defect, -1 / Bubble(search, s), 1 / Bubble(search, s), &tracer->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindTangent(Search *search)
{
  RDTracer *tracer = search->tracer;
  RDPoint  *c      = &search->c;
  PetscBool solved;

  PetscFunctionBegin;
  PetscCall(Interpolate(search, c->s, PETSC_TRUE, &c->tangent));
  PetscCall(RDTracerFindTangent(tracer, c, &solved));
  search->failed = (PetscBool)!solved;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindSpectrum(Search *search)
{
  PetscBool found;

  PetscFunctionBegin;
  PetscCall(RDTracerFindSpectrum(search->tracer, &search->c, search->count, search->nearby, &found));
  search->nearby = PETSC_TRUE;
  search->failed = (PetscBool)!found;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Margin(RDTracer *tracer, const RDPoint *point, PetscBool *holds, PetscReal *margin)
{
  RDTest stop;

  PetscFunctionBegin;
  PetscCall(RDTracerVisit(tracer, point->x.p));
  PetscCall(RDRecordsTestStop(&tracer->run->problem->system, tracer->plan->init_time, point->x.u, &stop));
  *holds  = stop.holds;
  *margin = stop.margin;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* NaN if the point does not have it */
static PetscReal RealPart(const RDPoint *point, PetscInt k)
{
  return k < point->n ? point->value[k].real : NAN;
}

/* A value within its `noise` is a root. */
static PetscErrorCode Evaluate(Search *search, Test test, PetscInt k, PetscReal s, PetscReal *value, PetscReal *noise)
{
  PetscBool holds;

  PetscFunctionBegin;
  *noise = 0;
  PetscCall(Reach(search, s));
  if (search->failed) PetscFunctionReturn(PETSC_SUCCESS);
  if (test == STOP) PetscFunctionReturn(Margin(search->tracer, &search->c, &holds, value));
  PetscCall(test == TURN ? FindTangent(search) : FindSpectrum(search));
  *value = test == TURN ? search->c.tangent.p : RealPart(&search->c, k);
  if (test == EIGENVALUE && k < search->c.n) *noise = search->c.value[k].error / 10;
  if (isnan(*value)) search->failed = PETSC_TRUE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  PetscReal s, value;
} Sample;

/* Leaves c at the root between two samples, by the secant method within a bracket (Dekker's). `rises` gives the signs
   of values that are not known. The first try is at s, unless that is NaN. */
static PetscErrorCode FindRoot(Search *search, Test test, PetscInt k, Sample lo, Sample hi, PetscBool rises,
                               PetscReal s)
{
  const PetscReal tolerance = search->tracer->b.s * (test == STOP ? STOPPING : test == TURN ? TURNING : CROSSING);
  Sample          last      = fabs(lo.value) < fabs(hi.value) || isnan(hi.value) ? lo : hi;
  PetscReal       noise, stride = INFINITY;

  PetscFunctionBegin;
  if (isnan(s)) s = lo.s - lo.value * (hi.s - lo.s) / (hi.value - lo.value);
  s = isnan(s) ? (lo.s + hi.s) / 2 : PetscClipInterval(s, lo.s, hi.s);
  for (int i = 0; i < MOST_EVALUATIONS; i++) {
    Sample now = {.s = s};

    PetscCall(Evaluate(search, test, k, s, &now.value, &noise));
    if (search->failed || fabs(now.value) <= noise) break;
    *((now.value > 0) == rises ? &hi : &lo) = now;
    s                                       = now.s - now.value * (now.s - last.s) / (now.value - last.value);
    if (fabs(s - now.s) <= tolerance || hi.s - lo.s <= tolerance) break;
    if (!(s > lo.s && s < hi.s && fabs(s - now.s) < stride)) s = (lo.s + hi.s) / 2;
    stride = i ? fabs(now.s - last.s) / 2 : INFINITY;
    last   = now;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLocateStop(RDTracer *tracer, PetscBool *stops)
{
  Sample    lo = {.s = 0}, hi = {.s = tracer->b.s};
  PetscBool held;
  PetscReal length;
  Search    search;

  PetscFunctionBegin;
  PetscCall(Margin(tracer, &tracer->b, stops, &hi.value));
  if (!*stops) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Margin(tracer, &tracer->a, &held, &lo.value));
  PetscCall(Begin(tracer, &search));
  PetscCall(FindRoot(&search, STOP, 0, lo, hi, PETSC_TRUE, NAN));
  if (!search.failed) PetscCall(FindTangent(&search));
  if (!search.failed && search.c.s > 0) {
    const RDPoint beyond = tracer->b;

    PetscCall(RDTracerNormalise(tracer, &search.c.tangent, &length));
    tracer->b = search.c;
    search.c  = beyond;
  }
  PetscCall(End(&search));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Sorts c's eigenvalues into those beyond the axis and those that are on it with the k-th, and names the point. */
static void Classify(const RDTracer *tracer, RDPoint *c, PetscInt k, PetscReal change)
{
  const PetscReal width = TOGETHER * RDTracerNarrowness(tracer, c->x.p) * change + 2 * fabs(c->value[k].real);
  PetscInt        real = 0, pairs = 0;

  c->unstable  = 0;
  c->frequency = 0;
  for (const RDEigenvalue *value = c->value; value < c->value + c->n; value++) {
    if (value->real > width + value->error) c->unstable++;
    else if (value->real < -width - value->error) break;
    else if (fabs(value->imag) <= width + value->error) real++;
    else if (value->imag > 0 && !pairs++) c->frequency = value->imag;
  }
  c->critical     = real + 2 * pairs;
  c->kind         = real ? RD_BRANCH_POINT : RD_HOPF_POINT;
  c->multiplicity = real ? real : pairs;
  if (real) c->frequency = 0;
}

/* The point takes c's state and eigenvalues. */
static PetscErrorCode Take(Search *search, RDPoint *point)
{
  PetscFunctionBegin;
  *point           = search->c;
  point->tangent.u = NULL;
  search->c.value  = NULL;
  PetscCall(RDGridCreateVec(search->tracer->grid, &search->c.x.u));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Append(RDTracer *tracer, const RDPoint *point)
{
  PetscFunctionBegin;
  PetscCall(PetscRealloc((tracer->found + 1) * sizeof(RDPoint), &tracer->bifurcation));
  tracer->bifurcation[tracer->found++] = *point;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The greatest size that the k-th real part is known to have at the ends of the step */
static PetscReal Change(const RDTracer *tracer, PetscInt k)
{
  const PetscReal first = RealPart(&tracer->a, PetscMin(k, tracer->a.n - 1)),
                  last  = RealPart(&tracer->b, PetscMin(k, tracer->b.n - 1));

  return fabs(first) + fabs(last);
}

static PetscBool IsOnAxis(const Search *search, PetscInt k)
{
  return (PetscBool)(fabs(search->c.value[k].real) <= MISSED * Change(search->tracer, k) + search->c.value[k].error);
}

/* Appends the crossings between two points, in their order. Those eigenvalues that are on the axis at either end may
   be on either side of it. */
static PetscErrorCode FindCrossings(Search *search, RDPoint from, const RDPoint *to)
{
  RDTracer       *tracer = search->tracer;
  const PetscBool rises  = (PetscBool)(to->unstable > from.unstable);

  PetscFunctionBegin;
  while (rises ? to->unstable > from.unstable + from.critical : from.unstable > to->unstable + to->critical) {
    const PetscInt k = rises ? from.unstable + from.critical : from.unstable - 1;
    RDPoint        point;

    PetscCall(FindRoot(search, EIGENVALUE, k, (Sample){from.s, RealPart(&from, k)}, (Sample){to->s, RealPart(to, k)},
                       rises, NAN));
    if (search->failed) break;
    if (!IsOnAxis(search, k)) {
      PetscCall(RDWarn(&tracer->run->problem->warnings,
                       "near %s = %.7g the stability changes by a jump, with no eigenvalue on the imaginary axis",
                       tracer->plan->continued, search->c.x.p));
      from.unstable = rises ? k + 1 : k;
      from.critical = 0;
      continue;
    }
    Classify(tracer, &search->c, k, Change(tracer, k));
    PetscCall(Take(search, &point));
    PetscCall(Append(tracer, &point));
    from = point;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the cubic's parameter turns back */
static PetscReal GuessTurn(const Search *search)
{
  const RDPoint *a = &search->tracer->a, *b = &search->tracer->b;
  PetscReal      lo = 0, hi = b->s, weight[3];

  while (hi - lo > CROSSING * b->s) {
    Hermite(search, (lo + hi) / 2, PETSC_TRUE, weight);

    const PetscReal slope = weight[0] * (b->x.p - a->x.p) + weight[1] * a->tangent.p + weight[2] * b->tangent.p;

    *(slope * a->tangent.p > 0 ? &lo : &hi) = (lo + hi) / 2;
  }
  return lo;
}

/* At a fold a real eigenvalue crosses. Where it only touches the axis, this branch is the arms of a pitchfork. */
static PetscErrorCode FindTurn(Search *search, RDPoint *turn)
{
  RDTracer      *tracer = search->tracer;
  const RDPoint *a = &tracer->a, *b = &tracer->b;
  RDPoint       *c = &search->c;
  PetscInt       k = -1;

  PetscFunctionBegin;
  PetscCall(FindRoot(search, TURN, 0, (Sample){0, a->tangent.p}, (Sample){b->s, b->tangent.p / search->slope},
                     (PetscBool)(b->tangent.p > 0), GuessTurn(search)));
  if (!search->failed) PetscCall(FindSpectrum(search));
  if (search->failed) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt i = 0; i < c->n; i++)
    if (k < 0 || hypot(c->value[i].real, c->value[i].imag) < hypot(c->value[k].real, c->value[k].imag)) k = i;

  /* At a corner of equations that are not smooth, the eigenvalues jump across the axis. */
  const PetscBool smooth = (PetscBool)(k >= 0 && IsOnAxis(search, k));

  if (smooth) Classify(tracer, c, k, Change(tracer, k));
  else {
    c->unstable = PetscMin(a->unstable, b->unstable);
    c->critical = PetscAbsInt(a->unstable - b->unstable);
  }
  if (!smooth || c->kind == RD_HOPF_POINT || (c->multiplicity == 1 && (a->unstable > k) != (b->unstable > k))) {
    c->kind         = RD_FOLD_POINT;
    c->multiplicity = 1;
    c->frequency    = 0;
  }
  PetscCall(Take(search, turn));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLocateBifurcations(RDTracer *tracer, PetscBool *located)
{
  const RDPoint  *a = &tracer->a, *b = &tracer->b;
  const PetscReal still   = 1e-6 * RDTracerSpan(tracer, a->x.p); /* the slope of a branch that is upright */
  const PetscBool turns   = (PetscBool)(a->tangent.p * b->tangent.p < 0 && fabs(a->tangent.p - b->tangent.p) > still);
  const PetscBool counted = (PetscBool)(!a->truncated && !b->truncated);
  RDPoint         turn    = {0};
  Search          search;

  PetscFunctionBegin;
  *located = PETSC_TRUE;
  if (!turns && (a->unstable == b->unstable || !counted)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Begin(tracer, &search));
  if (turns) PetscCall(FindTurn(&search, &turn));
  if (turn.x.u && counted) PetscCall(FindCrossings(&search, *a, &turn));
  if (turn.x.u) PetscCall(Append(tracer, &turn));
  if (!search.failed && counted) PetscCall(FindCrossings(&search, turns ? turn : *a, b));
  *located = (PetscBool)!search.failed;
  PetscCall(End(&search));
  PetscFunctionReturn(PETSC_SUCCESS);
}
