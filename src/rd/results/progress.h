/* A TS monitor that says how far a run has come: a bar on a terminal, a few lines in a log. */
#pragma once

#include "rd/solver/record.h"

typedef struct {
  const RDRecord *record;
  RDPlan          plan;
  PetscBool       terminal, main; /* a run that is not the main one is shown only if it takes a while */
  PetscReal       began, drawn, first_share;
  PetscInt        lines;
} RDProgress;

/* For the one rank that prints. `progress` must last as long as the TS runs. */
PETSC_INTERN PetscErrorCode RDProgressWatch(TS ts, const RDRecord *record, RDPlan plan, PetscBool main,
                                            RDProgress *progress);
