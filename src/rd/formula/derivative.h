/* Automatic differentiation. The atoms of a formula are its fields and its operators on them. Every root, and every
   operand of an atom, is a pointwise function of atoms, and so has a partial derivative by each. */
#pragma once

#include "rd/formula/graph.h"

typedef struct {
  RDNode of, by, value;
} RDPartial;

typedef struct {
  RDRoots    roots;
  PetscInt   nodes; /* of the graph when this was made */
  PetscInt   n;
  RDPartial *partial; /* those that are not zero, by rising atom */
} RDLinearization;

/* The caller frees `partial`. */
PETSC_INTERN PetscErrorCode RDLinearize(RDGraph *g, RDRoots roots, RDLinearization *linear);
/* The same, with sums over many fields as further atoms. If n equations share such a sum, there are then 3 n partial
 derivatives and not n^2. So is what both a stencil and others take, such as a flux, whose change is then made once. */
PETSC_INTERN PetscErrorCode RDLinearizeInStages(RDGraph *g, RDRoots roots, RDLinearization *linear);
/* One partial derivative, with the other atoms held */
PETSC_INTERN RDNode RDPartialBy(RDGraph *g, RDNode e, RDNode atom);
/* The derivatives of lowered roots by the graph's RD_OP_PARAMETER, at its value. A jump that it moves adds nothing to
   them: see jumps.h. */
PETSC_INTERN void RDDifferentiateByParameter(RDGraph *g, RDRoots roots, RDNode derivative[]);
/* The same as another leaf changes by a formula */
PETSC_INTERN void RDDifferentiateAlong(RDGraph *g, RDRoots roots, RDNode leaf, RDNode change, RDNode derivative[]);
/* The derivative of a pointwise node by its i-th operand */
PETSC_INTERN RDNode RDSlopeByOperand(RDGraph *g, RDNode e, int i);
