/* Newton's method on the series. Its cardinal functions are products over the axes, so its height, slope and curvature
   at one place take a single pass over the array. Lengths are in cells. */
#include "rd/grid/peak.h"
#include "base/quad.h"

enum { ORDERS = 3, MAX_TRIES = 30 };
/* Along a ridge the curvature is taken to be at least this fraction of that across it. */
static const PetscReal FLATTEST = 1e-3;
/* A step this short changes the height by round-off. Within the second distance of a point, a cardinal function is
   taken from its Taylor series. */
static const PetscReal SETTLED = 1e-8, NEAR = 1e-4;

/* Between boundaries the ring holds the mirror image too. */
typedef struct {
  PetscInt   ring;
  PetscReal  image;            /* its sign; 0 on a periodic axis */
  PetscReal *sine, *cosine;    /* of pi r / ring */
  PetscReal *cardinal[ORDERS]; /* of each local point, with two derivatives */
} Axis;

struct _n_RDPeak {
  RDGrid grid;
  Axis   axis[3];
};

/* The series' derivatives at a place, by their orders along z, y and x */
typedef struct {
  PetscReal place[3], derivative[ORDERS][ORDERS][ORDERS];
} Sample;

PetscErrorCode RDPeakCreate(RDGrid grid, const RDBoundaries *boundaries, RDPeak *peak)
{
  PetscFunctionBegin;
  PetscCall(PetscNew(peak));
  (*peak)->grid = grid;
  for (int a = 0; a < 3; a++) {
    const RDExtension kind = a < grid->dim ? boundaries->axis[a] : RD_PERIODIC;
    const PetscInt    n    = grid->count[a];
    Axis             *axis = &(*peak)->axis[a];

    axis->image = kind == RD_PERIODIC ? 0 : kind == RD_NEUMANN ? 1 : -1;
    axis->ring  = kind == RD_PERIODIC ? grid->n[a] : 2 * grid->n[a];
    PetscCall(PetscMalloc5(axis->ring, &axis->sine, axis->ring, &axis->cosine, n, &axis->cardinal[0], n,
                           &axis->cardinal[1], n, &axis->cardinal[2]));
    for (PetscInt r = 0; r < axis->ring; r++) {
      axis->sine[r]   = sin(PETSC_PI * r / axis->ring);
      axis->cosine[r] = cos(PETSC_PI * r / axis->ring);
    }
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPeakDestroy(RDPeak *peak)
{
  PetscFunctionBegin;
  for (int a = 0; a < 3 && *peak; a++) {
    Axis *axis = &(*peak)->axis[a];

    PetscCall(PetscFree5(axis->sine, axis->cosine, axis->cardinal[0], axis->cardinal[1], axis->cardinal[2]));
  }
  PetscCall(PetscFree(*peak));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Adds sign sin(m a) c(a) / m to each local point, for m points on the ring and a = pi (r + s) / m. Here c is cot, or
   csc for an odd m; s is within half a cell, and r goes from `first` by `step` (Trefethen, Spectral Methods in MATLAB,
   3). */
static void AddCardinals(const Axis *axis, PetscInt n, PetscInt first, int step, PetscReal s, PetscReal sign)
{
  const PetscInt  m = axis->ring;
  const PetscReal h = PETSC_PI / m, sine = sin(h * s), cosine = cos(h * s);
  const PetscReal wave[2] = {sin(PETSC_PI * s), PETSC_PI * cos(PETSC_PI * s)};
  const PetscReal bend    = -(PETSC_PI * PETSC_PI + (m % 2 ? -1 : 2) * h * h) / 3;

  for (PetscInt i = 0, r = (first % m + m) % m; i < n; i++, r += step) {
    if (r < 0 || r == m) r -= step * m;
    if (!r && fabs(s) < NEAR) {
      axis->cardinal[0][i] += sign * (1 + bend * s * s / 2);
      axis->cardinal[1][i] += sign * bend * s;
      axis->cardinal[2][i] += sign * bend;
      continue;
    }
    const PetscReal csc = 1 / (axis->sine[r] * cosine + axis->cosine[r] * sine), factor = (r % 2 ? -sign : sign) / m;
    const PetscReal cot = (axis->cosine[r] * cosine - axis->sine[r] * sine) * csc;
    const PetscReal c = m % 2 ? csc : cot, slope = -h * csc * (m % 2 ? cot : csc);
    const PetscReal curve = h * h * csc * (m % 2 ? cot * cot + csc * csc : 2 * csc * cot);

    axis->cardinal[0][i] += factor * wave[0] * c;
    axis->cardinal[1][i] += factor * (wave[1] * c + wave[0] * slope);
    axis->cardinal[2][i] += factor * (wave[0] * (curve - PETSC_PI * PETSC_PI * c) + 2 * wave[1] * slope);
  }
}

static void SetCardinals(RDPeak peak, const PetscReal place[3])
{
  const RDGrid grid = peak->grid;

  for (int a = 0; a < 3; a++) {
    const Axis     *axis    = &peak->axis[a];
    const PetscInt  nearest = (PetscInt)round(place[a]), n = grid->count[a];
    const PetscReal s = place[a] - nearest;

    for (int order = 0; order < ORDERS; order++) memset(axis->cardinal[order], 0, n * sizeof(PetscReal));
    AddCardinals(axis, n, nearest - grid->start[a], -1, s, 1);
    if (axis->image != 0) AddCardinals(axis, n, nearest + grid->start[a] + 1, 1, s, axis->image);
  }
}

/* Four sums side by side, since one would wait for each of its additions */
static PetscReal Dot(PetscInt n, const PetscReal a[], const PetscReal b[])
{
  Quad     sum = {0};
  PetscInt i   = 0;

  for (; i + 4 <= n; i += 4) sum += QuadAt(a + i) * QuadAt(b + i);
  for (; i < n; i++) sum[0] += a[i] * b[i];
  return QuadSum(sum);
}

static PetscErrorCode Take(RDPeak peak, const PetscScalar values[], Sample *sample)
{
  const PetscInt *count = peak->grid->count;
  const Axis     *axis  = peak->axis;

  PetscFunctionBegin;
  SetCardinals(peak, sample->place);
  memset(sample->derivative, 0, sizeof sample->derivative);
  for (PetscInt row = 0; row < count[1] * count[2]; row++, values += count[0]) {
    PetscReal along[ORDERS];

    for (int x = 0; x < ORDERS; x++) along[x] = Dot(count[0], axis[0].cardinal[x], values);
    for (int z = 0; z < ORDERS; z++)
      for (int y = 0; y + z < ORDERS; y++)
        for (int x = 0; x + y + z < ORDERS; x++)
          sample->derivative[z][y][x] +=
            axis[2].cardinal[z][row / count[1]] * axis[1].cardinal[y][row % count[1]] * along[x];
  }
  PetscCallMPI(
    MPI_Allreduce(MPI_IN_PLACE, sample->derivative, ORDERS * ORDERS * ORDERS, MPIU_REAL, MPI_SUM, peak->grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Along the axes a and b; -1 stands for none. */
static PetscReal Derivative(const Sample *sample, int a, int b)
{
  return sample->derivative[(a == 2) + (b == 2)][(a == 1) + (b == 1)][(a == 0) + (b == 0)];
}

/* Newton's, by Gauss's elimination with the pivots kept positive. It is at most a cell, and stays in the box. */
static void FindStep(RDPeak peak, const Sample *at, PetscReal step[3])
{
  const RDGrid grid       = peak->grid;
  const int    dim        = (int)PetscMin(grid->dim, 3);
  PetscReal    bend[3][3] = {{0}}, least = 0, longest = 1;

  for (int i = 0; i < dim; i++) {
    step[i] = Derivative(at, i, -1);
    for (int j = i; j < dim; j++) bend[i][j] = -Derivative(at, i, j);
    least += FLATTEST * (fabs(bend[i][i]) + fabs(step[i]));
  }
  for (int i = 0; i < dim; i++) {
    bend[i][i] = fmax(fabs(bend[i][i]), least);
    for (int j = i + 1; j < dim; j++) {
      step[j] -= bend[i][j] / bend[i][i] * step[i];
      for (int k = j; k < dim; k++) bend[j][k] -= bend[i][j] / bend[i][i] * bend[i][k];
    }
  }
  for (int i = dim - 1; i >= 0; i--) {
    for (int j = i + 1; j < dim; j++) step[i] -= bend[i][j] * step[j];
    step[i] = least > 0 ? step[i] / bend[i][i] : 0;
    longest = fmax(longest, fabs(step[i]));
  }
  for (int i = 0; i < dim; i++) {
    step[i] = isfinite(step[i]) ? step[i] / longest : 0;
    if (peak->axis[i].image != 0)
      step[i] = PetscClipInterval(at->place[i] + step[i], -0.5, grid->n[i] - 0.5) - at->place[i];
  }
}

/* Of those that are tied, the first in the whole grid */
static PetscErrorCode FindStart(RDGrid grid, const PetscScalar merit[], PetscReal place[3])
{
  PetscReal  best = -INFINITY;
  PetscInt   p    = 0;
  PetscInt64 first;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < grid->points; i++) best = merit[i] > best ? merit[i] : best;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &best, 1, MPIU_REAL, MPI_MAX, grid->comm));
  while (p < grid->points && !(merit[p] >= best - RD_TIE * fabs(best))) p++;
  first = p < grid->points ? RDGlobalPoint(grid, p) : (PetscInt64)grid->total - 1;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, &first, 1, MPIU_INT64, MPI_MIN, grid->comm));
  for (int a = 0; a < 3; first /= grid->n[a++]) place[a] = (PetscReal)(first % grid->n[a]);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPeakFind(RDPeak peak, const PetscScalar values[], const PetscScalar merit[], PetscScalar weight[])
{
  const PetscInt *count   = peak->grid->count;
  const Axis     *axis    = peak->axis;
  PetscReal       step[3] = {0};
  Sample          top, trial;

  PetscFunctionBegin;
  PetscCall(FindStart(peak->grid, merit, top.place));
  PetscCall(Take(peak, values, &top));
  FindStep(peak, &top, step);
  for (int tries = 0; tries < MAX_TRIES; tries++) {
    const PetscReal height = Derivative(&top, -1, -1), noise = PETSC_MACHINE_EPSILON * fabs(height);
    PetscReal       gain = 0, length = 0;

    for (int a = 0; a < 3; a++) {
      trial.place[a] = top.place[a] + step[a];
      gain += step[a] * Derivative(&top, a, -1);
      length = fmax(length, fabs(step[a]));
    }
    if (length < SETTLED || !(gain > noise)) break;
    PetscCall(Take(peak, values, &trial));
    if (Derivative(&trial, -1, -1) >= height - RD_TIE * fabs(height)) {
      top = trial;
      FindStep(peak, &top, step);
    } else
      for (int a = 0; a < 3; a++) step[a] /= 2;
  }
  SetCardinals(peak, top.place);
  for (PetscInt row = 0; row < count[1] * count[2]; row++, weight += count[0]) {
    const PetscReal factor = axis[2].cardinal[0][row / count[1]] * axis[1].cardinal[0][row % count[1]];

    for (PetscInt i = 0; i < count[0]; i++) weight[i] = factor * axis[0].cardinal[0][i];
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
