#include "rd/grid/modes.h"

/* The transforms of a DMDA, as a list whose head is attached to it and holds none */
typedef struct Kept {
  struct Kept *next;
  FFT          fft;
  PetscBool    lent;
  PetscInt     components;
  FFTEnds      ends[RD_MAX_FIELDS];
} Kept;

static const char KEPT[] = "RDTransforms";

static PetscErrorCode DestroyKept(CompatDestroyArgument head)
{
  PetscFunctionBegin;
  for (Kept *kept = CompatDestroyContext(head), *next; kept; kept = next) {
    next = kept->next;
    PetscCall(FFTDestroy(&kept->fft));
    PetscCall(PetscFree(kept));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Lend(RDGrid grid, PetscInt components, const FFTEnds ends[], FFT *fft)
{
  Kept *head, *kept;

  PetscFunctionBegin;
  PetscCall(CompatAttached((PetscObject)grid->da, KEPT, &head));
  if (!head) {
    PetscCall(PetscNew(&head));
    PetscCall(CompatAttach((PetscObject)grid->da, KEPT, head, DestroyKept));
  }
  kept = head->next;
  while (kept &&
         (kept->lent || kept->components != components || memcmp(kept->ends, ends, components * sizeof(*ends)) != 0))
    kept = kept->next;
  if (!kept) {
    PetscCall(PetscNew(&kept));
    kept->next = head->next;
    head->next = kept;
    PetscCall(FFTCreate(grid->da, grid->fft_type, components, ends, NULL, &kept->fft));
    PetscCall(PetscArraycpy(kept->ends, ends, components));
    kept->components = components;
  }
  kept->lent = PETSC_TRUE;
  *fft       = kept->fft;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridRestoreFFT(RDGrid grid, FFT *fft)
{
  Kept *kept = NULL;

  PetscFunctionBegin;
  if (*fft && grid->da) PetscCall(CompatAttached((PetscObject)grid->da, KEPT, &kept));
  for (; kept; kept = kept->next)
    if (kept->fft == *fft) kept->lent = PETSC_FALSE;
  *fft = NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridGetFFT(RDGrid grid, PetscInt components, const RDBoundaries boundaries[], FFT *fft)
{
  FFTEnds ends[RD_MAX_FIELDS] = {0};

  PetscFunctionBegin;
  for (PetscInt c = 0; c < components; c++) {
    for (int boundary = 0; boundary < 2 * grid->dim; boundary++) {
      const RDExtension kind = boundaries[c].axis[boundary / 2];

      ends[c].end[boundary / 2][boundary % 2] = kind == RD_PERIODIC                    ? FFT_PERIODIC
                                                : RDExtensionIsOdd(kind, boundary % 2) ? FFT_CELL_ODD
                                                                                       : FFT_CELL_EVEN;
    }
  }
  PetscCall(Lend(grid, components, ends, fft));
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
      else if (kind == RD_OPERATOR_FIRST_DERIVATIVE) /* the shortest wave is a cosine, whose slope is 0 at the points */
        (*eigenvalues)[m] = fabs(angle[m]) < PETSC_PI * (1 - 0.5 / grid->n[a]) ? angle[m] / grid->h[a] : 0;
      else if (kind == RD_OPERATOR_SECOND_DERIVATIVE || (kind == RD_OPERATOR_LAPLACIAN && grid->spectral))
        (*eigenvalues)[m] -= PetscSqr(angle[m] / grid->h[a]);
      else (*eigenvalues)[m] -= PetscPowRealInt(2 * PetscSinReal(angle[m] / 2) / grid->h[a], 2);
    }
  }
  FFTFree(&angle);
  PetscFunctionReturn(PETSC_SUCCESS);
}
