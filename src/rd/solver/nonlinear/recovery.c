/* What is tried after a failed solve, and auto's choice of a method: Anderson's is the cheapest, and Newton-Krylov
   takes over for a while where that has failed. */
#include "rd/solver/log.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"

enum { NEWTON_STEPS = 10 }; /* that auto takes with Newton-Krylov before it tries Anderson's method again */

/* On a line, a solve by the reduced-space method costs about as much as so many iterations of PDHG. */
enum { LINE_ITERATIONS = 100 };

PetscBool RDRecoveryIsWary(RDNonlinear nonlinear)
{
  return (PetscBool)(nonlinear->automatic && nonlinear->memory.newton_steps > NEWTON_STEPS);
}

/* With multipliers the rivals are PDHG and the reduced-space Newton method, of which the first is the cheaper
   unless it takes very many iterations. */
RDSolver RDRecoveryChoice(RDNonlinear nonlinear)
{
  const PetscBool second = (PetscBool)(nonlinear->memory.newton_steps > 0);

  if (!nonlinear->engaged) return second || nonlinear->own_snes ? RD_NEWTON_KRYLOV : RD_ANDERSON;
  return second && !RDReducedObstacle(nonlinear->system) ? RD_NEWTON_KRYLOV : RD_PDHG;
}

void RDRecoveryAfterSolve(RDNonlinear nonlinear, PetscInt iterations)
{
  if (nonlinear->automatic && nonlinear->solver == RD_PDHG && nonlinear->system->grid->dim == 1 &&
      iterations > LINE_ITERATIONS)
    nonlinear->memory.newton_steps = NEWTON_STEPS;
}

