/* Blocks of cells are halved until the formula is constant or smooth in them, so that only the cells which hold a
   feature pay for adaptive quadrature. */
#include "rd/formula/cells.h"

/* The boxes that a cell may take; those that all cells may, after which each has only a few. A curve that the bounds
   never settle would otherwise take hours. */
enum { CELL_BOXES = 4096, ALL_BOXES = 500000, FEW_BOXES = 8 };

/* Of a mean, by the number of axes. Each axis multiplies the price of a digit. */
static const PetscReal TOLERANCE[] = {0, 1e-9, 1e-5, 1e-4};

typedef struct {
  RDIntegrand      f;
  const RDLattice *lattice;
  RDBlock          window;
  PetscScalar     *array;
  int              axes;
  PetscReal        tolerance;
  PetscInt64       boxes;
} Job;

/* A place in cell i, from -1/2 at its lower face to 1/2 at its upper one */
static PetscReal Place(const RDLattice *lattice, int axis, PetscInt i, PetscReal offset)
{
  const PetscReal *face = lattice->face[axis];

  return face ? (0.5 - offset) * face[i] + (0.5 + offset) * face[i + 1]
              : lattice->origin[axis] + (i + offset) * lattice->h[axis];
}

static PetscBool Intersect(const RDBlock *a, const RDBlock *b, RDBlock *both)
{
  for (int k = 0; k < 3; k++) {
    both->first[k] = PetscMax(a->first[k], b->first[k]);
    both->count[k] = PetscMin(a->first[k] + a->count[k], b->first[k] + b->count[k]) - both->first[k];
    if (both->count[k] <= 0) return PETSC_FALSE;
  }
  return PETSC_TRUE;
}

static void Add(const Job *job, const RDBlock *block, PetscReal value)
{
  const RDBlock *w = &job->window;

  for (PetscInt k = 0; k < block->count[2] && value != 0; k++) {
    for (PetscInt j = 0; j < block->count[1]; j++) {
      const ptrdiff_t row = (block->first[2] + k - w->first[2]) * w->count[1] + block->first[1] + j - w->first[1];
      PetscScalar    *out = job->array + row * w->count[0] + block->first[0] - w->first[0];

      for (PetscInt i = 0; i < block->count[0]; i++) out[i] += value;
    }
  }
}

/* The i-th of the parts of a block in which the formula's coordinates have one cell each; false beyond the last */
static PetscBool Column(const Job *job, const RDBlock *block, PetscInt i, RDBlock *column)
{
  *column = *block;
  for (int a = 0; a < 3; a++) {
    if (!(job->axes >> a & 1)) continue;
    column->first[a] += i % block->count[a];
    column->count[a] = 1;
    i /= block->count[a];
  }
  return (PetscBool)!i;
}

/* By the value at each cell's middle, or by Gauss's rule of 2 points along each axis */
static void AddSamples(const Job *job, const RDBlock *block)
{
  const RDLattice *lattice = job->lattice;
  const int        each    = lattice->points ? 1 : 1 << __builtin_popcount(job->axes);
  const PetscReal  offset  = lattice->points ? 0 : sqrt(1.0 / 12);
  RDBlock          column[RD_MAX_PLACES];
  PetscReal        x[3][RD_MAX_PLACES];

  for (PetscInt done = 0, n = 1; n; done += n) {
    for (n = 0; n < RD_MAX_PLACES / each && Column(job, block, done + n, &column[n]); n++) {
      for (int a = 0, bit = 0; a < 3; bit += job->axes >> a++ & 1)
        for (int k = 0; k < each; k++)
          x[a][n * each + k] = Place(lattice, a, column[n].first[a], k >> bit & 1 ? offset : -offset);
    }
    const PetscScalar *value = RDIntegrandValues(job->f, (int)n * each, x);

    for (PetscInt i = 0; i < n; i++) {
      PetscReal sum = 0;

      for (int k = 0; k < each; k++) sum += *value++;
      Add(job, &column[i], sum / each);
    }
  }
}

