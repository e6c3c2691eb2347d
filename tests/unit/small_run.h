/* A small run in one dimension, through the public functions. */
#pragma once

#include "harness.h"
#include <rdsolve.h>

typedef struct {
  RDStatus  status;
  PetscReal time, last; /* the second is the last unknown */
  PetscInt  steps, warnings;
  char      view[8192]; /* of the TS */
} Outcome;

/* Sets "name=value;name=value". */
static inline void SetOptions(RD rd, const char list[])
{
  char *copy, *rest;

  OK(PetscStrallocpy(list, &copy));
  for (char *pair = strtok_r(copy, ";", &rest); pair; pair = strtok_r(NULL, ";", &rest)) {
    char      name[64];
    const int length = (int)strcspn(pair, "=");

    OK(PetscSNPrintf(name, sizeof(name), "-%.*s", length, pair));
    OK(RDSetOption(rd, name, pair + length + 1));
  }
  OK(PetscFree(copy));
}

/* Of one field u on 8 points between closed boundaries, unless the list says otherwise */
static inline RD CreateRun(const char list[])
{
  RD rd;

  OK(RDCreate(PETSC_COMM_SELF, &rd));
  SetOptions(rd, "rd_fields=u;rd_dim=1;da_grid_x=8;rd_bc=noflux;rd_target_error=none");
  SetOptions(rd, list);
  return rd;
}

static inline Outcome Solve(RD rd)
{
  Outcome            outcome = {0};
  FILE              *text    = fmemopen(outcome.view, sizeof(outcome.view) - 1, "w");
  const char *const *warnings;
  PetscViewer        viewer;
  PetscInt           n;
  TS                 ts;
  Vec                u;

  OK(RDSolve(rd));
  OK(RDGetStatus(rd, &outcome.status, NULL));
  OK(RDGetWarnings(rd, &outcome.warnings, &warnings));
  OK(RDGetTS(rd, &ts));
  OK(TSGetTime(ts, &outcome.time));
  OK(TSGetStepNumber(ts, &outcome.steps));
  OK(TSGetSolution(ts, &u));
  OK(VecGetSize(u, &n));
  OK(VecGetValues(u, 1, (PetscInt[]){n - 1}, &outcome.last));
  OK(PetscViewerASCIIOpenWithFILE(PETSC_COMM_SELF, text, &viewer));
  OK(TSView(ts, viewer));
  OK(PetscViewerDestroy(&viewer));
  assert_int_equal(fclose(text), 0);
  return outcome;
}

static inline Outcome Run(const char list[], const char more[])
{
  RD rd = CreateRun(list);

  SetOptions(rd, more);

  const Outcome outcome = Solve(rd);

  OK(RDDestroy(&rd));
  return outcome;
}
