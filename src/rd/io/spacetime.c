/* Samples of a 1-D run for its space-time pictures, which so do not depend on the number of snapshots. */
#include "rd/io/picture.h"

static PetscInt RowLength(RD rd)
{
  return rd->model.fields * rd->output->spacetime.columns;
}

PetscErrorCode RDSpacetimeSetUp(RD rd)
{
  RDSpacetime *spacetime = &rd->output->spacetime;

  PetscFunctionBegin;
  if (rd->grid->dim != 1 || spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  spacetime->stride  = RDThinningStride(rd->grid->n[0], RD_SPACETIME_COLUMNS);
  spacetime->columns = RDThinnedCount(rd->grid->n[0], RD_SPACETIME_COLUMNS);
  PetscCall(PetscCalloc1((RD_SPACETIME_ROWS + 1) * RowLength(rd), &spacetime->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRow(RD rd)
{
  RDSpacetime       *spacetime = &rd->output->spacetime;
  const PetscInt     fields = rd->model.fields, start = rd->grid->start[0], stride = spacetime->stride;
  PetscReal         *row = spacetime->value + spacetime->rows * RowLength(rd);
  const PetscScalar *u;

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(row, RowLength(rd)));
  PetscCall(VecGetArrayRead(rd->solution, &u));
  for (PetscInt c = (start + stride - 1) / stride; c * stride < start + rd->grid->count[0]; c++)
    for (PetscInt f = 0; f < fields; f++) row[f * spacetime->columns + c] = u[(c * stride - start) * fields + f];
  PetscCall(VecRestoreArrayRead(rd->solution, &u));
  spacetime->time[spacetime->rows++] = rd->record.time;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Widens the gap so that at most about half of the rows remain. */
static PetscErrorCode Thin(RD rd)
{
  RDSpacetime   *spacetime = &rd->output->spacetime;
  const PetscInt length    = RowLength(rd);
  PetscInt       kept      = 1;

  PetscFunctionBegin;
  spacetime->gap = 2 * (spacetime->time[spacetime->rows - 1] - spacetime->time[0]) / RD_SPACETIME_ROWS;
  for (PetscInt r = 1; r < spacetime->rows && kept <= RD_SPACETIME_ROWS / 2; r++) {
    if (spacetime->time[r] < spacetime->time[kept - 1] + spacetime->gap) continue;
    PetscCall(PetscArraymove(spacetime->value + kept * length, spacetime->value + r * length, length));
    spacetime->time[kept++] = spacetime->time[r];
  }
  spacetime->rows = kept;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpacetimeSample(RD rd)
{
  const RDSpacetime *spacetime = &rd->output->spacetime;

  PetscFunctionBegin;
  if (!spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  if (spacetime->rows && rd->record.time < spacetime->time[spacetime->rows - 1] + spacetime->gap)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddRow(rd));
  if (spacetime->rows >= RD_SPACETIME_ROWS) PetscCall(Thin(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpacetimeGather(RD rd)
{
  RDSpacetime      *spacetime = &rd->output->spacetime;
  const PetscMPIInt n         = (PetscMPIInt)(spacetime->rows * RowLength(rd));
  const PetscBool   root      = rd->output->root;

  PetscFunctionBegin;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Reduce(root ? MPI_IN_PLACE : spacetime->value, root ? spacetime->value : NULL, n, MPIU_REAL, MPI_SUM,
                          0, rd->grid->comm));
  if (!root) PetscCall(PetscArrayzero(spacetime->value, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpacetimeFinish(RD rd)
{
  const RDSpacetime *spacetime = &rd->output->spacetime;

  PetscFunctionBegin;
  if (spacetime->rows && rd->record.time > spacetime->time[spacetime->rows - 1]) PetscCall(AddRow(rd));
  PetscCall(RDSpacetimeGather(rd));
  PetscFunctionReturn(PETSC_SUCCESS);
}
