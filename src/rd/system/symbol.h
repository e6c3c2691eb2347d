/* M = shift - (the model's frozen, constant-coefficient likeness of N'), as an operator that transforms invert. */
#pragma once

#include "pdhg/fft/symbol.h"
#include "rd/system/system.h"

/* `paper` asks for the paper's M, which has only the terms of highest order. */
PETSC_INTERN PetscErrorCode RDSymbolCreate(RDSystem system, PetscBool paper, RDSymbol *symbol);
PETSC_INTERN PetscErrorCode RDSymbolDestroy(RDSymbol *symbol);

/* Takes the model's terms at this state. */
PETSC_INTERN PetscErrorCode RDSymbolFreeze(RDSymbol symbol, const RDState *state);
/* Brings M up to date with the terms and the shift; cheap if neither has changed. */
PETSC_INTERN PetscErrorCode RDSymbolUpdate(RDSymbol symbol, PetscReal shift);
PETSC_INTERN FFTSymbol      RDSymbolOperator(RDSymbol symbol);
