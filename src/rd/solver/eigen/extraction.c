/* Eigenvalues and eigenvectors from the locked basis, by a last Rayleigh-Ritz step. */
#include <slepcds.h>
#include "rd/solver/eigen/search.h"

/* At a shift beyond the norm of A, a smaller mu times the shift stands for a constraint of index 2. */
static const PetscReal INFINITE = 1e-3;

typedef struct {
  RDEigenvalue value;
  PetscInt     column;
} Ranked;

PetscErrorCode RDSearchLockAll(RDSearch *search)
{
  const RDPencil    *pencil = search->pencil;
  const PetscScalar *mass;
  PetscInt           n, own = 0, first = 0, i = 0;

  PetscFunctionBegin;
  PetscCall(BVDestroy(&search->basis));
  PetscCall(RDSearchCreateBV(search, pencil->size, &search->basis));
  PetscCall(VecGetLocalSize(pencil->mass, &n));
  PetscCall(VecGetArrayRead(pencil->mass, &mass));
  for (PetscInt k = 0; k < n; k++) own += mass[k] > 0;
  PetscCallMPI(MPI_Scan(&own, &first, 1, MPIU_INT, MPI_SUM, pencil->system->grid->comm));
  first -= own;
  for (PetscInt j = 0; j < pencil->size; j++) {
    PetscScalar *unit;
    Vec          column;

    PetscCall(BVGetColumn(search->basis, j, &column));
    PetscCall(VecGetArrayWrite(column, &unit));
    PetscCall(PetscArrayzero(unit, n));
    if (j >= first && j < first + own) {
      while (mass[i] == 0) i++;
      unit[i++] = 1;
    }
    PetscCall(VecRestoreArrayWrite(column, &unit));
    PetscCall(BVRestoreColumn(search->basis, j, &column));
  }
  PetscCall(VecRestoreArrayRead(pencil->mass, &mass));
  search->locked = search->capacity = pencil->size;
  PetscCall(PetscFree(search->value));
  PetscCall(PetscCalloc1(search->locked, &search->value));
  search->failed = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* The images of the basis under A, or with a shift under J^-1; and the projected problem, solved. */
static PetscErrorCode Project(RDSearch *search, PetscReal shift, BV images, DS ds, PetscScalar real[],
                              PetscScalar imag[])
{
  Mat H;

  PetscFunctionBegin;
  if (shift > 0) PetscCall(RDPencilShift(search->pencil, shift));
  for (PetscInt j = 0; j < search->locked; j++) {
    Vec q, image;

    PetscCall(BVGetColumn(search->basis, j, &q));
    PetscCall(BVGetColumn(images, j, &image));
    PetscCall(shift > 0 ? RDPencilSolve(search->pencil, q, image) : RDPencilApply(search->pencil, q, image));
    PetscCall(BVRestoreColumn(images, j, &image));
    PetscCall(BVRestoreColumn(search->basis, j, &q));
  }
  PetscCall(DSSetType(ds, DSNHEP));
  PetscCall(DSAllocate(ds, search->locked));
  PetscCall(DSSetDimensions(ds, search->locked, 0, 0));
  PetscCall(DSGetMat(ds, DS_MAT_A, &H));
  PetscCall(BVDot(images, search->basis, H));
  PetscCall(DSRestoreMat(ds, DS_MAT_A, &H));
  PetscCall(DSSetState(ds, DS_STATE_RAW));
  PetscCall(DSSolve(ds, real, imag));
  PetscCall(DSVectors(ds, DS_MAT_X, NULL, NULL));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* That of the nearest locked eigenvalue, and no less than round-off leaves */
static PetscReal EstimateError(const RDSearch *search, PetscReal shift, const RDEigenvalue *lambda)
{
  const RDPencil *pencil  = search->pencil;
  PetscReal       nearest = INFINITY, error = 0;

  for (const RDEigenvalue *v = search->value; v < search->value + search->locked; v++) {
    const PetscReal distance = hypot(v->real - lambda->real, v->imag - lambda->imag);

    if (distance < nearest) error = v->error;
    nearest = fmin(nearest, distance);
  }
  error = fmax(error, 1e-10 * (shift + hypot(lambda->real, lambda->imag)));
  return fmax(error, 10 * PETSC_MACHINE_EPSILON * pencil->norm * sqrt((PetscReal)search->locked / pencil->size));
}

static int RightmostFirst(const void *first, const void *second)
{
  const Ranked *a = first, *b = second;

  if (a->value.real != b->value.real) return a->value.real > b->value.real ? -1 : 1;
  return a->column < b->column ? -1 : 1; /* which keeps a pair together */
}

/* A pair that is within its error of the real axis is a double eigenvalue, with its two vectors. */
static PetscInt Rank(const RDSearch *search, PetscReal shift, const PetscScalar real[], const PetscScalar imag[],
                     Ranked ranked[])
{
  PetscInt n = 0;

  for (PetscInt j = 0; j < search->locked; j++) {
    const PetscReal square = real[j] * real[j] + imag[j] * imag[j];
    RDEigenvalue    lambda = {.real = real[j], .imag = imag[j]};

    if (shift > search->pencil->norm && shift * sqrt(square) < INFINITE) continue;
    if (shift > 0) lambda = (RDEigenvalue){.real = shift - real[j] / square, .imag = imag[j] / square};
    lambda.error = EstimateError(search, shift, &(RDEigenvalue){.real = lambda.real, .imag = fabs(lambda.imag)});
    if (fabs(lambda.imag) <= lambda.error) lambda.imag = 0;
    ranked[n++] = (Ranked){lambda, j};
  }
  qsort(ranked, n, sizeof(*ranked), RightmostFirst);
  return n;
}

/* The coefficients of the first n eigenvectors. Those of a multiple real eigenvalue are made orthonormal. */
static PetscErrorCode GatherVectors(DS ds, PetscInt size, PetscInt n, const Ranked ranked[], Mat C)
{
  PetscScalar *x, *c;

  PetscFunctionBegin;
  PetscCall(DSGetArray(ds, DS_MAT_X, &x));
  PetscCall(MatDenseGetArray(C, &c));
  for (PetscInt j = 0, first = 0; j < n; j++) {
    const RDEigenvalue *lambda = &ranked[j].value, *leader = &ranked[first].value;
    PetscScalar        *y = c + (ptrdiff_t)j * size;

    if (leader->imag != 0 || leader->real - lambda->real > leader->error + lambda->error) first = j;
    PetscCall(PetscArraycpy(y, x + (ptrdiff_t)ranked[j].column * size, size));
    if (lambda->imag != 0) first = j;
    else if (!RDAppendOrthonormal(size, size, c + (ptrdiff_t)first * size, j - first))
      PetscCall(PetscArraycpy(y, x + (ptrdiff_t)ranked[j].column * size, size));
  }
  PetscCall(MatDenseRestoreArray(C, &c));
  PetscCall(DSRestoreArray(ds, DS_MAT_X, &x));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSearchExtract(RDSearch *search, PetscReal shift, RDSpectrum *spectrum, BV *modes)
{
  const PetscInt size = search->locked;
  PetscScalar   *real, *imag;
  Ranked        *ranked;
  PetscInt       n;
  PetscReal      cut;
  BV             images;
  DS             ds;
  Mat            C;

  PetscFunctionBegin;
  PetscCall(PetscMalloc3(size, &real, size, &imag, size, &ranked));
  PetscCall(RDSearchCreateBV(search, size, &images));
  PetscCall(DSCreate(search->pencil->system->grid->comm, &ds));
  PetscCall(Project(search, shift, images, ds, real, imag));

  const PetscInt finite = Rank(search, shift, real, imag, ranked);

  PetscCall(PetscRealloc(size * sizeof(*spectrum->value), &spectrum->value));
  for (PetscInt j = 0; j < finite; j++) spectrum->value[j] = ranked[j].value;
  PetscCall(RDSearchCut(&(RDSearch){.pencil = search->pencil, .request = search->request, .neutral = search->neutral},
                        finite, spectrum->value, &n, &cut));
  n           = PetscMin(n, finite);
  spectrum->n = n += n > 0 && spectrum->value[n - 1].imag > 0;
  PetscCall(MatCreateSeqDense(PETSC_COMM_SELF, size, n, NULL, &C));
  PetscCall(GatherVectors(ds, size, n, ranked, C));
  PetscCall(BVDestroy(modes));
  PetscCall(RDSearchCreateBV(search, PetscMax(n, 1), modes));
  if (n) PetscCall(BVMult(*modes, 1, 0, shift > 0 ? images : search->basis, C));
  PetscCall(MatDestroy(&C));
  PetscCall(DSDestroy(&ds));
  PetscCall(BVDestroy(&images));
  PetscCall(PetscFree3(real, imag, ranked));
  PetscFunctionReturn(PETSC_SUCCESS);
}
