/* The factors are L D U with unit diagonals in L and U, and 1 / D stored between them, row by row.

   Rows are exchanged only if elimination in their own order proves unstable. That halves the work, and keeps a tiny
   unknown accurate in its own terms where the matrix is diagonally dominant. The loops are compiled for each small
   width, so that they unroll and the latest unknowns stay in registers. `width` rows of zeros pad both ends. */
#include "rd/solver/preconditioner/banded.h"

enum { UNROLLED = 12 };

/* The greatest multiplier, between rows of one size, without exchanges and with them. */
static const PetscReal LAX = 1e3, STRICT = 10;

#define KERNEL static inline __attribute__((always_inline))
#define FOR_EACH_WIDTH(CASE)                                                                                           \
  CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) CASE(9) CASE(10) CASE(11) CASE(12)

PetscErrorCode RDBandedSetUp(RDBanded *A, PetscInt n, PetscInt width)
{
  const size_t w = (size_t)width, padded = n + 2 * w;

  PetscFunctionBegin;
  *A = (RDBanded){.n = n, .width = width};
  PetscCall(PetscCalloc7(n * (2 * w + 1), &A->entries, n, &A->mass, n, &A->unit, padded * (3 * w + 1), &A->factors, n,
                         &A->greatest, padded, &A->size, n, &A->pivot));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDBandedReset(RDBanded *A)
{
  return PetscFree7(A->entries, A->mass, A->unit, A->factors, A->greatest, A->size, A->pivot);
}

void RDBandedMeasure(RDBanded *A)
{
  const ptrdiff_t n = A->n, w = A->width;

  memset(A->greatest, 0, n * sizeof(PetscReal));
  for (ptrdiff_t j = -w; j <= w; j++)
    for (ptrdiff_t i = PetscMax(-j, 0); i < PetscMin(n - j, n); i++)
      A->greatest[i] = PetscMax(A->greatest[i], fabs(A->entries[i * (2 * w + 1) + w + j]) * A->unit[i + j]);
}

/* Entry (i, i) of the factors; (i, j) is j - i further on. */
KERNEL PetscScalar *Main(const RDBanded *A, ptrdiff_t w, ptrdiff_t upper, ptrdiff_t i)
{
  return A->factors + (i + w) * (w + 1 + upper) + w;
}

KERNEL void Load(RDBanded *A, ptrdiff_t w, ptrdiff_t upper, PetscReal shift)
{
  const ptrdiff_t n = A->n, stride = w + 1 + upper;

  memset(A->factors, 0, w * stride * sizeof(PetscScalar));
  memset(Main(A, w, upper, n) - w, 0, w * stride * sizeof(PetscScalar));
  for (ptrdiff_t i = 0; i < n; i++) {
    PetscScalar *restrict row = Main(A, w, upper, i) - w;

    for (ptrdiff_t j = 0; j < stride; j++) row[j] = j <= 2 * w ? A->entries[i * (2 * w + 1) + j] : 0;
    row[w] += shift * A->mass[i];
  }
  for (ptrdiff_t i = 0; i < n; i++) A->size[i] = A->greatest[i] + shift * A->mass[i] * A->unit[i];
}

static void Exchange(RDBanded *A, ptrdiff_t k)
{
  const ptrdiff_t w = A->width, down = 3 * w;
  PetscScalar    *row  = Main(A, w, 2 * w, k);
  PetscReal       most = STRICT * fabs(row[0]) / A->size[k];
  ptrdiff_t       best = 0;

  for (ptrdiff_t i = 1; i <= w && k + i < A->n; i++) {
    if (!(fabs(row[i * down]) > most * A->size[k + i])) continue;
    most = fabs(row[i * down]) / A->size[k + i];
    best = i;
  }
  A->pivot[k] = (PetscInt)(k + best);
  for (ptrdiff_t j = 0; best && j <= 2 * w; j++) {
    const PetscScalar kept = row[j];

    row[j]               = row[best * down + j];
    row[best * down + j] = kept;
  }

  const PetscReal size = A->size[k];

  A->size[k]        = A->size[k + best];
  A->size[k + best] = size;
}

/* With exchanges, U has twice the width. */
KERNEL PetscBool Eliminate(RDBanded *A, ptrdiff_t w, PetscBool exchange, PetscReal shift)
{
  const ptrdiff_t upper = exchange ? 2 * w : w, down = w + upper;
  int             sound = 1;

  Load(A, w, upper, shift);
  for (ptrdiff_t k = 0; k < A->n && sound; k++) {
    if (exchange) Exchange(A, k);

    PetscScalar *restrict row = Main(A, w, upper, k);
    const PetscScalar inverse = 1 / row[0];

    sound = fabs(inverse) <= PETSC_MAX_REAL && inverse != 0;
    for (ptrdiff_t i = 1; i <= w; i++) {
      PetscScalar      *below      = row + i * down;
      const PetscScalar multiplier = below[0] * inverse;

      below[0] = multiplier;
      if (!exchange) sound &= fabs(multiplier) * A->size[k] <= LAX * A->size[k + i];
      if (w > 2 && multiplier == 0) continue;
#pragma GCC ivdep
      for (ptrdiff_t j = 1; j <= upper; j++) below[j] -= multiplier * row[j];
    }
    row[0] = inverse;
    for (ptrdiff_t j = 1; j <= upper; j++) row[j] *= inverse;
  }
  return (PetscBool)sound;
}

static PetscBool EliminateInOrder(RDBanded *A, PetscReal shift)
{
#define CASE(w)                                                                                                        \
  case w:                                                                                                              \
    return Eliminate(A, w, PETSC_FALSE, shift);
  switch (A->width) {
    FOR_EACH_WIDTH(CASE)
  default:
    return Eliminate(A, A->width, PETSC_FALSE, shift);
  }
#undef CASE
}

PetscBool RDBandedFactor(RDBanded *A, PetscReal shift)
{
  A->pivoted = (PetscBool)!EliminateInOrder(A, shift);
  return (PetscBool)(!A->pivoted || Eliminate(A, A->width, PETSC_TRUE, shift));
}

/* One triangular solve, down (direction 1) or up. The entry for the unknown j places back is j steps from the main
   diagonal. The latest unknown comes last, so that one row waits for the other for only one operation. */
KERNEL void Substitute(const RDBanded *A, ptrdiff_t w, ptrdiff_t direction, ptrdiff_t step, const PetscScalar b[],
                       PetscScalar x[])
{
  PetscScalar latest[UNROLLED + 1] = {0};

  for (ptrdiff_t count = A->n, i = direction > 0 ? 0 : count - 1; count > 0; count--, i += direction) {
    const PetscScalar *row = Main(A, w, w, i);
    PetscScalar        sum = direction > 0 ? b[i] : b[i] * row[0];

#pragma GCC unroll 12
    for (ptrdiff_t j = w; j > 0; j--) {
      sum -= row[j * step] * latest[j];
      latest[j] = latest[j - 1];
    }
    x[i] = latest[1] = sum;
  }
}

KERNEL void SolveNarrow(const RDBanded *A, ptrdiff_t w, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const ptrdiff_t step = transpose ? 2 * w : 1;

  Substitute(A, w, 1, -step, b, x);
  Substitute(A, w, -1, step, x, x);
}

static void SolveAny(const RDBanded *A, PetscScalar x[])
{
  const ptrdiff_t n = A->n, w = A->width, upper = A->pivoted ? 2 * w : w;

  for (ptrdiff_t k = 0; k < n; k++) {
    const PetscScalar *row   = Main(A, w, upper, k);
    const ptrdiff_t    other = A->pivoted ? A->pivot[k] : k;
    const PetscScalar  value = x[other];

    x[other] = x[k];
    x[k]     = value * row[0];
    for (ptrdiff_t i = 1; i <= PetscMin(w, n - 1 - k); i++) x[k + i] -= row[i * (w + upper)] * value;
  }
  for (ptrdiff_t k = n - 1; k >= 0; k--) {
    const PetscScalar *row  = Main(A, w, upper, k);
    const ptrdiff_t    last = PetscMin(upper, n - 1 - k);
    PetscScalar        sum  = 0;

#pragma omp simd reduction(+ : sum)
    for (ptrdiff_t j = 1; j <= last; j++) sum += row[j] * x[k + j];
    x[k] -= sum;
  }
}

static void SolveAnyTransposed(const RDBanded *A, PetscScalar x[])
{
  const ptrdiff_t n = A->n, w = A->width, upper = A->pivoted ? 2 * w : w;

  for (ptrdiff_t k = 0; k < n; k++) {
    const PetscScalar *row = Main(A, w, upper, k), value = x[k];

    for (ptrdiff_t j = 1; j <= PetscMin(upper, n - 1 - k); j++) x[k + j] -= row[j] * value;
  }
  for (ptrdiff_t k = n - 1; k >= 0; k--) {
    const PetscScalar *row   = Main(A, w, upper, k);
    const ptrdiff_t    other = A->pivoted ? A->pivot[k] : k;
    PetscScalar        sum   = x[k] * row[0];

    for (ptrdiff_t i = PetscMin(w, n - 1 - k); i > 0; i--) sum -= row[i * (w + upper)] * x[k + i];
    x[k]     = x[other];
    x[other] = sum;
  }
}

void RDBandedSolve(const RDBanded *A, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
#define CASE(w)                                                                                                        \
  case w:                                                                                                              \
    SolveNarrow(A, w, transpose, b, x);                                                                                \
    break;
  switch (A->pivoted ? 0 : A->width) {
    FOR_EACH_WIDTH(CASE)
  default:
    memmove(x, b, A->n * sizeof(PetscScalar));
    (transpose ? SolveAnyTransposed : SolveAny)(A, x);
  }
#undef CASE
}
