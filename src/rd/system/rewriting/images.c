/* A kernel on the grid's offsets. On a periodic axis one that has a finite integral is the sum of its images, which
   makes conv that of the periodic field on the whole line. Any other is read at the nearest image. */
#include "rd/formula/features.h"
#include "rd/grid/schemes.h"
#include "rd/system/rewriting/averages.h"

/* Shells around the box, each three times as wide as the last, out to 1e12 boxes */
enum { SHELLS = 25, SHELL_BOXES = 128 };

/* The shells whose images are added cell by cell, by the number of axes that have any: 81, 81 and 27 boxes. Beyond
   them the kernel varies little across a box, and its integral is spread evenly. */
static const int NEAR[] = {0, 4, 2, 1};

static const PetscReal NEGLIGIBLE = 1e-12; /* of the kernel's integral */
static const PetscReal DECAYS     = 0.9;   /* a far shell over the one before; 1/3 for 1/x^2 on a line, and 1 for 1/x */

/* An error in a kernel's integral acts as a rate of growth, so it must be far smaller than in a source's. Up to this
   k h the sum over the points of a smooth kernel is that exact. */
static const PetscReal SUM_ERROR = 1e-5, FINE = 1;

typedef struct {
  RDGrid      grid;
  RDIntegrand f;
  RDLattice   lattice;
  RDBlock     offsets; /* all that the grid has, each once */
  RDBox       box;     /* of their cells */
  int         axes;    /* with images; a bit for each */
  PetscBool   reaches; /* beyond the box, so that the images matter */
  PetscReal   far;     /* what the images beyond the near ones add at each offset */
} Kernel;

static RDBox Widened(const Kernel *kernel, int axes, int shells)
{
  RDBox box = kernel->box;

  for (int a = 0; a < 3; a++) {
    const PetscReal more = axes >> a & 1 ? (pow(3, shells) - 1) / 2 * RDWidth(box.side[a]) : 0;

    box.side[a] = (RDRange){box.side[a].lo - more, box.side[a].hi + more};
  }
  return box;
}

