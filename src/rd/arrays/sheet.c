/* Splits text into cells, and tells the headings from the rows. */
#include "rd/arrays/sheet.h"
#include <ctype.h>

enum { BLANKS = ' ' };

static bool IsBlank(char c)
{
  return c == ' ' || c == '\t';
}

static RDSpan Trim(RDSpan span)
{
  while (span.start < span.end && IsBlank(*span.start)) span.start++;
  while (span.start < span.end && IsBlank(span.end[-1])) span.end--;
  return span;
}

static bool IsEmpty(RDSpan span)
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

RDSpan RDSheetNextLine(const char **at)
{
  const char *end  = strchrnul(*at, '\n');
  RDSpan      line = Trim((RDSpan){*at, EndOfData(*at)});

  *at = end + (*end == '\n');
  if (!IsEmpty(line) && *line.start == '%') line.end = line.start;
  return line;
}

/* Takes the next cell off a line, without blanks and quotes. */
static RDSpan NextCell(char separator, RDSpan *line)
{
  RDSpan cell   = {line->start, line->start};
  bool   quoted = false;

  for (; cell.end < line->end; cell.end++) {
    if (*cell.end == '"') quoted = !quoted;
    if (!quoted && (separator == BLANKS ? IsBlank(*cell.end) : *cell.end == separator)) break;
  }
  *line = Trim((RDSpan){cell.end + (cell.end < line->end), line->end});
  cell  = Trim(cell);
  if (cell.end - cell.start >= 2 && strchr("\"'", *cell.start) && cell.end[-1] == *cell.start)
    cell = Trim((RDSpan){cell.start + 1, cell.end - 1});
  return cell;
}

/* A comma separates unless something else does: in "0,5 0,25" and "0,5;0,25" it is a decimal mark. */
static char SeparatorOf(RDSpan line)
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
static RDSpan LastRow(const char text[])
{
  RDSpan last = {text, text};

  while (*text) {
    const RDSpan line = RDSheetNextLine(&text);

    if (line.start + strcspn(line.start, "0123456789\n") < line.end) last = line;
  }
  return last;
}

/* A spreadsheet may declare it on the first line, as "sep=;". */
static char FindSeparator(const char text[], RDSpan row)
{
  const char *declared = text + (*text == '"');

  if (!TextStartsWith(declared, "sep=") || !declared[4] || !strchr(",;|:\t ", declared[4])) return SeparatorOf(row);
  return IsBlank(declared[4]) ? BLANKS : declared[4];
}

/* Headings */

/* What the cells of a line are. */
typedef struct {
  size_t indent, cells; /* empty ones at its start; all up to the last that is not empty */
  size_t span;          /* with the empty ones at its end */
  size_t words, numbers;
  size_t leading;  /* numbers before the first word */
  bool   labelled; /* the first that is not empty is a word */
} Census;

static Census TakeCensus(char separator, RDSpan line)
{
  Census census = {0};

  for (size_t column = 1; !IsEmpty(line); column++) {
    const RDSpan cell = NextCell(separator, &line);
    double       value;

    if (IsEmpty(cell)) census.indent += !census.cells;
    else if (RDSpanIsNumber(cell, &value)) census.numbers++, census.leading += !census.words;
    else
      census.labelled |=
        !census.words++ && !census.numbers && *cell.start != '#' && !isdigit((unsigned char)*cell.start);
    if (!IsEmpty(cell)) census.cells = column;
    census.span = column + (line.end[-1] == separator);
  }
  return census;
}

/* A heading has no numbers, or is wordier than a row, or lacks the corner above an index as pandas and R write it. */
static bool IsHeading(Census line, Census row, bool may_be_short)
{
  if (!line.numbers || (line.labelled && line.cells != row.cells)) return true;
  if (line.leading > 1 && line.leading >= row.leading && line.words) return false; /* a row with remarks */
  if (line.words > row.words && (line.labelled || line.words >= line.numbers)) return true;
  return (line.cells == row.cells && line.indent == row.indent + 1) || (may_be_short && line.span + 1 == row.cells);
}

typedef struct {
  RDSheet            *sheet;
  const RDInputBlock *block;
  Census              model; /* of a row */
  RDSpan              header;
  char                header_separator;
  size_t              header_cells, known; /* in the header: all, and those that name a field or an axis */
  size_t              line, capacity;
  int                 section;
} Splitter;

/* The field that a cell names, -1 for an axis, or -2 */
static int Meaning(const RDInputBlock *block, RDSpan cell, int least)
{
  for (size_t c = 0; block && c < block->extent[0]; c++)
    if (RDSpanNames(cell, block->names[c]) >= least) return (int)c;
  return RDSpanNames(cell, "x") >= least || RDSpanNames(cell, "y") >= least || RDSpanNames(cell, "z") >= least ? -1
                                                                                                               : -2;
}

