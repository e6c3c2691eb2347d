/* What a matrix has on its boundaries beyond the symbol: the R, C and E of pcfftimpl.h. */
#include "pdhg/pc/pcfftimpl.h"

PetscErrorCode PCFFTResetEdges(PC_FFT *data)
{
  PetscFunctionBegin;
  PetscCall(VecDestroy(&data->row_scale));
  PetscCall(VecDestroy(&data->column_scale));
  PetscCall(VecDestroy(&data->pinned_inverse));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(data->work); i++) PetscCall(VecDestroy(&data->work[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscBool HasEnd(const PC_FFT *data, FFTEnd end)
{
  for (PetscInt f = 0; f < data->stencil.fields; f++)
    for (PetscInt boundary = 0; boundary < 6; boundary++)
      if (data->field[f].ends.end[boundary / 2][boundary % 2] == end) return PETSC_TRUE;
  return PETSC_FALSE;
}

static PetscBool Passes(const PC_FFT *data)
{
  return (PetscBool)(HasEnd(data, FFT_PINNED) || HasEnd(data, FFT_INNER_EVEN));
}

/* Dirichlet rows that are all alike need no scaling, unless their size would drown the symbol or be lost beside it. */
static PetscReal PinnedDiagonal(const PC_FFT *data, PetscInt f)
{
  const PCFFTStencil *stencil = &data->stencil;
  const PetscInt      centre  = stencil->offsets / 2;
  const PetscReal     inside  = PCFFTMean(&PCFFTBlock(stencil, PCFFT_INSIDE, f, f)[centre]);

  for (PetscInt boundary = 0; boundary < 6; boundary++) {
    if (!FFTEndPasses(data->field[f].ends.end[boundary / 2][boundary % 2])) continue;

    const PetscReal own =
      PCFFTMean(&PCFFTBlock(stencil, PCFFTBoundarySet(boundary / 2, boundary % 2, PETSC_FALSE), f, f)[centre]);

    if (PetscAbsReal(own) > 1e-10 * PetscAbsReal(inside) && PetscAbsReal(own) < 1e2 * PetscAbsReal(inside)) return own;
  }
  return inside != 0 ? inside : 1;
}

/* On entry `pinned` is A's diagonal. A mirror at a point gives the rows (2, -2), which become symmetric when that row
   is divided by sqrt(2) and its column multiplied by it.

   A corner's row has the product of its boundaries' weights if those are fractions of a cell. It need not if they only
   give a condition its units, as in (1 + h, -1) beside rows of size 1 / h^2; then its diagonal tells, beside that of a
   boundary.
 */
static void ScalePoint(const PC_FFT *data, PetscInt f, const PetscInt point[3], PetscScalar *row, PetscScalar *column,
                       PetscScalar *pinned)
{
  const PCFFTStencil *stencil  = &data->stencil;
  const PCFFTField   *field    = &data->field[f];
  const PetscScalar   diagonal = *pinned != 0 ? *pinned : field->pinned;
  PetscReal           product = 1, by_diagonal = 0;
  PetscInt            boundaries = 0;

  *column = 1;
  *pinned = 0;
  for (PetscInt a = 0; a < 3; a++) {
    if (stencil->periodic[a] || (point[a] > 0 && point[a] < stencil->n[a] - 1)) continue;

    const PetscInt side = point[a] > 0;

    boundaries++;
    if (FFTEndPasses(field->ends.end[a][side])) {
      *row    = field->pinned / diagonal;
      *column = 1;
      *pinned = 1 / diagonal;
      return;
    }
    if (field->ends.end[a][side] != FFT_POINT_EVEN) continue;

    const PCFFTTally *boundary = PCFFTBlock(stencil, PCFFTBoundarySet(a, side, PETSC_FALSE), f, f);

    product *= field->weight[a][side];
    by_diagonal = field->weight[a][side] * diagonal / PCFFTMean(&boundary[stencil->offsets / 2]);
    *column *= PETSC_SQRT2;
  }

  const PetscReal ratio = by_diagonal / product;

  *row = 1 / (*column *
              (boundaries > 1 && PetscIsNormalReal(ratio) && (ratio > 3 || ratio < 1.0 / 3) ? by_diagonal : product));
}

static PetscErrorCode FillScales(PC_FFT *data, Mat matrix)
{
  PetscScalar *row, *column, *pinned;
  PetscInt     corner[3], size[3], m = 0;

  PetscFunctionBegin;
  PetscCall(DMDAGetCorners(data->da, &corner[0], &corner[1], &corner[2], &size[0], &size[1], &size[2]));
  PetscCall(MatGetDiagonal(matrix, data->pinned_inverse));
  PetscCall(VecGetArrayWrite(data->row_scale, &row));
  PetscCall(VecGetArrayWrite(data->column_scale, &column));
  PetscCall(VecGetArray(data->pinned_inverse, &pinned));
  for (PetscInt k = corner[2]; k < corner[2] + size[2]; k++)
    for (PetscInt j = corner[1]; j < corner[1] + size[1]; j++)
      for (PetscInt i = corner[0]; i < corner[0] + size[0]; i++)
        for (PetscInt f = 0; f < data->stencil.fields; f++, m++)
          ScalePoint(data, f, (PetscInt[]){i, j, k}, &row[m], &column[m], &pinned[m]);
  PetscCall(VecRestoreArrayWrite(data->row_scale, &row));
  PetscCall(VecRestoreArrayWrite(data->column_scale, &column));
  PetscCall(VecRestoreArray(data->pinned_inverse, &pinned));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropIfOne(Vec *scale)
{
  PetscReal low, high;

  PetscFunctionBegin;
  PetscCall(VecMin(*scale, NULL, &low));
  PetscCall(VecMax(*scale, NULL, &high));
  if (low > 1 - 1e-6 && high < 1 + 1e-6) PetscCall(VecDestroy(scale));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ZeroPinned(const PC_FFT *data, Vec x)
{
  const PetscScalar *pinned;
  PetscScalar       *values;
  PetscInt           n;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(data->pinned_inverse, &pinned));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt i = 0; i < n; i++) values[i] = pinned[i] != 0 ? 0 : values[i];
  PetscCall(VecRestoreArrayRead(data->pinned_inverse, &pinned));
  PetscCall(VecRestoreArray(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode DropIfUncoupled(PC_FFT *data, Mat matrix)
{
  PetscReal coupling = 0;

  PetscFunctionBegin;
  if (Passes(data)) {
    PetscCall(MatMult(matrix, data->pinned_inverse, data->work[0]));
    PetscCall(ZeroPinned(data, data->work[0]));
    PetscCall(VecNorm(data->work[0], NORM_INFINITY, &coupling));
  }
  if (coupling == 0 && !data->sweeps) PetscCall(VecDestroy(&data->pinned_inverse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFFTSetUpEdges(PC_FFT *data, Mat matrix)
{
  Vec *const vectors[] = {&data->row_scale, &data->column_scale, &data->pinned_inverse, &data->work[0], &data->work[1]};

  PetscFunctionBegin;
  for (PetscInt f = 0; f < data->stencil.fields; f++) data->field[f].pinned = PinnedDiagonal(data, f);
  /* A corner's row may refer to an edge, and that to a boundary. */
  data->sweeps = PCFFTBoundariesLookInside(&data->stencil, data->field) ? data->stencil.dim : 0;
  if (!Passes(data) && !HasEnd(data, FFT_POINT_EVEN)) PetscFunctionReturn(PCFFTResetEdges(data));
  for (size_t i = 0; i < PETSC_STATIC_ARRAY_LENGTH(vectors); i++)
    if (!*vectors[i]) PetscCall(MatCreateVecs(matrix, vectors[i], NULL));
  for (PetscInt i = 2; data->sweeps && i < 4; i++)
    if (!data->work[i]) PetscCall(MatCreateVecs(matrix, &data->work[i], NULL));
  PetscCall(FillScales(data, matrix));
  PetscCall(DropIfOne(&data->row_scale));
  PetscCall(DropIfOne(&data->column_scale));
  PetscCall(DropIfUncoupled(data, matrix));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y = after (M^-1 or M^-T) (before x); x may be work[0]. */
static PetscErrorCode SolveScaled(PC_FFT *data, PetscBool transpose, Vec before, Vec after, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (before) PetscCall(VecPointwiseMult(data->work[0], before, x));
  PetscCall(FFTSymbolSolve(data->symbol, transpose, before ? data->work[0] : x, y));
  if (after) PetscCall(VecPointwiseMult(y, after, y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* E squares to 0, so I - E inverts I + E: it moves the known Dirichlet values to the right-hand side. */
PetscErrorCode PCFFTSolve(PC_FFT *data, Mat matrix, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (data->pinned_inverse) {
    PetscCall(VecPointwiseMult(data->work[1], data->pinned_inverse, x));
    PetscCall(MatMult(matrix, data->work[1], data->work[0]));
    PetscCall(ZeroPinned(data, data->work[0]));
    PetscCall(VecAYPX(data->work[0], -1, x));
  }
  PetscCall(
    SolveScaled(data, PETSC_FALSE, data->row_scale, data->column_scale, data->pinned_inverse ? data->work[0] : x, y));
  for (PetscInt i = 0; i < data->sweeps; i++) {
    PetscCall(MatResidual(matrix, x, y, data->work[0]));
    PetscCall(VecPointwiseMult(data->work[0], data->pinned_inverse, data->work[0]));
    PetscCall(VecAXPY(y, 1, data->work[0]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The transpose of those sweeps: x leaves `rest` to be solved for, and `part` to be added to the solution. */
static PetscErrorCode SweepTranspose(PC_FFT *data, Mat matrix, Vec x, Vec rest, Vec part)
{
  PetscFunctionBegin;
  PetscCall(VecCopy(x, rest));
  PetscCall(VecZeroEntries(part));
  for (PetscInt i = 0; i < data->sweeps; i++) {
    PetscCall(VecPointwiseMult(data->work[0], data->pinned_inverse, rest));
    PetscCall(VecAXPY(part, 1, data->work[0]));
    PetscCall(MatMultTranspose(matrix, data->work[0], data->work[1]));
    PetscCall(VecAXPY(rest, -1, data->work[1]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFFTSolveTranspose(PC_FFT *data, Mat matrix, Vec x, Vec y)
{
  PetscFunctionBegin;
  if (data->sweeps) PetscCall(SweepTranspose(data, matrix, x, data->work[2], data->work[3]));
  PetscCall(SolveScaled(data, PETSC_TRUE, data->column_scale, data->row_scale, data->sweeps ? data->work[2] : x, y));
  if (!data->pinned_inverse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecCopy(y, data->work[0]));
  PetscCall(ZeroPinned(data, data->work[0]));
  PetscCall(MatMultTranspose(matrix, data->work[0], data->work[1]));
  PetscCall(VecPointwiseMult(data->work[1], data->pinned_inverse, data->work[1]));
  PetscCall(VecAXPY(y, -1, data->work[1]));
  if (data->sweeps) PetscCall(VecAXPY(y, 1, data->work[3]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
