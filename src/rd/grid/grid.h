/* The box, its partition, and the linear operators on it. Everything that knows of ghosts and ranks is here.

   An array holds this rank's points with x fastest, and `components` interleaved values at each. Axes beyond `dim` have
   one point. Kernels work on tiles: ranges of at most RD_TILE points, whose scratch space stays in the first cache.

   A state is such an array of the fields, which on the last rank is followed by the scalars. The unknowns are numbered
   alike: the fields, and then the scalars. */
#pragma once

#include <petscdmda.h>
#include "base/compat.h"
#include "base/limits.h"
#include "pdhg/fft/transform.h"

enum { RD_TILE = 512 };

/* The last two have RD_DIRICHLET at one boundary, and RD_NEUMANN at the other. */
typedef enum { RD_PERIODIC, RD_NEUMANN, RD_DIRICHLET, RD_DIRICHLET_LOW, RD_DIRICHLET_HIGH } RDExtension;
PETSC_INTERN const char *const RDExtensions[];

/* How one scalar continues along each axis. At a boundary, RD_NEUMANN mirrors it and RD_DIRICHLET its negative. */
typedef struct {
  RDExtension axis[3];
} RDBoundaries;

/* Boundary 2 a is at the low end of axis a, and boundary 2 a + 1 at its high end. */
enum { RD_REGION_BOUNDARY = 6, RD_BOUNDARIES };
PETSC_INTERN const char *const RDBoundaryNames[];

typedef enum {
  RD_BOUNDARY_MIRROR, /* neumann or dirichlet, as the field's RDExtension says */
  RD_BOUNDARY_CENTRE, /* radius 0 */
  RD_BOUNDARY_NOFLUX,
  RD_BOUNDARY_OUTFLOW,
  RD_BOUNDARY_GIVEN /* by formulas */
} RDBoundaryKind;

typedef enum { RD_VALUE, RD_SLOPE, RD_FLUX, RD_CONDITIONS } RDCondition;

/* What names a boundary condition, from the widest to the narrowest */
typedef enum {
  RD_UNNAMED,
  RD_NAMED_FOR_ALL,   /* -rd_bc */
  RD_NAMED_FOR_FIELD, /* -rd_bc_FIELD, or -rd_boundary_FIELD */
  RD_NAMED_FOR_SIDE   /* -rd_wall_SIDE_FIELD */
} RDNaming;

/* The boundary condition that was asked of one field at one boundary. The texts belong to the options. */
typedef struct {
  RDBoundaryKind kind;
  RDNaming       naming;
  const char    *option, *text;          /* the option that holds it, without its dash, and its words; else NULL */
  const char    *formula[RD_CONDITIONS]; /* NULL where none is given */
  PetscBool      open;                   /* the equations take no condition here, in spite of the kind */
} RDBoundary;

/* Each is the power of the radius in the area of a face. */
typedef enum { RD_CARTESIAN, RD_CYLINDRICAL, RD_SPHERICAL } RDGeometry;
PETSC_INTERN const char *const RDGeometries[];

typedef struct _n_RDRegion *RDRegion;

typedef struct _n_RDGrid *RDGrid;
struct _n_RDGrid {
  MPI_Comm     comm;
  PetscInt     dim, fields, scalars;
  PetscInt     n[3];
  PetscReal    lo[3], hi[3];
  RDBoundaries boundaries[RD_MAX_FIELDS]; /* an axis is periodic for all fields or for none */
  PetscBool    spectral;                  /* the Laplacian: by transforms, or by second differences */
  FFTType      fft_type;

  /* With these, `boundaries` is only the nearest that transforms can take: RD_DIRICHLET where a value is given. */
  RDBoundary  boundary[RD_MAX_FIELDS][RD_BOUNDARIES];
  unsigned    schemes; /* a bit for each RDScheme that the problem uses; see schemes.h */
  RDGeometry  geometry;
  const char *shape;      /* the formula of the region; NULL for the whole box */
  const char *spacing[3]; /* that of the widths along a stretched axis; else NULL */

  /* Set by RDGridSetUp() */
  DM        da, states;         /* the global vectors of the second are states; without scalars it is the first */
  PetscInt  parts[3];           /* ranks along each axis */
  PetscInt  start[3], count[3]; /* this rank's block */
  PetscInt  points;             /* in that block */
  PetscInt  own_scalars;        /* on this rank: all or none */
  PetscReal total;              /* points in the whole grid */
  int       threads;            /* that share a pass over the local points */
  PetscReal filled;             /* those of them that have a weight */
  PetscReal h[3], volume;       /* of the mean cell of the box, without the radius */

  /* Set by RDGridStretch(), and NULL along an even axis; see sizes.h */
  PetscReal   *face[3];  /* all n + 1 */
  PetscScalar *width[3]; /* by local point */
  PetscReal    width_range[3][2];

