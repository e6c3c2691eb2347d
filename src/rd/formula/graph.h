/* Formulas as a graph in which equal sub-expressions are one node.

   A node's operands have lower numbers than the node, so a loop upward visits operands first. Builders return nodes and
   not error codes, so that they nest like the formulas they build: a graph that outgrows its limit is marked `full`,
   its builders return RD_ZERO from then on, and whoever started the work asks at the end. */
#pragma once

#include "base/compat.h"
#include "base/limits.h"

typedef int RDNode;
enum { RD_NONE = -1, RD_ZERO, RD_ONE };
enum { RD_MAX_NODES = 400000, RD_ALL_AXES = 3 };

typedef enum {
  /* Leaves. `tag` is the axis, the field, the data array, or which random number it is. */
  RD_OP_CONSTANT,
  RD_OP_PARAMETER, /* the scope's name `tag`, which has the value `value` */
  RD_OP_IMAGINARY, /* the unit; only until a formula is split into its parts, as in complex.h */
  RD_OP_COORDINATE,
  RD_OP_TIME,
  RD_OP_WAVE,   /* a wave number along the axis `tag`; only in the symbol of a Fourier multiplier */
  RD_OP_MARGIN, /* of the ramps of the field `tag` in this step; `mask` is an RDMargin */
  RD_OP_FIELD,
  RD_OP_OLD,
  RD_OP_DIRECTION, /* a component of the vector that a Jacobian acts on */
  RD_OP_DATA,      /* with a `mask` of 1, the scope's change in it */
  RD_OP_MEASURE,   /* an array that describes the cells; `tag` is an RD_MEASURE_ */
  RD_OP_RANDOM,    /* in [0, 1) */
  RD_OP_NOISE,     /* white in space and time; `axis` is 0 at the points, and 1 + axis on the faces above them */
  /* What holds the field `tag` within its bounds, which a solver gives as an array. It changes with its field by the
     penalty, which is 0 but in a preconditioner. */
  RD_OP_MULTIPLIER,
  RD_OP_PENALTY,
  RD_OP_UNIT_FLUX, /* a given array, which only lowered nodes hold; see system/variation */
  RD_OP_SCALAR,    /* the unknown `tag`, which is one number; `mask` is an RDVector */

  /* Pointwise. A constant operand of a sum or a product comes first. A step with a `mask` of 1 is an RDAmongPieces().
   */
  RD_OP_ADD,
  RD_OP_MULTIPLY,
  RD_OP_DIVIDE,
  RD_OP_POWER,
  RD_OP_LESS,
  RD_OP_LESS_EQUAL,
  RD_OP_EQUAL,
  RD_OP_UNEQUAL,
  RD_OP_AND,
  RD_OP_OR,
  RD_OP_SPREAD,   /* a uniform value as a whole array */
  RD_OP_AVERAGE,  /* a's mean over each cell: that of the node `tag` over that of the node `mask`, its weight */
  RD_OP_TABLE,    /* `tag` is the graph's table; `mask` is 1 for its slope */
  RD_OP_LANGEVIN, /* coth(a) - 1/a, which weighs the upstream side of a fitted flux; no word of the language */
  RD_OP_LANGEVIN_SLOPE,
  RD_OP_IF,
  RD_OP_SIN,
  RD_OP_COS,
  RD_OP_TAN,
  RD_OP_ATAN,
  RD_OP_ATAN2,
  RD_OP_SINH,
  RD_OP_COSH,
  RD_OP_TANH,
  RD_OP_SECH,
  RD_OP_EXP,
  RD_OP_LOG,
  RD_OP_SQRT,
  RD_OP_ABS, /* with a `tag`, its slope counts as 0; see system/variation */
  RD_OP_SIGN,
  RD_OP_MIN,
  RD_OP_MAX,
  RD_OP_HYPOT,
  RD_OP_LOG10, /* a user's own name may hide this function and those after it */
  RD_OP_LOG2,
  RD_OP_CBRT,
  RD_OP_ASIN,
  RD_OP_ACOS,
  RD_OP_ASINH,
  RD_OP_ACOSH,
  RD_OP_ATANH,
  RD_OP_ERF,
  RD_OP_ERFC,
  RD_OP_FLOOR,
  RD_OP_CEIL,
  RD_OP_ROUND, /* halves go away from 0 */
  RD_OP_MOD,   /* with the sign of the divisor */

  /* Calculus, as typed. RDLower() turns it into the linear operators below. A `mask` has a bit for each boundary that
     lets nothing pass. */
  RD_OP_FLUX,  /* div(a grad b) along the axis `tag`, or RD_ALL_AXES; `axis` is 1 for one axis's fraction of a div */
  RD_OP_SLOPE, /* the first derivative along the axis `tag` */
  RD_OP_DOT,   /* dot(grad a, grad b) */
  RD_OP_DIVERGENCE, /* the divergence of a vector that has only the component a, along the axis `tag` */
  RD_OP_UPSTREAM, /* on the faces across the axis `tag`: a, from the side that the velocity b comes from; with a `mask`
                     of 1, a boundary's own value is taken whichever way b points */
  RD_OP_TRACE,    /* a on the boundary `tag`; only in what the analysis watches, never in an equation */
  RD_OP_INFLOW,   /* what the equation of the field a, whose number is `tag`, lets in through a boundary */

  /* Reductions, as typed. RDLower() turns them into means. */
  RD_OP_POINT, /* the coordinates a, b and c */
  RD_OP_AT,    /* a at the point b */
  RD_OP_MAXIMUM,
  RD_OP_BOUNDARY, /* the integral of a over the boundaries that have a bit in `tag` */
  RD_OP_WAVELENGTH,

  /* Operators on the grid; all but the two that count as constants are linear */
  RD_OP_MEAN,
  RD_OP_GREATEST, /* of a's values. It counts as a constant: a mean beside it carries the derivative. */
  RD_OP_PEAK, /* the weights of RDPeakFind() for a and b, which count as constants; `mask` has the axes with sines */
  RD_OP_CONVOLUTION, /* `tag` is the kernel's node, or a symbol's as `axis` says; `mask` is 1 for the transpose */
  RD_OP_STENCIL      /* `tag` is an RDOperatorKind, along `axis`; `mask` has the axes with odd ghosts */
} RDOp;

