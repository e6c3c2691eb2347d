/* Where the cells of a sheet belong: it is a raster, a matrix with a line for each y, or a list with one for each
   point. Names and coordinates are believed where a sheet has them; where it has none, only its shape tells. */
#include "rd/arrays/sheet.h"
#include <ctype.h>

enum { X = RD_INPUT_AXES - 1, Y = X - 1, NONE = -1, SEVERAL = -2 };

typedef struct {
  RDSheet            *sheet;
  const RDInputBlock *block;
  Complaint          *complaint;
  size_t              first;              /* row of values: 1 if the sheet's first row turns out to be the header */
  char              **header;             /* or NULL */
  double             *keys;               /* room for a row or a column */
  ptrdiff_t          *of_row, *of_column; /* where each goes, or NONE */
  size_t             *count;              /* room for one for each component, or row or column */
} Layout;

static char **Row(const Layout *layout, size_t r)
{
  return layout->sheet->cell + r * layout->sheet->columns;
}

typedef enum { WORDS, NUMBERED, NUMBERS } Keys;

/* Reads n cells, a stride apart, as numbers, or as one word with numbers after it: V1, X0.5, y=-2. */
static Keys ReadKeys(char *const cell[], size_t n, size_t stride, double keys[])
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

/* Whether n places, of which some may be NONE, hold no place twice. */
static bool AreDistinct(const Layout *layout, const ptrdiff_t place[], size_t n)
{
  memset(layout->count, 0, n * sizeof(size_t));
  for (size_t i = 0; i < n; i++)
    if (place[i] != NONE && layout->count[place[i]]++) return false;
  return true;
}

/* Places the keys on an axis. They must fit at least as well as `least`, and draw a warning unless they do exactly. */
static bool Place(const Layout *layout, int axis, size_t n, RDInputFit least)
{
  Complaint        doubt = {""};
  const RDInputFit fit   = RDInputPlace(layout->block, axis, n, layout->keys, &doubt);

  if (fit < least) return Complain(layout->complaint, "%s", doubt.text);
  if (fit < RD_KEYS_EXACT) *layout->block->doubt = doubt;
  return true;
}

/* The same for numbers that need not be coordinates: those of fields, of stacked rows, or in words. */
static bool PlaceOnLine(const Layout *layout, size_t n, size_t places)
{
  Complaint doubt;

  return RDInputPlace(&(RDInputBlock){.extent = {places}}, 0, n, layout->keys, &doubt);
}

static bool Read(const Layout *layout, size_t row, size_t column, size_t component, size_t point)
{
  double value;

  if (!RDSheetValue(layout->sheet, row, column, layout->block->gaps, &value)) return false;
  RDInputStore(layout->block, component, point, value == layout->sheet->no_data ? NAN : value);
  return true;
}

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

static bool IsIndexed(const Layout *layout)
{
  return layout->sheet->columns > 1 && (layout->sheet->labelled || (layout->header && !*layout->header[0]));
}

/* A matrix */

/* Whether the first column holds no values. A header shows that by an empty corner, or by a word before an index. */
static bool HasSureIndex(const Layout *layout)
{
  const size_t n = layout->sheet->columns - 1;
  double       value;

  if (IsIndexed(layout)) return true;
  return layout->header && n > 1 && !RDSheetIsNumber(layout->header[0], &value) &&
         ReadKeys(layout->header + 1, n, 1, layout->keys) == NUMBERS && PlaceOnLine(layout, n, n);
}

/* Places the rows by the fields that their labels, or comments above them, name; false unless each has its share. */
static bool PlaceByName(const Layout *layout, int least)
{
  const RDInputBlock *block = layout->block;
  const size_t        share = block->extent[1] * block->extent[2];

  memset(layout->count, 0, block->extent[0] * sizeof(size_t));
  for (size_t r = 0; r < layout->sheet->rows; r++) {
    const ptrdiff_t c = least ? ComponentOf(block, *Row(layout, r), least) : layout->sheet->row[r].section;

    layout->of_row[r] = c == NONE || r < layout->first ? NONE : (ptrdiff_t)((size_t)c * share + layout->count[c]++);
  }
  for (size_t c = 0; c < block->extent[0]; c++)
    if (layout->count[c] != share) return false;
  return true;
}

