#include "pdhg/fft/slabs.h"

/* The part of an axis that holds index i, and i's place within it. */
static PetscInt Locate(const PetscInt counts[], PetscInt *i)
{
  PetscInt part = 0;

  while (*i >= counts[part]) *i -= counts[part++];
  return part;
}

static PetscErrorCode SetUpRedistribution(FFTSlabs *slabs, PetscInt dim, const PetscInt n[3], const PetscInt parts[3],
                                          const PetscInt *const counts[3])
{
  const PetscInt slice = n[0] * (dim == 3 ? n[1] : 1), points = slice * slabs->slices;
  PetscSFNode   *owner;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(points, &owner));
  for (PetscInt p = 0; p < points; p++) {
    const PetscInt64 global = (PetscInt64)slabs->first[slabs->rank] * slice + p;
    PetscInt         i = global % n[0], j = global / n[0] % n[1], k = global / n[0] / n[1];
    const PetscInt   a = Locate(counts[0], &i), b = Locate(counts[1], &j), c = Locate(counts[2], &k);

    owner[p].rank  = a + parts[0] * (b + parts[1] * c);
    owner[p].index = i + counts[0][a] * (j + counts[1][b] * k);
  }
  PetscCall(PetscSFCreate(slabs->comm, &slabs->sf));
  PetscCall(PetscSFSetGraph(slabs->sf, slabs->block_points, points, NULL, PETSC_OWN_POINTER, owner, PETSC_OWN_POINTER));
  PetscCallMPI(MPI_Type_contiguous((PetscMPIInt)slabs->fields, MPIU_SCALAR, &slabs->unit));
  PetscCallMPI(MPI_Type_commit(&slabs->unit));
  PetscCall(FFTAllocate((size_t)points * slabs->fields, &slabs->slab));
  PetscCall(FFTAllocate((size_t)slabs->block_points * slabs->fields, &slabs->block));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSlabsSetUp(FFTSlabs *slabs, DM da, PetscInt fields)
{
  const PetscInt one = 1, *counts[3];
  PetscInt       dim, n[3], parts[3], mine[3];

  PetscFunctionBegin;
  PetscCall(PetscCommDuplicate(PetscObjectComm((PetscObject)da), &slabs->comm, &slabs->tag));
  PetscCallMPI(MPI_Comm_rank(slabs->comm, &slabs->rank));
  PetscCallMPI(MPI_Comm_size(slabs->comm, &slabs->size));
  PetscCall(
    DMDAGetInfo(da, &dim, &n[0], &n[1], &n[2], &parts[0], &parts[1], &parts[2], NULL, NULL, NULL, NULL, NULL, NULL));
  PetscCall(DMDAGetOwnershipRanges(da, &counts[0], &counts[1], &counts[2]));
  PetscCall(DMDAGetCorners(da, NULL, NULL, NULL, &mine[0], &mine[1], &mine[2]));
  for (PetscInt a = dim; a < 3; a++) {
    n[a] = parts[a] = 1;
    counts[a]       = &one;
  }
  slabs->fields       = fields;
  slabs->block_points = mine[0] * mine[1] * mine[2];

  const PetscInt  last = PetscClipInterval(dim - 1, 1, 2), total = n[last];
  const PetscBool same = (PetscBool)(parts[last] == slabs->size);

  PetscCall(PetscCalloc1(slabs->size + 1, &slabs->first));
  PetscCall(PetscCalloc1(slabs->size + 1, &slabs->column));
  for (PetscMPIInt r = 0; r < slabs->size; r++)
    slabs->first[r + 1] = slabs->first[r] + (same ? counts[last][r] : total / slabs->size + (r < total % slabs->size));
  slabs->slices = slabs->first[slabs->rank + 1] - slabs->first[slabs->rank];
  if (!same) PetscCall(SetUpRedistribution(slabs, dim, n, parts, counts));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each field, `rows` runs of `width` values. */
static PetscErrorCode CreateType(const FFTSlabs *slabs, PetscInt rows, ptrdiff_t width, ptrdiff_t pitch,
                                 MPI_Datatype *type)
{
  MPI_Datatype field;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Type_vector((int)rows, (int)width, (int)pitch, MPIU_SCALAR, &field));
  PetscCallMPI(MPI_Type_create_hvector((int)slabs->fields, 1, slabs->field_pitch * sizeof(PetscScalar), field, type));
  PetscCallMPI(MPI_Type_commit(type));
  PetscCallMPI(MPI_Type_free(&field));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSlabsSetUpExchange(FFTSlabs *slabs)
{
  const PetscMPIInt me = slabs->rank, size = slabs->size;
  const ptrdiff_t   width = slabs->column[me + 1] - slabs->column[me], pitch = width / 16 * 16 + 24;
  ptrdiff_t         end = slabs->slices * slabs->slice_pitch;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(slabs->first[size], &slabs->row));
  for (PetscMPIInt r = 0; r < size; r++) {
    for (PetscInt j = slabs->first[r]; j < slabs->first[r + 1]; j++) {
      slabs->row[j] = r == me ? (j - slabs->first[r]) * slabs->slice_pitch + slabs->column[me] : end;
      if (r != me) end += pitch;
    }
  }
  slabs->field_pitch = end;
  PetscCall(FFTAllocate((size_t)end * slabs->fields + 64, &slabs->work));
  PetscCall(PetscMalloc3(size, &slabs->in_slab, size, &slabs->in_columns, 2 * size, &slabs->requests));
  for (PetscMPIInt r = 0; r < size; r++) {
    PetscCall(CreateType(slabs, slabs->slices, slabs->column[r + 1] - slabs->column[r], slabs->slice_pitch,
                         &slabs->in_slab[r]));
    PetscCall(CreateType(slabs, slabs->first[r + 1] - slabs->first[r], width, pitch, &slabs->in_columns[r]));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSlabsReset(FFTSlabs *slabs)
{
  PetscFunctionBegin;
  for (PetscMPIInt r = 0; slabs->in_slab && r < slabs->size; r++) {
    PetscCallMPI(MPI_Type_free(&slabs->in_slab[r]));
    PetscCallMPI(MPI_Type_free(&slabs->in_columns[r]));
  }
  PetscCall(PetscFree3(slabs->in_slab, slabs->in_columns, slabs->requests));
  if (slabs->sf) {
    PetscCall(PetscSFDestroy(&slabs->sf));
    PetscCallMPI(MPI_Type_free(&slabs->unit));
  }
  FFTFree(&slabs->slab);
  FFTFree(&slabs->block);
  FFTFree(&slabs->work);
  PetscCall(PetscFree(slabs->first));
  PetscCall(PetscFree(slabs->column));
  PetscCall(PetscFree(slabs->row));
  PetscCall(PetscCommDestroy(&slabs->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSlabsFromBlocks(FFTSlabs *slabs, const PetscScalar block[])
{
  PetscFunctionBegin;
  PetscCall(PetscSFBcastBegin(slabs->sf, slabs->unit, block, slabs->slab, MPI_REPLACE));
  PetscCall(PetscSFBcastEnd(slabs->sf, slabs->unit, block, slabs->slab, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode FFTSlabsToBlocks(FFTSlabs *slabs)
{
  PetscFunctionBegin;
  PetscCall(PetscSFReduceBegin(slabs->sf, slabs->unit, slabs->slab, slabs->block, MPI_REPLACE));
  PetscCall(PetscSFReduceEnd(slabs->sf, slabs->unit, slabs->slab, slabs->block, MPI_REPLACE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A rank's own columns stay where they are: `row` points at them. */
PetscErrorCode FFTSlabsExchange(FFTSlabs *slabs, PetscBool to_columns)
{
  PetscMPIInt n = 0;

  PetscFunctionBegin;
  for (PetscMPIInt i = 1; i < slabs->size; i++) {
    const PetscMPIInt r     = (slabs->rank + i) % slabs->size;
    const PetscBool   empty = (PetscBool)(slabs->first[r] == slabs->first[r + 1]);
    PetscScalar *place[2]   = {slabs->work + slabs->column[r], slabs->work + (empty ? 0 : slabs->row[slabs->first[r]])};
    MPI_Datatype type[2]    = {slabs->in_slab[r], slabs->in_columns[r]};

    PetscCallMPI(MPI_Irecv(place[to_columns], 1, type[to_columns], r, slabs->tag, slabs->comm, &slabs->requests[n++]));
    PetscCallMPI(
      MPI_Isend(place[!to_columns], 1, type[!to_columns], r, slabs->tag, slabs->comm, &slabs->requests[n++]));
  }
  if (n) PetscCallMPI(MPI_Waitall(n, slabs->requests, MPI_STATUSES_IGNORE));
  PetscFunctionReturn(PETSC_SUCCESS);
}
