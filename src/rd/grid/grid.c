/* The DMDA of a grid and its partition. */
#include "rd/grid/modes.h"

const char *const RDBoundaries[] = {"periodic", "neumann", "dirichlet", NULL};

/* Spreads `ranks` over the axes up to `axis` that have no part count yet, with as many as possible on the last one:
   whole rows suit the kernels, and slabs suit the transforms. */
static PetscBool Partition(const PetscInt n[3], PetscInt axis, PetscInt ranks, PetscInt parts[3])
{
  if (axis < 0) return (PetscBool)(ranks == 1);

  const PetscInt given = parts[axis];

  for (PetscInt p = PetscMin(ranks, n[axis]); p > 0; p--) {
    if (ranks % p || (given != PETSC_DECIDE && p != given)) continue;
    parts[axis] = p;
    if (Partition(n, axis - 1, ranks / p, parts)) return PETSC_TRUE;
  }
  parts[axis] = given;
  return PETSC_FALSE;
}

PetscErrorCode RDGridCreateDM(RDGrid grid, const PetscInt n[3], PetscInt fields, DM *da)
{
  DMBoundaryType type[3];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++)
    type[a] = a < grid->dim && grid->walls[0].axis[a] == RD_PERIODIC ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  PetscCall(DMDACreate(grid->comm, da));
  PetscCall(DMSetDimension(*da, grid->dim));
  PetscCall(DMDASetSizes(*da, n[0], n[1], n[2]));
  PetscCall(DMDASetNumProcs(*da, grid->parts[0], grid->parts[1], grid->parts[2]));
  PetscCall(DMDASetBoundaryType(*da, type[0], type[1], type[2]));
  PetscCall(DMDASetDof(*da, fields));
  PetscCall(DMDASetStencilType(*da, DMDA_STENCIL_STAR));
  PetscCall(DMDASetStencilWidth(*da, 1));
  PetscCall(DMSetUp(*da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridSetUp(RDGrid grid, const char prefix[])
{
  static const char *const options[] = {"-da_processors_x", "-da_processors_y", "-da_processors_z"};
  PetscMPIInt              size;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &size));
  grid->total = grid->volume = 1;
  for (PetscInt a = 0; a < 3; a++) {
    if (a >= grid->dim) grid->n[a] = 1;
    grid->h[a]     = a < grid->dim ? (grid->hi[a] - grid->lo[a]) / grid->n[a] : 1;
    grid->parts[a] = PETSC_DECIDE;
    grid->total *= grid->n[a];
    grid->volume *= grid->h[a];
    if (a < grid->dim) PetscCall(PetscOptionsGetInt(NULL, prefix, options[a], &grid->parts[a], NULL));
  }
  PetscCheck(Partition(grid->n, 2, size, grid->parts), grid->comm, PETSC_ERR_USER_INPUT,
             "A grid of %" PetscInt_FMT " x %" PetscInt_FMT " x %" PetscInt_FMT " points cannot be divided among %d "
             "ranks: use at most %" PetscInt_FMT " ranks, a finer grid, or -da_processors_x/_y/_z whose product is %d",
             grid->n[0], grid->n[1], grid->n[2], size, grid->n[grid->dim - 1], size);
  PetscCall(RDGridCreateDM(grid, grid->n, grid->fields, &grid->da));
  PetscCall(DMDAGetCorners(grid->da, &grid->start[0], &grid->start[1], &grid->start[2], &grid->count[0],
                           &grid->count[1], &grid->count[2]));
  grid->points = grid->count[0] * grid->count[1] * grid->count[2];
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridReset(RDGrid grid)
{
  PetscFunctionBegin;
  PetscCall(DMDestroy(&grid->da));
  PetscFunctionReturn(PETSC_SUCCESS);
}
