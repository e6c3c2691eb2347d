/* Global vectors whose arrays, and those of their duplicates, are laid out for the kernels. */
#include "pdhg/fft/twin.h"
#include "rd/grid/modes.h"

PetscErrorCode RDGridCreateVec(RDGrid grid, Vec *v)
{
  Vec model;

  PetscFunctionBegin;
  PetscCall(DMCreateGlobalVector(grid->da, &model));
  PetscCall(FFTVecDuplicate(model, v));
  PetscCall(VecDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