/* Reorders the rows by the first column, which counts either all of them or those of each plane. */
static bool PlaceByIndex(const Layout *layout, RDInputFit least)
{
  const RDSheet *sheet = layout->sheet;
  const size_t   n = sheet->rows - layout->first, ny = layout->block->extent[Y];
  ptrdiff_t     *place = layout->of_row + layout->first;
  const Keys     keys  = ReadKeys(Row(layout, layout->first), n, sheet->columns, layout->keys);
  size_t         span  = ny;

  if (keys == WORDS && layout->block->extent[0] > 1 && n == layout->block->extent[0])
    return Complain(layout->complaint,
                    "its rows, \"%.40s\" and on, are not named for the fields, %s and on; rename them",
                    *Row(layout, layout->first), layout->block->names[0]);
  if (keys == WORDS)
    return sheet->labelled || Complain(layout->complaint, "its first column is neither all numbers nor all names");
  if (ny == 1 && least == RD_KEYS_NEAR) return Complain(layout->complaint, "no header shows it to be one");
  if (n == 1) return true;

  const bool may_count = least == RD_KEYS_FAR || fabs(layout->keys[1] - layout->keys[0]) == 1;

  if (n > ny && may_count && sheet->row[sheet->rows - 1].section == NONE && PlaceOnLine(layout, n, n)) span = n;
  else if (keys == NUMBERED && !PlaceOnLine(layout, n, ny)) return true;
  else if (keys == NUMBERS && !Place(layout, Y, n, least)) return false;
  for (size_t r = 0; r < n; r++) place[r] += (ptrdiff_t)layout->keys[r] - place[r] % (ptrdiff_t)span;
  return AreDistinct(layout, place, n) || Complain(layout->complaint, "its first column has an index twice");
}

static bool PlaceColumns(const Layout *layout, size_t skip, RDInputFit least)
{
  const size_t nx   = layout->block->extent[X];
  const Keys   keys = layout->header ? ReadKeys(layout->header + skip, nx, 1, layout->keys) : WORDS;

  if (keys == NUMBERS && !Place(layout, X, nx, least)) return false;
  if (keys == WORDS && layout->first) return Complain(layout->complaint, "its first row is not all numbers");

  const bool by_keys = keys == NUMBERS || (keys == NUMBERED && PlaceOnLine(layout, nx, nx));

  for (size_t i = 0; i < nx; i++) layout->of_column[i] = by_keys ? (ptrdiff_t)layout->keys[i] : (ptrdiff_t)i;
  return AreDistinct(layout, layout->of_column, nx) || Complain(layout->complaint, "its header has an index twice");
}

static bool HoldsX(const Layout *layout, char *const cell[])
{
  const size_t nx = layout->block->extent[X];
  Complaint    doubt;

  return ReadKeys(cell, nx, 1, layout->keys) == NUMBERS &&
         RDInputPlace(layout->block, X, nx, layout->keys, &doubt) == RD_KEYS_EXACT;
}

/* `skip` is 1 if there is an index column. */
static bool ReadMatrix(Layout *layout, size_t skip, bool named)
{
  const RDInputBlock *block = layout->block;
  const RDSheet      *sheet = layout->sheet;
  const size_t        nx = block->extent[X], share = block->extent[1] * block->extent[2];
  const bool          sure = HasSureIndex(layout);

  for (size_t r = 0; named && r < sheet->rows; r++) /* the header may be a row like the others */
    if (layout->of_row[r] == NONE && (RDSheetNames(*Row(layout, r), "x") || (!r && HoldsX(layout, Row(layout, r) + 1))))
      layout->header = Row(layout, r);
  if (!named && !PlaceByName(layout, 0)) {
    if (sheet->row[0].section > 0)
      return Complain(layout->complaint, "a comment names its first rows for %s, but not each field has %zu rows",
                      block->names[sheet->row[0].section], share);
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
                    sheet->rows, sheet->columns, block->extent[0] * share, nx, layout->first ? "line" : "column",
                    layout->complaint->text);
  }
  for (size_t r = layout->first; r < sheet->rows; r++) {
    const size_t row = (size_t)layout->of_row[r];

    for (size_t i = 0; layout->of_row[r] != NONE && i < nx; i++)
      if (!Read(layout, r, skip + i, row / share, row % share * nx + (size_t)layout->of_column[i])) return false;
  }
  return true;
}

