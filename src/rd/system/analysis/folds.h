/* A fast reaction gives a step a second root, on a branch that is unstable but that a long implicit step damps. Beyond
   the fold between them, a point's own block of the step's Jacobian has a negative eigenvalue. */
#pragma once

#include "rd/formula/bounds.h"
#include "rd/system/system.h"

typedef struct _n_RDFolds *RDFolds;

/* Gives NULL for a system that has none, or no formulas to show them. Collective. */
PETSC_INTERN PetscErrorCode RDFoldsCreate(RDSystem system, RDFolds *folds);
PETSC_INTERN PetscErrorCode RDFoldsDestroy(RDFolds *folds);
/* Whether a point of a state, whose fields have these ranges, is beyond a fold of a step with this shift. Collective.
 */
PETSC_INTERN PetscErrorCode RDFoldsCrossed(RDFolds folds, const RDState *state, PetscReal shift, const RDRange field[],
                                           PetscBool *crossed);
