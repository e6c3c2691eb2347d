/* The DMDA of a grid and its partition. */
#include "base/threads.h"
#include "rd/grid/sizes.h"
#include "rd/grid/modes.h"
#include "rd/grid/region.h"

const char *const RDExtensions[]    = {"periodic", "neumann", "dirichlet", "dirichlet-neumann", "neumann-dirichlet"};
const char *const RDBoundaryNames[] = {"xlo", "xhi", "ylo", "yhi", "zlo", "zhi", "region"};
const char *const RDGeometries[]    = {"cartesian", "cylindrical", "spherical", NULL};

const char *RDGridDescribeBoundary(const struct _n_RDGrid *grid, PetscInt field, int boundary)
{
  const RDBoundary *given = &grid->boundary[field][boundary];

  if (given->open && given->kind != RD_BOUNDARY_OUTFLOW) return "open";
  if (given->text) return given->text;
  if (given->kind == RD_BOUNDARY_CENTRE) return "centre";
  if (given->kind == RD_BOUNDARY_NOFLUX || boundary == RD_REGION_BOUNDARY) return "noflux";
  if (!RDGridHasBoundary(grid, boundary)) return RDExtensions[RD_PERIODIC];
  return RDExtensions[RDExtensionIsOdd(grid->boundaries[field].axis[boundary / 2], boundary % 2) ? RD_DIRICHLET
                                                                                                 : RD_NEUMANN];
}

PetscReal RDGridGirth(const struct _n_RDGrid *grid, PetscReal radius)
{
  if (grid->geometry == RD_CARTESIAN) return 1;
  return grid->geometry == RD_CYLINDRICAL ? 2 * PETSC_PI * radius : 4 * PETSC_PI * radius * radius;
}

/* Gauss's rule of two points is exact for it. */
PetscReal RDGridMeanGirth(const struct _n_RDGrid *grid, PetscReal radius, PetscReal width)
{
  const PetscReal offset = width / PetscSqrtReal(12);

  return (RDGridGirth(grid, radius - offset) + RDGridGirth(grid, radius + offset)) / 2;
}

PetscErrorCode RDGridWeigh(RDGrid grid)
{
  long double sum = 0;

  PetscFunctionBegin;
  grid->filled = 0;
  for (PetscInt p = 0; p < grid->points; p++) {
    sum += grid->weight[p];
    grid->filled += grid->weight[p] > 0;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &grid->filled, 1, MPIU_REAL, MPI_SUM, grid->comm));
  grid->size = (PetscReal)sum;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &grid->size, 1, MPIU_REAL, MPI_SUM, grid->comm));
  for (PetscInt p = 0; p < grid->points; p++) grid->weight[p] *= grid->total / grid->size;
  PetscFunctionReturn(PETSC_SUCCESS);
}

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

PetscErrorCode RDGridCreateDM(RDGrid grid, const PetscInt n[3], PetscInt fields, DMDAStencilType stencil, DM *da)
{
  DMBoundaryType type[3];

  PetscFunctionBegin;
  for (PetscInt a = 0; a < 3; a++)
    type[a] = a < grid->dim && grid->boundaries[0].axis[a] == RD_PERIODIC ? DM_BOUNDARY_PERIODIC : DM_BOUNDARY_NONE;
  PetscCall(DMDACreate(grid->comm, da));
  PetscCall(DMSetDimension(*da, grid->dim));
  PetscCall(DMDASetSizes(*da, n[0], n[1], n[2]));
  PetscCall(DMDASetNumProcs(*da, grid->parts[0], grid->parts[1], grid->parts[2]));
  PetscCall(DMDASetBoundaryType(*da, type[0], type[1], type[2]));
  PetscCall(DMDASetDof(*da, fields));
  PetscCall(DMDASetStencilType(*da, stencil));
  PetscCall(DMDASetStencilWidth(*da, 1));
  PetscCall(DMSetUp(*da));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridSetUp(RDGrid grid, const char prefix[])
{
  static const char *const options[] = {"-da_processors_x", "-da_processors_y", "-da_processors_z"};
  PetscMPIInt              size, rank;

  PetscFunctionBegin;
  PetscCallMPI(MPI_Comm_size(grid->comm, &size));
  PetscCallMPI(MPI_Comm_rank(grid->comm, &rank));
  grid->own_scalars = rank == size - 1 ? grid->scalars : 0;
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
  if (!grid->da) PetscCall(RDGridCreateDM(grid, grid->n, grid->fields, DMDA_STENCIL_STAR, &grid->da));
  PetscCall(DMDAGetCorners(grid->da, &grid->start[0], &grid->start[1], &grid->start[2], &grid->count[0],
                           &grid->count[1], &grid->count[2]));
  grid->points  = grid->count[0] * grid->count[1] * grid->count[2];
  grid->threads = ThreadsFor((ptrdiff_t)grid->points * grid->fields);
  grid->filled  = grid->total;
  grid->size    = grid->total * grid->volume;
  PetscCall(grid->scalars ? RDGridCreateStateDM(grid, &grid->states)
                          : PetscObjectReference((PetscObject)(grid->states = grid->da)));
  if (grid->geometry != RD_CARTESIAN) PetscCall(RDGridWeighBox(grid));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridReset(RDGrid grid)
{
  PetscFunctionBegin;
  PetscCall(RDRegionDestroy(&grid->region));
  grid->inside = NULL;
  PetscCall(PetscFree(grid->weight));
  for (int a = 0; a < 3; a++) {
    PetscCall(PetscFree(grid->face[a]));
    PetscCall(PetscFree(grid->width[a]));
  }
  PetscCall(DMDestroy(&grid->states));
  PetscCall(DMDestroy(&grid->da));
  PetscFunctionReturn(PETSC_SUCCESS);
}