/* A list of points */

static ptrdiff_t ColumnOf(const Layout *layout, const char name[])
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

/* The columns of the fields, and then of z, y and x; NONE where the header has no such name. Gives how many it has. */
static size_t FindColumns(const Layout *layout, ptrdiff_t column[])
{
  const RDInputBlock *block      = layout->block;
  const size_t        components = block->extent[0];
  size_t              found      = 0;

  for (size_t c = 0; c < components + X; c++) {
    const bool is_axis = c >= components + X - (size_t)block->dim && layout->sheet->columns > 1;

    column[c] = c < components ? ColumnOf(layout, block->names[c])
                : is_axis      ? ColumnOf(layout, RDInputAxisNames[c - components + 1])
                               : NONE;
    found += column[c] != NONE;
  }
  return found;
}

/* Gives the columns without a known name to the axes, from x, and then to the fields, if their number leaves no doubt.
   An axis that gets one so is marked as guessed. */
static bool AssignColumns(const Layout *layout, ptrdiff_t column[], bool *guessed)
{
  const RDInputBlock *block      = layout->block;
  const size_t        components = block->extent[0], n = layout->sheet->columns;
  ptrdiff_t          *axis  = column + components - 1;
  size_t             *taken = memset(layout->count, 0, n * sizeof(size_t)), spare = n, fields = 0, axes = 0, next = 0;
  const bool          indexed = IsIndexed(layout);

  for (size_t c = 0; c < components + X; c++) {
    if (column[c] == SEVERAL || (column[c] >= 0 && taken[column[c]]++))
      return Complain(layout->complaint, "its header names %s more than once",
                      c < components ? block->names[c] : RDInputAxisNames[c - components + 1]);
    spare -= column[c] >= 0;
    if (column[c] == NONE && c < components) fields++;
    else if (column[c] == NONE && block->extent[c - components + 1] > 1) axes++;
  }
  if (indexed && !taken[0]++) spare--;

  const bool in_words = layout->header && ReadKeys(layout->header + indexed, n - indexed, 1, layout->keys) == WORDS;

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
static bool PlacePoints(const Layout *layout, int axis, size_t column, bool guessed, bool needed)
{
  const RDInputBlock *block = layout->block;
  const size_t n = RDInputPoints(block), stride = axis == X ? 1 : block->extent[X] * (axis == Y ? 1 : block->extent[Y]);
  const bool is_index = !guessed && !RDSheetNames(layout->header ? layout->header[column] : "", RDInputAxisNames[axis]);
  const Keys keys     = ReadKeys(Row(layout, layout->first) + column, n, layout->sheet->columns, layout->keys);
  bool       placed   = keys == NUMBERED && is_index && PlaceOnLine(layout, n, n);

  if (keys == NUMBERS) {
    const bool falls = layout->keys[0] > layout->keys[n - 1];

    placed = Place(layout, axis, n, is_index ? RD_KEYS_FAR : RD_KEYS_NEAR);
    if (!placed && (needed || !guessed || (falls && PlaceOnLine(layout, n, n))))
      return Complain(layout->complaint, "in column %zu, %s", column + 1, layout->complaint->text);
  } else if (!is_index && (needed || !guessed))
    return Complain(layout->complaint, "column %zu is not all numbers, as %s must be", column + 1,
                    RDInputAxisNames[axis]);
  if (!placed && guessed && IsIndexed(layout)) return PlacePoints(layout, axis, 0, false, false);
  for (size_t r = 0; r < n; r++) layout->of_row[r] += (ptrdiff_t)((placed ? (size_t)layout->keys[r] : r) * stride);
  return true;
}

static bool ReadList(const Layout *layout, ptrdiff_t column[])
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
  if (placed && !AreDistinct(layout, layout->of_row, n))
    return Complain(layout->complaint, "it has a row for each point, but lists some point twice");
  for (size_t r = 0; r < n; r++)
    for (size_t c = 0; c < components; c++)
      if (!Read(layout, layout->first + r, (size_t)column[c], c, placed ? (size_t)layout->of_row[r] : r)) return false;
  return true;
}