/* Whether the rule of 2 points will do in each cell: its error is h^4 f''''/4320. */
static PetscBool IsSmooth(const Job *job, const RDBox *box)
{
  RDOutlook outlook;
  PetscReal error = 0;

  RDIntegrandInspect(job->f, box, &outlook);
  if (outlook.cuts || outlook.tangled) return PETSC_FALSE;
  const RDEstimate e = RDGaussRule(job->f, box, &outlook, 0);

  for (int a = 0; a < 3; a++) error += e.error[a] + e.quartic[a] * PetscSqr(PetscSqr(job->lattice->h[a])) / 4320;
  return (PetscBool)(!e.undefined && !RDIntegrandHides(job->f) &&
                     error <= job->tolerance * (e.absolute + job->lattice->scale));
}

/* The part of a block that is in the domain, and its fraction of the block. Gives an axis along which it is cut off. */
static PetscReal Extent(const Job *job, const RDBlock *block, RDBox *box, int *clipped)
{
  const RDLattice *lattice  = job->lattice;
  PetscReal        fraction = 1;

  for (int a = 0; a < 3; a++) {
    const PetscReal h = lattice->h[a], lo = Place(lattice, a, block->first[a], -0.5);
    const PetscReal hi = Place(lattice, a, block->first[a] + block->count[a] - 1, 0.5);

    box->side[a] = (RDRange){fmax(lo, lattice->domain.side[a].lo), fmin(hi, lattice->domain.side[a].hi)};
    if (RDWidth(box->side[a]) > hi - lo - h / 4) continue; /* by round-off at most */
    fraction *= RDWidth(box->side[a]) > h / 4 ? RDWidth(box->side[a]) / (hi - lo) : 0;
    if (block->count[a] > 1) *clipped = a;
  }
  return fraction;
}

static PetscErrorCode Visit(Job *job, const RDBlock *block)
{
  const RDLattice *lattice = job->lattice;
  RDBlock          own, half[2] = {*block, *block};
  RDBox            box;
  int              axis  = -1;
  PetscInt64       cells = 1;

  PetscFunctionBegin;
  const PetscReal fraction = Extent(job, block, &box, &axis);

  if (fraction == 0 || !Intersect(block, &job->window, &own)) PetscFunctionReturn(PETSC_SUCCESS);
  const RDRange range = RDIntegrandBound(job->f, &box);

  if (RDGreatest(range) <= PETSC_MACHINE_EPSILON * lattice->scale) PetscFunctionReturn(PETSC_SUCCESS);
  if (axis < 0 && (range.lo == range.hi || isnan(range.lo))) {
    Add(job, &own, fraction * range.lo);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (int a = 0; a < 3; a++) cells *= job->axes >> a & 1 ? block->count[a] : 1;
  if (fraction == 1 && (lattice->points ? cells <= 16 * RD_MAX_PLACES : cells > 2 && IsSmooth(job, &box))) {
    AddSamples(job, &own);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  if (axis < 0 && cells == 1) {
    const int  boxes = job->boxes < ALL_BOXES ? CELL_BOXES : FEW_BOXES;
    RDIntegral integral;

    PetscCall(
      RDIntegrate(job->f, &box, (RDTolerance){job->tolerance, job->tolerance * lattice->scale, boxes}, &integral));
    job->boxes += PetscMax(integral.boxes - FEW_BOXES, 0);
    Add(job, &own, fraction * integral.mean);
    PetscFunctionReturn(PETSC_SUCCESS);
  }
  for (int a = 0, given = axis >= 0; a < 3 && !given; a++)
    if (job->axes >> a & 1 && (axis < 0 || block->count[a] > block->count[axis])) axis = a;
  half[1].first[axis] += half[0].count[axis] /= 2;
  half[1].count[axis] -= half[0].count[axis];
  for (int i = 0; i < 2; i++) PetscCall(Visit(job, &half[i]));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDAddToCells(RDIntegrand f, const RDLattice *lattice, RDBlock block, RDBlock window, PetscScalar array[])
{
  const int axes = RDIntegrandAxes(f);

  return Visit(&(Job){f, lattice, window, array, axes, TOLERANCE[__builtin_popcount(axes)], 0}, &block);
}
