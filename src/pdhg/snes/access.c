/* The setters and getters of SNESPDHG; pdhg.h has their manual. */
#include "pdhg/snes/pdhgimpl.h"

/* The solver's data, or NULL on a SNES of another type. */
static SNES_PDHG *Data(SNES snes)
{
  return snes && snes->ops->solve == SNESSolve_PDHG ? (SNES_PDHG *)snes->data : NULL;
}

#define CheckIsPDHG(pdhg) PetscCheck(pdhg, PETSC_COMM_SELF, PETSC_ERR_ARG_WRONG, "The SNES is not of type " SNESPDHG)

static const PDHGSteps *InUse(const SNES_PDHG *pdhg)
{
  return pdhg->tuning == SNES_PDHG_TUNING_NONE ? &pdhg->given : &pdhg->steps;
}

PetscErrorCode SNESPDHGSetTuning(SNES snes, SNESPDHGTuning tuning)
{
  SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  if (!pdhg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck((unsigned)tuning <= SNES_PDHG_TUNING_CONJUGATE, PetscObjectComm((PetscObject)snes),
             PETSC_ERR_ARG_OUTOFRANGE, "Unknown tuning %d", (int)tuning);
  if (tuning == SNES_PDHG_TUNING_NONE) pdhg->estimate = (PDHGEstimate){0};
  pdhg->tuning = tuning;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetTuning(SNES snes, SNESPDHGTuning *tuning)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (tuning) *tuning = pdhg->tuning;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGSetComponentwise(SNES snes, PetscBool componentwise)
{
  SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  if (pdhg) pdhg->componentwise = componentwise;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGSetStepSizes(SNES snes, PetscReal tau_u, PetscReal tau_p)
{
  SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  if (!pdhg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(tau_u > 0 && tau_p > 0 && !PetscIsInfOrNanReal(tau_u * tau_p), PetscObjectComm((PetscObject)snes),
             PETSC_ERR_ARG_OUTOFRANGE, "-snes_pdhg_tau_u and -snes_pdhg_tau_p must be positive, not %g and %g", tau_u,
             tau_p);
  pdhg->given.tau_u = tau_u;
  pdhg->given.tau_p = tau_p;
  PetscCall(SNESPDHGSetTuning(snes, SNES_PDHG_TUNING_NONE));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetStepSizes(SNES snes, PetscReal *tau_u, PetscReal *tau_p)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (tau_u) *tau_u = InUse(pdhg)->tau_u;
  if (tau_p) *tau_p = InUse(pdhg)->tau_p;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGSetOmega(SNES snes, PetscReal omega)
{
  SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  if (!pdhg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(omega >= 0 && !PetscIsInfOrNanReal(omega), PetscObjectComm((PetscObject)snes), PETSC_ERR_ARG_OUTOFRANGE,
             "-snes_pdhg_omega must be 0 or more, not %g", omega);
  pdhg->given.omega = omega;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetOmega(SNES snes, PetscReal *omega)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (omega) *omega = InUse(pdhg)->omega;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGSetDamping(SNES snes, PetscReal theta)
{
  SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  if (!pdhg) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCheck(theta >= 0 && theta <= 1, PetscObjectComm((PetscObject)snes), PETSC_ERR_ARG_OUTOFRANGE,
             "-snes_pdhg_damping must lie between 0 and 1, not %g", theta);
  pdhg->given.theta = theta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetDamping(SNES snes, PetscReal *theta)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (theta) *theta = InUse(pdhg)->theta;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetSpectrum(SNES snes, PetscReal *sigma_min, PetscReal *sigma_max)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (sigma_min) *sigma_min = PDHGSigma(pdhg, 0);
  if (sigma_max) *sigma_max = PDHGSigma(pdhg, 1);
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode SNESPDHGGetStatistics(SNES snes, PetscInt *estimates, PetscReal *seconds, PetscInt *restarts)
{
  const SNES_PDHG *pdhg = Data(snes);

  PetscFunctionBegin;
  CheckIsPDHG(pdhg);
  if (estimates) *estimates = pdhg->estimates;
  if (seconds) *seconds = pdhg->estimate_seconds;
  if (restarts) *restarts = pdhg->restarts;
  PetscFunctionReturn(PETSC_SUCCESS);
}
