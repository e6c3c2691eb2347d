#include "rd/grid/roughness.h"
#include "rd/grid/block.h"

enum { DIFFERENCE_REACH = 2, SPECTRAL_REACH = 6 };

/* Adds the squares of a central difference at n values in a row, but for those that reach outside a region. */
static void AddSquares(PetscInt n, PetscInt fields, const PetscScalar v[], ptrdiff_t stride, PetscInt reach,
                       const PetscReal weight[], PetscReal sum[])
{
  PetscScalar d[RD_TILE];

  for (PetscInt first = 0, most = RD_TILE / fields * fields; first < n; first += most) {
    const PetscInt count = PetscMin(most, n - first);

    for (PetscInt i = 0; i < count; i++) d[i] = weight[0] * v[first + i];
    for (PetscInt j = 1; j <= reach; j++)
      for (PetscInt i = 0; i < count; i++) d[i] += weight[j] * (v[first + i - j * stride] + v[first + i + j * stride]);
    for (PetscInt f = 0; f < fields; f++) {
      PetscReal squares = 0;

#pragma omp simd reduction(+ : squares)
      for (PetscInt i = f; i < count; i += fields) squares += d[i] == d[i] ? d[i] * d[i] : 0;
      sum[f] += squares;
    }
  }
}

/* The sums of squares of the difference of order 2 reach, over 4^reach, along one axis of a block with that margin */
static void Sum(RDGrid grid, const RDBlock *block, PetscInt axis, PetscInt reach, PetscReal sum[])
{
  const PetscInt  fields    = grid->fields;
  const ptrdiff_t stride[3] = {fields, (ptrdiff_t)fields * block->count[0],
                               (ptrdiff_t)fields * block->count[0] * block->count[1]};
  PetscReal       weight[SPECTRAL_REACH + 1];
  PetscInt        lo[3], hi[3];

  weight[reach] = pow(4, -reach);
  for (PetscInt j = reach; j > 0; j--) weight[j - 1] = -weight[j] * (reach + j) / (reach - j + 1);
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt margin = a == axis && !RDGridContinues(grid, a) ? reach : 0;

    lo[a] = PetscMax(grid->start[a], margin) - block->start[a];
    hi[a] = PetscMin(grid->start[a] + grid->count[a], grid->n[a] - margin) - block->start[a];
  }
  for (PetscInt k = lo[2]; k < hi[2]; k++)
    for (PetscInt j = lo[1]; j < hi[1]; j++)
      AddSquares((hi[0] - lo[0]) * fields, fields, block->value + lo[0] * stride[0] + j * stride[1] + k * stride[2],
                 stride[axis], reach, weight, sum);
}

/* The rank's own values, with a margin */
static PetscErrorCode Fetch(RDGrid grid, const PetscScalar u[], PetscInt margin, RDBlock *block)
{
  *block = (RDBlock){.components = grid->fields};
  for (PetscInt a = 0; a < 3; a++) {
    block->start[a] = grid->start[a] - (a < grid->dim ? margin : 0);
    block->count[a] = grid->count[a] + (a < grid->dim ? 2 * margin : 0);
  }
  return RDBlockFetch(grid, grid->inside, u, block);
}

PetscErrorCode RDMeasureRoughness(RDGrid grid, const PetscScalar u[], RDRoughness roughness[3][RD_MAX_FIELDS])
{
  const PetscInt reach = grid->spectral ? SPECTRAL_REACH : DIFFERENCE_REACH, fields = grid->fields;
  PetscReal      sum[6 * RD_MAX_FIELDS] = {0};
  RDBlock        block;

  PetscFunctionBegin;
  PetscCall(Fetch(grid, u, reach, &block));
  for (PetscInt k = 0; k < 2 * grid->dim; k++) Sum(grid, &block, k / 2, k % 2 ? reach : 1, sum + k * fields);
  PetscCall(PetscFree(block.value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 6 * (int)fields, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt a = 0; a < grid->dim; a++)
    for (PetscInt f = 0; f < fields; f++)
      roughness[a][f] = (RDRoughness){.curvature = 4 * sqrt(sum[2 * a * fields + f] / grid->filled),
                                      .tail      = sqrt(sum[(2 * a + 1) * fields + f] / grid->filled)};
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAddFourthDifferences(RDGrid grid, PetscReal c, PetscScalar u[])
{
  const ptrdiff_t fields = grid->fields;
  RDBlock         block;

  PetscFunctionBegin;
  PetscCall(Fetch(grid, u, DIFFERENCE_REACH, &block));

  const ptrdiff_t stride[3] = {fields, fields * block.count[0], fields * block.count[0] * block.count[1]};

  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscScalar *at = block.value;
    PetscInt           index[3];

    RDGridIndices(grid, p, index);
    for (PetscInt a = 0; a < 3; a++) at += (index[a] - block.start[a]) * stride[a];
    for (PetscInt a = 0; a < 3 && a < grid->dim; a++) {
      if (PetscMin(index[a], grid->n[a] - 1 - index[a]) < DIFFERENCE_REACH && !RDGridContinues(grid, a)) continue;
      for (ptrdiff_t f = 0, s = stride[a]; f < fields; f++) {
        const PetscScalar d = 6 * at[f] - 4 * (at[f - s] + at[f + s]) + at[f - 2 * s] + at[f + 2 * s];

        if (!isnan(d)) u[p * fields + f] += c * d;
      }
    }
  }
  PetscCall(PetscFree(block.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
