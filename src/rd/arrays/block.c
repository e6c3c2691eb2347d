/* How the array in a file maps to a rank's block. */
#include "rd/arrays/format.h"
#include "rd/grid/sizes.h"
#include <float.h>

enum { SHAPE_TEXT = 24 * RD_INPUT_MAX_RANK };

const char *const RDInputAxisNames[] = {"", "z", "y", "x"};

/* As NumPy prints it, but without the axes of one point that a stack of pictures may have. */
static const char *ShapeText(const RDInputShape *shape, char text[SHAPE_TEXT])
{
  int length = snprintf(text, SHAPE_TEXT, "(");
  int n      = 0;

  for (int a = 0; a < shape->rank; a++)
    if (shape->rank <= RD_INPUT_AXES || shape->extent[a] != 1)
      length += snprintf(text + length, SHAPE_TEXT - length, "%s%zu", n++ ? ", " : "", shape->extent[a]);
  (void)snprintf(text + length, SHAPE_TEXT - length, n == 1 ? ",)" : ")");
  return text;
}

/* Axes of one point count on neither side, so that a row and a column both serve in one dimension. */
static bool Pair(const RDInputBlock *block, RDInputShape *shape, bool fields_last)
{
  int next = 0;

  for (int i = 0; i < RD_INPUT_AXES; i++) {
    const int a = (i + fields_last) % RD_INPUT_AXES;

    shape->axis[a] = -1;
    if (block->extent[a] == 1) continue;
    while (next < shape->rank && shape->extent[next] == 1) next++;
    if (next == shape->rank || shape->extent[next] != block->extent[a]) return false;
    shape->axis[a] = next++;
  }
  while (next < shape->rank && shape->extent[next] == 1) next++;
  return next == shape->rank;
}

bool RDInputMatch(const RDInputBlock *block, RDInputShape *shape, Complaint *complaint)
{
  static const char *const legend[] = {"nx,", "ny, nx", "nz, ny, nx"};
  const bool               several  = block->extent[0] > 1;
  RDInputShape             wanted = {0}, reversed = {.rank = shape->rank};
  char                     found_text[SHAPE_TEXT], wanted_text[SHAPE_TEXT];

  if (Pair(block, shape, false) || Pair(block, shape, true)) return true;
  for (int a = 0; a < RD_INPUT_AXES; a++)
    if (a ? a >= RD_INPUT_AXES - block->dim : several) wanted.extent[wanted.rank++] = block->extent[a];
  for (int a = 0; a < shape->rank; a++) reversed.extent[a] = shape->extent[shape->rank - 1 - a];
  return Complain(complaint, "its shape is %s, but the grid needs (%s%s) = %s; %s", ShapeText(shape, found_text),
                  several ? "fields, " : "", several && block->dim == 1 ? "nx" : legend[block->dim - 1],
                  ShapeText(&wanted, wanted_text),
                  Pair(block, &reversed, false) || Pair(block, &reversed, true)
                    ? "transpose it"
                    : "change the array or -da_grid_x/_y/_z");
}

static void Keep(const RDInputBlock *block, const size_t index[RD_INPUT_AXES], double value)
{
  ptrdiff_t offset = 0;

  for (int a = 0; a < RD_INPUT_AXES; a++) {
    const size_t local = index[a] - block->start[a]; /* wraps around if before the block */

    if (local >= block->count[a]) return;
    offset += (ptrdiff_t)local * block->stride[a];
  }
  block->array[offset] = value;
}

void RDInputPut(const RDInputBlock *block, const RDInputShape *shape, const size_t at[], double value)
{
  size_t index[RD_INPUT_AXES];

  for (int a = 0; a < RD_INPUT_AXES; a++) index[a] = shape->axis[a] < 0 ? 0 : at[shape->axis[a]];
  Keep(block, index, value);
}

void RDInputStore(const RDInputBlock *block, size_t component, size_t point, double value)
{
  const size_t nx = block->extent[3], ny = block->extent[2];

  Keep(block, (size_t[]){component, point / nx / ny, point / nx % ny, point % nx}, value);
}

/* Of a spacing, for numbers that were saved with few digits */
static const double ROUNDING = 0.2;

