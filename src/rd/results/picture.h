/* Fields as pictures. All of it is for rank 0. */
#pragma once

#include "rd/results/store.h"

#define RD_SPACETIME_SUFFIX "_spacetime.png"

enum { RD_COLOURS = 256 };

/* Values on a lattice, with x fastest and y upward. */
typedef struct {
  PetscInt   n[2];
  PetscReal  min, max; /* of the finite values */
  PetscReal *value;    /* free it with free(); NULL after a fault */
} RDPlane;

/* Of n points, every stride-th is kept, so that at most `most` remain. */
static inline PetscInt RDThinningStride(PetscInt n, PetscInt most)
{
  return (n - 1) / most + 1;
}

static inline PetscInt RDThinnedCount(PetscInt n, PetscInt most)
{
  return (n - 1) / RDThinningStride(n, most) + 1;
}

/* A field of an open snapshot, thinned to at most `most` points along each axis. */
PETSC_INTERN RDPlane RDReadPlane(RDStore *snapshot, PetscInt field, PetscInt most);
/* A field of a 1-D run against x and, in `rows` even steps, time. Its value is NULL if the run has no samples. */
PETSC_INTERN RDPlane RDSpacetimePlane(RDOutput output, PetscInt field, PetscInt rows);

/* The colour map, as 8-bit sRGB. */
PETSC_INTERN void RDColourMap(unsigned char colour[RD_COLOURS][3]);

typedef enum {
  RD_STYLE_COLOUR,
  RD_STYLE_GREY,   /* the place in the colour map as a grey level */
  RD_STYLE_PROFILE /* the area under the graph of a single row */
} RDStyle;

/* A PNG picture in which the plane's least and greatest values are the ends of the map. `path` is for messages. A grey
 * one has no signature. */
PETSC_INTERN void RDEncodePNG(RDFault *fault, const RDPlane *plane, RDStyle style, const PetscInt pixels[2],
                              const char signature[], const char path[], FILE *file);

/* images/FIELD_NNNNNN.png, from the snapshot's file */
PETSC_INTERN void RDWritePictures(RDOutput output, PetscInt snapshot);
/* images/FIELD_spacetime.png, for a 1-D run */
PETSC_INTERN void RDWriteSpacetimePictures(RDOutput output);
