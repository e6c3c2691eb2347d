/* The inside of an engine. schedule.c decides what is stored and in what order, sweep.c compiles each pass over the
   grid into instructions, and fuse.c makes machine code of those that it can. execute.c runs a program's steps, and
   sweeper.c one sweep. */
#pragma once

#include "rd/grid/peak.h"
#include "rd/grid/stencil.h"
#include "rd/system/rewriting/averages.h"
#include "rd/system/engine/assembler.h"
#include "rd/system/engine/stages.h"

/* How long a value stays the same */
typedef enum { RD_LIFETIME_FIXED, RD_LIFETIME_STEP, RD_LIFETIME_STATE, RD_LIFETIME_CALL, RD_LIFETIMES } RDLifetime;

/* What an engine knows of a node */
typedef struct {
  RDLifetime    lifetime;
  int           stage; /* within its lifetime: even for uniform values, odd for arrays; an operator starts a new one */
  int           axes;  /* along which it may vary; a bit for each */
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

/* Whether it is an array that is computed more than once */
static inline PetscBool RDRecurs(const RDSlot *slot)
{
  return (PetscBool)(slot->lifetime != RD_LIFETIME_FIXED && slot->stage % 2);
}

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
  RD_DO_LEAF,
  RD_DO_FETCH_U, /* these three are the parts of an RDPlanarStage, and have a field in the place of a node */
  RD_DO_FETCH_X,
  RD_DO_UPDATE
} RDAct;

/* Operands and factors are the numbers of earlier instructions. */
typedef struct {
  RDAct        act;
  RDNode       node;
  int          operands, operand[RD_TERMS * RD_FACTORS];
  RDPolynomial polynomial;
  int          scratch; /* the tile that takes the result; -1 if it goes to the node's array, or lies there already */
  int          fused;   /* how many instructions from here on are one loop of machine code; 0 unless it is the first */
  size_t       entry;   /* of that loop, in the program's code */
} RDInstruction;

/* The values next to those of the instruction `centre`, on one side */
typedef struct {
  const RDStencil *stencil;
  int              centre, axis, side;
} RDNeighbour;

/* One step of a program: an operator takes its operand, or a sweep runs over the tiles. */
typedef struct {
  RDNode         applies; /* RD_NONE for a sweep */
  PetscBool      uniform;
  RDLifetime     lifetime; /* of what a sweep computes */
  int            instructions, tiles;
  RDInstruction *instruction;
  int            splits;           /* the first instructions, which take fields out of interleaved vectors */
  int            results, *result; /* the instructions that give the roots, in a program's last sweep */
  int            fetched;          /* those, and the ones after them whose values lie in arrays already */
  int            neighbours;       /* that its loops read; each has a scratch tile after the others */
  RDNeighbour   *neighbour;
  PetscScalar   *anchor; /* one of the stored arrays that its loops use, from which they reach the others */
} RDStep;

/* A sweep's places are the addresses of its instructions' tiles, then these, and then those of its neighbours' tiles.
 */
typedef enum {
  RD_PLACE_OF_SCRATCH,
  RD_PLACE_OF_ANCHOR,
  RD_PLACE_OF_WEIGHTS, /* this and the rest are a stage's */
  RD_PLACE_OF_U,
  RD_PLACE_OF_X,
  RD_PLACE_OF_OUT,
  RD_SHARED_PLACES
} RDSharedPlace;

static inline int RDPlaceOf(const RDStep *sweep, RDSharedPlace place)
{
  return sweep->instructions + (int)place;
}

static inline int RDNeighbourPlace(const RDStep *sweep, int k)
{
  return RDPlaceOf(sweep, RD_SHARED_PLACES) + k;
}

typedef struct {
  RDRoots       roots; /* a copy */
  PetscInt      same;  /* the first program with those roots, which runs in its place */
  int           steps;
  RDStep       *step;
  unsigned      scalars;  /* a bit for each RDVector whose scalars it reads */
  PetscBool     equipped; /* a program gets its steps, arrays and operators when it first runs, which many never do */
  RDMachineCode code;
} RDProgram;

enum { RD_MAX_CHAIN = 16 }; /* sweeps that share a pass through the cache */

