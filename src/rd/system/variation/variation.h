/* Terms div(a unit(grad b)): minus the subgradient of the total variation, the integral of a |grad b|.

   In a cell, |grad b| is the length of the vector whose component along each axis is the mean modulus of the slopes on
   the two faces. That has order 2 where b is smooth, has all symmetries of the grid, and is exact for a jump along an
   axis or a diagonal. So each cell has a flux on each of its faces, and a face carries the mean of those of its two
   cells. These fluxes are multipliers, which N takes as given arrays. They are numbered as a cell's faces are, and then
   comes the one through a region's boundary.

   As typed, such a term is a diffusion of b whose coefficient is a penalty. All analysis sees it so, and so does M. */
#pragma once

#include "rd/system/system.h"
#include "rd/system/variation/ball.h"

typedef struct {
  int          penalty;           /* its tag */
  int          components;        /* fluxes in a cell */
  PetscInt     field;             /* one that b holds */
  PetscReal    gain;              /* the slope of b by it, or 1 if that varies */
  PetscBool    plain;             /* b is that field */
  PetscReal    rest;              /* a constant at which a boundary holds it, or NaN */
  PetscScalar *multiplier, *flux; /* each has its components `stride` apart; N reads the second */

  /* Private */
  struct _n_RDEngine *engine;
  PetscBool           changes; /* its factor does, with the time or the fields */
} RDVariationTerm;

struct _n_RDVariation {
  RDSystem        system;
  PetscInt        terms;
  RDVariationTerm term[RD_MAX_UNITS];
  RDFieldSet      fields; /* all that the potentials hold */
  ptrdiff_t       stride;
};

/* All are collective unless noted. */

/* Once the Jacobian's terms are known. A system without any such term keeps a NULL `variation`. */
PETSC_INTERN PetscErrorCode RDSystemFindVariation(RDSystem system);
PETSC_INTERN PetscErrorCode RDVariationDestroy(RDVariation *variation);
/* These two take NULL, and are not collective. The second has N read the multipliers, or with `keep` false sets both to
 * 0. */
PETSC_INTERN PetscInt RDVariationCountFluxes(RDVariation variation);
PETSC_INTERN void     RDVariationSettle(RDVariation variation, PetscBool keep);
/* Makes a `plain` term's field exactly uniform, if that moves it by a 2-norm of at most `allowed`. */
PETSC_INTERN PetscErrorCode RDVariationLevel(RDVariation variation, const RDVariationTerm *term, PetscReal allowed,
                                             PetscScalar u[]);
/* Refuses a factor that is negative. After the `first` state, only those are looked at that can change. Takes NULL. */
PETSC_INTERN PetscErrorCode RDVariationCheck(RDVariation variation, const RDState *state, PetscBool first);
/* The RMS values of the factor a and of |grad b| */
PETSC_INTERN PetscErrorCode RDVariationMeasure(RDVariation variation, RDVariationTerm *term, const RDState *state,
                                               PetscReal *factor, PetscReal *slope);
/* The dual step of a term, whose z is laid out like its multiplier. Gives the sums of ball.h over all ranks. */
PETSC_INTERN PetscErrorCode RDVariationStep(RDVariation variation, RDVariationTerm *term, const RDState *state,
                                            RDDualStep step, PetscScalar z[], PetscReal sum[RD_BALL_SUMS]);
