/* The readers behind RDReadArray(), one for each format, and what they share. Each rank reads by itself. A complaint
   calls the file "it". */
#pragma once

#include <stdint.h>
#include "base/text.h"

enum { RD_INPUT_AXES = 4, RD_INPUT_MAX_RANK = 8, RD_INPUT_MAX_MIB = 512, RD_INPUT_MAX_ARRAYS = 4096 };

/* The array that is wanted, with the axes component, z, y and x, and this rank's block of it. */
typedef struct {
  PetscInt           dim;
  bool               gaps;           /* values may be missing, and are then NaN */
  bool               of_coordinates; /* the array is to hold another's coordinates */
  size_t             extent[RD_INPUT_AXES], start[RD_INPUT_AXES], count[RD_INPUT_AXES];
  double             first[RD_INPUT_AXES], step[RD_INPUT_AXES]; /* the coordinates of the grid's points */
  const PetscReal   *face[RD_INPUT_AXES];                       /* in their place, the faces along a stretched axis */
  const char *const *names;                                     /* of the components */
  Complaint         *doubt;                                     /* gets a warning */
  PetscScalar       *array;                                     /* the value at `start` */
  ptrdiff_t          stride[RD_INPUT_AXES];
  ptrdiff_t          imaginary; /* from a value to where its imaginary part goes; 0 if it must be real */
} RDInputBlock;

/* A format is told from the first bytes, and has a reader or a way out. */
typedef bool                 RDInputReaderFn(const char path[], const RDInputBlock *block, Complaint *complaint);
PETSC_INTERN RDInputReaderFn RDInputFile; /* any of these: */
PETSC_INTERN RDInputReaderFn RDInputText, RDInputNumPy, RDInputZip, RDInputHDF5, RDInputMatlab, RDInputMatlabHDF5,
  RDInputPNG, RDInputTIFF;

/* block.c: from a file's axes to the block's */

typedef struct {
  int    rank;
  size_t extent[RD_INPUT_MAX_RANK];
  int    axis[RD_INPUT_AXES]; /* the file's axis for each of the block's, or -1 where the extent is 1 */
} RDInputShape;

PETSC_INTERN const char *const RDInputAxisNames[RD_INPUT_AXES];

static inline size_t RDInputPoints(const RDInputBlock *block)
{
  return block->extent[1] * block->extent[2] * block->extent[3];
}

/* Checks a file's shape, and sets its `axis`. */
PETSC_INTERN bool RDInputMatch(const RDInputBlock *block, RDInputShape *shape, Complaint *complaint);
/* Keeps a value if it lies in the block: by its indices in a matched shape, or by its place in C order on the grid. */
PETSC_INTERN void RDInputPut(const RDInputBlock *block, const RDInputShape *shape, const size_t at[], double value);
PETSC_INTERN void RDInputStore(const RDInputBlock *block, size_t component, size_t point, double value);

typedef enum {
  RD_KEYS_UNEVEN, /* they are not the wanted number of evenly spaced values */
  RD_KEYS_FAR,    /* they are, but not where the grid is */
  RD_KEYS_NEAR,   /* within a cell of the grid's points */
  RD_KEYS_EXACT   /* the grid's points, or their numbers from 0 or 1 */
} RDInputFit;

/* Replaces m coordinates or indices on an axis, in any order, by the numbers of their points. Unless they fit exactly,
   `doubt` says how they differ. */
PETSC_INTERN RDInputFit RDInputPlace(const RDInputBlock *block, int axis, size_t m, double keys[], Complaint *doubt);

/* Turns an axis of the block round if these coordinates of a file's points fall, and back if they rise. */
PETSC_INTERN bool RDInputOrient(RDInputBlock *block, int axis, double keys[], Complaint *complaint);
/* The block's axis for x, y, z, or a longitude or latitude; otherwise 0 */
PETSC_INTERN int RDInputAxisNamed(const char name[]);

/* Whether a value of a map is its mark for no data, which may be NaN, or an end of the range of floats. */
PETSC_INTERN bool RDInputIsNoData(double value, double mark);

/* The luma of ITU-R BT.601 over a white background, from samples of which `full` is white and opaque */
PETSC_INTERN double RDInputBrightness(const double rgba[4], double full);

/* binary.c: values one after another */

typedef struct {
  char   kind; /* f, c, i, u or b, as in NumPy */
  size_t width;
  bool   big_endian;
} RDInputType;

typedef struct {
  bool (*read)(void *source, void *bytes, size_t n); /* with NULL, it passes over them */
  void *source;
} RDInputStream;

PETSC_INTERN double RDInputDecode(RDInputType type, const unsigned char bytes[]);
/* `source` points to a pointer into memory. */
PETSC_INTERN bool RDInputFromMemory(void *source, void *bytes, size_t n);
/* Fills the block from an array of a matched shape, in C's order or Fortran's. It reads forward only. */
PETSC_INTERN bool RDInputCopy(RDInputStream stream, RDInputType type, const RDInputShape *shape, bool fortran,
                              const RDInputBlock *block);

/* archive.c: files of several named arrays */

/* What is no array of real numbers is listed too, lest another be read in its place. */
typedef struct {
  char       *name; /* with its groups */
  double      size;
  const char *obstacle;  /* what it is instead, such as "complex"; or NULL */
  bool        auxiliary; /* it serves only under its own name */
  uint64_t    identity;  /* the same for all names of one array; or 0 */
} RDInputEntry;

typedef struct {
  bool (*read)(void *file, const char name[], const RDInputBlock *block, Complaint *complaint);
  void         *file;
  bool          is_snapshot; /* of rdsolve, whose coordinates are not looked at */
  int           n;           /* more than the limit if some are left out */
  RDInputEntry *entry;
} RDInputArchive;

/* Lists an entry under this name, with the size of the shape, or 1 for NULL. False if there is no room, which
   RDInputChoose() reports. */
PETSC_INTERN bool RDInputList(RDInputArchive *archive, const char name[], const RDInputShape *shape,
                              RDInputEntry entry);
/* Reads the wanted ones, and frees the list. */
PETSC_INTERN bool RDInputChoose(RDInputArchive *archive, const RDInputBlock *block, Complaint *complaint);
