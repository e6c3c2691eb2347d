/* The types that libpdhg registers, and its log events. */
#pragma once

#include "base/compat.h"
#include "pdhg/lent.h"

PETSC_INTERN PetscLogEvent PDHG_DualStep, PDHG_PrimalStep, PDHG_Spectrum, PDHG_Predict;

PETSC_INTERN PetscErrorCode SNESCreate_PDHG(SNES snes);
PETSC_INTERN PetscErrorCode PCCreate_FFT(PC pc);
PETSC_INTERN PetscErrorCode TSAdaptCreate_Iterations(TSAdapt adapt);

/* The TS that this SNES serves now, or NULL. */
PETSC_INTERN PetscErrorCode PDHGGetTS(SNES snes, TS *ts);

/* What PETSc calls when it loads the library by -dll_append. */
PETSC_EXTERN PetscErrorCode PetscDLLibraryRegister_pdhg(void);
