/* The symbols of Fourier multipliers: pointwise formulas of RD_OP_WAVE. */
#pragma once

#include "rd/formula/graph.h"

typedef struct {
  const RDGraph *graph; /* NULL for none */
  RDNode         node;
} RDWaveFormula;

/* Its values at n wave vectors. `formula` is an RDWaveFormula. */
PETSC_INTERN PetscErrorCode RDWaveFormulaEvaluate(PetscInt n, const PetscScalar *const k[3], PetscScalar s[],
                                                  const void *formula);
/* Its value at one; NaN if memory is short */
PETSC_INTERN PetscReal RDWaveFormulaAt(RDWaveFormula formula, const PetscReal k[3]);
