/* Complex formulas. They are read as any other, with the imaginary unit as a leaf, and then split into two real ones.
 */
#pragma once

#include "rd/formula/graph.h"

typedef struct {
  RDNode re, im;
} RDComplex;

/* The parts of e. If some node within it takes only real operands and has others, that is `refused`; else RD_NONE. */
PETSC_INTERN RDComplex RDComplexSplit(RDGraph *g, RDNode e, RDNode *refused);
/* re + i im */
PETSC_INTERN RDNode RDComplexJoin(RDGraph *g, RDComplex z);
