#include "rd/grid/stencil.h"

static PetscInt FaceSize(const RDStencil *stencil, PetscInt axis)
{
  return stencil->grid->points / stencil->grid->count[axis] * stencil->components;
}

/* If the rows are whole, their ends are dealt with as they come, while they are in cache. */
static PetscBool HasGhosts(const RDStencil *stencil, PetscInt axis)
{
  return (PetscBool)(stencil->weight[axis] != 0 && (axis > 0 || stencil->grid->parts[0] > 1));
}

PetscErrorCode RDStencilSetUp(RDStencil *stencil, RDGrid grid, RDOperatorKind kind, PetscInt axis, PetscInt components,
                              const RDWalls walls[])
{
  const PetscBool central = (PetscBool)(kind == RD_OPERATOR_CENTRAL_DIFFERENCE);
  PetscMPIInt     rank, step = 1;

  PetscFunctionBegin;
  *stencil = (RDStencil){.grid = grid, .components = components, .sign = central ? -1 : 1};
  PetscCall(PetscCommDuplicate(grid->comm, &stencil->comm, &stencil->tag));
  PetscCallMPI(MPI_Comm_rank(grid->comm, &rank));
  for (PetscInt a = 0; a < grid->dim; step *= grid->parts[a++]) {
    const PetscInt parts = grid->parts[a], part = rank / step % parts;

    if (a != axis && (central || kind == RD_OPERATOR_SECOND_DIFFERENCE)) continue;
    stencil->weight[a] = central ? 0.5 / grid->h[a] : 1 / PetscSqr(grid->h[a]);
    for (PetscInt c = 0; c < components; c++) stencil->mirror[a][c] = walls[c].axis[a] == RD_DIRICHLET ? -1 : 1;
    for (PetscInt side = 0; side < 2; side++) {
      const PetscInt  next = part + 2 * side - 1;
      const PetscBool wall = (PetscBool)(walls[0].axis[a] != RD_PERIODIC && (next < 0 || next >= parts));

      stencil->neighbour[a][side] = wall ? MPI_PROC_NULL : rank + ((next + parts) % parts - part) * step;
      if (!HasGhosts(stencil, a)) continue;
      PetscCall(PetscMalloc1(FaceSize(stencil, a), &stencil->ghost[a][side]));
      if (parts > 1) PetscCall(PetscMalloc1(FaceSize(stencil, a), &stencil->outgoing[a][side]));
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDStencilReset(RDStencil *stencil)
{
  PetscFunctionBegin;
  if (!stencil->grid) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt a = 0; a < 3; a++) {
    for (PetscInt side = 0; side < 2; side++) {
      PetscCall(PetscFree(stencil->ghost[a][side]));
      PetscCall(PetscFree(stencil->outgoing[a][side]));
    }
  }
  PetscCall(PetscCommDestroy(&stencil->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static void CopyFace(const RDStencil *stencil, PetscInt axis, PetscInt side, PetscScalar face[])
{
  const PetscInt *count = stencil->grid->count, size = FaceSize(stencil, axis);
  const PetscInt  run = stencil->components * (axis > 0 ? count[0] : 1) * (axis > 1 ? count[1] : 1);

  for (PetscInt i = 0; i < size; i += run)
    memcpy(face + i, stencil->operand + i * count[axis] + side * (count[axis] - 1) * run, run * sizeof(*face));
}

static void MirrorFace(const RDStencil *stencil, PetscInt axis, PetscInt side)
{
  PetscScalar   *ghost = stencil->ghost[axis][side];
  const PetscInt size  = FaceSize(stencil, axis);

  CopyFace(stencil, axis, side, ghost);
  for (PetscInt c = 0; c < stencil->components; c++)
    for (PetscInt i = c; stencil->mirror[axis][c] < 0 && i < size; i += stencil->components) ghost[i] = -ghost[i];
}

PetscErrorCode RDStencilLoad(RDStencil *stencil, const PetscScalar operand[])
{
  MPI_Request requests[12];
  PetscMPIInt n = 0;

  PetscFunctionBegin;
  stencil->operand = operand;
  for (PetscInt a = 0; a < stencil->grid->dim; a++) {
    const PetscMPIInt size = (PetscMPIInt)FaceSize(stencil, a), *neighbour = stencil->neighbour[a];

    for (PetscInt side = 0; side < 2 && HasGhosts(stencil, a); side++) {
      if (neighbour[side] == MPI_PROC_NULL) MirrorFace(stencil, a, side);
      else if (stencil->grid->parts[a] == 1) CopyFace(stencil, a, 1 - side, stencil->ghost[a][side]);
      else
        PetscCallMPI(MPI_Irecv(stencil->ghost[a][side], size, MPIU_SCALAR, neighbour[side], stencil->tag, stencil->comm,
                               &requests[n++]));
    }
    /* The high face goes first: if both neighbours are one rank, it first expects its low ghosts. */
    for (PetscInt side = 1; side >= 0; side--) {
      if (!stencil->outgoing[a][side] || neighbour[side] == MPI_PROC_NULL) continue;
      CopyFace(stencil, a, side, stencil->outgoing[a][side]);
      PetscCallMPI(MPI_Isend(stencil->outgoing[a][side], size, MPIU_SCALAR, neighbour[side], stencil->tag,
                             stencil->comm, &requests[n++]));
    }
  }
  if (n) PetscCallMPI(MPI_Waitall(n, requests, MPI_STATUSES_IGNORE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A row, and its neighbours on the other axes that take part. */
typedef struct {
  const PetscScalar *self, *below[2], *above[2];
  PetscReal          along, across[2], sign;
} Row;

/* Differences first: they are exact for a constant, and keep the round-off of stiff terms small. */
static inline PetscScalar Point(const Row *row, PetscInt axes, ptrdiff_t i, PetscScalar left, PetscScalar right)
{
  const PetscScalar u   = row->self[i];
  PetscScalar       sum = row->along * ((right - u) + row->sign * (left - u));

  if (axes > 0) sum += row->across[0] * ((row->above[0][i] - u) + row->sign * (row->below[0][i] - u));
  if (axes > 1) sum += row->across[1] * ((row->above[1][i] - u) + row->sign * (row->below[1][i] - u));
  return sum;
}

/* The value beyond one end of row number r. */
static inline PetscScalar Beyond(const RDStencil *stencil, const Row *row, PetscInt r, PetscInt side, PetscInt c)
{
  const PetscInt components = stencil->components, last = (stencil->grid->count[0] - 1) * components;

  if (stencil->ghost[0][side]) return stencil->ghost[0][side][r * components + c];
  if (stencil->neighbour[0][side] == MPI_PROC_NULL) return stencil->mirror[0][c] * row->self[side * last + c];
  return row->self[(1 - side) * last + c];
}

/* Values [begin, end) of row number r. The vector loop runs over the ends of the row as if the array's neighbouring
   rows continued it, which keeps it whole and aligned; the ends are then put right. */
static inline __attribute__((always_inline)) void ApplyRow(const RDStencil *stencil, Row row, PetscInt axes, PetscInt r,
                                                           ptrdiff_t begin, ptrdiff_t end, PetscScalar *restrict out)
{
  const ptrdiff_t step = stencil->components, length = stencil->grid->count[0] * step, last = length - step;
  const ptrdiff_t from = r == 0 ? PetscMax(begin, step) : begin;
  const ptrdiff_t to   = (r + 1) * stencil->grid->count[0] == stencil->grid->points ? PetscMin(end, last) : end;

#pragma omp simd
  for (ptrdiff_t i = from; i < to; i++) out[i - begin] = Point(&row, axes, i, row.self[i - step], row.self[i + step]);
  for (PetscInt c = 0; c < step; c++) {
    if (begin == 0)
      out[c] = Point(&row, axes, c, Beyond(stencil, &row, r, 0, c),
                     last ? row.self[step + c] : Beyond(stencil, &row, r, 1, c));
    if (end == length && last)
      out[last + c - begin] = Point(&row, axes, last + c, row.self[last + c - step], Beyond(stencil, &row, r, 1, c));
  }
}

void RDStencilApply(RDStencil *stencil, PetscInt first, PetscInt n, PetscScalar out[])
{
  const PetscInt *count = stencil->grid->count, components = stencil->components;
  const ptrdiff_t length = count[0] * components;
  PetscInt        r = stencil->next.r, i = stencil->next.i, j = stencil->next.j, k = stencil->next.k;

  if (first != stencil->next.first) {
    r = first / count[0];
    i = first % count[0];
    j = r % count[1];
    k = r / count[1];
  }
  stencil->next.first = first + n;
  while (n > 0) {
    const PetscInt part = PetscMin(n, count[0] - i);
    Row            row  = {.self = stencil->operand + r * length, .along = stencil->weight[0], .sign = stencil->sign};
    PetscInt       axes = 0;

    if (stencil->weight[1] != 0) {
      row.below[axes]    = j > 0 ? row.self - length : stencil->ghost[1][0] + k * length;
      row.above[axes]    = j < count[1] - 1 ? row.self + length : stencil->ghost[1][1] + k * length;
      row.across[axes++] = stencil->weight[1];
    }
    if (stencil->weight[2] != 0) {
      row.below[axes]    = k > 0 ? row.self - count[1] * length : stencil->ghost[2][0] + j * length;
      row.above[axes]    = k < count[2] - 1 ? row.self + count[1] * length : stencil->ghost[2][1] + j * length;
      row.across[axes++] = stencil->weight[2];
    }
    if (axes == 0) ApplyRow(stencil, row, 0, r, i * components, (i + part) * components, out);
    else if (axes == 1) ApplyRow(stencil, row, 1, r, i * components, (i + part) * components, out);
    else ApplyRow(stencil, row, 2, r, i * components, (i + part) * components, out);
    out += part * components;
    n -= part;
    i += part;
    if (i < count[0]) break;
    i = 0;
    r++;
    j = j + 1 < count[1] ? j + 1 : 0;
    k += !j;
  }
  stencil->next.r = r;
  stencil->next.i = i;
  stencil->next.j = j;
  stencil->next.k = k;
}
