/* A sheet as a function of one variable, or as named columns. */
#include "rd/arrays/sheet.h"
#include <ctype.h>

static const char *const INDICES[] = {"", "index", "Unnamed: 0", NULL}; /* as pandas and R head them */

/* A first row with a slip in it looks like a header. The only numbers in a real one are pandas' names for columns. */
static bool CheckHeader(const RDSheet *sheet, size_t first)
{
  char *const *header = sheet->header;
  double       value;

  if (!header || !(RDSheetIsNumber(header[first], &value) || RDSheetIsNumber(header[first + 1], &value))) return true;
  if (first ? !strcmp(header[1], "0") && !strcmp(header[2], "1")
            : !strcmp(header[1], "0") &&
                (!*header[0] || (isalpha((unsigned char)*header[0]) && !strpbrk(header[0], "0123456789"))))
    return true;
  return Complain(sheet->complaint, "line %zu is neither two numbers nor two names", sheet->header_line);
}

/* The column that the header names for the table, or else the one after the argument. */
static size_t ValueColumn(const RDSheet *sheet, const char name[], size_t argument, bool *named)
{
  size_t found = argument + 1;
  int    best  = 0;

  for (size_t c = argument + 1; sheet->header && c < sheet->columns; c++) {
    const int score = RDSheetNames(sheet->header[c], name);

    if (score > best) found = c, best = score;
  }
  *named = best;
  return found;
}

/* Whether the argument only counts the rows, from 0 or 1 */
static bool CountsRows(size_t n, const double x[])
{
  for (size_t r = 0; r < n; r++)
    if (x[r] != (double)r + (x[0] == 1)) return false;
  return true;
}

bool RDSheetTable(RDSheet *sheet, const char name[], double x[], double y[], Complaint *doubt)
{
  const size_t n     = sheet->rows;
  const size_t first = sheet->columns > 2 && sheet->header && TextIsOneOf(sheet->header[0], INDICES);
  bool         named;
  const size_t second = ValueColumn(sheet, name, first, &named);

  if (sheet->columns < 2 || n < 2)
    return Complain(sheet->complaint,
                    "it has %zu rows of %zu values, but a table has at least two columns and two rows", n,
                    sheet->columns);
  if (!CheckHeader(sheet, first)) return false;
  for (size_t r = 0; r < n; r++)
    if (!RDSheetValue(sheet, r, first, false, &x[r]) || !RDSheetValue(sheet, r, second, false, &y[r])) return false;
  if (sheet->columns > first + 2 && (!named || (second > first + 1 && CountsRows(n, x))))
    ComplaintSet(doubt, "of its %zu columns, number %zu is taken as the argument and number %zu as the value%s%s",
                 sheet->columns, first + 1, second + 1, named ? "" : "; to take another, head it ", named ? "" : name);
  if (!RDSheetCheckMarks(sheet)) return false;

  const bool falls = x[1] < x[0];

  for (size_t r = 1; r < n; r++)
    if (falls ? x[r] >= x[r - 1] : x[r] <= x[r - 1])
      return Complain(sheet->complaint,
                      "its first column is not in order: %.12g in line %zu follows %.12g. Sort the rows, and give a "
                      "jump two different values of that column",
                      x[r], sheet->row[r].line, x[r - 1]);
  for (size_t lo = 0, hi = n - 1; falls && lo < hi; lo++, hi--) {
    const double kept[] = {x[lo], y[lo]};

    x[lo] = x[hi];
    y[lo] = y[hi];
    x[hi] = kept[0];
    y[hi] = kept[1];
  }
  return true;
}

bool RDSheetColumns(RDSheet *sheet, double value[])
{
  if (!sheet->header)
    return Complain(sheet->complaint, "it needs a first line that names each column, such as time,NAME");
  for (size_t c = 0; c < sheet->columns; c++) {
    char *const  name   = sheet->header[c];
    const size_t length = strcspn(name, "([/");

    name[TextIsOneOf(name, INDICES) ? 0 : length] = 0;
    for (size_t i = strlen(name); i && name[i - 1] == ' '; i--) name[i - 1] = 0;
    for (char *blank; (blank = strchr(name, ' '));) *blank = '_';
    for (size_t r = 0; r < sheet->rows && *name; r++)
      if (!RDSheetValue(sheet, r, c, true, &value[c * sheet->rows + r])) return false;
  }
  return RDSheetCheckMarks(sheet);
}
