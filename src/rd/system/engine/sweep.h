/* The inside of an engine. schedule.c decides what is stored and in what order, sweep.c compiles each pass over the
   grid into instructions, and execute.c runs them. */
#pragma once

#include "rd/grid/peak.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/engine/engine.h"

/* How long a value stays the same */
typedef enum { RD_LIFETIME_FIXED, RD_LIFETIME_STEP, RD_LIFETIME_STATE, RD_LIFETIME_CALL, RD_LIFETIMES } RDLifetime;

/* What an engine knows of a node */
typedef struct {
  RDLifetime    lifetime;
  int           stage; /* within its lifetime: even for uniform values, odd for arrays; an operator starts a new one */
  unsigned      programs;         /* a bit for each that needs it */
  PetscBool     stored, argument; /* the second: a function takes it, or a product of it */
  PetscScalar  *array;            /* one tile if the value is uniform */
  int           pooled; /* for an array that lives only during a call: which of the engine's it is, counted from 1 */
  RDOperator    stencil;
  RDAverage     average;
  RDMultiplier  multiplier;
  RDPeak        peak;
  RDConvolution convolution; /* of a kernel's node */
  PetscInt64    computed,
    applied; /* the epochs of its lifetime in which `array` was filled and the operator took its operand */
} RDSlot;

/* scale * (constant + a sum of coefficients times products). Most arithmetic fuses into these, which saves the loads
   and stores that would otherwise bound an interpreter's speed. Terms with more factors come first. */
enum { RD_TERMS = 3, RD_FACTORS = 3 };

typedef struct {
  PetscReal coefficient;
  int       factors, factor[RD_FACTORS];
  PetscReal offset[RD_FACTORS]; /* is added to each factor */
} RDTerm;

typedef struct {
  PetscReal scale, constant;
  int       terms;
  PetscBool offsets; /* some are not 0; set only in an instruction */
  RDTerm    term[RD_TERMS];
} RDPolynomial;

typedef enum {
  RD_DO_FETCH,
  RD_DO_SPLIT,
  RD_DO_POLYNOMIAL,
  RD_DO_FUNCTION,
  RD_DO_FAST,
  RD_DO_STENCIL,
  RD_DO_LEAF
} RDAct;

/* Operands and factors are the numbers of earlier instructions. */
typedef struct {
  RDAct        act;
  RDNode       node;
  int          operands, operand[RD_TERMS * RD_FACTORS];
  RDPolynomial polynomial;
  int          scratch; /* the tile that takes the result; -1 if it goes to the node's array, or lies there already */
} RDInstruction;

/* One step of a program: an operator takes its operand, or a sweep runs over the tiles. */
typedef struct {
  RDNode         applies; /* RD_NONE for a sweep */
  PetscBool      uniform;
  int            instructions, tiles;
  RDInstruction *instruction;
  int            splits;           /* the first instructions, which take fields out of interleaved vectors */
  int            results, *result; /* the instructions that give the roots, in a program's last sweep */
} RDStep;

typedef struct {
  int       steps;
  RDStep   *step;
  unsigned  scalars;  /* a bit for each RDVector whose scalars it reads */
  PetscBool equipped; /* a program gets its arrays and operators when it first runs, which many never do */
} RDProgram;

struct _n_RDEngine {
  RDGrid         grid;
  RDScope        scope;
  const RDGraph *graph;
  PetscInt       stream, nodes, programs;
  RDSlot        *slot;
  RDProgram      program[RD_MAX_PROGRAMS];
  unsigned       depends; /* of all roots */

  int                 pooled;
  PetscScalar       **pool; /* arrays that the programs of the direction share */
  PetscScalar        *scratch;
  const PetscScalar **value, **result; /* where each instruction and each root has its tile */
  ptrdiff_t           tiles, pointers; /* of the scratch space and of those two, for each thread */

  RDState            state;
  const PetscScalar *direction;
  PetscScalar       *scalar[RD_VECTORS];
  PetscInt64         epoch[RD_LIFETIMES];
};

/* Scratch tiles are a cache line apart, so that their addresses do not alias modulo a page. */
enum { RD_LINE = 8, RD_SCRATCH = RD_TILE + RD_LINE };

/* Whether a leaf is an array already: data, or a vector with one field */
static inline PetscBool RDIsGiven(RDEngine engine, RDNode e)
{
  const RDOp op = RDKeyOf(engine->graph, e).op;

  return (PetscBool)(op == RD_OP_DATA || op == RD_OP_MULTIPLIER || op == RD_OP_UNIT_FLUX || op == RD_OP_MEASURE ||
                     (op >= RD_OP_FIELD && op <= RD_OP_DIRECTION && engine->grid->fields == 1));
}

/* A sweep that stores the nodes `output` and hands on `roots`. Any other stored node that it needs is ready. */
PETSC_INTERN PetscErrorCode RDSweepCompile(RDEngine engine, RDRoots output, RDRoots roots, RDStep *sweep);

PETSC_INTERN PetscErrorCode RDProgramEquip(RDEngine engine, PetscInt program);

/* kernels.c. `factor` has the terms' factors one after another. */
PETSC_INTERN void RDPolynomialApply(const RDPolynomial *p, PetscInt n, const PetscScalar *const factor[],
                                    PetscScalar out[]);
