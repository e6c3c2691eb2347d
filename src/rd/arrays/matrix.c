/* A sheet with a line for each y, and further planes and fields one below another. */
#include "rd/arrays/layout.h"

/* The component that a cell names best, or NONE */
static ptrdiff_t ComponentOf(const RDInputBlock *block, const char cell[], int least)
{
  ptrdiff_t found = NONE;

  for (size_t c = 0; c < block->extent[0]; c++) {
    const int score = RDSheetNames(cell, block->names[c]);

    if (score < least) continue;
    found = (ptrdiff_t)c;
    least = score + 1;
  }
  return found;
}

bool RDMatrixHasIndex(const RDLayout *layout)
{
  const size_t n = layout->sheet->columns - 1;
  double       value;

  if (RDLayoutIsIndexed(layout)) return true;
  return layout->header && n > 1 && !RDSheetIsNumber(layout->header[0], &value) &&
         RDLayoutKeys(layout->header + 1, n, 1, layout->keys) == NUMBERS && RDLayoutPlaceOnLine(layout, n, n);
}

/* Places the rows by the fields that their labels, or comments above them, name; false unless each has as many as it
 * needs. */
static bool PlaceByName(const RDLayout *layout, int least)
{
  const RDInputBlock *block     = layout->block;
  const size_t        per_field = block->extent[1] * block->extent[2];

  memset(layout->count, 0, block->extent[0] * sizeof(size_t));
  for (size_t r = 0; r < layout->sheet->rows; r++) {
    const ptrdiff_t c = least ? ComponentOf(block, *RDLayoutRow(layout, r), least) : layout->sheet->row[r].section;

    layout->of_row[r] = c == NONE || r < layout->first ? NONE : (ptrdiff_t)((size_t)c * per_field + layout->count[c]++);
  }
  for (size_t c = 0; c < block->extent[0]; c++)
    if (layout->count[c] != per_field) return false;
  return true;
}

bool RDMatrixFindNames(const RDLayout *layout, bool *named)
{
  const RDInputBlock *block = layout->block;

  *named = PlaceByName(layout, 3) || PlaceByName(layout, 2) || PlaceByName(layout, 1);
  for (size_t r = 0; !*named && r < layout->sheet->rows; r++)
    if (ComponentOf(block, *RDLayoutRow(layout, r), 2) != NONE)
      return Complain(layout->complaint, "some of its rows are named for fields, but not %zu for each of the %zu",
                      block->extent[1] * block->extent[2], block->extent[0]);
  return true;
}

/* Reorders the rows by the first column, which counts either all of them or those of each plane. */
static bool PlaceByIndex(const RDLayout *layout, RDInputFit least)
{
  const RDSheet *sheet = layout->sheet;
  const size_t   n = sheet->rows - layout->first, ny = layout->block->extent[Y];
  ptrdiff_t     *place = layout->of_row + layout->first;
  const RDKeys   keys  = RDLayoutKeys(RDLayoutRow(layout, layout->first), n, sheet->columns, layout->keys);
  size_t         span  = ny;

  if (keys == WORDS && layout->block->extent[0] > 1 && n == layout->block->extent[0])
    return Complain(layout->complaint,
                    "its rows, \"%.40s\" and on, are not named for the fields, %s and on; rename them",
                    *RDLayoutRow(layout, layout->first), layout->block->names[0]);
  if (keys == WORDS)
    return sheet->labelled || Complain(layout->complaint, "its first column is neither all numbers nor all names");
  if (ny == 1 && least == RD_KEYS_NEAR) return Complain(layout->complaint, "no header shows it to be one");
  if (n == 1) return true;

  const bool may_count = least == RD_KEYS_FAR || fabs(layout->keys[1] - layout->keys[0]) == 1;

  if (n > ny && may_count && sheet->row[sheet->rows - 1].section == NONE && RDLayoutPlaceOnLine(layout, n, n)) span = n;
  else if (keys == NUMBERED && !RDLayoutPlaceOnLine(layout, n, ny)) return true;
  else if (keys == NUMBERS && !RDLayoutPlace(layout, Y, n, least)) return false;
  for (size_t r = 0; r < n; r++) place[r] += (ptrdiff_t)layout->keys[r] - place[r] % (ptrdiff_t)span;
  return RDLayoutDistinct(layout, place, n) || Complain(layout->complaint, "its first column has an index twice");
}

