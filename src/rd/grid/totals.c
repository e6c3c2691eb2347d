#include "rd/grid/totals.h"
#include "base/quad.h"
#include "base/threads.h"
#include "rd/grid/region.h"

enum { LANES = 8, BLOCK = 1024 };

void RDTotalsBegin(RDTotals *totals, PetscInt components)
{
  totals->components = components;
  for (PetscInt c = 0; c < components; c++) {
    totals->sum[c] = totals->squares[c] = 0;
    totals->max[c] = totals->negated_min[c] = -PETSC_MAX_REAL;
  }
}

/* n values, in lanes that each see one component. With a constant number of lanes, all of them stay in registers. */
SPECIALISED void AddBlock(RDTotals *totals, PetscInt components, PetscInt lanes, PetscInt n, const PetscScalar x[])
{
  PetscReal sum[RD_MAX_FIELDS], squares[RD_MAX_FIELDS], max[RD_MAX_FIELDS], min[RD_MAX_FIELDS];

  for (PetscInt l = 0; l < lanes; l++) {
    sum[l] = squares[l] = 0;
    max[l] = min[l] = x[l];
  }
  for (PetscInt i = 0; i < n; i += lanes) {
#pragma omp simd
    for (PetscInt l = 0; l < lanes; l++) {
      sum[l] += x[i + l];
      squares[l] += x[i + l] * x[i + l];
      max[l] = PetscMax(max[l], x[i + l]);
      min[l] = PetscMin(min[l], x[i + l]);
    }
  }
  for (; lanes % (2 * LANES) == 0 && lanes / 2 % components == 0; lanes /= 2) {
#pragma omp simd
    for (PetscInt l = 0; l < lanes / 2; l++) {
      sum[l] += sum[l + lanes / 2];
      squares[l] += squares[l + lanes / 2];
      max[l] = PetscMax(max[l], max[l + lanes / 2]);
      min[l] = PetscMin(min[l], min[l + lanes / 2]);
    }
  }
  for (PetscInt l = 0, c = 0; l < lanes; l++, c = c + 1 < components ? c + 1 : 0) {
    totals->sum[c] += sum[l];
    totals->squares[c] += squares[l];
    totals->max[c]         = PetscMax(totals->max[c], max[l]);
    totals->negated_min[c] = PetscMax(totals->negated_min[c], -min[l]);
  }
}

/* 0 if none of the usual numbers of lanes suits. Each is several registers, since an addition must wait for the last.
 */
static PetscInt LanesFor(PetscInt components)
{
  if (4 * LANES % components == 0) return 4 * LANES;
  for (PetscInt lanes = 3 * LANES; lanes <= 5 * LANES; lanes += 2 * LANES)
    if (lanes % components == 0) return lanes;
  return 0;
}

/* Summing by blocks keeps the mean accurate to a few units of round-off on large grids. */
void RDTotalsAdd(RDTotals *totals, PetscInt n, const PetscScalar values[])
{
  const PetscInt components = totals->components;

  for (PetscInt first = 0; first < n; first += BLOCK) {
    const PetscInt     size = PetscMin(BLOCK, n - first) * components, lanes = LanesFor(components);
    const PetscInt     fast = lanes ? size / lanes * lanes : 0;
    const PetscScalar *x    = values + first * components;

    if (fast && lanes == 3 * LANES) AddBlock(totals, components, 3 * LANES, fast, x);
    else if (fast && lanes == 4 * LANES) AddBlock(totals, components, 4 * LANES, fast, x);
    else if (fast) AddBlock(totals, components, 5 * LANES, fast, x);
    if (size > fast) AddBlock(totals, components, components, size - fast, x + fast);
  }
}

/* One component of a tile. A cell without weight may hold anything. */
SPECIALISED void AddWeighted(RDTotals *totals, PetscInt c, ptrdiff_t stride, PetscInt n, const PetscScalar weight[],
                             const PetscScalar inside[], const PetscScalar values[])
{
  PetscReal sum = 0, squares = 0, max = totals->max[c], negated_min = totals->negated_min[c];

#pragma omp simd reduction(+ : sum, squares) reduction(max : max, negated_min)
  for (ptrdiff_t p = 0; p < n; p++) {
    const PetscScalar value = values[p * stride + c], x = weight[p] != 0 ? value : 0;
    const PetscScalar counts = inside[p] != 0 ? weight[p] : 0;
    const PetscScalar high = counts != 0 ? x : -PETSC_MAX_REAL, low = counts != 0 ? -x : -PETSC_MAX_REAL;

    sum += weight[p] * x;
    squares += weight[p] * x * x;
    max         = PetscMax(max, high);
    negated_min = PetscMax(negated_min, low);
  }
  totals->sum[c] += sum;
  totals->squares[c] += squares;
  totals->max[c]         = max;
  totals->negated_min[c] = negated_min;
}

void RDTotalsAddOnGrid(RDTotals *totals, const struct _n_RDGrid *grid, PetscInt first, PetscInt n,
                       const PetscScalar values[])
{
  const PetscInt components = totals->components;

  if (!grid->weight) RDTotalsAdd(totals, n, values);
  for (PetscInt begin = 0; grid->weight && begin < n; begin += RD_TILE) {
    const PetscScalar *weight = grid->weight + first + begin,
                      *inside = grid->inside ? grid->inside + first + begin : weight;
    const PetscScalar *x      = values + (ptrdiff_t)begin * components;
    const PetscInt     size   = PetscMin(RD_TILE, n - begin);

    for (PetscInt c = 0; c < components; c++) {
      if (components == 1) AddWeighted(totals, 0, 1, size, weight, inside, x);
      else if (components == 2) AddWeighted(totals, c, 2, size, weight, inside, x);
      else AddWeighted(totals, c, components, size, weight, inside, x);
    }
  }
}

