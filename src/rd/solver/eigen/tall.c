/* The rows are taken a tile at a time, so that each column comes from memory once. Within a tile, a block of SIDE by
   SIDE sums stays in registers. */
#include "rd/solver/eigen/tall.h"
#include "base/quad.h"

enum { SIDE = WIDE == 8 ? 4 : 3, RUN = SIDE * WIDE, DOT_TILE = 8 * RUN, MULT_TILE = 2 * RUN };
/* Values in a line of the cache; and how far ahead they are asked for, as the hardware follows only a few columns. */
enum { LINE = 8, AHEAD = 128 };

/* A new column is dropped if less than the first of these fractions lies outside the others; or if, once it has been
   made orthonormal, less than the second does. Products within the third of the identity's are left as they are. */
static const PetscReal DEPENDENT = 1e-7, ROUND_OFF = 0.1, ORTHONORMAL = 1e-11;

PetscErrorCode RDTallSetUp(RDTall *tall, Vec like, PetscInt n)
{
  PetscInt size;

  PetscFunctionBegin;
  *tall = (RDTall){.comm = PetscObjectComm((PetscObject)like), .columns = n};
  PetscCall(VecGetSize(like, &size));
  PetscCall(VecGetLocalSize(like, &tall->rows));
  tall->ld = (ptrdiff_t)((tall->rows + LINE - 1) / LINE | 1) * LINE;
  PetscCall(PetscMalloc1((size_t)n * tall->ld + LINE, &tall->block));
  tall->values = tall->block + (LINE - (uintptr_t)tall->block / sizeof(PetscScalar) % LINE);
  PetscCall(PetscCalloc1(n, &tall->column));
  for (PetscInt j = 0; j < n; j++)
    PetscCall(VecCreateMPIWithArray(tall->comm, 1, tall->rows, size, tall->values + j * tall->ld, &tall->column[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTallReset(RDTall *tall)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; tall->column && j < tall->columns; j++) PetscCall(VecDestroy(&tall->column[j]));
  PetscCall(PetscFree(tall->column));
  PetscCall(PetscFree(tall->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTallBorrow(BV bv, RDTall *tall)
{
  PetscInt ld;

  PetscFunctionBegin;
  *tall = (RDTall){.comm = PetscObjectComm((PetscObject)bv)};
  PetscCall(BVGetSizes(bv, &tall->rows, NULL, &tall->columns));
  PetscCall(BVGetLeadingDimension(bv, &ld));
  PetscCall(BVGetActiveColumns(bv, &tall->first, &tall->end));
  PetscCall(BVGetArray(bv, &tall->values));
  tall->ld = ld;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* sum[i][j] += x[i] . y[j], for a few columns of each */
SPECIALISED void DotBlock(int xs, int ys, ptrdiff_t rows, const double x[], ptrdiff_t ldx, const double y[],
                          ptrdiff_t ldy, double sum[], ptrdiff_t ld)
{
  Wide      part[SIDE][SIDE] = {{{0}}};
  ptrdiff_t p                = 0;

  for (; p + WIDE <= rows; p += WIDE) {
    for (int j = 0; j < ys; j++) __builtin_prefetch(y + j * ldy + p + DOT_TILE, 0, 2);
    for (int i = 0; i < xs; i++)
      for (int j = 0; j < ys; j++) part[i][j] += WideAt(x + i * ldx + p) * WideAt(y + j * ldy + p);
  }
  for (int i = 0; i < xs; i++) {
    for (int j = 0; j < ys; j++) {
      sum[i * ld + j] += WideSum(part[i][j]);
      for (ptrdiff_t q = p; q < rows; q++) sum[i * ld + j] += x[i * ldx + q] * y[j * ldy + q];
    }
  }
}

SPECIALISED void DotRow(int xs, ptrdiff_t rows, const double x[], ptrdiff_t ldx, const double y[], ptrdiff_t ldy,
                        ptrdiff_t ys, double sum[])
{
  ptrdiff_t j = 0;

  for (; j + SIDE <= ys; j += SIDE) DotBlock(xs, SIDE, rows, x, ldx, y + j * ldy, ldy, sum + j, ys);
  for (; j < ys; j++) DotBlock(xs, 1, rows, x, ldx, y + j * ldy, ldy, sum + j, ys);
}

static void Dot(const RDTall *X, const RDTall *Y, double sum[])
{
  const ptrdiff_t xs = X->end - X->first, ys = Y->end - Y->first;

  for (ptrdiff_t p = 0; p < X->rows; p += DOT_TILE) {
    const ptrdiff_t rows = PetscMin(DOT_TILE, X->rows - p);
    const double   *x = X->values + X->first * X->ld + p, *y = Y->values + Y->first * Y->ld + p;

    for (ptrdiff_t i = 0; i < xs; i += SIDE) {
      if (xs - i >= SIDE) DotRow(SIDE, rows, x + i * X->ld, X->ld, y, Y->ld, ys, sum + i * ys);
      else if (xs - i == 3) DotRow(3, rows, x + i * X->ld, X->ld, y, Y->ld, ys, sum + i * ys);
      else if (xs - i == 2) DotRow(2, rows, x + i * X->ld, X->ld, y, Y->ld, ys, sum + i * ys);
      else DotRow(1, rows, x + i * X->ld, X->ld, y, Y->ld, ys, sum + i * ys);
    }
  }
}

PetscErrorCode RDTallDot(const RDTall *X, const RDTall *Y, Mat M)
{
  const ptrdiff_t xs = X->end - X->first, ys = Y->end - Y->first;
  PetscScalar    *sum, *m;
  PetscInt        ld;

  PetscFunctionBegin;
  PetscCall(PetscCalloc1(xs * ys, &sum));
  Dot(X, Y, sum);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, (int)(xs * ys), MPIU_SCALAR, MPI_SUM, X->comm));
  PetscCall(MatDenseGetLDA(M, &ld));
  PetscCall(MatDenseGetArray(M, &m));
  for (ptrdiff_t i = 0; i < xs; i++) PetscCall(PetscArraycpy(m + (X->first + i) * ld + Y->first, sum + i * ys, ys));
  PetscCall(MatDenseRestoreArray(M, &m));
  PetscCall(PetscFree(sum));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out[j] = the sum over i of q[j][i] x[i], for a few columns j */
SPECIALISED void MultBlock(int columns, ptrdiff_t rows, const double x[], ptrdiff_t ldx, ptrdiff_t xs, const double q[],
                           ptrdiff_t ldq, double out[][MULT_TILE])
{
  ptrdiff_t p = 0;

  for (; p + RUN <= rows; p += RUN) {
    Wide part[SIDE][SIDE] = {{{0}}};

    for (ptrdiff_t i = 0; i < xs; i++) {
      for (ptrdiff_t k = 0; k < RUN; k += LINE) __builtin_prefetch(x + i * ldx + p + k + AHEAD, 0, 2);
      for (int j = 0; j < columns; j++)
        for (ptrdiff_t k = 0; k < SIDE; k++) part[j][k] += q[j * ldq + i] * WideAt(x + i * ldx + p + k * WIDE);
    }
    for (int j = 0; j < columns; j++)
      for (ptrdiff_t k = 0; k < SIDE; k++) *(Wide *)(out[j] + p + k * WIDE) = part[j][k];
  }
  for (; p < rows; p++) {
    for (int j = 0; j < columns; j++) {
      out[j][p] = 0;
      for (ptrdiff_t i = 0; i < xs; i++) out[j][p] += q[j * ldq + i] * x[i * ldx + p];
    }
  }
}

static void Mult(const RDTall *Y, ptrdiff_t n, double alpha, PetscBool add, const RDTall *X, const double q[],
                 ptrdiff_t ldq, double out[][MULT_TILE])
{
  for (ptrdiff_t p = 0; p < X->rows; p += MULT_TILE) {
    const ptrdiff_t rows = PetscMin(MULT_TILE, X->rows - p);
    const double   *x    = X->values + p;

    for (ptrdiff_t j = 0; j < n; j += SIDE) {
      if (n - j >= SIDE) MultBlock(SIDE, rows, x, X->ld, X->end, q + j * ldq, ldq, out + j);
      else if (n - j == 3) MultBlock(3, rows, x, X->ld, X->end, q + j * ldq, ldq, out + j);
      else if (n - j == 2) MultBlock(2, rows, x, X->ld, X->end, q + j * ldq, ldq, out + j);
      else MultBlock(1, rows, x, X->ld, X->end, q + j * ldq, ldq, out + j);
    }
    for (ptrdiff_t j = 0; j < n; j++) {
      double *y = Y->values + j * Y->ld + p;

#pragma omp simd
      for (ptrdiff_t i = 0; i < rows; i++) y[i] = (add ? y[i] : 0) + alpha * out[j][i];
    }
  }
}

PetscErrorCode RDTallMult(RDTall *Y, PetscInt n, PetscReal alpha, PetscBool add, const RDTall *X, Mat Q)
{
  const PetscScalar *q;
  PetscScalar(*out)[MULT_TILE];
  PetscInt ld;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(n, &out));
  PetscCall(MatDenseGetLDA(Q, &ld));
  PetscCall(MatDenseGetArrayRead(Q, &q));
  Mult(Y, n, alpha, add, X, q, ld, out);
  PetscCall(MatDenseRestoreArrayRead(Q, &q));
  PetscCall(PetscFree(out));
  for (PetscInt j = 0; j < n; j++) { /* so that a column forgets its norm */
    PetscScalar *values;

    PetscCall(VecGetArray(Y->column[j], &values));
    PetscCall(VecRestoreArray(Y->column[j], &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDTallDeflate(RDTall *X, BV U, Mat C)
{
  RDTall u;

  PetscFunctionBegin;
  PetscCall(RDTallBorrow(U, &u));
  PetscCall(RDTallDot(X, &u, C));
  PetscCall(RDTallMult(X, X->end, -1, PETSC_TRUE, &u, C));
  PetscCall(BVRestoreArray(U, &u.values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* From the products c of n new columns with the old ones and with each other, the coefficients q that make the new ones
   orthonormal; and how many are kept. Gram and Schmidt's method runs on the coefficients, by Pythagoras's theorem. */
static PetscInt Factor(PetscInt old, PetscInt n, PetscBool again, const PetscScalar c[], ptrdiff_t ld, PetscScalar q[])
{
  PetscInt kept = 0;

  for (PetscInt j = 0; j < n; j++, c += ld) {
    PetscScalar *y = q + kept * ld, square = c[old + j];

    for (PetscInt i = 0; i < old + n; i++) y[i] = i < old ? -c[i] : i == old + j;
    for (PetscInt i = 0; i < old; i++) square -= c[i] * c[i];
    for (const PetscScalar *other = q; other < y; other += ld) {
      PetscScalar product = 0;

      for (PetscInt i = 0; i < old + j; i++) product += other[i] * c[i];
      for (PetscInt i = 0; i < old + j; i++) y[i] -= product * other[i];
      square -= product * product;
    }
    if (!(square > (again ? PetscSqr(ROUND_OFF) : PetscSqr(DEPENDENT) * c[old + j]))) continue;
    for (PetscInt i = 0; i <= old + j; i++) y[i] /= sqrt(square);
    kept++;
  }
  return kept;
}

static PetscBool AreOrthonormal(PetscInt old, PetscInt n, const PetscScalar c[], ptrdiff_t ld)
{
  for (PetscInt j = 0; j < n; j++)
    for (PetscInt i = 0; i < old + n; i++)
      if (!(fabs(c[j * ld + i] - (i == old + j)) < ORTHONORMAL)) return PETSC_FALSE;
  return PETSC_TRUE;
}

/* The block method BCGS-PIP+ of Carson, Lund, Ma and Oktay (2024), which reads the columns twice in each of two passes
 */
PetscErrorCode RDTallOrthonormalize(RDTall *V, PetscInt first, PetscInt *n, BV locked, Mat C)
{
  PetscScalar *c, *products;
  PetscInt     ld;
  PetscBool    done = PETSC_FALSE;

  PetscFunctionBegin;
  PetscCall(MatDenseGetLDA(C, &ld));
  PetscCall(PetscMalloc1((size_t)ld * *n, &products));
  for (int pass = 0; pass < 2 && *n && !done; pass++) {
    const RDTall all   = RDTallColumns(V, 0, first + *n);
    RDTall       added = RDTallColumns(V, first, *n);

    if (locked) PetscCall(RDTallDeflate(&added, locked, C));
    PetscCall(RDTallDot(&added, &all, C));
    PetscCall(MatDenseGetArray(C, &c));
    PetscCall(PetscArraycpy(products, c, (size_t)ld * *n));
    done = AreOrthonormal(first, *n, products, ld);
    if (!done) *n = Factor(first, *n, (PetscBool)pass, products, ld, c);
    PetscCall(MatDenseRestoreArray(C, &c));
    if (!done) PetscCall(RDTallMult(&added, *n, 1, PETSC_FALSE, &all, C));
  }
  PetscCall(PetscFree(products));
  PetscFunctionReturn(PETSC_SUCCESS);
}
