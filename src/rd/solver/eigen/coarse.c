/* A second level for M: an exact solve with Galerkin's matrix of J on the smoothest modes P. A constant-coefficient M
   cannot tell apart eigenvalues that lie much closer than the reactions vary, as those of a pattern's spots do.

   The matrix is found from two products with A for each field, as if A were a factor at each point plus an operator
   that is diagonal in the modes. The level is used only if one more product bears that out, and if M alone deals
   quickly with all other modes. */
#include <slepcds.h>
#include "base/hash.h"
#include "rd/solver/eigen/search.h"
#include "rd/solver/eigen/smooth.h"
#include "rd/solver/log.h"
#include <petscblaslapack.h>

/* The greatest order of the matrix, which then takes 32 MB; the steps in which M is tried; and those in which
   Arnoldi's method finds an eigenvalue that lies a hundred times as far from the shift as the nearest. */
enum { MOST_ORDER = 2000, RELAXATIONS = 5, ARNOLDI_STEPS = 40 };

/* An order of this times the cube root of a rank's unknowns makes the LU cost about as much as 100 applications of M.
 */
static const PetscReal ORDER = 25;
/* M must reduce an error in the other modes to this fraction in a step. */
static const PetscReal CONTRACTION = 0.6;

struct _n_RDCoarse {
  RDSmooth      smooth;
  PetscBLASInt  order;
  PetscReal     shift;  /* of the factors; 0 before the first */
  PetscScalar  *matrix; /* P^T J P, and then its factors */
  PetscBLASInt *pivots;
  PetscScalar  *c, *image;
  Vec           x, y;
};

