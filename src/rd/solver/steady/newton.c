/* Newton's method from a guess that may be far off. A step is damped until the error, as M sees it, has fallen: that is
   Deuflhard's natural monotonicity test, which needs no scale for the equations. */
#include "rd/solver/steady/steadyimpl.h"

/* On an exponential a full step gains no more than a factor e, and needs many iterations. Damped ones that go on are
   on their way to a minimum of the residual that is no root. */
enum { MOST_ITERATIONS = 150, MOST_DAMPED = 25, MOST_HALVINGS = 12 };
/* Constraints alone have no dynamics to fall back on. */
enum { LAST_RESORT = 3 };

static const PetscReal FORCING = 1e-3, ENOUGH = 0.1; /* of the level; and of the error that is allowed */
static const PetscReal STALLED = 1e3;  /* times that error: a step so short that gains nothing has met round-off */
static const PetscReal KEPT    = 0.01; /* of its value, what is left of an unknown that is restrained */

PetscReal RDSteadyForcing(PetscReal level)
{
  return PetscClipInterval(ENOUGH / level, FORCING, 0.1);
}

PetscErrorCode RDSteadyResidual(RDSteady steady, Vec u)
{
  PetscFunctionBegin;
  PetscCall(RDEquationResidual(steady->equation, steady->plan->init_time, u, NULL, 0, steady->f));
  PetscCall(RDSteadyMissTotals(steady, u, steady->g));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* For each unknown that began at or above 0 and has a time derivative, the greatest of `v` where the trial is
   negative. With a NULL `v` that is 1 if there is any such point. */
static PetscErrorCode BelowZero(RDSteady steady, Vec v, PetscReal greatest[])
{
  const RDGrid       grid = steady->grid;
  const PetscScalar *x, *value = NULL;

  PetscFunctionBegin;
  PetscCall(VecGetArrayRead(steady->trial, &x));
  if (v) PetscCall(VecGetArrayRead(v, &value));
  for (PetscInt f = 0; f < RDUnknowns(grid); f++) {
    const RDStride own = RDStrideOf(grid, f);

    greatest[f] = 0;
    for (PetscInt i = own.first; i < own.end && steady->positive[f]; i += own.step)
      if (x[i] < 0) greatest[f] = fmax(greatest[f], v ? value[i] : 1);
  }
  if (v) PetscCall(VecRestoreArrayRead(v, &value));
  PetscCall(VecRestoreArrayRead(steady->trial, &x));
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, greatest, (int)RDUnknowns(grid), MPIU_REAL, MPI_MAX, grid->comm));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* out = the trial, but where one of these unknowns is negative, a fraction of u */
static PetscErrorCode Raise(RDSteady steady, const PetscReal which[], PetscReal fraction, Vec u, Vec out)
{
  const PetscScalar *from;
  PetscScalar       *x;

  PetscFunctionBegin;
  PetscCall(VecCopy(steady->trial, out));
  PetscCall(VecGetArrayRead(u, &from));
  PetscCall(VecGetArray(out, &x));
  for (PetscInt f = 0; f < RDUnknowns(steady->grid); f++) {
    const RDStride own = RDStrideOf(steady->grid, f);

    for (PetscInt i = own.first; i < own.end && which[f] > 0; i += own.step)
      if (x[i] < 0) x[i] = fraction * fmax(from[i], 0);
  }
  PetscCall(VecRestoreArray(out, &x));
  PetscCall(VecRestoreArrayRead(u, &from));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* If N is not negative where an unknown is 0, no solution in time passes below 0 (Nagumo's condition). A root there,
   as beyond the pole of u/(K + u), is not the one that is meant. */
PetscErrorCode RDSteadyTry(RDSteady steady, Vec u, PetscReal fraction, PetscBool *restrained)
{
  const PetscInt n = RDUnknowns(steady->grid);
  PetscReal      negative[RD_MAX_FIELDS], outflow[RD_MAX_FIELDS], raised;
  PetscInt       left = 0;

  PetscFunctionBegin;
  PetscCall(VecWAXPY(steady->trial, -fraction, steady->step, u));
  PetscCall(BelowZero(steady, NULL, negative));
  for (PetscInt f = 0; f < n; f++) left += negative[f] > 0;
  /* An unknown that may pass below 0 can take others with it. */
  for (PetscInt before = n + 1; left && left < before;) {
    PetscCall(Raise(steady, negative, 0, u, steady->work[0]));
    PetscCall(RDEquationResidual(steady->equation, steady->plan->init_time, steady->work[0], NULL, 0, steady->work[1]));
    PetscCall(BelowZero(steady, steady->work[1], outflow));
    before = left;
    for (PetscInt f = 0; f < n; f++) {
      left -= negative[f] > 0 && outflow[f] > 0;
      if (outflow[f] > 0) negative[f] = 0;
    }
  }
  *restrained = (PetscBool)(left > 0);
  if (!left) PetscFunctionReturn(PETSC_SUCCESS);
  /* To raise a value would change the totals of the parts for good. */
  if (!steady->invariants.divided) PetscFunctionReturn(Raise(steady, negative, KEPT, u, steady->trial));
  PetscCall(Raise(steady, negative, 0, u, steady->work[0]));
  PetscCall(VecAXPY(steady->work[0], -1, steady->trial));
  PetscCall(RDSteadyNorm(steady, steady->work[0], &raised));
  if (raised > STALLED) PetscCall(VecCopy(u, steady->trial));
  *restrained = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Moves u along the step, and gives the new level, with the halvings that this took; or -1 if no part of it gains. */
static PetscErrorCode Damp(RDSteady steady, Vec u, int most, PetscReal *level, int *halvings)
{
  PetscFunctionBegin;
  for (*halvings = 0; *halvings <= most; ++*halvings) {
    const PetscReal fraction = ldexp(1, -*halvings);
    PetscBool       restrained;
    PetscReal       after;

    PetscCall(RDSteadyTry(steady, u, fraction, &restrained));
    PetscCall(RDSteadyResidual(steady, steady->trial));
    PetscCall(RDSteadyLevel(steady, &after));
    if (!(after < (1 - (restrained ? 0.01 : 0.25) * fraction) * *level)) continue;
    *level = after;
    PetscFunctionReturn(VecCopy(steady->trial, u));
  }
  *halvings = -1;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDSteadyNewton(RDSteady steady, Vec u, PetscBool slide, RDSteadyOutcome *outcome)
{
  const int patience = RDHasOnlyConstraints(steady->system) ? LAST_RESORT : 1;

  PetscFunctionBegin;
  outcome->converged = PETSC_FALSE;
  PetscCall(RDSteadyResidual(steady, u));
  for (int it = 0, damped = 0; it < MOST_ITERATIONS && damped < patience * MOST_DAMPED && !outcome->converged; it++) {
    PetscReal level, length;
    PetscBool solved;
    int       halvings;

    PetscCall(RDSteadyPrepare(steady, u, 0, PETSC_TRUE, slide, NULL));
    PetscCall(RDSteadyLevel(steady, &level));
    outcome->converged = (PetscBool)(level <= ENOUGH * ENOUGH);
    if (outcome->converged || RDSteadyIsInterrupted(steady)) break;
    PetscCall(RDSteadyStep(steady, RDSteadyForcing(level), PETSC_FALSE, &level, &solved));
    outcome->converged = (PetscBool)(!solved && level <= 1);
    if (!solved) break;
    outcome->iterations++;
    steady->counts.iterations++;
    PetscCall(RDSteadyNorm(steady, steady->step, &length));

    const PetscReal before = level;

    PetscCall(Damp(steady, u, length <= STALLED ? 0 : patience * MOST_HALVINGS, &level, &halvings));
    PetscCall(RDInfo(steady->grid->comm,
                     "steady: Newton's step of %.3g tolerances, halved %d times: level %.3g to %.3g\n", length,
                     halvings, before, level));
    /* The next step would be to the new level as this one was to the old. A far guess has a lax tolerance. */
    outcome->converged =
      (PetscBool)(halvings < 0 ? length <= STALLED || before <= 1
                               : !halvings && length * level <= before && length * steady->tolerance <= FORCING);
    if (halvings < 0) break;
    damped += halvings > 0;
  }
  PetscFunctionReturn(PETSC_SUCCESS);
}