/* In the `axis` of an RD_OP_CONVOLUTION that is a Fourier multiplier. Once that is lowered, the bits below these are
   the boundaries about which its operand is odd. */
enum {
  RD_MULTIPLIER = 1 << 6,
  RD_EVEN_PART  = 1 << 7, /* of the symbol alone */
  RD_ODD_PART   = 1 << 8  /* times i */
};

/* A width that is negligible for the field, and the least and the greatest value of a ramp from 0 to 1 across it */
typedef enum { RD_MARGIN_WIDTH, RD_MARGIN_FOOT, RD_MARGIN_TOP, RD_MARGINS } RDMargin;

/* From which a scalar is read */
typedef enum { RD_VECTOR_STATE, RD_VECTOR_OLD, RD_VECTOR_DIRECTION, RD_VECTORS } RDVector;

/* What a value depends on */
enum {
  RD_ON_SPACE     = 1,
  RD_ON_TIME      = 2,
  RD_ON_OLD       = 4,
  RD_ON_STATE     = 8,
  RD_ON_DIRECTION = 16,
  RD_ON_GRID      = 32, /* it exists only at the grid's points */
  RD_ON_SLOPE     = 64, /* it holds a first derivative outside any other operator */
  RD_ON_NOISE     = 128,
  RD_ON_PARAMETER = 256,
  RD_ON_INFLOW    = 512,  /* it holds flux() outside boundary(), and so exists only on a boundary */
  RD_ON_TRACES    = 1024, /* it holds a reduction that may read values on the boundaries */
  RD_ON_WAVE      = 2048,
  RD_ON_IMAGINARY = 4096
};

/* Maps from nodes to nodes, whose results each node remembers */
enum {
  RD_MAP_OLD,
  RD_MAP_REAL,
  RD_MAP_IMAGINARY,
  RD_MAP_TERMS,
  RD_MAP_LOWER,
  RD_MAP_AVERAGE,
  RD_MAP_SLOPE,
  RD_MAP_BOUNDARY = RD_MAP_SLOPE + 6,
  RD_MAP_TRACE    = RD_MAP_BOUNDARY + 6,
  RD_MAP_NORMAL   = RD_MAP_TRACE + 7,
  RD_MAP_INFLOW   = RD_MAP_NORMAL + 7,
  RD_MAP_FACE     = RD_MAP_INFLOW + 7,
  RD_MAP_CENTROID = RD_MAP_FACE + 3,
  RD_MAP_BEYOND,
  RD_MAP_TRAITS = RD_MAP_BEYOND + 3, /* to a number, not a node */
  RD_MAPS
};

