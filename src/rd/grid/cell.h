/* The part of one cell that lies within a shape. Positions are offsets from the cell's point. */
#pragma once

#include "base/compat.h"

enum { RD_MAX_SAMPLES = 128 };

/* Tells which of n <= RD_MAX_SAMPLES places are within the shape. */
typedef void RDShapeFn(PetscInt n, const PetscReal *const offset[3], PetscBool inside[], void *ctx);

/* A volume, an area or a length, and the integral of the position over it */
typedef struct {
  PetscReal size, moment[3];
} RDPiece;

typedef struct {
  PetscBool inside; /* the cell's point */
  RDPiece   volume, boundary, face[6];
} RDCell;

/* The boundary is a polygon whose corners lie on the shape's true edge, 4 to a cell in 2-D and 2 in 3-D. What lies
   between the places that are sampled at that spacing is missed. */
PETSC_INTERN void RDCellCut(PetscInt dim, const PetscReal h[3], RDShapeFn *shape, void *ctx, RDCell *cell);
