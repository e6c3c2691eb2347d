/* Global vectors whose arrays, and those of their duplicates, are laid out for the kernels. PETSc's own are aligned to
   16 bytes, so that half of all vector loads would straddle two cache lines. */
#include "pdhg/fft/twin.h"
#include "rd/grid/modes.h"

static PetscErrorCode FreeArray(CompatDestroyArgument argument)
{
  PetscScalar *array = (PetscScalar *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  FFTFree(&array);
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(DM da, Vec *v);

static PetscErrorCode VecDuplicate_RD(Vec v, Vec *duplicate)
{
  DM        da;
  PetscBool twin;

  PetscFunctionBegin;
  PetscCall(VecGetDM(v, &da));
  PetscCall(Create(da, duplicate));
  PetscCall(FFTTwinExists(v, &twin));
  if (twin) PetscCall(FFTTwinCreate(*duplicate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

static PetscErrorCode Create(DM da, Vec *v)
{
  PetscScalar *array;
  PetscInt     n;

  PetscFunctionBegin;
  PetscCall(DMCreateGlobalVector(da, v));
  PetscCall(VecGetLocalSize(*v, &n));
  PetscCall(VecReplaceArray(*v, NULL));
  PetscCall(FFTAllocate(n, &array));
  PetscCall(VecPlaceArray(*v, array));
  PetscCall(CompatAttach((PetscObject)*v, "RDArray", array, FreeArray));
  PetscCall(VecSetOperation(*v, VECOP_DUPLICATE, (void (*)(void))VecDuplicate_RD));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridCreateVec(RDGrid grid, Vec *v)
{
  return Create(grid->da, v);
}
