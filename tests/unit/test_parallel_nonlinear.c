/* Linearisations and the nonlinear solver, without a TS. */
#include "steady_problem.h"

TEST(two_linearisations_keep_their_own_points)
{
  Problem         p    = Create("-rd_fields|u,w|-rd_equation_u|lap(u) - (1 + t)*u^3 + w|-rd_constraint_w|u*u - "
                                           "2*w|-rd_initial_u|1 + x|-rd_dim|1|-da_grid_x|12|-rd_bc|neumann");
  RDLinearisation J[2] = {RDLinearisationAt(p.equation, 0, p.u, 5), RDLinearisationAt(p.equation, 1, p.u, 0)};
  Mat             A[2], mass;

  for (int i = 0; i < 2; i++) {
    OK(RDLinearisationKeep(&J[i]));
    OK(RDLinearisationGetJacobian(&J[i], &A[i]));
    OK(VecScale(p.u, 2));
  }
  OK(VecSet(p.x[0], 1));
  for (int round = 0; round < 2; round++) {
    OK(MatMult(A[0], p.x[0], p.x[1]));
    OK(MatMult(A[1], p.x[0], p.x[2]));
    OK(MatMultTranspose(A[0], p.x[0], p.x[3]));
    assert_near(Error(&p, p.x[1], 0, "5 + 3*(1 + x)^2 - 1"), 0, 1e-11);
    assert_near(Error(&p, p.x[1], 1, "2 - 2*(1 + x)"), 0, 1e-11);
    assert_near(Error(&p, p.x[2], 0, "24*(1 + x)^2 - 1"), 0, 1e-11);
    assert_near(Error(&p, p.x[3], 0, "5 + 3*(1 + x)^2 - 2*(1 + x)"), 0, 1e-11);
    assert_near(Error(&p, p.x[3], 1, "1"), 0, 1e-11);
  }
  OK(RDLinearisationGetMass(&J[1], &mass));
  OK(MatMult(mass, p.x[0], p.x[1]));
  assert_near(Error(&p, p.x[1], 0, "1") + Error(&p, p.x[1], 1, "0"), 0, 0);
  for (int i = 0; i < 2; i++) OK(RDLinearisationReset(&J[i]));
  Destroy(&p);
}

#define BRATU "-rd_dim|1|-da_grid_x|400|-rd_bc|dirichlet|-rd_initial_u|0|-rd_equation_u|lap(u) + "

/* u = 2 log(cosh(a/2) / cosh(a (x - 1/2))) solves u'' + lambda exp(u) = 0 for lambda = 2 a^2 / cosh(a/2)^2. */
TEST(every_method_finds_bratus_steady_state)
{
  const RDSolver             solvers[] = {RD_ANDERSON, RD_PDHG, RD_NEWTON_KRYLOV, RD_AUTO};
  const RDPreconditionerKind kinds[]   = {RD_PRECONDITIONER_LU, RD_PRECONDITIONER_FFT};
  Problem                    p         = Create(BRATU "4.5/cosh(0.75)^2*exp(u)");

  for (size_t k = 0; k < 2 * PETSC_STATIC_ARRAY_LENGTH(solvers); k++) {
    RDOutcome outcome;

    p.plan.preconditioner = kinds[k % 2];

    RDNonlinear nonlinear = Solver(&p, solvers[k / 2]);

    OK(VecZeroEntries(p.u));
    OK(RDNonlinearSolve(nonlinear, &(RDStage){.firm = PETSC_TRUE}, p.u, &outcome));
    if (outcome.reason <= 0)
      FAIL("%s with %s: %s", RDSolvers[solvers[k / 2]], RDPreconditioners[kinds[k % 2]],
           SNESConvergedReasons[outcome.reason]);
    assert_near(Error(&p, p.u, 0, "2*log(cosh(0.75)/cosh(1.5*(x - 0.5)))"), 0, 2e-5);
    if (!k) OK(VecCopy(p.u, p.x[0]));
    OK(VecAXPY(p.u, -1, p.x[0]));
    assert_near(Error(&p, p.u, 0, "0"), 0, 1e-9);
    OK(RDNonlinearDestroy(&nonlinear));
  }
  Destroy(&p);
}

