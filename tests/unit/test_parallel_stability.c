/* Eigenpairs and the Jacobian through the public functions; and the products of tall matrices against SLEPc's. */
#include "small_run.h"
#include "pdhg/lent.h"
#include "rd/solver/eigen/tall.h"

/* The longest wave between held ends has the eigenvalues 2 - 1 +- 3i. */
static void an_eigenpair_satisfies_the_jacobian(void **state PETSC_UNUSED)
{
  PetscInt  n, unstable;
  PetscReal real, imag, gap, size;
  PetscBool neutral;
  Vec       x, y, image, mass;
  Mat       jacobian;
  RD        rd;

  OK(RDCreate(PETSC_COMM_WORLD, &rd));
  SetOptions(rd,
             "rd_fields=u,v;rd_equation_u=lap(u) + 2*u - 3*v;rd_equation_v=lap(v) + 2*v + 3*u;rd_initial_u=0;rd_dim=1;"
             "da_grid_x=48;rd_domain=0,pi;rd_bc=dirichlet;rd_laplacian=spectral;ts_max_time=0;rd_eigenvalues=3");
  assert_refused(RDGetEigenpair(rd, 0, &real, NULL, NULL, NULL, NULL), "no eigenvalues");
  OK(RDSolve(rd));
  OK(RDGetEigenvalues(rd, &n, &unstable));
  OK(RDGetEigenpair(rd, 1, &real, &imag, &neutral, &x, &y));
  assert_true(n == 3 && unstable == 2 && !neutral && hypot(real - 1, imag + 3) < 1e-6);
  OK(RDCreateJacobian(rd, &jacobian, &mass));
  OK(VecDuplicate(x, &image));
  OK(MatMult(jacobian, x, image));
  OK(VecPointwiseDivide(image, image, mass));
  OK(VecAXPBYPCZ(image, -real, imag, 1, x, y));
  OK(VecNorm(image, NORM_2, &gap));
  OK(VecNorm(x, NORM_2, &size));
  assert_true(size > 1 && gap < 1e-3 * size);
  assert_refused(RDGetEigenpair(rd, 3, &real, NULL, NULL, NULL, NULL), "none of them");
  OK(VecDestroy(&image));
  OK(VecDestroy(&mass));
  OK(MatDestroy(&jacobian));
  OK(RDDestroy(&rd));
}

static BV CreateRandom(PetscInt rows, PetscInt columns)
{
  BV bv;

  OK(BVCreate(PETSC_COMM_WORLD, &bv));
  OK(BVSetSizes(bv, PETSC_DECIDE, rows, columns));
  OK(BVSetType(bv, BVSVEC));
  OK(BVSetRandom(bv));
  return bv;
}

static void tall_products_are_slepcs(void **state PETSC_UNUSED)
{
  OK(PDHGInitializeSLEPc());
  for (PetscInt n = 1; n <= 7; n++) {
    BV        X = CreateRandom(1201 + n, 9), Y = CreateRandom(1201 + n, n), Z;
    Mat       ours, theirs;
    PetscReal gap, size;
    RDTall    x, y;
    Vec       column;

    OK(BVCreateVec(Y, &column));
    OK(RDTallSetUp(&y, column, n));
    RDTallSetActive(&y, 0, n);
    for (PetscInt j = 0; j < n; j++) OK(BVCopyVec(Y, j, y.column[j]));
    OK(MatCreateSeqDense(PETSC_COMM_SELF, 9, n, NULL, &ours));
    OK(MatCreateSeqDense(PETSC_COMM_SELF, 9, n, NULL, &theirs));
    OK(RDTallBorrow(X, &x));
    OK(RDTallDot(&y, &x, ours));
    OK(RDTallMult(&y, n, -0.5, PETSC_TRUE, &x, ours));
    OK(BVRestoreArray(X, &x.values));
    OK(BVDot(Y, X, theirs));
    OK(BVDuplicate(Y, &Z));
    OK(BVCopy(Y, Z));
    for (PetscInt j = 0; j < n; j++) OK(BVInsertVec(Y, j, y.column[j]));
    OK(BVMult(Z, -0.5, 1, X, theirs));
    OK(BVMult(Y, -1, 1, Z, NULL));
    OK(BVNorm(Y, NORM_FROBENIUS, &gap));
    OK(BVNorm(Z, NORM_FROBENIUS, &size));
    assert_true(gap < 1e-13 * size);
    OK(RDTallReset(&y));
    OK(VecDestroy(&column));
    OK(MatDestroy(&ours));
    OK(MatDestroy(&theirs));
    OK(BVDestroy(&X));
    OK(BVDestroy(&Y));
    OK(BVDestroy(&Z));
  }
}

RUN_TESTS(cmocka_unit_test(an_eigenpair_satisfies_the_jacobian), cmocka_unit_test(tall_products_are_slepcs))
