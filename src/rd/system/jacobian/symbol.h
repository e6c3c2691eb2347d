/* M = shift - (the model's frozen, constant-coefficient approximation of N'), as an operator that transforms invert. */
#pragma once

#include "pdhg/fft/symbol.h"
#include "rd/formula/graph.h"
#include "rd/system/system.h"

/* The terms that M holds. */
typedef enum {
  RD_SYMBOL_SHORT_STEP, /* no couplings that would cost more than they gain */
  RD_SYMBOL_LONG_STEP,
  RD_SYMBOL_TRANSPORT /* no pointwise terms: they are left to each point's own block */
} RDSymbolMode;

/* How like J an M is, judged by the ranges of the coefficients: bounds on the eigenvalues of M^-1 J. */
typedef struct {
  RDSymbolMode mode;
  PetscReal    least, greatest;
  PetscReal    stiffness; /* the greatest rate of a field's transport, by itself or through another, over the shift */
  PetscReal activation;   /* the greatest rate, over the shift, at which a field would grow that others hold in check */
  PetscInt  order;        /* of the highest derivative */
} RDApproximation;

/* `paper` asks for the paper's M, which has only the terms of highest order. */
PETSC_INTERN PetscErrorCode RDSymbolCreate(RDSystem system, PetscBool paper, RDSymbol *symbol);
PETSC_INTERN PetscErrorCode RDSymbolDestroy(RDSymbol *symbol);

/* From now on it has no terms with a mean, which a border has instead. */
PETSC_INTERN void RDSymbolLeaveMeans(RDSymbol symbol);
/* From now on the shift may lie below the rates at which reactions grow. */
PETSC_INTERN void RDSymbolExpectGrowth(RDSymbol symbol);
/* From now on its mode is never RD_SYMBOL_TRANSPORT. */
PETSC_INTERN void RDSymbolLeaveBlocks(RDSymbol symbol);
/* Takes the model's terms at this state. */
PETSC_INTERN PetscErrorCode RDSymbolFreeze(RDSymbol symbol, const RDState *state);
/* constant-coefficient approximation.c: the best mode at this shift. Not collective. */
PETSC_INTERN RDApproximation RDSymbolJudge(RDSymbol symbol, PetscReal shift);
/* For one field with real terms, and at the worst point: the rate of the wave that grows fastest, or if that is more,
 of the decay of the longest one. Not collective. */
PETSC_INTERN PetscReal RDSymbolLastingRate(RDSymbol symbol);
/* Gives M for the terms, a mode and a shift. A new shift costs one pass over the spectrum. */
PETSC_INTERN PetscErrorCode RDSymbolUpdate(RDSymbol symbol, RDSymbolMode mode, PetscReal shift, FFTSymbol *op);
/* Minus the pointwise terms, at the state that was frozen. If none varies, there are only FFT_BLOCKS equal blocks. */
PETSC_INTERN PetscErrorCode RDSymbolCreateBlocks(RDSymbol symbol, const RDState *state, FFTBlocks *blocks,
                                                 PetscBool *even);
/* scaling.c: a factor near 1 for each unknown, by which M^-1 comes closer to the inverse of J at the state that was
   frozen. The vector is made if it is NULL; but it is left alone if scaling is not `worth` its cost. */
PETSC_INTERN PetscErrorCode RDSymbolScale(RDSymbol symbol, const RDState *state, RDSymbolMode mode, PetscReal shift,
                                          Vec *scale, PetscBool *worth);

/* Its factors i */
/* penalty.c: the penalty that would hold a wave of a field back as much as the rest of the residual does */
enum { RD_WAVES = 32 };

typedef struct {
  PetscReal least, greatest;   /* over all waves; the second is 0 if the penalty does not act on the field */
  PetscReal longest, shortest; /* the wave numbers at the ends of this geometric series */
  PetscReal wave[RD_WAVES];
  PetscReal spread; /* the factor by which the field's own entry for the shortest wave varies over the grid */
} RDStiffness;

/* For each field, with `count` penalties from `first` taken as one. The symbol is left with other terms. */
PETSC_INTERN PetscErrorCode RDSymbolFindStiffness(RDSymbol symbol, const RDState *state, PetscReal shift,
                                                  PetscInt first, PetscInt count, RDStiffness stiffness[]);
PETSC_INTERN PetscReal      RDStiffnessAt(const RDStiffness *stiffness, PetscReal k);

static inline PetscInt RDTermOddPowers(const RDSymbolTerm *term)
{
  return term->central[0] + term->central[1] + term->central[2] + (term->fourier.part == RD_ODD_PART);
}

static inline PetscInt RDTermOrder(const RDSymbolTerm *term)
{
  return term->fourier_order + term->central[0] + term->central[1] + term->central[2] +
         2 * (term->laplacian + term->difference_laplacian + term->second[0] + term->second[1] + term->second[2]);
}

static inline PetscBool RDTermIsPointwise(const RDSymbolTerm *term)
{
  return (PetscBool)(!term->mean && !term->fourier.graph && !RDTermOrder(term));
}