typedef struct {
  RDOp      op;
  int       tag, axis, mask;
  RDNode    operand[3];
  PetscReal value;
} RDKey;

typedef struct {
  RDKey      key;
  int        operands, height;
  unsigned   depends; /* RD_ON_ bits */
  unsigned   pending; /* a bit for each boundary on which it is being lowered, and the next for the inside */
  RDFieldSet fields;  /* those whose boundaries matter to it */
  RDNode     image[RD_MAPS], next;
} RDNodeData;

/* A function that is linear between n >= 1 knots with rising x, and constant beyond them */
typedef struct {
  PetscInt   n;
  PetscReal *x, *y;
} RDTable;

/* div(factor unit(grad(potential))). As a node it is an RD_OP_FLUX whose coefficient is its penalty. */
typedef struct {
  RDNode factor, potential;
} RDUnit;

typedef struct RDGraph {
  const RDTable *table; /* those of the scope that was read into the graph */
  RDNodeData    *node;
  RDNode        *bucket;
  int            n, capacity;
  PetscInt64     work;
  PetscBool      full;
  PetscBool      distributed; /* some dx(a*(dx(u) + b)) has been multiplied out, to make it a flux */
  const char    *misfit;      /* why some node could not be lowered; no engine takes such a graph */
  int            units;
  RDUnit         unit[RD_MAX_UNITS];
} RDGraph;

typedef struct {
  PetscInt      n;
  const RDNode *node;
} RDRoots;

/* graph.c */
PETSC_INTERN PetscErrorCode RDGraphCreate(RDGraph **graph);
/* With the same nodes under the same numbers */
PETSC_INTERN PetscErrorCode RDGraphDuplicate(const RDGraph *g, RDGraph **copy);
PETSC_INTERN PetscErrorCode RDGraphDestroy(RDGraph **graph);
/* The node with exactly this key; operands that the op lacks are RD_ZERO. */
PETSC_INTERN RDNode RDIntern(RDGraph *g, RDKey key);
/* Counts work that builds no node against the graph's limit; false once the graph is full. */
PETSC_INTERN PetscBool RDGraphSpend(RDGraph *g, PetscInt64 work);
/* RD_NONE for each node up to e, which the caller frees; or NULL, and the graph is full. */
PETSC_INTERN RDNode *RDGraphNewMap(RDGraph *g, RDNode e);
/* The nodes that the roots need, in rising order. The caller frees the list. */
PETSC_INTERN PetscErrorCode RDGraphList(const RDGraph *g, PetscInt roots, const RDNode root[], PetscInt *n,
                                        RDNode *list[]);

/* Builds the image of the node e, from a key whose operands are images already. */
typedef RDNode RDImageFn(RDGraph *to, RDNode e, RDKey key, void *ctx);
/* Copies what a root needs, in rising order, and puts its image in its place. The two graphs may be one. */
PETSC_INTERN PetscErrorCode RDGraphCopy(const RDGraph *from, RDGraph *to, RDImageFn *build, void *ctx, RDNode *root);

/* Copies, because building moves the nodes. */
static inline RDKey RDKeyOf(const RDGraph *g, RDNode e)
{
  return g->node[e].key;
}

static inline RDNode RDRemember(RDGraph *g, RDNode e, int map, RDNode image)
{
  return g->node[e].image[map] = image;
}

static inline PetscBool RDIs(const RDGraph *g, RDNode e, RDOp op)
{
  return (PetscBool)(g->node[e].key.op == op);
}

/* The number of the RDUnit whose penalty e is; else negative */
static inline int RDUnitOf(const RDGraph *g, RDNode e)
{
  return RDIs(g, e, RD_OP_PENALTY) ? g->node[e].key.tag - RD_MAX_FIELDS : -1;
}

static inline PetscBool RDDepends(const RDGraph *g, RDNode e, unsigned on)
{
  return (PetscBool)((g->node[e].depends & on) != 0);
}

static inline PetscBool RDIsPointwise(RDOp op)
{
  return (PetscBool)(op >= RD_OP_ADD && op < RD_OP_FLUX);
}

/* Whether it makes one number of a field */
static inline PetscBool RDIsReduction(RDOp op)
{
  return (PetscBool)(op >= RD_OP_POINT && op <= RD_OP_GREATEST);
}

