#pragma once

#include "rd/formula/bounds.h"
#include "rd/system/system.h"

#define RD_ABSENT 1e-13 /* the usual `fraction` of its greatest value below which a field is absent */

/* How fast a disturbance of an empty region would grow, or 0: where some fields are 0 to within a transform's
   round-off, as they are ahead of a front, and that state is unstable. Needs the Jacobian's action. Collective. */
PETSC_INTERN PetscErrorCode RDRoundOffGrowthRate(RDSystem system, const RDState *state, PetscReal fraction,
                                                 PetscReal *rate);

/* A bound on the rate at which a field grows by itself where it is even, while all lie within these ranges. It is
   infinite unless the formulas tell. */
PETSC_INTERN PetscErrorCode RDBoundOwnRate(RDSystem system, PetscInt f, const RDRange range[], PetscReal *rate);

/* Where the state is even, the product of N' with a field that is 1 everywhere is that of the reactions alone. This is
   the action for that: differences do as well as transforms there, at a fifth of the cost. */
static inline RDAction RDActionOnUniform(RDSystem system)
{
  return system->structure.nonlocal ? RD_ACTION_JACOBIAN : RD_ACTION_LOCAL;
}
