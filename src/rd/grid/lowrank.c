/* The images of random vectors span the map's range (Halko, Martinsson and Tropp, SIAM Rev. 53, 2011). With an
   orthonormal basis Q of that, the map A is Q (A^T Q)^T. VecMDot() and VecMAXPY(), in a PETSc that is built for any
   processor, would take twice as long. */
#include "rd/grid/lowrank.h"
#include "base/hash.h"
#include "base/quad.h"
#include "pdhg/fft/transform.h"

/* A higher rank saves little over transforms. So many images in a row must lie in the span, to this fraction. */
enum { MOST = 8, PROOFS = 2 };
static const PetscReal WITHIN = 1e-13;

struct _n_RDLowRank {
  RDGrid       grid;
  PetscInt     rank;
  PetscScalar *factor[2][MOST + 1]; /* Q and A^T Q */
};

/* Of x with each of the n arrays */
static PetscErrorCode Products(RDGrid grid, const PetscScalar x[], PetscInt n, PetscScalar *const q[],
                               PetscScalar product[])
{
  PetscFunctionBegin;
  PetscCall(PetscArrayzero(product, n));
  for (PetscInt first = 0; first < grid->points; first += RD_TILE)
    for (PetscInt j = 0; j < n; j++)
      product[j] += WideDot(PetscMin(RD_TILE, grid->points - first), x + first, q[j] + first);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, product, (int)n, MPIU_SCALAR, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = the sum of c[j] q[j], for one array or more, of which it may be one */
static void Sum(RDGrid grid, PetscInt n, const PetscScalar c[], PetscScalar *const q[], PetscScalar out[])
{
  enum { CHUNK = 4 * WIDE };
  ptrdiff_t i = 0;

  for (; i + CHUNK <= grid->points; i += CHUNK) {
    Wide sum[4] = {{0}};

    for (PetscInt j = 0; j < n; j++)
      for (ptrdiff_t k = 0; k < 4; k++) sum[k] += c[j] * WideAt(q[j] + i + WIDE * k);
    for (ptrdiff_t k = 0; k < 4; k++) *(Wide *)(out + i + WIDE * k) = sum[k];
  }
  for (; i < grid->points; i++) {
    PetscScalar sum = 0;

    for (PetscInt j = 0; j < n; j++) sum += c[j] * q[j][i];
    out[i] = sum;
  }
}

/* Makes q[n] a unit vector at right angles to those before it, and gives the fraction of its length that was left. The
   second pass is for the round-off. */
static PetscErrorCode Orthonormalize(RDGrid grid, PetscInt n, PetscScalar *const q[], PetscReal *fraction)
{
  PetscScalar c[MOST + 1], whole = 0;

  PetscFunctionBegin;
  for (int pass = 0; pass < 2; pass++) {
    PetscCall(Products(grid, q[n], n + 1, q, c));
    if (!pass) whole = c[n];
    for (PetscInt j = 0; j < n; j++) c[j] = -c[j];
    c[n] = 1;
    Sum(grid, n + 1, c, q, q[n]);
  }
  PetscCall(Products(grid, q[n], 1, q + n, c));
  *fraction = PetscSqrtReal(c[0] / whole);
  c[0]      = 1 / PetscSqrtReal(c[0]);
  Sum(grid, 1, c, q + n, q[n]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Leaves the rank above MOST if it is, or if the squares are out of range. */
static PetscErrorCode FindRange(RDLowRank low, RDMapFn *map, void *ctx)
{
  const RDGrid  grid = low->grid;
  PetscScalar **q    = low->factor[0];

  PetscFunctionBegin;
  for (PetscInt trial = 0, proofs = 0; proofs < PROOFS && low->rank <= MOST; trial++) {
    PetscReal fraction = 1;

    if (!q[low->rank]) PetscCall(FFTAllocate(grid->points, &q[low->rank]));
    for (PetscInt p = 0; p < grid->points; p++)
      q[low->rank][p] = 2 * HashUnit(HashMix(HashMix((uint64_t)trial) ^ (uint64_t)RDGlobalPoint(grid, p))) - 1;
    PetscCall(map(ctx, PETSC_FALSE, q[low->rank], q[low->rank]));
    PetscCall(Orthonormalize(grid, low->rank, q, &fraction));
    proofs = fraction < WITHIN ? proofs + 1 : 0;
    low->rank += !proofs;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLowRankFind(RDGrid grid, RDMapFn *map, void *ctx, RDLowRank *result)
{
  RDLowRank low;

  PetscFunctionBegin;
  PetscCall(PetscNew(&low));
  *result   = low;
  low->grid = grid;
  PetscCall(FindRange(low, map, ctx));
  if (low->rank > MOST) PetscFunctionReturn(RDLowRankDestroy(result));
  FFTFree(&low->factor[0][low->rank]);
  for (PetscInt j = 0; j < low->rank; j++) {
    PetscCall(FFTAllocate(grid->points, &low->factor[1][j]));
    PetscCall(map(ctx, PETSC_TRUE, low->factor[0][j], low->factor[1][j]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLowRankDestroy(RDLowRank *low)
{
  PetscFunctionBegin;
  if (!*low) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt j = 0; j <= MOST; j++)
    for (int side = 0; side < 2; side++) FFTFree(&(*low)->factor[side][j]);
  PetscCall(PetscFree(*low));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLowRankApply(RDLowRank low, PetscBool transpose, const PetscScalar in[], PetscScalar out[])
{
  PetscScalar moment[MOST];

  PetscFunctionBegin;
  PetscCall(Products(low->grid, in, low->rank, low->factor[!transpose], moment));
  Sum(low->grid, low->rank, moment, low->factor[transpose], out);
  PetscFunctionReturn(PETSC_SUCCESS);
}