static bool NamesTime(RDSpan cell)
{
  return RDSpanNames(cell, "time") || RDSpanNames(cell, "t");
}

/* Among blanks, the unit in "x (m)" is no cell, and nor is the gap between two tabs. */
static bool IsFiller(char separator, RDSpan cell)
{
  return IsEmpty(cell) ? separator == '\t' : separator == BLANKS && strchr("([", *cell.start);
}

/* The header is the last heading with a cell for each column, unless an earlier one has more known names. A comment, as
   NumPy writes a header, needs two of those. */
static void ConsiderHeader(Splitter *s, RDSpan line, bool is_comment)
{
  char   separator = s->sheet->separator;
  size_t cells = 0, known = 0;

  if (is_comment) separator = SeparatorOf(line);
  if (separator == BLANKS && memchr(line.start, '\t', (size_t)(line.end - line.start))) separator = '\t';

  RDSpan rest = line;

  for (size_t column = 0; !IsEmpty(rest);) {
    const RDSpan cell = NextCell(separator, &rest);

    column += !IsFiller(separator, cell);
    if (!IsEmpty(cell)) cells = column;
    known += Meaning(s->block, cell, 1) > -2 || (s->sheet->needs_header && NamesTime(cell));
  }
  if (is_comment) cells += s->model.indent;

  /* One that lacks the corner above an index differs from a title by its quotes, indent, numbers or known names. */
  const bool cornerless = !is_comment && cells + 1 == s->model.cells &&
                          (*line.start == '"' || (line.start > s->sheet->text && IsBlank(line.start[-1])) ||
                           known > 1 || !TakeCensus(separator, line).words);
  const bool fits = cells == s->model.cells || cornerless;

  s->sheet->stray_names |= known > 1 && !fits;
  if (!fits || known < PetscMax(s->known, is_comment && !s->sheet->needs_header ? 2 : 0)) return;
  s->sheet->header_line = s->line;
  s->header             = line;
  s->header_separator   = separator;
  s->header_cells       = cells - (is_comment ? s->model.indent : 0);
  s->known              = known;
}

/* A comment may be the header, or name the field whose rows follow, as "# v" or Octave's "# name: v" does. */
static void ReadComment(Splitter *s, RDSpan text)
{
  const char *colon = memchr(text.start, ':', (size_t)(text.end - text.start));

  text = Trim((RDSpan){colon ? colon + 1 : text.start, text.end});
  if (Meaning(s->block, text, 2) >= 0) s->section = Meaning(s->block, text, 2);
  else if (!s->sheet->rows) ConsiderHeader(s, text, true);
}

/* Rows */

static char *Cut(RDSpan cell)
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

  if (!row) return ComplainOfMemory(sheet->complaint);
  sheet->row  = row;
  sheet->cell = memory + sheet->columns;
  return true;
}

static bool AddRow(Splitter *s, RDSpan line)
{
  RDSheet *sheet = s->sheet;
  size_t   cells = 0, column = 0;

  if (IsEmpty(line)) return true;
  if (!MakeRoom(s)) return false;
  for (bool open = line.end[-1] == sheet->separator; !IsEmpty(line) || open; column++) {
    open &= !IsEmpty(line); /* a separator at the end is followed by an empty cell */

    const RDSpan cell = NextCell(sheet->separator, &line);

    if (!IsEmpty(cell) && column < sheet->indent)
      return Complain(sheet->complaint, "line %zu has no value in column %zu; fill every cell", sheet->row[0].line,
                      column + 1);
    if (!IsEmpty(cell)) cells = column + 1 - sheet->indent;
    if (column - sheet->indent < sheet->columns)
      sheet->cell[sheet->rows * sheet->columns + column - sheet->indent] = Cut(cell);
  }
  if (cells && (cells > sheet->columns || column < sheet->indent + sheet->columns))
    return Complain(sheet->complaint, "line %zu has %zu values, but line %zu has %zu", s->line, cells,
                    sheet->row[0].line, sheet->columns);
  if (cells) sheet->row[sheet->rows++] = (RDSheetRow){s->line, s->section};
  return true;
}

/* Its cells stand above the last columns. */
static void SplitHeader(const Splitter *s)
{
  RDSheet *sheet = s->sheet;
  RDSpan   rest  = s->header;

  sheet->header    = sheet->memory;
  sheet->header[0] = (char *)"";
  for (size_t column = sheet->columns - s->header_cells, n = 0; n < s->header_cells;) {
    const RDSpan cell = NextCell(s->header_separator, &rest);

    if (IsFiller(s->header_separator, cell)) continue;
    if (column < sheet->columns) sheet->header[column] = Cut(cell);
    column++, n++;
  }
}

