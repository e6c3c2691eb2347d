/* A region that is cut from the box: the true volumes, faces and boundaries of its cells. */
#pragma once

#include "rd/grid/cell.h"
#include "rd/grid/grid.h"

/* Arrays with a value for each cell. Offsets are from the cell's point. All but the widths and the weight need a
 * region. */
enum {
  RD_MEASURE_WIDTH,                                     /* plus an axis that is stretched */
  RD_MEASURE_WEIGHT = RD_MEASURE_WIDTH + 3,             /* grid->weight */
  RD_MEASURE_INSIDE,                                    /* grid->inside */
  RD_MEASURE_FRACTION,                                  /* of the cell that is in the region */
  RD_MEASURE_BOUNDARY,                                  /* the boundary's area over the whole cell's volume */
  RD_MEASURE_PULL,                                      /* what RD_OPERATOR_FIT makes of a constant 1 */
  RD_MEASURE_NORMAL,                                    /* plus an axis: the mean of the boundary's outward normal */
  RD_MEASURE_CENTROID        = RD_MEASURE_NORMAL + 3,   /* plus an axis: its offset */
  RD_MEASURE_BOUNDARY_OFFSET = RD_MEASURE_CENTROID + 3, /* plus an axis: that of the boundary's centroid */
  RD_MEASURE_APERTURE = RD_MEASURE_BOUNDARY_OFFSET + 3, /* plus a face, numbered as boundaries are: its open fraction */
  RD_MEASURE_FACE_OFFSET = RD_MEASURE_APERTURE + 6,     /* plus 3 a + b: along b, that of the upper face across a */
  RD_MEASURES            = RD_MEASURE_FACE_OFFSET + 9
};

PETSC_INTERN const PetscScalar *RDGridMeasure(const struct _n_RDGrid *grid, int measure);

/* These give a grid that is set up its region, and refuse an empty one. `shape` is given places, not offsets. */
PETSC_INTERN PetscErrorCode RDGridCut(RDGrid grid, RDShapeFn *shape, void *ctx);
/* The region is where `level`, interpolated between the points, is positive. If it is `stepped`, as a mask is, the
   boundary's area is that of the smooth curve which the steps follow. */
PETSC_INTERN PetscErrorCode RDGridCutAtLevel(RDGrid grid, const PetscScalar level[], PetscBool stepped);
PETSC_INTERN PetscErrorCode RDRegionDestroy(RDRegion *region);

/* How many cells, on all ranks, are crossed by a barrier that is too thin to part them */
PETSC_INTERN PetscInt RDRegionLeaks(RDRegion region);

/* Gives values to the points outside: to a cut cell the mean of its neighbours inside, unless it has a finite value and
   that is to be kept, and to the others the mean of the region. Refuses a value inside that is not finite. */
PETSC_INTERN PetscErrorCode RDGridFillOutside(RDGrid grid, const char option[], PetscInt components, PetscBool keep,
                                              PetscScalar array[]);
/* Turns the gradient in one component that has been filled into that in the values which were `given`. Those are NaN
   where there was none, and are overwritten. For a grid with a region. */
PETSC_INTERN PetscErrorCode RDGridFoldOutside(RDGrid grid, PetscScalar given[], PetscScalar gradient[]);
