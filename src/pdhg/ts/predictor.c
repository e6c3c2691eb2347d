/* The extrapolating first guess.

   The solutions are kept as they are, in a ring. A table of differences would have to be rewritten at every step, and
   this costs one copy and one combination. The degree is chosen on a sample of the unknowns, for the same reason. */
#include "base/threads.h"
#include "pdhg/pdhgpackage.h"

enum { MAX_DEGREE = 6, STORED = MAX_DEGREE + 2, RUN = 8, LEAST_SAMPLE = 512 };

struct _n_PDHGPredictor {
  PetscInt  n, degree; /* the second is -1 until a guess needs it */
  PetscReal t[STORED];
  Vec       u[STORED];
};

PetscErrorCode PDHGPredictorCreate(PDHGPredictor *predictor)
{
  PetscFunctionBegin;
  PetscCall(PDHGInitializePackage());
  PetscCall(PetscNew(predictor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Forget(PDHGPredictor predictor)
{
  PetscFunctionBegin;
  for (PetscInt j = 0; j < STORED; j++) PetscCall(VecDestroy(&predictor->u[j]));
  predictor->n = 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGPredictorDestroy(PDHGPredictor *predictor)
{
  PetscFunctionBegin;
  if (!*predictor) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(Forget(*predictor));
  PetscCall(PetscFree(*predictor));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The value at t of the Lagrange polynomials of n nodes. */
static void Weights(PetscInt n, const PetscReal node[], PetscReal t, PetscReal weight[])
{
  for (PetscInt j = 0; j < n; j++) {
    PetscReal above = 1, below = 1;

    for (PetscInt k = 0; k < n; k++) {
      if (k == j) continue;
      above *= (t - node[k]) / (node[0] - node[n - 1]);
      below *= (node[j] - node[k]) / (node[0] - node[n - 1]);
    }
    weight[j] = above / below;
  }
}

/* Adds the squared errors with which each degree would have predicted `count` values of u[0] from `first`. Degrees
   beyond the history have no weights, and its missing vectors repeat u[1]; so all bounds are constant and unroll. */
static inline __attribute__((always_inline)) void AddErrors(const PetscScalar *const u[], PetscReal weight[][STORED],
                                                            PetscInt first, PetscInt count, PetscReal errors[][RUN])
{
#pragma omp simd
  for (PetscInt i = 0; i < count; i++) {
    const PetscScalar base = u[1][first + i];

#pragma GCC unroll 7
    for (PetscInt d = 0; d <= MAX_DEGREE; d++) {
      PetscScalar miss = u[0][first + i] - base;

#pragma GCC unroll 6
      for (PetscInt j = 1; j <= d; j++) miss -= weight[d][j] * (u[j + 1][first + i] - base);
      errors[d][i] += miss * miss;
    }
  }
}

/* The samples are spread by the golden ratio, which no row length is in step with. */
static PetscInt SampleAt(PetscInt s, PetscReal spacing)
{
  return RUN * (PetscInt)((s + (uint32_t)((uint32_t)s * 2654435769U) * 0x1p-32) * spacing);
}

static PetscErrorCode ChooseDegree(PDHGPredictor predictor)
{
  const PetscInt     degrees = predictor->n - 1;
  const PetscScalar *u[STORED];
  PetscReal          weight[STORED][STORED] = {{0}}, errors[STORED][RUN] = {{0}}, total[STORED] = {0};
  PetscInt           n;

  PetscFunctionBegin;
  predictor->degree = 0;
  if (degrees < 2) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(predictor->u[0], &n));
  for (PetscInt j = 0; j <= degrees; j++) PetscCall(VecGetArrayRead(predictor->u[j], &u[j]));
  for (PetscInt d = 0; d < degrees; d++) Weights(d + 1, predictor->t + 1, predictor->t[0], weight[d]);

  const PetscInt  runs = n / RUN, samples = PetscMin(runs, PetscMax(LEAST_SAMPLE / RUN, runs / 128));
  const PetscReal spacing = (PetscReal)runs / PetscMax(samples, 1);

  for (PetscInt j = degrees + 1; j < STORED; j++) u[j] = u[1];
  for (PetscInt s = 0; s < samples; s++) {
    for (PetscInt j = 0; j <= degrees && s + 2 < samples; j++) __builtin_prefetch(u[j] + SampleAt(s + 2, spacing));
    AddErrors(u, weight, SampleAt(s, spacing), RUN, errors);
  }
  AddErrors(u, weight, runs * RUN, n % RUN, errors);
  for (PetscInt j = 0; j <= degrees; j++) PetscCall(VecRestoreArrayRead(predictor->u[j], &u[j]));
  for (PetscInt d = 0; d < degrees; d++)
    for (PetscInt i = 0; i < RUN; i++) total[d] += errors[d][i];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, (int)degrees, MPIU_REAL, MPI_SUM,
                             PetscObjectComm((PetscObject)predictor->u[0])));
  for (PetscInt d = 1; d < degrees; d++)
    if (total[d] < total[predictor->degree]) predictor->degree = d;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves every entry one place towards the old end (+1) or the new end (-1) of the ring. */
static void Rotate(PDHGPredictor predictor, PetscInt step)
{
  const struct _n_PDHGPredictor before = *predictor;

  for (PetscInt j = 0; j < STORED; j++) {
    predictor->t[j] = before.t[(j - step + STORED) % STORED];
    predictor->u[j] = before.u[(j - step + STORED) % STORED];
  }
  predictor->n = PetscMin(predictor->n + step, STORED);
}

static PetscErrorCode Fits(PDHGPredictor predictor, Vec u, PetscBool *fits)
{
  PetscLayout layout, stored;

  PetscFunctionBegin;
  PetscCall(VecGetLayout(u, &layout));
  PetscCall(VecGetLayout(predictor->u[0], &stored));
  PetscCall(PetscLayoutCompare(layout, stored, fits));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGPredictorPush(PDHGPredictor predictor, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  PetscCall(PetscLogEventBegin(PDHG_Predict, u, 0, 0, 0));
  if (predictor->n) { /* the problem may have been given another grid */
    PetscBool fits = PETSC_FALSE;

    PetscCall(Fits(predictor, u, &fits));
    if (!fits) PetscCall(Forget(predictor));
  }
  while (predictor->n && predictor->t[0] >= t) Rotate(predictor, -1);
  Rotate(predictor, 1);
  if (!predictor->u[0]) PetscCall(VecDuplicate(u, &predictor->u[0]));
  PetscCall(VecCopy(u, predictor->u[0]));
  predictor->t[0]   = t;
  predictor->degree = -1;
  PetscCall(PetscLogEventEnd(PDHG_Predict, u, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Inlined with a constant degree, this is one vectorised pass. Differences keep the large weights from adding
 * round-off. */
static inline __attribute__((always_inline)) void Combine(PetscInt degree, const PetscReal weight[], ptrdiff_t begin,
                                                          ptrdiff_t end, const PetscScalar *const u[],
                                                          PetscScalar *restrict guess)
{
#pragma omp simd
  for (ptrdiff_t i = begin; i < end; i++) {
    PetscScalar change = 0;

#pragma GCC unroll 6
    for (PetscInt j = 1; j <= degree; j++) change += weight[j] * (u[j][i] - u[0][i]);
    guess[i] = u[0][i] + change;
  }
}

typedef struct {
  PetscInt           degree;
  PetscReal          weight[STORED];
  const PetscScalar *u[STORED];
  PetscScalar       *guess;
} Polynomial;

static void Evaluate(int share PETSC_UNUSED, ptrdiff_t begin, ptrdiff_t end, void *ctx)
{
  const Polynomial p = *(const Polynomial *)ctx;

  if (p.degree == 1) Combine(1, p.weight, begin, end, p.u, p.guess);
  else if (p.degree == 2) Combine(2, p.weight, begin, end, p.u, p.guess);
  else if (p.degree == 3) Combine(3, p.weight, begin, end, p.u, p.guess);
  else if (p.degree == 4) Combine(4, p.weight, begin, end, p.u, p.guess);
  else if (p.degree == 5) Combine(5, p.weight, begin, end, p.u, p.guess);
  else Combine(MAX_DEGREE, p.weight, begin, end, p.u, p.guess);
}

PetscErrorCode PDHGPredictorEvaluate(PDHGPredictor predictor, PetscReal t, Vec guess)
{
  Polynomial p;
  PetscInt   n;
  PetscBool  fits = PETSC_FALSE;

  PetscFunctionBegin;
  if (predictor->n) PetscCall(Fits(predictor, guess, &fits));
  if (!fits) PetscFunctionReturn(PETSC_SUCCESS);
  if (predictor->degree < 0) PetscCall(ChooseDegree(predictor));

  const PetscInt degree = p.degree = predictor->degree;

  if (degree < 1) PetscFunctionReturn(VecCopy(predictor->u[0], guess));
  PetscCall(PetscLogEventBegin(PDHG_Predict, guess, 0, 0, 0));
  Weights(degree + 1, predictor->t, t, p.weight);
  PetscCall(VecGetLocalSize(guess, &n));
  for (PetscInt j = 0; j <= degree; j++) PetscCall(VecGetArrayRead(predictor->u[j], &p.u[j]));
  PetscCall(VecGetArrayWrite(guess, &p.guess));
  ThreadsRun(ThreadsFor(n), n, RUN, Evaluate, &p);
  PetscCall(VecRestoreArrayWrite(guess, &p.guess));
  for (PetscInt j = 0; j <= degree; j++) PetscCall(VecRestoreArrayRead(predictor->u[j], &p.u[j]));
  PetscCall(PetscLogEventEnd(PDHG_Predict, guess, 0, 0, 0));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGPredictorGetHistory(PDHGPredictor predictor, PetscInt *n, const PetscReal *t[], const Vec *u[])
{
  PetscFunctionBegin;
  if (n) *n = predictor->n;
  if (t) *t = predictor->t;
  if (u) *u = predictor->u;
  PetscFunctionReturn(PETSC_SUCCESS);
}