/* Any other sheet: its shape must be the grid's, but for axes of one point. A raster has its top row first. */
static bool ReadPlain(const Layout *layout, size_t skip)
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
    if (sheet->heading_line && !sheet->is_raster)
      ComplaintSet(layout->complaint, "%s. The lines before line %zu were taken as headings", layout->complaint->text,
                   sheet->row[0].line);
    return false;
  }
  for (size_t r = 0; r < sheet->rows; r++)
    for (size_t c = skip; c < sheet->columns; c++) {
      if (!RDSheetValue(sheet, r, c, block->gaps, &value)) return false;
      RDInputPut(block, &shape, (size_t[]){sheet->is_raster ? sheet->rows - 1 - r : r, c - skip},
                 value == sheet->no_data ? NAN : value);
    }
  return true;
}

/* Whether the first row numbers the columns from 0, as pandas does. */
static bool CountsColumns(const Layout *layout)
{
  char number[24];

  for (size_t c = 0; c < layout->sheet->columns; c++) {
    (void)snprintf(number, sizeof(number), "%zu", c);
    if (strcmp(Row(layout, 0)[c], number) != 0) return false;
  }
  return true;
}

static void PromoteFirstRow(Layout *layout)
{
  layout->first  = 1;
  layout->header = Row(layout, 0);
}

static bool ReadSheet(Layout *layout, ptrdiff_t column[])
{
  const RDInputBlock *block = layout->block;
  const RDSheet      *sheet = layout->sheet;
  const size_t        nx = block->extent[X], points = RDInputPoints(block), rows = block->extent[0] * points / nx;
  const size_t        skip = HasSureIndex(layout) || sheet->columns == nx + 1, names = FindColumns(layout, column);
  const bool          wide = sheet->columns == skip + nx;

  if (sheet->is_raster) return ReadPlain(layout, 0);
  if (names && sheet->rows == points && points > 1) return ReadList(layout, column);
  if (wide && sheet->labelled && (block->extent[0] > 1 || sheet->rows > rows)) {
    if (PlaceByName(layout, 2) || PlaceByName(layout, 1)) return ReadMatrix(layout, 1, true);
    for (size_t r = 0; r < sheet->rows; r++)
      if (ComponentOf(block, *Row(layout, r), 2) != NONE)
        return Complain(layout->complaint, "some of its rows are named for fields, but not %zu for each of the %zu",
                        rows / block->extent[0], block->extent[0]);
  }
  if (wide && sheet->rows == rows + 1 && !layout->header && sheet->rows != points) PromoteFirstRow(layout);
  if (wide && sheet->rows == rows + layout->first && !(sheet->rows == points && skip && !HasSureIndex(layout)))
    return ReadMatrix(layout, skip, false);
  if (sheet->rows == points + 1 && !layout->header && CountsColumns(layout)) {
    PromoteFirstRow(layout);
    if (sheet->columns == 1)
      ComplaintSet(block->doubt, "it has one value too many; the first, 0, is taken as a heading");
  }
  if (sheet->rows == points + layout->first && sheet->columns >= block->extent[0] && points > 1)
    return ReadList(layout, column);
  if (names > 1)
    return Complain(layout->complaint, "it lists %zu points, but the grid has %zu; change the list or -da_grid_x/_y/_z",
                    sheet->rows, points);
  return ReadPlain(layout, HasSureIndex(layout));
}

bool RDInputText(const char path[], const RDInputBlock *block, Complaint *complaint)
{
  RDSheet      sheet;
  bool         ok     = RDSheetRead(path, block, &sheet, complaint);
  const size_t most   = PetscMax(PetscMax(sheet.rows, sheet.columns), block->extent[0] + X);
  ptrdiff_t   *places = calloc(3 * most, sizeof(ptrdiff_t));
  Layout       layout = {.sheet     = &sheet,
                         .block     = block,
                         .complaint = complaint,
                         .header    = sheet.header,
                         .keys      = calloc(most, sizeof(double)),
                         .count     = calloc(most, sizeof(size_t))};

  if (ok && !(places && layout.keys && layout.count)) ok = Complain(complaint, "there is not enough memory to read it");
  if (ok) {
    layout.of_row    = places + most;
    layout.of_column = places + 2 * most;
    ok               = ReadSheet(&layout, places) && RDSheetCheckMarks(&sheet);
  }
  free(places);
  free(layout.keys);
  free(layout.count);
  RDSheetFree(&sheet);
  return ok;
}
