#include "rd/formula/quadrature.h"

enum { NODES = 5, MAX_BREAKS = 4 * RD_MAX_CUTS, MAX_ITERATIONS = 60 };

/* Gauss's nodes on (-1, 1), and their weights in a mean */
static const PetscReal NODE[NODES]   = {-0.9061798459386640, -0.5384693101056831, 0, 0.5384693101056831,
                                        0.9061798459386640};
static const PetscReal WEIGHT[NODES] = {0.1184634425280945, 0.2393143352496832, 64.0 / 225, 0.2393143352496832,
                                        0.1184634425280945};

static const PetscReal SHARP   = 1e-11; /* of a side: how well a root is found */
static const PetscReal FINEST  = 1e-13; /* of a side, or of the coordinate: boxes are halved no further */
static const PetscReal DIVERGE = 1e-3;  /* with more of the integral in such boxes, there is none */

typedef struct {
  RDIntegrand      f;
  const RDBox     *box;
  const RDOutlook *outlook;
  int              cuts, axes;
  PetscReal        x[3];
  RDEstimate       estimate;
} Rule;

static PetscReal LevelAt(const Rule *rule, const RDCut *cut, PetscReal x[3], int axis, PetscReal place)
{
  x[axis] = place;
  return RDIntegrandLevel(rule->f, cut, x);
}

/* By the Illinois method; NaN unless the level changes its sign between a and b. */
static PetscReal Root(const Rule *rule, const RDCut *cut, PetscReal x[3], int axis, PetscReal a, PetscReal b)
{
  const PetscReal sharp = SHARP * RDWidth(rule->box->side[axis]);

  if (b - a < 20 * sharp) return NAN;
  a += 10 * sharp; /* past the jump of an earlier cut */
  b -= 10 * sharp;
  PetscReal fa = LevelAt(rule, cut, x, axis, a), fb = LevelAt(rule, cut, x, axis, b);

  if (!(fa < 0 && fb > 0) && !(fa > 0 && fb < 0)) return NAN;
  for (int i = 0; i < MAX_ITERATIONS; i++) {
    const PetscReal c = isfinite(fb - fa) ? b - fb * (b - a) / (fb - fa) : (a + b) / 2;

    if (fabs(c - b) <= sharp) return c;
    const PetscReal fc = LevelAt(rule, cut, x, axis, c);

    if ((fc < 0) == (fb < 0)) fa /= 2;
    else {
      a  = b;
      fa = fb;
    }
    b  = c;
    fb = fc;
  }
  return b;
}

/* The ends of the pieces of a line. For an outer axis these are where a cut passes an edge of the inner ones. */
static int Breaks(const Rule *rule, int depth, PetscReal end[MAX_BREAKS])
{
  const int *order = rule->outlook->order, axis = order[depth], inner = rule->axes - 1 - depth;
  int        n = 2;

  end[0] = rule->box->side[axis].lo;
  end[1] = rule->box->side[axis].hi;
  for (const RDCut *cut = rule->outlook->cut; cut < rule->outlook->cut + rule->cuts; cut++) {
    for (int edge = 0; edge < 1 << inner && cut->axes >> axis & 1; edge++) {
      PetscReal x[3] = {rule->x[0], rule->x[1], rule->x[2]};

      for (int k = 0; k < inner; k++) {
        const int a = order[depth + 1 + k];

        x[a] = edge >> k & 1 ? rule->box->side[a].hi : rule->box->side[a].lo;
      }
      for (int i = n - 1; i > 0 && n < MAX_BREAKS; i--) {
        const PetscReal root = Root(rule, cut, x, axis, end[i - 1], end[i]);

        if (isnan(root)) continue;
        memmove(end + i + 1, end + i, (n++ - i) * sizeof(*end));
        end[i] = root;
      }
    }
  }
  return n;
}

/* From the Legendre coefficients c1 to c4 of the values: the rule's error is about c10, and they fall geometrically. */
static void Judge(Rule *rule, int axis, PetscReal length, PetscReal weight, const PetscReal value[NODES])
{
  PetscReal c[4] = {0};

  for (int i = 0; i < NODES; i++) {
    const PetscReal x = NODE[i], s = x * x, v = WEIGHT[i] * (value[i] - value[NODES / 2]);

    c[0] += 3 * x * v;
    c[1] += 2.5 * (3 * s - 1) * v;
    c[2] += 3.5 * x * (5 * s - 3) * v;
    c[3] += 1.125 * ((35 * s - 30) * s + 3) * v;
  }
  const PetscReal low = fabs(c[0]) + fabs(c[1]), high = fabs(c[2]) + fabs(c[3]);

  rule->estimate.error[axis] += weight * (4 * high < low ? high * PetscSqr(4 * high / low) : high);
  rule->estimate.quartic[axis] = fmax(rule->estimate.quartic[axis], 1680 * fabs(c[3]) / PetscSqr(length * length));
}