/* The integrals of the kernel and of its size over a shell, over the box's volume; `scale` is the second so far. */
static PetscErrorCode IntegrateShell(const Kernel *kernel, int axes, int shell, PetscReal scale, PetscReal sum[2])
{
  const RDBox inner = Widened(kernel, axes, shell);
  RDBox       slab  = Widened(kernel, axes, shell + 1);

  PetscFunctionBegin;
  sum[0] = sum[1] = 0;
  for (int a = 0; a < 3; a++) {
    const RDRange outer = slab.side[a];

    for (int side = 0; side < 2 && axes >> a & 1; side++) {
      PetscReal  volume = 1;
      RDIntegral integral;

      slab.side[a] = side ? (RDRange){inner.side[a].hi, outer.hi} : (RDRange){outer.lo, inner.side[a].lo};
      for (int b = 0; b < 3; b++) volume *= RDWidth(slab.side[b]) / RDWidth(kernel->box.side[b]);
      if (volume * RDGreatest(RDIntegrandBound(kernel->f, &slab)) <= NEGLIGIBLE * scale) continue;
      PetscCall(RDIntegrate(kernel->f, &slab, (RDTolerance){1e-6, 1e-8 * scale / volume, SHELL_BOXES}, &integral));
      sum[0] += volume * integral.mean;
      sum[1] += volume * integral.absolute;
    }
    slab.side[a] = inner.side[a];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* What the far images along some axes add; NaN if that diverges. A formula may overflow where it has died away. */
static PetscErrorCode SumFarImages(const Kernel *kernel, int axes, PetscReal *far)
{
  PetscReal scale = kernel->lattice.scale, sum[2] = {0, INFINITY}, last = INFINITY;

  PetscFunctionBegin;
  *far = 0;
  for (int shell = 0; shell < SHELLS; shell++) {
    last = sum[1];
    PetscCall(IntegrateShell(kernel, axes, shell, scale, sum));
    if (!isfinite(sum[0] + sum[1])) {
      if (!(fmin(last, sum[1]) < sqrt(NEGLIGIBLE) * scale && last < scale)) *far = NAN;
      PetscFunctionReturn(PETSC_SUCCESS);
    }
    if (shell >= NEAR[__builtin_popcount(axes)]) *far += sum[0];
    scale += sum[1];
  }
  if (sum[1] <= NEGLIGIBLE * scale) PetscFunctionReturn(PETSC_SUCCESS);
  *far = sum[1] < DECAYS * last ? *far + sum[0] * sum[1] / (last - sum[1]) : NAN; /* the geometric series */
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode FindImages(Kernel *kernel)
{
  PetscReal next[2];

  PetscFunctionBegin;
  for (int a = 0; a < kernel->grid->dim; a++) {
    if (RDGridHasBoundary(kernel->grid, 2 * a) || !(RDIntegrandAxes(kernel->f) >> a & 1)) continue;
    PetscCall(SumFarImages(kernel, 1 << a, &kernel->far));
    if (!isnan(kernel->far)) kernel->axes |= 1 << a;
  }
  PetscCall(SumFarImages(kernel, kernel->axes, &kernel->far));
  if (isnan(kernel->far)) kernel->far = kernel->axes = 0;
  PetscCall(IntegrateShell(kernel, kernel->axes, 0, kernel->lattice.scale, next));
  kernel->reaches = (PetscBool)(next[1] > SUM_ERROR * kernel->lattice.scale);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* One of the near images, of which the nearest is number 0 */
static PetscErrorCode AddImage(const Kernel *kernel, PetscBool points, RDBlock window, PetscInt image,
                               PetscScalar value[])
{
  const PetscInt across  = (PetscInt)pow(3, NEAR[__builtin_popcount(kernel->axes)]);
  RDLattice      lattice = kernel->lattice;
  RDBlock        block   = kernel->offsets;

  PetscFunctionBegin;
  lattice.points = points;
  for (int a = 0; a < 3; a++) {
    if (!(kernel->axes >> a & 1)) continue;
    const PetscInt shift = ((image + across / 2) % across - across / 2) * block.count[a];

    block.first[a] += shift;
    window.first[a] += shift;
    image /= across;
  }
  PetscCall(RDAddToCells(kernel->f, &lattice, block, window, value));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A cell without a mean, as that of 1/x at 0, takes the value at its point. */
static PetscErrorCode Tabulate(const PetscInt first[3], const PetscInt count[3], PetscScalar value[], void *ctx)
{
  const Kernel  *kernel = ctx;
  const RDBlock  window = {{first[0], first[1], first[2]}, {count[0], count[1], count[2]}};
  const int      axes   = __builtin_popcount(kernel->axes);
  const PetscInt n = count[0] * count[1] * count[2], images = (PetscInt)pow(3, axes * NEAR[axes]);

  PetscFunctionBegin;
  PetscCall(PetscArrayzero(value, n));
  PetscCall(AddImage(kernel, kernel->lattice.points, window, 0, value));
  for (PetscInt p = 0; p < n; p++) {
    if (isfinite(value[p])) continue;
    const RDBlock cell = {
      {first[0] + p % count[0], first[1] + p / count[0] % count[1], first[2] + p / count[0] / count[1]}, {1, 1, 1}};

    value[p] = 0;
    PetscCall(AddImage(kernel, PETSC_TRUE, cell, 0, value + p));
  }
  for (PetscInt image = 1; image < images; image++)
    PetscCall(AddImage(kernel, kernel->lattice.points, window, image, value));
  for (PetscInt p = 0; p < n; p++) value[p] += kernel->far;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Whether the values at the points add up as the means do. Each rank takes a slab of the offsets. */
static PetscErrorCode PointsAddUp(Kernel *kernel, PetscBool *agree)
{
  const PetscInt last   = kernel->grid->dim - 1;
  RDBlock        own    = kernel->offsets;
  PetscReal      sum[2] = {0}; /* of the differences, and of the sizes */
  PetscScalar   *value;
  PetscInt       end;

  PetscFunctionBegin;
  own.count[last] = PETSC_DECIDE;
  PetscCall(PetscSplitOwnership(kernel->grid->comm, &own.count[last], &kernel->offsets.count[last]));
  PetscCallMPI(MPI_Scan(&own.count[last], &end, 1, MPIU_INT, MPI_SUM, kernel->grid->comm));
  own.first[last] += end - own.count[last];
  const PetscInt n = own.count[0] * own.count[1] * own.count[2];

  PetscCall(PetscMalloc1(n, &value));
  for (int points = 0; points < 2; points++) {
    kernel->lattice.points = (PetscBool)points;
    PetscCall(Tabulate(own.first, own.count, value, kernel));
    for (PetscInt p = 0; p < n; p++) {
      sum[0] += points ? value[p] : -value[p];
      sum[1] += fabs(value[p]) / 2;
    }
  }
  PetscCall(PetscFree(value));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, sum, 2, MPIU_REAL, MPI_SUM, kernel->grid->comm));
  *agree = (PetscBool)(fabs(sum[0]) <= SUM_ERROR * sum[1]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Analyse(Kernel *kernel)
{
  const RDGrid grid    = kernel->grid;
  RDLattice   *lattice = &kernel->lattice;
  RDIntegral   rough;
  RDFeatures   features;

  PetscFunctionBegin;
  *lattice = RDGridLattice(grid);
  for (int a = 0; a < 3; a++) {
    const PetscInt n = grid->n[a], first = RDGridHasBoundary(grid, 2 * a) ? 1 - n : -(n / 2);

    kernel->offsets.first[a] = first;
    kernel->offsets.count[a] = RDGridHasBoundary(grid, 2 * a) ? 2 * n - 1 : n;
    kernel->box.side[a] =
      (RDRange){(first - 0.5) * lattice->h[a], (first + kernel->offsets.count[a] - 0.5) * lattice->h[a]};
    lattice->origin[a]      = 0;
    lattice->domain.side[a] = RD_ANY_VALUE;
  }
  PetscCall(RDIntegrateRoughly(kernel->f, &kernel->box, 0, &rough));
  lattice->scale = rough.absolute;
  PetscCall(FindImages(kernel));
  const RDBox near = Widened(kernel, kernel->axes, NEAR[__builtin_popcount(kernel->axes)]);

  PetscCall(RDFindFeatures(kernel->f, NULL, &near, RDExactly(0), lattice->h, &features));
  const PetscReal kh       = RDFeaturesPerCell(&features, lattice->h);
  PetscBool       resolved = (PetscBool)(kh <= RD_RESOLVED);

  if (resolved && kh > FINE) PetscCall(PointsAddUp(kernel, &resolved));
  lattice->points = resolved;
  if (!resolved || kernel->reaches) RDNoteScheme(grid, RD_SCHEME_KERNEL);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDConvolutionFromFormula(RDGrid grid, const RDGraph *g, RDNode formula, RDConvolution *convolution)
{
  const RDKey key    = RDKeyOf(g, formula);
  Kernel      kernel = {.grid = grid}, model = kernel;

  PetscFunctionBegin;
  PetscCall(RDIntegrandCreate(g, key.op == RD_OP_AVERAGE ? key.operand[0] : formula, &kernel.f));
  PetscCall(Analyse(&kernel));
  if (key.op == RD_OP_AVERAGE) {
    PetscCall(RDIntegrandCreate(g, key.tag, &model.f));
    PetscCall(Analyse(&model));
    PetscCall(RDIntegrandDestroy(&model.f));
    kernel.lattice.points = model.lattice.points;
  }
  const PetscErrorCode refusal = RDConvolutionCreate(grid, Tabulate, &kernel, convolution);

  PetscCall(RDIntegrandDestroy(&kernel.f));
  PetscCall(refusal);
  PetscFunctionReturn(PETSC_SUCCESS);
}
