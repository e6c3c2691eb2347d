/* The discrete equations u' = N(t, u) as one object. Arrays are states, as in grid.h. */
#pragma once

#include <rdsolve.h>
#include "base/stamp.h"
#include "pdhg/fft/blocks.h"
#include "rd/formula/waves.h"
#include "rd/grid/grid.h"
#include "rd/settings/options.h"

#define RD_LEAST_MARGIN 1e-100

typedef struct _n_RDSystem    *RDSystem;
typedef struct _n_RDSymbol    *RDSymbol;
typedef struct _n_RDFeasible  *RDFeasible;
typedef struct _n_RDVariation *RDVariation;
typedef struct _n_RDQuantity  *RDQuantity;
typedef struct _n_RDRecorded  *RDRecorded;

/* Where N and its derivative are taken. A version changes whenever its array may have, so results can be cached. */
typedef struct {
  PetscReal          t;
  const PetscScalar *u, *old;  /* `old` is the state at the start of the step */
  const PetscScalar *spectrum; /* of u, if the system has an `fft` and that is at hand; else NULL */
  PetscInt64         version, old_version;
  PetscInt           step;    /* the number of the step being taken, from which noise is drawn */
  PetscReal          dt;      /* its length; with 0 there is no noise */
  const PetscReal   *penalty; /* by which each multiplier changes with its field in N'; NULL if they are held */
} RDState;

/* Takes each part of a spectrum that has just been written, and so is still in the cache: `count` entries of each field
   from `first`. It may change them, and may run on several threads at once, each with its own `share`. */
typedef struct {
  void (*take)(int share, ptrdiff_t first, ptrdiff_t count, PetscScalar spectrum[], void *ctx);
  void *ctx;
} RDFollower;

/* Takes a model's result r tile by tile and forms out = base + shift * direction - r, which is TS's residual or its
   Jacobian's action, with no further pass over memory. `base` is NULL when absent; without a direction the shift is 0.

   `out` may be the state's `u` (PDHG updates it in place), so the sweep that fills an output reads u only within the
   tile at hand. */
typedef struct {
  const PetscScalar *base, *direction;
  PetscReal          shift;
  PetscScalar       *out;
  PetscBool          from_base; /* out = shift * (direction - base) - r instead */
  PetscBool          plain;     /* out = r instead; only between the parts of a typed model */

  PetscScalar *scalars; /* unless it is NULL, it takes r for the scalars, whose part of `out` is left to the caller */

  /* Only for a model with an `fft`, and NULL otherwise: spectra in the place of arrays. */
  PetscScalar       *spectrum;           /* of `out`, for N and its action */
  const PetscScalar *direction_spectrum; /* of an action's `v`, or for N of u */
  const PetscScalar *direction_scalars;  /* beside that */
  const PetscScalar *base_spectrum;      /* of `base`, with the first */
  RDFollower         follower;           /* of the first, unless it is all 0 */
} RDOutputBuffer;

/* `first` and `n` count values, not points. */
PETSC_INTERN void RDOutputBufferPut(const RDOutputBuffer *output, PetscInt first, PetscInt n, const PetscScalar r[]);
PETSC_INTERN void RDOutputBufferPutScalars(const RDOutputBuffer *output, const struct _n_RDGrid *grid,
                                           const PetscScalar r[]);

typedef enum {
  RD_ACTION_JACOBIAN,  /* N' v */
  RD_ACTION_TRANSPOSE, /* N'^T v */
  RD_ACTION_LOCAL /* N' v with convolutions, means and scalars held fixed, and differences for spectral derivatives */
} RDAction;

/* One term of the constant-coefficient approximation of dN_row/du_column: a coefficient times a product of operators.
 */
typedef struct {
  PetscInt      row, column;
  PetscReal     coefficient;
  PetscInt      laplacian, difference_laplacian, second[3], central[3]; /* the power of each RDOperatorKind */
  PetscBool     mean;                                                   /* times the projection on the mean */
  RDWaveFormula fourier;                                                /* times this multiplier, if there is one */
  PetscInt      fourier_order;
  /* A varying pointwise coupling, or the growth that goes with it. Such terms make M a block for each wave number, and
       are used only if the step is long enough for that to pay. */
  PetscBool long_step;
  /* A pointwise coupling has a simple root in its row's field. That field may rest there, with a stability that the
     column's field decides. */
  PetscBool has_root;
  PetscBool may_grow; /* and by the formulas that field's own rate may be positive, whatever it is now */
  PetscBool varies;   /* the coefficient stands for a range */
  PetscReal least, greatest;
} RDSymbolTerm;

/* For a model's `symbol` method. Like terms are merged. */
PETSC_INTERN PetscErrorCode RDSystemAddTerm(RDSystem system, const RDSymbolTerm *term);

