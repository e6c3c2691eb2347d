#include "rd/grid/resample.h"

enum { WIDTH = 4 };

/* The source's points that serve one coordinate of the target */
typedef struct {
  PetscInt  first, n; /* on a periodic axis they may lie beyond the ends */
  PetscReal at;       /* the coordinate, in points from the first */
} Stencil;

static Stencil StencilOf(RDGrid from, RDGrid to, PetscInt axis, PetscInt i)
{
  if (axis >= from->dim) return (Stencil){0, 1, 0};
  const PetscBool bounded = RDGridHasBoundary(from, 2 * (int)axis);
  const PetscReal shift = bounded ? 0.5 : 0, at = (i + shift) * from->n[axis] / to->n[axis] - shift;
  const PetscInt  n     = bounded ? PetscMin(WIDTH, from->n[axis]) : WIDTH;
  PetscInt        first = (PetscInt)floor(at) - 1;

  if (at == floor(at)) return (Stencil){first + 1, 1, 0};
  if (bounded) first = PetscClipInterval(first, 0, from->n[axis] - n);
  return (Stencil){first, n, at - first};
}

/* A jump makes the third difference as large as the first. A quantity that is positive stays so. */
static PetscScalar Interpolate(Stencil s, const PetscScalar v[WIDTH])
{
  const PetscScalar below   = v[PetscClipInterval((PetscInt)ceil(s.at - 0.5), 0, s.n - 1)];
  const PetscScalar above   = v[PetscClipInterval((PetscInt)floor(s.at + 0.5), 0, s.n - 1)];
  const PetscScalar nearest = isnan(below) ? above : isnan(above) ? below : (below + above) / 2;
  PetscScalar       cubic = 0, least = v[0], steepest = 0;

  if (s.n < WIDTH) return nearest;
  for (int j = 0; j < WIDTH; j++) {
    PetscScalar term = v[j];

    for (int k = 0; k < WIDTH; k++)
      if (k != j) term *= (s.at - k) / (j - k);
    cubic += term;
    least = fmin(least, v[j]);
    if (j) steepest = fmax(steepest, fabs(v[j] - v[j - 1]));
  }
  return fabs(v[3] - 3 * v[2] + 3 * v[1] - v[0]) < 0.9 * steepest && (cubic > 0 || least < 0) ? cubic : nearest;
}

/* A block of the source that holds all the stencils of this rank's points of the target */
typedef struct {
  PetscInt     start[3], count[3], components;
  PetscScalar *value;
} Block;

/* The number in the whole grid, with x fastest, of a block's point p */
static PetscInt Natural(RDGrid grid, const PetscInt start[3], const PetscInt count[3], PetscInt p)
{
  PetscInt number = 0;

  for (PetscInt a = 0, stride = 1; a < 3; p /= count[a], stride *= grid->n[a++])
    number += stride * ((start[a] + p % count[a] + WIDTH * grid->n[a]) % grid->n[a]);
  return number;
}

/* Through the natural order, which is the same however a grid is split */
static PetscErrorCode Fetch(RDGrid from, const PetscScalar weight[], const PetscScalar in[], Block *block)
{
  const PetscInt components = block->components, n = block->count[0] * block->count[1] * block->count[2];
  PetscInt      *index;
  PetscScalar    outside[RD_MAX_FIELDS];
  IS             wanted;
  VecScatter     scatter;
  Vec            source, target;

  PetscFunctionBegin;
  for (PetscInt c = 0; c < components; c++) outside[c] = NAN;
  PetscCall(VecCreate(from->comm, &source));
  PetscCall(VecSetSizes(source, from->points * components, PETSC_DETERMINE));
  PetscCall(VecSetBlockSize(source, components));
  PetscCall(VecSetType(source, VECSTANDARD));
  for (PetscInt p = 0; p < from->points; p++) {
    const PetscInt number = Natural(from, from->start, from->count, p);

    PetscCall(
      VecSetValuesBlocked(source, 1, &number, weight && weight[p] == 0 ? outside : in + p * components, INSERT_VALUES));
  }
  PetscCall(VecAssemblyBegin(source));
  PetscCall(VecAssemblyEnd(source));
  PetscCall(PetscMalloc1(n, &index));
  for (PetscInt p = 0; p < n; p++) index[p] = Natural(from, block->start, block->count, p);
  PetscCall(ISCreateBlock(PETSC_COMM_SELF, components, n, index, PETSC_OWN_POINTER, &wanted));
  PetscCall(VecCreateSeqWithArray(PETSC_COMM_SELF, 1, n * components, block->value, &target));
  PetscCall(VecScatterCreate(source, wanted, target, NULL, &scatter));
  PetscCall(VecScatterBegin(scatter, source, target, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterEnd(scatter, source, target, INSERT_VALUES, SCATTER_FORWARD));
  PetscCall(VecScatterDestroy(&scatter));
  PetscCall(ISDestroy(&wanted));
  PetscCall(VecDestroy(&target));
  PetscCall(VecDestroy(&source));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Along the axes from `axis` down; `value` points to the block's plane or line that the higher ones have chosen. */
static PetscScalar Reduce(const Block *block, const Stencil stencil[3], int axis, const PetscScalar *value)
{
  PetscScalar v[WIDTH] = {0};
  ptrdiff_t   stride   = block->components;

  for (int a = 0; a < axis; a++) stride *= block->count[a];
  value += (stencil[axis].first - block->start[axis]) * stride;
  for (PetscInt j = 0; j < stencil[axis].n; j++)
    v[j] = axis ? Reduce(block, stencil, axis - 1, value + j * stride) : value[j * stride];
  return Interpolate(stencil[axis], v);
}

PetscErrorCode RDResample(RDGrid from, const PetscScalar weight[], const PetscScalar in[], PetscInt components,
                          RDGrid to, PetscScalar out[])
{
  Block block = {.components = components};

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) {
    PetscInt end = PETSC_MIN_INT;

    block.start[a] = PETSC_MAX_INT;
    for (PetscInt i = to->start[a]; i < to->start[a] + to->count[a]; i++) {
      const Stencil s = StencilOf(from, to, a, i);

      block.start[a] = PetscMin(block.start[a], s.first);
      end            = PetscMax(end, s.first + s.n);
    }
    block.count[a] = end - block.start[a];
  }
  PetscCall(PetscMalloc1((size_t)block.count[0] * block.count[1] * block.count[2] * components, &block.value));
  PetscCall(Fetch(from, weight, in, &block));
  for (PetscInt p = 0; p < to->points; p++) {
    PetscInt index[3];
    Stencil  stencil[3];

    RDGridIndices(to, p, index);
    for (PetscInt a = 0; a < 3; a++) stencil[a] = StencilOf(from, to, a, index[a]);
    for (PetscInt c = 0; c < components; c++) out[p * components + c] = Reduce(&block, stencil, 2, block.value + c);
  }
  PetscCall(PetscFree(block.value));
  PetscFunctionReturn(PETSC_SUCCESS);
}
