/* Bounds say where to look, and only true values count, so a loose bound costs work and never changes the answer. */
#include "rd/formula/features.h"

enum { MAX_BOXES = 1024, TIMES = 4, HALVINGS = 40 };

/* Boxes are split off their middle, so that no cusp at a round number lies on a side, where neither part shows it. */
static const PetscReal SPLIT = 0.4472135955;
/* Of the amplitude: what the bounds of a box, and the error of its rule, must pass for it to be split */
static const PetscReal FLAT = 1e-4, SMOOTH = 1e-3;
/* Of a cell: the side down to which a feature that shows is followed, and one that is yet hidden */
static const PetscReal SHOWN = 0.125, HIDDEN = 1e-12;

typedef struct {
  RDIntegrand      f, masked;
  const PetscReal *h;
  int              boxes; /* at each time */
  PetscReal        amplitude;
  RDFeatures       found;
} Search;

/* Takes a box's wave numbers, and returns the axis across which to split it, or -1. */
static int Look(Search *search, const RDBox *box)
{
  RDOutlook outlook;
  int       rough = 0;

  if (search->masked && RDGreatest(RDIntegrandBound(search->masked, box)) == 0) return -1;
  RDIntegrandInspect(search->f, box, &outlook);
  if (!(RDWidth(outlook.range) > FLAT * search->amplitude)) return -1;
  const RDEstimate e      = RDGaussRule(search->f, box, &outlook, 0);
  int              hidden = RDIntegrandHides(search->f), cut = outlook.tangled;

  search->amplitude = fmax(search->amplitude, RDWidth(e.seen) / 2);
  for (int i = 0; i < outlook.cuts; i++) cut |= outlook.cut[i].axes;
  if (!hidden && RDWidth(e.seen) < SMOOTH * RDWidth(outlook.range)) hidden = cut;
  for (int a = 0; a < 3; a++) {
    if (RDWidth(e.seen) > PETSC_SQRT_MACHINE_EPSILON * RDGreatest(e.seen)) /* or else it is round-off */
      search->found.k[a] = fmax(search->found.k[a], sqrt(sqrt(e.quartic[a] / search->amplitude)));
    if (e.error[a] > SMOOTH * search->amplitude + PETSC_SQRT_MACHINE_EPSILON * e.absolute) rough |= 1 << a;
  }
  const int shown = RDLongestAxis(box, rough ? rough : cut, search->h), unseen = RDLongestAxis(box, hidden, search->h);

  if (shown >= 0 && RDWidth(box->side[shown]) > SHOWN * search->h[shown]) return shown;
  return unseen >= 0 && RDWidth(box->side[unseen]) > HIDDEN * search->h[unseen] ? unseen : -1;
}

/* Depth first and breadth first in turn: the one follows a long front down, and the other is not held by it. */
static PetscErrorCode SearchAt(Search *search, const RDBox *domain, PetscReal t)
{
  RDIntegral rough;
  RDBox     *queue;
  int        head = 0, tail = 1;

  PetscFunctionBegin;
  (void)RDIntegrandFocus(search->f, domain, RDExactly(t));
  PetscCall(RDIntegrateRoughly(search->masked ? search->masked : search->f, domain, t, &rough));
  search->amplitude = fmax(RDWidth(rough.seen) / 2, 0);
  search->found     = (RDFeatures){.t = t};
  PetscCall(PetscMalloc1(2 * MAX_BOXES + 1, &queue));
  queue[0] = *domain;
  for (int i = 0; i < search->boxes && head < tail && RDFeaturesPerCell(&search->found, search->h) <= RD_RESOLVED;
       i++) {
    const RDBox box  = i % 2 ? queue[head++] : queue[--tail];
    const int   axis = Look(search, &box);

    if (axis < 0) continue;
    queue[tail] = queue[tail + 1] = box;
    queue[tail].side[axis].hi = queue[tail + 1].side[axis].lo = box.side[axis].lo + SPLIT * RDWidth(box.side[axis]);
    tail += 2;
  }
  PetscCall(PetscFree(queue));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Where the bounds are widest, which finds a pulse that is short too */
static PetscReal LiveliestTime(RDIntegrand f, const RDBox *domain, RDRange t)
{
  for (int i = 0; i < HALVINGS; i++) {
    const PetscReal middle = t.lo + SPLIT * RDWidth(t);
    const PetscReal early  = RDWidth(RDIntegrandFocus(f, domain, (RDRange){t.lo, middle}));
    const PetscReal late   = RDWidth(RDIntegrandFocus(f, domain, (RDRange){middle, t.hi}));

    *(late > early || (late == early && i % 2) ? &t.lo : &t.hi) = middle;
  }
  return t.lo;
}

PetscErrorCode RDFindFeatures(RDIntegrand f, RDIntegrand masked, const RDBox *domain, RDRange t, const PetscReal h[3],
                              RDFeatures *features)
{
  const PetscBool endless = (PetscBool)(t.hi >= PETSC_MAX_REAL);
  Search          search  = {.f = f, .masked = masked, .h = h, .boxes = t.lo < t.hi ? MAX_BOXES / TIMES : MAX_BOXES};

  PetscFunctionBegin;
  if (endless) t.hi = t.lo + 1000; /* for want of a scale of time, a few decades about 1 */
  PetscCall(SearchAt(&search, domain, t.lo < t.hi ? LiveliestTime(f, domain, t) : t.lo));
  *features = search.found;
  for (int i = 0; i < TIMES && t.lo < t.hi && RDFeaturesPerCell(features, h) <= RD_RESOLVED; i++) {
    const PetscReal fraction = endless ? pow(0.01, i) : (PetscReal)i / (TIMES - 1);

    PetscCall(SearchAt(&search, domain, t.lo + (0.002 + 0.99 * fraction) * RDWidth(t)));
    if (RDFeaturesPerCell(&search.found, h) > RDFeaturesPerCell(features, h)) features->t = search.found.t;
    for (int a = 0; a < 3; a++) features->k[a] = fmax(features->k[a], search.found.k[a]);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
