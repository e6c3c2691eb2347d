/* A block tridiagonal matrix, cut into one segment for each lane of a register. Each row of an elimination must wait
   for the division in the one before, so segments side by side take little more than the time of one.

   A segment's last block is a joint. While the others are eliminated, each is coupled to the next and, by fill, to the
   joint before its segment. That leaves a tridiagonal matrix with one joint in each lane, for parallel cyclic
   reduction: in each round a joint eliminates its two neighbours, and is left coupled to theirs. The loops are compiled
   for the usual sizes of a block, so that they unroll. */
#include "base/quad.h"
#include "pdhg/fft/transform.h"
#include "rd/solver/pc/segments.h"

enum { MOST = 8, LEAST_LENGTH = 2 }; /* rows of a block, and blocks of a segment */
enum { ROUNDS = WIDE == 8 ? 3 : 2 };

/* What is stored of a block of rows. Fill only decays, and is cut off before its products underflow, which is slow. */
enum { BEFORE, OWN, AFTER, ENTRIES };
enum { INVERSE, TO_NEXT, TO_JOINT, FROM_JOINT, FACTORS }; /* the second and third have been multiplied by the first */
static const PetscReal FADED = 1e-150;

/* A pivot that is too small makes a later one too great. None may grow by more than this, which holds in any units. */
static const PetscReal GROWTH = 1e6;

struct _n_RDSegments {
  PetscInt     n, block, length; /* rows in all and of a block; blocks of a segment, with the padding */
  PetscScalar *entries, *mass, *factors, *lanes, *padded;
};

