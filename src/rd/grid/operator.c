/* RDOperator: a stencil applied tile by tile, or the spectral Laplacian applied at once. */
#include "rd/grid/modes.h"
#include "rd/grid/stencil.h"

struct _n_RDOperator {
  PetscInt  components;
  RDStencil stencil;

  FFT          fft; /* NULL for a stencil */
  PetscReal   *eigenvalues[RD_MAX_FIELDS];
  PetscScalar *spectrum, *result;
};

PetscErrorCode RDOperatorCreate(RDGrid grid, RDOperatorKind kind, PetscInt axis, PetscInt components,
                                const RDWalls walls[], RDOperator *result)
{
  RDOperator op;

  PetscFunctionBegin;
  PetscCall(PetscNew(&op));
  *result        = op;
  op->components = components;
  if (kind != RD_OPERATOR_LAPLACIAN || !grid->spectral)
    PetscFunctionReturn(RDStencilSetUp(&op->stencil, grid, kind, axis, components, walls));
  PetscCall(RDGridCreateFFT(grid, components, walls, &op->fft));
  for (PetscInt c = 0; c < components; c++)
    PetscCall(RDGridEigenvalues(grid, op->fft, c, kind, 0, &op->eigenvalues[c]));
  PetscCall(FFTAllocate((size_t)FFTGetSize(op->fft) * components, &op->spectrum));

  PetscCall(FFTAllocate((size_t)grid->points * components, &op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorDestroy(RDOperator *op)
{
  PetscFunctionBegin;
  if (!*op) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStencilReset(&(*op)->stencil));
  PetscCall(FFTDestroy(&(*op)->fft));
  for (PetscInt c = 0; c < (*op)->components; c++) FFTFree(&(*op)->eigenvalues[c]);
  FFTFree(&(*op)->spectrum);

  FFTFree(&(*op)->result);
  PetscCall(PetscFree(*op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorLoad(RDOperator op, const PetscScalar operand[])
{
  PetscFunctionBegin;
  if (!op->fft) PetscFunctionReturn(RDStencilLoad(&op->stencil, operand));
  PetscCall(FFTForward(op->fft, operand, op->spectrum));
  for (PetscInt c = 0, n = FFTGetSize(op->fft); c < op->components; c++) {
    PetscScalar *restrict x      = op->spectrum + c * n;
    const PetscReal *eigenvalues = op->eigenvalues[c];

    for (PetscInt m = 0; m < n; m++) x[m] *= eigenvalues[m];
  }
  PetscCall(FFTBackward(op->fft, op->spectrum, 1, 0, op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PetscScalar *RDOperatorTile(RDOperator op, PetscInt first, PetscInt n, PetscScalar scratch[])
{
  if (op->fft) return op->result + first * op->components;
  RDStencilApply(&op->stencil, first, n, scratch);
  return scratch;
}