static bool Split(Splitter *s)
{
  RDSheet *sheet     = s->sheet;
  bool     was_short = false, has_names = false;

  for (const char *text = sheet->text; *text;) {
    const char  *start = text + strspn(text, " \t"), *end = strchrnul(text, '\n');
    const bool   tabbed = *text == '\t';
    const RDSpan line   = RDSheetNextLine(&text);

    s->line++;
    if (IsEmpty(line) && start < end) ReadComment(s, (RDSpan){start + strspn(start, "#%"), end});
    if (!sheet->rows) {
      const Census census = TakeCensus(sheet->separator, line);

      if (!census.cells) continue;
      /* A header shows that the last columns exist, though rows may leave them empty. */
      if ((!census.numbers || census.indent == 1) && census.cells <= s->model.span)
        s->model.cells = PetscMax(s->model.cells, census.cells);
      /* Below the names of the columns, a line with numbers is a row, whatever else it holds. */
      if (!(has_names && census.numbers) && IsHeading(census, s->model, !was_short && (census.cells > 1 || tabbed))) {
        was_short = !census.words;
        has_names |=
          !census.numbers && census.words == s->model.cells && (sheet->separator != BLANKS || census.words == 2);
        sheet->heading_line = s->line;
        ConsiderHeader(s, line, false);
        continue;
      }
      sheet->indent   = PetscMin(census.indent, s->model.indent);
      sheet->columns  = PetscMax(census.cells, PetscMin(census.span, s->model.cells)) - sheet->indent;
      sheet->labelled = census.labelled && s->model.labelled;
    }
    if (!AddRow(s, line)) return false;
  }
  if (!sheet->rows) return Complain(sheet->complaint, "it holds no rows of numbers");
  if (sheet->header_line && sheet->columns + sheet->indent == s->model.cells) SplitHeader(s);
  return true;
}

bool RDSheetLoad(const char path[], RDSheet *sheet, Complaint *complaint)
{
  size_t         size;
  unsigned char *bytes = FileContents(path, RD_INPUT_MAX_MIB, &size, complaint);

  *sheet = (RDSheet){.complaint = complaint, .text = bytes ? TextDecode(bytes, size, complaint) : NULL};
  free(bytes);
  if (!sheet->text) return false;
  TextSimplify(sheet->text);
  sheet->last         = LastRow(sheet->text);
  sheet->separator    = FindSeparator(sheet->text, sheet->last);
  sheet->whole_commas = sheet->separator == ',' && !strchr(sheet->text, '.');
  return true;
}

/* Tabs mostly align values, as blanks do. They part cells, which may then be empty or hold blanks, if each line with
   tabs has equally many, and some line has a value between each two. One tab does so only beside a gap that is allowed.
 */
static bool HasTabbedCells(const char text[], bool may_have_gaps)
{
  size_t usual = 0;
  bool   full = false, gapped = false;

  for (const char *end; *text; text = end + (*end == '\n')) {
    size_t tabs = 0, gaps = 0;

    end = strchrnul(text, '\n');
    for (const char *at = text; at < end && !strchr("#%", *text); at++) {
      tabs += *at == '\t';
      gaps += *at == '\t' && (at == text || at + 1 == end || at[1] == '\t');
    }
    if (tabs && usual && tabs != usual) return false;
    usual = PetscMax(usual, tabs);
    full |= tabs && !gaps;
    gapped |= gaps > 0;
  }
  return full && (usual > 1 || (may_have_gaps && gapped));
}

bool RDSheetSplit(RDSheet *sheet, const RDInputBlock *block)
{
  if (!block && memchr(sheet->last.start, '\t', (size_t)(sheet->last.end - sheet->last.start)) &&
      !strchr(sheet->text, '|') && !strstr(sheet->text, ",\t") && !strstr(sheet->text, ";\t") &&
      HasTabbedCells(sheet->text, sheet->needs_header)) {
    for (char *tab = sheet->text; (tab = strchr(tab, '\t'));) *tab = '|';
    sheet->separator    = '|';
    sheet->whole_commas = false;
    sheet->last         = LastRow(sheet->text);
  }
  return Split(
    &(Splitter){.sheet = sheet, .block = block, .model = TakeCensus(sheet->separator, sheet->last), .section = -1});
}

void RDSheetFree(RDSheet *sheet)
{
  free(sheet->text);
  free((void *)sheet->memory);
  free(sheet->row);
}
