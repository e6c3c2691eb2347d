/* The schemes that have changed between releases. Each notes in the grid that a problem uses it, so that a resume can
   tell which changes touch that problem. results/revisions.c says what changed, and when. */
#pragma once

#include "rd/grid/grid.h"

typedef enum {
  RD_SCHEME_JUMP,             /* a coefficient of a flux jumps */
  RD_SCHEME_LAYER,            /* at a comparison, or together with a field */
  RD_SCHEME_SPECTRAL_SLOPE,   /* a first derivative by transforms */
  RD_SCHEME_SPECTRAL_PRODUCT, /* a flux with a varying coefficient, or a product of gradients, by transforms */
  RD_SCHEME_DRIFT,
  RD_SCHEME_VISCOSITY,
  RD_SCHEME_TILT,
  RD_SCHEME_UNIFORM_FLUX, /* a term within a flux that does not vary in space meets a boundary */
  RD_SCHEME_FACTORED_FLUX,
  RD_SCHEME_OUTLET,
  RD_SCHEME_UPSTREAM,
  RD_SCHEME_EXTRAPOLATION, /* of a field to a boundary where it takes no condition */
  RD_SCHEME_CELL_INTEGRAL,
  RD_SCHEME_KIRCHHOFF,
  RD_SCHEME_SHARED_RAMP, /* a threshold of a mean, or in a boundary condition */
  RD_SCHEME_KERNEL
} RDScheme;

static inline void RDNoteScheme(RDGrid grid, RDScheme scheme)
{
  grid->schemes |= 1U << scheme;
}

static inline PetscBool RDUsesScheme(const struct _n_RDGrid *grid, RDScheme scheme)
{
  return (PetscBool)(grid->schemes >> scheme & 1);
}
