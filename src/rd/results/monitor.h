/* A TS monitor that writes a run's folder as it goes. A file that cannot be written fails the run, which still saves
   what it can. All functions are collective. */
#pragma once

#include "rd/results/output.h"
#include "rd/solver/time/stepper.h"

typedef struct {
  RDOutput  output;
  RDStepper stepper;
  RDRecord *record;
  PetscReal checkpoint_seconds;

  /* Private */
  PetscInt      step;                  /* the last one seen */
  PetscReal     flushed, checkpointed; /* by the clock */
  char          trouble[768];          /* the first error in writing */
  PetscLogEvent event;
} RDWriter;

/* For a writer whose first members are set, and an open output: writes the initial condition unless the run is
   `resumed`, and watches the stepper's TS. */
PETSC_INTERN PetscErrorCode RDWriterBegin(RDWriter *writer, PetscBool resumed);
/* The last checkpoint and snapshot. */
PETSC_INTERN PetscErrorCode RDWriterEnd(RDWriter *writer);
PETSC_INTERN PetscErrorCode RDWriterModes(RDWriter *writer);
/* The summary and the report. */
PETSC_INTERN PetscErrorCode RDWriterClose(RDWriter *writer);
