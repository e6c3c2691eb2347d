#include <petsc/private/petscimpl.h>
#include "base/stamp.h"

RDStamp RDStampOf(Vec v)
{
  return (RDStamp){((PetscObject)v)->id, ((PetscObject)v)->state};
}

PetscBool RDStampIs(RDStamp stamp, Vec v)
{
  return (PetscBool)(stamp.id == ((PetscObject)v)->id && stamp.state == ((PetscObject)v)->state);
}

PetscErrorCode RDStampRenew(Mat shell)
{
  return PetscObjectStateIncrease((PetscObject)shell);
}
