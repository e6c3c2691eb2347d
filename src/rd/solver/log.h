/* The choices that the solvers make, as -info :rd prints them. */
#pragma once

#include "base/compat.h"

/* Gives PetscInfo() the name `rd` for this class. */
PETSC_INTERN PetscErrorCode RDLogInitialize(PetscClassId classid);
/* An object of that class on the first rank, if -info is given; else NULL. */
PETSC_INTERN PetscObject RDLogObject(MPI_Comm comm);

/* As PetscInfo(), once for all ranks of `comm`. Without -info the arguments are not evaluated. */
#define RDInfo(comm, ...) (RDLogObject(comm) ? PetscInfo(RDLogObject(comm), __VA_ARGS__) : PETSC_SUCCESS)
