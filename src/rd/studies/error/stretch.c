/* On a line, layers at the boundaries may ask for far more equal cells than the rest has use for. The cells are then
   graded geometrically toward those ends, as on Bakhvalov's mesh, so that their number grows only as the logarithm of
   the layers' thinness. */
#include "rd/grid/block.h"
#include "rd/studies/error/search.h"

static const PetscReal MANY = 2e4;  /* points; fewer cost little, and equal cells are simpler to work with */
static const PetscReal END  = 0.02; /* the fraction of the cells that counts as beside a boundary */
/* Grading widens the inner cells about tenfold, and so their squared errors by 10^4. It pays if they have a smaller
   part than this in the squared second differences. */
static const PetscReal INNER_PART = 1e-4;

enum { LOWER, UPPER, INNER, PARTS };

/* The squared second differences of all fields over their scales, summed over the stops and each part of the line */
static PetscErrorCode SumBends(RDPass pass, PetscReal sum[PARTS])
{
  const RDGrid   grid = &pass->grid;
  const PetscInt n = grid->n[0], fields = grid->fields;

  PetscFunctionBegin;
  for (PetscInt k = 0; k < pass->stops->n; k++) {
    RDBlock block = {.start = {grid->start[0] - 1}, .count = {grid->count[0] + 2, 1, 1}, .components = fields};

    if (!pass->state[k]) continue;
    PetscCall(RDBlockFetch(grid, grid->weight, pass->state[k], &block));
    for (PetscInt p = 0, i = grid->start[0]; p < grid->points; p++, i++) {
      const PetscScalar *u = block.value + (ptrdiff_t)(p + 1) * fields;

      for (PetscInt f = 0; f < fields && i > 0 && i < n - 1; f++) {
        const PetscReal bend = (u[f - fields] - 2 * u[f] + u[f + fields]) / pass->scale[k][f];

        if (isfinite(bend)) sum[i < END * n ? LOWER : n - 1 - i < END * n ? UPPER : INNER] += PetscSqr(bend);
      }
    }
    PetscCall(PetscFree(block.value));
  }
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, PARTS, MPIU_REAL, MPI_SUM, grid->comm));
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

static PetscBool MayStretch(const RDSearch *search)
{
  const RDProblem problem = search->run->problem;

  return (PetscBool)(problem->grid->dim == 1 && search->has_free && RDGridHasBoundary(problem->grid, 0) &&
                     problem->system.equation[0] && problem->plan->preconditioner != RD_PRECONDITIONER_FFT &&
                     !RDSettingsGet(&problem->options.settings, "rd_spacing_", "x") && !search->stays_as_spaced);
}

PetscErrorCode RDProposeLayers(const RDSearch *search, RDNumerics *numerics, PetscBool *proposed)
{
  const RDNumerics *last       = &search->last->numerics;
  RDNumerics        graded     = *numerics;
  PetscReal         sum[PARTS] = {0};

  PetscFunctionBegin;
  *proposed = PETSC_FALSE;
  if (numerics->points[0] < MANY || numerics->spectral || !MayStretch(search)) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(SumBends(search->last, sum));

  const PetscReal negligible = INNER_PART * (sum[LOWER] + sum[UPPER]);

  if (!(sum[INNER] < negligible)) PetscFunctionReturn(PETSC_SUCCESS);
  /* The grading levels off at the width of the cell that lies there now. */
  for (int side = 0; side < 2; side++) {
    const PetscReal cell = (last->layer[side] > 0 ? last->layer[side] : 1) * Grading(last->layer) / last->points[0];

    if (sum[side] > negligible) graded.layer[side] = cell;
  }
  RDFirstPoints(search, graded.points);
  graded.points[0] = RDRungOfPoints(fmax(graded.points[0], search->needs.points[0]) * Grading(graded.layer));
  *proposed        = (PetscBool)(graded.points[0] < last->points[0]);
  if (*proposed) *numerics = graded;
  PetscFunctionReturn(PETSC_SUCCESS);
}
