/* Lagrange interpolation, one axis after another. */
#include "rd/grid/resample.h"
#include "base/lagrange.h"
#include "rd/grid/block.h"

/* Points of a stencil. A spectral solution may have waves of three points, which a cubic would not follow; beside a
   boundary that has no mirror image, a wide stencil would be one-sided and magnify them. */
enum { CUBIC = 4, ONE_SIDED = 6, WIDE = 12 };

/* The source's points that serve one coordinate of the target */
typedef struct {
  PetscInt  first, n; /* they may lie beyond the ends */
  PetscReal at;       /* the coordinate, in points from the first */
  PetscReal weight[WIDE];
} Stencil;

static Stencil StencilOf(RDGrid from, RDGrid to, PetscInt axis, PetscInt i, PetscInt width)
{
  const PetscBool bounded = RDGridHasBoundary(from, 2 * (int)axis);
  const PetscReal shift = bounded ? 0.5 : 0, at = (i + shift) * from->n[axis] / to->n[axis] - shift;
  const PetscInt  below = (PetscInt)floor(at), n = from->n[axis];
  Stencil         s = {.first = below + 1 - width / 2, .n = width};
  PetscReal       node[WIDE];

  if (at == below) return (Stencil){below, 1, 0, {1}};
  if (bounded && (width == CUBIC || !RDGridContinues(from, axis))) {
    s.n     = PetscMin(PetscMin(width, n), PetscMax(ONE_SIDED, 2 * PetscMin(below + 1, n - 1 - below)));
    s.first = PetscClipInterval(below + 1 - s.n / 2, 0, n - s.n);
  }
  s.at = at - s.first;
  for (PetscInt j = 0; j < s.n; j++) node[j] = j;
  Lagrange(s.n, node, s.at, s.weight);
  return s;
}

/* A jump makes the third difference as large as the first. A quantity that is positive stays so. */
static PetscScalar Guard(const Stencil *s, const PetscScalar v[WIDE], PetscScalar cubic)
{
  PetscScalar least = v[0], steepest = 0;

  for (int j = 1; j < s->n; j++) {
    least    = fmin(least, v[j]);
    steepest = fmax(steepest, fabs(v[j] - v[j - 1]));
  }
  if (s->n == CUBIC && fabs(v[3] - 3 * v[2] + 3 * v[1] - v[0]) < 0.9 * steepest && (cubic > 0 || least < 0))
    return cubic;

  const PetscScalar below = v[PetscClipInterval((PetscInt)ceil(s->at - 0.5), 0, s->n - 1)];
  const PetscScalar above = v[PetscClipInterval((PetscInt)floor(s->at + 0.5), 0, s->n - 1)];

  return isnan(below) ? above : isnan(above) ? below : (below + above) / 2;
}

/* Beside a region's boundary the nearest value would be off by more than the solution is. A line through the two
   nearest that lie inside is of order 2. */
static PetscScalar Beside(const Stencil *s, const PetscScalar v[WIDE], PetscScalar cubic)
{
  PetscInt best = -1;

  for (PetscInt j = 0; isnan(cubic) && j + 1 < s->n; j++)
    if (!isnan(v[j] + v[j + 1]) && (best < 0 || fabs(j + 0.5 - s->at) < fabs(best + 0.5 - s->at))) best = j;
  return best < 0 ? Guard(s, v, cubic) : v[best] + (s->at - best) * (v[best + 1] - v[best]);
}

typedef PetscScalar (*Limiter)(const Stencil *s, const PetscScalar v[WIDE], PetscScalar interpolated);

/* Replaces the block's points along an axis by the target's. */
static PetscErrorCode Along(PetscInt axis, PetscInt n, const Stencil stencil[], Limiter limit, RDBlock *block)
{
  size_t       inner = (size_t)block->components, outer = 1;
  PetscScalar *result, *out;

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++) *(a < axis ? &inner : &outer) *= a == axis ? 1 : (size_t)block->count[a];
  PetscCall(PetscMalloc1(outer * n * inner, &result));
  out = result;
  for (size_t o = 0; o < outer; o++) {
    for (const Stencil *s = stencil; s < stencil + n; s++) {
      const PetscScalar *in = block->value + (o * block->count[axis] + s->first - block->start[axis]) * inner;

      for (size_t i = 0; i < inner; i++) {
        PetscScalar v[WIDE] = {0}, sum = 0;

        for (PetscInt j = 0; j < s->n; j++) sum += s->weight[j] * (v[j] = in[j * inner + i]);
        *out++ = limit ? limit(s, v, sum) : sum;
      }
    }
  }
  PetscCall(PetscFree(block->value));
  block->value       = result;
  block->count[axis] = n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Resample(RDGrid from, const PetscScalar weight[], const PetscScalar in[], PetscInt components,
                               PetscInt width, Limiter limit, RDGrid to, PetscScalar out[])
{
  RDBlock  block = {.components = components};
  Stencil *stencil[3];

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(to->count[0], &stencil[0], to->count[1], &stencil[1], to->count[2], &stencil[2]));
  for (PetscInt a = 0; a < 3; a++) {
    PetscInt end = PETSC_MIN_INT;

    block.start[a] = PETSC_MAX_INT;
    for (PetscInt i = 0; i < to->count[a]; i++) {
      const Stencil s = stencil[a][i] = StencilOf(from, to, a, to->start[a] + i, width);

      block.start[a] = PetscMin(block.start[a], s.first);
      end            = PetscMax(end, s.first + s.n);
    }
    block.count[a] = end - block.start[a];
  }
  PetscCall(RDBlockFetch(from, weight, in, &block));
  for (PetscInt a = 0; a < from->dim; a++)
    PetscCall(Along(a, to->count[a], stencil[a], width == CUBIC ? limit : NULL, &block));
  PetscCall(PetscArraycpy(out, block.value, (size_t)to->points * components));
  PetscCall(PetscFree(block.value));
  PetscCall(PetscFree3(stencil[0], stencil[1], stencil[2]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDResample(RDGrid from, const PetscScalar weight[], const PetscScalar in[], PetscInt components,
                          RDGrid to, PetscScalar out[])
{
  return Resample(from, weight, in, components, CUBIC, Guard, to, out);
}

PetscErrorCode RDResampleSolution(RDGrid from, const PetscScalar in[], RDGrid to, PetscScalar out[])
{
  memcpy(out + (ptrdiff_t)to->points * to->fields, in + (ptrdiff_t)from->points * from->fields,
         to->own_scalars * sizeof(*in));
  return Resample(from, from->weight, in, from->fields, from->spectral ? WIDE : CUBIC, Beside, to, out);
}

static PetscErrorCode Duplicate(PetscInt n, PetscScalar *array[])
{
  const PetscScalar *original = *array;

  PetscFunctionBegin;
  if (!original) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscMalloc1(n, array));
  PetscCall(PetscArraycpy(*array, original, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridCopyLayout(RDGrid grid, RDGrid copy)
{
  PetscFunctionBegin;
  *copy    = *grid;
  copy->da = copy->states = NULL;
  copy->region            = NULL;
  for (int a = 0; a < 3; a++) copy->face[a] = copy->width[a] = NULL; /* it is compared by its indices */
  PetscCall(Duplicate(grid->points, &copy->weight));
  PetscCall(Duplicate(grid->points, &copy->inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridFreeLayout(RDGrid copy)
{
  PetscFunctionBegin;
  PetscCall(PetscFree(copy->weight));
  PetscCall(PetscFree(copy->inside));
  PetscFunctionReturn(PETSC_SUCCESS);
}
