/* A sheet as a function of one variable. */
#include "rd/arrays/sheet.h"

/* A first row with a slip in it looks like a header, but pandas' own column numbers are one. */
static bool CheckHeader(const RDSheet *sheet, size_t first)
{
  for (size_t c = first; sheet->header && c < sheet->columns; c++) {
    double value;

    if (RDSheetIsNumber(sheet->header[c], &value) && (strlen(sheet->header[c]) > 1 || value > (double)(c - first)))
      return Complain(sheet->complaint, "line %zu is neither two numbers nor two names", sheet->header_line);
  }
  return true;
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
