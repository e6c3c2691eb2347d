/* A TS monitor that keeps in memory, whole on every rank, what the folder of results would hold. */
#pragma once

#include "rd/solver/record.h"
#include "rd/system/system.h"

/* A list of numbers that grows */
typedef struct {
  size_t     n, capacity;
  PetscReal *value;
} RDSeries;

/* Adds n zeros, and gives the first of them. */
PETSC_INTERN PetscErrorCode RDSeriesExtend(RDSeries *series, size_t n, PetscReal *added[]);
/* Puts each rank's points into the zeros of `whole`, on all ranks. Collective. */
PETSC_INTERN PetscErrorCode RDGatherWhole(RDGrid grid, const PetscScalar own[], PetscReal whole[]);

typedef struct {
  RDSystem  system;
  RDPlan    plan;
  Vec       solution;
  RDRecord *record;

  RDSeries time, axis[3], field[RD_MAX_FIELDS + RD_MAX_RECORDS]; /* of the snapshots; a field's follow each other */
  RDSeries mode[RD_MAX_FIELDS]; /* of each unknown: the real and then the imaginary part of each mode */
  RDSeries history;
  PetscInt rows;
  char    *heading, *branch_heading, *summary, *comparison; /* from malloc() */
  PetscInt row_step, snapshot_step;                         /* of the last ones */
} RDTranscript;

/* For a transcript whose first four members are set: takes the present state, and watches the TS unless that is NULL.
 * Collective. */
PETSC_INTERN PetscErrorCode RDTranscriptBegin(RDTranscript *transcript, TS ts);
/* Takes the record's step, as the monitor does. Collective. */
PETSC_INTERN PetscErrorCode RDTranscriptStep(RDTranscript *transcript);
/* Takes a snapshot, unless the last one is of this step. Collective. */
PETSC_INTERN PetscErrorCode RDTranscriptSnapshot(RDTranscript *transcript);
/* Takes the record's modes. Collective. */
PETSC_INTERN PetscErrorCode RDTranscriptModes(RDTranscript *transcript);
/* Brings `summary` and `comparison` up to date. */
PETSC_INTERN PetscErrorCode RDTranscriptConclude(RDTranscript *transcript);
PETSC_INTERN PetscErrorCode RDTranscriptReset(RDTranscript *transcript);