  /* Set by RDGridSetUp(), and again by RDGridCut() */
  PetscReal    size;   /* the domain's volume */
  PetscScalar *weight; /* each cell's volume over size / total, and 0 outside the region; NULL if all are 1 */
  PetscScalar *inside; /* 1 where the point itself is in the region, else 0; NULL without one. A cut cell whose point is
                          outside has a weight, and holds the field's continuation across the boundary. */
  RDRegion region;
};

/* Builds the DMDA for a grid whose first group of members is filled in. `prefix` is that of -da_processors_x/_y/_z. */
PETSC_INTERN PetscErrorCode RDGridSetUp(RDGrid grid, const char prefix[]);
PETSC_INTERN PetscErrorCode RDGridReset(RDGrid grid);

static inline PetscInt RDUnknowns(const struct _n_RDGrid *grid)
{
  return grid->fields + grid->scalars;
}

/* The length of a state on this rank */
static inline PetscInt RDGridEntries(const struct _n_RDGrid *grid)
{
  return grid->points * grid->fields + grid->own_scalars;
}

/* Where one unknown lies in a state on this rank */
typedef struct {
  PetscInt first, end, step;
} RDStride;

static inline RDStride RDStrideOf(const struct _n_RDGrid *grid, PetscInt f)
{
  const PetscInt n = grid->points * grid->fields, at = n + f - grid->fields;

  return f < grid->fields ? (RDStride){f, n, grid->fields} : (RDStride){at, at + (grid->own_scalars > 0), 1};
}

/* unknowns.c; all are collective. A state of zeros, and a new DM whose global vectors are states. */
PETSC_INTERN PetscErrorCode RDGridCreateVec(RDGrid grid, Vec *v);
PETSC_INTERN PetscErrorCode RDGridCreateStateDM(RDGrid grid, DM *dm);
/* This rank's scalars of a state, even if its fields are held as a spectrum. Not collective. A writer has just written
   the fields too. */
PETSC_INTERN PetscScalar *RDScalarsOf(const struct _n_RDGrid *grid, Vec v);
/* Gives every rank the scalars of a state. */
PETSC_INTERN PetscErrorCode RDGridGetScalars(const struct _n_RDGrid *grid, const PetscScalar state[],
                                             PetscScalar value[]);
/* VecStrideSet(), VecStrideScaleAll() and VecStrideNormAll() for a state. A scalar counts as a uniform field. */
PETSC_INTERN PetscErrorCode RDUnknownSet(const struct _n_RDGrid *grid, Vec v, PetscInt f, PetscScalar value);
PETSC_INTERN PetscErrorCode RDUnknownsScale(const struct _n_RDGrid *grid, Vec v, const PetscScalar factor[]);
PETSC_INTERN PetscErrorCode RDUnknownsNorm(const struct _n_RDGrid *grid, Vec v, NormType type, PetscReal norm[]);

/* Whether one rank has all of it */
static inline PetscBool RDGridIsWhole(const struct _n_RDGrid *grid)
{
  return (PetscBool)(grid->points == (PetscReal)grid->n[0] * grid->n[1] * grid->n[2]);
}

/* Whether the domain has this boundary */
static inline PetscBool RDGridHasBoundary(const struct _n_RDGrid *grid, int boundary)
{
  if (boundary == RD_REGION_BOUNDARY) return (PetscBool)(grid->shape != NULL);
  return (PetscBool)(boundary / 2 < grid->dim && grid->boundaries[0].axis[boundary / 2] != RD_PERIODIC);
}

static inline PetscBool RDSameBoundaries(const struct _n_RDGrid *grid, PetscInt f, PetscInt g)
{
  return (PetscBool)!memcmp(grid->boundaries[f].axis, grid->boundaries[g].axis, grid->dim * sizeof(RDExtension));
}

static inline PetscInt RDFirstWithSameBoundaries(const struct _n_RDGrid *grid, PetscInt f)
{
  PetscInt first = 0;

  while (!RDSameBoundaries(grid, first, f)) first++;
  return first;
}

/* Whether the low (side 0) or high boundary mirrors the negative */
static inline PetscBool RDExtensionIsOdd(RDExtension extension, int side)
{
  return (PetscBool)(extension == RD_DIRICHLET || extension == (side ? RD_DIRICHLET_HIGH : RD_DIRICHLET_LOW));
}

