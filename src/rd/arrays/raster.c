/* ESRI's and GRASS's ASCII rasters: a head of keys, and then a line for each row, from the north. */
#include "rd/arrays/sheet.h"
#include <ctype.h>

enum { COLUMNS, ROWS, NO_DATA, MULTIPLIER, TYPE, NORTH, SOUTH, WIDTH, PLACE, KEYS };

static const double esri_no_data = -9999; /* unless the head gives another */

/* The values of the keys; a span without a start where one is absent */
typedef struct {
  RDSpan      value[KEYS], stranger;
  bool        is_esri, is_grass;
  const char *body;
  size_t      lines;
} Head;

static int KeyOf(RDSpan word)
{
  static const struct {
    const char *name;
    int         key;
  } keys[] = {{"ncols", COLUMNS},   {"cols", COLUMNS},    {"nrows", ROWS},           {"rows", ROWS},
              {"null", NO_DATA},    {"nodata", NO_DATA},  {"nodata_value", NO_DATA}, {"multiplier", MULTIPLIER},
              {"type", TYPE},       {"north", NORTH},     {"south", SOUTH},          {"cellsize", WIDTH},
              {"dx", PLACE},        {"dy", WIDTH},        {"east", PLACE},           {"west", PLACE},
              {"xllcorner", PLACE}, {"yllcorner", PLACE}, {"xllcenter", PLACE},      {"yllcenter", PLACE},
              {"proj", PLACE},      {"zone", PLACE},      {"byteorder", PLACE}};

  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(keys); k++)
    if (RDSpanNames(word, keys[k].name) > 1) return keys[k].key;
  return KEYS;
}

/* Takes the next word off a line. A spreadsheet may have put its separators and quotes around it. */
static RDSpan NextWord(RDSpan *line, const char separators[])
{
  while (line->start < line->end && strchr(separators, *line->start)) line->start++;

  RDSpan word = {line->start, line->start};

  while (word.end < line->end && !strchr(separators, *word.end)) word.end++;
  line->start = word.end + (word.end < line->end);
  return word;
}

static bool IsSame(RDSpan a, RDSpan b)
{
  return b.start && a.end - a.start == b.end - b.start && !memcmp(a.start, b.start, (size_t)(a.end - a.start));
}

static const char *Separators(const RDSheet *sheet)
{
  return sheet->separator == ',' ? " \t;|\"," : " \t;|\"";
}

static bool IsNumbers(RDSpan word, RDSpan rest)
{
  double number;

  while (word.start < word.end && RDSpanIsNumber(word, &number)) word = NextWord(&rest, " \t;|\",");
  return word.start == word.end;
}

/* The head ends where a line starts with a value. Titles may stand before its first key. */
static Head ReadHead(const RDSheet *sheet)
{
  Head head  = {.body = sheet->text};
  bool begun = false;

  for (const char *next = head.body; *next; head.body = next, head.lines++) {
    RDSpan       line = RDSheetNextLine(&next);
    const RDSpan word = NextWord(&line, " \t;|\",:=");
    const int    key  = KeyOf(word);
    double       number;

    if (word.start == word.end) continue;
    if (key == KEYS && (begun ? !isalpha((unsigned char)*word.start) || RDSpanIsNumber(word, &number) ||
                                  IsSame(word, head.value[NO_DATA])
                              : IsNumbers(word, line)))
      break;
    if (key == NO_DATA && head.value[NO_DATA].start) break; /* a row that starts with the word null */
    if (key == KEYS) {
      if (begun && !head.stranger.start) head.stranger = word;
      continue;
    }
    while (line.start < line.end && strchr(" \t:=", *line.start)) line.start++;
    head.value[key] = NextWord(&line, Separators(sheet));
    head.is_esri |= RDSpanNames(word, "ncols") && RDSpanIsNumber(head.value[key], &number);
    head.is_grass |= key == NORTH && word.end[strspn(word.end, " \t")] == ':';
    begun = true;
  }
  return head;
}

bool RDSheetIsRaster(const RDSheet *sheet)
{
  const Head head = ReadHead(sheet);

  return head.is_esri || (head.is_grass && (head.value[ROWS].start || head.value[COLUMNS].start));
}

/* NaN if it is something else */
static double NumberOf(RDSpan text, double absent)
{
  double value = absent;

  return !text.start || RDSpanIsNumber(text, &value) ? value : NAN;
}

