/* Fields as pictures. All of it is for rank 0. */
#pragma once

#include "rd/results/store.h"

#define RD_SPACETIME_SUFFIX "_spacetime.png"
#define RD_MODE_SUFFIX      "_mode" /* and its number */

/* A picture with blanks, or a profile, gives up the last colour for them. */
enum { RD_COLOURS = 256, RD_BLANK = RD_COLOURS - 1 };
enum { RD_REPORT_SIDE = 320 }; /* the most points along an axis in the report */

/* Values on a lattice, with x fastest and y upward. */
typedef struct {
  PetscInt   n[2];
  PetscReal  min, max; /* of the finite values */
  PetscBool  blanks;   /* there are others */
  PetscBool  cyclic;   /* they are phases, whose range is a whole turn */
  PetscReal *value;    /* free it with free(); NULL after a fault */

  /* Along each axis that is one of the grid's, the values are those of every stride-th point; else this is 0. */
  RDGrid   grid;
  PetscInt stride[2];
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

/* The greatest such `most`, up to RD_REPORT_SIDE, that leaves a plane of the grid no more than so many points. */
PETSC_INTERN PetscInt RDSideWithin(RDGrid grid, PetscInt points);

/* Whether the plane's cells differ in width along an axis. Its picture is still to scale. */
static inline PetscBool RDPlaneIsStretched(const RDPlane *plane, int axis)
{
  return (PetscBool)(plane->stride[axis] && plane->grid->face[axis]);
}

/* Sets `min`, `max` and `blanks`. */
PETSC_INTERN void RDFindRange(RDPlane *plane);

/* Where a value lies between the least and the greatest. Halves cannot overflow; round-off is not shown as a pattern.
 */
static inline PetscReal RDFraction(const RDPlane *plane, PetscReal value)
{
  const PetscReal span = plane->max / 2 - plane->min / 2;

  if (!isfinite(value) || span <= 1e-14 * PetscAbsReal(plane->max)) return 0.5;
  return (value / 2 - plane->min / 2) / span;
}

/* A field of an open snapshot, thinned to at most `most` points along each axis. */
PETSC_INTERN RDPlane RDReadPlane(RDStore *snapshot, PetscInt field, PetscInt most);
/* The same of the real part of a mode, from the open file of modes */
PETSC_INTERN RDPlane RDReadModePlane(RDStore *modes, PetscInt mode, PetscInt field, PetscInt most);
/* A field of a 1-D run against x and, in `rows` even steps, time. Its value is NULL if the run has no samples. */
PETSC_INTERN RDPlane RDSpacetimePlane(RDOutput output, PetscInt field, PetscInt rows);

PETSC_INTERN RDPlane RDFilmPlane(RDOutput output, PetscInt frame, PetscInt field);

/* That of a shown field's pictures: its own, or NAME_abs and NAME_arg for the parts of a complex one */
PETSC_INTERN RDPath RDPictureName(RDOutput output, PetscInt field);

static inline PetscBool RDPictureIsPhase(RDOutput output, PetscInt field)
{
  return (PetscBool)(RDShownPart(output->system, field) == RD_PART_IMAGINARY);
}

typedef enum { RD_COLOURS_RISING, RD_COLOURS_DIVERGING, RD_COLOURS_CYCLIC, RD_COLOUR_MAPS } RDColours;

/* A colour map, as 8-bit sRGB. */
PETSC_INTERN void RDColourMap(RDColours map, unsigned char colour[RD_COLOURS][3]);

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
/* images/FIELD_modeN.png, from the file of modes */
PETSC_INTERN void RDWriteModePictures(RDOutput output);
/* images/FIELD_spacetime.png, for a 1-D run */
PETSC_INTERN void RDWriteSpacetimePictures(RDOutput output);
