/* The inside of a preconditioner. A way to make M is one file with an RDKind, and one line in RDKindOf(). */
#pragma once

#include "rd/solver/pc/preconditioner.h"
#include "rd/system/jacobian/matrix.h"
#include "rd/system/jacobian/symbol.h"

/* For one point of the grid, in about the time of a multiplication and an addition in a loop that is not vectorised. */
typedef struct {
  PetscReal freeze, factor, apply;
  PetscReal bytes; /* beside the diagonals */
} RDCosts;

typedef struct {
  const char *name;
  PetscBool   local;   /* it is made from the diagonals, which are assembled before `freeze` */
  PetscBool   lenient; /* it is so far from J that a shift which is not quite right hardly matters */
  const char *(*obstacle)(RDSystem);
  RDCosts (*costs)(RDSystem); /* beside the assembly */
  PetscErrorCode (*create)(RDPreconditioner);
  PetscErrorCode (*freeze)(RDPreconditioner); /* may be NULL */
  PetscErrorCode (*factor)(RDPreconditioner); /* at M's shift; it may set `singular`, `trust`, `symbol` and `scale` */
  PetscErrorCode (*solve)(RDPreconditioner, PetscBool transpose, Vec x, Vec y);
  PetscErrorCode (*destroy)(RDPreconditioner); /* frees what `data` holds, even if `create` failed half way */
} RDKind;

/* floating.c: the means that fix the constants of constrained fields */
typedef struct {
  PetscInt  n;
  Vec       w[RD_MAX_FIELDS], g[RD_MAX_FIELDS], z[RD_MAX_FIELDS], work;
  PetscReal size[RD_MAX_FIELDS]; /* w^T g */
} RDFloating;

struct _n_RDPreconditioner {
  const RDLinearisation *J;
  RDSystem               system;
  PetscBool              paper, adaptive, scales;
  PetscReal              duration;
  PC                     pc; /* that it serves; not owned */
  RDPreconditionerKind   kind;
  const RDKind          *ops;
  void                  *data;
  RDCosts                costs[RD_PRECONDITIONERS]; /* in residuals; 0 until they are needed */

  /* As frozen */
  PetscReal       t;
  PetscInt64      version;
  Vec             u;       /* NULL before the first time */
  PetscBool       current; /* the kind in use has taken it */
  RDDiagonals     diagonals;
  RDSymbol        terms;
  PetscBool       has_terms; /* of this state; they are taken when first needed */
  RDApproximation approximation;
  PetscReal       judged_shift;
  PetscReal       growth_rate; /* from RDRoundOffGrowthRate(); negative until that is needed */

  /* As factored */
  PetscReal  shift, slack; /* 0 if there are no factors; the ratio of shifts within which they are kept */
  PetscBool  singular;
  PetscReal  trust;
  RDFloating floating;
  FFTSymbol  symbol; /* if M^-1 is its inverse, times `scale` unless that is NULL */
  Vec        scale;

  Vec     work; /* M^-1 of the vector with this stamp */
  RDStamp solved;
};

PETSC_INTERN const RDKind RDKindFFT, RDKindMatrixFFT, RDKindBand, RDKindDirect, RDKindMultigrid, RDKindIncomplete;

/* preconditioner.c: the frozen state, whose `u` the caller restores to M's vector; and how like J its symbol is. */
PETSC_INTERN PetscErrorCode RDPreconditionerGetState(RDPreconditioner M, RDState *state);
PETSC_INTERN PetscErrorCode RDPreconditionerJudge(RDPreconditioner M, PetscReal shift, RDApproximation *approximation);

/* floating.c: after a kind's `factor`, with n at 0; and in the place of its `solve`. */
PETSC_INTERN PetscErrorCode RDFloatingFactor(RDPreconditioner M);
PETSC_INTERN PetscErrorCode RDFloatingSolve(RDPreconditioner M, PetscBool transpose, Vec x, Vec y);
PETSC_INTERN PetscErrorCode RDFloatingReset(RDFloating *floating);

/* choice.c */
PETSC_INTERN const RDKind        *RDKindOf(RDSystem system, RDPreconditionerKind kind);
PETSC_INTERN RDPreconditionerKind RDKindAtFirst(RDSystem system);

/* direct.c: how many layers of a field part the grid in two. A region's boundary may double the reach, but only beside
 * it.
 */
PETSC_INTERN PetscReal RDLayers(RDSystem system, PetscInt field);

/* The cost of a forward and a backward transform of one field */
static inline PetscReal RDPairCost(const struct _n_RDGrid *grid)
{
  return 2 + PetscLog2Real(grid->total);
}

/* sparse.c: what the kinds that work on a PETSc matrix share. */
typedef struct {
  Mat     mat; /* without the entries that are 0 */
  PetscBT kept;
  Vec     diagonal;
} RDSparse;

/* Gives the matrix the values of M's diagonals. It is a new one if others of them are 0 than before. */
PETSC_INTERN PetscErrorCode RDSparseFill(RDSparse *sparse, const RDDiagonals *diagonals, PetscBool *renewed);
PETSC_INTERN PetscErrorCode RDSparseReset(RDSparse *sparse);
/* A PC out of the reach of the solver's options */
PETSC_INTERN PetscErrorCode RDSparseCreatePC(MPI_Comm comm, PC *pc);
/* MUMPS, or PETSc's own LU of the whole matrix on every rank. */
PETSC_INTERN PetscErrorCode RDSparseUseDirect(PC pc, Mat mat, PetscBool mumps);
/* PCSetUp(), after which a zero pivot on any rank sets `singular`. That PC must not be used again. */
PETSC_INTERN PetscErrorCode RDSparseFactor(PC pc, PetscBool *singular);