/* Along a stretched axis, keys must be the points themselves. */
static RDInputFit PlaceStretched(const RDInputBlock *block, int axis, size_t m, double keys[], Complaint *doubt)
{
  const PetscReal *face = block->face[axis];
  const PetscInt   n    = (PetscInt)block->extent[axis];

  for (size_t i = 0; i < m; i++) {
    const PetscReal *cell = face + RDCellAmong(n, face, keys[i]), point = (cell[0] + cell[1]) / 2;

    if (fabs(keys[i] - point) <= ROUNDING * (cell[1] - cell[0])) continue;
    ComplaintSet(doubt, "its %s takes the value %g, where -rd_spacing_%s has a point at %g; nothing is resampled",
                 RDInputAxisNames[axis], keys[i], RDInputAxisNames[axis], point);
    return RD_KEYS_UNEVEN;
  }
  for (size_t i = 0; i < m; i++) keys[i] = RDCellAmong(n, face, keys[i]);
  return RD_KEYS_EXACT;
}

RDInputFit RDInputPlace(const RDInputBlock *block, int axis, size_t m, double keys[], Complaint *doubt)
{
  const double gaps = (double)block->extent[axis] - 1, first = block->first[axis], step = block->step[axis];
  const char  *name = RDInputAxisNames[axis];
  double       lo = INFINITY, hi = -INFINITY;

  if (block->face[axis]) return PlaceStretched(block, axis, m, keys, doubt);
  for (size_t i = 0; i < m; i++) {
    lo = fmin(lo, keys[i]);
    hi = fmax(hi, keys[i]);
  }
  for (size_t i = 0; i < m; i++) {
    const double place = gaps > 0 ? (keys[i] - lo) / (hi - lo) * gaps : hi - lo;

    if (fabs(place - round(place)) <= ROUNDING && place <= gaps) continue;
    ComplaintSet(doubt, "its %s does not take %.0f evenly spaced values, as the grid's does; nothing is resampled",
                 name, gaps + 1);
    return RD_KEYS_UNEVEN;
  }
  for (size_t i = 0; i < m; i++) keys[i] = gaps > 0 ? round((keys[i] - lo) / (hi - lo) * gaps) : 0;

  const double off = fmax(fabs(lo - first), fabs(hi - first - gaps * step));

  if (off <= ROUNDING * step || ((lo == 0 || lo == 1) && hi == lo + gaps)) return RD_KEYS_EXACT;
  ComplaintSet(doubt,
               "its %s runs from %g to %g, but the grid's points lie from %g to %g, and values are not "
               "interpolated; change it or -rd_domain",
               name, lo, hi, first, first + gaps * step);
  return off <= (1 + ROUNDING) * step ? RD_KEYS_NEAR : RD_KEYS_FAR;
}

bool RDInputOrient(RDInputBlock *block, int axis, double keys[], Complaint *complaint)
{
  const size_t n = block->extent[axis];

  if (!RDInputPlace(block, axis, n, keys, block->doubt)) return Complain(complaint, "%s", block->doubt->text);

  const bool falls = keys[0] > 0;

  for (size_t k = 0; k < n; k++)
    if (keys[k] != (double)(falls ? n - 1 - k : k))
      return Complain(complaint, "its %s neither rises nor falls; sort the arrays by it", RDInputAxisNames[axis]);
  if (falls == (block->stride[axis] < 0)) return true;
  block->start[axis] = n - block->start[axis] - block->count[axis];
  block->array += (ptrdiff_t)(block->count[axis] - 1) * block->stride[axis];
  block->stride[axis] = -block->stride[axis];
  return true;
}

int RDInputAxisNamed(const char name[])
{
  static const char *const names[RD_INPUT_AXES][4] = {
    {NULL}, {"z"}, {"y", "lat", "latitude"}, {"x", "lon", "longitude"}};
  int axis = RD_INPUT_AXES - 1;

  while (axis && !TextIsOneOf(name, names[axis])) axis--;
  return axis;
}

/* The mark and the values are often float32 with unlike numbers of digits, down to the -3.4e38 that people type. */
bool RDInputIsNoData(double value, double mark)
{
  const bool whole = mark == round(mark) && fabs(mark) <= 1 / DBL_EPSILON && value == round(value);

  return fabs(fabs(value) / FLT_MAX - 1) < 1e-3 || fabs(fabs(value) / DBL_MAX - 1) < 1e-3 || value == mark ||
         (!whole && isfinite(mark) && fabs(value - mark) <= FLT_EPSILON * fabs(mark));
}

/* Whole weights keep grey exact. */
double RDInputBrightness(const double rgba[4], double full)
{
  const double luma = (299 * rgba[0] + 587 * rgba[1] + 114 * rgba[2]) / (1000 * full), alpha = rgba[3] / full;

  return alpha * luma + (1 - alpha);
}
