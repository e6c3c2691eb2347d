/* What a solver has learnt, to and from a checkpoint. */
#include "pdhg/lent.h"
#include "rd/solver/nonlinear/nonlinearimpl.h"
#include "rd/system/variation/variation.h"

/* NULL for another solver than PDHG. */
static PetscErrorCode GetEstimate(RDNonlinear nonlinear, PDHGEstimate **estimate)
{
  PetscErrorCode (*get)(SNES, PDHGEstimate **);

  PetscFunctionBegin;
  *estimate = NULL;
  PetscCall(PetscObjectQueryFunction((PetscObject)nonlinear->snes, PDHG_GET_ESTIMATE, &get));
  if (get) PetscCall(get(nonlinear->snes, estimate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSetEstimate(RDNonlinear nonlinear, const PDHGEstimate *estimate)
{
  PDHGEstimate *own;

  PetscFunctionBegin;
  PetscCall(GetEstimate(nonlinear, &own));
  if (own) *own = *estimate;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearSave(RDNonlinear nonlinear, RDNonlinearState *state, Vec *frozen)
{
  PDHGEstimate *estimate;

  PetscFunctionBegin;
  *state  = (RDNonlinearState){0};
  *frozen = NULL;
  if (!nonlinear) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(GetEstimate(nonlinear, &estimate));
  *state          = nonlinear->memory;
  state->estimate = estimate ? *estimate : (PDHGEstimate){0};
  state->fluxes   = RDVariationCountFluxes(nonlinear->system->variation);
  state->engaged  = nonlinear->engaged;
  PetscCall(PetscArraycpy(state->penalty, nonlinear->equation->penalty, RD_MAX_PENALTIES));
  state->lagging      = nonlinear->lagging.state;
  state->lagging.kind = RDPreconditionerGetKind(nonlinear->M);
  PetscCall(RDPreconditionerGetFrozen(nonlinear->M, &state->lagging.time, frozen, &state->lagging.shift));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDNonlinearLoad(RDNonlinear nonlinear, const RDNonlinearState *state, Vec frozen, PetscReal t, Vec u)
{
  PetscFunctionBegin;
  nonlinear->memory = *state;
  if (state->misled && nonlinear->system->ops.blend) nonlinear->drift.watched = PETSC_TRUE;
  if (RDNonlinearMayRest(nonlinear)) PetscCall(RDRecoveryEngage(nonlinear, (PetscBool)(state->engaged != 0)));
  if (nonlinear->engaged) PetscCall(PetscArraycpy(nonlinear->equation->penalty, state->penalty, RD_MAX_PENALTIES));
  PetscCall(RDNonlinearSetEstimate(nonlinear, &state->estimate));
  PetscCall(RDLaggingLoad(nonlinear, &state->lagging, frozen));
  if (RDPreconditionerGetKind(nonlinear->M) == RD_PRECONDITIONER_FFT)
    PetscCall(RDPreconditionerFreeze(nonlinear->M, t, u));
  PetscFunctionReturn(PETSC_SUCCESS);
}
