/* Fourier multipliers: each wave, or each cosine or sine between boundaries, times a real function s(k). */
#pragma once

#include "rd/grid/grid.h"

/* Gives s at n <= RD_TILE wave vectors. Not collective. */
typedef PetscErrorCode RDWaveFn(PetscInt n, const PetscScalar *const k[3], PetscScalar s[], const void *ctx);

/* A real field stays real under the even part of s, and under i times its odd part. */
typedef enum { RD_WHOLE_SYMBOL, RD_EVEN_SYMBOL, RD_ODD_SYMBOL } RDSymbolPart;

/* Gives a part of s at each entry of a component's spectrum, for FFTFree(). `misfit` is NULL, or says why s is no
   multiplier in that basis; the whole of s must be even. Collective. */
PETSC_INTERN PetscErrorCode RDGridTabulateSymbol(RDGrid grid, FFT fft, PetscInt component,
                                                 const RDBoundaries *boundaries, RDSymbolPart part, RDWaveFn *symbol,
                                                 const void *ctx, PetscReal *values[], const char **misfit);

typedef struct _n_RDMultiplier *RDMultiplier;

/* Refuses a misfit on every rank. The multiplier must be destroyed even then. */
PETSC_INTERN PetscErrorCode RDMultiplierCreate(RDGrid grid, const RDBoundaries *boundaries, RDSymbolPart part,
                                               RDWaveFn *symbol, const void *ctx, RDMultiplier *multiplier);
PETSC_INTERN PetscErrorCode RDMultiplierDestroy(RDMultiplier *multiplier);
/* Arrays of one component; `out` may be `in`. */
PETSC_INTERN PetscErrorCode RDMultiplierApply(RDMultiplier multiplier, PetscBool transpose, const PetscScalar in[],
                                              PetscScalar out[]);
