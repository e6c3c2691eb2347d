/* The grid's error by Richardson's argument, and the choice of the next grid. */
#include "rd/studies/error/search.h"

/* By dimension: the points along an axis of the first grid, in a box of equal sides. An answer has 8/3 times as many,
   for the sake of its pictures. */
static const PetscReal FIRST[] = {0, 48, 24, 12}, LEAST_OVER_FIRST = 8.0 / 3;
static const PetscReal MOST_ASPECT = 4; /* of the first grid, since the axes may have unlike units */
enum { FEWEST_POINTS = 8, MOST_UNKNOWNS = 1 << 23 };

/* Ratios of one grid's spacing to the next one's: at least, for their distance to tell the error; where nothing is
   known; at most, since the order is trusted that far; and that which is left for the last jump. */
typedef struct {
  PetscReal order, least, blind, most, last;
} Scheme;
static const Scheme DIFFERENCES = {2, 1.4, 2, 4, 3}, SPECTRAL = {8, 1.2, 1.5, 2, 1.5};

/* A pass costs as if it had so many more unknowns. Where those outweigh its own, a finer grid is next to free. */
static const PetscReal OVERHEAD = 400;
/* A tail accounts for an error up to this many times its size. Any more comes from the boundaries, and has order 2. */
static const PetscReal TAIL_ACCOUNTS = 10;

static const PetscReal LEAST_ORDER = 0.5;  /* that of a shock */
static const PetscReal ROUGH       = 0.03; /* a tail above this shows that the grid does not follow the solution */
/* A grid's error is at least this fraction of the tail, even if two grids agree: both may have pinned a front. */
static const PetscReal TAIL_ERROR = 0.25;
static const PetscReal NO_TAIL    = 0.01; /* of the target; less may be the solver's own error */
static const PetscReal DRAWN      = 1e-3; /* no picture shows a smaller error */
/* An axis whose curvature is below this fraction of the greatest is not refined. */
static const PetscReal FLAT = 1e-3;
/* Curvature only suggests which axis has the error. If all of it lay along the axis that was refined least, it would be
   at most so many times the estimate. */
static const PetscReal MISPLACED = 2;
/* Below this order lies a jump. If that moves, halving the error takes sixteen times the work or more; and if the
   target is then out of reach, the search ends once a pass takes this fraction of the limit. */
static const PetscReal SLOW_ORDER = 0.9, IN_VAIN = 0.003;

static PetscInt Dim(const RDSearch *search)
{
  return search->run->problem->grid->dim;
}

static const Scheme *SchemeOf(const struct _n_RDPass *pass)
{
  return pass->numerics.spectral ? &SPECTRAL : &DIFFERENCES;
}

PetscInt RDRungOfPoints(PetscReal n)
{
  PetscInt unit = 1;

  n = fmin(fmax(n, FEWEST_POINTS), MOST_UNKNOWNS);
  while (8 * unit < n) unit *= 2;
  return unit * (PetscInt)ceil(n / unit - 0.05);
}

static PetscReal FirstAlong(const RDSearch *search, PetscInt axis)
{
  const RDGrid grid = search->run->problem->grid;
  PetscReal    side = 1;

  for (PetscInt a = 0; a < grid->dim; a++) side *= pow(grid->hi[a] - grid->lo[a], 1.0 / grid->dim);
  return FIRST[grid->dim] * PetscClipInterval((grid->hi[axis] - grid->lo[axis]) / side, 1 / MOST_ASPECT, MOST_ASPECT);
}

void RDFirstPoints(const RDSearch *search, PetscInt points[3])
{
  PetscMPIInt ranks = 1;

  (void)MPI_Comm_size(search->run->problem->grid->comm, &ranks);
  for (PetscInt a = 0; a < 3; a++) {
    const PetscReal shared = a == Dim(search) - 1 ? 2.0 * ranks : 0; /* the ranks divide the last axis */

    points[a] = search->free[a] ? RDRungOfPoints(fmax(FirstAlong(search, a), shared)) : search->given.points[a];
  }
}

