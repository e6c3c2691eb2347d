/* A sample that stands out from all corners of its box is the witness of a feature. Its width is then measured along
   lines through the witness, which moves to the middle of each, away from any edge or tip that it may have hit. */
#include "rd/formula/features.h"

enum { MAX_BOXES = 128, MAX_WITNESSES = 16, ROUNDS = 3, HALVINGS = 3 };

/* Of the formula's range: how far a witness stands out, and the error of the rule from which a box may hold one */
static const PetscReal STANDS_OUT = 0.25, ROUGH = 0.01;
static const PetscReal SPLIT = 0.4472135955; /* off the middle, and off any round number */

typedef struct {
  RDIntegrand      f;
  const RDBox     *domain;
  const PetscReal *least;
  PetscReal       *width, span;
  int              witnesses;
} Search;

static PetscReal ValueAt(RDIntegrand f, const PetscReal place[3])
{
  PetscReal x[3][RD_MAX_PLACES];

  for (int a = 0; a < 3; a++) x[a][0] = place[a];
  return RDIntegrandValues(f, 1, x)[0];
}

/* How far from x the formula stays on the side of `level` that `sign` gives; `room` if it does to the domain's end */
static PetscReal Reach(const Search *search, const PetscReal x[3], int axis, int direction, PetscReal level,
                       PetscReal sign, PetscReal room)
{
  PetscReal place[3] = {x[0], x[1], x[2]}, within = 0, beyond = INFINITY, next = search->least[axis] / 2;

  for (int halvings = 0; halvings < HALVINGS && within < room; halvings += isfinite(beyond)) {
    next                                                                  = fmin(next, room);
    place[axis]                                                           = x[axis] + direction * next;
    *(sign * (ValueAt(search->f, place) - level) > 0 ? &within : &beyond) = next;
    next = isfinite(beyond) ? (within + beyond) / 2 : 2 * within;
  }
  return isfinite(beyond) ? (within + beyond) / 2 : room;
}

/* Returns whether the feature is narrower than the box. One that lies on a boundary counts with its mirror image. */
static PetscBool Measure(Search *search, const RDBox *box, PetscReal x[3], PetscReal level, PetscReal sign)
{
  PetscBool narrow = PETSC_FALSE;

  search->witnesses++;
  for (int round = 1; round <= ROUNDS; round++) {
    for (int a = 0; a < 3; a++) {
      if (!(RDIntegrandAxes(search->f) >> a & 1)) continue;
      const PetscReal room[] = {x[a] - search->domain->side[a].lo, search->domain->side[a].hi - x[a]};
      const PetscReal below  = Reach(search, x, a, -1, level, sign, room[0]);
      const PetscReal above  = Reach(search, x, a, 1, level, sign, room[1]);
      const int       ends   = (below == room[0]) + (above == room[1]);
      const PetscReal from   = x[a];

      x[a] += (above - below) / 2;
      if (!(sign * (ValueAt(search->f, x) - level) > 0)) x[a] = from;
      if (round < ROUNDS || ends == 2) continue;
      search->width[a] = fmin(search->width[a], (1 + ends) * (below + above));
      if (below + above < RDWidth(box->side[a])) narrow = PETSC_TRUE;
    }
  }
  return narrow;
}

/* Returns the axes along which the box may yet hold a feature. */
static int Look(Search *search, const RDBox *box)
{
  RDOutlook outlook;
  RDRange   corners = RDExactly(NAN);

  RDIntegrandInspect(search->f, box, &outlook);
  if (!(RDWidth(outlook.range) > STANDS_OUT * search->span)) return 0;
  RDEstimate e    = RDGaussRule(search->f, box, &outlook, outlook.cuts);
  int        open = outlook.tangled | RDIntegrandHides(search->f);

  search->span = fmax(search->span, RDWidth(e.seen));
  for (int i = 0; i < outlook.cuts && outlook.cuts > 1; i++) open |= outlook.cut[i].axes;
  for (int a = 0; a < 3 && !outlook.cuts; a++) open |= (e.error[a] > ROUGH * search->span) << a;
  for (int corner = 0; corner < 8; corner++) {
    PetscReal x[3];

    for (int a = 0; a < 3; a++) x[a] = corner >> a & 1 ? box->side[a].hi : box->side[a].lo;
    if (!(corner & ~RDIntegrandAxes(search->f))) corners = RDHull(corners, RDExactly(ValueAt(search->f, x)));
  }
  for (int high = 0; high < 2 && search->witnesses < MAX_WITNESSES; high++) {
    const PetscReal sign = high ? 1 : -1, value = high ? e.seen.hi : e.seen.lo, base = high ? corners.hi : corners.lo;

    if (sign * (value - base) > STANDS_OUT * search->span + PETSC_SQRT_MACHINE_EPSILON * fabs(value) &&
        Measure(search, box, e.where[high], (value + base) / 2, sign) && outlook.cuts > 1 && !outlook.tangled)
      open = 0; /* a layer, which would be found again all along it */
  }
  return open;
}

/* A layer along a boundary takes in corners, so the formula's two extremes are witnesses too. */
static void MeasureExtremes(Search *search, RDIntegral *rough)
{
  for (int high = 0; high < 2 && RDWidth(rough->seen) > PETSC_SQRT_MACHINE_EPSILON * RDGreatest(rough->seen); high++)
    (void)Measure(search, search->domain, rough->where[high], (rough->seen.lo + rough->seen.hi) / 2, high ? 1 : -1);
}

PetscErrorCode RDFindWidths(RDIntegrand f, const RDBox *domain, PetscReal t, const PetscReal least[3],
                            PetscReal width[3])
{
  Search     search = {.f = f, .domain = domain, .least = least, .width = width};
  RDBox      queue[2 * MAX_BOXES + 1];
  RDIntegral rough;

  PetscFunctionBegin;
  if (!RDIntegrandAxes(f)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDIntegrateRoughly(f, domain, t, &rough));
  search.span = fmax(RDWidth(rough.seen), 0);
  if (isfinite(RDWidth(RDIntegrandBound(f, domain)))) MeasureExtremes(&search, &rough);
  queue[0] = *domain;
  for (int head = 0, tail = 1; head < tail && head < MAX_BOXES; head++) {
    const RDBox *box  = &queue[head];
    const int    axis = RDLongestAxis(box, Look(&search, box), least);

    if (axis < 0 || RDWidth(box->side[axis]) < least[axis]) continue;
    queue[tail] = queue[tail + 1] = *box;
    queue[tail].side[axis].hi = queue[tail + 1].side[axis].lo = box->side[axis].lo + SPLIT * RDWidth(box->side[axis]);
    tail += 2;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
