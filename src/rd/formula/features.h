/* How fine a grid a formula needs, whatever falls between the points of any grid.

   Along each axis it is given as a wave number k, with k^4 = max |f''''| / amplitude. That is k itself for sin(k x),
   2.2/r for exp(-(x/r)^2), 1.4/w for tanh(x/w), and without bound for a jump or a cusp. */
#pragma once

#include "rd/formula/quadrature.h"

/* Points h apart resolve a formula up to this k h: three to a wave, or one to a Gaussian's radius, where their sum is
   off by 1e-4. */
#define RD_RESOLVED 2.2

typedef struct {
  PetscReal k[3];
  PetscReal t; /* at which the greatest k h was found */
} RDFeatures;

/* Over a domain and a stretch of time, whose end may be PETSC_MAX_REAL. The search ends once it has a feature that the
   spacing h does not resolve. `masked` is NULL, or f with 0 wherever it is not to be looked at. */
PETSC_INTERN PetscErrorCode RDFindFeatures(RDIntegrand f, RDIntegrand masked, const RDBox *domain, RDRange t,
                                           const PetscReal h[3], RDFeatures *features);

/* widths.c: lowers each `width` to that, at half its height, of the narrowest peak, layer or island along the axis. A
   lone jump or front has none. Features are followed down to the size `least`. */
PETSC_INTERN PetscErrorCode RDFindWidths(RDIntegrand f, const RDBox *domain, PetscReal t, const PetscReal least[3],
                                         PetscReal width[3]);

/* The greatest k h */
static inline PetscReal RDFeaturesPerCell(const RDFeatures *features, const PetscReal h[3])
{
  return fmax(fmax(features->k[0] * h[0], features->k[1] * h[1]), features->k[2] * h[2]);
}
