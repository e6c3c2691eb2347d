#include "rd/models/doublewell.h"

static void Curvature(RDTile tile, PetscScalar *restrict r)
{
  RDForPoints (i, tile) r[i] = RDWellCurvature(&tile, i);
}

PetscErrorCode RDWellMidCurvature(RD rd, const RDState *state, PetscReal *curvature)
{
  return RDSweepMidrange(rd, state, Curvature, curvature);
}

/* |grad u|^2 sums to -u lap u. This is the energy that the scheme lowers, under either Laplacian. */
static void Density(RDTile tile, PetscScalar *restrict r)
{
  const PetscReal a = tile.p[0], b = tile.p[1];

  RDForPoints (i, tile) r[i] = b * RDWell(tile.u[i]) - 0.5 * a * tile.u[i] * tile.lap[i];
}

PetscErrorCode RDWellEnergy(RD rd, const RDState *state, PetscReal *energy)
{
  return RDSweepIntegral(rd, state, Density, energy);
}
