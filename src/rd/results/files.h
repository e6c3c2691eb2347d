/* Files that appear whole, and errors that reach every rank. Nothing here is collective but RDFaultRaise(). */
#pragma once

#include "base/number.h"

/* The first thing that went wrong on this rank. The functions that take one do nothing once it is set, so that a rank
   can go through a whole job with the others and then raise it on all of them. */
typedef struct {
  PetscErrorCode code;
  char           message[1800];
} RDFault;

PETSC_INTERN void RDFaultSet(RDFault *fault, PetscErrorCode code, const char format[], ...)
  PETSC_ATTRIBUTE_FORMAT(3, 4);
/* "Cannot VERB PATH: REASON", for the errno value `number`. */
PETSC_INTERN void RDFaultSystem(RDFault *fault, const char verb[], const char path[], int number);
/* Gives every rank the fault of the lowest rank that has one. Collective. */
PETSC_INTERN PetscErrorCode RDFaultBroadcast(MPI_Comm comm, RDFault *fault);
/* Broadcasts the fault, and raises and clears it. Collective. */
PETSC_INTERN PetscErrorCode RDFaultRaise(MPI_Comm comm, RDFault *fault);

/* calloc() for work that one rank does alone; NULL after a fault. */
PETSC_INTERN void *RDAllocate(RDFault *fault, size_t n, size_t size);

/* A path by value. Folders leave room in it for the longest name within them. */
typedef struct {
  char text[PETSC_MAX_PATH_LEN];
} RDPath;

PETSC_INTERN RDPath    RDPathOf(const char format[], ...) PETSC_ATTRIBUTE_FORMAT(1, 2);
PETSC_INTERN PetscBool RDExists(const char path[]);

/* A file is written as a draft, with a hidden name in the folder of results, and renamed when it is whole. */
#define RD_DRAFT_PREFIX ".draft-"

typedef struct {
  RDPath path, draft;
  FILE  *file; /* NULL after a fault */
} RDDraft;

PETSC_INTERN void RDDraftBegin(RDFault *fault, const char folder[], const char name[], RDDraft *draft);
/* Puts the file in its place, or after a fault removes it. A `durable` file is on the disk before and after that. */
PETSC_INTERN void RDDraftEnd(RDFault *fault, RDDraft *draft, PetscBool durable);

/* Waits until a file or a folder is on the disk. A missing one is no fault. */
PETSC_INTERN void RDSync(RDFault *fault, const char path[]);
/* A missing file is no fault. */
PETSC_INTERN void RDRemove(RDFault *fault, const char path[]);

/* 64-bit FNV-1a, continued from `hash`. */
static inline uint64_t RDHash(uint64_t hash, const char bytes[], size_t n)
{
  for (size_t i = 0; i < n; i++) hash = (hash ^ (unsigned char)bytes[i]) * 0x100000001b3ULL;
  return hash;
}

#define RD_HASH_START 0xcbf29ce484222325ULL

/* False unless it is a file that can be read. A pipe is left alone, as it cannot be read twice. */
PETSC_INTERN PetscBool RDHashFile(const char path[], uint64_t *hash);
