#include "rd/solver/time/departure.h"
#include "rd/solver/eigen/eigensolver.h"
#include "rd/solver/log.h"

/* As logarithms: the growth after which the eigenvalue is found again, and that which takes round-off to 1 */
static const PetscReal STRIDE = 4, ENOUGH = 40;
static const PetscReal RESOLVED = 0.5; /* the eigenvalue's modulus times the longest step */

/* 0 if none is unstable, or none could be found */
static PetscErrorCode FindUnstable(RDEquation equation, RDPlan plan, PetscReal t, Vec u, RDEigenvalue *value)
{
  RDEigenRequest    request = {.count = 1, .accuracy = 1e-4};
  const RDSpectrum *spectrum;
  RDEigensolver     solver;

  PetscFunctionBegin;
  PetscCall(RDEigensolverCreate(equation->system, plan->preconditioner, &solver));
  PetscCall(RDSteadyCreate(equation->system, plan, u, &request.steady));
  PetscCall(RDEigensolverSolve(solver, equation, t, u, &request, &spectrum));
  *value = spectrum->converged && spectrum->unstable ? spectrum->value[0] : (RDEigenvalue){0};
  PetscCall(RDSteadyDestroy(&request.steady));
  PetscCall(RDEigensolverDestroy(&solver));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A mode so slow that it would keep within the tolerance even at the size of the solution is no reason to wait. */
PetscErrorCode RDDepartureReview(RDDeparture *departure, RDEquation equation, RDPlan plan, PetscReal t, Vec u,
                                 const RDStatistics field[], RDWarnings *warnings, PetscBool *steady)
{
  const RDSystem system = equation->system;
  PetscReal      size   = 0;
  RDEigenvalue   value  = {0};

  PetscFunctionBegin;
  if (!*steady) *departure = (RDDeparture){0};
  if (!*steady || !system->ops.action || system->structure.uses_old || system->behaviour.noisy ||
      RDHasOnlyConstraints(system))
    PetscFunctionReturn(PETSC_SUCCESS);
  *steady = (PetscBool)(departure->growth == 0 || t >= departure->until);
  if (!*steady) PetscFunctionReturn(PETSC_SUCCESS);
  for (PetscInt f = 0; f < RDUnknowns(system->grid); f++) size = fmax(size, fmax(field[f].max, -field[f].min));
  PetscCall(FindUnstable(equation, plan, t, u, &value));
  /* Beside 0 the size is only that of the disturbance. */
  if (value.real * fmax(size, 1) <= plan->steady_tolerance) PetscFunctionReturn(PETSC_SUCCESS);
  if (departure->growth >= ENOUGH)
    PetscFunctionReturn(
      RDWarn(warnings,
             "the steady state is unstable, with the growth rate %.3g. Only a symmetry of the initial "
             "condition, or fixed steps that are too long, keep the run there: add a little random()",
             value.real));
  PetscCall(RDInfo(system->grid->comm, "t = %g: not yet steady, as a mode grows at the rate %.3g\n", t, value.real));
  *departure = (RDDeparture){.until   = t + STRIDE / value.real,
                             .growth  = departure->growth + STRIDE,
                             .longest = RESOLVED / hypot(value.real, value.imag)};
  *steady    = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}
