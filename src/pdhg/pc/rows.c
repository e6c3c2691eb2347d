/* Tallies the entries of a matrix by field and offset. Every row counts: a sample would spoil the cancellations on
   which the mean row sum of a conservative term, such as Laplacian(c(x) u), depends. */
#include "pdhg/pc/pcfftimpl.h"

typedef struct {
  Mat             matrix;
  PCFFTStencil   *stencil;
  PetscInt        corner[3], size[3], first_row; /* this rank's block */
  PetscInt        parts[3];
  const PetscInt *counts[3], *starts; /* points of each part of an axis; first row of each rank */
  PetscInt        margin[3];          /* points from a boundary to the inside */

  /* A slot is a column's field and offset, numbered as the tallies of a row are. */
  PetscInt  slots;
  PetscInt *distance; /* from a point's first row to each slot's column, if both are on this rank */
  PetscInt *guess;    /* by field, the slots of the last row's entries */
} Reader;

/* The offset from a point to the point of a column, by the shorter way round a periodic axis. */
static PetscErrorCode Locate(const Reader *reader, const PetscInt point[3], PetscInt column, PetscInt offset[3])
{
  const PCFFTStencil *stencil = reader->stencil;
  PetscInt            rank;

  PetscFunctionBegin;
  PetscCall(PetscFindInt(column, reader->parts[0] * reader->parts[1] * reader->parts[2], reader->starts, &rank));
  if (rank < 0) rank = -rank - 2;

  PetscInt index = (column - reader->starts[rank]) / stencil->fields;

  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt part = rank % reader->parts[a], count = reader->counts[a][part], n = stencil->n[a];

    offset[a] = index % count - point[a];
    for (PetscInt p = 0; p < part; p++) offset[a] += reader->counts[a][p];
    if (stencil->periodic[a] && 2 * PetscAbsInt(offset[a]) > n) offset[a] -= offset[a] > 0 ? n : -n;
    rank /= reader->parts[a];
    index /= count;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* An entry beyond the reach goes to the nearest offset, so that the row keeps its sum. */
static PetscErrorCode FindSlot(const Reader *reader, const PetscInt point[3], PetscInt column, PetscInt *slot)
{
  const PetscInt *reach = reader->stencil->reach;
  PetscInt        offset[3];

  PetscFunctionBegin;
  PetscCall(Locate(reader, point, column, offset));
  *slot = column % reader->stencil->fields;
  for (PetscInt a = 2; a >= 0; a--)
    *slot = *slot * (2 * reach[a] + 1) + reach[a] + PetscClipInterval(offset[a], -reach[a], reach[a]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix may reach further than the DMDA's ghosts, so the rows at the middle of the grid have a say. */
static PetscErrorCode FindReach(const Reader *reader, PetscInt width)
{
  PCFFTStencil *stencil = reader->stencil;
  PetscInt      middle[3], index = 0, count, offset[3];
  PetscBool     mine = PETSC_TRUE;

  PetscFunctionBegin;
  for (PetscInt a = 2; a >= 0; a--) {
    middle[a]         = stencil->n[a] / 2;
    stencil->reach[a] = PetscMin(width, middle[a]);
    index             = index * reader->size[a] + middle[a] - reader->corner[a];
    if (middle[a] < reader->corner[a] || middle[a] >= reader->corner[a] + reader->size[a]) mine = PETSC_FALSE;
  }
  for (PetscInt f = 0; mine && f < stencil->fields; f++) {
    const PetscInt row = reader->first_row + index * stencil->fields + f, *columns;

    PetscCall(MatGetRow(reader->matrix, row, &count, &columns, NULL));
    for (PetscInt k = 0; k < count; k++) {
      PetscCall(Locate(reader, middle, columns[k], offset));
      for (PetscInt a = 0; a < 3; a++) stencil->reach[a] = PetscMax(stencil->reach[a], PetscAbsInt(offset[a]));
    }
    PetscCall(MatRestoreRow(reader->matrix, row, &count, &columns, NULL));
  }
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, stencil->reach, 3, MPIU_INT, MPI_MAX, PetscObjectComm((PetscObject)reader->matrix)));
  stencil->offsets = (2 * stencil->reach[0] + 1) * (2 * stencil->reach[1] + 1) * (2 * stencil->reach[2] + 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode ReaderSetUp(Reader *reader, DM da)
{
  static const PetscInt one     = 1;
  PCFFTStencil         *stencil = reader->stencil;
  PetscInt             *n = stencil->n, *parts = reader->parts, *corner = reader->corner, *size = reader->size;
  PetscInt              width, offset[3];
  DMBoundaryType        boundary[3];

  PetscFunctionBegin;
  PetscCall(DMDAGetInfo(da, &stencil->dim, &n[0], &n[1], &n[2], &parts[0], &parts[1], &parts[2], &stencil->fields,
                        &width, &boundary[0], &boundary[1], &boundary[2], NULL));
  PetscCall(DMDAGetCorners(da, &corner[0], &corner[1], &corner[2], &size[0], &size[1], &size[2]));
  PetscCall(DMDAGetOwnershipRanges(da, &reader->counts[0], &reader->counts[1], &reader->counts[2]));
  PetscCall(MatGetOwnershipRanges(reader->matrix, &reader->starts));
  PetscCall(MatGetOwnershipRange(reader->matrix, &reader->first_row, NULL));
  for (PetscInt a = 0; a < 3; a++) {
    stencil->periodic[a] = (PetscBool)(a >= stencil->dim || boundary[a] == DM_BOUNDARY_PERIODIC);
    if (a < stencil->dim) continue;
    n[a] = parts[a]   = 1;
    reader->counts[a] = &one;
  }
  PetscCall(FindReach(reader, width));
  /* One more than the reach, because a row may have lost its entry for a Dirichlet point. */
  for (PetscInt a = 0; a < 3; a++)
    reader->margin[a] = stencil->periodic[a] ? 0 : PetscMin(stencil->reach[a] + 1, (n[a] - 1) / 2);
  reader->slots = stencil->fields * stencil->offsets;
  PetscCall(PetscCalloc2(reader->slots, &reader->distance, (size_t)stencil->fields * reader->slots, &reader->guess));
  for (PetscInt s = 0; s < reader->slots; s++) {
    PCFFTOffset(stencil, s % stencil->offsets, offset);
    reader->distance[s] =
      (offset[0] + size[0] * (offset[1] + size[1] * offset[2])) * stencil->fields + s / stencil->offsets;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

enum { MAX_SETS = 7 }; /* that hold one point */

static PetscInt FindSets(const Reader *reader, const PetscInt point[3], PetscInt sets[MAX_SETS])
{
  const PetscInt *n = reader->stencil->n, *margin = reader->margin;
  PetscInt        near = 0, count = 1;

  for (PetscInt a = 0; a < 3; a++) near += point[a] < margin[a] || point[a] >= n[a] - margin[a];
  sets[0] = near ? PCFFT_NOT_INSIDE : PCFFT_INSIDE;
  for (PetscInt a = 0; a < 3 && near <= 1; a++) {
    for (PetscInt side = 0; margin[a] && side < 2; side++) {
      const PetscInt depth = side ? n[a] - 1 - point[a] : point[a];

      if (depth == (near ? 0 : margin[a])) sets[count++] = PCFFTBoundarySet(a, side, (PetscBool)!near);
    }
  }
  return count;
}

static inline void Add(PCFFTTally *tally, PetscReal value)
{
  tally->sum += value;
  tally->count += 1;
  tally->low  = PetscMin(tally->low, value);
  tally->high = PetscMax(tally->high, value);
}

/* Away from the edges of this rank's block, a row nearly always has the slots of the last, which is quick to check. */
static PetscErrorCode ReadPoint(const Reader *reader, const PetscInt point[3], PetscInt first_row)
{
  PCFFTStencil *stencil = reader->stencil;
  PetscInt      sets[MAX_SETS], count, slot;
  PetscBool     deep = PETSC_TRUE;

  PetscFunctionBegin;
  const PetscInt n_sets = FindSets(reader, point, sets);

  for (PetscInt s = 0; s < n_sets; s++) stencil->points[sets[s]]++;
  for (PetscInt a = 0; a < 3; a++) {
    const PetscInt local = point[a] - reader->corner[a];

    if (local < stencil->reach[a] || local >= reader->size[a] - stencil->reach[a]) deep = PETSC_FALSE;
  }
  for (PetscInt f = 0; f < stencil->fields; f++) {
    PetscInt          *guess = reader->guess + f * reader->slots;
    PCFFTTally        *tally = PCFFTBlock(stencil, sets[0], f, 0);
    const PetscInt    *columns;
    const PetscScalar *values;

    PetscCall(MatGetRow(reader->matrix, first_row + f, &count, &columns, &values));
    for (PetscInt k = 0; k < count; k++) {
      if (values[k] == 0) continue;
      if (!deep || k >= reader->slots) PetscCall(FindSlot(reader, point, columns[k], &slot));
      else {
        if (first_row + reader->distance[guess[k]] != columns[k])
          PetscCall(FindSlot(reader, point, columns[k], &guess[k]));
        slot = guess[k];
      }
      Add(&tally[slot], values[k]);
      for (PetscInt s = 1; s < n_sets; s++) Add(PCFFTBlock(stencil, sets[s], f, 0) + slot, values[k]);
    }
    PetscCall(MatRestoreRow(reader->matrix, first_row + f, &count, &columns, &values));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Joins the ranks' tallies, and counts the entries that a row lacks as zeros. */
static PetscErrorCode Join(MPI_Comm comm, PCFFTStencil *stencil, PetscInt sets, PetscInt per_set)
{
  const PetscInt n = sets * per_set;
  PetscReal     *sums, *ends;

  PetscFunctionBegin;
  PetscCall(PetscMalloc2(2 * (size_t)n, &sums, 2 * (size_t)n, &ends));
  for (PetscInt i = 0; i < n; i++) {
    sums[i]     = stencil->tally[i].sum;
    sums[n + i] = stencil->tally[i].count;
    ends[i]     = -stencil->tally[i].low;
    ends[n + i] = stencil->tally[i].high;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, stencil->points, (int)sets, MPIU_REAL, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sums, 2 * (int)n, MPIU_REAL, MPI_SUM, comm));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, ends, 2 * (int)n, MPIU_REAL, MPI_MAX, comm));
  for (PetscInt i = 0; i < n; i++) {
    PCFFTTally     *tally  = &stencil->tally[i];
    const PetscReal points = stencil->points[i / per_set];

    *tally = (PCFFTTally){.sum = sums[i], .count = sums[n + i], .low = -ends[i], .high = ends[n + i]};
    if (tally->count < points || points == 0) Add(tally, 0);
    tally->count = points;
  }
  PetscCall(PetscFree2(sums, ends));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PCFFTReadStencil(DM da, Mat matrix, PCFFTStencil *stencil)
{
  Reader reader = {.matrix = matrix, .stencil = stencil};

  PetscFunctionBegin;
  PetscCall(PetscFree(stencil->tally));
  *stencil = (PCFFTStencil){0};
  PetscCall(ReaderSetUp(&reader, da));

  const PetscInt  sets = PCFFT_FIRST_BOUNDARY + 4 * stencil->dim, n = sets * stencil->fields * reader.slots;
  const PetscInt *corner = reader.corner, *size = reader.size;
  PetscInt        row = reader.first_row;

  PetscCall(PetscMalloc1(n, &stencil->tally));
  for (PetscInt i = 0; i < n; i++) stencil->tally[i] = (PCFFTTally){.low = PETSC_MAX_REAL, .high = -PETSC_MAX_REAL};
  for (PetscInt k = corner[2]; k < corner[2] + size[2]; k++)
    for (PetscInt j = corner[1]; j < corner[1] + size[1]; j++)
      for (PetscInt i = corner[0]; i < corner[0] + size[0]; i++, row += stencil->fields)
        PetscCall(ReadPoint(&reader, (PetscInt[]){i, j, k}, row));
  PetscCall(PetscFree2(reader.distance, reader.guess));
  PetscCall(Join(PetscObjectComm((PetscObject)matrix), stencil, sets, stencil->fields * reader.slots));
  PetscFunctionReturn(PETSC_SUCCESS);
}
