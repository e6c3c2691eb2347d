/* PetscInfo() filters by the class of an object. The solvers' parts are plain structs, so one object speaks for all. */
#include <petsc/private/petscimpl.h>
#include "rd/solver/log.h"

static struct _p_RDLog {
  PETSCHEADER(int);
} * speaker;

static PetscErrorCode Finalize(void)
{
  PetscFunctionBegin;
  PetscCall(PetscHeaderDestroy(&speaker));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscErrorCode RDLogInitialize(PetscClassId classid)
{
  PetscFunctionBegin;
  PetscCall(PetscInfoProcessClass("rd", 1, &classid));
  if (!PetscLogPrintInfo) PetscFunctionReturn(PETSC_SUCCESS);
  PetscCall(
    PetscHeaderCreate(speaker, classid, "RD", "Log of the solvers' choices", "RD", PETSC_COMM_SELF, NULL, NULL));
  PetscCall(PetscRegisterFinalize(Finalize));
  PetscFunctionReturn(PETSC_SUCCESS);
}

PetscObject RDLogObject(MPI_Comm comm)
{
  PetscMPIInt rank;

  return speaker && MPI_Comm_rank(comm, &rank) == MPI_SUCCESS && rank == 0 ? (PetscObject)speaker : NULL;
}