static PetscReal GreatestCurvature(const RDSearch *search, const struct _n_RDPass *pass)
{
  PetscReal greatest = 0;

  for (PetscInt a = 0; a < Dim(search); a++)
    if (search->free[a] || !search->has_free) greatest = fmax(greatest, pass->throughout.curvature[a]);
  return greatest;
}

/* An axis's part in the grid's error, as its curvature shows it, beside the greatest */
static PetscReal Weight(const RDSearch *search, const struct _n_RDPass *pass, PetscInt axis)
{
  const PetscReal greatest = GreatestCurvature(search, pass);

  if (axis >= Dim(search) || (search->has_free && !search->free[axis])) return 0;
  return greatest > 0 && isfinite(greatest) ? pass->throughout.curvature[axis] / greatest : 1;
}

void RDRaiseToLeastPoints(const RDSearch *search, PetscInt points[3])
{
  const RDPass last = search->last;

  for (PetscInt a = 0; a < Dim(search); a++)
    if (search->free[a] && (!last || Weight(search, last, a) >= FLAT))
      points[a] = PetscMax(points[a], RDRungOfPoints(LEAST_OVER_FIRST * FirstAlong(search, a)));
  /* A curve is drawn, and a probe is read, by straight lines, whose RMS error is the second difference over sqrt(120).
     In one dimension it costs little to have those right too. */
  if (Dim(search) == 1 && search->has_free && last && last->numerics.spectral)
    points[0] = PetscMax(points[0], RDRungOfPoints(last->grid.n[0] * sqrt(last->at_snapshots.curvature[0] / sqrt(120) /
                                                                          fmax(search->target, DRAWN))));
}

/* One spacing that stands for all axes, such that an error of order 2 goes as its square; 1 on the last pass's grid */
static PetscReal Spacing(const RDSearch *search, const PetscInt points[3])
{
  PetscReal sum = 0, weights = 0;

  for (PetscInt a = 0; a < 3; a++) {
    sum += Weight(search, search->last, a) * PetscSqr((PetscReal)search->last->numerics.points[a] / points[a]);
    weights += Weight(search, search->last, a);
  }
  return sqrt(sum / weights);
}

/* The least that an axis with a part in the error has been refined since the coarser pass */
static PetscReal LeastRatio(const RDSearch *search)
{
  PetscReal least = INFINITY;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscReal ratio = (PetscReal)search->last->numerics.points[a] / search->coarser->numerics.points[a];

    if (Weight(search, search->last, a) >= FLAT && ratio > 1) least = fmin(least, ratio);
  }
  return least;
}

