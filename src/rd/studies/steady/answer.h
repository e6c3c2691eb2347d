/* The answers of passes without time on two grids, and how far they are apart. */
#pragma once

#include "base/text.h"
#include "rd/studies/steady/rest.h"

/* What is kept of a pass */
typedef struct {
  RDRest        rest;
  RDNumerics    numerics;
  PetscBool     whole;
  PetscReal     work, value[RD_MAX_RECORDS];
  PetscInt      eigenvalues;
  RDEigenvalue *eigenvalue;
  RDDiagram     diagram; /* with its table and its branches */
  Complaint     trouble;
} RDAnswer;

/* How far two passes are apart */
typedef struct {
  PetscReal worst; /* over its scale */
  PetscReal field[RD_MAX_FIELDS], record[RD_MAX_RECORDS];
} RDGap;

/* `own` is the run's. Each bifurcation of its record gets the change of its parameter as its error. Collective. */
PETSC_INTERN PetscErrorCode RDAnswersCompare(RDRun run, RDAnswer *own, RDAnswer *other, RDGap *gap);
