/* A sheet as a function of one variable. */
#include "rd/arrays/sheet.h"
#include <ctype.h>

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

bool RDSheetTable(RDSheet *sheet, double x[], double y[])
{
  const size_t n     = sheet->rows;
  const size_t first = sheet->columns == 3 && sheet->header && !*sheet->header[0]; /* the index of pandas or R */

  if (sheet->columns != first + 2 || n < 2)
    return Complain(sheet->complaint,
                    "it has %zu rows of %zu values, but a table has two columns and at least two rows", n,
                    sheet->columns);
  if (!CheckHeader(sheet, first)) return false;
  for (size_t r = 0; r < n; r++)
    if (!RDSheetValue(sheet, r, first, false, &x[r]) || !RDSheetValue(sheet, r, first + 1, false, &y[r])) return false;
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
