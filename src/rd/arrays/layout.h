/* Where the cells of a sheet belong: it is a matrix with a line for each y, or a list with one for each point. Names
   and coordinates are believed where a sheet has them; where it has none, only its shape tells. */
#pragma once

#include "rd/arrays/sheet.h"

enum { X = RD_INPUT_AXES - 1, Y = X - 1, NONE = -1, SEVERAL = -2 };

typedef struct {
  RDSheet            *sheet;
  const RDInputBlock *block;
  Complaint          *complaint;
  size_t              first;              /* row of values: 1 if the sheet's first row turns out to be the header */
  char              **header;             /* or NULL */
  double             *keys;               /* room for a row or a column */
  ptrdiff_t          *of_row, *of_column; /* where each goes, or NONE */
  size_t             *count;              /* room for one for each component, or row or column */
} RDLayout;

typedef enum { WORDS, NUMBERED, NUMBERS } RDKeys;

static inline char **RDLayoutRow(const RDLayout *layout, size_t r)
{
  return layout->sheet->cell + r * layout->sheet->columns;
}

/* Reads n cells, a stride apart, as numbers, or as one word with numbers after it: V1, X0.5, y=-2. */
PETSC_INTERN RDKeys RDLayoutKeys(char *const cell[], size_t n, size_t stride, double keys[]);
/* Whether n places, of which some may be NONE, hold no place twice. */
PETSC_INTERN bool RDLayoutDistinct(const RDLayout *layout, const ptrdiff_t place[], size_t n);
/* Places the keys on an axis. They must fit at least as well as `least`, and draw a warning unless they do exactly. */
PETSC_INTERN bool RDLayoutPlace(const RDLayout *layout, int axis, size_t n, RDInputFit least);
/* The same for numbers that need not be coordinates: those of fields, of stacked rows, or in words. */
PETSC_INTERN bool RDLayoutPlaceOnLine(const RDLayout *layout, size_t n, size_t places);
PETSC_INTERN bool RDLayoutRead(const RDLayout *layout, size_t row, size_t column, size_t component, size_t point);
PETSC_INTERN bool RDLayoutIsIndexed(const RDLayout *layout);

/* matrix.c */

/* Whether the first column holds no values. A header shows that by an empty corner, or by a word before an index. */
PETSC_INTERN bool RDMatrixHasIndex(const RDLayout *layout);
/* `skip` is 1 if there is an index column. */
PETSC_INTERN bool RDMatrixRead(RDLayout *layout, size_t skip, bool named);
/* Whether the labels of the rows name the fields; if so, this places the rows. It refuses labels that do so in part. */
PETSC_INTERN bool RDMatrixFindNames(const RDLayout *layout, bool *named);

/* list.c */

/* The columns of the fields, and then of z, y and x; NONE where the header has no such name. Gives how many it has. */
PETSC_INTERN size_t RDListFindColumns(const RDLayout *layout, ptrdiff_t column[]);
PETSC_INTERN bool   RDListRead(const RDLayout *layout, ptrdiff_t column[]);
