#include "rd/grid/modes.h"

PetscErrorCode RDGridCreateFFT(RDGrid grid, PetscInt components, const RDWalls walls[], FFT *fft)
{
  static const FFTEnd end[] = {
    [RD_PERIODIC] = FFT_PERIODIC, [RD_NEUMANN] = FFT_CELL_EVEN, [RD_DIRICHLET] = FFT_CELL_ODD};
  FFTEnds ends[RD_MAX_FIELDS];

  PetscFunctionBegin;
  for (PetscInt c = 0; c < components; c++)
    for (PetscInt a = 0; a < grid->dim; a++) ends[c].end[a][0] = ends[c].end[a][1] = end[walls[c].axis[a]];
  PetscCall(FFTCreate(grid->da, components, ends, NULL, fft));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridEigenvalues(RDGrid grid, FFT fft, PetscInt component, RDOperatorKind kind, PetscInt axis,
                                 PetscReal **eigenvalues)
{
  const PetscInt  n        = FFTGetSize(fft);
  const PetscBool all_axes = (PetscBool)(kind == RD_OPERATOR_LAPLACIAN || kind == RD_OPERATOR_DIFFERENCE_LAPLACIAN);
  PetscReal      *angle;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(n, eigenvalues));
  PetscCall(FFTAllocate(n, &angle));
  for (PetscInt a = 0; a < grid->dim; a++) {
    if (!all_axes && a != axis) continue;
    FFTGetAngles(fft, component, a, angle);
    for (PetscInt m = 0; m < n; m++) {
      if (kind == RD_OPERATOR_CENTRAL_DIFFERENCE) (*eigenvalues)[m] = PetscSinReal(angle[m]) / grid->h[a];
      else if (kind == RD_OPERATOR_LAPLACIAN && grid->spectral) (*eigenvalues)[m] -= PetscSqr(angle[m] / grid->h[a]);
      else (*eigenvalues)[m] -= PetscPowRealInt(2 * PetscSinReal(angle[m] / 2) / grid->h[a], 2);
    }
  }
  FFTFree(&angle);
  PetscFunctionReturn(PETSC_SUCCESS);
}
