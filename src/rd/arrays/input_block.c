/* How the array in a file maps to a rank's block. */
#include "rd/arrays/input_format.h"

enum { SHAPE_TEXT = 24 * RD_INPUT_MAX_RANK };

/* As NumPy prints it. */
static const char *ShapeText(const RDInputShape *shape, char text[SHAPE_TEXT])
{
  int length = snprintf(text, SHAPE_TEXT, "(");

  for (int a = 0; a < shape->rank; a++)
    length += snprintf(text + length, SHAPE_TEXT - length, "%s%zu", a ? ", " : "", shape->extent[a]);
  (void)snprintf(text + length, SHAPE_TEXT - length, shape->rank == 1 ? ",)" : ")");
  return text;
}

/* Axes of one point count on neither side, so that a row and a column both serve in one dimension. */
static bool Pair(const RDInputBlock *block, const RDInputShape *shape, int axis[RD_INPUT_AXES])
{
  int next = 0;

  for (int a = 0; a < RD_INPUT_AXES; a++) {
    axis[a] = -1;
    if (block->extent[a] == 1) continue;
    while (next < shape->rank && shape->extent[next] == 1) next++;
    if (next == shape->rank || shape->extent[next] != block->extent[a]) return false;
    axis[a] = next++;
  }
  while (next < shape->rank && shape->extent[next] == 1) next++;
  return next == shape->rank;
}

bool RDInputMatch(const RDInputBlock *block, const RDInputShape *shape, int axis[RD_INPUT_AXES], Complaint *complaint)
{
  static const char *const legend[] = {"nx,", "ny, nx", "nz, ny, nx"};
  const bool               several  = block->extent[0] > 1;
  RDInputShape             wanted = {0}, reversed = {.rank = shape->rank};
  char                     found_text[SHAPE_TEXT], wanted_text[SHAPE_TEXT];

  if (Pair(block, shape, axis)) return true;
  for (int a = 0; a < RD_INPUT_AXES; a++)
    if (a ? a >= RD_INPUT_AXES - block->dim : several) wanted.extent[wanted.rank++] = block->extent[a];
  for (int a = 0; a < shape->rank; a++) reversed.extent[a] = shape->extent[shape->rank - 1 - a];
  return Complain(complaint, "its shape is %s, but the grid needs (%s%s) = %s; %s", ShapeText(shape, found_text),
                  several ? "fields, " : "", several && block->dim == 1 ? "nx" : legend[block->dim - 1],
                  ShapeText(&wanted, wanted_text),
                  Pair(block, &reversed, axis) ? "transpose it" : "change the array or -da_grid_x/_y/_z");
}

void RDInputStore(const RDInputBlock *block, size_t position, double value)
{
  size_t offset = 0;

  for (int a = RD_INPUT_AXES - 1; a >= 0; a--) {
    const size_t local = position % block->extent[a] - block->start[a]; /* wraps around if before the block */

    if (local >= block->count[a]) return;
    offset += local * RDInputStride(block, a);
    position /= block->extent[a];
  }
  if (!position) block->array[offset] = value;
}