PetscBool RDIsHardlyFiner(const struct _n_RDPass *pass, const struct _n_RDPass *than)
{
  for (PetscInt a = 0; a < 3; a++)
    if ((PetscReal)pass->numerics.points[a] / than->numerics.points[a] >= SPECTRAL.least) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The p for which errors C h^p on the spacings h0 > h1 > 1 would leave the two gaps */
static PetscReal MeasuredOrder(PetscReal h0, PetscReal h1, PetscReal gap0, PetscReal gap1, PetscReal most)
{
  PetscReal lo = LEAST_ORDER, hi = most;

  for (int i = 0; i < 20; i++) {
    const PetscReal p = (lo + hi) / 2;

    if ((pow(h0, p) - pow(h1, p)) * gap1 <= (pow(h1, p) - 1) * gap0) lo = p;
    else hi = p;
  }
  return lo;
}

/* The error falls no faster than what lies in the shortest waves, as long as that is a fair part of it. Under
   transforms, aliasing costs one order more. A jump that the formulas make is exact, and tells nothing. */
static PetscReal OrderOfTails(const RDSearch *search, PetscReal ratio)
{
  const RDPass last = search->last, coarser = search->coarser;

  if (last->numerics.spectral && last->throughout.tail > NO_TAIL * search->target)
    return fmax(log(coarser->throughout.tail / last->throughout.tail) / log(ratio) - 1, 1);
  if (search->needs.layered || last->at_snapshots.tail <= fmax(search->gap.worst / 10, NO_TAIL * search->target))
    return INFINITY;
  return fmax(log(coarser->at_snapshots.tail / last->at_snapshots.tail) / log(ratio), LEAST_ORDER);
}

static PetscBool IsPinnable(const RDSearch *search)
{
  /* A jump that the formulas make is exact, as long as the grids come closer. */
  return (PetscBool)(!search->needs.layered || search->older_gap < 0 ||
                     search->gap.worst > fmax(search->older_gap, 0.1 * search->target));
}

RDDifference RDGridError(const RDSearch *search, PetscBool hopeful, PetscReal *order)
{
  const PetscReal most = SchemeOf(search->last)->order, gap = search->gap.worst;
  const PetscReal h1 = fmax(Spacing(search, search->coarser->numerics.points), 1.1);
  PetscReal       p = hopeful || !search->has_free ? most : most / 2, least = 0;

  if (search->older_gap < 0 && !hopeful && search->has_free && gap > TAIL_ACCOUNTS * search->coarser->throughout.tail)
    p = fmin(p, DIFFERENCES.order);
  if (search->older_gap >= 0) {
    const PetscReal h0 = fmax(Spacing(search, search->older_points), 1.1 * h1);

    p = MeasuredOrder(h0, h1, search->older_gap, gap, most);
    /* Two grids may agree by chance, so the error has fallen at most twice as far as the scheme's order allows. */
    if (search->older_gap < RD_FAR_APART && !search->last->numerics.spectral)
      least = search->older_gap / (pow(h0, most) - pow(h1, most)) / 2;
  }
  p = fmin(p, OrderOfTails(search, h1));
  if (gap < RD_STEP_AIM * search->target) p = fmax(p, 1); /* such a gap may be that of the steps */
  if (IsPinnable(search)) least = fmax(least, TAIL_ERROR * search->last->at_snapshots.tail);

  RDDifference error =
    RDDifferenceTimes(search->gap, 1 / fmin(pow(h1, p) - 1, MISPLACED * (pow(fmax(LeastRatio(search), 1.1), p) - 1)));

  error = RDRecordsAtSecondOrder(error, &search->gap, h1);
  if (error.worst < least) error = RDDifferenceRaise(search->last, error, least);
  if (RDRecordsRaiseToReading(search->last, &error)) p = fmin(p, 1);
  if (order) *order = p;
  return error;
}

/* Steps shorten on a finer grid where they follow a front from point to point. This is the power of the points that
   their number goes as. */
static PetscReal Shortening(const RDSearch *search, const struct _n_RDPass *pass)
{
  const RDPass coarser = search->coarser;

  if (!coarser || pass != search->last || pass->grid.total <= coarser->grid.total) return 0;
  return PetscClipInterval(log(pass->sweeps / coarser->sweeps) / log(pass->grid.total / coarser->grid.total), 0,
                           2.0 / Dim(search));
}

static PetscReal Work(const RDSearch *search, const struct _n_RDPass *pass, const PetscInt points[3])
{
  const PetscReal growth = (PetscReal)points[0] * points[1] * points[2] / pass->grid.total;

  return RDPassWork(pass) * pow(growth, 1 + Shortening(search, pass));
}

/* The error is least for its work if each axis has an equal part in it. Toward the answer all axes are refined more
   alike, so that its distance from the last grid tells of each. */
static void Spread(const RDSearch *search, const struct _n_RDPass *pass, PetscReal ratio, PetscInt points[3])
{
  const PetscBool near    = (PetscBool)(search->coarser && search->gap.worst < RD_FAR_APART);
  const PetscReal least   = near ? sqrt(1 + (PetscSqr(ratio) - 1) / MISPLACED) : cbrt(ratio);
  PetscReal       weights = 0, axes = 0;

  for (PetscInt a = 0; a < 3; a++) {
    weights += Weight(search, pass, a);
    axes += Weight(search, pass, a) >= FLAT;
  }
  for (PetscInt a = 0; a < 3; a++) {
    const PetscReal weight = Weight(search, pass, a), own = ratio * sqrt(weight * axes / weights);

    points[a] = pass->numerics.points[a];
    if (weight >= FLAT && ratio > 1) points[a] = RDRungOfPoints(points[a] * fmax(own, least));
  }
}

static PetscBool Fits(const RDSearch *search, const struct _n_RDPass *pass, PetscReal ratio)
{
  PetscInt points[3];

  Spread(search, pass, ratio, points);
  return (PetscBool)((PetscReal)points[0] * points[1] * points[2] * pass->grid.fields <= MOST_UNKNOWNS &&
                     PetscMax(points[0], PetscMax(points[1], points[2])) < MOST_UNKNOWNS &&
                     Work(search, pass, points) <= search->run->problem->plan->target_work);
}

void RDRefine(RDSearch *search, const struct _n_RDPass *pass, PetscReal ratio, PetscInt points[3])
{
  const PetscReal least = SchemeOf(pass)->least;

  if (ratio > 1 && !Fits(search, pass, ratio * least)) search->exhausted = PETSC_TRUE;
  while (ratio > 1 && !Fits(search, pass, ratio)) ratio = ratio / 1.1 >= least ? ratio / 1.1 : 1;
  Spread(search, pass, ratio, points);
}

static PetscReal NeededRatio(const RDSearch *search, PetscReal *order)
{
  const PetscReal aim = (search->controls ? RD_GRID_AIM : RD_GRID_AIM + RD_STEP_AIM) * search->target;

  const PetscReal error = RDGridError(search, PETSC_TRUE, order).worst;

  return pow(error / aim, 1 / *order);
}

PetscBool RDChasesAJump(const RDSearch *search)
{
  PetscReal order;

  if (!search->has_free || !search->coarser) return PETSC_FALSE;

  const PetscReal needed = NeededRatio(search, &order);

  /* At one time a jump's tail depends on where it stands in its cell. The greatest of all stops is steadier. */
  order = fmin(order, log(search->coarser->throughout.tail / search->last->throughout.tail) /
                        log(fmax(Spacing(search, search->coarser->numerics.points), 1.1)));
  if (!(order < SLOW_ORDER && search->gap.worst < RD_FAR_APART / 3)) return PETSC_FALSE;
  /* Under unit() a jump stands still, and it is the iterations that grow with the grid. */
  return (PetscBool)((search->run->problem->system.variation || Shortening(search, search->last) * Dim(search) > 0.5) &&
                     !Fits(search, search->last, needed));
}

/* The tail of a smooth solution's series falls geometrically with the points. That predicts a grid while the passes
   are still too far apart to do so. Infinite if it does not. */
static PetscReal RatioByTails(const RDSearch *search)
{
  const PetscReal tail = search->last->throughout.tail, before = search->coarser->throughout.tail;
  const PetscReal added = 1 - 1 / Spacing(search, search->coarser->numerics.points);

  if (!search->last->numerics.spectral || tail > ROUGH || before <= 2 * tail) return INFINITY;
  return 1 + added * log(tail / (TAIL_ERROR * search->target)) / log(before / tail);
}

PetscBool RDIsNearlyResolved(const RDSearch *search)
{
  const RDPass last = search->last;

  return (PetscBool)(last->numerics.spectral && last->throughout.tail < fmin(ROUGH / 3, sqrt(search->target) / 3));
}

/* With nothing to predict from, the next pass may cost twice the last, unless that looks resolved. */
static PetscReal BlindRatio(const RDSearch *search)
{
  const RDPass  last   = search->last;
  const Scheme *scheme = SchemeOf(last);

  if (last->throughout.tail < search->target) return scheme->blind;
  return PetscClipInterval(pow(2 + OVERHEAD / (last->grid.total * last->grid.fields), 1.0 / Dim(search)), scheme->blind,
                           scheme->most);
}

PetscBool RDNextPoints(RDSearch *search, PetscInt points[3])
{
  const RDPass  last   = search->last;
  const Scheme *scheme = SchemeOf(last);
  PetscReal     order = 0, ratio = BlindRatio(search);
  PetscBool     answer = RDIsNearlyResolved(search);

  if (search->coarser) {
    const PetscReal needed = NeededRatio(search, &order);
    const PetscBool blind =
      (PetscBool)(search->gap.worst > RD_FAR_APART || order < SLOW_ORDER || last->at_snapshots.tail > ROUGH);

    answer = (PetscBool)(needed <= (blind ? ratio : scheme->most));
    if (answer) ratio = fmax(needed, scheme->least);
    else if (!blind) ratio = PetscClipInterval(needed / scheme->last, scheme->blind, scheme->most);
    if (!answer && RatioByTails(search) <= scheme->most) {
      answer = PETSC_TRUE;
      ratio  = fmax(RatioByTails(search), scheme->least);
    }
    /* The order may yet rise to the scheme's own, as a layer comes to be resolved. */
    const PetscReal at_best =
      search->gap.worst / (pow(Spacing(search, search->coarser->numerics.points), scheme->order) - 1);

    if (last->at_snapshots.tail <= ROUGH && !last->numerics.spectral && at_best <= search->target * PetscSqr(ratio))
      answer = PETSC_TRUE;
    if (!search->is_run && RDGridError(search, PETSC_FALSE, NULL).worst <= (1 - RD_STEP_AIM) * search->target)
      ratio = 1;
    else if (RDChasesAJump(search)) {
      const PetscReal most = IN_VAIN * search->run->problem->plan->target_work;

      ratio = fmin(ratio, scheme->blind);
      Spread(search, last, ratio, points);
      search->exhausted = (PetscBool)(Work(search, last, points) > most);
      if (RDPassWork(last) > most) ratio = 1;
    }
  }
  RDRefine(search, last, ratio, points);
  answer = (PetscBool)(answer || search->exhausted);
  if (answer) RDRaiseToLeastPoints(search, points);
  return answer;
}

/* Differences perturb the solution by about (kh)^2/12 of itself, which is the curvature over 12. If that grew
   exponentially until the two grids parted, it goes on so to the end, and a finer grid must make up for all of it. */
PetscReal RDGridsPartForGood(const RDSearch *search)
{
  const RDPass    last  = search->last;
  const PetscReal start = search->run->problem->plan->init_time, end = last->end;

  if (!search->has_free || !search->coarser || search->gap.worst <= RD_FAR_APART) return INFINITY;

  const PetscReal first   = fmin(GreatestCurvature(search, last) / 12, RD_FAR_APART / 10);
  const PetscReal parting = RDDifferenceReaches(&search->gap, &search->stops, start, first, RD_FAR_APART);
  const PetscReal excess =
    pow(RD_FAR_APART / first, (end - parting) / (parting - start)) * RD_FAR_APART / search->target;

  if (search->exhausted) return parting;
  return last->numerics.spectral || Fits(search, last, fmin(sqrt(excess), MOST_UNKNOWNS)) ? INFINITY : parting;
}

PetscReal RDPriceOfTarget(const RDSearch *search, PetscInt points[3])
{
  PetscReal order, ratio = NeededRatio(search, &order);

  /* A grid that is far off says nothing of the order that finer ones will have. */
  if (search->gap.worst > RD_FAR_APART) ratio = pow(ratio, order / SchemeOf(search->last)->order);
  Spread(search, search->last, ratio, points);
  return Work(search, search->last, points) / RDPassWork(search->last);
}
