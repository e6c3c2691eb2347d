/* What the built-in models are made of. A model describes itself in an RDBuiltin and writes its terms as kernels, each
   a plain loop over one tile; a sweep runs a kernel over the grid, with the Laplacian of an operand at hand. */
#pragma once

#include "rd/rdimpl.h"

enum { RD_MAX_PARAMETERS = 6, RD_MAX_WORK = 3 };

typedef enum { RD_ANY, RD_NOT_NEGATIVE, RD_POSITIVE } RDRange;

typedef struct {
  const char *field[RD_MAX_FIELDS], *equation[RD_MAX_FIELDS], *energy_density;
  const char *split_equation; /* under -rd_splitting convex, if the model has that */
  struct {
    const char *name;
    PetscReal   fallback;
    RDRange     range; /* outside it the problem is ill-posed */
  } parameter[RD_MAX_PARAMETERS];
  PetscInt   reach;      /* of each field's own stencil; fields are coupled only at a point */
  PetscInt   work;       /* arrays of all fields that the sweeps need */
  PetscBool  conserving; /* of every field's mean */
  RDModelOps ops;        /* `setup` and `destroy` are only for `extra` */
} RDBuiltin;

typedef struct {
  const RDBuiltin *description;
  PetscReal        p[RD_MAX_PARAMETERS];
  RDOperator       laplacian;
  PetscScalar     *work[RD_MAX_WORK];
  PetscInt64       version; /* of the state that the model's cached arrays belong to */
  void            *extra;
} RDBuiltinData;

/* All arrays begin at the tile's first point and have interleaved fields. */
typedef struct {
  PetscInt           n; /* points */
  const PetscReal   *p;
  const PetscScalar *u, *v, *lap, *work[RD_MAX_WORK];
  const PetscScalar *concave;  /* where the concave part of an energy is taken: u, or under splitting the old u */
  PetscReal          implicit; /* the derivative of `concave` by u: 1 or 0 */
} RDTile;

typedef void RDKernel(RDTile tile, PetscScalar *restrict r);

/* Loops over a tile's points. Outputs overlap no input but at the same point, so it may be vectorised. */
#define RDForPoints(i, tile) _Pragma("omp simd") for (ptrdiff_t i = 0; i < (tile).n; i++) /* NOLINT */

PETSC_INTERN PetscErrorCode RDModelCreateBuiltin(RD rd, const RDBuiltin *description);

static inline RDBuiltinData *RDBuiltinGet(RD rd)
{
  return (RDBuiltinData *)rd->model.data;
}

/* The tile's `lap` is the Laplacian of `operand`, and its `v` is `v`; either may be NULL. A NULL kernel passes `lap`
 * on. */
PETSC_INTERN PetscErrorCode RDSweep(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                                    const PetscScalar v[], const RDSink *sink);
/* The same, into a work array. */
PETSC_INTERN PetscErrorCode RDSweepInto(RD rd, const RDState *state, RDKernel *kernel, const PetscScalar operand[],
                                        const PetscScalar v[], PetscInt work);
/* The integral of the kernel's result, with the Laplacian of u. */
PETSC_INTERN PetscErrorCode RDSweepIntegral(RD rd, const RDState *state, RDKernel *kernel, PetscReal *integral);
/* The mid-range of the kernel's result for each field, without a Laplacian. */
PETSC_INTERN PetscErrorCode RDSweepMidrange(RD rd, const RDState *state, RDKernel *kernel, PetscReal midrange[]);

/* The symbol of two species that diffuse. The kernels give minus the diagonal, and the rest, of the reaction's
 * Jacobian. */
PETSC_INTERN PetscErrorCode RDDiffusionSymbol(RD rd, const RDState *state, const PetscReal diffusivity[],
                                              RDKernel *decay_rates, RDKernel *couplings);

PETSC_INTERN PetscErrorCode RDModelCreate_AllenCahn(RD rd);
PETSC_INTERN PetscErrorCode RDModelCreate_CahnHilliard(RD rd);
PETSC_INTERN PetscErrorCode RDModelCreate_SixthOrder(RD rd);
PETSC_INTERN PetscErrorCode RDModelCreate_Schnakenberg(RD rd);
PETSC_INTERN PetscErrorCode RDModelCreate_WolfDeer(RD rd);
PETSC_INTERN PetscErrorCode RDModelCreate_GrayScott(RD rd);
