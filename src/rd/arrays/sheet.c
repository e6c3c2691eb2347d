/* Splits text into cells, and tells the headings from the rows. */
#include "rd/arrays/sheet.h"
#include <ctype.h>
#include <strings.h>

enum { MAX_NUMBER = 400, BLANKS = ' ' };

typedef struct {
  const char *start, *end;
} Span;

static bool IsBlank(char c)
{
  return c == ' ' || c == '\t';
}

static Span Trim(Span span)
{
  while (span.start < span.end && IsBlank(*span.start)) span.start++;
  while (span.start < span.end && IsBlank(span.end[-1])) span.end--;
  return span;
}

static bool IsEmpty(Span span)
{
  return span.start == span.end;
}

/* A # starts a comment, unless it starts a spreadsheet's error, such as #N/A or #DIV/0! */
static const char *EndOfData(const char *at)
{
  for (at += strcspn(at, "#\n"); *at == '#'; at += 1 + strcspn(at + 1, "#\n")) {
    const size_t length = strspn(at + 1, "ABCDEFGHIJKLMNOPQRSTUVWXYZ/0");

    if (strncmp(at, "#N/A", 4) != 0 && (length < 3 || at[1 + length] != '!')) break;
  }
  return at;
}

/* The next line, without its comment: # as NumPy writes them, or % as in MATLAB. */
static Span NextLine(const char **at)
{
  const char *end  = strchrnul(*at, '\n');
  Span        line = Trim((Span){*at, EndOfData(*at)});

  *at = end + (*end == '\n');
  if (!IsEmpty(line) && *line.start == '%') line.end = line.start;
  return line;
}

/* Takes the next cell off a line, without blanks and quotes. */
static Span NextCell(char separator, Span *line)
{
  Span cell   = {line->start, line->start};
  bool quoted = false;

  for (; cell.end < line->end; cell.end++) {
    if (*cell.end == '"') quoted = !quoted;
    if (!quoted && (separator == BLANKS ? IsBlank(*cell.end) : *cell.end == separator)) break;
  }
  *line = Trim((Span){cell.end + (cell.end < line->end), line->end});
  cell  = Trim(cell);
  if (cell.end - cell.start >= 2 && strchr("\"'", *cell.start) && cell.end[-1] == *cell.start)
    cell = Trim((Span){cell.start + 1, cell.end - 1});
  return cell;
}

/* A comma separates unless something else does: in "0,5 0,25" and "0,5;0,25" it is a decimal mark. */
static char SeparatorOf(Span line)
{
  bool quoted = false, comma = false, blank = false, both = false;

  for (const char *at = line.start; at < line.end; at++) {
    if (*at == '"') quoted = !quoted;
    if (quoted) continue;
    if (*at == ';' || *at == '|') return *at;
    comma |= *at == ',';
    blank |= IsBlank(*at);
    both |= *at == ',' && (IsBlank(at[1]) || (at > line.start && IsBlank(at[-1])));
  }
  return comma && (both || !blank) ? ',' : BLANKS;
}

/* The last line with a digit, which is no heading, and so shows what a row looks like */
static Span LastRow(const char text[])
{
  Span last = {text, text};

  while (*text) {
    const Span line = NextLine(&text);

    if (line.start + strcspn(line.start, "0123456789\n") < line.end) last = line;
  }
  return last;
}

/* A spreadsheet may declare it on the first line, as "sep=;". */
static char FindSeparator(const char text[], Span row)
{
  const char *declared = text + (*text == '"');

  if (!TextStartsWith(declared, "sep=") || !declared[4] || !strchr(",;|:\t ", declared[4])) return SeparatorOf(row);
  return IsBlank(declared[4]) ? BLANKS : declared[4];
}

static bool IsNumber(Span cell, double *value)
{
  static const char *const truths[] = {"false", "true", NULL}, *const gaps[] = {"NA",   "N/A",  "#N/A",
                                                                                "<NA>", "null", NULL};
  const size_t length = (size_t)(cell.end - cell.start);
  char         digits[MAX_NUMBER + 1], *end;

  if (!length || length > MAX_NUMBER) return false;
  for (size_t i = 0; i < length; i++) {
    const char c = cell.start[i];

    if (c == 'x' || c == 'X') return false;
    digits[i] = c == ',' ? '.' : c == 'd' || c == 'D' ? 'e' : c;
  }
  digits[length] = 0;
  *value         = TextToNumber(digits, &end);
  if (!*end) return true;
  *value = TextIsOneOf(digits, truths) ? (double)!strcasecmp(digits, "true") : NAN;
  return !isnan(*value) || TextIsOneOf(digits, gaps);
}

