/* From the formula s of -rd_spacing_x to the faces of an axis. They part the integral of 1/s equally, so any number of
   cells follows one map from the index to x: the order stays 2, and two grids can be compared by their indices. */
#include "rd/formula/bounds.h"
#include "rd/grid/sizes.h"
#include "rd/system/boundary/boundaries.h"

/* The axis is halved into pieces over which s varies by at most this factor, so that Gauss's rule of 3 points has about
   12 digits. A jump ends at the greatest depth, in a piece that round-off would hide. */
static const PetscReal VARIATION = 1.05;
enum { MAX_DEPTH = 100, MAX_PIECES = 1000000, NEWTON_STEPS = 4 };

/* A cell must span so many units of the round-off of its coordinate. */
static const PetscReal LEAST_ULPS = 1e3;

typedef struct {
  RDGrid     grid;
  int        axis;
  char       option[16];
  RDGraph   *graph;
  RDReader   reader;
  RDNode     s;
  RDBounds   bounds;
  PetscInt   pieces, placed;
  PetscReal  passed, each; /* the integral so far, and that of a cell; 0 while the total is sought */
  PetscReal *face;
} Map;

static RDRange Spacing(const Map *map, RDRange x)
{
  if (map->bounds.inputs) map->bounds.range[map->bounds.input[0]] = x;
  RDBoundsEvaluate(&map->bounds);
  return map->bounds.range[map->s];
}

static PetscReal Integral(const Map *map, PetscReal from, PetscReal to)
{
  const PetscReal middle = (from + to) / 2, offset = sqrt(0.15) * (to - from);
  PetscReal       sum = 0;

  for (int k = -1; k <= 1; k++) sum += (k ? 5 : 8) / Spacing(map, RDExactly(middle + k * offset)).lo;
  return (to - from) * sum / 18;
}

static void PlaceFaces(Map *map, RDRange piece)
{
  const PetscReal whole = Integral(map, piece.lo, piece.hi);

  while (map->each > 0 && map->placed < map->grid->n[map->axis] && map->placed * map->each < map->passed + whole) {
    const PetscReal wanted = map->placed * map->each - map->passed;
    PetscReal       x      = piece.lo + RDWidth(piece) * wanted / whole;

    for (int step = 0; step < NEWTON_STEPS; step++) {
      x += (wanted - Integral(map, piece.lo, x)) * Spacing(map, RDExactly(x)).lo;
      x = PetscClipInterval(x, piece.lo, piece.hi);
    }
    map->face[map->placed++] = x;
  }
  map->passed += whole;
}

static PetscErrorCode Walk(Map *map, RDRange piece, int depth)
{
  const PetscReal middle = (piece.lo + piece.hi) / 2, value = Spacing(map, RDExactly(middle)).lo;
  const RDRange   range = Spacing(map, piece);
  const PetscBool last  = (PetscBool)(depth == MAX_DEPTH || middle == piece.lo || middle == piece.hi);
  const PetscReal least = last && value > 0 ? range.lo : value;
  const PetscReal place = depth == MAX_DEPTH ? 0 : middle; /* only beside 0 are there so many numbers */

  PetscFunctionBegin;
  PetscCheck(least > 0 && isfinite(last ? range.hi : value), map->grid->comm, PETSC_ERR_USER_INPUT,
             "%s must be positive and finite all along the axis, ends included, but is not at %c = %g; add the width "
             "of the thinnest layer, as in \"1e-5 + %c\"\n  %.200s",
             map->option, 'x' + map->axis, place, 'x' + map->axis, map->grid->spacing[map->axis]);
  PetscCheck(++map->pieces < MAX_PIECES, map->grid->comm, PETSC_ERR_USER_INPUT,
             "%s varies too fast near %c = %g; give a smoother formula\n  %.200s", map->option, 'x' + map->axis, middle,
             map->grid->spacing[map->axis]);
  if (last || (range.lo > 0 && range.hi <= VARIATION * range.lo)) PlaceFaces(map, piece);
  else {
    PetscCall(Walk(map, (RDRange){piece.lo, middle}, depth + 1));
    PetscCall(Walk(map, (RDRange){middle, piece.hi}, depth + 1));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Read(Map *map, RDScope scope)
{
  const char *text = map->grid->spacing[map->axis];

  PetscFunctionBegin;
  PetscCall(RDGraphCreate(&map->graph));
  PetscCall(RDReaderCreate(scope, map->graph, &map->reader));
  PetscCall(RDReaderRead(map->reader, RD_PLACE_POINTWISE, map->option, text, &map->s));
  const RDNode x = RDLeaf(map->graph, RD_OP_COORDINATE, map->axis);

  PetscCall(RDBoundsSetUp(&map->bounds, map->graph, 1, &map->s, ~0U, PETSC_FALSE));
  for (PetscInt i = 0; i < map->bounds.inputs; i++)
    PetscCheck(map->bounds.input[i] == x, map->grid->comm, PETSC_ERR_USER_INPUT,
               "%s is a formula of %c alone, without t, other coordinates, data or random\n  %.200s", map->option,
               'x' + map->axis, text);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Stretch(Map *map, RDScope scope)
{
  const RDGrid   grid = map->grid;
  const PetscInt n    = grid->n[map->axis];
  const RDRange  axis = {grid->lo[map->axis], grid->hi[map->axis]};

  PetscFunctionBegin;
  PetscCall(Read(map, scope));
  PetscCall(Walk(map, axis, 0));
  PetscCall(PetscCalloc1(n + 1, &map->face));
  map->each   = map->passed / n;
  map->passed = 0;
  map->pieces = 0;
  map->placed = 1;
  PetscCall(Walk(map, axis, 0));
  map->face[0] = axis.lo;
  map->face[n] = axis.hi;
  for (const PetscReal *face = map->face; face < map->face + n; face++)
    PetscCheck(face[1] - face[0] > fmax(LEAST_ULPS * PETSC_MACHINE_EPSILON * fabs(face[0]), 1e-50), grid->comm,
               PETSC_ERR_USER_INPUT,
               "%s makes a cell %g wide at %c = %g, which round-off cannot tell apart; widen it, or move that place to "
               "0\n  %.200s",
               map->option, face[1] - face[0], 'x' + map->axis, face[0], grid->spacing[map->axis]);
  PetscCall(RDGridStretch(grid, map->axis, map->face));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSystemStretchAxes(RDSystem system)
{
  PetscFunctionBegin;
  for (int axis = 0; axis < system->grid->dim; axis++) {
    Map map = {.grid = system->grid, .axis = axis};

    if (!system->grid->spacing[axis]) continue;
    PetscCall(PetscSNPrintf(map.option, sizeof map.option, "-rd_spacing_%c", 'x' + axis));
    const PetscErrorCode refusal = Stretch(&map, system->options->scope);

    PetscCall(PetscFree(map.face));
    PetscCall(RDBoundsReset(&map.bounds));
    PetscCall(RDReaderDestroy(&map.reader));
    PetscCall(RDGraphDestroy(&map.graph));
    PetscCall(refusal);
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