/* For a model's `blend` method, which sums the coefficients of each field's terms in itself, point by point. */
typedef struct {
  PetscReal (*weigh)(const RDSymbolTerm *term, void *ctx);
  /* Takes the sums of a field at n points. It may run on several threads at once. */
  void (*take)(PetscInt field, PetscInt first, PetscInt n, PetscScalar sum[], void *ctx);
  void *ctx;
} RDBlend;

/* All methods are collective. `residual` is required, and the others may be NULL. */
typedef struct {
  PetscErrorCode (*setup)(RDSystem); /* called once the grid exists */
  PetscErrorCode (*residual)(RDSystem, const RDState *, const RDOutputBuffer *);
  PetscErrorCode (*action)(RDSystem, const RDState *, RDAction, const PetscScalar v[], const RDOutputBuffer *);
  PetscErrorCode (*symbol)(RDSystem, const RDState *);
  PetscErrorCode (*reactions)(RDSystem, const RDState *,
                              FFTBlocks); /* takes the pointwise terms that vary from these */
  PetscErrorCode (*blend)(RDSystem, const RDState *, const RDBlend *);
  PetscErrorCode (*energy)(RDSystem, const RDState *, PetscReal *);
  PetscErrorCode (*view)(RDSystem, PetscViewer);
  PetscErrorCode (*destroy)(RDSystem); /* frees `data`, even if creation or set-up failed half way */
} RDSystemOps;

/* Which unknowns N ties together, and how */
typedef struct {
  PetscInt   reach[RD_MAX_FIELDS][RD_MAX_FIELDS]; /* N_i depends on u_j within reach[i][j] steps along axes; -1: not */
  PetscBool  unknown_reach;                       /* it has yet to be measured */
  PetscBool  conserved[RD_MAX_FIELDS];            /* the field keeps its mean */
  PetscBool  algebraic[RD_MAX_FIELDS];            /* the field has no time derivative: its N is a constraint */
  PetscBool  floating[RD_MAX_FIELDS]; /* only a mean fixes its constant; if it is `conserved`, one that we have added */
  RDFieldSet multipliers; /* the scalars whose constraints fix them only through a time derivative: of index 2 */
  PetscBool  nonlocal;    /* RD_ACTION_LOCAL leaves something out */
  PetscBool  fractional;  /* and that is a term of the highest order, which only transforms can invert */
  PetscBool  irregular; /* transforms diagonalise N' badly: a region, a radius, a Robin boundary, upwinding, a drift */
  PetscBool  uses_old;  /* N depends on the state's `old` */
} RDStructure;

/* What in N's values a solver must allow for */
typedef struct {
  PetscBool  noisy;                /* N holds noise(), and needs Euler steps of a fixed length */
  PetscBool  random;               /* it holds random() */
  PetscBool  restricted;           /* it is not defined for every u: a logarithm, a root */
  PetscBool  selects;              /* it holds a maximum, whose row in N' jumps from point to point */
  PetscBool  saturates;            /* a function of the fields may level off, and its slope fall by decades */
  RDFieldSet degenerate;           /* the fields whose diffusion is a root of them, which is taken to be 0 below 0 */
  RDFieldSet dipping;              /* the fields with an even power in a divisor, as Hill's sink has, or in tanh() */
  RDFieldSet ramped;               /* the fields with a sink that stops at a threshold */
  PetscReal *margin, *ramp_end[2]; /* by field: its ramps' width, and their least and greatest value; not owned */
} RDBehaviour;

/* What the user has asked to have measured; see records.h */
typedef struct {
  PetscInt   numbers, fields;
  RDRecorded number, field; /* arrays: those that are one number, and the derived fields */
  RDQuantity stop;          /* or NULL */
  RDStamp    derived_from;  /* the state and the time that those fields are of */
  PetscReal  derived_at;
} RDRecords;

struct _n_RDSystem {
  RDGrid     grid;       /* not owned */
  RDOptions *options;    /* not owned */
  RDSystem   original;   /* NULL, or the same system on a coarser grid, whose data arrays this one interpolates */
  RD         owner;      /* only handed on to a program's functions */
  RDSymbol   symbol;     /* which takes the terms while a `symbol` method runs */
  PetscInt64 versions;   /* the last one given to an RDState */
  PetscReal  start, end; /* of the run, over which formulas are analysed; the end may be PETSC_MAX_REAL */

  const char *name;
  PetscInt    fields;
  char       *field[RD_MAX_FIELDS]; /* the names of all unknowns */
  RDPart      part[RD_MAX_FIELDS];
  char       *whole[RD_MAX_FIELDS]; /* the name of the complex unknown that one is a part of; else NULL */
  RDSystemOps ops;
  void       *data;

  /* The equations in the formula language; NULL for a model known only as C code */
  char *equation[RD_MAX_FIELDS], *energy_density;

