/* Interval arithmetic: a range that holds a formula's values wherever it is defined, given ranges of its inputs.

   Ends are not rounded outward, so a bound holds to round-off. Ranges of one number give what the evaluator gives. */
#pragma once

#include "rd/formula/graph.h"

typedef struct {
  PetscReal lo, hi;
} RDRange;

#define RD_ANY_VALUE ((RDRange){-INFINITY, INFINITY})

static inline RDRange RDExactly(PetscReal value)
{
  return (RDRange){value, value};
}

static inline RDRange RDBetween(PetscReal a, PetscReal b)
{
  return a < b ? (RDRange){a, b} : (RDRange){b, a};
}

/* A range of NaNs, where a formula is undefined, adds nothing. */
static inline RDRange RDHull(RDRange a, RDRange b)
{
  return (RDRange){a.lo < b.lo || isnan(b.lo) ? a.lo : b.lo, a.hi > b.hi || isnan(b.hi) ? a.hi : b.hi};
}

static inline PetscReal RDWidth(RDRange a)
{
  return a.hi - a.lo;
}

/* The greatest and the least absolute value */
static inline PetscReal RDGreatest(RDRange a)
{
  return PetscMax(-a.lo, a.hi);
}

static inline PetscReal RDLeast(RDRange a)
{
  return a.lo > 0 ? a.lo : a.hi < 0 ? -a.hi : 0;
}

/* Whether an op's value may jump while its operands move smoothly */
PETSC_INTERN PetscBool RDJumps(RDOp op);
/* Whether a function of one operand only rises, or only falls */
PETSC_INTERN PetscBool RDIsMonotone(RDOp op);
/* The first knot above x; infinite if there is none */
PETSC_INTERN PetscReal RDTableNextKnot(const RDTable *table, PetscReal x);
/* How far a table strays from its chord over a range of its argument; 0 if the range holds just one knot. */
PETSC_INTERN PetscReal RDTableBend(const RDTable *table, RDRange a);

/* Some formulas, ready to be bounded many times. The caller sets range[e] for each input e. */
typedef struct {
  const RDGraph *graph;
  PetscInt       inputs, n;
  RDNode        *input, *node; /* each in rising order; constants are in neither */
  RDRange       *range;        /* by node */
} RDBounds;

/* The inputs are the leaves, the nodes with none of the dependences `varying`, and, unless `operators` is set, the
   operators. Otherwise an operator may take any value, if its operand is not 0. */
PETSC_INTERN PetscErrorCode RDBoundsSetUp(RDBounds *bounds, const RDGraph *g, PetscInt roots, const RDNode root[],
                                          unsigned varying, PetscBool operators);
PETSC_INTERN PetscErrorCode RDBoundsReset(RDBounds *bounds);
PETSC_INTERN void           RDBoundsEvaluate(const RDBounds *bounds);
/* After that: how far each node may move while each input moves by change[input] within its range. By node. */
PETSC_INTERN void RDBoundsChange(const RDBounds *bounds, PetscReal change[]);
