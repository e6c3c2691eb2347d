/* Which files of a folder a run wrote. No other is ever removed or replaced. All of it is for rank 0, and a name is a
   path within the folder. */
#pragma once

#include "rd/results/outputimpl.h"

#define RD_PROGRAM_MARK "rdsolve"

/* The files at the top of a folder, in the order of removal. The list ends with a NULL name. */
typedef struct {
  const char *name;
  const char *mark;                        /* a text near its start */
  PetscBool (*confirm)(const char path[]); /* a closer look, where others' files may have the mark too */
  PetscBool conclusion;                    /* it describes an ended run */
} RDTopFile;

PETSC_INTERN const RDTopFile RDTopFiles[];

/* What a snapshot or a picture says of itself: its run and its name. So a copy under another name is the user's. */
PETSC_INTERN RDPath RDSignature(RDOutput output, const char name[]);

/* The number in the name of a snapshot, or of a picture of any field; -1 for a name of another form, and
   PETSC_MAX_INT for a space-time picture. */
PETSC_INTERN PetscInt RDNumberOfFile(const char name[]);
/* Whether a picture's name is that of one of this run's fields. */
PETSC_INTERN PetscBool RDPictureIsOfField(RDOutput output, const char name[]);

/* Finds how far the snapshots go on in a row after those that the run knows of. RDIsOurs() needs that for files
   without a signature: those of version 0.1.0, and the empty ones that a power cut leaves. */
PETSC_INTERN void      RDFindUnsigned(RDOutput output);
PETSC_INTERN PetscBool RDIsOurs(RDOutput output, const char name[]);

/* Sets the fault if someone else's file has this name. */
PETSC_INTERN void RDCheckNotInTheWay(RDOutput output, const char name[]);
/* RDDraftBegin(), after that check. */
PETSC_INTERN void RDFileBegin(RDOutput output, const char name[], RDDraft *draft);
