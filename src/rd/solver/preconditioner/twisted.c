/* A narrow band, eliminated from both ends towards the middle. Each row must wait for the division in the one before,
   so two chains side by side in one register take the time of one.

   The factors are L D U with unit diagonals in L and U, and 1 / D stored between them. Lane 1 sees the matrix upside
   down. The loops are compiled for each width, so that they unroll and a row stays in registers. */
#include "base/quad.h"
#include "rd/solver/preconditioner/twisted.h"

typedef int64_t Bits __attribute__((vector_size(sizeof(Pair))));

#define FOR_EACH_WIDTH(CASE)                                                                                           \
  CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) CASE(8) CASE(9) CASE(10) CASE(11) CASE(12)

PetscBool RDTwistedSuits(const RDBanded *A)
{
  return (PetscBool)(A->width <= RD_TWISTED_WIDTH && A->n > 3 * A->width + 3);
}

PetscErrorCode RDTwistedSetUp(RDBanded *A)
{
  const PetscInt w = A->width, middle = w + (A->n - w) % 2;
  const size_t   rows = (size_t)(A->n + middle) / 2 + w; /* of which the first w are zeros */

  PetscFunctionBegin;
  PetscCall(PetscCalloc3(1, &A->middle, 2 * rows * (2 * w + 1), &A->halves, 2 * rows, &A->lanes));
  PetscCall(RDBandedSetUp(A->middle, middle, PetscMax(middle - 1, 1)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTwistedReset(RDBanded *A)
{
  PetscFunctionBegin;
  if (A->middle) PetscCall(RDBandedReset(A->middle));
  PetscCall(PetscFree3(A->middle, A->halves, A->lanes));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The rows that each lane eliminates */
static ptrdiff_t Half(const RDBanded *A)
{
  return (A->n - A->middle->n) / 2;
}

/* Entry (i, i) of the factors; (i, j) is j - i further on. */
SPECIALISED Pair *Main(const RDBanded *A, ptrdiff_t w, ptrdiff_t i)
{
  return (Pair *)A->halves + (i + w) * (2 * w + 1) + w;
}

SPECIALISED Pair Ends(const PetscReal value[], ptrdiff_t n, ptrdiff_t i)
{
  return (Pair){value[i], value[n - 1 - i]};
}

SPECIALISED Pair Magnitude(Pair x)
{
  return (Pair)((Bits)x & INT64_MAX);
}

/* Takes the earlier rows off row i, whose main entry is r[0], and stores the multipliers. Gives the row's size. The
   lanes hold that of each earlier row over its pivot. */
SPECIALISED Pair Reduce(const RDBanded *A, ptrdiff_t w, PetscReal shift, ptrdiff_t i, Pair r[], Bits *sound)
{
  const ptrdiff_t    n   = A->n;
  const PetscScalar *top = A->entries + i * (2 * w + 1) + w, *bottom = A->entries + (n - 1 - i) * (2 * w + 1) + w;
  const Pair         mass = shift * Ends(A->mass, n, i), size = Ends(A->greatest, n, i) + mass * Ends(A->unit, n, i);
  const Pair        *ratio = (const Pair *)A->lanes + w + i;
  Pair              *row   = Main(A, w, i);

#pragma GCC unroll 25
  for (ptrdiff_t j = -w; j <= w; j++) r[j] = (Pair){top[j], bottom[-j]};
  r[0] += mass;
#pragma GCC unroll 12
  for (ptrdiff_t j = -w; j < 0; j++) {
    const Pair *earlier = row + j * (2 * w + 1);

#pragma GCC unroll 12
    for (ptrdiff_t k = 1; k <= w; k++) r[j + k] -= r[j] * earlier[k];
    row[j] = r[j] * earlier[0];
    *sound &= (Bits)(Magnitude(r[j]) * ratio[j] <= RD_BANDED_LAX * size);
  }
  return size;
}

/* Both lanes leave their share of the middle block, each with the block's own entries. */
static void AddToMiddle(RDBanded *A, PetscReal shift, ptrdiff_t k, const Pair r[])
{
  const ptrdiff_t w = A->width, c = A->middle->n, v = A->middle->width, i = Half(A) + k;
  PetscScalar    *top    = A->middle->entries + k * (2 * v + 1) + v;
  PetscScalar    *bottom = A->middle->entries + (c - 1 - k) * (2 * v + 1) + v;

  for (ptrdiff_t j = -k; j < c - k; j++) {
    top[j] += r[j][0] - (A->entries[i * (2 * w + 1) + w + j] + (j ? 0 : shift * A->mass[i]));
    bottom[-j] += r[j][1];
  }
  A->middle->unit[k] = A->unit[i];
}

SPECIALISED PetscBool Eliminate(RDBanded *A, ptrdiff_t w, PetscReal shift)
{
  const RDBanded  own   = *A; /* a copy that the stores cannot alias */
  const ptrdiff_t half  = Half(A);
  Bits            sound = {-1, -1};

  for (ptrdiff_t i = 0; i < half; i++) {
    Pair       r[2 * RD_TWISTED_WIDTH + 1], *row = Main(&own, w, i);
    const Pair size = Reduce(&own, w, shift, i, r + w, &sound), inverse = 1 / r[w];

#pragma GCC unroll 12
    for (ptrdiff_t j = 1; j <= w; j++) row[j] = r[w + j] * inverse;
    row[0]                     = inverse;
    ((Pair *)own.lanes)[w + i] = Magnitude(inverse) * size;
    sound &= (Bits)(inverse != 0);
  }
  return (PetscBool)(sound[0] && sound[1]);
}

PetscBool RDTwistedFactor(RDBanded *A, PetscReal shift)
{
  RDBanded       *middle = A->middle;
  const ptrdiff_t w = A->width, half = Half(A);
  Bits            sound = {0};

#define CASE(width)                                                                                                    \
  case width:                                                                                                          \
    sound -= (int64_t)Eliminate(A, width, shift);                                                                      \
    break;
  switch (w) {
    FOR_EACH_WIDTH(CASE)
  default:
    break;
  }
#undef CASE
  memset(middle->entries, 0, sizeof(PetscScalar) * middle->n * (2 * middle->width + 1));
  memset((Pair *)A->lanes + w + half, 0, sizeof(Pair) * middle->n);
  for (ptrdiff_t k = 0; k < middle->n; k++) {
    Pair r[2 * RD_TWISTED_WIDTH + 1] = {{0}};

    (void)Reduce(A, w, shift, half + k, r + w, &sound);
    AddToMiddle(A, shift, k, r + w);
  }
  RDBandedMeasure(middle);
  return (PetscBool)(sound[0] && sound[1] && RDBandedFactor(middle, 0));
}

/* The entry for the unknown j places back is j steps from the main diagonal. The latest unknown comes last, so that one
   row waits for the other for only one operation. */
SPECIALISED Pair Substitute(ptrdiff_t w, const Pair row[], ptrdiff_t step, Pair sum, Pair latest[])
{
#pragma GCC unroll 12
  for (ptrdiff_t j = w; j > 0; j--) {
    sum -= row[j * step] * latest[j];
    latest[j] = latest[j - 1];
  }
  return latest[1] = sum;
}

/* Makes the middle of x, and of the lanes, the solution. */
static void SolveMiddle(const RDBanded *A, PetscBool transpose, const PetscScalar b[], Pair y[], PetscScalar x[])
{
  const ptrdiff_t c = A->middle->n;

  for (ptrdiff_t k = 0; k < c; k++) x[k] = (y[k][0] - b[k]) + y[c - 1 - k][1];
  RDBandedSolve(A->middle, transpose, x, x);
  for (ptrdiff_t k = 0; k < c; k++) y[k] = Ends(x, c, k);
}

SPECIALISED void Solve(const RDBanded *A, ptrdiff_t w, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const RDBanded  own = *A;
  const ptrdiff_t n = A->n, half = Half(A), step = transpose ? 2 * w : 1;
  Pair           *y = (Pair *)A->lanes + w, latest[RD_TWISTED_WIDTH + 1] = {{0}};

  for (ptrdiff_t i = 0; i < n - half; i++) y[i] = Substitute(w, Main(&own, w, i), -step, Ends(b, n, i), latest);
  SolveMiddle(A, transpose, b + half, y + half, x + half);
#pragma GCC unroll 12
  for (ptrdiff_t j = 1; j <= w; j++) latest[j] = y[half - 1 + j];
  for (ptrdiff_t i = half - 1; i >= 0; i--) {
    const Pair *row = Main(&own, w, i), value = Substitute(w, row, step, y[i] * row[0], latest);

    x[i]         = value[0];
    x[n - 1 - i] = value[1];
  }
}

void RDTwistedSolve(const RDBanded *A, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
#define CASE(width)                                                                                                    \
  case width:                                                                                                          \
    Solve(A, width, transpose, b, x);                                                                                  \
    break;
  switch (A->width) {
    FOR_EACH_WIDTH(CASE)
  default:
    break;
  }
#undef CASE
}
