/* RDOperator: a stencil or a shift applied tile by tile, or a transform or a matrix applied at once. */
#include "rd/grid/modes.h"
#include "rd/grid/regionimpl.h"
#include "rd/grid/stencil.h"

struct _n_RDOperator {
  RDGrid         grid;
  RDOperatorKind kind;
  PetscInt       axis, components;
  RDStencil      stencil;
  PetscScalar   *result; /* NULL for a stencil or a shift */

  FFT        fft;
  PetscReal *eigenvalues[RD_MAX_FIELDS];

  Mat matrix; /* not owned */
  Vec in, out;
};

static PetscErrorCode SetUpTransform(RDOperator op, RDGrid grid, const RDBoundaries boundaries[])
{
  /* A derivative along one axis knows nothing of the others' boundaries, and needs complex modes. */
  static const RDBoundaries periodic = {{RD_PERIODIC, RD_PERIODIC, RD_PERIODIC}};

  PetscFunctionBegin;
  PetscCall(RDGridGetFFT(grid, op->components, op->kind == RD_OPERATOR_LAPLACIAN ? boundaries : &periodic, &op->fft));
  for (PetscInt c = 0; c < op->components; c++)
    PetscCall(RDGridEigenvalues(grid, op->fft, c, op->kind, op->axis, &op->eigenvalues[c]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorCreate(RDGrid grid, RDOperatorKind kind, PetscInt axis, PetscInt components,
                                const RDBoundaries boundaries[], RDOperator *result)
{
  RDOperator op;

  PetscFunctionBegin;
  PetscCall(PetscNew(&op));
  op->grid       = grid;
  *result        = op;
  op->kind       = kind;
  op->axis       = axis;
  op->components = components;
  if (kind == RD_OPERATOR_NEXT || kind == RD_OPERATOR_PREVIOUS) /* a shift needs the ghosts of a difference */
    PetscFunctionReturn(RDStencilSetUp(&op->stencil, grid, RD_OPERATOR_CENTRAL_DIFFERENCE, axis, 1, boundaries));
  if (kind <= RD_OPERATOR_CENTRAL_DIFFERENCE && (kind != RD_OPERATOR_LAPLACIAN || !grid->spectral))
    PetscFunctionReturn(RDStencilSetUp(&op->stencil, grid, kind, axis, components, boundaries));
  PetscCall(FFTAllocate((size_t)grid->points * components, &op->result));
  if (kind < RD_OPERATOR_FIT) PetscFunctionReturn(SetUpTransform(op, grid, boundaries));
  op->matrix = grid->region->fit;
  PetscCall(MatCreateVecs(op->matrix, &op->in, &op->out));
  PetscCall(VecPlaceArray(op->out, op->result));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDOperatorDestroy(RDOperator *op)
{
  PetscFunctionBegin;
  if (!*op) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDStencilReset(&(*op)->stencil));
  PetscCall(RDGridRestoreFFT((*op)->grid, &(*op)->fft));
  for (PetscInt c = 0; c < (*op)->components; c++) FFTFree(&(*op)->eigenvalues[c]);
  PetscCall(VecDestroy(&(*op)->in));
  PetscCall(VecDestroy(&(*op)->out));
  FFTFree(&(*op)->result);
  PetscCall(PetscFree(*op));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void Differentiate(int thread PETSC_UNUSED, ptrdiff_t first, ptrdiff_t n, PetscScalar spectrum[],
                          ptrdiff_t pitch, void *ctx)
{
  const RDOperator op = ctx;

  for (PetscInt c = 0; c < op->components; c++) {
    PetscScalar *restrict x      = spectrum + c * pitch;
    const PetscReal *eigenvalues = op->eigenvalues[c] + first;

    for (ptrdiff_t m = 0; m < n; m++) x[m] *= eigenvalues[m];
    for (ptrdiff_t m = 0; m < n && op->kind == RD_OPERATOR_FIRST_DERIVATIVE; m += 2) { /* times i */
      const PetscScalar real = x[m];

      x[m]     = -x[m + 1];
      x[m + 1] = real;
    }
  }
}

PetscErrorCode RDOperatorLoad(RDOperator op, const PetscScalar operand[])
{
  PetscFunctionBegin;
  if (!op->result) PetscFunctionReturn(RDStencilLoad(&op->stencil, operand));
  if (op->fft) PetscFunctionReturn(FFTFilter(op->fft, operand, Differentiate, op, op->result));
  PetscCall(VecPlaceArray(op->in, operand));
  PetscCall((op->kind == RD_OPERATOR_FIT ? MatMult : MatMultTranspose)(op->matrix, op->in, op->out));
  PetscCall(VecResetArray(op->in));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The points that share their index on the axis lie in runs, and a shift moves each run to its neighbour's place. A
   tile that lies in one piece needs no copy. */
static const PetscScalar *Shift(const RDStencil *stencil, PetscInt axis, int side, PetscInt first, PetscInt n,
                                PetscScalar out[])
{
  const PetscInt *count = stencil->grid->count, run = (axis > 0 ? count[0] : 1) * (axis > 1 ? count[1] : 1);
  const PetscInt  layer = run * count[axis], edge = side ? layer - run : 0, step = side ? run : -run;

  for (PetscInt p = first, size; p < first + n; p += size) {
    const PetscInt     i = p % layer;
    const PetscScalar *from;

    if (i < edge || i >= edge + run) {
      size = (i < edge ? edge : layer) - i;
      from = stencil->operand + p + step;
    } else {
      size = edge + run - i;
      if (stencil->neighbour[axis][side] == MPI_PROC_NULL) from = NULL;
      else if (stencil->ghost[axis][side]) from = stencil->ghost[axis][side] + p / layer * run + i - edge;
      else from = stencil->operand + p - (count[axis] - 1) * step;
    }
    size = PetscMin(size, first + n - p);
    if (from && size == n) return from;
    if (from) memcpy(out + (p - first), from, size * sizeof *out);
    else memset(out + (p - first), 0, size * sizeof *out);
  }
  return out;
}

const PetscScalar *RDOperatorTile(RDOperator op, PetscInt first, PetscInt n, PetscScalar scratch[])
{
  if (op->result) return op->result + first * op->components;
  if (op->kind > RD_OPERATOR_CENTRAL_DIFFERENCE)
    return Shift(&op->stencil, op->axis, op->kind == RD_OPERATOR_NEXT, first, n, scratch);
  RDStencilApply(&op->stencil, first, n, scratch);
  return scratch;
}
