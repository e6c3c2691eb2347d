/* Every operation runs across FFT_BLOCKS matrices, and so is vectorised whatever the pattern. Their factors lie
 * together. */
#include "pdhg/fft/blocks.h"

enum { W = FFT_BLOCKS };

struct _n_FFTBlocks {
  PetscInt   n, size, parts; /* 2 with imaginary parts, else 1 */
  PetscInt   entries, slots; /* of a matrix, and of its factors */
  PetscInt  *entry, *slot;   /* by row and column; -1 where there is none */
  PetscInt  *begin, *column; /* the slots of each row, and the column of each slot */
  PetscReal *values, *factors;
};

PetscInt FFTBlocksFill(PetscInt n, PetscBool pattern[])
{
  PetscInt products = 0;

  for (PetscInt k = 0; k < n; k++) {
    pattern[k * n + k] = PETSC_TRUE;
    for (PetscInt i = k + 1; i < n; i++) {
      for (PetscInt j = k + 1; j < n && pattern[i * n + k]; j++) {
        if (!pattern[k * n + j]) continue;
        pattern[i * n + j] = PETSC_TRUE;
        products++;
      }
    }
  }
  return products;
}

static PetscBool Allows(PetscInt n, const PetscBool pattern[], PetscInt k)
{
  return (PetscBool)(k % (n + 1) == 0 || (pattern && pattern[k]));
}

