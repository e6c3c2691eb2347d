/* Whether a run that has all but stopped is about to leave. Near an unstable steady state a solution first slows down,
   while the stable modes die away, and only later shows the mode that grows. */
#pragma once

#include "rd/solver/equation.h"
#include "rd/solver/record.h"

/* All 0 while the solution moves */
typedef struct {
  PetscReal until;   /* the time before which it cannot be called steady */
  PetscReal growth;  /* as a logarithm, of the unstable mode by then */
  PetscReal longest; /* step that does not damp that mode */
} RDDeparture;

/* After each step, which has come to u at time t, with these statistics. `steady` comes as whether it is within the
   plan's tolerance, and is taken back while an eigenvalue may yet carry it beyond that. Collective. */
PETSC_INTERN PetscErrorCode RDDepartureReview(RDDeparture *departure, RDEquation equation, RDPlan plan, PetscReal t,
                                              Vec u, const RDStatistics field[], RDWarnings *warnings,
                                              PetscBool *steady);
