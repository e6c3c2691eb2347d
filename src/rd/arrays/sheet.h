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
  bool        is_raster, whole_commas;   /* the latter: its commas part numbers that could be halves of decimals */
  double      no_data;                   /* of a raster */
  Complaint  *complaint;

  /* Private */
  char  *text, separator, **memory;
  size_t point, comma;  /* the last lines with each decimal mark */
  bool   comma_is_sure; /* some comma cannot be one that groups thousands */
} RDSheet;

/* The names of `block`, which may be NULL, tell the header from other headings. Free the sheet after a failure too. */
PETSC_INTERN bool RDSheetRead(const char path[], const RDInputBlock *block, RDSheet *sheet, Complaint *complaint);
PETSC_INTERN void RDSheetFree(RDSheet *sheet);

/* cell.c */

/* Takes a decimal comma, Fortran's 1D-3, and the TRUE and FALSE of spreadsheets; NA and its like are NaN. */
PETSC_INTERN bool RDSheetIsNumber(const char cell[], double *value);
PETSC_INTERN bool RDSpanIsNumber(RDSpan cell, double *value);
/* A cell's value, which must be finite, or NaN if `gaps`. */
PETSC_INTERN bool RDSheetValue(RDSheet *sheet, size_t row, size_t column, bool gaps, double *value);
/* After the last value: refuses a mixture of decimal marks, or a comma that may mark thousands. */
PETSC_INTERN bool RDSheetCheckMarks(const RDSheet *sheet);
/* How well a cell names something: 3 exactly, 2 in another case, 1 as "u (mM)" or "u_0" do, 0 not at all. */
PETSC_INTERN int RDSheetNames(const char cell[], const char name[]);
PETSC_INTERN int RDSpanNames(RDSpan cell, const char name[]);

/* table.c: the two columns of a table, with x rising */
PETSC_INTERN bool RDSheetTable(RDSheet *sheet, double x[], double y[]);
