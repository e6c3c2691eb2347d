/* Vector operations with a number for each of the interleaved fields. PETSc's own take a pass for each field. */
#include "pdhg/snes/pdhgimpl.h"

enum { LANES = 16, MAX_RUN = 64 };

PetscErrorCode PDHGFieldsResize(PDHGFields *fields, PetscInt n)
{
  PetscFunctionBegin;
  if (fields->n == n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(PetscFree3(fields->error, fields->weight, fields->work));
  *fields = (PDHGFields){.n = n};
  if (n) PetscCall(PetscCalloc3(n, &fields->error, n, &fields->weight, n, &fields->work));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscReal PDHGWeightedNorm(const PDHGFields *fields, const PetscReal norms[])
{
  PetscReal sum = 0;

  for (PetscInt f = 0; f < fields->n; f++) sum += PDHGWeight(fields, f) * PetscSqr(norms[f]);
  return PetscSqrtReal(sum);
}

/* The loops below take so many values at a time: whole points, and enough of them to fill the vector registers. */
static PetscInt Run(PetscInt fields)
{
  PetscInt run = fields;

  while (run % LANES && 2 * run <= MAX_RUN) run *= 2;
  return run;
}

/* Adds x, or with `square` its square, to the sums of a run. */
static inline void AddUp(ptrdiff_t n, ptrdiff_t run, PetscBool square, const PetscScalar *restrict x,
                         PetscReal *restrict sum)
{
  ptrdiff_t i = 0;

  for (; i + run <= n; i += run)
#pragma omp simd
    for (ptrdiff_t j = 0; j < run; j++) sum[j] += square ? x[i + j] * x[i + j] : x[i + j];
  for (ptrdiff_t j = 0; i + j < n; j++) sum[j] += square ? x[i + j] * x[i + j] : x[i + j];
}

static inline void AddMultiples(ptrdiff_t n, ptrdiff_t run, const PetscReal *restrict factor,
                                const PetscScalar *restrict x, PetscScalar *restrict y)
{
  ptrdiff_t i = 0;

  for (; i + run <= n; i += run)
#pragma omp simd
    for (ptrdiff_t j = 0; j < run; j++) y[i + j] += factor[j] * x[i + j];
  for (ptrdiff_t j = 0; i + j < n; j++) y[i + j] += factor[j] * x[i + j];
}

static inline PetscErrorCode Sum(Vec x, PetscInt fields, PetscBool square, PetscReal total[])
{
  const PetscInt     run = Run(fields);
  PetscReal          sum[run];
  const PetscScalar *values;
  PetscInt           n;

  PetscFunctionBegin;
  memset(sum, 0, sizeof(sum));
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &values));
  if (run == LANES) {
    PetscReal lanes[LANES] = {0}; /* stay in registers */

    AddUp(n, LANES, square, values, lanes);
    memcpy(sum, lanes, sizeof(lanes));
  } else AddUp(n, run, square, values, sum);
  PetscCall(VecRestoreArrayRead(x, &values));
  for (PetscInt j = fields; j < run; j++) sum[j % fields] += sum[j];
  PetscCallMPI(MPI_Allreduce(sum, total, (int)fields, MPIU_REAL, MPI_SUM, PetscObjectComm((PetscObject)x)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldNorms(Vec x, PetscInt fields, PetscReal norms[])
{
  PetscFunctionBegin;
  PetscCall(Sum(x, fields, PETSC_TRUE, norms));
  for (PetscInt f = 0; f < fields; f++) norms[f] = PetscSqrtReal(norms[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldSizes(Vec x, PetscInt fields, PetscReal share_of_mean, PetscReal sizes[])
{
  PetscReal sums[fields];
  PetscInt  total;

  PetscFunctionBegin;
  PetscCall(VecGetSize(x, &total));
  PetscCall(Sum(x, fields, PETSC_TRUE, sizes));
  PetscCall(Sum(x, fields, PETSC_FALSE, sums));
  for (PetscInt f = 0; f < fields; f++) {
    const PetscReal mean = PetscSqr(sums[f]) * fields / total;

    sizes[f] = PetscSqrtReal(PetscMax(sizes[f] - mean, PetscSqr(share_of_mean) * mean));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldAXPY(Vec y, PetscInt fields, const PetscReal alpha[], Vec x)
{
  const PetscInt     run = Run(fields);
  PetscReal          factor[run];
  const PetscScalar *from;
  PetscScalar       *to;
  PetscInt           n;

  PetscFunctionBegin;
  memset(factor, 0, sizeof(factor));
  for (PetscInt j = 0; j < run; j++) factor[j] = alpha[j % fields];
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArray(y, &to));
  if (run == LANES) AddMultiples(n, LANES, factor, from, to);
  else AddMultiples(n, run, factor, from, to);
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscCall(VecRestoreArray(y, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldScale(Vec x, const PDHGFields *fields, PetscReal power)
{
  const PetscInt count = fields->n;
  PetscScalar   *values;
  PetscInt       n;

  PetscFunctionBegin;
  if (!fields->weighted) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(VecGetLocalSize(x, &n));
  PetscCall(VecGetArray(x, &values));
  for (PetscInt f = 0; f < count; f++) {
    const PetscReal factor = power == 1 ? fields->weight[f] : PetscPowReal(fields->weight[f], power);

    for (PetscInt i = f; i < n; i += count) values[i] *= factor;
  }
  PetscCall(VecRestoreArray(x, &values));
  PetscFunctionReturn(PETSC_SUCCESS);
}
