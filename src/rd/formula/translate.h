/* Formulas with other leaves, or in another graph. */
#pragma once

#include "rd/formula/graph.h"

/* May change the key of a leaf. */
typedef void RDLeafFn(RDKey *leaf, void *ctx);

/* Builds n nodes of `from` anew in `to`, which may be the same graph, and puts them in their places. Unlike RDRewrite()
   it goes through operators, kernels and cell means. */
PETSC_INTERN void RDTranslate(const RDGraph *from, RDGraph *to, PetscInt n, RDNode node[], RDLeafFn *change, void *ctx);
/* The RDLeafFn that gives each parameter its value */
PETSC_INTERN void RDBindParameter(RDKey *leaf, void *ctx);
/* A cell mean like `key`, or 0 if that is what it is the mean of */
PETSC_INTERN RDNode RDCellMean(RDGraph *g, RDKey key);