PetscErrorCode FFTBlocksCreate(PetscInt n, const PetscBool pattern[], PetscBool imaginary, PetscInt size,
                               FFTBlocks *result)
{
  FFTBlocks  blocks;
  PetscBool *filled;

  PetscFunctionBegin;
  PetscCall(PetscNew(&blocks));
  *result = blocks;
  *blocks = (struct _n_FFTBlocks){.n = n, .size = size, .parts = imaginary ? 2 : 1};
  PetscCall(PetscCalloc4(n * n, &blocks->entry, n * n, &blocks->slot, n + 1, &blocks->begin, n * n, &blocks->column));
  PetscCall(PetscCalloc1(n * n, &filled));
  if (pattern) PetscCall(PetscArraycpy(filled, pattern, n * n));
  (void)FFTBlocksFill(n, filled);
  for (PetscInt k = 0; k < n * n; k++) {
    blocks->entry[k] = Allows(n, pattern, k) ? blocks->entries++ : -1;
    blocks->slot[k]  = filled[k] ? blocks->slots++ : -1;
    if (filled[k]) blocks->column[blocks->slot[k]] = k % n;
    blocks->begin[k / n + 1] = blocks->slots;
  }
  PetscCall(PetscFree(filled));
  PetscCall(FFTAllocate((size_t)blocks->entries * blocks->parts * size, &blocks->values));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTBlocksDestroy(FFTBlocks *blocks)
{
  PetscFunctionBegin;
  if (!*blocks) PetscFunctionReturn(PETSC_SUCCESS);
  FFTFree(&(*blocks)->values);
  FFTFree(&(*blocks)->factors);
  PetscCall(PetscFree4((*blocks)->entry, (*blocks)->slot, (*blocks)->begin, (*blocks)->column));
  PetscCall(PetscFree(*blocks));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscBool FFTBlocksRenew(FFTBlocks blocks, const PetscBool pattern[], PetscBool imaginary)
{
  if (blocks->parts != (imaginary ? 2 : 1)) return PETSC_FALSE;
  for (PetscInt k = 0; k < blocks->n * blocks->n; k++)
    if ((blocks->entry[k] >= 0) != Allows(blocks->n, pattern, k)) return PETSC_FALSE;
  memset(blocks->values, 0, sizeof(PetscReal) * blocks->entries * blocks->parts * blocks->size);
  return PETSC_TRUE;
}

PetscReal *FFTBlocksEntry(FFTBlocks blocks, PetscInt row, PetscInt column, PetscBool imaginary)
{
  return blocks->values + ((size_t)blocks->entry[row * blocks->n + column] * blocks->parts + imaginary) * blocks->size;
}

/* W real parts, and then any imaginary ones. */
static inline PetscReal *Slot(FFTBlocks blocks, PetscInt first, PetscInt slot)
{
  return blocks->factors + ((size_t)(first / W) * blocks->slots + slot) * W * blocks->parts + first % W;
}

static void LoadRow(FFTBlocks blocks, PetscInt first, PetscInt row, const PetscReal uniform[], PetscReal shift)
{
  const PetscInt count = PetscMin(W, blocks->size - first);

  for (PetscInt s = blocks->begin[row]; s < blocks->begin[row + 1]; s++) {
    const PetscInt column = blocks->column[s];
    PetscReal     *to     = Slot(blocks, first, s);

    memset(to, 0, sizeof(PetscReal) * W * blocks->parts);
    for (ptrdiff_t part = 0; part < blocks->parts && blocks->entry[row * blocks->n + column] >= 0; part++)
      memcpy(to + part * W, FFTBlocksEntry(blocks, row, column, (PetscBool)part) + first, count * sizeof(PetscReal));
    for (PetscInt m = 0; m < W && uniform; m++) to[m] += uniform[row * blocks->n + column];
    for (PetscInt m = 0; m < W && column == row; m++) to[m] = m < count ? FFTShifted(to[m], shift) : 1;
  }
}

/* a -= b c */
static inline void Subtract(PetscInt parts, PetscReal *restrict a, const PetscReal *restrict b,
                            const PetscReal *restrict c)
{
  for (int m = 0; m < W; m++) a[m] -= b[m] * c[m];
  if (parts == 1) return;
  for (int m = 0; m < W; m++) {
    a[m] += b[W + m] * c[W + m];
    a[W + m] -= b[m] * c[W + m] + b[W + m] * c[m];
  }
}

/* a *= b */
static inline void Multiply(PetscInt parts, PetscReal *restrict a, const PetscReal *restrict b)
{
  for (int m = 0; m < W && parts == 1; m++) a[m] *= b[m];
  for (int m = 0; m < W && parts == 2; m++) {
    const PetscReal re = a[m];

    a[m]     = re * b[m] - a[W + m] * b[W + m];
    a[W + m] = re * b[W + m] + a[W + m] * b[m];
  }
}

static void InvertPivot(PetscInt parts, PetscReal *restrict pivot, const PetscReal *restrict diagonal, PetscReal shift)
{
  for (int m = 0; m < W && parts == 1; m++)
    pivot[m] = 1 / (PetscAbsReal(pivot[m]) > FFTLeastPivot(diagonal[m], shift) ? pivot[m] : diagonal[m]);
  for (int m = 0; m < W && parts == 2; m++) {
    const PetscReal size  = PetscAbsReal(diagonal[m]) + PetscAbsReal(diagonal[W + m]);
    const int       sound = PetscAbsReal(pivot[m]) + PetscAbsReal(pivot[W + m]) > FFTLeastPivot(size, shift);
    const PetscReal re = sound ? pivot[m] : diagonal[m], im = sound ? pivot[W + m] : diagonal[W + m];
    const PetscReal inverse = 1 / (re * re + im * im);

    pivot[m]     = re * inverse;
    pivot[W + m] = -im * inverse;
  }
}

/* Leaves the multipliers, the pivot's inverse, and the row of U. */
static void FactorRow(FFTBlocks blocks, PetscInt first, PetscInt row, const PetscReal uniform[], PetscReal shift)
{
  const PetscInt n = blocks->n, parts = blocks->parts, *slot = blocks->slot + (ptrdiff_t)row * n;
  PetscReal      diagonal[2 * W];

  LoadRow(blocks, first, row, uniform, shift);
  memcpy(diagonal, Slot(blocks, first, slot[row]), sizeof(PetscReal) * W * parts);
  for (PetscInt s = blocks->begin[row]; s < slot[row]; s++) {
    const PetscInt k = blocks->column[s], pivot = blocks->slot[k * n + k];

    Multiply(parts, Slot(blocks, first, s), Slot(blocks, first, pivot));
    for (PetscInt t = pivot + 1; t < blocks->begin[k + 1]; t++)
      Subtract(parts, Slot(blocks, first, slot[blocks->column[t]]), Slot(blocks, first, s), Slot(blocks, first, t));
  }
  InvertPivot(parts, Slot(blocks, first, slot[row]), diagonal, shift);
}

PetscErrorCode FFTBlocksFactor(FFTBlocks blocks, const PetscReal uniform[], const PetscReal shift[])
{
  PetscFunctionBegin;
  if (!blocks->factors)
    PetscCall(FFTAllocate(((size_t)blocks->size + W) * blocks->slots * blocks->parts, &blocks->factors));
  for (PetscInt first = 0; first < blocks->size; first += W)
    for (PetscInt row = 0; row < blocks->n; row++) FactorRow(blocks, first, row, uniform, shift[row]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* y -= a x, for complex x in pairs; a `sign` of -1 takes the conjugate of a, and 0 a real a. */
static inline void Eliminate(PetscInt count, PetscReal sign, const PetscReal *restrict a, const PetscScalar *restrict x,
                             PetscScalar *restrict y)
{
  for (PetscInt m = 0; m < count; m++) y[m] -= a[m] * x[m];
  for (PetscInt m = 0; m < count && sign != 0; m += 2) {
    y[m] += sign * a[W + m] * x[m + 1];
    y[m + 1] -= sign * a[W + m] * x[m];
  }
}

static inline void Scale(PetscInt count, PetscReal sign, const PetscReal *restrict a, PetscScalar *restrict x)
{
  for (PetscInt m = 0; m < count && sign == 0; m++) x[m] *= a[m];
  for (PetscInt m = 0; m < count && sign != 0; m += 2) {
    const PetscScalar re = x[m];

    x[m]     = a[m] * re - sign * a[W + m] * x[m + 1];
    x[m + 1] = a[m] * x[m + 1] + sign * a[W + m] * re;
  }
}

static inline void Solve(FFTBlocks blocks, PetscBool transpose, PetscInt first, PetscInt count, PetscScalar x[],
                         ptrdiff_t pitch)
{
  const PetscInt  n    = blocks->n;
  const PetscReal sign = blocks->parts == 1 ? 0 : transpose ? -1 : 1;

  for (PetscInt pass = 0; pass < 2 * n; pass++) {
    const PetscInt  i = pass < n ? pass : 2 * n - 1 - pass, pivot = blocks->slot[i * n + i];
    const PetscBool upper = (PetscBool)((pass < n) == transpose);
    PetscScalar    *own   = x + i * pitch;

    if (upper && transpose) Scale(count, sign, Slot(blocks, first, pivot), own);
    for (PetscInt s = upper ? pivot + 1 : blocks->begin[i]; s < (upper ? blocks->begin[i + 1] : pivot); s++) {
      PetscScalar *other = x + blocks->column[s] * pitch;

      Eliminate(count, sign, Slot(blocks, first, s), transpose ? own : other, transpose ? other : own);
    }
    if (upper && !transpose) Scale(count, sign, Slot(blocks, first, pivot), own);
  }
}

void FFTBlocksSolve(FFTBlocks blocks, PetscBool transpose, PetscInt first, PetscInt count, PetscScalar x[],
                    ptrdiff_t pitch)
{
  for (PetscInt m = 0, n; m < count; m += n) {
    n = PetscMin(W - (first + m) % W, count - m);
    if (n == W) Solve(blocks, transpose, first + m, W, x + m, pitch); /* which unrolls */
    else Solve(blocks, transpose, first + m, n, x + m, pitch);
  }
}
