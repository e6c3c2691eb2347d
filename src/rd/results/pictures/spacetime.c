/* Samples of a 1-D run for its space-time pictures, which so do not depend on the number of snapshots. */
#include "rd/results/pictures/picture.h"

static PetscInt RowLength(RDOutput output)
{
  return RDShownFields(output->system) * output->spacetime.columns;
}

PetscErrorCode RDSpacetimeSetUp(RDOutput output)
{
  RDSpacetime   *spacetime = &output->spacetime;
  const PetscInt most      = PetscMin(RD_SPACETIME_COLUMNS, RD_SPACETIME_VALUES / RDShownFields(output->system));

  PetscFunctionBegin;
  if (output->grid->dim != 1 || spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  spacetime->stride  = RDThinningStride(output->grid->n[0], most);
  spacetime->columns = RDThinnedCount(output->grid->n[0], most);
  PetscCall(PetscCalloc1((RD_SPACETIME_ROWS + 1) * RowLength(output), &spacetime->value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode AddRow(RDOutput output)
{
  RDSpacetime       *spacetime = &output->spacetime;
  const PetscInt     fields = RDShownFields(output->system), start = output->grid->start[0], stride = spacetime->stride;
  PetscReal         *row = spacetime->value + spacetime->rows * RowLength(output);
  const PetscScalar *u;

  PetscFunctionBegin;
  PetscCall(RDOutputDerive(output));
  PetscCall(PetscArrayzero(row, RowLength(output)));
  PetscCall(VecGetArrayRead(output->solution, &u));
  for (PetscInt c = (start + stride - 1) / stride; c * stride < start + output->grid->count[0]; c++)
    for (PetscInt f = 0; f < fields; f++)
      row[f * spacetime->columns + c] = RDPicturedValue(output, u, c * stride - start, f);
  PetscCall(VecRestoreArrayRead(output->solution, &u));
  spacetime->time[spacetime->rows++] = output->record->time;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Widens the gap so that at most about half of the rows remain. */
static PetscErrorCode Thin(RDOutput output)
{
  RDSpacetime   *spacetime = &output->spacetime;
  const PetscInt length    = RowLength(output);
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

PetscErrorCode RDSpacetimeSample(RDOutput output)
{
  const RDSpacetime *spacetime = &output->spacetime;

  PetscFunctionBegin;
  if (!spacetime->value) PetscFunctionReturn(PETSC_SUCCESS);
  if (spacetime->rows && output->record->time < spacetime->time[spacetime->rows - 1] + spacetime->gap)
    PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(AddRow(output));
  if (spacetime->rows >= RD_SPACETIME_ROWS) PetscCall(Thin(output));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpacetimeGather(RDOutput output)
{
  RDSpacetime      *spacetime = &output->spacetime;
  const PetscMPIInt n         = (PetscMPIInt)(spacetime->rows * RowLength(output));
  const PetscBool   root      = output->root;

  PetscFunctionBegin;
  if (!n) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCallMPI(MPI_Reduce(root ? MPI_IN_PLACE : spacetime->value, root ? spacetime->value : NULL, n, MPIU_REAL, MPI_SUM,
                          0, output->grid->comm));
  if (!root) PetscCall(PetscArrayzero(spacetime->value, n));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSpacetimeFinish(RDOutput output)
{
  const RDSpacetime *spacetime = &output->spacetime;

  PetscFunctionBegin;
  if (spacetime->rows && output->record->time > spacetime->time[spacetime->rows - 1]) PetscCall(AddRow(output));
  PetscCall(RDSpacetimeGather(output));
  PetscFunctionReturn(PETSC_SUCCESS);
}
