/* By the projection-slice theorem, the transform along a line through k = 0 is that of the kernel's projection on it.
   The kernel is sampled at the midpoints of a fine lattice, so it needs no value at 0. */
#include "rd/system/analysis/kernel.h"

static const PetscInt SIDES[] = {1 << 18, 1000, 100};

/* The lattice first spans this many periods each way. A kernel with more than a fraction of its mass in the outer half
   does not decay; and the lattice shrinks to where all but a negligible fraction lies. */
static const PetscReal PERIODS = 4, LASTING = 0.05, NEGLIGIBLE = 1e-10;
enum { SHRINKINGS = 6 };

static PetscReal Offset(const RDKernel *kernel, int axis, PetscInt i)
{
  return axis < kernel->dim ? kernel->half[axis] * ((2.0 * i + 1) / kernel->side - 1) : 0;
}

static PetscInt Lines(const RDKernel *kernel)
{
  return PetscPowInt(kernel->side, kernel->dim - 1);
}

static PetscErrorCode Sample(RDKernel *kernel, const RDGraph *g, RDNode formula)
{
  PetscReal    volume = 1;
  PetscInt     n, *slot;
  RDNode      *list;
  PetscScalar *value;

  PetscFunctionBegin;
  for (int a = 0; a < kernel->dim; a++) volume *= 2 * kernel->half[a] / kernel->side;
  PetscCall(RDGraphList(g, 1, &formula, &n, &list));
  PetscCall(PetscCalloc2(g->n, &slot, (size_t)n * RD_TILE, &value));
  for (PetscInt first = 0, points = Lines(kernel) * kernel->side; first < points; first += RD_TILE) {
    const PetscInt count = PetscMin(RD_TILE, points - first);

    for (PetscInt j = 0; j < n; j++) {
      const RDKey        key = RDKeyOf(g, list[j]);
      PetscScalar       *out = value + (slot[list[j]] = j * RD_TILE);
      const PetscScalar *in[3];

      for (int i = 0; i < 3; i++) in[i] = value + slot[key.operand[i]];
      if (RDIsPointwise(key.op)) RDPointwiseApply(g, &key, count, in, out);
      else if (key.op != RD_OP_COORDINATE)
        for (PetscInt i = 0; i < count; i++) out[i] = key.value;
      else
        for (PetscInt i = 0, stride = PetscPowInt(kernel->side, key.tag); i < count; i++)
          out[i] = Offset(kernel, key.tag, (first + i) / stride % kernel->side);
    }
    for (PetscInt i = 0; i < count; i++) kernel->mass[first + i] = volume * value[slot[formula] + i];
  }
  PetscCall(PetscFree2(slot, value));
  PetscCall(PetscFree(list));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The fraction of the half width beyond which lies only this fraction of the absolute mass; small if there is no mass.
 */
static PetscReal Extent(const RDKernel *kernel, int axis, PetscReal fraction)
{
  enum { SHELLS = 50 };
  const PetscInt stride        = PetscPowInt(kernel->side, axis);
  PetscReal      shell[SHELLS] = {0}, total = 0, outside = 0;
  PetscInt       s;

  for (PetscInt p = 0, points = Lines(kernel) * kernel->side; p < points; p++)
    shell[(int)(SHELLS * fabs(Offset(kernel, axis, p / stride % kernel->side)) / kernel->half[axis])] +=
      fabs(kernel->mass[p]);
  for (s = 0; s < SHELLS; s++) total += shell[s];
  for (s = SHELLS; s > 1 && outside + shell[s - 1] <= fraction * total; s--) outside += shell[s - 1];
  return fmin((s + 1.0) / SHELLS, 1);
}

PetscErrorCode RDKernelSetUp(RDKernel *kernel, const RDGraph *g, RDNode formula, RDGrid grid)
{
  PetscBool changed = PETSC_TRUE;

  PetscFunctionBegin;
  kernel->dim  = grid->dim;
  kernel->side = SIDES[grid->dim - 1];
  for (int a = 0; a < grid->dim; a++) kernel->half[a] = PERIODS * (grid->hi[a] - grid->lo[a]);
  PetscCall(PetscMalloc1((size_t)Lines(kernel) * kernel->side, &kernel->mass));
  PetscCall(Sample(kernel, g, formula));
  for (int pass = 0; pass < SHRINKINGS && changed; pass++) {
    PetscReal factor[3];

    changed = PETSC_FALSE;
    for (int a = 0; a < grid->dim; a++)
      factor[a] = !pass && Extent(kernel, a, LASTING) > 0.5 ? 0.5 / PERIODS : Extent(kernel, a, NEGLIGIBLE);
    for (int a = 0; a < grid->dim; a++) {
      if (factor[a] > 0.8) continue;
      kernel->half[a] *= factor[a];
      changed = PETSC_TRUE;
    }
    if (changed) PetscCall(Sample(kernel, g, formula));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDKernelReset(RDKernel *kernel)
{
  return PetscFree(kernel->mass);
}

/* Each cell's mass is parted between the two nearest bins. */
static void Project(RDKernel *kernel, const PetscReal direction[3])
{
  const PetscReal *mass  = kernel->mass;
  PetscReal        reach = 0;

  for (int a = 0; a < 3; a++) reach += fabs(kernel->direction[a] = direction[a]) * kernel->half[a];
  kernel->bin = 2 * reach / RD_KERNEL_BINS;
  memset(kernel->profile, 0, sizeof kernel->profile);
  for (PetscInt line = 0; line < Lines(kernel); line++) {
    const PetscReal start = reach + direction[0] * Offset(kernel, 0, 0) +
                            direction[1] * Offset(kernel, 1, line % kernel->side) +
                            direction[2] * Offset(kernel, 2, line / kernel->side);
    const PetscReal first = start / kernel->bin, step = direction[0] * 2 * kernel->half[0] / kernel->side / kernel->bin;

    for (PetscInt i = 0; i < kernel->side; i++, mass++) {
      const PetscReal place = first + i * step, above = place - (PetscInt)place;

      kernel->profile[(PetscInt)place] += (1 - above) * *mass;
      kernel->profile[(PetscInt)place + 1] += above * *mass;
    }
  }
}

double complex RDKernelTransform(RDKernel *kernel, const PetscReal k[3])
{
  const PetscReal length       = hypot(hypot(k[0], k[1]), k[2]);
  PetscReal       direction[3] = {1, 0, 0}, turn = 0, cell = 0;
  double complex  sum = 0;

  for (int a = 0; a < 3 && length > 0; a++) {
    direction[a] = k[a] / length;
    turn += fabs(direction[a] - kernel->direction[a]);
    cell = fmax(cell, fabs(k[a]) * 2 * kernel->half[a] / kernel->side);
  }
  if (turn > 1e-12 || kernel->bin == 0) Project(kernel, direction);
  if (fmax(cell, length * kernel->bin) > PETSC_PI) return 0; /* the lattice cannot tell such waves from longer ones */

  const double complex step = cexp(-I * length * kernel->bin);

  for (PetscInt b = RD_KERNEL_BINS + 1; b >= 0; b--) sum = sum * step + kernel->profile[b];
  return sum * cexp(I * length * kernel->bin * RD_KERNEL_BINS / 2);
}
