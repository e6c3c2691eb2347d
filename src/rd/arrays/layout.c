/* Tells the layout of a sheet, and holds what the layouts share. */
#include "rd/arrays/layout.h"

RDKeys RDLayoutKeys(char *const cell[], size_t n, size_t stride, double keys[])
{
  const size_t word = RDSheetIsNumber(*cell, keys) ? 0 : strcspn(*cell, "0123456789=");
  const size_t skip = word + (word && (*cell)[word] == '=');

  for (size_t i = 0; i < n; i++) {
    const char *text = cell[i * stride];

    if (strncmp(text, *cell, skip) != 0 || !RDSheetIsNumber(text + skip, &keys[i]) || isnan(keys[i])) return WORDS;
  }
  /* R writes -1 in a name as X.1 */
  return !word ? NUMBERS : strchr(".-", (*cell)[word - 1]) ? WORDS : NUMBERED;
}

bool RDLayoutDistinct(const RDLayout *layout, const ptrdiff_t place[], size_t n)
{
  memset(layout->count, 0, n * sizeof(size_t));
  for (size_t i = 0; i < n; i++)
    if (place[i] != NONE && layout->count[place[i]]++) return false;
  return true;
}

bool RDLayoutPlace(const RDLayout *layout, int axis, size_t n, RDInputFit least)
{
  Complaint        doubt = {""};
  const RDInputFit fit   = RDInputPlace(layout->block, axis, n, layout->keys, &doubt);

  if (fit < least) return Complain(layout->complaint, "%s", doubt.text);
  if (fit < RD_KEYS_EXACT) *layout->block->doubt = doubt;
  return true;
}

bool RDLayoutPlaceOnLine(const RDLayout *layout, size_t n, size_t places)
{
  Complaint doubt;

  return RDInputPlace(&(RDInputBlock){.extent = {places}}, 0, n, layout->keys, &doubt);
}

bool RDLayoutRead(const RDLayout *layout, size_t row, size_t column, size_t component, size_t point)
{
  double value;

  if (!RDSheetValue(layout->sheet, row, column, layout->block->gaps, &value)) return false;
  RDInputStore(layout->block, component, point, value);
  return true;
}

bool RDLayoutIsIndexed(const RDLayout *layout)
{
  return layout->sheet->columns > 1 && (layout->sheet->labelled || (layout->header && !*layout->header[0]));
}

/* Any other sheet: its shape must be the grid's, but for axes of one point. */
static bool ReadPlain(const RDLayout *layout, size_t skip)
{
  RDSheet            *sheet = layout->sheet;
  const RDInputBlock *block = layout->block;
  RDInputShape        shape = {.rank = 2, .extent = {sheet->rows, sheet->columns - skip}};
  const size_t        rows  = block->extent[0] * block->extent[1] * block->extent[2];
  double              value;

  if (!RDInputMatch(block, &shape, layout->complaint)) {
    if (rows > block->extent[Y] && block->extent[Y] > 1)
      ComplaintSet(layout->complaint, "%s. As text that is %zu lines of %zu values", layout->complaint->text, rows,
                   block->extent[X]);
    if (sheet->heading_line)
      ComplaintSet(layout->complaint, "%s. The lines before line %zu were taken as headings", layout->complaint->text,
                   sheet->row[0].line);
    return false;
  }
  for (size_t r = 0; r < sheet->rows; r++)
    for (size_t c = skip; c < sheet->columns; c++) {
      if (!RDSheetValue(sheet, r, c, block->gaps, &value)) return false;
      RDInputPut(block, &shape, (size_t[]){r, c - skip}, value);
    }
  return true;
}

/* Whether the first row numbers the columns from 0, as pandas does. */
static bool CountsColumns(const RDLayout *layout)
{
  char number[24];

  for (size_t c = 0; c < layout->sheet->columns; c++) {
    (void)snprintf(number, sizeof(number), "%zu", c);
    if (strcmp(RDLayoutRow(layout, 0)[c], number) != 0) return false;
  }
  return true;
}

static void PromoteFirstRow(RDLayout *layout)
{
  layout->first  = 1;
  layout->header = RDLayoutRow(layout, 0);
}

static bool ReadSheet(RDLayout *layout, ptrdiff_t column[])
{
  const RDInputBlock *block = layout->block;
  const RDSheet      *sheet = layout->sheet;
  const size_t        nx = block->extent[X], points = RDInputPoints(block), rows = block->extent[0] * points / nx;
  const size_t skip = RDMatrixHasIndex(layout) || sheet->columns == nx + 1, names = RDListFindColumns(layout, column);
  const bool   wide = sheet->columns == skip + nx;

  if (names && sheet->rows == points && points > 1) return RDListRead(layout, column);
  if (wide && sheet->labelled && (block->extent[0] > 1 || sheet->rows > rows)) {
    bool named;

    if (!RDMatrixFindNames(layout, &named)) return false;
    if (named) return RDMatrixRead(layout, 1, true);
  }
  if (wide && sheet->rows == rows + 1 && !layout->header && sheet->rows != points) PromoteFirstRow(layout);
  if (wide && sheet->rows == rows + layout->first && !(sheet->rows == points && skip && !RDMatrixHasIndex(layout)))
    return RDMatrixRead(layout, skip, false);
  if (sheet->rows == points + 1 && !layout->header && CountsColumns(layout)) {
    PromoteFirstRow(layout);
    if (sheet->columns == 1)
      ComplaintSet(block->doubt, "it has one value too many; the first, 0, is taken as a heading");
  }
  if (sheet->rows == points + layout->first && sheet->columns >= block->extent[0] && points > 1)
    return RDListRead(layout, column);
  if (names > 1)
    return Complain(layout->complaint, "it lists %zu points, but the grid has %zu; change the list or -da_grid_x/_y/_z",
                    sheet->rows, points);
  return ReadPlain(layout, RDMatrixHasIndex(layout));
}

static bool ReadCells(RDSheet *sheet, const RDInputBlock *block, Complaint *complaint)
{
  bool         ok     = RDSheetSplit(sheet, block);
  const size_t most   = PetscMax(PetscMax(sheet->rows, sheet->columns), block->extent[0] + X);
  ptrdiff_t   *places = calloc(3 * most, sizeof(ptrdiff_t));
  RDLayout     layout = {.sheet     = sheet,
                         .block     = block,
                         .complaint = complaint,
                         .header    = sheet->header,
                         .keys      = calloc(most, sizeof(double)),
                         .count     = calloc(most, sizeof(size_t))};

  if (ok && !(places && layout.keys && layout.count)) ok = ComplainOfMemory(complaint);
  if (ok) {
    layout.of_row    = places + most;
    layout.of_column = places + 2 * most;
    ok               = ReadSheet(&layout, places) && RDSheetCheckMarks(sheet);
  }
  free(places);
  free(layout.keys);
  free(layout.count);
  return ok;
}

bool RDInputText(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  RDSheet sheet;
  bool    ok =
    RDSheetLoad(path, &sheet, complaint) || Complain(complaint, "%s. An array may also be .npy", complaint->text);

  ok = ok && (RDSheetIsRaster(&sheet) ? RDRasterRead(&sheet, block) : ReadCells(&sheet, block, complaint));
  RDSheetFree(&sheet);
  return ok;
}
