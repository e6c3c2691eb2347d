/* Many small matrices with one pattern, such as one for each wave number or for each point, and their LU factors. Work
   and memory grow with the entries that the pattern has and that elimination adds. */
#pragma once

#include "pdhg/fft/transform.h"

enum { FFT_BLOCKS = 32 }; /* that are handled at a time */

typedef struct _n_FFTBlocks *FFTBlocks;

/* `size` matrices of order n, all 0. pattern[row * n + column] allows an entry off the diagonal; NULL allows none. With
   imaginary parts, neighbours 2 m and 2 m + 1 must be equal, and act on the two parts of one complex vector. */
PETSC_EXTERN PetscErrorCode FFTBlocksCreate(PetscInt n, const PetscBool pattern[], PetscBool imaginary, PetscInt size,
                                            FFTBlocks *blocks);
PETSC_EXTERN PetscErrorCode FFTBlocksDestroy(FFTBlocks *blocks);
/* Whether they were created so. If they were, they are set to 0 again. */
PETSC_INTERN PetscBool FFTBlocksRenew(FFTBlocks blocks, const PetscBool pattern[], PetscBool imaginary);
/* Adds to a pattern what elimination would, and returns the products that this takes. */
PETSC_EXTERN PetscInt FFTBlocksFill(PetscInt n, PetscBool pattern[]);

/* One entry of all the matrices, which factoring leaves as it is. */
PETSC_EXTERN PetscReal *FFTBlocksEntry(FFTBlocks blocks, PetscInt row, PetscInt column, PetscBool imaginary);
/* Factors the matrices plus a real one for all, unless that is NULL, and plus a shift for each row. No rows are
   exchanged; a pivot that all but vanishes gives way to the diagonal entry. */
PETSC_EXTERN PetscErrorCode FFTBlocksFactor(FFTBlocks blocks, const PetscReal uniform[], const PetscReal shift[]);
/* Solves in place with `count` matrices from `first`, or with their conjugate transposes. Component i of the vectors is
 * at x + i * pitch. */
PETSC_EXTERN void FFTBlocksSolve(FFTBlocks blocks, PetscBool transpose, PetscInt first, PetscInt count, PetscScalar x[],
                                 ptrdiff_t pitch);

/* A diagonal entry stays above a quarter of a shift. Growing modes would otherwise bring it near 0. */
static inline PetscReal FFTLeastDiagonal(PetscReal shift)
{
  return shift > 0 ? shift / 4 : PETSC_MIN_REAL;
}

static inline PetscReal FFTShifted(PetscReal entry, PetscReal shift)
{
  return PetscMax(shift + entry, FFTLeastDiagonal(shift));
}

/* A pivot below this all but vanishes. Beside a stiff exchange between fields, a sound one is as small as the shift. */
static inline PetscReal FFTLeastPivot(PetscReal diagonal, PetscReal shift)
{
  return 1e-3 * (shift > 0 ? shift : PetscAbsReal(diagonal));
}
