/* The inside of PCFFT, which takes a matrix on a DMDA as

     A = (I + E) R M C.

   M is diagonalised by a transform, the diagonal matrices R and C scale rows and columns on the boundaries, and E holds
   the coupling of other rows to Dirichlet points. Most matrices need M alone. If the rows of such points refer to
   others in turn, as (1, -1) does, they are then solved once more by themselves. */
#pragma once

#include "pdhg/fft/symbol.h"
#include "pdhg/pdhgpackage.h"

/* One entry of a stencil over a set of rows */
typedef struct {
  PetscReal sum, count, low, high;
} PCFFTTally;

/* The sets of rows. Those inside are beyond the reach of all boundaries. Each boundary has two sets: its own rows, and
   the nearest rows inside to compare them with. Rows near two boundaries are in neither. */
enum { PCFFT_INSIDE, PCFFT_NOT_INSIDE, PCFFT_FIRST_BOUNDARY };

static inline PetscInt PCFFTBoundarySet(PetscInt axis, PetscInt side, PetscBool nearest_inside)
{
  return PCFFT_FIRST_BOUNDARY + 4 * axis + 2 * side + nearest_inside;
}

/* What a matrix holds; the same on every rank. */
typedef struct {
  PetscInt    dim, fields, n[3];
  PetscBool   periodic[3];
  PetscInt    reach[3], offsets; /* a stencil is a box of 2 reach + 1 points a side, with x running fastest */
  PetscReal   points[PCFFT_FIRST_BOUNDARY + 12]; /* in each set */
  PCFFTTally *tally;
} PCFFTStencil;

/* The stencil by which the rows of one field depend on another field; its centre is at offsets / 2. */
static inline PCFFTTally *PCFFTBlock(const PCFFTStencil *stencil, PetscInt set, PetscInt row, PetscInt column)
{
  return stencil->tally + ((size_t)(set * stencil->fields + row) * stencil->fields + column) * stencil->offsets;
}

static inline void PCFFTOffset(const PCFFTStencil *stencil, PetscInt index, PetscInt offset[3])
{
  for (PetscInt a = 0; a < 3; a++) {
    offset[a] = index % (2 * stencil->reach[a] + 1) - stencil->reach[a];
    index /= 2 * stencil->reach[a] + 1;
  }
}

/* Clipping takes the sum's round-off out of a constant entry. */
static inline PetscReal PCFFTMean(const PCFFTTally *tally)
{
  return tally->count > 0 ? PetscClipInterval(tally->sum / tally->count, tally->low, tally->high) : 0;
}

typedef struct {
  FFTEnds    ends;
  PetscReal  weight[3][2];        /* of the rows at an FFT_POINT_EVEN end */
  PetscReal  pinned;              /* M's diagonal at ends that pass through */
  PetscInt   like;                /* the first field with the same ends, which holds the tables */
  PetscReal *cosine[3], *sine[3]; /* of the spectrum's angles; no sines where those have no sign */
} PCFFTField;

typedef struct {
  DM           da;
  PCFFTStencil stencil;
  PCFFTField  *field;
  FFTType      type;
  FFT          fft;
  FFTSymbol    symbol;
  PetscBool    coupled, imaginary;
  Vec          row_scale, column_scale; /* 1 / R and 1 / C; NULL if 1 */
  Vec          pinned_inverse;          /* 1 / A's diagonal at Dirichlet points and 0 elsewhere; NULL if E = 0 */
  PetscInt     sweeps;                  /* over the rows of those points after a solve */
  Vec          work[4];
} PC_FFT;

/* rows.c */
PETSC_INTERN PetscErrorCode PCFFTReadStencil(DM da, Mat matrix, PCFFTStencil *stencil);

/* boundaries.c: sets the ends, weights and `like` of each field. */
PETSC_INTERN void PCFFTFindBoundaries(const PCFFTStencil *stencil, PCFFTField field[]);

/* Whether the rows of points that the transform passes through refer to other points. */
PETSC_INTERN PetscBool PCFFTBoundariesLookInside(const PCFFTStencil *stencil, const PCFFTField field[]);

/* edges.c: R, C, E and each field's `pinned`; then y = A^-1 x or A^-T x through them. */
PETSC_INTERN PetscErrorCode PCFFTSetUpEdges(PC_FFT *data, Mat matrix);
PETSC_INTERN PetscErrorCode PCFFTResetEdges(PC_FFT *data);
PETSC_INTERN PetscErrorCode PCFFTSolve(PC_FFT *data, Mat matrix, Vec x, Vec y);
PETSC_INTERN PetscErrorCode PCFFTSolveTranspose(PC_FFT *data, Mat matrix, Vec x, Vec y);

/* symbol.c: the tables for a new transform, and M for a new stencil. */
PETSC_INTERN PetscErrorCode PCFFTTabulateAngles(PC_FFT *data);
PETSC_INTERN PetscErrorCode PCFFTSetSymbol(PC_FFT *data);