  RDSymbolFn *paper_symbol; /* where the paper's M is more than the terms of highest order */

  /* Known at the latest after `setup` */
  FFT         fft;       /* not owned; NULL unless the model's outputs may hold spectra */
  RDFeasible  feasible;  /* NULL unless a field has bounds, or is in a simplex */
  RDVariation variation; /* NULL unless an equation holds unit() */
  RDStructure structure;
  RDBehaviour behaviour;

  RDRecords records;
};

/* Outside a region nothing changes, and a constrained field is held there by a mass as well. */
static inline PetscBool RDHasMass(const struct _n_RDSystem *system, PetscInt point, PetscInt field)
{
  return (PetscBool)(!system->structure.algebraic[field] || (system->grid->weight && system->grid->weight[point] == 0));
}

/* The name by which options know an unknown */
static inline const char *RDGivenName(const struct _n_RDSystem *system, PetscInt f)
{
  return system->whole[f] ? system->whole[f] : system->field[f];
}

/* Fills in that of every unknown, and returns `names`. */
static inline const char *const *RDGivenNames(const struct _n_RDSystem *system, const char *names[RD_MAX_FIELDS])
{
  for (PetscInt f = 0; f < RD_MAX_FIELDS; f++) names[f] = RDGivenName(system, f);
  return names;
}

static inline PetscBool RDHasComplex(const struct _n_RDSystem *system)
{
  for (PetscInt f = 0; f < RD_MAX_FIELDS && system->field[f]; f++)
    if (system->whole[f]) return PETSC_TRUE;
  return PETSC_FALSE;
}

/* The option that gives a field its formula, without the field's name */
static inline const char *RDFormulaOption(const struct _n_RDSystem *system, PetscInt field)
{
  return system->structure.algebraic[field] ? "rd_constraint_" : "rd_equation_";
}

/* The first unknown with a constraint, or -1 */
static inline PetscInt RDFirstConstraint(const struct _n_RDSystem *system)
{
  for (PetscInt f = 0; f < system->fields + system->grid->scalars; f++)
    if (system->structure.algebraic[f]) return f;
  return -1;
}

static inline PetscBool RDHasOnlyConstraints(const struct _n_RDSystem *system)
{
  for (PetscInt f = 0; f < system->fields + system->grid->scalars; f++)
    if (!system->structure.algebraic[f]) return PETSC_FALSE;
  return PETSC_TRUE;
}

static inline PetscInt RDFirstConstrainedField(const struct _n_RDSystem *system)
{
  return RDFirstConstraint(system) < system->fields ? RDFirstConstraint(system) : -1;
}

/* system.c */

/* A system starts as zeros with its grid, options and name. The grid need have only its communicator yet. */
PETSC_INTERN PetscErrorCode RDSystemSetFields(RDSystem system, PetscInt n, const char *const names[]);
/* After the fields, and before the grid is set up */
PETSC_INTERN PetscErrorCode RDSystemSetScalars(RDSystem system, PetscInt n, const char *const names[]);
/* After those two: each of the named unknowns becomes two, NAME_re and NAME_im. */
PETSC_INTERN PetscErrorCode RDSystemSplitComplex(RDSystem system, PetscInt n, const char *const names[]);
/* One formula for each unknown; `energy` may be NULL. They are copied. */
PETSC_INTERN PetscErrorCode RDSystemSetEquations(RDSystem system, const char *const equations[], const char energy[]);
/* Once the grid is set up. Reads the data arrays and compiles the formulas. */
PETSC_INTERN PetscErrorCode RDSystemSetUp(RDSystem system);
PETSC_INTERN PetscErrorCode RDSystemReset(RDSystem system);

/* sample.c: a formula without fields at time t, into one component of an array of all fields. It must be finite. */
PETSC_INTERN PetscErrorCode RDSystemSample(RDSystem system, const char option[], const char text[], PetscReal t,
                                           PetscInt field, PetscScalar array[]);

/* external.c and symbol.c: what lies behind the functions of rdsolve.h with the like names */
PETSC_INTERN PetscErrorCode RDSystemSetResidual(RDSystem system, RDResidualFn *residual, void *ctx);
PETSC_INTERN PetscErrorCode RDSystemSetJacobianActions(RDSystem system, RDActionFn *jacobian, RDActionFn *transpose);
PETSC_INTERN PetscErrorCode RDSystemSetSymbol(RDSystem system, RDSymbolFn *symbol);
PETSC_INTERN PetscErrorCode RDSystemSetEnergy(RDSystem system, RDEnergyFn *energy);
PETSC_INTERN PetscErrorCode RDSystemApplyLaplacian(RDSystem system, Vec v, Vec y);
PETSC_INTERN PetscErrorCode RDSystemAddSymbolTerm(RDSystem system, PetscInt row, PetscInt column, PetscReal coefficient,
                                                  PetscInt power);