static bool PlaceColumns(const RDLayout *layout, size_t skip, RDInputFit least)
{
  const size_t nx   = layout->block->extent[X];
  const RDKeys keys = layout->header ? RDLayoutKeys(layout->header + skip, nx, 1, layout->keys) : WORDS;

  if (keys == NUMBERS && !RDLayoutPlace(layout, X, nx, least)) return false;
  if (keys == WORDS && layout->first) return Complain(layout->complaint, "its first row is not all numbers");

  const bool by_keys = keys == NUMBERS || (keys == NUMBERED && RDLayoutPlaceOnLine(layout, nx, nx));

  for (size_t i = 0; i < nx; i++) layout->of_column[i] = by_keys ? (ptrdiff_t)layout->keys[i] : (ptrdiff_t)i;
  return RDLayoutDistinct(layout, layout->of_column, nx) ||
         Complain(layout->complaint, "its header has an index twice");
}

static bool HoldsX(const RDLayout *layout, char *const cell[])
{
  const size_t nx = layout->block->extent[X];
  Complaint    doubt;

  return RDLayoutKeys(cell, nx, 1, layout->keys) == NUMBERS &&
         RDInputPlace(layout->block, X, nx, layout->keys, &doubt) == RD_KEYS_EXACT;
}

bool RDMatrixRead(RDLayout *layout, size_t skip, bool named)
{
  const RDInputBlock *block = layout->block;
  const RDSheet      *sheet = layout->sheet;
  const size_t        nx = block->extent[X], per_field = block->extent[1] * block->extent[2];
  const bool          sure = RDMatrixHasIndex(layout);

  for (size_t r = 0; named && r < sheet->rows; r++) /* the header may be a row like the others */
    if (layout->of_row[r] == NONE &&
        (RDSheetNames(*RDLayoutRow(layout, r), "x") || (!r && HoldsX(layout, RDLayoutRow(layout, r) + 1))))
      layout->header = RDLayoutRow(layout, r);
  if (!named && !PlaceByName(layout, 0)) {
    if (sheet->row[0].section > 0)
      return Complain(layout->complaint, "a comment names its first rows for %s, but not each field has %zu rows",
                      block->names[sheet->row[0].section], per_field);
    for (size_t r = 0; r < sheet->rows; r++) layout->of_row[r] = (ptrdiff_t)r - (ptrdiff_t)layout->first;
  }
  if (skip && layout->header && block->extent[Y] > 1 && RDSheetNames(layout->header[0], "x"))
    return Complain(layout->complaint,
                    "its first column is headed x, but a matrix has a line for each y; transpose it");

  /* With a row and a column too many, plain values at the corners of the cells must not pass for coordinates. */
  const RDInputFit least = sure ? RD_KEYS_FAR : layout->first && skip ? RD_KEYS_EXACT : RD_KEYS_NEAR;

  if (!PlaceColumns(layout, skip, layout->first ? PetscMax(least, RD_KEYS_NEAR) : RD_KEYS_FAR) ||
      (skip && !named && !PlaceByIndex(layout, least))) {
    if (sure) return false;
    return Complain(layout->complaint,
                    "its shape is (%zu, %zu), but the grid needs %zu lines of %zu values; and its first %s cannot be "
                    "taken for an index: %s",
                    sheet->rows, sheet->columns, block->extent[0] * per_field, nx, layout->first ? "line" : "column",
                    layout->complaint->text);
  }
  for (size_t r = layout->first; r < sheet->rows; r++) {
    const size_t row = (size_t)layout->of_row[r];

    for (size_t i = 0; layout->of_row[r] != NONE && i < nx; i++)
      if (!RDLayoutRead(layout, r, skip + i, row / per_field, row % per_field * nx + (size_t)layout->of_column[i]))
        return false;
  }
  return true;
}
