/* Adaptive quadrature of a formula over a box, which no jump, cusp or spike escapes: bounds say where to look.

   A box gets Gauss's rule of 5 points along each axis. Where the formula jumps or kinks, each line is first cut at the
   roots of the level that decides, which keeps the rule's order (Saye, SIAM J. Sci. Comput. 37, 2015). Volumes are
   taken along the formula's own axes only. */
#pragma once

#include "rd/formula/integrand.h"

/* One use of the rule. The arrays are by axis. */
typedef struct {
  PetscReal mean, absolute; /* of the formula, and of its size */
  PetscReal error[3];       /* of the mean */
  PetscReal quartic[3];     /* the greatest size of the fourth derivative */
  RDRange   seen;
  PetscReal where[2][3]; /* its least and its greatest value were */
  PetscBool undefined;   /* some value was not finite, and was taken as 0 */
} RDEstimate;

/* After RDIntegrandInspect() of the same box, of whose cuts it heeds the first `cuts` */
PETSC_INTERN RDEstimate RDGaussRule(RDIntegrand f, const RDBox *box, const RDOutlook *outlook, int cuts);

typedef struct {
  PetscReal relative, absolute; /* errors of the mean; the first is beside the mean size */
  int       boxes;              /* at most */
} RDTolerance;

typedef struct {
  PetscReal mean; /* NaN if the formula is undefined in part of the box, or has a pole that cannot be integrated */
  PetscReal absolute;
  RDRange   seen;
  PetscReal where[2][3]; /* its least and its greatest value were */
  int       boxes;
} RDIntegral;

PETSC_INTERN PetscErrorCode RDIntegrate(RDIntegrand f, const RDBox *box, RDTolerance tolerance, RDIntegral *integral);
/* Focuses f on a domain and a time, and integrates it roughly, for its scale. */
PETSC_INTERN PetscErrorCode RDIntegrateRoughly(RDIntegrand f, const RDBox *domain, PetscReal t, RDIntegral *integral);

/* Of the axes with a bit in `among`, that with the longest side in these units; -1 if there is none */
PETSC_INTERN int RDLongestAxis(const RDBox *box, int among, const PetscReal unit[3]);
