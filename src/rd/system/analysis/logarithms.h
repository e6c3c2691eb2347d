/* The logarithms of a system whose arguments are products of affine formulas of the fields. rewriting/entropy.c
   finds them. The functions look at this rank's points alone. */
#pragma once

#include "rd/formula/graph.h"
#include "rd/grid/grid.h"

typedef struct {
  PetscReal constant, slope[RD_MAX_FIELDS];
} RDAffine;

/* One factor. It is a fraction if the logarithms bound all its fields on both sides. */
typedef struct {
  RDNode    node;
  RDAffine  a;
  PetscReal size, delta; /* of a fraction: its greatest value, and where its logarithm is continued; else 0 */
} RDLogArgument;

typedef struct {
  PetscInt       n;
  RDLogArgument *argument;
  PetscReal      lo[RD_MAX_FIELDS], hi[RD_MAX_FIELDS]; /* of each field; infinite if the logarithms say nothing */
} RDLogarithms;

/* The greatest value of an affine formula for fields within these bounds, apart from the term of the field `without`.
   With the bounds exchanged it is the least. */
PETSC_INTERN PetscReal RDAffineGreatest(const RDAffine *a, PetscInt fields, const PetscReal lo[], const PetscReal hi[],
                                        PetscInt without);
/* A field of this argument if that is below `limit` at some point of u; else -1 */
PETSC_INTERN PetscInt RDLogarithmsFindBelow(const RDLogArgument *argument, RDGrid grid, const PetscScalar u[],
                                            PetscReal limit);
/* Whether the slope of a logarithm differs by this ratio at some point */
PETSC_INTERN PetscBool RDLogarithmsDiffer(const RDLogarithms *logs, RDGrid grid, const PetscScalar u0[],
                                          const PetscScalar u1[], PetscReal ratio);
/* Whether an argument falls steeply from u0 to u1 at some point. If so, and `held` is u1 and not NULL, it is made to
   fall by the factor that the same step in its logarithm would give. */
PETSC_INTERN PetscBool RDLogarithmsHold(const RDLogarithms *logs, RDGrid grid, const PetscScalar u0[],
                                        const PetscScalar u1[], PetscScalar held[]);