/* There is no solution beyond lambda = 3.514. */
TEST(no_root_is_a_reason_and_not_an_error)
{
  Problem     p         = Create(BRATU "4*exp(u)");
  RDNonlinear nonlinear = Solver(&p, RD_AUTO);
  RDOutcome   outcome;

  OK(RDNonlinearSolve(nonlinear, &(RDStage){.firm = PETSC_TRUE}, p.u, &outcome));
  assert_true(outcome.reason < 0);
  assert_true(RDNonlinearGetCounts(nonlinear).retried > 0);
  assert_int_equal(RDNonlinearGetMethod(nonlinear).solver, RD_NEWTON_KRYLOV);
  OK(RDNonlinearDestroy(&nonlinear));
  Destroy(&p);
}

static PetscErrorCode KeepPositive(void *ctx PETSC_UNUSED, PetscReal t PETSC_UNUSED, Vec from, Vec to, PetscBool *moved)
{
  PetscReal least;

  PetscFunctionBegin;
  PetscCall(VecMin(to, NULL, &least));
  *moved = (PetscBool)(least <= 0);
  if (*moved) PetscCall(VecAXPBY(to, 0.5, 0, from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Refuse(void *ctx PETSC_UNUSED, PetscReal t PETSC_UNUSED, PetscReal shift PETSC_UNUSED,
                             Vec u PETSC_UNUSED, RDRoot *root)
{
  *root = RD_ROOT_FALSE;
  return PETSC_SUCCESS;
}

/* u - 3 = 2/u - 12 has the roots (-9 +- sqrt(89))/2, and Newton's first step from 3 leaps over the pole. */
TEST(safeguards_restrict_an_iterate_and_reject_a_root)
{
  Problem     p         = Create("-rd_equation_u|2/u - 12|-rd_initial_u|3|-rd_dim|1|-da_grid_x|12");
  RDNonlinear nonlinear = Solver(&p, RD_NEWTON_KRYLOV);
  RDOutcome   outcome;

  OK(VecCopy(p.u, p.x[0]));
  for (int k = 0; k < 3; k++) {
    RDNonlinearSetSafeguards(
      nonlinear, &(RDNonlinearSafeguards){.restrain = k ? KeepPositive : NULL, .admit = k == 2 ? Refuse : NULL});
    OK(VecCopy(p.x[0], p.u));
    OK(RDNonlinearSolve(nonlinear, &(RDStage){.shift = 1, .base = p.x[0]}, p.u, &outcome));
    if ((outcome.reason > 0) != (k < 2)) FAIL("solve %d: %s", k, SNESConvergedReasons[outcome.reason]);
    assert_near(Error(&p, p.u, 0, k ? "(-9 + sqrt(89))/2" : "(-9 - sqrt(89))/2"), 0, 1e-8);
  }
  OK(RDNonlinearDestroy(&nonlinear));
  Destroy(&p);
}

TEST(a_restarted_solver_repeats_a_fresh_one_to_the_bit)
{
  const RDSolver solvers[] = {RD_AUTO, RD_PDHG, RD_PDHG_THEOREM, RD_NEWTON_KRYLOV, RD_NEWTON_ILU};
  Problem        p         = Create("-rd_equation_u|div((1 + u^2)*grad(u)) + 5*u*(1 - u)|-rd_initial_u|1 + "
                                                   "cos(2*pi*x)*sin(2*pi*y)|-da_grid_x|12|-da_grid_y|12");

  OK(VecCopy(p.u, p.x[0]));
  for (size_t k = 0; k < PETSC_STATIC_ARRAY_LENGTH(solvers); k++) {
    RDNonlinear nonlinear = Solver(&p, solvers[k]);
    RDOutcome   outcome;
    PetscBool   same;

    for (int run = 1; run <= 2; run++) {
      OK(VecCopy(p.x[0], p.x[run]));
      for (int step = 1; step <= 3; step++) {
        OK(VecCopy(p.x[run], p.x[3]));
        OK(RDNonlinearSolve(nonlinear, &(RDStage){.shift = 3000.0 / step, .base = p.x[3]}, p.x[run], &outcome));
        assert_true(outcome.reason > 0);
      }
      OK(RDNonlinearRestart(nonlinear));
    }
    OK(VecEqual(p.x[1], p.x[2], &same));
    if (!same) FAIL("%s differs after a restart", RDSolvers[solvers[k]]);
    OK(RDNonlinearDestroy(&nonlinear));
  }
  Destroy(&p);
}

RUN_TESTS(cmocka_unit_test(two_linearisations_keep_their_own_points),
          cmocka_unit_test(every_method_finds_bratus_steady_state),
          cmocka_unit_test(no_root_is_a_reason_and_not_an_error),
          cmocka_unit_test(safeguards_restrict_an_iterate_and_reject_a_root),
          cmocka_unit_test(a_restarted_solver_repeats_a_fresh_one_to_the_bit))