bool RDSheetIsNumber(const char cell[], double *value)
{
  return IsNumber((Span){cell, cell + strlen(cell)}, value);
}

bool RDSheetValue(RDSheet *sheet, size_t row, size_t column, bool gaps, double *value)
{
  const char  *cell = sheet->cell[row * sheet->columns + column], *comma = strchr(cell, ',');
  const char  *digits = cell + (*cell == '-' || *cell == '+');
  const size_t line   = sheet->row[row].line;

  column += sheet->indent + 1;
  *value = NAN;
  if (!*cell)
    return gaps || Complain(sheet->complaint, "line %zu has no value in column %zu; fill every cell", line, column);
  if (!RDSheetIsNumber(cell, value) || (!isfinite(*value) && !(gaps && isnan(*value))))
    return Complain(sheet->complaint, "line %zu, column %zu: \"%.40s\" is not a finite number such as -1234.5 or 1e-3",
                    line, column, cell);
  if (strchr(cell, '.')) sheet->point = line;
  if (!comma) return true;
  sheet->comma = line;
  if (sheet->separator == ';' || comma == digits || comma - digits > 3 || *digits == '0' || strlen(comma) != 4)
    sheet->comma_is_sure = true;
  return true;
}

bool RDSheetCheckMarks(const RDSheet *sheet)
{
  if (sheet->comma && sheet->point)
    return Complain(
      sheet->complaint,
      "numbers have a comma in line %zu and a point in line %zu; use one decimal mark, and none for thousands",
      sheet->comma, sheet->point);
  if (sheet->comma && !sheet->comma_is_sure)
    return Complain(sheet->complaint,
                    "the comma in a number in line %zu could mark decimals or thousands; use decimal points, and no "
                    "mark for thousands",
                    sheet->comma);
  return true;
}

static int Names(Span cell, const char name[])
{
  const size_t length = strlen(name), found = (size_t)(cell.end - cell.start);

  if (found < length || strncasecmp(cell.start, name, length) != 0) return 0;
  return found == length ? 2 + !strncmp(cell.start, name, length) : !isalnum((unsigned char)cell.start[length]);
}

int RDSheetNames(const char cell[], const char name[])
{
  return Names((Span){cell, cell + strlen(cell)}, name);
}

/* Headings */

/* What the cells of a line are. */
typedef struct {
  size_t indent, cells; /* empty ones at its start; all up to the last that is not empty */
  size_t words, numbers;
  bool   labelled; /* the first that is not empty is a word */
} Census;

static Census TakeCensus(char separator, Span line)
{
  Census census = {0};

  for (size_t column = 1; !IsEmpty(line); column++) {
    const Span cell = NextCell(separator, &line);
    double     value;

    if (IsEmpty(cell)) census.indent += !census.cells;
    else if (IsNumber(cell, &value)) census.numbers++;
    else
      census.labelled |=
        !census.words++ && !census.numbers && *cell.start != '#' && !isdigit((unsigned char)*cell.start);
    if (!IsEmpty(cell)) census.cells = column;
  }
  return census;
}

/* A heading has no numbers, or is wordier than a row, or lacks the corner above an index as pandas and R write it. */
static bool IsHeading(Census line, Census row, bool may_be_short)
{
  if (!line.numbers || (line.labelled && line.cells != row.cells)) return true;
  if (line.words > row.words && (line.labelled || line.words >= line.numbers)) return true;
  return (line.cells == row.cells && line.indent == row.indent + 1) || (may_be_short && line.cells + 1 == row.cells);
}

typedef struct {
  RDSheet            *sheet;
  const RDInputBlock *block;
  Census              model; /* of a row */
  Span                header;
  char                header_separator;
  size_t              header_cells, known; /* in the header: all, and those that name a field or an axis */
  size_t              line, capacity;
  int                 section;
} Splitter;

