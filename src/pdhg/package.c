#include "pdhg/pdhgpackage.h"

PetscLogEvent PDHG_DualStep, PDHG_PrimalStep, PDHG_Spectrum, PDHG_Predict;

static PetscBool initialized = PETSC_FALSE;

static PetscErrorCode PDHGFinalizePackage(void)
{
  PetscFunctionBegin;
  initialized = PETSC_FALSE;
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PDHGInitializePackage(void)
{
  PetscFunctionBegin;
  if (initialized) PetscFunctionReturn(PETSC_SUCCESS);
  initialized = PETSC_TRUE;
  PetscCall(SNESRegister(SNESPDHG, SNESCreate_PDHG));
  PetscCall(PCRegister(PCFFT, PCCreate_FFT));
  PetscCall(TSAdaptRegister(TSADAPTITERATIONS, TSAdaptCreate_Iterations));
  PetscCall(PetscLogEventRegister("PDHGDualStep", SNES_CLASSID, &PDHG_DualStep));
  PetscCall(PetscLogEventRegister("PDHGPrimalStep", SNES_CLASSID, &PDHG_PrimalStep));
  PetscCall(PetscLogEventRegister("PDHGSpectrum", SNES_CLASSID, &PDHG_Spectrum));
  PetscCall(PetscLogEventRegister("PDHGPredict", SNES_CLASSID, &PDHG_Predict));
  PetscCall(PetscRegisterFinalize(PDHGFinalizePackage));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode PetscDLLibraryRegister_pdhg(void)
{
  PetscFunctionBegin;
  PetscCall(PDHGInitializePackage());
  PetscFunctionReturn(PETSC_SUCCESS);
}