PetscErrorCode RDRecoveryEngage(RDNonlinear nonlinear, PetscBool engaged)
{
  PetscFunctionBegin;
  if (!engaged) PetscCall(RDProximalRelease(nonlinear));
  if (engaged == nonlinear->engaged) PetscFunctionReturn(PETSC_SUCCESS);
  nonlinear->engaged = engaged;
  PetscCall(RDInfo(nonlinear->system->grid->comm, "t = %g: the bounds %s\n", nonlinear->stage.t,
                   engaged ? "are reached" : "hold nothing back"));
  if (nonlinear->is_pdhg && !nonlinear->automatic) PetscFunctionReturn(RDProximalApply(nonlinear));
  PetscCall(RDMethodsApply(nonlinear, nonlinear->automatic ? RDRecoveryChoice(nonlinear) : nonlinear->solver));
  PetscCall(RDNonlinearSetUp(nonlinear, nonlinear->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Take(RDNonlinear nonlinear, RDSolver solver, const char why[])
{
  PetscFunctionBegin;
  if (!nonlinear->automatic || solver == nonlinear->solver) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(RDInfo(nonlinear->system->grid->comm, "t = %g: changing the solver to %s, %s\n", nonlinear->J.t,
                   RDSolvers[solver], why));
  PetscCall(RDMethodsApply(nonlinear, solver));
  PetscCall(RDNonlinearSetUp(nonlinear, nonlinear->linear));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Choose(RDNonlinear nonlinear, const char why[])
{
  return Take(nonlinear, RDRecoveryChoice(nonlinear), why);
}

static PetscBool IsProjectedSOR(RDNonlinear nonlinear)
{
  return (PetscBool)(nonlinear->engaged && nonlinear->solver == RD_NEWTON_SOR);
}

/* Whoever names a preconditioner expects it to be used. */
PetscErrorCode RDRecoveryBeforeBoundedSolve(RDNonlinear nonlinear)
{
  PetscBool fits = PETSC_FALSE;

  PetscFunctionBegin;
  if (nonlinear->automatic && nonlinear->lagging.chooses && nonlinear->lagging.serves && !nonlinear->own_snes &&
      !nonlinear->memory.newton_steps && !nonlinear->sor_pause)
    PetscCall(RDSORFits(nonlinear, &fits));
  if (fits) PetscCall(Take(nonlinear, RD_NEWTON_SOR, "since few points are free, or they are not stiff"));
  else if (IsProjectedSOR(nonlinear)) PetscCall(Choose(nonlinear, "which is cheaper"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* Anderson's method gives a poor M up after a few iterations, and so bounds the price of its trial. */
void RDRecoveryForget(RDNonlinear nonlinear)
{
  if (!nonlinear->engaged && !RDRecoveryIsWary(nonlinear)) nonlinear->memory.newton_steps = 0;
}

PetscErrorCode RDRecoveryBeforeStep(RDNonlinear nonlinear)
{
  nonlinear->memory.newton_steps -= nonlinear->memory.newton_steps > 0;
  nonlinear->sor_pause -= nonlinear->sor_pause > 0;
  if (IsProjectedSOR(nonlinear)) return PETSC_SUCCESS; /* each solve decides */
  return Choose(nonlinear, nonlinear->memory.newton_steps && !nonlinear->engaged ? "as earlier steps have called for"
                                                                                 : "which is cheaper");
}

/* A stronger M helps only if this one is far from J; else the other method is left. A shorter step is cheaper than the
   sparse factors of a whole plane. */
static PetscErrorCode RecoverEngaged(RDNonlinear nonlinear, PetscBool firm, PetscBool *changed)
{
  PetscFunctionBegin;
  if (IsProjectedSOR(nonlinear)) {
    nonlinear->sor_pause = NEWTON_STEPS;
    *changed             = PETSC_TRUE;
    PetscFunctionReturn(Choose(nonlinear, "after a failed solve"));
  }
  if (nonlinear->is_pdhg && (nonlinear->proximal.uneven || nonlinear->system->variation))
    PetscCall(RDLaggingRecover(nonlinear, PETSC_TRUE, changed));
  if (*changed) PetscFunctionReturn(PETSC_SUCCESS);
  *changed =
    (PetscBool)(nonlinear->automatic && !nonlinear->memory.newton_steps && !RDReducedObstacle(nonlinear->system) &&
                (nonlinear->system->grid->dim == 1 || firm || nonlinear->stage.held));
  nonlinear->memory.newton_steps = *changed ? NEWTON_STEPS : 0;
  PetscCall(Choose(nonlinear, "after a failed solve"));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDRecover(RDNonlinear nonlinear, PetscBool firm, PetscBool *changed)
{
  const RDSystem      system = nonlinear->system;
  const PetscBool     local  = (PetscBool)(RDPreconditionerGetKind(nonlinear->M) != RD_PRECONDITIONER_FFT);
  SNESConvergedReason reason;

  PetscFunctionBegin;
  *changed = PETSC_FALSE;
  if (nonlinear->engaged) PetscFunctionReturn(RecoverEngaged(nonlinear, firm, changed));
  PetscCall(SNESGetConvergedReason(nonlinear->snes, &reason));
  /* An M with the steep slope of a sink that a point has since saturated hides any error there, for the whole run. */
  if (nonlinear->automatic && local && system->behaviour.saturates && !RDRecoveryIsWary(nonlinear)) {
    nonlinear->memory.newton_steps = PETSC_MAX_INT;
    *changed                       = PETSC_TRUE;
    PetscFunctionReturn(Choose(nonlinear, "for good, since a term of the equation saturates"));
  }
  if (reason == SNES_DIVERGED_FUNCTION_NANORINF && !firm) PetscFunctionReturn(PETSC_SUCCESS);
  /* Where no constant stands for a kink's stiffness, PDHG's transpose leaves errors that add up over the short steps.
   */
  PetscCall(RDLaggingRecover(nonlinear, (PetscBool)(nonlinear->is_pdhg && !local && !firm && nonlinear->drift.watched),
                             changed));
  /* A shorter step is the cheaper cure, unless it has failed too, or a local M lacks a mean or a convolution. */
  if (!*changed && nonlinear->automatic && nonlinear->solver == RD_ANDERSON &&
      (firm || (local ? system->structure.nonlocal : nonlinear->memory.selection.failures > 1)) && system->ops.action) {
    nonlinear->memory.newton_steps = NEWTON_STEPS;
    *changed                       = PETSC_TRUE;
    PetscCall(Choose(nonlinear, "after a failed solve"));
  }
  if (!*changed && firm && (nonlinear->automatic || nonlinear->own_snes))
    PetscCall(RDLaggingRecover(nonlinear, PETSC_TRUE, changed));
  PetscFunctionReturn(PETSC_SUCCESS);
}