/* Whether it picks out a place, which a small change of its operands leaves as good as before */
static inline PetscBool RDSelects(RDOp op)
{
  return (PetscBool)(op == RD_OP_GREATEST || op == RD_OP_PEAK);
}

static inline PetscBool RDIsMultiplier(const RDGraph *g, RDNode e)
{
  return (PetscBool)(RDIs(g, e, RD_OP_CONVOLUTION) && g->node[e].key.axis & RD_MULTIPLIER);
}

/* algebra.c: builders that fold constants and simplify */
PETSC_INTERN RDNode RDConstant(RDGraph *g, PetscReal value);
PETSC_INTERN RDNode RDLeaf(RDGraph *g, RDOp op, int tag);
PETSC_INTERN RDNode RDAdd(RDGraph *g, RDNode a, RDNode b);
PETSC_INTERN RDNode RDSubtract(RDGraph *g, RDNode a, RDNode b);
PETSC_INTERN RDNode RDMultiply(RDGraph *g, RDNode a, RDNode b);
PETSC_INTERN RDNode RDScale(RDGraph *g, PetscReal c, RDNode a);
PETSC_INTERN RDNode RDUnary(RDGraph *g, RDOp op, RDNode a);
PETSC_INTERN RDNode RDBinary(RDGraph *g, RDOp op, RDNode a, RDNode b);
PETSC_INTERN RDNode RDIf(RDGraph *g, RDNode condition, RDNode a, RDNode b);
/* A comparison or a floor that only chooses among the pieces of a continuous function, and so makes no jump */
PETSC_INTERN RDNode RDAmongPieces(RDGraph *g, RDOp op, RDNode a, RDNode b);
PETSC_INTERN RDNode RDFlux(RDGraph *g, RDNode a, RDNode b, int axis);
PETSC_INTERN RDNode RDSlope(RDGraph *g, RDNode a, int axis);
PETSC_INTERN RDNode RDDivergence(RDGraph *g, RDNode component, int axis);
/* Any node, simplified. */
PETSC_INTERN RDNode RDBuild(RDGraph *g, RDKey key);
/* e with every field taken at the start of the step. */
PETSC_INTERN RDNode RDAtOldState(RDGraph *g, RDNode e);
/* e with some of its parts replaced. The function is asked once for each, from the top down. Where it returns RD_NONE,
   a pointwise node is rebuilt from its operands, and any other is kept. */
typedef RDNode      RDReplaceFn(RDNode e, void *ctx);
PETSC_INTERN RDNode RDRewrite(RDGraph *g, RDNode e, RDReplaceFn *replace, void *ctx);
/* e with `by` in the place of `part`, outside operators */
PETSC_INTERN RDNode RDSubstitute(RDGraph *g, RDNode e, RDNode part, RDNode by);
/* Takes the multiples of `term` out of the sum e. Gives their coefficient, and returns the rest. */
PETSC_INTERN RDNode RDTakeTerm(RDGraph *g, RDNode e, RDNode term, PetscReal *c);
/* Gives c and returns x such that e = c x; x is RD_ONE for a constant. */
PETSC_INTERN RDNode RDSplit(const RDGraph *g, RDNode e, PetscReal *c);

/* ito.c: e with each factor of noise taken at the start of the step; RD_NONE unless e is affine in the noise */
PETSC_INTERN PetscErrorCode RDItoForm(RDGraph *g, RDNode e, RDNode *form);

/* functions.c: the pointwise ops. `out` may be an operand. */
typedef void RDFunctionFn(PetscInt n, const PetscScalar *const operand[], PetscScalar out[]);

typedef struct {
  const char   *name;
  int           operands;
  PetscBool     costly; /* dearer than a trip to memory */
  RDFunctionFn *apply;
} RDFunction;

PETSC_INTERN const RDFunction RDFunctions[RD_OP_FLUX];

/* vectorized.c: for some ops, a version that is several times as fast and may be off by 4 units in the last place */
PETSC_INTERN RDFunctionFn *const RDFastFunctions[RD_OP_FLUX];

/* Any pointwise op. A table has no `apply` of its own. */
PETSC_INTERN void RDPointwiseApply(const RDGraph *g, const RDKey *key, PetscInt n, const PetscScalar *const operand[],
                                   PetscScalar out[]);
