/* The readers behind RDReadArray(), one for each format. They need no communicator, and all but the first work on
   memory (a stream may come from fmemopen()), so that they can be fuzzed. A complaint calls the file "it". */
#pragma once

#include "base/text.h"

enum { RD_INPUT_AXES = 4, RD_INPUT_MAX_RANK = 8, RD_INPUT_MAX_MIB = 512 };

/* The array that is wanted, with the axes component, z, y and x, and this rank's block of it. */
typedef struct {
  PetscInt     dim;
  size_t       extent[RD_INPUT_AXES], start[RD_INPUT_AXES], count[RD_INPUT_AXES];
  PetscScalar *array; /* with the component fastest, then x */
} RDInputBlock;

typedef struct {
  int    rank;
  size_t extent[RD_INPUT_MAX_RANK];
} RDInputShape;

/* Checks a file's shape, and gives for each of the block's axes the file's axis, or -1 where the extent is 1. */
PETSC_INTERN bool RDInputMatch(const RDInputBlock *block, const RDInputShape *shape, int axis[RD_INPUT_AXES],
                               Complaint *complaint);

/* The distance in the block's array between neighbours on an axis. */
static inline size_t RDInputStride(const RDInputBlock *block, int axis)
{
  size_t stride = axis ? block->count[0] : 1;

  for (int a = RD_INPUT_AXES - 1; axis && a > axis; a--) stride *= block->count[a];
  return stride;
}

/* Keeps the value at a position, counted in C order through the whole array, if that lies in the block. */
PETSC_INTERN void RDInputStore(const RDInputBlock *block, size_t position, double value);

PETSC_INTERN bool RDInputSnapshot(const char path[], const char *const names[], const RDInputBlock *block,
                                  Complaint *complaint);
PETSC_INTERN bool RDInputNumPy(FILE *file, const RDInputBlock *block, Complaint *complaint);
PETSC_INTERN bool RDInputPicture(FILE *file, const RDInputBlock *block, Complaint *complaint);
PETSC_INTERN bool RDInputText(const unsigned char bytes[], size_t size, const RDInputBlock *block,
                              Complaint *complaint);
