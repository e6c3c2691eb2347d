/* On a line, layers at the boundaries may ask for far more equal cells than the rest has use for. The cells are then
   graded geometrically toward those ends, as on Bakhvalov's mesh, so that their number grows only as the logarithm of
   the layers' thinness. */
#include "rd/grid/block.h"
#include "rd/studies/error/search.h"

static const PetscReal END = 0.02; /* the fraction of the cells that counts as beside a boundary */
/* Grading widens the inner cells about tenfold, and so their squared errors by 10^4. It pays if they have a smaller
   part than this in the squared second differences. */
static const PetscReal INNER_PART = 1e-4;

PetscErrorCode RDAddBends(RDGrid grid, const PetscScalar state[], const PetscReal scale[], RDBends *bends)
{
  const PetscInt n = grid->n[0], fields = grid->fields;
  RDBlock        block  = {.start = {grid->start[0] - 1}, .count = {grid->count[0] + 2, 1, 1}, .components = fields};
  PetscReal      sum[3] = {0};

  PetscFunctionBegin;
  PetscCall(RDBlockFetch(grid, grid->weight, state, &block));
  for (PetscInt p = 0, i = grid->start[0]; p < grid->points; p++, i++) {
    const PetscScalar *u = block.value + (ptrdiff_t)(p + 1) * fields;

    for (PetscInt f = 0; f < fields && i > 0 && i < n - 1; f++) {
      const PetscReal bend = (u[f - fields] - 2 * u[f] + u[f + fields]) / scale[f];

      if (isfinite(bend)) sum[i < END * n ? 0 : n - 1 - i < END * n ? 1 : 2] += PetscSqr(bend);
    }
  }
  PetscCall(PetscFree(block.value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 3, MPIU_REAL, MPI_SUM, grid->comm));
  *bends = (RDBends){{bends->end[0] + sum[0], bends->end[1] + sum[1]}, bends->inner + sum[2]};
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The integral of 1/spacing over the unit interval, where the spacing is about 1 in the middle */
static PetscReal Grading(const PetscReal layer[2])
{
  PetscReal sum = 0;

  for (int side = 0; side < 2; side++)
    if (layer[side] > 0) sum += log1p(1 / layer[side]);
  return fmax(sum, 1);
}

PetscBool RDMayGrade(RDProblem problem)
{
  return (PetscBool)(problem->grid->dim == 1 && RDGridHasBoundary(problem->grid, 0) && problem->system.equation[0] &&
                     problem->plan->preconditioner != RD_PRECONDITIONER_FFT &&
                     !RDSettingsGet(&problem->options.settings, "rd_spacing_", "x"));
}

PetscBool RDGrade(const RDBends *bends, PetscInt least, RDNumerics *numerics)
{
  const PetscReal negligible = INNER_PART * (bends->end[0] + bends->end[1]);
  const PetscReal middle     = Grading(numerics->layer) / numerics->points[0];

  if (numerics->spectral || !(bends->inner < negligible)) return PETSC_FALSE;
  /* The grading levels off at the width of the cell that lies there now. */
  for (int side = 0; side < 2; side++)
    if (bends->end[side] > negligible)
      numerics->layer[side] = (numerics->layer[side] > 0 ? numerics->layer[side] : 1) * middle;
  numerics->points[0] = RDRungOfPoints(least * Grading(numerics->layer));
  return (PetscBool)(numerics->points[0] < RD_MANY_POINTS);
}
