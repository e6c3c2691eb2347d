/* Why a word of a formula does not fit the domain: a point outside it, a side that it lacks, or waves that
   it does not have. */
#include "rd/system/discretisation/reductions.h"
#include "rd/grid/sizes.h"

/* In cells: how far a point may lie beyond the plane that stands for the region's boundary in its cell */
static const PetscReal BULGE = 0.25;

static PetscBool CellHolds(const struct _n_RDGrid *grid, PetscInt p, const PetscReal point[3])
{
  PetscReal width[3], beyond = 0, slack = 0;
  PetscInt  index[3];

  if (grid->weight[p] == 0) return PETSC_FALSE;
  RDGridIndices(grid, p, index);
  (void)RDGridCellWidths(grid, p, width);
  for (int axis = 0; axis < grid->dim; axis++) {
    const PetscReal normal = RDGridMeasure(grid, RD_MEASURE_NORMAL + axis)[p];
    PetscReal       offset = point[axis] - RDGridCoordinate(grid, axis, index[axis]);

    if (!RDGridHasBoundary(grid, 2 * axis)) offset = remainder(offset, grid->hi[axis] - grid->lo[axis]);
    if (fabs(offset) > (0.5 + BULGE) * width[axis]) return PETSC_FALSE;
    beyond += normal * (offset - RDGridMeasure(grid, RD_MEASURE_BOUNDARY_OFFSET + axis)[p]);
    slack = hypot(slack, BULGE * normal * width[axis]);
  }
  return (PetscBool)(beyond <= slack);
}

/* Only the coordinates that stand still can be judged before the run. */
static PetscErrorCode CheckPoint(const struct _n_RDGrid *grid, const RDGraph *g, const RDKey *key, char misfit[])
{
  PetscReal point[3] = {0};
  int       held = 0, moves = 0;

  PetscFunctionBegin;
  for (int axis = 0; axis < grid->dim; axis++) {
    const PetscReal lo = grid->lo[axis], hi = grid->hi[axis], slack = RD_POINT_SLACK * (hi - lo);

    point[axis] = RDKeyOf(g, key->operand[axis]).value;
    if (!RDIs(g, key->operand[axis], RD_OP_CONSTANT)) moves = 1;
    else if (!(point[axis] >= lo - slack && point[axis] <= hi + slack))
      PetscFunctionReturn(PetscSNPrintf(misfit, RD_MAX_HINT,
                                        "the point is outside the domain: %c is %g, and must lie between %g and %g",
                                        "xyz"[axis], (double)point[axis], (double)lo, (double)hi));
  }
  if (moves || !grid->region) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt p = 0; p < grid->points && !held; p++) held = CellHolds(grid, p, point);
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &held, 1, MPI_INT, MPI_LOR, grid->comm));
  if (!held)
    PetscCall(
      PetscStrncpy(misfit, "the point is outside the domain: it is in the box, but not in -rd_region", RD_MAX_HINT));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The boundaries that the region has some of; a bit for each */
static PetscErrorCode FindTouched(const struct _n_RDGrid *grid, int *touched)
{
  PetscFunctionBegin;
  *touched = 0;
  for (PetscInt p = 0, index[3]; p < grid->points; p++) {
    RDGridIndices(grid, p, index);
    if (RDGridMeasure(grid, RD_MEASURE_BOUNDARY)[p] != 0) *touched |= 1 << RD_REGION_BOUNDARY;
    for (int side = 0; side < 2 * grid->dim; side++)
      if (index[side / 2] == (side % 2 ? grid->n[side / 2] - 1 : 0) &&
          RDGridMeasure(grid, RD_MEASURE_APERTURE + side)[p] != 0)
        *touched |= 1 << side;
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, touched, 1, MPI_INT, MPI_BOR, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckSides(const struct _n_RDGrid *grid, int named, char misfit[])
{
  const int   first = __builtin_ctz((unsigned)named), present = named & RDCrossedBoundaries(grid, RD_ALL_AXES);
  const char *why     = NULL;
  int         touched = ~0;

  PetscFunctionBegin;
  if (grid->region) PetscCall(FindTouched(grid, &touched));
  if (first == RD_REGION_BOUNDARY) why = present ? "-rd_region fills the box" : "there is no -rd_region";
  else if (present) why = "-rd_region does not reach it; the region's own is named region";
  else if (first / 2 >= grid->dim) why = "-rd_dim is too low";
  else why = "the box is periodic there; give it a boundary condition, such as -rd_bc noflux";
  if (!(present & touched)) PetscCall(PetscSNPrintf(misfit, RD_MAX_HINT, "there is no such boundary, since %s", why));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode CheckWaves(const struct _n_RDGrid *grid, const char word[], char misfit[])
{
  const char *option = grid->shape                      ? "in a -rd_region"
                       : RDGridIsStretched(grid)        ? "with -rd_spacing_x, _y or _z"
                       : grid->geometry != RD_CARTESIAN ? "with a radius in -rd_geometry"
                                                        : NULL;

  PetscFunctionBegin;
  if (option)
    PetscCall(PetscSNPrintf(misfit, RD_MAX_HINT,
                            "%s() is not supported %s: its waves need a whole Cartesian box with equal cells", word,
                            option));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDFindMisfit(void *grid, const RDGraph *g, const RDKey *key, char misfit[RD_MAX_HINT])
{
  PetscFunctionBegin;
  if (key->op == RD_OP_POINT) PetscCall(CheckPoint(grid, g, key, misfit));
  if (key->op == RD_OP_BOUNDARY) PetscCall(CheckSides(grid, key->tag, misfit));
  if (key->op == RD_OP_WAVELENGTH) PetscCall(CheckWaves(grid, "wavelength", misfit));
  if (key->op == RD_OP_CONVOLUTION) PetscCall(CheckWaves(grid, "fourier", misfit));
  PetscFunctionReturn(PETSC_SUCCESS);
}