/* Two arrays of n values in one message */
static PetscErrorCode ReducePair(MPI_Comm comm, MPI_Op op, PetscInt n, PetscReal a[], PetscReal b[])
{
  PetscReal both[2 * RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(both, a, n));
  PetscCall(PetscArraycpy(both + n, b, n));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, both, 2 * (int)n, MPIU_REAL, op, comm));
  PetscCall(PetscArraycpy(a, both, n));
  PetscCall(PetscArraycpy(b, both + n, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTotalsEnd(RDTotals *totals, MPI_Comm comm)
{
  PetscMPIInt ranks;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(comm, &ranks));
  if (ranks == 1) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(ReducePair(comm, MPI_SUM, totals->components, totals->sum, totals->squares));
  PetscCall(ReducePair(comm, MPI_MAX, totals->components, totals->max, totals->negated_min));
  PetscFunctionReturn(PETSC_SUCCESS);
}

typedef struct {
  RDGrid             grid;
  const PetscScalar *values;
  RDTotals          *totals; /* for each thread */
} Pass;

static void AddRange(int thread, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Pass *pass = ctx;

  RDTotalsBegin(&pass->totals[thread], pass->grid->fields);
  RDTotalsAddOnGrid(&pass->totals[thread], pass->grid, (PetscInt)begin, (PetscInt)(end - begin),
                    pass->values + begin * pass->grid->fields);
}

PetscErrorCode RDTotalsGather(RDTotals *totals, RDGrid grid, const RDTotals part[], const PetscScalar state[])
{
  PetscFunctionBegin;
  RDTotalsBegin(totals, RDUnknowns(grid));
  for (PetscInt c = grid->fields; c < grid->fields + grid->own_scalars; c++) {
    const PetscScalar value = state[RDStrideOf(grid, c).first];

    totals->sum[c]         = grid->total * value;
    totals->squares[c]     = grid->total * value * value;
    totals->max[c]         = value;
    totals->negated_min[c] = -value;
  }
  for (int thread = 0; thread < grid->threads; thread++) {
    for (PetscInt c = 0; c < grid->fields; c++) {
      totals->sum[c] += part[thread].sum[c];
      totals->squares[c] += part[thread].squares[c];
      totals->max[c]         = PetscMax(totals->max[c], part[thread].max[c]);
      totals->negated_min[c] = PetscMax(totals->negated_min[c], part[thread].negated_min[c]);
    }
  }
  PetscCall(RDTotalsEnd(totals, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTotalsOfVec(RDTotals *totals, RDGrid grid, Vec u)
{
  RDTotals part[THREADS_MOST];
  Pass     pass = {.grid = grid, .totals = part};

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(u, &pass.values));
  ThreadsRun(grid->threads, grid->points, BLOCK, AddRange, &pass);
  PetscCall(RDTotalsGather(totals, grid, part, pass.values));
  PetscCall(VecRestoreArrayRead(u, &pass.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* 0 beside the boundary of a region, where a neighbour is outside */
static PetscReal RoughnessWeight(const struct _n_RDGrid *grid, PetscInt axis, PetscInt p)
{
  for (int side = 0; side < 2 && grid->region; side++)
    if (RDGridMeasure(grid, RD_MEASURE_APERTURE + 2 * (int)axis + side)[p] < 0.5) return 0;
  return grid->weight ? grid->weight[p] : 1;
}

/* The mean of the squares of the differences on a cell's two faces is central^2 + second^2 / 4. */
PetscErrorCode RDRoughnessOfVec(RDGrid grid, Vec u, PetscInt axis, PetscReal sums[][2])
{
  const PetscReal    h = grid->h[axis];
  RDBoundaries       boundaries[RD_MAX_FIELDS];
  RDOperator         op[2];
  const PetscScalar *values;
  PetscScalar       *scratch;

  PetscFunctionBegin;
  for (PetscInt f = 0; f < grid->fields; f++) {
    sums[f][0] = sums[f][1] = 0;
    for (int a = 0; a < 3; a++) boundaries[f].axis[a] = RDGridHasBoundary(grid, 2 * a) ? RD_NEUMANN : RD_PERIODIC;
  }
  PetscCall(PetscMalloc1(2 * RD_TILE * grid->fields, &scratch));
  PetscCall(VecGetArrayRead(u, &values));
  for (int k = 0; k < 2; k++) {
    PetscCall(RDOperatorCreate(grid, k ? RD_OPERATOR_CENTRAL_DIFFERENCE : RD_OPERATOR_SECOND_DIFFERENCE, axis,
                               grid->fields, boundaries, &op[k]));
    PetscCall(RDOperatorLoad(op[k], values));
  }
  for (PetscInt first = 0; first < grid->points; first += RD_TILE) {
    const PetscInt     n       = PetscMin(RD_TILE, grid->points - first);
    const PetscScalar *second  = RDOperatorTile(op[0], first, n, scratch);
    const PetscScalar *central = RDOperatorTile(op[1], first, n, scratch + RD_TILE * grid->fields);

    for (PetscInt p = 0, i = 0; p < n; p++) {
      const PetscReal weight = RoughnessWeight(grid, axis, first + p);

      for (PetscInt f = 0; f < grid->fields; f++, i++) {
        sums[f][0] += weight * PetscSqr(second[i] * h * h);
        sums[f][1] += weight * (PetscSqr(central[i] * h) + PetscSqr(second[i] * h * h / 2));
      }
    }
  }
  PetscCall(VecRestoreArrayRead(u, &values));
  for (int k = 0; k < 2; k++) PetscCall(RDOperatorDestroy(&op[k]));
  PetscCall(PetscFree(scratch));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2 * (int)grid->fields, MPIU_REAL, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}
