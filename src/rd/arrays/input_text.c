/* A matrix as text: a line for each y, from the least, and further planes and fields one below another. */
#include "rd/arrays/input_format.h"
#include <ctype.h>
#include <locale.h>
#include <strings.h>

enum { MAX_NUMBER = 400, BLANKS = ' ' };

typedef struct {
  const char *start, *end;
} Span;

typedef struct {
  const RDInputBlock *block;
  Complaint          *complaint;
  locale_t            c_locale;  /* the program's own may have a decimal comma */
  char                separator; /* or BLANKS */
  size_t              line, rows, columns, first_line;
  size_t              heading_line;  /* the last line passed over before the first row, or 0 */
  Span                heading;       /* its text */
  size_t              indent;        /* cells before the first value of each row */
  bool                labelled;      /* those cells hold the names of the rows */
  size_t              point, comma;  /* the last lines with each decimal mark */
  bool                comma_is_sure; /* some comma cannot be one that groups thousands */
} Table;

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

static bool Is(Span span, const char word[])
{
  return (size_t)(span.end - span.start) == strlen(word) && !strncasecmp(span.start, word, strlen(word));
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
static Span NextCell(const Table *table, Span *line)
{
  Span cell   = {line->start, line->start};
  bool quoted = false;

  for (; cell.end < line->end; cell.end++) {
    if (*cell.end == '"') quoted = !quoted;
    if (!quoted && (table->separator == BLANKS ? IsBlank(*cell.end) : *cell.end == table->separator)) break;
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

/* By a spreadsheet's "sep=;" on the first line, or else by the last line with a digit, which is no heading. */
static char FindSeparator(const char text[])
{
  const char *declared = text + (*text == '"');
  Span        last     = {text, text};

  if (TextStartsWith(declared, "sep=") && declared[4] && strchr(",;|:\t ", declared[4]))
    return IsBlank(declared[4]) ? BLANKS : declared[4];
  while (*text) {
    const Span line = NextLine(&text);

    if (line.start + strcspn(line.start, "0123456789\n") < line.end) last = line;
  }
  return SeparatorOf(last);
}

/* Takes a decimal comma, Fortran's 1D-3, and the TRUE and FALSE of spreadsheets. */
static bool ParseNumber(const Table *table, Span cell, double *value)
{
  const size_t length = (size_t)(cell.end - cell.start);
  char         digits[MAX_NUMBER + 1], *end;

  *value = Is(cell, "true");
  if (Is(cell, "true") || Is(cell, "false")) return true;
  if (!length || length > MAX_NUMBER) return false;
  for (size_t i = 0; i < length; i++) {
    const char c = cell.start[i];

    if (c == 'x' || c == 'X') return false;
    digits[i] = c == ',' ? '.' : c == 'd' || c == 'D' ? 'e' : c;
  }
  digits[length] = 0;
  *value         = strtod_l(digits, &end, table->c_locale);
  return !*end;
}

static void NoteDecimalMark(Table *table, Span cell)
{
  const char *digits = cell.start + (*cell.start == '-' || *cell.start == '+');
  const char *comma  = memchr(cell.start, ',', (size_t)(cell.end - cell.start));

  if (memchr(cell.start, '.', (size_t)(cell.end - cell.start))) table->point = table->line;
  if (!comma) return;
  table->comma = table->line;
  if (table->separator == ';' || comma == digits || comma - digits > 3 || *digits == '0' || cell.end - comma != 4)
    table->comma_is_sure = true;
}

static bool HasNoCells(const Table *table, Span line)
{
  while (!IsEmpty(line))
    if (!IsEmpty(NextCell(table, &line))) return false;
  return true;
}

/* What the cells of a line are. */
typedef struct {
  size_t indent, words, numbers; /* empty cells at its start; those that are not, and are, numbers */
  size_t ordinals;               /* numbers that go 0, 1, 2, ... */
} Census;

static Census TakeCensus(const Table *table, Span line)
{
  Census census = {0};

  while (!IsEmpty(line)) {
    const Span cell = NextCell(table, &line);
    double     value;

    if (IsEmpty(cell)) census.indent += !census.words && !census.numbers;
    else if (!ParseNumber(table, cell, &value)) census.words++;
    else
      census.ordinals += value == (double)census.numbers++ && cell.start + strspn(cell.start, "0123456789") == cell.end;
  }
  return census;
}

/* Looks at a line before the first row. A heading starts with a word, is mostly words, or is the ",0,1,2" of pandas.
   One whose first cell is empty stands above the names of the rows, as pandas and R write them. */
static bool IsHeading(Table *table, Span line)
{
  const Census census = TakeCensus(table, line);
  const bool   pandas = census.indent == 1 && census.numbers > 1 && census.ordinals == census.numbers;

  if (table->labelled && census.numbers && census.words <= 1) {
    table->indent = 1;
    return false;
  }
  if (!pandas && census.words < census.numbers && !(census.words && isalpha((unsigned char)*line.start))) {
    table->indent   = census.indent;
    table->labelled = false;
    return false;
  }
  table->labelled = census.indent == 1;
  return true;
}

static bool ReadRow(Table *table, Span line)
{
  size_t n = 0, empty = 0;

  for (size_t column = 1; !IsEmpty(line); column++) {
    const Span cell = NextCell(table, &line);
    double     value;

    if (column <= table->indent && (table->labelled || IsEmpty(cell))) continue;
    if (IsEmpty(cell)) {
      if (!empty) empty = column;
      continue;
    }
    if (empty || column <= table->indent)
      return Complain(table->complaint, "line %zu has no value in column %zu; fill every cell",
                      empty ? table->line : table->first_line, empty ? empty : column);
    if (!ParseNumber(table, cell, &value) || !isfinite(value))
      return Complain(table->complaint, "line %zu, column %zu: \"%.*s\" is not a finite number such as -1234.5 or 1e-3",
                      table->line, column, (int)PetscMin(cell.end - cell.start, 40), cell.start);
    NoteDecimalMark(table, cell);
    RDInputStore(table->block, table->rows * table->columns + n++, value);
  }
  if (table->rows++ && n != table->columns)
    return Complain(table->complaint, "line %zu has %zu values, but line %zu has %zu", table->line, n,
                    table->first_line, table->columns);
  table->columns = n;
  return true;
}

static bool ReadRows(Table *table, const char text[])
{
  while (*text) {
    const Span line = NextLine(&text);

    table->line++;
    if (HasNoCells(table, line)) continue;
    if (!table->rows && IsHeading(table, line)) {
      table->heading_line = table->line;
      table->heading      = line;
      continue;
    }
    if (!table->rows) table->first_line = table->line;
    if (!ReadRow(table, line)) return false;
  }
  return table->rows ? true
                     : Complain(table->complaint,
                                "it holds no rows of numbers, and is not a snapshot, a .npy file or a PNG picture");
}

static bool CheckDecimalMarks(const Table *table)
{
  if (table->comma && table->point)
    return Complain(
      table->complaint,
      "numbers have a comma in line %zu and a point in line %zu; use one decimal mark, and none for thousands",
      table->comma, table->point);
  if (table->comma && !table->comma_is_sure)
    return Complain(table->complaint,
                    "the comma in a number in line %zu could mark decimals or thousands; use decimal points, and no "
                    "mark for thousands",
                    table->comma);
  return true;
}

static bool CheckShape(Table *table)
{
  const size_t *extent = table->block->extent, rows = extent[0] * extent[1] * extent[2];
  Complaint    *complaint = table->complaint;
  int           axis[RD_INPUT_AXES];

  if (table->rows == rows && table->columns == extent[3]) return true;
  if (RDInputMatch(table->block, &(RDInputShape){2, {table->rows, table->columns}}, axis, complaint)) return true;
  /* The missing row may have been taken for a heading because of a bad cell, which reading it again names. */
  table->line = table->heading_line;
  if (table->line && table->rows + 1 == rows && TakeCensus(table, table->heading).numbers &&
      !ReadRow(table, table->heading))
    return false;
  if (rows > extent[2] && extent[2] > 1)
    ComplaintSet(complaint, "%s. As text that is %zu lines of %zu values", complaint->text, rows, extent[3]);
  if (table->heading_line)
    ComplaintSet(complaint, "%s. The lines before line %zu were taken as headings", complaint->text, table->first_line);
  else if (table->rows == rows + 1)
    ComplaintSet(complaint, "%s. If line %zu is a heading, start it with #", complaint->text, table->first_line);
  return false;
}

bool RDInputText(const unsigned char bytes[], size_t size, const RDInputBlock *block, Complaint *complaint)
{
  Table table = {.block = block, .complaint = complaint};
  char *text  = TextDecode(bytes, size, complaint);
  bool  ok;

  if (!text) return Complain(complaint, "%s, .npy or PNG", complaint->text);
  TextSimplify(text);
  table.separator = FindSeparator(text);
  table.c_locale  = newlocale(LC_ALL_MASK, "C", (locale_t)0);
  ok              = ReadRows(&table, text) && CheckDecimalMarks(&table) && CheckShape(&table);
  if (!ok && table.separator == ',' && !table.point && table.rows && table.columns <= 2)
    ComplaintSet(complaint, "%s. If its commas are decimal commas, put sep=; on a first line", complaint->text);
  freelocale(table.c_locale);
  free(text);
  return ok;
}