/* y = J x */
static PetscErrorCode ApplyShifted(RDPencil *pencil, PetscReal shift, Vec x, Vec y)
{
  PetscFunctionBegin;
  PetscCall(RDPencilApply(pencil, x, y));
  PetscCall(VecAXPBY(y, shift, -1, x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Brandt's compatible relaxation (ETNA 10, 2000): the rate of Richardson's iteration with the smooth modes held at 0 */
static PetscErrorCode Relax(RDPencil *pencil, PetscReal shift, PetscReal *rate)
{
  const RDCoarse coarse = pencil->coarse;

  PetscFunctionBegin;
  PetscCall(RDPencilDraw(pencil, coarse->x));
  for (int step = 0; step <= RELAXATIONS; step++) {
    if (step) {
      PetscCall(ApplyShifted(pencil, shift, coarse->x, coarse->y));
      PetscCall(RDPencilPrecondition(pencil, coarse->y, coarse->y));
      PetscCall(VecAXPY(coarse->x, -1, coarse->y));
    }
    PetscCall(RDSmoothRestrict(&coarse->smooth, coarse->x, coarse->c));
    for (PetscInt i = 0; i < coarse->order; i++) coarse->c[i] *= -1;
    PetscCall(RDSmoothAdd(&coarse->smooth, coarse->c, coarse->x));
    PetscCall(VecNormalize(coarse->x, rate));
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* x = P c, and y = J x */
static PetscErrorCode Probe(RDPencil *pencil, PetscReal shift)
{
  const RDCoarse coarse = pencil->coarse;

  PetscFunctionBegin;
  PetscCall(VecZeroEntries(coarse->x));
  PetscCall(RDSmoothAdd(&coarse->smooth, coarse->c, coarse->x));
  PetscCall(ApplyShifted(pencil, shift, coarse->x, coarse->y));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* image = P^T J P c, less what the matrix makes of it, for a c that is 0 outside n entries from the first */
static PetscErrorCode FindDefect(RDPencil *pencil, PetscReal shift, ptrdiff_t first, PetscBLASInt n)
{
  const RDCoarse     coarse = pencil->coarse;
  const PetscScalar  one = 1, minus = -1;
  const PetscBLASInt step = 1;

  PetscFunctionBegin;
  PetscCall(Probe(pencil, shift));
  PetscCall(RDSmoothRestrict(&coarse->smooth, coarse->y, coarse->image));
  BLASgemv_("N", &coarse->order, &n, &minus, coarse->matrix + first * coarse->order, &coarse->order, coarse->c + first,
            &step, &one, coarse->image, &step);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The columns of field g. Its first mode shows the factor at each point, and the sum of its modes the diagonals. */
static PetscErrorCode AssembleColumns(RDPencil *pencil, PetscReal shift, PetscInt g)
{
  const RDCoarse     coarse = pencil->coarse;
  const RDGrid       grid   = pencil->system->grid;
  const ptrdiff_t    n = coarse->smooth.n, fields = grid->fields;
  PetscScalar       *columns = coarse->matrix + g * n * coarse->order, *y;
  const PetscScalar *x;

  PetscFunctionBegin;
  for (PetscInt i = 0; i < coarse->order; i++) coarse->c[i] = i == g * n;
  PetscCall(Probe(pencil, shift));
  PetscCall(VecGetArrayRead(coarse->x, &x));
  PetscCall(VecGetArray(coarse->y, &y));
  for (ptrdiff_t p = 0; p < grid->points; p++)
    for (ptrdiff_t f = 0; f < fields; f++) y[p * fields + f] /= x[p * fields + g];
  PetscCall(VecRestoreArray(coarse->y, &y));
  PetscCall(VecRestoreArrayRead(coarse->x, &x));
  PetscCall(RDSmoothProject(&coarse->smooth, coarse->y, columns));
  for (PetscInt i = 0; i < coarse->order; i++) coarse->c[i] = i >= g * n && i < (g + 1) * n;
  PetscCall(FindDefect(pencil, shift, g * n, (PetscBLASInt)n));
  for (ptrdiff_t f = 0; f < fields; f++)
    for (ptrdiff_t m = 0; m < n; m++) columns[m * coarse->order + f * n + m] += coarse->image[f * n + m];
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The matrix, and its RMS error on random signs */
static PetscErrorCode Assemble(RDPencil *pencil, PetscReal shift, PetscReal *error)
{
  const RDCoarse coarse = pencil->coarse;
  PetscReal      square = 0;

  PetscFunctionBegin;
  if (!coarse->matrix) PetscCall(PetscMalloc1((size_t)coarse->order * coarse->order, &coarse->matrix));
  for (PetscInt g = 0; g < pencil->system->grid->fields; g++) PetscCall(AssembleColumns(pencil, shift, g));
  for (PetscInt i = 0; i < coarse->order; i++) coarse->c[i] = HashUnit(HashMix(i)) < 0.5 ? -1 : 1;
  PetscCall(FindDefect(pencil, shift, 0, coarse->order));
  for (PetscInt i = 0; i < coarse->order; i++) square += PetscSqr(coarse->image[i]);
  *error = sqrt(square / coarse->order);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(RDPencil *pencil, PetscReal shift, PetscBool *suits)
{
  const RDGrid    grid = pencil->system->grid;
  const PetscReal own  = (PetscReal)pencil->size / (grid->parts[0] * grid->parts[1] * grid->parts[2]);
  const PetscReal most = fmin(fmin(ORDER * cbrt(own), MOST_ORDER), pencil->size / 2.0);
  PetscReal       rate;
  RDCoarse        coarse;

  PetscFunctionBegin;
  PetscCall(PetscNew(&pencil->coarse));
  coarse = pencil->coarse;
  PetscCall(RDSmoothSetUp(&coarse->smooth, grid, (PetscInt)most / grid->fields));
  coarse->order = (PetscBLASInt)(coarse->smooth.n * grid->fields);
  PetscCall(PetscMalloc3((size_t)RD_SEARCH_BLOCK * coarse->order, &coarse->c, coarse->order, &coarse->image,
                         coarse->order, &coarse->pivots));
  PetscCall(VecDuplicate(pencil->mass, &coarse->x));
  PetscCall(VecDuplicate(pencil->mass, &coarse->y));
  PetscCall(Relax(pencil, shift, &rate));
  PetscCall(RDInfo(grid->comm, "eigenvalues: beside %d smooth modes, M contracts by %.2g\n", (int)coarse->order, rate));
  *suits = (PetscBool)(rate < CONTRACTION);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPencilDropCoarse(RDPencil *pencil)
{
  const RDCoarse coarse = pencil->coarse;

  PetscFunctionBegin;
  if (!coarse) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDSmoothReset(&coarse->smooth));
  PetscCall(PetscFree(coarse->matrix));
  PetscCall(PetscFree3(coarse->c, coarse->image, coarse->pivots));
  PetscCall(VecDestroy(&coarse->x));
  PetscCall(VecDestroy(&coarse->y));
  PetscCall(PetscFree(pencil->coarse));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPencilShiftCoarse(RDPencil *pencil, PetscReal right, PetscReal margin)
{
  const RDGrid    grid  = pencil->system->grid;
  const PetscReal shift = right + margin;
  PetscBool       suits = (PetscBool)(!pencil->rough && !grid->weight && !grid->scalars &&
                                RDPreconditionerGetKind(pencil->M) == RD_PRECONDITIONER_FFT);
  PetscReal       error;

  PetscFunctionBegin;
  if (suits && pencil->coarse && pencil->coarse->shift > right + margin / 4) PetscFunctionReturn(PETSC_SUCCESS);
  if (suits && !pencil->coarse) PetscCall(Create(pencil, shift, &suits));
  if (suits) {
    const RDCoarse coarse   = pencil->coarse;
    PetscBLASInt   singular = 1;

    PetscCall(Assemble(pencil, shift, &error));
    PetscCall(RDInfo(grid->comm, "eigenvalues: their matrix at the shift %.4g is right to %.2g\n", shift, error));
    if (error < margin)
      LAPACKgetrf_(&coarse->order, &coarse->order, coarse->matrix, &coarse->order, coarse->pivots, &singular);
    coarse->shift = shift;
    suits         = (PetscBool)!singular;
  }
  pencil->rough = (PetscBool)!suits;
  if (!suits) PetscCall(RDPencilDropCoarse(pencil));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* c = (P^T J P)^-1 c, for n columns */
static void Solve(RDCoarse coarse, PetscBLASInt n, PetscScalar c[])
{
  PetscBLASInt info;

  LAPACKgetrs_("N", &coarse->order, &n, coarse->matrix, &coarse->order, coarse->pivots, c, &coarse->order, &info);
}

/* An eigenvalue of the inverse is 1 / (shift - lambda). */
static PetscErrorCode RightmostFirst(PetscScalar ar, PetscScalar ai, PetscScalar br, PetscScalar bi, PetscInt *order,
                                     void *ctx PETSC_UNUSED)
{
  const PetscReal lead = br / (br * br + bi * bi) - ar / (ar * ar + ai * ai);

  PetscFunctionBegin;
  *order = (lead < 0) - (lead > 0);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Arnoldi's method on the inverse, in the columns of v from the first. It may end in fewer steps. */
static PetscErrorCode Arnoldi(RDCoarse coarse, PetscScalar v[], PetscInt first, PetscInt *steps, DS ds)
{
  const PetscScalar  one = 1, zero = 0;
  const PetscBLASInt step = 1, order = coarse->order;
  const PetscInt     ld    = *steps;
  PetscScalar *const start = v + (ptrdiff_t)first * order;
  PetscScalar       *h;
  PetscBLASInt       n = 0;

  PetscFunctionBegin;
  PetscCall(DSAllocate(ds, ld));
  PetscCall(DSGetArray(ds, DS_MAT_A, &h));
  for (PetscInt i = 0; i < order; i++) start[i] = HashUnit(HashMix((uint64_t)first * order + i)) - 0.5;
  Solve(coarse, 1, start);
  for (PetscBool more = RDAppendOrthonormal(order, order, v, first); more && n < ld;) {
    PetscScalar *column = h + (ptrdiff_t)n * ld, *next = start + (ptrdiff_t)++n * order;

    PetscCall(PetscArraycpy(coarse->c, next - order, order));
    Solve(coarse, 1, coarse->c);
    PetscCall(PetscArraycpy(next, coarse->c, order));
    more = RDAppendOrthonormal(order, order, v, first + n);

    const PetscBLASInt rows = n + (more && n < ld);

    BLASgemv_("T", &order, &rows, &one, start, &order, coarse->c, &step, &zero, column, &step);
  }
  PetscCall(DSRestoreArray(ds, DS_MAT_A, &h));
  *steps = n;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPencilGuessCoarse(RDPencil *pencil, BV basis, PetscInt locked, Vec guesses[], PetscInt *n)
{
  const RDCoarse     coarse = pencil->coarse;
  const PetscScalar  one = 1, zero = 0;
  const PetscBLASInt step = 1, order = coarse->order;
  PetscInt           first = 0, steps = ARNOLDI_STEPS;
  PetscScalar       *v, *q, real[ARNOLDI_STEPS], imag[ARNOLDI_STEPS];
  SlepcSC            ranking;
  Vec                column;
  DS                 ds;

  PetscFunctionBegin;
  PetscCall(PetscMalloc1((size_t)(locked + steps + 1) * order, &v));
  for (PetscInt j = 0; j < locked; j++) {
    PetscCall(BVGetColumn(basis, j, &column));
    PetscCall(RDSmoothRestrict(&coarse->smooth, column, v + (ptrdiff_t)first * order));
    PetscCall(BVRestoreColumn(basis, j, &column));
    first += RDAppendOrthonormal(order, order, v, first);
  }
  PetscCall(DSCreate(PETSC_COMM_SELF, &ds));
  PetscCall(DSSetType(ds, DSNHEP));
  PetscCall(Arnoldi(coarse, v, first, &steps, ds));
  PetscCall(DSGetSlepcSC(ds, &ranking));
  ranking->comparison = RightmostFirst;
  PetscCall(DSSetDimensions(ds, steps, 0, 0));
  PetscCall(DSSetState(ds, DS_STATE_RAW));
  if (steps) PetscCall(DSSolve(ds, real, imag));
  if (steps) PetscCall(DSSort(ds, real, imag, NULL, NULL, NULL));
  PetscCall(DSGetArray(ds, DS_MAT_Q, &q));
  *n = PetscMin(*n, steps);
  for (PetscInt j = 0; j < *n; j++) {
    BLASgemv_("N", &order, &(PetscBLASInt){(PetscBLASInt)steps}, &one, v + (ptrdiff_t)first * order, &order,
              q + (ptrdiff_t)j * ARNOLDI_STEPS, &step, &zero, coarse->c, &step);
    PetscCall(VecZeroEntries(guesses[j]));
    PetscCall(RDSmoothAdd(&coarse->smooth, coarse->c, guesses[j]));
  }
  PetscCall(DSRestoreArray(ds, DS_MAT_Q, &q));
  PetscCall(DSDestroy(&ds));
  PetscCall(PetscFree(v));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPencilLoadCoarse(RDPencil *pencil, PetscInt j, Vec r, Vec t)
{
  const RDCoarse coarse = pencil->coarse;

  PetscFunctionBegin;
  PetscCall(RDPencilApply(pencil, t, coarse->y));
  PetscCall(VecAXPBYPCZ(coarse->y, 1, -coarse->shift, 1, r, t));
  PetscCall(RDSmoothRestrict(&coarse->smooth, coarse->y, coarse->c + (ptrdiff_t)j * coarse->order));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDPencilCorrectCoarse(RDPencil *pencil, PetscInt n, Vec t[])
{
  const RDCoarse coarse = pencil->coarse;

  PetscFunctionBegin;
  if (n) Solve(coarse, (PetscBLASInt)n, coarse->c);
  for (PetscInt j = 0; j < n; j++)
    PetscCall(RDSmoothAdd(&coarse->smooth, coarse->c + (ptrdiff_t)j * coarse->order, t[j]));
  PetscFunctionReturn(PETSC_SUCCESS);
}