/* The field that a cell names, -1 for an axis, or -2 */
static int Meaning(const RDInputBlock *block, Span cell, int least)
{
  for (size_t c = 0; block && c < block->extent[0]; c++)
    if (Names(cell, block->names[c]) >= least) return (int)c;
  return Names(cell, "x") >= least || Names(cell, "y") >= least || Names(cell, "z") >= least ? -1 : -2;
}

/* Among blanks, the unit in "x (m)" is no cell, and nor is the gap between two tabs. */
static bool IsFiller(char separator, Span cell)
{
  return IsEmpty(cell) ? separator == '\t' : separator == BLANKS && strchr("([", *cell.start);
}

/* The header is the last heading with a cell for each column, unless an earlier one has more known names. A comment, as
   NumPy writes a header, needs two of those. */
static void ConsiderHeader(Splitter *s, Span line, bool is_comment)
{
  char   separator = s->sheet->separator;
  size_t cells = 0, known = 0;

  if (is_comment) separator = SeparatorOf(line);
  if (separator == BLANKS && memchr(line.start, '\t', (size_t)(line.end - line.start))) separator = '\t';

  Span rest = line;

  for (size_t column = 0; !IsEmpty(rest);) {
    const Span cell = NextCell(separator, &rest);

    column += !IsFiller(separator, cell);
    if (!IsEmpty(cell)) cells = column;
    known += Meaning(s->block, cell, 1) > -2;
  }
  if (is_comment) cells += s->model.indent;

  /* One that lacks the corner above an index differs from a title by its quotes, indent, numbers or known names. */
  const bool cornerless = !is_comment && cells + 1 == s->model.cells &&
                          (*line.start == '"' || (line.start > s->sheet->text && IsBlank(line.start[-1])) ||
                           known > 1 || !TakeCensus(separator, line).words);
  const bool fits = cells == s->model.cells || cornerless;

  s->sheet->stray_names |= known > 1 && !fits;
  if (!fits || known < PetscMax(s->known, is_comment ? 2 : 0)) return;
  s->sheet->header_line = s->line;
  s->header             = line;
  s->header_separator   = separator;
  s->header_cells       = cells - (is_comment ? s->model.indent : 0);
  s->known              = known;
}

/* A comment may be the header, or name the field whose rows follow, as "# v" or Octave's "# name: v" does. */
static void ReadComment(Splitter *s, Span text)
{
  const char *colon = memchr(text.start, ':', (size_t)(text.end - text.start));

  text = Trim((Span){colon ? colon + 1 : text.start, text.end});
  if (Meaning(s->block, text, 2) >= 0) s->section = Meaning(s->block, text, 2);
  else if (!s->sheet->rows) ConsiderHeader(s, text, true);
}

/* Rows */

static char *Cut(Span cell)
{
  *(char *)cell.end = 0; /* the text is the sheet's own, and has been read up to here */
  return (char *)cell.start;
}

/* The sheet's memory holds the header and then the rows. */
static bool MakeRoom(Splitter *s)
{
  RDSheet *sheet = s->sheet;

  if (sheet->rows < s->capacity) return true;
  s->capacity += s->capacity / 2 + 2;

  char **memory = (char **)reallocarray((void *)sheet->memory, s->capacity + 1, sheet->columns * sizeof(char *));

  if (memory) sheet->memory = memory;

  RDSheetRow *row = memory ? reallocarray(sheet->row, s->capacity, sizeof(RDSheetRow)) : NULL;

  if (!row) return Complain(sheet->complaint, "there is not enough memory to read it");
  sheet->row  = row;
  sheet->cell = memory + sheet->columns;
  return true;
}

static bool AddRow(Splitter *s, Span line)
{
  RDSheet *sheet = s->sheet;
  size_t   cells = 0;

  if (!MakeRoom(s)) return false;
  for (size_t column = 0; !IsEmpty(line); column++) {
    const Span cell = NextCell(sheet->separator, &line);

    if (!IsEmpty(cell) && column < sheet->indent)
      return Complain(sheet->complaint, "line %zu has no value in column %zu; fill every cell", sheet->row[0].line,
                      column + 1);
    if (!IsEmpty(cell)) cells = column + 1 - sheet->indent;
    if (column - sheet->indent < sheet->columns)
      sheet->cell[sheet->rows * sheet->columns + column - sheet->indent] = Cut(cell);
  }
  if (cells && cells != sheet->columns)
    return Complain(sheet->complaint, "line %zu has %zu values, but line %zu has %zu", s->line, cells,
                    sheet->row[0].line, sheet->columns);
  if (cells) sheet->row[sheet->rows++] = (RDSheetRow){s->line, s->section};
  return true;
}

