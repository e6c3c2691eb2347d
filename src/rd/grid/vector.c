/* Global vectors whose arrays, and those of their duplicates, are laid out for the kernels. PETSc's own are aligned to
   16 bytes, so that half of all vector loads would straddle two cache lines. */
#include <petsc/private/vecimpl.h>
#include "pdhg/fft/twin.h"
#include "rd/grid/modes.h"

static PetscErrorCode FreeArray(CompatDestroyArgument argument)
{
  PetscScalar *array = (PetscScalar *)CompatDestroyContext(argument);

  PetscFunctionBegin;
  FFTFree(&array);
  PetscFunctionReturn(PETSC_SUCCESS);
}

/* A vector like v, with an array of ours. It is made around the array, since PETSc would first fill one of its own. */
static PetscErrorCode VecDuplicate_RD(Vec v, Vec *duplicate)
{
  MPI_Comm     comm = PetscObjectComm((PetscObject)v);
  PetscScalar *array;
  PetscBool    twin, sequential;
  DM           da;

  PetscFunctionBegin;
  PetscCall(FFTAllocate(v->map->n, &array));
  PetscCall(PetscObjectTypeCompare((PetscObject)v, VECSEQ, &sequential));
  PetscCall(sequential ? VecCreateSeqWithArray(comm, v->map->bs, v->map->n, array, duplicate)
                       : VecCreateMPIWithArray(comm, v->map->bs, v->map->n, v->map->N, array, duplicate));
  PetscCall(CompatAttach((PetscObject)*duplicate, "RDArray", array, FreeArray));
  PetscCall(PetscLayoutReference(v->map, &(*duplicate)->map));
  PetscCall(VecGetDM(v, &da));
  PetscCall(VecSetDM(*duplicate, da));
  (*duplicate)->ops->view       = v->ops->view;
  (*duplicate)->ops->load       = v->ops->load;
  (*duplicate)->ops->viewnative = v->ops->viewnative;
  (*duplicate)->ops->loadnative = v->ops->loadnative;
  (*duplicate)->ops->duplicate  = VecDuplicate_RD;
  PetscCall(FFTTwinExists(v, &twin));
  if (twin) PetscCall(FFTTwinCreate(*duplicate));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDGridCreateVec(RDGrid grid, Vec *v)
{
  Vec model;

  PetscFunctionBegin;
  PetscCall(DMCreateGlobalVector(grid->da, &model));
  PetscCall(VecDuplicate_RD(model, v));
  PetscCall(VecDestroy(&model));
  PetscFunctionReturn(PETSC_SUCCESS);
}
