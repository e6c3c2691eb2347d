/* What each release changed in the discrete equations. docs/changelog.md has the same for users. */
#include "rd/results/identity.h"
#include "rd/grid/schemes.h"

typedef struct {
  PetscInt    release;
  RDScheme    scheme;
  const char *change;
} Revision;

static const Revision revisions[] = {
  {RD_RELEASE_0_2, RD_SCHEME_JUMP,
   "a coefficient that jumps takes the harmonic mean on a face, not the arithmetic one"},
  {RD_RELEASE_0_2, RD_SCHEME_SPECTRAL_SLOPE, "first derivatives along a periodic axis are spectral, not differences"},
  {RD_RELEASE_0_3, RD_SCHEME_LAYER, "layers are resistances in series, which meet where a comparison flips"},
  {RD_RELEASE_0_3, RD_SCHEME_DRIFT,
   "a drift beside diffusion takes Scharfetter and Gummel's flux, not central differences (-rd_drift central)"},
  {RD_RELEASE_0_3, RD_SCHEME_VISCOSITY,
   "nonlinear terms of first order take a monotone scheme, not central differences"},
  {RD_RELEASE_0_3, RD_SCHEME_SPECTRAL_PRODUCT,
   "a flux with a varying coefficient, and dot, are products of spectral first derivatives"},
  {RD_RELEASE_0_3, RD_SCHEME_TILT, "the gradient of a formula is the formula's own at a periodic seam"},
  {RD_RELEASE_0_3, RD_SCHEME_UNIFORM_FLUX, "a uniform term within a flux reaches the boundary"},
  {RD_RELEASE_0_3, RD_SCHEME_FACTORED_FLUX, "dx(a*(dx(u) + b)) is a difference of fluxes, not two central differences"},
  {RD_RELEASE_0_3, RD_SCHEME_OUTLET, "an equation of first order takes no boundary condition at its outlet"},
  {RD_RELEASE_0_3, RD_SCHEME_UPSTREAM,
   "linear terms of first order are taken from upstream, not by central differences"},
  {RD_RELEASE_0_3, RD_SCHEME_EXTRAPOLATION, "a field without a boundary condition is extrapolated to the boundary"},
  {RD_RELEASE_0_3, RD_SCHEME_CELL_INTEGRAL,
   "a source or a boundary flux that the grid does not resolve gives each cell its integral, not its value at a point"},
  {RD_RELEASE_0_3, RD_SCHEME_KIRCHHOFF, "a coefficient that jumps with its own field takes Kirchhoff's transform"},
  {RD_RELEASE_0_3, RD_SCHEME_SHARED_RAMP, "a threshold of a mean, or in a boundary condition, is a narrow ramp"},
  {RD_RELEASE_0_3, RD_SCHEME_KERNEL, "a kernel delivers its integral, and on a periodic axis includes its images"},
};

PetscErrorCode RDFindRevisions(RDStore *store, PetscBool *changed)
{
  const RDOutput output = store->output;

  PetscFunctionBegin;
  for (const Revision *revision = revisions; revision < revisions + PETSC_STATIC_ARRAY_LENGTH(revisions); revision++) {
    if (revision->release <= store->release || !RDUsesScheme(output->grid, revision->scheme)) continue;
    *changed = PETSC_TRUE;
    PetscCall(RDWarn(output->options->warnings,
                     "at t = %g the discretisation changes, as the checkpoint is from before release %" PetscInt_FMT
                     ".%" PetscInt_FMT ": %s. For one scheme throughout, start again from run.opts",
                     (double)output->record->time, revision->release / 100, revision->release % 100, revision->change));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