PetscErrorCode RDSegmentsCreate(const RDBanded *A, PetscInt block, RDSegments *result)
{
  RDSegments S;

  PetscFunctionBegin;
  *result = NULL;
  if (block < 1 || block > MOST || A->n < LEAST_LENGTH * WIDE * block) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscNew(&S));
  *result = S;
  *S      = (struct _n_RDSegments){.n = A->n, .block = block, .length = (A->n - 1) / (WIDE * block) + 1};

  const size_t rows = (size_t)WIDE * S->length * block;

  PetscCall(FFTAllocate(rows * block * ENTRIES, &S->entries));
  PetscCall(FFTAllocate((rows + (size_t)ROUNDS * WIDE * block) * block * FACTORS, &S->factors));
  PetscCall(FFTAllocate(rows, &S->mass));
  PetscCall(FFTAllocate(rows, &S->lanes));
  PetscCall(FFTAllocate(rows, &S->padded));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSegmentsDestroy(RDSegments *S)
{
  PetscFunctionBegin;
  if (!*S) PetscFunctionReturn(PETSC_SUCCESS);
  FFTFree(&(*S)->entries);
  FFTFree(&(*S)->factors);
  FFTFree(&(*S)->mass);
  FFTFree(&(*S)->lanes);
  FFTFree(&(*S)->padded);
  PetscCall(PetscFree(*S));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Block j of every segment, row by row. Blocks of one kind follow each other, since a pass reads only some kinds, and
 * the others would be prefetched with them. */
SPECIALISED Wide *Entries(const struct _n_RDSegments *S, ptrdiff_t b, ptrdiff_t j, int which)
{
  return (Wide *)S->entries + (which * S->length + j) * b * b;
}

/* The rounds follow the last block that is no joint. */
SPECIALISED Wide *Factors(const struct _n_RDSegments *S, ptrdiff_t b, ptrdiff_t j, int which)
{
  return (Wide *)S->factors + (which * (S->length + ROUNDS) + j) * b * b;
}

PetscInt RDSegmentsBlocks(RDSegments S)
{
  return WIDE * S->length;
}

/* Between an array of whole segments with `each` values, and the lanes of registers that lie `apart` */
SPECIALISED void Deal(ptrdiff_t each, PetscBool back, PetscScalar x[], ptrdiff_t apart, Wide lanes[])
{
  Wide      square[WIDE];
  ptrdiff_t i = 0;

  for (; i + WIDE <= each; i += WIDE) {
#pragma GCC unroll 8
    for (ptrdiff_t l = 0; l < WIDE; l++) square[l] = *(back ? lanes + (i + l) * apart : (Wide *)(x + l * each + i));
    WideTranspose(square);
#pragma GCC unroll 8
    for (ptrdiff_t l = 0; l < WIDE; l++) *(back ? (Wide *)(x + l * each + i) : lanes + (i + l) * apart) = square[l];
  }
  for (; i < each; i++) {
    for (ptrdiff_t l = 0; l < WIDE; l++) {
      if (back) x[l * each + i] = lanes[i * apart][l];
      else lanes[i * apart][l] = x[l * each + i];
    }
  }
}

/* Gives x as whole segments. */
static PetscScalar *Pad(RDSegments S, const PetscScalar x[])
{
  const size_t bytes = S->n * sizeof(*x), padding = ((size_t)WIDE * S->block * S->length - S->n) * sizeof(*x);

  if (!padding) return (PetscScalar *)x;
  memset((char *)memcpy(S->padded, x, bytes) + bytes, 0, padding);
  return S->padded;
}

/* Rows of the identity pad the last segments. */
void RDSegmentsTake(RDSegments S, const RDBanded *A)
{
  const ptrdiff_t b = S->block, w = A->width, each = b * S->length;

  for (ptrdiff_t r = 0; r < b; r++)
    for (ptrdiff_t c = PetscMax(-b, r - w); c < PetscMin(2 * b, r + w + 1); c++)
      Deal(S->length, PETSC_FALSE, RDBandedAt(A, r, c), b * b,
           Entries(S, b, 0, (int)((c + b) / b)) + r * b + (c + b) % b);
  for (ptrdiff_t i = S->n; i < WIDE * each; i++) Entries(S, b, i % each / b, OWN)[i % b * (b + 1)][i / each] = 1;
  Deal(each, PETSC_FALSE, Pad(S, A->mass), 1, (Wide *)S->mass);
}

#define Unfaded(w) ((Wide)((WideBits)(w) & (WideAbs(w) > FADED)))
#define EACH(i, n) _Pragma("GCC unroll 4") for (ptrdiff_t i = 0; (i) < (n); (i)++)

/* out = keep out + sign X Y, where keep is 0 or 1 */
SPECIALISED void Multiply(ptrdiff_t b, int keep, PetscReal sign, const Wide X[], const Wide Y[], Wide out[])
{
  EACH (r, b) {
    Wide row[MOST];

    EACH (c, b) {
      row[c] = sign * X[r * b] * Y[c];
      if (keep) row[c] += out[r * b + c];
      EACH (k, b - 1) row[c] += sign * X[r * b + k + 1] * Y[(k + 1) * b + c];
    }
    EACH (c, b) out[r * b + c] = row[c];
  }
}

/* A block of rows as elimination has left it */
typedef struct {
  Wide     own[MOST * MOST], joint[MOST * MOST], next[MOST * MOST];
  Wide     diagonal[MOST]; /* as it was at first */
  WideBits wild;           /* the lanes that have met an unsound pivot */
} Front;

/* Its own block, in place by Gauss and Jordan's method */
SPECIALISED void Invert(ptrdiff_t b, Front *front)
{
  Wide *D = front->own;

  EACH (k, b) {
    const Wide inverse = 1 / D[k * b + k];

    front->wild |=
      ~(WideAbs(inverse) <= PETSC_MAX_REAL) | ~(WideAbs(D[k * b + k]) <= GROWTH * WideAbs(front->diagonal[k]));
    D[k * b + k] = (Wide){0} + 1;
    EACH (c, b) D[k * b + c] *= inverse;
    EACH (r, b) {
      const Wide multiplier = D[r * b + k];

      if (r == k) continue;
      D[r * b + k] = (Wide){0};
      EACH (c, b) D[r * b + c] -= multiplier * D[k * b + c];
    }
  }
}

SPECIALISED void Begin(const struct _n_RDSegments *S, ptrdiff_t b, ptrdiff_t j, PetscReal shift, Front *front)
{
  EACH (r, b) {
    EACH (c, b) front->own[r * b + c] = Entries(S, b, j, OWN)[r * b + c];
    front->diagonal[r] = front->own[r * b + r] += shift * ((const Wide *)S->mass)[j * b + r];
  }
}

/* Each lane takes the values of the lane `by` further on, in a ring. */
SPECIALISED void Rotate(ptrdiff_t rows, ptrdiff_t columns, int by, const Wide x[], Wide out[])
{
  EACH (r, rows) {
    EACH (c, columns) {
      const Wide v = x[r * columns + c];

#define ON(l) v[((l) + by) & (WIDE - 1)]
#if WIDE == 8
      out[r * columns + c] = (Wide){ON(0), ON(1), ON(2), ON(3), ON(4), ON(5), ON(6), ON(7)};
#else
      out[r * columns + c] = (Wide){ON(0), ON(1), ON(2), ON(3)};
#endif
#undef ON
    }
  }
}

/* Multiplies the front by the inverse of its own block, and stores it as factors number j. */
SPECIALISED void Normalize(const struct _n_RDSegments *S, ptrdiff_t b, ptrdiff_t j, const Wide next[], Front *front)
{
  Wide *V = Factors(S, b, j, TO_JOINT);

  Invert(b, front);
  Multiply(b, 0, 1, front->own, next, Factors(S, b, j, TO_NEXT));
  Multiply(b, 0, 1, front->own, front->joint, V);
  EACH (r, b) {
    EACH (c, b) {
      Factors(S, b, j, INVERSE)[r * b + c] = front->own[r * b + c];
      V[r * b + c]                         = Unfaded(V[r * b + c]);
    }
  }
}

/* Eliminates all but the joints, and leaves those in the front. Its `next` holds the rows of the joint before. */
SPECIALISED void Eliminate(const struct _n_RDSegments *S, ptrdiff_t b, PetscReal shift, Front *front)
{
  Wide owed[MOST * MOST], X[MOST * MOST];

  Begin(S, b, 0, shift, front);
  Rotate(b, b, -1, Entries(S, b, S->length - 1, AFTER), front->next);
  EACH (r, b) {
    EACH (c, b) {
      front->joint[r * b + c] = Entries(S, b, 0, BEFORE)[r * b + c];
      owed[r * b + c]         = (Wide){0};
    }
  }
  for (ptrdiff_t j = 0; j < S->length - 1; j++) {
    const Wide *U = Factors(S, b, j, TO_NEXT), *V = Factors(S, b, j, TO_JOINT), *before = Entries(S, b, j + 1, BEFORE);
    Wide       *W = Factors(S, b, j, FROM_JOINT);

    Normalize(S, b, j, Entries(S, b, j, AFTER), front);
    EACH (r, b)
      EACH (c, b) W[r * b + c] = Unfaded(front->next[r * b + c]);
    Begin(S, b, j + 1, shift, front);
    Multiply(b, 1, -1, before, U, front->own);
    Multiply(b, 0, -1, before, V, front->joint);
    Multiply(b, 1, -1, W, V, owed);
    Multiply(b, 0, -1, W, U, front->next);
  }
  Rotate(b, b, 1, owed, X);
  EACH (r, b)
    EACH (c, b) front->own[r * b + c] += X[r * b + c];
  Rotate(b, b, 1, front->next, front->next);
}

SPECIALISED void Reduce(const struct _n_RDSegments *S, ptrdiff_t b, int round, Front *front)
{
  const ptrdiff_t j = S->length - 1 + round;
  const Wide     *U = Factors(S, b, j, TO_NEXT), *V = Factors(S, b, j, TO_JOINT);
  Wide            X[MOST * MOST];

  Normalize(S, b, j, front->next, front);
  if (round == ROUNDS) return;
  EACH (r, b) {
    EACH (c, b) front->own[r * b + c] = (Wide){0};
    front->diagonal[r] = front->own[r * b + r] += 1;
  }
  Rotate(b, b, -(1 << round), U, X);
  Multiply(b, 1, -1, V, X, front->own);
  Rotate(b, b, 1 << round, V, X);
  Multiply(b, 1, -1, U, X, front->own);
  Rotate(b, b, -(1 << round), V, X);
  Multiply(b, 0, -1, V, X, front->joint);
  Rotate(b, b, 1 << round, U, X);
  Multiply(b, 0, -1, U, X, front->next);
}

SPECIALISED PetscBool Factor(RDSegments segments, ptrdiff_t b, PetscReal shift)
{
  const struct _n_RDSegments S = *segments; /* a copy that the stores cannot alias */
  Front                      front;

  front.wild = (WideBits){0};
  Eliminate(&S, b, shift, &front);
  EACH (round, ROUNDS + 1) Reduce(&S, b, (int)round, &front);
  for (int l = 0; l < WIDE; l++)
    if (front.wild[l]) return PETSC_FALSE;
  return PETSC_TRUE;
}

PetscBool RDSegmentsFactor(RDSegments S, PetscReal shift)
{
  if (S->block == 1) return Factor(S, 1, shift);
  if (S->block == 2) return Factor(S, 2, shift);
  if (S->block == 3) return Factor(S, 3, shift);
  return S->block == 4 ? Factor(S, 4, shift) : Factor(S, S->block, shift);
}

/* y = keep y + sign X x, or with the transpose of X */
SPECIALISED void Apply(ptrdiff_t b, PetscBool transpose, int keep, PetscReal sign, const Wide X[], const Wide x[],
                       Wide y[])
{
  EACH (r, b) {
    Wide sum = sign * X[transpose ? r : r * b] * x[0];

    if (keep) sum += y[r];
    EACH (c, b - 1) sum += sign * X[transpose ? (c + 1) * b + r : r * b + c + 1] * x[c + 1];
    y[r] = sum;
  }
}

/* In place. The transpose takes the rounds backwards. */
SPECIALISED void SolveJoints(const struct _n_RDSegments *S, ptrdiff_t b, ptrdiff_t first, PetscBool transpose, Wide x[])
{
  Wide y[MOST], z[MOST];

  EACH (k, ROUNDS + 1) {
    const int       round = (int)(transpose ? ROUNDS - k : k);
    const ptrdiff_t j     = first + round;

    if (!transpose) Apply(b, PETSC_FALSE, 0, 1, Factors(S, b, j, INVERSE), x, y);
    EACH (r, b) {
      if (transpose) y[r] = x[r];
      else x[r] = y[r];
    }
    EACH (side, 2) {
      if (round == ROUNDS) break;

      const Wide *X  = Factors(S, b, j, side ? TO_NEXT : TO_JOINT);
      const int   by = side ? 1 << round : -(1 << round);

      if (transpose) {
        Apply(b, PETSC_TRUE, 0, 1, X, x, z);
        Rotate(b, 1, -by, z, z);
        EACH (r, b) y[r] -= z[r];
      } else {
        Rotate(b, 1, by, y, z);
        Apply(b, PETSC_FALSE, 1, -1, X, z, x);
      }
    }
    if (transpose) Apply(b, PETSC_TRUE, 0, 1, Factors(S, b, j, INVERSE), y, x);
  }
}

/* In place in the lanes. The inverses belong to the way down, or for the transpose to the way back. */
SPECIALISED void Solve(RDSegments segments, ptrdiff_t b, PetscBool transpose)
{
  const struct _n_RDSegments S    = *segments;
  const ptrdiff_t            last = segments->length - 1;
  Wide                      *x    = (Wide *)segments->lanes, y[MOST], z[MOST], joint[MOST];

  EACH (r, b) {
    joint[r] = (Wide){0};
    z[r]     = x[r];
  }
  for (ptrdiff_t j = 0; j < last; j++) {
    if (transpose)
      EACH (r, b) y[r] = z[r];
    else Apply(b, PETSC_FALSE, 0, 1, Factors(&S, b, j, INVERSE), z, y);
    EACH (r, b) {
      x[j * b + r] = y[r];
      z[r]         = x[(j + 1) * b + r];
    }
    Apply(b, transpose, 1, -1, transpose ? Factors(&S, b, j, TO_NEXT) : Entries(&S, b, j + 1, BEFORE), y, z);
    Apply(b, transpose, 1, -1, Factors(&S, b, j, transpose ? TO_JOINT : FROM_JOINT), y, joint);
  }
  Rotate(b, 1, 1, joint, y);
  EACH (r, b) y[r] += z[r];
  SolveJoints(&S, b, last, transpose, y);
  EACH (r, b) x[last * b + r] = y[r];
  Rotate(b, 1, -1, y, joint);
  for (ptrdiff_t j = last - 1; j >= 0; j--) {
    EACH (r, b) z[r] = x[j * b + r];
    Apply(b, transpose, 1, -1, Factors(&S, b, j, transpose ? FROM_JOINT : TO_JOINT), joint, z);
    Apply(b, transpose, 1, -1, transpose ? Entries(&S, b, j + 1, BEFORE) : Factors(&S, b, j, TO_NEXT), y, z);
    if (transpose) Apply(b, PETSC_TRUE, 0, 1, Factors(&S, b, j, INVERSE), z, y);
    else
      EACH (r, b) y[r] = z[r];
    EACH (r, b) x[j * b + r] = y[r];
  }
}

void RDSegmentsSolve(RDSegments S, PetscBool transpose, const PetscScalar b[], PetscScalar x[])
{
  const ptrdiff_t each  = (ptrdiff_t)S->block * S->length;
  const PetscBool whole = (PetscBool)(WIDE * each == S->n);

  Deal(each, PETSC_FALSE, Pad(S, b), 1, (Wide *)S->lanes);
  if (transpose) Solve(S, S->block, PETSC_TRUE);
  else if (S->block == 1) Solve(S, 1, PETSC_FALSE);
  else if (S->block == 2) Solve(S, 2, PETSC_FALSE);
  else if (S->block == 3) Solve(S, 3, PETSC_FALSE);
  else if (S->block == 4) Solve(S, 4, PETSC_FALSE);
  else Solve(S, S->block, PETSC_FALSE);
  Deal(each, PETSC_TRUE, whole ? x : S->padded, 1, (Wide *)S->lanes);
  if (!whole) memcpy(x, S->padded, S->n * sizeof(*x));
}
