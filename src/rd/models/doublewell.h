/* The double well W(u) = (u^2 - 1)^2 / 4, and the energy with density a |grad u|^2 / 2 + b W(u). Its concave part is
   -b u^2 / 2, which Eyre's splitting takes from the last step. Parameters a and b come first in a model that uses it.
 */
#pragma once

#include "rd/models/builtin.h"

#define RD_WELL_ENERGY "a/2*dot(grad(u),grad(u)) + b/4*(u^2 - 1)^2"

static inline PetscScalar RDWell(PetscScalar u)
{
  return 0.25 * PetscSqr(u * u - 1);
}

/* W'(u) and its derivative at point i, with the splitting */
static inline PetscScalar RDWellSlope(const RDTile *tile, ptrdiff_t i)
{
  return tile->u[i] * tile->u[i] * tile->u[i] - tile->concave[i];
}

static inline PetscScalar RDWellCurvature(const RDTile *tile, ptrdiff_t i)
{
  return 3 * tile->u[i] * tile->u[i] - tile->implicit;
}

/* The energy's gradient b W'(u) - a lap u, times a sign */
static inline void RDWellGradient(const RDTile *tile, PetscReal sign, PetscScalar *restrict r)
{
  const PetscReal a = sign * tile->p[0], b = sign * tile->p[1];

  RDForPoints (i, *tile) r[i] = b * RDWellSlope(tile, i) - a * tile->lap[i];
}

/* Its derivative in the direction v */
static inline void RDWellGradientChange(const RDTile *tile, PetscReal sign, PetscScalar *restrict r)
{
  const PetscReal a = sign * tile->p[0], b = sign * tile->p[1];

  RDForPoints (i, *tile) r[i] = b * RDWellCurvature(tile, i) * tile->v[i] - a * tile->lap[i];
}

PETSC_INTERN PetscErrorCode RDWellMidCurvature(RD rd, const RDState *state, PetscReal *curvature);
PETSC_INTERN PetscErrorCode RDWellEnergy(RD rd, const RDState *state, PetscReal *energy);
