/* A TS monitor that says how far a run has come: a bar on a terminal, a few lines in a log. */
#pragma once

#include "rd/solver/record.h"

/* Who is told */
typedef struct {
  PetscBool     console; /* this rank prints */
  RDProgressFn *function;
  RD            rd;
  void         *ctx;
} RDAudience;

typedef struct {
  RDAudience      audience;
  const RDRecord *record;
  RDPlan          plan;
  const char     *label;          /* what is running; at first the solver's name */
  PetscBool       terminal, main; /* a run that is not the main one is shown only if it takes a while */
  PetscReal       began, drawn, first_fraction;
  PetscInt        lines;
} RDProgress;

/* `progress` must last as long as the TS runs. Not collective. */
PETSC_INTERN PetscErrorCode RDProgressWatch(TS ts, const RDRecord *record, RDPlan plan, RDAudience audience,
                                            PetscBool main, RDProgress *progress);
/* For a study that watches a NULL TS: shows this line if one is due. NULL ends that. Not collective. */
PETSC_INTERN void RDProgressSay(RDProgress *progress, const char text[]);
