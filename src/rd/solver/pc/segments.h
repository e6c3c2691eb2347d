/* For banded.c: a narrow band without exchanges of rows, several times as fast. */
#pragma once

#include "rd/solver/pc/banded.h"

/* Gives NULL if the blocks are too large, or too few. */
PETSC_INTERN PetscErrorCode RDSegmentsCreate(const RDBanded *A, PetscInt block, RDSegments *segments);
PETSC_INTERN PetscErrorCode RDSegmentsDestroy(RDSegments *segments);
/* Their number, with those that pad the last segments */
PETSC_INTERN PetscInt RDSegmentsBlocks(RDSegments segments);
PETSC_INTERN void     RDSegmentsTake(RDSegments segments, const RDBanded *A);
/* False if the matrix needs exchanges, or is singular. */
PETSC_INTERN PetscBool RDSegmentsFactor(RDSegments segments, PetscReal shift);
PETSC_INTERN void RDSegmentsSolve(RDSegments segments, PetscBool transpose, const PetscScalar b[], PetscScalar x[]);
