/* The means of a formula over the grid's cells. */
#include "rd/system/rewriting/averages.h"
#include "rd/grid/sizes.h"

enum { SUM_BOXES = 256 }; /* for one integral over the domain */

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

static PetscErrorCode IntegrateOverGrid(RDGrid grid, const RDGraph *g, RDNode e, PetscReal t, PetscReal tolerance,
                                        RDIntegral *integral)
{
  const RDLattice lattice = RDGridLattice(grid);
  RDIntegrand     f;

  PetscFunctionBegin;
  PetscCall(RDIntegrandCreate(g, e, &f));
  (void)RDIntegrandFocus(f, &lattice.domain, RDExactly(t));
  PetscCall(RDIntegrate(f, &lattice.domain, (RDTolerance){.relative = tolerance, .boxes = SUM_BOXES}, integral));
  PetscCall(RDIntegrandDestroy(&f));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAverageCompareSums(RDGrid grid, const RDGraph *g, RDNode e, PetscReal t, PetscReal tolerance,
                                    PetscReal sum[2])
{
  const RDKey  key      = RDKeyOf(g, e);
  PetscReal    total[2] = {0};
  PetscScalar *value;
  RDIntegral   whole, volume = {.mean = 1};

  PetscFunctionBegin;
  sum[0] = sum[1] = 0;
  PetscCall(IntegrateOverGrid(grid, g, key.tag, t, tolerance, &whole));
  if (whole.boxes >= SUM_BOXES || isnan(whole.mean) || whole.absolute == 0) PetscFunctionReturn(PETSC_SUCCESS);
  if (key.mask != RD_ONE) PetscCall(IntegrateOverGrid(grid, g, key.mask, t, tolerance, &volume));
  PetscCall(Tabulate(grid, g, key.operand[0], t, PETSC_TRUE, &value));
  for (PetscInt p = 0; p < grid->points; p++) {
    const PetscReal weight = grid->weight ? grid->weight[p] : 1;

    if (weight == 0 || !isfinite(value[p])) continue;
    total[0] += weight * value[p];
    total[1] += weight;
  }
  PetscCall(PetscFree(value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, total, 2, MPIU_REAL, MPI_SUM, grid->comm));
  sum[0] = total[0] / total[1] * volume.mean / whole.absolute;
  sum[1] = whole.mean / whole.absolute;
  PetscFunctionReturn(PETSC_SUCCESS);
}