static void Sample(Rule *rule, int axis, const PetscReal place[NODES], PetscReal weight, PetscReal value[NODES])
{
  PetscReal x[3][RD_MAX_PLACES];

  for (int a = 0; a < 3; a++)
    for (int i = 0; i < NODES; i++) x[a][i] = a == axis ? place[i] : rule->x[a];
  memcpy(value, RDIntegrandValues(rule->f, NODES, x), NODES * sizeof(*value));
  for (int i = 0; i < NODES; i++) {
    if (!isfinite(value[i])) {
      rule->estimate.undefined = PETSC_TRUE;
      value[i]                 = 0;
    }
    rule->estimate.absolute += weight * WEIGHT[i] * fabs(value[i]);
    for (int a = 0; a < 3; a++) {
      if (!(value[i] >= rule->estimate.seen.lo)) rule->estimate.where[0][a] = x[a][i];
      if (!(value[i] <= rule->estimate.seen.hi)) rule->estimate.where[1][a] = x[a][i];
    }
    rule->estimate.seen = RDHull(rule->estimate.seen, RDExactly(value[i]));
  }
}

/* The mean over the axes from `depth` on, which has this weight in the box's mean */
static PetscReal Mean(Rule *rule, int depth, PetscReal weight)
{
  const int axis = rule->outlook->order[depth];
  PetscReal end[MAX_BREAKS], mean = 0;
  const int n = Breaks(rule, depth, end);

  for (int k = 1; k < n; k++) {
    const PetscReal length = end[k] - end[k - 1], fraction = length / RDWidth(rule->box->side[axis]);
    PetscReal       place[NODES], value[NODES];

    for (int i = 0; i < NODES; i++) place[i] = end[k - 1] + length * (1 + NODE[i]) / 2;
    if (depth == 2 || depth + 1 == rule->axes) Sample(rule, axis, place, weight * fraction, value);
    else
      for (int i = 0; i < NODES; i++) {
        rule->x[axis] = place[i];
        value[i]      = Mean(rule, depth + 1, weight * fraction * WEIGHT[i]);
      }
    Judge(rule, axis, length, weight * fraction, value);
    for (int i = 0; i < NODES; i++) mean += fraction * WEIGHT[i] * value[i];
  }
  return mean;
}

RDEstimate RDGaussRule(RDIntegrand f, const RDBox *box, const RDOutlook *outlook, int cuts)
{
  const RDRange range = outlook->range;
  Rule          rule = {f, box, outlook, cuts, __builtin_popcount(RDIntegrandAxes(f)), .estimate.seen = RDExactly(NAN)};

  if (isnan(range.lo) || (range.lo == range.hi && !isfinite(range.lo)))
    return (RDEstimate){.seen = RDExactly(NAN), .undefined = PETSC_TRUE};
  if (range.lo == range.hi || !rule.axes) {
    RDEstimate flat = {.mean = range.lo, .absolute = fabs(range.lo), .seen = RDExactly(range.lo)};

    for (int a = 0; a < 3; a++) flat.where[0][a] = flat.where[1][a] = box->side[a].lo / 2 + box->side[a].hi / 2;
    return flat;
  }
  const PetscReal mean = Mean(&rule, 0, 1);

  rule.estimate.mean = mean;
  return rule.estimate;
}

int RDLongestAxis(const RDBox *box, int among, const PetscReal unit[3])
{
  int longest = -1;

  for (int a = 0; a < 3; a++)
    if (among >> a & 1 &&
        (longest < 0 || RDWidth(box->side[a]) / unit[a] > RDWidth(box->side[longest]) / unit[longest]))
      longest = a;
  return longest;
}

/* Part of the box. Its sums are weighted by its `fraction` of the volume. */
typedef struct {
  RDBox     box;
  PetscReal fraction, mean, absolute, error;
  int       axis; /* across which to halve it */
  PetscBool undefined, finest;
} Piece;

typedef struct {
  RDIntegrand f;
  PetscReal   side[3];
  Piece      *heap; /* with the greatest error first */
  RDIntegral  sum;
} Job;

