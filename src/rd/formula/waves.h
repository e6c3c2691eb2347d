/* The symbols of Fourier multipliers: pointwise formulas of RD_OP_WAVE. */
#pragma once

#include "base/compat.h"

typedef struct {
  const struct RDGraph *graph; /* NULL for none */
  int                   node;
  int                   part; /* 0, RD_EVEN_PART or RD_ODD_PART */
} RDWaveFormula;

/* A wave number beyond the scales of any problem, whose twelfth power is still a number */
#define RD_VAST_WAVE_NUMBER 1e20

static inline PetscBool RDSameWaveFormula(RDWaveFormula a, RDWaveFormula b)
{
  return (PetscBool)(a.graph == b.graph && a.node == b.node && a.part == b.part);
}

/* Its values at n wave vectors. `formula` is an RDWaveFormula. */
PETSC_INTERN PetscErrorCode RDWaveFormulaEvaluate(PetscInt n, const PetscScalar *const k[3], PetscScalar s[],
                                                  const void *formula);
/* The power of k that bounds it for the shortest waves, rounded up; 0 if it is bounded */
PETSC_INTERN int RDWaveFormulaOrder(RDWaveFormula formula);
/* The value of its part at one wave vector, without the factor i of an odd one; 1 for none, and 0 where it is undefined
 */
PETSC_INTERN PetscReal RDWaveFormulaAt(RDWaveFormula formula, const PetscReal k[3]);
