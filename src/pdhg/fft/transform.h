/* The fields of a DMDA vector in the eigenvectors of the difference Laplacian: Fourier, cosine or sine modes by axis.

   A spectrum is a real array of FFTGetSize() values for each field, field after field, in an order that callers learn
   only from FFTGetAngles(). Some entries are padding, and 0 but for round-off. If x is periodic, entries 2m and 2m + 1
   are the real and imaginary part of one mode, and angles on periodic axes have a sign. */
#pragma once

#include <petscdmda.h>
#include "base/compat.h"
#include "pdhg/fft/shared.h"

/* What lies beyond one end of an axis. */
typedef enum {
  FFT_PERIODIC,
  FFT_CELL_EVEN,  /* a mirror half a cell outside: Neumann */
  FFT_CELL_ODD,   /* the same with a change of sign: Dirichlet */
  FFT_POINT_EVEN, /* a mirror at the end point, whose value is taken to be scaled by 1/sqrt(2) */
  FFT_POINT_ZERO, /* a zero one point outside */
  FFT_PINNED,     /* a zero at the end point for the others; the end point itself is passed through */
  FFT_INNER_EVEN, /* the end point is passed through, and the others have FFT_CELL_EVEN */
  FFT_INNER_ODD   /* likewise FFT_CELL_ODD */
} FFTEnd;

static inline PetscBool FFTEndPasses(FFTEnd end)
{
  return (PetscBool)(end >= FFT_PINNED);
}

/* The low and high end of each axis. Both are periodic, or both of the cell and inner kinds, or both of the others. */
typedef struct {
  FFTEnd end[3][2];
} FFTEnds;

/* The angle of an entry that an end passes through. */
#define FFT_PINNED_ANGLE 100.0

/* -fft_type: who transforms the lines. Spectra have the same layout under both. */
typedef enum {
  FFT_TYPE_SIMD, /* several lines at once (lanes.h), and FFTW where that cannot be done */
  FFT_TYPE_FFTW
} FFTType;
#define FFT_TYPE_NAMES "simd", "fftw"

typedef struct _n_FFT *FFT;

/* Transforms `fields` interleaved values at each point of the DMDA, whatever its own number of fields and partition.
   `ends` has an entry for each. A periodic axis may be padded with zeros to `length`; NULL for no padding. */
PETSC_EXTERN PetscErrorCode FFTCreate(DM da, FFTType type, PetscInt fields, const FFTEnds ends[],
                                      const PetscInt length[3], FFT *fft);
PETSC_EXTERN PetscErrorCode FFTDestroy(FFT *fft);

/* fftw_cleanup() voids every plan in the program, and PETSc calls it when it destroys a MATFFTW. The first of these
   finds out, for about the cost of a transform of 2000 points, and plans that were lost are then made again. Call the
   second whenever a host's code may have run: it leaves that to the next transform, if there is one. */
PETSC_EXTERN void FFTCheckPlans(void);
PETSC_EXTERN void FFTDoubtPlans(void);

PETSC_EXTERN MPI_Comm  FFTGetComm(FFT fft);
PETSC_EXTERN PetscInt  FFTGetFields(FFT fft);
PETSC_EXTERN PetscInt  FFTGetSize(FFT fft); /* on this rank; a multiple of 4 */
PETSC_EXTERN PetscBool FFTIsComplex(FFT fft);

/* The sum of squares of a field is this times that of its spectrum. */
PETSC_EXTERN PetscReal FFTGetWeight(FFT fft, PetscInt field);

/* Each entry's wave number along an axis times the spacing, in [-pi, pi]. */
PETSC_EXTERN void FFTGetAngles(FFT fft, PetscInt field, PetscInt axis, PetscReal angle[]);

/* Removes what FFTBackward() passes over: the padding, and the difference between modes that are each other's complex
   conjugates. Only on one rank, which holds both of those. */
PETSC_EXTERN void FFTProject(FFT fft, PetscScalar spectrum[]);

/* Zeroed, and aligned as the transforms need. */
PETSC_EXTERN PetscErrorCode FFTAllocate(size_t n, PetscScalar **array);
PETSC_EXTERN void           FFTFree(PetscScalar **array);

PETSC_EXTERN PetscErrorCode FFTForward(FFT fft, const PetscScalar in[], PetscScalar spectrum[]);

/* out = beta out + alpha (the inverse of FFTForward). `out` is not read if beta is 0. */
PETSC_EXTERN PetscErrorCode FFTBackward(FFT fft, const PetscScalar spectrum[], PetscReal alpha, PetscReal beta,
                                        PetscScalar out[]);

/* Changes `count` entries of a spectrum from `first`, both multiples of 4. Those of field f are at x + f * pitch. It
   may run on several threads at once, each with its own `thread` as in base/threads.h. */
typedef void FFTFilterFn(int thread, ptrdiff_t first, ptrdiff_t count, PetscScalar x[], ptrdiff_t pitch, void *ctx);

/* Forward, the filter, and backward unless `out` is NULL. The spectrum is made a part at a time, and so never leaves
 * the cache. */
PETSC_EXTERN PetscErrorCode FFTFilter(FFT fft, const PetscScalar in[], FFTFilterFn *filter, void *ctx,
                                      PetscScalar out[]);
