/* RDOperator: a stencil applied tile by tile, or the spectral Laplacian applied at once. */
#include "rd/grid/modes.h"
#include "rd/grid/stencil.h"

struct _n_RDOperator {
  PetscInt  components;
  RDStencil stencil;

  FFT          fft; /* NULL for a stencil */
  PetscReal   *eigenvalues[RD_MAX_FIELDS];
  PetscScalar *spectrum, *other, *result;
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
  PetscCall(FFTAllocate((size_t)FFTGetSize(op->fft) * components, &op->other));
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
  FFTFree(&(*op)->other);
  FFTFree(&(*op)->result);
  PetscCall(PetscFree(*op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* spectrum = eigenvalues (spectrum + c eigenvalues other), and with `keep` also other = eigenvalues spectrum */
static inline void Multiply(RDOperator op, PetscReal c, PetscBool keep)
{
  const PetscInt n = FFTGetSize(op->fft);

  for (PetscInt f = 0; f < op->components; f++) {
    PetscScalar     *x = op->spectrum + f * n, *other = op->other + f * n;
    const PetscReal *eigenvalues = op->eigenvalues[f];

#pragma omp simd
    for (PetscInt m = 0; m < n; m++) {
      x[m] = eigenvalues[m] * (c == 0 ? x[m] : x[m] + c * eigenvalues[m] * other[m]);
      if (keep) other[m] = eigenvalues[m] * x[m];
    }
  }
}

PetscErrorCode RDOperatorLoad(RDOperator op, const PetscScalar operand[])
{
  PetscFunctionBegin;
  if (!op->fft) PetscFunctionReturn(RDStencilLoad(&op->stencil, operand));
  PetscCall(FFTForward(op->fft, operand, op->spectrum));
  Multiply(op, 0, PETSC_FALSE);
  PetscCall(FFTBackward(op->fft, op->spectrum, 1, 0, op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorLoadNested(RDOperator op, const PetscScalar operand[], PetscReal c, const PetscScalar inner[])
{
  PetscFunctionBegin;
  PetscCall(FFTForward(op->fft, inner, op->other));
  PetscCall(FFTForward(op->fft, operand, op->spectrum));
  Multiply(op, c, PETSC_FALSE);
  PetscCall(FFTBackward(op->fft, op->spectrum, 1, 0, op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorLoadTwice(RDOperator op, const PetscScalar operand[], PetscScalar once[])
{
  PetscFunctionBegin;
  PetscCall(FFTForward(op->fft, operand, op->spectrum));
  Multiply(op, 0, PETSC_TRUE);
  PetscCall(FFTBackward(op->fft, op->spectrum, 1, 0, once));
  PetscCall(FFTBackward(op->fft, op->other, 1, 0, op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

const PetscScalar *RDOperatorTile(RDOperator op, PetscInt first, PetscInt n, PetscScalar scratch[])
{
  if (op->fft) return op->result + first * op->components;
  RDStencilApply(&op->stencil, first, n, scratch);
  return scratch;
}
