/* A formula of the place and the time, made ready for quadrature: it can be evaluated anywhere, bounded over a box, and
   asked where it jumps or kinks. */
#pragma once

#include "rd/formula/bounds.h"

enum { RD_MAX_PLACES = 64, RD_MAX_CUTS = 32 };

typedef struct {
  RDRange side[3];
} RDBox;

/* The surface level = offset, across which the formula jumps or kinks */
typedef struct {
  RDNode    level;
  PetscReal offset;
  int       axes; /* that the level depends on; a bit for each */
} RDCut;

/* What the bounds say of a box */
typedef struct {
  RDRange range;
  int     cuts;
  RDCut   cut[RD_MAX_CUTS];
  int     order[3]; /* the formula's axes, ending with that along which the cuts' levels are steepest */
  int     tangled;  /* the axes along which a line may meet one cut twice; a bit for each */
} RDOutlook;

typedef struct _n_RDIntegrand *RDIntegrand;

/* e holds only constants, coordinates, the time and pointwise ops. It is copied, but the graph's tables are not. */
PETSC_INTERN PetscErrorCode RDIntegrandCreate(const RDGraph *g, RDNode e, RDIntegrand *f);
PETSC_INTERN PetscErrorCode RDIntegrandDestroy(RDIntegrand *f);
/* The coordinates that it holds; a bit for each */
PETSC_INTERN int RDIntegrandAxes(RDIntegrand f);
/* Sets the times and the box of the calls that follow, and returns the bounds over them. Values are at t.lo. */
PETSC_INTERN RDRange RDIntegrandFocus(RDIntegrand f, const RDBox *domain, RDRange t);

/* The values at n <= RD_MAX_PLACES places, which last until the next call */
PETSC_INTERN const PetscScalar *RDIntegrandValues(RDIntegrand f, int n, PetscReal x[3][RD_MAX_PLACES]);
/* The level of a cut, less its offset */
PETSC_INTERN PetscReal RDIntegrandLevel(RDIntegrand f, const RDCut *cut, const PetscReal x[3]);

PETSC_INTERN RDRange RDIntegrandBound(RDIntegrand f, const RDBox *box);
PETSC_INTERN void    RDIntegrandInspect(RDIntegrand f, const RDBox *box, RDOutlook *outlook);
/* The axes along which the bounds of the box last inspected leave room for a spike that no value since has shown */
PETSC_INTERN int RDIntegrandHides(RDIntegrand f);