/* A field's condition at a boundary in the user's words, such as "periodic", "noflux" or "flux = -T" */
PETSC_INTERN const char *RDGridDescribeBoundary(const struct _n_RDGrid *grid, PetscInt field, int boundary);
/* The circumference or the sphere's area at this radius; 1 in a Cartesian box */
PETSC_INTERN PetscReal RDGridGirth(const struct _n_RDGrid *grid, PetscReal radius);
/* Its mean over a shell of this width */
PETSC_INTERN PetscReal RDGridMeanGirth(const struct _n_RDGrid *grid, PetscReal radius, PetscReal width);
/* Turns the cells' volumes, which the caller has put in `weight`, into `size` and `weight`. Collective. */
PETSC_INTERN PetscErrorCode RDGridWeigh(RDGrid grid);

/* The position of the point with global index i on an axis. */
static inline PetscReal RDGridCoordinate(const struct _n_RDGrid *grid, PetscInt axis, PetscInt i)
{
  const PetscReal *face = grid->face[axis];

  if (face && grid->n[axis] > 1) return (face[i] + face[i + 1]) / 2;
  return grid->lo[axis] + (i + (grid->boundaries[0].axis[axis] == RD_PERIODIC ? 0 : 0.5)) * grid->h[axis];
}

/* The global indices of local point p. */
static inline void RDGridIndices(const struct _n_RDGrid *grid, PetscInt p, PetscInt index[3])
{
  index[0] = grid->start[0] + p % grid->count[0];
  index[1] = grid->start[1] + p / grid->count[0] % grid->count[1];
  index[2] = grid->start[2] + p / grid->count[0] / grid->count[1];
}

/* The number of a local point in the whole grid, with x fastest */
static inline PetscInt64 RDGlobalPoint(const struct _n_RDGrid *grid, PetscInt p)
{
  PetscInt index[3];

  RDGridIndices(grid, p, index);
  return index[0] + grid->n[0] * (index[1] + (PetscInt64)grid->n[1] * index[2]);
}

/* A linear operator with constant coefficients, applied to each component. */
typedef enum {
  RD_OPERATOR_LAPLACIAN,            /* as grid->spectral says; symmetric */
  RD_OPERATOR_DIFFERENCE_LAPLACIAN, /* by second differences on any grid; symmetric */
  RD_OPERATOR_SECOND_DIFFERENCE,    /* along one axis; symmetric */
  RD_OPERATOR_CENTRAL_DIFFERENCE,   /* along one axis; the transpose is minus this with the other RDExtension */

  /* The rest take one component. */
  RD_OPERATOR_FIRST_DERIVATIVE,  /* by transforms, along one periodic axis; antisymmetric */
  RD_OPERATOR_SECOND_DERIVATIVE, /* the same; symmetric */
  RD_OPERATOR_NEXT,              /* the value one point up an axis, and 0 beyond a boundary */
  RD_OPERATOR_PREVIOUS,          /* one point down: the transpose */
  /* Two steps wide. RD_MEASURE_PULL times a value on the region's boundary, less this, is the slope there. */
  RD_OPERATOR_FIT,
  RD_OPERATOR_FIT_TRANSPOSE
} RDOperatorKind;

typedef struct _n_RDOperator *RDOperator;

/* `boundaries` has an entry for each component; `axis` matters to the kinds that act along one. */
PETSC_INTERN PetscErrorCode RDOperatorCreate(RDGrid grid, RDOperatorKind kind, PetscInt axis, PetscInt components,
                                             const RDBoundaries boundaries[], RDOperator *op);
PETSC_INTERN PetscErrorCode RDOperatorDestroy(RDOperator *op);
/* Takes the operand: fetches its ghosts, or transforms it. Collective. It must not change until the last tile. */
PETSC_INTERN PetscErrorCode RDOperatorLoad(RDOperator op, const PetscScalar operand[]);
/* The result at n <= RD_TILE points from `first`: in `scratch`, or in the operator's own store. */
PETSC_INTERN const PetscScalar *RDOperatorTile(RDOperator op, PetscInt first, PetscInt n, PetscScalar scratch[]);

/* (k * u)(x) = sum over grid points y of k(x - y) u(y) times the cell volume; wrapped on periodic axes. */
typedef struct _n_RDConvolution *RDConvolution;

/* Gives the kernel at a block of offsets, which count cells, with x fastest. Not collective. */
typedef PetscErrorCode RDKernelFn(const PetscInt first[3], const PetscInt count[3], PetscScalar value[], void *ctx);

/* Fails on every rank if the kernel is not finite at some offset. */
PETSC_INTERN PetscErrorCode RDConvolutionCreate(RDGrid grid, RDKernelFn *kernel, void *ctx, RDConvolution *convolution);
PETSC_INTERN PetscErrorCode RDConvolutionDestroy(RDConvolution *convolution);
/* Arrays of one component; `out` may be `in`. */
PETSC_INTERN PetscErrorCode RDConvolutionApply(RDConvolution convolution, PetscBool transpose, const PetscScalar in[],
                                               PetscScalar out[]);
