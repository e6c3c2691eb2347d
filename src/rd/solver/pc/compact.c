#include "rd/solver/pc/compact.h"

enum { FEW = 16 };   /* at most one entry in so many is off its level */
enum { LANES = 32 }; /* the points that a loop takes at a time */

/* An entry within this fraction of its level is on it: a transform has left that round-off. */
static const PetscReal LEVEL = 1e-13;

PetscErrorCode RDCompactSet(RDCompact *compact, RDGrid grid, Vec v)
{
  const PetscInt fields = grid->fields, room = grid->points * fields / FEW;
  const PetscInt middle =
    (grid->count[2] / 2 * grid->count[1] + grid->count[1] / 2) * grid->count[0] + grid->count[0] / 2;
  const PetscScalar *x;
  int                fits = 1;

  PetscFunctionBegin;
  if (!compact->index) PetscCall(PetscMalloc2(room + 1, &compact->index, room + 1, &compact->excess));
  compact->n      = 0;
  compact->sparse = PETSC_TRUE;
  PetscCall(VecGetArrayRead(v, &x));
  for (PetscInt f = 0; f < fields; f++) {
    const PetscScalar level = compact->level[f] = grid->points ? x[middle * fields + f] : 0;

    if (level != 0) compact->sparse = PETSC_FALSE;
    for (PetscInt i = f; i < grid->points * fields && fits; i += fields) {
      if (fabs(x[i] - level) <= LEVEL * fabs(level)) continue;
      compact->index[compact->n]  = i;
      compact->excess[compact->n] = x[i] - level;
      fits                        = ++compact->n <= room;
    }
  }
  PetscCall(VecRestoreArrayRead(v, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &fits, 1, MPI_INT, MPI_LAND, grid->comm));
  compact->of = fits ? v : NULL;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCompactFill(RDCompact *compact, RDGrid grid, const PetscScalar level[], Vec v)
{
  const ptrdiff_t n = (ptrdiff_t)grid->points * grid->fields, run = (ptrdiff_t)LANES * grid->fields;
  PetscScalar    *out, levels[LANES * RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscArraycpy(compact->level, level, grid->fields));
  compact->of     = v;
  compact->n      = 0;
  compact->sparse = PETSC_FALSE;
  for (ptrdiff_t j = 0; j < run; j++) levels[j] = level[j % grid->fields];
  PetscCall(VecGetArrayWrite(v, &out));
  for (ptrdiff_t i = 0; i < n; i += run) PetscCall(PetscArraycpy(out + i, levels, PetscMin(run, n - i)));
  PetscCall(PetscArrayzero(out + n, grid->own_scalars));
  PetscCall(VecRestoreArrayWrite(v, &out));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCompactReset(RDCompact *compact)
{
  compact->of = NULL;
  return PetscFree2(compact->index, compact->excess);
}

PetscErrorCode RDCompactDot(const RDCompact *compact, RDGrid grid, Vec x, PetscScalar *dot)
{
  const ptrdiff_t    n = (ptrdiff_t)grid->points * grid->fields, run = (ptrdiff_t)LANES * grid->fields;
  const PetscScalar *in;
  PetscScalar        sum[LANES * RD_MAX_FIELDS];

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(sum, run));
  PetscCall(VecGetArrayRead(x, &in));
  for (ptrdiff_t i = 0; i < n && !compact->sparse; i += run) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < PetscMin(run, n - i); j++) sum[j] += in[i + j];
  }
  *dot = 0;
  for (ptrdiff_t j = 0; j < run; j++) *dot += compact->level[j % grid->fields] * sum[j];
  for (PetscInt k = 0; k < compact->n; k++) *dot += compact->excess[k] * in[compact->index[k]];
  PetscCall(VecRestoreArrayRead(x, &in));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, dot, 1, MPIU_SCALAR, MPI_SUM, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDCompactAdd(const RDCompact *compact, RDGrid grid, Vec y, PetscScalar c, Vec w)
{
  const ptrdiff_t    n = (ptrdiff_t)grid->points * grid->fields, run = (ptrdiff_t)LANES * grid->fields;
  const PetscScalar *in = NULL;
  PetscScalar       *out, shift[LANES * RD_MAX_FIELDS] = {0};

  PetscFunctionBegin;
  for (ptrdiff_t j = 0; j < run; j++) shift[j] = c * compact->level[j % grid->fields];
  if (w != y) PetscCall(VecGetArrayRead(y, &in));
  PetscCall(in ? VecGetArrayWrite(w, &out) : VecGetArray(w, &out));

  const PetscScalar *from = in ? in : out;

  for (ptrdiff_t i = 0; i < n && (in || !compact->sparse); i += run) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < PetscMin(run, n - i); j++) out[i + j] = from[i + j] + shift[j];
  }
  for (ptrdiff_t i = n; i < RDGridEntries(grid); i++) out[i] = from[i];
  for (PetscInt k = 0; k < compact->n; k++) out[compact->index[k]] += c * compact->excess[k];
  PetscCall(in ? VecRestoreArrayWrite(w, &out) : VecRestoreArray(w, &out));
  if (in) PetscCall(VecRestoreArrayRead(y, &in));
  PetscFunctionReturn(PETSC_SUCCESS);
}
