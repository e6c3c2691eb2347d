/* The means of a formula over the grid's cells. */
#include "rd/system/discretisation/averages.h"
#include "rd/grid/sizes.h"

struct _n_RDAverage {
  RDGrid       grid;
  RDIntegrand  f;
  PetscScalar *mean, *weight; /* the second is NULL if it is 1 */
};

RDLattice RDGridLattice(const struct _n_RDGrid *grid)
{
  RDLattice lattice = {0};

  for (int a = 0; a < 3; a++) {
    lattice.origin[a]      = a < grid->dim ? RDGridCoordinate(grid, a, 0) : 0;
    lattice.h[a]           = a < grid->dim ? RDGridGreatestWidth(grid, a) : 1;
    lattice.face[a]        = grid->face[a];
    lattice.domain.side[a] = a < grid->dim ? (RDRange){grid->lo[a], grid->hi[a]} : (RDRange){-0.5, 0.5};
  }
  return lattice;
}

/* On a periodic axis the lower half of the first cell lies at the upper end of the box, in the place of cell n. */
static PetscErrorCode Fill(RDGrid grid, RDIntegrand f, PetscReal t, PetscBool points, PetscScalar array[])
{
  RDLattice  lattice = RDGridLattice(grid);
  RDIntegral rough;
  int        wrapped = 0;

  PetscFunctionBegin;
  PetscCall(RDIntegrateRoughly(f, &lattice.domain, t, &rough));
  lattice.scale  = rough.absolute;
  lattice.points = points;
  for (int a = 0; a < grid->dim; a++) {
    if (RDGridHasBoundary(grid, 2 * a)) continue;
    if (points || !(RDIntegrandAxes(f) >> a & 1)) lattice.domain.side[a].lo -= RDGridEvenWidth(grid, a);
    else wrapped |= 1 << a;
  }
  PetscCall(PetscArrayzero(array, grid->points));
  for (int shifted = 0; shifted <= wrapped; shifted++) {
    RDBlock block, window;

    for (int a = 0; a < 3; a++) {
      block.first[a]  = shifted >> a & 1 ? grid->n[a] : 0;
      block.count[a]  = shifted >> a & 1 ? 1 : grid->n[a];
      window.first[a] = block.first[a] + grid->start[a];
      window.count[a] = grid->count[a];
    }
    if (!(shifted & ~wrapped)) PetscCall(RDAddToCells(f, &lattice, block, window, array));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Tabulate(RDGrid grid, const RDGraph *g, RDNode e, PetscReal t, PetscBool points,
                               PetscScalar *array[])
{
  RDIntegrand f;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1(grid->points, array));
  PetscCall(RDIntegrandCreate(g, e, &f));
  PetscCall(Fill(grid, f, t, points, *array));
  PetscCall(RDIntegrandDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAverageCreate(RDGrid grid, const RDGraph *g, RDNode e, RDAverage *average)
{
  const RDKey key = RDKeyOf(g, e);

  PetscFunctionBegin;
  PetscCall(PetscNew(average));
  (*average)->grid = grid;
  PetscCall(RDIntegrandCreate(g, key.tag, &(*average)->f));
  PetscCall(PetscMalloc1(grid->points, &(*average)->mean));
  if (key.mask != RD_ONE) PetscCall(Tabulate(grid, g, key.mask, 0, PETSC_FALSE, &(*average)->weight));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAverageDestroy(RDAverage *average)
{
  PetscFunctionBegin;
  if (!*average) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDIntegrandDestroy(&(*average)->f));
  PetscCall(PetscFree((*average)->mean));
  PetscCall(PetscFree((*average)->weight));
  PetscCall(PetscFree(*average));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAverageCompute(RDAverage average, PetscReal t)
{
  PetscFunctionBegin;
  PetscCall(Fill(average->grid, average->f, t, PETSC_FALSE, average->mean));
  for (PetscInt p = 0; average->weight && p < average->grid->points; p++)
    average->mean[p] = average->weight[p] > 0 ? average->mean[p] / average->weight[p] : NAN;
  PetscFunctionReturn(PETSC_SUCCESS);
}

void RDAverageGet(RDAverage average, PetscInt first, PetscInt n, const PetscScalar value[], PetscScalar out[])
{
  const PetscScalar *mean = average->mean + first;

  for (PetscInt i = 0; i < n; i++) out[i] = isfinite(mean[i]) ? mean[i] : value[i];
}

PetscErrorCode RDAverageCompareSums(RDGrid grid, const RDGraph *g, RDNode e, PetscReal t, PetscReal sum[2])
{
  PetscReal    total[3] = {0};
  PetscScalar *value;
  RDAverage    average;

  PetscFunctionBegin;
  PetscCall(RDAverageCreate(grid, g, e, &average));
  PetscCall(RDAverageCompute(average, t));
  PetscCall(Tabulate(grid, g, RDKeyOf(g, e).operand[0], t, PETSC_TRUE, &value));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal weight = grid->weight ? grid->weight[p] : 1;

    if (weight == 0 || !isfinite(average->mean[p] + value[p])) continue;
    total[0] += weight * value[p];
    total[1] += weight * average->mean[p];
    total[2] += weight * fabs(average->mean[p]);
  }
  PetscCall(PetscFree(value));
  PetscCall(RDAverageDestroy(&average));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 3, MPIU_REAL, MPI_SUM, grid->comm));
  for (int i = 0; i < 2; i++) sum[i] = total[2] > 0 ? total[i] / total[2] : 0;
  PetscFunctionReturn(PETSC_SUCCESS);
}