/* Its cells stand above the last columns. */
static void SplitHeader(const Splitter *s)
{
  RDSheet *sheet = s->sheet;
  Span     rest  = s->header;

  sheet->header    = sheet->memory;
  sheet->header[0] = (char *)"";
  for (size_t column = sheet->columns - s->header_cells, n = 0; n < s->header_cells;) {
    const Span cell = NextCell(s->header_separator, &rest);

    if (IsFiller(s->header_separator, cell)) continue;
    if (column < sheet->columns) sheet->header[column] = Cut(cell);
    column++, n++;
  }
}

static bool Split(Splitter *s)
{
  RDSheet *sheet     = s->sheet;
  bool     was_short = false;

  for (const char *text = sheet->text; *text;) {
    const char *start = text + strspn(text, " \t"), *end = strchrnul(text, '\n');
    const bool  tabbed = *text == '\t';
    const Span  line   = NextLine(&text);

    s->line++;
    if (IsEmpty(line) && start < end) ReadComment(s, (Span){start + strspn(start, "#%"), end});
    if (!sheet->rows) {
      const Census census = TakeCensus(sheet->separator, line);

      if (!census.cells) continue;
      if (IsHeading(census, s->model, !was_short && (census.cells > 1 || tabbed))) {
        was_short           = !census.words;
        sheet->heading_line = s->line;
        ConsiderHeader(s, line, false);
        continue;
      }
      sheet->indent   = PetscMin(census.indent, s->model.indent);
      sheet->columns  = census.cells - sheet->indent;
      sheet->labelled = census.labelled && s->model.labelled;
    }
    if (!AddRow(s, line)) return false;
  }
  if (!sheet->rows) return Complain(sheet->complaint, "it holds no rows of numbers");
  if (sheet->header_line && sheet->columns + sheet->indent == s->model.cells) SplitHeader(s);
  return true;
}

/* The value of a key at the head of an ESRI or GRASS raster; NaN if there is none. */
static double RasterValue(const char text[], const char key[])
{
  while (isalpha((unsigned char)*(text += strspn(text, " \t\n")))) {
    Span   line = NextLine(&text);
    double value;

    if (Names(NextCell(BLANKS, &line), key)) return IsNumber(line, &value) ? value : NAN;
  }
  return NAN;
}

bool RDSheetRead(const char path[], const RDInputBlock *block, RDSheet *sheet, Complaint *complaint)
{
  size_t         size;
  unsigned char *bytes = FileContents(path, RD_INPUT_MAX_MIB, &size, complaint);

  *sheet = (RDSheet){.complaint = complaint, .text = bytes ? TextDecode(bytes, size, complaint) : NULL};
  free(bytes);
  if (!sheet->text) return Complain(complaint, "%s%s", complaint->text, block ? ". An array may also be .npy" : "");
  TextSimplify(sheet->text);

  const Span   last = LastRow(sheet->text);
  const double rows = fmax(RasterValue(sheet->text, "nrows"), RasterValue(sheet->text, "rows:"));

  sheet->separator    = FindSeparator(sheet->text, last);
  sheet->whole_commas = sheet->separator == ',' && !strchr(sheet->text, '.');
  sheet->is_raster    = !isnan(fmax(RasterValue(sheet->text, "ncols"), RasterValue(sheet->text, "north:")));
  sheet->no_data =
    sheet->is_raster ? fmax(RasterValue(sheet->text, "nodata_value"), RasterValue(sheet->text, "null:")) : NAN;
  if (!Split(&(Splitter){.sheet = sheet, .block = block, .model = TakeCensus(sheet->separator, last), .section = -1}))
    return false;
  return !sheet->is_raster || rows == (double)sheet->rows ||
         Complain(complaint, "its head says %g rows, but %zu lines follow; write each row on one line", rows,
                  sheet->rows);
}

void RDSheetFree(RDSheet *sheet)
{
  free(sheet->text);
  free((void *)sheet->memory);
  free(sheet->row);
}
