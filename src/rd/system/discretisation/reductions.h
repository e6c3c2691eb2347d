/* maximum, at, boundary, wavelength and fourier on the grid. Each reduction is lowered to a formula of RD_OP_MEAN
   nodes, so its part of the Jacobian is a few terms of rank one, like that of mean(). Arguments named `e` are as typed.
 */
#pragma once

#include "rd/system/discretisation/faces.h"

/* A point may lie outside the box by this fraction of its length, which allows for a typed number's last digits. */
#define RD_POINT_SLACK 1e-6

/* reductions.c */
/* Any node for which RDIsReduction() holds */
PETSC_INTERN RDNode RDLowerReduction(const RDDomain *domain, RDNode e);
/* The mean of a lowered node, by volume */
PETSC_INTERN RDNode RDVolumeMean(const RDDomain *domain, RDNode a);
/* In each cell, e on those of a set of boundaries that the cell has: on a side, along an edge or in a corner. The set
   has a bit for each, and holds the region's boundary only alone. */
PETSC_INTERN RDNode RDOnBoundaries(const RDDomain *domain, RDNode e, int boundaries);
/* The boundaries of the box across a set of axes; both have a bit for each. */
PETSC_INTERN int RDBoundariesAcross(const struct _n_RDGrid *grid, int axes);

/* The sum of a over the points of the domain */
PETSC_INTERN RDNode RDSumOverPoints(const RDDomain *domain, RDNode a);

/* interpolation.c: e at a point whose coordinates are lowered and uniform. It is NaN outside
 * the domain. */
PETSC_INTERN RDNode RDInterpolate(const RDDomain *domain, RDNode e, const RDNode point[3]);

/* maximum.c */
PETSC_INTERN RDNode RDLowerMaximum(const RDDomain *domain, RDNode e);

/* multipliers.c */
PETSC_INTERN RDNode RDLowerMultiplier(const RDDomain *domain, RDNode e);
PETSC_INTERN RDNode RDLowerWavelength(const RDDomain *domain, RDNode e);
/* As typed: the value of an RD_OP_CONVOLUTION node on a boundary of the box where its sines vanish; else e itself */
PETSC_INTERN RDNode RDMultiplierOnBoundary(const RDDomain *domain, RDNode e, int boundary);
/* What a multiplier makes of the wave with k = 0 */
PETSC_INTERN RDNode RDSymbolAtRest(RDGraph *g, RDNode e);
/* Those of the next on which e is 0 */
PETSC_INTERN int RDVanishingBoundaries(const RDDomain *domain, RDNode e);
/* The boundaries about which a multiplier takes e to be odd; a bit for each */
PETSC_INTERN int RDOddBoundaries(const RDDomain *domain, RDNode e);

/* misfits.c: an RDDomainCheckFn for a grid */
PETSC_INTERN PetscErrorCode RDFindMisfit(void *grid, const RDGraph *g, const RDKey *key, char misfit[RD_MAX_HINT]);
