/* Text or CSV as a rectangle of cells, below any headings. */
#pragma once

#include "rd/arrays/format.h"

typedef struct {
  const char *start, *end;
} RDSpan;

typedef struct {
  size_t line;
  int    section; /* the component that a comment above it names, or -1 */
} RDSheetRow;

typedef struct {
  size_t      rows, columns;
  char      **cell;   /* row after row, without blanks and quotes */
  char      **header; /* a cell for each column; NULL if no heading has that many */
  RDSheetRow *row;
  size_t      header_line, heading_line; /* the header's, and the last of any heading; or 0 */
  size_t      indent;                    /* empty columns at the left, which are left out */
  bool        labelled;                  /* the rows start with words */
  bool        stray_names;               /* a heading that is not the header names fields or axes */
  bool        whole_commas;              /* its commas part numbers that could be halves of decimals */
  bool        needs_header;              /* set before the split: any comment that fits may be the header */
  Complaint  *complaint;

  /* Private */
  char  *text, separator, **memory;
  RDSpan last;          /* the row that shows what rows look like */
  size_t point, comma;  /* the last lines with each decimal mark */
  bool   comma_is_sure; /* some comma cannot be one that groups thousands */
} RDSheet;

/* Reads the text. Free the sheet after a failure too. */
PETSC_INTERN bool RDSheetLoad(const char path[], RDSheet *sheet, Complaint *complaint);
/* Finds the cells. The names of `block`, which may be NULL, tell the header from other headings. */
PETSC_INTERN bool RDSheetSplit(RDSheet *sheet, const RDInputBlock *block);
/* Takes the next line off a text, without its comment: # as NumPy writes them, or % as in MATLAB. */
PETSC_INTERN RDSpan RDSheetNextLine(const char **at);
PETSC_INTERN void   RDSheetFree(RDSheet *sheet);

/* cell.c */

/* Takes a decimal comma, Fortran's 1D-3, and the TRUE and FALSE of spreadsheets; NA and its like are NaN. */
PETSC_INTERN bool RDSheetIsNumber(const char cell[], double *value);
PETSC_INTERN bool RDSpanIsNumber(RDSpan cell, double *value);
/* A cell's value, which must be finite, or NaN if `gaps`. */
PETSC_INTERN bool RDSheetValue(RDSheet *sheet, size_t row, size_t column, bool gaps, double *value);
/* The same for a text in this line and column of the file */
PETSC_INTERN bool RDCellValue(RDSheet *sheet, const char cell[], size_t line, size_t column, bool gaps, double *value);
/* After the last value: refuses a mixture of decimal marks, or a comma that may mark thousands. */
PETSC_INTERN bool RDSheetCheckMarks(const RDSheet *sheet);
/* How well a cell names something: 3 exactly, 2 in another case, 1 as "u (mM)" or "u_0" do, 0 not at all. */
PETSC_INTERN int RDSheetNames(const char cell[], const char name[]);
PETSC_INTERN int RDSpanNames(RDSpan cell, const char name[]);

/* raster.c, on a sheet that is loaded and not split */

PETSC_INTERN bool RDSheetIsRaster(const RDSheet *sheet);
PETSC_INTERN bool RDRasterRead(RDSheet *sheet, const RDInputBlock *block);

/* table.c: the argument, rising, and the values of the table of this name. `doubt` may get a warning. */
PETSC_INTERN bool RDSheetTable(RDSheet *sheet, const char name[], double x[], double y[], Complaint *doubt);
/* All values, column after column, with NaN for gaps. It cuts the header's cells down to names, and empties an index's.
 */
PETSC_INTERN bool RDSheetColumns(RDSheet *sheet, double value[]);