/* Where the rule may have missed something, only the bounds tell the error. */
static Piece Measure(Job *job, const RDBox *box, PetscReal fraction)
{
  RDOutlook outlook;

  RDIntegrandInspect(job->f, box, &outlook);
  const RDEstimate e     = RDGaussRule(job->f, box, &outlook, outlook.cuts);
  Piece            piece = {*box, fraction, fraction * e.mean, fraction * e.absolute, .undefined = e.undefined};
  int              doubt = outlook.tangled ? outlook.tangled : RDIntegrandHides(job->f);

  if (!doubt && e.undefined) doubt = RDIntegrandAxes(job->f);
  for (int a = 0; a < 3; a++) {
    piece.error += fraction * e.error[a];
    if (e.error[a] > e.error[piece.axis]) piece.axis = a;
  }
  if (doubt && !isnan(outlook.range.lo)) {
    piece.axis  = RDLongestAxis(box, doubt, job->side);
    piece.error = fraction * fmin(RDWidth(outlook.range), sqrt(PETSC_MAX_REAL));
  }
  const RDRange side = box->side[piece.axis];

  piece.finest = (PetscBool)(piece.error > 0 && RDWidth(side) < FINEST * fmax(job->side[piece.axis], RDGreatest(side)));
  if (piece.finest) piece.error = 0;
  job->sum.absolute += piece.absolute;
  if (!(e.seen.lo >= job->sum.seen.lo) && !isnan(e.seen.lo)) memcpy(job->sum.where[0], e.where[0], sizeof e.where[0]);
  if (!(e.seen.hi <= job->sum.seen.hi) && !isnan(e.seen.hi)) memcpy(job->sum.where[1], e.where[1], sizeof e.where[1]);
  job->sum.seen = RDHull(job->sum.seen, e.seen);
  return piece;
}

static void Push(Job *job, Piece piece)
{
  int i = job->sum.boxes++;

  for (; i && job->heap[(i - 1) / 2].error < piece.error; i = (i - 1) / 2) job->heap[i] = job->heap[(i - 1) / 2];
  job->heap[i] = piece;
}

static Piece Pop(Job *job)
{
  Piece      *heap = job->heap;
  const int   n    = --job->sum.boxes;
  const Piece top = heap[0], last = heap[n];
  int         i = 0;

  for (int child = 1; child < n; i = child, child = 2 * i + 1) {
    child += child + 1 < n && heap[child + 1].error > heap[child].error;
    if (heap[child].error <= last.error) break;
    heap[i] = heap[child];
  }
  heap[i] = last;
  job->sum.absolute -= top.absolute;
  return top;
}

static void Total(Job *job, RDTolerance tolerance)
{
  PetscReal unsettled = 0, undefined = 0;

  job->sum.absolute = 0;
  for (const Piece *piece = job->heap; piece < job->heap + job->sum.boxes; piece++) {
    job->sum.mean += piece->mean;
    job->sum.absolute += piece->absolute;
    if (piece->finest) unsettled += piece->absolute;
    if (piece->undefined) undefined += piece->fraction;
  }
  if (undefined > DIVERGE || unsettled > DIVERGE * job->sum.absolute + tolerance.absolute) job->sum.mean = NAN;
}

static PetscBool IsDone(const Job *job, RDTolerance tolerance)
{
  return (PetscBool)(job->sum.boxes >= tolerance.boxes ||
                     !(job->heap[0].error * job->sum.boxes >
                       tolerance.relative * fabs(job->sum.absolute) + tolerance.absolute));
}

PetscErrorCode RDIntegrate(RDIntegrand f, const RDBox *box, RDTolerance tolerance, RDIntegral *integral)
{
  Piece whole, *pieces = NULL;
  Job   job = {.f = f, .heap = &whole, .sum.seen = RDExactly(NAN)};

  PetscFunctionBegin;
  for (int a = 0; a < 3; a++) job.side[a] = RDWidth(box->side[a]);
  Push(&job, Measure(&job, box, 1));
  if (!IsDone(&job, tolerance)) {
    PetscCall(PetscMalloc1(tolerance.boxes, &pieces));
    pieces[0] = whole;
    job.heap  = pieces;
  }
  while (!IsDone(&job, tolerance)) {
    const Piece   worst   = Pop(&job);
    const RDRange side    = worst.box.side[worst.axis];
    RDBox         half[2] = {worst.box, worst.box};

    half[0].side[worst.axis].hi = half[1].side[worst.axis].lo = (side.lo + side.hi) / 2;
    for (int i = 0; i < 2; i++) Push(&job, Measure(&job, &half[i], worst.fraction / 2));
  }
  Total(&job, tolerance);
  *integral = job.sum;
  PetscCall(PetscFree(pieces));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Beside a pole the scale would grow with the effort, so a formula without bounds gets little. */
PetscErrorCode RDIntegrateRoughly(RDIntegrand f, const RDBox *domain, PetscReal t, RDIntegral *integral)
{
  const RDRange range = RDIntegrandFocus(f, domain, RDExactly(t));

  return RDIntegrate(f, domain, (RDTolerance){.relative = 0.1, .boxes = isfinite(RDWidth(range)) ? 256 : 8}, integral);
}
