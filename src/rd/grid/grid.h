/* The box, its partition, and the linear operators on it. Everything that knows of ghosts and ranks is here.

   An array holds this rank's points with x fastest, and `components` interleaved values at each. Axes beyond `dim` have
   one point. Kernels work on tiles: ranges of at most RD_TILE points, whose scratch space stays in the first cache. */
#pragma once

#include <petscdmda.h>
#include "base/compat.h"
#include "base/limits.h"

enum { RD_TILE = 256 };

typedef enum { RD_PERIODIC, RD_NEUMANN, RD_DIRICHLET } RDBoundary;
PETSC_INTERN const char *const RDBoundaries[];

/* The boundary kind of one scalar on each axis. At a wall, RD_NEUMANN mirrors it and RD_DIRICHLET mirrors its negative.
 */
typedef struct {
  RDBoundary axis[3];
} RDWalls;

typedef struct _n_RDGrid *RDGrid;
struct _n_RDGrid {
  MPI_Comm  comm;
  PetscInt  dim, fields;
  PetscInt  n[3];
  PetscReal lo[3], hi[3];
  RDWalls   walls[RD_MAX_FIELDS]; /* an axis is periodic for all fields or for none */
  PetscBool spectral;             /* the Laplacian: by transforms, or by second differences */

  /* Set by RDGridSetUp() */
  DM        da;
  PetscInt  parts[3];           /* ranks along each axis */
  PetscInt  start[3], count[3]; /* this rank's block */
  PetscInt  points;             /* in that block */
  PetscReal total;              /* points in the whole grid */
  PetscReal h[3], volume;       /* of a cell */
};

/* Builds the DMDA for a grid whose first group of members is filled in. `prefix` is that of -da_processors_x/_y/_z. */
PETSC_INTERN PetscErrorCode RDGridSetUp(RDGrid grid, const char prefix[]);
PETSC_INTERN PetscErrorCode RDGridReset(RDGrid grid);
/* A global vector of zeros. */
PETSC_INTERN PetscErrorCode RDGridCreateVec(RDGrid grid, Vec *v);

/* The position of the point with global index i on an axis. */
static inline PetscReal RDGridCoordinate(const struct _n_RDGrid *grid, PetscInt axis, PetscInt i)
{
  return grid->lo[axis] + (i + (grid->walls[0].axis[axis] == RD_PERIODIC ? 0 : 0.5)) * grid->h[axis];
}

/* The global indices of local point p. */
static inline void RDGridIndices(const struct _n_RDGrid *grid, PetscInt p, PetscInt index[3])
{
  index[0] = grid->start[0] + p % grid->count[0];
  index[1] = grid->start[1] + p / grid->count[0] % grid->count[1];
  index[2] = grid->start[2] + p / grid->count[0] / grid->count[1];
}

/* A linear operator with constant coefficients, applied to each component. */
typedef enum {
  RD_OPERATOR_LAPLACIAN,            /* as grid->spectral says; symmetric */
  RD_OPERATOR_DIFFERENCE_LAPLACIAN, /* by second differences on any grid; symmetric */
  RD_OPERATOR_SECOND_DIFFERENCE,    /* along one axis; symmetric */
  RD_OPERATOR_CENTRAL_DIFFERENCE    /* along one axis; the transpose is minus this with the other kind of wall */
} RDOperatorKind;

typedef struct _n_RDOperator *RDOperator;

/* `walls` has an entry for each component; `axis` matters to the last two kinds. */
PETSC_INTERN PetscErrorCode RDOperatorCreate(RDGrid grid, RDOperatorKind kind, PetscInt axis, PetscInt components,
                                             const RDWalls walls[], RDOperator *op);
PETSC_INTERN PetscErrorCode RDOperatorDestroy(RDOperator *op);
/* Takes the operand: fetches its ghosts, or transforms it. Collective. It must not change until the last tile. */
PETSC_INTERN PetscErrorCode RDOperatorLoad(RDOperator op, const PetscScalar operand[]);
/* The result at n <= RD_TILE points from `first`: in `scratch`, or in the operator's own store. */
PETSC_INTERN const PetscScalar *RDOperatorTile(RDOperator op, PetscInt first, PetscInt n, PetscScalar scratch[]);

/* (k * u)(x) = sum over grid points y of k(x - y) u(y) times the cell volume; wrapped on periodic axes. */
typedef struct _n_RDConvolution *RDConvolution;

/* Gives the kernel at n offsets; offset[a] is all zero beyond the grid's dimension. Not collective. */
typedef PetscErrorCode RDKernelFn(PetscInt n, const PetscReal *const offset[3], PetscScalar value[], void *ctx);

/* Fails on every rank if the kernel is not finite at some offset. */
PETSC_INTERN PetscErrorCode RDConvolutionCreate(RDGrid grid, RDKernelFn *kernel, void *ctx, RDConvolution *convolution);
PETSC_INTERN PetscErrorCode RDConvolutionDestroy(RDConvolution *convolution);
/* Arrays of one component; `out` may be `in`. */
PETSC_INTERN PetscErrorCode RDConvolutionApply(RDConvolution convolution, PetscBool transpose, const PetscScalar in[],
                                               PetscScalar out[]);