struct _n_RDEngine {
  RDGrid         grid;
  RDScope        scope;
  const RDGraph *graph;
  PetscInt       stream, nodes, programs;
  RDSlot        *slot;
  RDProgram      program[RD_MAX_PROGRAMS];
  unsigned       depends;              /* of all roots */
  PetscBool      planar, often, fuses; /* it is that of stages.h; it runs many times; and then as machine code */
  PetscBool      chains;               /* its stages may share a pass */
  RDLanes       *lanes;
  PetscScalar   *rates; /* a planar state, in which each thread has one tile for the stages without an `out` */

  int                 pooled;
  PetscScalar       **pool; /* arrays that the programs of the direction share */
  PetscScalar        *scratch;
  const PetscScalar **value, **result, **base; /* for an RDSweeper */
  ptrdiff_t          *moves;
  ptrdiff_t           tiles, pointers; /* of the scratch space and of those four, for each pass */

  RDState              state;
  const PetscScalar   *direction;
  const RDPlanarStage *stage;
  PetscScalar         *scalar[RD_VECTORS];
  PetscInt64           epoch[RD_LIFETIMES];
};

/* A sweep as one thread runs it */
typedef struct {
  RDEngine             engine;
  const RDProgram     *program;
  const RDStep        *sweep; /* NULL if there is only a consumer */
  const RDPlanarStage *stage;
  RDConsumerFn        *consume;
  void                *ctx;

  /* Set by RDSweeperBind(). For the tile at `first`, a place is at base + (first & moves). */
  PetscScalar        *scratch;
  const PetscScalar **base, **value, **result;
  ptrdiff_t          *moves;
} RDSweeper;

/* Scratch tiles are a cache line apart, so that their addresses do not alias modulo a page. */
enum { RD_LINE = 8, RD_SCRATCH = RD_TILE + RD_LINE };

/* Whether a leaf is an array already: data, a planar field, or a vector with one field */
static inline PetscBool RDIsGiven(RDEngine engine, RDNode e)
{
  const RDOp op = RDKeyOf(engine->graph, e).op;

  return (PetscBool)(op == RD_OP_DATA || op == RD_OP_MULTIPLIER || op == RD_OP_UNIT_FLUX || op == RD_OP_MEASURE ||
                     (op == RD_OP_FIELD && engine->planar) ||
                     (op >= RD_OP_FIELD && op <= RD_OP_DIRECTION && engine->grid->fields == 1));
}

/* A sweep that stores the nodes `output` and hands on `roots`. Any other stored node that it needs is ready. */
PETSC_INTERN PetscErrorCode RDSweepCompile(RDEngine engine, RDRoots output, RDRoots roots, RDStep *sweep);

PETSC_INTERN PetscErrorCode RDProgramEquip(RDEngine engine, PetscInt program);

/* fuse.c */
PETSC_INTERN PetscBool      RDIsFusable(RDEngine engine, RDNode e);
PETSC_INTERN PetscErrorCode RDProgramFuse(RDEngine engine, RDProgram *program);

/* sweeper.c. A thread's passes that are bound at once have different links, below RD_MAX_CHAIN. `begin` is a multiple
   of RD_LANES, and so is `end` unless the points end there. */
PETSC_INTERN void RDSweeperBind(RDSweeper *sweeper, int thread, int link);
PETSC_INTERN void RDSweeperRun(const RDSweeper *sweeper, ptrdiff_t begin, ptrdiff_t end);
/* The array of a node that is stored or given. `stage` is NULL unless the engine is planar. */
PETSC_INTERN const PetscScalar *RDArrayOf(RDEngine engine, const RDPlanarStage *stage, RDNode e);

static inline const PetscScalar *RDVectorOf(RDEngine engine, RDOp op)
{
  return op == RD_OP_DIRECTION ? engine->direction : op == RD_OP_OLD ? engine->state.old : engine->state.u;
}

/* kernels.c. `factor` has the terms' factors one after another. */
PETSC_INTERN void RDPolynomialApply(const RDPolynomial *p, PetscInt n, const PetscScalar *const factor[],
                                    PetscScalar out[]);
