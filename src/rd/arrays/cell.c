/* A cell of a sheet as a number or a name. */
#include "rd/arrays/sheet.h"
#include <ctype.h>
#include <strings.h>

enum { MAX_NUMBER = 400 };

bool RDSpanIsNumber(RDSpan cell, double *value)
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
  return RDSpanIsNumber((RDSpan){cell, cell + strlen(cell)}, value);
}

bool RDSheetValue(RDSheet *sheet, size_t row, size_t column, bool gaps, double *value)
{
  return RDCellValue(sheet, sheet->cell[row * sheet->columns + column], sheet->row[row].line,
                     sheet->indent + column + 1, gaps, value);
}

bool RDCellValue(RDSheet *sheet, const char cell[], size_t line, size_t column, bool gaps, double *value)
{
  const char *comma = strchr(cell, ','), *digits = cell + (*cell == '-' || *cell == '+');

  *value = NAN;
  if (gaps && !strcmp(cell, "-")) return true; /* not as NA is, since in a row of units it is a word */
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

int RDSpanNames(RDSpan cell, const char name[])
{
  const size_t length = strlen(name), found = (size_t)(cell.end - cell.start);

  if (found < length || strncasecmp(cell.start, name, length) != 0) return 0;
  return found == length ? 2 + !strncmp(cell.start, name, length) : !isalnum((unsigned char)cell.start[length]);
}

int RDSheetNames(const char cell[], const char name[])
{
  return RDSpanNames((RDSpan){cell, cell + strlen(cell)}, name);
}
