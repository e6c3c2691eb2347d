/* How fast an equation moves, by the terms of a symbol. */
#pragma once

#include "rd/system/jacobian/symbol.h"

typedef struct {
  PetscReal slow; /* the greatest rate of a reaction, or of a wave that grows or oscillates faster than it is damped */
  PetscReal fast; /* the greatest of all */
} RDRates;

/* Rough bounds, at the state that was frozen. Not collective. */
PETSC_INTERN RDRates RDSymbolRates(RDSymbol symbol);
