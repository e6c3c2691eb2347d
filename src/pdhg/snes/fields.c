/* Vector operations with a number for each of the interleaved fields. PETSc's own take a pass for each field.

   A vector may be longer than those of its DMDA. The further entries lie on the last rank, and each counts as a field.
 */
#include <petscdmda.h>
#include "base/quad.h"
#include "pdhg/snes/pdhgimpl.h"

enum { LANES = 4 * WIDE, MAX_RUN = 4 * LANES };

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

typedef struct {
  PetscInt interleaved, length; /* the fields that are, and their entries on this rank */
  PetscInt further, own;        /* entries in all, and on this rank */
} Layout;

static PetscErrorCode FindLayout(Vec x, Layout *layout)
{
  DMDALocalInfo info;
  PetscBool     is_da;
  PetscInt      total, n;
  DM            dm;

  PetscFunctionBegin;
  PetscCall(VecGetLocalSize(x, &n));
  *layout = (Layout){.length = n};
  PetscCall(VecGetBlockSize(x, &layout->interleaved));
  PetscCall(VecGetDM(x, &dm));
  PetscCall(PetscObjectTypeCompare((PetscObject)dm, DMDA, &is_da));
  if (!is_da) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(DMDAGetLocalInfo(dm, &info));
  PetscCall(VecGetSize(x, &total));
  *layout     = (Layout){.interleaved = info.dof,
                         .length      = info.dof * info.xm * info.ym * info.zm,
                         .further     = total - info.dof * info.mx * info.my * info.mz};
  layout->own = n - layout->length;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* As so many fields. Its blocks always are a way to see it, and so is one field. */
static PetscErrorCode LayoutAs(Vec x, PetscInt fields, Layout *layout)
{
  PetscFunctionBegin;
  *layout = (Layout){.interleaved = 1};
  if (fields > 1) PetscCall(VecGetBlockSize(x, &layout->interleaved));
  PetscCall(layout->interleaved == fields ? VecGetLocalSize(x, &layout->length) : FindLayout(x, layout));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGCountFields(Vec x, PetscInt *interleaved, PetscInt *further)
{
  Layout layout;

  PetscFunctionBegin;
  PetscCall(FindLayout(x, &layout));
  *interleaved = layout.interleaved;
  *further     = layout.further;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The loops below take so many values at a time: whole points, and enough of them to fill the vector registers. */
static PetscInt Run(PetscInt fields)
{
  PetscInt run = fields;

  while (run % LANES && 2 * run <= MAX_RUN) run *= 2;
  return run;
}

/* Adds x, or with `square` its square, to the sums of a run; after multiplying it by the scale, unless that is NULL. */
SPECIALISED void AddUp(ptrdiff_t n, ptrdiff_t run, PetscBool square, const PetscScalar *restrict x,
                       const PetscScalar *restrict scale, PetscReal *restrict sum)
{
  Wide      lanes[LANES / WIDE] = {{0}}; /* stay in registers */
  ptrdiff_t i                   = 0;

  for (; run == LANES && i + LANES <= n; i += LANES) {
    for (ptrdiff_t q = 0; q < LANES / WIDE; q++) {
      Wide value = WideAt(x + i + WIDE * q);

      if (scale) value *= WideAt(scale + i + WIDE * q);
      if (square) value *= value;
      lanes[q] += value;
    }
  }
  if (run == LANES) memcpy(sum, lanes, sizeof(lanes));
  for (; i < n; i += run) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < PetscMin(run, n - i); j++) {
      const PetscScalar value = scale ? scale[i + j] * x[i + j] : x[i + j];

      sum[j] += square ? value * value : value;
    }
  }
}

SPECIALISED void AddMultiples(ptrdiff_t         n, const PetscReal *restrict factor, const PetscScalar *restrict scale,
                              const PetscScalar x[], PetscReal beta, PetscScalar y[])
{
#pragma omp simd
  for (ptrdiff_t j = 0; j < n; j++) y[j] = beta * y[j] + factor[j] * (scale ? scale[j] * scale[j] * x[j] : x[j]);
}

static PetscErrorCode Sum(Vec x, Vec scale, PetscInt fields, PetscBool square, PetscReal total[])
{
  const PetscScalar *values, *factors = NULL;
  Layout             layout;

  PetscFunctionBegin;
  PetscCall(LayoutAs(x, fields, &layout));

  const PetscInt run = Run(layout.interleaved), n = layout.length;
  PetscReal      sum[run + fields];

  memset(sum, 0, sizeof(sum));
  PetscCall(VecGetArrayRead(x, &values));
  if (scale) PetscCall(VecGetArrayRead(scale, &factors));
  if (!square) AddUp(n, run, PETSC_FALSE, values, NULL, sum);
  else if (factors) AddUp(n, run, PETSC_TRUE, values, factors, sum);
  else AddUp(n, run, PETSC_TRUE, values, NULL, sum);
  for (PetscInt j = layout.interleaved; j < run; j++) sum[j % layout.interleaved] += sum[j];
  for (PetscInt k = 0; k < layout.further; k++) {
    const PetscScalar value = k < layout.own ? values[n + k] * (factors ? factors[n + k] : 1) : 0;

    sum[layout.interleaved + k] = square ? value * value : value;
  }
  if (scale) PetscCall(VecRestoreArrayRead(scale, &factors));
  PetscCall(VecRestoreArrayRead(x, &values));
  PetscCallMPI(MPI_Allreduce(sum, total, (int)fields, MPIU_REAL, MPI_SUM, PetscObjectComm((PetscObject)x)));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldNorms(Vec x, Vec scale, PetscInt fields, PetscReal norms[])
{
  PetscFunctionBegin;
  PetscCall(Sum(x, scale, fields, PETSC_TRUE, norms));
  for (PetscInt f = 0; f < fields; f++) norms[f] = PetscSqrtReal(norms[f]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldSizes(Vec x, PetscInt fields, PetscReal fraction_of_mean, PetscReal sizes[])
{
  PetscReal sums[fields];
  PetscInt  total;
  Layout    layout;

  PetscFunctionBegin;
  PetscCall(LayoutAs(x, fields, &layout));
  PetscCall(VecGetSize(x, &total));
  PetscCall(Sum(x, NULL, fields, PETSC_TRUE, sizes));
  PetscCall(Sum(x, NULL, fields, PETSC_FALSE, sums));
  for (PetscInt f = 0; f < fields; f++) {
    const PetscReal mean =
      f < layout.interleaved ? PetscSqr(sums[f]) * layout.interleaved / (total - layout.further) : PetscSqr(sums[f]);

    sizes[f] = PetscSqrtReal(PetscMax(sizes[f] - mean, PetscSqr(fraction_of_mean) * mean));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGFieldAXPBY(Vec y, PetscInt fields, const PetscReal alpha[], Vec scale, Vec x, PetscReal beta)
{
  const PetscScalar *from, *factors = NULL;
  PetscScalar       *to;
  Layout             layout;

  PetscFunctionBegin;
  PetscCall(LayoutAs(x, fields, &layout));

  const PetscInt run = Run(layout.interleaved), n = layout.length;
  PetscReal      factor[run];

  memset(factor, 0, sizeof(factor));
  for (PetscInt j = 0; j < run; j++) factor[j] = alpha[j % layout.interleaved];
  PetscCall(VecGetArrayRead(x, &from));
  PetscCall(VecGetArray(y, &to));
  if (scale) PetscCall(VecGetArrayRead(scale, &factors));
  for (ptrdiff_t i = 0; i < n; i += run) {
    if (run != LANES || i + run > n)
      AddMultiples(PetscMin(run, n - i), factor, factors ? factors + i : NULL, from + i, beta, to + i);
    else if (factors) AddMultiples(LANES, factor, factors + i, from + i, beta, to + i);
    else AddMultiples(LANES, factor, NULL, from + i, beta, to + i);
  }
  AddMultiples(layout.own, alpha + layout.interleaved, factors ? factors + n : NULL, from + n, beta, to + n);
  if (scale) PetscCall(VecRestoreArrayRead(scale, &factors));
  PetscCall(VecRestoreArrayRead(x, &from));
  PetscCall(VecRestoreArray(y, &to));
  PetscFunctionReturn(PETSC_SUCCESS);
}
