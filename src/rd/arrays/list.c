/* A sheet with a line for each point, and a column for each axis and field. */
#include "rd/arrays/layout.h"

static ptrdiff_t ColumnOf(const RDLayout *layout, const char name[])
{
  ptrdiff_t found = NONE;
  int       best  = 0;

  for (size_t c = 0; layout->header && c < layout->sheet->columns; c++) {
    const int score = RDSheetNames(layout->header[c], name);

    if (score && score >= best) found = score == best ? SEVERAL : (ptrdiff_t)c;
    best = PetscMax(best, score);
  }
  return found == SEVERAL && best == 1 ? NONE : found;
}

size_t RDListFindColumns(const RDLayout *layout, ptrdiff_t column[])
{
  const RDInputBlock *block      = layout->block;
  const size_t        components = block->extent[0];
  size_t              found      = 0;

  for (size_t c = 0; c < components + X; c++) {
    const bool is_axis = c >= components + X - (size_t)block->dim && layout->sheet->columns > 1;

    column[c] = c < components ? ColumnOf(layout, block->names[c])
                : is_axis      ? ColumnOf(layout, RDInputAxisNames[c - components + 1])
                               : NONE;
  }
  /* A field may be called X: the better match keeps the column. */
  for (size_t a = components; a < components + X; a++)
    for (size_t c = 0; c < components; c++)
      if (column[a] >= 0 && column[a] == column[c])
        column[RDSheetNames(layout->header[column[a]], RDInputAxisNames[a - components + 1]) >
                   RDSheetNames(layout->header[column[a]], block->names[c])
                 ? c
                 : a] = NONE;
  for (size_t c = 0; c < components + X; c++) found += column[c] != NONE;
  return found;
}

/* Gives the columns without a known name to the axes, from x, and then to the fields, if their number leaves no doubt.
   An axis that gets one so is marked as guessed. */
static bool AssignColumns(const RDLayout *layout, ptrdiff_t column[], bool *guessed)
{
  const RDInputBlock *block      = layout->block;
  const size_t        components = block->extent[0], n = layout->sheet->columns;
  ptrdiff_t          *axis  = column + components - 1;
  size_t             *taken = memset(layout->count, 0, n * sizeof(size_t)), spare = n, fields = 0, axes = 0, next = 0;
  const bool          indexed = RDLayoutIsIndexed(layout);

  for (size_t c = 0; c < components + X; c++) {
    if (column[c] == SEVERAL || (column[c] >= 0 && taken[column[c]]++))
      return Complain(layout->complaint, "its header names %s more than once",
                      c < components ? block->names[c] : RDInputAxisNames[c - components + 1]);
    spare -= column[c] >= 0;
    if (column[c] == NONE && c < components) fields++;
    else if (column[c] == NONE && block->extent[c - components + 1] > 1) axes++;
  }
  if (indexed && !taken[0]++) spare--;

  const bool in_words = layout->header && RDLayoutKeys(layout->header + indexed, n - indexed, 1, layout->keys) == WORDS;

  *guessed = axes && spare >= axes + fields && !(in_words && RDInputPoints(block) > block->extent[X]);
  for (int a = X; a > 0; a--) {
    if (axis[a] != NONE || block->extent[a] == 1) continue;
    while (*guessed && taken[next]) next++;
    if (*guessed) axis[a] = (ptrdiff_t)next++, spare--;
    else if (block->extent[a] < RDInputPoints(block))
      return Complain(layout->complaint, "it has a row for each point, but no column named %s", RDInputAxisNames[a]);
    else if (indexed) axis[a] = 0;
  }
  for (size_t c = 0; c < components; c++) {
    if (column[c] != NONE) continue;
    if (fields < components || spare != fields || (in_words && components > 1))
      return Complain(layout->complaint, "it has a row for each point, but no column named %s", block->names[c]);
    while (taken[next]) next++;
    column[c] = (ptrdiff_t)next++;
  }
  return true;
}

/* Adds a column's place on an axis to the point of each row. */
static bool PlacePoints(const RDLayout *layout, int axis, size_t column, bool guessed, bool needed)
{
  const RDInputBlock *block = layout->block;
  const size_t n = RDInputPoints(block), stride = axis == X ? 1 : block->extent[X] * (axis == Y ? 1 : block->extent[Y]);
  const bool is_index = !guessed && !RDSheetNames(layout->header ? layout->header[column] : "", RDInputAxisNames[axis]);
  const RDKeys keys =
    RDLayoutKeys(RDLayoutRow(layout, layout->first) + column, n, layout->sheet->columns, layout->keys);
  bool placed = keys == NUMBERED && is_index && RDLayoutPlaceOnLine(layout, n, n);

  if (keys == NUMBERS) {
    const bool falls = layout->keys[0] > layout->keys[n - 1];

    placed = RDLayoutPlace(layout, axis, n, is_index ? RD_KEYS_FAR : RD_KEYS_NEAR);
    if (!placed && (needed || !guessed || (falls && RDLayoutPlaceOnLine(layout, n, n))))
      return Complain(layout->complaint, "in column %zu, %s", column + 1, layout->complaint->text);
  }
  for (size_t r = 0; keys != NUMBERS && !is_index && (needed || !guessed) && r < n; r++) /* to name the cell */
    if (!RDSheetValue(layout->sheet, layout->first + r, column, false, layout->keys)) return false;
  if (!placed && guessed && RDLayoutIsIndexed(layout)) return PlacePoints(layout, axis, 0, false, false);
  for (size_t r = 0; r < n; r++) layout->of_row[r] += (ptrdiff_t)((placed ? (size_t)layout->keys[r] : r) * stride);
  return true;
}

bool RDListRead(const RDLayout *layout, ptrdiff_t column[])
{
  const RDInputBlock *block      = layout->block;
  const RDSheet      *sheet      = layout->sheet;
  const size_t        components = block->extent[0], n = RDInputPoints(block);
  const bool          named = column[0] != NONE;
  bool                guessed, placed = false;

  if (!layout->header && sheet->whole_commas && sheet->columns == 2 && components == 1)
    return Complain(layout->complaint, "its commas may part an index from the values, or be decimal commas; put the "
                                       "names of the columns, or sep=; on a first line");
  if (sheet->stray_names && !named && sheet->columns > 1)
    return Complain(layout->complaint, "a heading names fields or axes, but not one for each of the %zu columns",
                    sheet->columns);
  if (!AssignColumns(layout, column, &guessed)) return false;
  memset(layout->of_row, 0, n * sizeof(ptrdiff_t));
  for (int a = X; a > 0; a--) {
    if (column[components - 1 + a] == NONE || block->extent[a] == 1) continue;
    if (!PlacePoints(layout, a, (size_t)column[components - 1 + a], guessed, !named || block->extent[a] < n))
      return false;
    placed = true;
  }
  if (placed && !RDLayoutDistinct(layout, layout->of_row, n))
    return Complain(layout->complaint, "it has a row for each point, but lists some point twice");
  for (size_t r = 0; r < n; r++)
    for (size_t c = 0; c < components; c++)
      if (!RDLayoutRead(layout, layout->first + r, (size_t)column[c], c, placed ? (size_t)layout->of_row[r] : r))
        return false;
  return true;
}