/* A number, or degrees:minutes:seconds with N or S */
static double Latitude(RDSpan text)
{
  const bool south   = text.start != text.end && toupper((unsigned char)text.end[-1]) == 'S';
  double     degrees = 0, unit = 1;

  if (text.start != text.end && isalpha((unsigned char)text.end[-1])) text.end--;
  for (; text.start != text.end; unit /= 60) degrees += copysign(unit, degrees) * NumberOf(NextWord(&text, ":"), NAN);
  return unit == 1 ? NAN : south ? -degrees : degrees;
}

static bool CheckHead(const Head *head, Complaint *complaint)
{
  const RDSpan stranger = head->stranger;

  if (stranger.start)
    return Complain(complaint, "it is a raster with the key \"%.*s\", which is not understood; save it without",
                    (int)PetscMin(stranger.end - stranger.start, 40), stranger.start);
  if (!(NumberOf(head->value[ROWS], NAN) >= 1 && NumberOf(head->value[COLUMNS], NAN) >= 1))
    return Complain(complaint, "it is a raster whose head lacks the number of rows or of columns");
  if (!isfinite(NumberOf(head->value[MULTIPLIER], 1))) return Complain(complaint, "its multiplier is not a number");
  if (Latitude(head->value[NORTH]) < Latitude(head->value[SOUTH]) || NumberOf(head->value[WIDTH], 1) < 0)
    return Complain(complaint, "it is a raster whose north lies below its south; save it upright");
  return true;
}

/* Row r, from the line with this number */
static bool ReadRow(RDSheet *sheet, const Head *head, RDSpan line, size_t number, size_t r, const RDInputBlock *block,
                    const RDInputShape *shape)
{
  const double no_data = NumberOf(head->value[NO_DATA], head->is_esri ? esri_no_data : NAN);
  const double factor  = NumberOf(head->value[MULTIPLIER], 1);
  const bool   whole   = head->value[TYPE].start && RDSpanNames(head->value[TYPE], "int");
  size_t       c       = 0;

  for (RDSpan cell; cell = NextWord(&line, Separators(sheet)), cell.start < cell.end; c++) {
    const bool missing = IsSame(cell, head->value[NO_DATA]) || (head->is_grass && RDSpanNames(cell, "*") > 1);
    double     value   = NAN;

    *(char *)cell.end = 0; /* the text is the sheet's own, and has been read up to here */
    if (!missing && !RDCellValue(sheet, cell.start, number, c + 1, true, &value)) return false;
    if (RDInputIsNoData(value, no_data)) value = NAN;
    if (whole && fabs(value - round(value)) > 0)
      return Complain(sheet->complaint, "its head says \"type: int\", but line %zu holds %g", number, value);
    if (c < shape->extent[1]) RDInputPut(block, shape, (size_t[]){shape->extent[0] - 1 - r, c}, factor * value);
  }
  return c == shape->extent[1] || Complain(sheet->complaint, "its head says %zu columns, but line %zu has %zu values",
                                           shape->extent[1], number, c);
}

static bool HasWords(const RDSheet *sheet, RDSpan line)
{
  const RDSpan word = NextWord(&line, Separators(sheet));

  return word.start < word.end;
}

bool RDRasterRead(RDSheet *sheet, const RDInputBlock *block)
{
  const Head head = ReadHead(sheet);
  size_t     rows = 0, number = head.lines;

  if (!CheckHead(&head, sheet->complaint)) return false;
  for (const char *next = head.body; *next;) rows += HasWords(sheet, RDSheetNextLine(&next));
  if (NumberOf(head.value[ROWS], NAN) != (double)rows)
    return Complain(sheet->complaint, "its head says %g rows, but %zu lines follow; write each row on one line",
                    NumberOf(head.value[ROWS], NAN), rows);

  RDInputShape shape = {.rank = 2, .extent = {rows, (size_t)fmin(NumberOf(head.value[COLUMNS], NAN), INT_MAX)}};

  if (!RDInputMatch(block, &shape, sheet->complaint)) return false;
  rows = 0;
  for (const char *next = head.body; *next;) {
    const RDSpan line = RDSheetNextLine(&next);

    number++;
    if (HasWords(sheet, line) && !ReadRow(sheet, &head, line, number, rows++, block, &shape)) return false;
  }
  return RDSheetCheckMarks(sheet);
}
